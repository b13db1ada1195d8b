//! The JSON report, one object a line. docs/reports.md describes it.

pub mod confirm;
mod coverage;
mod trace;

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::open::{self, Subject};
use super::{CheckReport, FileReport, escape, wording};
use crate::diagnostic::Diagnostic;
use crate::engine::{Certificate, Proof};
use crate::int::Int;
use crate::program::CheckKind;
use crate::program::narration::{CallStack, Story};
use crate::source::{Sources, Span};
use crate::verify::Verdict;
use trace::TraceRecord;

pub const VERSION: u32 = 1;

pub type Object = Map<String, Value>;

/// The line for one file.
pub fn file(report: &FileReport) -> String {
    #[derive(Serialize)]
    struct File {
        #[serde(flatten)]
        head: Object,
        checks: Vec<Check>,
    }
    let mut head = head(&report.sources, report.status().word(), &report.diagnostics);
    if !report.defines.is_empty() {
        let defines = report.defines.iter().map(|(name, value)| (name.clone(), json!(value)));
        head.insert("defines".into(), defines.collect());
    }
    head.extend(report.fairness.map(|fairness| ("fairness".to_owned(), fairness.word().into())));
    head.extend(report.leaves_deadlock_open().then(|| ("unchecked".to_owned(), json!(["deadlock"]))));
    line(&File { head, checks: report.checks.iter().map(|each| check(&report.sources, each)).collect() })
}

/// The line for one random run, which has no verdict.
pub fn run(sources: &Sources, seed: u64, ending: &str, story: &Story) -> String {
    let file = &sources.files[0].name;
    let trace = TraceRecord::new(sources, story);
    line(&json!({"version": VERSION, "file": file, "seed": number(&seed.into()), "ending": ending, "trace": trace}))
}

/// The fields with which every report begins: `version`, `file`, `verdict` and `diagnostics`.
pub fn head(sources: &Sources, verdict: &str, diagnostics: &[Diagnostic]) -> Object {
    let diagnostics: Vec<_> = diagnostics.iter().map(|each| diagnostic(sources, each)).collect();
    object(json!({"version": VERSION, "file": sources.files[0].name, "verdict": verdict, "diagnostics": diagnostics}))
}

/// What goes with a verdict, but for its witness: who gave it and why it holds, or what is known of an open check.
pub fn details<Witness>(subject: Subject, verdict: &Verdict<Witness>) -> Object {
    let (method, proof) = match verdict {
        Verdict::Proved(method, proof) => (method, Some(self::proof(proof))),
        Verdict::Violated(method, _) => (method, None),
        Verdict::Bounded(claims, reason) => return coverage::open(claims, reason, open::line(subject, claims, reason)),
        Verdict::Unknown(reason) => return coverage::open(&[], reason, wording::reason(reason)),
    };
    object(json!({"engine": wording::engine(method.engine), "method": method.name, "proof": proof}))
}

/// `certificate` is there only if certificates were asked for, and is null if this proof has none.
fn proof(Proof { method, facts, certificate }: &Proof) -> Value {
    let mut fields = json!({"method": method, "facts": facts});
    match certificate {
        Some(Certificate::File(path)) => fields["certificate"] = json!(path),
        Some(Certificate::Unavailable | Certificate::Commands(_)) => fields["certificate"] = Value::Null,
        None => {}
    }
    fields
}

/// A JSON number, or decimal text if JavaScript would round it.
pub fn number(value: &Int) -> Value {
    match i64::try_from(value) {
        Ok(small) if small.unsigned_abs() < 1 << 53 => small.into(),
        _ => value.to_string().into(),
    }
}

/// The value on one line that is safe to print.
pub fn line(value: &impl Serialize) -> String {
    let text = serde_json::to_string(value).expect("reports have text for keys");
    escape::json(&text, escape::is_active) + "\n"
}

/// A trace can be long, so it is written from its record and never becomes a [`Value`].
#[derive(Serialize)]
struct Check {
    #[serde(flatten)]
    fields: Object,
    #[serde(skip_serializing_if = "Option::is_none")]
    trace: Option<TraceRecord>,
}

fn check(sources: &Sources, report: &CheckReport) -> Check {
    let mut fields = object(json!({"kind": wording::kind(report.check.kind)}));
    fields.extend(place(sources, report.check.span));
    fields.extend(object(json!({"message": report.check.message, "verdict": report.status().word()})));
    fields.extend(details(Subject::Check(report.check.kind), &report.verdict));
    fields.extend((!report.obstacle.is_empty()).then(|| ("obstacle".to_owned(), json!(report.obstacle))));
    let Verdict::Violated(_, story) = &report.verdict else { return Check { fields, trace: None } };
    fields.insert("reason".into(), wording::cause(report.check.kind, &story.cause).into());
    if let Some(conjunct) = &story.cause.conjunct {
        let mut part = place(sources, conjunct.span);
        part.extend(object(json!({"text": conjunct.text, "instance": trace::bindings(&conjunct.instance)})));
        fields.insert("conjunct".into(), part.into());
    }
    fields.extend(story.cause.thread.iter().flat_map(|(_, stack)| calls(sources, stack)));
    let waiting = story.cause.waiting.iter().map(|waiting| {
        let mut fields = place(sources, waiting.span);
        fields.extend(object(json!({"threads": number(&waiting.count), "message": wording::waiting(waiting)})));
        fields.extend(calls(sources, &waiting.stack));
        fields
    });
    if !story.cause.waiting.is_empty() {
        let name = if report.check.kind == CheckKind::Race { "accesses" } else { "waiting" };
        fields.insert(name.into(), waiting.collect());
    }
    Check { fields, trace: Some(TraceRecord::new(sources, story)) }
}

/// The field `calls`, unless there are none.
fn calls(sources: &Sources, stack: &CallStack) -> Object {
    let calls = stack.calls.iter().map(|call| {
        let mut fields = object(json!({"function": call.function, "times": number(&call.times)}));
        fields.extend(place(sources, call.span));
        fields
    });
    let calls = Some(calls.collect::<Vec<_>>()).filter(|calls| !calls.is_empty());
    object(json!({"calls": calls, "calls_cut": stack.is_cut.then_some(true)}))
}

fn diagnostic(sources: &Sources, diagnostic: &Diagnostic) -> Object {
    let severity = if diagnostic.is_error() { "error" } else { "warning" };
    let mut fields = object(json!({"severity": severity, "code": diagnostic.code, "message": diagnostic.message}));
    fields.extend(place(sources, diagnostic.span().unwrap_or_default()));
    let labels = diagnostic.labels.iter().map(|label| {
        let mut fields = place(sources, label.span);
        fields.insert("message".into(), json!(label.message));
        fields
    });
    fields.extend(object(json!({"labels": labels.collect::<Vec<_>>(), "hint": diagnostic.hint})));
    fields
}

fn place(sources: &Sources, span: Span) -> Object {
    let start = sources.start(span);
    object(json!({"file": sources.files[span.file].name, "line": start.line, "column": start.column}))
}

/// The fields of an object that are not null.
pub fn object(value: Value) -> Object {
    let Value::Object(mut fields) = value else { unreachable!("callers pass an object") };
    fields.retain(|_, value| !value.is_null());
    fields
}
