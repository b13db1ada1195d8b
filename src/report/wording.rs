//! The words for checks, threads and reasons, which every form of report shares.

use std::fmt::Display;

use crate::budget::Stop;
use crate::engine::Engine;
use crate::int::{self, Int};
use crate::program::narration::{Binding, Call, CallStack, Cause, Doing, Ending, Story, Thread, Waiting};
use crate::program::{Check, CheckKind};
use crate::source::{Sources, Span};
use crate::verify::Reason;

/// A list longer than this ends in "and 3 more".
const LONGEST_LIST: usize = 8;

/// The name of a kind in JSON and SARIF.
pub fn kind(kind: CheckKind) -> &'static str {
    match kind {
        CheckKind::Assertion => "assertion",
        CheckKind::Invariant => "invariant",
        CheckKind::Range => "range",
        CheckKind::Index => "index",
        CheckKind::Division => "division",
        CheckKind::Unwrap => "unwrap",
        CheckKind::Memory => "memory",
        CheckKind::Deadlock => "deadlock",
        CheckKind::Goal => "goal",
        CheckKind::Race => "race",
        CheckKind::Stuck => "stuck",
        CheckKind::Termination => "termination",
        CheckKind::Liveness => "liveness",
    }
}

pub fn engine(engine: Engine) -> &'static str {
    match engine {
        Engine::Presburger => "presburger",
        Engine::Explicit => "explicit",
        Engine::Prover => "prover",
    }
}

/// `assertion "too many files"`, `index check`.
pub fn check(check: &Check) -> String {
    let noun = match check.kind {
        CheckKind::Assertion | CheckKind::Invariant | CheckKind::Goal => kind(check.kind).to_owned(),
        CheckKind::Stuck => "check for stuck threads".to_owned(),
        _ => format!("{} check", kind(check.kind)),
    };
    match &check.message {
        Some(message) => format!("{noun} \"{message}\""),
        None => noun,
    }
}

/// What goes wrong when a check of this kind fails.
pub fn failure(kind: CheckKind) -> &'static str {
    match kind {
        CheckKind::Assertion => "an assertion fails",
        CheckKind::Invariant => "an invariant is broken",
        CheckKind::Range => "a value is out of range",
        CheckKind::Index => "an index is out of bounds",
        CheckKind::Division => "a divisor is 0",
        CheckKind::Unwrap => "`None` is unwrapped",
        CheckKind::Memory => "an object is used after `free`, or wrongly freed",
        CheckKind::Deadlock => "the program deadlocks",
        CheckKind::Goal => "a goal is never reached",
        CheckKind::Race => "two threads race",
        CheckKind::Stuck => "a thread gets stuck",
        CheckKind::Termination => "the program need not end",
        CheckKind::Liveness => "something that should happen may never happen",
    }
}

/// What a run does in the step that it is a witness of.
pub fn event(kind: CheckKind) -> &'static str {
    if kind == CheckKind::Goal { "a goal is reached" } else { failure(kind) }
}

/// `an assertion fails: too many files`.
pub fn violation(check: &Check) -> String {
    match &check.message {
        Some(message) => format!("{}: {message}", failure(check.kind)),
        None => failure(check.kind).to_owned(),
    }
}

/// `assertion at a.rpl:3:8 never fails with "too many files"`: a message names the failure, which is not what is proved.
pub fn proved(check: &Check, place: Option<&str>) -> String {
    let place = place.map(|place| format!(" at {place}")).unwrap_or_default();
    match &check.message {
        Some(message) if check.kind != CheckKind::Goal => {
            format!("{}{place} never fails with \"{message}\"", self::check(&Check { message: None, ..check.clone() }))
        }
        _ => self::check(check) + &place,
    }
}

/// `false when open = 65,536`; with the part of the condition that fails, if it has several.
pub fn cause(kind: CheckKind, cause: &Cause) -> String {
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    match (&cause.conjunct, &cause.fault) {
        (Some(conjunct), None) => format!("`{}` is {}", words(&conjunct.text), cause_label(kind, cause)),
        (Some(conjunct), Some(_)) => format!("`{}`: {}", words(&conjunct.text), cause_label(kind, cause)),
        (None, _) => cause_label(kind, cause),
    }
}

/// The same, for a label that points at that part.
pub fn cause_label(kind: CheckKind, cause: &Cause) -> String {
    if let Some(ending) = cause.ending {
        return self::ending_of_run(kind, ending);
    }
    let what = match (&cause.fault, kind) {
        (_, CheckKind::Goal) => "true",
        (Some(fault), _) => fault,
        (None, CheckKind::Race) => "two threads can access this at the same moment",
        (None, CheckKind::Deadlock) => "never finishes: every thread waits",
        (None, CheckKind::Assertion | CheckKind::Invariant) => "false",
        (None, _) => "fails",
    };
    let clause = |word: &str, bindings: &[Binding]| match bindings {
        [] => String::new(),
        _ => format!("{word} {}", list(bindings)),
    };
    let instance = cause.conjunct.as_ref().map_or(&[][..], |conjunct| &conjunct.instance);
    format!(
        "{what}{}{}",
        clause(" for", instance),
        clause(if cause.fault.is_some() { ", with" } else { " when" }, &cause.values)
    )
}

/// The threads that fail or wait inside calls, each with its name.
pub fn stacks(cause: &Cause) -> impl Iterator<Item = (String, &CallStack)> {
    let failing = cause.thread.iter().map(|(who, stack)| (thread(who), stack));
    let waiting = cause.waiting.iter().map(|waiting| (threads(waiting), &waiting.stack));
    failing.chain(waiting).filter(|(_, stack)| !stack.calls.is_empty())
}

/// `in lock`, `in walk, 12 calls deep`.
pub fn call(Call { function, times, .. }: &Call) -> String {
    if times.is_one() {
        format!("in {function}")
    } else {
        format!("in {function}, {} deep", count(times.clone(), "call"))
    }
}

/// The places that go with a failure: where threads wait or race, and then the calls that they are in.
pub fn related(cause: &Cause) -> Vec<(Span, String)> {
    let mut places: Vec<_> = cause.waiting.iter().map(|each| (each.span, waiting(each))).collect();
    for (who, stack) in stacks(cause) {
        places.extend(stack.calls.iter().map(|each| (each.span, format!("{}, called here by {who}", call(each)))));
    }
    places
}

/// What to say of a program whose threads can wait, when nobody has asked whether they can for ever.
pub const DEADLOCK_UNCHECKED: &str =
    "deadlock was not checked; ask with --deadlock, or with `check deadlock;` in the file";

fn ending_of_run(kind: CheckKind, ending: Ending) -> String {
    let what = if kind == CheckKind::Termination { "never finishes" } else { "never fulfilled" };
    match ending {
        Ending::Finished => format!("{what}: the program ends first"),
        Ending::Deadlock => format!("{what}: every thread waits"),
        Ending::Endless(fairness) => {
            format!("{what}, in a run that repeats for ever and is {}ly fair", fairness.word())
        }
        Ending::Stuck => "never finishes: a thread is stuck, whatever happens next".to_owned(),
    }
}

/// `#3 task and 511 more wait here, with pool.permits = 0`.
pub fn waiting(waiting: &Waiting) -> String {
    let who =
        |one: &str, many: &str| format!("{} {}", threads(waiting), if waiting.count.is_one() { one } else { many });
    let mut with = if waiting.values.is_empty() { String::new() } else { format!(", with {}", list(&waiting.values)) };
    match &waiting.last_writer {
        Some(writer) if *writer == waiting.first && waiting.count.is_one() => with += ", which it set itself",
        Some(writer) => with += &format!(", last set by {}", thread(writer)),
        None => {}
    }
    match &waiting.doing {
        Doing::Waits => who("waits here", "wait here") + &with,
        Doing::Sleeps => who("sleeps here, and is", "sleep here, and are") + " never woken",
        Doing::Meets => who("waits", "wait") + " here for a partner" + &with,
        Doing::Joins => who("waits", "wait") + " here for threads to finish",
        Doing::Stuck => who("is stuck here", "are stuck here") + &with,
        Doing::Loops => who("goes", "go") + " round here for ever",
        Doing::Accesses { name, writes, is_plain } => {
            let (verb, how) = (if *writes { "write" } else { "read" }, if *is_plain { "" } else { " atomically" });
            format!("{} about to {verb} `{name}`{how}", who("is", "are"))
        }
        Doing::Starves(rivals) => {
            let by = if rivals.is_empty() {
                String::new()
            } else {
                format!(", overtaken by {}", list(&rivals.iter().map(thread).collect::<Vec<_>>()))
            };
            format!(
                "{}{by}; weak fairness owes no move to a thread that can move only now and then",
                who("starves here", "starve here")
            )
        }
    }
}

/// `#3 task and 511 more`.
fn threads(Waiting { first, count, .. }: &Waiting) -> String {
    if count.is_one() {
        thread(first)
    } else {
        format!("{} and {} more", thread(first), int::grouped(&(count - Int::ONE)))
    }
}

/// `main`, `#3 worker`.
pub fn thread(thread: &Thread) -> String {
    if thread.is_main { thread.function.clone() } else { format!("#{} {}", thread.number, thread.function) }
}

/// `A run of 12 steps that starts 3 threads`.
pub fn run(story: &Story) -> String {
    let (steps, started) = (story.trace.length(), story.threads_started());
    let is_empty = steps.is_zero();
    let finite = match started.is_zero() {
        true => format!("A run of {}", count(steps, "step")),
        false => format!("A run of {} that starts {}", count(steps, "step"), count(started, "thread")),
    };
    match (is_empty, story.trace.forever.len()) {
        (true, 0) => "In the initial state".to_owned(),
        (false, 0) => finite,
        (true, round) => format!("A run that repeats {} for ever", count(round, "step")),
        (false, round) => format!("{finite}, and then repeats {} for ever", count(round, "step")),
    }
}

/// `a.rpl:3:8`.
pub fn place(sources: &Sources, span: Span) -> String {
    let start = sources.start(span);
    format!("{}:{}:{}", sources.files[span.file].name, start.line, start.column)
}

/// The number of the line, after the name of its file if that is an import.
pub fn line(sources: &Sources, span: Span) -> String {
    let line = sources.start(span).line;
    match span.file.index() {
        0 => line.to_string(),
        _ => format!("{}:{line}", sources.files[span.file].name.rsplit('/').next().unwrap_or_default()),
    }
}

/// Why the work on a check ended, and what to do about it.
pub fn reason(why: &Reason) -> String {
    let unconfirmed = "a run was found that seems to fail, but";
    match why {
        Reason::Stopped(Stop::Time) => "time ran out; try a longer --timeout".to_owned(),
        Reason::Stopped(Stop::Memory) => "memory ran out; try a larger --memory".to_owned(),
        Reason::Stopped(Stop::Cancelled) => "the work was interrupted".to_owned(),
        Reason::Bound => "the work ended at the bounds that were asked for; try higher ones".to_owned(),
        Reason::FailFast => "--fail-fast stopped at another check's violation".to_owned(),
        Reason::Unconfirmed(None) => format!("{unconfirmed} it is too long or irregular to be checked"),
        Reason::Unconfirmed(Some(stop)) => {
            format!("{unconfirmed} it was not confirmed; {}", reason(&Reason::Stopped(*stop)))
        }
        Reason::GaveUp(why) => why.clone(),
    }
}

/// `1 step`, `65,536 steps`.
pub fn count(number: impl Into<Int>, noun: &str) -> String {
    let number = number.into();
    format!("{} {noun}{}", int::grouped(&number), if number.is_one() { "" } else { "s" })
}

/// The first few items, between commas.
pub fn list(items: &[impl Display]) -> String {
    let shown: Vec<String> = items.iter().take(LONGEST_LIST).map(ToString::to_string).collect();
    match items.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
