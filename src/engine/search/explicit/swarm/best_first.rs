//! Greedy best-first search: on from the state that is nearest to a goal, and among equals from the deepest.
//!
//! Without a goal this is depth-first search. With one, it finds the bugs in which a value has to grow, though most
//! steps would shrink it again. A state inherits its parent's distance until it is expanded.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;

use super::distance::Goal;
use crate::budget::Stop;
use crate::engine::search::explicit::explorer::{Explorer, Sink, Turn};
use crate::engine::search::explicit::state::State;
use crate::engine::search::explicit::tables::store::{Offset, Store};
use crate::engine::search::explicit::witness::{Failure, Failures, ORIGIN, Witness};

const DEEPEST: u32 = 1 << 14;
const WORK_IN_A_TURN: u64 = 1 << 15;

pub struct BestFirst<'a> {
    pub explorer: Explorer<'a>,
    goal: Option<Goal<'a>>,
    frontier: Frontier,
}

struct Frontier {
    /// A state's note is the state from which it was first reached.
    states: Store,
    queue: BinaryHeap<Entry>,
    current: Entry,
    failures: Failures,
    random: Rng,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    distance: Reverse<u64>,
    depth: u32,
    tie: u32,
    state: Offset,
}

impl<'a> BestFirst<'a> {
    pub fn new(mut explorer: Explorer<'a>, goal: Option<Goal<'a>>, failures: Failures, random: Rng) -> Self {
        let (queue, current) = Default::default();
        let mut frontier = Frontier { states: Store::new(), queue, current, failures, random };
        frontier.successor(&mut explorer.state, &[]);
        BestFirst { explorer, goal, frontier }
    }

    /// Expands some more states, and gives the first failure of each check that has not failed before.
    pub fn advance(&mut self) -> Result<Vec<Failure>, Stop> {
        let (frontier, end) = (&mut self.frontier, self.explorer.work + WORK_IN_A_TURN);
        while self.explorer.work < end && !frontier.failures.has_news() {
            let Some(entry) = frontier.queue.pop() else { break };
            self.explorer.unpack(frontier.states.get(entry.state));
            let distance = self.goal.map_or(0, |goal| goal.distance(&mut self.explorer));
            frontier.current = Entry { distance: Reverse(distance), ..entry };
            self.explorer.visit(entry.state == ORIGIN, frontier)?;
        }
        Ok(frontier.failures.take())
    }

    pub fn is_exhausted(&self) -> bool {
        self.frontier.queue.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.frontier.states.bytes() + self.frontier.queue.len() * size_of::<Entry>()
    }

    pub fn witness(&mut self, failure: &Failure) -> Result<Witness, Stop> {
        Witness::of(&mut self.explorer, &self.frontier.states, failure)
    }
}

impl Sink for Frontier {
    fn successor(&mut self, state: &mut State, _: &[Turn]) {
        let packed = state.pack();
        let (state, is_new) = self.states.insert(Store::hash(packed), packed, self.current.state);
        if is_new && self.current.depth < DEEPEST {
            self.queue.push(Entry { depth: self.current.depth + 1, tie: self.random.u32(..), state, ..self.current });
        }
    }

    fn failures(&mut self) -> Option<(&mut Failures, Offset)> {
        Some((&mut self.failures, self.current.state))
    }
}
