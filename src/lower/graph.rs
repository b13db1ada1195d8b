//! Builds a function's graph from the top down. Jumps and unreachable nodes are left out of the result.

use crate::program::{Action, Node, NodeId, Note};
use crate::source::Span;

pub struct Graph {
    drafts: Vec<Draft>,
    /// The open place where the next node goes.
    here: NodeId,
    /// How many `begin_step`s are open.
    fusing: usize,
    /// Where steps of several nodes begin.
    step_starts: Vec<NodeId>,
    /// For the nodes that are added.
    pub note: Note,
}

enum Draft {
    Open,
    Jump(NodeId, Span),
    Node(Node),
}

impl Graph {
    pub fn new() -> Self {
        Graph { drafts: vec![Draft::Open], here: NodeId(0), fusing: 0, step_starts: Vec::new(), note: Note::None }
    }

    /// A place that can be jumped to, and must later be continued from.
    pub fn label(&mut self) -> NodeId {
        self.drafts.push(Draft::Open);
        NodeId::new(self.drafts.len() - 1)
    }

    pub fn here(&self) -> NodeId {
        self.here
    }

    pub fn continue_at(&mut self, label: NodeId) {
        self.here = label;
    }

    /// Adds a node, and goes on at the place that it is given as its successor.
    pub fn emit(&mut self, span: Span, action: impl FnOnce(NodeId) -> Action) {
        let next = self.label();
        let action = action(next);
        let stands_alone = matches!(action, Action::Start { .. } | Action::Wait { .. } | Action::Finish { .. });
        self.drafts[self.here.index()] =
            Draft::Node(Node { action, span, fused: self.in_step() && !stands_alone, note: self.note });
        self.here = next;
    }

    /// What follows is unreachable, until [`Graph::continue_at`].
    pub fn jump(&mut self, target: NodeId, span: Span) {
        self.drafts[self.here.index()] = Draft::Jump(target, span);
        self.here = self.label();
    }

    /// The nodes until [`Graph::end_step`] run as one step. The first of them must not be the target of a loop.
    pub fn begin_step(&mut self) {
        if !self.in_step() {
            self.step_starts.push(self.here);
        }
        self.fusing += 1;
    }

    pub fn end_step(&mut self) {
        self.fusing -= 1;
    }

    pub fn open_steps(&self) -> usize {
        self.fusing
    }

    /// Goes on as if only so many steps were open, and gives the old number.
    pub fn set_open_steps(&mut self, count: usize) -> usize {
        std::mem::replace(&mut self.fusing, count)
    }

    pub fn in_step(&self) -> bool {
        self.fusing > 0
    }

    /// The reachable nodes in the order in which a reader meets them, the entry first.
    pub fn finish(mut self) -> Vec<Node> {
        for start in std::mem::take(&mut self.step_starts) {
            let first = self.resolve(start);
            if let Draft::Node(node) = &mut self.drafts[first.index()] {
                node.fused = false;
            }
        }
        let mut numbers: Vec<Option<NodeId>> = vec![None; self.drafts.len()];
        let mut order = Vec::new();
        let mut pending = vec![NodeId(0)];
        while let Some(at) = pending.pop() {
            let at = self.resolve(at);
            if let (None, Draft::Node(node)) = (numbers[at.index()], &self.drafts[at.index()]) {
                numbers[at.index()] = Some(NodeId::new(order.len()));
                order.push(at);
                pending.extend(node.action.successors().into_iter().rev());
            }
        }
        for at in 0..self.drafts.len() {
            numbers[at] = numbers[self.resolve(NodeId::new(at)).index()];
        }
        let renumber = |at: NodeId| {
            let Draft::Node(mut node) = std::mem::replace(&mut self.drafts[at.index()], Draft::Open) else {
                return None;
            };
            for next in node.action.successors_mut() {
                *next = numbers[next.index()].expect("every path ends in `Finish` or goes on for ever");
            }
            Some(node)
        };
        order.into_iter().filter_map(renumber).collect()
    }

    /// The node that the jumps from `start` lead to. A cycle of jumps becomes a node that does nothing for ever.
    fn resolve(&mut self, start: NodeId) -> NodeId {
        let mut passed: Vec<(NodeId, Span)> = Vec::new();
        let mut at = start;
        while let Draft::Jump(target, span) = self.drafts[at.index()] {
            // If the jumps come back here, this node is what they find.
            self.drafts[at.index()] =
                Draft::Node(Node { action: Action::Skip { next: at }, span, fused: false, note: Note::None });
            passed.push((at, span));
            at = target;
        }
        for (jump, span) in passed.into_iter().filter(|(jump, _)| *jump != at) {
            self.drafts[jump.index()] = Draft::Jump(at, span);
        }
        at
    }
}
