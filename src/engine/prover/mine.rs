//! Mines an inductive invariant from samples: all linear equations, and short clauses as they are needed.
//!
//! The solver looks for a state that the candidates admit but that is bad, or steps outside them. If a short clause
//! tells that state from all samples, the clause becomes a candidate. If none does, no invariant of this form can
//! exclude the state, so its successor becomes a sample and the candidates that it breaks are dropped.

use std::time::Duration;

use super::certificate::Facts;
use super::net::Net;
use super::samples::{Clause, Samples};
use super::walk::{State, state_of, successor};
use crate::logic::Formula;
use crate::smt::{Model, Session, Solver, Undecided};

pub struct Miner<'a> {
    net: &'a Net,
    given: Facts,
    samples: Samples<'a>,
    width: usize,
    clauses: Vec<Clause>,
    solver: Solver<'a>,
}

/// How a round with one set of samples ends.
enum Round {
    Inductive(Vec<Formula>),
    /// No invariant of this form excludes the target.
    Hopeless,
    /// The state has to be admitted.
    Admit(State),
}

impl<'a> Miner<'a> {
    pub fn new(net: &'a Net, samples: Samples<'a>, width: usize, session: &'a Session) -> Self {
        let mut solver = Solver::new(session);
        net.given.iter().for_each(|fact| solver.add(fact));
        Miner { net, given: Facts::new(net.given.iter().cloned()), samples, width, clauses: Vec::new(), solver }
    }

    /// An invariant that excludes the target, if there is one of this width. After a time-out, a further call
    /// goes on with what has been learnt.
    pub fn exclude(&mut self, target: usize, time: Duration) -> Result<Option<Vec<Formula>>, Undecided> {
        self.solver.limit_to(Some(time));
        let bad = self.net.bad(target);
        loop {
            let Miner { net, given, samples, width, clauses, solver } = self;
            let mut search = RoundSearch { net, given, samples, width: *width, clauses, facts: Facts::default() };
            match solver.scoped(|solver| search.run(solver, &bad))? {
                Round::Inductive(facts) => return Ok(Some(facts)),
                Round::Hopeless => return Ok(None),
                Round::Admit(state) => {
                    self.samples.walk(state);
                    self.clauses.retain(|clause| self.samples.satisfy(clause));
                }
            }
        }
    }
}

struct RoundSearch<'a, 'b> {
    net: &'a Net,
    given: &'a Facts,
    samples: &'a Samples<'b>,
    width: usize,
    clauses: &'a mut Vec<Clause>,
    facts: Facts,
}

impl RoundSearch<'_, '_> {
    fn run(&mut self, solver: &mut Solver<'_>, bad: &Formula) -> Result<Round, Undecided> {
        self.facts = Facts::new(
            self.samples.equations().into_iter().chain(self.clauses.iter().map(|clause| self.samples.formula(clause))),
        );
        if let Some(state) = self.initial_outside(solver)? {
            return Ok(Round::Admit(state));
        }
        let closed = solver.scoped(|solver| self.close(solver, bad))?;
        match closed {
            Round::Inductive(_) => Ok(self.initial_outside(solver)?.map_or(closed, Round::Admit)),
            _ => Ok(closed),
        }
    }

    fn initial_outside(&self, solver: &mut Solver<'_>) -> Result<Option<State>, Undecided> {
        let outside = Formula::and([
            Formula::or(self.net.initial.iter().cloned()),
            !Formula::and(self.facts.list.iter().cloned()),
        ]);
        Ok(solver.solve_with(&outside)?.map(|model| state_of(self.net, &model)))
    }

    /// Adds clauses until no bad state is left and every step keeps them all.
    fn close(&mut self, solver: &mut Solver<'_>, bad: &Formula) -> Result<Round, Undecided> {
        self.facts.list.iter().for_each(|fact| solver.add(fact));
        if self.block(solver, bad)?.is_some() {
            return Ok(Round::Hopeless);
        }
        let mut checked = 0;
        while checked < self.facts.list.len() {
            let known = self.facts.list.len();
            for (_, effect) in &self.net.transitions {
                let escapes = Formula::and([
                    !self.facts.after(effect, checked),
                    effect.guard.clone(),
                    self.given.after(effect, 0),
                ]);
                if let Some(model) = self.block(solver, &escapes)? {
                    return Ok(Round::Admit(successor(&state_of(self.net, &model), effect, &|unknown| {
                        model.of(unknown)
                    })));
                }
            }
            checked = known;
        }
        Ok(Round::Inductive(self.facts.list.clone()))
    }

    /// Adds clauses until the formula is impossible, or gives a solution that no clause can exclude.
    fn block(&mut self, solver: &mut Solver<'_>, formula: &Formula) -> Result<Option<Model>, Undecided> {
        while let Some(model) = solver.solve_with(formula)? {
            let Some(clause) = self.samples.separate(&state_of(self.net, &model), self.width) else {
                return Ok(Some(model));
            };
            let fact = self.samples.formula(&clause);
            solver.add(&fact);
            self.facts.push(fact);
            self.clauses.push(clause);
        }
        Ok(None)
    }
}
