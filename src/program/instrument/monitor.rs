//! Ghost flags that are true while something is owed.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Ghosts, add_slot, read};
use crate::program::properties::Owed;
use crate::program::{Action, CheckId, Domain, Expr, Node, NodeId, Note, Place, Program, SlotId, flow};

/// The program with a flag that says whether `whenever p eventually q` waits for its `q`, which each step that may change `p` or `q` brings up to date as it ends. It has the same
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

/// The program in which one frame at a time may raise a flag as it enters a block of the check, and lowers it once it has
/// left. So again a run fails the check just if the flag can be true from some point on, unless the program has ended.
pub fn marked(program: &Program, check: CheckId) -> (Program, SlotId) {
    let (mut marked, properties) = (program.clone(), &program.properties);
    let flag = add_slot(&mut marked, "inside".to_owned(), Domain::Bool);
    for function in &mut marked.functions {
        for entry in (0..function.nodes.len()).map(NodeId::new) {
            let (Note::Enters(region), &Action::Skip { next }) =
                (function.nodes[entry].note, &function.nodes[entry].action)
            else {
                continue;
            };
            if properties.regions[region].check != Some(check) {
                continue;
            }
            let mut ghosts = Ghosts { function, beside: entry };
            let is_marked = Place::Local(ghosts.local(Domain::Bool));
            let set = |ghosts: &mut Ghosts<'_>, value: bool, next| {
                let own = ghosts.assign(is_marked.clone(), Expr::number(value), next);
                ghosts.assign(Place::Slot(flag), Expr::number(value), own)
            };
            let raise = set(&mut ghosts, true, next);
            let branches = vec![ghosts.add(Action::Skip { next }), ghosts.wait(read(flag).negated(), raise)];
            function.nodes[entry].action = Action::Choose { branches };

            let is_inside = |node: &Node| properties.regions_of(node).any(|it| it == region);
            let starts = (0..function.nodes.len()).map(NodeId::new);
            let starts = starts
                .filter(|at| *at == entry || !function.nodes[*at].fused && is_inside(&function.nodes[*at]))
                .collect();
            for at in flow::reachable(function, starts, |_, next| function.nodes[next].fused) {
                let mut action = function.nodes[at].action.clone();
                for next in action.successors_mut() {
                    if !function.nodes[*next].fused && !is_inside(&function.nodes[*next]) {
                        let mut ghosts = Ghosts { function, beside: *next };
                        let lower = set(&mut ghosts, false, *next);
                        *next = ghosts.branch(Expr::Read(is_marked.clone()), lower, *next);
                        function.nodes[*next].fused = false;
                    }
                }
                function.nodes[at].action = action;
            }
        }
    }
    (marked, flag)
}
