//! Finds a part of the graph that no run leaves, and in which a thread gets nowhere.
//!
//! A thread that is stuck in a state is stuck in all that follow. So it is enough to look at those parts.

use rustc_hash::FxHashSet;

use super::graph::{NOBODY, NodeIndex, Part, Splitter, Status};
use super::lasso;
use super::space::Space;
use crate::budget::Stop;
use crate::program::trace::Trace;

pub fn counterexample(space: &mut Space<'_>) -> Result<Option<Option<Trace>>, Stop> {
    let counted: Vec<_> = (0..space.graph.nodes() as NodeIndex).filter(|node| counts(space, *node)).collect();
    for part in Splitter::new(&space.graph, space.mover.budget).split(counted.into_iter(), |_| true)?.iter().rev() {
        if is_final(space, part) && has_stuck_thread(space, part)? {
            return lasso::trace(space, &lasso::way_to(space, part.nodes[0]), None).map(Some);
        }
    }
    Ok(None)
}

/// Whether no thread of a state [may wake](crate::program::Program::may_wake). Other states are left out.
fn counts(Space { graph, threads, .. }: &Space<'_>, node: NodeIndex) -> bool {
    !graph.tokens_of(node).iter().any(|token| threads.facts(token.kind).may_wake)
}

/// Whether no edge leaves the part, and no fault or false `assume` excuses its threads.
fn is_final(space @ Space { graph, faulty, .. }: &Space<'_>, part: &Part) -> bool {
    let targets = part.nodes.iter().flat_map(|node| graph.edges_of(*node)).map(|edge| graph.target(edge));
    let onward = targets.filter(|target| *target as usize >= graph.nodes() || counts(space, *target));
    let is_excused = |node: &_| {
        faulty.binary_search(node).is_ok() || graph.tokens_of(*node).iter().any(|token| token.status == Status::Assumes)
    };
    onward.count() == part.edges.len() && !part.nodes.iter().any(is_excused)
}

fn has_stuck_thread(Space { graph, threads, mover, .. }: &Space<'_>, part: &Part) -> Result<bool, Stop> {
    // A thread that gets past its wait again and again either starts threads, or has none to wait for.
    let moving: FxHashSet<_> = part.edges.iter().map(|(_, edge)| graph.label(*edge).from).collect();
    let awaits_threads = |kind| threads.facts(kind).awaits_threads && !moving.contains(&kind);
    let is_suspect = |kind| kind != NOBODY && !threads.facts(kind).is_daemon && !awaits_threads(kind);
    let first = part.nodes[0];
    let suspects: Vec<_> =
        graph.tokens_of(first).iter().map(|token| token.kind).filter(|kind| is_suspect(*kind)).collect();
    if suspects.is_empty() {
        return Ok(false);
    }
    let mut orbits = graph.orbits(part, is_suspect, mover.budget)?;
    let mut getting_on = FxHashSet::default();
    for &(node, edge) in &part.edges {
        let label = graph.label(edge);
        if is_suspect(label.from) && (label.gets_on || !is_suspect(label.to)) {
            getting_on.insert(orbits.of(graph, node, label.from));
        }
    }
    Ok(suspects.into_iter().any(|kind| !getting_on.contains(&orbits.of(graph, first, kind))))
}
