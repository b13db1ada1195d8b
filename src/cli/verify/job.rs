//! Verifies one file. The work runs on a thread of its own, so that the limits hold whatever that thread is doing.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use indexmap::IndexMap;

use crate::budget::{self, Budget, Stop, Unfinished};
use crate::cli::certificates::Certificates;
use crate::cli::flags::LimitFlags;
use crate::cli::input::Input;
use crate::coverage::Runs;
use crate::diagnostic::Diagnostic;
use crate::lower::{self, Compilation, Goal};
use crate::program::{CheckId, Program};
use crate::report::human::{self, Renderer};
use crate::report::{CheckReport, FileReport, Status, escape, wording};
use crate::source::Loader;
use crate::verify::{self, Event, InternalError, MethodName};

/// How often progress is shown.
const TICK: Duration = Duration::from_millis(100);

/// What is the same for every file.
pub struct Job {
    pub compile: lower::Options,
    /// The paths as the user gave them. Any other file was found in a folder, and may be a library.
    pub named: Vec<PathBuf>,
    pub verify: verify::Options,
    pub limits: LimitFlags,
    pub certificates: Option<Arc<Certificates>>,
    /// `None` if no text for people is wanted.
    pub style: Option<human::Options>,
    pub loader: Arc<dyn Loader + Send + Sync>,
    pub interrupt: Budget,
}

/// What a job has to say. It ends with `Done` or `Fault`.
pub enum News {
    Text(String),
    Progress(String),
    Done(Box<Finished>),
    Fault(InternalError),
}

pub struct Finished {
    pub report: FileReport,
    pub program: Option<Arc<Program>>,
    /// The most states that a search has reported.
    pub states: Option<u64>,
    pub time: Duration,
}

impl Finished {
    /// Whether nothing is wrong with the file, but it has no `main`.
    pub fn is_library(&self) -> bool {
        self.program.is_none() && self.report.status() == Status::Proved
    }
}

/// What the working thread has learnt.
enum Update {
    Compiled(Box<Finished>),
    Verdict(CheckId, CheckReport),
    Covered(MethodName, Runs),
}

pub fn run(job: &Arc<Job>, input: Input, news: &Sender<News>) {
    let budget = job.limits.budget(&job.interrupt);
    let report = FileReport { sources: input.sources(""), ..FileReport::default() };
    let began = Instant::now();
    let known = Finished { report, program: None, states: None, time: Duration::ZERO };
    let mut follower = Follower { job, news, known, began, tick: began + 2 * TICK, covered: IndexMap::new() };
    let (its_job, its_budget) = (job.clone(), budget.clone());
    let work = move |update: &dyn Fn(Update)| work(&its_job, &input, &its_budget, update);
    match budget::supervise(&budget, work, |update| follower.hear(update)) {
        Ok(Ok(warnings)) => follower.finish(warnings),
        Ok(Err(InternalError(what))) => follower.fault(&what),
        Err(Unfinished::Overdue(stop)) => follower.abandon(stop),
        Err(Unfinished::NoThread(error)) => follower.fault(&format!("cannot start a thread: {error}")),
        Err(Unfinished::Panicked) => {}
    }
    budget.cancel();
}

/// Compiles and verifies, and gives the warnings of the verification.
fn work(job: &Job, input: &Input, budget: &Budget, update: &dyn Fn(Update)) -> Result<Vec<Diagnostic>, InternalError> {
    let is_found = matches!(input, Input::File(path) if !job.named.contains(path));
    let options =
        lower::Options { goal: if is_found { Goal::ProgramOrLibrary } else { Goal::Program }, ..job.compile.clone() };
    let Compilation { sources, diagnostics, program, stopped, .. } = input.compile(&options, &*job.loader, budget);
    let program = program.map(Arc::new);
    let mut report = FileReport { sources, defines: options.defines, diagnostics, stopped, ..FileReport::default() };
    program.iter().for_each(|program| report.expect_checks(program));
    update(Update::Compiled(Box::new(Finished {
        report,
        program: program.clone(),
        states: None,
        time: Duration::ZERO,
    })));
    let Some(program) = program else { return Ok(Vec::new()) };
    let mut is_told = vec![false; program.checks.len()];
    let mut tell = |check: CheckId, verdict: &_, obstacle| {
        if !std::mem::replace(&mut is_told[check.index()], true) {
            update(Update::Verdict(check, CheckReport { obstacle, ..CheckReport::new(&program, check, verdict)? }));
        }
        Ok(())
    };
    let mut told = Ok(());
    let outcome = verify::verify(&program, &job.verify, budget, &mut |event| match event {
        Event::Settled(check, verdict) => told = told.clone().and_then(|()| tell(check, verdict, Vec::new())),
        Event::Progress(claim) => update(Update::Covered(claim.method, claim.coverage.runs)),
    })?;
    told?;
    let mut open = outcome.verdicts.iter().zip(outcome.obstacles).enumerate();
    open.try_for_each(|(at, (verdict, obstacle))| tell(CheckId::new(at), verdict, obstacle))?;
    Ok(outcome.warnings)
}

/// Keeps what is known about the file, and passes it on as it grows.
struct Follower<'a> {
    job: &'a Job,
    news: &'a Sender<News>,
    known: Finished,
    began: Instant,
    /// When progress is next shown.
    tick: Instant,
    covered: IndexMap<MethodName, Runs>,
}

impl Follower<'_> {
    fn hear(&mut self, update: Option<Update>) {
        match update {
            Some(Update::Compiled(compiled)) => {
                self.known = *compiled;
                self.say(|renderer, report| renderer.diagnostics(&report.diagnostics));
            }
            Some(Update::Verdict(check, mut verdict)) => {
                if let Some(certificates) = &self.job.certificates {
                    let (report, what) = (&self.known.report, &verdict.check);
                    let suffix = format!("-{}-{}", report.sources.start(what.span).line, wording::kind(what.kind));
                    let subject =
                        format!("the {} at {}", wording::check(what), wording::place(&report.sources, what.span));
                    certificates.write(&mut verdict.verdict, report.name(), &suffix, &subject);
                }
                self.say(|renderer, _| renderer.settled(&verdict));
                self.known.report.checks[check.index()] = verdict;
            }
            Some(Update::Covered(method, runs)) => drop(self.covered.insert(method, runs)),
            None => {}
        }
        let now = Instant::now();
        if now >= self.tick {
            self.tick = now + TICK;
            self.send(News::Progress(self.progress()));
        }
    }

    fn fault(&self, what: &str) {
        self.send(News::Fault(InternalError(format!("{}: {what}", self.known.report.name()))));
    }

    fn abandon(mut self, stop: Stop) {
        self.known.report.abandon(stop);
        self.finish(Vec::new());
    }

    fn finish(mut self, warnings: Vec<Diagnostic>) {
        self.say(|renderer, report| renderer.open(report) + &renderer.diagnostics(&warnings));
        self.known.report.diagnostics.extend(warnings);
        if self.known.is_library() {
            self.say(|_, report| format!("{}: checked (a library: it has no `main`)\n", escape::line(report.name())));
        } else if let Some(style) = self.job.style {
            let report = &self.known.report;
            let statuses = report.checks.iter().map(CheckReport::status);
            let summary = human::summary(style, report.name(), report.status(), statuses);
            let interrupted = if self.job.interrupt.check().is_err() { ", interrupted" } else { "" };
            self.send(News::Text(format!("{summary}{interrupted} in {:.2} s\n", self.began.elapsed().as_secs_f64())));
        }
        let states = self.covered.values().filter_map(|runs| match *runs {
            Runs::Steps { states, .. } => Some(states),
            Runs::AnyLength { states, .. } => states,
            Runs::Phases(_) => None,
        });
        (self.known.states, self.known.time) = (states.max(), self.began.elapsed());
        let _ = self.news.send(News::Done(Box::new(self.known)));
    }

    fn progress(&self) -> String {
        let report = &self.known.report;
        let mut parts = vec![format!("{:.1} s", self.began.elapsed().as_secs_f64())];
        if self.known.program.is_some() {
            let settled = report.checks.iter().filter(|check| check.status() != Status::Unknown).count();
            parts.push(format!("{settled} of {} settled", wording::count(report.checks.len(), "check")));
        }
        parts.extend(self.covered.values().filter_map(|runs| match *runs {
            Runs::Phases(phases) => Some(wording::count(phases, "phase")),
            Runs::Steps { states, .. } => Some(wording::count(states, "state")),
            Runs::AnyLength { .. } => None,
        }));
        format!("verifying {}: {}", report.name(), parts.join(", "))
    }

    fn say(&self, render: impl FnOnce(&mut Renderer<'_>, &FileReport) -> String) {
        if let Some(style) = self.job.style {
            let report = &self.known.report;
            self.send(News::Text(render(&mut Renderer::new(&report.sources, style), report)));
        }
    }

    fn send(&self, news: News) {
        // The receiver lives until the last word.
        let _ = self.news.send(news);
    }
}
