//! Assertions that fail where a run gets to a place, so that any engine can be asked for the way there.

use super::Ghosts;
use crate::program::{Action, Check, CheckId, CheckKind, Expr, FunctionId, NodeId, Program};

/// Adds a check for each of the nodes, which begin steps and do not stand alone. The program keeps its traces.
pub fn with_landmarks(program: &mut Program, places: &[(FunctionId, NodeId)]) {
    for &(function, node) in places {
        let (check, function) = (CheckId::new(program.checks.len()), &mut program.functions[function]);
        program.checks.push(Check { kind: CheckKind::Assertion, span: function.nodes[node].span, message: None });
        let next = Ghosts { function, beside: node }.make_room();
        function.nodes[node].action = Action::Assert { condition: Expr::number(false), check, next };
    }
}
