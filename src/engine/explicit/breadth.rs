//! Breadth-first search, a slice at a time. The store of visited states is also the queue.

use super::explorer::{Explorer, Sink, Turn};
use super::state::State;
use super::store::{Offset, Store};
use crate::budget::Stop;
use crate::program::CheckId;

/// A slice takes a few milliseconds.
const WORK_IN_A_SLICE: u64 = 1 << 16;
/// Successors are looked up in batches, so that their cache misses overlap.
const BATCH: usize = 64;

/// The state before the set-up, from which all others descend.
pub const ORIGIN: Offset = 0;

/// A failed check: a stored state, and the turns from there.
pub struct Failure {
    pub check: CheckId,
    pub state: Offset,
    pub turns: Vec<Turn>,
}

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
    /// For each check, whether a failure would be news.
    wanted: Vec<bool>,
    failures: Vec<Failure>,
}

impl<'a> Search<'a> {
    pub fn new(mut explorer: Explorer<'a>, wanted: Vec<bool>) -> Self {
        let (batch, packed, failures) = Default::default();
        let mut frontier = Frontier { states: Store::new(), current: ORIGIN, batch, packed, wanted, failures };
        frontier.successor(&mut explorer.state, &[]);
        frontier.flush();
        Search { explorer, level_end: frontier.states.end(), frontier, next: ORIGIN, finished_levels: 0 }
    }

    /// Expands some more states, and gives the first failure of each check that has not failed before.
    pub fn advance(&mut self) -> Result<Vec<Failure>, Stop> {
        // Asking for room to double covers the growth of any table, and leaves memory to the other engines.
        let bytes = self.states().bytes() + self.explorer.state.bytes() + self.explorer.mover.stacks.bytes();
        self.explorer.mover.budget.check_memory(bytes)?;
        if bytes > Store::MOST_BYTES {
            return Err(Stop::Memory);
        }
        let end = self.explorer.work + WORK_IN_A_SLICE;
        while !self.is_exhausted() && self.explorer.work < end && self.frontier.failures.is_empty() {
            self.frontier.current = self.next;
            let (packed, next) = self.frontier.states.get_and_next(self.next);
            self.explorer.state.unpack(packed);
            self.explorer.work += 1 + packed.len() as u64 / 16;
            if self.next != ORIGIN {
                self.explorer.check_invariants(&mut self.frontier);
            }
            self.explorer.expand(&mut self.frontier)?;
            self.next = next;
            if next == self.level_end {
                self.frontier.flush();
                self.level_end = self.frontier.states.end();
                self.finished_levels += 1;
            }
        }
        Ok(std::mem::take(&mut self.frontier.failures))
    }

    pub fn is_exhausted(&self) -> bool {
        self.next == self.level_end
    }

    /// All runs of up to this many steps have been searched. A move is at least one step, and running ahead only
    /// brings a failure closer. The first two levels are the origin and the initial states.
    pub fn covered_steps(&self) -> Option<u64> {
        self.finished_levels.checked_sub(2)
    }

    /// Whether a failure of the check has been found, even one that could not be handed over.
    pub fn has_failed(&self, check: CheckId) -> bool {
        !self.frontier.wanted[check.index()]
    }

    pub fn states(&self) -> &Store {
        &self.frontier.states
    }

    pub fn parts(&mut self) -> (&mut Explorer<'a>, &Store) {
        (&mut self.explorer, &self.frontier.states)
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
        let start = self.packed.len();
        state.pack(&mut self.packed);
        self.batch.push((Store::hash(&self.packed[start..]), self.current, self.packed.len()));
        if self.batch.len() == BATCH {
            self.flush();
        }
    }

    fn failure(&mut self, check: CheckId, turns: &[Turn]) {
        if std::mem::take(&mut self.wanted[check.index()]) {
            self.failures.push(Failure { check, state: self.current, turns: turns.to_vec() });
        }
    }
}
