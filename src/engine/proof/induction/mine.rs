//! Finds facts that solve a problem, by guessing from samples and weeding with the solver.

use std::time::Instant;

use rustc_hash::FxHashSet;

use super::obligations::{Facts, Premises, Verdict};
use super::problem::{Fact, Head, Instance, Outcome, Point, Problem, Step};
use super::samples::{Samples, Suspect};
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::smt::{Model, Session, Undecided};

/// Houdini (Flanagan and Leino), with candidates made only as they are needed.
///
/// The solver looks for a state that the candidates admit but that fails, or steps outside them. If a simple fact tells
/// that state from all samples, the fact becomes a candidate. If none does, no invariant of this form can exclude the
/// state, so its successor becomes a sample, and the candidates that it breaks are dropped. Both can happen only
/// finitely often.
///
/// To prove `x <= n` of `while x < n { x += 1; }` from `x = 0`, the state `x = 5, n = 3` is told from the samples by
/// `x <= n`. The start breaks that with `n = -1`, which becomes a sample; then `x <= n || x == 0` is tried, and stays.
pub struct Miner<'a> {
    pub problem: Problem,
    session: &'a Session,
    samples: Samples,
    width: usize,
    /// The case whose equations are all candidates, needed or not.
    eager: Option<usize>,
    /// Gives further samples that a new one leads to.
    pub explore: Explorer<'a>,
    given: Facts,
    facts: Facts,
    standings: Vec<Standing>,
    /// For each fact, the candidate that it was made to support.
    parents: Vec<Option<usize>>,
    goal: usize,
    /// How many goals have been asked about that the problem does not have.
    questions: usize,
    premises: Vec<Option<Premises<'a>>>,
    /// The one that last broke a candidate comes first, as the likeliest to do so again.
    transitions: Vec<Transition>,
    deadline: Option<Instant>,
}

type Explorer<'a> = Box<dyn FnMut(&Point) -> Vec<Point> + 'a>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// Part of an inductive invariant.
    Established,
    /// A candidate for every goal, or for one.
    General,
    For(usize),
    Dropped,
}

struct Transition {
    at: (usize, usize),
    /// It keeps the facts below this number, as long as those in `support` stand.
    kept: usize,
    support: Vec<usize>,
}

/// A state that the best invariant admits, and a step from there that breaks what was wished for.
pub struct Obstacle<'a> {
    pub step: &'a Step,
    pub position: (usize, usize),
    pub state: Model,
}

impl<'a> Miner<'a> {
    /// Clauses have at most `width` atoms. The `guesses` are candidates from the start.
    pub fn new(
        problem: Problem,
        samples: Samples,
        width: usize,
        eager: Option<usize>,
        guesses: Vec<Fact>,
        session: &'a Session,
    ) -> Self {
        let transitions = problem.transitions().into_iter().map(|at| Transition { at, kept: 0, support: Vec::new() });
        let mut miner = Miner {
            session,
            samples,
            width,
            eager,
            explore: Box::new(|_| Vec::new()),
            given: Facts::new(problem.given()),
            standings: vec![Standing::General; guesses.len()],
            parents: vec![None; guesses.len()],
            facts: Facts::new(guesses),
            goal: 0,
            questions: 0,
            premises: problem.groups.iter().map(|_| None).collect(),
            transitions: transitions.collect(),
            deadline: None,
            problem,
        };
        miner.guess_equations();
        miner
    }

    /// An invariant that proves the goal, if there is one of this form. After a time-out, a further call goes on with
    /// what has been learnt. What is established for one goal serves all the others.
    pub fn prove(&mut self, goal: usize, deadline: Instant) -> Result<Option<Vec<Fact>>, Undecided> {
        Ok(self.attempt(goal, deadline)?.is_none().then(|| self.invariant()))
    }

    /// The facts that are known to be inductive together.
    pub fn invariant(&self) -> Vec<Fact> {
        let established =
            self.facts.list.iter().zip(&self.standings).filter(|(_, standing)| **standing == Standing::Established);
        established.map(|(fact, _)| fact.clone()).collect()
    }

    /// A state that meets the premises of a group and a condition, and that the invariant so far admits.
    pub fn admitted(
        &mut self,
        group: usize,
        condition: Formula,
        deadline: Instant,
    ) -> Result<Option<Model>, Undecided> {
        let (clauses, standings) = (&self.problem.groups[group], &self.standings);
        let premises = self.premises[group].get_or_insert_with(|| Premises::new(&self.problem, clauses, self.session));
        premises.switch(clauses, &self.facts, |at| standings[at] == Standing::Established);
        let step = Step { note: String::new(), guard: condition, outcome: Outcome::Fails(0) };
        Ok(match premises.check(&step, &self.given, Formula::FALSE, Some(deadline))? {
            Verdict::Holds(_) => None,
            Verdict::Fails(state) => Some(state),
        })
    }

    /// The same, after strengthening the invariant as far as that helps.
    pub fn exclude(&mut self, group: usize, condition: Formula, deadline: Instant) -> Result<Option<Model>, Undecided> {
        // No other goal has this number, so the candidates that are made for it come and go with it.
        self.questions += 1;
        let goal = usize::MAX - self.questions;
        self.problem.groups[group].steps.push(Step {
            note: String::new(),
            guard: condition,
            outcome: Outcome::Fails(goal),
        });
        let state = self.attempt(goal, deadline);
        self.problem.groups[group].steps.pop();
        state
    }

    /// Establishes facts that prove the goal, or gives a state that fails it and that no fact can exclude.
    fn attempt(&mut self, goal: usize, deadline: Instant) -> Result<Option<Model>, Undecided> {
        self.turn_to(goal, deadline);
        loop {
            for failure in self.problem.failures(goal) {
                if let Verdict::Fails(state) = self.strengthen(failure, &[(None, Formula::FALSE)])? {
                    return Ok(Some(state));
                }
            }
            if self.weed()? {
                let active: Vec<usize> = (0..self.standings.len()).filter(|at| self.is_active(*at)).collect();
                active.iter().for_each(|at| self.standings[*at] = Standing::Established);
                return Ok(None);
            }
        }
    }

    /// Why a goal is not proved: how some step breaks the `wishes`, which say that it does not fail. Without such a
    /// step, how it fails.
    pub fn obstacle(
        &mut self,
        goal: usize,
        wishes: Vec<Fact>,
        deadline: Instant,
    ) -> Result<Option<Obstacle<'_>>, Undecided> {
        self.turn_to(goal, deadline);
        let wishes = Facts::new(wishes);
        let mut suspects = self.problem.transitions();
        suspects.extend(self.problem.failures(goal));
        let mut suspects = suspects.into_iter().peekable();
        while let Some(&(group, step)) = suspects.peek() {
            while !self.weed()? {}
            let (known, clauses) = (self.facts.list.len(), &self.problem.groups[group]);
            let conclusion = match clauses.steps[step].outcome {
                Outcome::Holds(_) => wishes.before(clauses).implies(wishes.after(&clauses.steps[step], |_| true)),
                Outcome::Fails(_) => Formula::FALSE,
            };
            match self.strengthen((group, step), &[(None, conclusion)])? {
                // What has been learnt may yet be dropped.
                _ if self.facts.list.len() > known => {}
                Verdict::Holds(_) => _ = suspects.next(),
                Verdict::Fails(state) => {
                    return Ok(Some(Obstacle {
                        step: &self.problem.groups[group].steps[step],
                        position: (group, step),
                        state,
                    }));
                }
            }
        }
        Ok(None)
    }

    fn turn_to(&mut self, goal: usize, deadline: Instant) {
        if std::mem::replace(&mut self.goal, goal) != goal {
            self.transitions.iter_mut().for_each(|transition| transition.kept = 0);
        }
        self.deadline = Some(deadline);
    }

    /// Adds candidates until every step keeps them all, and says so; or else admits one more sample.
    fn weed(&mut self) -> Result<bool, Undecided> {
        while let Some(next) = (0..self.transitions.len()).min_by_key(|at| self.transitions[*at].kept) {
            let (Transition { at, kept, .. }, known) = (&self.transitions[next], self.facts.list.len());
            if *kept == known {
                break;
            }
            let (at, new) = (*at, *kept..known);
            let is_due = |at| new.contains(&at) && self.is_active(at) && self.standings[at] != Standing::Established;
            let conclusion = self.facts.each_after(&self.problem.groups[at.0].steps[at.1], is_due);
            match self.strengthen(at, &Vec::from_iter(conclusion.into_iter().map(|(fact, part)| (Some(fact), part))))? {
                Verdict::Holds(support) => {
                    self.transitions[next].kept = known;
                    self.transitions[next].support.extend(support);
                }
                Verdict::Fails(state) => {
                    self.transitions[..=next].rotate_right(1);
                    self.admit(at, &state);
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Adds candidates until the step implies the parts, or gives a state that no fact can exclude. A part comes with the
    /// candidate that it stands for.
    fn strengthen(
        &mut self,
        (group, step): (usize, usize),
        parts: &[(Option<usize>, Formula)],
    ) -> Result<Verdict, Undecided> {
        let conclusion = Formula::and(parts.iter().map(|(_, part)| part.clone()));
        if conclusion.is_true() {
            return Ok(Verdict::Holds(Vec::new()));
        }
        loop {
            let (clauses, standings, goal) = (&self.problem.groups[group], &self.standings, self.goal);
            let premises =
                self.premises[group].get_or_insert_with(|| Premises::new(&self.problem, clauses, self.session));
            premises.switch(clauses, &self.facts, |at| standings[at].serves(goal));
            let verdict = premises.check(&clauses.steps[step], &self.given, conclusion.clone(), self.deadline)?;
            let Verdict::Fails(state) = &verdict else { return Ok(verdict) };
            let mut asked = FxHashSet::default();
            let broken = parts.iter().filter(|(_, part)| !state.satisfies(part)).min_by_key(|(fact, _)| *fact);
            broken
                .map(|(_, part)| part)
                .into_iter()
                .chain([&clauses.steps[step].guard])
                .for_each(|part| part.visit_unknowns(&mut |unknown| _ = asked.insert(unknown)));
            let suspect = |premise: &Instance| {
                let point = premise.point(self.problem.arity, &|unknown| state.of(unknown))?;
                let matters = |var: usize| {
                    let (own, mut matters) = (Unknown::Var(VarId::new(var)), false);
                    premise
                        .argument(own)
                        .unwrap_or(Linear::unknown(own))
                        .visit_unknowns(&mut |each| matters |= asked.contains(&each));
                    matters
                };
                Some(Suspect { relation: premise.relation, matters: (0..point.len()).map(matters).collect(), point })
            };
            let suspects: Vec<Suspect> = clauses.premises.iter().filter_map(suspect).collect();
            let Some(fact) = self.samples.separate(&suspects, self.width) else { return Ok(verdict) };
            self.facts.push(fact);
            self.standings.push(Standing::For(goal));
            self.parents.push(broken.and_then(|(fact, _)| *fact));
        }
    }

    fn admit(&mut self, (group, step): (usize, usize), state: &Model) {
        let Outcome::Holds(heads) = &self.problem.groups[group].steps[step].outcome else { return };
        for Head { instance, .. } in heads {
            let Some(point) = instance.point(self.problem.arity, &|unknown| state.of(unknown)) else { continue };
            for point in (self.explore)(&point).into_iter().chain([point]) {
                for (fact, standing) in self.facts.list.iter().zip(&mut self.standings) {
                    if *standing != Standing::Dropped && fact.relation == instance.relation && !fact.holds(&point) {
                        *standing = Standing::Dropped;
                    }
                }
                self.samples.add(instance.relation, &point);
            }
        }
        // What was made for an accident is most likely one too, and would call for more. It comes back if it is needed.
        for (at, parent) in self.parents.iter().enumerate() {
            if matches!(self.standings[at], Standing::For(_))
                && parent.is_some_and(|parent| self.standings[parent] == Standing::Dropped)
            {
                self.standings[at] = Standing::Dropped;
            }
        }
        for transition in &mut self.transitions {
            if transition.support.iter().any(|at| self.standings[*at] == Standing::Dropped) {
                (transition.kept, transition.support) = (0, Vec::new());
            }
        }
        self.guess_equations();
    }

    fn guess_equations(&mut self) {
        for equation in self.eager.map(|case| self.samples.equations(case)).unwrap_or_default() {
            let is_general = |standing: &Standing| matches!(standing, Standing::General | Standing::Established);
            if !self
                .facts
                .list
                .iter()
                .zip(&self.standings)
                .any(|(fact, standing)| is_general(standing) && *fact == equation)
            {
                self.facts.push(equation);
                self.standings.push(Standing::General);
                self.parents.push(None);
            }
        }
    }

    fn is_active(&self, fact: usize) -> bool {
        self.standings[fact].serves(self.goal)
    }
}

impl Standing {
    fn serves(self, goal: usize) -> bool {
        matches!(self, Standing::Established | Standing::General) || self == Standing::For(goal)
    }
}
