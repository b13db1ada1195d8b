//! Breadth-first search, a slice at a time. The store of visited states is also the queue.

use super::explorer::{Explorer, Sink, Turn};
use super::state::State;
use super::store::{Offset, Store};
use super::witness::{Failure, Failures, ORIGIN, Witness};
use crate::budget::Stop;

/// A slice takes a few milliseconds.
const WORK_IN_A_SLICE: u64 = 1 << 16;
/// Successors are looked up in batches, so that their cache misses overlap.
const BATCH: usize = 64;

pub struct Search<'a> {
    pub explorer: Explorer<'a>,
    frontier: Frontier,
    next: Offset,
    level_end: Offset,
    finished_levels: u64,
}

struct Frontier {
    /// A state's note is the state from which it was first reached.
    states: Store,
    current: Offset,
    /// Successors that are not yet stored: each has a hash, a parent and an end in `packed`.
    batch: Vec<(u32, Offset, usize)>,
    packed: Vec<u8>,
    failures: Failures,
}

impl<'a> Search<'a> {
    pub fn new(mut explorer: Explorer<'a>, failures: Failures) -> Self {
        let (batch, packed) = Default::default();
        let mut frontier = Frontier { states: Store::new(), current: ORIGIN, batch, packed, failures };
        frontier.successor(&mut explorer.state, &[]);
        frontier.flush();
        Search { explorer, level_end: frontier.states.end(), frontier, next: ORIGIN, finished_levels: 0 }
    }

    /// Expands some more states, and gives the first failure of each check that has not failed before.
    pub fn advance(&mut self) -> Result<Vec<Failure>, Stop> {
        self.explorer.check_memory(&self.frontier.states)?;
        let end = self.explorer.work + WORK_IN_A_SLICE;
        while !self.is_exhausted() && self.explorer.work < end && !self.frontier.failures.has_news() {
            self.frontier.current = self.next;
            let (packed, next) = self.frontier.states.get_and_next(self.next);
            self.explorer.unpack(packed);
            self.explorer.visit(self.next == ORIGIN, &mut self.frontier)?;
            self.next = next;
            if next == self.level_end {
                self.frontier.flush();
                self.level_end = self.frontier.states.end();
                self.finished_levels += 1;
            }
        }
        Ok(self.frontier.failures.take())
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
        self.frontier.failures.has_passed_over_a_suspicion()
    }

    pub fn states(&self) -> &Store {
        &self.frontier.states
    }

    pub fn witness(&mut self, failure: &Failure) -> Result<Witness, Stop> {
        Witness::of(&mut self.explorer, &self.frontier.states, failure)
    }
}

impl Frontier {
    fn flush(&mut self) {
        self.states.prefetch(self.batch.iter().map(|&(hash, ..)| hash));
        let mut start = 0;
        for (hash, parent, end) in self.batch.drain(..) {
            self.states.insert(hash, &self.packed[start..end], parent);
            start = end;
        }
        self.packed.clear();
    }
}

impl Sink for Frontier {
    #[inline]
    fn successor(&mut self, state: &mut State, _: &[Turn]) {
        let packed = state.pack();
        self.packed.extend_from_slice(packed);
        self.batch.push((Store::hash(packed), self.current, self.packed.len()));
        if self.batch.len() == BATCH {
            self.flush();
        }
    }

    fn failures(&mut self) -> Option<(&mut Failures, Offset)> {
        Some((&mut self.failures, self.current))
    }
}
