//! Puts the facts behind a proof into the user's own names.

use std::collections::BTreeMap;

use crate::abstraction::{Abstraction, Place};
use crate::engine::{Argument, Proof};
use crate::gtrs::System;
use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown};

pub fn about_program(argument: &Argument, abstraction: &Abstraction) -> Proof {
    Wording { system: &abstraction.system, places: &abstraction.places }.proof(argument)
}

pub fn about_system(argument: &Argument, system: &System) -> Proof {
    let places: Vec<Place> =
        system.symbols.iter().map(|symbol| Place::Inner(format!("nodes labelled {}", symbol.name))).collect();
    Wording { system, places: &places }.proof(argument)
}

struct Wording<'a> {
    system: &'a System,
    places: &'a [Place],
}

impl Wording<'_> {
    fn proof(&self, argument: &Argument) -> Proof {
        // That the program is running, and so has not failed already, goes without saying.
        let state = |unknown| unknown == Unknown::Var(crate::logic::VarId::new(self.system.variables.len()));
        let worth_saying = |fact: &&Formula| {
            let mut says_more = false;
            fact.visit_unknowns(&mut |unknown| says_more |= !state(unknown));
            says_more
        };
        let facts = argument.facts.iter().filter(worth_saying).map(|fact| self.formula(fact, false)).collect();
        Proof { method: argument.method.clone(), facts }
    }

    fn formula(&self, formula: &Formula, nested: bool) -> String {
        let (parts, connective) = match formula {
            Formula::NonNegative(expression) => return self.comparison(expression, ">="),
            Formula::Zero(expression) => return self.comparison(expression, "=="),
            Formula::NonZero(expression) => return self.comparison(expression, "!="),
            Formula::And(parts) => (parts, " && "),
            Formula::Or(parts) => (parts, " || "),
        };
        let text = parts.iter().map(|part| self.formula(part, true)).collect::<Vec<_>>().join(connective);
        if nested { format!("({text})") } else { text }
    }

    /// `expression ~ 0`, with what is negative moved to the right.
    fn comparison(&self, expression: &Linear, operator: &str) -> String {
        let (positive, negative): (Vec<_>, Vec<_>) =
            expression.terms().iter().cloned().partition(|(_, factor)| *factor > Int::ZERO);
        let (left, right) =
            (Linear::from_terms(positive, Int::ZERO), -Linear::from_terms(negative, expression.constant.clone()));
        if !left.terms().is_empty() {
            return format!("{} {operator} {}", self.sum(&left), self.sum(&right));
        }
        let counts = right.as_single().is_some_and(|(var, _)| var.index() > self.system.variables.len());
        let operator = if counts && expression.constant.is_zero() { "==" } else { "<=" };
        format!("{} {operator} {}", self.sum(&right.without_constant()), expression.constant)
    }

    fn sum(&self, expression: &Linear) -> String {
        let mut parts: Vec<(String, &Int)> = Vec::new();
        // Frames of one function that count alike are named together, and so are other nodes of one kind.
        let mut lines: BTreeMap<(&str, &Int), Vec<u32>> = BTreeMap::new();
        for (term, factor) in expression.terms() {
            let name = match term {
                Term::Quotient(inner, divisor) => format!("(({}) / {divisor})", self.sum(inner)),
                Term::Unknown(Unknown::Choice(choice)) => format!("choice {choice}"),
                Term::Unknown(Unknown::Var(var)) => match var.index().checked_sub(self.system.variables.len()) {
                    None => self.system.variables[var.index()].name.clone(),
                    Some(0) => "(number of the control state)".into(),
                    Some(symbol) => match &self.places[symbol - 1] {
                        Place::Inner(name) => format!("({name})"),
                        Place::Line(function, line) => {
                            lines.entry((function, factor)).or_default().push(*line);
                            continue;
                        }
                    },
                },
            };
            if !parts.contains(&(name.clone(), factor)) {
                parts.push((name, factor));
            }
        }
        parts.extend(lines.into_iter().map(|((function, factor), lines)| (threads_at(function, lines), factor)));
        let mut text = parts
            .iter()
            .map(|(name, factor)| if factor.is_one() { name.clone() } else { format!("{factor} * {name}") })
            .collect::<Vec<_>>()
            .join(" + ");
        match &expression.constant {
            constant if text.is_empty() => text = constant.to_string(),
            constant if *constant > Int::ZERO => text += &format!(" + {constant}"),
            constant if *constant < Int::ZERO => text += &format!(" - {}", -constant),
            _ => {}
        }
        text
    }
}

fn threads_at(function: &str, mut lines: Vec<u32>) -> String {
    lines.sort_unstable();
    lines.dedup();
    let list = lines.iter().map(u32::to_string).collect::<Vec<_>>().join(", ");
    format!("(threads of `{function}` at line{} {list})", if lines.len() == 1 { "" } else { "s" })
}
