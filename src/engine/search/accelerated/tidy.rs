//! From the history of a run that has failed to a trace that is fit to be read.

use std::collections::BTreeMap;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::history::{BLOCK_BITS, Entry, History};
use crate::budget::Budget;
use crate::int::Int;
use crate::program::replay::replay;
use crate::program::trace::compress::compress_at;
use crate::program::trace::schedule::{Schedule, Scheduled};
use crate::program::trace::shrink::shrink;
use crate::program::trace::{Item, Trace};
use crate::program::{CheckId, Program};
use crate::walk::drop_chunks;

const SHRINKING: Duration = Duration::from_millis(60);
/// A trace with more items is not shrunk.
const MOST_SHRUNK: usize = 400;

/// There is none if the run was to be a deadlock, and the replay does not confirm that.
pub fn trace(program: &Program, mut history: History, check: CheckId, budget: &Budget) -> Option<Trace> {
    let (initial, subruns) = (std::mem::take(&mut history.initial), history.subruns.drain(..).collect());
    let (is_haphazard, entries) = (history.is_haphazard, history.into_entries());
    let schedule = schedule(&initial, &entries);
    let (items, places): (Vec<_>, Vec<_>) = entries.into_iter().map(|entry| (entry.item, entry.place)).unzip();
    let mut trace = Trace { initial, items, subruns, forever: Vec::new() };
    if program.deadlock == Some(check) {
        replay(program, &trace, check, budget).ok()?;
    }
    if let Some(schedule) = schedule {
        return Some(shrink(program, schedule, check, SHRINKING, budget).into_trace());
    }
    // Only a loop that could not be skipped leaves a long stretch of steps.
    if places.split(Option::is_none).any(|steps| steps.len() > MOST_SHRUNK) {
        trace = compress_at(trace, &places);
    }
    if is_haphazard && trace.items.len() <= MOST_SHRUNK {
        trace = shrunk(program, trace, check, &budget.within(SHRINKING));
    }
    drop_unused_subruns(&mut trace);
    close_up_numbers(&mut trace.items);
    Some(trace)
}

/// The run as a schedule, if it has only steps.
fn schedule(initial: &[Int], entries: &[Entry]) -> Option<Schedule> {
    let main = Int::ZERO;
    let mut numbers = FxHashMap::from_iter([(&main, 0)]);
    let mut steps = Vec::new();
    for entry in entries {
        let Item::Step(step) = &entry.item else { return None };
        numbers.extend(step.child.as_ref().map(|child| (&child.base, steps.len() + 1)));
        let (frame, child) = (numbers[&step.frame.base], step.child.as_ref().map(|child| numbers[&child.base]));
        steps.push(Scheduled { frame, child, place: entry.place?, choices: step.choices.clone() });
    }
    Some(Schedule { initial: initial.to_vec(), steps })
}

/// Leaves out the items that the failure can do without, and then the rounds.
fn shrunk(program: &Program, mut trace: Trace, check: CheckId, budget: &Budget) -> Trace {
    let fails = |trace: &Trace| budget.check().is_ok() && replay(program, trace, check, budget).is_ok();
    let items = std::mem::take(&mut trace.items);
    let attempt =
        |items: &[Item]| Some(Trace { items: items.to_vec(), ..trace.clone() }).filter(fails).map(|it| it.items);
    trace.items = drop_chunks(items, &budget.within(SHRINKING * 2 / 3), attempt);
    // A repeat that starts threads can lose rounds only after those that run the threads have.
    for at in (0..trace.items.len()).rev() {
        let Item::Repeat { count, body, .. } = trace.items[at].clone() else { continue };
        let (mut too_few, mut enough) = (Int::ZERO, count.clone());
        while &enough - &too_few > Int::ONE {
            // Most counts are just what the loop takes, which the first try shows.
            let tried = if enough == count { &count - Int::ONE } else { (&too_few + &enough) / 2 };
            trace.items[at] = Item::Repeat { count: tried.clone(), growth: Int::ZERO, body: body.clone() };
            *(if fails(&trace) { &mut enough } else { &mut too_few }) = tried;
        }
        trace.items[at] = Item::Repeat { count: enough, growth: Int::ZERO, body };
    }
    trace
}

fn drop_unused_subruns(trace: &mut Trace) {
    fn visit(items: &mut [Item], change: &mut dyn FnMut(&mut usize)) {
        items.iter_mut().for_each(|item| match item {
            Item::Step(_) => {}
            Item::Repeat { body, .. } => visit(body, change),
            Item::Subrun { subrun, .. } => change(subrun),
        });
    }
    let mut is_used = vec![false; trace.subruns.len()];
    visit(&mut trace.items, &mut |subrun| is_used[*subrun] = true);
    for at in (0..is_used.len()).rev() {
        if is_used[at] {
            visit(&mut trace.subruns[at], &mut |subrun| is_used[*subrun] = true);
        }
    }
    let used: Vec<usize> = (0..is_used.len()).filter(|at| is_used[*at]).collect();
    trace.subruns = used.iter().map(|at| std::mem::take(&mut trace.subruns[*at])).collect();
    for items in trace.subruns.iter_mut().chain([&mut trace.items]) {
        visit(items, &mut |subrun| *subrun = used.partition_point(|other| other < subrun));
    }
}

/// Moves the blocks of frame numbers together.
fn close_up_numbers(items: &mut [Item]) {
    let mut ranges = BTreeMap::from([(Int::ZERO, (Int::ZERO, Int::ZERO))]);
    for item in &*items {
        let last = if let Item::Repeat { count, .. } = item { count - Int::ONE } else { Int::ZERO };
        item.visit_frames(&mut |frame| {
            for number in [frame.base.clone(), frame.at(&last)] {
                let (low, high) = ranges.entry(&number >> BLOCK_BITS).or_insert((number.clone(), number.clone()));
                (*low, *high) = (number.clone().min(low.clone()), number.max(high.clone()));
            }
        });
    }
    let (mut shifts, mut next) = (BTreeMap::new(), Int::ZERO);
    for (block, (low, high)) in ranges {
        shifts.insert(block, &low - &next);
        next += high - low + Int::ONE;
    }
    for item in items {
        item.change_frames(&mut |frame| frame.base -= &shifts[&(&frame.base >> BLOCK_BITS)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lower::compile_for_tests;
    use crate::program::trace::{FrameRef, Step};

    #[test]
    fn threads_that_the_failure_can_do_without_are_not_started() {
        let source = "shared n: int; invariant n < 10; fn main() { loop { spawn { n += 1; } } }";
        let each = FrameRef { base: Int::ONE, stride: 1 };
        let start = Step { frame: FrameRef::fixed(0), choices: Vec::new(), child: Some(each.clone()) };
        let count = Step { frame: each, choices: Vec::new(), child: None };
        let items = vec![Item::repeat(1_000, [start]), Item::repeat(1_000, [count])];
        let (program, trace) = (compile_for_tests(source, false), Trace { items, ..Trace::default() });
        assert_eq!(shrunk(&program, trace, CheckId(0), &Budget::unlimited()).length(), Int::from(20));
    }
}
