//! States of a net, and random walks through them.

use std::convert::Infallible;

use super::Net;
use crate::engine::effect::Effect;
use crate::engine::proof::induction::lookup;
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown};
use crate::smt::{Model, Session, Solver, Undecided};
use crate::walk::{self, Policy};

const FIRST_WALKS: usize = 30;
const WALK_LENGTH: usize = 70;
/// How many initial states the first walks start from, so that parameters get a few different values.
const FIRST_STARTS: usize = 4;

/// A value for each variable of the net.
pub type State = Vec<Int>;

fn state_of(net: &Net, model: &Model) -> State {
    net.variables().map(|var| model.value(var)).collect()
}

/// The state after a step.
fn successor(state: &State, effect: &Effect, value: &impl Fn(Unknown) -> Int) -> State {
    let mut next = state.clone();
    effect.adds.iter().for_each(|(var, delta)| next[var.index()] += delta);
    effect.sets.iter().for_each(|(var, new)| next[var.index()] = new.evaluate(value));
    next
}

/// The states of some random runs.
pub fn first_states(net: &Net, session: &Session) -> Result<Vec<State>, Undecided> {
    let mut solver = Solver::new(session);
    net.given.iter().for_each(|fact| solver.add(fact));
    solver.add(&Formula::or(net.initial.iter().cloned()));
    let total = Linear::sum(net.variables().map(Linear::var));
    let mut starts = Vec::new();
    while let Some(model) = solver.solve()?.filter(|_| starts.len() < FIRST_STARTS) {
        solver.add(&!Formula::equal(total.clone(), Linear::constant(model.evaluate(&total))));
        starts.push(state_of(net, &model));
    }
    let (mut states, mut random) = (Vec::new(), fastrand::Rng::with_seed(1));
    for start in starts.iter().cycle().take(FIRST_WALKS) {
        session.budget.check().map_err(|_| Undecided)?;
        states.extend(walk(net, start.clone(), &mut random));
    }
    Ok(states)
}

/// The state and those of one random run from it.
pub fn walk(net: &Net, state: State, random: &mut fastrand::Rng) -> Vec<State> {
    let mut run = Run { net, transitions: (0..net.transitions.len()).collect(), states: vec![state] };
    let Ok(_) = walk::walk(&mut run, Policy::Uniform, WALK_LENGTH - 1, random);
    run.states
}

struct Run<'a> {
    net: &'a Net,
    transitions: Vec<usize>,
    states: Vec<State>,
}

impl walk::Model for Run<'_> {
    type End = Infallible;

    fn arrive(&mut self) -> Result<(), Infallible> {
        Ok(())
    }

    fn actors(&mut self) -> &mut [usize] {
        &mut self.transitions
    }

    fn step(&mut self, at: usize, random: &mut fastrand::Rng) -> Result<bool, Infallible> {
        let (effect, state) = (&self.net.transitions[self.transitions[at]].1, &self.states[self.states.len() - 1]);
        // A choice is most likely to pass the guard if it is near something that the guard reads.
        let mut near = Vec::new();
        if effect.choices > 0 {
            effect.guard.visit_unknowns(&mut |unknown| near.push(lookup(state)(unknown)));
        }
        let guess = |_| random.choice(&near).cloned().unwrap_or_default() + random.i32(-3..=3) / 2;
        let choices: Vec<Int> = (0..effect.choices).map(guess).collect();
        let value = |unknown| match unknown {
            Unknown::Choice(choice) => choices[choice as usize].clone(),
            Unknown::Var(var) => state[var.index()].clone(),
        };
        let next = effect.guard.holds(&value).then(|| successor(state, effect, &value));
        let next = next.filter(|next| self.net.given.iter().all(|fact| fact.holds(&lookup(next))));
        Ok(next.map(|next| self.states.push(next)).is_some())
    }
}
