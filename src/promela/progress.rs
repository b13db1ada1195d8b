//! Which checks SPIN can take over beside those of safety, and the ghost state that it needs for them.

use crate::program::instrument::{RaceProbes, marked, monitored};
use crate::program::properties::{Fairness, Owed};
use crate::program::{Action, CheckId, Function, NodeId, Note, Program, SlotId, flow};

/// A check that SPIN decides with `-a -f`.
pub struct Claim {
    pub check: CheckId,
    /// True while something is owed. Termination needs none.
    pub flag: Option<SlotId>,
}

pub struct Prepared {
    pub program: Program,
    pub claims: Vec<Claim>,
    /// The checks that the model does not have, each with the reason.
    pub omitted: Vec<(CheckId, &'static str)>,
}

pub fn prepare(source: &Program) -> Prepared {
    let stuck = source.properties.stuck.iter().map(|stuck| (stuck.check, "SPIN cannot ask what is still possible"));
    let mut prepared = Prepared { program: source.clone(), claims: Vec::new(), omitted: stuck.collect() };
    for obligation in &source.properties.obligations {
        let check = obligation.check;
        if let Some(reason) = obstacle(source) {
            prepared.omitted.push((check, reason));
            continue;
        }
        let flagged = match obligation.owed {
            Owed::Exit => Some(marked(&prepared.program, check)),
            _ => monitored(&prepared.program, check),
        };
        prepared.claims.push(Claim { check, flag: flagged.as_ref().map(|(_, flag)| *flag) });
        prepared.program = flagged.map_or(prepared.program, |(program, _)| program);
    }
    prepared.program = RaceProbes::new(&prepared.program).map_or(prepared.program, |races| races.program);
    prepared
}

/// Why SPIN's fair runs would not be the program's.
fn obstacle(program: &Program) -> Option<&'static str> {
    let mixes = |function: &Function| {
        (0..function.nodes.len()).map(NodeId::new).filter(|start| !function.nodes[*start].fused).any(|start| {
            let actions: Vec<&Action> =
                flow::step_nodes(function, start).iter().map(|node| &function.nodes[*node].action).collect();
            actions.iter().any(|it| matches!(it, Action::Await { .. }))
                && actions.iter().any(|it| matches!(it, Action::Assume { .. }))
        })
    };
    if program.properties.fairness == Fairness::Strong {
        Some("SPIN has only weak fairness")
    } else if program.functions.iter().flat_map(|function| &function.nodes).any(|node| node.note == Note::Retests) {
        Some("SPIN's fairness does not end a `while *`")
    } else if !program.properties.handovers.is_empty() {
        Some("a meeting at a channel, or a wake-up, takes several of the model's steps")
    } else if program.functions.iter().any(mixes) {
        Some("a step has both an `await` and an `assume`")
    } else {
        None
    }
}
