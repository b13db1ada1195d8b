//! An incremental solver for integer arithmetic.

use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};
use z3::SatResult;
use z3::ast::Bool;

use super::Session;
use super::terms::{Terms, value_of};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Sat,
    Unsat,
    /// A limit was met, or the budget ended.
    Unknown,
}

pub struct Solver<'a> {
    session: &'a Session,
    solver: z3::Solver,
    terms: Terms,
    deadline: Option<Instant>,
}

/// A solution, in which whatever the solver did not constrain is 0.
#[derive(Clone, Debug, Default)]
pub struct Model(FxHashMap<Unknown, Int>);

impl<'a> Solver<'a> {
    pub fn new(session: &'a Session) -> Self {
        let solver = z3::Solver::new();
        // A scope selects Z3's incremental core, which starts several times faster than its tactics.
        solver.push();
        Solver { session, solver, terms: Terms::default(), deadline: None }
    }

    /// A solver with Z3's older simplex, which is faster on many formulas with much case splitting, and slower on
    /// others.
    pub fn with_older_simplex(session: &'a Session) -> Self {
        let (solver, mut params) = (z3::Solver::new(), z3::Params::new());
        params.set_u32("smt.arith.solver", 2);
        solver.set_params(&params);
        solver.push();
        Solver { session, solver, terms: Terms::default(), deadline: None }
    }

    /// Gives all checks from now on this much time together.
    pub fn limit_to(&mut self, time: Option<Duration>) {
        self.deadline = time.map(|time| Instant::now() + time);
    }

    pub fn add(&mut self, formula: &Formula) {
        for part in formula.conjuncts() {
            if self.session.budget.check().is_err() {
                return;
            }
            self.solver.assert(self.terms.formula(part));
        }
    }

    /// Runs `work`, and then forgets what it added.
    pub fn scoped<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        self.solver.push();
        let result = work(self);
        if self.session.budget.check().is_ok() {
            self.solver.pop(1);
        }
        result
    }

    pub fn check(&mut self) -> Answer {
        self.check_assuming(&[])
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

    /// The positions of some of the formulas that together contradict the assertions, if all of them do.
    pub fn refuting(&mut self, formulas: &[Formula]) -> Result<Option<Vec<usize>>, Undecided> {
        self.scoped(|solver| {
            let flags: Vec<Bool> = formulas.iter().map(|_| Bool::fresh_const("use")).collect();
            for (flag, formula) in flags.iter().zip(formulas) {
                solver.solver.assert(flag.implies(solver.terms.formula(formula)));
            }
            match solver.check_assuming(&flags) {
                Answer::Unknown => Err(Undecided),
                Answer::Sat => Ok(None),
                Answer::Unsat => {
                    let core: FxHashSet<Bool> = solver.solver.get_unsat_core().into_iter().collect();
                    Ok(Some((0..flags.len()).filter(|&at| core.contains(&flags[at])).collect()))
                }
            }
        })
    }

    fn check_assuming(&mut self, flags: &[Bool]) -> Answer {
        if self.session.budget.check().is_err() {
            return Answer::Unknown;
        }
        if let Some(deadline) = self.deadline {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Answer::Unknown;
            }
            self.solver.set_params(&time_limit(left));
        }
        match self.solver.check_assumptions(flags) {
            _ if self.session.budget.check().is_err() => Answer::Unknown,
            SatResult::Sat => Answer::Sat,
            SatResult::Unsat => Answer::Unsat,
            SatResult::Unknown => Answer::Unknown,
        }
    }

    /// The solution of the last check, which was `Sat`. `None` if the budget has ended since.
    pub fn model(&self) -> Option<Model> {
        Model::read(&self.solver.get_model()?, &self.terms, self.session)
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
    optimiser.set_params(&time_limit(time));
    optimiser.assert(terms.formula(formula));
    optimiser.minimize(&terms.linear(objective));
    (optimiser.check(&[]) == SatResult::Sat).then(|| Model::read(&optimiser.get_model()?, &terms, session))?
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
