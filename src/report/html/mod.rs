//! One self-contained page for any number of files.
//!
//! The page is `report-page/` with the reports in it as JSON, whose types `page.js` declares. Users' text reaches
//! the page only inside that JSON, and the script only ever makes text nodes of it.

mod run;
mod scenes;

use serde_json::{Value, json};

use super::open::{self, Subject};
use super::{CheckReport, FileReport, Status, escape, wording};
use crate::diagnostic::Diagnostic;
use crate::program::{CheckId, Program};
use crate::source::{Sources, Span};
use crate::verify::{Reason, Verdict};

const MARKUP: &str = include_str!("../../../report-page/page.html");
const STYLE: &str = include_str!("../../../report-page/page.css");
const SCRIPT: &str = include_str!("../../../report-page/page.js");

#[derive(Default)]
pub struct Page {
    files: Vec<Value>,
}

impl Page {
    /// Adds a file. It has a program unless it did not compile.
    pub fn add(&mut self, report: &FileReport, program: Option<&Program>) {
        let sources = &report.sources;
        let mut findings: Vec<Value> = report.diagnostics.iter().map(|each| diagnostic(sources, each)).collect();
        findings.extend(report.stopped.map(|stop| {
            let why = wording::reason(&Reason::Stopped(stop));
            finding(sources, Span::default(), Status::Unknown.word(), "compilation did not end", vec![why])
        }));
        if let Some(program) = program {
            findings.extend(report.checks.iter().enumerate().map(|(at, each)| check(program, CheckId::new(at), each)));
            let main = program.functions[program.main].span;
            let note = || finding(sources, main, "note", wording::DEADLOCK_UNCHECKED, Vec::new());
            findings.extend(report.leaves_deadlock_open().then(note));
        }
        let texts: Vec<Value> =
            sources.files.iter().map(|file| json!({"name": file.name, "text": *file.text})).collect();
        self.files.push(json!({"verdict": report.status().word(), "sources": texts, "findings": findings}));
    }

    pub fn finish(self) -> String {
        let mut files = Value::from(self.files);
        escape::strings(&mut files);
        let data = escape::json(&files.to_string(), |character| matches!(character, '<' | '>' | '&'));
        // The data goes in last, so that nothing in it is taken for a placeholder.
        MARKUP.replacen("/* style */", STYLE, 1).replacen("/* script */", SCRIPT, 1).replacen("\"data\"", &data, 1)
    }
}

fn diagnostic(sources: &Sources, diagnostic: &Diagnostic) -> Value {
    let labels =
        diagnostic.labels.iter().map(|label| format!("{}: {}", wording::place(sources, label.span), label.message));
    let details = labels.chain(diagnostic.hint.iter().map(|hint| format!("Help: {hint}"))).collect();
    let word = if diagnostic.is_error() { "error" } else { "warning" };
    let title = format!("{}: {}", diagnostic.code, diagnostic.message);
    finding(sources, diagnostic.span().unwrap_or_default(), word, &title, details)
}

fn check(program: &Program, id: CheckId, report @ CheckReport { check, verdict, .. }: &CheckReport) -> Value {
    let sources = &program.sources;
    let details = match verdict {
        Verdict::Proved(_, proof) => [format!("by {}", proof.method)].into_iter().chain(proof.facts.clone()).collect(),
        Verdict::Violated(_, story) => {
            let related = wording::related(&story.cause).into_iter();
            let related = related.map(|(span, text)| format!("line {}: {text}", wording::line(sources, span)));
            [wording::cause(check.kind, &story.cause)].into_iter().chain(related).collect()
        }
        Verdict::Bounded(claims, reason) => open::sentences(Subject::Check(check.kind), claims, reason),
        Verdict::Unknown(reason) => vec![wording::reason(reason)],
    };
    let title = if report.status() == Status::Proved { wording::proved(check, None) } else { wording::check(check) };
    let mut finding = finding(sources, check.span, report.status().word(), &title, details);
    if let Verdict::Violated(_, story) = verdict {
        finding["run"] = run::run(program, id, story);
    }
    finding
}

fn finding(sources: &Sources, span: Span, verdict: &str, title: &str, details: Vec<String>) -> Value {
    json!({"place": place(sources, span), "verdict": verdict, "title": title, "details": details})
}

fn place(sources: &Sources, span: Span) -> Value {
    json!({"file": span.file.0, "line": sources.start(span).line})
}
