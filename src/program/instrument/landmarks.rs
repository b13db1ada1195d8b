//! Assertions that fail where a run gets to a place, so that any engine can be asked for the way there.

use super::{Ghosts, add_slot, read};
use crate::program::{Action, Check, CheckId, CheckKind, Domain, Expr, FunctionId, NodeId, Note, Place, Program, flow};

/// Adds a check for each of the nodes, which begin steps and do not stand alone. The program keeps its traces.
pub fn with_landmarks(program: &mut Program, places: &[(FunctionId, NodeId)]) {
    for &(function, node) in places {
        let (check, function) = (CheckId::new(program.checks.len()), &mut program.functions[function]);
        program.checks.push(Check { kind: CheckKind::Assertion, span: function.nodes[node].span, message: None });
        let next = Ghosts { function, beside: node }.make_room();
        function.nodes[node].action = Action::Assert { condition: Expr::number(false), check, next };
    }
}

/// Lets the set-up choose, before all else, that no daemon ever goes into a loop. A deadlock is then a likely place for a
/// stuck thread. Without that first choice, each run is one of the program as it was.
pub fn with_sleeping_daemons(program: &mut Program, is_daemon: &[bool]) {
    let is_asleep = add_slot(program, "daemons.asleep".to_owned(), Domain::Bool);
    let entry = program.setup.entry;
    let next = Ghosts { function: &mut program.setup, beside: entry }.make_room();
    program.setup.nodes[entry].action =
        Action::Assign { place: Place::Slot(is_asleep), value: Expr::Any(Domain::Bool), next };
    for (function, _) in program.functions.iter_mut().zip(is_daemon).filter(|(_, is_daemon)| **is_daemon) {
        let heads = (0..).map(NodeId).zip(flow::loop_heads(function)).filter(|(_, is_head)| *is_head);
        for (head, _) in heads {
            if !function.nodes[head].action.stands_alone() && function.nodes[head].note != Note::Dispatches {
                let next = Ghosts { function, beside: head }.make_room();
                function.nodes[head].action = Action::Await { condition: read(is_asleep).negated(), next };
            }
        }
    }
}
