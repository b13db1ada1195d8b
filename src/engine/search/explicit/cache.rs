//! Remembers moves in decision trees over the slots that they read.
//!
//! Computing a move is deterministic: what it has read so far decides what it reads next. So each stack has a tree
//! whose inner nodes test one slot, and a move that has been computed once costs a table look-up for each read.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::codes::Code;
use super::moves::Moves;
use super::stacks::StackId;
use super::step::Blocked;
use crate::program::{CheckId, SlotId};

/// Past this size the cache starts afresh. Counters that never repeat a value would fill any size.
const MOST_BYTES: usize = 16 << 20;
/// With the slot, a test fills one cache line.
const INLINE_CODES: usize = 15;

/// 0 for a case that has not been met, else twice the position of a test plus 2, or of a leaf plus 1.
type Link = u32;

#[derive(Clone)]
#[repr(align(64))]
struct Test {
    slot: SlotId,
    next: [Link; INLINE_CODES],
}

/// [`Moves`] without their routes. The ranges point into the cache's lists.
#[derive(Clone)]
pub struct Leaf {
    pub outcomes: Range<u32>,
    pub failures: Range<u32>,
    pub blocked: Blocked,
}

#[derive(Clone, Copy)]
pub struct Change {
    pub stack: StackId,
    pub child: StackId,
    writes: (u32, u32),
}

#[derive(Clone, Default)]
pub struct Cache {
    roots: Vec<Link>,
    tests: Vec<Test>,
    /// The links for the codes that do not fit in a test.
    overflow: FxHashMap<(Link, Code), Link>,
    leaves: Vec<Leaf>,
    changes: Vec<Change>,
    writes: Vec<(SlotId, Code)>,
    failures: Vec<CheckId>,
}

impl Cache {
    #[inline]
    pub fn find(&self, key: u32, codes: &[Code]) -> Option<Leaf> {
        let mut link = *self.roots.get(key as usize)?;
        while link % 2 == 0 {
            let test = &self.tests[(link / 2).checked_sub(1)? as usize];
            let code = codes[test.slot.index()];
            link = match test.next.get(code as usize) {
                Some(&next) => next,
                None => *self.overflow.get(&(link, code))?,
            };
        }
        Some(self.leaves[link as usize / 2].clone())
    }

    /// Adds the moves that were computed from `codes` by reading the given slots in order.
    pub fn insert(&mut self, key: u32, codes: &[Code], reads: impl IntoIterator<Item = SlotId>, moves: &Moves) -> Leaf {
        if self.roots.len() <= key as usize {
            self.roots.resize(key as usize + 1, 0);
        }
        let mut edge = None;
        for slot in reads {
            let fresh = 2 * self.tests.len() as Link + 2;
            let link = self.link(key, edge);
            if *link == 0 {
                *link = fresh;
            }
            let link = *link;
            if link == fresh {
                self.tests.push(Test { slot, next: [0; INLINE_CODES] });
            }
            edge = Some((link, codes[slot.index()]));
        }
        *self.link(key, edge) = 2 * self.leaves.len() as Link + 1;

        let (first_change, first_failure) = (self.changes.len() as u32, self.failures.len() as u32);
        for outcome in &moves.outcomes {
            let first_write = self.writes.len() as u32;
            self.writes.extend(&outcome.writes);
            let writes = (first_write, self.writes.len() as u32);
            self.changes.push(Change { stack: outcome.stack, child: outcome.child, writes });
        }
        self.failures.extend(moves.failures.iter().map(|(check, _)| check));
        let leaf = Leaf {
            outcomes: first_change..self.changes.len() as u32,
            failures: first_failure..self.failures.len() as u32,
            blocked: moves.blocked,
        };
        self.leaves.push(leaf.clone());
        leaf
    }

    /// The link that a test has for a code, or the root.
    fn link(&mut self, key: u32, edge: Option<(Link, Code)>) -> &mut Link {
        let Some((test, code)) = edge else { return &mut self.roots[key as usize] };
        match self.tests[test as usize / 2 - 1].next.get_mut(code as usize) {
            Some(link) => link,
            None => self.overflow.entry((test, code)).or_default(),
        }
    }

    #[inline]
    pub fn change(&self, outcome: u32) -> Change {
        self.changes[outcome as usize]
    }

    #[inline]
    pub fn writes(&self, change: Change) -> &[(SlotId, Code)] {
        &self.writes[change.writes.0 as usize..change.writes.1 as usize]
    }

    pub fn failure(&self, failure: u32) -> CheckId {
        self.failures[failure as usize]
    }

    /// Forgets everything if there is too much. Leaves that were handed out lose their meaning.
    pub fn trim(&mut self) {
        let per_leaf = size_of::<Leaf>() + 2 * size_of::<(Link, Code, Link)>();
        let lists = size_of_val(&self.changes[..]) + size_of_val(&self.writes[..]);
        if size_of_val(&self.tests[..]) + self.leaves.len() * per_leaf + lists > MOST_BYTES {
            *self = Cache::default();
        }
    }
}
