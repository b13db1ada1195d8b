//! Searches over the states of a program: short traces for shallow bugs, and proofs for finite programs.
//!
//! `docs/explicit-search.md` explains the reductions and why they lose nothing. From the bottom up: [`step`] runs a
//! source step, [`moves`] merges local steps into it, [`cache`] remembers the result, [`explorer`] gives a state's
//! successors, [`breadth`] or the [`swarm`](mod@swarm) visits them, [`witness`] finds the way back, and [`report`]
//! hands it in. This file widens the window for `*`, and says what has been covered.

mod breadth;
mod canonical;
mod cycles;
mod explorer;
mod footprint;
mod report;
mod state;
mod stepping;
mod swarm;
mod tables;
#[cfg(test)]
mod tests;
mod witness;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use cycles::FairCycles;
pub use swarm::swarm;

pub use super::symmetry::Symmetries;

use self::breadth::Search;
use self::canonical::Canonicaliser;
use self::explorer::Explorer;
use self::report::Reporter;
use self::stepping::window::Window;
use self::witness::Failure;
use super::symmetry::{Symmetry, Wider};
use crate::budget::Budget;
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::{Board, Finding, Method, Progress, Proof, Reason};
use crate::int::grouped;
use crate::program::{CheckId, Program};

const WIDEST_RADIUS: u32 = 1 << 16;
/// The work after which the first search that meets a `*` beyond its window starts again.
const FIRST_ALLOWANCE: u64 = 1 << 18;
/// A search that has gone this deep is most likely following a counter that has no end.
const DEEP: u64 = 3_000;
/// How often the search comes back to a wider symmetry after it has left that to report a failure.
const MOST_DETOURS: usize = 3;
const TIME_BETWEEN_CLAIMS: Duration = Duration::from_millis(300);

/// Breadth-first search, which starts again with a wider window or more work for as long as a `*` has values that it
/// left out. It proves a check only if it has seen every state and left out nothing.
pub struct BreadthFirst<'a> {
    reporter: Reporter<'a>,
    plain: &'a Arc<Symmetry>,
    /// The symmetries whose guard has not failed. The first is in use, unless the plain one has to find the `suspects`.
    wider: &'a [Wider],
    /// The checks that have failed under a wider symmetry, and are still to be reported.
    suspects: Vec<CheckId>,
    detours: usize,
    search: Search<'a>,
    allowance: u64,
    /// Whether the window widened when the allowance last ran out.
    has_widened: bool,
    claimed_states: u64,
    last_claim: Instant,
}

impl<'a> BreadthFirst<'a> {
    pub fn new(program: &'a Program, symmetries: &'a Symmetries, budget: &'a Budget, board: &'a dyn Board) -> Self {
        let reporter = Reporter::new(program, budget, board);
        let Symmetries { plain, wider } = symmetries;
        let (search, last_claim) = (start(&reporter, plain, wider.first()), Instant::now());
        BreadthFirst {
            reporter,
            plain,
            wider,
            suspects: Vec::new(),
            detours: 0,
            search,
            allowance: FIRST_ALLOWANCE,
            has_widened: false,
            claimed_states: 0,
            last_claim,
        }
    }

    fn restart(&mut self) {
        self.hand_in();
        if self.search.is_exhausted() {
            self.reporter.radius *= 2;
        } else {
            // Depth grows faster than width, since each further value dilutes the search.
            self.allowance = self.allowance.saturating_mul(4);
            self.has_widened = !self.has_widened;
            self.reporter.radius <<= u32::from(self.has_widened);
        }
        self.search = start(&self.reporter, self.plain, self.wider());
    }

    fn wider(&self) -> Option<&'a Wider> {
        self.wider.first().filter(|_| self.suspects.is_empty())
    }

    /// Starts again if the failures call for another symmetry, or if those that did have been reported.
    fn change_symmetry(&mut self, failures: &[Failure]) -> bool {
        if self.wider().is_some() && !failures.is_empty() {
            let guard = guard(self.reporter.program);
            self.suspects.extend(failures.iter().map(|failure| failure.check).filter(|&check| check != guard));
            self.wider = &self.wider[usize::from(self.suspects.len() < failures.len())..];
            self.detours += usize::from(!self.suspects.is_empty());
        } else if failures.is_empty()
            && !(self.suspects.is_empty() || self.wider.is_empty() || self.search.is_exhausted())
            && self.detours <= MOST_DETOURS
            && self.reporter.open_checks().all(|check| !self.suspects.contains(&check))
        {
            self.suspects.clear();
        } else {
            return false;
        }
        self.search = start(&self.reporter, self.plain, self.wider());
        true
    }
}

fn start<'a>(reporter: &Reporter<'a>, plain: &'a Arc<Symmetry>, wider: Option<&'a Wider>) -> Search<'a> {
    let (symmetry, blanked) = wider.map_or((plain, None), |it| (&it.symmetry, it.blanked.as_ref()));
    let window = Window::new(reporter.program, reporter.radius);
    let mut explorer = Explorer::new(blanked.unwrap_or(reporter.program), reporter.budget, window, true);
    if !symmetry.sorts.is_empty() {
        explorer.mover.stacks.doubt(&symmetry.doubtful, guard(reporter.program));
        explorer.canonicaliser = Some(Canonicaliser::new(symmetry.clone(), &mut explorer.mover));
    }
    Search::new(explorer, reporter.wanted().and_one_more())
}

/// The check that fails when a run does what a wider symmetry does not allow.
fn guard(program: &Program) -> CheckId {
    CheckId::new(program.checks.len())
}

impl Method for BreadthFirst<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        let began = Instant::now();
        while self.reporter.open_checks().next().is_some() {
            self.search.cores = self.reporter.board.cores();
            let failures = self.search.advance()?;
            if self.change_symmetry(&failures) {
                continue;
            }
            self.reporter.report(&failures, |failure| self.search.witness(failure))?;
            let cuts = self.search.explorer.mover.window.cuts;
            let can_widen = cuts.by_window() && !cuts.paths && self.reporter.radius < WIDEST_RADIUS;
            if can_widen && (self.search.is_exhausted() || self.search.explorer.work > self.allowance) {
                self.restart();
            } else if self.search.is_exhausted() {
                break;
            } else if self.last_claim.elapsed() >= TIME_BETWEEN_CLAIMS {
                self.hand_in();
            }
            if began.elapsed() >= slice {
                let is_endless =
                    cuts.integers || cuts.paths || cuts.products || self.search.covered_steps() > Some(DEEP);
                return Ok(match (is_endless, self.search.explorer.mover.codes.has_drifted) {
                    (true, _) => Progress::Stalled,
                    (false, true) => Progress::Advancing,
                    (false, false) => Progress::Closing,
                });
            }
        }
        Ok(Progress::Done)
    }

    fn hand_in(&mut self) {
        let (search, reporter) = (&self.search, &self.reporter);
        let (cuts, states) = (search.explorer.mover.window.describe(), search.states().count() as u64 - 1);
        self.last_claim = Instant::now();
        if search.is_exhausted() && cuts.is_empty() {
            // The claim tells those who follow the progress how many states there were.
            let runs = Runs::AnyLength { switches: None, reversals: None, states: Some(states) };
            let claim = Finding::Covered(Coverage { runs, cuts });
            reporter.open_checks().take(1).for_each(|check| reporter.tell(check, claim.clone()));
            let symmetry = self.wider().map_or(self.plain, |wider| &wider.symmetry);
            let up_to = if symmetry.sorts.is_empty() { "" } else { ", up to symmetry" };
            let proof = Proof {
                method: format!("visiting all {} reachable states{up_to}", grouped(&states.into())),
                facts: symmetry.notes.clone(),
                certificate: None,
            };
            return reporter.open_checks().for_each(|check| reporter.tell(check, Finding::Proved(proof.clone())));
        }
        // A pass that has only just begun does not replace the claim of a larger one.
        let Some(steps) = search.covered_steps().filter(|_| states >= self.claimed_states) else { return };
        self.claimed_states = states;
        let runs = match search.is_exhausted() {
            true => Runs::AnyLength { switches: None, reversals: None, states: Some(states) },
            false => Runs::Steps { steps, states },
        };
        let is_in_doubt = reporter.is_deadlock_in_doubt || search.has_passed_over_a_suspicion();
        for check in reporter.open_checks() {
            let doubt = (is_in_doubt && reporter.program.deadlock == Some(check)).then_some(Cut::PlainWaits);
            reporter.tell(check, Finding::Covered(Coverage { runs, cuts: cuts.clone() }.and(doubt)));
        }
    }
}
