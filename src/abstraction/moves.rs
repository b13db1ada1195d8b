//! The compiled program before it is spelt out as a rewrite system.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::change::Change;
use super::labels::{Label, LabelId};
use super::roles::RoleId;
use crate::logic::Formula;
use crate::program::{CheckId, GroupId};

#[derive(Default)]
pub struct Moves {
    pub labels: IndexSet<Label, FxBuildHasher>,
    pub list: Vec<Move>,
    pub failures: Vec<Failure>,
    /// The labels that wait for a rule to join a child.
    pub joining: Vec<LabelId>,
    /// The other labels at which a frame can wait, and when it does.
    pub blocked: Vec<(LabelId, Formula)>,
    /// The labels at which a frame can park.
    pub parking: Vec<LabelId>,
}

/// An inner node of the tree. Its first child goes on with the frame that started its second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Parent {
    /// The first frame of a group that rules join.
    First(RoleId, GroupId),
    /// A further frame of that group.
    Further(RoleId, GroupId),
    /// A frame of a counted group. The node is never removed.
    Counted,
}

#[derive(Clone, Debug)]
pub struct Move {
    pub from: LabelId,
    /// The node above the leaf and the finished leaf beside it, which the move removes.
    pub joins: Option<(Parent, LabelId)>,
    pub to: LabelId,
    /// The node and the leaf that the move adds.
    pub child: Option<(Parent, LabelId)>,
    pub change: Change,
}

/// Steps from a label, of which the last fails a check.
pub struct Failure {
    pub from: LabelId,
    pub check: CheckId,
    pub change: Change,
}

impl Moves {
    pub fn label(&self, id: LabelId) -> &Label {
        &self.labels[id.index()]
    }
}
