//! A step of a program as guarded linear effects. It knows no labels, rules, roles or solver.

mod expression;
mod guard;
mod path;
mod step;
#[cfg(test)]
mod tests;
pub mod wording;

use std::collections::BTreeSet;

pub use guard::{Guard, Interval};
pub use path::{Path, variable_of};

use crate::budget::{Budget, Stop};
use crate::coverage::Cut;
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};
use crate::program::{CheckId, Domain, SlotId};

/// The most paths into which one step may be split.
pub const MOST_PATHS: usize = 50_000;

/// Symbolic execution: runs a step on linear terms in place of numbers, and gives one [`Path`] for each way through.
///
/// The caller starts from a path whose locals and slots hold any terms that it likes. Each resulting path has a guard
/// and new terms over the same unknowns, and over choices that the step adds. For all values that satisfy a guard, the
/// reference semantics takes that path and computes those terms; and whatever it can do, some path or some [`Exits`]
/// does. Only a product or quotient of two terms that are not constant breaks this, in the direction of the [`Mode`].
///
/// With `x` in slot 0, the step `atomic { await x > 0; x = max(x - 2, 0); }` gives:
///
/// ```text
/// Split:  x >= 2  ->  x - 2          Merge:  x >= 1 && (x >= 3 && c == x - 2 || x <= 2 && c == 0)  ->  c
///         x == 1  ->  0
/// ```
pub struct Executor<'a, E> {
    pub environment: E,
    mode: Mode,
    budget: &'a Budget,
    /// Whether [`Exits`] lists the paths that block or are omitted, which costs a copy of each.
    pub lists_blocked: bool,
    /// Whether a product of two terms with many values stays a product, for a caller that can do with those.
    pub multiplies: bool,
    exits: Exits,
    /// What has been left out or forgotten.
    pub cuts: BTreeSet<Cut>,
    /// How often that has happened.
    pub times_cut: usize,
    /// How many paths there have been since the caller last set this to 0.
    pub paths: usize,
    /// Whether a value has been left out or forgotten since the caller last cleared this.
    pub inexact: bool,
    /// The conditions under which evaluation gets to the current operand, where the path was not split on them.
    enclosing: Vec<Formula>,
}

/// What the unknowns of the caller's terms stand for.
pub trait Environment {
    /// The value of a slot that the path has not written.
    fn slot(&self, slot: SlotId) -> Linear;
    /// What is known of a variable at all times.
    fn bounds(&self, var: VarId) -> Interval;
}

/// What becomes of an expression that is not one linear term. Statements that branch always split the path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// One path for each case, so that effects stay as plain as they can. A factor or divisor is tried value by value.
    Split(Precision),
    /// One path, in which a new choice stands for the result of each case distinction and for each quotient. Horn
    /// solvers do much better with this. A product of two terms may be anything, as with [`Precision::Over`].
    Merge,
}

/// Which way to err where linear arithmetic cannot hold the program exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// Leave runs out: every run of the result is one of the program.
    Under,
    /// Forget values: every run of the program is one of the result.
    Over,
}

/// What happened on the way, beside the paths that go on.
#[derive(Default)]
pub struct Exits {
    pub failures: Vec<Failure>,
    /// The paths that end at a false `await`.
    pub waiting: Vec<Path>,
    /// The paths that end at a false `assume`.
    pub halted: Vec<Path>,
    /// The paths that [`Precision::Under`] does not follow any further.
    pub omitted: Vec<Path>,
}

/// A path up to the moment at which it fails a check.
pub struct Failure {
    pub check: CheckId,
    pub path: Path,
    /// Whether it stops the frame. After a failed assertion the step goes on.
    pub is_fault: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Stopped(Stop),
    /// More than [`MOST_PATHS`], which only [`Mode::Split`] reports.
    Paths,
}

/// One result for each path.
pub type Paths<T> = Result<Vec<(Path, T)>, Limit>;

impl<'a, E: Environment> Executor<'a, E> {
    pub fn new(environment: E, mode: Mode, budget: &'a Budget) -> Self {
        let (exits, cuts, enclosing) = Default::default();
        Executor {
            environment,
            mode,
            budget,
            lists_blocked: false,
            multiplies: false,
            exits,
            cuts,
            times_cut: 0,
            paths: 0,
            inexact: false,
            enclosing,
        }
    }

    pub fn precision(&self) -> Precision {
        match self.mode {
            Mode::Split(precision) => precision,
            Mode::Merge => Precision::Over,
        }
    }

    pub fn cut(&mut self, cut: Cut) {
        self.cuts.insert(cut);
        self.times_cut += 1;
    }

    /// The exits since the last call.
    pub fn take_exits(&mut self) -> Exits {
        std::mem::take(&mut self.exits)
    }

    /// Of those, only the paths that wait and the paths that are halted.
    pub fn take_blocked(&mut self) -> (Vec<Path>, Vec<Path>) {
        (std::mem::take(&mut self.exits.waiting), std::mem::take(&mut self.exits.halted))
    }

    /// The path with one more condition, unless that is seen to be impossible.
    pub fn assume(&self, mut path: Path, condition: &Formula) -> Option<Path> {
        path.guard.assume(condition, &self.environment).then_some(path)
    }

    /// The paths on which the condition holds, and on which it does not.
    pub fn split(&mut self, path: Path, condition: &Formula) -> Paths<bool> {
        let condition = path.guard.simplify(condition, &self.environment);
        if condition.is_true() || condition.is_false() {
            return Ok(vec![(path, condition.is_true())]);
        }
        self.count_path()?;
        let sides = [(self.assume(path.clone(), &condition), true), (self.assume(path, &!condition), false)];
        Ok(sides.into_iter().filter_map(|(path, side)| Some((path?, side))).collect())
    }

    /// One path for each of the candidates that the value may equal.
    pub fn cases(&mut self, path: &Path, value: &Linear, candidates: impl IntoIterator<Item = Int>) -> Paths<Int> {
        let mut paths = Vec::new();
        for candidate in candidates {
            let equal = Formula::equal(value.clone(), Linear::constant(candidate.clone()));
            if let Some(path) = self.assume(path.clone(), &equal) {
                self.count_path()?;
                paths.push((path, candidate));
            }
        }
        Ok(paths)
    }

    /// A new choice from a domain.
    pub fn choose(&self, path: &mut Path, domain: &Domain) -> Linear {
        let value = path.fresh();
        if let Some((low, high)) = domain.bounds() {
            let possible = path.guard.assume(&Formula::within(&value, &low, &high), &self.environment);
            debug_assert!(possible, "no domain is empty");
        }
        value
    }

    /// Continues each path, and gathers the results.
    pub fn each<A, B>(
        &mut self,
        paths: Vec<(Path, A)>,
        mut go_on: impl FnMut(&mut Self, Path, A) -> Paths<B>,
    ) -> Paths<B> {
        let mut results = Vec::new();
        for (path, value) in paths {
            results.extend(go_on(self, path, value)?);
        }
        Ok(results)
    }

    /// Records the path as failing a check where the condition is false.
    fn fail_unless(&mut self, path: &Path, condition: &Formula, check: CheckId, is_fault: bool) {
        let failure = path.guard.simplify(&!condition.clone(), &self.environment);
        if !failure.is_false() {
            let failing = self.assume(path.clone(), &failure);
            self.exits.failures.extend(failing.map(|path| Failure { check, path, is_fault }));
        }
    }

    fn count_path(&mut self) -> Result<(), Limit> {
        self.paths += 1;
        if self.paths.is_multiple_of(256) {
            self.budget.check_memory(0)?;
        }
        if self.paths > MOST_PATHS && self.mode != Mode::Merge { Err(Limit::Paths) } else { Ok(()) }
    }
}

impl From<Stop> for Limit {
    fn from(stop: Stop) -> Self {
        Limit::Stopped(stop)
    }
}
