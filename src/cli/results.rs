//! Prints the reports of `check` and `verify` in the format asked for, and keeps their tally.

use super::console::Console;
use super::flags::Format;
use crate::report::{FileReport, Status, json, sarif};

pub struct Results<'a> {
    console: &'a Console,
    format: Format,
    log: sarif::Log,
    statuses: Vec<Status>,
    has_warnings: bool,
}

impl<'a> Results<'a> {
    pub fn new(console: &'a Console, format: Format) -> Self {
        Results { console, format, log: sarif_log(), statuses: Vec::new(), has_warnings: false }
    }

    /// Text for people, which the other formats leave out.
    pub fn tell(&self, text: &str) {
        if self.format == Format::Human {
            self.console.print(text);
        }
    }

    pub fn add(&mut self, report: &FileReport) {
        self.statuses.push(report.status());
        self.has_warnings |= report.has_warnings();
        match self.format {
            Format::Human => {}
            Format::Json => self.console.print(&json::file(report)),
            Format::Sarif => self.log.file(report),
        }
    }

    /// A file that was checked but not verified. It has no verdict, so only its warnings are of interest.
    pub fn add_library(&mut self, report: &FileReport) {
        if !report.diagnostics.is_empty() {
            self.add(report);
            self.statuses.pop();
        }
    }

    /// The status of each file so far.
    pub fn statuses(&self) -> &[Status] {
        &self.statuses
    }

    pub fn has_warnings(&self) -> bool {
        self.has_warnings
    }

    pub fn worst(&self) -> Status {
        self.statuses.iter().copied().max().unwrap_or(Status::Proved)
    }

    /// Gives the worst status.
    pub fn finish(self) -> Status {
        let worst = self.worst();
        if self.format == Format::Sarif {
            self.console.print(&self.log.finish());
        }
        worst
    }
}

/// A log whose URIs are relative to the current folder.
pub fn sarif_log() -> sarif::Log {
    sarif::Log::new(std::env::current_dir().unwrap_or_default())
}
