//! The words for checks, bounds and reasons, which every form of report shares.

use std::fmt::Display;

use crate::budget::Stop;
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::Engine;
use crate::int::{self, Int};
use crate::program::narration::{Cause, Doing, Ending, Story, Thread, Waiting};
use crate::program::{Check, CheckKind};
use crate::source::{Sources, Span};
use crate::verify::{Claim, Reason};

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
        CheckKind::Liveness => "something that should eventually happen need not",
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

/// `false when open = 65,536`.
pub fn cause(kind: CheckKind, cause: &Cause) -> String {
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
    if cause.values.is_empty() { what.to_owned() } else { format!("{what} when {}", list(&cause.values)) }
}

fn ending_of_run(kind: CheckKind, ending: Ending) -> String {
    let what = if kind == CheckKind::Termination { "never finishes" } else { "never fulfilled" };
    match ending {
        Ending::Finished => format!("{what}: the program ends first"),
        Ending::Deadlock => format!("{what}: every thread waits"),
        Ending::Endless(fairness) => {
            format!("{what}, in a run that repeats for ever and is {}ly fair", fairness.word())
        }
        Ending::Stuck(1) => "never finishes: nothing can change any more".to_owned(),
        Ending::Stuck(states) => {
            format!("never finishes: the thread gets on in none of the {} that can follow", count(states, "state"))
        }
    }
}

/// `#3 task and 511 more wait here, with pool.permits = 0`.
pub fn waiting(waiting: &Waiting) -> String {
    let others = &waiting.count - Int::ONE;
    let who = |one: &str, many: &str| match others.is_zero() {
        true => format!("{} {one}", thread(&waiting.first)),
        false => format!("{} and {} more {many}", thread(&waiting.first), int::grouped(&others)),
    };
    let with = if waiting.values.is_empty() { String::new() } else { format!(", with {}", list(&waiting.values)) };
    match &waiting.doing {
        Doing::Waits => who("waits here", "wait here") + &with,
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

/// `main`, `#3 worker`.
pub fn thread(thread: &Thread) -> String {
    if thread.is_main { thread.function.clone() } else { format!("#{} {}", thread.number, function(&thread.function)) }
}

/// A function's name. Beside a line number, `block at line 12` needs only its first word.
pub fn function(name: &str) -> &str {
    name.split(" at line ").next().unwrap_or_default()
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

/// The runs that one claim covers, with all its conditions, as a phrase that can follow "no failure in".
pub fn coverage(Coverage { runs, cuts }: &Coverage) -> String {
    let searched = |states: u64| format!(" ({} searched)", count(states, "state"));
    let runs = match *runs {
        Runs::Steps { steps, states } => format!("any run of up to {}{}", count(steps, "step"), searched(states)),
        Runs::Phases(phases) => {
            format!("any run of up to {}, however many threads and steps each holds", count(phases, "phase"))
        }
        Runs::AnyLength { switches, reversals, states } => {
            let switches = switches.map(|most| format!("changes the finite state at most {}", count(most, "time")));
            let reversals = reversals.map(|most| format!("reverses each counter at most {}", count(most, "time")));
            let limits = switches.into_iter().chain(reversals).collect::<Vec<_>>().join(" and ");
            let that = if limits.is_empty() { "" } else { " that " };
            format!("any run{that}{limits}{}", states.map(searched).unwrap_or_default())
        }
    };
    let cuts: Vec<String> = cuts.iter().map(Cut::to_string).collect();
    if cuts.is_empty() { runs } else { format!("{runs}, among the runs in which {}", cuts.join(", and ")) }
}

/// All claims, as a phrase that can follow "no failure in".
pub fn claims(claims: &[Claim]) -> String {
    claims.iter().map(|claim| coverage(&claim.coverage)).collect::<Vec<_>>().join("; nor in ")
}

/// One sentence for a `bounded` verdict.
pub fn bounded(all: &[Claim], reason: &Reason) -> String {
    format!("no failure in {}; {}", claims(all), ending(reason))
}

/// The same claims for a check of this kind: those about a goal say where it is not reached.
pub fn about(kind: CheckKind, claims: String) -> String {
    match kind {
        CheckKind::Goal => claims.replace("No failure in", "Not reached in").replace("no failure in", "not reached in"),
        _ => claims,
    }
}

/// What goes with the claims of a `bounded` verdict.
pub fn ending(why: &Reason) -> String {
    format!("nothing more is claimed: {}", reason(why))
}

/// How a program might be changed so that its search ends.
pub fn remodelling(claims: &[Claim]) -> &'static str {
    let is_about_values = |cut: &Cut| matches!(cut, Cut::Window(_) | Cut::Registers { .. });
    if claims.iter().flat_map(|claim| &claim.coverage.cuts).any(is_about_values) {
        "A range type in place of `int` would let every value be tried."
    } else {
        "A small instance (-D, or a fixed number of threads) can often be searched to the end."
    }
}

/// Why the work on a check ended, and what to do about it.
pub fn reason(why: &Reason) -> String {
    let unconfirmed = "a run was found that seems to fail, but";
    match why {
        Reason::Stopped(Stop::Time) => "time ran out; try a longer --timeout".to_owned(),
        Reason::Stopped(Stop::Memory) => "memory ran out; try a larger --memory".to_owned(),
        Reason::Stopped(Stop::Cancelled) => "interrupted".to_owned(),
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
