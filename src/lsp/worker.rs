//! One verification, on a thread of its own. It compiles a snapshot, so it holds nothing that an edit needs.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use gen_lsp_types::{DiagnosticRelatedInformation as Step, Location};

use super::buffers::Buffers;
use super::convert::{Locator, Problem};
use crate::budget::{self, Budget, Stop, Unfinished};
use crate::diagnostic::Diagnostic;
use crate::lower;
use crate::program::narration::Story;
use crate::program::{Check, CheckId, CheckKind, Program};
use crate::report::open::{self, Subject};
use crate::report::{CheckReport, Status, outline, wording};
use crate::source::{FileId, Sources};
use crate::verify::{self, CheckVerdict, InternalError, Reason, Verdict};

/// A longer counterexample is folded.
const MOST_STEPS: usize = 200;

pub struct Job {
    pub path: PathBuf,
    pub text: Arc<str>,
    pub options: lower::Options,
    pub buffers: Buffers,
    pub budget: Budget,
}

pub enum News {
    /// The program has compiled, and these are its checks.
    Listed(Vec<CheckView>),
    Settled(usize, CheckView),
    /// Always the last.
    Ended {
        checks: Vec<CheckView>,
        problems: Vec<Problem>,
        failure: Option<String>,
    },
}

/// A check as the editor shows it.
#[derive(Clone)]
pub struct CheckView {
    pub kind: &'static str,
    pub location: Location,
    /// None while it is open.
    pub status: Option<Status>,
    /// What there is to say besides the verdict.
    pub detail: String,
    pub steps: Vec<Step>,
}

pub fn spawn(job: Job, tell: impl Fn(News) + Send + 'static) -> io::Result<()> {
    let supervise = move || {
        let budget = job.budget.clone();
        let work = move |tell: &dyn Fn(News)| {
            yield_to_typing();
            run(&job, tell)
        };
        let mut known = Vec::new();
        let ending = budget::supervise(&budget, work, |news| {
            match &news {
                Some(News::Listed(checks)) => known.clone_from(checks),
                Some(News::Settled(at, check)) => known[*at] = check.clone(),
                _ => {}
            }
            news.into_iter().for_each(&tell);
        });
        tell(match ending {
            Ok(Ok(ended)) => ended,
            Ok(Err(InternalError(what))) => fault(&what),
            Err(Unfinished::Overdue(stop)) => abandoned(known, stop),
            Err(Unfinished::Panicked) => fault("a panic"),
            Err(Unfinished::NoThread(error)) => failed(format!("cannot start a verification: {error}")),
        });
    };
    std::thread::Builder::new().spawn(supervise).map(drop)
}

/// On Linux a thread has its own priority, and the engines' threads inherit it.
fn yield_to_typing() {
    #[cfg(target_os = "linux")]
    // SAFETY: `nice` has no preconditions. If it fails, the priority stays as it is.
    unsafe {
        libc::nice(10);
    }
}

fn failed(why: String) -> News {
    News::Ended { checks: Vec::new(), problems: Vec::new(), failure: Some(why) }
}

fn fault(what: &str) -> News {
    failed(format!("internal error: {what}. This says nothing about your program; please report it."))
}

/// What is known of work that did not end in good order.
fn abandoned(mut checks: Vec<CheckView>, stop: Stop) -> News {
    let why = in_settings(&wording::reason(&Reason::Stopped(stop)));
    if checks.is_empty() {
        return failed(format!("compilation did not end: {why}"));
    }
    for check in checks.iter_mut().filter(|check| check.status.is_none()) {
        (check.status, check.detail) = (Some(Status::Unknown), why.clone());
    }
    News::Ended { checks, problems: Vec::new(), failure: None }
}

/// The text, with the editor's settings in place of flags.
fn in_settings(text: &str) -> String {
    text.replace("--timeout", "`timeout` setting").replace("--memory", "`memory` setting")
}

fn run(job: &Job, tell: &dyn Fn(News)) -> Result<News, InternalError> {
    if let Err(why) = crate::smt::check_version() {
        return Ok(failed(why));
    }
    let compilation = lower::compile(&job.path, Some(&job.text), &job.options, &job.buffers, &job.budget);
    let files = &compilation.sources.files;
    let locator = Locator::new(&job.buffers, |file| (&files[file].name, files[file].text.clone()));
    let problems =
        |found: &[Diagnostic]| found.iter().filter_map(|found| locator.problem(found, FileId::default())).collect();
    let Some(program) = &compilation.program else {
        return Ok(match compilation.stopped {
            Some(stop) => abandoned(Vec::new(), stop),
            None => News::Ended { checks: Vec::new(), problems: problems(&compilation.diagnostics), failure: None },
        });
    };
    let listed = program.checks.iter().map(|check| {
        let (kind, location) = (wording::kind(check.kind), locator.location(check.span)?);
        Some(CheckView { kind, location, status: None, detail: String::new(), steps: Vec::new() })
    });
    let mut checks: Vec<CheckView> = listed.collect::<Option<_>>().ok_or(InternalError("a file has no URI".into()))?;
    tell(News::Listed(checks.clone()));
    let outcome = verify::verify(program, &verify::Options::default(), &job.budget, &mut |event| {
        // A failure here comes up again below.
        if let verify::Event::Settled(check, verdict) = event
            && settle(&mut checks[check.index()], program, check, verdict, &locator).is_ok()
        {
            tell(News::Settled(check.index(), checks[check.index()].clone()));
        }
    })?;
    for (at, verdict) in outcome.verdicts.iter().enumerate() {
        if checks[at].status != Some(Status::of_check(program.checks[at].kind, verdict)) {
            settle(&mut checks[at], program, CheckId::new(at), verdict, &locator)?;
        }
    }
    Ok(News::Ended { checks, problems: problems(&outcome.warnings), failure: None })
}

fn settle(
    view: &mut CheckView,
    program: &Program,
    check: CheckId,
    verdict: &CheckVerdict,
    locator: &Locator<'_>,
) -> Result<(), InternalError> {
    let CheckReport { check, verdict, .. } = CheckReport::new(program, check, verdict)?;
    view.status = Some(Status::of_check(check.kind, &verdict));
    view.detail = match &verdict {
        Verdict::Proved(_, proof) if check.kind == CheckKind::Goal => {
            format!("{} (by {})", wording::violation(&check), proof.method)
        }
        Verdict::Proved(_, proof) => format!("by {}", proof.method),
        Verdict::Bounded(claims, reason) => in_settings(&open::line(Subject::Check(check.kind), claims, reason)),
        Verdict::Unknown(reason) => in_settings(&wording::reason(reason)),
        Verdict::Violated(_, story) => {
            view.steps = steps(story, &check, &program.sources, locator);
            let what = if check.kind == CheckKind::Goal { "reached".to_owned() } else { wording::violation(&check) };
            format!("{what} ({})", wording::cause(check.kind, &story.cause))
        }
    };
    Ok(())
}

/// A line of the outline that has no place of its own stands at the step before it.
fn steps(story: &Story, check: &Check, sources: &Sources, locator: &Locator<'_>) -> Vec<Step> {
    let mut latest = check.span;
    let lines = outline::outline(story, sources, Some(MOST_STEPS)).lines.into_iter().map(|line| {
        latest = line.span().unwrap_or(latest);
        (latest, line.sentence())
    });
    let waits = wording::related(&story.cause);
    // Editors sort related information by place, so the order has to be in the text.
    let numbered = lines.chain(waits).zip(1..).map(|((span, text), number)| (span, format!("{number}. {text}")));
    numbered.filter_map(|(span, message)| Some(Step { location: locator.location(span)?, message })).collect()
}
