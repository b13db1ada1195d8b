//! A finite-state program as a Promela model, so that SPIN can check it too.
//!
//! Promela's `atomic` is not RPL's: it can block half way, and nothing undoes it. So each step is split into its
//! paths, and each path becomes one guarded command ([`commands`]). [`finite`] refuses what SPIN cannot hold,
//! [`progress`] adds ghost state for races and liveness, [`terms`] writes expressions, and [`model`] the processes.

mod commands;
mod finite;
mod model;
mod progress;
mod terms;
#[cfg(test)]
mod tests;

use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::source::Span;

pub type Refusal = Box<Diagnostic>;

/// Limits on the size of an `int`, of which the model takes the first that keeps all arithmetic within 32 bits.
const INT_LIMITS: [u32; 5] = [1_000_000_000, 10_000_000, 30_000, 1_000, 100];

/// The model checks for deadlock if the program does. An error names the construct that has no finite model.
pub fn emit(program: &Program) -> Result<String, Refusal> {
    finite::check(program)?;
    let prepared = progress::prepare(program);
    let steps = commands::of_program(&prepared.program)?;
    let mut too_large = Span::default();
    for limit in INT_LIMITS {
        match model::write(&prepared, &steps, limit) {
            Ok(text) => return Ok(text),
            Err(span) => too_large = span,
        }
    }
    Err(refusal("a number that may not fit in 32 bits", too_large, "use smaller constants, for instance with `-D`"))
}

fn refusal(construct: &str, span: Span, hint: &str) -> Refusal {
    let error = Diagnostic::error("E2100", format!("a Promela model cannot hold {construct}"))
        .label(span, "SPIN needs finitely many states, of a fixed size")
        .hint(hint);
    Box::new(error)
}
