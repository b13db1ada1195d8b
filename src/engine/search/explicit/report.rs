//! From a failure that a search has met to a short trace on the board.

use super::breadth::Search;
use super::explorer::Explorer;
use super::stepping::window::Window;
use super::witness::{Failure, Failures, Witness};
use crate::budget::{Budget, Stop};
use crate::engine::search::swarm::SHRINKING;
use crate::engine::{Board, Finding};
use crate::program::replay::{Problem, ReplayError, replay};
use crate::program::trace::schedule::Schedule;
use crate::program::trace::shrink::shrink;
use crate::program::{CheckId, Program};

/// Traces of up to this many steps are worth a search for the shortest, which all together may take this much work.
const SHALLOW: usize = 100;
const SHORTENING_ALLOWANCE: u64 = 1 << 20;
/// How many states that may be deadlocks one method has the replay decide.
const MOST_SUSPICIONS: u32 = 200;

pub struct Reporter<'a> {
    pub program: &'a Program,
    pub budget: &'a Budget,
    pub board: &'a dyn Board,
    /// The radius of the window in which to look for a shorter trace.
    pub radius: u32,
    /// Whether the runs come from a search that does not keep them short.
    shrinks: bool,
    failed: Vec<bool>,
    shortening_allowance: u64,
    suspicions_left: u32,
    /// Whether some state may have been a deadlock, for all that is known.
    pub is_deadlock_in_doubt: bool,
}

impl<'a> Reporter<'a> {
    pub fn new(program: &'a Program, budget: &'a Budget, board: &'a dyn Board) -> Self {
        Reporter {
            program,
            budget,
            board,
            radius: 1,
            shrinks: false,
            failed: vec![false; program.checks.len()],
            shortening_allowance: SHORTENING_ALLOWANCE,
            suspicions_left: MOST_SUSPICIONS,
            is_deadlock_in_doubt: false,
        }
    }

    pub fn for_swarm(program: &'a Program, budget: &'a Budget, board: &'a dyn Board) -> Self {
        Reporter { shrinks: true, ..Reporter::new(program, budget, board) }
    }

    pub fn explorer(&self, window: Window, reduces: bool) -> Explorer<'a> {
        Explorer::new(self.program, self.budget, window, reduces)
    }

    /// The checks that still need an answer, and that this method has not seen fail.
    pub fn open_checks(&self) -> impl Iterator<Item = CheckId> {
        (0..self.failed.len()).map(CheckId::new).filter(|&check| self.is_open(check))
    }

    pub fn wanted(&self) -> Failures {
        Failures::of((0..self.failed.len()).map(|check| self.is_open(CheckId::new(check))), self.suspicions_left)
    }

    pub fn tell(&self, check: CheckId, finding: Finding) {
        self.board.report(check, finding);
    }

    pub fn report(
        &mut self,
        failures: &[Failure],
        mut witness: impl FnMut(&Failure) -> Result<Witness, Stop>,
    ) -> Result<(), Stop> {
        let mut outcome = Ok(());
        for failure in failures {
            let (check, is_suspicion) = (failure.check, failure.is_suspicion);
            if !self.is_open(check) {
                continue;
            }
            outcome = outcome.and_then(|()| self.report_run(check, witness(failure)?.into_schedule(), is_suspicion));
            // Even if the budget ends before its trace is ready, a check that failed must not be called covered.
            if outcome.is_err() && is_suspicion {
                self.is_deadlock_in_doubt = true;
            } else if outcome.is_err() {
                self.failed[check.index()] = true;
                self.tell(check, Finding::Unconfirmed);
            }
        }
        outcome
    }

    /// A run that `is_suspicion` ends where every path that was tried waits. The replay decides the others.
    pub fn report_run(&mut self, check: CheckId, mut run: Schedule, is_suspicion: bool) -> Result<(), Stop> {
        if !self.is_open(check) || is_suspicion && !self.is_deadlock(check, &run)? {
            return Ok(());
        }
        self.failed[check.index()] = true;
        if self.shrinks {
            // Where breadth-first search is quick, its trace is taken, so that it does not matter which came first.
            run = self
                .search_for(check, true, SHORTENING_ALLOWANCE / 16)
                .unwrap_or_else(|| shrink(self.program, run, check, SHRINKING, self.budget));
        }
        // The reduced search finds the fewest moves, which may not be the fewest steps.
        let allowance = self.shortening_allowance / 2;
        let is_worth_it = run.steps.len() <= SHALLOW && allowance >= SHORTENING_ALLOWANCE / 64;
        let shorter = is_worth_it.then(|| self.search_for(check, false, allowance)).flatten();
        let shorter = shorter.filter(|shorter| shorter.steps.len() < run.steps.len());
        self.tell(check, Finding::Violated(shorter.unwrap_or(run).into_trace()));
        Ok(())
    }

    fn is_deadlock(&mut self, check: CheckId, run: &Schedule) -> Result<bool, Stop> {
        let Some(left) = self.suspicions_left.checked_sub(1) else {
            self.is_deadlock_in_doubt = true;
            return Ok(false);
        };
        self.suspicions_left = left;
        match replay(self.program, &run.clone().into_trace(), check, self.budget) {
            Err(ReplayError::Invalid(_, Problem::DoesNotWait(_))) => Ok(false),
            Err(ReplayError::TooHard) => {
                (self.is_deadlock_in_doubt, self.suspicions_left) = (true, 0);
                Ok(false)
            }
            Err(ReplayError::Stopped(stop)) => Err(stop),
            // Any other refusal is a fault, which the board will raise.
            Ok(_) | Err(ReplayError::Invalid(..)) => Ok(true),
        }
    }

    /// A breadth-first run to a failure of the check. A search that is stopped finds none.
    fn search_for(&mut self, check: CheckId, reduces: bool, allowance: u64) -> Option<Schedule> {
        let wanted = Failures::of((0..self.failed.len()).map(|other| other == check.index()), 0);
        let mut search = Search::new(self.explorer(Window::new(self.program, self.radius), reduces), wanted);
        let mut failure = None;
        while failure.is_none() && !search.is_exhausted() && search.explorer.work < allowance {
            failure = search.advance().ok()?.pop();
        }
        self.shortening_allowance =
            self.shortening_allowance.saturating_sub(if reduces { 0 } else { search.explorer.work });
        search.witness(&failure?).ok().map(Witness::into_schedule)
    }

    fn is_open(&self, check: CheckId) -> bool {
        !self.failed[check.index()] && self.board.is_open(check)
    }
}
