//! Finds the reachable labels, and the moves between them.
//!
//! A move holds at most one step that other frames can observe, with the silent steps around it.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::change::Actor;
use super::evaluate::{Evaluator, Path};
use super::facts::Facts;
use super::guard::Guard;
use super::labels::{Context, Frame, Keeper, Label, LabelId, Store, Value, result_local};
use super::moves::{Failure, Move, Moves, Parent};
use super::roles::{RoleId, Roles};
use super::variables::Purpose;
use super::{Limit, MOST_LABELS, MOST_RULES, Options, Precision};
use crate::logic::{Formula, VarId};
use crate::program::{Action, Domain, Expr, FunctionId, Group, GroupId, Join, LocalId, NodeId, Program};
use crate::source::Span;

/// With more labels than this, the local with the most values goes into a register.
const COMFORTABLE_LABELS: usize = 3_000;
/// Silent steps stop being merged into a move once it has this many paths.
const MOST_MERGED_PATHS: usize = 48;

pub struct Explorer<'a> {
    program: &'a Program,
    facts: &'a [Facts],
    pub roles: Roles<'a>,
    pub evaluator: Evaluator<'a>,
    keeper: Keeper<'a>,
    pub moves: Moves,
    /// The statement that is being compiled.
    pub current: Option<Span>,
    contexts: IndexSet<(RoleId, Store), FxBuildHasher>,
    /// For each group that rules join, the roles and contexts of its frames.
    members: BTreeMap<(RoleId, GroupId, Context), BTreeSet<RoleId>>,
    /// The finished labels, by role and context.
    finished: FxHashMap<(RoleId, Context), Vec<LabelId>>,
    joined: FxHashSet<(LabelId, LabelId)>,
}

/// A move under construction.
#[derive(Clone)]
struct Progress {
    path: Path,
    node: NodeId,
    open: Vec<(GroupId, Context)>,
    child: Option<(Parent, LabelId)>,
    /// Whether something has happened that other frames can observe.
    observable: bool,
}

/// Where a move begins.
struct Origin {
    id: LabelId,
    label: Label,
    joins: Option<(Parent, LabelId)>,
}

impl<'a> Explorer<'a> {
    pub fn new(
        program: &'a Program,
        facts: &'a [Facts],
        options: &Options,
        evaluator: Evaluator<'a>,
        promoted: &'a FxHashSet<(RoleId, LocalId)>,
    ) -> Self {
        let (moves, contexts, members, finished, joined) = Default::default();
        let roles = Roles::new(program, !options.paper);
        let keeper =
            Keeper { banks: options.banks, summaries: options.summaries, promoted, seen: FxHashMap::default() };
        Explorer { program, facts, roles, evaluator, keeper, moves, current: None, contexts, members, finished, joined }
    }

    /// Explores from `main`, whose first label gets number 0.
    pub fn run(&mut self) -> Result<(), Limit> {
        let node = Some(self.program.functions[self.program.main].entry);
        self.intern(Label { role: RoleId::ROOT, node, store: Store::default(), open: Vec::new(), context: 0 })?;
        let mut next = 0;
        while next < self.moves.labels.len() {
            while next < self.moves.labels.len() {
                self.expand(LabelId::new(next))?;
                next += 1;
            }
            self.join_all()?;
        }
        Ok(())
    }

    fn intern(&mut self, label: Label) -> Result<LabelId, Limit> {
        let (index, new) = self.moves.labels.insert_full(label);
        if new && index >= COMFORTABLE_LABELS && index.is_multiple_of(100) {
            let widest = self.keeper.seen.iter().max_by_key(|(key, values)| (values.len(), **key));
            if let Some(((role, local), _)) = widest.filter(|(_, values)| values.len() > 8) {
                return Err(Limit::Values(*role, *local));
            }
        }
        if index >= MOST_LABELS || self.moves.list.len() + self.moves.failures.len() >= MOST_RULES {
            return Err(Limit::Size);
        }
        Ok(LabelId::new(index))
    }

    fn expand(&mut self, id: LabelId) -> Result<(), Limit> {
        let label = self.moves.label(id).clone();
        let Some(node) = label.node else {
            self.finished.entry((label.role, label.context)).or_default().push(id);
            return Ok(());
        };
        if self.awaited(label.role, node, &label.open).is_some() {
            self.moves.joining.push(id);
            return Ok(());
        }
        let mut path = Path::default();
        path.locals = label.store.load(self.roles.function(label.role), &mut path, &self.evaluator);
        let start = Progress { path, node, open: label.open.clone(), child: None, observable: false };
        self.advance(&Origin { id, label, joins: None }, start)
    }

    /// The join by which a frame at this node waits for the innermost open group, if it does.
    fn awaited(&self, role: RoleId, node: NodeId, open: &[(GroupId, Context)]) -> Option<&'a Join> {
        let Action::Wait { joins, .. } = &self.roles.function(role).nodes[node].action else { return None };
        joins.iter().find(|join| open.last().is_some_and(|(group, _)| *group == join.group))
    }

    /// Makes the moves that join a waiting label with a finished one.
    fn join_all(&mut self) -> Result<(), Limit> {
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
        path.locals = label.store.load(function, &mut path, &self.evaluator);
        let result = child.store.load(self.roles.function(child.role), &mut path, &self.evaluator).into_values().next();
        path.locals.extend(self.awaited(label.role, node, &label.open).and_then(|join| join.result).zip(result));
        child.store.release(child.role, &mut path, &self.evaluator);
        let open = label.open[..label.open.len() - 1].to_vec();
        let joins = Some((Parent::First(label.role, group), finished));
        self.advance(&Origin { id, label, joins }, Progress { path, node, open, child: None, observable: true })
    }

    /// Takes steps for as long as they fit one move, and records the moves.
    fn advance(&mut self, origin: &Origin, start: Progress) -> Result<(), Limit> {
        let role = origin.label.role;
        let (function, facts) = (self.roles.function(role), self.facts_of(role));
        self.evaluator.paths = 0;
        self.evaluator.blurred =
            origin.label.store.values.iter().any(|(_, value)| matches!(value, Value::Unknown | Value::Within(_)));
        let mut pending = vec![start];
        while let Some(mut progress) = pending.pop() {
            let node = progress.node;
            let action = &function.nodes[node].action;
            let counted = matches!(action, Action::Wait { joins, .. } if joins.iter().any(|join| self.roles.counts(role, join.group)));
            let silent = facts.silent[node.index()] && !counted;
            let first = progress.path.change.steps.is_empty();
            // Where deadlock matters, a frame must be able to rest just before each step that can block.
            let may_observe = !progress.observable && (first || self.program.deadlock.is_none());
            let fits = (silent || may_observe)
                && (first || !facts.loop_head[node.index()] && self.evaluator.paths < MOST_MERGED_PATHS)
                && !(progress.child.is_some() && matches!(action, Action::Start { .. }))
                && self.awaited(role, node, &progress.open).is_none();
            if !fits {
                self.rest(origin, progress)?;
                continue;
            }
            self.current = Some(function.nodes[node].span);
            progress.path.begin_step();
            progress.observable |= !silent;
            let mut halted = Vec::new();
            let reached = match action {
                Action::Start { function, arguments, group, next } => {
                    let mut started = self.start(role, progress, *function, arguments, *group)?;
                    started.iter_mut().for_each(|progress| progress.node = *next);
                    started
                }
                Action::Wait { joins, next } => {
                    self.wait(role, Progress { node: *next, ..progress }, joins).into_iter().collect()
                }
                Action::Finish { value } => {
                    self.finish(origin, progress, value.as_slice())?;
                    Vec::new()
                }
                _ => {
                    let path = std::mem::take(&mut progress.path);
                    let ways =
                        self.evaluator.step(function, node, path, self.program.deadlock.and(Some(&mut halted)))?;
                    ways.into_iter().map(|(path, node)| Progress { path, node, ..progress.clone() }).collect()
                }
            };
            let failures = std::mem::take(&mut self.evaluator.failures);
            if self.program.deadlock.is_some()
                && !silent
                && !matches!(action, Action::Start { .. } | Action::Finish { .. })
            {
                let faults = failures.iter().filter(|(.., stops)| *stops).map(|(_, path, _)| path);
                self.record_blocking(
                    origin.id,
                    reached.iter().map(|progress| &progress.path).chain(&halted).chain(faults),
                );
            }
            for (check, path, _) in failures {
                let mut change = path.change;
                change.writes.clear();
                self.moves.failures.push(Failure {
                    from: origin.id,
                    check,
                    change: change.tidy(&self.evaluator.variables),
                });
            }
            pending.extend(reached.into_iter().rev());
        }
        Ok(())
    }

    /// A frame waits at its label when no path through its step can be taken, is halted by an `assume`, or faults.
    fn record_blocking<'p>(&mut self, label: LabelId, paths: impl Iterator<Item = &'p Path>) {
        let mut escapes = Vec::new();
        if self.evaluator.blurred && self.evaluator.precision == Precision::Under {
            return;
        }
        for path in paths {
            let mut change = path.change.clone();
            change.writes.clear();
            let change = change.tidy(&self.evaluator.variables);
            if change.choices == 0 && !self.evaluator.blurred {
                escapes.push(change.guard.formula());
            } else {
                self.evaluator.cuts.insert("no thread of a deadlock waits on a condition that depends on a `*`, or on a value that was left out".into());
                escapes.push(Formula::constant(self.evaluator.precision == Precision::Under));
            }
        }
        let mut blocked = Guard::default();
        if blocked.assume(&!Formula::or(escapes), &self.evaluator.variables) {
            self.moves.blocked.push((label, blocked.formula()));
        }
    }

    fn start(
        &mut self,
        role: RoleId,
        mut progress: Progress,
        function: FunctionId,
        arguments: &[Expr],
        group: GroupId,
    ) -> Result<Vec<Progress>, Limit> {
        let child_role = self.roles.child(role, progress.node, function, group);
        let (callee, facts) = (&self.program.functions[function], self.facts_of(child_role));
        let mut path = std::mem::take(&mut progress.path);
        path.change.steps.last_mut().into_iter().for_each(|step| step.starts = Some(Actor::Child));
        let mut started = Vec::new();
        for (mut path, values) in self.evaluator.arguments(path, arguments)? {
            if self.roles.counts(role, group) {
                path.change.add(self.pending(role, group), 1);
            }
            let locals = (0..).map(LocalId).zip(values).collect();
            let frame = Frame {
                role: child_role,
                node: Some(callee.entry),
                locals: &locals,
                live: &facts.live[callee.entry.index()],
                before: &Store::default(),
            };
            for (path, store) in self.keeper.store(path, &frame, &self.roles, facts, &mut self.evaluator)? {
                let (mut open, mut context) = (progress.open.clone(), 0);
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
                started.push(Progress {
                    path,
                    node: progress.node,
                    open,
                    child: Some((parent, child)),
                    observable: true,
                });
            }
        }
        Ok(started)
    }

    /// Passes a `Wait` whose groups are counted, or have been joined.
    fn wait(&mut self, role: RoleId, mut progress: Progress, joins: &[Join]) -> Option<Progress> {
        for join in joins {
            assert!(progress.open.iter().all(|(group, _)| *group != join.group), "threads nest");
            if !self.roles.counts(role, join.group) {
                continue;
            }
            let pending = progress.path.change.read(self.pending(role, join.group));
            progress.path = self.evaluator.assume(progress.path, &!Formula::positive(pending))?;
            if let Some(local) = join.result {
                let result = self.result(role, join.group);
                progress.path.locals.insert(local, progress.path.change.read(result));
            }
        }
        Some(progress)
    }

    fn finish(&mut self, origin: &Origin, mut progress: Progress, value: &[Expr]) -> Result<(), Limit> {
        let Label { role, context, .. } = origin.label;
        assert!(progress.open.is_empty(), "a frame waits for its threads before it finishes");
        for (mut path, mut values) in self.evaluator.arguments(std::mem::take(&mut progress.path), value)? {
            if let Some((parent, group)) = self.roles.get(role).counted_in {
                path.change.add(self.pending(parent, group), -1);
                if self.takes_result(parent, group) {
                    path.change.writes.extend(values.pop().map(|value| (self.result(parent, group), value)));
                }
            }
            path.locals = values
                .pop()
                .filter(|_| context != 0)
                .map(|value| (result_local(self.roles.function(role)), value))
                .into_iter()
                .collect();
            let live = path.locals.keys().copied().collect();
            self.record(origin, Progress { path, ..progress.clone() }, None, &live)?;
        }
        Ok(())
    }

    /// Ends a move at the node that it has reached.
    fn rest(&mut self, origin: &Origin, progress: Progress) -> Result<(), Limit> {
        let (role, node) = (origin.label.role, progress.node);
        let mut live = self.facts_of(role).live[node.index()].clone();
        if let Action::Wait { joins, next } = &self.roles.function(role).nodes[node].action {
            // The results of the groups that have been joined are kept until the whole `Wait` is passed.
            let is_open = |join: &&Join| {
                self.roles.counts(role, join.group) || progress.open.iter().any(|(group, _)| *group == join.group)
            };
            let results = joins.iter().filter(|join| !is_open(join)).filter_map(|join| join.result);
            live.extend(results.filter(|local| self.facts_of(role).live[next.index()].contains(local)));
        }
        self.record(origin, progress, Some(node), &live)
    }

    fn record(
        &mut self,
        origin: &Origin,
        progress: Progress,
        node: Option<NodeId>,
        live: &BTreeSet<LocalId>,
    ) -> Result<(), Limit> {
        let Progress { mut path, open, child, .. } = progress;
        let Label { role, context, store: ref before, .. } = origin.label;
        let (locals, facts) = (std::mem::take(&mut path.locals), self.facts_of(role));
        for (path, store) in self.keeper.store(
            path,
            &Frame { role, node, locals: &locals, live, before },
            &self.roles,
            facts,
            &mut self.evaluator,
        )? {
            let to = self.intern(Label { role, node, store, open: open.clone(), context })?;
            let change = path.change.tidy(&self.evaluator.variables);
            self.moves.list.push(Move { from: origin.id, joins: origin.joins, to, child, change });
        }
        Ok(())
    }

    fn facts_of(&self, role: RoleId) -> &'a Facts {
        &self.facts[self.roles.get(role).function.index()]
    }

    /// The local that receives the result of a group.
    fn receiver(&self, role: RoleId, group: GroupId) -> Option<LocalId> {
        self.facts_of(role).receivers[group.index()]
    }

    fn takes_result(&self, role: RoleId, group: GroupId) -> bool {
        self.receiver(role, group).is_some()
    }

    fn pending(&mut self, role: RoleId, group: GroupId) -> VarId {
        let name = || format!("{}.unfinished_threads{}", self.roles.function(role).name, "'".repeat(group.index()));
        self.evaluator.variables.get(Purpose::Pending(role, group), &Domain::Int, name)
    }

    fn result(&mut self, role: RoleId, group: GroupId) -> VarId {
        let function = self.roles.function(role);
        let domain = self.receiver(role, group).map_or(&Domain::Int, |local| &function.locals[local].domain);
        self.evaluator
            .variables
            .get(Purpose::Result(role, group), domain, || format!("{}.result{}", function.name, group.0))
    }
}
