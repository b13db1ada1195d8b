//! Has the methods for deep bugs find the way to remote places, from which the search for endless loops can then go on.
//!
//! A livelock that begins once a counter has reached a billion is out of reach of any run step by step. But an assertion
//! at the head of its loop is an ordinary deep bug.

use std::sync::atomic::AtomicBool;

use crate::budget::Budget;
use crate::program::instrument::{with_landmarks, with_sleeping_daemons};
use crate::program::properties::Owed;
use crate::program::semantics::random;
use crate::program::{Action, Check, CheckId, CheckKind, FunctionId, Invariant, NodeId, Note, Program, flow};

const MOST_LANDMARKS: usize = 12;

/// The checks that a program has beyond those of its source.
#[derive(Default)]
pub struct Landmarks {
    pub is_settled: Vec<AtomicBool>,
    /// How many choices the set-up makes before its own.
    pub added_choices: usize,
}

impl Landmarks {
    /// Adds checks for the places that a few random runs do not get to, for the trigger of each `whenever`, and for a
    /// deadlock.
    pub fn add_to(program: &mut Program) -> Landmarks {
        let (own, mut added_choices) = (program.checks.len(), 0);
        with_landmarks(program, &remote_places(program));
        for obligation in &program.properties.obligations {
            if let Owed::Response { trigger: Some(trigger), .. } = &obligation.owed {
                let (check, span) = (CheckId::new(program.checks.len()), program.checks[obligation.check].span);
                program.checks.push(Check { kind: CheckKind::Invariant, span, message: None });
                program.invariants.push(Invariant { condition: trigger.clone().negated(), check });
            }
        }
        if program.deadlock.is_none() {
            let daemons = program.properties.stuck.as_ref().map(|stuck| stuck.is_daemon.clone());
            if let Some(daemons) = daemons.filter(|daemons| daemons.contains(&true)) {
                with_sleeping_daemons(program, &daemons);
                added_choices = 1;
            }
            program.deadlock = Some(CheckId::new(program.checks.len()));
            program.checks.push(Check {
                kind: CheckKind::Deadlock,
                span: program.functions[program.main].span,
                message: None,
            });
        }
        Landmarks { is_settled: (own..program.checks.len()).map(|_| false.into()).collect(), added_choices }
    }
}

/// The heads of loops come first, and then the steps that follow a test.
fn remote_places(program: &Program) -> Vec<(FunctionId, NodeId)> {
    let (visited, mut places) = (random::visits(program, &Budget::unlimited()), Vec::new());
    for (id, function) in (0..).map(FunctionId).zip(&program.functions) {
        let heads = (0..)
            .map(NodeId)
            .zip(flow::loop_heads(function))
            .filter(|(_, is_head)| *is_head)
            .map(|(node, _)| (0, node));
        let tests = function.nodes.iter().filter(|node| matches!(node.action, Action::Branch { .. }));
        for (rank, at) in heads.chain(tests.flat_map(|node| node.action.successors()).map(|next| (1, next))) {
            let node = &function.nodes[at];
            let is_plain = !node.fused && !node.action.stands_alone() && node.note != Note::Exit;
            places.extend((is_plain && !visited.contains(&(id, at))).then_some((rank, (id, at))));
        }
    }
    places.sort_by_key(|(rank, _)| *rank);
    places
        .into_iter()
        .map(|(_, place)| place)
        .collect::<indexmap::IndexSet<_>>()
        .into_iter()
        .take(MOST_LANDMARKS)
        .collect()
}
