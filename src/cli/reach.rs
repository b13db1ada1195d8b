//! `rplc reach`: global reachability on a rewrite system.

use std::path::PathBuf;

use super::console::Console;
use super::flags::{Format, LimitFlags, OutputFlags, SearchFlags};
use super::input::Input;
use super::process::{self, Exit};
use super::results;
use crate::budget::{self, Unfinished};
use crate::diagnostic::Diagnostic;
use crate::gtrs::{self, Parsed};
use crate::report::reach::{self, ReachReport};
use crate::source::{Disk, Sources};
use crate::verify::{self, Reason, Verdict};

#[derive(clap::Args)]
pub struct Arguments {
    /// A `.gtrs` file, or `-` for standard input
    file: PathBuf,
    /// Accepted as for `verify`; the first target that is reached ends the search anyway
    #[arg(long, hide = true)]
    fail_fast: bool,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    search: SearchFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let certificates = match arguments.output.certificates() {
        Ok(certificates) => certificates,
        Err(why) => return console.error(&why),
    };
    let input = Input::named(&arguments.file);
    let text = input.read(&Disk);
    let mut report = ReachReport { sources: input.sources(""), diagnostics: Vec::new(), verdict: None };
    let interrupt = process::interruptible();
    let budget = arguments.limits.budget(&interrupt);
    let options = verify::Options {
        fail_fast: arguments.fail_fast,
        wishes: arguments.output.wishes(),
        ..arguments.search.options()
    };
    console.progress(&format!("{}: searching", input.name()));
    let its_budget = budget.clone();
    let work = move |tell: &dyn Fn((Sources, Vec<Diagnostic>))| {
        let (sources, Parsed { system, diagnostics }) = parse(&input, text);
        tell((sources, diagnostics));
        let Some(mut system) = system else { return Ok(None) };
        system.reversals = options.reversals.or(system.reversals);
        reach::with_witness(&system, verify::reach(&system, &options, &its_budget)?).map(Some)
    };
    let ending = budget::supervise(&budget, work, |parsed| {
        if let Some(parsed) = parsed {
            (report.sources, report.diagnostics) = parsed;
        }
    });
    report.verdict = match ending {
        Ok(Ok(verdict)) => verdict,
        Ok(Err(fault)) => return console.internal(&fault),
        Err(Unfinished::Overdue(stop)) => Some(Verdict::Unknown(Reason::Stopped(stop))),
        Err(why) => return console.unfinished("the search", why),
    };
    if let (Some(certificates), Some(verdict)) = (&certificates, &mut report.verdict) {
        let name = &report.sources.files[0].name;
        certificates.write(verdict, name, "", &format!("that no target of {name} is reachable"));
    }
    let style = arguments.output.style(console);
    console.print(&match arguments.output.format {
        Format::Human => report.human(style),
        Format::Json => report.json(),
        Format::Sarif => report.sarif(results::sarif_log()),
    });
    let written = certificates.map_or(Exit::Success, |certificates| certificates.finish(console));
    written.max(Exit::of(report.status(), arguments.search.accept_bounded && interrupt.check().is_ok()))
}

/// Parses what was read from the input.
pub fn parse(input: &Input, text: Result<String, Box<Diagnostic>>) -> (Sources, Parsed) {
    let refuse = |error| (input.sources(""), Parsed { system: None, diagnostics: vec![error] });
    match text {
        Err(unreadable) => refuse(*unreadable),
        Ok(_) if input.path().extension().is_some_and(|extension| extension == "rpl") => {
            let error = Diagnostic::error("E1004", format!("`{}` is a program, not a rewrite system", input.name()));
            refuse(error.hint("`rplc verify` checks a program, and `rplc emit gtrs` turns it into a rewrite system"))
        }
        Ok(text) => (input.sources(&text), gtrs::parse(&text)),
    }
}
