//! A story as the page's rows: steps in lanes, repeats with their rounds, and the scene after each step.

use indexmap::IndexSet;
use rustc_hash::FxHashSet;
use serde_json::{Value, json};

use super::place;
use super::scenes::Scenes;
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::program::narration::{Deed, Passage, Repeat, Story};
use crate::program::replay::Position;
use crate::program::{CheckId, Program};
use crate::report::outline::{self, StepLine, Writer};
use crate::report::wording;
use crate::source::Span;

/// A longer story shows only this many passages from its start, and this many from its end.
const HEAD: usize = 200;
const TAIL: usize = 400;
/// Further threads share one more lane.
const LANES: usize = 6;
/// Of what stands inside an inner repeat or a subrun, this many rows are shown, and this many levels are indented.
const INNER_ROWS: usize = 400;
const INDENTS: usize = 8;

pub fn run(program: &Program, check: CheckId, story: &Story) -> Value {
    let program = &*program.fitting(&story.trace, Some(check), &Budget::unlimited());
    let passages: Vec<&Passage> = story.passages.iter().filter(|passage| is_shown(passage)).collect();
    let (head, rest) = passages.split_at(passages.len().min(HEAD));
    let (gap, tail) = rest.split_at(rest.len().saturating_sub(TAIL));
    let mut shown = FxHashSet::default();
    let in_subruns = story.subruns.iter().flat_map(|subrun| &subrun.passages);
    head.iter().chain(tail).copied().chain(in_subruns).for_each(|passage| note_positions(passage, &mut shown));
    let writer = Writer { sources: &program.sources, lengths: story.trace.subrun_lengths() };
    let mut rows = Rows { story, writer, scenes: Scenes::record(program, check, story, shown), lanes: IndexSet::new() };
    let mut list: Vec<Value> = head.iter().map(|passage| rows.passage(passage)).collect();
    if !gap.is_empty() {
        list.push(json!({"kind": "gap", "text": format!("{} not shown", wording::count(gap.len(), "row"))}));
    }
    list.extend(tail.iter().map(|passage| rows.passage(passage)));
    let mut lanes: Vec<&str> = rows.lanes.iter().take(LANES).map(String::as_str).collect();
    lanes.extend((rows.lanes.len() > LANES).then_some("other threads"));
    json!({
        "length": wording::count(story.trace.length(), "step") + if story.endless().is_some() { ", and then a loop without end" } else { "" },
        "variables": rows.scenes.variables(),
        "start": rows.scenes.start,
        "lanes": lanes,
        "rows": list,
    })
}

fn is_shown(passage: &Passage) -> bool {
    match passage {
        Passage::Step(told) => told.deed != Deed::Hidden,
        Passage::Repeat(repeat) => {
            repeat.rounds.is_empty() || repeat.rounds.iter().any(|round| round.steps.iter().any(is_shown))
        }
        Passage::Subrun(_) => true,
    }
}

fn note_positions(passage: &Passage, positions: &mut FxHashSet<Position>) {
    positions.insert(passage.position().clone());
    if let Passage::Repeat(repeat) = passage {
        repeat.rounds.iter().flat_map(|round| &round.steps).for_each(|inner| note_positions(inner, positions));
    }
}

struct Rows<'a> {
    story: &'a Story,
    writer: Writer<'a>,
    scenes: Scenes<'a>,
    lanes: IndexSet<String>,
}

/// A row inside a round or a subrun, before it has its scene.
struct Inner<'a> {
    lane: String,
    thread: String,
    span: Span,
    text: String,
    effect: String,
    position: &'a Position,
}

impl<'a> Rows<'a> {
    fn passage(&mut self, passage: &'a Passage) -> Value {
        let inner = || self.inner(passage, passage, None, 0);
        match passage {
            Passage::Step(_) => self.steps(inner()).pop().unwrap_or_default(),
            Passage::Repeat(repeat) => self.repeat(repeat),
            Passage::Subrun(used) => {
                let rounds = [json!({"number": null, "skipped": null, "steps": self.steps(inner())})];
                let (title, effect) = (self.writer.title(used), outline::total(&used.changes, None));
                json!({"kind": "repeat", "title": title, "count": null, "effect": effect, "rounds": rounds})
            }
        }
    }

    fn repeat(&mut self, repeat: &'a Repeat) -> Value {
        let second = repeat.rounds.get(1).map_or(&[][..], |round| &round.steps);
        let mut rounds = Vec::new();
        let mut expected = Int::ZERO;
        for round in &repeat.rounds {
            let skipped = Some(&round.number - &expected).filter(|skipped| !skipped.is_zero());
            expected = &round.number + Int::ONE;
            let passages = round.steps.iter().zip(repeat.first_round()).enumerate();
            let inner = passages.flat_map(|(at, (passage, first))| self.inner(passage, first, second.get(at), 0));
            let steps = self.steps(inner.collect());
            let skipped = skipped.map(|rounds| format!("{} like these", wording::count(rounds, "more round")));
            rounds.push(json!({"number": int::grouped(&expected), "skipped": skipped, "steps": steps}));
        }
        let count = (!repeat.is_endless).then(|| int::grouped(&repeat.count));
        json!({"kind": "repeat", "count": count, "effect": outline::total(&repeat.changes, None), "rounds": rounds})
    }

    /// The rows of a passage, which is `first` and `second` in the opening rounds of its repeat. An inner repeat shows
    /// its first round, and a subrun its steps where it is first used. Each then has one row for the whole.
    fn inner(&self, passage: &'a Passage, first: &Passage, second: Option<&Passage>, depth: usize) -> Vec<Inner<'a>> {
        let parts = match passage {
            _ if !is_shown(passage) => return Vec::new(),
            Passage::Repeat(repeat) => repeat.first_round(),
            Passage::Subrun(used) => {
                let subrun = &self.story.subruns[used.subrun];
                let is_first = subrun.first_use.as_ref().is_some_and(|first| first.position == used.position);
                if is_first { &subrun.passages[..] } else { &[] }
            }
            Passage::Step(_) => &[],
        };
        let mut rows: Vec<Inner<'a>> = parts.iter().flat_map(|part| self.inner(part, part, None, depth + 1)).collect();
        if rows.len() > INNER_ROWS {
            rows.drain(INNER_ROWS / 2..rows.len() - INNER_ROWS / 2);
        }
        // The threads that take one step of the body in turn share a lane.
        let model = self.first_line(first, second);
        let Some(StepLine { thread: lane, span, .. }) = model else { return rows };
        let (thread, span, text, effect) = match (passage, self.writer.line(passage, None)) {
            (Passage::Repeat(repeat), _) => {
                let text = format!("{} in all", wording::count(repeat.count.clone(), "round"));
                (lane.clone(), span, text, outline::total(&repeat.changes, None))
            }
            (_, Some(line)) => (line.thread, line.span, line.text, line.effect),
            (_, None) => return rows,
        };
        let text = format!("{}{}{text}", "│ ".repeat(depth.min(INDENTS)), if rows.is_empty() { "" } else { "└ " });
        rows.push(Inner { lane, thread, span, text, effect, position: passage.position() });
        rows
    }

    fn first_line(&self, passage: &Passage, next: Option<&Passage>) -> Option<StepLine> {
        match passage {
            Passage::Repeat(repeat) => self.first_line(repeat.first_round().first()?, None),
            _ => self.writer.line(passage, next),
        }
    }

    fn steps(&mut self, rows: Vec<Inner<'_>>) -> Vec<Value> {
        let step = |row: Inner<'_>| {
            json!({
                "kind": "step",
                "lane": self.lanes.insert_full(row.lane).0.min(LANES),
                "thread": row.thread,
                "place": place(self.writer.sources, row.span),
                "text": row.text,
                "effect": row.effect,
                "scene": self.scenes.take(row.position),
            })
        };
        rows.into_iter().map(step).collect()
    }
}
