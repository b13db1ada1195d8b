//! What [`System::reach`](super::System::reach) says.

use std::fmt;

use crate::gtrs::run::Firing;
use crate::int::Int;
use crate::report::{json, reach, wording};
use crate::verify::Verdict;

/// Whether a system can reach a target.
#[derive(Clone, Debug)]
pub enum Answer {
    /// It can, by this run, which an independent rewriter has checked.
    Reachable(Witness),
    /// No run reaches one.
    Unreachable,
    /// No run within the bounds that the text states reaches one. Nothing more is claimed.
    Bounded(String),
    /// No bound was completed, for the reason given.
    Unknown(String),
}

/// A run to a target. It is kept compressed, and [`Display`](fmt::Display) shows it so.
#[derive(Clone, Debug)]
pub struct Witness(Box<reach::Witness>);

/// One firing of a rule.
#[derive(Clone, Debug)]
pub struct Step<'a> {
    witness: &'a reach::Witness,
    firing: Firing,
}

/// An integer of any size.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Integer(pub(super) Int);

impl Answer {
    pub(super) fn new(verdict: Verdict<reach::Witness>) -> Answer {
        match verdict {
            Verdict::Violated(_, witness) => Answer::Reachable(Witness(Box::new(witness))),
            Verdict::Proved(..) => Answer::Unreachable,
            Verdict::Bounded(claims, _) => Answer::Bounded(reach::bounded(&claims)),
            Verdict::Unknown(reason) => Answer::Unknown(wording::reason(&reason)),
        }
    }
}

impl Witness {
    /// The number of steps.
    pub fn length(&self) -> Integer {
        Integer(self.0.end.length.clone())
    }

    /// The steps in order, made as they are asked for: there can be far too many to collect.
    pub fn steps(&self) -> impl Iterator<Item = Step<'_>> {
        self.0.run.unrolled().map(|firing| Step { witness: &self.0, firing })
    }

    /// The control state at the start.
    pub fn initial_state(&self) -> &str {
        &self.0.system.states[self.0.run.state].name
    }

    /// The tree at the start. `[f(a, □)]^1,000(b)` stands for a thousand copies of the context around `b`.
    pub fn initial_tree(&self) -> String {
        self.0.run.tree.text(&self.0.system)
    }

    /// A variable's value at the start, if the system has that variable.
    pub fn initial_value(&self, variable: &str) -> Option<Integer> {
        self.value(&self.0.run.values, variable)
    }

    /// The control state at the end.
    pub fn final_state(&self) -> &str {
        &self.0.system.states[self.0.end.state].name
    }

    /// A variable's value at the end, if the system has that variable.
    pub fn final_value(&self, variable: &str) -> Option<Integer> {
        self.value(&self.0.end.values, variable)
    }

    /// The compressed run, as the `trace` of `rplc reach --format json`.
    pub fn to_json(&self) -> String {
        json::line(&self.0.json())
    }

    fn value(&self, values: &[Int], name: &str) -> Option<Integer> {
        let index = self.0.system.variables.iter().position(|variable| variable.name == name)?;
        Some(Integer(values[index].clone()))
    }
}

impl fmt::Display for Witness {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.0.text(true).trim_end())
    }
}

impl<'a> Step<'a> {
    /// The rule's name.
    pub fn rule(&self) -> &'a str {
        &self.witness.system.rules[self.firing.rule].name
    }

    /// The way from the root to the subtree that is rewritten, as child numbers from 0.
    pub fn position(&self) -> impl Iterator<Item = u32> {
        self.firing.position.steps()
    }

    /// The tree that takes its place, written like [`Witness::initial_tree`].
    pub fn written(&self) -> String {
        self.firing.written.text(&self.witness.system)
    }
}

impl Integer {
    /// The value, if it fits. [`Display`](fmt::Display) gives the digits of any value.
    pub fn to_i128(&self) -> Option<i128> {
        i128::try_from(&self.0).ok()
    }
}

impl fmt::Display for Integer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
