//! Turns threads into calls, where the order of their steps cannot matter.
//!
//! Two steps commute unless they touch one variable, and even then if both only add to it, or both only raise it with
//! `max`, or both only lower it with `min`. If all that a thread does commutes with all that its parent does until the
//! join, any run can be reordered so that the thread runs to its end as soon as it starts. Or else it has not ended
//! yet, and then its steps can be left out, since the parent cannot pass the join. So each start becomes a choice:
//! call the function, or go on without it and never pass the join. That keeps every failure.

use std::borrow::Cow;
use std::collections::BTreeSet;

use crate::int::Int;
use crate::program::{
    Action, Domain, Expr, Function, Group, GroupId, Join, Local, LocalId, Node, NodeId, Operator, Place, Program,
    SlotId, flow,
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Access {
    Read,
    Write,
    Add,
    Raise,
    Lower,
}

type Footprint = BTreeSet<(SlotId, Access)>;

/// The program itself if it has no threads, and otherwise one with calls for them, if its threads do not interfere.
pub fn sequential(program: &Program) -> Option<Cow<'_, Program>> {
    if program.functions.iter().all(|function| thread_starts(function).next().is_none()) {
        return Some(Cow::Borrowed(program));
    }
    let whole = footprints(program);
    let mut watched = Footprint::new();
    program.invariants.iter().for_each(|invariant| invariant.condition.walk(&mut |expr| note_read(expr, &mut watched)));
    for function in &program.functions {
        for site in thread_starts(function) {
            let mut others = watched.clone();
            flow::until_joined(function, site)
                .iter()
                .for_each(|node| note(&function.nodes[*node].action, &whole, &mut others));
            let Action::Start { function: child, .. } = function.nodes[site].action else { continue };
            let conflicts = |&(slot, access): &(SlotId, Access)| {
                others
                    .range((slot, Access::Read)..=(slot, Access::Lower))
                    .any(|(_, other)| *other != access || access == Access::Write)
            };
            if whole[child.index()].iter().any(conflicts) {
                return None;
            }
        }
    }
    let functions = program.functions.iter().map(|function| with_calls(program, function)).collect();
    Some(Cow::Owned(Program { functions, ..program.clone() }))
}

fn thread_starts(function: &Function) -> impl Iterator<Item = NodeId> {
    let starts = |node: &NodeId| matches!(function.nodes[*node].action, Action::Start { group, .. } if function.groups[group] != Group::Call);
    (0..function.nodes.len()).map(NodeId::new).filter(starts)
}

/// What each function may touch, with all that it starts.
fn footprints(program: &Program) -> Vec<Footprint> {
    let (mut whole, mut changed) = (vec![Footprint::new(); program.functions.len()], true);
    while std::mem::take(&mut changed) {
        for (at, function) in program.functions.iter().enumerate() {
            let mut own = Footprint::new();
            function.nodes.iter().for_each(|node| note(&node.action, &whole, &mut own));
            changed |= own != whole[at];
            whole[at] = own;
        }
    }
    whole
}

fn note(action: &Action, whole: &[Footprint], into: &mut Footprint) {
    if let Action::Assign { place: place @ Place::Slot(slot), value: Expr::Binary(operator, left, right), .. } = action
    {
        let is_own = |side: &Expr| matches!(side, Expr::Read(read) if read == place);
        let operand = if is_own(left) {
            Some(right)
        } else {
            Some(left).filter(|_| is_own(right) && *operator != Operator::Subtract)
        };
        let access = match operator {
            Operator::Add | Operator::Subtract => Some(Access::Add),
            Operator::Max => Some(Access::Raise),
            Operator::Min => Some(Access::Lower),
            _ => None,
        };
        if let Some((operand, access)) = operand.zip(access) {
            into.insert((*slot, access));
            return operand.walk(&mut |expr| note_read(expr, into));
        }
    }
    action.walk(&mut |expr| note_read(expr, into));
    match action {
        Action::Assign { place, .. } => into.extend(place.slots().iter().map(|slot| (*slot, Access::Write))),
        Action::Start { function, .. } => into.extend(&whole[function.index()]),
        _ => {}
    }
}

fn note_read(expr: &Expr, into: &mut Footprint) {
    if let Expr::Read(place) = expr {
        into.extend(place.slots().iter().map(|slot| (*slot, Access::Read)));
    }
}

fn with_calls(program: &Program, original: &Function) -> Function {
    let mut function = Function { groups: vec![Group::Call; original.groups.len()], ..original.clone() };
    // For each group: whether one of its threads never ends, and the result that awaits the join.
    let first = function.locals.len();
    let added = original.groups.iter().flat_map(|_| [("left_running", Domain::Bool), ("forked", Domain::Int)]);
    function.locals.extend(added.map(|(name, domain)| Local { name: name.into(), domain, hidden: true, whole: None }));
    let (left_running, result) = (
        |group: GroupId| LocalId::new(first + 2 * group.index()),
        |group: GroupId| LocalId::new(first + 2 * group.index() + 1),
    );
    let (read, set) = (
        |local| Expr::Read(Place::Local(local)),
        |local, value, next| Action::Assign { place: Place::Local(local), value, next },
    );
    for (at, Node { action, span, note, .. }) in original.nodes.iter().enumerate() {
        let mut add = |action| {
            function.nodes.push(Node { fused: false, note: *note, ..Node::internal(action, *span) });
            NodeId::new(function.nodes.len() - 1)
        };
        let replacement = match action {
            &Action::Start { function: callee, ref arguments, group, next }
                if original.groups[group] != Group::Call =>
            {
                let gives = original.groups[group] == Group::Fork && program.functions[callee].result.is_some();
                let wait =
                    add(Action::Wait { joins: vec![Join { group, result: gives.then(|| result(group)) }], next });
                let call = add(Action::Start { function: callee, arguments: arguments.clone(), group, next: wait });
                Action::Choose { branches: vec![call, add(set(left_running(group), Expr::Const(Int::ONE), next))] }
            }
            Action::Wait { joins, next } if joins.iter().all(|join| original.groups[join.group] != Group::Call) => {
                let next = joins.iter().fold(*next, |mut next, &Join { group, result: receiver }| {
                    next = add(set(result(group), Expr::Const(Int::ZERO), next));
                    next = receiver.map_or(next, |receiver| add(set(receiver, read(result(group)), next)));
                    add(Action::Assume { condition: Expr::Not(Box::new(read(left_running(group)))), next })
                });
                Action::Skip { next }
            }
            _ => continue,
        };
        function.nodes[at].action = replacement;
    }
    function
}
