//! Random runs of the threads, whose states are the first samples.

use fastrand::Rng;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::Level;
use super::clauses::{ONE, SHARED, TWO};
use super::system::{Move, System, Thread, Variable};
use crate::budget::{Budget, Stop};
use crate::engine::proof::induction::{Point, Samples};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::program::LocalId;
use crate::walk::{self, Model, Policy};

const RUNS: usize = 600;
const LENGTH: usize = 60;
const MOST_STATES: usize = 2_500;
/// How often the choices of one move are guessed, and those of the set-up.
const GUESSES: usize = 4;
const FIRST_GUESSES: usize = 200;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct State {
    shared: Point,
    /// The threads with their places. A thread that has been joined has none.
    threads: Vec<(Option<usize>, Locals)>,
}

type Locals = Vec<(LocalId, Int)>;

/// Half of the runs go on from a state that a rare move has led to, so that the corners of a program are seen too.
pub fn states(system: &System<'_>, budget: &Budget) -> Vec<State> {
    let mut leaving = vec![Vec::new(); system.places.len()];
    system.moves.iter().enumerate().for_each(|(at, each)| leaving[each.from].push(at));
    let (mut states, mut random) = (IndexSet::<State, FxBuildHasher>::default(), Rng::with_seed(1));
    let mut reached_by = vec![Vec::new(); system.moves.len()];
    let strides = strides(system);
    for _ in 0..RUNS {
        // Some runs have small values only, so that loops end and comparisons come out equal.
        let scale = random.choice(&strides).copied().filter(|_| random.bool()).unwrap_or(1);
        let (magnitude, crowd) = (1 + random.i32(0..4) * random.i32(0..5) * scale, random.usize(3..9));
        let moves = (0..3).filter_map(|_| random.choice(&reached_by)).filter(|states| !states.is_empty());
        let rare =
            moves.min_by_key(|states| states.len()).filter(|_| random.bool()).and_then(|states| random.choice(states));
        let length = if rare.is_some() { LENGTH / 4 } else { LENGTH };
        let Some(state) = rare.map(|at: &usize| states[*at].clone()).or_else(|| start(system, magnitude, &mut random))
        else {
            continue;
        };
        let (states, reached_by) = (&mut states, &mut reached_by);
        let mut run =
            Run { system, budget, leaving: &leaving, actors: Vec::new(), state, magnitude, crowd, states, reached_by };
        run.states.insert(run.state.clone());
        if walk::walk(&mut run, Policy::any(&mut random), length, &mut random).is_err() || states.len() > MOST_STATES {
            break;
        }
    }
    states.into_iter().collect()
}

/// The amounts that moves add to shared variables. Inputs have to be as large for all cases to come up.
fn strides(system: &System<'_>) -> Vec<i32> {
    let changes =
        system.moves.iter().flat_map(|each| &each.updates).map(|(var, value)| value.clone() - Linear::var(*var));
    let strides = changes.filter_map(|change| i16::try_from(change.as_constant()?).ok());
    strides.map(|stride| i32::from(stride).abs()).filter(|stride| *stride > 1).collect()
}

/// Each state gives a sample of the shared state, some of one thread, and some of two.
pub fn add_samples(system: &System<'_>, states: &[State], level: Level, samples: &mut Samples) {
    let mut random = Rng::with_seed(1);
    for state in states {
        let with = |threads: &[usize]| {
            let mut point = state.shared.clone();
            [Thread::First, Thread::Second]
                .into_iter()
                .zip(threads)
                .for_each(|(name, at)| load(system, state, *at, name, &mut point));
            point
        };
        samples.add(SHARED, &with(&[]));
        let is_in_view = |at: &usize| state.threads[*at].0.is_some_and(|place| system.is_in_view(place));
        let mut threads: Vec<usize> = (0..state.threads.len()).filter(is_in_view).collect();
        random.shuffle(&mut threads);
        threads.truncate(3);
        for (at, &first) in threads.iter().enumerate() {
            samples.add(ONE, &with(&[first]));
            for &second in threads[..at].iter().filter(|_| level.pairs) {
                let order = state.threads[first].0.cmp(&state.threads[second].0);
                let pairs = [(order.is_le(), [first, second]), (order.is_ge(), [second, first])];
                pairs.into_iter().filter(|(fits, _)| *fits).for_each(|(_, pair)| samples.add(TWO, &with(&pair)));
            }
        }
    }
}

/// Writes a thread's place and locals under a name.
fn load(system: &System<'_>, state: &State, thread: usize, name: Thread, point: &mut Point) {
    let (Some(place), locals) = &state.threads[thread] else { return };
    point[system.var(Variable::Place(name)).index()] = Int::from(*place);
    for (local, value) in locals {
        point[system.var(Variable::Local(name, system.places[*place].role, *local)).index()] = value.clone();
    }
}

fn start(system: &System<'_>, magnitude: i32, random: &mut Rng) -> Option<State> {
    let mut shared = vec![Int::ZERO; system.arity];
    let (slots, choices) = (0..FIRST_GUESSES).find_map(|_| {
        let (guard, slots) = random.choice(&system.starts)?;
        let mut count = 0;
        let mut note = |unknown| {
            if let Unknown::Choice(at) = unknown {
                count = count.max(at + 1)
            }
        };
        guard.visit_unknowns(&mut note);
        slots.values().for_each(|value| value.visit_unknowns(&mut note));
        Some((slots, guess(guard, count, &shared, magnitude, random)?))
    })?;
    slots.iter().for_each(|(var, value)| shared[var.index()] = value.evaluate(&reader(&[], &choices)));
    shared[system.var(Variable::Count(0)).index()] = Int::ONE;
    Some(State { shared, threads: vec![(Some(0), Vec::new())] })
}

/// Choices that pass the guard, if one try finds some. They are small, or near something that the guard mentions.
fn guess(guard: &Formula, count: u32, point: &[Int], magnitude: i32, random: &mut Rng) -> Option<Vec<Int>> {
    let mut near = Vec::new();
    guard.visit_atoms(&mut |_, expression| {
        let mut chooses = false;
        expression.visit_unknowns(&mut |unknown| chooses |= matches!(unknown, Unknown::Choice(_)));
        let rest = || {
            expression.evaluate(&|unknown| {
                if let Unknown::Var(var) = unknown { point[var.index()].clone() } else { Int::ZERO }
            })
        };
        near.extend(chooses.then(|| [rest(), -rest()]).into_iter().flatten());
    });
    let choices: Vec<Int> = (0..count)
        .map(|_| {
            random.choice(&near).filter(|_| random.bool()).cloned().unwrap_or_default()
                + random.i32(-magnitude / 2 - 1..=magnitude)
        })
        .collect();
    let passes = guard.holds(&reader(point, &choices));
    passes.then_some(choices)
}

fn reader<'a>(point: &'a [Int], choices: &'a [Int]) -> impl Fn(Unknown) -> Int + 'a {
    |unknown| match unknown {
        Unknown::Var(var) => point[var.index()].clone(),
        Unknown::Choice(at) => choices[at as usize].clone(),
    }
}

struct Run<'a> {
    system: &'a System<'a>,
    budget: &'a Budget,
    leaving: &'a [Vec<usize>],
    actors: Vec<usize>,
    state: State,
    magnitude: i32,
    /// Moves that start threads are preferred while there are fewer than this, and avoided from then on.
    crowd: usize,
    states: &'a mut IndexSet<State, FxBuildHasher>,
    /// For each move, the states that it was the first to reach.
    reached_by: &'a mut [Vec<usize>],
}

impl Model for Run<'_> {
    type End = Stop;

    fn arrive(&mut self) -> Result<(), Stop> {
        let is_running =
            |at: &usize| self.state.threads[*at].0.is_some_and(|place| self.system.places[place].node.is_some());
        self.actors = (0..self.state.threads.len()).filter(is_running).collect();
        self.budget.check()
    }

    fn actors(&mut self) -> &mut [usize] {
        &mut self.actors
    }

    fn step(&mut self, at: usize, random: &mut Rng) -> Result<bool, Stop> {
        let (thread, mut point) = (self.actors[at], self.state.shared.clone());
        let Some(place) = self.state.threads[thread].0 else { return Ok(false) };
        load(self.system, &self.state, thread, Thread::Actor, &mut point);
        let mut moves = self.leaving[place].clone();
        random.shuffle(&mut moves);
        if random.u8(..4) > 0 {
            moves.sort_by_key(|each| self.system.moves[*each].started.is_empty() == (self.actors.len() < self.crowd));
        }
        for (number, each) in moves.into_iter().map(|at| (at, &self.system.moves[at])) {
            let finished = (0..self.state.threads.len())
                .filter(|at| each.joined.is_some() && self.state.threads[*at].0 == each.joined);
            for joined in finished.map(Some).chain(each.joined.is_none().then_some(None)).collect::<Vec<_>>() {
                joined
                    .into_iter()
                    .for_each(|joined| load(self.system, &self.state, joined, Thread::Joined, &mut point));
                let mut guesses = 0..if each.choices == 0 { 1 } else { GUESSES };
                if let Some(choices) =
                    guesses.find_map(|_| guess(&each.guard, each.choices, &point, self.magnitude, random))
                {
                    self.take(thread, each, joined, &reader(&point, &choices));
                    let (at, is_new) = self.states.insert_full(self.state.clone());
                    self.reached_by[number].extend(is_new.then_some(at));
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

impl Run<'_> {
    fn take(&mut self, thread: usize, each: &Move, joined: Option<usize>, value: &impl Fn(Unknown) -> Int) {
        let arrive = |(place, locals): &(usize, Vec<(LocalId, Linear)>)| {
            (Some(*place), locals.iter().map(|(local, new)| (*local, new.evaluate(value))).collect())
        };
        let State { shared, threads } = &mut self.state;
        each.updates.iter().for_each(|(var, new): (&VarId, _)| shared[var.index()] = new.evaluate(value));
        threads[thread] = arrive(&each.own);
        joined.into_iter().for_each(|joined| threads[joined].0 = None);
        threads.extend(each.started.iter().map(arrive));
    }
}
