//! Finds a part of the graph that no run leaves, and in which a thread gets nowhere.
//!
//! A thread that is stuck in a state is stuck in all that follow. So it is enough to look at those parts.

use rustc_hash::FxHashSet;

use super::graph::{NOBODY, Part, Status};
use super::lasso;
use super::space::Space;
use crate::budget::Stop;
use crate::program::trace::Trace;

pub fn counterexample(space: &mut Space<'_>) -> Result<Option<Option<Trace>>, Stop> {
    for part in space.graph.cyclic_parts(space.mover.budget)?.iter().rev() {
        if is_final(space, part) && has_stuck_thread(space, part)? {
            return lasso::trace(space, &lasso::way_to(space, part.nodes[0]), None).map(Some);
        }
    }
    Ok(None)
}

/// Whether no edge leaves the part, and no fault or false `assume` excuses its threads.
fn is_final(Space { graph, faulty, .. }: &Space<'_>, part: &Part) -> bool {
    let is_excused = |node: &_| {
        faulty.binary_search(node).is_ok() || graph.tokens_of(*node).iter().any(|token| token.status == Status::Assumes)
    };
    part.nodes.iter().map(|node| graph.edges_of(*node).len()).sum::<usize>() == part.edges.len()
        && !part.nodes.iter().any(is_excused)
}

fn has_stuck_thread(Space { graph, threads, mover, .. }: &Space<'_>, part: &Part) -> Result<bool, Stop> {
    let is_suspect = |kind| kind != NOBODY && !threads.facts(kind).is_daemon && !threads.facts(kind).awaits_threads;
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
