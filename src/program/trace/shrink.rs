//! Drops the threads and steps that a failure does not depend on, and puts each thread's steps together.
//!
//! Every candidate is played on the reference semantics, leniently: a step is skipped unless its frame stands where
//! the step begins and can take it. So a thread falls back into step after a part of its run is cut out, and the
//! threads that were started in that part vanish with it.

use std::collections::BTreeMap;
use std::time::Duration;

use super::schedule::{Schedule, Scheduled};
use crate::budget::Budget;
use crate::int::Int;
use crate::program::replay::replay;
use crate::program::semantics::{End, Exact, State, Stepper};
use crate::program::{CheckId, CheckKind, Program};
use crate::walk::drop_chunks;

/// Positions of steps in the schedule that was found.
type Picks = Vec<usize>;

/// A schedule that fails the same check and is no longer, as good as can be found in time.
pub fn shrink(program: &Program, schedule: Schedule, check: CheckId, time: Duration, budget: &Budget) -> Schedule {
    let budget = &budget.within(time);
    let mut start: State = State::before_setup(program);
    start.write(&Stepper::exact(program, &start.slots).setup(&schedule.initial));
    let picks = (0..schedule.steps.len()).collect();
    let mut shrinker = Shrinker { program, schedule: &schedule, check, budget, start, picks };
    let mut length = usize::MAX;
    while shrinker.picks.len() < length && budget.check().is_ok() {
        length = shrinker.picks.len();
        shrinker.drop_whole_loops();
        shrinker.drop_threads(&budget.within(time / 4));
        shrinker.start_threads_alone(&budget.within(time / 4));
        shrinker.drop_rounds(&budget.within(time / 4));
        shrinker.picks = drop_chunks(shrinker.picks.clone(), &budget.within(time / 4), |picks| shrinker.play(picks));
    }
    shrinker.gather_threads();
    shrinker.schedule_of(&shrinker.picks)
}

struct Shrinker<'a> {
    program: &'a Program,
    schedule: &'a Schedule,
    check: CheckId,
    budget: &'a Budget,
    start: State,
    /// The best so far.
    picks: Picks,
}

impl Shrinker<'_> {
    /// Sends every frame at once straight to its last round, which is all that most deadlocks need.
    fn drop_whole_loops(&mut self) {
        let is_start = |pick: &usize| self.step(*pick).child.is_some();
        let direct = |own: Picks| if own.iter().any(is_start) { own } else { self.without_loops(&own) };
        let mut kept: Picks = self.by_frame().into_values().flat_map(direct).collect();
        let positions: BTreeMap<usize, usize> = self.picks.iter().copied().zip(0..).collect();
        kept.sort_by_key(|pick| positions[pick]);
        self.accept(&kept);
    }

    /// The steps of one frame, without those between two visits to one place.
    fn without_loops(&self, own: &[usize]) -> Picks {
        let last_visits: BTreeMap<_, usize> = own.iter().map(|pick| self.step(*pick).place).zip(0..).collect();
        let last_visit = |at: usize| own.get(at).map(|pick| last_visits[&self.step(*pick).place]);
        std::iter::successors(last_visit(0), |at| last_visit(at + 1)).map(|at| own[at]).collect()
    }

    fn drop_threads(&mut self, budget: &Budget) {
        let frames: Vec<usize> = self.by_frame().into_keys().collect();
        drop_chunks(frames, budget, |frames| {
            let is_kept = |pick: &usize| frames.binary_search(&self.step(*pick).frame).is_ok();
            let kept: Picks = self.picks.iter().copied().filter(is_kept).collect();
            self.accept(&kept).then(|| self.by_frame().into_keys().collect())
        });
    }

    /// Cuts out the steps of one frame between two visits to one place, the longest stretch first.
    fn drop_rounds(&mut self, budget: &Budget) {
        for frame in self.by_frame().into_keys() {
            let mut from = 0;
            while budget.check().is_ok() {
                let own: Vec<usize> =
                    (0..self.picks.len()).filter(|at| self.step(self.picks[*at]).frame == frame).collect();
                let Some(&first) = own.get(from) else { break };
                let place = |at: usize| self.step(self.picks[at]).place;
                let returns: Vec<usize> =
                    own[from + 1..].iter().copied().filter(|at| place(*at) == place(first)).collect();
                let halved = |count: &usize| Some(count / 2);
                let mut counts = std::iter::successors(Some(returns.len()), halved).take_while(|count| *count > 0);
                let is_cut = counts.any(|rounds| {
                    let stays =
                        |at: &usize| !(first..returns[rounds - 1]).contains(at) || own.binary_search(at).is_err();
                    self.accept(&(0..self.picks.len()).filter(stays).map(|at| self.picks[at]).collect::<Picks>())
                });
                from += usize::from(!is_cut);
            }
        }
    }

    /// Lets as many threads as possible take all their steps as soon as they are started.
    fn start_threads_alone(&mut self, budget: &Budget) {
        let (original, own) = (self.picks.clone(), self.by_frame());
        drop_chunks(own.keys().copied().skip(1).collect(), budget, |left| {
            let is_alone = |frame: usize| frame != 0 && left.binary_search(&frame).is_err();
            let mut pending: Picks =
                original.iter().rev().copied().filter(|pick| !is_alone(self.step(*pick).frame)).collect();
            let mut picks = Vec::new();
            while let Some(pick) = pending.pop() {
                picks.push(pick);
                let child = self.step(pick).child.filter(|child| is_alone(*child));
                pending.extend(child.and_then(|child| own.get(&child)).into_iter().flatten().rev());
            }
            self.accept(&picks).then(|| left.to_vec())
        });
    }

    /// Lets each frame take all its steps in a row, where it began or where it ended.
    fn gather_threads(&mut self) {
        for frame in self.by_frame().into_keys().skip(1) {
            let is_own = |pick: &usize| self.step(*pick).frame == frame;
            let (own, others): (Picks, Picks) = self.picks.iter().copied().partition(is_own);
            let ended = self.picks.iter().rposition(is_own).map(|at| at + 1 - own.len());
            for at in [self.picks.iter().position(is_own), ended].into_iter().flatten() {
                let gathered = [&others[..at], &own, &others[at..]].concat();
                if gathered == self.picks || self.accept(&gathered) {
                    break;
                }
            }
            if self.budget.check().is_err() {
                return;
            }
        }
    }

    fn accept(&mut self, picks: &[usize]) -> bool {
        self.play(picks).map(|played| self.picks = played).is_some()
    }

    /// The steps that were taken, if they fail the check.
    fn play(&self, picks: &[usize]) -> Option<Picks> {
        self.budget.check().ok()?;
        let (mut state, mut played) = (self.start.clone(), Vec::new());
        let invariant = self.program.invariants.iter().find(|invariant| invariant.check == self.check);
        for &pick in picks {
            let Scheduled { frame: number, child, place, choices } = self.step(pick);
            let number = Int::from(*number);
            let stands_there =
                |frame: &&crate::program::semantics::Frame| (frame.function, frame.node) == *place && !frame.stopped;
            let Some(frame) = state.frames.get(&number).filter(stands_there) else { continue };
            let stepper = Stepper { goal: Some(self.check), ..Stepper::exact(self.program, &state.slots) };
            let attempt = stepper.step(frame, choices);
            let starts = matches!(attempt.end, End::Started(..));
            if attempt.end == End::Goal {
                return Some([played, vec![pick]].concat());
            } else if !attempt.end.happens() || attempt.chosen != choices.len() || starts != child.is_some() {
                continue;
            }
            played.push(pick);
            let invariant = invariant.filter(|_| !attempt.writes.is_empty()).map(|each| (each, attempt.frame.clone()));
            state.commit(&Exact, &number, attempt, child.map(Int::from).as_ref());
            if let Some((invariant, frame)) = invariant
                && Stepper::exact(self.program, &state.slots)
                    .value(&invariant.condition, &frame)
                    .is_none_or(|holds| holds.is_zero())
            {
                return Some(played);
            }
        }
        (self.program.checks[self.check].kind == CheckKind::Deadlock && self.is_deadlock(&state, &played))
            .then_some(played)
    }

    fn is_deadlock(&self, state: &State, played: &[usize]) -> bool {
        let stepper = Stepper::exact(self.program, &state.slots);
        let ends =
            || state.frames.values().map(|frame| if frame.stopped { End::Fault } else { stepper.step(frame, &[]).end });
        let replays = || replay(self.program, &self.schedule_of(played).into_trace(), self.check, self.budget).is_ok();
        !state.frames.is_empty()
            && ends().all(|end| matches!(end, End::Waits | End::Needs(_)))
            && (ends().all(|end| end == End::Waits) || replays())
    }

    fn by_frame(&self) -> BTreeMap<usize, Picks> {
        let mut frames: BTreeMap<usize, Picks> = BTreeMap::new();
        self.picks.iter().for_each(|pick| frames.entry(self.step(*pick).frame).or_default().push(*pick));
        frames
    }

    fn step(&self, pick: usize) -> &Scheduled {
        &self.schedule.steps[pick]
    }

    fn schedule_of(&self, picks: &[usize]) -> Schedule {
        Schedule {
            initial: self.schedule.initial.clone(),
            steps: picks.iter().map(|pick| self.step(*pick).clone()).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lower::compile_for_tests;
    use crate::program::semantics::random::{self, Ending};

    /// The lengths to which failing random runs shrink.
    fn lengths(source: &str, deadlock: bool) -> Vec<usize> {
        let (program, budget) = (compile_for_tests(source, deadlock), Budget::unlimited());
        let shrunk = (0..12).filter_map(|seed| {
            let run = random::run(
                &program,
                random::Options { seed, max_steps: 2_000, stops_at: random::Stops::FailureOrGoal },
                &budget,
            );
            let check = if let Ending::Failed(check) = run.ending { Some(check) } else { program.deadlock }?;
            replay(&program, &run.trace, check, &budget).ok()?;
            let schedule = shrink(&program, run.schedule(), check, Duration::from_secs(60), &budget);
            let length = schedule.steps.len();
            replay(&program, &schedule.into_trace(), check, &budget).expect("the shrunk run fails too");
            Some(length)
        });
        let mut lengths: Vec<usize> = shrunk.collect();
        lengths.dedup();
        lengths
    }

    #[test]
    fn bystanders_and_their_starts_are_dropped() {
        let source = "shared n: int; shared noise: int; invariant n < 2;
            fn main() { loop { either { spawn { noise += 1; noise -= 1; } } or { spawn { n += 1; } } } }";
        // Each of two threads costs a choice, a start and its step.
        assert_eq!(lengths(source, false), [6]);
    }

    #[test]
    fn a_deadlock_keeps_only_the_last_round_of_each_thread() {
        let source = "shared taken: [bool; 3];
            fn take(at: 0..3) { atomic { await !taken[at]; taken[at] = true; } }
            fn eat(a: 0..3, b: 0..3) { loop { take(a); take(b); taken[b] = false; taken[a] = false; } }
            fn main() { spawn eat(0, 1); spawn eat(1, 2); spawn eat(2, 0); }";
        let lengths = lengths(source, true);
        assert!(matches!(lengths[..], [length] if length <= 12), "{lengths:?}");
    }
}
