//! Formulas as SMT-LIB text, for any solver.

use std::collections::BTreeSet;
use std::fmt::Write;

use indexmap::IndexSet;

use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown};

/// One query in the logic QF_LIA. Its names are generated, so no text of the user's gets into it.
pub struct Script {
    body: String,
    writer: Writer<'static>,
}

/// Writes terms, and notes the unknowns in them.
pub struct Writer<'a> {
    name: &'a dyn Fn(Unknown) -> String,
    pub unknowns: BTreeSet<Unknown>,
    /// For QF_LIA, which has no `div`, the quotients. Each becomes a variable between two bounds.
    quotients: Option<IndexSet<(Linear, Int)>>,
}

impl Default for Script {
    fn default() -> Self {
        Script { body: String::new(), writer: Writer { quotients: Some(IndexSet::new()), ..Writer::new(&name) } }
    }
}

impl Script {
    pub fn assert(&mut self, formula: &Formula) {
        for part in formula.conjuncts() {
            let _ = writeln!(self.body, "(assert {})", self.writer.formula(part));
        }
    }

    /// The whole script, ending in `(check-sat)`.
    pub fn finish(mut self) -> String {
        let mut defined = 0;
        while let Some((inner, divisor)) =
            self.writer.quotients.as_ref().and_then(|all| all.get_index(defined)).cloned()
        {
            let (rest, divisor) = (self.writer.linear(&inner), numeral(&divisor));
            let rest = format!("(- {rest} (* {divisor} q{defined}))");
            let _ = writeln!(self.body, "(assert (and (>= {rest} 0) (< {rest} {divisor})))");
            defined += 1;
        }
        let names =
            self.writer.unknowns.iter().map(|unknown| name(*unknown)).chain((0..defined).map(|at| format!("q{at}")));
        let declarations: String = names.map(|name| format!("(declare-fun {name} () Int)\n")).collect();
        format!("(set-logic QF_LIA)\n{declarations}{}(check-sat)\n", self.body)
    }
}

impl<'a> Writer<'a> {
    /// The names have to be plain SMT-LIB symbols.
    pub fn new(name: &'a dyn Fn(Unknown) -> String) -> Self {
        Writer { name, unknowns: BTreeSet::new(), quotients: None }
    }

    pub fn formula(&mut self, formula: &Formula) -> String {
        match formula {
            Formula::NonNegative(expression) => format!("(>= {} 0)", self.linear(expression)),
            Formula::Zero(expression) => format!("(= {} 0)", self.linear(expression)),
            Formula::NonZero(expression) => format!("(not (= {} 0))", self.linear(expression)),
            Formula::And(parts) => apply("and", "true", parts.iter().map(|part| self.formula(part)).collect()),
            Formula::Or(parts) => apply("or", "false", parts.iter().map(|part| self.formula(part)).collect()),
        }
    }

    pub fn linear(&mut self, expression: &Linear) -> String {
        let mut parts = Vec::new();
        for (term, factor) in expression.terms() {
            let term = match term {
                Term::Unknown(unknown) => {
                    self.unknowns.insert(*unknown);
                    (self.name)(*unknown)
                }
                Term::Quotient(inner, divisor) => match &mut self.quotients {
                    Some(quotients) => format!("q{}", quotients.insert_full(((**inner).clone(), divisor.clone())).0),
                    None => format!("(div {} {})", self.linear(inner), numeral(divisor)),
                },
                Term::Product(terms) => {
                    format!("(* {})", terms.clone().map(|term| self.linear(&term.into())).join(" "))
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
