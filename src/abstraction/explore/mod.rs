//! Finds the reachable labels, and the moves between them.
//!
//! A move holds at most one step that other frames can observe, with the silent steps around it.

mod blocking;
mod threads;

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::analysis::Analysis;
use super::change::{Actor, Change, SourceStep};
use super::labels::{Context, Label, LabelId, Store, Value};
use super::locals::{Allocator, Frame};
use super::moves::{Failure, Move, Moves, Parent};
use super::roles::{RoleId, Roles};
use super::variables::{Executor, SMALL_RANGE};
use super::{Limit, MOST_LABELS, MOST_RULES, Options};
use crate::logic::Unknown;
use crate::program::{Action, GroupId, Join, LocalId, NodeId, Program};
use crate::source::Span;
use crate::symbolic::{Path, Paths, Precision};

/// With more labels or moves than this, the local with the most values goes into a register.
const COMFORTABLE_LABELS: usize = 3_000;
const COMFORTABLE_MOVES: usize = 10_000;
/// Silent steps stop being merged into a move once it has this many paths.
const MOST_MERGED_PATHS: usize = 48;
/// The most moves into which one is split by the values that it chooses for the control.
const MOST_CHOSEN_CASES: usize = 64;

pub struct Explorer<'a> {
    program: &'a Program,
    analyses: &'a [Analysis],
    pub roles: Roles<'a>,
    pub executor: Executor<'a>,
    allocator: Allocator<'a>,
    /// Whether a `*` that is stored in the control gets a move for each value.
    splits_choices: bool,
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
struct PartialMove {
    path: Path,
    /// The source steps so far. The choices of the last are still in the path.
    steps: Vec<SourceStep>,
    node: NodeId,
    open: Vec<(GroupId, Context)>,
    child: Option<(Parent, LabelId)>,
    /// Whether something has happened that other frames can observe.
    observable: bool,
    /// The bank of registers that the frame still uses.
    bank: Option<u8>,
}

enum Task {
    Extend(PartialMove),
    /// The move has taken in further silent steps. If they have left runs out since the given count, as taking a bank
    /// does, it must also be able to end before them: a run may need the observable step and not those.
    RestIfCut(PartialMove, usize),
}

/// Where a move begins.
struct Origin {
    id: LabelId,
    label: Label,
    joins: Option<(Parent, LabelId)>,
}

impl PartialMove {
    fn begin_step(&mut self) {
        if let Some(last) = self.steps.last_mut() {
            last.choices = std::mem::take(&mut self.path.chosen);
        }
        self.steps.push(SourceStep { actor: Actor::Own, choices: Vec::new(), starts: None });
    }
}

impl<'a> Explorer<'a> {
    pub fn new(
        program: &'a Program,
        analyses: &'a [Analysis],
        options: &Options,
        executor: Executor<'a>,
        promoted: &'a FxHashSet<(RoleId, LocalId)>,
    ) -> Self {
        let (moves, contexts, members, finished, joined) = Default::default();
        let roles = Roles::new(program, !options.paper);
        let allocator = Allocator { banks: options.banks, promoted, seen: FxHashMap::default() };
        Explorer {
            program,
            analyses,
            roles,
            executor,
            allocator,
            splits_choices: options.paper,
            moves,
            current: None,
            contexts,
            members,
            finished,
            joined,
        }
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
        let crowded = new && index >= COMFORTABLE_LABELS || self.moves.list.len() >= COMFORTABLE_MOVES;
        if crowded && (index + self.moves.list.len()).is_multiple_of(64) {
            let widest = self.allocator.seen.iter().max_by_key(|(key, values)| (values.len(), **key));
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
        path.locals = label.store.load(self.roles.function(label.role), &mut path, &self.executor);
        let start = PartialMove {
            path,
            steps: Vec::new(),
            node,
            open: label.open.clone(),
            child: None,
            observable: false,
            bank: label.store.bank,
        };
        self.advance(&Origin { id, label, joins: None }, start)
    }

    /// Takes steps for as long as they fit one move, and records the moves.
    fn advance(&mut self, origin: &Origin, start: PartialMove) -> Result<(), Limit> {
        let role = origin.label.role;
        let (function, analysis) = (self.roles.function(role), self.analysis_of(role));
        self.executor.paths = 0;
        self.executor.inexact = origin.label.store.values.iter().any(|(_, value)| *value == Value::Unknown);
        let mut pending = vec![Task::Extend(start)];
        while let Some(task) = pending.pop() {
            let mut partial = match task {
                Task::Extend(partial) => partial,
                Task::RestIfCut(partial, times_cut) => {
                    if std::mem::replace(&mut self.executor.times_cut, times_cut) != times_cut {
                        self.rest(origin, partial)?;
                    }
                    continue;
                }
            };
            let node = partial.node;
            let action = &function.nodes[node].action;
            let counted = matches!(action, Action::Wait { joins, .. } if joins.iter().any(|join| self.roles.counts(role, join.group)));
            let silent = analysis.silent[node.index()] && !counted;
            let first = partial.steps.is_empty();
            // Where deadlock matters, a frame must be able to rest just before each step that can block.
            let may_observe = !partial.observable && (first || self.program.deadlock.is_none());
            let fits = (silent || may_observe)
                && (first || !analysis.loop_head[node.index()] && self.executor.paths < MOST_MERGED_PATHS)
                && !(partial.child.is_some() && matches!(action, Action::Start { .. }))
                && self.awaited(role, node, &partial.open).is_none();
            if !fits {
                self.rest(origin, partial)?;
                continue;
            }
            if partial.observable && self.executor.precision() == Precision::Under {
                pending.push(Task::RestIfCut(partial.clone(), self.executor.times_cut));
            }
            self.current = Some(function.nodes[node].span);
            partial.begin_step();
            partial.observable |= !silent;
            let steps = partial.steps.clone();
            let reached = match action {
                Action::Start { function, arguments, group, next } => {
                    self.start(role, partial, *function, arguments, *group, *next)?
                }
                Action::Wait { joins, next } => {
                    self.wait(role, PartialMove { node: *next, ..partial }, joins).into_iter().collect()
                }
                Action::Finish { value } => {
                    self.finish(origin, partial, value.as_slice())?;
                    Vec::new()
                }
                _ => {
                    let path = std::mem::take(&mut partial.path);
                    let paths = self.executor.step(function, node, path)?;
                    paths.into_iter().map(|(path, node)| PartialMove { path, node, ..partial.clone() }).collect()
                }
            };
            let exits = self.executor.take_exits();
            if self.program.deadlock.is_some()
                && !silent
                && !matches!(action, Action::Start { .. } | Action::Finish { .. })
            {
                self.record_blocking(origin.id, &reached, &exits);
            }
            for mut failure in exits.failures {
                failure.path.writes.clear();
                let change = Change::new(failure.path, steps.clone(), &self.executor.environment);
                self.moves.failures.push(Failure { from: origin.id, check: failure.check, change });
            }
            pending.extend(reached.into_iter().rev().map(Task::Extend));
        }
        Ok(())
    }

    /// Ends a move at the node that it has reached.
    fn rest(&mut self, origin: &Origin, partial: PartialMove) -> Result<(), Limit> {
        let (role, node) = (origin.label.role, partial.node);
        let mut live = self.analysis_of(role).live[node.index()].clone();
        if let Action::Wait { joins, next } = &self.roles.function(role).nodes[node].action {
            // The results of the groups that have been joined are kept until the whole `Wait` is passed.
            let is_open = |join: &&Join| {
                self.roles.counts(role, join.group) || partial.open.iter().any(|(group, _)| *group == join.group)
            };
            let results = joins.iter().filter(|join| !is_open(join)).filter_map(|join| join.result);
            live.extend(results.filter(|local| self.analysis_of(role).live[next.index()].contains(local)));
        }
        self.record(origin, partial, Some(node), &live)
    }

    fn record(
        &mut self,
        origin: &Origin,
        partial: PartialMove,
        node: Option<NodeId>,
        live: &BTreeSet<LocalId>,
    ) -> Result<(), Limit> {
        let PartialMove { mut path, steps, open, child, bank, .. } = partial;
        let Label { role, context, .. } = origin.label;
        let (locals, analysis) = (std::mem::take(&mut path.locals), self.analysis_of(role));
        for (path, store) in self.allocator.store(
            path,
            &Frame { role, locals: &locals, live, bank },
            &self.roles,
            analysis,
            &mut self.executor,
        )? {
            let to = self.intern(Label { role, node, store, open: open.clone(), context })?;
            for (path, ()) in self.split_choices(path)? {
                let change = Change::new(path, steps.clone(), &self.executor.environment);
                self.moves.list.push(Move { from: origin.id, joins: origin.joins, to, child, change });
            }
        }
        Ok(())
    }

    /// A move that chooses ends a phase. Once `flag = *` is two moves, the one that changes nothing is no switch, and
    /// can be taken any number of times.
    fn split_choices(&mut self, path: Path) -> Paths<()> {
        let writes = if self.splits_choices { path.writes.clone() } else { BTreeMap::new() };
        let mut paths = vec![(path, ())];
        for (var, value) in writes {
            let mut is_chosen = false;
            value.visit_unknowns(&mut |unknown| is_chosen |= matches!(unknown, Unknown::Choice(_)));
            if !is_chosen || self.executor.environment.is_counter(var) {
                continue;
            }
            let most = SMALL_RANGE.min(MOST_CHOSEN_CASES / paths.len().max(1));
            paths = self.executor.each(paths, |executor, path, ()| {
                let Some(few) = path.guard.range(&value, &executor.environment).members(most) else {
                    return Ok(vec![(path, ())]);
                };
                Ok(executor.cases(&path, &value, few)?.into_iter().map(|(path, _)| (path, ())).collect())
            })?;
        }
        Ok(paths)
    }

    fn analysis_of(&self, role: RoleId) -> &'a Analysis {
        &self.analyses[self.roles.get(role).function.index()]
    }
}
