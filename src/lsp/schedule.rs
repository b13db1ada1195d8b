//! When verifications start and stop, and what becomes of their news.

use std::time::{Duration, Instant};

use gen_lsp_types::Uri;
use serde_json::Value;

use super::convert::Problem;
use super::progress::{Progress, token};
use super::server::Server;
use super::worker::{self, CheckView, Job, News};
use super::{Event, buffers, transport};
use crate::budget::Budget;
use crate::lower;
use crate::report::Status;

/// More at once would only starve each other. Two lets the file being edited overtake one in another window.
const MOST_RUNNING: usize = 2;

/// What is known about the checks of one version of a document.
#[derive(Default)]
pub struct Verification {
    pub stage: Stage,
    pub checks: Vec<CheckView>,
    /// What only lowering or the engines can find, such as a check that is never reached.
    pub problems: Vec<Problem>,
    /// Whether the client knows all this.
    pub is_shown: bool,
    /// Whether the client shows verdicts, perhaps of an older version.
    pub has_shown_checks: bool,
}

#[derive(Default)]
pub enum Stage {
    #[default]
    Idle,
    Due(Instant),
    Running(Run),
    Done,
}

/// A verification whose results are wanted. Dropping it stops the engines.
pub struct Run {
    number: u64,
    budget: Budget,
}

impl Drop for Run {
    fn drop(&mut self) {
        self.budget.cancel();
    }
}

impl Verification {
    /// Forgets all results. With a delay, starts again after it.
    pub fn restart(&mut self, delay: Option<Duration>) {
        let stage = delay.map_or(Stage::Idle, |delay| Stage::Due(Instant::now() + delay));
        *self = Verification { stage, has_shown_checks: self.has_shown_checks, ..Verification::default() };
    }

    /// Starts now, unless this version is being verified or has been.
    pub fn hurry(&mut self) {
        if matches!(self.stage, Stage::Idle | Stage::Due(_)) {
            self.restart(Some(Duration::ZERO));
        }
    }

    pub fn report_to(&self, progress: &mut Progress) {
        if let Stage::Running(run) = &self.stage {
            let settled = self.checks.iter().filter(|check| check.status.is_some()).count();
            progress.report(run.number, &self.summary(), 100 * settled / self.checks.len().max(1));
        }
    }

    /// `3 proved, 1 violated`.
    pub fn summary(&self) -> String {
        let statuses = [Status::Violated, Status::Unknown, Status::Bounded, Status::Proved].map(Some);
        let counts = statuses.into_iter().chain([None]).filter_map(|status| {
            let count = self.checks.iter().filter(|check| check.status == status).count();
            (count > 0).then(|| format!("{count} {}", status.map_or("pending", Status::word)))
        });
        match (counts.collect::<Vec<_>>().join(", "), &self.stage) {
            (counts, Stage::Done) if counts.is_empty() => "no checks".to_owned(),
            (counts, _) => counts,
        }
    }
}

impl Server {
    pub fn next_due(&self) -> Option<Instant> {
        let times = self.documents.values().filter_map(|document| match document.verification.stage {
            Stage::Due(time) => Some(time),
            _ => None,
        });
        times.min().filter(|_| self.running.len() < MOST_RUNNING)
    }

    pub fn start_due_verifications(&mut self) {
        while let Some(due) = self.next_due().filter(|due| *due <= Instant::now()) {
            let mut documents = self.documents.iter();
            let first =
                documents.find(|(_, document)| matches!(document.verification.stage, Stage::Due(time) if time == due));
            let Some(uri) = first.map(|(uri, _)| uri.clone()) else { return };
            self.start(&uri);
        }
    }

    fn start(&mut self, uri: &Uri) {
        let Some(document) = self.documents.get_mut(uri) else { return };
        document.verification.restart(None);
        let Some(program) = document.program.as_ref().filter(|program| program.has_main && !document.has_errors())
        else {
            return;
        };
        self.counter += 1;
        let (number, budget, events) = (self.counter, self.settings.budget(), self.events.clone());
        let defines = program.project.defines(self.workspace.db()).clone();
        let job = Job {
            path: buffers::path_of(uri),
            text: document.lines.text.clone(),
            options: lower::Options { goal: lower::Goal::Program, defines, asked: self.settings.asked() },
            buffers: self.buffers.clone(),
            budget: budget.clone(),
        };
        let title = format!("Verifying {}", job.path.file_name().unwrap_or_default().display());
        if let Err(error) = worker::spawn(job, move |news| _ = events.send(Event::Verification(number, news))) {
            return transport::show_error(&format!("cannot start a verification: {error}"));
        }
        self.running.insert(number, budget.clone());
        document.verification.stage = Stage::Running(Run { number, budget });
        if self.client.progress {
            self.progress.begin(number, &title);
        }
    }

    pub fn hear(&mut self, number: u64, news: News) {
        // An edit may have arrived before this news, and made it stale.
        self.analyse();
        if let News::Ended { .. } = news {
            self.running.remove(&number);
            self.progress.end(number);
        }
        let mut verifications = self.documents.values_mut().map(|document| &mut document.verification);
        let Some(verification) =
            verifications.find(|it| matches!(&it.stage, Stage::Running(run) if run.number == number))
        else {
            return;
        };
        verification.is_shown = false;
        match news {
            News::Listed(checks) => verification.checks = checks,
            News::Settled(at, check) => verification.checks[at] = check,
            News::Ended { checks, problems, failure } => {
                (verification.checks, verification.problems) = (checks, problems);
                verification.stage = if failure.is_some() { Stage::Idle } else { Stage::Done };
                failure.inspect(|why| transport::show_error(why));
            }
        }
    }

    /// What is known by then is still reported.
    pub fn cancel_progress(&self, given: &Value) {
        self.running.iter().filter(|(number, _)| *given == token(**number)).for_each(|(_, budget)| budget.cancel());
    }
}
