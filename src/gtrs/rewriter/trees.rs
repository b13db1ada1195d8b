//! The tree of a run: single firings, many rounds of a repeat at once, and subruns.

use rustc_hash::FxHashMap;

use super::spine::{self, End, Spine};
use super::{Failure, Fuel};
use crate::budget::Budget;
use crate::gtrs::forest::{Forest, Frame, Nest, Node, TreeId};
use crate::gtrs::matcher::Matcher;
use crate::gtrs::run::{Firing, Item, Position, Repeat, Tree};
use crate::gtrs::{System, TreeSet};
use crate::int::Int;

pub struct Trees<'a> {
    system: &'a System,
    pub forest: Forest,
    matcher: Matcher<'a>,
    /// The changes of control so far, under a lifespan; else 0. A node is stamped with it when it is written.
    pub now: u64,
    /// The round and the firing of a repeat that were last tried.
    pub progress: (Int, usize),
    /// What each subrun has made of each tree, at each time.
    results: FxHashMap<(usize, TreeId, u64), TreeId>,
}

impl<'a> Trees<'a> {
    pub fn new(system: &'a System, budget: &'a Budget) -> Self {
        Trees {
            system,
            forest: Forest::default(),
            matcher: Matcher::new(system, budget),
            now: 0,
            progress: (Int::ZERO, 0),
            results: FxHashMap::default(),
        }
    }

    /// Makes a new tree of the set.
    pub fn write(&mut self, set: &TreeSet, tree: &Tree, fault: &str) -> Result<TreeId, Failure> {
        let tree = self.import(tree).ok_or("a tree is malformed")?;
        self.require(set, tree, fault)?;
        Ok(tree)
    }

    pub fn require(&mut self, set: &TreeSet, tree: TreeId, fault: &str) -> Result<(), Failure> {
        if self.matcher.contains(&mut self.forest, set, tree)? { Ok(()) } else { Err(fault.into()) }
    }

    /// Fires a rule at a position counted from the root of `tree`.
    pub fn fire(&mut self, tree: TreeId, firing: &Firing) -> Result<TreeId, Failure> {
        let rule = &self.system.rules[firing.rule];
        let (spine, old) = self.open(tree, &firing.position)?;
        self.require(&rule.left, old, "the subtree is not in the rule's left side")?;
        if self.system.lifespan.is_some_and(|lifespan| self.now - self.forest.least_stamp(old) > lifespan.into()) {
            return Err("the subtree has a node past its lifespan".into());
        }
        let new = self.write(&rule.right, &firing.written, "the tree written is not in the rule's right side")?;
        Ok(spine.plug(&mut self.forest, new))
    }

    /// Runs a subrun at a position of `tree`, while `now` stands still.
    pub fn subrun(
        &mut self,
        tree: TreeId,
        number: usize,
        at: &Position,
        all: &[Vec<Item>],
        fuel: &mut Fuel,
    ) -> Result<TreeId, Failure> {
        let (spine, mut inner) = self.open(tree, at)?;
        let key = (number, inner, self.now);
        if !self.results.contains_key(&key) {
            fuel.burn()?;
            for item in &all[number] {
                inner = match item {
                    Item::Fire(firing) => self.fire(inner, firing)?,
                    Item::Subrun { number, at, .. } => self.subrun(inner, *number, at, all, fuel)?,
                    Item::Repeat(_) => unreachable!("a subrun has no repeat"),
                };
            }
            self.results.insert(key, inner);
        }
        Ok(spine.plug(&mut self.forest, self.results[&key]))
    }

    /// Runs all rounds, of which there is at least one, while `now` stands still.
    pub fn repeat(&mut self, tree: TreeId, repeat: &Repeat, fuel: &mut Fuel) -> Result<TreeId, Failure> {
        self.progress = (Int::ZERO, 0);
        let (outside, top) = self.open(tree, &repeat.at)?;
        let mut spine = Spine::default();
        let top = if repeat.stride.is_empty() {
            self.grow(top, repeat, fuel)?
        } else if repeat.body.iter().all(|firing| branches_off(&firing.position, &repeat.stride))
            && let Some(bottom) = spine.descend(&mut self.forest, top, &repeat.stride, &repeat.count)
        {
            self.map(spine, bottom, repeat, fuel)?
        } else if repeat.upwards {
            self.shrink(top, repeat, fuel)?
        } else {
            self.grow(top, repeat, fuel)?
        };
        Ok(outside.plug(&mut self.forest, top))
    }

    /// Goes down, or stays. A round that leaves the next one the subtree that it got itself speaks for all the rest.
    fn grow(&mut self, mut cursor: TreeId, repeat: &Repeat, fuel: &mut Fuel) -> Result<TreeId, Failure> {
        let mut above = Spine::default();
        loop {
            let rewritten = self.round(cursor, repeat, fuel)?;
            let left = &repeat.count - &self.progress.0;
            if left.is_zero() {
                return Ok(above.plug(&mut self.forest, rewritten));
            }
            let mut context = Spine::default();
            let next = self.follow(&mut context, rewritten, &repeat.stride, &Int::ONE)?;
            let is_steady = spine::same(&mut self.forest, next, cursor);
            if !repeat.stride.is_empty() {
                above.push(Nest { frames: context.frames().into(), count: if is_steady { left } else { Int::ONE } });
            }
            if is_steady {
                return Ok(above.plug(&mut self.forest, rewritten));
            }
            cursor = next;
        }
    }

    /// Rewrites beside the stride. What lies in the hole has no bearing, so a round speaks for every equal context.
    fn map(&mut self, mut todo: Spine, bottom: TreeId, repeat: &Repeat, fuel: &mut Fuel) -> Result<TreeId, Failure> {
        let end = if repeat.upwards { End::Hole } else { End::Root };
        let mut done = Vec::new();
        while self.progress.0 < repeat.count {
            let old = todo.take(end, repeat.stride.len().into()).frames();
            let sample = self.forest.plug(&old, bottom);
            let rewritten = self.round(sample, repeat, fuel)?;
            let mut new = Spine::default();
            self.follow(&mut new, rewritten, &repeat.stride, &Int::ONE)?;
            let count = self.skip_copies(&mut todo, end, &old) + Int::ONE;
            done.push(Nest { frames: new.frames().into(), count });
        }
        if !repeat.upwards {
            done.reverse();
        }
        Ok(done.into_iter().fold(bottom, |inner, nest| self.forest.tower(nest, inner)))
    }

    /// Goes up. A round that turns `C[T]` into `T` speaks for every copy of `C` right above it.
    fn shrink(&mut self, top: TreeId, repeat: &Repeat, fuel: &mut Fuel) -> Result<TreeId, Failure> {
        let mut above = Spine::default();
        let first = self.follow(&mut above, top, &repeat.stride, &(&repeat.count - Int::ONE))?;
        let mut inner = self.round(first, repeat, fuel)?;
        while self.progress.0 < repeat.count {
            let context = above.take(End::Hole, repeat.stride.len().into()).frames();
            let cursor = self.forest.plug(&context, inner);
            let rewritten = self.round(cursor, repeat, fuel)?;
            if spine::same(&mut self.forest, rewritten, inner) {
                self.skip_copies(&mut above, End::Hole, &context);
            }
            inner = rewritten;
        }
        Ok(inner)
    }

    /// Drops the copies of a context at one end of the spine, and counts a round for each.
    fn skip_copies(&mut self, spine: &mut Spine, end: End, context: &[Frame]) -> Int {
        let copies = spine.copies(&mut self.forest, end, context);
        spine.take(end, &copies * context.len());
        self.progress.0 += &copies;
        copies
    }

    fn round(&mut self, mut cursor: TreeId, repeat: &Repeat, fuel: &mut Fuel) -> Result<TreeId, Failure> {
        fuel.burn()?;
        for (index, firing) in repeat.body.iter().enumerate() {
            self.progress.1 = index;
            cursor = self.fire(cursor, firing)?;
        }
        self.progress = (&self.progress.0 + Int::ONE, 0);
        Ok(cursor)
    }

    fn open(&mut self, mut tree: TreeId, position: &Position) -> Result<(Spine, TreeId), Failure> {
        let mut spine = Spine::default();
        for (path, count) in &position.0 {
            tree = self.follow(&mut spine, tree, path, count)?;
        }
        Ok((spine, tree))
    }

    fn follow(&mut self, spine: &mut Spine, tree: TreeId, path: &[u32], count: &Int) -> Result<TreeId, Failure> {
        let found = if *count < Int::ZERO { None } else { spine.descend(&mut self.forest, tree, path, count) };
        Ok(found.ok_or("the position is not in the tree")?)
    }

    /// `None` unless the tree is well-ranked and has no hole outside a context.
    fn import(&mut self, tree: &Tree) -> Option<TreeId> {
        match tree {
            Tree::Node(..) => {
                let node = self.import_node(tree, None)?;
                Some(self.forest.node(node))
            }
            Tree::Tower { context, count, inner } => {
                let mut frames = Vec::new();
                let mut level = &**context;
                for hole in context.path_to_hole().filter(|path| !path.is_empty() && *count >= Int::ZERO)? {
                    frames.push(Frame { rest: self.import_node(level, Some(hole as usize))?, hole });
                    let Tree::Node(_, children) = level else { return None };
                    level = &children[hole as usize];
                }
                let inner = self.import(inner)?;
                Some(self.forest.tower(Nest { frames: frames.into(), count: count.clone() }, inner))
            }
            Tree::Hole => None,
        }
    }

    fn import_node(&mut self, tree: &Tree, without: Option<usize>) -> Option<Node> {
        let Tree::Node(symbol, children) = tree else { return None };
        self.system.symbols.get(symbol.index()).filter(|symbol| symbol.rank == children.len())?;
        let kept = children.iter().enumerate().filter(|(index, _)| Some(*index) != without);
        let children = kept.map(|(_, child)| self.import(child)).collect::<Option<_>>()?;
        Some(Node { symbol: *symbol, stamp: self.now, children })
    }
}

/// Whether the position is neither on the stride nor below its end.
fn branches_off(position: &Position, stride: &[u32]) -> bool {
    position.steps().zip(stride).any(|(step, along)| step != *along)
}
