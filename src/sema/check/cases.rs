//! Whether patterns cover every value, and whether each is the first to fit some value.
//!
//! A pattern is a union of *cubes*, each of which fixes some parts of the value. The values are split on one part at a
//! time, as in a decision tree, until the first cube that is left fixes nothing more: then that one is taken.

use indexmap::IndexMap;

use crate::diagnostic::limit;
use crate::int::Int;
use crate::sema::interval::Interval;

/// What a pattern asks of a value's parts.
pub enum Test {
    Is(usize, Int),
    All(Vec<Test>),
    OneOf(Vec<Test>),
}

type Cube<'t> = Vec<(usize, &'t Int)>;

pub struct Cases {
    /// For each test, whether it is the first to fit some value.
    pub is_taken: Vec<bool>,
    /// The parts of some values that none fits.
    pub missing: Option<Vec<Option<Int>>>,
}

/// `domains` has the values of each part. There is no answer past the limit on cases.
pub fn analyse(tests: &[&Test], domains: &[Interval]) -> Option<Cases> {
    let cases = Cases { is_taken: vec![false; tests.len()], missing: None };
    let mut splitter = Splitter { domains, fixed: vec![None; domains.len()], cases, room: limit::CASES.most };
    let mut rows = Vec::new();
    for (at, test) in tests.iter().enumerate() {
        rows.extend(splitter.cubes(test)?.into_iter().map(|cube| (at, cube)));
    }
    splitter.split(&rows.iter().collect::<Vec<_>>())?;
    Some(splitter.cases)
}

struct Splitter<'a> {
    domains: &'a [Interval],
    /// For each part that has been split on, one of the values in this case.
    fixed: Vec<Option<Int>>,
    cases: Cases,
    room: usize,
}

impl Splitter<'_> {
    fn spend(&mut self, work: usize) -> Option<()> {
        self.room = self.room.checked_sub(work)?;
        Some(())
    }

    fn cubes<'t>(&mut self, test: &'t Test) -> Option<Vec<Cube<'t>>> {
        let mut cubes = Vec::new();
        match test {
            Test::Is(part, value) => {
                let Interval { low, high } = &self.domains[*part];
                let is_possible = low.iter().all(|low| low <= value) && high.iter().all(|high| value <= high);
                cubes.extend(is_possible.then(|| vec![(*part, value)]));
            }
            Test::OneOf(tests) => {
                for test in tests {
                    cubes.extend(self.cubes(test)?);
                }
            }
            Test::All(tests) => {
                cubes.push(Vec::new());
                for test in tests {
                    let more = self.cubes(test)?;
                    let mut product = Vec::new();
                    for (own, other) in cubes.iter().flat_map(|own| more.iter().map(move |other| (own, other))) {
                        self.spend(1 + (own.len() + other.len()) / 8)?;
                        product.push([&own[..], other].concat());
                    }
                    cubes = product;
                }
            }
        }
        Some(cubes)
    }

    /// `rows` are the cubes that agree with all that is fixed, each with the number of its test.
    fn split(&mut self, rows: &[&(usize, Cube<'_>)]) -> Option<()> {
        self.spend(1 + rows.len())?;
        let Some((test, first)) = rows.first() else {
            self.cases.missing.get_or_insert_with(|| self.fixed.clone());
            return Some(());
        };
        let Some(&(part, _)) = first.iter().find(|(part, _)| self.fixed[*part].is_none()) else {
            self.cases.is_taken[*test] = true;
            return Some(());
        };
        let (mut by_value, mut indifferent) = (IndexMap::<&Int, Vec<usize>>::new(), Vec::new());
        for (at, (_, cube)) in rows.iter().enumerate() {
            match cube.iter().find(|(own, _)| *own == part) {
                Some((_, value)) => by_value.entry(value).or_default().push(at),
                None => indifferent.push(at),
            }
        }
        let Interval { low, high } = &self.domains[part];
        let upwards = std::iter::successors(Some(low.clone().unwrap_or_default()), |value| Some(value + Int::ONE));
        let other = upwards
            .take_while(|value| high.iter().all(|high| value <= high))
            .find(|value| !by_value.contains_key(value));
        let named = by_value.into_iter().map(|(value, own)| (value.clone(), own));
        for (value, mut left) in named.chain(other.map(|value| (value, Vec::new()))) {
            left.extend(&indifferent);
            left.sort_unstable();
            self.fixed[part] = Some(value);
            self.split(&left.into_iter().map(|at| rows[at]).collect::<Vec<_>>())?;
        }
        self.fixed[part] = None;
        Some(())
    }
}
