//! What hangs on each branch of a program: where its sides meet again, and what the side that was not taken could do.

use std::collections::BTreeSet;
use std::rc::Rc;

use petgraph::algo::dominators::{Dominators, simple_fast};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::Dfs;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::program::properties::Access;
use crate::program::{Action, Function, FunctionId, LocalId, NodeId, Program, SlotId, flow};

/// Answers are worked out when they are first asked for, and kept.
pub struct Branches<'a> {
    program: &'a Program,
    postdominators: FxHashMap<FunctionId, Dominators<NodeIndex>>,
    sides: FxHashMap<(FunctionId, NodeId, Option<NodeId>), Rc<Effects>>,
    functions: FxHashMap<FunctionId, Rc<Effects>>,
}

/// What some code may do, with the functions that it starts.
#[derive(Default)]
pub struct Effects {
    pub slots: FxHashSet<SlotId>,
    pub locals: FxHashSet<LocalId>,
    /// Whether it may wait, or lead back to the test before it.
    pub delays: bool,
}

impl<'a> Branches<'a> {
    pub fn new(program: &'a Program) -> Self {
        let (postdominators, sides, functions) = Default::default();
        Branches { program, postdominators, sides, functions }
    }

    /// The first node that every path from this one comes to: its immediate postdominator.
    pub fn meeting(&mut self, id: FunctionId, node: NodeId) -> Option<NodeId> {
        let function = &self.program.functions[id];
        let tree = self.postdominators.entry(id).or_insert_with(|| postdominators(function));
        let meeting = tree.immediate_dominator(node.0.into())?.index();
        (meeting < function.nodes.len()).then(|| NodeId::new(meeting))
    }

    /// What the sides of a branch other than `taken` do before they meet.
    pub fn untaken(&mut self, id: FunctionId, node: NodeId, taken: Option<NodeId>) -> Rc<Effects> {
        if let Some(known) = self.sides.get(&(id, node, taken)) {
            return known.clone();
        }
        let (function, meeting) = (&self.program.functions[id], self.meeting(id, node));
        let mut starts = function.nodes[node].action.successors();
        starts.retain(|start| Some(*start) != taken && Some(*start) != meeting);
        let nodes = flow::reachable(function, starts, |from, next| from != node && Some(next) != meeting);
        let mut effects = self.effects(id, &nodes);
        effects.delays |= nodes.contains(&node) && matches!(function.nodes[node].action, Action::Branch { .. });
        self.sides.entry((id, node, taken)).or_insert(Rc::new(effects)).clone()
    }

    pub fn whole(&mut self, id: FunctionId) -> Rc<Effects> {
        if !self.functions.contains_key(&id) {
            let effects = self.effects(id, &(0..self.program.functions[id].nodes.len()).map(NodeId::new).collect());
            self.functions.insert(id, Rc::new(effects));
        }
        self.functions[&id].clone()
    }

    fn effects(&self, id: FunctionId, nodes: &BTreeSet<NodeId>) -> Effects {
        let mut pending: Vec<_> = nodes.iter().map(|node| &self.program.functions[id].nodes[*node]).collect();
        let mut effects = Effects {
            slots: FxHashSet::default(),
            locals: pending.iter().flat_map(|node| node.action.written_locals()).collect(),
            delays: pending.iter().any(|node| matches!(node.action, Action::Await { .. })),
        };
        let mut started = FxHashSet::default();
        while let Some(node) = pending.pop() {
            match node.action {
                Action::Start { function, .. } if started.insert(function) => {
                    pending.extend(&self.program.functions[function].nodes)
                }
                _ if node.access != Access::None => effects.slots.extend(node.action.written_slots()),
                _ => {}
            }
        }
        effects
    }
}

/// One more node stands for the end. A loop that never ends may be left for it at its head, so that the branches in its
/// body meet there.
fn postdominators(function: &Function) -> Dominators<NodeIndex> {
    let mut backwards: DiGraph<(), ()> = DiGraph::new();
    function.nodes.iter().for_each(|_| _ = backwards.add_node(()));
    let end = backwards.add_node(());
    for (at, node) in (0u32..).zip(&function.nodes) {
        backwards.extend_with_edges(node.action.successors().into_iter().map(|next| (next.0, at)));
        if let Action::Finish { .. } = node.action {
            backwards.add_edge(end, at.into(), ());
        }
    }
    let mut ending = Dfs::new(&backwards, end);
    for (at, is_head) in flow::loop_heads(function).into_iter().enumerate() {
        while ending.next(&backwards).is_some() {}
        if is_head && !ending.discovered.contains(at) {
            backwards.add_edge(end, NodeIndex::new(at), ());
            ending.move_to(NodeIndex::new(at));
        }
    }
    simple_fast(&backwards, end)
}
