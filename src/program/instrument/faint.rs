//! Drops the counters that nothing depends on, which would otherwise give an endless loop endlessly many states.

use std::collections::BTreeSet;

use crate::int::Int;
use crate::program::properties::Owed;
use crate::program::{Action, Domain, Expr, LocalId, Operator, Place, Program, SlotId};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Variable {
    Slot(SlotId),
    Local(usize, LocalId),
}

/// A variable is *faint* if its value only ever flows into faint variables, or into assertions that cannot fault. The
/// result has the same traces, and the same threads can move in each, but it stores 0 in place of such values. It says
/// nothing about assertions and invariants.
///
/// For stuck threads it matters whether a write changes its slot. So there a slot is faint only if every write does, as
/// in `ticks += 1`; these slots are given too.
pub fn without_faint_variables(program: &Program) -> (Program, BTreeSet<SlotId>) {
    let mut sliced = Program { invariants: Vec::new(), deadlock: None, ..program.clone() };
    let mut needed: BTreeSet<Variable> = BTreeSet::new();
    for obligation in &program.properties.obligations {
        if let Owed::Response { trigger, response } = &obligation.owed {
            trigger.iter().chain([response]).for_each(|condition| add_reads(condition, 0, &mut needed));
        }
    }
    needed.extend(program.properties.handovers.iter().copied().map(Variable::Slot));
    let is_kept = |slot: &SlotId| program.properties.stuck.is_some() && !is_tally(program, *slot);
    needed.extend((0..program.slots.len()).map(SlotId::new).filter(is_kept).map(Variable::Slot));

    let actions = || {
        let functions = program.functions.iter().chain([&program.setup]).enumerate();
        functions.flat_map(|(owner, function)| function.nodes.iter().map(move |node| (owner, &node.action)))
    };
    let mut idle: Vec<(usize, &Action)> = actions().collect();
    let mut known = None;
    while known.replace(needed.len()) != Some(needed.len()) {
        crate::budget::checkpoint();
        idle.retain(|(owner, action)| {
            let matters = !is_idle(action, *owner, &needed);
            if matters {
                action.operands().into_iter().for_each(|operand| add_reads(operand, *owner, &mut needed));
                needed.extend(action.written_slots().iter().copied().map(Variable::Slot));
            }
            !matters
        });
    }
    let mut faint = BTreeSet::new();
    for (owner, function) in sliced.functions.iter_mut().enumerate() {
        for node in function.nodes.iter_mut().filter(|node| is_idle(&node.action, owner, &needed)) {
            match &mut node.action {
                Action::Assign { place: Place::Slot(slot), value, .. }
                    if program.slots[*slot].domain == Domain::Int =>
                {
                    faint.insert(*slot);
                    *value = Expr::number(0);
                }
                Action::Assign { next, .. } | Action::Assert { next, .. } => node.action = Action::Skip { next: *next },
                _ => {}
            }
        }
    }
    (sliced, faint)
}

/// Whether the action can be left out, as far as is known.
fn is_idle(action: &Action, owner: usize, needed: &BTreeSet<Variable>) -> bool {
    let is_unused = match action {
        Action::Assign { place: Place::Slot(slot), value, .. } => {
            !needed.contains(&Variable::Slot(*slot)) && !matches!(value, Expr::Any(_))
        }
        Action::Assign { place: Place::Local(local), value, .. } => {
            !needed.contains(&Variable::Local(owner, *local)) && !matches!(value, Expr::Any(_))
        }
        Action::Assert { .. } => true,
        _ => false,
    };
    is_unused && action.is_defined().is_true()
}

fn add_reads(expr: &Expr, owner: usize, into: &mut BTreeSet<Variable>) {
    expr.walk(&mut |part| match part {
        Expr::Read(Place::Local(local)) => _ = into.insert(Variable::Local(owner, *local)),
        Expr::Read(place) => into.extend(place.slots().iter().copied().map(Variable::Slot)),
        _ => {}
    });
}

/// Whether the slot is an `int` that the threads only ever move by constants, all the same way.
fn is_tally(program: &Program, slot: SlotId) -> bool {
    let rises = |action: &Action| match action {
        Action::Assign { place: Place::Slot(_), value: Expr::Binary(operator, old, amount), .. }
            if **old == Expr::Read(Place::Slot(slot))
                && matches!(&**amount, Expr::Const(amount) if *amount > Int::ZERO)
                && matches!(operator, Operator::Add | Operator::Subtract) =>
        {
            Some(*operator == Operator::Add)
        }
        _ => None,
    };
    let actions = program.functions.iter().flat_map(|function| &function.nodes).map(|node| &node.action);
    program.slots[slot].domain == Domain::Int && {
        let ways: BTreeSet<Option<bool>> =
            actions.filter(|action| action.written_slots().contains(&slot)).map(rises).collect();
        ways.len() <= 1 && !ways.contains(&None)
    }
}
