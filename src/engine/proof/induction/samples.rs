//! Points that an invariant has to admit, and the most telling fact that excludes another point.

use std::rc::Rc;

use dashu_base::Abs;
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::hull::Hull;
use super::problem::{Fact, Point};
use super::separate::{Bits, Separator, WIDEST_SEARCHED, has, members};
use super::small::Packed;
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown};

/// An equation with more terms or larger factors than this is most often an accident of the samples.
const PLAIN_TERMS: usize = 8;
const PLAIN_FACTOR: u8 = 4;
/// The share of samples that are taken to break an atom or an equation, where none does.
const PRIOR: f64 = 0.1;
/// How much less an atom is worth that shares no variable with the question.
const IRRELEVANCE: f64 = 0.1;
/// How much less `x != y` is worth than `x < y`.
const DISEQUALITY: f64 = 0.5;
/// With a fact of this worth at hand, wider clauses are not looked for.
const CONVINCING: f64 = 2.0;

/// A part of a relation that gets facts of its own, such as the threads at one line. Those facts are linear equations
/// over the features, and disjunctions of atoms and their negations. Earlier atoms are preferred.
pub struct Case {
    pub relation: usize,
    pub guard: Formula,
    pub features: Rc<[Linear]>,
    pub atoms: Rc<[Formula]>,
}

/// A point that should be excluded.
pub struct Suspect {
    pub relation: usize,
    pub point: Point,
    /// For each parameter, whether the question depends on it.
    pub matters: Vec<bool>,
}

#[derive(Clone)]
pub struct Samples {
    cases: Rc<[Case]>,
    /// For each relation.
    points: Vec<Vec<Rc<Packed>>>,
    /// For each case. A table catches up with the points only when it is asked.
    tables: Vec<Table>,
    /// The rows of points, by the first case with the same atoms and features.
    rows: FxHashMap<(usize, usize), Rc<(Bits, Packed)>>,
}

#[derive(Clone, Default)]
struct Table {
    /// The first case with the same atoms and features, if there are several.
    shares_with: Option<usize>,
    /// How many of the relation's points have been looked at.
    seen: usize,
    /// The truth of each atom, for each point of the case that differs from the others in that.
    rows: IndexSet<Bits, FxBuildHasher>,
    /// For each atom, in how many rows it holds.
    frequencies: Vec<usize>,
    hull: Hull,
}

impl Samples {
    pub fn new(relations: usize, cases: Vec<Case>) -> Self {
        let table = |case: &Case| {
            let is_alike = |other: &usize| {
                Rc::ptr_eq(&cases[*other].atoms, &case.atoms) && Rc::ptr_eq(&cases[*other].features, &case.features)
            };
            let shares_with = (0..cases.len()).find(is_alike).filter(|_| Rc::strong_count(&case.atoms) > 1);
            Table { shares_with, frequencies: vec![0; case.atoms.len()], ..Table::default() }
        };
        let tables = cases.iter().map(table).collect();
        Samples { points: vec![Vec::new(); relations], tables, cases: cases.into(), rows: FxHashMap::default() }
    }

    pub fn add(&mut self, relation: usize, point: &[Int]) {
        self.points[relation].push(Rc::new(Packed::new(point)));
    }

    /// All equations that hold in the samples of a case.
    pub fn equations(&mut self, case: usize) -> Vec<Fact> {
        self.catch_up(case);
        let equations = self.tables[case].hull.equations().map(|equation| self.over_features(case, equation));
        equations.filter(|equation| !equation.is_true()).map(|equation| self.fact(case, equation)).collect()
    }

    /// A fact that holds in all samples but not of some suspect, and that is the least likely to do so by accident.
    pub fn separate(&mut self, suspects: &[Suspect], width: usize) -> Option<Fact> {
        let points: Vec<Packed> = suspects.iter().map(|suspect| Packed::new(&suspect.point)).collect();
        let (cases, mut separators, mut best) = (self.cases.clone(), Vec::new(), None::<(usize, Formula, f64)>);
        let offer = |best: &mut Option<(usize, Formula, f64)>, case, found: Option<(Formula, f64)>| {
            let found = found.filter(|(_, worth)| best.as_ref().is_none_or(|(.., known)| worth > known));
            *best = found.map(|(body, worth)| (case, body, worth)).or(best.take());
        };
        for (at, case) in cases.iter().enumerate() {
            let is_its = |(suspect, point): &(&Suspect, &Packed)| {
                suspect.relation == case.relation && point.satisfies(&case.guard)
            };
            for (suspect, point) in suspects.iter().zip(&points).filter(is_its) {
                self.catch_up(at);
                let (table, (row, values)) = (&self.tables[at], case.row(point));
                if table.rows.is_empty() {
                    return Some(self.fact(at, Formula::FALSE));
                }
                offer(&mut best, at, self.broken_equation(at, &values, suspect));
                if !table.rows.contains(&row) {
                    let is_weak = |atom: usize| has(&row, atom) && matches!(case.atoms[atom], Formula::Zero(_));
                    let strength = |atom: usize| if is_weak(atom) { DISEQUALITY } else { 1.0 };
                    let worth = |atom: usize| {
                        table.agreement(&row, atom) * suspect.relevance(&case.atoms[atom]) * strength(atom)
                    };
                    separators.push((
                        at,
                        Separator::new(&row, table.rows.iter(), (0..case.atoms.len()).map(worth).collect()),
                        row,
                    ));
                }
            }
        }
        for width in (2..=width.min(WIDEST_SEARCHED)).chain(Some(width).filter(|width| *width > WIDEST_SEARCHED)) {
            for (at, separator, row) in &separators {
                let literal = |atom: usize| {
                    if has(row, atom) { !cases[*at].atoms[atom].clone() } else { cases[*at].atoms[atom].clone() }
                };
                offer(
                    &mut best,
                    *at,
                    separator.clause(width).map(|(atoms, worth)| (Formula::or(atoms.into_iter().map(literal)), worth)),
                );
            }
            if best.as_ref().is_some_and(|(.., worth)| *worth >= CONVINCING) {
                break;
            }
        }
        best.map(|(case, body, _)| self.fact(case, body))
    }

    fn broken_equation(&self, case: usize, values: &Packed, suspect: &Suspect) -> Option<(Formula, f64)> {
        let table = &self.tables[case];
        let broken = table.hull.equations().filter(|equation| !values.is_root_of(equation));
        let worth = |equation: &Linear| {
            let (formula, terms) = (self.over_features(case, equation), equation.terms());
            let is_plain = terms.len() <= PLAIN_TERMS
                && terms.iter().all(|(_, factor)| factor.clone().abs() <= Int::from(PLAIN_FACTOR));
            let worth = table.rows.len() as f64 * PRIOR * suspect.relevance(&formula)
                / if is_plain { terms.len() as f64 } else { 1e3 };
            (formula, 2.0 * worth)
        };
        broken.map(worth).min_by(|one, other| other.1.total_cmp(&one.1))
    }

    fn over_features(&self, case: usize, equation: &Linear) -> Formula {
        let feature = |unknown| {
            if let Unknown::Var(at) = unknown { Some(self.cases[case].features[at.index()].clone()) } else { None }
        };
        super::atoms::factored(equation.substitute(&feature))
    }

    fn fact(&self, case: usize, body: Formula) -> Fact {
        let Case { relation, guard, .. } = &self.cases[case];
        Fact { relation: *relation, case: Some(case), condition: guard.clone(), body }
    }

    fn catch_up(&mut self, case: usize) {
        let (table, case) = (&mut self.tables[case], &self.cases[case]);
        let points = &self.points[case.relation];
        for (at, point) in points.iter().enumerate().skip(table.seen).filter(|(_, point)| point.satisfies(&case.guard))
        {
            crate::budget::checkpoint();
            let row = || Rc::new(case.row(point));
            let (row, values) =
                &*table.shares_with.map_or_else(row, |first| self.rows.entry((first, at)).or_insert_with(row).clone());
            if !table.rows.contains(row) {
                members(row).for_each(|atom| table.frequencies[atom] += 1);
                table.rows.insert(row.clone());
            }
            if table.hull.is_empty() || !table.hull.equations().all(|equation| values.is_root_of(equation)) {
                table.hull.add(&values.exact());
            }
        }
        table.seen = points.len();
    }
}

impl Case {
    /// The truth of the atoms, and the values of the features.
    fn row(&self, point: &Packed) -> (Bits, Packed) {
        let word =
            |atoms: &[Formula]| atoms.iter().rev().fold(0, |word, atom| word << 1 | u64::from(point.satisfies(atom)));
        (self.atoms.chunks(64).map(word).collect(), point.map(&self.features))
    }
}

impl Table {
    /// The share of rows in which an atom is as in this one.
    fn agreement(&self, row: &[u64], atom: usize) -> f64 {
        match if has(row, atom) { self.frequencies[atom] } else { self.rows.len() - self.frequencies[atom] } {
            0 => 2.0 * PRIOR,
            agreeing => agreeing as f64 / self.rows.len() as f64 / 2.0,
        }
    }
}

impl Suspect {
    fn relevance(&self, formula: &Formula) -> f64 {
        let mut matters = false;
        formula.visit_unknowns(&mut |unknown| {
            matters |= matches!(unknown, Unknown::Var(var) if self.matters[var.index()])
        });
        if matters { 1.0 } else { IRRELEVANCE }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::logic::VarId;

    #[test]
    fn the_narrowest_fact_that_admits_all_samples_is_found() {
        let var = |at| Linear::var(VarId(at));
        let atoms = (0..3).map(|at| Formula::positive(var(at))).collect();
        let mut samples = Samples::new(1, vec![Case { relation: 0, guard: Formula::TRUE, features: [].into(), atoms }]);
        let point = |values: [i32; 3]| values.map(Int::from).to_vec();
        let separate = |samples: &mut Samples, values, width| {
            samples
                .separate(&[Suspect { relation: 0, point: point(values), matters: vec![true; 3] }], width)
                .map(|fact| fact.body.text(&|unknown| format!("{unknown:?}")))
        };
        assert_eq!(separate(&mut samples, [1, 1, 1], 2).unwrap(), "false");
        [[0, 0, 0], [1, 0, 1], [0, 1, 1], [1, 1, 0]].into_iter().for_each(|values| samples.add(0, &point(values)));
        assert_eq!(separate(&mut samples, [1, 1, 1], 2), None);
        assert_eq!(separate(&mut samples, [1, 1, 1], 3).unwrap().matches("<= 0").count(), 3);
        assert_eq!(separate(&mut samples, [5, 0, 7], 12), None);
    }
}
