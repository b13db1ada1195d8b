//! Has the methods for safety find the way to remote places, from which the search for endless loops can then go on.
//!
//! A livelock that begins once a counter has reached a billion is out of reach of any run step by step. But an assertion
//! at the head of its loop is an ordinary deep bug.

use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{Receiver, Sender};

use super::shape;
use crate::budget::Budget;
use crate::program::instrument::{with_landmarks, with_sleeping_daemons};
use crate::program::trace::Trace;
use crate::program::{Action, Check, CheckId, CheckKind, FunctionId, NodeId, Note, Program, flow, random};

const MOST_LANDMARKS: usize = 12;

pub struct Landmarks {
    /// The checks that they serve.
    served: Vec<CheckId>,
    is_settled: Vec<AtomicBool>,
    found: Sender<Trace>,
    /// Runs of the source.
    pub ways: Receiver<Trace>,
    /// How many choices the set-up now makes before its own.
    pub added_choices: usize,
}

impl Landmarks {
    /// Adds checks to the program: for the places that a few random runs do not get to, and for a deadlock.
    pub fn add_to(program: &mut Program) -> Landmarks {
        let checks = (0..).map(CheckId).zip(&program.checks);
        let served: Vec<CheckId> = checks
            .filter(|(_, check)| check.kind.is_about_progress() && program.checks_progress())
            .map(|(id, _)| id)
            .collect();
        let (own, mut added_choices) = (program.checks.len(), 0);
        if !served.is_empty() && shape::favourite(program).is_none() {
            with_landmarks(program, &remote_places(program));
            if program.deadlock.is_none() {
                let daemons = program.properties.stuck.as_ref().map(|stuck| stuck.is_daemon.clone());
                if let Some(daemons) = daemons.filter(|daemons| daemons.contains(&true)) {
                    with_sleeping_daemons(program, &daemons);
                    added_choices = 1;
                }
                program.deadlock = Some(CheckId::new(program.checks.len()));
                program.checks.push(Check { kind: CheckKind::Deadlock, ..program.checks[served[0]].clone() });
            }
        }
        let (found, ways) = crossbeam_channel::unbounded();
        Landmarks {
            served,
            is_settled: (own..program.checks.len()).map(|_| false.into()).collect(),
            found,
            ways,
            added_choices,
        }
    }

    pub fn is_wanted(&self, landmark: usize, is_open: impl Fn(CheckId) -> bool) -> bool {
        !self.is_settled[landmark].load(Ordering::Relaxed) && self.served.iter().copied().any(is_open)
    }

    pub fn settle(&self, landmark: usize, way: Option<Trace>) {
        self.is_settled[landmark].store(true, Ordering::Relaxed);
        way.into_iter().for_each(|way| self.offer(way));
    }

    pub fn offer(&self, way: Trace) {
        // This holds the receiver too.
        let _ = self.found.send(way);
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
