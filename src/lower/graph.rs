//! Builds a function's graph from the top down. Jumps and unreachable nodes are left out of the result.

use crate::program::properties::{Access, RegionId};
use crate::program::source_map::ConstructId;
use crate::program::{Action, Node, NodeId, Note, SlotId};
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
    pub context: Context,
    /// The slots that the statement has read so far, if races are checked: by pure calls that are atomic, and otherwise.
    pub atomic_reads: Vec<SlotId>,
    pub plain_reads: Vec<SlotId>,
}

/// What the code around a node means for it.
#[derive(Clone, Copy, Default)]
pub struct Context {
    pub accesses: Accesses,
    pub observes: bool,
    pub region: Option<RegionId>,
    pub construct: Option<ConstructId>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Accesses {
    None,
    Atomic,
    #[default]
    Plain,
}

enum Draft {
    Open,
    Jump(NodeId, Span, Option<RegionId>),
    Node(Node),
}

impl Graph {
    pub fn new() -> Self {
        let (step_starts, note, context, atomic_reads, plain_reads) = Default::default();
        Graph {
            drafts: vec![Draft::Open],
            here: NodeId(0),
            fusing: 0,
            step_starts,
            note,
            context,
            atomic_reads,
            plain_reads,
        }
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
        let access = match self.context.accesses {
            Accesses::None => Access::None,
            _ if self.context.observes => Access::Observing,
            Accesses::Atomic => Access::Atomic,
            Accesses::Plain => {
                let only_atomic = self.atomic_reads.iter().copied().filter(|slot| !self.plain_reads.contains(slot));
                Access::Plain((!self.atomic_reads.is_empty()).then(|| only_atomic.collect()))
            }
        };
        let (fused, Context { region, construct, .. }) = (self.in_step() && !action.stands_alone(), self.context);
        self.drafts[self.here.index()] =
            Draft::Node(Node { action, span, fused, note: self.note, access, region, construct });
        self.here = next;
    }

    /// What follows is unreachable, until [`Graph::continue_at`].
    pub fn jump(&mut self, target: NodeId, span: Span) {
        self.drafts[self.here.index()] = Draft::Jump(target, span, self.context.region);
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
        let mut passed: Vec<(NodeId, Span, Option<RegionId>)> = Vec::new();
        let mut at = start;
        while let Draft::Jump(target, span, region) = self.drafts[at.index()] {
            // If the jumps come back here, this node is what they find.
            let spin =
                Node { fused: false, note: Note::None, region, ..Node::internal(Action::Skip { next: at }, span) };
            self.drafts[at.index()] = Draft::Node(spin);
            passed.push((at, span, region));
            at = target;
        }
        for (jump, span, region) in passed.into_iter().filter(|(jump, ..)| *jump != at) {
            self.drafts[jump.index()] = Draft::Jump(at, span, region);
        }
        at
    }
}
