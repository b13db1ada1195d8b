//! Walks over nodes and expressions, the liveness of locals, and the shape of the control flow.

use std::collections::BTreeSet;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use petgraph::visit::{DfsEvent, depth_first_search};

use super::{Action, CheckId, Expr, Function, LocalId, NodeId, Place, Program};

impl Action {
    /// Whether it is a step on its own.
    pub fn stands_alone(&self) -> bool {
        matches!(self, Action::Start { .. } | Action::Wait { .. } | Action::Finish { .. })
    }

    pub fn successors(&self) -> Vec<NodeId> {
        match self {
            Action::Skip { next }
            | Action::Assign { next, .. }
            | Action::Assert { next, .. }
            | Action::Await { next, .. }
            | Action::Assume { next, .. }
            | Action::Start { next, .. }
            | Action::Wait { next, .. } => vec![*next],
            Action::Branch { then, otherwise, .. } => vec![*then, *otherwise],
            Action::Choose { branches } => branches.clone(),
            Action::Finish { .. } => Vec::new(),
        }
    }

    pub fn successors_mut(&mut self) -> Vec<&mut NodeId> {
        match self {
            Action::Skip { next }
            | Action::Assign { next, .. }
            | Action::Assert { next, .. }
            | Action::Await { next, .. }
            | Action::Assume { next, .. }
            | Action::Start { next, .. }
            | Action::Wait { next, .. } => vec![next],
            Action::Branch { then, otherwise, .. } => vec![then, otherwise],
            Action::Choose { branches } => branches.iter_mut().collect(),
            Action::Finish { .. } => Vec::new(),
        }
    }

    /// Visits every expression that the action may evaluate, and their parts.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        match self {
            Action::Assign { place, value, .. } => {
                if let Place::Computed { address, .. } = place {
                    address.walk(visit);
                }
                value.walk(visit);
            }
            Action::Branch { condition, .. }
            | Action::Assert { condition, .. }
            | Action::Await { condition, .. }
            | Action::Assume { condition, .. } => condition.walk(visit),
            Action::Start { arguments, .. } => arguments.iter().for_each(|argument| argument.walk(visit)),
            Action::Finish { value: Some(value) } => value.walk(visit),
            Action::Skip { .. } | Action::Choose { .. } | Action::Wait { .. } | Action::Finish { value: None } => {}
        }
    }

    /// The checks that can fail at this action.
    pub fn checks(&self) -> Vec<CheckId> {
        let mut checks = Vec::new();
        self.walk(&mut |expr| {
            if let Expr::Within { check, .. } | Expr::Divide { check: Some(check), .. } = expr {
                checks.push(*check);
            }
        });
        if let Action::Assert { check, .. } = self {
            checks.push(*check);
        }
        checks
    }

    pub fn written_locals(&self) -> Vec<LocalId> {
        match self {
            Action::Assign { place: Place::Local(local), .. } => vec![*local],
            Action::Wait { joins, .. } => joins.iter().filter_map(|join| join.result).collect(),
            _ => Vec::new(),
        }
    }
}

impl Expr {
    /// Visits the expression and its parts.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        match self {
            Expr::Const(_) | Expr::Any(_) | Expr::Read(Place::Local(_) | Place::Slot(_)) => {}
            Expr::Read(Place::Computed { address: part, .. }) | Expr::Not(part) | Expr::Within { value: part, .. } => {
                part.walk(visit)
            }
            Expr::Binary(_, left, right) | Expr::Divide { dividend: left, divisor: right, .. } => {
                left.walk(visit);
                right.walk(visit);
            }
            Expr::If(condition, then, otherwise) => {
                condition.walk(visit);
                then.walk(visit);
                otherwise.walk(visit);
            }
        }
    }
}

/// For each node, the locals whose value on arrival may yet be read.
pub fn live_locals(function: &Function) -> Vec<BTreeSet<LocalId>> {
    let nodes = &function.nodes;
    let mut predecessors = vec![Vec::new(); nodes.len()];
    let mut pending: Vec<(usize, LocalId)> = Vec::new();
    for (at, node) in nodes.iter().enumerate() {
        for next in node.action.successors() {
            predecessors[next.index()].push(at);
        }
        node.action.walk(&mut |expr| {
            if let Expr::Read(Place::Local(local)) = expr {
                pending.push((at, *local));
            }
        });
    }
    let mut live = vec![BTreeSet::new(); nodes.len()];
    while let Some((at, local)) = pending.pop() {
        if live[at].insert(local) {
            let keeps = |before: &&usize| !nodes[**before].action.written_locals().contains(&local);
            pending.extend(predecessors[at].iter().filter(keeps).map(|&before| (before, local)));
        }
    }
    live
}

/// The nodes that the step which begins at `start` may run.
pub fn step_nodes(function: &Function, start: NodeId) -> BTreeSet<NodeId> {
    reachable(function, vec![start], |_, next| function.nodes[next].fused)
}

/// The nodes at which the frame that `site` starts may be unjoined, up to the `Wait` for it.
pub fn until_joined(function: &Function, site: NodeId) -> BTreeSet<NodeId> {
    let Action::Start { group, next, .. } = function.nodes[site].action else { return BTreeSet::new() };
    let joins = |node: NodeId| matches!(&function.nodes[node].action, Action::Wait { joins, .. } if joins.iter().any(|join| join.group == group));
    reachable(function, vec![next], |node, _| !joins(node))
}

/// The nodes that can be reached from some, along the edges that are to be followed.
pub fn reachable(
    function: &Function,
    mut pending: Vec<NodeId>,
    follows: impl Fn(NodeId, NodeId) -> bool,
) -> BTreeSet<NodeId> {
    let mut seen = BTreeSet::new();
    while let Some(node) = pending.pop() {
        if seen.insert(node) {
            pending.extend(function.nodes[node].action.successors().into_iter().filter(|next| follows(node, *next)));
        }
    }
    seen
}

/// For each node, whether it is a loop's head. Every cycle of steps passes through one.
pub fn loop_heads(function: &Function) -> Vec<bool> {
    let mut graph: DiGraph<(), ()> = DiGraph::new();
    function.nodes.iter().for_each(|_| _ = graph.add_node(()));
    for start in (0..function.nodes.len()).map(NodeId::new).filter(|node| !function.nodes[*node].fused) {
        let onward = step_nodes(function, start).into_iter().flat_map(|node| function.nodes[node].action.successors());
        graph.extend_with_edges(onward.filter(|next| !function.nodes[*next].fused).map(|next| (start.0, next.0)));
    }
    let mut heads = vec![false; function.nodes.len()];
    depth_first_search(&graph, [function.entry.0.into()], |event| {
        if let DfsEvent::BackEdge(_, head) = event {
            heads[head.index()] = true;
        }
    });
    heads
}

/// For each function, whether it can start itself, directly or not.
pub fn recursive_functions(program: &Program) -> Vec<bool> {
    let starts = (0..).zip(&program.functions).flat_map(|(caller, function)| {
        function.nodes.iter().filter_map(move |node| match node.action {
            Action::Start { function, .. } => Some((caller, function.0)),
            _ => None,
        })
    });
    let (graph, mut recursive) = (DiGraph::<(), ()>::from_edges(starts), vec![false; program.functions.len()]);
    for set in kosaraju_scc(&graph) {
        set.iter()
            .for_each(|member| recursive[member.index()] = set.len() > 1 || graph.contains_edge(*member, *member));
    }
    recursive
}
