//! The items of a run so far, and the periods with which they end.

use std::hash::{BuildHasher, Hash};

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::int::Int;
use crate::program::trace::Item;
use crate::program::{FunctionId, NodeId};

/// The most entries in one round.
const LONGEST_PERIOD: usize = 400;

/// The frames that one statement starts have consecutive numbers, in a block of 2^`BLOCK_BITS`. So each round of a
/// loop moves each of its frames by one, however many it starts.
pub const BLOCK_BITS: usize = 96;

#[derive(Default)]
pub struct History {
    pub initial: Vec<Int>,
    pub subruns: IndexSet<Vec<Item>, FxBuildHasher>,
    /// Whether chance has had a part in it, so that some of it may be needless.
    pub is_haphazard: bool,
    entries: Vec<Entry>,
    /// What each entry does, whichever frames do it.
    keys: Vec<u32>,
    /// For each period less 1, how many keys at the end equal the one that far before them. Empty while out of date.
    matches: Vec<u32>,
}

#[derive(Clone)]
pub struct Entry {
    pub item: Item,
    /// Where it begins, if it is a step.
    pub place: Option<(FunctionId, NodeId)>,
    /// How deeply repeats and subruns nest in it.
    pub depth: usize,
}

impl History {
    pub fn new(is_haphazard: bool) -> Self {
        History { is_haphazard, ..History::default() }
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn into_entries(self) -> Vec<Entry> {
        self.entries
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn keys(&self) -> &[u32] {
        &self.keys
    }

    pub fn push(&mut self, entry: Entry, key: u32) {
        for (matches, earlier) in self.matches.iter_mut().zip(self.keys.iter().rev()) {
            *matches = if *earlier == key { *matches + 1 } else { 0 };
        }
        self.entries.push(entry);
        self.keys.push(key);
    }

    pub fn split_off(&mut self, length: usize) -> Vec<(Entry, u32)> {
        self.matches.clear();
        self.entries.drain(length..).zip(self.keys.drain(length..)).collect()
    }

    /// The periods that are worth a try just now, each with the number of equal rounds at the end. A period is tried
    /// after 2, 3, 5, 9, … rounds, so that one which cannot be skipped costs little.
    pub fn periods(&mut self) -> Vec<(usize, usize)> {
        if self.matches.is_empty() {
            let backwards = || self.keys.iter().rev();
            let matches =
                |period| backwards().zip(backwards().skip(period)).take_while(|(new, old)| new == old).count();
            self.matches = (1..=LONGEST_PERIOD).map(|period| matches(period) as u32).collect();
        }
        let (mut periods, mut shortest) = (Vec::new(), None);
        for (period, matches) in (1..).zip(&self.matches).filter(|(period, matches)| **matches >= *period) {
            // A few multiples of a period are tried too, as a remainder may repeat more slowly than the steps do.
            let (base, base_matches) = *shortest.get_or_insert((period, *matches));
            let is_many_rounds = period > 4 * base && base_matches >= period;
            if matches % period == 0 && (matches / period).is_power_of_two() && !is_many_rounds {
                periods.push((period as usize, (matches / period) as usize + 1));
            }
        }
        periods
    }
}

pub fn key(what: impl Hash) -> u32 {
    let hash = FxBuildHasher.hash_one(what);
    (hash ^ hash >> 32) as u32
}
