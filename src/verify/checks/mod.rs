//! The engines at work on a program's checks. No violation leaves here without having been replayed.

mod prove;
mod translated;
mod unfold;

use std::sync::Arc;

use super::portfolio::{Answer, Desk, Work, Worker};
use super::{Options, Reason, in_session};
use crate::abstraction::{self, Limit};
use crate::engine::proof::summary;
use crate::engine::search::explicit;
use crate::engine::{Board, Engine, Finding};
use crate::program::replay::{ReplayError, replay};
use crate::program::trace::Trace;
use crate::program::{CheckId, Program};

type Job = fn(&Checker<'_>, &Options) -> Result<(), Reason>;

pub fn workers(program: &Program, options: &Options) -> Vec<Worker<Trace>> {
    let jobs: [(Engine, Job); 4] = [
        (Engine::Explicit, |checker, _| {
            explicit::search(checker.program, &checker.desk.budget.with_memory_to_spare(), checker)
                .map_err(Reason::Stopped)
        }),
        (Engine::Presburger, |checker, options| {
            in_session(&checker.desk.budget, |session| checker.unfold(options, session))
        }),
        (Engine::Prover, |checker, _| in_session(&checker.desk.budget, |session| checker.prove(session))),
        (Engine::Prover, |checker, _| {
            summary::prove(checker.program, &checker.desk.budget, checker).map_err(Reason::Stopped)
        }),
    ];
    let program = Arc::new(program.clone());
    let worker = |(engine, job): (Engine, Job)| {
        let (program, options) = (program.clone(), options.clone());
        let work: Work<Trace> = Box::new(move |desk| job(&Checker { program: &program, desk }, &options));
        Worker { engine, work }
    };
    jobs.into_iter().filter(|(engine, _)| options.engine.is_none_or(|chosen| chosen == *engine)).map(worker).collect()
}

struct Checker<'a> {
    program: &'a Program,
    desk: &'a Desk<Trace>,
}

impl Board for Checker<'_> {
    fn is_open(&self, check: CheckId) -> bool {
        self.desk.is_open(check.index())
    }

    fn report(&self, check: CheckId, finding: Finding) {
        let answer = match finding {
            Finding::Proved(proof) => Answer::Proved(proof),
            Finding::Covered(bounds) => Answer::Covered(bounds),
            Finding::Violated(trace) => match replay(self.program, &trace, check, &self.desk.budget) {
                Ok(_) => Answer::Violated(trace),
                Err(ReplayError::Stopped(_) | ReplayError::TooHard) => return,
                Err(error) => {
                    return self.desk.fault(format!("a counterexample to check {} does not replay: {error}", check.0));
                }
            },
        };
        self.desk.answer(check.index(), answer);
    }
}

impl Checker<'_> {
    fn has_open_checks(&self) -> bool {
        (0..self.program.checks.len()).any(|check| self.desk.is_open(check))
    }
}

impl From<abstraction::Refusal> for Reason {
    fn from(refusal: abstraction::Refusal) -> Self {
        if let Limit::Stopped(stop) = refusal.limit {
            Reason::Stopped(stop)
        } else {
            Reason::GaveUp(refusal.to_string())
        }
    }
}
