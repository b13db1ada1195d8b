//! Finds the constructs that plainly give a program infinitely many states.
//!
//! Finiteness cannot be decided in general. What slips through here meets a limit in SPIN, which reports it: the
//! model asserts that each `int` stays small, and `pan` stops at 255 processes.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Refusal, refusal};
use crate::int::Int;
use crate::program::growth::Limit;
use crate::program::{Action, Domain, Expr, Function, GroupId, Node, Note, Operator, Place, Program, SlotId};

pub fn check(program: &Program) -> Result<(), Refusal> {
    for node in program.functions.iter().flat_map(|function| &function.nodes) {
        let (construct, hint) = match node.note {
            Note::Limit(Limit::Objects(_)) => ("objects that are made without a bound", "make a fixed number of them"),
            Note::Limit(Limit::Bits) => ("a result with several `int`s", "give them range types"),
            Note::Requests => ("a thread that is detached from within other threads", "start it at the top of `main`"),
            _ => continue,
        };
        return Err(refusal(construct, node.span, hint));
    }
    recursion(program)?;
    for function in &program.functions {
        for group in (0..function.groups.len()).map(GroupId::new) {
            let joins = |node: &Node| matches!(&node.action, Action::Wait { joins, .. } if joins.iter().any(|join| join.group == group));
            let starts = |node: &&Node| matches!(node.action, Action::Start { group: own, .. } if own == group);
            if let Some(node) = unbounded_loops(function, joins).find(starts) {
                let hint = "start a fixed number of threads, as in `for _ in 0..N { spawn … }`";
                return Err(refusal("threads that are started in a loop without a bound", node.span, hint));
            }
        }
    }
    growing_counter(program)
}

fn recursion(program: &Program) -> Result<(), Refusal> {
    let starts = program.functions.iter().enumerate().flat_map(|(caller, function)| {
        function.nodes.iter().filter_map(move |node| match node.action {
            Action::Start { function: callee, .. } => Some((caller, callee.index(), node.span)),
            _ => None,
        })
    });
    let mut cycle_of = vec![None; program.functions.len()];
    let edges = starts.clone().map(|(caller, callee, _)| (caller, callee));
    for (number, cycle) in cycles(edges).into_iter().enumerate() {
        cycle.into_iter().for_each(|function| cycle_of[function] = Some(number));
    }
    match starts
        .into_iter()
        .find(|&(caller, callee, _)| cycle_of[caller].is_some() && cycle_of[caller] == cycle_of[callee])
    {
        Some((_, callee, span)) => {
            let construct = format!("the recursion through `{}`", program.functions[callee].name);
            Err(refusal(&construct, span, "write it as a loop, or leave this program to `rplc verify`"))
        }
        None => Ok(()),
    }
}

/// A shared `int` that an unbounded loop moves one way, that nothing moves back, and on which nothing depends.
fn growing_counter(program: &Program) -> Result<(), Refusal> {
    let mut held_back = FxHashSet::default();
    let mut directions = FxHashMap::default();
    for node in program.functions.iter().flat_map(|function| &function.nodes) {
        match (increment(node), &node.action) {
            (Some((slot, up)), _) => held_back.extend((*directions.entry(slot).or_insert(up) != up).then_some(slot)),
            (None, Action::Assert { .. }) => {}
            (None, action) => {
                if let Action::Assign { place, .. } = action {
                    held_back.extend(place.slots());
                }
                action.walk(&mut |expr| {
                    if let Expr::Read(place) = expr {
                        held_back.extend(place.slots());
                    }
                });
            }
        }
    }
    for node in program.functions.iter().flat_map(|function| unbounded_loops(function, |_| false)) {
        if let Some((slot, _)) = increment(node)
            && program.slots[slot].domain == Domain::Int
            && !held_back.contains(&slot)
        {
            let construct = format!("the `int` `{}`, which this loop counts without a bound", program.slots[slot].name);
            return Err(refusal(
                &construct,
                node.span,
                "give it a range type, and stop counting at the end of the range",
            ));
        }
    }
    Ok(())
}

/// The slot that the node changes by a constant, and whether upwards.
fn increment(node: &Node) -> Option<(SlotId, bool)> {
    let Action::Assign { place: Place::Slot(slot), value: Expr::Binary(operator, left, right), .. } = &node.action
    else {
        return None;
    };
    match (operator, &**left, &**right) {
        (Operator::Add | Operator::Subtract, Expr::Read(Place::Slot(read)), Expr::Const(amount))
            if read == slot && !amount.is_zero() =>
        {
            Some((*slot, (*amount > Int::ZERO) == (*operator == Operator::Add)))
        }
        _ => None,
    }
}

/// The nodes on the cycles that avoid the `excluded` nodes and that no comparison of numbers leads out of.
fn unbounded_loops(function: &Function, excluded: impl Fn(&Node) -> bool) -> impl Iterator<Item = &Node> {
    let is_comparison = |node: &Node| {
        use Operator::{Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
        matches!(
            node.action,
            Action::Branch {
                condition: Expr::Binary(Less | LessOrEqual | Greater | GreaterOrEqual | NotEqual, ..),
                ..
            }
        )
    };
    let successors = |at: usize| function.nodes[at].action.successors().into_iter().map(|next| next.index());
    let mut unbounded = Vec::new();
    let mut pending = vec![(0..function.nodes.len()).filter(|&at| !excluded(&function.nodes[at])).collect::<Vec<_>>()];
    while let Some(nodes) = pending.pop() {
        // An edge to a node outside is harmless: no edge leads on from there.
        for cycle in cycles(nodes.iter().flat_map(|&at| successors(at).map(move |next| (at, next)))) {
            let inside: FxHashSet<_> = cycle.iter().copied().collect();
            let bounds =
                |at: usize| is_comparison(&function.nodes[at]) && successors(at).any(|next| !inside.contains(&next));
            if cycle.iter().any(|&at| bounds(at)) {
                pending.push(cycle.into_iter().filter(|&at| !bounds(at)).collect());
            } else {
                unbounded.extend(cycle);
            }
        }
    }
    unbounded.sort_unstable();
    unbounded.into_iter().map(|at| &function.nodes[at])
}

/// The strongly connected components that have an edge.
fn cycles(edges: impl Iterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let graph = DiGraph::<(), (), usize>::from_edges(edges);
    let has_edge =
        |component: &Vec<NodeIndex<usize>>| component.len() > 1 || graph.contains_edge(component[0], component[0]);
    let components = kosaraju_scc(&graph).into_iter().filter(has_edge);
    components.map(|component| component.into_iter().map(NodeIndex::index).collect()).collect()
}
