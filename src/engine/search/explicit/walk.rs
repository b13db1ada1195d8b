//! Random walks, for bugs that need large parameters and lie too deep for breadth-first search.
//!
//! A walk proves nothing and covers nothing. It only finds failures.

use fastrand::Rng;

use super::explorer::{Explorer, Sink, Turn};
use super::state::State;
use super::store::{Offset, Store};
use super::witness::{Failure, Failures, ORIGIN};
use crate::budget::Stop;
use crate::program::CheckId;

/// A longer trace would be of little use to anyone.
const LONGEST_WALK: usize = 600;

pub struct Walks<'a> {
    pub explorer: Explorer<'a>,
    /// The states walked through, each noted with the one from which it was first reached. Going back along the notes
    /// leaves out the cycles of a walk.
    pub states: Store,
    picker: Picker,
}

/// Keeps one of the successors, each with the same chance.
struct Picker {
    random: Rng,
    current: Offset,
    offered: usize,
    picked: Vec<u8>,
    failures: Failures,
}

impl<'a> Walks<'a> {
    pub fn new(mut explorer: Explorer<'a>, failures: Failures, seed: u64) -> Self {
        let (mut states, picked) = (Store::new(), explorer.state.pack().to_vec());
        states.insert(Store::hash(&picked), &picked, ORIGIN);
        let random = Rng::with_seed(seed);
        Walks { explorer, states, picker: Picker { random, current: ORIGIN, offered: 0, picked, failures } }
    }

    /// Walks once from the start, and gives the first failure of each check that has not failed before.
    pub fn walk(&mut self) -> Result<Vec<Failure>, Stop> {
        self.explorer.check_memory(&self.states)?;
        let picker = &mut self.picker;
        picker.current = ORIGIN;
        for _ in 0..LONGEST_WALK {
            picker.offered = 0;
            self.explorer.unpack(self.states.get(picker.current));
            self.explorer.visit(picker.current == ORIGIN, picker)?;
            if picker.offered == 0 {
                break;
            }
            picker.current = self.states.insert(Store::hash(&picker.picked), &picker.picked, picker.current).0;
        }
        Ok(picker.failures.take())
    }
}

impl Sink for Picker {
    fn successor(&mut self, state: &mut State, _: &[Turn]) {
        self.offered += 1;
        if self.random.usize(..self.offered) == 0 {
            self.picked.clear();
            self.picked.extend_from_slice(state.pack());
        }
    }

    fn failure(&mut self, check: CheckId, turns: &[Turn]) {
        self.failures.note(check, self.current, turns);
    }
}
