//! Decides which relations describe a program, and what their arguments are.

use std::collections::BTreeSet;

use crate::program::flow::live_locals;
use crate::program::{Action, Expr, Function, FunctionId, LocalId, NodeId, Program, SlotId};

/// Spacer gets nowhere with larger programs, and the other engines have better use for the time.
const MOST_SLOTS: usize = 64;
const MOST_NODES: usize = 4000;
/// A node that more paths lead to gets a relation, so that paths do not multiply.
const MOST_PATHS: usize = 6;

/// A function as the clauses see it.
pub struct Region<'a> {
    pub function: &'a Function,
    /// `None` for the set-up, and for `main` as it runs after the set-up: these have no inputs to relate to.
    pub called_as: Option<FunctionId>,
    /// The slots whose values on entry matter. With the parameters, they are the region's inputs.
    pub given: Vec<SlotId>,
    /// The slots that may differ from their values on entry.
    pub varying: Vec<SlotId>,
    /// The nodes that have a relation, with their live locals. Every cycle passes through one.
    pub cuts: Vec<Option<Vec<LocalId>>>,
}

/// The functions in order, then `main` after the set-up, then the set-up. The program has no threads. `None`
/// if it is too large.
pub fn regions(program: &Program) -> Option<Vec<Region<'_>>> {
    let functions: Vec<_> = program.functions.iter().chain([&program.setup]).collect();
    if functions.iter().map(|function| function.nodes.len()).sum::<usize>() > MOST_NODES {
        return None;
    }

    let mut watched = BTreeSet::new();
    program.invariants.iter().for_each(|invariant| invariant.condition.walk(&mut |expr| read(expr, &mut watched)));
    let mut uses: Vec<_> = functions.iter().map(|function| Uses::of(function, &watched)).collect();
    if uses.iter().any(|uses| uses.touched.len() > MOST_SLOTS) {
        return None;
    }
    add_callees(&mut uses);
    let outermost: Vec<_> = uses[program.main.index()].written.union(&uses.last()?.written).copied().collect();
    if outermost.len() > MOST_SLOTS {
        return None;
    }

    let called = program.functions.iter().zip(&uses).enumerate().map(|(id, (function, uses))| Region {
        function,
        called_as: Some(FunctionId::new(id)),
        given: uses.touched.iter().copied().collect(),
        varying: uses.written.iter().copied().collect(),
        cuts: cuts(function),
    });
    let outer = [&program.functions[program.main], &program.setup].map(|function| Region {
        function,
        called_as: None,
        given: Vec::new(),
        varying: outermost.clone(),
        cuts: cuts(function),
    });
    Some(called.chain(outer).collect())
}

#[derive(Clone, Default, PartialEq)]
struct Uses {
    touched: BTreeSet<SlotId>,
    written: BTreeSet<SlotId>,
    callees: BTreeSet<FunctionId>,
}

impl Uses {
    fn of(function: &Function, watched: &BTreeSet<SlotId>) -> Uses {
        let mut uses = Uses::default();
        for node in &function.nodes {
            node.action.walk(&mut |expr| read(expr, &mut uses.touched));
            match &node.action {
                Action::Assign { place, .. } => uses.written.extend(place.slots()),
                Action::Start { function, .. } => drop(uses.callees.insert(*function)),
                _ => {}
            }
        }
        // Whoever writes must evaluate the invariants afterwards.
        if !uses.written.is_empty() {
            uses.touched.extend(uses.written.iter().chain(watched));
        }
        uses
    }
}

fn add_callees(uses: &mut [Uses]) {
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for caller in 0..uses.len() {
            let mut wider = uses[caller].clone();
            for callee in &uses[caller].callees {
                wider.touched.extend(&uses[callee.index()].touched);
                wider.written.extend(&uses[callee.index()].written);
            }
            changed |= wider != uses[caller];
            uses[caller] = wider;
        }
    }
}

fn read(expr: &Expr, into: &mut BTreeSet<SlotId>) {
    if let Expr::Read(place) = expr {
        into.extend(place.slots());
    }
}

fn cuts(function: &Function) -> Vec<Option<Vec<LocalId>>> {
    let successors = |node: NodeId| function.nodes[node].action.successors();
    let nodes = (0..function.nodes.len()).map(NodeId::new);
    let edges = nodes.flat_map(|node| successors(node).into_iter().map(move |next| (node.0, next.0)));
    let mut graph = petgraph::Graph::<(), ()>::new();
    function.nodes.iter().for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges(edges);
    let mut search = petgraph::visit::DfsPostOrder::new(&graph, function.entry.0.into());
    let mut order: Vec<_> = std::iter::from_fn(|| search.next(&graph)).map(|node| NodeId::new(node.index())).collect();
    order.reverse();

    // In this order, an edge to a node that has been passed closes a cycle.
    let mut is_cut = vec![false; function.nodes.len()];
    let mut passed = is_cut.clone();
    for &node in &order {
        passed[node.index()] = true;
        successors(node).iter().for_each(|next| is_cut[next.index()] |= passed[next.index()]);
    }
    let mut paths = vec![0; function.nodes.len()];
    paths[function.entry.index()] = 1;
    for &node in &order {
        is_cut[node.index()] |= paths[node.index()] > MOST_PATHS;
        let onward = if is_cut[node.index()] { 1 } else { paths[node.index()] };
        successors(node).iter().for_each(|next| paths[next.index()] += onward);
    }
    let live = live_locals(function).into_iter().zip(is_cut);
    live.map(|(live, is_cut)| is_cut.then(|| live.into_iter().collect())).collect()
}
