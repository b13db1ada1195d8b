//! The engines, and what they tell the portfolio that runs them.

mod effect;
pub mod play;
pub mod presburger;
pub mod proof;
#[cfg(test)]
pub mod recorder;
pub mod search;
mod trees;

use crate::coverage::Cut;
use crate::gtrs::run::Run;
use crate::int::Int;
use crate::logic::Formula;
use crate::program::CheckId;
use crate::program::trace::Trace;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Engine {
    Presburger,
    Explicit,
    Prover,
}

/// Where an engine that works on a program learns what is wanted, and leaves what it finds.
pub trait Board: Sync {
    /// Whether the check still needs an answer. Cheap enough to ask for every state.
    fn is_open(&self, check: CheckId) -> bool;

    /// Returns when the finding has been recorded, which for a violation includes its replay.
    fn report(&self, check: CheckId, finding: Finding);
}

#[derive(Clone, Debug)]
pub enum Finding {
    Violated(Trace),
    Proved(Proof),
    /// No run within the bounds fails the check. Replaces the engine's earlier bounds.
    Covered(Bounds),
}

/// The same as a [`Board`], for an engine that works on the targets of a rewrite system.
pub trait TargetBoard: Sync {
    fn is_open(&self, target: usize) -> bool;

    fn report(&self, target: usize, finding: TargetFinding);
}

#[derive(Clone, Debug)]
pub enum TargetFinding {
    Reached(Run),
    Unreachable(Argument),
    Covered(Bounds),
}

/// A [`Proof`] before its facts are put into words.
#[derive(Clone, Debug)]
pub struct Argument {
    pub method: String,
    /// Over the system's variables, then the control state, then the number of nodes with each symbol.
    pub facts: Vec<Formula>,
}

/// Why a check holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proof {
    /// A phrase that can follow "proved by".
    pub method: String,
    /// The facts that the proof rests on, in the program's own names.
    pub facts: Vec<String>,
}

/// The runs that were searched in full. Each field that is set describes a part of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bounds {
    /// All runs that fit this many phases.
    pub phases: Option<u32>,
    /// All runs with at most this many changes of control…
    pub switches: Option<u32>,
    /// …and this many reversals of each counter.
    pub reversals: Option<u32>,
    /// All runs of at most this many steps.
    pub steps: Option<u64>,
    /// How many states the explicit search stored.
    pub states: Option<u64>,
    /// The explicit search tried `*` on `int` only from minus this to this.
    pub window: Option<Int>,
    /// What else was left out, each as a phrase that can follow "only runs in which".
    pub cuts: Vec<Cut>,
}
