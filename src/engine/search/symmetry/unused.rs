//! Finds the elements that no step touches, as `last[0]` in a program that counts its levels from 1.
//!
//! Such an element keeps its initial value. If that is an id, renaming it would single out one thread for ever.

use crate::int::Int;
use crate::program::{Action, Expr, Function, LocalId, Operator, Place, Program};

/// For each slot, whether no function and no invariant can read or write it.
pub fn unused_slots(program: &Program) -> Vec<bool> {
    let mut is_unused = vec![true; program.slots.len()];
    let mut touch = |place: &Place, function: &Function| {
        let first = if let Place::Computed { address, .. } = place { least(address, function) } else { None };
        let slots = place.slots().iter().filter(|slot| first.as_ref().is_none_or(|first| *first <= Int::from(slot.0)));
        slots.for_each(|slot| is_unused[slot.index()] = false);
    };
    for function in &program.functions {
        for node in &function.nodes {
            if let Action::Assign { place, .. } = &node.action {
                touch(place, function);
            }
            node.action.walk(&mut |part| {
                if let Expr::Read(place) = part {
                    touch(place, function);
                }
            });
        }
    }
    for invariant in &program.invariants {
        invariant.condition.walk(&mut |part| {
            if let Expr::Read(place) = part {
                touch(place, &program.functions[program.main]);
            }
        });
    }
    is_unused
}

/// A lower bound of the value.
fn least(expr: &Expr, function: &Function) -> Option<Int> {
    match expr {
        Expr::Const(value) => Some(value.clone()),
        Expr::Within { value, low, .. } => least(value, function).max(Some(low.clone())),
        Expr::Binary(Operator::Add, left, right) => Some(least(left, function)? + least(right, function)?),
        Expr::Binary(Operator::Multiply, index, stride) => match &**stride {
            Expr::Const(stride) if *stride >= Int::ZERO => Some(least(index, function)? * stride),
            _ => None,
        },
        Expr::Read(Place::Local(local)) => {
            function.locals[*local].domain.bounds().map(|(low, _)| low).max(start_of_counter(*local, function))
        }
        _ => None,
    }
}

/// The least constant that a local is given, if it otherwise only rises.
fn start_of_counter(local: LocalId, function: &Function) -> Option<Int> {
    let mut start: Option<Int> = None;
    for node in function.nodes.iter().filter(|node| node.action.written_locals().contains(&local)) {
        let Action::Assign { value, .. } = &node.action else { return None };
        match value {
            Expr::Const(value) => start = Some(start.map_or(value.clone(), |start| start.min(value.clone()))),
            Expr::Binary(Operator::Add, old, step)
                if **old == Expr::Read(Place::Local(local))
                    && matches!(&**step, Expr::Const(step) if *step >= Int::ZERO) => {}
            _ => return None,
        }
    }
    start.filter(|_| local.index() >= function.parameters)
}
