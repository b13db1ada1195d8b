//! `rplc replay`: checks a saved report's counterexamples against the program.

use std::io::{self, Read};
use std::path::PathBuf;

use super::console::Console;
use super::flags::{self, LimitFlags};
use super::input::Input;
use super::process::{self, Exit};
use crate::budget::{self, Budget};
use crate::diagnostic::Diagnostic;
use crate::lower::{self, Goal};
use crate::program::CheckKind;
use crate::report::human::{self, Renderer};
use crate::report::json::confirm::{self, Doubt, SavedReport};
use crate::report::{Status, escape, wording};
use crate::source::{self, DecodeError, LoadError, Sources};

/// Enough for a trace of a million steps.
const MAX_REPORT_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// The program
    file: PathBuf,
    /// What `rplc verify --format json` printed, or `-` for standard input
    report: PathBuf,
    /// Override a `const`; the report's own overrides apply without this
    #[arg(short = 'D', long = "define", value_name = "NAME=VALUE", value_parser = flags::define)]
    defines: Vec<(String, String)>,
    /// Accepted for symmetry with `verify`; a deadlock in the report is always replayed
    #[arg(long, hide = true)]
    deadlock: bool,
    /// Show every step of each counterexample
    #[arg(long)]
    full_trace: bool,
    #[command(flatten)]
    limits: LimitFlags,
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let interrupt = process::interruptible();
    let (file, saved) = (Input::named(&arguments.file), Input::named(&arguments.report));
    // The clock waits for the report, which a `verify` at the other end of a pipe may take long to write.
    let load = move |_: &dyn Fn(())| read(&saved).and_then(|reports| pick(reports, &file, &saved));
    match budget::supervise(&arguments.limits.untimed(&interrupt), load, |_| {}) {
        Ok(Ok(report)) => {
            process::supervise("the replay", &arguments.limits.budget(&interrupt), console, |console, budget, print| {
                replay(arguments, report, console, budget, print)
            })
        }
        Ok(Err(unusable)) => {
            console.complain(&Sources::default(), &[*unusable]);
            Exit::Error
        }
        Err(why) => console.unfinished("reading the report", why),
    }
}

fn replay(
    arguments: Arguments,
    report: SavedReport,
    console: &Console,
    budget: &Budget,
    print: &dyn Fn(String),
) -> Exit {
    let mut defines = report.defines.clone();
    defines.extend(arguments.defines);
    let asked = lower::Asked { deadlock: arguments.deadlock, ..lower::Asked::default() }.or(report.asked());
    let options = lower::Options { goal: Goal::Program, defines: defines.into_iter().collect(), asked };
    let program = match Input::named(&arguments.file).program(&options, budget, console) {
        Ok(program) => program,
        Err(exit) => return exit,
    };
    let style = human::Options { full_trace: arguments.full_trace, ..console.style() };
    let mut worst = None;
    for check in report.violations() {
        let (exit, status, word, detail) = match report.confirm(check, &program, budget) {
            Ok(story) if arguments.full_trace => {
                (Exit::Success, Status::Proved, "confirmed:", Renderer::new(&program.sources, style).steps(&story))
            }
            Ok(story) => (Exit::Success, Status::Proved, "confirmed:", format!("  {}.\n", wording::run(&story))),
            Err(Doubt::Refused(why)) => {
                (Exit::Failure, Status::Error, "refused:", format!("  {}\n", escape::line(&why)))
            }
            Err(Doubt::Undecided(why)) => (Exit::Undecided, Status::Unknown, "unknown:", format!("  {why}\n")),
        };
        let is_about_progress =
            [CheckKind::Stuck, CheckKind::Termination, CheckKind::Liveness].into_iter().any(|kind| check.is(kind));
        let noun = if is_about_progress { " check" } else { "" };
        let what = escape::line(&format!("{}{noun} at {}:{}:{}", check.kind, check.file, check.line, check.column));
        let run = if check.is(CheckKind::Goal) { "the run that reaches" } else { "the counterexample to" };
        print(format!("{} {run} the {what}\n{detail}", style.paint(status, word)));
        worst = worst.max(Some(exit));
    }
    worst.unwrap_or_else(|| {
        print("the report has no counterexamples\n".to_owned());
        Exit::Success
    })
}

fn read(input: &Input) -> Result<Vec<SavedReport>, Box<Diagnostic>> {
    let unusable = |why: String| {
        let message = format!("`{}` is not a report that rplc can replay: {why}", input.name());
        Box::new(
            Diagnostic::error("E2002", message).hint("make one with `rplc verify FILE --format json > REPORT.json`"),
        )
    };
    let unreadable = |error: LoadError| Box::new(Diagnostic::unreadable(&input.name(), &error));
    let bytes = read_bytes(input).map_err(|error| unreadable(error.into()))?;
    if bytes.len() as u64 > MAX_REPORT_BYTES {
        return Err(unusable(format!("it is over the report size limit of {} MiB", MAX_REPORT_BYTES >> 20)));
    }
    let text = match source::decode(&bytes) {
        Err(DecodeError::TooLarge) => {
            String::from_utf8(bytes).map_err(|_| unusable("a report this large must be UTF-8".into()))?
        }
        decoded => decoded.map_err(|error| unreadable(error.into()))?,
    };
    confirm::read(text.trim_start_matches('\u{feff}')).map_err(unusable)
}

fn read_bytes(input: &Input) -> io::Result<Vec<u8>> {
    let reader: Box<dyn Read> = match input {
        Input::Stdin => Box::new(io::stdin()),
        _ => Box::new(std::fs::File::open(input.path())?),
    };
    let mut bytes = Vec::new();
    reader.take(MAX_REPORT_BYTES + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The report about this file: the only one, or the one with its path, or the only one with its name. Of the sizes
/// of a `-D` range it is the last, since a range stops at its first violation.
fn pick(mut reports: Vec<SavedReport>, file: &Input, saved: &Input) -> Result<SavedReport, Box<Diagnostic>> {
    let name = file.name();
    if reports.iter().any(|report| report.file == name) {
        reports.retain(|report| report.file == name);
    } else if reports.len() > 1 {
        reports.retain(|report| confirm::same_name(&report.file, &name));
    }
    reports.reverse();
    reports.dedup_by(|earlier, last| earlier.file == last.file && earlier.defines != last.defines);
    let problem = match <[SavedReport; 1]>::try_from(reports) {
        Ok([only]) => return Ok(only),
        Err(reports) if reports.is_empty() => "none",
        Err(_) => "more than one",
    };
    Err(Diagnostic::error(
        "E2002",
        format!("`{}` holds several reports, and {problem} is about `{name}`", saved.name()),
    )
    .into())
}
