//! The methods, in three engines, and what they tell the scheduler that runs them.

mod effect;
mod play;
pub mod presburger;
pub mod proof;
#[cfg(test)]
pub mod recorder;
pub mod search;
mod trees;

use std::sync::Arc;
use std::time::Duration;

pub use play::Playbook;

use crate::budget::Stop;
use crate::coverage::Coverage;
use crate::gtrs::run::Run;
use crate::logic::Formula;
use crate::program::CheckId;
use crate::program::trace::Trace;

/// The groups of methods that a user can choose from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Engine {
    Presburger,
    Explicit,
    Prover,
}

/// A way to settle checks, which can be paused and resumed. What it finds goes to a [`Board`] or a [`TargetBoard`].
pub trait Method {
    /// Works for about the slice, and a little even if that is 0. A query to the solver takes the time that it needs.
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason>;

    /// Reports what has been covered but not yet claimed. Called last, however the work ended.
    fn hand_in(&mut self) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It is getting on, and all that it has seen suggests that it will come to an end.
    Closing,
    /// It has found something, or is getting on.
    Advancing,
    /// It can go on, but is unlikely to get anywhere soon.
    Stalled,
    /// It has no more to give.
    Done,
}

/// Why work on a check ended without a definite answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reason {
    Stopped(Stop),
    /// The bounds that the user asked for have been covered.
    Bound,
    /// Another check was violated first, under `--fail-fast`.
    FailFast,
    /// A failing run was found but could not be checked, perhaps because the budget ended.
    Unconfirmed(Option<Stop>),
    /// The methods ended without an answer; the text says why, and names any limit that was met.
    GaveUp(String),
}

/// Where a method that works on a program learns what is wanted, and leaves what it finds.
pub trait Board: Sync {
    /// Whether the check still needs an answer. Cheap enough to ask for every state.
    fn is_open(&self, check: CheckId) -> bool;

    /// Returns when the finding has been recorded, which for a violation includes its replay.
    fn report(&self, check: CheckId, finding: Finding);

    /// How many cores a method that can use several may take just now.
    fn cores(&self) -> usize {
        1
    }
}

#[derive(Clone, Debug)]
pub enum Finding {
    Violated(Trace),
    /// A run fails the check, but no trace of it can be had.
    Unconfirmed,
    Proved(Proof),
    /// What stands in the way of a proof: the lines of a state, and then a sentence about a step.
    Obstacle(Vec<String>),
    /// No run that is covered fails the check. Replaces the method's earlier claim.
    Covered(Coverage),
}

/// The same as a [`Board`], for a method that works on the targets of a rewrite system.
pub trait TargetBoard: Sync {
    fn is_open(&self, target: usize) -> bool;

    /// The most changes of control in the runs that are asked about.
    fn switches(&self) -> Option<u32>;

    fn report(&self, target: usize, finding: TargetFinding);
}

#[derive(Clone, Debug)]
pub enum TargetFinding {
    Reached(Run),
    Unconfirmed,
    Unreachable(Argument),
    Covered(Coverage),
}

/// A [`Proof`] before its facts are put into words.
#[derive(Clone, Debug)]
pub struct Argument {
    pub method: String,
    /// Over the system's variables, then the control state, then the number of nodes with each symbol.
    pub facts: Vec<Formula>,
    pub certificate: Option<Certificate>,
}

/// Why a check holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proof {
    /// A phrase that can follow "proved by".
    pub method: String,
    /// The facts that the proof rests on, in the program's own names.
    pub facts: Vec<String>,
    /// `None` unless one was wished for.
    pub certificate: Option<Certificate>,
}

/// What lets another solver check a proof.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Certificate {
    /// SMT-LIB commands without a logic, which leave no declaration behind.
    Commands(Arc<str>),
    /// The file that those have been written to.
    File(String),
    /// The method has none.
    Unavailable,
}

/// What is wanted beside verdicts, at some cost.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wishes {
    pub certificates: bool,
    pub obstacles: bool,
}

impl From<String> for Certificate {
    fn from(commands: String) -> Self {
        Certificate::Commands(commands.into())
    }
}

impl From<Stop> for Reason {
    fn from(stop: Stop) -> Self {
        Reason::Stopped(stop)
    }
}
