//! The steps that start, wait for and finish frames.

use super::{Explorer, Origin, PartialMove};
use crate::abstraction::Limit;
use crate::abstraction::change::Actor;
use crate::abstraction::labels::{Context, Label, LabelId};
use crate::abstraction::locals::{Frame, release, result_local};
use crate::abstraction::moves::{Move, Parent};
use crate::abstraction::roles::RoleId;
use crate::abstraction::variables::Purpose;
use crate::logic::{Formula, VarId};
use crate::program::{Action, Domain, Expr, FunctionId, Group, GroupId, Join, LocalId, NodeId};
use crate::symbolic::Path;

impl<'a> Explorer<'a> {
    /// The join by which a frame at this node waits for the innermost open group, if it does.
    pub(super) fn awaited(&self, role: RoleId, node: NodeId, open: &[(GroupId, Context)]) -> Option<&'a Join> {
        let Action::Wait { joins, .. } = &self.roles.function(role).nodes[node].action else { return None };
        joins.iter().find(|join| open.last().is_some_and(|(group, _)| *group == join.group))
    }

    /// Makes the moves that join a waiting label with a finished one.
    pub(super) fn join_all(&mut self) -> Result<(), Limit> {
        for waiting in self.moves.joining.clone() {
            let label = self.moves.label(waiting);
            let Some(&(group, context)) = label.open.last() else { continue };
            let roles = self.members.get(&(label.role, group, context)).into_iter().flatten();
            let finished: Vec<LabelId> =
                roles.filter_map(|role| self.finished.get(&(*role, context))).flatten().copied().collect();
            for finished in finished {
                if self.joined.insert((waiting, finished)) {
                    self.join(waiting, finished, group)?;
                }
            }
        }
        Ok(())
    }

    fn join(&mut self, id: LabelId, finished: LabelId, group: GroupId) -> Result<(), Limit> {
        let (label, child) = (self.moves.label(id).clone(), self.moves.label(finished).clone());
        let (function, Some(node)) = (self.roles.function(label.role), label.node) else { return Ok(()) };
        if function.groups[group] == Group::Scope {
            let joins = Some((Parent::Further(label.role, group), finished));
            self.moves.list.push(Move { from: id, joins, to: id, child: None, change: Default::default() });
        }
        let mut path = Path::default();
        path.locals = label.store.load(function, &mut path, &self.executor);
        let result = child.store.load(self.roles.function(child.role), &mut path, &self.executor).into_values().next();
        path.locals.extend(self.awaited(label.role, node, &label.open).and_then(|join| join.result).zip(result));
        release(child.role, child.store.bank, &mut path, &self.executor);
        let open = label.open[..label.open.len() - 1].to_vec();
        let joins = Some((Parent::First(label.role, group), finished));
        let start =
            PartialMove { path, steps: Vec::new(), node, open, child: None, observable: true, bank: label.store.bank };
        self.advance(&Origin { id, label, joins }, start)
    }

    pub(super) fn start(
        &mut self,
        role: RoleId,
        mut partial: PartialMove,
        function: FunctionId,
        arguments: &[Expr],
        group: GroupId,
        next: NodeId,
    ) -> Result<Vec<PartialMove>, Limit> {
        let child_role = self.roles.child(role, partial.node, function, group);
        let (callee, analysis) = (&self.program.functions[function], self.analysis_of(child_role));
        let mut path = std::mem::take(&mut partial.path);
        partial.steps.last_mut().into_iter().for_each(|step| step.starts = Some(Actor::Child));
        // A frame that has no more use for its registers hands them on, which lets a recursion count its depth.
        if self.analysis_of(role).live[next.index()].is_empty() {
            release(role, partial.bank.take(), &mut path, &self.executor);
        }
        let mut started = Vec::new();
        for (mut path, values) in self.executor.values(path, arguments)? {
            if self.roles.counts(role, group) {
                path.add(self.pending(role, group), 1);
            }
            let locals = (0..).map(LocalId).zip(values).collect();
            let frame =
                Frame { role: child_role, locals: &locals, live: &analysis.live[callee.entry.index()], bank: None };
            for (path, store) in self.allocator.store(path, &frame, &self.roles, analysis, &mut self.executor)? {
                let (mut open, mut context) = (partial.open.clone(), 0);
                let parent = if self.roles.counts(role, group) {
                    Parent::Counted
                } else {
                    if callee.result.is_some() && self.takes_result(role, group) {
                        context = 1 + self.contexts.insert_full((child_role, store.clone())).0 as Context;
                    }
                    self.members.entry((role, group, context)).or_default().insert(child_role);
                    if open.last() == Some(&(group, context)) {
                        Parent::Further(role, group)
                    } else {
                        open.push((group, context));
                        Parent::First(role, group)
                    }
                };
                let child = self.intern(Label {
                    role: child_role,
                    node: Some(callee.entry),
                    store,
                    open: Vec::new(),
                    context,
                })?;
                started.push(PartialMove {
                    path,
                    steps: partial.steps.clone(),
                    node: next,
                    bank: partial.bank,
                    open,
                    child: Some((parent, child)),
                    observable: true,
                });
            }
        }
        Ok(started)
    }

    /// Passes a `Wait` whose groups are counted, or have been joined.
    pub(super) fn wait(&mut self, role: RoleId, mut partial: PartialMove, joins: &[Join]) -> Option<PartialMove> {
        for join in joins {
            assert!(partial.open.iter().all(|(group, _)| *group != join.group), "threads nest");
            if !self.roles.counts(role, join.group) {
                continue;
            }
            let pending = partial.path.read(self.pending(role, join.group));
            partial.path = self.executor.assume(partial.path, &!Formula::positive(pending))?;
            if let Some(local) = join.result {
                let result = self.result(role, join.group);
                partial.path.locals.insert(local, partial.path.read(result));
            }
        }
        Some(partial)
    }

    pub(super) fn finish(&mut self, origin: &Origin, mut partial: PartialMove, value: &[Expr]) -> Result<(), Limit> {
        let Label { role, context, .. } = origin.label;
        assert!(partial.open.is_empty(), "a frame waits for its threads before it finishes");
        for (mut path, mut values) in self.executor.values(std::mem::take(&mut partial.path), value)? {
            if let Some((parent, group)) = self.roles.get(role).counted_in {
                path.add(self.pending(parent, group), -1);
                if self.takes_result(parent, group) {
                    path.writes.extend(values.pop().map(|value| (self.result(parent, group), value)));
                }
            }
            path.locals = values
                .pop()
                .filter(|_| context != 0)
                .map(|value| (result_local(self.roles.function(role)), value))
                .into_iter()
                .collect();
            let live = path.locals.keys().copied().collect();
            self.record(origin, PartialMove { path, ..partial.clone() }, None, &live)?;
        }
        Ok(())
    }

    /// The local that receives the result of a group.
    fn receiver(&self, role: RoleId, group: GroupId) -> Option<LocalId> {
        self.analysis_of(role).receivers[group.index()]
    }

    fn takes_result(&self, role: RoleId, group: GroupId) -> bool {
        self.receiver(role, group).is_some()
    }

    fn pending(&mut self, role: RoleId, group: GroupId) -> VarId {
        let name = || format!("{}.unfinished_threads{}", self.roles.function(role).name, "'".repeat(group.index()));
        self.executor.environment.get(Purpose::Pending(role, group), &Domain::Int, name)
    }

    fn result(&mut self, role: RoleId, group: GroupId) -> VarId {
        let function = self.roles.function(role);
        let domain = self.receiver(role, group).map_or(&Domain::Int, |local| &function.locals[local].domain);
        self.executor
            .environment
            .get(Purpose::Result(role, group), domain, || format!("{}.result{}", function.name, group.0))
    }
}
