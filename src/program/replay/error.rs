//! Why a trace was not accepted.

use std::fmt;

use crate::budget::Stop;
use crate::int::Int;
use crate::program::trace::{Item, Trace};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ReplayError {
    /// The trace is no run of the program, or does not fail the check.
    Invalid(Position, Problem),
    /// The budget ended. Nothing is known about the trace.
    Stopped(Stop),
    /// A long repeat whose values follow no polynomial, or a deadlock with too many paths to follow. Nothing is
    /// known about the trace.
    TooHard,
}

/// A place in a trace. Everything counts from 0 here, and from 1 when shown.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Position {
    Setup,
    Item(usize),
    InRepeat {
        item: usize,
        round: Int,
        step: usize,
    },
    /// In a repeat that stands in another, or in a subrun.
    Nested {
        repeat: Box<Position>,
        round: Int,
        step: usize,
    },
    InSubrun {
        subrun: usize,
        step: usize,
    },
    End,
}

impl Position {
    /// A place in the repeat that stands here.
    pub fn inside(&self, round: &Int, step: usize) -> Position {
        match self {
            Position::Item(item) => Position::InRepeat { item: *item, round: round.clone(), step },
            _ => Position::Nested { repeat: Box::new(self.clone()), round: round.clone(), step },
        }
    }

    /// The round of the innermost repeat.
    pub fn round(&self) -> Option<&Int> {
        match self {
            Position::InRepeat { round, .. } | Position::Nested { round, .. } => Some(round),
            _ => None,
        }
    }

    pub fn item<'a>(&self, trace: &'a Trace) -> Option<&'a Item> {
        let (repeat, step) = match self {
            Position::Setup | Position::End => return None,
            Position::Item(item) => return trace.items.get(*item),
            Position::InSubrun { subrun, step } => return trace.subruns.get(*subrun)?.get(*step),
            Position::InRepeat { item, step, .. } => (trace.items.get(*item)?, step),
            Position::Nested { repeat, step, .. } => (repeat.item(trace)?, step),
        };
        if let Item::Repeat { body, .. } = repeat { body.get(*step) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Problem {
    NoSuchFrame,
    FrameHasStopped,
    Blocked,
    TooFewChoices,
    TooManyChoices,
    ChoiceOutOfRange,
    ChildMissing,
    ChildUnexpected,
    ChildIsLive,
    BadStride,
    NegativeCount,
    EmptyRepeat,
    BadGrowth,
    NoSuchSubrun,
    SubrunIsOpen,
    CheckHolds,
    AllFinished,
    DoesNotWait(Int),
    NoConflict,
    NotStuck,
    Excused,
    Endless,
    EndlessStride,
    DoesNotRepeat,
    GoesOn,
    Faulted,
    EndlessChoice,
    HalfDone,
    Unfair(Int),
}

impl fmt::Display for ReplayError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ReplayError::Invalid(position, problem) => write!(out, "{position}: {problem}"),
            ReplayError::Stopped(Stop::Time) => out.write_str("time ran out during the replay"),
            ReplayError::Stopped(Stop::Memory) => out.write_str("memory ran out during the replay"),
            ReplayError::Stopped(Stop::Cancelled) => out.write_str("the replay was interrupted"),
            ReplayError::TooHard => out.write_str("the trace is too long and irregular to be replayed"),
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Position::Setup => out.write_str("the initial state"),
            Position::Item(item) => write!(out, "step {}", item + 1),
            Position::InRepeat { item, round, step } => {
                write!(out, "step {}.{}, round {}", item + 1, step + 1, round + Int::ONE)
            }
            Position::Nested { repeat, round, step } => {
                write!(out, "{repeat}, in it step {}, round {}", step + 1, round + Int::ONE)
            }
            Position::InSubrun { subrun, step } => write!(out, "subrun {}, step {}", subrun + 1, step + 1),
            Position::End => out.write_str("the end of the trace"),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Problem::NoSuchFrame => "no live frame has that number",
            Problem::FrameHasStopped => "a fault has stopped that frame",
            Problem::Blocked => "it is blocked by an `await`, an `assume`, a `where` or an unfinished thread",
            Problem::TooFewChoices => "a choice is missing",
            Problem::TooManyChoices => "there are more choices than it makes",
            Problem::ChoiceOutOfRange => "a choice is not one of the possible values",
            Problem::ChildMissing => "it starts a frame, but gives no number for it",
            Problem::ChildUnexpected => "it numbers a new frame, but starts none",
            Problem::ChildIsLive => "the number of the new frame is in use",
            Problem::BadStride => "a stride is -1, 0 or 1 in an outermost repeat, and 0 elsewhere",
            Problem::NegativeCount => "the count of the repeat is negative",
            Problem::EmptyRepeat => "a repeat in it has no rounds or no steps",
            Problem::BadGrowth => "a repeat may grow only directly inside one that does not",
            Problem::NoSuchSubrun => "it names a subrun that is not defined before it",
            Problem::SubrunIsOpen => "the subrun finishes the frame that it is given, or leaves another unfinished",
            Problem::CheckHolds => "the check does not fail there",
            Problem::AllFinished => "the program has finished, which is no deadlock",
            Problem::NoConflict => "it does not end with steps of two threads whose accesses conflict",
            Problem::NotStuck => "every thread can still get on from there",
            Problem::Excused => "a run from there has a fault or a false `assume`, so no thread counts as stuck",
            Problem::Endless => "only a counterexample to termination or liveness repeats for ever",
            Problem::EndlessStride => "in an endless block, the frames from some number on all rise by one stride",
            Problem::DoesNotRepeat => "the endless block does not bring its frames back to where they were",
            Problem::GoesOn => "the run has not ended, and does not repeat for ever",
            Problem::Faulted => "a run in which a fault stops a thread is not fair",
            Problem::EndlessChoice => "a run that stays in one `while *` is not fair",
            Problem::HalfDone => "the endless block leaves a meeting, a wake-up or the start of a thread half done",
            Problem::Unfair(number) => return write!(out, "frame {number} never moves, and may be owed a move"),
            Problem::DoesNotWait(number) => {
                return write!(out, "frame {number} is not waiting, so this is no deadlock");
            }
        })
    }
}
