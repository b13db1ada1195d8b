//! The checker of compressed runs: exact, free of the solver, and independent of how a run was found.
//!
//! The tree and the variables do not constrain each other once the rules are given, so a repeat is checked on each
//! apart. Both run single rounds until one is seen to speak for many, and then leap. A subrun is checked on
//! each tree once, and on the variables by its summary.

mod rounds;
mod spine;
mod subruns;
mod trees;

#[cfg(test)]
mod tests;

use std::fmt;

use super::forest::TreeId;
use super::run::{Firing, Item, Membership, Position, Repeat, Run, Tree};
use super::store::{Obstacle, Store};
use super::{ConfigSet, StateId, System};
use crate::budget::{Budget, Stop};
use crate::int::{self, Int};
use crate::logic::VarId;
use subruns::Summaries;
use trees::Trees;

/// How many rounds that speak only for themselves a run may have.
const FUEL: u32 = 1 << 20;

/// Checks that the run leads from an initial configuration of the system to a target.
pub fn check(system: &System, run: &Run, budget: &Budget) -> Result<Checked, Rejection> {
    let mut checker = Checker {
        system,
        trees: Trees::new(system, budget),
        tree: TreeId::default(),
        store: Store::new(system, run.state, run.values.clone()),
        switches: Int::ZERO,
        fuel: Fuel::new(budget),
        place: Place::Start,
    };
    checker.run(run).map_err(|failure| match failure {
        Failure::Fault(reason) => Rejection::Fault(checker.place, reason),
        Failure::Stopped(stop) => Rejection::Stopped(stop),
    })
}

/// What a valid run comes to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checked {
    /// The number of firings.
    pub length: Int,
    /// The number of changes of control.
    pub switches: Int,
    pub state: StateId,
    pub values: Vec<Int>,
    /// The final tree, unless it is too large to write out even with towers.
    pub tree: Option<Tree>,
    /// For each item, the variables that it left changed, with their new values.
    pub effects: Vec<Vec<(VarId, Int)>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rejection {
    Fault(Place, String),
    Stopped(Stop),
}

/// A place in a run. Everything counts from 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    Start,
    Item(usize),
    Round { item: usize, round: Int, firing: usize },
    End,
}

impl fmt::Display for Rejection {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Rejection::Stopped(_) => write!(out, "the check was stopped"),
            Rejection::Fault(Place::Start, reason) => write!(out, "at the start: {reason}"),
            Rejection::Fault(Place::End, reason) => write!(out, "at the end: {reason}"),
            Rejection::Fault(Place::Item(item), reason) => write!(out, "item {}: {reason}", item + 1),
            Rejection::Fault(Place::Round { item, round, firing }, reason) => {
                write!(out, "item {}, round {}, firing {}: {reason}", item + 1, round + Int::ONE, firing + 1)
            }
        }
    }
}

/// A [`Rejection`] whose place is yet to be added.
enum Failure {
    Fault(String),
    Stopped(Stop),
}

impl From<&str> for Failure {
    fn from(reason: &str) -> Self {
        Failure::Fault(reason.to_owned())
    }
}

impl From<Stop> for Failure {
    fn from(stop: Stop) -> Self {
        Failure::Stopped(stop)
    }
}

struct Fuel<'a> {
    left: u32,
    budget: &'a Budget,
}

impl<'a> Fuel<'a> {
    fn new(budget: &'a Budget) -> Self {
        Fuel { left: FUEL, budget }
    }

    fn burn(&mut self) -> Result<(), Failure> {
        self.left = self.left.checked_sub(1).ok_or("the rounds are too irregular to be checked in compressed form")?;
        Ok(if self.left.is_multiple_of(1024) { self.budget.check_memory(0) } else { self.budget.check() }?)
    }
}

struct Checker<'a> {
    system: &'a System,
    trees: Trees<'a>,
    tree: TreeId,
    store: Store,
    switches: Int,
    fuel: Fuel<'a>,
    place: Place,
}

impl Checker<'_> {
    fn run(&mut self, run: &Run) -> Result<Checked, Failure> {
        let variables = &self.system.variables;
        if variables.len() != run.values.len() || !variables.iter().zip(&run.values).all(|(v, value)| v.admits(value)) {
            return Err("the values do not fit the variables".into());
        }
        let start = member(&self.system.initial, &run.start, &self.store)?;
        self.tree = self.trees.write(&start.trees, &run.tree, "the tree is not in the initial set")?;

        for (number, body) in run.subruns.iter().enumerate() {
            for item in body {
                self.updated_by(item.firings())?;
                if !matches!(item, Item::Fire(_)) && !matches!(item, Item::Subrun { number: it, .. } if *it < number) {
                    return Err("a subrun holds more than firings and earlier subruns".into());
                }
            }
        }
        let (summaries, mut effects) = (Summaries::new(self.system, &run.subruns), Vec::new());
        for (index, item) in run.items.iter().enumerate() {
            self.place = Place::Item(index);
            self.fuel.budget.check()?;
            let mut before = self.updated_by(item.firings())?;
            match item {
                Item::Fire(firing) => self.fire(firing)?,
                Item::Repeat(repeat) => self.repeat(index, repeat)?,
                Item::Subrun { number, at, .. } => {
                    before = (0..).map(VarId).zip(self.store.values.iter().cloned()).collect();
                    self.subrun(*number, at, &run.subruns, &summaries)?
                }
            }
            before.retain(|(var, old)| *old != self.store.values[var.index()]);
            effects.push(before.into_iter().map(|(var, _)| (var, self.store.values[var.index()].clone())).collect());
        }

        self.place = Place::End;
        let end = member(&self.system.targets, &run.end, &self.store)?;
        self.trees.require(&end.trees, self.tree, "the tree is not in the target set")?;
        let tree = self.trees.forest.export(self.tree);
        let (state, values) = (self.store.state, self.store.values.clone());
        Ok(Checked {
            length: run.lengths().into_iter().sum(),
            switches: self.switches.clone(),
            state,
            values,
            tree,
            effects,
        })
    }

    /// The variables that the firings update, with their present values. Also checks that the firings fit their rules.
    fn updated_by(&self, firings: &[Firing]) -> Result<Vec<(VarId, Int)>, Failure> {
        let mut updated = Vec::new();
        for firing in firings {
            let rule = self.system.rules.get(firing.rule.index()).ok_or("there is no such rule")?;
            if firing.choices.len() != rule.choices as usize {
                return Err("the number of choices is not the rule's".into());
            }
            updated.extend(rule.updates.iter().map(|(var, _)| *var));
        }
        updated.sort_unstable();
        updated.dedup();
        Ok(updated.into_iter().map(|var| (var, self.store.values[var.index()].clone())).collect())
    }

    fn fire(&mut self, firing: &Firing) -> Result<(), Failure> {
        self.tree = self.trees.fire(self.tree, firing)?;
        if self.update(firing)? && self.system.lifespan.is_some() {
            self.trees.now += 1;
        }
        Ok(())
    }

    /// Fires a rule on the store alone, and says whether control changed.
    fn update(&mut self, firing: &Firing) -> Result<bool, Failure> {
        let rule = &self.system.rules[firing.rule];
        let name = |var: VarId| &self.system.variables[var.index()].name;
        let switched = self.store.fire(self.system, rule, &firing.choices).map_err(|obstacle| {
            Failure::Fault(match obstacle {
                Obstacle::State => format!("rule `{}` starts in another state", rule.name),
                Obstacle::Guard => format!("the guard of rule `{}` is false", rule.name),
                Obstacle::Range(var) => format!("`{}` leaves its range", name(var)),
                Obstacle::Reversals(var) => format!("`{}` reverses too often", name(var)),
            })
        })?;
        self.switches += u8::from(switched);
        Ok(switched)
    }

    /// Where the summary does not apply, as at the first move of a counter, the parts of the subrun are tried.
    fn subrun(
        &mut self,
        number: usize,
        at: &Position,
        all: &[Vec<Item>],
        summaries: &Summaries,
    ) -> Result<(), Failure> {
        let body = all.get(number).ok_or("there is no such subrun")?;
        self.fuel.burn()?;
        if let Some(switches) = summaries.apply(number, &mut self.store) {
            self.switches += switches;
            self.tree = self.trees.subrun(self.tree, number, at, all, &mut self.fuel)?;
            return Ok(());
        }
        body.iter().try_for_each(|item| match item.below(at) {
            Item::Fire(firing) => self.fire(&firing),
            Item::Subrun { number, at, .. } => self.subrun(number, &at, all, summaries),
            Item::Repeat(_) => unreachable!("a subrun has no repeat"),
        })
    }

    fn repeat(&mut self, item: usize, repeat: &Repeat) -> Result<(), Failure> {
        if repeat.count < Int::ZERO {
            return Err("the count is negative".into());
        }
        if repeat.count.is_zero() || repeat.body.is_empty() {
            return Ok(());
        }
        let before = self.system.lifespan.map(|_| (self.store.clone(), self.switches.clone()));
        self.repeat_on_store(item, repeat)?;
        if let Some((store, switches)) = before
            && switches != self.switches
        {
            // Nodes age from round to round, so no round speaks for another.
            (self.store, self.switches) = (store, switches);
            return self.unroll(item, repeat);
        }
        let rewritten = self.trees.repeat(self.tree, repeat, &mut self.fuel);
        let (round, firing) = self.trees.progress.clone();
        self.place = Place::Round { item, round, firing };
        self.tree = rewritten?;
        Ok(())
    }

    fn repeat_on_store(&mut self, item: usize, repeat: &Repeat) -> Result<(), Failure> {
        let mut round = Int::ZERO;
        // Trying to leap costs more than a round, so it is tried ever more seldom while it fails.
        let mut since_leap = 0_u32;
        while round < repeat.count {
            let mut gains = self.updated_by(&repeat.body)?;
            self.fuel.burn()?;
            for (index, firing) in repeat.body.iter().enumerate() {
                self.place = Place::Round { item, round: round.clone(), firing: index };
                self.update(firing)?;
            }
            round += Int::ONE;
            since_leap += 1;
            if round == repeat.count || !since_leap.is_power_of_two() {
                continue;
            }
            gains.iter_mut().for_each(|(var, old)| *old = &self.store.values[var.index()] - &*old);
            let left = &repeat.count - &round;
            if let Some(leap) = rounds::stretch(self.system, &self.store, &repeat.body, &gains, &left, &mut self.fuel) {
                gains.iter().for_each(|(var, gain)| self.store.values[var.index()] += gain * &leap.rounds);
                self.switches += &leap.rounds * leap.switches_per_round;
                round += leap.rounds;
                since_leap = 0;
            }
        }
        Ok(())
    }

    fn unroll(&mut self, item: usize, repeat: &Repeat) -> Result<(), Failure> {
        for round in int::inclusive_range(&Int::ZERO, &(&repeat.count - Int::ONE)) {
            self.fuel.burn()?;
            for (index, firing) in repeat.round(&round).enumerate() {
                self.place = Place::Round { item, round: round.clone(), firing: index };
                self.fire(&firing)?;
            }
        }
        Ok(())
    }
}

/// The set that a run names, if it holds the store.
fn member<'a>(sets: &'a [ConfigSet], membership: &Membership, store: &Store) -> Result<&'a ConfigSet, Failure> {
    let set = sets.get(membership.set).filter(|set| set.choices as usize == membership.choices.len());
    let set = set.ok_or("there is no such set of configurations")?;
    if store.is_in(set, &membership.choices) {
        Ok(set)
    } else {
        Err("the state or the values are not in the set".into())
    }
}
