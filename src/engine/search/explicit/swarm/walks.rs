//! Random runs on the search's own stepper. No state is packed or stored, so each thread keeps its position.

use std::hash::BuildHasher;

use fastrand::Rng;
use rustc_hash::FxBuildHasher;

use crate::budget::Stop;
use crate::engine::search::explicit::explorer::{Explorer, Sink, Turn};
use crate::engine::search::explicit::report::Reporter;
use crate::engine::search::explicit::state::State;
use crate::engine::search::explicit::stepping::step::Blocked;
use crate::engine::search::explicit::tables::stacks::StackId;
use crate::engine::search::explicit::witness::{Failure, Failures, ORIGIN, Witness};
use crate::walk::{self, Halt, Model, Policy};

/// Runs are of this many moves, or 4, 16, … times as many. Each length gets the same work.
const SHORTEST: usize = 1 << 6;
const LENGTHS: usize = 6;
/// A run ends when it has started so many threads.
const MOST_THREADS: usize = 4_096;
const WORK_IN_A_TURN: u64 = 1 << 15;

pub struct Walks<'a> {
    pub explorer: Explorer<'a>,
    origin: Vec<u8>,
    random: Rng,
    /// The work that has gone into the runs of each length.
    spent: [u64; LENGTHS],
    /// The most moves that a run has taken. Runs that end on their own need no greater lengths.
    longest: usize,
}

/// One run.
struct Run<'a, 'b> {
    explorer: &'a mut Explorer<'b>,
    failures: Noted<'a>,
    /// The threads that have not ended.
    threads: Vec<usize>,
    /// Gives each way on from a choice a weight for the whole run, so that some runs start many threads and some few.
    bias: Option<u64>,
    /// Whether every thread that has been asked in this state waits.
    blocked: Blocked,
}

/// Notes failures, each with all the turns of its run.
struct Noted<'a>(&'a mut Failures);

impl<'a> Walks<'a> {
    pub fn new(mut explorer: Explorer<'a>, random: Rng) -> Self {
        Walks { origin: explorer.state.pack().to_vec(), explorer, random, spent: [0; LENGTHS], longest: 0 }
    }

    pub fn walk(&mut self, reporter: &mut Reporter<'_>) -> Result<(), Stop> {
        let (mut failures, end) = (reporter.wanted(), self.explorer.work + WORK_IN_A_TURN);
        while self.explorer.work < end && !failures.has_news() {
            let useful = (0..LENGTHS).filter(|scale| *scale == 0 || SHORTEST << (2 * (scale - 1)) <= self.longest);
            let (scale, before) = (useful.min_by_key(|scale| self.spent[*scale]).unwrap_or(0), self.explorer.work);
            self.run(SHORTEST << (2 * scale), &mut failures)?;
            self.spent[scale] += self.explorer.work - before;
        }
        reporter.report(&failures.take(), |failure| self.witness(failure))
    }

    fn run(&mut self, length: usize, failures: &mut Failures) -> Result<(), Stop> {
        self.explorer.restart(&self.origin);
        let (policy, bias) = (Policy::any(&mut self.random), Some(self.random.u64(..)).filter(|bias| bias % 4 > 0));
        let (explorer, failures) = (&mut self.explorer, Noted(failures));
        let mut run = Run { explorer, failures, threads: vec![0], bias, blocked: Blocked::No };
        match walk::walk(&mut run, policy, length, &mut self.random) {
            Ok(Halt::Stuck) if !run.threads.is_empty() => run.explorer.report_deadlock(run.blocked, &mut run.failures),
            Ok(_) | Err(None) => {}
            Err(Some(stop)) => return Err(stop),
        }
        self.longest = self.longest.max(self.explorer.turns().len());
        Ok(())
    }

    fn witness(&mut self, failure: &Failure) -> Result<Witness, Stop> {
        self.explorer.restart(&self.origin);
        Witness::of_run(&mut self.explorer, failure)
    }
}

impl Model for Run<'_, '_> {
    type End = Option<Stop>;

    fn arrive(&mut self) -> Result<(), Option<Stop>> {
        self.blocked = Blocked::Yes;
        // Invariants need not hold before the set-up.
        if !self.explorer.turns().is_empty() {
            self.explorer.check_invariants(&mut self.failures);
        }
        if self.failures.0.has_news() || self.explorer.state.threads.len() > MOST_THREADS { Err(None) } else { Ok(()) }
    }

    fn actors(&mut self) -> &mut [usize] {
        &mut self.threads
    }

    fn step(&mut self, at: usize, random: &mut Rng) -> Result<bool, Option<Stop>> {
        let (thread, known, bias) = (self.threads[at], self.explorer.state.threads.len(), self.bias);
        let mut total = 0;
        // Reservoir sampling: each outcome replaces the pick with a chance in proportion to its weight.
        let mut replaces = |branch: u32, stack: StackId| {
            let weight = bias.map_or(1, |bias| 1u64 << (2 * (FxBuildHasher.hash_one((bias, branch, stack)) >> 8 & 3)));
            total += weight;
            random.u64(..total) < weight
        };
        if let Err(blocked) = self.explorer.move_one(thread, &mut replaces, &mut self.failures)? {
            self.blocked = self.blocked.min(blocked);
            return Ok(false);
        }
        if self.explorer.has_ended(thread) {
            self.threads.swap_remove(at);
        }
        let started = known..self.explorer.state.threads.len();
        self.threads.extend(started.filter(|child| !self.explorer.has_ended(*child)));
        Ok(true)
    }
}

impl Sink for Noted<'_> {
    fn successor(&mut self, _: &mut State, _: &[Turn]) {}

    fn failures(&mut self) -> Option<(&mut Failures, u32)> {
        Some((self.0, ORIGIN))
    }
}
