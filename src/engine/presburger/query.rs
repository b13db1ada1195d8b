//! A growing conjunction over fresh variables.

use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};

#[derive(Default)]
pub struct Query {
    pub variables: u32,
    pub constraints: Vec<Formula>,
}

impl Query {
    pub fn fresh(&mut self) -> VarId {
        self.variables += 1;
        VarId(self.variables - 1)
    }

    pub fn natural(&mut self) -> VarId {
        let var = self.fresh();
        self.require(Formula::non_negative(Linear::var(var)));
        var
    }

    /// A variable that is 0 or 1.
    pub fn flag(&mut self) -> Linear {
        let flag = Linear::var(self.fresh());
        self.require(Formula::within(&flag, &Int::ZERO, &Int::ONE));
        flag
    }

    pub fn integers(&mut self, count: u32) -> Vec<Linear> {
        (0..count).map(|_| Linear::var(self.fresh())).collect()
    }

    /// Flags of which exactly one is set.
    pub fn one_of(&mut self, count: usize) -> Vec<Linear> {
        if count == 1 {
            return vec![Linear::constant(1)];
        }
        let flags: Vec<Linear> = (0..count).map(|_| self.flag()).collect();
        self.require(Formula::equal(Linear::sum(flags.iter().cloned()), Linear::constant(1)));
        flags
    }

    /// A short expression with the same value, for a sum that will be used many times.
    pub fn name(&mut self, value: Linear) -> Linear {
        if value.terms().len() <= 1 {
            return value;
        }
        let name = Linear::var(self.fresh());
        self.require(Formula::equal(name.clone(), value));
        name
    }

    pub fn require(&mut self, formula: Formula) {
        match formula {
            Formula::And(parts) => self.constraints.extend(parts),
            _ => self.constraints.push(formula),
        }
    }
}
