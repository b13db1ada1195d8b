//! A story as the page's rows: steps in lanes, repeats with their rounds, and the scene after each step.

use rustc_hash::FxHashSet;
use serde_json::{Value, json};

use super::place;
use super::scenes::Scenes;
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::program::narration::{Deed, Passage, Repeat, Story};
use crate::program::replay::{OPENING_ROUNDS, Position};
use crate::program::{CheckId, Program};
use crate::report::outline::{self, StepLine, Weight, Writer};
use crate::report::wording;

/// A longer story loses the rows that the failure does not depend on. If that is not enough, it shows only this many from
/// its start, and this many from its end.
const HEAD: usize = 200;
const TAIL: usize = 400;
/// Of what stands inside an inner repeat or a subrun, this many rows are shown, and this many levels are indented.
const INNER_ROWS: usize = 400;
const INDENTS: usize = 8;

pub fn run(program: &Program, check: CheckId, story: &Story) -> Value {
    let program = &*program.fitting(&story.trace, Some(check), &Budget::unlimited());
    let (writer, passages) = (Writer::new(story, &program.sources, false), &story.passages[..]);
    let mut groups = outline::statements(passages);
    groups.retain(|group| is_shown(&passages[group[0]]));
    let all = groups.len();
    if all > HEAD + TAIL {
        groups.retain(|group| group.iter().any(|at| writer.is_needed(&passages[*at])));
    }
    let (head, rest) = groups.split_at(groups.len().min(HEAD));
    let (gap, tail) = rest.split_at(rest.len().saturating_sub(TAIL));
    let mut shown = FxHashSet::default();
    let in_subruns = story.subruns.iter().flat_map(|subrun| &subrun.passages);
    let firsts = head.iter().chain(tail).map(|group| &passages[group[0]]);
    firsts.chain(in_subruns).for_each(|passage| note_positions(passage, &mut shown));
    let mut rows = Rows { story, writer, scenes: Scenes::record(program, check, story, shown) };
    let note = |text: String| json!({"kind": "gap", "text": text});
    let incidental = wording::count(all - groups.len(), "row");
    let mut list = Vec::from_iter(
        (all > groups.len()).then(|| note(format!("without {incidental} that the failure does not depend on"))),
    );
    list.extend(head.iter().map(|group| rows.row(group)));
    list.extend((!gap.is_empty()).then(|| note(format!("{} not shown", wording::count(gap.len(), "row")))));
    list.extend(tail.iter().map(|group| rows.row(group)));
    json!({
        "length": wording::count(story.trace.length(), "step") + if story.endless().is_some() { ", and then a loop without end" } else { "" },
        "isEndless": story.endless().is_some(),
        "variables": rows.scenes.variables(),
        "start": rows.scenes.start,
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
}

/// A row before it has its scene.
struct Inner<'a> {
    lane: String,
    line: StepLine,
    is_needed: bool,
    position: &'a Position,
}

/// The passages of each round of a repeat, with its number.
type Rounds<'a> = [(Int, &'a [Passage])];

impl<'a> Rows<'a> {
    fn row(&mut self, group: &[usize]) -> Value {
        let passages = &self.story.passages[..];
        let passage = &passages[group[0]];
        let (title, rounds) = match passage {
            Passage::Step(_) => {
                let rows = self.inner(passages, group, &[(Int::ZERO, passages)], 0);
                return self.steps(rows).pop().unwrap_or_default();
            }
            Passage::Repeat(repeat) => (self.writer.repeat_title(repeat), self.rounds(repeat)),
            Passage::Subrun(used) => {
                let rows = self.inner(passages, group, &[(Int::ZERO, passages)], 0);
                (self.writer.title(used), vec![json!({"number": null, "skipped": null, "steps": self.steps(rows)})])
            }
        };
        let is_needed = self.writer.is_needed(passage) || *passage.position() == Position::End;
        let effect = outline::total([passage.changes()].into_iter());
        json!({"kind": "repeat", "title": title, "effect": effect, "isNeeded": is_needed, "rounds": rounds})
    }

    fn rounds(&mut self, repeat: &'a Repeat) -> Vec<Value> {
        let all = Writer::rounds(repeat);
        let (mut rounds, mut expected) = (Vec::new(), Int::ZERO);
        for (at, (number, passages)) in all.iter().enumerate() {
            if at >= OPENING_ROUNDS.into() && at + 1 < all.len() {
                continue;
            }
            let skipped = Some(number - &expected).filter(|skipped| !skipped.is_zero());
            expected = number + Int::ONE;
            let rows = self.list(passages, &all, 0);
            let skipped = skipped.map(|rounds| format!("{} like these", wording::count(rounds, "more round")));
            rounds.push(json!({"number": int::grouped(&expected), "skipped": skipped, "steps": self.steps(rows)}));
        }
        rounds
    }

    /// The rows of passages that are one of the `rounds`.
    fn list(&self, passages: &'a [Passage], rounds: &Rounds<'a>, depth: usize) -> Vec<Inner<'a>> {
        outline::statements(passages).iter().flat_map(|group| self.inner(passages, group, rounds, depth)).collect()
    }

    /// An inner repeat shows its first round, and a subrun its steps where it is first used. Each then has one row for the
    /// whole. The threads that take one step of a body in turn share a lane.
    fn inner(&self, passages: &'a [Passage], group: &[usize], rounds: &Rounds<'a>, depth: usize) -> Vec<Inner<'a>> {
        let (writer, passage) = (&self.writer, &passages[group[0]]);
        let same = || rounds.iter().filter_map(|(round, passages)| Some((round, passages.get(group[0])?)));
        let (parts, model, line, is_needed) = match passage {
            _ if !is_shown(passage) => return Vec::new(),
            Passage::Step(_) => {
                let (own, all) = (writer.steps(&[(Int::ZERO, passages)], group), writer.steps(rounds, group));
                let is_needed = all.is_needed() && own.weight > Weight::Bookkeeping;
                (&[][..], Some(writer.step_line(&all)), Some(writer.step_line(&own)), is_needed)
            }
            Passage::Subrun(used) => {
                let subrun = &self.story.subruns[used.subrun];
                let is_first = subrun.first_use.as_ref().is_some_and(|first| first.position == used.position);
                let line = writer.use_line([(&Int::ZERO, passage)].into_iter());
                (
                    if is_first { &subrun.passages[..] } else { &[] },
                    writer.use_line(same()),
                    line,
                    writer.is_needed(passage),
                )
            }
            Passage::Repeat(repeat) => {
                let first = same().next().map_or(passage, |(_, first)| first);
                let text = format!("{} in all", wording::count(repeat.count.clone(), "round"));
                let effect = outline::total([passage.changes()].into_iter());
                let line = self.first_line(first).map(|line| StepLine { text, effect, ..line });
                (repeat.first_round(), line.clone(), line, writer.is_needed(first))
            }
        };
        let mut rows = self.list(parts, &[(Int::ZERO, parts)], depth + 1);
        if rows.len() > INNER_ROWS {
            rows.drain(INNER_ROWS / 2..rows.len() - INNER_ROWS / 2);
        }
        let Some((model, line)) = model.zip(line) else { return rows };
        let text =
            format!("{}{}{}", "│ ".repeat(depth.min(INDENTS)), if rows.is_empty() { "" } else { "└ " }, line.text);
        rows.push(Inner {
            lane: model.thread,
            line: StepLine { text, ..line },
            is_needed,
            position: passage.position(),
        });
        rows
    }

    fn first_line(&self, passage: &'a Passage) -> Option<StepLine> {
        match passage {
            Passage::Repeat(repeat) => self.first_line(repeat.first_round().first()?),
            Passage::Subrun(_) => self.writer.use_line([(&Int::ZERO, passage)].into_iter()),
            Passage::Step(_) => {
                Some(self.writer.step_line(&self.writer.steps(&[(Int::ZERO, std::slice::from_ref(passage))], &[0])))
            }
        }
    }

    fn steps(&mut self, rows: Vec<Inner<'_>>) -> Vec<Value> {
        let step = |Inner { lane, line, is_needed, position }: Inner<'_>| {
            json!({
                "kind": "step",
                "lane": lane,
                "thread": line.thread,
                "place": place(self.writer.sources, line.span),
                "text": line.text,
                "effect": line.effect,
                "isNeeded": is_needed,
                "scene": self.scenes.take(position),
            })
        };
        rows.into_iter().map(step).collect()
    }
}
