//! Labels, the leaves of the tree: a frame's place in its function, and what is known of its live locals.

use super::roles::RoleId;
use crate::id::define_id;
use crate::logic::{Linear, VarId};
use crate::program::{GroupId, LocalId, NodeId};

define_id!(LabelId);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Label {
    pub role: RoleId,
    /// `None` once the frame has finished; then its only local is its result.
    pub node: Option<NodeId>,
    pub store: Store,
    /// The groups whose nodes stand above the leaf, innermost last, each with the context of its frame.
    pub open: Vec<(GroupId, Context)>,
    pub context: Context,
}

/// For a frame whose result a rule will join, the number of its role and arguments. It keeps a caller from seeing
/// the results of other calls. Otherwise 0.
pub type Context = u32;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Store {
    pub values: Vec<(LocalId, Value)>,
    pub bank: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    /// A constant, or an expression over slots that never change.
    Known(Linear),
    Held(VarId),
    /// Forgotten, which only an over-approximation does.
    Unknown,
}

impl Store {
    pub fn registers(&self) -> impl Iterator<Item = VarId> {
        self.values.iter().filter_map(|(_, value)| if let Value::Held(var) = value { Some(*var) } else { None })
    }
}
