//! Runs of a program that skip what repeats: loops within loops, cycles of several threads, and calls seen before.

mod fold;
mod history;
mod policy;
mod run;
#[cfg(test)]
mod tests;
mod tidy;

use std::time::{Duration, Instant};

use fastrand::Rng;

use self::policy::Survey;
use self::run::{Ending, Run};
use crate::budget::Budget;
use crate::engine::{Board, Finding, Method, Progress, Reason};
use crate::int::Int;
use crate::program::trace::Trace;
use crate::program::{CheckId, Program};

/// The work after which a run has to be getting on, and after which even the long one ends. A step is 1.
const SHORT: usize = 3_000;
const LONG: usize = 3_000_000;
/// The method counts as stalled after this much time; later if it has skipped far, or its long run is getting on.
const PROMISING: [Duration; 3] = [Duration::from_millis(100), Duration::from_millis(600), Duration::from_secs(3)];
/// It gives up after so many runs none of which has skipped far.
const FRUITLESS_RUNS: u64 = 200;
/// A failure within so many steps waits until the method has stalled, since a search may have a shorter one.
const SHALLOW: u16 = 200;

/// Loop acceleration and procedure summaries along one run, as in a memoising simulator.
///
/// A run follows a [policy](policy::Policy) that depends only on where the threads stand, so it soon repeats itself.
/// When its history ends in two equal rounds, the replay's summaries say how many more there will be, and the state
/// moves past them at once. The repeat is then one entry of the history, so the loop around it is found in the same
/// way. A call that has returned becomes a subrun, and its summary serves the next call that meets its conditions.
/// Two nested loops of 10^9 rounds cost five inner and two outer rounds, and a fork tree of depth 60 one branch.
///
/// Every run is real, and is replayed before it is reported. Nothing is ever proved this way.
pub struct AcceleratedRuns<'a> {
    survey: &'a Survey<'a>,
    budget: &'a Budget,
    board: &'a dyn Board,
    random: Rng,
    runs: u64,
    has_skipped: bool,
    /// A run that keeps getting on, and has most of the work.
    long: Option<Run<'a>>,
    shallow: Vec<(CheckId, Trace)>,
    spent: Duration,
}

impl<'a> AcceleratedRuns<'a> {
    pub fn survey(program: &Program) -> Survey<'_> {
        Survey::new(program)
    }

    pub fn new(survey: &'a Survey<'a>, budget: &'a Budget, board: &'a dyn Board) -> Self {
        let (random, shallow, spent) = (Rng::with_seed(1), Vec::new(), Duration::ZERO);
        AcceleratedRuns { survey, budget, board, random, runs: 0, has_skipped: false, long: None, shallow, spent }
    }

    fn is_wanted(&self, check: CheckId) -> bool {
        self.board.is_open(check) && self.shallow.iter().all(|(found, _)| *found != check)
    }

    /// Lets a run work, and gives it back if it is worth more.
    fn advance(&mut self, mut run: Run<'a>, work: usize) -> Option<Run<'a>> {
        let ending = run.go_on(work).err();
        self.has_skipped |= run.has_skipped_far;
        let check = match ending {
            None => return (run.is_getting_on() && run.work < LONG).then_some(run),
            Some(Ending::Failed(check)) => check,
            Some(Ending::Stuck) => self.survey.program.deadlock?,
            Some(Ending::Over) => return None,
        };
        self.is_wanted(check).then_some(())?;
        let trace = tidy::trace(self.survey.program, run.history, check, self.budget)?;
        if trace.length() <= Int::from(SHALLOW) {
            self.shallow.push((check, trace));
        } else {
            self.board.report(check, Finding::Violated(trace));
        }
        None
    }
}

impl Method for AcceleratedRuns<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        let began = Instant::now();
        loop {
            self.budget.check_memory(0)?;
            let checks = (0..self.survey.program.checks.len()).map(CheckId::new);
            let wanted: Vec<bool> = checks.map(|check| self.is_wanted(check)).collect();
            let is_fruitless = self.runs >= FRUITLESS_RUNS && !self.has_skipped;
            if !wanted.contains(&true) || is_fruitless {
                return Ok(Progress::Done);
            }
            let run = Run::new(self.survey, self.budget, wanted, self.runs == 0, self.random.fork());
            self.runs += 1;
            let short = self.advance(run, SHORT).and_then(|run| self.advance(run, SHORT));
            let long = self.long.take();
            self.long = long.or(short).and_then(|long| self.advance(long, 4 * SHORT));
            if began.elapsed() >= slice {
                break;
            }
        }
        self.spent += began.elapsed();
        if self.spent >= PROMISING[0] {
            self.hand_in();
        }
        let is_promising = self.spent < PROMISING[if self.long.is_some() { 2 } else { usize::from(self.has_skipped) }];
        Ok(if is_promising { Progress::Advancing } else { Progress::Stalled })
    }

    fn hand_in(&mut self) {
        for (check, trace) in self.shallow.drain(..).filter(|(check, _)| self.board.is_open(*check)) {
            self.board.report(check, Finding::Violated(trace));
        }
    }
}
