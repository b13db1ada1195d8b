//! Stands between a method and the scheduler. No violation leaves here without having been replayed.

use super::programs::Checks;
use super::scheduler::{Answer, Context};
use crate::coverage::Runs;
use crate::engine::{Board, Engine, Finding};
use crate::program::replay::{ReplayError, replay};
use crate::program::trace::Trace;
use crate::program::{CheckId, Program};

/// A search's trace with more steps and repeats than this waits a moment for a solver to find a neater one.
const READABLE_ITEMS: usize = 80;

pub struct Checker<'a> {
    /// The one that the method works on.
    pub program: &'a Program,
    pub context: &'a Context<Trace>,
    pub checks: &'a Checks,
    /// A method is heard either on the checks about progress or on the others. One that has seen every state without a
    /// failing step has learnt nothing about termination.
    pub is_for_progress: bool,
}

impl Checker<'_> {
    fn is_its_business(&self, check: CheckId) -> bool {
        self.program.checks[check].kind.is_about_progress() == self.is_for_progress
    }

    /// The position of a check among those that the source does not have.
    fn landmark(&self, check: CheckId) -> Option<usize> {
        check.index().checked_sub(self.checks.source.checks.len())
    }

    fn in_source(&self, trace: Trace, check: CheckId) -> Result<Trace, ReplayError> {
        if self.is_for_progress {
            return Ok(trace);
        }
        let mut trace = match &self.checks.races {
            Some(races) => races.project(trace, check, &self.context.budget)?,
            None => trace,
        };
        trace.initial.drain(..self.checks.landmarks.added_choices.min(trace.initial.len()));
        Ok(trace)
    }

    fn confirm(&self, trace: Trace, check: CheckId) -> Result<Trace, ReplayError> {
        let (source, trace) = (&self.checks.source, self.in_source(trace, check)?);
        replay(source, &trace, check, &self.context.budget)?;
        if source.deadlock == Some(check) {
            self.checks.landmarks.offer(trace.clone());
        }
        Ok(trace)
    }
}

impl Board for Checker<'_> {
    fn is_open(&self, check: CheckId) -> bool {
        match self.landmark(check) {
            Some(landmark) => self.checks.landmarks.is_wanted(landmark, |check| self.context.is_open(check.index())),
            None => self.is_its_business(check) && self.context.is_open(check.index()),
        }
    }

    fn cores(&self) -> usize {
        self.context.cores()
    }

    fn report(&self, check: CheckId, finding: Finding) {
        if let Some(landmark) = self.landmark(check) {
            return match finding {
                Finding::Violated(trace) => self.checks.landmarks.settle(landmark, self.in_source(trace, check).ok()),
                Finding::Proved(_) => self.checks.landmarks.settle(landmark, None),
                _ => {}
            };
        }
        let is_search = self.context.method.engine == Engine::Explicit;
        let answer = match finding {
            _ if !self.is_its_business(check) => return,
            Finding::Proved(proof) => Answer::Proved(proof),
            Finding::Covered(mut coverage) => {
                if let Runs::Steps { steps, .. } = &mut coverage.runs
                    && self.checks.races.as_ref().is_some_and(|races| races.adds_steps())
                {
                    *steps /= 2;
                }
                Answer::Covered(coverage)
            }
            Finding::Unconfirmed => Answer::Unconfirmed,
            Finding::Obstacle(lines) => Answer::Obstacle(lines),
            Finding::Violated(trace) => match self.confirm(trace, check) {
                Ok(trace) if is_search && trace.items.len() + trace.forever.len() > READABLE_ITEMS => {
                    Answer::Unwieldy(trace)
                }
                Ok(trace) => Answer::Violated(trace),
                Err(ReplayError::Stopped(_) | ReplayError::TooHard) => Answer::Unconfirmed,
                Err(error) => {
                    let method = self.context.method.name;
                    return self
                        .context
                        .fault(format!("`{method}`'s run to check {} does not replay: {error}", check.0));
                }
            },
        };
        self.context.answer(check.index(), answer);
    }
}
