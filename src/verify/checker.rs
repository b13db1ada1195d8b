//! Stands between a method and the scheduler. No violation leaves here without having been replayed.

use std::sync::atomic::{AtomicBool, Ordering};

use super::methods::ACCELERATED_RUNS;
use super::programs::{Checks, Instrumented};
use super::scheduler::{Answer, Context};
use crate::coverage::Runs;
use crate::engine::{Board, Engine, Finding};
use crate::program::instrument::RaceProbes;
use crate::program::replay::{ReplayError, replay};
use crate::program::trace::Trace;
use crate::program::{CheckId, Program};

/// A search's trace with more steps and repeats than this waits a moment for a solver to find a neater one.
const READABLE_ITEMS: usize = 80;
/// The same for an accelerated run, which takes no care to be short.
const READABLE_SKIPS: usize = 12;

pub struct Checker<'a> {
    /// The one that the method works on.
    pub program: &'a Program,
    pub context: &'a Context<Trace>,
    pub checks: &'a Checks,
    /// A method for safety has this. A method is heard either on the checks about progress or on the others: one that has
    /// seen every state without a failing step has learnt nothing about termination.
    pub instrumented: Option<&'a Instrumented>,
}

impl Checker<'_> {
    fn is_its_business(&self, check: CheckId) -> bool {
        self.program.checks[check].kind.is_about_progress() == self.instrumented.is_none()
    }

    /// For a check that the source does not have, whether it has been settled.
    fn landmark(&self, check: CheckId) -> Option<&AtomicBool> {
        self.instrumented?.landmarks.is_settled.get(check.index().checked_sub(self.checks.source.checks.len())?)
    }

    fn races(&self) -> Option<&RaceProbes> {
        self.instrumented?.races.as_ref()
    }

    fn in_source(&self, mut trace: Trace, check: CheckId) -> Result<Trace, ReplayError> {
        if let Some(races) = self.races() {
            trace = races.project(trace, check, &self.context.budget)?;
        }
        let added = self.instrumented.map_or(0, |instrumented| instrumented.landmarks.added_choices);
        trace.initial.drain(..added.min(trace.initial.len()));
        Ok(trace)
    }

    fn confirm(&self, trace: Trace, check: CheckId) -> Result<Trace, ReplayError> {
        let (source, trace) = (&self.checks.source, self.in_source(trace, check)?);
        replay(source, &trace, check, &self.context.budget)?;
        if source.deadlock == Some(check) && source.checks_progress() {
            self.show_the_way(trace.clone());
        }
        Ok(trace)
    }

    fn show_the_way(&self, way: Trace) {
        // The checks hold the receiver too.
        let _ = self.checks.ways.0.send(way);
    }
}

impl Board for Checker<'_> {
    fn is_open(&self, check: CheckId) -> bool {
        match self.landmark(check) {
            Some(is_settled) => {
                let mut own = self.checks.source.checks.iter().enumerate();
                !is_settled.load(Ordering::Relaxed)
                    && own.any(|(at, check)| check.kind.is_about_progress() && self.context.is_open(at))
            }
            None => self.is_its_business(check) && self.context.is_open(check.index()),
        }
    }

    fn cores(&self) -> usize {
        self.context.cores()
    }

    fn report(&self, check: CheckId, finding: Finding) {
        if let Some(is_settled) = self.landmark(check) {
            is_settled.fetch_or(matches!(finding, Finding::Violated(_) | Finding::Proved(_)), Ordering::Relaxed);
            if let Finding::Violated(trace) = finding {
                self.in_source(trace, check).into_iter().for_each(|way| self.show_the_way(way));
            }
            return;
        }
        let is_search = self.context.method.engine == Engine::Explicit;
        let readable = if self.context.method.name == ACCELERATED_RUNS { READABLE_SKIPS } else { READABLE_ITEMS };
        let answer = match finding {
            _ if !self.is_its_business(check) => return,
            Finding::Proved(proof) => Answer::Proved(proof),
            Finding::Covered(mut coverage) => {
                if let Runs::Steps { steps, .. } = &mut coverage.runs
                    && self.races().is_some_and(RaceProbes::adds_steps)
                {
                    *steps /= 2;
                }
                Answer::Covered(coverage)
            }
            Finding::Unconfirmed => Answer::Unconfirmed,
            Finding::Obstacle(lines) => Answer::Obstacle(lines),
            Finding::Violated(trace) => match self.confirm(trace, check) {
                Ok(trace) if is_search && trace.items.len() + trace.forever.len() > readable => Answer::Unwieldy(trace),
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
