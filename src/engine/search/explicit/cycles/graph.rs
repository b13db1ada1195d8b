//! A graph of states that knows which thread takes each edge, and its strongly connected parts.
//!
//! Threads have no names here. A [`Kind`] stands for all the threads that are alike just now, and an edge says of which
//! kind its thread was before and after. All other threads keep their kinds, so each can be followed along a path.

use std::ops::Range;

use indexmap::IndexSet;
use petgraph::unionfind::UnionFind;
use rustc_hash::FxBuildHasher;

use crate::budget::{Budget, Stop};

pub type NodeIndex = u32;
pub type EdgeIndex = u32;

/// Twice the number of a [local state](super::threads), plus 1 for the one thread that a search has marked.
pub type Kind = u32;

/// The kind of a thread that has finished, or of none.
pub const NOBODY: Kind = 0;

#[derive(Clone, Copy)]
pub struct Edge {
    pub target: NodeIndex,
    pub label: u32,
}

/// A state in which nothing can move has one edge, back to itself, whose thread is [`NOBODY`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Label {
    pub from: Kind,
    pub to: Kind,
    pub child: Kind,
    /// Whether the thread starts another, or changes a shared value.
    pub gets_on: bool,
}

/// The threads of one kind in one state.
#[derive(Clone, Copy)]
pub struct Token {
    pub kind: Kind,
    pub status: Status,
    /// As far as it fits. Only whether there are one, two or more bears on a verdict.
    count: u16,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// They have a step, though it may be one that faults.
    Ready,
    Waits,
    Assumes,
    /// The state lies within a handover, and says nothing about that.
    Passing,
}

/// Nodes are added in order, each with all its edges. An edge may lead to a node that has not been added yet.
#[derive(Default)]
pub struct Graph {
    /// For each node, where its edges and its tokens end.
    ends: Vec<(u32, u32)>,
    pub edges: Vec<Edge>,
    pub tokens: Vec<Token>,
    pub labels: IndexSet<Label, FxBuildHasher>,
}

/// Nodes in rising order, with some of the edges among them.
pub struct Part {
    pub nodes: Vec<NodeIndex>,
    pub edges: Vec<(NodeIndex, EdgeIndex)>,
}

impl Graph {
    pub fn nodes(&self) -> usize {
        self.ends.len()
    }

    pub fn add_edge(&mut self, target: NodeIndex, label: Label) {
        self.edges.push(Edge { target, label: self.labels.insert_full(label).0 as u32 });
    }

    /// Adds the node whose edges and tokens have been pushed since the last one.
    pub fn end_node(&mut self) {
        self.ends.push((self.edges.len() as u32, self.tokens.len() as u32));
    }

    fn starts(&self, node: NodeIndex) -> (u32, u32) {
        node.checked_sub(1).map_or((0, 0), |before| self.ends[before as usize])
    }

    pub fn edges_of(&self, node: NodeIndex) -> Range<EdgeIndex> {
        self.starts(node).0..self.ends[node as usize].0
    }

    pub fn tokens_of(&self, node: NodeIndex) -> &[Token] {
        &self.tokens[self.starts(node).1 as usize..self.ends[node as usize].1 as usize]
    }

    pub fn token(&self, node: NodeIndex, kind: Kind) -> Option<&Token> {
        self.tokens_of(node).iter().find(|token| token.kind == kind)
    }

    pub fn target(&self, edge: EdgeIndex) -> NodeIndex {
        self.edges[edge as usize].target
    }

    pub fn label(&self, edge: EdgeIndex) -> Label {
        self.labels[self.edges[edge as usize].label as usize]
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.ends[..]) + size_of_val(&self.edges[..]) + size_of_val(&self.tokens[..])
    }

    /// The strongly connected parts of the whole graph that have an edge.
    pub fn cyclic_parts(&self, budget: &Budget) -> Result<Vec<Part>, Stop> {
        Splitter::new(self, budget).split(0..self.nodes() as NodeIndex, |_| true)
    }

    /// For each token of a part, in the order of the nodes, a number that is the same for the tokens that one thread can
    /// be in turn. Only the kinds that are `followed` are linked. Also gives the position of each node's first token.
    ///
    /// Whatever flows into a token of a strongly connected part flows out again. So a thread that is at one token can get
    /// to each that has the same number, and along each edge between them, or else it can leave the kinds that are followed.
    pub fn orbits(&self, part: &Part, followed: impl Fn(Kind) -> bool, budget: &Budget) -> Result<Orbits, Stop> {
        let (mut firsts, mut count) = (rustc_hash::FxHashMap::default(), 0);
        for &node in &part.nodes {
            firsts.insert(node, count);
            count += self.tokens_of(node).len() as u32;
        }
        budget.check_memory(5 * count as usize)?;
        let mut orbits = Orbits { firsts, links: UnionFind::new(count as usize) };
        for (count, &(node, edge)) in part.edges.iter().enumerate() {
            if count % (1 << 16) == 0 {
                budget.check()?;
            }
            let (target, label) = (self.target(edge), self.label(edge));
            let (first, later, first_later) = (orbits.firsts[&node], self.tokens_of(target), orbits.firsts[&target]);
            for (at, token) in (first..).zip(self.tokens_of(node)).filter(|(_, token)| followed(token.kind)) {
                for (kind, _) in token.fates(label).filter(|(kind, _)| followed(*kind)) {
                    let position = later.iter().position(|other| other.kind == kind);
                    position.into_iter().for_each(|position| _ = orbits.links.union(at, first_later + position as u32));
                }
            }
        }
        Ok(orbits)
    }
}

pub struct Orbits {
    firsts: rustc_hash::FxHashMap<NodeIndex, u32>,
    links: UnionFind<u32>,
}

impl Orbits {
    pub fn of(&mut self, graph: &Graph, node: NodeIndex, kind: Kind) -> u32 {
        let position = graph.tokens_of(node).iter().position(|token| token.kind == kind);
        self.links.find_mut(self.firsts[&node] + position.expect("the node has such a thread") as u32)
    }
}

impl Token {
    pub fn new(kind: Kind, status: Status, count: u32) -> Token {
        Token { kind, status, count: count.try_into().unwrap_or(u16::MAX) }
    }

    pub fn count(&self) -> u32 {
        self.count.into()
    }

    /// The kinds that one of these threads may have after an edge, each with whether it took the edge.
    pub fn fates(&self, label: Label) -> impl Iterator<Item = (Kind, bool)> + use<> {
        let moves = (label.from == self.kind).then_some((label.to, true));
        (moves.is_none() || self.count() > 1).then_some((self.kind, false)).into_iter().chain(moves)
    }
}

/// Tarjan's algorithm without recursion, on sets of nodes.
pub struct Splitter<'a> {
    graph: &'a Graph,
    budget: &'a Budget,
    /// For each node, [`OUTSIDE`], [`UNSEEN`], or the least position on the stack that it is known to reach.
    low: Vec<u32>,
}

const OUTSIDE: u32 = u32::MAX;
const UNSEEN: u32 = u32::MAX - 1;

impl<'a> Splitter<'a> {
    pub fn new(graph: &'a Graph, budget: &'a Budget) -> Self {
        Splitter { graph, budget, low: vec![OUTSIDE; graph.nodes()] }
    }

    /// The strongly connected parts among these nodes that have an edge, the one with the least node last.
    pub fn split(
        &mut self,
        nodes: impl Iterator<Item = NodeIndex> + Clone,
        is_allowed: impl Fn(EdgeIndex) -> bool,
    ) -> Result<Vec<Part>, Stop> {
        let graph = self.graph;
        self.budget.check_memory(size_of_val(&graph.edges[..]))?;
        nodes.clone().for_each(|node| self.low[node as usize] = UNSEEN);
        let (mut stack, mut path, mut parts, mut work) = (Vec::new(), Vec::new(), Vec::new(), 0u32);
        for root in nodes {
            let mut entered = Some(root).filter(|root| self.low[*root as usize] == UNSEEN);
            loop {
                if let Some(node) = entered.take() {
                    self.low[node as usize] = stack.len() as u32;
                    path.push((node, stack.len(), graph.edges_of(node)));
                    stack.push(node);
                }
                work = work.wrapping_add(1);
                if work.is_multiple_of(1 << 16) {
                    self.budget.check()?;
                }
                let Some((node, position, edges)) = path.last_mut() else { break };
                let (node, position) = (*node as usize, *position);
                if let Some(edge) = edges.find(|edge| is_allowed(*edge)) {
                    match self.low_of(graph.target(edge)) {
                        UNSEEN => entered = Some(graph.target(edge)),
                        low => self.low[node] = self.low[node].min(low),
                    }
                    continue;
                }
                path.pop();
                if self.low[node] as usize == position {
                    parts.extend(self.part(&stack[position..], position as u32, &is_allowed));
                    stack.drain(position..).for_each(|node| self.low[node as usize] = OUTSIDE);
                } else if let Some((parent, ..)) = path.last() {
                    self.low[*parent as usize] = self.low[*parent as usize].min(self.low[node]);
                }
            }
        }
        parts.sort_unstable_by_key(|part: &Part| std::cmp::Reverse(part.nodes[0]));
        Ok(parts)
    }

    fn low_of(&self, node: NodeIndex) -> u32 {
        self.low.get(node as usize).copied().unwrap_or(OUTSIDE)
    }

    /// These nodes are the top of the stack, from a position on. An edge from them can lead to no node below that.
    fn part(&self, nodes: &[NodeIndex], position: u32, is_allowed: impl Fn(EdgeIndex) -> bool) -> Option<Part> {
        let is_inner =
            |edge: &EdgeIndex| (position..UNSEEN).contains(&self.low_of(self.graph.target(*edge))) && is_allowed(*edge);
        self.graph.edges_of(nodes[0]).find(is_inner)?;
        let mut nodes = nodes.to_vec();
        nodes.sort_unstable();
        let edges =
            nodes.iter().flat_map(|&node| self.graph.edges_of(node).filter(is_inner).map(move |edge| (node, edge)));
        Some(Part { edges: edges.collect(), nodes })
    }
}
