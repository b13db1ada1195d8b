//! One run: whose step is next, and the side trips that it makes wherever something new turns up.

use fastrand::Rng;
use indexmap::IndexSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::fold::Call;
use super::history::{BLOCK_BITS, Entry, History, key};
use super::policy::{self, Policy, Survey, Watch};
use crate::budget::Budget;
use crate::int::Int;
use crate::program::replay::{Summaries, Table};
use crate::program::semantics::{Attempt, End, Exact, Frame, State, Stepper};
use crate::program::trace::{FrameRef, Item, Step};
use crate::program::{Action, CheckId, FunctionId, Group, NodeId};

/// How many lists of choices are tried for a step, and for the set-up.
const STEP_TRIES: u64 = 6;
const SETUP_TRIES: u64 = 200;
const MOST_POLICIES: usize = 6;
const MOST_FAMILIES: usize = 2_000;
const MOST_ENTRIES: usize = 500_000;
/// A run that has skipped nothing in this much work is not getting on.
const PATIENCE: usize = 5_000;
/// The length of a side trip, and the most steps between two skips that are worth one.
const TRIP: usize = 24;
const LONGEST_STRETCH: usize = 120;

pub enum Ending {
    Failed(CheckId),
    /// No frame found a step.
    Stuck,
    Over,
}

pub struct Run<'a> {
    pub survey: &'a Survey<'a>,
    wanted: Vec<bool>,
    pub random: Rng,
    pub state: State<Table>,
    /// The frame that is asked first.
    pub current: Int,
    pub history: History,
    pub summaries: Summaries<'a>,
    pub work: usize,
    policy: Policy,
    /// How many there have been.
    policies: usize,
    /// Whether the policy may change after any skip.
    is_restless: bool,
    watch: Watch<'a>,
    /// What the watch saw last.
    pub sight: u64,
    /// The statements that have started frames, in the order of their blocks of numbers.
    sites: IndexSet<(FunctionId, NodeId)>,
    pub keeps_subruns: bool,
    /// With subruns: the calls under way, how deep they may go under one policy, and each function's subruns.
    pub calls: Vec<Call>,
    pub deepest: usize,
    pub subruns: FxHashMap<FunctionId, Vec<(usize, usize)>>,
    /// The work when it last skipped.
    pub skipped_at: Option<usize>,
    /// Whether it has skipped many rounds or calls, other than those of a thread that only spins.
    pub has_skipped_far: bool,
    /// The state after the last repeat, its frame, and the length of the history.
    pub checkpoint: Option<(State<Table>, Int, usize)>,
    /// The keys of steps, of sights and of stretches between repeats.
    seen: FxHashSet<u32>,
}

/// A step that can be taken.
struct Move {
    number: Int,
    choices: Vec<Int>,
    attempt: Attempt,
}

impl<'a> Run<'a> {
    pub fn new(survey: &'a Survey<'a>, budget: &'a Budget, wanted: Vec<bool>, is_first: bool, mut random: Rng) -> Self {
        let program = survey.program;
        Run {
            survey,
            watch: Watch::of_invariants(program, &wanted),
            wanted,
            state: State::before_setup(program),
            current: Int::ZERO,
            history: History::new(!is_first),
            summaries: Summaries::new(program, budget, 0),
            work: 0,
            policy: Policy::sequential(),
            policies: 0,
            is_restless: !is_first && random.u8(..4) == 0,
            sight: 0,
            sites: IndexSet::new(),
            keeps_subruns: policy::keeps_subruns(survey, is_first, &mut random),
            calls: Vec::new(),
            deepest: if is_first || random.bool() { MOST_FAMILIES / 2 } else { random.usize(8..300) },
            subruns: FxHashMap::default(),
            skipped_at: None,
            has_skipped_far: false,
            checkpoint: None,
            seen: FxHashSet::default(),
            random,
        }
    }

    pub fn is_getting_on(&self) -> bool {
        // A descent has nothing to skip until it comes back.
        self.skipped_at.is_some_and(|at| self.work < at + PATIENCE) || self.calls.len() * 16 > self.work
    }

    pub fn go_on(&mut self, work: usize) -> Result<(), Ending> {
        let end = self.work + work;
        if self.policies == 0 {
            self.set_up()?;
        }
        while self.work < end {
            if self.history.len() > MOST_ENTRIES || self.state.frames.families().len() > MOST_FAMILIES {
                return Err(Ending::Over);
            }
            let (sight, next) = (self.sight, self.next_move(self.policy.seed, true)?);
            if matches!(next.attempt.end, End::Finished(_)) && self.returning(&next.number).is_some() {
                self.current = next.number;
                self.fold()?;
                continue;
            }
            let child = self.take(next)?;
            let is_new_sight = sight != self.sight && self.seen.insert(key(self.sight));
            let is_new_step = self.seen.insert(self.history.keys()[self.history.len() - 1]);
            if self.skipped_at.is_some() && (is_new_sight || is_new_step) {
                let (count, length) = if is_new_sight { (6, 3 * TRIP) } else { (1, TRIP) };
                self.side_trips(count, length)?;
            }
            if let Some(child) = child {
                self.called(child)?;
            }
            self.fold()?;
        }
        Ok(())
    }

    fn set_up(&mut self) -> Result<(), Ending> {
        let (choices, setup) = (self.attempt(None, self.random.clone().u64(..))).ok_or(Ending::Over)?;
        self.history.initial = choices;
        self.state.write(&setup);
        self.failure(&setup)?;
        (setup.end != End::Fault).then_some(()).ok_or(Ending::Over)?;
        self.look()?;
        if self.history.is_haphazard {
            return self.change_policy();
        }
        self.policies = 1;
        self.observe()
    }

    /// Takes some steps at random, and then follows another policy.
    pub fn change_policy(&mut self) -> Result<(), Ending> {
        (self.policies < MOST_POLICIES).then_some(()).ok_or(Ending::Over)?;
        (self.policies, self.checkpoint, self.history.is_haphazard) = (self.policies + 1, None, true);
        let longest = [0, 0, 8, 64][self.random.usize(..4)];
        let length = self.random.usize(..=longest);
        if length > 0 {
            self.calls.clear();
            self.wander(length)?;
        }
        self.policy = Policy::random(&self.state.frames, &mut self.random);
        self.watch = Watch::of_invariants(self.survey.program, &self.wanted);
        let is_preempted = self.random.bool() && self.preempt()?;
        if is_preempted || self.random.bool() {
            let sleepers = self.policy.sleepers.iter().filter_map(|number| self.state.frames.member(number));
            let sleepers = sleepers.filter(|frame| !frame.stopped).collect();
            self.watch = self.watch.clone().also(self.survey, sleepers, &mut self.random);
        }
        self.observe()
    }

    /// Lets one frame go some way, another fall asleep just before it writes, and the first go on. Says whether there
    /// were two.
    fn preempt(&mut self) -> Result<bool, Ending> {
        self.calls.clear();
        self.policy.sleepers.clear();
        for _ in 0..LONGEST_STRETCH {
            if self.state.frames.families().len() > 1 {
                break;
            }
            self.stroll(&Int::ZERO, 1)?;
        }
        let mut numbers: Vec<Int> = self.state.frames.families().take(8).map(|family| family.first.clone()).collect();
        if self.random.bool() {
            self.random.shuffle(&mut numbers);
        }
        let [other, sleeper, ..] = &numbers[..] else { return Ok(false) };
        let [before, after] = [(); 2].map(|()| self.random.usize(..=2 * TRIP) * self.random.usize(..2));
        self.stroll(other, before)?;
        let mut writes = [0, 0, 0, 1, 2][self.random.usize(..5)];
        for _ in 0..TRIP {
            self.current = sleeper.clone();
            let next = self.next_move(self.policy.seed, false)?;
            writes -= i8::from(!next.attempt.writes.is_empty());
            if writes < 0 || next.number != *sleeper {
                break;
            }
            self.take(next)?;
        }
        self.policy.sleepers.push(sleeper.clone());
        self.stroll(other, after).map(|()| true)
    }

    /// Steps of one frame where it has any, with some of the choices at random.
    fn stroll(&mut self, number: &Int, length: usize) -> Result<(), Ending> {
        for _ in 0..length {
            self.current = number.clone();
            let seed = if self.random.bool() { self.policy.seed } else { self.random.u64(..) };
            let next = self.next_move(seed, true)?;
            self.take(next)?;
        }
        Ok(())
    }

    /// Keeps to the policy, but for what it chooses.
    pub fn change_choices(&mut self) {
        self.policy.seed = self.random.u64(..);
    }

    pub fn after_repeat(&mut self, is_endless: bool) -> Result<(), Ending> {
        self.look()?;
        if is_endless || self.is_restless && self.random.bool() {
            self.side_trips(2, TRIP)?;
            self.change_policy()?;
        } else if self.watch.has_sleepers() && self.seen.insert(key((self.sight, self.history.keys().last()))) {
            self.trips(8, Run::wake_in_time)?;
        }
        self.checkpoint = Some((self.state.clone(), self.current.clone(), self.history.len()));
        Ok(())
    }

    /// If the steps since the last repeat are unlike any stretch before, tries other orders of them.
    pub fn revisit_stretch(&mut self) -> Result<(), Ending> {
        let Some((mut state, mut current, length)) = self.checkpoint.take() else { return Ok(()) };
        let stretch = &self.history.keys()[length..];
        if stretch.len() > LONGEST_STRETCH || !self.seen.insert(key(stretch)) {
            return Ok(());
        }
        let (sight, stretch) = (self.sight, self.history.split_off(length));
        std::mem::swap(&mut self.state, &mut state);
        std::mem::swap(&mut self.current, &mut current);
        self.side_trips(10, stretch.len() + TRIP / 2)?;
        stretch.into_iter().for_each(|(entry, key)| self.history.push(entry, key));
        (self.state, self.current, self.sight) = (state, current, sight);
        Ok(())
    }

    /// A skip may have stopped just before a sleeper would act otherwise. Goes there by other choices, and wakes it.
    fn wake_in_time(&mut self) -> Result<(), Ending> {
        for _ in 0..LONGEST_STRETCH {
            let sight = self.sight;
            self.stroll(&self.current.clone(), 1)?;
            if sight != self.sight && !self.seen.contains(&key(self.sight)) {
                let sleeper = self.policy.sleepers.pop().ok_or(Ending::Over)?;
                let length = self.random.usize(1..=TRIP / 2);
                return self.stroll(&sleeper, length).and_then(|()| self.wander(3 * TRIP));
            }
        }
        Ok(())
    }

    fn side_trips(&mut self, count: usize, length: usize) -> Result<(), Ending> {
        self.trips(count, |run| run.wander(length))
    }

    /// Short random runs from here, which are taken back unless they fail.
    fn trips(&mut self, count: usize, trip: impl Fn(&mut Self) -> Result<(), Ending>) -> Result<(), Ending> {
        let (state, current, sight, before) =
            (self.state.clone(), self.current.clone(), self.sight, self.history.len());
        let (sleepers, skipped_at) = (self.policy.sleepers.clone(), self.skipped_at);
        for _ in 0..count {
            if let Err(failed @ Ending::Failed(_)) = trip(self) {
                self.history.is_haphazard = true;
                return Err(failed);
            }
            self.history.split_off(before);
            self.work += state.frames.families().len() / 4;
            (self.state, self.current, self.sight) = (state.clone(), current.clone(), sight);
            (self.policy.sleepers, self.skipped_at) = (sleepers.clone(), skipped_at);
        }
        Ok(())
    }

    fn wander(&mut self, length: usize) -> Result<(), Ending> {
        let (patience, loyalty) = (1 << self.random.u8(..5), self.random.u8(..2) * 7);
        for step in 0..length {
            if step == 0 || self.random.u8(..patience) == 0 {
                let count = self.state.frames.families().len().clamp(1, 64);
                let family = self.state.frames.families().nth(self.random.usize(..count)).ok_or(Ending::Over)?;
                self.current = if self.random.bool() { &family.first } else { &family.last }.clone();
            }
            let seed = if self.random.u8(..8) < loyalty { self.policy.seed } else { self.random.u64(..) };
            let next = self.next_move(seed, false)?;
            let number = next.number.clone();
            self.take(next)?;
            self.current = number;
        }
        Ok(())
    }

    /// The step of the first frame that has one, from the current one round.
    fn next_move(&mut self, seed: u64, lets_sleep: bool) -> Result<Move, Ending> {
        self.state.frames.family(&Int::ZERO).ok_or(Ending::Over)?;
        let mut drowsy = Vec::new();
        let mut number = self.current.clone();
        let turns = 2 * self.state.frames.families().len();
        for _ in 0..=turns {
            if let Some(frame) = self.state.frames.member(&number).filter(|frame| !frame.stopped) {
                let action = &self.survey.program.functions[frame.function].nodes[frame.node].action;
                let postpones = self.policy.postpones_checks && matches!(action, Action::Assert { .. });
                if lets_sleep && (postpones || self.policy.sleepers.contains(&number)) {
                    drowsy.push((number.clone(), frame));
                } else if let Some((choices, attempt)) = self.attempt(Some(&frame), seed) {
                    return Ok(Move { number, choices, attempt });
                }
            }
            number = self.after(&number);
            if number == self.current {
                break;
            }
        }
        let woken = drowsy.into_iter().find_map(|(number, frame)| {
            self.attempt(Some(&frame), seed).map(|(choices, attempt)| Move { number, choices, attempt })
        });
        woken.ok_or(Ending::Stuck)
    }

    /// The next frame in turn. Of a family, only the first and the last have one.
    fn after(&self, number: &Int) -> Int {
        let frames = &self.state.frames;
        let last = frames.family(number).map(|family| &family.last).filter(|last| *last > number);
        last.or_else(|| frames.neighbour(&(number + Int::ONE), true)).cloned().unwrap_or_default()
    }

    /// Choices with which the frame's step, or else the set-up, happens or fails a check.
    fn attempt(&mut self, frame: Option<&Frame>, seed: u64) -> Option<(Vec<Int>, Attempt)> {
        let stepper = Stepper::exact(self.survey.program, &self.state.slots);
        let place = frame.map(|frame| (frame.function, frame.node));
        for tries in 0..if frame.is_some() { STEP_TRIES } else { SETUP_TRIES } {
            let mut choices = Vec::new();
            let attempt = stepper.ask(frame, &mut |at, choice| {
                choices.push(policy::choose(self.survey, (seed, place), at, tries, choice));
                choices.last().cloned()
            });
            self.work += 1 + attempt.path.len() / 16;
            if attempt.end.happens() || self.failure(&attempt).is_err() {
                return Some((choices, attempt));
            }
            choices.first()?;
        }
        None
    }

    fn failure(&self, attempt: &Attempt) -> Result<(), Ending> {
        attempt
            .failed
            .iter()
            .find(|check| self.wanted[check.index()])
            .map_or(Ok(()), |check| Err(Ending::Failed(*check)))
    }

    /// Takes the step, and passes the turn on. Gives the frame that it starts, if that one is next.
    fn take(&mut self, Move { number, choices, attempt }: Move) -> Result<Option<Int>, Ending> {
        let (function, [from, to]) = (attempt.frame.function, [attempt.path[0], attempt.frame.node]);
        let (has_written, failure) = (!attempt.writes.is_empty(), self.failure(&attempt));
        let child = matches!(attempt.end, End::Started(..)).then(|| self.unused_number((function, from)));
        let what = key((function, &attempt.path, to, &choices, self.sight));
        let step = Step { frame: FrameRef::fixed(number.clone()), choices, child: child.clone().map(FrameRef::fixed) };
        self.history.push(Entry { item: Item::Step(step), place: Some((function, from)), depth: 0 }, what);
        failure?;
        let next = match &attempt.end {
            End::Started(group, _) => {
                let is_call = self.survey.program.functions[function].groups[*group] == Group::Call;
                child.clone().filter(|_| is_call || self.policy.is_child_first).or(Some(number.clone()))
            }
            End::Finished(_) => {
                self.policy.sleepers.retain(|sleeper| *sleeper != number);
                if self.state.frames.family(&number).is_some_and(|family| family.first != family.last) {
                    // To work through frames that a repeat has started is to get on, even one by one.
                    self.skipped_at = Some(self.work);
                }
                attempt.frame.parent.as_ref().map(|(parent, _)| parent.clone())
            }
            _ => (!self.policy.switches(function, [from, to], has_written)).then(|| number.clone()),
        };
        self.state.commit(&Exact, &number, attempt, child.as_ref());
        self.current = next.unwrap_or_else(|| self.after(&number));
        if has_written {
            self.look()?;
        }
        Ok(child.filter(|child| *child == self.current))
    }

    fn unused_number(&mut self, site: (FunctionId, NodeId)) -> Int {
        let block = Int::from(self.sites.insert_full(site).0 + 1);
        let (first, beyond) = (&block << BLOCK_BITS, (block + Int::ONE) << BLOCK_BITS);
        self.state.frames.neighbour(&beyond, false).map_or(first.clone(), |last| first.max(last + Int::ONE))
    }

    pub fn look(&mut self) -> Result<(), Ending> {
        self.sight = self.watch.look(&Exact, &self.state.slots).map_err(Ending::Failed)?;
        Ok(())
    }

    /// Lets the watch see every step that goes into a summary.
    fn observe(&mut self) -> Result<(), Ending> {
        let (watch, wanted) = (self.watch.clone(), self.wanted.clone());
        self.summaries.observe(Box::new(move |arithmetic, written, failed| {
            failed.iter().all(|check| !wanted[check.index()])
                && written.is_none_or(|slots| watch.look(arithmetic, slots).is_ok())
        }));
        self.look()
    }
}
