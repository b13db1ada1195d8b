//! A story as the page's rows: steps in lanes, repeats with their rounds, and the scene after each step.

use indexmap::IndexSet;
use serde_json::{Value, json};

use super::place;
use super::scenes::Scenes;
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::program::narration::{Deed, Passage, Repeat, Story, Told};
use crate::program::{CheckId, Program};
use crate::report::{outline, wording};

/// A longer story shows only this many passages from its start, and this many from its end.
const HEAD: usize = 200;
const TAIL: usize = 400;
/// Further threads share one more lane.
const LANES: usize = 6;

pub fn run(program: &Program, check: CheckId, story: &Story) -> Value {
    let program = &*program.fitting(&story.trace, Some(check), &Budget::unlimited());
    let passages: Vec<&Passage> = story.passages.iter().filter(|passage| passage.steps().any(is_shown)).collect();
    let (head, rest) = passages.split_at(passages.len().min(HEAD));
    let (gap, tail) = rest.split_at(rest.len().saturating_sub(TAIL));
    let shown = head.iter().chain(tail).flat_map(|passage| passage.steps()).map(|told| told.position.clone());
    let mut rows =
        Rows { program, scenes: Scenes::record(program, check, story, shown.collect()), lanes: IndexSet::new() };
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

fn is_shown(told: &Told) -> bool {
    told.deed != Deed::Hidden
}

struct Rows<'a> {
    program: &'a Program,
    scenes: Scenes<'a>,
    lanes: IndexSet<String>,
}

impl Rows<'_> {
    fn passage(&mut self, passage: &Passage) -> Value {
        match passage {
            Passage::Step(told) => self.step(told, wording::thread(&told.thread)),
            Passage::Repeat(repeat) => self.repeat(repeat),
        }
    }

    fn repeat(&mut self, repeat: &Repeat) -> Value {
        // The threads that take one step of the body in turn share a lane.
        let next = |at: usize| repeat.rounds.get(1).and_then(|round| round.steps.get(at));
        let lane = |(at, told)| outline::step_line(&self.program.sources, told, next(at)).thread;
        let lanes: Vec<String> = repeat.rounds[0].steps.iter().enumerate().map(lane).collect();
        let mut rounds = Vec::new();
        let mut expected = Int::ZERO;
        for round in &repeat.rounds {
            let skipped = Some(&round.number - &expected).filter(|skipped| !skipped.is_zero());
            expected = &round.number + Int::ONE;
            let steps: Vec<Value> = round
                .steps
                .iter()
                .zip(&lanes)
                .filter(|(told, _)| is_shown(told))
                .map(|(told, lane)| self.step(told, lane.clone()))
                .collect();
            let skipped = skipped.map(|rounds| format!("{} like these", wording::count(rounds, "more round")));
            rounds.push(json!({"number": int::grouped(&expected), "skipped": skipped, "steps": steps}));
        }
        let count = (!repeat.is_endless).then(|| int::grouped(&repeat.count));
        json!({"kind": "repeat", "count": count, "effect": outline::total(repeat), "rounds": rounds})
    }

    fn step(&mut self, told: &Told, lane: String) -> Value {
        let line = outline::step_line(&self.program.sources, told, None);
        json!({
            "kind": "step",
            "lane": self.lanes.insert_full(lane).0.min(LANES),
            "thread": line.thread,
            "place": place(&self.program.sources, told.span),
            "text": line.text,
            "effect": line.effect,
            "scene": self.scenes.take(&told.position),
        })
    }
}
