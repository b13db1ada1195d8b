//! Runs the methods of all engines under one scheduler, and turns their findings into verdicts.
//!
//! [`methods`] is the table, and [`scheduler`] shares the cores among its rows. [`programs`] and [`systems`] check
//! every witness before the scheduler hears of it.

mod checker;
mod deepening;
mod explain;
mod landmarks;
mod methods;
mod outcome;
mod programs;
mod pushdown;
mod scheduler;
mod shape;
mod systems;
#[cfg(test)]
mod tests;
mod translation;
mod vacuity;

#[cfg(test)]
mod random_systems;

pub use outcome::*;
use programs::Checks;
use scheduler::News;
use systems::Targets;

use crate::budget::Budget;
pub use crate::engine::Reason;
use crate::gtrs::System;
use crate::program::{CheckId, CheckKind, Program};

/// Decides the program's checks, as far as the budget allows.
pub fn verify(
    program: &Program,
    options: &Options,
    budget: &Budget,
    observe: &mut dyn FnMut(Event<'_>),
) -> Result<Outcome, InternalError> {
    let goals = program.checks.iter().enumerate().filter(|(_, check)| check.kind == CheckKind::Goal);
    let options = &Options { goals: goals.map(|(at, _)| at).collect(), ..options.clone() };
    if !program.limits().is_empty() {
        return deepening::verify(program, options, budget, observe);
    }
    let (tasks, wanted) = (methods::tasks(Checks::new(program, options)), vec![true; program.checks.len()]);
    let mut obstacles = vec![Vec::new(); program.checks.len()];
    let verdicts = scheduler::run(tasks, &wanted, options, budget, &mut |news| match news {
        News::Settled(check, verdict) => observe(Event::Settled(CheckId::new(check), verdict)),
        News::Obstacle(check, lines) => obstacles[check] = lines,
        News::Progress(claim) => observe(Event::Progress(claim)),
    })?;
    let cut_short = options.is_cut_short(&verdicts);
    let warnings = if cut_short { Vec::new() } else { vacuity::warnings(program, &verdicts, options, budget)? };
    Ok(Outcome { verdicts, obstacles, warnings })
}

/// Decides whether the system can reach one of its targets. `--reversals` has been applied to the system.
pub fn reach(system: &System, options: &Options, budget: &Budget) -> Result<ReachVerdict, InternalError> {
    // Only the search takes a senescent system, so nothing else marks the end of the user's bounds.
    let unbounded = Options { phases: None, switches: None, ..options.clone() };
    let schedule = if system.lifespan.is_some() { &unbounded } else { options };
    let verdicts =
        scheduler::run(methods::tasks(Targets::new(system, options)), &[true], schedule, budget, &mut |_| {})?;
    verdicts.into_iter().next().ok_or_else(|| InternalError("the scheduler lost its question".into()))
}
