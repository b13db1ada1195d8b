//! Puts the facts behind a proof into the user's own names.

use std::collections::{BTreeMap, BTreeSet};

use crate::abstraction::{Abstraction, Place};
use crate::engine::{Argument, Proof};
use crate::gtrs::System;
use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown, VarId};
use crate::program::{Program, Slot};
use crate::symbolic::wording;

/// How the methods for rewrite systems begin their names, and what those mean for a program.
const METHODS: [(&str, &str); 4] = [
    ("unfolding the weak control", "one formula that covers every run, of any length and with any number of threads"),
    ("the Parikh image", "counting: however often each statement runs, the totals do not add up to a failure"),
    ("weights, traps and backward search", "searching backwards from the failure, for any number of threads"),
    ("an inductive invariant and the totals", "an inductive invariant, and counting how often each statement runs"),
];

pub fn about_program(argument: &Argument, program: &Program, abstraction: &Abstraction) -> Proof {
    let proof =
        Wording { system: &abstraction.system, places: &abstraction.places, slots: &program.slots }.proof(argument);
    match METHODS.iter().find(|(technical, _)| proof.method.starts_with(technical)) {
        Some((_, plain)) => Proof { method: (*plain).to_owned(), ..proof },
        None => proof,
    }
}

pub fn about_system(argument: &Argument, system: &System) -> Proof {
    let places: Vec<Place> =
        system.symbols.iter().map(|symbol| Place::Inner(format!("nodes labelled {}", symbol.name))).collect();
    Wording { system, places: &places, slots: &[] }.proof(argument)
}

struct Wording<'a> {
    system: &'a System,
    places: &'a [Place],
    /// What the first variables stand for.
    slots: &'a [Slot],
}

impl Wording<'_> {
    fn proof(&self, argument: &Argument) -> Proof {
        // That the program is running, and so has not failed already, goes without saying.
        let state = Unknown::Var(VarId::new(self.system.variables.len()));
        let worth_saying = |fact: &&Formula| {
            let mut says_more = false;
            fact.visit_unknowns(&mut |unknown| says_more |= unknown != state);
            says_more
        };
        let facts = argument.facts.iter().filter(worth_saying).map(|fact| self.fact(fact)).collect();
        Proof { method: argument.method.clone(), facts, certificate: argument.certificate.clone() }
    }

    fn fact(&self, fact: &Formula) -> String {
        // Each group of counts becomes one unknown with a name.
        let mut names = Vec::new();
        let grouped = fact.map_atoms(&mut |atom| match atom {
            Formula::NonNegative(expression) => match self.grouped(expression, &mut names) {
                none if none.constant.is_zero()
                    && matches!(none.terms(), [(Term::Unknown(Unknown::Choice(_)), factor)] if *factor < Int::ZERO) =>
                {
                    Formula::zero(none)
                }
                grouped => Formula::NonNegative(grouped),
            },
            Formula::Zero(expression) => Formula::Zero(self.grouped(expression, &mut names)),
            Formula::NonZero(expression) => Formula::NonZero(self.grouped(expression, &mut names)),
            _ => atom.clone(),
        });
        let name = |unknown| match unknown {
            Unknown::Choice(group) => names[group as usize].clone(),
            Unknown::Var(var) => {
                self.system.variables.get(var.index()).map_or("state".into(), |each| each.name.clone())
            }
        };
        wording::text(&grouped, &name, &|var| self.slots.get(var.index()).map(|slot| &slot.domain))
    }

    /// Sums up the counts of one function's frames, or of one kind of node, that have the same factor.
    fn grouped(&self, expression: &Linear, names: &mut Vec<String>) -> Linear {
        let mut groups: BTreeMap<(&str, &Int), Vec<&Place>> = BTreeMap::new();
        let mut terms = Vec::new();
        for (term, factor) in expression.terms() {
            let symbol = match term {
                Term::Unknown(Unknown::Var(var)) => var.index().checked_sub(self.system.variables.len() + 1),
                _ => None,
            };
            match symbol.map(|symbol| &self.places[symbol]) {
                Some(place @ (Place::Line(name, _) | Place::Inner(name))) => {
                    groups.entry((name, factor)).or_default().push(place)
                }
                None => terms.push((term.clone(), factor.clone())),
            }
        }
        for ((name, factor), members) in groups {
            terms.push((Term::Unknown(Unknown::Choice(names.len() as u32)), factor.clone()));
            // Several symbols may stand for one line, with different locals.
            let whole = self.places.iter().filter(|place| members.contains(place)).count() == members.len();
            let lines: BTreeSet<u32> = members
                .iter()
                .filter_map(|place| if let Place::Line(_, line) = place { Some(*line) } else { None })
                .collect();
            let list = lines.iter().map(u32::to_string).collect::<Vec<_>>().join(", ");
            let nodes = match lines.len() {
                0 => name.to_owned(),
                1 => format!("threads of `{name}` at line {list}"),
                _ => format!("threads of `{name}` at lines {list}"),
            };
            names.push(format!("[{}{nodes}]", if whole { "" } else { "certain " }));
        }
        Linear::from_terms(terms, expression.constant.clone())
    }
}
