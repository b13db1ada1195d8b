//! Mines an inductive invariant from samples: all linear equations, and short clauses as they are needed.
//!
//! The solver looks for a state that the candidates admit but that is bad, or steps outside them. If a short clause
//! tells that state from all samples, the clause becomes a candidate. If none does, no invariant of this form can
//! exclude the state, so its successor becomes a sample and the candidates that it breaks are dropped.

use super::certificate::Facts;
use super::net::Net;
use super::samples::{Clause, Samples};
use super::walk::{State, state_of, successor};
use crate::logic::Formula;
use crate::smt::{Model, Solver, Undecided};

/// What is learnt about the samples serves all targets.
pub struct Miner<'a> {
    net: &'a Net,
    given: Facts,
    samples: Samples<'a>,
    width: usize,
    /// The candidates for each target.
    clauses: Vec<Vec<Clause>>,
    /// The transition that last broke a candidate, which is the likeliest to do so again.
    troublemaker: usize,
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
    pub fn new(net: &'a Net, samples: Samples<'a>, width: usize) -> Self {
        let (given, clauses) = (Facts::new(net.given.iter().cloned()), vec![Vec::new(); net.targets.len()]);
        Miner { net, given, samples, width, clauses, troublemaker: 0 }
    }

    /// An invariant that excludes the target, if there is one of this width. The solver knows what holds by
    /// construction. After a time-out, a further call goes on with what has been learnt.
    pub fn exclude(&mut self, target: usize, solver: &mut Solver<'_>) -> Result<Option<Vec<Formula>>, Undecided> {
        let bad = self.net.bad(target);
        loop {
            self.clauses[target].retain(|clause| self.samples.satisfy(clause));
            let clauses = self.clauses[target].iter().map(|clause| self.samples.formula(clause));
            let facts = Facts::new(self.samples.equations().into_iter().chain(clauses));
            match (RoundSearch { miner: self, target, facts }).run(solver, &bad)? {
                Round::Inductive(facts) => return Ok(Some(facts)),
                Round::Hopeless => return Ok(None),
                Round::Admit(state) => self.samples.walk(state),
            }
        }
    }
}

struct RoundSearch<'a, 'b> {
    miner: &'a mut Miner<'b>,
    target: usize,
    facts: Facts,
}

impl RoundSearch<'_, '_> {
    fn run(&mut self, solver: &mut Solver<'_>, bad: &Formula) -> Result<Round, Undecided> {
        let closed = solver.scoped(|solver| self.close(solver, bad))?;
        match closed {
            Round::Inductive(_) => Ok(self.initial_outside(solver)?.map_or(closed, Round::Admit)),
            _ => Ok(closed),
        }
    }

    fn initial_outside(&self, solver: &mut Solver<'_>) -> Result<Option<State>, Undecided> {
        let outside = Formula::and([
            Formula::or(self.miner.net.initial.iter().cloned()),
            !Formula::and(self.facts.list.iter().cloned()),
        ]);
        Ok(solver.solve_with(&outside)?.map(|model| state_of(self.miner.net, &model)))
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
            let transitions = &self.miner.net.transitions;
            for at in (self.miner.troublemaker..transitions.len()).chain(0..self.miner.troublemaker) {
                let effect = &transitions[at].1;
                let escapes = Formula::and([
                    !self.facts.after(effect, checked),
                    effect.guard.clone(),
                    self.miner.given.after(effect, 0),
                ]);
                if let Some(model) = self.block(solver, &escapes)? {
                    self.miner.troublemaker = at;
                    return Ok(Round::Admit(successor(&state_of(self.miner.net, &model), effect, &|unknown| {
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
            let Some(clause) = self.miner.samples.separate(&state_of(self.miner.net, &model), self.miner.width) else {
                return Ok(Some(model));
            };
            let fact = self.miner.samples.formula(&clause);
            solver.add(&fact);
            self.facts.push(fact);
            self.miner.clauses[self.target].push(clause);
        }
        Ok(None)
    }
}
