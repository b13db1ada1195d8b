//! Finds a fair part of the graph in which something stays owed.

use std::collections::{BTreeSet, VecDeque};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::graph::{EdgeIndex, Graph, Kind, Label, NOBODY, NodeIndex, Part, Splitter, Status, Token};
use super::lasso::{self, Hop, Tour};
use super::space::Space;
use super::threads::Visit;
use crate::budget::Stop;
use crate::program::CheckId;
use crate::program::properties::{Fairness, Owed};
use crate::program::trace::Trace;

/// The inner `None` is for a cycle that is too long to write down.
pub fn counterexample(space: &mut Space<'_>, check: CheckId, owed: &Owed) -> Result<Option<Option<Trace>>, Stop> {
    let graph = &space.graph;
    let found = match owed {
        Owed::Termination => {
            let tour = tour(space, graph, |node| !graph.tokens_of(node).is_empty())?;
            tour.map(|tour| (lasso::way_to(space, tour.start), tour))
        }
        Owed::Response { trigger, .. } => {
            let response = space.mover.program.invariants.iter().position(|invariant| invariant.check == check);
            let response = response.expect("each response is among the conditions");
            let owing =
                Owing::new(space, trigger.as_ref().map(|_| &space.truths[response + 1][..]), &space.truths[response]);
            let tour = tour(space, graph, |node| owing.holds(node))?;
            tour.map(|tour| (owing.way_to(space, tour.start), tour))
        }
        Owed::Exit => {
            let marked = Marked::new(space, check)?;
            let tour = tour(space, &marked.graph, |_| true)?;
            tour.map(|tour| marked.unmark(tour)).map(|tour| (lasso::way_to(space, tour.start), tour))
        }
    };
    found.map(|(way, tour)| lasso::trace(space, &way, Some(&tour))).transpose()
}

/// A fair cycle among the nodes that pass the test.
fn tour(space: &Space<'_>, graph: &Graph, is_allowed: impl Fn(NodeIndex) -> bool) -> Result<Option<Tour>, Stop> {
    let is_strong = space.mover.program.properties.fairness == Fairness::Strong;
    let (mut splitter, mut unfair_edges) = (Splitter::new(graph, space.mover.budget), FxHashSet::default());
    let mut parts = splitter.split((0..graph.nodes() as NodeIndex).filter(|node| is_allowed(*node)), |_| true)?;
    let mut moves = vec![false; graph.labels.iter().map(|label| label.from as usize + 1).max().unwrap_or(0)];
    while let Some(mut part) = parts.pop() {
        // A thread whose kind moves somewhere in the part can be the one that does. Any other is in every node.
        part.edges.iter().for_each(|(_, edge)| moves[graph.label(*edge).from as usize] = true);
        let kinds = graph.tokens_of(part.nodes[0]).iter().map(|token| token.kind);
        let resting: Vec<Kind> = kinds.filter(|kind| moves.get(*kind as usize) != Some(&true)).collect();
        part.edges.iter().for_each(|(_, edge)| moves[graph.label(*edge).from as usize] = false);

        let status = |node: NodeIndex, kind: Kind| graph.token(node, kind).map(|token| token.status);
        if !resting.iter().all(|kind| part.nodes.iter().any(|node| status(*node, *kind) == Some(Status::Waits))) {
            continue;
        }
        let is_owed_a_move = |node: NodeIndex, kind: Kind| match status(node, kind) {
            Some(Status::Assumes) => true,
            status => is_strong && status == Some(Status::Ready),
        };
        let size = part.nodes.len();
        part.nodes.retain(|node| !resting.iter().any(|kind| is_owed_a_move(*node, *kind)));
        if part.nodes.len() == size {
            let endless = endless_tests(space, graph, &part)?;
            if endless.is_empty() {
                return lasso::tour(space, graph, &part, &resting).map(Some);
            }
            unfair_edges.extend(endless);
        }
        parts.extend(
            splitter
                .split(part.nodes.iter().copied(), |edge| unfair_edges.is_empty() || !unfair_edges.contains(&edge))?,
        );
    }
    Ok(None)
}

/// The edges of a part on which a thread tests a `while *` that it cannot leave within the part.
fn endless_tests(space: &Space<'_>, graph: &Graph, part: &Part) -> Result<Vec<EdgeIndex>, Stop> {
    let tested = |edge: EdgeIndex| space.threads.facts(graph.label(edge).from).retests;
    let visits: BTreeSet<Visit> = part.edges.iter().filter_map(|(_, edge)| tested(*edge)).collect();
    let mut endless = Vec::new();
    for visit in visits {
        let is_inside = |kind: Kind| space.threads.facts(kind).visits.contains(&visit);
        let mut orbits = graph.orbits(part, is_inside, space.mover.budget)?;
        let mut orbit = |&(node, edge): &(NodeIndex, EdgeIndex)| orbits.of(graph, node, graph.label(edge).from);
        let leaves =
            |(_, edge): &&(_, EdgeIndex)| is_inside(graph.label(*edge).from) && !is_inside(graph.label(*edge).to);
        let leaving: FxHashSet<u32> = part.edges.iter().filter(leaves).map(&mut orbit).collect();
        let tests = part.edges.iter().filter(|(_, edge)| tested(*edge) == Some(visit));
        endless.extend(tests.filter(|test| !leaving.contains(&orbit(test))).map(|(_, edge)| *edge));
    }
    Ok(endless)
}

/// The nodes that a run can be at while it owes a response, each with the edge that leads there unless the debt is new.
struct Owing(Vec<Option<Option<(NodeIndex, EdgeIndex)>>>);

impl Owing {
    fn new(space: &Space<'_>, trigger: Option<&[bool]>, response: &[bool]) -> Owing {
        let graph = &space.graph;
        let is_open = |node: NodeIndex| response.get(node as usize) == Some(&false);
        let triggered: Vec<NodeIndex> = match trigger {
            Some(trigger) => (1..graph.nodes()).filter(|node| trigger[*node]).map(|node| node as NodeIndex).collect(),
            None => graph.edges_of(0).map(|edge| graph.target(edge)).filter(|node| *node != 0).collect(),
        };
        let (mut ways, mut pending) = (vec![None; graph.nodes()], VecDeque::new());
        for node in triggered.into_iter().filter(|node| is_open(*node)) {
            ways[node as usize] = Some(None);
            pending.push_back(node);
        }
        while let Some(node) = pending.pop_front() {
            for edge in graph.edges_of(node) {
                let target = graph.target(edge);
                if is_open(target) && ways[target as usize].is_none() {
                    ways[target as usize] = Some(Some((node, edge)));
                    pending.push_back(target);
                }
            }
        }
        Owing(ways)
    }

    fn holds(&self, node: NodeIndex) -> bool {
        self.0[node as usize].is_some()
    }

    fn way_to(&self, space: &Space<'_>, mut node: NodeIndex) -> Vec<(NodeIndex, EdgeIndex)> {
        let mut backwards = Vec::new();
        while let Some(Some(way)) = self.0[node as usize] {
            backwards.push(way);
            node = way.0;
        }
        lasso::way_to(space, node).into_iter().chain(backwards.into_iter().rev()).collect()
    }
}

/// The graph in which one thread is marked, and stays in one execution of an `eventually` block.
struct Marked {
    graph: Graph,
    /// For each node: that of the whole graph, the kind that the marked thread would have there, and what it is in.
    origins: IndexSet<(NodeIndex, Kind, Visit), FxBuildHasher>,
    edge_origins: Vec<EdgeIndex>,
}

impl Marked {
    fn new(space: &Space<'_>, check: CheckId) -> Result<Marked, Stop> {
        let (whole, regions) = (&space.graph, &space.mover.program.properties.regions);
        let visits = |kind: Kind| {
            space.threads.facts(kind).visits.iter().filter(|(_, region)| regions[*region].check == Some(check))
        };
        let mut marked = Marked { graph: Graph::default(), origins: IndexSet::default(), edge_origins: Vec::new() };
        for node in whole.cyclic_parts(space.mover.budget)?.into_iter().rev().flat_map(|part| part.nodes) {
            for token in whole.tokens_of(node) {
                marked.origins.extend(visits(token.kind).map(|visit| (node, token.kind, *visit)));
            }
        }
        for (count, &(node, kind, visit)) in marked.origins.iter().enumerate() {
            if count % 4096 == 0 {
                space.mover.budget.check_memory(marked.graph.bytes())?;
            }
            let own = *whole.token(node, kind).expect("the marked thread is there");
            let graph = &mut marked.graph;
            graph.tokens.extend(whole.tokens_of(node).iter().filter(|token| token.kind != kind));
            graph.tokens.extend((own.count() > 1).then(|| Token::new(kind, own.status, own.count() - 1)));
            graph.tokens.push(Token::new(kind | 1, own.status, 1));
            for edge in whole.edges_of(node) {
                let (target, label) = (whole.target(edge), whole.label(edge));
                for (later, moves) in own.fates(label).filter(|(later, _)| *later != NOBODY) {
                    let Some(origin) = marked.origins.get_index_of(&(target, later, visit)) else { continue };
                    let label = if moves { Label { from: kind | 1, to: later | 1, ..label } } else { label };
                    graph.add_edge(origin as NodeIndex, label);
                    marked.edge_origins.push(edge);
                }
            }
            graph.end_node();
        }
        Ok(marked)
    }

    /// The same tour in the whole graph. Its threads keep their mark, so that the marked one comes back as itself.
    fn unmark(&self, tour: Tour) -> Tour {
        let node = |node: NodeIndex| self.origins[node as usize].0;
        let hop = |hop: Hop| Hop { node: node(hop.node), edge: self.edge_origins[hop.edge as usize], ..hop };
        Tour { start: node(tour.start), hops: tour.hops.into_iter().map(hop).collect(), ..tour }
    }
}
