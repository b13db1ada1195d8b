//! A ghost flag that says whether `whenever p eventually q` is waiting for its `q`.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Ghosts, add_slot, read};
use crate::program::properties::Owed;
use crate::program::{Action, CheckId, Domain, Expr, NodeId, Place, Program, SlotId, flow};

/// The program with that flag, which each step that may change `p` or `q` brings up to date as it ends. It has the same
/// traces, and a run fails the check just if the flag is true from some point on. Other checks need no flag.
pub fn monitored(program: &Program, check: CheckId) -> Option<(Program, SlotId)> {
    let Owed::Response { trigger, response } = program.properties.owed(check)? else { return None };
    let mut monitored = program.clone();
    let flag = add_slot(&mut monitored, "pending".to_owned(), Domain::Bool);
    monitored.slots[flag].initial = trigger.is_none().into();
    let update = |ghosts: &mut Ghosts<'_>, next: NodeId| {
        let mut unanswered = next;
        if let Some(trigger) = trigger {
            let raise = ghosts.assign(Place::Slot(flag), Expr::number(true), next);
            let test = ghosts.branch(trigger.clone(), raise, next);
            unanswered = ghosts.branch(read(flag), next, test);
        }
        let clear = ghosts.assign(Place::Slot(flag), Expr::number(false), next);
        ghosts.add(Action::Branch { condition: response.clone(), then: clear, otherwise: unanswered })
    };

    let mut observed: BTreeSet<SlotId> = BTreeSet::new();
    for condition in trigger.iter().chain([response]) {
        condition.walk(&mut |part| observed.extend(if let Expr::Read(place) = part { place.slots() } else { &[] }));
    }
    for function in &mut monitored.functions {
        let writes =
            |at: &NodeId| function.nodes[*at].action.written_slots().iter().any(|slot| observed.contains(slot));
        let writers = (0..function.nodes.len()).map(NodeId::new).filter(writes).collect();
        let mut updates = FxHashMap::default();
        for at in flow::reachable(function, writers, |_, next| function.nodes[next].fused) {
            let mut action = function.nodes[at].action.clone();
            for next in action.successors_mut() {
                if !function.nodes[*next].fused {
                    *next =
                        *updates.entry(*next).or_insert_with(|| update(&mut Ghosts { function, beside: at }, *next));
                }
            }
            function.nodes[at].action = action;
        }
    }
    let setup = &mut monitored.setup;
    if let Some(end) = setup.nodes.iter().position(|node| matches!(node.action, Action::Finish { .. })).map(NodeId::new)
    {
        let mut ghosts = Ghosts { function: setup, beside: end };
        let finish = ghosts.add(Action::Finish { value: None });
        let next = update(&mut ghosts, finish);
        setup.nodes[end].action = Action::Skip { next };
    }
    Some((monitored, flag))
}
