//! Trees as text for people, with towers kept folded.

use super::System;
use super::forest::{Forest, Frame, Node, Shape, TreeId};
use crate::int;

/// How many nodes of a tree are shown.
const MOST_NODES: usize = 60;

/// The tree, with `…` for what does not fit. A tower reads `[f(a, □)]^1,000(b)`.
pub fn abridged(system: &System, forest: &Forest, tree: TreeId) -> String {
    Writer { system, forest, nodes_left: MOST_NODES }.tree(tree)
}

struct Writer<'a> {
    system: &'a System,
    forest: &'a Forest,
    nodes_left: usize,
}

impl Writer<'_> {
    fn tree(&mut self, tree: TreeId) -> String {
        match self.forest.shape(tree) {
            Shape::Node(node) => self.node(node, None),
            Shape::Tower(..) if self.nodes_left == 0 => "…".to_owned(),
            Shape::Tower(nest, inner) => {
                format!("[{}]^{}({})", self.context(&nest.frames), int::grouped(&nest.count), self.tree(*inner))
            }
        }
    }

    fn context(&mut self, frames: &[Frame]) -> String {
        frames
            .split_first()
            .map_or("□".to_owned(), |(frame, below)| self.node(&frame.rest, Some((frame.hole, below))))
    }

    /// `hole` is the number of a missing child, and the context that goes there.
    fn node(&mut self, node: &Node, hole: Option<(u32, &[Frame])>) -> String {
        let Some(left) = self.nodes_left.checked_sub(1) else { return "…".to_owned() };
        self.nodes_left = left;
        let symbol = &self.system.symbols[node.symbol];
        let mut others = node.children.iter();
        let mut children = Vec::new();
        for index in 0..symbol.rank {
            let child = match hole {
                Some((hole, below)) if hole as usize == index => self.context(below),
                _ => others.next().map(|child| self.tree(*child)).unwrap_or_default(),
            };
            if child != "…" || children.last() != Some(&child) {
                children.push(child);
            }
        }
        if children.is_empty() { symbol.name.clone() } else { format!("{}({})", symbol.name, children.join(", ")) }
    }
}
