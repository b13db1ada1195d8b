//! Random runs of the threads, whose states are the first samples.

use fastrand::Rng;

use super::Level;
use super::clauses::{ONE, SHARED, TWO};
use super::system::{Move, System, Thread, Variable};
use crate::budget::{Budget, Stop};
use crate::engine::proof::induction::{Point, Samples};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::program::LocalId;
use crate::walk::{self, Model, Policy};

const RUNS: usize = 400;
const LENGTH: usize = 60;
const MOST_STATES: usize = 1_500;
/// How often the choices of one move are guessed, and those of the set-up.
const GUESSES: usize = 4;
const FIRST_GUESSES: usize = 200;

#[derive(Clone)]
pub struct State {
    shared: Point,
    /// The threads with their places. A thread that has been joined has none.
    threads: Vec<(Option<usize>, Vec<(LocalId, Int)>)>,
    /// The one that moved last.
    mover: usize,
}

pub fn states(system: &System<'_>, budget: &Budget) -> Vec<State> {
    let mut leaving = vec![Vec::new(); system.places.len()];
    system.moves.iter().for_each(|each| leaving[each.from].push(each));
    let (mut states, mut random) = (Vec::new(), Rng::with_seed(1));
    for _ in 0..RUNS {
        // Some runs have small values only, so that loops end and comparisons come out equal.
        let (magnitude, crowd) = (1 + random.i32(..4) * random.i32(..4), random.usize(3..9));
        let Some(state) = start(system, magnitude, &mut random) else { continue };
        let mut run =
            Run { system, budget, leaving: &leaving, actors: vec![0], state, magnitude, crowd, states: &mut states };
        if walk::walk(&mut run, Policy::any(&mut random), LENGTH, &mut random).is_err() || states.len() > MOST_STATES {
            break;
        }
    }
    states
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
        samples.add(SHARED, with(&[]));
        let is_in_view = |at: &usize| state.threads[*at].0.is_some_and(|place| system.is_in_view(place));
        let mut threads: Vec<usize> = (0..state.threads.len()).filter(is_in_view).collect();
        random.shuffle(&mut threads);
        threads.sort_by_key(|at| *at != state.mover);
        threads.truncate(3);
        for (at, &first) in threads.iter().enumerate() {
            samples.add(ONE, with(&[first]));
            for &second in threads[..at].iter().filter(|_| level.pairs) {
                let order = state.threads[first].0.cmp(&state.threads[second].0);
                let pairs = [(order.is_le(), [first, second]), (order.is_ge(), [second, first])];
                pairs.into_iter().filter(|(fits, _)| *fits).for_each(|(_, pair)| samples.add(TWO, with(&pair)));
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
    Some(State { shared, threads: vec![(Some(0), Vec::new())], mover: 0 })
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
    leaving: &'a [Vec<&'a Move>],
    actors: Vec<usize>,
    state: State,
    magnitude: i32,
    /// Moves that start threads are preferred while there are fewer than this, and avoided from then on.
    crowd: usize,
    states: &'a mut Vec<State>,
}

impl Model for Run<'_> {
    type End = Stop;

    fn arrive(&mut self) -> Result<(), Stop> {
        self.states.push(self.state.clone());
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
            moves.sort_by_key(|each| each.started.is_empty() == (self.actors.len() < self.crowd));
        }
        for each in moves {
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
        let State { shared, threads, mover } = &mut self.state;
        each.updates.iter().for_each(|(var, new): (&VarId, _)| shared[var.index()] = new.evaluate(value));
        (threads[thread], *mover) = (arrive(&each.own), thread);
        joined.into_iter().for_each(|joined| threads[joined].0 = None);
        self.actors.extend(threads.len()..threads.len() + each.started.len());
        threads.extend(each.started.iter().map(arrive));
        self.actors.retain(|at| threads[*at].0.is_some_and(|place| self.system.places[place].node.is_some()));
    }
}
