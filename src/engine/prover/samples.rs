//! States that an invariant has to admit, and the strongest candidates that admit them all.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::net::Net;
use crate::engine::effect::{Effect, pin};
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Unknown, VarId};

/// A value for each variable of the net.
pub type State = Vec<Int>;

/// A disjunction: atoms by number, each with the truth value that satisfies it.
pub type Clause = Vec<(usize, bool)>;

#[derive(Clone)]
pub struct Samples<'a> {
    net: &'a Net,
    atoms: &'a [Formula],
    /// The truth of each atom, for each sample that differs from the others in that.
    rows: FxHashSet<Vec<bool>>,
    /// For each atom, the set of rows in which it holds, as bits.
    columns: Vec<Vec<u64>>,
    /// Expressions that are 0 in every sample, from which all others that are follow. `None` before the first.
    equations: Option<Vec<Linear>>,
    random: fastrand::Rng,
}

pub fn lookup(state: &State) -> impl Fn(Unknown) -> Int {
    |unknown| match unknown {
        Unknown::Var(var) => state[var.index()].clone(),
        Unknown::Choice(_) => Int::ZERO,
    }
}

/// The state after a step.
pub fn successor(state: &State, effect: &Effect, value: &impl Fn(Unknown) -> Int) -> State {
    let mut next = state.clone();
    effect.adds.iter().for_each(|(var, delta)| next[var.index()] += delta);
    effect.sets.iter().for_each(|(var, new)| next[var.index()] = new.evaluate(value));
    next
}

/// The comparisons that clauses are made of: "some node has this symbol", the values of the finite variables, signs,
/// and what guards and targets compare, before and after the steps that matter to them.
pub fn atoms(net: &Net) -> Vec<Formula> {
    let mut atoms = BTreeSet::new();
    let mut add = |formula: &Formula| {
        formula.visit_atoms(&mut |atom, expression| {
            let (mut chooses, mut counts) = (false, false);
            expression.visit_unknowns(&mut |unknown| match unknown {
                Unknown::Var(var) => counts |= net.ranges[var.index()].is_none(),
                Unknown::Choice(_) => chooses = true,
            });
            if chooses || (!counts && expression.as_single().is_some()) {
                return;
            }
            let sides = match atom {
                Formula::NonNegative(_) => vec![atom.clone()],
                _ if expression.as_single().is_some_and(|(var, _)| net.is_count(var)) => Vec::new(),
                _ => vec![
                    Formula::zero(expression.clone()),
                    Formula::non_negative(expression.clone()),
                    Formula::positive(expression.clone()),
                ],
            };
            let canonical = |side: Formula| match &side {
                Formula::NonNegative(expression) if expression.terms()[0].1 < Int::ZERO => !side,
                _ => side,
            };
            atoms.extend(sides.into_iter().map(canonical));
        });
    };
    let goals = || net.targets.iter().flatten().map(|goal| &goal.formula);
    goals().for_each(&mut add);
    for (_, effect) in &net.transitions {
        add(&effect.guard);
        effect.guard.visit_atoms(&mut |atom, expression| {
            let counts_nodes = expression.as_single().is_some_and(|(var, _)| net.is_count(var));
            if let (Formula::NonNegative(_), Some(shift), false) = (atom, effect.shift(expression), counts_nodes) {
                add(&Formula::at_least(expression.clone(), Linear::constant(shift)));
            }
        });
        for (var, value) in effect.sets.iter().filter(|(var, _)| net.ranges[var.index()].is_none()) {
            add(&Formula::equal(Linear::var(*var), value.clone()));
            goals().for_each(|goal| add(&goal.substitute(&|unknown| effect.after(unknown))));
        }
    }
    for initial in &net.initial {
        initial.conjuncts().iter().filter(|part| pin(part).is_none()).for_each(&mut add);
    }
    for var in net.variables() {
        let value = Linear::var(var);
        match &net.ranges[var.index()] {
            Some((low, high)) => {
                let first = if high - low == Int::ONE { high } else { low };
                let values = int::inclusive_range(first, high).take(MOST_VALUES);
                atoms.extend(values.map(|each| Formula::equal(value.clone(), Linear::constant(each))));
            }
            None if net.is_count(var) => {
 atoms.extend([1, 2].map(|least| Formula::at_least(value.clone(), Linear::constant(least))))
}
            None => atoms.extend([Formula::positive(value.clone()), Formula::non_negative(value)]),
        }
    }
    atoms.into_iter().collect()
}

/// The most values of one finite variable that become atoms.
const MOST_VALUES: usize = 64;
/// Wider clauses are built greedily instead of being searched for.
const WIDEST_SEARCHED: usize = 3;

impl<'a> Samples<'a> {
    pub fn new(net: &'a Net, atoms: &'a [Formula]) -> Self {
        let columns = vec![Vec::new(); atoms.len()];
        Samples {
            net,
            atoms,
            rows: FxHashSet::default(),
            columns,
            equations: None,
            random: fastrand::Rng::with_seed(1),
        }
    }

    pub fn equations(&self) -> Vec<Formula> {
        match &self.equations {
            Some(equations) => equations.iter().cloned().map(Formula::zero).collect(),
            None => vec![Formula::FALSE],
        }
    }

    /// Adds a state and the states of a random walk from it.
    pub fn walk(&mut self, mut state: State, steps: usize) {
        for _ in 0..steps {
            self.add(&state);
            let Some(next) = self.random_step(&state) else { return };
            state = next;
        }
    }

    /// A short clause of at most `width` atoms that holds in every sample and not in the state.
    pub fn separate(&self, state: &State, width: usize) -> Option<Clause> {
        let row = self.row(state);
        if self.rows.contains(&row) {
            return None;
        }
        let shortest = (1..=width.min(WIDEST_SEARCHED)).find_map(|width| self.cover(&row, &self.all_rows(), width));
        let chosen = shortest.or_else(|| Some(self.greedy_cover(&row)).filter(|chosen| chosen.len() <= width))?;
        Some(chosen.into_iter().map(|atom| (atom, !row[atom])).collect())
    }

    pub fn satisfy(&self, clause: &Clause) -> bool {
        let failing = |word: usize, rows: u64| {
            clause.iter().fold(rows, |rows, (atom, truth)| rows & self.rows_with(*atom, !truth, word))
        };
        self.all_rows().into_iter().enumerate().all(|(word, rows)| failing(word, rows) == 0)
    }

    pub fn formula(&self, clause: &Clause) -> Formula {
        Formula::or(
            clause
                .iter()
                .map(|(atom, truth)| if *truth { self.atoms[*atom].clone() } else { !self.atoms[*atom].clone() }),
        )
    }

    fn all_rows(&self) -> Vec<u64> {
        (0..self.rows.len()).step_by(64).map(|first| u64::MAX >> (64 - (self.rows.len() - first).min(64))).collect()
    }

    fn rows_with(&self, atom: usize, truth: bool, word: usize) -> u64 {
        if truth { self.columns[atom][word] } else { !self.columns[atom][word] }
    }

    /// At most `width` atoms such that each remaining sample differs from the row in one of them.
    fn cover(&self, row: &[bool], remaining: &[u64], width: usize) -> Option<Vec<usize>> {
        let Some(word) = remaining.iter().position(|word| *word != 0) else { return Some(Vec::new()) };
        if width == 0 {
            return None;
        }
        let agrees = |atom: usize, word: usize| self.rows_with(atom, row[atom], word);
        let sample = 1 << remaining[word].trailing_zeros();
        (0..row.len()).filter(|&atom| agrees(atom, word) & sample == 0).find_map(|atom| {
            let rest = remaining.iter().enumerate().map(|(word, bits)| bits & agrees(atom, word));
            let mut chosen = match width {
                1 => rest.into_iter().all(|bits| bits == 0).then(Vec::new)?,
                _ => self.cover(row, &rest.collect::<Vec<_>>(), width - 1)?,
            };
            chosen.push(atom);
            Some(chosen)
        })
    }

    /// Atoms such that each sample differs from the row in one of them, taking the most telling first.
    fn greedy_cover(&self, row: &[bool]) -> Vec<usize> {
        let (mut remaining, mut chosen) = (self.all_rows(), Vec::new());
        let left = |atom: usize, remaining: &[u64]| -> Vec<u64> {
            remaining.iter().enumerate().map(|(word, bits)| bits & self.rows_with(atom, row[atom], word)).collect()
        };
        while remaining.iter().any(|bits| *bits != 0) {
            let size = |atom: &usize| left(*atom, &remaining).iter().map(|bits| bits.count_ones()).sum::<u32>();
            let Some(atom) = (0..row.len()).min_by_key(size) else { break };
            remaining = left(atom, &remaining);
            chosen.push(atom);
        }
        chosen
    }

    fn row(&self, state: &State) -> Vec<bool> {
        self.atoms.iter().map(|atom| atom.holds(&lookup(state))).collect()
    }

    fn add(&mut self, state: &State) {
        let (row, index) = (self.row(state), self.rows.len());
        if !self.rows.contains(&row) {
            for (column, holds) in self.columns.iter_mut().zip(&row) {
                column.resize(index / 64 + 1, 0);
                column[index / 64] |= u64::from(*holds) << (index % 64);
            }
            self.rows.insert(row);
        }
        let equations = self.equations.get_or_insert_with(|| {
            state
                .iter()
                .enumerate()
                .map(|(at, value)| Linear::var(VarId::new(at)) - Linear::constant(value.clone()))
                .collect()
        });
        // The shortest equation that the state breaks is given up, to repair the others.
        let mut errors: Vec<Int> = equations.iter().map(|equation| equation.evaluate(&lookup(state))).collect();
        let broken = (0..errors.len()).filter(|&at| !errors[at].is_zero());
        let Some(pivot) = broken.min_by_key(|&at| equations[at].terms().len()) else { return };
        let (pivot, pivot_error) = (equations.remove(pivot), errors.remove(pivot));
        for (equation, error) in equations.iter_mut().zip(errors).filter(|(_, error)| !error.is_zero()) {
            if let Formula::Zero(repaired) = Formula::zero(equation.scaled(&pivot_error) - pivot.scaled(&error)) {
                *equation = repaired;
            }
        }
    }

    fn random_step(&mut self, state: &State) -> Option<State> {
        let mut order: Vec<usize> = (0..self.net.transitions.len()).collect();
        while !order.is_empty() {
            let effect = &self.net.transitions[order.swap_remove(self.random.usize(..order.len()))].1;
            let near = |_| &state[self.random.usize(..state.len())] + self.random.i32(-1..=1);
            let choices: Vec<Int> = (0..effect.choices).map(near).collect();
            let value = |unknown| match unknown {
                Unknown::Choice(choice) => choices[choice as usize].clone(),
                Unknown::Var(var) => state[var.index()].clone(),
            };
            if effect.guard.holds(&value) {
                let next = successor(state, effect, &value);
                if self.net.given.iter().all(|fact| fact.holds(&lookup(&next))) {
                    return Some(next);
                }
            }
        }
        None
    }
}
