//! Shared, hash-consed trees, in which a context nested any number of times takes one entry.
//!
//! Runs build trees far deeper than the stack allows, so nothing here recurses over them without a limit.

use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::SymbolId;
use super::run::Tree;
use crate::id::define_id;
use crate::int::Int;

/// Only trees within these limits leave the forest, since a [`Tree`] is neither shared nor flat.
pub const MOST_NODES: usize = 100_000;
pub const MOST_LEVELS: usize = 1_000;

define_id!(
    /// A tree of a [`Forest`]. Trees without towers are equal exactly when their ids are.
    TreeId
);

#[derive(Default)]
pub struct Forest {
    shapes: IndexSet<Shape, FxBuildHasher>,
    least_stamps: Vec<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Node(Node),
    /// The context has at least one frame, and the count is at least 2.
    Tower(Nest, TreeId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub symbol: SymbolId,
    /// Tracks age under a lifespan: the older the node, the smaller its stamp.
    pub stamp: u64,
    pub children: Vec<TreeId>,
}

/// A context, as its frames from the root to the hole, nested `count` times.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Nest {
    pub frames: Rc<[Frame]>,
    pub count: Int,
}

/// A node from which the child numbered `hole` has been taken out.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Frame {
    pub rest: Node,
    pub hole: u32,
}

impl Forest {
    pub fn shape(&self, tree: TreeId) -> &Shape {
        &self.shapes[tree.index()]
    }

    /// The stamp of the tree's oldest node.
    pub fn least_stamp(&self, tree: TreeId) -> u64 {
        self.least_stamps[tree.index()]
    }

    pub fn node(&mut self, node: Node) -> TreeId {
        self.intern(Shape::Node(node))
    }

    /// Puts `inner` into the hole of a context.
    pub fn plug(&mut self, frames: &[Frame], inner: TreeId) -> TreeId {
        frames.iter().rev().fold(inner, |inner, frame| {
            let mut node = frame.rest.clone();
            node.children.insert(frame.hole as usize, inner);
            self.node(node)
        })
    }

    pub fn tower(&mut self, mut nest: Nest, mut inner: TreeId) -> TreeId {
        if nest.count.is_zero() || nest.frames.is_empty() {
            return inner;
        }
        if let Shape::Tower(below, innermost) = self.shape(inner)
            && below.frames == nest.frames
        {
            nest.count += &below.count;
            inner = *innermost;
        }
        if nest.count.is_one() { self.plug(&nest.frames, inner) } else { self.intern(Shape::Tower(nest, inner)) }
    }

    /// The tree's root. A tower gives up its outermost copy for that.
    pub fn root(&mut self, tree: TreeId) -> Node {
        match self.shape(tree).clone() {
            Shape::Node(node) => node,
            Shape::Tower(Nest { frames, count }, inner) => {
                let below = self.tower(Nest { frames: frames.clone(), count: count - Int::ONE }, inner);
                let peeled = self.plug(&frames, below);
                self.root(peeled)
            }
        }
    }

    /// The trees that this one is made of.
    pub fn parts(&self, tree: TreeId) -> Vec<TreeId> {
        match self.shape(tree) {
            Shape::Node(node) => node.children.clone(),
            Shape::Tower(nest, inner) => {
                nest.frames.iter().flat_map(|frame| &frame.rest.children).chain([inner]).copied().collect()
            }
        }
    }

    /// The parts of the tree at any depth, itself included, that are not yet `known`: each once, inner ones first.
    pub fn bottom_up(&self, tree: TreeId, known: impl Fn(TreeId) -> bool) -> Vec<TreeId> {
        let mut found = IndexSet::<TreeId, FxBuildHasher>::default();
        let mut pending = vec![tree];
        while let Some(tree) = pending.pop() {
            if !known(tree) && found.insert(tree) {
                pending.extend(self.parts(tree));
            }
        }
        // A tree is interned after its parts.
        let mut order: Vec<TreeId> = found.into_iter().collect();
        order.sort_unstable();
        order
    }

    /// The tree on its own, if it is within the limits.
    pub fn export(&self, tree: TreeId) -> Option<Tree> {
        self.export_within(tree, MOST_LEVELS, &mut { MOST_NODES })
    }

    fn export_within(&self, tree: TreeId, levels: usize, nodes: &mut usize) -> Option<Tree> {
        let mut children = |node: &Node, levels: usize| -> Option<Vec<Tree>> {
            *nodes = nodes.checked_sub(1).filter(|_| levels > 0)?;
            node.children.iter().map(|child| self.export_within(*child, levels - 1, nodes)).collect()
        };
        match self.shape(tree) {
            Shape::Node(node) => Some(Tree::Node(node.symbol, children(node, levels)?)),
            Shape::Tower(nest, inner) => {
                let levels = levels.checked_sub(nest.frames.len())?;
                let mut context = Tree::Hole;
                for Frame { rest, hole } in nest.frames.iter().rev() {
                    let mut children = children(rest, levels)?;
                    children.insert(*hole as usize, context);
                    context = Tree::Node(rest.symbol, children);
                }
                let inner = Box::new(self.export_within(*inner, levels, nodes)?);
                Some(Tree::Tower { context: Box::new(context), count: nest.count.clone(), inner })
            }
        }
    }

    fn intern(&mut self, shape: Shape) -> TreeId {
        let (index, is_new) = self.shapes.insert_full(shape);
        if is_new {
            let of_node =
                |node: &Node| node.children.iter().fold(node.stamp, |least, &child| least.min(self.least_stamp(child)));
            let least = match &self.shapes[index] {
                Shape::Node(node) => of_node(node),
                Shape::Tower(nest, inner) => {
                    nest.frames.iter().fold(self.least_stamp(*inner), |least, frame| least.min(of_node(&frame.rest)))
                }
            };
            self.least_stamps.push(least);
        }
        TreeId::new(index)
    }
}

impl Frame {
    /// Splits a node into a frame and the child in its hole, if it has that child.
    pub fn open(mut node: Node, hole: u32) -> Option<(Frame, TreeId)> {
        let child = ((hole as usize) < node.children.len()).then(|| node.children.remove(hole as usize))?;
        Some((Frame { rest: node, hole }, child))
    }
}

impl Nest {
    pub fn once(frames: impl Into<Rc<[Frame]>>) -> Nest {
        Nest { frames: frames.into(), count: Int::ONE }
    }

    /// How many levels lie between the root and the hole.
    pub fn depth(&self) -> Int {
        &self.count * self.frames.len()
    }
}
