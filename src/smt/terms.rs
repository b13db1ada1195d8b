//! Translation between our arithmetic and Z3's terms.

use std::str::FromStr;

use rustc_hash::FxHashMap;
use z3::ast;

use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown};

/// Makes terms in the current thread's context.
#[derive(Default)]
pub(super) struct Terms {
    pub unknowns: FxHashMap<Unknown, ast::Int>,
}

impl Terms {
    pub fn formula(&mut self, formula: &Formula) -> ast::Bool {
        match formula {
            Formula::NonNegative(expression) => self.variable_part(expression).ge(numeral(&-&expression.constant)),
            Formula::Zero(expression) => self.variable_part(expression).eq(numeral(&-&expression.constant)),
            Formula::NonZero(expression) => self.variable_part(expression).ne(numeral(&-&expression.constant)),
            Formula::And(parts) => ast::Bool::and(&parts.iter().map(|part| self.formula(part)).collect::<Vec<_>>()),
            Formula::Or(parts) => ast::Bool::or(&parts.iter().map(|part| self.formula(part)).collect::<Vec<_>>()),
        }
    }

    pub fn linear(&mut self, expression: &Linear) -> ast::Int {
        self.variable_part(expression) + numeral(&expression.constant)
    }

    fn variable_part(&mut self, expression: &Linear) -> ast::Int {
        crate::budget::checkpoint();
        let mut parts: Vec<ast::Int> = Vec::with_capacity(expression.terms().len());
        for (term, factor) in expression.terms() {
            let term = match term {
                Term::Unknown(unknown) => self.unknown(*unknown),
                Term::Quotient(inner, divisor) => self.linear(inner).div(numeral(divisor)),
                Term::Product(terms) => ast::Int::mul(&terms.clone().map(|term| self.variable_part(&term.into()))),
            };
            parts.push(if factor.is_one() { term } else { numeral(factor) * term });
        }
        match parts.len() {
            0 => numeral(&Int::ZERO),
            1 => parts.remove(0),
            _ => ast::Int::add(&parts),
        }
    }

    pub fn unknown(&mut self, unknown: Unknown) -> ast::Int {
        let number = match unknown {
            Unknown::Var(var) => 2 * var.0,
            Unknown::Choice(choice) => 2 * choice + 1,
        };
        self.unknowns.entry(unknown).or_insert_with(|| ast::Int::new_const(number)).clone()
    }
}

pub(super) fn numeral(value: &Int) -> ast::Int {
    match i64::try_from(value) {
        Ok(small) => ast::Int::from_i64(small),
        Err(_) => ast::Int::from_str(&value.to_string()).expect("a decimal integer is a numeral"),
    }
}

/// The value of a term that is a numeral.
pub(super) fn value_of(term: &ast::Int) -> Option<Int> {
    // Z3 prints a negative numeral as `(- 5)`.
    term.as_i64().map(Int::from).or_else(|| term.to_string().replace(['(', ')', ' ', '\n'], "").parse().ok())
}
