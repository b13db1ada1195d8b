//! Solves an encoding, shrinks the solution, and reads a run out of it.

use std::time::{Duration, Instant};

use super::Problem;
use super::derivation::derive;
use super::encoding::Encoding;
use super::schedule::schedule;
use super::slice::Slice;
use crate::engine::effect::state_variable;
use crate::gtrs::StateId;
use crate::gtrs::run::{Membership, Run};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown};
use crate::smt::{self, Model, Session, Solver, Undecided};

/// The least time that shrinking a solution may take. It may also take as long as finding it did.
const SHRINK_TIME: Duration = Duration::from_millis(100);
/// How often shrinking asks for a smaller solution that uses other productions.
const SHRINK_ROUNDS: usize = 8;

pub struct Attempt<'a> {
    session: &'a Session,
    solver: Solver<'a>,
    encoding: Encoding,
    began: Instant,
}

impl<'a> Attempt<'a> {
    pub fn new(session: &'a Session, mut encoding: Encoding, time: Duration, older_simplex: bool) -> Self {
        let began = Instant::now();
        encoding.query.constraints.extend(encoding.image.first_cuts(&encoding.contraction.grammar));
        let mut solver = if older_simplex { Solver::with_older_simplex(session) } else { Solver::new(session) };
        encoding.query.constraints.iter().for_each(|constraint| solver.add(constraint));
        solver.limit_to(Some(time));
        Attempt { session, solver, encoding, began }
    }

    /// A solution that is a derivation. Connectivity is added as it is found to be missing.
    pub fn solve(&mut self, extra: &Formula) -> Result<Option<Model>, Undecided> {
        loop {
            let found = if extra.is_true() { self.solver.solve()? } else { self.solver.solve_with(extra)? };
            let Some(model) = found else { return Ok(None) };
            let cuts = self.encoding.image.cuts(&self.encoding.contraction.grammar, &model);
            if cuts.is_empty() {
                return Ok(Some(model));
            }
            cuts.iter().for_each(|cut| self.solver.add(cut));
            self.encoding.query.constraints.extend(cuts);
        }
    }

    /// The target in which a solution ends, by its position in the slice.
    pub fn target(&self, model: &Model) -> usize {
        self.encoding.target_picks.iter().position(|pick| model.evaluate(pick).is_one()).unwrap_or(0)
    }

    /// A solution for the same target with as few steps as a short search finds.
    pub fn shrink(&mut self, mut best: Model) -> Model {
        let time = self.began.elapsed().max(SHRINK_TIME);
        self.solver.limit_to(Some(time));
        let same_target = Formula::positive(self.encoding.target_picks[self.target(&best)].clone());
        let productions = self.encoding.contraction.steps.iter().zip(&self.encoding.image.counts);
        let size = Linear::sum(productions.map(|(steps, count)| Linear::var(*count).scaled(steps)));
        for _ in 0..SHRINK_ROUNDS {
            best = self.least_with_same_productions(&best, &size, &same_target, time).unwrap_or(best);
            let current = best.evaluate(&size);
            let within =
                |most: Int| Formula::and([Formula::at_most(size.clone(), Linear::constant(most)), same_target.clone()]);
            // Asking for much less first escapes a solution that is large for no reason.
            let mut bounds = [&current * 3 / 4, current - Int::ONE].into_iter();
            match bounds.find_map(|most| self.solve(&within(most)).transpose()) {
                Some(Ok(smaller)) => best = smaller,
                _ => return best,
            }
        }
        self.least_with_same_productions(&best, &size, &same_target, time).unwrap_or(best)
    }

    /// With the unused productions gone the formula is tiny, and optimising it costs the same for any constants.
    fn least_with_same_productions(
        &self,
        model: &Model,
        size: &Linear,
        extra: &Formula,
        time: Duration,
    ) -> Option<Model> {
        let counts = &self.encoding.image.counts;
        if counts.iter().all(|count| model.value(*count) <= Int::ONE) {
            return None;
        }
        let unused = |unknown| match unknown {
            Unknown::Var(var) if counts.binary_search(&var).is_ok() && model.value(var).is_zero() => {
                Some(Linear::default())
            }
            _ => None,
        };
        let kept = counts
            .iter()
            .filter(|count| !model.value(**count).is_zero())
            .map(|count| Formula::positive(Linear::var(*count)));
        let constraints = self.encoding.query.constraints.iter().chain([extra]).map(|each| each.substitute(&unused));
        let formula = Formula::and(constraints.chain(kept));
        smt::minimise(self.session, &formula, &size.substitute(&unused), time).filter(|least| least.satisfies(&formula))
    }

    /// The run that a solution stands for, unless it has no short description.
    pub fn run(&self, problem: &Problem<'_>, slice: &Slice, model: &Model) -> Option<Run> {
        let Encoding { grammar, contraction, image, .. } = &self.encoding;
        let system = problem.system;
        let values = |list: &[Linear], count: u32| {
            list.iter().take(count as usize).map(|each| model.evaluate(each)).collect::<Vec<_>>()
        };
        let root = &grammar.roots[image.root(model)?];
        let counts = contraction.expand(image.counts.iter().map(|count| model.value(*count)));
        let flat = |at: usize| problem.pool.is_flat(problem.grammar.languages(grammar.nonterminals[at].pair).0);
        let (derivation, shared) = derive(grammar, root.nonterminal, counts, &flat, &self.session.budget)?;
        let (tree, items, subruns) = schedule(grammar, &derivation, &shared, &|rule, moment| {
            values(&self.encoding.boundary_choices[moment.phase as usize], system.rules[rule].choices)
        })?;
        let target = slice.targets[self.target(model)];
        let state = model.evaluate(&self.encoding.initial_values[state_variable(system).index()]);
        Some(Run {
            start: Membership {
                set: root.initial,
                choices: values(&self.encoding.initial_choices, system.initial[root.initial].choices),
            },
            state: StateId(u32::try_from(&state).ok()?),
            tree,
            values: values(&self.encoding.initial_values, system.variables.len() as u32),
            items,
            subruns,
            end: Membership {
                set: target,
                choices: values(&self.encoding.target_choices, system.targets[target].choices),
            },
        })
    }
}
