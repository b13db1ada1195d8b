//! Decides the targets in the monotone part of a system, which is a Petri net.

use std::collections::VecDeque;
use std::time::Duration;

use super::certificate;
use super::net::Net;
use super::petri::Petri;
use super::petri::backward::{Backward, Found};
use crate::engine::{Method, Playbook, Progress, Reason, TargetBoard, TargetFinding};
use crate::gtrs::run::Run;
use crate::gtrs::{RuleId, System, rewriter};
use crate::int::Int;
use crate::logic::Formula;
use crate::smt::{Session, Solver, Undecided};

/// Backward coverability (Abdulla et al.): from the least markings that fail, it works back to the least that can
/// lead there. The Petri net has every run of the system, so if no initial marking is among them, their complement
/// is an invariant. If one is, the path is a witness unless it breaks a guard that the net ignores.
pub struct Coverability<'a> {
    system: &'a System,
    net: &'a Net,
    petri: &'a Petri,
    session: &'a Session,
    board: &'a dyn TargetBoard,
    /// The targets, each with its search once that has begun.
    searches: VecDeque<(usize, Option<Backward<'a>>)>,
}

impl<'a> Coverability<'a> {
    pub fn new(
        system: &'a System,
        net: &'a Net,
        petri: &'a Petri,
        session: &'a Session,
        board: &'a dyn TargetBoard,
    ) -> Self {
        let searches = (0..system.targets.len()).map(|target| (target, None)).collect();
        Coverability { system, net, petri, session, board, searches }
    }

    /// Succeeds when the search has nothing more to give.
    fn search(&self, target: usize, search: &mut Option<Backward<'a>>, time: Duration) -> Result<(), Undecided> {
        let search = match search {
            Some(search) => search,
            None => search.insert(Backward::new(self.net, self.petri, target, self.session)?),
        };
        match search.run(time)? {
            Found::Invariant(facts) => {
                let method = "weights, traps and backward search";
                certificate::conclude(self.net, &Formula::TRUE, facts, method, self.session, self.board)
            }
            Found::Path(start, rules) => {
                let is_run = |run: &Run| rewriter::check(self.system, run, &self.session.budget).is_ok();
                let run = self.play(target, &start, &rules).filter(is_run);
                run.into_iter().for_each(|run| self.board.report(target, TargetFinding::Reached(run)));
                Ok(())
            }
        }
    }

    /// Fires the rules from an initial configuration that satisfies `start`.
    fn play(&self, target: usize, start: &Formula, rules: &[RuleId]) -> Option<Run> {
        let (book, mut solver) = (Playbook::new(self.system), Solver::new(self.session));
        self.net.given.iter().chain([start]).for_each(|fact| solver.add(fact));
        let mut initial = self.net.initial.iter().enumerate();
        let mut player = initial.find_map(|(set, initial)| book.start(set, &solver.solve_with(initial).ok()??))?;
        rules.iter().try_for_each(|rule| player.fire(*rule, &Int::ONE).map(drop))?;
        Some(player.into_run(target))
    }
}

impl Method for Coverability<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        self.session.budget.check()?;
        self.searches.retain(|(target, _)| self.board.is_open(*target));
        let Some((target, mut search)) = self.searches.pop_front() else { return Ok(Progress::Done) };
        if self.search(target, &mut search, slice).is_err() {
            self.searches.push_back((target, search));
        }
        Ok(Progress::Advancing)
    }
}
