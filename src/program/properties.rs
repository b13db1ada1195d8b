//! What the checks for races, stuck threads, termination and liveness need to know of a program.

use std::ops::Range;
use std::sync::Arc;

use super::source_map::ConstructKind;
use super::{
    Action, CheckId, CheckKind, Expr, Function, FunctionId, Group, GroupId, Node, Note, Place, Program, SlotId,
};
use crate::id::define_id;
use crate::int::Int;

define_id!(RegionId => Region);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Properties {
    pub fairness: Fairness,
    /// The slots that are checked for races, in rising order.
    pub watched: Vec<Watched>,
    pub stuck: Option<Stuck>,
    pub obligations: Vec<Obligation>,
    /// Empty unless some check is about progress.
    pub regions: Vec<Region>,
    /// The slots that are not 0 just while one step of the source is half done: a meeting at a channel, the start of a
    /// detached thread, or a wake-up. Its other half can always run at once. The states in between are not the
    /// source's, so they count neither for fairness nor for races.
    pub handovers: Vec<SlotId>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fairness {
    /// A thread that from some point on can always move does move again.
    #[default]
    Weak,
    /// So does a thread that can move infinitely often.
    Strong,
}

/// A `shared` item, or a pool.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Watched {
    pub slots: Range<u32>,
    pub check: CheckId,
}

/// How a node counts as accessing the slots that it reads and writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Access {
    /// It is the compiler's own work.
    None,
    /// It reads on behalf of an `assert` or a `reachable`.
    Observing,
    Atomic,
    /// With the slots that it reads only through pure calls that are atomic, if there are any.
    Plain(Option<Arc<[SlotId]>>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stuck {
    pub check: CheckId,
    /// For each function, whether its frames belong to daemons.
    pub is_daemon: Vec<bool>,
    /// For each slot.
    pub visibility: Vec<Visibility>,
}

/// When a change of a slot is a change of a shared value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visibility {
    Never,
    Always,
    /// A field of an object whose state is in this slot: unless the object is made or dropped.
    Field(SlotId),
    /// The state of an object: if it is freed.
    State,
}

/// Something that has to happen in every fair run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Obligation {
    pub check: CheckId,
    pub owed: Owed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Owed {
    /// `main` finishes.
    Termination,
    /// Each state with the trigger, or else the first state, has then or later one with the response. Neither faults.
    Response { trigger: Option<Expr>, response: Expr },
    /// Each frame that enters one of the check's regions leaves it.
    Exit,
}

/// One copy of an `eventually` block or a `while *` loop. A frame that leaves it can come back only through a
/// [`Note::Enters`], which lies outside. So a frame that is always at its nodes is in one execution of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    /// That of the block. A loop has none.
    pub check: Option<CheckId>,
    pub outer: Option<RegionId>,
}

impl Fairness {
    pub fn word(self) -> &'static str {
        match self {
            Fairness::Weak => "weak",
            Fairness::Strong => "strong",
        }
    }
}

impl Program {
    /// Whether some statement can wait, and no check would fail if all threads did.
    pub fn may_deadlock_unseen(&self) -> bool {
        let is_users = |node: &Node| !matches!(node.note, Note::Requests | Note::Dispatches | Note::Joins);
        let mut nodes = self.functions.iter().flat_map(|function| &function.nodes);
        let sees_deadlock = [CheckKind::Deadlock, CheckKind::Stuck, CheckKind::Termination];
        !self.checks.iter().any(|check| sees_deadlock.contains(&check.kind))
            && nodes.any(|node| matches!(node.action, Action::Await { .. }) && is_users(node))
    }

    /// Whether a thread at the node has chosen to sleep at a `SpuriousCondvar`. In the compiled program it then stays
    /// asleep, as deadlock and fairness want. But it might yet be lucky and wake, so the check for stuck threads leaves
    /// such states out. Each has a twin in which the thread has woken early, and which stands for it.
    pub fn may_wake(&self, node: &Node) -> bool {
        self.source_map.around(node.construct).any(|construct| construct.kind == ConstructKind::LightSleep)
    }

    pub fn checks_progress(&self) -> bool {
        self.properties.stuck.is_some() || !self.properties.obligations.is_empty()
    }
}

impl Properties {
    pub fn owed(&self, check: CheckId) -> Option<&Owed> {
        self.obligations.iter().find(|obligation| obligation.check == check).map(|obligation| &obligation.owed)
    }

    /// The check for races on a slot.
    pub fn watcher(&self, slot: SlotId) -> Option<&Watched> {
        let after = self.watched.partition_point(|watched| watched.slots.end <= slot.0);
        self.watched.get(after).filter(|watched| watched.slots.contains(&slot.0))
    }

    /// The regions that hold a node, from the inside out.
    pub fn regions_of(&self, node: &Node) -> impl Iterator<Item = RegionId> {
        std::iter::successors(node.region, |region| self.regions[*region].outer)
    }

    pub fn is_in_handover(&self, slots: &[Int]) -> bool {
        self.handovers.iter().any(|slot| !slots[slot.index()].is_zero())
    }
}

impl Stuck {
    /// Whether a step changes a shared value in a slot, given the values of any slot before and after it.
    pub fn is_change<V: PartialEq + From<u8>>(
        &self,
        slot: SlotId,
        before: impl Fn(SlotId) -> V,
        after: impl Fn(SlotId) -> V,
    ) -> bool {
        use super::form::{FREED, LIVE};
        before(slot) != after(slot)
            && match self.visibility[slot.index()] {
                Visibility::Never => false,
                Visibility::Always => true,
                Visibility::Field(state) => before(state) == LIVE.into() && after(state) == LIVE.into(),
                Visibility::State => after(slot) == FREED.into(),
            }
    }

    pub fn exempts(&self, function: FunctionId) -> bool {
        self.is_daemon.get(function.index()).is_none_or(|is_daemon| *is_daemon)
    }
}

impl Node {
    /// Whether the node's read or write of a slot is plain, unless it is no access at all.
    pub fn is_plain_access(&self, slot: SlotId, writes: bool) -> Option<bool> {
        match (&self.action, &self.access) {
            (Action::Assert { .. } | Action::Await { .. } | Action::Assume { .. }, _)
            | (_, Access::None | Access::Observing) => None,
            (_, Access::Atomic) => Some(false),
            (_, Access::Plain(atomic)) => Some(writes || atomic.as_ref().is_none_or(|atomic| !atomic.contains(&slot))),
        }
    }

    /// Whether a thread that stands here waits for other threads, or is the program's end. `is_running` says whether
    /// a group has a member that has not finished.
    pub fn awaits_threads(&self, function: &Function, is_running: impl Fn(GroupId) -> bool) -> bool {
        match &self.action {
            Action::Wait { joins, .. } => {
                joins.iter().any(|join| function.groups[join.group] != Group::Call && is_running(join.group))
            }
            _ => matches!(self.note, Note::Joins | Note::Exit),
        }
    }
}

impl Action {
    /// The slots that the action may write.
    pub fn written_slots(&self) -> &[SlotId] {
        if let Action::Assign { place, .. } = self { place.slots() } else { &[] }
    }

    /// The places that it may read.
    pub fn read_places(&self) -> Vec<&Place> {
        let mut places = Vec::new();
        self.walk(&mut |expr| places.extend(if let Expr::Read(place) = expr { Some(place) } else { None }));
        places
    }
}
