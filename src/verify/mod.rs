//! Runs the engines as a portfolio and turns their findings into verdicts.

mod outcome;

pub use outcome::*;

use crate::budget::Budget;
use crate::gtrs::System;
use crate::program::Program;

/// Decides the program's checks, as far as the budget allows.
pub fn verify(
    program: &Program,
    _options: &Options,
    _budget: &Budget,
    _observe: &mut dyn FnMut(Event<'_>),
) -> Result<Outcome, InternalError> {
    let open = Verdict::Unknown(Reason::GaveUp("no engine is wired in".into()));
    Ok(Outcome { verdicts: vec![open; program.checks.len()], warnings: Vec::new() })
}

/// Decides whether the system can reach one of its targets. `--reversals` has been applied to the system.
pub fn reach(_system: &System, _options: &Options, _budget: &Budget) -> Result<ReachVerdict, InternalError> {
    Ok(Verdict::Unknown(Reason::GaveUp("no engine is wired in".into())))
}
