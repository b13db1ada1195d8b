//! Finds the reachable labels, and the moves between them.
//!
//! A move holds at most one step that other frames can observe, with the silent steps around it.

mod threads;

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::evaluate::{Evaluator, Path};
use super::facts::Facts;
use super::guard::Guard;
use super::labels::{Context, Frame, Keeper, Label, LabelId, Store, Value};
use super::moves::{Failure, Move, Moves, Parent};
use super::roles::{RoleId, Roles};
use super::{Limit, MOST_LABELS, MOST_RULES, Options, Precision};
use crate::coverage::Cut;
use crate::logic::Formula;
use crate::program::{Action, GroupId, Join, LocalId, NodeId, Program};
use crate::source::Span;

/// With more labels or moves than this, the local with the most values goes into a register.
const COMFORTABLE_LABELS: usize = 3_000;
const COMFORTABLE_MOVES: usize = 10_000;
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
    /// The bank of registers that the frame still uses.
    bank: Option<u8>,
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
        let crowded = new && index >= COMFORTABLE_LABELS || self.moves.list.len() >= COMFORTABLE_MOVES;
        if crowded && (index + self.moves.list.len()).is_multiple_of(64) {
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
        let start =
            Progress { path, node, open: label.open.clone(), child: None, observable: false, bank: label.store.bank };
        self.advance(&Origin { id, label, joins: None }, start)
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
                    self.start(role, progress, *function, arguments, *group, *next)?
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
                // A `Start` whose arguments fault starts nothing.
                change.steps.last_mut().into_iter().for_each(|step| step.starts = None);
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
                self.evaluator.cuts.insert(Cut::PlainWaits);
                escapes.push(Formula::constant(self.evaluator.precision == Precision::Under));
            }
        }
        let mut blocked = Guard::default();
        if blocked.assume(&!Formula::or(escapes), &self.evaluator.variables) {
            self.moves.blocked.push((label, blocked.formula()));
        }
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
        let Progress { mut path, open, child, bank, .. } = progress;
        let Label { role, context, .. } = origin.label;
        let (locals, facts) = (std::mem::take(&mut path.locals), self.facts_of(role));
        for (path, store) in self.keeper.store(
            path,
            &Frame { role, node, locals: &locals, live, bank },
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
}
