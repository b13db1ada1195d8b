//! What the compilation needs to know of a function's graph.

use std::collections::BTreeSet;

use super::variables::Variables;
use crate::program::flow::{live_locals, loop_heads, step_nodes};
use crate::program::{Action, Expr, Function, LocalId, NodeId, Operator, Place};
use crate::symbolic::variable_of;

pub struct Analysis {
    pub live: Vec<BTreeSet<LocalId>>,
    /// Every cycle of steps passes through one of these.
    pub loop_head: Vec<bool>,
    /// Whether the step at a node touches nothing that another frame can change or see, and can neither block
    /// nor fail.
    pub silent: Vec<bool>,
    /// The locals that serve as arguments, addresses, factors or divisors, where knowing the value is worth much.
    pub selective: BTreeSet<LocalId>,
    /// For each group, the local that receives its result.
    pub receivers: Vec<Option<LocalId>>,
}

impl Analysis {
    pub fn new(function: &Function, variables: &Variables) -> Analysis {
        let nodes = &function.nodes;
        let is_silent = |start| {
            step_nodes(function, NodeId::new(start)).iter().all(|node| is_silent(&nodes[*node].action, variables))
        };
        let silent = (0..nodes.len()).map(|start| nodes[start].fused || is_silent(start)).collect();
        let loop_head = loop_heads(function);
        let mut receivers = vec![None; function.groups.len()];
        for node in nodes {
            if let Action::Wait { joins, .. } = &node.action {
                joins
                    .iter()
                    .filter(|join| join.result.is_some())
                    .for_each(|join| receivers[join.group.index()] = join.result);
            }
        }
        Analysis { receivers, live: live_locals(function), loop_head, silent, selective: selective_locals(function) }
    }
}

fn is_silent(action: &Action, variables: &Variables) -> bool {
    let private = |place: &Place| place.slots().iter().all(|slot| variables.is_parameter(variable_of(*slot)));
    let mut silent = match action {
        Action::Await { .. } | Action::Assume { .. } => false,
        Action::Assign { place, .. } => matches!(place, Place::Local(_)),
        _ => true,
    };
    action.walk(&mut |expr| silent &= !matches!(expr, Expr::Read(place) if !private(place)));
    silent && action.checks().is_empty()
}

fn selective_locals(function: &Function) -> BTreeSet<LocalId> {
    let mut selectors: Vec<&Expr> = Vec::new();
    for node in &function.nodes {
        match &node.action {
            Action::Start { arguments, .. } => selectors.extend(arguments),
            Action::Assign { place: Place::Computed { address, .. }, .. } => selectors.push(address),
            _ => {}
        }
        node.action.walk(&mut |expr| match expr {
            Expr::Read(Place::Computed { address: selector, .. }) | Expr::Divide { divisor: selector, .. } => {
                selectors.push(selector)
            }
            Expr::Binary(Operator::Multiply | Operator::BitAnd, left, right) => selectors.extend([&**left, &**right]),
            _ => {}
        });
    }
    let mut locals = BTreeSet::new();
    for selector in selectors {
        selector.walk(&mut |expr| {
            if let Expr::Read(Place::Local(local)) = expr {
                locals.insert(*local);
            }
        });
    }
    locals
}
