//! The answer about a rewrite system, and its witness, in each form of report.

use std::fmt::Write;

use serde_json::{Value, json};

use super::json::{self, Object};
use super::open::{self, Subject};
use super::{Status, escape, human, sarif, wording};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::gtrs::run::{Firing, Item, Position, Repeat, Run};
use crate::gtrs::{System, rewriter};
use crate::int::{self, Int};
use crate::logic::VarId;
use crate::source::{Sources, Span};
use crate::verify::{Claim, InternalError, ReachVerdict, Verdict};

/// A folded witness keeps this many items at each end.
const KEPT_ITEMS: usize = 15;
/// It also keeps this many subruns at each end.
const KEPT_SUBRUNS: usize = 2;
/// A folded witness cuts trees and positions after this many characters.
const LONGEST_TEXT: usize = 100;

pub struct ReachReport {
    pub sources: Sources,
    pub diagnostics: Vec<Diagnostic>,
    /// `None` if the file has errors.
    pub verdict: Option<Verdict<Witness>>,
}

/// A run with all that is needed to show it.
#[derive(Clone, Debug)]
pub struct Witness {
    pub system: System,
    pub run: Run,
    pub end: rewriter::Checked,
}

/// Works out the values along the verdict's run, if it has one.
pub fn with_witness(system: &System, verdict: ReachVerdict) -> Result<Verdict<Witness>, InternalError> {
    verdict.try_map(|run| {
        let end = rewriter::check(system, run, &Budget::unlimited())
            .map_err(|rejection| InternalError(format!("a witness is no run: {rejection}")))?;
        Ok(Witness { system: system.clone(), run: run.clone(), end })
    })
}

/// What a `bounded` verdict claims, on one line.
pub fn bounded(claims: &[Claim]) -> String {
    open::covered(Subject::System, claims).join("; ")
}

impl ReachReport {
    pub fn status(&self) -> Status {
        self.verdict.as_ref().map_or(Status::Error, Status::of)
    }

    pub fn human(&self, options: human::Options) -> String {
        let text = human::Renderer::new(&self.sources, options).diagnostics(&self.diagnostics);
        let details = match &self.verdict {
            Some(Verdict::Violated(_, witness)) => witness.text(options.full_trace),
            Some(Verdict::Proved(_, proof)) if options.explain => {
                human::explanation(proof) + &human::certificate(proof)
            }
            Some(Verdict::Proved(_, proof)) => human::certificate(proof),
            _ => self.why_undecided().map(|why| format!("  {}\n", escape::line(&why))).unwrap_or_default(),
        };
        format!(
            "{text}{}: {}\n{details}",
            escape::line(&self.sources.files[0].name),
            options.paint(self.status(), self.word())
        )
    }

    pub fn json(&self) -> String {
        let mut fields = json::head(&self.sources, self.word(), &self.diagnostics);
        fields.extend(self.verdict.iter().flat_map(|verdict| json::details(Subject::System, verdict)));
        if let Some(Verdict::Violated(_, witness)) = &self.verdict {
            fields.insert("trace".to_owned(), witness.json());
        }
        json::line(&fields)
    }

    pub fn sarif(&self, mut log: sarif::Log) -> String {
        log.diagnostics(&self.sources, &self.diagnostics);
        let details = match &self.verdict {
            Some(Verdict::Violated(_, witness)) => Some(format!("\n{}", witness.text(false))),
            _ => self.why_undecided().map(|why| format!(" {why}")),
        };
        if let Some(details) = details {
            let help = "No `target` of a rewrite system should be reachable from its `init`.";
            let rule = sarif::Rule { id: "reachability", title: "a target is reachable", help };
            log.result(rule, self.status(), &format!("{}:{details}", self.word()), &self.sources, Span::default());
        }
        log.finish()
    }

    fn word(&self) -> &'static str {
        match self.status() {
            Status::Proved => "unreachable",
            Status::Violated => "reachable",
            other => other.word(),
        }
    }

    fn why_undecided(&self) -> Option<String> {
        match self.verdict.as_ref()? {
            Verdict::Bounded(claims, reason) => Some(open::line(Subject::System, claims, reason)),
            Verdict::Unknown(reason) => Some(wording::reason(reason)),
            Verdict::Proved(..) | Verdict::Violated(..) => None,
        }
    }
}

impl Witness {
    /// Indented lines. Unless `in_full`, the middle of a long run and the ends of long trees are left out.
    pub fn text(&self, in_full: bool) -> String {
        let Witness { system, run, end } = self;
        let mut writer = Writer { system, in_full, is_folded: false, text: String::new() };
        let _ = writeln!(writer.text, "  A run of {}:", wording::count(end.length.clone(), "step"));
        writer.configuration("from", &system.states[run.state].name, run.tree.text(system), &run.values);
        let hidden = KEPT_ITEMS..run.items.len().saturating_sub(KEPT_ITEMS);
        let hidden = if in_full || hidden.len() < 2 { 0..0 } else { hidden };
        for (index, (item, effect)) in run.items.iter().zip(&end.effects).enumerate() {
            if !hidden.contains(&index) {
                writer.item(item, effect);
            } else if index == hidden.start {
                let steps: Int = run.lengths()[hidden.clone()].iter().sum();
                writer.line(&format!("… {} …", wording::count(steps, "step")));
                writer.is_folded = true;
            }
        }
        let tree = end.tree.as_ref().map_or("a tree too large to show".to_owned(), |tree| tree.text(system));
        writer.configuration("to", &system.states[end.state].name, tree, &end.values);
        writer.subruns(&run.subruns);
        if writer.is_folded {
            writer.text.push_str("  Some of it is folded away; --full-trace shows it.\n");
        }
        writer.text
    }

    pub fn json(&self) -> Value {
        let Witness { system, run, end } = self;
        let steps = run.items.iter().zip(&end.effects).map(|(item, effect)| {
            let mut fields = self.item_json(item);
            fields
                .insert("changes".to_owned(), self.values_json(effect.iter().map(|(var, value)| (var.index(), value))));
            fields
        });
        let mut trace = json!({
            "length": json::number(&end.length),
            "switches": json::number(&end.switches),
            "initial": {
                "control": system.states[run.state].name,
                "tree": run.tree.text(system),
                "state": self.values_json(run.values.iter().enumerate()),
            },
            "control": system.states[end.state].name,
            "tree": end.tree.as_ref().map(|tree| tree.text(system)),
            "state": self.values_json(end.values.iter().enumerate()),
            "steps": steps.collect::<Vec<_>>(),
        });
        if !run.subruns.is_empty() {
            let body = |body: &Vec<Item>| body.iter().map(|item| self.item_json(item)).collect::<Value>();
            trace["subruns"] = run.subruns.iter().map(body).collect();
        }
        trace
    }

    fn item_json(&self, item: &Item) -> Object {
        match item {
            Item::Fire(firing) => self.firing_json(firing),
            Item::Repeat(repeat) => json::object(json!({
                "repeat": json::number(&repeat.count),
                "at": position_json(&repeat.at),
                "stride": repeat.stride,
                "upwards": repeat.upwards,
                "steps": repeat.body.iter().map(|firing| self.firing_json(firing)).collect::<Vec<_>>(),
            })),
            Item::Subrun { number, at, .. } => json::object(json!({"subrun": number, "at": position_json(at)})),
        }
    }

    fn firing_json(&self, firing: &Firing) -> Object {
        let rule = &self.system.rules[firing.rule];
        json::object(json!({
            "rule": rule.name,
            "index": firing.rule.0,
            "position": position_json(&firing.position),
            "written": firing.written.text(&self.system),
            "choices": (rule.choices > 0).then(|| firing.choices.iter().map(json::number).collect::<Vec<_>>()),
            "control": self.system.states[rule.to].name,
        }))
    }

    fn values_json<'a>(&self, values: impl Iterator<Item = (usize, &'a Int)>) -> Value {
        values.map(|(index, value)| (self.system.variables[index].name.clone(), json::number(value))).collect()
    }
}

/// Child numbers, among which an object stands for a path taken many times.
fn position_json(position: &Position) -> Value {
    let pieces = position.tidied().0.into_iter().flat_map(|(path, count)| match count.is_one() {
        true => path.into_iter().map(Value::from).collect(),
        false => vec![json!({"path": path, "times": json::number(&count)})],
    });
    pieces.collect()
}

struct Writer<'a> {
    system: &'a System,
    in_full: bool,
    is_folded: bool,
    text: String,
}

impl Writer<'_> {
    fn configuration(&mut self, word: &str, state: &str, tree: String, values: &[Int]) {
        let (tree, values) = (self.cut(tree), self.values("with", values.iter().enumerate()));
        self.line(&format!("{word} {state}, {tree}{values}"));
    }

    fn item(&mut self, item: &Item, effect: &[(VarId, Int)]) {
        let effect = self.values("then", effect.iter().map(|(var, value)| (var.index(), value)));
        match item {
            Item::Fire(firing) => {
                let step = self.firing(firing, firing.position.to_string());
                self.line(&(step + &effect));
            }
            Item::Repeat(repeat) => {
                let cursor = self.cut(cursor(repeat));
                self.line(&format!("┌ repeat {} ×, with * at {cursor}", int::grouped(&repeat.count)));
                for firing in &repeat.body {
                    let step = self.firing(firing, relative(&firing.position));
                    self.line(&format!("│ {step}"));
                }
                self.line(&format!("└{}", effect.trim_start_matches(',')));
            }
            Item::Subrun { number, at, .. } => {
                let at = self.cut(at.to_string());
                self.line(&format!("subrun {number} at {at}{effect}"));
            }
        }
    }

    /// From the outermost on.
    fn subruns(&mut self, subruns: &[Vec<Item>]) {
        let hidden = KEPT_SUBRUNS..subruns.len().saturating_sub(KEPT_SUBRUNS);
        let hidden = if self.in_full || hidden.len() < 2 { 0..0 } else { hidden };
        for (number, body) in subruns.iter().enumerate().rev() {
            if hidden.contains(&number) {
                if number == hidden.start {
                    self.line(&format!("… {} …", wording::count(hidden.len(), "subrun")));
                }
                self.is_folded = true;
                continue;
            }
            self.line(&format!("subrun {number} at * is"));
            for item in body {
                let step = match item {
                    Item::Fire(firing) => self.firing(firing, relative(&firing.position)),
                    Item::Subrun { number, at, .. } => format!("subrun {number} at {}", self.cut(relative(at))),
                    Item::Repeat(_) => unreachable!("a subrun has no repeat"),
                };
                self.line(&format!("│ {step}"));
            }
        }
    }

    fn firing(&mut self, firing: &Firing, position: String) -> String {
        let rule = &self.system.rules[firing.rule];
        let (position, written) = (self.cut(position), self.cut(firing.written.text(self.system)));
        let choices =
            if rule.choices == 0 { String::new() } else { format!(", choosing {}", wording::list(&firing.choices)) };
        format!("{} at {position} -> {}, {written}{choices}", rule.name, self.system.states[rule.to].name)
    }

    /// `, with x = 1, y = 2`, or nothing.
    fn values<'v>(&mut self, word: &str, values: impl Iterator<Item = (usize, &'v Int)>) -> String {
        let pairs =
            values.map(|(index, value)| format!("{} = {}", self.system.variables[index].name, int::grouped(value)));
        let pairs = pairs.collect::<Vec<_>>().join(", ");
        if pairs.is_empty() { pairs } else { format!(", {word} {}", self.cut(pairs)) }
    }

    fn cut(&mut self, text: String) -> String {
        let Some((end, _)) = text.char_indices().nth(LONGEST_TEXT).filter(|_| !self.in_full) else { return text };
        self.is_folded = true;
        // A number that is cut short would read as another.
        format!("{}…", text[..end].trim_end_matches(|last: char| last.is_ascii_digit() || last == ','))
    }

    fn line(&mut self, line: &str) {
        let _ = writeln!(self.text, "    {}", escape::line(line));
    }
}

fn relative(position: &Position) -> String {
    if position.steps().next().is_some() { format!("*.{position}") } else { "*".to_owned() }
}

/// Where a repeat's cursor starts, and how it moves.
fn cursor(repeat: &Repeat) -> String {
    if repeat.stride.is_empty() {
        return repeat.at.to_string();
    }
    let stride = Position(vec![(repeat.stride.clone(), Int::ONE)]);
    format!("{}, moving {} by {stride}", repeat.cursor(&Int::ZERO), if repeat.upwards { "up" } else { "down" })
}
