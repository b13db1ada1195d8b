//! The uncapped search as a method: what it has covered, and when that is a proof.

use std::time::{Duration, Instant};

use super::{Limits, Report, Search, Searched};
use crate::budget::Budget;
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::{Argument, Method, Progress, Reason, TargetFinding};
use crate::gtrs::System;

const TIME_BETWEEN_CLAIMS: Duration = Duration::from_millis(300);

pub struct BreadthFirst<'a> {
    search: Search<'a>,
    report: Report<'a>,
    /// `None` once the last word is said.
    last_claim: Option<Instant>,
}

impl<'a> BreadthFirst<'a> {
    pub fn new(system: &'a System, switches: Option<u32>, budget: &'a Budget, report: Report<'a>) -> Self {
        let search = Search::new(system, Limits { switches, ..Limits::default() }, budget);
        BreadthFirst { search, report, last_claim: Some(Instant::now()) }
    }
}

impl Method for BreadthFirst<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        let (switches, reversals) = (self.search.limits.switches, self.search.system.reversals);
        let (finding, ending) = match self.search.resume(Some(slice)) {
            None => {
                if self.last_claim.is_some_and(|last| last.elapsed() >= TIME_BETWEEN_CLAIMS) {
                    self.hand_in();
                }
                return Ok(if self.search.deferred.is_empty() { Progress::Advancing } else { Progress::Stalled });
            }
            Some(Searched::Stopped(stop)) => return Err(stop.into()),
            Some(Searched::Found(run)) => (TargetFinding::Reached(run), Ok(Progress::Done)),
            Some(Searched::Exhausted { configurations, beyond_switches: false }) => {
                let method = format!("visiting all {configurations} reachable configurations");
                (
                    TargetFinding::Unreachable(Argument { method, facts: Vec::new(), certificate: None }),
                    Ok(Progress::Done),
                )
            }
            Some(Searched::Exhausted { configurations, .. }) => {
                let runs = Runs::AnyLength { switches, reversals, states: Some(configurations) };
                (TargetFinding::Covered(runs.into()), Err(Reason::Bound))
            }
        };
        self.last_claim = None;
        (self.report)(finding);
        ending
    }

    fn hand_in(&mut self) {
        let (Some(last_claim), Some(steps)) = (&mut self.last_claim, self.search.covered_steps()) else { return };
        *last_claim = Instant::now();
        let runs = Runs::Steps { steps, states: self.search.fewest_switches.len() as u64 };
        (self.report)(TargetFinding::Covered(Coverage::from(runs).and(self.search.limits.switches.map(Cut::Switches))));
    }
}
