//! The comparisons that mined clauses are made of.

use std::collections::{BTreeMap, BTreeSet};

use super::Net;
use super::walk::State;
use crate::engine::effect::pin;
use crate::engine::proof::induction::{Hull, comparisons, lookup};
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Unknown, VarId};

/// The most values of one finite variable that become atoms.
const MOST_VALUES: usize = 64;
const MOST_OVERSHOOTS: usize = 3;
const MOST_LOCAL_EQUATIONS: usize = 24;
/// The most symbols for which equations are looked for.
const MOST_LOCATIONS: usize = 120;

pub fn atoms(net: &Net, states: &[State]) -> Vec<Formula> {
    let mut atoms = Atoms { net, found: BTreeSet::new() };
    atoms.of_single_variables();
    atoms.of_conditions();
    atoms.of_overshoots();
    atoms.of_local_equations(states);
    atoms.found.into_iter().collect()
}

struct Atoms<'a> {
    net: &'a Net,
    found: BTreeSet<Formula>,
}

impl Atoms<'_> {
    /// The values of finite variables, the signs of counters, and whether a symbol occurs, or occurs twice.
    fn of_single_variables(&mut self) {
        for var in self.net.variables() {
            let compare = |relation: fn(Linear, Linear) -> Formula, bound: Int| {
                relation(Linear::var(var), Linear::constant(bound))
            };
            match &self.net.ranges[var.index()] {
                Some((low, high)) => {
                    let values = int::inclusive_range(if high - low == Int::ONE { high } else { low }, high);
                    self.found.extend(values.take(MOST_VALUES).map(|value| compare(Formula::equal, value)));
                }
                None => {
                    let bounds = if self.net.is_count(var) { [1, 2] } else { [0, 1] };
                    self.found.extend(bounds.map(|bound| compare(Formula::at_least, bound.into())));
                }
            }
        }
    }

    /// What guards, targets and initial sets compare, also before and after the steps that matter to them.
    fn of_conditions(&mut self) {
        let net = self.net;
        let goals = || net.targets.iter().flatten().map(|goal| &goal.formula);
        goals().for_each(|goal| self.add(goal));
        net.initial
            .iter()
            .flat_map(Formula::conjuncts)
            .filter(|part| pin(part).is_none())
            .for_each(|part| self.add(part));
        for (_, effect) in &net.transitions {
            self.add(&effect.guard);
            effect.guard.visit_atoms(&mut |atom, expression| {
                if let (Formula::NonNegative(_), Some(shift)) = (atom, effect.shift(expression)) {
                    self.add(&Formula::at_least(expression.clone(), Linear::constant(shift)));
                }
            });
            for (var, value) in effect.sets.iter().filter(|(var, _)| net.is_counter(*var)) {
                self.add(&Formula::equal(Linear::var(*var), value.clone()));
            }
            if !effect.sets.is_empty() {
                goals().for_each(|goal| self.add(&goal.substitute(&|unknown| effect.after(unknown))));
            }
        }
    }

    /// A step may take a counter just past a bound that an earlier step has tested.
    fn of_overshoots(&mut self) {
        let mut deltas: BTreeMap<VarId, BTreeSet<&Int>> = BTreeMap::new();
        let mut bounds = BTreeSet::new();
        for (_, effect) in &self.net.transitions {
            effect.adds.iter().for_each(|(var, delta)| _ = deltas.entry(*var).or_default().insert(delta));
            bounds.extend(
                effect
                    .guard
                    .conjuncts()
                    .iter()
                    .filter_map(|part| if let Formula::NonNegative(bound) = part { Some(bound) } else { None }),
            );
        }
        for bound in bounds {
            let mut shifts = BTreeSet::new();
            bound.visit_unknowns(&mut |unknown| {
                if let Unknown::Var(var) = unknown {
                    shifts.extend(deltas.get(&var).into_iter().flatten().map(|delta| bound.factor(var) * *delta));
                }
            });
            for shift in shifts.range(..Int::ZERO).take(MOST_OVERSHOOTS) {
                self.add(&Formula::at_least(bound.clone(), Linear::constant(shift.clone())));
            }
        }
    }

    /// An assignment breaks the equations that held before it. They still hold wherever some symbol is present.
    fn of_local_equations(&mut self, states: &[State]) {
        let net = self.net;
        if !net.transitions.iter().flat_map(|(_, effect)| &effect.sets).any(|(var, _)| net.is_counter(*var)) {
            return;
        }
        let mut support: BTreeMap<Formula, usize> = BTreeMap::new();
        for symbol in net.variables().filter(|var| net.is_count(*var)).take(MOST_LOCATIONS) {
            let present: BTreeSet<&State> = states.iter().filter(|state| state[symbol.index()] > Int::ZERO).collect();
            let mut hull = Hull::default();
            present.iter().for_each(|state| hull.add(state));
            for equation in hull.equations().cloned().map(Formula::zero) {
                let mut counters = 0;
                equation.visit_unknowns(&mut |unknown| {
                    counters += usize::from(matches!(unknown, Unknown::Var(var) if net.is_counter(var)))
                });
                if counters > 0 && pin(&equation).is_none() {
                    *support.entry(equation).or_default() += present.len();
                }
            }
        }
        let mut equations: Vec<(Formula, usize)> = support.into_iter().collect();
        equations.sort_by_key(|(_, support)| std::cmp::Reverse(*support));
        let local = equations
            .into_iter()
            .map(|(equation, _)| equation)
            .filter(|each| !states.iter().all(|state| each.holds(&lookup(state))));
        local.take(MOST_LOCAL_EQUATIONS).for_each(|equation| self.add(&equation));
    }

    /// Adds the comparisons of a formula that involve a counter or several variables, and no choice.
    fn add(&mut self, formula: &Formula) {
        let is_wanted = |expression: &Linear| expression.as_single().is_none_or(|(var, _)| self.net.is_counter(var));
        self.found.extend(comparisons(formula, is_wanted));
    }
}
