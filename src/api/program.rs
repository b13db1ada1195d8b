//! Verifies an RPL program.

use std::path::PathBuf;

use super::{Error, Options, Report};
use crate::budget::{self, Budget};
use crate::lower::{self, Compilation};
use crate::program::CheckId;
use crate::report::{CheckReport, FileReport, Status, human};
use crate::source::{self, Disk};
use crate::verify::{self, Event, InternalError};

/// The source of an RPL program. It asks for further checks itself, as with `check deadlock;`.
///
/// ```
/// use rplc::{Options, Program, Verdict};
///
/// let counter = Program::new(
///     r#"
///     const THREADS = 1;
///     shared count: int;
///     fn main() {
///         par for _ in 0..THREADS { let seen = count; count = seen + 1; }
///         assert count == THREADS, "no update is lost";
///     }"#,
/// );
/// let report = counter.verify(&Options::default())?;
/// assert_eq!(report.verdict(), Verdict::Proved, "{report}");
///
/// let report = counter.define("THREADS", 2).verify(&Options::default())?;
/// let check = report.checks().find(|check| check.verdict() == Verdict::Violated).unwrap();
/// assert_eq!((check.message(), check.line()), (Some("no update is lost"), 6));
/// assert_eq!(check.trace().unwrap().final_value("count").unwrap(), "1");
/// # Ok::<(), rplc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Program {
    source: String,
    path: PathBuf,
    defines: Vec<(String, String)>,
}

impl Program {
    /// The text is compiled when it is verified.
    pub fn new(source: impl Into<String>) -> Self {
        Program { source: source.into(), path: "<program>".into(), defines: Vec::new() }
    }

    /// The name that reports give the text. Its imports are read relative to this, and not to the current folder.
    #[must_use]
    pub fn path(self, path: impl Into<PathBuf>) -> Self {
        Program { path: path.into(), ..self }
    }

    /// Overrides a `const`, as `-D` does.
    #[must_use]
    pub fn define(mut self, name: &str, value: impl ToString) -> Self {
        self.defines.retain(|(other, _)| other != name);
        self.defines.push((name.to_owned(), value.to_string()));
        self
    }

    /// Decides the checks, as far as the limits allow. It waits for the threads that work on them to end, but
    /// for no more than 2 s if Z3 does not heed its interrupt.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the program does not compile. [`Error::Internal`] if the engines contradict each other, a
    /// counterexample does not replay, or the Z3 library that was loaded is not of a tested version.
    pub fn verify(&self, options: &Options) -> Result<Report, Error> {
        let budget = options.start()?;
        let (program, search, its_budget) = (self.clone(), options.search.clone(), budget.clone());
        // The caller's stack may be too small, and work that outlasts its budget is unwound only on a thread of ours.
        let thread = budget::spawn("verify", &budget, move || {
            let sources =
                source::Sources { files: vec![source::SourceFile::new(program.path.display().to_string(), "")] };
            let mut report = FileReport { sources, ..FileReport::default() };
            let ending = budget::catch(|| program.fill(&mut report, &search, &its_budget));
            match ending {
                Ok(filled) => filled?,
                Err(stop) => report.abandon(stop),
            }
            Ok(report)
        });
        let thread = thread.map_err(|error| Error::Internal(format!("cannot start a thread: {error}")))?;
        thread.join().unwrap_or_else(|_| Err(Error::Internal("a panic".to_owned()))).map(Report::new)
    }

    /// The report is true at every moment, so that the work may be unwound.
    fn fill(&self, report: &mut FileReport, options: &verify::Options, budget: &Budget) -> Result<(), Error> {
        let text = source::decode(self.source.as_bytes()).map_err(|error| Error::Invalid(error.to_string()))?;
        let goal = lower::Options { defines: self.defines.clone(), ..lower::Options::default() };
        let Compilation { sources, diagnostics, program, stopped } =
            lower::compile(&self.path, Some(&text), &goal, &Disk, budget);
        *report = FileReport { sources, diagnostics, stopped, defines: goal.defines, ..FileReport::default() };
        if report.status() == Status::Error {
            let mut renderer = human::Renderer::new(&report.sources, human::Options::default());
            return Err(Error::Invalid(renderer.diagnostics(&report.diagnostics)));
        }
        let Some(program) = program else { return Ok(()) };
        report.expect_checks(&program);
        let mut told = vec![None; program.checks.len()];
        let mut tell = |check: CheckId, verdict: &_| -> Result<(), InternalError> {
            let narrate = || CheckReport::new(&program, check, verdict).map(|new| report.checks[check.index()] = new);
            told[check.index()].get_or_insert_with(narrate).clone()
        };
        let outcome = verify::verify(&program, options, budget, &mut |event| {
            // A failure here is given again below.
            if let Event::Settled(check, verdict) = event {
                let _ = tell(check, verdict);
            }
        })?;
        outcome.verdicts.iter().enumerate().try_for_each(|(at, verdict)| tell(CheckId::new(at), verdict))?;
        report.diagnostics.extend(outcome.warnings);
        Ok(())
    }
}
