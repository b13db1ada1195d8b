//! What a trace has to show beyond being a run, for a race, a stuck thread, termination and liveness.
//!
//! Each check here follows the definition in `docs/properties.md`, and takes nothing over from the method that found
//! the trace.

mod bounds;
mod endless;
mod fair;
mod race;
mod stuck;
#[cfg(test)]
mod tests;

use super::{Position, Problem, ReplayError, Table, Watcher};
use crate::budget::Budget;
use crate::int::Int;
use crate::program::semantics::State;
use crate::program::trace::Trace;
use crate::program::{CheckId, CheckKind, NodeId, Program, SlotId};

pub use stuck::whole_state;

/// Who does what to make the check fail. Frames are named by their numbers at the end of the trace.
#[derive(Clone, Debug)]
pub enum Evidence {
    Race([Access; 2]),
    /// The innermost frames of the threads that are stuck.
    Stuck {
        frames: Vec<Int>,
    },
    /// The run has ended, with `main` or in a deadlock.
    Ended,
    Endless {
        /// The first of each family of frames that never move again.
        resting: Vec<Rest>,
        /// The frame that never leaves its `eventually` block.
        inside: Option<Int>,
    },
}

#[derive(Clone, Debug)]
pub struct Access {
    pub frame: Int,
    pub node: NodeId,
    pub slot: SlotId,
    pub writes: bool,
    pub is_plain: bool,
}

#[derive(Clone, Debug)]
pub struct Rest {
    pub frame: Int,
    /// Whether it may be able to move now and then, so that only weak fairness lets it rest.
    pub is_passed_over: bool,
}

pub fn is_needed(kind: CheckKind) -> bool {
    kind == CheckKind::Race || kind.is_about_progress()
}

/// The watcher sees the steps of [`Trace::unrolled`].
pub fn follow(
    program: &Program,
    trace: &Trace,
    check: CheckId,
    budget: &Budget,
    watcher: &mut dyn Watcher,
) -> Result<State<Table>, ReplayError> {
    let (state, evidence) = match program.checks[check].kind {
        CheckKind::Race | CheckKind::Stuck if !trace.forever.is_empty() => Err(refusal(Problem::Endless)),
        CheckKind::Race => race::follow(program, trace, check, budget, watcher),
        CheckKind::Stuck => stuck::follow(program, trace, budget, watcher),
        _ => fair::follow(program, trace, check, budget, watcher),
    }?;
    watcher.concluded(evidence);
    Ok(state)
}

type Judged = Result<(State<Table>, Evidence), ReplayError>;

fn refusal(problem: Problem) -> ReplayError {
    ReplayError::Invalid(Position::End, problem)
}
