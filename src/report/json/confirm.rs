//! Reads a saved report, and confirms its counterexamples against a program.
//!
//! The steps are replayed and told again. Whatever the report says beside them must agree with that telling.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use serde::Deserialize;

use super::VERSION;
use super::trace::{Entry, TraceRecord, Values};
use crate::budget::Budget;
use crate::lower::Asked;
use crate::program::narration::{self, Story};
use crate::program::properties::Fairness;
use crate::program::replay::ReplayError;
use crate::program::{Check, CheckId, CheckKind, Program};
use crate::report::{Status, wording};

/// The parts of one file's report that a replay needs.
#[derive(Debug, Deserialize)]
pub struct SavedReport {
    pub file: String,
    #[serde(default)]
    pub defines: BTreeMap<String, String>,
    fairness: Option<String>,
    checks: Vec<SavedCheck>,
}

#[derive(Debug, Deserialize)]
pub struct SavedCheck {
    pub kind: String,
    pub file: String,
    pub line: u32,
    pub column: u32,
    message: Option<String>,
    verdict: String,
    trace: Option<TraceRecord>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// The counterexample is not one. The text begins with the step at fault, if there is one.
    Refused(String),
    /// The replay did not end.
    Undecided(String),
}

/// The reports in a text, which may be one a line or spread out.
pub fn read(text: &str) -> Result<Vec<SavedReport>, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: serde_json::Value,
    }
    fn all<'a, T: Deserialize<'a>>(text: &'a str) -> Result<Vec<T>, String> {
        serde_json::Deserializer::from_str(text)
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(|error| error.to_string())
    }
    if let Some(other) = all::<Versioned>(text)?.iter().find(|report| report.version != VERSION) {
        return Err(format!("it has version {}, and this rplc reads version {VERSION}", other.version));
    }
    Some(all(text)?).filter(|reports| !reports.is_empty()).ok_or_else(|| "it is empty".to_owned())
}

impl SavedCheck {
    pub fn is(&self, kind: CheckKind) -> bool {
        self.kind == wording::kind(kind)
    }
}

impl SavedReport {
    /// The flags that the report was made with, some of which change the program's steps.
    pub fn asked(&self) -> Asked {
        let has = |kind| self.checks.iter().any(|check| check.is(kind));
        Asked {
            deadlock: has(CheckKind::Deadlock),
            races: has(CheckKind::Race),
            stuck: has(CheckKind::Stuck),
            termination: has(CheckKind::Termination),
            is_strong: self.fairness.as_ref().map(|fairness| fairness == Fairness::Strong.word()),
        }
    }

    /// The checks that the report gives a trace for, or ought to.
    pub fn violations(&self) -> impl Iterator<Item = &SavedCheck> {
        let with_run = |check: &SavedCheck| if check.is(CheckKind::Goal) { Status::Proved } else { Status::Violated };
        self.checks.iter().filter(move |check| check.verdict == with_run(check).word() || check.trace.is_some())
    }

    /// Replays one of this report's violations.
    pub fn confirm(&self, saved: &SavedCheck, program: &Program, budget: &Budget) -> Result<Story, Doubt> {
        let record = saved.trace.as_ref().ok_or_else(|| Doubt::Refused("the report gives no trace".into()))?;
        let is_meant = |check: &Check| {
            let start = program.sources.start(check.span);
            let in_file = match check.span.file.index() {
                0 => saved.file == self.file,
                _ => same_name(&saved.file, &program.sources.files[check.span.file].name),
            };
            in_file
                && (wording::kind(check.kind), &check.message) == (&saved.kind, &saved.message)
                && (start.line, start.column) == (saved.line, saved.column)
        };
        let mut doubt = Doubt::Refused(
            "the program has no such check with that place and message; has one of the two changed?".into(),
        );
        // One statement can hold several checks of a kind.
        for (at, _) in program.checks.iter().enumerate().filter(|(_, check)| is_meant(check)) {
            match confirm(record, program, CheckId::new(at), budget) {
                Ok(story) => return Ok(story),
                Err(this) => doubt = this,
            }
        }
        Err(doubt)
    }
}

/// Whether two paths end in the same name. A report may have been made in another folder.
pub fn same_name(one: &str, other: &str) -> bool {
    Path::new(one).file_name() == Path::new(other).file_name()
}

fn confirm(claimed: &TraceRecord, program: &Program, check: CheckId, budget: &Budget) -> Result<Story, Doubt> {
    let malformed = |at| format!("{at}: it is neither a step nor a repeat of one or more steps, and uses no subrun");
    let trace = claimed.trace().map_err(|at| Doubt::Refused(malformed(at)))?;
    let (story, error) = match narration::narrate(program, trace, Some(check), budget) {
        Ok(story) => (story, None),
        Err(unfinished) => (unfinished.story, Some(unfinished.error)),
    };
    let real = TraceRecord::new(&program.sources, &story);
    // A step that is described wrongly comes before the one at which the run breaks off, and is the better lead.
    compare_steps(claimed, &real, error.is_none()).map_err(Doubt::Refused)?;
    match error {
        Some(error @ ReplayError::Invalid(..)) => return Err(Doubt::Refused(error.to_string())),
        Some(error) => return Err(Doubt::Undecided(error.to_string())),
        None => {}
    }
    let ending = compare_values(&claimed.state, &real.state).map_err(|why| format!("the final state: {why}"));
    ending.and(compare("the length", &claimed.length.0, &real.length.0)).map_err(Doubt::Refused)?;
    Ok(story)
}

fn compare_steps(claimed: &TraceRecord, real: &TraceRecord, is_whole: bool) -> Result<(), String> {
    if is_whole || !real.steps.is_empty() {
        compare_values(&claimed.initial.values, &real.initial.values)
            .map_err(|why| format!("the initial state: {why}"))?;
    }
    compare_lists(&claimed.steps, &real.steps, is_whole, "step ")?;
    for (number, (said, done)) in (1..).zip(claimed.subruns.iter().zip(&real.subruns)) {
        if is_whole && done.steps.is_empty() {
            return Err(format!("subrun {number}: the run does not use it, or it has no steps"));
        }
        compare_lists(&said.steps, &done.steps, is_whole, &format!("subrun {number}, step "))?;
    }
    Ok(())
}

fn compare_lists(claimed: &[Entry], real: &[Entry], is_whole: bool, prefix: &str) -> Result<(), String> {
    for (number, (said, done)) in (1..).zip(claimed.iter().zip(real)) {
        let is_whole = is_whole || number < real.len();
        if !done.steps.is_empty() {
            compare_lists(&said.steps, &done.steps, is_whole, &format!("{prefix}{number}."))?;
        }
        // A repeat or a subrun that broke off has no total to compare.
        if is_whole || done.repeat.is_none() && done.subrun.is_none() {
            compare_entry(said, done).map_err(|why| format!("{prefix}{number}: {why}"))?;
        }
    }
    Ok(())
}

fn compare_entry(claimed: &Entry, real: &Entry) -> Result<(), String> {
    let described = |entry: &Entry| {
        let file =
            entry.file.as_ref().and_then(|file| Path::new(file).file_name()).map(|name| name.display().to_string());
        let [line, column] = [entry.line, entry.column].map(|number| number.map(|number| number.to_string()));
        [entry.function.clone(), file, line, column, entry.thread.as_ref().map(|thread| thread.0.to_string())]
    };
    let names = ["the function", "the file", "the line", "the column", "the thread"];
    for ((name, said), done) in names.into_iter().zip(described(claimed)).zip(described(real)) {
        compare(name, said.as_deref().unwrap_or("none"), done.as_deref().unwrap_or("none"))?;
    }
    compare_values(&claimed.changes, &real.changes)?;
    compare_values(&claimed.locals, &real.locals)
}

fn compare_values(claimed: &Values, real: &Values) -> Result<(), String> {
    let Some(name) = real.keys().chain(claimed.keys()).find(|name| claimed.get(*name) != real.get(*name)) else {
        return Ok(());
    };
    let [said, done] = [claimed, real].map(|values| values.get(name).map_or("nothing".to_owned(), ToString::to_string));
    compare(&format!("`{name}`"), &said, &done)
}

fn compare<T: PartialEq + Display + ?Sized>(what: &str, claimed: &T, real: &T) -> Result<(), String> {
    if claimed == real {
        Ok(())
    } else {
        Err(format!("for {what} the report has {claimed}, but the program gives {real}"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const REPORT: &str = include_str!("../../../tests/fixtures/sessions.v1.json");

    /// Replaces, removes or doubles one part of the value.
    fn mutate(value: &mut Value, random: &mut fastrand::Rng) {
        let descends = random.u8(..8) > 0;
        match value {
            Value::Object(fields) if !fields.is_empty() => {
                let inner = ["checks", "trace", "steps"]
                    .into_iter()
                    .find(|name| fields.contains_key(*name) && random.u8(..4) > 0);
                let name = inner
                    .map_or_else(|| fields.keys().nth(random.usize(..fields.len())).unwrap().clone(), str::to_owned);
                if descends { mutate(&mut fields[&name], random) } else { drop(fields.remove(&name)) }
            }
            Value::Array(items) if !items.is_empty() => match (descends, random.usize(..items.len())) {
                (true, at) => mutate(&mut items[at], random),
                (false, at) if random.bool() => items.insert(random.usize(..items.len()), items[at].clone()),
                (false, at) => drop(items.remove(at)),
            },
            Value::Number(number) if descends => *value = json!(number.as_i64().unwrap_or(0) + random.i64(-2..=2)),
            _ => {
                let odd =
                    json!([null, -1, -128, 0.5, 1e300, "", "-", "9".repeat(40), [], [[]], {}, {"repeat": 3}, true]);
                *value = odd[random.usize(..13)].clone();
            }
        }
    }

    #[test]
    fn no_mutant_of_a_report_panics_or_confirms_a_run_that_is_too_short() {
        let text = include_str!("../../../tests/fixtures/sessions.rpl");
        let text = text.replace("LIMIT = 10", "LIMIT = 1000000000000");
        let program = crate::lower::compile_for_tests(&text, false);
        let seeds = crate::agreement::seeds(0..2000);
        let (mut unread, mut refused, mut confirmed) = (0, 0, 0);
        for seed in seeds.clone() {
            let random = &mut fastrand::Rng::with_seed(seed);
            let mut report: Value = REPORT.parse().unwrap();
            (0..random.usize(1..4)).for_each(|_| mutate(&mut report, random));
            let mut bytes = report.to_string().into_bytes();
            if random.u8(..4) == 0 {
                let at = random.usize(..bytes.len());
                bytes[at] = random.u8(..);
            }
            let Ok(reports) = read(&String::from_utf8_lossy(&bytes)) else {
                unread += 1;
                continue;
            };
            for check in reports[0].violations() {
                match reports[0].confirm(check, &program, &Budget::unlimited()) {
                    Ok(story) => {
                        assert_eq!(story.state[0].to_string(), "open = 1,000,000,000,000", "seed {seed}");
                        confirmed += 1;
                    }
                    Err(_) => refused += 1,
                }
            }
        }
        assert!(
            [unread, refused, confirmed].iter().all(|count| *count > (seeds.end - seeds.start) / 100),
            "{unread} {refused} {confirmed}"
        );
    }
}
