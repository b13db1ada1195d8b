//! What is known about a file, and its forms: text for a terminal, JSON, SARIF and HTML.
//!
//! Everything here returns text. Nothing prints, and nothing knows how a verdict was reached.

pub mod dot;
pub mod escape;
pub mod html;
pub mod human;
pub mod json;
pub mod open;
pub mod outline;
pub mod reach;
pub mod sarif;
mod snippet;
pub mod wording;

use std::sync::Arc;

use crate::budget::{Budget, Stop};
use crate::diagnostic::Diagnostic;
use crate::program::narration::{self, Story};
use crate::program::properties::Fairness;
use crate::program::{Check, CheckId, CheckKind, Program};
use crate::source::Sources;
use crate::verify::{CheckVerdict, InternalError, Reason, Verdict};

/// The result of checking or verifying one file.
#[derive(Clone, Debug, Default)]
pub struct FileReport {
    /// The file itself is number 0.
    pub sources: Sources,
    /// The `-D` flags, without which a trace might not replay.
    pub defines: Vec<(String, String)>,
    /// What the checks about progress assume, if there are any.
    pub fairness: Option<Fairness>,
    pub diagnostics: Vec<Diagnostic>,
    pub checks: Vec<CheckReport>,
    /// Why compilation did not end, if it did not.
    pub stopped: Option<Stop>,
    /// Whether threads can wait, and no check asks if they can do so for ever.
    pub may_deadlock_unseen: bool,
}

#[derive(Clone, Debug)]
pub struct CheckReport {
    pub check: Check,
    pub verdict: Verdict<Arc<Story>>,
    /// For an open check, the lines of a state that no invariant excluded, and then the step from there.
    pub obstacle: Vec<String>,
}

/// A verdict without its details, from the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Proved,
    Bounded,
    Unknown,
    Violated,
    Error,
}

impl FileReport {
    pub fn name(&self) -> &str {
        self.sources.files.first().map_or("", |file| &file.name)
    }

    /// Lists the program's checks as unknown. Each is replaced, unless the work outlasts its budget.
    pub fn expect_checks(&mut self, program: &Program) {
        let verdict = Verdict::Unknown(Reason::Stopped(Stop::Time));
        let open = |check: &Check| CheckReport { check: check.clone(), verdict: verdict.clone(), obstacle: Vec::new() };
        self.checks = program.checks.iter().map(open).collect();
        self.fairness = program.checks_progress().then_some(program.properties.fairness);
        self.may_deadlock_unseen = program.may_deadlock_unseen();
    }

    /// Notes that the work outlasted its budget, before there were any checks or with some of them open.
    pub fn abandon(&mut self, stop: Stop) {
        self.stopped = self.stopped.or(self.checks.is_empty().then_some(stop));
        for check in self.checks.iter_mut().filter(|check| check.status() == Status::Unknown) {
            check.verdict = Verdict::Unknown(Reason::Stopped(stop));
        }
    }

    pub fn has_warnings(&self) -> bool {
        self.diagnostics.iter().any(|diagnostic| !diagnostic.is_error())
    }

    /// Whether the verdict could be taken to say that there is no deadlock, though that was not checked.
    pub fn leaves_deadlock_open(&self) -> bool {
        self.may_deadlock_unseen && self.status() <= Status::Bounded
    }

    pub fn status(&self) -> Status {
        let has_errors = self.diagnostics.iter().any(Diagnostic::is_error);
        let own = [has_errors.then_some(Status::Error), self.stopped.map(|_| Status::Unknown)];
        let checks = self.checks.iter().map(CheckReport::status);
        checks.chain(own.into_iter().flatten()).max().unwrap_or(Status::Proved)
    }
}

impl CheckReport {
    pub fn status(&self) -> Status {
        Status::of_check(self.check.kind, &self.verdict)
    }

    /// Tells the story of a violation.
    pub fn new(program: &Program, check: CheckId, verdict: &CheckVerdict) -> Result<Self, InternalError> {
        let verdict = verdict.try_map(|trace| {
            let story = narration::narrate_tidied(program, trace, check, &Budget::unlimited());
            story
                .map(Arc::new)
                .map_err(|refused| InternalError(format!("a counterexample does not replay: {}", refused.error)))
        })?;
        Ok(CheckReport { check: program.checks[check].clone(), verdict, obstacle: Vec::new() })
    }
}

impl Status {
    pub fn of<Witness>(verdict: &Verdict<Witness>) -> Status {
        match verdict {
            Verdict::Proved(..) => Status::Proved,
            Verdict::Violated(..) => Status::Violated,
            Verdict::Bounded(..) => Status::Bounded,
            Verdict::Unknown(_) => Status::Unknown,
        }
    }

    /// A goal holds if there is a run to it.
    pub fn of_check<Witness>(kind: CheckKind, verdict: &Verdict<Witness>) -> Status {
        match (kind, Status::of(verdict)) {
            (CheckKind::Goal, Status::Proved) => Status::Violated,
            (CheckKind::Goal, Status::Violated) => Status::Proved,
            (_, status) => status,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Status::Proved => "proved",
            Status::Bounded => "bounded",
            Status::Unknown => "unknown",
            Status::Violated => "violated",
            Status::Error => "error",
        }
    }
}
