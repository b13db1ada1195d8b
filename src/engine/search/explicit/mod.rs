//! Breadth-first search over the states of a program: short traces for shallow bugs, and proofs for finite programs.
//!
//! `docs/explicit-search.md` explains the reductions and why they lose nothing. From the bottom up: [`step`] runs a
//! source step, [`moves`] merges local steps into it, [`cache`] remembers the result, [`explorer`] gives a state's
//! successors, [`breadth`] or [`walk`] visits them, and [`witness`] finds the way back. This file widens the window for `*` and
//! talks to the board.

mod breadth;
mod cache;
mod codes;
mod explorer;
mod fan;
mod footprint;
mod moves;
mod stacks;
mod state;
mod step;
mod store;
#[cfg(test)]
mod tests;
mod walk;
mod window;
mod witness;

use std::time::{Duration, Instant};

use self::breadth::Search;
use self::explorer::Explorer;
use self::walk::Walks;
use self::window::{Cuts, Window};
use self::witness::{Failure, Failures, Witness};
use crate::budget::{Budget, Stop};
use crate::engine::{Board, Bounds, Finding, Proof};
use crate::int::grouped;
use crate::program::{CheckId, Program};

const WIDEST_RADIUS: u32 = 1 << 16;
/// The work after which the first search that meets a `*` beyond its window starts again.
const FIRST_ALLOWANCE: u64 = 1 << 18;
/// Random walks wait until the other engines have had their chance to find a neater trace.
const FIRST_ALLOWANCE_TO_WALK: u64 = 1 << 24;
/// Traces of up to this many steps are worth a search for the shortest, which all together may take this much work.
const SHALLOW: usize = 100;
const SHORTENING_ALLOWANCE: u64 = 1 << 20;
const TIME_BETWEEN_REPORTS: Duration = Duration::from_millis(300);

/// Searches until no check is open, nothing more can be tried, or the budget ends.
pub fn search(program: &Program, budget: &Budget, board: &dyn Board) -> Result<(), Stop> {
    let mut passes = Passes {
        program,
        budget,
        board,
        failed: vec![false; program.checks.len()],
        radius: 1,
        allowance: FIRST_ALLOWANCE,
        shortening_allowance: SHORTENING_ALLOWANCE,
        reported_states: 0,
    };
    let mut widens = false;
    loop {
        match passes.run()? {
            Ending::Final => return Ok(()),
            Ending::Exhausted => passes.radius *= 2,
            Ending::Interrupted => {
                if passes.allowance >= FIRST_ALLOWANCE_TO_WALK {
                    passes.walk()?;
                }
                // Depth grows faster than width, since each further value dilutes the search.
                passes.allowance = passes.allowance.saturating_mul(4);
                widens = !widens;
                passes.radius <<= u32::from(widens);
            }
        }
    }
}

/// Searches from the start again and again, each time with a wider window or more work.
struct Passes<'a> {
    program: &'a Program,
    budget: &'a Budget,
    board: &'a dyn Board,
    failed: Vec<bool>,
    radius: u32,
    allowance: u64,
    shortening_allowance: u64,
    reported_states: usize,
}

enum Ending {
    Final,
    /// All states within the window were visited.
    Exhausted,
    /// The allowance ran out.
    Interrupted,
}

impl<'a> Passes<'a> {
    fn run(&mut self) -> Result<Ending, Stop> {
        let mut search = self.start(true, self.unseen_failures());
        let ending = self.drive(&mut search);
        if search.is_exhausted() && search.explorer.mover.window.cuts == Cuts::default() {
            let method = format!("visiting all {} reachable states", grouped(&(search.states().count() - 1).into()));
            self.tell(Finding::Proved(Proof { method, facts: Vec::new() }));
        } else {
            self.report_bounds(&search);
        }
        ending
    }

    fn start(&self, reduces: bool, wanted: Failures) -> Search<'a> {
        Search::new(Explorer::new(self.program, self.budget, Window::new(self.program, self.radius), reduces), wanted)
    }

    fn drive(&mut self, search: &mut Search) -> Result<Ending, Stop> {
        let mut last_report = Instant::now();
        while self.open_checks().next().is_some() {
            let cuts = search.explorer.mover.window.cuts;
            let can_widen = cuts.by_window() && !cuts.paths && self.radius < WIDEST_RADIUS;
            if search.is_exhausted() {
                return Ok(if can_widen { Ending::Exhausted } else { Ending::Final });
            }
            if can_widen && search.explorer.work > self.allowance {
                return Ok(Ending::Interrupted);
            }
            self.report_failures(&search.advance()?, |failure| search.witness(failure))?;
            if last_report.elapsed() >= TIME_BETWEEN_REPORTS {
                self.report_bounds(search);
                last_report = Instant::now();
            }
        }
        Ok(Ending::Final)
    }

    fn walk(&mut self) -> Result<(), Stop> {
        let window = Window::edges(self.program, 4 * self.radius);
        let explorer = Explorer::new(self.program, self.budget, window, true);
        let mut walks = Walks::new(explorer, self.unseen_failures(), self.allowance);
        while walks.explorer.work < self.allowance / 4 && self.open_checks().next().is_some() {
            self.report_failures(&walks.walk()?, |failure| Witness::of(&mut walks.explorer, &walks.states, failure))?;
        }
        Ok(())
    }

    fn unseen_failures(&self) -> Failures {
        Failures::of(self.failed.iter().map(|failed| !failed))
    }

    fn report_failures(
        &mut self,
        failures: &[Failure],
        mut witness: impl FnMut(&Failure) -> Result<Witness, Stop>,
    ) -> Result<(), Stop> {
        // Even if the budget ends before its trace is ready, a check that failed must not be called covered.
        failures.iter().for_each(|failure| self.failed[failure.check.index()] = true);
        for failure in failures.iter().filter(|failure| self.board.is_open(failure.check)) {
            let found = witness(failure)?;
            // A search for a shorter trace that is stopped must not lose the one at hand.
            let shorter = self.shorter_than(found.length(), failure.check).ok().flatten();
            self.board.report(failure.check, Finding::Violated(shorter.unwrap_or(found).into_trace()));
        }
        Ok(())
    }

    /// The reduced search finds the fewest moves, which may not be the fewest steps. This one reduces nothing.
    fn shorter_than(&mut self, length: usize, check: CheckId) -> Result<Option<Witness>, Stop> {
        let allowance = self.shortening_allowance / 2;
        if length > SHALLOW || allowance < SHORTENING_ALLOWANCE / 64 {
            return Ok(None);
        }
        let mut search = self.start(false, Failures::of((0..self.failed.len()).map(|other| other == check.index())));
        let mut failure = None;
        while failure.is_none() && !search.is_exhausted() && search.explorer.work < allowance {
            failure = search.advance()?.pop();
        }
        self.shortening_allowance = self.shortening_allowance.saturating_sub(search.explorer.work);
        let witness = failure.map(|failure| search.witness(&failure)).transpose()?;
        Ok(witness.filter(|witness| witness.length() < length))
    }

    /// A pass that has only just begun does not replace the bounds of a larger one.
    fn report_bounds(&mut self, search: &Search) {
        let Some(steps) = search.covered_steps() else { return };
        let states = search.states().count() - 1;
        if states >= self.reported_states {
            self.reported_states = states;
            let steps = (!search.is_exhausted()).then_some(steps);
            let mut bounds = Bounds { steps, states: Some(states as u64), ..Bounds::default() };
            search.explorer.mover.window.describe(&mut bounds);
            self.tell(Finding::Covered(bounds));
        }
    }

    fn tell(&self, finding: Finding) {
        self.open_checks().for_each(|check| self.board.report(check, finding.clone()));
    }

    fn open_checks(&self) -> impl Iterator<Item = CheckId> {
        let checks = (0..self.program.checks.len()).map(CheckId::new);
        checks.filter(|&check| !self.failed[check.index()] && self.board.is_open(check))
    }
}
