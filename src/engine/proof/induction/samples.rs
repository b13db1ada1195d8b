//! Points that an invariant has to admit, and the simplest fact that tells another point from them all.

use std::rc::Rc;

use dashu_base::Abs;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::hull::Hull;
use super::problem::{Fact, Point, lookup};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown};

/// Wider clauses are built greedily instead of being searched for.
const WIDEST_SEARCHED: usize = 4;
/// An equation with more terms or larger factors than this is most often an accident of the samples.
const PLAIN_TERMS: usize = 8;
const PLAIN_FACTOR: u8 = 4;

/// A part of a relation that gets facts of its own, such as the threads at one line. Those facts are linear equations
/// over the features, and disjunctions of atoms and their negations. Earlier atoms are preferred.
pub struct Case {
    pub relation: usize,
    pub guard: Formula,
    pub features: Rc<[Linear]>,
    pub atoms: Rc<[Formula]>,
}

#[derive(Clone)]
pub struct Samples {
    cases: Rc<[Case]>,
    /// For each relation.
    points: Vec<Vec<Rc<Point>>>,
    /// For each case. A table catches up with the points only when it is asked.
    tables: Vec<Table>,
}

#[derive(Clone, Default)]
struct Table {
    /// How many of the relation's points have been looked at.
    seen: usize,
    /// The truth of each atom as bits, for each point of the case that differs from the others in that.
    rows: IndexSet<Bits, FxBuildHasher>,
    hull: Hull,
}

type Bits = Box<[u64]>;

/// The kinds of fact, in the order in which they are tried.
#[derive(Clone, Copy)]
enum Kind {
    Clause(usize),
    PlainEquation,
    Equation,
}

impl Samples {
    pub fn new(relations: usize, cases: Vec<Case>) -> Self {
        Samples {
            points: vec![Vec::new(); relations],
            tables: vec![Table::default(); cases.len()],
            cases: cases.into(),
        }
    }

    pub fn add(&mut self, relation: usize, point: Point) {
        self.points[relation].push(Rc::new(point));
    }

    /// All equations that hold in the samples of a case.
    pub fn equations(&mut self, case: usize) -> Vec<Fact> {
        self.catch_up(case);
        let equations = self.tables[case].hull.equations().map(|equation| self.over_features(case, equation));
        equations.filter(|equation| !equation.is_true()).map(|equation| self.fact(case, equation)).collect()
    }

    /// The simplest fact that holds in all samples, but not in one of the points, each of which is of some relation.
    pub fn separate(&mut self, points: &[(usize, Point)], width: usize) -> Option<Fact> {
        let mut suspects = Vec::new();
        for (case, point) in (0..self.cases.len()).flat_map(|case| points.iter().map(move |point| (case, point))) {
            if self.cases[case].relation == point.0 && self.cases[case].guard.holds(&lookup(&point.1)) {
                self.catch_up(case);
                let row = self.cases[case].row(&point.1);
                let mut differences: Vec<Bits> = self.tables[case]
                    .rows
                    .iter()
                    .map(|other| other.iter().zip(&row).map(|(a, b)| a ^ b).collect())
                    .collect();
                differences.sort_by_cached_key(|bits| bits.iter().map(|word| word.count_ones()).sum::<u32>());
                suspects.push((case, &point.1, row, differences));
            }
        }
        let wider = (2..=width.min(WIDEST_SEARCHED)).chain(Some(width).filter(|width| *width > WIDEST_SEARCHED));
        let kinds = [Kind::Clause(0), Kind::Clause(1), Kind::PlainEquation].into_iter();
        kinds.chain(wider.map(Kind::Clause)).chain([Kind::Equation]).find_map(|kind| {
            suspects.iter().find_map(|(case, point, row, differences)| {
                let body = match kind {
                    Kind::Clause(width) => self.cases[*case].clause(row, differences, width),
                    Kind::PlainEquation => self.broken_equation(*case, point, is_plain),
                    Kind::Equation => self.broken_equation(*case, point, |_| true),
                };
                body.map(|body| self.fact(*case, body))
            })
        })
    }

    fn broken_equation(&self, case: usize, point: &Point, is_wanted: fn(&Linear) -> bool) -> Option<Formula> {
        let features = self.cases[case].values(point);
        let is_broken = |equation: &&Linear| is_wanted(equation) && !equation.evaluate(&lookup(&features)).is_zero();
        let shortest = self.tables[case].hull.equations().filter(is_broken).min_by_key(|each| each.terms().len())?;
        Some(self.over_features(case, shortest))
    }

    fn over_features(&self, case: usize, equation: &Linear) -> Formula {
        let feature = |unknown| {
            if let Unknown::Var(at) = unknown { Some(self.cases[case].features[at.index()].clone()) } else { None }
        };
        Formula::zero(equation.substitute(&feature))
    }

    fn fact(&self, case: usize, body: Formula) -> Fact {
        let Case { relation, guard, .. } = &self.cases[case];
        Fact { relation: *relation, case: Some(case), condition: guard.clone(), body }
    }

    fn catch_up(&mut self, case: usize) {
        let (table, case) = (&mut self.tables[case], &self.cases[case]);
        let points = &self.points[case.relation];
        for point in points[table.seen..].iter().filter(|point| case.guard.holds(&lookup(point))) {
            crate::budget::checkpoint();
            table.rows.insert(case.row(point));
            table.hull.add(&case.values(point));
        }
        table.seen = points.len();
    }
}

impl Case {
    fn row(&self, point: &Point) -> Bits {
        let word = |atoms: &[Formula]| {
            atoms.iter().rev().fold(0, |word, atom| word << 1 | u64::from(atom.holds(&lookup(point))))
        };
        self.atoms.chunks(64).map(word).collect()
    }

    fn values(&self, point: &Point) -> Point {
        self.features.iter().map(|feature| feature.evaluate(&lookup(point))).collect()
    }

    /// A disjunction that is false of the row and true of every sample, given where each differs from the row.
    fn clause(&self, row: &[u64], differences: &[Bits], width: usize) -> Option<Formula> {
        let mut chosen = Vec::new();
        let is_found = match width {
            0..=WIDEST_SEARCHED => hit(differences, width, &mut chosen),
            _ => hit_greedily(differences, width, &mut chosen),
        };
        let literal = |atom: usize| if has(row, atom) { !self.atoms[atom].clone() } else { self.atoms[atom].clone() };
        is_found.then(|| Formula::or(chosen.into_iter().map(literal)))
    }
}

/// Chooses at most `width` more atoms so that each set holds a chosen one. The smallest sets come first, so that there
/// are few to branch on.
fn hit(sets: &[Bits], width: usize, chosen: &mut Vec<usize>) -> bool {
    let is_missed = |set: &Bits, chosen: &[usize]| !chosen.iter().any(|atom| has(set, *atom));
    let Some(first) = sets.iter().position(|set| is_missed(set, chosen)) else { return true };
    let mut options = sets[first].clone();
    if width == 1 {
        for set in sets[first..].iter().filter(|set| is_missed(set, chosen)) {
            options.iter_mut().zip(set).for_each(|(word, other)| *word &= other);
            if options.iter().all(|word| *word == 0) {
                return false;
            }
        }
    }
    width > 0
        && members(&options).any(|atom| {
            chosen.push(atom);
            hit(&sets[first + 1..], width - 1, chosen) || chosen.pop().is_none()
        })
}

/// The same, taking whichever atom hits the most.
fn hit_greedily(sets: &[Bits], width: usize, chosen: &mut Vec<usize>) -> bool {
    let mut missed: Vec<&Bits> = sets.iter().collect();
    while let Some(first) = missed.first().filter(|_| chosen.len() < width) {
        let Some(atom) = members(first).max_by_key(|atom| missed.iter().filter(|set| has(set, *atom)).count()) else {
            break;
        };
        missed.retain(|set| !has(set, atom));
        chosen.push(atom);
    }
    missed.is_empty()
}

fn has(bits: &[u64], atom: usize) -> bool {
    bits[atom / 64] >> (atom % 64) & 1 == 1
}

fn members(bits: &[u64]) -> impl Iterator<Item = usize> {
    (0..64 * bits.len()).filter(|atom| has(bits, *atom))
}

fn is_plain(equation: &Linear) -> bool {
    equation.terms().len() <= PLAIN_TERMS
        && equation.terms().iter().all(|(_, factor)| factor.clone().abs() <= Int::from(PLAIN_FACTOR))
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
            samples.separate(&[(0, point(values))], width).map(|fact| fact.body.text(&|unknown| format!("{unknown:?}")))
        };
        assert_eq!(separate(&mut samples, [1, 1, 1], 2).unwrap(), "false");
        [[0, 0, 0], [1, 0, 1], [0, 1, 1], [1, 1, 0]].into_iter().for_each(|values| samples.add(0, point(values)));
        assert_eq!(separate(&mut samples, [1, 1, 1], 2), None);
        assert_eq!(separate(&mut samples, [1, 1, 1], 3).unwrap().matches("<= 0").count(), 3);
        assert_eq!(separate(&mut samples, [5, 0, 7], 12), None);
    }
}
