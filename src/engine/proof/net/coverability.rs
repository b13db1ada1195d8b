//! Decides the targets in the monotone part of a system, which is a Petri net.

use std::collections::VecDeque;
use std::time::Duration;

use super::petri::Petri;
use super::petri::backward::{Backward, Found};
use super::view::{self, Prover};
use crate::engine::proof::induction::Fact;
use crate::engine::{Method, Playbook, Progress, Reason, TargetFinding};
use crate::gtrs::run::Run;
use crate::gtrs::{RuleId, rewriter};
use crate::int::Int;
use crate::logic::Formula;
use crate::smt::{Solver, Undecided};

/// Backward coverability (Abdulla et al.): from the least markings that fail, it works back to the least that can
/// lead there. The Petri net has every run of the system, so if no initial marking is among them, their complement
/// is an invariant. If one is, the path is a witness unless it breaks a guard that the net ignores.
pub struct Coverability<'a> {
    prover: Prover<'a>,
    petri: &'a Petri,
    /// The targets, each with its search once that has begun.
    searches: VecDeque<(usize, Option<Backward<'a>>)>,
}

impl<'a> Coverability<'a> {
    pub fn new(prover: Prover<'a>, petri: &'a Petri) -> Self {
        Coverability {
            prover,
            petri,
            searches: (0..prover.system.targets.len()).map(|target| (target, None)).collect(),
        }
    }

    /// Succeeds when the search has nothing more to give.
    fn search(&self, target: usize, search: &mut Option<Backward<'a>>, time: Duration) -> Result<(), Undecided> {
        let search = match search {
            Some(search) => search,
            None => search.insert(Backward::new(self.prover.net, self.petri, target, self.prover.session)?),
        };
        match search.run(time)? {
            Found::Invariant(facts) => {
                let method = "weights, traps and backward search";
                let facts = facts.into_iter().map(|body| Fact::always(0, body)).collect();
                self.prover.conclude(&view::problem(self.prover.system, self.prover.net, false), facts, method)
            }
            Found::Path(start, rules) => {
                let is_run = |run: &Run| rewriter::check(self.prover.system, run, &self.prover.session.budget).is_ok();
                let run = self.play(target, &start, &rules).filter(is_run);
                run.into_iter().for_each(|run| self.prover.board.report(target, TargetFinding::Reached(run)));
                Ok(())
            }
        }
    }

    /// Fires the rules from an initial configuration that satisfies `start`.
    fn play(&self, target: usize, start: &Formula, rules: &[RuleId]) -> Option<Run> {
        let (book, mut solver) = (Playbook::new(self.prover.system), Solver::new(self.prover.session));
        self.prover.net.given.iter().chain([start]).for_each(|fact| solver.add(fact));
        let mut initial = self.prover.net.initial.iter().enumerate();
        let mut player = initial.find_map(|(set, initial)| book.start(set, &solver.solve_with(initial).ok()??))?;
        rules.iter().try_for_each(|rule| player.fire(*rule, &Int::ONE).map(drop))?;
        Some(player.into_run(target))
    }
}

impl Method for Coverability<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        self.prover.session.budget.check()?;
        self.searches.retain(|(target, _)| self.prover.board.is_open(*target));
        let Some((target, mut search)) = self.searches.pop_front() else { return Ok(Progress::Done) };
        if self.search(target, &mut search, slice).is_err() {
            self.searches.push_back((target, search));
        }
        Ok(Progress::Advancing)
    }
}
