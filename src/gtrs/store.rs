//! The part of a configuration outside the tree, and what a rule does to it.

use std::cmp::Ordering;

use super::{ConfigSet, Rule, StateId, System};
use crate::int::Int;
use crate::logic::{Unknown, VarId};

/// The control state, the variables, and the reversals used so far.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Store {
    pub state: StateId,
    pub values: Vec<Int>,
    /// One for each variable, or none when reversals are unlimited.
    trends: Vec<Trend>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Trend {
    /// `Equal` until the first move.
    direction: Ordering,
    reversals: u32,
}

/// Why a rule cannot fire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    State,
    Guard,
    Range(VarId),
    Reversals(VarId),
}

impl Store {
    pub fn new(system: &System, state: StateId, values: Vec<Int>) -> Store {
        let tracked = if system.reversals.is_some() { values.len() } else { 0 };
        Store { state, values, trends: vec![Trend { direction: Ordering::Equal, reversals: 0 }; tracked] }
    }

    /// Whether the set holds this store, leaving the tree aside.
    pub fn is_in(&self, set: &ConfigSet, choices: &[Int]) -> bool {
        set.state.is_none_or(|state| state == self.state) && set.formula.holds(&self.reader(choices))
    }

    /// Fires the rule and says whether control changed. After an obstacle the store is of no further use.
    pub fn fire(&mut self, system: &System, rule: &Rule, choices: &[Int]) -> Result<bool, Obstacle> {
        if rule.from != self.state {
            return Err(Obstacle::State);
        }
        if !rule.guard.holds(&self.reader(choices)) {
            return Err(Obstacle::Guard);
        }
        let new: Vec<Int> = rule.updates.iter().map(|(_, value)| value.evaluate(&self.reader(choices))).collect();
        let mut switched = rule.to != self.state;
        self.state = rule.to;
        for (&(var, _), value) in rule.updates.iter().zip(new) {
            let variable = &system.variables[var.index()];
            let direction = value.cmp(&self.values[var.index()]);
            if !variable.admits(&value) {
                return Err(Obstacle::Range(var));
            }
            self.values[var.index()] = value;
            if variable.range.is_some() {
                switched |= direction.is_ne();
            } else if self.would_turn(var, direction) {
                let trend = &mut self.trends[var.index()];
                if trend.direction.is_ne() {
                    if Some(trend.reversals) == system.reversals {
                        return Err(Obstacle::Reversals(var));
                    }
                    trend.reversals += 1;
                }
                trend.direction = direction;
            }
        }
        Ok(switched)
    }

    /// Whether a move of the counter would be its first or a reversal, while reversals are counted.
    pub fn would_turn(&self, counter: VarId, direction: Ordering) -> bool {
        direction.is_ne() && self.trends.get(counter.index()).is_some_and(|trend| trend.direction != direction)
    }

    fn reader<'a>(&'a self, choices: &'a [Int]) -> impl Fn(Unknown) -> Int + 'a {
        move |unknown| match unknown {
            Unknown::Var(var) => self.values[var.index()].clone(),
            Unknown::Choice(choice) => choices[choice as usize].clone(),
        }
    }
}
