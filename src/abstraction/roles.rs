//! Roles: copies of a function that differ in how many frames can be alive at once, and in how they are waited for.
//!
//! Where a frame is the only one of its role, its locals can live in variables, and it can wait for its threads by
//! testing a counter for 0. That is exact, and spares the grammar its deadlines.

use indexmap::IndexSet;

use crate::id::define_id;
use crate::program::flow::{recursive_functions, until_joined};
use crate::program::{Function, FunctionId, Group, GroupId, NodeId, Program};

/// Beyond this many roles, starts share one role for each function.
const MOST_ROLES: usize = 200;

define_id!(RoleId);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Role {
    pub function: FunctionId,
    /// The only start that makes such frames, if at most one of them is ever alive.
    site: Option<(RoleId, NodeId)>,
    /// The group whose counter such a frame lowers when it finishes. Otherwise a rule joins its subtree.
    pub counted_in: Option<(RoleId, GroupId)>,
    pub is_root: bool,
}

pub struct Roles<'a> {
    program: &'a Program,
    roles: IndexSet<Role>,
    recursive: Vec<bool>,
    counts_joins: bool,
}

impl RoleId {
    pub const ROOT: RoleId = RoleId(0);
}

impl Role {
    pub fn is_single(self) -> bool {
        self.is_root || self.site.is_some()
    }
}

impl<'a> Roles<'a> {
    pub fn new(program: &'a Program, counts_joins: bool) -> Self {
        let recursive = recursive_functions(program);
        let root = Role { function: program.main, site: None, counted_in: None, is_root: true };
        Roles { program, roles: IndexSet::from([root]), recursive, counts_joins }
    }

    pub fn get(&self, role: RoleId) -> Role {
        self.roles[role.index()]
    }

    pub fn function(&self, role: RoleId) -> &'a Function {
        &self.program.functions[self.get(role).function]
    }

    pub fn is_recursive(&self, role: RoleId) -> bool {
        self.recursive[self.get(role).function.index()]
    }

    /// Whether frames of the role wait for the group through a counter. Counted frames stay in the tree when they
    /// have finished, so this is done only where no rule will have to join that part of the tree.
    pub fn counts(&self, role: RoleId, group: GroupId) -> bool {
        let own = self.get(role);
        let never_joined = own.is_root || own.counted_in.is_some();
        self.counts_joins && own.is_single() && never_joined && self.function(role).groups[group] != Group::Call
    }

    /// The role of the frames that a `Start` makes.
    pub fn child(&mut self, parent: RoleId, site: NodeId, function: FunctionId, group: GroupId) -> RoleId {
        let counted_in = self.counts(parent, group).then_some((parent, group));
        let shared = Role { function, site: None, counted_in, is_root: false };
        let dedicated = Role { site: Some((parent, site)), ..shared };
        let single = self.roles.contains(&dedicated)
            || (self.roles.len() < MOST_ROLES
                && self.get(parent).is_single()
                && !self.recursive[function.index()]
                && !until_joined(self.function(parent), site).contains(&site));
        RoleId::new(self.roles.insert_full(if single { dedicated } else { shared }).0)
    }
}
