//! Reads the assignment of a whole array as one statement, whose parts a swap only reorders.
//!
//! `a = b` is lowered to one read into a temporary for each element, and then one write for each.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use crate::engine::search::symmetry::predecessors;
use crate::engine::search::symmetry::term::{Head, Term};
use crate::program::{Action, Expr, Function, LocalId, NodeId, Place};

/// Replaces the terms of each run of writes to different slots, and of the reads that feed them, by a single one. The
/// terms of an assignment are those of its place and of its value.
pub fn combine(function: &Function, terms: &mut BTreeMap<NodeId, Vec<Term>>) {
    let before = predecessors(function);
    let previous = |node: NodeId| match before[node.index()][..] {
        [only] if function.nodes[node].fused && node != function.entry => Some(only),
        _ => None,
    };
    let mut mentions = vec![0; function.locals.len()];
    for action in function.nodes.iter().map(|node| &node.action) {
        action.written_locals().iter().for_each(|local| mentions[local.index()] += 1);
        action.walk(&mut |expr| local_of(expr).iter().for_each(|local| mentions[local.index()] += 1));
    }
    for first in (0..function.nodes.len()).map(NodeId::new) {
        let (mut writes, mut written) = (Vec::new(), BTreeSet::new());
        let mut at = first;
        while let Action::Assign { place, value, next } = &function.nodes[at].action
            && terms.get(&at).is_some_and(|terms| terms.len() == 2)
            && (matches!(value, Expr::Const(_)) || local_of(value).is_some())
            && is_settled(place)
            && place.slots().iter().all(|slot| written.insert(*slot))
        {
            writes.push((at, local_of(value)));
            if previous(*next).is_none() {
                break;
            }
            at = *next;
        }
        if writes.len() < 2 {
            continue;
        }
        let (mut temporaries, mut at) = (FxHashMap::<LocalId, Term>::default(), first);
        while let Some(read) = previous(at)
            && let Action::Assign { place: Place::Local(local), value: Expr::Read(source), .. } =
                &function.nodes[read].action
            && is_settled(source)
            && mentions[local.index()] == 2
            && writes.iter().any(|write| write.1 == Some(*local))
            && let Some(value) = terms.remove(&read).and_then(|mut terms| terms.pop())
        {
            temporaries.insert(*local, value);
            at = read;
        }
        let pairs = writes.into_iter().map(|(write, local)| {
            let mut pair = terms.remove(&write).expect("the write has terms");
            if let Some(value) = local.and_then(|local| temporaries.remove(&local)) {
                pair[1] = value;
            }
            Term::Ordered(Head::Assign, pair)
        });
        let whole = Term::Unordered(Head::Assign, pairs.collect());
        terms.insert(first, vec![whole]);
    }
}

fn local_of(expr: &Expr) -> Option<LocalId> {
    if let Expr::Read(Place::Local(local)) = expr { Some(*local) } else { None }
}

/// Whether the place is a slot that only locals decide, and without a fault.
fn is_settled(place: &Place) -> bool {
    let mut is_settled = !place.slots().is_empty();
    if let Place::Computed { address, .. } = place {
        address.walk(&mut |part| {
            is_settled &= matches!(part, Expr::Const(_) | Expr::Binary(..)) || local_of(part).is_some();
        });
    }
    is_settled
}
