//! What a verification is asked, and what it answers.

use crate::budget::Stop;
use crate::diagnostic::Diagnostic;
use crate::engine::{Bounds, Engine, Proof};
use crate::gtrs::run::Run;
use crate::program::CheckId;
use crate::program::trace::Trace;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// `None` runs the portfolio.
    pub engine: Option<Engine>,
    /// The deepest unfolding to try.
    pub phases: Option<u32>,
    pub switches: Option<u32>,
    pub reversals: Option<u32>,
    pub fail_fast: bool,
}

/// The answer about one check, or about a rewrite system. `Witness` has passed its independent check.
#[derive(Clone, Debug)]
pub enum Verdict<Witness> {
    Proved(Engine, Proof),
    Violated(Engine, Witness),
    Bounded(Bounds),
    Unknown(Reason),
}

pub type CheckVerdict = Verdict<Trace>;
pub type ReachVerdict = Verdict<Run>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reason {
    Stopped(Stop),
    /// Another check was violated first, under `--fail-fast`.
    FailFast,
    /// The engines ended without an answer; the text says why, and names any limit that was met.
    GaveUp(String),
}

#[derive(Clone, Debug)]
pub struct Outcome {
    /// One for each of the program's checks, in their order.
    pub verdicts: Vec<CheckVerdict>,
    /// Warnings about checks that hold only because nothing reaches them.
    pub warnings: Vec<Diagnostic>,
}

/// News from a running verification, delivered on the thread that started it.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// The check is proved or violated.
    Settled(CheckId, &'a CheckVerdict),
    /// An engine has covered more.
    Progress(Engine, &'a Bounds),
}

/// A fault of rplc itself, such as a witness that does not replay or engines that disagree. Never a verdict.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InternalError(pub String);
