//! Standard output for results, and standard error for progress and complaints.

use std::cell::Cell;
use std::io::{self, IsTerminal, Write};

use clap::ValueEnum;

use super::process::{self, Exit};
use crate::budget::Unfinished;
use crate::diagnostic::Diagnostic;
use crate::report::human::{self, Renderer};
use crate::report::{Status, escape, wording};
use crate::source::Sources;
use crate::verify::{InternalError, Reason};

const CLEAR_LINE: &str = "\r\x1b[K";
const CLEAR_SCREEN: &str = "\x1b[2J\x1b[H";
/// Terminals cut a line that is drawn between these, where they would wrap it.
const WRAP_OFF: &str = "\x1b[?7l";
const WRAP_ON: &str = "\x1b[?7h";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum ColorWhen {
    /// On a terminal, unless NO_COLOR is set
    Auto,
    Always,
    Never,
}

pub struct Console {
    color: ColorWhen,
    shows_progress: Cell<bool>,
    /// Why standard output takes no more.
    failure: Cell<Option<io::ErrorKind>>,
}

impl Console {
    pub fn new(color: ColorWhen) -> Self {
        Console { color, shows_progress: Cell::new(false), failure: Cell::new(None) }
    }

    /// A console for a worker's complaints. It prints no results: a slow reader would count against its time.
    pub fn for_worker(&self) -> Self {
        Console::new(self.color)
    }

    /// How to render for standard output.
    pub fn style(&self) -> human::Options {
        self.style_for(&io::stdout())
    }

    /// Prints results. When nobody reads them any more the work goes on, so that the exit code is still the verdict.
    pub fn print(&self, text: &str) {
        if text.is_empty() || self.is_closed() {
            return;
        }
        self.clear_progress();
        let mut out = io::stdout().lock();
        self.failure.set(out.write_all(text.as_bytes()).and_then(|()| out.flush()).err().map(|error| error.kind()));
    }

    pub fn is_closed(&self) -> bool {
        self.failure.get().is_some()
    }

    /// Prints text that is already safe for a terminal on standard error.
    pub fn remark(&self, text: &str) {
        self.clear_progress();
        let _ = io::stderr().write_all(text.as_bytes());
    }

    /// Prints diagnostics on standard error, for a command whose output is something else.
    pub fn complain(&self, sources: &Sources, diagnostics: &[Diagnostic]) {
        self.remark(&Renderer::new(sources, self.style_for(&io::stderr())).diagnostics(diagnostics));
    }

    /// Reports bad usage or input that has no place in a file.
    pub fn error(&self, message: &str) -> Exit {
        let word = self.style_for(&io::stderr()).paint(Status::Error, "error:");
        self.remark(&format!("{word} {}\n", escape::line(message)));
        Exit::Error
    }

    pub fn internal(&self, InternalError(what): &InternalError) -> Exit {
        self.remark(&process::internal_fault(what));
        Exit::Internal
    }

    /// Reports that `what`, such as "the run", has no result.
    pub fn unfinished(&self, what: &str, why: Unfinished) -> Exit {
        match why {
            Unfinished::Overdue(stop) => {
                self.error(&format!("{what} did not end: {}", wording::reason(&Reason::Stopped(stop))));
                Exit::Undecided
            }
            Unfinished::Panicked => Exit::Internal,
            Unfinished::NoThread(error) => self.internal(&InternalError(format!("cannot start a thread: {error}"))),
        }
    }

    /// Shows a line on a terminal until anything else is printed.
    pub fn progress(&self, text: &str) {
        if is_capable(&io::stderr()) {
            let _ = io::stderr().write_all(format!("{CLEAR_LINE}{WRAP_OFF}{}{WRAP_ON}", escape::line(text)).as_bytes());
            self.shows_progress.set(true);
        }
    }

    pub fn clear_screen(&self) {
        if is_capable(&io::stdout()) {
            self.print(CLEAR_SCREEN);
        }
    }

    /// Fails if results were lost, unless their reader chose to leave.
    pub fn finish(&self) -> Exit {
        self.clear_progress();
        match self.failure.get() {
            None | Some(io::ErrorKind::BrokenPipe) => Exit::Success,
            Some(kind) => self.error(&format!("cannot write the results: {kind}")),
        }
    }

    fn clear_progress(&self) {
        if self.shows_progress.take() {
            let _ = io::stderr().write_all(CLEAR_LINE.as_bytes());
        }
    }

    fn style_for(&self, stream: &impl IsTerminal) -> human::Options {
        let color = match self.color {
            ColorWhen::Auto => is_capable(stream) && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
            when => when == ColorWhen::Always,
        };
        human::Options { color, ..human::Options::default() }
    }
}

fn is_capable(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}
