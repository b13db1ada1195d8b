//! What a verification is asked, and what it answers.

use crate::coverage::Coverage;
use crate::diagnostic::Diagnostic;
use crate::engine::{Engine, Proof, Reason, Wishes};
use crate::gtrs::run::Run;
use crate::program::CheckId;
use crate::program::trace::Trace;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// `None` runs them all.
    pub engine: Option<Engine>,
    /// The deepest unfolding to try.
    pub phases: Option<u32>,
    pub switches: Option<u32>,
    pub reversals: Option<u32>,
    pub fail_fast: bool,
    /// Whether the search for proofs that mean nothing may take all the time that is left.
    pub awaits_warnings: bool,
    /// The questions to which a witness is the good answer. `verify` fills these in.
    pub goals: Vec<usize>,
    pub wishes: Wishes,
    /// The most cores to use. `None` takes those of the machine.
    pub threads: Option<usize>,
    /// Whether to wait until every method's thread has ended, as a library must. A process need not.
    pub joins_threads: bool,
}

impl Options {
    /// Whether `--fail-fast` ends the work at this answer to a question.
    pub fn stops_at<Witness>(&self, question: usize, verdict: &Verdict<Witness>) -> bool {
        self.fail_fast
            && match verdict {
                Verdict::Violated(..) => !self.goals.contains(&question),
                Verdict::Proved(..) => self.goals.contains(&question),
                Verdict::Bounded(..) | Verdict::Unknown(_) => false,
            }
    }

    pub fn is_cut_short<Witness>(&self, verdicts: &[Verdict<Witness>]) -> bool {
        verdicts.iter().enumerate().any(|(question, verdict)| self.stops_at(question, verdict))
    }

    /// Whether the user has set bounds, at which only the Presburger engine ends.
    pub fn is_bounded(&self) -> bool {
        self.phases.is_some() || self.switches.is_some()
    }
}

/// A row of the table of methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct MethodName {
    pub engine: Engine,
    pub name: &'static str,
}

/// What one method has covered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub method: MethodName,
    pub coverage: Coverage,
}

/// The answer about one check, or about a rewrite system. `Witness` has passed its independent check. A goal has the
/// verdict of the assertion that it is not reached.
#[derive(Clone, Debug)]
pub enum Verdict<Witness> {
    Proved(MethodName, Proof),
    Violated(MethodName, Witness),
    /// There is at least one claim.
    Bounded(Vec<Claim>, Reason),
    Unknown(Reason),
}

pub type CheckVerdict = Verdict<Trace>;
pub type ReachVerdict = Verdict<Run>;

impl<Witness> Verdict<Witness> {
    /// The same verdict, with its witness in another form.
    pub fn try_map<Other, E>(&self, convert: impl FnOnce(&Witness) -> Result<Other, E>) -> Result<Verdict<Other>, E> {
        Ok(match self {
            Verdict::Proved(method, proof) => Verdict::Proved(*method, proof.clone()),
            Verdict::Violated(method, witness) => Verdict::Violated(*method, convert(witness)?),
            Verdict::Bounded(claims, reason) => Verdict::Bounded(claims.clone(), reason.clone()),
            Verdict::Unknown(reason) => Verdict::Unknown(reason.clone()),
        })
    }
}

#[derive(Clone, Debug)]
pub struct Outcome {
    /// One for each of the program's checks, in their order.
    pub verdicts: Vec<CheckVerdict>,
    /// For each check, what stood in the way of a proof, if that was wished for and is known.
    pub obstacles: Vec<Vec<String>>,
    /// Warnings about checks that hold only because nothing reaches them.
    pub warnings: Vec<Diagnostic>,
}

/// News from a running verification, delivered on the thread that started it.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// The check is proved or violated.
    Settled(CheckId, &'a CheckVerdict),
    /// A method has covered more.
    Progress(&'a Claim),
}

/// A fault of rplc itself, such as a witness that does not replay or methods that disagree. Never a verdict.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InternalError(pub String);
