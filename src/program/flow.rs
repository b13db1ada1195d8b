//! Walks over nodes and expressions, and the liveness of locals.

use std::collections::BTreeSet;

use super::{Action, CheckId, Expr, Function, LocalId, NodeId, Place};

impl Action {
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
