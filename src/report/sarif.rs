//! SARIF 2.1.0, within the limits that GitHub code scanning sets.

use std::path::{Component, Path, PathBuf};

use indexmap::IndexMap;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::json::{self, object};
use super::open::{self, Subject};
use super::outline;
use super::{CheckReport, FileReport, Status, escape, wording};
use crate::diagnostic::{Diagnostic, catalogue};
use crate::int::grouped;
use crate::program::CheckKind;
use crate::program::narration::Story;
use crate::source::{Sources, Span};
use crate::verify::{Reason, Verdict};

/// GitHub shows at most 1,000 locations of a thread flow, and 100 related locations.
const FLOW_LOCATIONS: usize = 900;
const RELATED_LOCATIONS: usize = 100;
/// It refuses a run with more results.
const RESULTS: usize = 25_000;
const ESCAPED_IN_URIS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// One log for any number of files.
pub struct Log {
    /// URIs are relative to this folder.
    root: PathBuf,
    rules: IndexMap<&'static str, Value>,
    results: Vec<Value>,
}

/// What a result is an instance of.
#[derive(Clone, Copy)]
pub struct Rule {
    pub id: &'static str,
    pub title: &'static str,
    /// Markdown.
    pub help: &'static str,
}

impl Log {
    pub fn new(root: PathBuf) -> Self {
        Log { root, rules: IndexMap::new(), results: Vec::new() }
    }

    /// Adds the file's diagnostics, and its checks that are not proved.
    pub fn file(&mut self, report: &FileReport) {
        self.diagnostics(&report.sources, &report.diagnostics);
        report.checks.iter().for_each(|check| self.check(&report.sources, check));
        if let Some(stop) = report.stopped {
            let message = format!("unknown: compilation did not end: {}", wording::reason(&Reason::Stopped(stop)));
            let help = "The time or the memory ran out while the file was compiled, so nothing in it was checked.";
            let rule = Rule { id: "not-compiled", title: "compilation did not end", help };
            self.result(rule, Status::Unknown, &message, &report.sources, Span::default());
        }
    }

    pub fn diagnostics(&mut self, sources: &Sources, diagnostics: &[Diagnostic]) {
        for diagnostic in diagnostics {
            let (title, help) = catalogue::find(diagnostic.code).map_or(("", ""), |entry| (entry.title, entry.text));
            let status = if diagnostic.is_error() { Status::Error } else { Status::Unknown };
            let hint = diagnostic.hint.as_ref().map(|hint| format!(". Help: {hint}")).unwrap_or_default();
            let span = diagnostic.span().unwrap_or_default();
            let related = self
                .related(sources, diagnostic.labels.iter().skip(1).map(|label| (label.span, label.message.clone())));
            let rule = Rule { id: diagnostic.code, title, help };
            self.result(rule, status, &(diagnostic.message.clone() + &hint), sources, span)["relatedLocations"] =
                related;
        }
    }

    /// Adds a result, whose level is `error` for an error or a violation and `warning` otherwise.
    pub fn result(&mut self, rule: Rule, status: Status, message: &str, sources: &Sources, span: Span) -> &mut Value {
        let entry = self.rules.entry(rule.id);
        let index = entry.index();
        entry.or_insert_with(|| {
            let help = without_placeholders(rule.help);
            json!({
                "id": rule.id,
                "shortDescription": {"text": without_placeholders(rule.title)},
                "fullDescription": {"text": help.split("\n\n").next()},
                "help": {"text": help, "markdown": help},
            })
        });
        let level = if status >= Status::Violated { "error" } else { "warning" };
        let locations = [self.location(sources, span, None)];
        let result = json!({"ruleId": rule.id, "ruleIndex": index, "level": level, "message": text(message), "locations": locations});
        self.results.push_mut(result)
    }

    pub fn finish(mut self) -> String {
        let (rules, found): (Vec<Value>, _) = (self.rules.into_values().collect(), self.results.len());
        let mut run = json!({
            "tool": {"driver": {"name": "rplc", "semanticVersion": env!("CARGO_PKG_VERSION"), "rules": rules}},
            "columnKind": "unicodeCodePoints",
        });
        if found > RESULTS {
            self.results.sort_by_cached_key(|result| result["level"] != "error");
            self.results.truncate(RESULTS);
            let (kept, found) = (wording::count(RESULTS, "result"), grouped(&found.into()));
            let note =
                json!({"level": "warning", "message": text(&format!("only the gravest {kept} of {found} are listed"))});
            run["invocations"] = json!([{"executionSuccessful": true, "toolExecutionNotifications": [note]}]);
        }
        run["results"] = self.results.into();
        json::line(
            &json!({"$schema": "https://json.schemastore.org/sarif-2.1.0.json", "version": "2.1.0", "runs": [run]}),
        )
    }

    fn check(&mut self, sources: &Sources, report: &CheckReport) {
        let CheckReport { check, verdict, .. } = report;
        let (message, story) = match verdict {
            _ if report.status() == Status::Proved => return,
            Verdict::Proved(_, proof) => (format!("{} (by {})", wording::violation(check), proof.method), None),
            Verdict::Violated(_, story) => {
                (format!("{} ({})", wording::violation(check), wording::cause(check.kind, &story.cause)), Some(story))
            }
            Verdict::Bounded(claims, reason) => (
                format!(
                    "bounded: {}: {}",
                    wording::check(check),
                    open::line(Subject::Check(check.kind), claims, reason)
                ),
                None,
            ),
            Verdict::Unknown(reason) => {
                (format!("unknown: {}: {}", wording::check(check), wording::reason(reason)), None)
            }
        };
        let related = story.iter().flat_map(|story| wording::related(&story.cause));
        let extra = object(json!({
            "codeFlows": story.map(|story| [self.code_flow(sources, story, check.span, &message)]),
            "relatedLocations": self.related(sources, related),
            "properties": {"verdict": report.status().word()},
        }));
        let result = self.result(rule(check.kind), report.status(), &message, sources, check.span);
        extra.into_iter().for_each(|(name, value)| result[name] = value);
    }

    /// The run as one flow that interleaves its threads, and ends at the check.
    fn code_flow(&self, sources: &Sources, story: &Story, check: Span, failure: &str) -> Value {
        let mut span = check;
        let mut locations = Vec::new();
        for line in outline::outline(story, sources, Some(FLOW_LOCATIONS)).lines {
            span = line.span().unwrap_or(span);
            let nesting = line.depth();
            locations.push(
                json!({"location": self.location(sources, span, Some(&line.sentence())), "nestingLevel": nesting}),
            );
        }
        locations.push(json!({"location": self.location(sources, check, Some(failure)), "nestingLevel": 0}));
        for (order, location) in locations.iter_mut().enumerate() {
            location["executionOrder"] = order.into();
        }
        json!({"message": text(&wording::run(story)), "threadFlows": [{"locations": locations}]})
    }

    fn related(&self, sources: &Sources, labels: impl Iterator<Item = (Span, String)>) -> Value {
        // The standard library is in the binary, where no URI leads.
        let on_disk = labels.filter(|(span, _)| !sources.files[span.file].name.starts_with("std::"));
        let locations = on_disk.take(RELATED_LOCATIONS).enumerate().map(|(id, (span, message))| {
            let mut location = self.location(sources, span, Some(&message));
            location["id"] = id.into();
            location
        });
        locations.collect()
    }

    fn location(&self, sources: &Sources, span: Span, message: Option<&str>) -> Value {
        let file = &sources.files[span.file];
        let (start, end) = (file.line_column(span.start), file.line_column(span.end));
        let region =
            json!({"startLine": start.line, "startColumn": start.column, "endLine": end.line, "endColumn": end.column});
        let physical = json!({"artifactLocation": {"uri": uri(&self.root, Path::new(&file.name))}, "region": region});
        object(json!({"physicalLocation": physical, "message": message.map(text)})).into()
    }
}

fn rule(kind: CheckKind) -> Rule {
    let help = match kind {
        CheckKind::Assertion => {
            "An `assert` must hold whenever a thread reaches it. Misuse of the standard library fails an assertion too."
        }
        CheckKind::Invariant => "An `invariant` must hold in the initial state and after every step of every thread.",
        CheckKind::Range => "A value that is stored, passed or returned must lie within its range type.",
        CheckKind::Index => "An index must lie within the bounds of its array.",
        CheckKind::Division => "The right side of `/` and `%` must not be 0.",
        CheckKind::Unwrap => "`unwrap()` must not be given `None`.",
        CheckKind::Memory => "A freed object must not be used or freed again, and only what `new` made may be freed.",
        CheckKind::Deadlock => "Until `main` has finished, some thread must be able to take a step.",
        CheckKind::Goal => "Some run must get to a state in which the condition of `reachable` is true.",
        CheckKind::Race => "Two threads must never be about to access one scalar, if one writes and one is not atomic.",
        CheckKind::Stuck => {
            "Each thread must stay able to finish, to start or await threads, or to change a shared value."
        }
        CheckKind::Termination => "`main` must finish in every fair run.",
        CheckKind::Liveness => "What `eventually` asks for must happen in every fair run.",
    };
    Rule { id: wording::kind(kind), title: wording::failure(kind), help }
}

/// A message in which brackets make no link, and braces no placeholder.
fn text(message: &str) -> Value {
    let without_links = escape::lines(message).replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]");
    json!({"text": without_placeholders(&without_links)})
}

fn without_placeholders(text: &str) -> String {
    text.replace('{', "{{").replace('}', "}}")
}

/// The relative reference that leads from a folder to a file.
fn uri(root: &Path, file: &Path) -> String {
    let whole = root.join(file);
    let mut parts = Vec::new();
    for part in whole.components() {
        match part {
            Component::ParentDir if matches!(parts.last(), Some(Component::Normal(_))) => drop(parts.pop()),
            Component::CurDir => {}
            _ => parts.push(part),
        }
    }
    let shared = root.components().zip(&parts).take_while(|(one, other)| one == *other).count();
    let up = root.components().skip(shared).map(|_| "..".to_owned());
    let down = parts[shared..]
        .iter()
        .map(|part| utf8_percent_encode(&part.as_os_str().to_string_lossy(), ESCAPED_IN_URIS).to_string());
    up.chain(down).collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uris_are_relative_and_encoded() {
        let from_root = |file| uri(Path::new("/home/a/repo"), Path::new(file));
        assert_eq!(from_root("./models/../my pool#1.rpl"), "my%20pool%231.rpl");
        assert_eq!(from_root("/home/a/repo/models/é.rpl"), "models/%C3%A9.rpl");
        assert_eq!(from_root("/home/b/c:d.rpl"), "../../b/c%3Ad.rpl");
    }

    #[test]
    fn messages_hold_no_links_and_no_placeholders() {
        assert_eq!(text("[here](1)")["text"], "\\[here\\](1)");
        assert_eq!(text("expected {0} in {a, b}")["text"], "expected {{0}} in {{a, b}}");
    }

    #[test]
    fn a_run_with_too_many_results_keeps_its_errors_and_says_what_it_drops() {
        let mut log = Log::new(PathBuf::new());
        log.results = vec![json!({"level": "warning"}); RESULTS + 1];
        log.results.push(json!({"level": "error"}));
        let log: Value = serde_json::from_str(&log.finish()).unwrap();
        let run = &log["runs"][0];
        assert_eq!((run["results"].as_array().unwrap().len(), &run["results"][0]["level"]), (RESULTS, &json!("error")));
        let note = &run["invocations"][0]["toolExecutionNotifications"][0]["message"]["text"];
        assert_eq!(note, "only the gravest 25,000 results of 25,002 are listed");
    }
}
