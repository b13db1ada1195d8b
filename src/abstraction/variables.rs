//! The variables of the compiled system: the program's slots, and then those that the compilation adds.

use rustc_hash::FxHashMap;

use super::labels::LabelId;
use super::roles::RoleId;
use crate::gtrs::Variable;
use crate::int::Int;
use crate::logic::{Linear, Unknown, VarId};
use crate::program::{Action, Domain, Function, GroupId, LocalId, Program, SlotId};
use crate::symbolic::{self, Environment, Interval, variable_of};

/// Executes steps over the system's variables.
pub type Executor<'a> = symbolic::Executor<'a, Variables>;

/// A range with more values than this is a counter rather than part of the control, so that adding to it
/// repeatedly takes one phase.
pub const SMALL_RANGE: usize = 32;

/// What an added variable is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Purpose {
    /// The value of a local, for the frame of a role that uses a bank of registers.
    Register(RoleId, u8, LocalId),
    /// 1 while some frame uses the bank.
    Owner(RoleId, u8),
    /// How many frames of a counted group have not finished.
    Pending(RoleId, GroupId),
    /// What the frame of a counted fork gave.
    Result(RoleId, GroupId),
    /// 1 while a frame waits at the label for others to take its steps.
    Parked(LabelId),
}

#[derive(Clone)]
pub struct Variables {
    pub list: Vec<Variable>,
    /// The value of each before the set-up.
    pub initial: Vec<Int>,
    /// What is known of each at all times, whether or not it is part of the control.
    bounds: Vec<Interval>,
    /// For each slot, whether the set-up writes it, and whether anything else does.
    written: Vec<(bool, bool)>,
    added: FxHashMap<Purpose, VarId>,
    registers: Vec<bool>,
    every_range_is_control: bool,
}

impl Variables {
    pub fn new(program: &Program, every_range_is_control: bool) -> Variables {
        let mut written = vec![(false, false); program.slots.len()];
        written_slots(&program.setup).for_each(|slot| written[slot.index()].0 = true);
        program.functions.iter().flat_map(written_slots).for_each(|slot| written[slot.index()].1 = true);
        let (list, initial, bounds, registers) = Default::default();
        let mut variables = Variables {
            list,
            initial,
            bounds,
            written,
            added: FxHashMap::default(),
            registers,
            every_range_is_control,
        };
        for slot in &program.slots {
            variables.push(slot.name.clone(), &slot.domain, slot.initial.clone());
        }
        variables
    }

    /// The variable for a purpose, which is made on first use.
    pub fn get(&mut self, purpose: Purpose, domain: &Domain, name: impl FnOnce() -> String) -> VarId {
        if let Some(var) = self.added.get(&purpose) {
            return *var;
        }
        let var = self.push(name(), domain, Interval::new(domain.bounds()).nearest_to_zero());
        self.registers[var.index()] = matches!(purpose, Purpose::Register(..));
        self.added.insert(purpose, var);
        var
    }

    pub fn find(&self, purpose: Purpose) -> Option<VarId> {
        self.added.get(&purpose).copied()
    }

    pub fn bank_flags(&self) -> Vec<VarId> {
        self.added.iter().filter(|(purpose, _)| matches!(purpose, Purpose::Owner(..))).map(|(_, var)| *var).collect()
    }

    pub fn is_counter(&self, var: VarId) -> bool {
        self.list[var.index()].range.is_none()
    }

    pub fn is_register(&self, var: VarId) -> bool {
        self.registers[var.index()]
    }

    /// Whether the variable is a slot that keeps the value which the set-up gave it.
    pub fn is_parameter(&self, var: VarId) -> bool {
        self.written.get(var.index()).is_some_and(|(_, later)| !later)
    }

    /// Whether the expression has one value throughout a run.
    pub fn is_stable(&self, expression: &Linear) -> bool {
        let mut stable = true;
        expression
            .visit_unknowns(&mut |unknown| stable &= matches!(unknown, Unknown::Var(var) if self.is_parameter(var)));
        stable
    }

    fn push(&mut self, name: String, domain: &Domain, initial: Int) -> VarId {
        let small = |(low, high): &(Int, Int)| self.every_range_is_control || high - low < Int::from(SMALL_RANGE);
        self.list.push(Variable { name, range: domain.bounds().filter(small) });
        self.initial.push(initial);
        self.bounds.push(Interval::new(domain.bounds()));
        self.registers.push(false);
        VarId::new(self.list.len() - 1)
    }
}

impl Environment for Variables {
    fn slot(&self, slot: SlotId) -> Linear {
        match self.written[slot.index()] {
            (false, false) => Linear::constant(self.initial[slot.index()].clone()),
            _ => Linear::var(variable_of(slot)),
        }
    }

    fn bounds(&self, var: VarId) -> Interval {
        self.bounds[var.index()].clone()
    }
}

fn written_slots(function: &Function) -> impl Iterator<Item = SlotId> {
    function
        .nodes
        .iter()
        .flat_map(|node| match &node.action {
            Action::Assign { place, .. } => place.slots(),
            _ => &[],
        })
        .copied()
}
