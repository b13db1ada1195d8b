//! Roles: the kinds of thread, and what each has to remember.
//!
//! A role is a function as started by one parent. Where only one frame of a role is ever alive, its locals are part of
//! the shared state, and so of every view. Where its parent is such a frame, a join tests that no frame of the role is
//! left. Any other parent remembers how many children it has yet to join, and with which arguments, in *ghost* locals.
//! It may then join any finished frame that had those arguments, which its own child is among.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::program::flow::{self, live_locals};
use crate::program::{Action, Expr, Function, FunctionId, Group, GroupId, LocalId, NodeId, Note, Place, Program};

/// Beyond this many roles, starts share one role for each function.
const MOST_ROLES: usize = 24;

pub struct Role<'a> {
    pub id: FunctionId,
    pub function: &'a Function,
    /// The one frame that starts all of this role's, and in which group.
    pub owner: Option<(usize, GroupId)>,
    pub is_single: bool,
    /// The role that each `Start` makes.
    pub children: FxHashMap<NodeId, usize>,
    /// For each node, the locals that may yet be read, ghosts included.
    pub live: Vec<BTreeSet<LocalId>>,
    pub is_loop_head: Vec<bool>,
    pub ghosts: Vec<Ghost>,
}

/// Ghosts are numbered after the function's own locals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ghost {
    /// How many frames of the group, other than those that are counted, have not been joined.
    Unjoined(GroupId),
    /// What the group's frame was started with, and what it gave.
    Argument(GroupId, usize),
    Received(GroupId),
    /// What this frame was started with, and what it gave.
    Original(usize),
    Result,
}

pub fn roles(program: &Program) -> Vec<Role<'_>> {
    let recursive = flow::recursive_functions(program);
    let mut roles = vec![Role::new(program, program.main, None, true)];
    let mut next = 0;
    while let Some(parent) = roles.get(next) {
        let (function, is_single) = (parent.function, parent.is_single);
        for (site, node) in function.nodes.iter().enumerate().map(|(at, node)| (NodeId::new(at), node)) {
            let Action::Start { function: id, group, .. } = node.action else { continue };
            let owner = (is_single && !recursive[id.index()] && roles.len() < MOST_ROLES).then_some((next, group));
            let is_single = owner.is_some() && !flow::until_joined(function, site).contains(&site);
            let known =
                roles.iter().position(|role| !is_single && !role.is_single && role.id == id && role.owner == owner);
            let child = known.unwrap_or_else(|| {
                roles.push(Role::new(program, id, owner, is_single));
                roles.len() - 1
            });
            roles[next].children.insert(site, child);
        }
        next += 1;
    }
    let is_owned: Vec<bool> = roles.iter().map(|role| role.owner.is_some()).collect();
    roles.iter_mut().for_each(|role| role.add_ghosts(program, &is_owned));
    roles
}

impl<'a> Role<'a> {
    fn new(program: &'a Program, id: FunctionId, owner: Option<(usize, GroupId)>, is_single: bool) -> Self {
        let function = &program.functions[id];
        let (live, mut is_loop_head) = (live_locals(function), flow::loop_heads(function));
        // Termination rests on seeing each entry into a region, and each test of a `while *`.
        for (node, is_head) in function.nodes.iter().zip(&mut is_loop_head) {
            *is_head |= matches!(node.note, Note::Enters(_) | Note::Retests);
        }
        Role { id, function, owner, is_single, children: FxHashMap::default(), live, is_loop_head, ghosts: Vec::new() }
    }

    fn add_ghosts(&mut self, program: &Program, is_owned: &[bool]) {
        if self.keeps_result() {
            self.ghosts.push(Ghost::Result);
            (0..self.function.parameters).for_each(|at| self.keep(Ghost::Original(at), 0..self.function.nodes.len()));
        }
        let mut sites: Vec<(NodeId, usize)> = self.children.iter().map(|(site, child)| (*site, *child)).collect();
        sites.sort_unstable();
        for (site, child) in sites {
            let Action::Start { function, group, .. } = self.function.nodes[site].action else { continue };
            let callee = &program.functions[function];
            let gives = callee.result.is_some() && self.function.groups[group] != Group::Scope;
            let mut ghosts = Vec::from_iter(gives.then_some(Ghost::Received(group)));
            if !is_owned[child] {
                ghosts.push(Ghost::Unjoined(group));
                ghosts.extend((0..callee.parameters).filter(|_| gives).map(|at| Ghost::Argument(group, at)));
            }
            let open = flow::until_joined(self.function, site);
            ghosts.into_iter().for_each(|ghost| self.keep(ghost, open.iter().map(|node| node.index())));
        }
    }

    fn keep(&mut self, ghost: Ghost, nodes: impl Iterator<Item = usize>) {
        self.ghosts.extend((!self.ghosts.contains(&ghost)).then_some(ghost));
        let local = self.ghost(ghost);
        nodes.for_each(|node| self.live[node].extend(local));
    }

    /// Whether a finished frame holds its result until it is joined.
    pub fn keeps_result(&self) -> bool {
        !self.is_single && self.owner.is_none() && self.function.result.is_some()
    }

    pub fn ghost(&self, ghost: Ghost) -> Option<LocalId> {
        self.ghosts.iter().position(|other| *other == ghost).map(|at| LocalId::new(self.function.locals.len() + at))
    }

    /// The locals that a frame holds at a node, or when it has finished.
    pub fn holds(&self, node: Option<NodeId>) -> Vec<LocalId> {
        let is_kept = |ghost: &&Ghost| matches!(ghost, Ghost::Result | Ghost::Original(_));
        match node {
            Some(node) => self.live[node.index()].iter().copied().collect(),
            None => self.ghosts.iter().filter(is_kept).filter_map(|ghost| self.ghost(*ghost)).collect(),
        }
    }

    /// The roles of the frames that a group may hold.
    pub fn members(&self, wanted: GroupId) -> BTreeSet<usize> {
        let is_member =
            |site: &NodeId| matches!(self.function.nodes[*site].action, Action::Start { group, .. } if group == wanted);
        self.children.iter().filter(|(site, _)| is_member(site)).map(|(_, child)| *child).collect()
    }

    /// Whether the step at a node neither blocks nor faults, and touches nothing that another thread can change or see.
    /// Starting and finishing count too, since doing either sooner takes no run away.
    pub fn is_silent(&self, node: NodeId, is_parameter: &[bool]) -> bool {
        flow::step_nodes(self.function, node).into_iter().all(|node| {
            let action = &self.function.nodes[node].action;
            let mut silent = match action {
                Action::Await { .. } | Action::Assume { .. } | Action::Wait { .. } => false,
                Action::Assign { place, .. } => matches!(place, Place::Local(_)),
                _ => true,
            };
            action.walk(&mut |expr| match expr {
                Expr::Read(place) => silent &= place.slots().iter().all(|slot| is_parameter[slot.index()]),
                Expr::Within { .. } | Expr::Divide { check: Some(_), .. } => silent = false,
                _ => {}
            });
            silent
        })
    }
}
