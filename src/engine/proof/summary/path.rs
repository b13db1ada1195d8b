//! Symbolic execution of expressions along one path. What is not linear becomes an unknown value, which adds runs
//! and so is sound for proofs.

use std::collections::BTreeMap;

use dashu_base::Abs;

use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};
use crate::program::{CheckId, Expr, Operator, Place, Program, SlotId};
use crate::smt::horn::Atom;

/// A part of a run, in the order of execution.
#[derive(Clone, Debug)]
pub enum Piece {
    Choice(Linear),
    /// The run that derives the premise at this position.
    Premise(usize),
}

/// What is known on arrival at a node.
#[derive(Clone, Default)]
pub struct Path {
    pub inputs: Vec<Linear>,
    pub locals: Vec<Linear>,
    /// The others have their initial values, or are of no concern to the region.
    pub slots: BTreeMap<SlotId, Linear>,
    /// Whether a slot may have changed since the invariants were evaluated.
    pub unchecked: bool,
    pub premises: Vec<Atom>,
    pub constraints: Vec<Formula>,
    pub pieces: Vec<Piece>,
    variables: u32,
}

impl Path {
    pub fn fresh(&mut self) -> Linear {
        self.variables += 1;
        Linear::var(VarId(self.variables - 1))
    }

    pub fn slot(&self, program: &Program, slot: SlotId) -> Linear {
        self.slots.get(&slot).cloned().unwrap_or_else(|| Linear::constant(program.slots[slot].initial.clone()))
    }

    pub fn premise(&mut self, atom: Atom) {
        self.pieces.push(Piece::Premise(self.premises.len()));
        self.premises.push(atom);
    }

    pub fn assuming(mut self, condition: Formula) -> Path {
        self.constraints.push(condition);
        self
    }

    pub fn is_impossible(&self) -> bool {
        self.constraints.iter().any(Formula::is_false)
    }

    fn either(&mut self, condition: Formula, then: Linear, otherwise: Linear) -> Linear {
        if condition.is_true() || then == otherwise {
            return then;
        }
        if condition.is_false() {
            return otherwise;
        }
        let result = self.fresh();
        let case = |condition, value| Formula::and([condition, Formula::equal(result.clone(), value)]);
        self.constraints.push(Formula::or([case(condition.clone(), then), case(!condition, otherwise)]));
        result
    }
}

/// Extends a path by evaluating expressions, and collects the ways in which they fault.
pub struct Evaluator<'a> {
    program: &'a Program,
    path: &'a mut Path,
    faults: &'a mut Vec<(CheckId, Path)>,
    /// The conditions under which short-circuiting gets this far.
    guards: Vec<Formula>,
}

impl<'a> Evaluator<'a> {
    pub fn new(program: &'a Program, path: &'a mut Path, faults: &'a mut Vec<(CheckId, Path)>) -> Self {
        Evaluator { program, path, faults, guards: Vec::new() }
    }

    pub fn assign(&mut self, place: &Place, value: &Expr) {
        let targets = self.targets(place);
        let value = self.value(value);
        if let Place::Local(local) = place {
            return self.path.locals[local.index()] = value;
        }
        for (slot, is_target) in targets {
            let new = self.path.either(is_target, value.clone(), self.path.slot(self.program, slot));
            self.path.slots.insert(slot, new);
        }
        self.path.unchecked = true;
    }

    /// The slots that the place may be, each with the condition that it is.
    fn targets(&mut self, place: &Place) -> Vec<(SlotId, Formula)> {
        let address = match place {
            Place::Local(_) => return Vec::new(),
            Place::Slot(slot) => Linear::constant(slot.0),
            Place::Computed { address, .. } => self.value(address),
        };
        place.slots().iter().map(|&slot| (slot, Formula::equal(address.clone(), Linear::constant(slot.0)))).collect()
    }

    pub fn condition(&mut self, expr: &Expr) -> Formula {
        let compare = |evaluator: &mut Self, left, right, relation: fn(Linear, Linear) -> Formula| {
            relation(evaluator.value(left), evaluator.value(right))
        };
        match expr {
            Expr::Not(part) => !self.condition(part),
            Expr::Binary(Operator::And, left, right) => {
                let left = self.condition(left);
                Formula::and([self.guarded(left.clone(), |evaluator| evaluator.condition(right)), left])
            }
            Expr::Binary(Operator::Or, left, right) => {
                let left = self.condition(left);
                Formula::or([self.guarded(!left.clone(), |evaluator| evaluator.condition(right)), left])
            }
            Expr::Binary(Operator::Equal, left, right) => compare(self, left, right, Formula::equal),
            Expr::Binary(Operator::NotEqual, left, right) => !compare(self, left, right, Formula::equal),
            Expr::Binary(Operator::Less, left, right) => compare(self, left, right, Formula::less),
            Expr::Binary(Operator::GreaterOrEqual, left, right) => compare(self, left, right, Formula::at_least),
            Expr::Binary(Operator::LessOrEqual, left, right) => compare(self, left, right, Formula::at_most),
            Expr::Binary(Operator::Greater, left, right) => !compare(self, left, right, Formula::at_most),
            _ => !Formula::zero(self.value(expr)),
        }
    }

    pub fn value(&mut self, expr: &Expr) -> Linear {
        match expr {
            Expr::Const(value) => Linear::constant(value.clone()),
            Expr::Read(Place::Local(local)) => self.path.locals[local.index()].clone(),
            Expr::Read(place) => {
                let mut value = None;
                for (slot, is_target) in self.targets(place) {
                    let here = self.path.slot(self.program, slot);
                    value = Some(self.path.either(is_target, here.clone(), value.unwrap_or(here)));
                }
                value.unwrap_or_default()
            }
            Expr::Any(domain) => {
                let value = self.path.fresh();
                self.path.constraints.extend(domain.bounds().map(|(low, high)| Formula::within(&value, &low, &high)));
                self.path.pieces.push(Piece::Choice(value.clone()));
                value
            }
            Expr::Binary(Operator::Add, left, right) => self.value(left) + self.value(right),
            Expr::Binary(Operator::Subtract, left, right) => self.value(left) - self.value(right),
            Expr::Binary(Operator::Multiply, left, right) => {
                let (left, right) = (self.value(left), self.value(right));
                let scaled = |one: &Linear, other: &Linear| Some(one.scaled(other.as_constant()?));
                scaled(&left, &right).or_else(|| scaled(&right, &left)).unwrap_or_else(|| self.path.fresh())
            }
            Expr::Binary(operator @ (Operator::Min | Operator::Max), left, right) => {
                let (left, right) = (self.value(left), self.value(right));
                let is_less = Formula::less(left.clone(), right.clone());
                self.path.either(if *operator == Operator::Min { is_less } else { !is_less }, left, right)
            }
            Expr::Not(_) | Expr::Binary(..) => {
                let condition = self.condition(expr);
                self.path.either(condition, Linear::constant(1), Linear::constant(0))
            }
            Expr::Divide { dividend, divisor, remainder, check } => {
                let (dividend, divisor) = (self.value(dividend), self.value(divisor));
                check.iter().for_each(|&check| self.require(!Formula::zero(divisor.clone()), check));
                let (quotient, rest) = self.divide(dividend, &divisor);
                if *remainder { rest } else { quotient }
            }
            Expr::If(condition, then, otherwise) => {
                let condition = self.condition(condition);
                let then = self.guarded(condition.clone(), |evaluator| evaluator.value(then));
                let otherwise = self.guarded(!condition.clone(), |evaluator| evaluator.value(otherwise));
                self.path.either(condition, then, otherwise)
            }
            Expr::Within { value, low, high, check } => {
                let value = self.value(value);
                self.require(Formula::within(&value, low, high), *check);
                value
            }
        }
    }

    /// Spacer does better with a quotient that is a variable than with one that is a term.
    fn divide(&mut self, dividend: Linear, divisor: &Linear) -> (Linear, Linear) {
        let Some(divisor) = divisor.as_constant().filter(|divisor| !divisor.is_zero()) else {
            let (quotient, rest) = (self.path.fresh(), self.path.fresh());
            let below = |bound: Linear| Formula::less(rest.clone(), bound);
            let is_small =
                Formula::or([Formula::zero(divisor.clone()), below(divisor.clone()), below(-divisor.clone())]);
            self.path.constraints.extend([Formula::non_negative(rest.clone()), is_small]);
            return (quotient, rest);
        };
        let quotient = if dividend.as_constant().is_some() { dividend.quotient(divisor) } else { self.path.fresh() };
        let rest = dividend - quotient.scaled(divisor);
        self.path.constraints.push(Formula::within(&rest, &Int::ZERO, &(divisor.abs() - Int::ONE)));
        (quotient, rest)
    }

    fn guarded<R>(&mut self, guard: Formula, evaluate: impl FnOnce(&mut Self) -> R) -> R {
        self.guards.push(guard);
        let result = evaluate(self);
        self.guards.pop();
        result
    }

    fn require(&mut self, condition: Formula, check: CheckId) {
        let fault = Formula::and(self.guards.iter().cloned().chain([!condition]));
        if !fault.is_false() {
            self.faults.push((check, self.path.clone().assuming(fault.clone())));
            self.path.constraints.push(!fault);
        }
    }
}
