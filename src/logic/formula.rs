//! Boolean combinations of linear comparisons, in negation normal form.

use std::ops::Not;

use dashu_base::Signed;

use super::{Linear, Unknown};
use crate::budget;
use crate::int::{self, Int};

/// Build formulas through the constructors, which fold constants and flatten.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Formula {
    /// `expression >= 0`
    NonNegative(Linear),
    /// `expression == 0`
    Zero(Linear),
    /// `expression != 0`
    NonZero(Linear),
    And(Vec<Formula>),
    Or(Vec<Formula>),
}

impl Formula {
    pub const TRUE: Formula = Formula::And(Vec::new());
    pub const FALSE: Formula = Formula::Or(Vec::new());

    pub fn constant(truth: bool) -> Formula {
        if truth { Formula::TRUE } else { Formula::FALSE }
    }

    pub fn is_true(&self) -> bool {
        matches!(self, Formula::And(parts) if parts.is_empty())
    }

    pub fn is_false(&self) -> bool {
        matches!(self, Formula::Or(parts) if parts.is_empty())
    }

    pub fn non_negative(expression: Linear) -> Formula {
        let common = expression.common_factor();
        if common.is_zero() {
            return Formula::constant(expression.constant >= Int::ZERO);
        }
        Formula::NonNegative(if common.is_one() { expression } else { expression.quotient(&common) })
    }

    pub fn zero(expression: Linear) -> Formula {
        let common = expression.common_factor();
        if common.is_zero() {
            return Formula::constant(expression.constant.is_zero());
        }
        if !int::remainder(&expression.constant, &common).is_zero() {
            return Formula::FALSE;
        }
        let unit = if expression.terms()[0].1.is_negative() { -common } else { common };
        Formula::Zero(if unit.is_one() { expression } else { expression.quotient(&unit) })
    }

    pub fn at_least(left: Linear, right: Linear) -> Formula {
        Formula::non_negative(left - right)
    }

    pub fn at_most(left: Linear, right: Linear) -> Formula {
        Formula::non_negative(right - left)
    }

    pub fn less(left: Linear, right: Linear) -> Formula {
        !Formula::at_least(left, right)
    }

    pub fn equal(left: Linear, right: Linear) -> Formula {
        Formula::zero(left - right)
    }

    pub fn positive(expression: Linear) -> Formula {
        Formula::at_least(expression, Linear::constant(1))
    }

    /// `low <= expression <= high`
    pub fn within(expression: &Linear, low: &Int, high: &Int) -> Formula {
        Formula::and([
            Formula::at_least(expression.clone(), Linear::constant(low.clone())),
            Formula::at_most(expression.clone(), Linear::constant(high.clone())),
        ])
    }

    pub fn and(parts: impl IntoIterator<Item = Formula>) -> Formula {
        budget::checkpoint();
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Formula::And(inner) => flat.extend(inner),
                _ if part.is_false() => return Formula::FALSE,
                _ => flat.push(part),
            }
        }
        if flat.len() == 1 { flat.remove(0) } else { Formula::And(flat) }
    }

    pub fn or(parts: impl IntoIterator<Item = Formula>) -> Formula {
        budget::checkpoint();
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Formula::Or(inner) => flat.extend(inner),
                _ if part.is_true() => return Formula::TRUE,
                _ => flat.push(part),
            }
        }
        if flat.len() == 1 { flat.remove(0) } else { Formula::Or(flat) }
    }

    pub fn implies(self, consequence: Formula) -> Formula {
        Formula::or([!self, consequence])
    }

    /// The parts of a conjunction; any other formula is its own only part.
    pub fn conjuncts(&self) -> &[Formula] {
        match self {
            Formula::And(parts) => parts,
            _ => std::slice::from_ref(self),
        }
    }

    /// Rebuilds the formula with each comparison replaced.
    pub fn map_atoms(&self, replace: &mut impl FnMut(&Formula) -> Formula) -> Formula {
        match self {
            Formula::And(parts) => Formula::and(parts.iter().map(|part| part.map_atoms(replace))),
            Formula::Or(parts) => Formula::or(parts.iter().map(|part| part.map_atoms(replace))),
            atom => replace(atom),
        }
    }

    /// Visits each comparison with its expression.
    pub fn visit_atoms<'a>(&'a self, visit: &mut impl FnMut(&'a Formula, &'a Linear)) {
        match self {
            Formula::NonNegative(expression) | Formula::Zero(expression) | Formula::NonZero(expression) => {
                visit(self, expression)
            }
            Formula::And(parts) | Formula::Or(parts) => parts.iter().for_each(|part| part.visit_atoms(visit)),
        }
    }

    pub fn visit_unknowns(&self, visit: &mut impl FnMut(Unknown)) {
        self.visit_atoms(&mut |_, expression| expression.visit_unknowns(visit));
    }

    /// Replaces the unknowns for which `replace` has an answer, all at once.
    pub fn substitute(&self, replace: &impl Fn(Unknown) -> Option<Linear>) -> Formula {
        match self {
            Formula::NonNegative(expression) => Formula::non_negative(expression.substitute(replace)),
            Formula::Zero(expression) => Formula::zero(expression.substitute(replace)),
            Formula::NonZero(expression) => !Formula::zero(expression.substitute(replace)),
            Formula::And(parts) => Formula::and(parts.iter().map(|part| part.substitute(replace))),
            Formula::Or(parts) => Formula::or(parts.iter().map(|part| part.substitute(replace))),
        }
    }

    pub fn holds(&self, value: &impl Fn(Unknown) -> Int) -> bool {
        match self {
            Formula::NonNegative(expression) => expression.evaluate(value) >= Int::ZERO,
            Formula::Zero(expression) => expression.evaluate(value).is_zero(),
            Formula::NonZero(expression) => !expression.evaluate(value).is_zero(),
            Formula::And(parts) => parts.iter().all(|part| part.holds(value)),
            Formula::Or(parts) => parts.iter().any(|part| part.holds(value)),
        }
    }
}

impl Not for Formula {
    type Output = Formula;

    fn not(self) -> Formula {
        match self {
            Formula::NonNegative(expression) => Formula::NonNegative(Linear::constant(-1) - expression),
            Formula::Zero(expression) => Formula::NonZero(expression),
            Formula::NonZero(expression) => Formula::Zero(expression),
            Formula::And(parts) => Formula::or(parts.into_iter().map(Formula::not)),
            Formula::Or(parts) => Formula::and(parts.into_iter().map(Formula::not)),
        }
    }
}
