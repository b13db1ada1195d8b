//! Paths through trees with towers: following one, putting the tree together again, and comparing along it.
//!
//! Along a path a tree reads as a word of frames, in which a tower is a power. Two periodic words that agree for the
//! sum of their periods agree for ever (Fine and Wilf), so powers are compared without unrolling them, however they
//! are rotated or grouped.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::gtrs::forest::{Forest, Frame, Nest, Node, Shape, TreeId};
use crate::int::Int;

/// How deep towers may lie in the side trees of other towers and still be recognised as equal.
const COMPARISON_DEPTH: u32 = 64;

/// The context between a tree's root and one of its subtrees.
#[derive(Default)]
pub struct Spine(VecDeque<Nest>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Root,
    Hole,
}

impl Spine {
    /// Follows `path` `count` times from `tree`, which lies in the hole, and returns the subtree there, if any.
    pub fn descend(&mut self, forest: &mut Forest, mut tree: TreeId, path: &[u32], count: &Int) -> Option<TreeId> {
        let mut left = count * path.len();
        let mut offset = 0;
        while left > Int::ZERO {
            let mut taken = None;
            if let Shape::Tower(nest, inner) = forest.shape(tree).clone() {
                let along =
                    agreement(&nest, path.len(), |own, at| nest.frames[own].hole == path[(offset + at) % path.len()]);
                let copies = along.min(left.clone()) / nest.frames.len();
                if !copies.is_zero() {
                    let below = forest.tower(Nest { frames: nest.frames.clone(), count: nest.count - &copies }, inner);
                    taken = Some((Nest { frames: nest.frames, count: copies }, below));
                }
            }
            let (nest, below) = match taken {
                Some(taken) => taken,
                None => {
                    Frame::open(forest.root(tree), path[offset]).map(|(frame, child)| (Nest::once([frame]), child))?
                }
            };
            offset = advance(offset, &nest, path.len());
            left -= nest.depth();
            tree = below;
            self.0.push_back(nest);
        }
        Some(tree)
    }

    /// Lengthens the context at its hole.
    pub fn push(&mut self, nest: Nest) {
        self.0.push_back(nest);
    }

    pub fn plug(self, forest: &mut Forest, inner: TreeId) -> TreeId {
        self.0.into_iter().rev().fold(inner, |inner, nest| forest.tower(nest, inner))
    }

    /// Removes `depth` levels at one end, and returns them.
    pub fn take(&mut self, end: End, mut depth: Int) -> Spine {
        let mut taken = Spine::default();
        while depth > Int::ZERO
            && let Some(nest) = if end == End::Root { self.0.pop_front() } else { self.0.pop_back() }
        {
            let (near, far) = split(nest, end, &depth);
            depth -= near.depth();
            for nest in far {
                if end == End::Root { self.0.push_front(nest) } else { self.0.push_back(nest) }
            }
            if end == End::Root { taken.0.push_back(near) } else { taken.0.push_front(near) }
        }
        taken
    }

    /// The frames from the root on, for a spine that is known to be short.
    pub fn frames(&self) -> Vec<Frame> {
        let copies = |nest: &Nest| usize::try_from(&nest.count).expect("the spine is short");
        self.0.iter().flat_map(|nest| std::iter::repeat_n(&*nest.frames, copies(nest))).flatten().cloned().collect()
    }

    /// How many copies of the context, which is not empty, lie at one end.
    pub fn copies(&self, forest: &mut Forest, end: End, context: &[Frame]) -> Int {
        self.copies_within(forest, end, context, COMPARISON_DEPTH)
    }

    fn copies_within(&self, forest: &mut Forest, end: End, context: &[Frame], depth: u32) -> Int {
        let from_end = |at: usize, length: usize| if end == End::Root { at % length } else { length - 1 - at % length };
        let (mut levels, mut offset) = (Int::ZERO, 0);
        for index in 0..self.0.len() {
            let nest = &self.0[from_end(index, self.0.len())];
            let along = agreement(nest, context.len(), |own, at| {
                let ours = &nest.frames[from_end(own, nest.frames.len())];
                let theirs = &context[from_end(offset + at, context.len())];
                ours.hole == theirs.hole
                    && child_pairs(&ours.rest, &theirs.rest).is_some_and(|pairs| all_same(forest, pairs, depth))
            });
            levels += &along;
            if along < nest.depth() {
                break;
            }
            offset = advance(offset, nest, context.len());
        }
        levels / context.len()
    }
}

/// Whether two trees are equal, whatever towers they are written with. Never true of different trees.
pub fn same(forest: &mut Forest, left: TreeId, right: TreeId) -> bool {
    all_same(forest, vec![(left, right)], COMPARISON_DEPTH)
}

fn all_same(forest: &mut Forest, mut pairs: Vec<(TreeId, TreeId)>, depth: u32) -> bool {
    let mut seen = FxHashSet::default();
    while let Some((left, right)) = pairs.pop() {
        if left == right || !seen.insert((left, right)) {
            continue;
        }
        let (nest, inner, other) = match (forest.shape(left), forest.shape(right)) {
            (Shape::Node(left), Shape::Node(right)) => {
                let Some(children) = child_pairs(left, right) else { return false };
                pairs.extend(children);
                continue;
            }
            (Shape::Tower(nest, inner), _) => (nest.clone(), *inner, right),
            (_, Shape::Tower(nest, inner)) => (nest.clone(), *inner, left),
        };
        let path: Vec<u32> = nest.frames.iter().map(|frame| frame.hole).collect();
        let mut spine = Spine::default();
        let Some(below) = spine.descend(forest, other, &path, &nest.count) else { return false };
        if depth == 0 || spine.copies_within(forest, End::Root, &nest.frames, depth - 1) != nest.count {
            return false;
        }
        pairs.push((inner, below));
    }
    true
}

/// The children side by side, if the nodes have the same label.
fn child_pairs(left: &Node, right: &Node) -> Option<Vec<(TreeId, TreeId)>> {
    let alike = (left.symbol, left.stamp) == (right.symbol, right.stamp);
    alike.then(|| left.children.iter().copied().zip(right.children.iter().copied()).collect())
}

/// For how many levels the nest agrees with a word of the given period.
/// `agrees` gets the number of one of the nest's frames, and the level.
fn agreement(nest: &Nest, period: usize, mut agrees: impl FnMut(usize, usize) -> bool) -> Int {
    let depth = nest.depth();
    let decisive = (nest.frames.len() + period).min(usize::try_from(&depth).unwrap_or(usize::MAX));
    (0..decisive).find(|&level| !agrees(level % nest.frames.len(), level)).map_or(depth, Int::from)
}

/// The place in a word of the given period, after passing the nest from `offset`.
fn advance(offset: usize, nest: &Nest, period: usize) -> usize {
    usize::try_from((nest.depth() + offset) % Int::from(period)).expect("less than a length")
}

/// Cuts between 1 and `depth` levels off one end of the nest. What remains is listed towards that end.
fn split(Nest { frames, count }: Nest, end: End, depth: &Int) -> (Nest, Vec<Nest>) {
    let copies = (depth / frames.len()).min(count.clone());
    let (near, mut far) = if copies.is_zero() {
        let depth = usize::try_from(depth).expect("less than a length");
        let (upper, lower) = frames.split_at(if end == End::Root { depth } else { frames.len() - depth });
        let (near, far) = if end == End::Root { (upper, lower) } else { (lower, upper) };
        (Nest::once(near), vec![Nest { frames: frames.clone(), count: count - Int::ONE }, Nest::once(far)])
    } else {
        (Nest { frames: frames.clone(), count: copies.clone() }, vec![Nest { frames, count: count - copies }])
    };
    far.retain(|nest| !nest.count.is_zero());
    (near, far)
}
