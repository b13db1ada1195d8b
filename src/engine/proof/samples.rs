//! States that an invariant has to admit, and the strongest candidates that admit them all.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::hull::Hull;
use super::net::Net;
use super::walk::{State, lookup, walk};
use crate::logic::Formula;

/// A disjunction: atoms by number, each with the truth value that satisfies it.
pub type Clause = Vec<(usize, bool)>;

#[derive(Clone)]
pub struct Samples<'a> {
    net: &'a Net,
    atoms: Rc<[Formula]>,
    /// The truth of each atom, for each sample that differs from the others in that.
    rows: FxHashSet<Vec<bool>>,
    /// For each atom, the set of rows in which it holds, as bits.
    columns: Vec<Vec<u64>>,
    hull: Hull,
    random: fastrand::Rng,
}

/// Wider clauses are built greedily instead of being searched for.
const WIDEST_SEARCHED: usize = 3;

impl<'a> Samples<'a> {
    pub fn new(net: &'a Net, atoms: Vec<Formula>) -> Self {
        let columns = vec![Vec::new(); atoms.len()];
        Samples {
            net,
            atoms: atoms.into(),
            rows: FxHashSet::default(),
            columns,
            hull: Hull::default(),
            random: fastrand::Rng::with_seed(1),
        }
    }

    pub fn equations(&self) -> Vec<Formula> {
        self.hull.equations()
    }

    /// Adds a state and the states of a random walk from it.
    pub fn walk(&mut self, state: State) {
        walk(self.net, state, &mut self.random).iter().for_each(|state| self.add(state));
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

    pub fn add(&mut self, state: &State) {
        let (row, index) = (self.row(state), self.rows.len());
        if !self.rows.contains(&row) {
            for (column, holds) in self.columns.iter_mut().zip(&row) {
                column.resize(index / 64 + 1, 0);
                column[index / 64] |= u64::from(*holds) << (index % 64);
            }
            self.rows.insert(row);
        }
        self.hull.add(state);
    }
}
