//! Reports for a terminal. Every piece is whole lines, so that pieces can be printed as they are found.

use std::fmt::Write;

use anstyle::{AnsiColor, Style};
use indexmap::IndexMap;

use super::open::{self, Subject};
use super::outline::{self, Line, StepLine};
use super::snippet::Snippets;
use super::{CheckReport, FileReport, Status, escape, wording};
use crate::diagnostic::{Diagnostic, Label};
use crate::engine::{Certificate, Proof};
use crate::int::Int;
use crate::program::narration::Story;
use crate::program::{Check, CheckKind};
use crate::source::Sources;
use crate::verify::{Reason, Verdict};

/// The lines that a folded trace may take. It aims for half as many.
const TRACE_LINES: usize = 80;
/// A deadlock shows at most this many of the places where threads wait.
const WAITING_PLACES: usize = 12;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub color: bool,
    /// Shows every step of a trace.
    pub full_trace: bool,
    /// Shows why each proved check holds.
    pub explain: bool,
}

impl Options {
    /// Text of our own in the colour of a status.
    pub fn paint(self, status: Status, text: &str) -> String {
        let color = match status {
            Status::Proved => AnsiColor::Green,
            Status::Bounded | Status::Unknown => AnsiColor::Yellow,
            Status::Violated | Status::Error => AnsiColor::Red,
        };
        self.style(color.on_default().bold(), text)
    }

    fn style(self, style: Style, text: &str) -> String {
        if self.color && !text.is_empty() { format!("{style}{text}{style:#}") } else { text.to_owned() }
    }
}

/// Renders what concerns the files of one compilation.
pub struct Renderer<'a> {
    sources: &'a Sources,
    snippets: Snippets<'a>,
    options: Options,
}

impl<'a> Renderer<'a> {
    pub fn new(sources: &'a Sources, options: Options) -> Self {
        Renderer { sources, snippets: Snippets::new(sources, options.color), options }
    }

    pub fn diagnostics(&mut self, diagnostics: &[Diagnostic]) -> String {
        let mut text = String::new();
        for diagnostic in diagnostics {
            let (status, word) =
                if diagnostic.is_error() { (Status::Error, "error") } else { (Status::Bounded, "warning") };
            let heading = self.options.paint(status, &format!("{word}[{}]:", diagnostic.code));
            let snippet = self.snippets.draw(&diagnostic.labels, diagnostic.hint.as_deref(), diagnostic.is_error());
            let _ = write!(text, "{heading} {}\n{snippet}", escape::line(&diagnostic.message));
        }
        text
    }

    /// A check that is proved or violated. Proofs of checks that the user did not write show only when explained.
    pub fn settled(&mut self, report: &CheckReport) -> String {
        let is_implicit = match report.check.kind {
            CheckKind::Assertion => !self.sources.text(report.check.span).starts_with("assert"),
            CheckKind::Range | CheckKind::Index | CheckKind::Division | CheckKind::Unwrap | CheckKind::Memory => true,
            _ => false,
        };
        let is_goal = report.check.kind == CheckKind::Goal;
        match &report.verdict {
            Verdict::Violated(_, story) if is_goal && (self.options.explain || self.options.full_trace) => {
                self.heading(report) + &self.steps(story)
            }
            Verdict::Violated(_, story) if is_goal => format!("{}  {}.\n", self.heading(report), wording::run(story)),
            Verdict::Proved(_, proof) if is_goal => {
                let label = Label { span: report.check.span, message: "no run makes this true".to_owned() };
                let facts = if self.options.explain { proof.facts.clone() } else { Vec::new() };
                let why = explanation(&Proof { facts, ..proof.clone() }) + &certificate(proof);
                format!("{}{}{why}\n", self.heading(report), self.snippets.draw(&[label], None, true))
            }
            Verdict::Violated(_, story) => self.violation(&report.check, story),
            Verdict::Proved(_, proof) if self.options.explain => {
                self.heading(report) + &explanation(proof) + &certificate(proof)
            }
            Verdict::Proved(_, proof) if !is_implicit => self.heading(report) + &certificate(proof),
            _ => String::new(),
        }
    }

    /// The checks that stayed open. Those with the same bounds or reason share its wording.
    pub fn open(&self, report: &FileReport) -> String {
        let mut groups: IndexMap<String, String> = IndexMap::new();
        for check in &report.checks {
            if let Some(mut why) = undecided(check.check.kind, &check.verdict) {
                why += &obstacle(&check.obstacle);
                groups.entry(why).or_default().push_str(&self.heading(check));
            }
        }
        let mut text: String = groups.into_iter().map(|(why, headings)| headings + &why).collect();
        if let Some(stop) = report.stopped {
            let word = self.options.paint(Status::Unknown, "unknown:");
            let _ = writeln!(text, "{word} compilation did not end: {}", wording::reason(&Reason::Stopped(stop)));
        }
        if report.leaves_deadlock_open() {
            let _ = writeln!(text, "note: {}", wording::DEADLOCK_UNCHECKED);
        }
        text
    }

    pub fn violation(&mut self, check: &Check, story: &Story) -> String {
        let span = story.cause.conjunct.as_ref().map_or(check.span, |conjunct| conjunct.span);
        let mut labels = vec![Label { span, message: wording::cause_label(check.kind, &story.cause) }];
        labels.extend(waiting_labels(story));
        let word = self.options.paint(Status::Violated, "violated:");
        let snippet = self.snippets.draw(&labels, None, true) + &other_waiting(story) + &self.stacks(story);
        format!("{word} {}\n{snippet}{}\n", escape::line(&wording::violation(check)), self.steps(story))
    }

    /// Where the threads of a run that cannot go on are standing.
    pub fn waiting(&mut self, story: &Story) -> String {
        self.snippets.draw(&waiting_labels(story), None, false) + &other_waiting(story) + &self.stacks(story)
    }

    fn stacks(&self, story: &Story) -> String {
        let mut text = String::new();
        for (who, stack) in wording::stacks(&story.cause).take(WAITING_PLACES) {
            let _ = writeln!(text, "  Call stack of {}:", escape::line(&who));
            for call in &stack.calls {
                let (line, statement) =
                    (wording::line(self.sources, call.span), outline::excerpt(self.sources, call.span));
                let row = format!("{}, called at line {line}: {statement}", wording::call(call));
                let _ = writeln!(text, "    {}", escape::line(&row));
            }
            text.push_str(if stack.is_cut { "    and in further calls\n" } else { "" });
        }
        text
    }

    /// The steps of a story in columns: thread, line, statement and effect.
    pub fn steps(&self, story: &Story) -> String {
        let outline = outline::outline(story, self.sources, (!self.options.full_trace).then_some(TRACE_LINES));
        let mut text = format!("  {}", wording::run(story));
        if !story.initial.is_empty() {
            let _ = write!(text, ", from {}", escape::line(&wording::list(&story.initial)));
        }
        text.push_str(if outline.lines.is_empty() { ".\n" } else { ":\n" });
        let rows: Vec<_> = outline
            .lines
            .iter()
            .map(|line| if let Line::Step(step) = line { Some(self.cells(step)) } else { None })
            .collect();
        let width = |column: usize| rows.iter().flatten().map(|cells| cells[column].chars().count()).max().unwrap_or(0);
        let [threads, places, statements] = [0, 1, 2].map(width);
        for (line, cells) in outline.lines.iter().zip(&rows) {
            let row = match (line, cells) {
                (_, Some([thread, place, statement, effect])) => {
                    let thread = self.options.style(AnsiColor::Cyan.on_default(), &format!("{thread:threads$}"));
                    let place = self.options.style(Style::new().dimmed(), &format!("{place:>places$}"));
                    format!(
                        "{thread}  {place}  {statement:statements$}  {}",
                        self.options.style(Style::new().bold(), effect)
                    )
                }
                (Line::Repeat { title, depth, .. }, _) => format!("{}┌ {title}", "│ ".repeat(*depth)),
                (Line::Total { effect, depth }, _) if effect.is_empty() => format!("{}└", "│ ".repeat(*depth)),
                (Line::Total { effect, depth }, _) => format!("{}└ then {}", "│ ".repeat(*depth), escape::line(effect)),
                _ => escape::line(&line.sentence()),
            };
            let _ = writeln!(text, "    {}", row.trim_end());
        }
        text + match (outline.is_sliced, outline.is_folded) {
            (_, true) => "  Some steps are folded away; --full-trace shows them.\n",
            (true, _) => "  Steps that the failure does not depend on are left out; --full-trace shows them.\n",
            _ => "",
        }
    }

    fn cells(&self, step: &StepLine) -> [String; 4] {
        let thread = format!("{}{}", "│ ".repeat(step.depth), step.thread);
        [&thread, &wording::line(self.sources, step.span), &step.text, &step.effect].map(|cell| escape::line(cell))
    }

    fn heading(&self, report: &CheckReport) -> String {
        let status = report.status();
        let word = match (report.check.kind, status) {
            (CheckKind::Goal, Status::Proved) => "reached",
            (CheckKind::Goal, Status::Violated) => "never reached",
            _ => status.word(),
        };
        let place = wording::place(self.sources, report.check.span);
        let what = match status {
            Status::Proved => wording::proved(&report.check, Some(&place)),
            _ => format!("{} at {place}", wording::check(&report.check)),
        };
        format!("{} {}\n", self.options.paint(status, &format!("{word}:")), escape::line(&what))
    }
}

/// The indented lines that say why a check holds.
pub fn explanation(proof: &Proof) -> String {
    let facts = proof.facts.iter().map(|fact| format!("    {}\n", escape::line(fact)));
    format!("  by {}{}\n", escape::line(&proof.method), if proof.facts.is_empty() { "" } else { ":" })
        + &facts.collect::<String>()
}

/// The line that names a proof's certificate, if one was asked for.
pub fn certificate(proof: &Proof) -> String {
    match &proof.certificate {
        Some(Certificate::File(path)) => format!("  certificate: {}\n", escape::line(path)),
        Some(_) => format!("  no certificate: there is none for a proof by {}\n", escape::line(&proof.method)),
        None => String::new(),
    }
}

fn obstacle(lines: &[String]) -> String {
    let Some((step, state)) = lines.split_last() else { return String::new() };
    let state: String = state.iter().map(|line| format!("    {}\n", escape::line(line))).collect();
    let advice = "If no run gets there, say why in an `assert` or an `invariant`: it is proved, and then used.";
    format!("  The best invariant so far allows this state:\n{state}  {}\n  {advice}\n", escape::line(step))
}

/// The indented lines that say what a `bounded` or `unknown` verdict covers, and what to try.
fn undecided<Witness>(kind: CheckKind, verdict: &Verdict<Witness>) -> Option<String> {
    let lines = match verdict {
        Verdict::Bounded(claims, reason) => open::sentences(Subject::Check(kind), claims, reason),
        Verdict::Unknown(reason) => vec![format!("no verdict: {}", wording::reason(reason))],
        Verdict::Proved(..) | Verdict::Violated(..) => return None,
    };
    let sentence = |line: &String| format!("  {}{}.\n", line[..1].to_uppercase(), escape::line(&line[1..]));
    Some(lines.iter().map(sentence).collect())
}

/// `a.rpl: violated (1 violated, 2 proved)`, with `a.rpl` as the subject and its checks as the parts.
pub fn summary(options: Options, subject: &str, status: Status, parts: impl Iterator<Item = Status>) -> String {
    let mut counts = std::collections::BTreeMap::new();
    parts.for_each(|part| *counts.entry(part).or_insert(0usize) += 1);
    let counts: Vec<String> = counts.iter().rev().map(|(part, count)| format!("{count} {}", part.word())).collect();
    let detail = match status {
        _ if !counts.is_empty() => format!(" ({})", counts.join(", ")),
        Status::Proved => " (nothing in it can fail: it has no checks)".to_owned(),
        _ => String::new(),
    };
    format!("{}: {}{detail}", escape::line(subject), options.paint(status, status.word()))
}

fn waiting_labels(story: &Story) -> Vec<Label> {
    let places = story.cause.waiting.iter().take(WAITING_PLACES);
    places.map(|waiting| Label { span: waiting.span, message: wording::waiting(waiting) }).collect()
}

fn other_waiting(story: &Story) -> String {
    let others: Int = story.cause.waiting.iter().skip(WAITING_PLACES).map(|waiting| &waiting.count).sum();
    if others.is_zero() {
        String::new()
    } else {
        format!("  And {}.\n", wording::count(others, "other waiting thread"))
    }
}
