//! An incremental solver for integer arithmetic.

use std::time::{Duration, Instant};

use indexmap::IndexSet;
use rustc_hash::FxHashMap;
use z3::SatResult;
use z3::ast::Bool;

use super::terms::{Terms, value_of};
use super::{Session, without_error};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Sat,
    Unsat,
    /// A limit was met, the budget ended, or Z3 reported an error.
    Unknown,
}

pub struct Solver<'a> {
    session: &'a Session,
    solver: z3::Solver,
    terms: Terms,
    switches: IndexSet<Bool>,
    on: Vec<Bool>,
    deadline: Option<Instant>,
    /// Whether Z3 refused a change, so that it may not hold the assertions that it was given.
    is_broken: bool,
}

/// A solution, in which whatever the solver did not constrain is 0.
#[derive(Clone, Debug, Default)]
pub struct Model(FxHashMap<Unknown, Int>);

impl<'a> Solver<'a> {
    pub fn new(session: &'a Session) -> Self {
        Solver::with_params(session, None)
    }

    /// A solver with Z3's older simplex, which is faster on many formulas with much case splitting, and slower on
    /// others.
    pub fn with_older_simplex(session: &'a Session) -> Self {
        let mut params = z3::Params::new();
        params.set_u32("smt.arith.solver", 2);
        Solver::with_params(session, Some(&params))
    }

    fn with_params(session: &'a Session, params: Option<&z3::Params>) -> Self {
        let (terms, switches, on) = Default::default();
        let mut this =
            Solver { session, solver: z3::Solver::new(), terms, switches, on, deadline: None, is_broken: false };
        if let Some(params) = params {
            this.change(|solver, _| solver.set_params(params));
        }
        // A scope selects Z3's incremental core, which starts several times faster than its tactics.
        this.change(|solver, _| solver.push());
        this
    }

    /// Makes calls that all later answers depend on.
    fn change(&mut self, calls: impl FnOnce(&z3::Solver, &mut Terms)) {
        self.is_broken |= without_error(|| calls(&self.solver, &mut self.terms)).is_none();
    }

    /// Gives all checks from now on this much time together.
    pub fn limit_to(&mut self, time: Option<Duration>) {
        self.deadline = time.map(|time| Instant::now() + time);
    }

    /// Gives each check from now on this much time.
    pub fn limit_each_to(&mut self, time: Duration) {
        self.change(|solver, _| solver.set_params(&time_limit(time)));
    }

    pub fn add(&mut self, formula: &Formula) {
        for part in formula.conjuncts() {
            if self.session.budget.check().is_err() {
                return;
            }
            self.change(|solver, terms| solver.assert(terms.formula(part)));
        }
    }

    /// Runs `work`, and then forgets what it added.
    pub fn scoped<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        self.change(|solver, _| solver.push());
        let result = work(self);
        if self.session.budget.check().is_ok() {
            self.change(|solver, _| solver.pop(1));
        }
        result
    }

    /// Whether the assertions rule the formula out.
    pub fn is_unsat(&mut self, formula: &Formula) -> Result<bool, Undecided> {
        if formula.is_false() {
            return Ok(true);
        }
        let answer = self.scoped(|solver| {
            solver.add(formula);
            solver.check()
        });
        if answer == Answer::Unknown { Err(Undecided) } else { Ok(answer == Answer::Unsat) }
    }

    /// Adds a formula that counts only while its switch is on, and gives the number of that.
    pub fn add_switched(&mut self, formula: &Formula) -> usize {
        let switch = Bool::fresh_const("switch");
        self.change(|solver, terms| solver.assert(switch.implies(terms.formula(formula))));
        self.switches.insert_full(switch).0
    }

    /// Turns these switches on, and all others off.
    pub fn switch_on(&mut self, switches: impl Iterator<Item = usize>) {
        self.on = switches.map(|at| self.switches[at].clone()).collect();
    }

    /// Solves with one more formula. Without a solution, gives switches that are enough to rule one out.
    pub fn solve_or_blame(&mut self, formula: &Formula) -> Result<Result<Model, Vec<usize>>, Undecided> {
        self.scoped(|solver| {
            solver.add(formula);
            if let Some(model) = solver.solve()? {
                return Ok(Ok(model));
            }
            let core = without_error(|| solver.solver.get_unsat_core()).ok_or(Undecided)?;
            core.iter()
                .map(|switch| solver.switches.get_index_of(switch).ok_or(Undecided))
                .collect::<Result<_, _>>()
                .map(Err)
        })
    }

    pub fn check(&mut self) -> Answer {
        if self.session.budget.check().is_err() {
            return Answer::Unknown;
        }
        if let Some(deadline) = self.deadline {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Answer::Unknown;
            }
            self.change(|solver, _| solver.set_params(&time_limit(left)));
        }
        if self.is_broken {
            return Answer::Unknown;
        }
        match without_error(|| self.solver.check_assumptions(&self.on)).unwrap_or(SatResult::Unknown) {
            _ if self.session.budget.check().is_err() => Answer::Unknown,
            SatResult::Sat => Answer::Sat,
            SatResult::Unsat => Answer::Unsat,
            SatResult::Unknown => Answer::Unknown,
        }
    }

    /// The solution of the last check, which was `Sat`. `None` if the budget has ended since.
    pub fn model(&self) -> Option<Model> {
        without_error(|| Model::read(&self.solver.get_model()?, &self.terms, self.session))?
    }

    /// Checks and fetches the solution: `Ok(None)` if there is none, an error if that is not known.
    pub fn solve(&mut self) -> Result<Option<Model>, Undecided> {
        match self.check() {
            Answer::Sat => self.model().map(Some).ok_or(Undecided),
            Answer::Unsat => Ok(None),
            Answer::Unknown => Err(Undecided),
        }
    }

    /// Solves with one more formula, which is then forgotten.
    pub fn solve_with(&mut self, formula: &Formula) -> Result<Option<Model>, Undecided> {
        if formula.is_false() {
            return Ok(None);
        }
        self.scoped(|solver| {
            solver.add(formula);
            solver.solve()
        })
    }
}

/// The solver met a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Undecided;

/// A solution with the least value of `objective`, if one is found in time.
pub fn minimise(session: &Session, formula: &Formula, objective: &Linear, time: Duration) -> Option<Model> {
    let (optimiser, mut terms) = (z3::Optimize::new(), Terms::default());
    without_error(|| {
        optimiser.set_params(&time_limit(time));
        optimiser.assert(terms.formula(formula));
        optimiser.minimize(&terms.linear(objective));
    })?;
    let read = || Model::read(&optimiser.get_model()?, &terms, session);
    without_error(|| (optimiser.check(&[]) == SatResult::Sat).then(read)?)?
}

fn time_limit(time: Duration) -> z3::Params {
    let mut params = z3::Params::new();
    params.set_u32("timeout", u32::try_from(time.as_millis() + 1).unwrap_or(u32::MAX));
    params
}

impl Model {
    fn read(model: &z3::Model, terms: &Terms, session: &Session) -> Option<Model> {
        let mut values = FxHashMap::default();
        for (unknown, term) in &terms.unknowns {
            if let Some(value) = model.get_const_interp(term) {
                values.insert(*unknown, value_of(&value)?);
            }
        }
        session.budget.check().is_ok().then_some(Model(values))
    }

    pub fn of(&self, unknown: Unknown) -> Int {
        self.0.get(&unknown).cloned().unwrap_or_default()
    }

    pub fn value(&self, var: VarId) -> Int {
        self.of(Unknown::Var(var))
    }

    pub fn evaluate(&self, expression: &Linear) -> Int {
        expression.evaluate(&|unknown| self.of(unknown))
    }

    pub fn satisfies(&self, formula: &Formula) -> bool {
        formula.holds(&|unknown| self.of(unknown))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::Budget;

    #[test]
    fn an_error_voids_the_answers_of_its_solver_alone() {
        let answers = crate::smt::session(&Budget::unlimited(), |session| {
            let mut solvers = [Solver::new(session), Solver::new(session)];
            // There are not so many scopes.
            solvers[0].change(|solver, _| solver.pop(5));
            solvers.map(|mut solver| {
                solver.add(&Formula::FALSE);
                solver.check()
            })
        });
        assert_eq!(answers, [Answer::Unknown, Answer::Unsat]);
    }
}
