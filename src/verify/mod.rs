//! Runs the engines as a portfolio and turns their findings into verdicts.

mod checks;
mod explain;
mod outcome;
mod portfolio;
mod targets;
#[cfg(test)]
mod tests;
mod vacuity;

#[cfg(test)]
mod random_systems;

pub use outcome::*;
use portfolio::{News, Policy};

use crate::budget::{Budget, Stop};
use crate::engine::presburger;
use crate::gtrs::System;
use crate::program::{CheckId, Program};
use crate::smt::{self, Session};

/// Decides the program's checks, as far as the budget allows.
pub fn verify(
    program: &Program,
    options: &Options,
    budget: &Budget,
    observe: &mut dyn FnMut(Event<'_>),
) -> Result<Outcome, InternalError> {
    let wanted = vec![true; program.checks.len()];
    let verdicts =
        portfolio::run(checks::workers(program, options), &wanted, policy(options), budget, &mut |news| match news {
            News::Settled(check, verdict) => observe(Event::Settled(CheckId::new(check), verdict)),
            News::Progress(engine, bounds) => observe(Event::Progress(engine, bounds)),
        })?;
    let cut_short = options.fail_fast && verdicts.iter().any(|verdict| matches!(verdict, Verdict::Violated(..)));
    let warnings = if cut_short { Vec::new() } else { vacuity::warnings(program, &verdicts, options, budget)? };
    Ok(Outcome { verdicts, warnings })
}

/// Decides whether the system can reach one of its targets. `--reversals` has been applied to the system.
pub fn reach(system: &System, options: &Options, budget: &Budget) -> Result<ReachVerdict, InternalError> {
    // Only the search takes a senescent system, so nothing else marks the end of the user's bounds.
    let policy = Policy { bounded: policy(options).bounded && system.lifespan.is_none(), fail_fast: false };
    let verdicts = portfolio::run(targets::workers(system, options), &[true], policy, budget, &mut |_| {})?;
    verdicts.into_iter().next().ok_or_else(|| InternalError("the portfolio lost its question".into()))
}

fn policy(options: &Options) -> Policy {
    Policy { fail_fast: options.fail_fast, bounded: options.phases.is_some() || options.switches.is_some() }
}

/// Runs an engine that uses the solver, and tells a session that ran out of memory from one that was called off.
fn in_session(budget: &Budget, work: impl FnOnce(&Session) -> Result<(), Reason> + Send + Sync) -> Result<(), Reason> {
    smt::session(budget, |session| {
        let ending = work(session);
        if session.budget.check().is_err() && budget.check().is_ok() {
            Err(Reason::Stopped(Stop::Memory))
        } else {
            ending
        }
    })
}

impl From<presburger::Refusal> for Reason {
    fn from(refusal: presburger::Refusal) -> Self {
        match refusal {
            presburger::Refusal::Stopped(stop) => Reason::Stopped(stop),
            _ => Reason::GaveUp(refusal.to_string()),
        }
    }
}
