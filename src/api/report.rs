//! What [`Program::verify`](super::Program::verify) says.

use std::fmt;

use super::Integer;
use crate::program::narration::Story;
use crate::report::human::{self, Renderer};
use crate::report::{CheckReport, FileReport, Status, json, wording};
use crate::source::Sources;
use crate::verify;

/// The checks of a program with their verdicts. [`Display`](fmt::Display) shows them as `rplc verify` does.
#[derive(Clone)]
pub struct Report(FileReport);

/// What is known about a check, or about all of a program's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// It holds, with no bound. For `reachable`, a run to the goal was found.
    Proved,
    /// A run fails it, and has been replayed. For `reachable`, no run gets to the goal.
    Violated,
    /// It was not settled within the bounds that the report states. Nothing more is claimed.
    Bounded,
    /// It was not settled, and no bound was completed.
    Unknown,
}

/// An assertion, an invariant or another property, or a check that the language makes, such as that of an index.
#[derive(Clone, Copy)]
pub struct Check<'a> {
    sources: &'a Sources,
    report: &'a CheckReport,
}

/// A run of the program. [`Display`](fmt::Display) shows all its steps, with repetitions kept compressed.
#[derive(Clone, Copy)]
pub struct Trace<'a> {
    sources: &'a Sources,
    story: &'a Story,
}

impl Report {
    pub(super) fn new(report: FileReport) -> Self {
        Report(report)
    }

    /// The worst verdict of any check: violated, unknown, bounded, and only then proved. It is unknown, with no
    /// checks, if a limit ended the compilation.
    pub fn verdict(&self) -> Verdict {
        Verdict::new(self.0.status())
    }

    /// In the order of their places.
    pub fn checks(&self) -> impl ExactSizeIterator<Item = Check<'_>> {
        self.0.checks.iter().map(|report| Check { sources: &self.0.sources, report })
    }

    /// Each is drawn on its lines. Some say that a proof means nothing, as when no run reaches the check.
    pub fn warnings(&self) -> Vec<String> {
        let mut renderer = Renderer::new(&self.0.sources, human::Options::default());
        self.0.diagnostics.chunks(1).map(|warning| renderer.diagnostics(warning)).collect()
    }

    /// The line that `rplc verify --format json` prints, which has every step and bound as data.
    pub fn to_json(&self) -> String {
        json::file(&self.0)
    }
}

impl Verdict {
    fn new(status: Status) -> Self {
        match status {
            Status::Proved => Verdict::Proved,
            Status::Violated => Verdict::Violated,
            Status::Bounded => Verdict::Bounded,
            Status::Unknown | Status::Error => Verdict::Unknown,
        }
    }
}

impl<'a> Check<'a> {
    /// Whether it holds.
    pub fn verdict(&self) -> Verdict {
        Verdict::new(self.report.status())
    }

    /// The `kind` of the JSON report, such as `"assertion"` or `"deadlock"`.
    pub fn kind(&self) -> &'static str {
        wording::kind(self.report.check.kind)
    }

    /// The message that the source gives it.
    pub fn message(&self) -> Option<&'a str> {
        self.report.check.message.as_deref()
    }

    /// The program's path, or that of an import.
    pub fn file(&self) -> &'a str {
        &self.sources.files[self.report.check.span.file].name
    }

    /// From 1.
    pub fn line(&self) -> usize {
        self.sources.start(self.report.check.span).line as usize
    }

    /// The run that fails the check; for `reachable`, the run to the goal.
    pub fn trace(&self) -> Option<Trace<'a>> {
        match &self.report.verdict {
            verify::Verdict::Violated(_, story) => Some(Trace { sources: self.sources, story }),
            _ => None,
        }
    }
}

impl Trace<'_> {
    /// The number of steps, without those that repeat for ever.
    pub fn length(&self) -> Integer {
        Integer(self.story.trace.length())
    }

    /// The value at the end of a shared variable, or of a part such as `slots[2]`, as the report writes it.
    pub fn final_value(&self, name: &str) -> Option<String> {
        self.story.state.iter().find(|binding| binding.name == name).map(|binding| binding.value.to_string())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Report(report), style) = (self, human::Options::default());
        let mut renderer = Renderer::new(&report.sources, style);
        let settled: String = report.checks.iter().map(|check| renderer.settled(check)).collect();
        let summary =
            human::summary(style, report.name(), report.status(), report.checks.iter().map(CheckReport::status));
        write!(out, "{settled}{}{}{summary}", renderer.open(report), self.warnings().concat())
    }
}

impl fmt::Display for Trace<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let style = human::Options { full_trace: true, ..human::Options::default() };
        out.write_str(Renderer::new(self.sources, style).steps(self.story).trim_end())
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let checks: Vec<_> = self.checks().collect();
        out.debug_struct("Report").field("verdict", &self.verdict()).field("checks", &checks).finish_non_exhaustive()
    }
}

impl fmt::Debug for Check<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = wording::place(self.sources, self.report.check.span);
        write!(out, "{} at {place}: {:?}", self.kind(), self.verdict())
    }
}

impl fmt::Debug for Trace<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&wording::run(self.story))
    }
}
