//! Formulas as SMT-LIB text in the logic QF_LIA, for any solver.

use std::collections::BTreeSet;
use std::fmt::Write;

use indexmap::IndexSet;

use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown};

/// A script under construction. Its names are generated, so no text of the user's gets into it.
#[derive(Default)]
pub struct Script {
    body: String,
    unknowns: BTreeSet<Unknown>,
    /// QF_LIA has no `div`, so each quotient becomes a variable between two bounds.
    quotients: IndexSet<(Linear, Int)>,
}

impl Script {
    pub fn assert(&mut self, formula: &Formula) {
        for part in formula.conjuncts() {
            let text = self.formula(part);
            let _ = writeln!(self.body, "(assert {text})");
        }
    }

    /// The whole script, ending in `(check-sat)`.
    pub fn finish(mut self) -> String {
        let mut defined = 0;
        while let Some((inner, divisor)) = self.quotients.get_index(defined).cloned() {
            let (rest, divisor) = (self.linear(&inner), numeral(&divisor));
            let rest = format!("(- {rest} (* {divisor} q{defined}))");
            let _ = writeln!(self.body, "(assert (and (>= {rest} 0) (< {rest} {divisor})))");
            defined += 1;
        }
        let names = self.unknowns.iter().map(|unknown| name(*unknown)).chain((0..defined).map(|at| format!("q{at}")));
        let declarations: String = names.map(|name| format!("(declare-fun {name} () Int)\n")).collect();
        format!("(set-logic QF_LIA)\n{declarations}{}(check-sat)\n", self.body)
    }

    fn formula(&mut self, formula: &Formula) -> String {
        match formula {
            Formula::NonNegative(expression) => format!("(>= {} 0)", self.linear(expression)),
            Formula::Zero(expression) => format!("(= {} 0)", self.linear(expression)),
            Formula::NonZero(expression) => format!("(not (= {} 0))", self.linear(expression)),
            Formula::And(parts) => apply("and", "true", parts.iter().map(|part| self.formula(part)).collect()),
            Formula::Or(parts) => apply("or", "false", parts.iter().map(|part| self.formula(part)).collect()),
        }
    }

    fn linear(&mut self, expression: &Linear) -> String {
        let mut parts = Vec::new();
        for (term, factor) in expression.terms() {
            let term = match term {
                Term::Unknown(unknown) => {
                    self.unknowns.insert(*unknown);
                    name(*unknown)
                }
                Term::Quotient(inner, divisor) => {
                    format!("q{}", self.quotients.insert_full(((**inner).clone(), divisor.clone())).0)
                }
            };
            parts.push(if factor.is_one() { term } else { format!("(* {} {term})", numeral(factor)) });
        }
        if !expression.constant.is_zero() {
            parts.push(numeral(&expression.constant));
        }
        apply("+", "0", parts)
    }
}

fn apply(operator: &str, neutral: &str, mut operands: Vec<String>) -> String {
    match operands.len() {
        0 => neutral.to_owned(),
        1 => operands.remove(0),
        _ => format!("({operator} {})", operands.join(" ")),
    }
}

fn name(unknown: Unknown) -> String {
    match unknown {
        Unknown::Var(var) => format!("v{}", var.0),
        Unknown::Choice(choice) => format!("c{choice}"),
    }
}

fn numeral(value: &Int) -> String {
    if *value < Int::ZERO { format!("(- {})", -value) } else { value.to_string() }
}
