//! Random runs that settle into a loop, for programs whose states never repeat.

use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use fastrand::Rng;
use rustc_hash::FxBuildHasher;

use crate::budget::{Budget, Stop};
use crate::engine::{Board, Finding, Method, Progress, Reason};
use crate::int::Int;
use crate::program::replay::{self, evidence};
use crate::program::semantics::State;
use crate::program::semantics::random::{self, Habit, Stops, Walk};
use crate::program::trace::compress::compress_at;
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::program::{CheckId, CheckKind, Domain, Program};
use crate::walk::{self, Model, Policy};

/// The longest first part of a run is 2 to this power.
const LONGEST: u32 = 14;
/// A loop is looked for after so many steps, and then each time that they have doubled.
const FIRST_LOOK: usize = 48;
const LONGEST_ROUND: usize = 512;
/// How many runs go on from the end of each trace that another method has found.
const RUNS_PER_PREFIX: u32 = 24;
const REPLAY_TIME: Duration = Duration::from_millis(500);

/// Finds *lassos*: a way to some state, and a block of steps that can then repeat for ever.
///
/// A run first wanders at random. Then its threads take turns, and each step always makes the same choices, so that it is
/// fair and soon ends or falls into a period. The last period is offered to the replay, which alone decides whether it can
/// go on for ever. Values, calls and threads may pile up from round to round: `while n > 0 { n += 1; }` has a period of
/// two steps. Where the run has got to is also tried as a state with a stuck thread.
///
/// A run may also begin with a trace by which another method has reached a remote place, so a loop is found behind a
/// prefix of any length.
pub struct Lassos<'a> {
    program: &'a Program,
    budget: &'a Budget,
    board: &'a dyn Board,
    found_prefixes: &'a Receiver<Trace>,
    /// Each with the state at its end, and the number of runs from there.
    prefixes: Vec<(Trace, State, u32)>,
    runs: u64,
}

impl<'a> Lassos<'a> {
    pub fn new(
        program: &'a Program,
        budget: &'a Budget,
        board: &'a dyn Board,
        found_prefixes: &'a Receiver<Trace>,
    ) -> Self {
        Lassos { program, budget, board, found_prefixes, prefixes: Vec::new(), runs: 0 }
    }

    fn open_checks(&self) -> impl Iterator<Item = CheckId> {
        let checks = (0..).map(CheckId).zip(&self.program.checks);
        checks.filter(|(id, check)| check.kind.is_about_progress() && self.board.is_open(*id)).map(|(id, _)| id)
    }

    fn take_prefixes(&mut self) {
        for prefix in self.found_prefixes.try_iter() {
            let Ok(end) = replay::follow(self.program, &prefix, None, self.budget, &mut ()) else { continue };
            match evidence::whole_state(&end) {
                Some(state) => self.prefixes.push((prefix, state, 0)),
                // Among so many threads, only a run that has ended can be judged.
                None => self.offer(&prefix, |kind| kind != CheckKind::Stuck),
            }
        }
    }

    fn run(&mut self) -> Option<()> {
        self.runs += 1;
        let (seed, mut random) = (self.runs, Rng::with_seed(self.runs));
        let mut walk =
            Walk::new(self.program, random::Options { seed, max_steps: 0, stops_at: Stops::Never }, self.budget);
        let is_due = |(.., runs): &&mut (_, _, u32)| *runs < RUNS_PER_PREFIX || random.u8(..16) == 0;
        let mut prefix = None;
        let longest = match self.prefixes.iter_mut().find(is_due) {
            Some((trace, state, runs)) => {
                *runs += 1;
                (walk, prefix) = (walk.starting_at(state.clone())?, Some(trace.clone()));
                runs.ilog2() * 2
            }
            None => {
                walk.set_up(&mut random).ok()?;
                4 + 2 * seed.trailing_zeros()
            }
        };
        let length = (1 << random.u32(..=longest.min(LONGEST))) - 1;
        let lapses = [1, 1, 8, 0, 0][random.usize(..5)];
        walk.habit = Some(Habit { seed, lapses, leaves_loops: false });
        let policy = if length > 256 { Policy::Uniform } else { Policy::any(&mut random) };
        let _ = walk::walk(&mut walk, policy, length, &mut random);
        walk.habit = Some(Habit { seed: if random.bool() { seed } else { !seed }, lapses: 0, leaves_loops: true });
        self.settle(walk, prefix, &mut random)
    }

    /// Lets the threads take turns of a few steps each.
    fn settle(&self, mut walk: Walk<'_>, prefix: Option<Trace>, random: &mut Rng) -> Option<()> {
        let (first, salt, longest_turn) = (walk.places.len(), random.u64(..), random.u64(1..=4));
        let (mut marks, mut look, last_look) = (Vec::new(), FIRST_LOOK, 8 * FIRST_LOOK + 8 * first);
        let run = |walk: &Walk<'_>, steps: usize| {
            let own = Trace { items: walk.trace.items[..steps].to_vec(), ..Trace::default() };
            let mut trace =
                prefix.clone().unwrap_or_else(|| Trace { initial: walk.trace.initial.clone(), ..Trace::default() });
            trace.items.extend(compress_at(own, &walk.places[..steps]).items);
            trace
        };
        while marks.len() < last_look {
            let before = marks.len();
            walk.live.sort_unstable();
            for at in (0..walk.live.len()).rev() {
                let number = walk.live[at];
                let turn = FxBuildHasher.hash_one((salt, walk.state.frames[&Int::from(number)].function));
                for _ in 0..=turn % longest_turn {
                    if walk.live.get(at) != Some(&number) || walk.arrive().is_err() || !walk.step(at, random).ok()? {
                        break;
                    }
                    marks.push(self.mark(&walk, number));
                }
            }
            (!walk.has_faulted && self.budget.check().is_ok()).then_some(())?;
            if marks.len() == before {
                self.offer(&run(&walk, walk.places.len()), |_| true);
                return Some(());
            }
            if marks.len() >= look {
                look = 2 * marks.len();
                if let Some((start, forever)) = last_loop(&marks, &walk.trace.items[first..]) {
                    let way = run(&walk, first + start);
                    self.offer(&way, |kind| kind == CheckKind::Stuck);
                    self.offer(&Trace { forever, ..way }, |kind| kind != CheckKind::Stuck);
                    self.open_checks().next()?;
                }
            }
        }
        Some(())
    }

    /// What has to come again in each round: where the last step began, what it chose, and the values that are no counts.
    fn mark(&self, walk: &Walk<'_>, number: usize) -> u64 {
        let is_small = |domain: &Domain| match domain {
            Domain::Range(low, high) => high - low < Int::from(LONGEST_ROUND / 8),
            domain => *domain != Domain::Int,
        };
        let slots = self.program.slots.iter().map(|slot| &slot.domain).zip(&walk.state.slots);
        let frame = walk.state.frames.get(&Int::from(number));
        let locals = frame.iter().flat_map(|frame| {
            self.program.functions[frame.function].locals.iter().map(|local| &local.domain).zip(&frame.locals)
        });
        let values: Vec<&Int> =
            slots.chain(locals).filter(|(domain, _)| is_small(domain)).map(|(_, value)| value).collect();
        let choices = walk.trace.items.last().and_then(step_of).map(|step| &step.choices);
        FxBuildHasher.hash_one((walk.places.last(), choices, values))
    }

    fn offer(&self, trace: &Trace, suits: impl Fn(CheckKind) -> bool) {
        for check in self.open_checks().filter(|check| suits(self.program.checks[*check].kind)) {
            if replay::replay(self.program, trace, check, &self.budget.within(REPLAY_TIME)).is_ok() {
                self.board.report(check, Finding::Violated(trace.clone()));
            }
        }
    }
}

impl Method for Lassos<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        let began = Instant::now();
        while self.open_checks().next().is_some() {
            self.budget.check_memory(0).map_err(|stop: Stop| Reason::from(stop))?;
            self.take_prefixes();
            self.run();
            if began.elapsed() >= slice {
                return Ok(if self.runs < 4 << (LONGEST / 2) { Progress::Advancing } else { Progress::Stalled });
            }
        }
        Ok(Progress::Done)
    }
}

fn step_of(item: &Item) -> Option<&Step> {
    if let Item::Step(step) = item { Some(step) } else { None }
}

/// The shortest block that the steps end with at least three rounds of, and where the second of all its rounds begins.
fn last_loop(marks: &[u64], items: &[Item]) -> Option<(usize, Vec<Step>)> {
    let steps: Vec<&Step> = items.iter().map(step_of).collect::<Option<_>>()?;
    (1..=LONGEST_ROUND.min(steps.len() / 3)).find_map(|period| {
        let stride = steps[steps.len() - period..].iter().filter(|step| step.child.is_some()).count();
        let shift = |at: usize| &steps[at + period].frame.base - &steps[at].frame.base;
        let repeats = |at: &usize| {
            marks[*at] == marks[at + period]
                && (shift(*at).is_zero() || shift(*at) == stride.into())
                && (at + 2 * period >= steps.len() || shift(*at) == shift(at + period))
        };
        let length = (0..steps.len() - period).rev().take_while(repeats).count();
        let start = Some(steps.len() - length).filter(|_| length >= 2 * period)?;
        let stride = i8::try_from(stride).ok()?;
        let step = |at: usize| {
            let rising = |frame: &FrameRef| FrameRef { stride, ..frame.clone() };
            let frame = if shift(at).is_zero() { steps[at].frame.clone() } else { rising(&steps[at].frame) };
            Step { frame, child: steps[at].child.as_ref().map(rising), ..steps[at].clone() }
        };
        Some((start, (start..start + period).map(step).collect()))
    })
}
