//! Splits a step that begins with a wide choice into its branches, and finds those that may be enabled.
//!
//! A Petri net is one `atomic` with thousands of guarded branches, of which a state enables a handful. Most guards
//! are false while one of their slots has its initial value, and states list the slots that do not.

use rustc_hash::FxHashMap;

use super::window::conjuncts;
use crate::program::{Action, Expr, Function, NodeId, Place, Program, SlotId};

const FEWEST_BRANCHES: usize = 4;

pub struct Fan {
    pub branches: u32,
    /// The branches that must be tried in every state.
    pub always: Vec<u32>,
    /// For each slot, the other branches: they stop at a false `await` while it has its initial value.
    pub needing: FxHashMap<SlotId, Vec<u32>>,
}

impl Fan {
    pub fn new(program: &Program, function: &Function, node: NodeId) -> Option<Fan> {
        let Action::Choose { branches } = first_effect(function, node) else { return None };
        if branches.len() < FEWEST_BRANCHES {
            return None;
        }
        let needs: Vec<_> = branches.iter().map(|&branch| needed_slots(program, function, branch)).collect();
        let mut users = FxHashMap::<SlotId, usize>::default();
        needs.iter().flatten().for_each(|&slot| *users.entry(slot).or_default() += 1);
        let mut fan = Fan { branches: branches.len() as u32, always: Vec::new(), needing: FxHashMap::default() };
        for (branch, slots) in (0..).zip(needs) {
            match slots.into_iter().min_by_key(|slot| users[slot]) {
                Some(slot) => fan.needing.entry(slot).or_default().push(branch),
                None => fan.always.push(branch),
            }
        }
        Some(fan)
    }
}

/// The first action of the step that is not a `Skip`, if there is one.
fn first_effect(function: &Function, mut node: NodeId) -> &Action {
    loop {
        match &function.nodes[node].action {
            Action::Skip { next } if function.nodes[*next].fused => node = *next,
            action => return action,
        }
    }
}

fn needed_slots(program: &Program, function: &Function, branch: NodeId) -> Vec<SlotId> {
    let action = first_effect(function, branch);
    let Action::Await { condition, .. } = action else { return Vec::new() };
    if !function.nodes[branch].fused || !action.checks().is_empty() {
        return Vec::new();
    }
    let false_initially = |conjunct: &Expr| match conjunct {
        Expr::Read(Place::Slot(slot)) => program.slots[*slot].initial.is_zero().then_some(*slot),
        Expr::Binary(operator, left, right) => match (&**left, &**right) {
            (Expr::Read(Place::Slot(slot)), Expr::Const(bound)) => {
                operator.apply(program.slots[*slot].initial.clone(), bound.clone()).is_zero().then_some(*slot)
            }
            _ => None,
        },
        _ => None,
    };
    conjuncts(condition).into_iter().filter_map(false_initially).collect()
}
