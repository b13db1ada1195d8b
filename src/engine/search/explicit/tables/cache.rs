//! Remembers moves in decision trees over the slots that they read.
//!
//! Computing a move is deterministic: what it has read so far decides what it reads next. So each stack has a tree
//! whose inner nodes test one slot, and a move that has been computed once costs a table look-up for each read.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::codes::Code;
use super::stacks::StackId;
use crate::engine::search::explicit::stepping::moves::Moves;
use crate::engine::search::explicit::stepping::step::{Blocked, Reads};
use crate::program::{CheckId, SlotId};

/// Past this size the cache starts afresh. Counters that never repeat a value would fill any size.
const MOST_BYTES: usize = 16 << 20;
/// A test has room for the links of at most so many codes.
const INLINE_CODES: u32 = 16;

/// 0 for a case that has not been met, else twice the position of a test plus 2, or of a leaf plus 1.
type Link = u32;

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
    copies: (u32, u32),
}

#[derive(Clone, Default)]
pub struct Cache {
    roots: Vec<Link>,
    /// For each slot, the links that its tests have room for.
    arities: Vec<u32>,
    /// Each test is its slot, its arity and its links.
    tests: Vec<u32>,
    /// The links for the codes that do not fit in a test.
    overflow: FxHashMap<(Link, Code), Link>,
    leaves: Vec<Leaf>,
    /// Equal leaves are stored once, so that they stay in the processor's cache.
    known_leaves: FxHashMap<Box<[u32]>, Link>,
    changes: Vec<Change>,
    writes: Vec<(SlotId, Code)>,
    copies: Vec<(SlotId, SlotId)>,
    failures: Vec<CheckId>,
}

impl Cache {
    /// `widths` has the bits that each slot needs, if they are few.
    pub fn new(widths: &[Option<u32>]) -> Self {
        let arities = widths.iter().map(|width| width.map_or(INLINE_CODES, |width| INLINE_CODES.min(1 << width)));
        Cache { arities: arities.collect(), ..Cache::default() }
    }

    #[inline(always)]
    pub fn find(&self, key: u32, codes: &[Code]) -> Option<Leaf> {
        let mut link = *self.roots.get(key as usize)?;
        while link % 2 == 0 {
            let test = (link / 2).checked_sub(1)? as usize;
            let code = codes[self.tests[test] as usize];
            link = match code < self.tests[test + 1] {
                true => self.tests[test + 2 + code as usize],
                false => *self.overflow.get(&(link, code))?,
            };
        }
        Some(self.leaves[link as usize / 2].clone())
    }

    /// Adds the moves that were computed from `codes` by reading the given slots in order.
    pub fn insert(&mut self, key: u32, codes: &[Code], reads: &Reads, moves: &Moves) -> Leaf {
        if self.roots.len() <= key as usize {
            self.roots.resize(key as usize + 1, 0);
        }
        let mut edge = None;
        for &slot in reads {
            let fresh = 2 * self.tests.len() as Link + 2;
            let link = self.link(key, edge);
            if *link == 0 {
                *link = fresh;
            }
            let link = *link;
            if link == fresh {
                let arity = self.arities.get(slot.index()).copied().unwrap_or(INLINE_CODES);
                self.tests.extend([slot.0, arity].into_iter().chain((0..arity).map(|_| 0)));
            }
            edge = Some((link, codes[slot.index()]));
        }

        let matters = |&&(slot, code): &&(SlotId, Code)| codes[slot.index()] != code || !reads.contains(&slot);
        let mut contents = vec![moves.blocked as u32, moves.failures.len() as u32];
        contents.extend(moves.failures.iter().map(|(check, _)| check.0));
        for outcome in &moves.outcomes {
            contents.extend([outcome.stack.0, outcome.child.0, outcome.writes.iter().filter(matters).count() as u32]);
            contents.extend(outcome.writes.iter().filter(matters).flat_map(|&(slot, code)| [slot.0, code]));
            contents.push(outcome.copies.len() as u32);
            contents.extend(outcome.copies.iter().flat_map(|(to, from)| [to.0, from.0]));
        }
        let fresh = 2 * self.leaves.len() as Link + 1;
        let link = *self.known_leaves.entry(contents.into()).or_insert(fresh);
        *self.link(key, edge) = link;
        if link != fresh {
            return self.leaves[link as usize / 2].clone();
        }

        let (first_change, first_failure) = (self.changes.len() as u32, self.failures.len() as u32);
        for outcome in &moves.outcomes {
            let first_write = self.writes.len() as u32;
            self.writes.extend(outcome.writes.iter().filter(matters));
            let writes = (first_write, self.writes.len() as u32);
            let copies = (self.copies.len() as u32, (self.copies.len() + outcome.copies.len()) as u32);
            self.copies.extend(&outcome.copies);
            self.changes.push(Change { stack: outcome.stack, child: outcome.child, writes, copies });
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
        let at = test as usize / 2 - 1;
        match code < self.tests[at + 1] {
            true => &mut self.tests[at + 2 + code as usize],
            false => self.overflow.entry((test, code)).or_default(),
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

    #[inline]
    pub fn copies(&self, change: Change) -> &[(SlotId, SlotId)] {
        &self.copies[change.copies.0 as usize..change.copies.1 as usize]
    }

    pub fn failure(&self, failure: u32) -> CheckId {
        self.failures[failure as usize]
    }

    /// Forgets everything if there is too much. Leaves that were handed out lose their meaning.
    pub fn trim(&mut self) {
        let per_link = 2 * size_of::<(Link, Code, Link)>();
        let per_leaf = size_of::<Leaf>() + 2 * size_of::<(Box<[u32]>, Link)>();
        let lists =
            2 * (size_of_val(&self.changes[..]) + size_of_val(&self.writes[..]) + size_of_val(&self.copies[..]));
        let trees = size_of_val(&self.tests[..]) + self.overflow.len() * per_link;
        if trees + self.leaves.len() * per_leaf + lists > MOST_BYTES {
            *self = Cache { arities: std::mem::take(&mut self.arities), ..Cache::default() };
        }
    }
}
