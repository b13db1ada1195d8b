//! A run arranged for a reader: without idle loops, each thread's steps together, and the threads numbered as they start.
//!
//! Nothing here is trusted. The caller replays the result, and keeps the run as it was if that fails.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use dashu_base::Abs;
use rustc_hash::{FxHashMap, FxHashSet};

use super::slice::Footprint;
use super::{Passage, Story, Told};
use crate::int::{self, Int};
use crate::program::replay::Position;
use crate::program::trace::{FrameRef, Item, Trace};
use crate::program::{Action, GroupId, Program, SlotId};

/// A repeat that starts frames is written out if it has at most this many steps, so that each start can be judged alone.
const MOST_UNROLLED: usize = 32;
/// So many repeats are tried for whether the failure needs them.
const MOST_TRIALS: usize = 8;

pub fn unroll_short_repeats(trace: &Trace) -> Trace {
    let mut items = Vec::new();
    for item in &trace.items {
        let starts = |item: &Item| matches!(item, Item::Step(step) if step.child.is_some());
        match item {
            Item::Repeat { count, body, .. }
                if count * Int::from(body.len()) <= MOST_UNROLLED.into()
                    && body.iter().all(|item| matches!(item, Item::Step(_)))
                    && body.iter().any(starts) =>
            {
                for round in int::inclusive_range(&Int::ZERO, &(count - Int::ONE)) {
                    items.extend(body.iter().cloned().map(|mut item| {
                        item.change_frames(&mut |frame| *frame = FrameRef::fixed(frame.at(&round)));
                        item
                    }));
                }
            }
            _ => items.push(item.clone()),
        }
    }
    Trace { items, ..trace.clone() }
}

/// The trace without the repeats that change no shared variable, as far as it `fails` without them; if it has any.
pub fn without_idle_repeats(story: &Story, fails: impl Fn(&Trace) -> bool) -> Option<Trace> {
    let idle = story.passages.iter().rev().filter_map(|passage| match (passage, passage.position()) {
        (Passage::Repeat(repeat), Position::Item(at))
            if repeat.changes.is_empty() && passage.subruns_used().is_empty() =>
        {
            Some(*at)
        }
        _ => None,
    });
    let mut shortest: Option<Trace> = None;
    for at in idle.take(MOST_TRIALS) {
        let mut shorter = shortest.as_ref().unwrap_or(&story.trace).clone();
        shorter.items.remove(at);
        if fails(&shorter) {
            shortest = Some(shorter);
        }
    }
    shortest
}

/// Traces that should be the story's run, the tidiest first. The last `pinned` steps stay last, and the writes to the
/// `observed` slots keep their order.
pub fn candidates(program: &Program, story: &Story, observed: &[SlotId], pinned: usize) -> Vec<Trace> {
    let finite = &story.passages[..story.passages.len() - usize::from(story.endless().is_some())];
    let (free, last) = finite.split_at(finite.len().saturating_sub(pinned));
    let observed = observed.iter().copied().collect();
    let stretches = free.chunk_by(|one, other| footprint(one).is_some() && footprint(other).is_some());
    let order: Vec<&Passage> =
        stretches.flat_map(|stretch| gathered(program, stretch, &observed)).chain(last).collect();
    let item = |passage: &&Passage| match passage.position() {
        Position::Item(at) => story.trace.items.get(*at).cloned(),
        _ => None,
    };
    let Some(items) = order.iter().map(item).collect() else { return Vec::new() };
    let trace = Trace { items, ..story.trace.clone() };
    let numbered = [true, false].into_iter().find_map(|threads_first| renumbered(&trace, &order, story, threads_first));
    let mut candidates: Vec<Trace> = numbered.into_iter().chain([trace]).collect();
    candidates.dedup();
    candidates.into_iter().take_while(|candidate| *candidate != story.trace).collect()
}

fn footprint(passage: &Passage) -> Option<(&Told, &Footprint)> {
    if let Passage::Step(told) = passage { Some((told, told.footprint.as_deref()?)) } else { None }
}

/// Two steps keep their order if they use one of these, and one of them changes it.
#[derive(PartialEq, Eq, Hash)]
enum Resource<'a> {
    Slot(SlotId),
    Frame(&'a Int),
    Group(&'a Int, GroupId),
    Observed,
}

/// Swaps independent steps, so that a thread goes on for as long as it can: list scheduling of the happens-before order.
fn gathered<'a>(program: &Program, stretch: &'a [Passage], observed: &FxHashSet<SlotId>) -> Vec<&'a Passage> {
    let Some(steps) = stretch.iter().map(footprint).collect::<Option<Vec<_>>>() else {
        return stretch.iter().collect();
    };
    let (mut successors, mut blockers) = (vec![Vec::new(); steps.len()], vec![0; steps.len()]);
    // The last step to change each resource, and those that have used it since.
    let mut users: FxHashMap<Resource<'_>, (Option<usize>, Vec<usize>)> = FxHashMap::default();
    for (at, (_, footprint)) in steps.iter().enumerate() {
        let mut earlier = BTreeSet::new();
        for (resource, changes) in resources(program, footprint, observed) {
            let (writer, readers) = users.entry(resource).or_default();
            earlier.extend(*writer);
            if changes {
                earlier.extend(readers.drain(..));
                *writer = Some(at);
            } else {
                readers.push(at);
            }
        }
        earlier.remove(&at);
        blockers[at] = earlier.len();
        earlier.into_iter().for_each(|before| successors[before].push(at));
    }
    // The calls of one thread follow each other, so at most one of its steps is ready.
    let thread = |at: usize| &steps[at].0.thread.number;
    let mut ready: BinaryHeap<_> = (0..steps.len()).filter(|at| blockers[*at] == 0).map(Reverse).collect();
    let (mut order, mut same_thread) = (Vec::new(), None);
    while let Some(at) = same_thread.take().or_else(|| ready.pop().map(|Reverse(at)| at)) {
        order.push(&stretch[at]);
        for &next in &successors[at] {
            blockers[next] -= 1;
            match blockers[next] {
                0 if same_thread.is_none() && thread(next) == thread(at) => same_thread = Some(next),
                0 => ready.push(Reverse(next)),
                _ => {}
            }
        }
    }
    order
}

/// Each with whether the step changes it. Frames of one group may finish in any order, but before the wait for them.
fn resources<'a>(program: &Program, step: &'a Footprint, observed: &FxHashSet<SlotId>) -> Vec<(Resource<'a>, bool)> {
    let mut used: Vec<_> = step.touches.iter().map(|touch| (Resource::Slot(touch.slot), touch.writes)).collect();
    let frames = [&step.frame].into_iter().chain(step.child.as_ref().map(|(child, _)| child));
    used.extend(frames.map(|frame| (Resource::Frame(frame), true)));
    used.extend(step.parent.as_ref().map(|(parent, _, group)| (Resource::Group(parent, *group), false)));
    if let Action::Wait { joins, .. } = &program.functions[step.function].nodes[step.path[0]].action {
        used.extend(joins.iter().map(|join| (Resource::Group(&step.frame, join.group), true)));
    }
    let is_observed = step.touches.iter().any(|touch| touch.writes && observed.contains(&touch.slot));
    used.extend(is_observed.then_some((Resource::Observed, true)));
    used
}

/// The trace with its frames numbered as they start. With `threads_first`, the calls come after all threads. There is
/// none if the frames that one step of a repeat goes through would no longer be consecutive.
fn renumbered(trace: &Trace, order: &[&Passage], story: &Story, threads_first: bool) -> Option<Trace> {
    if trace.forever.iter().flat_map(|step| step.child.iter().chain([&step.frame])).any(|frame| frame.stride != 0) {
        return None;
    }
    let mut trace = trace.clone();
    let mut forever = Item::repeat(1, std::mem::take(&mut trace.forever));
    let passages = order.iter().copied().chain(story.passages.last().filter(|_| story.endless().is_some()));
    renumber(trace.items.iter_mut().chain([&mut forever]), passages.collect(), threads_first)?;
    for (items, subrun) in trace.subruns.iter_mut().zip(&story.subruns) {
        renumber(items.iter_mut(), subrun.passages.iter().collect(), threads_first)?;
    }
    if let Item::Repeat { body, .. } = forever {
        trace
            .forever
            .extend(body.into_iter().filter_map(|item| if let Item::Step(step) = item { Some(step) } else { None }));
    }
    Some(trace)
}

/// The passages are those that tell the items.
fn renumber<'a>(items: impl Iterator<Item = &'a mut Item>, passages: Vec<&Passage>, threads_first: bool) -> Option<()> {
    let threads = passages.iter().flat_map(|passage| starts(passage)).filter(|start| start.is_thread);
    let next = [Int::ONE, threads.map(|start| start.count).sum::<Int>() + Int::ONE];
    let mut numbering = Numbering { next, threads_first, ..Numbering::default() };
    let mut is_whole = true;
    for (item, passage) in items.zip(passages) {
        let rounds = if let Item::Repeat { count, .. } = item { count.clone() } else { Int::ONE };
        starts(passage).into_iter().for_each(|start| numbering.assign(start));
        item.change_frames(&mut |frame| match numbering.reference(frame, &rounds) {
            Some(renumbered) => *frame = renumbered,
            None => is_whole = false,
        });
    }
    is_whole.then_some(())
}

/// The frames that one step of the trace's text starts under numbers of their own.
struct Start<'a> {
    frames: &'a FrameRef,
    count: Int,
    is_thread: bool,
}

/// A frame that takes over the number of one that the same repeat has moved before is not among them.
fn starts(passage: &Passage) -> Vec<Start<'_>> {
    let rounds = if let Passage::Repeat(repeat) = passage { repeat.count.clone() } else { Int::ONE };
    let (mut seen, mut found) = (FxHashSet::default(), Vec::new());
    for told in passage.steps() {
        seen.insert(&told.step.frame);
        if let Some(frames) = told.step.child.as_ref().filter(|child| seen.insert(child)) {
            let is_thread = told.footprint.as_ref().is_some_and(|step| matches!(step.child, Some((_, true))));
            found.push(Start { frames, count: if frames.stride == 0 { Int::ONE } else { rounds.clone() }, is_thread });
        }
    }
    found
}

#[derive(Default)]
struct Numbering {
    /// The new number of each frame that a single step has started, after how many starts came before it.
    singles: FxHashMap<Int, (usize, Int)>,
    /// Likewise for the frames of a step with a stride: their old numbers, their count, and the first new number.
    ranges: Vec<(usize, FrameRef, Int, Int)>,
    assigned: usize,
    /// The next number for a thread, and for any other frame.
    next: [Int; 2],
    threads_first: bool,
}

impl Numbering {
    fn assign(&mut self, Start { frames, count, is_thread }: Start<'_>) {
        let next = &mut self.next[usize::from(self.threads_first && !is_thread)];
        let first = next.clone();
        *next += &count;
        match frames.stride {
            0 => _ = self.singles.insert(frames.base.clone(), (self.assigned, first)),
            _ => self.ranges.push((self.assigned, frames.clone(), count, first)),
        }
        self.assigned += 1;
    }

    /// That of the last frame to have had the old number.
    fn number(&self, old: &Int) -> Option<Int> {
        let in_range = self.ranges.iter().rev().find_map(|(when, frames, count, first)| {
            let round = (old - &frames.base) * Int::from(frames.stride);
            (round >= Int::ZERO && round < *count).then(|| (*when, first + round))
        });
        let latest = in_range.into_iter().chain(self.singles.get(old).cloned()).max();
        latest.map(|(_, new)| new).or(old.is_zero().then_some(Int::ZERO))
    }

    fn reference(&self, old: &FrameRef, rounds: &Int) -> Option<FrameRef> {
        let base = self.number(&old.base)?;
        if old.stride == 0 || rounds.is_one() {
            return Some(FrameRef::fixed(base));
        }
        let (stride, last) = (self.number(&old.at(&Int::ONE))? - &base, rounds - Int::ONE);
        let new = FrameRef { base, stride: i8::try_from(&stride).ok().filter(|_| stride.abs().is_one())? };
        (self.number(&old.at(&last))? == new.at(&last)).then_some(new)
    }
}
