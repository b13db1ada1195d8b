//! Breadth-first search, a slice at a time and on any number of cores. The store of visited states is also the queue.
//!
//! The search goes in rounds. In a round the store is only read: workers take states of the present level from it, and
//! collect the successors that it lacks. Then one thread stores those. So levels stay exact, and no state needs a lock.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use super::explorer::{Explorer, Sink, Turn};
use super::state::State;
use super::tables::store::{Offset, Store};
use super::witness::{Failure, Failures, ORIGIN, Witness};
use crate::budget::{STACK_BYTES, Stop};

/// A slice takes a few milliseconds. One with several workers is longer, to pay for starting them.
const WORK_IN_A_SLICE: u64 = 1 << 16;
const WORK_IN_A_SHARED_ROUND: u64 = 1 << 18;
/// Successors are looked up in batches, so that their cache misses overlap.
const BATCH: usize = 64;
/// The bytes of waiting states that are worth a further worker, and the states that it takes at a time. The tests
/// share even the smallest levels.
const BYTES_FOR_A_WORKER: usize = if cfg!(test) { 4 } else { 4096 };
const STATES_AT_A_TIME: usize = if cfg!(test) { 1 } else { 16 };

pub struct Search<'a> {
    pub explorer: Explorer<'a>,
    /// How many threads the next slice may use.
    pub cores: usize,
    found: Found,
    helpers: Vec<Helper<'a>>,
    /// A state's note is the state from which it was first reached.
    states: Store,
    next: Offset,
    level_end: Offset,
    finished_levels: u64,
}

/// Aligned so that no two workers write to one cache line.
#[repr(align(128))]
struct Helper<'a>(Explorer<'a>, Found);

/// What one worker has found in a round.
#[derive(Clone)]
struct Found {
    successors: Vec<Successor>,
    packed: Vec<u8>,
    failures: Failures,
}

#[derive(Clone, Copy)]
struct Successor {
    hash: u32,
    parent: Offset,
    start: usize,
    end: usize,
}

#[repr(align(128))]
struct Round<'a> {
    states: &'a Store,
    next: AtomicU32,
    end: Offset,
    is_over: AtomicBool,
    is_shared: bool,
}

struct Collector<'a> {
    found: &'a mut Found,
    /// Where known successors are dropped at once, if that saves time later.
    known: Option<&'a Store>,
    /// How many successors have been looked up.
    sifted: usize,
    current: Offset,
}

impl<'a> Search<'a> {
    pub fn new(mut explorer: Explorer<'a>, failures: Failures) -> Self {
        let (mut states, origin) = (Store::new(), explorer.state.pack());
        states.insert(Store::hash(origin), origin, ORIGIN);
        let (found, level_end) = (Found { successors: Vec::new(), packed: Vec::new(), failures }, states.end());
        Search { explorer, cores: 1, found, helpers: Vec::new(), states, next: ORIGIN, level_end, finished_levels: 0 }
    }

    /// Expands some more states, and gives the first failure of each check that has not failed before.
    pub fn advance(&mut self) -> Result<Vec<Failure>, Stop> {
        self.explorer.check_memory(&self.states)?;
        let end = self.explorer.work + WORK_IN_A_SLICE;
        while !self.is_exhausted() && self.explorer.work < end && !self.found.failures.has_news() {
            let helpers = ((self.level_end - self.next) as usize / BYTES_FOR_A_WORKER).min(self.cores - 1);
            self.next = self.expand(helpers, end - self.explorer.work)?;
            for found in self.helpers[..helpers].iter_mut().map(|helper| &mut helper.1).chain([&mut self.found]) {
                found.store_in(&mut self.states);
            }
            if self.next == self.level_end {
                self.level_end = self.states.end();
                self.finished_levels += 1;
            }
        }
        Ok(self.found.failures.take())
    }

    /// Runs a round, and gives the first state that it has not expanded.
    fn expand(&mut self, helpers: usize, allowance: u64) -> Result<Offset, Stop> {
        let (next, is_over) = (self.next.into(), false.into());
        let round = Round { states: &self.states, next, end: self.level_end, is_over, is_shared: helpers > 0 };
        if helpers == 0 {
            round.work(&mut self.explorer, &mut self.found, allowance)?;
            return Ok(round.next.into_inner());
        }
        while self.helpers.len() < helpers {
            self.explorer.synchronise();
            // Another thread allocates elsewhere, so the copy's small lists share no cache line with these.
            let copy = || Helper(self.explorer.clone(), self.found.clone());
            let apart =
                std::thread::scope(|scope| std::thread::Builder::new().spawn_scoped(scope, copy).ok()?.join().ok());
            let helper = apart.unwrap_or_else(copy);
            self.helpers.push(helper);
        }
        let outcome = std::thread::scope(|scope| {
            let (round, mut threads) = (&round, Vec::new());
            for Helper(explorer, found) in &mut self.helpers[..helpers] {
                found.failures.clone_from(&self.found.failures);
                explorer.restart_work();
                let work = move || {
                    explorer.synchronise();
                    round.work(explorer, found, WORK_IN_A_SHARED_ROUND)
                };
                // If a thread cannot be had, the others do its share.
                threads.extend(std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work));
            }
            let own = round.work(&mut self.explorer, &mut self.found, WORK_IN_A_SHARED_ROUND);
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|it| resume_unwind(it)))
                .fold(own, Result::and)
        });
        self.explorer.synchronise();
        for Helper(explorer, found) in &mut self.helpers[..helpers] {
            self.explorer.work += explorer.work;
            self.explorer.mover.window.cuts.include(explorer.mover.window.cuts);
            self.found.failures.include(&mut found.failures);
        }
        outcome.map(|()| round.next.into_inner())
    }

    pub fn is_exhausted(&self) -> bool {
        self.next == self.level_end
    }

    /// All runs of up to this many steps have been searched. A move is at least one step, and running ahead only
    /// brings a failure closer. The first two levels are the origin and the initial states.
    pub fn covered_steps(&self) -> Option<u64> {
        self.finished_levels.checked_sub(2)
    }

    /// Whether a state that may be a deadlock went unreported.
    pub fn has_passed_over_a_suspicion(&self) -> bool {
        self.found.failures.has_passed_over_a_suspicion()
    }

    pub fn states(&self) -> &Store {
        &self.states
    }

    pub fn witness(&mut self, failure: &Failure) -> Result<Witness, Stop> {
        Witness::of(&mut self.explorer, &self.states, failure)
    }
}

impl Round<'_> {
    /// Expands every state that it takes, unless it is stopped.
    fn work(&self, explorer: &mut Explorer, found: &mut Found, allowance: u64) -> Result<(), Stop> {
        let known = self.is_shared.then_some(self.states);
        let (mut collector, limit) =
            (Collector { found, known, sifted: 0, current: ORIGIN }, explorer.work + allowance);
        while let Some((mut at, end)) = self.take() {
            while at < end {
                let (packed, next) = self.states.get_and_next(at);
                collector.current = at;
                explorer.unpack(packed);
                explorer.visit(at == ORIGIN, &mut collector)?;
                at = next;
            }
            if explorer.work >= limit || collector.found.failures.has_news() {
                self.is_over.store(true, Relaxed);
            }
        }
        collector.sift();
        Ok(())
    }

    fn take(&self) -> Option<(Offset, Offset)> {
        let count = if self.is_shared { STATES_AT_A_TIME } else { 1 };
        loop {
            let start = Some(self.next.load(Relaxed)).filter(|&at| at < self.end && !self.is_over.load(Relaxed))?;
            let end = (0..count).fold(start, |at, _| if at < self.end { self.states.get_and_next(at).1 } else { at });
            if self.next.compare_exchange(start, end, Relaxed, Relaxed).is_ok() {
                return Some((start, end));
            }
        }
    }
}

impl Found {
    fn store_in(&mut self, states: &mut Store) {
        for batch in self.successors.chunks(BATCH) {
            states.prefetch(batch.iter().map(|successor| successor.hash));
            for &Successor { hash, parent, start, end } in batch {
                states.insert(hash, &self.packed[start..end], parent);
            }
        }
        self.successors.clear();
    }
}

impl Collector<'_> {
    /// Hashes the latest successors, which is quicker once their bytes have been written for a while.
    fn sift(&mut self) {
        let Found { successors, packed, .. } = &mut *self.found;
        successors[self.sifted..].iter_mut().for_each(|it| it.hash = Store::hash(&packed[it.start..it.end]));
        if let Some(known) = self.known {
            known.prefetch(successors[self.sifted..].iter().map(|successor| successor.hash));
            let is_known = |it: &mut Successor| known.find(it.hash, &packed[it.start..it.end]).is_some();
            successors.extract_if(self.sifted.., is_known).for_each(drop);
        }
        self.sifted = successors.len();
    }
}

impl Sink for Collector<'_> {
    #[inline]
    fn successor(&mut self, state: &mut State, _: &[Turn]) {
        let Found { successors, packed, .. } = &mut *self.found;
        let start = successors.last().map_or(0, |last| last.end);
        let end = start + state.pack_into(packed, start);
        successors.push(Successor { hash: 0, parent: self.current, start, end });
        if successors.len() == self.sifted + BATCH {
            self.sift();
        }
    }

    fn failures(&mut self) -> Option<(&mut Failures, Offset)> {
        Some((&mut self.found.failures, self.current))
    }
}
