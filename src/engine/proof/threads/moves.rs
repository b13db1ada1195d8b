//! Finds the places of a program and the moves between them, by symbolic execution.
//!
//! A move is one step that other threads may notice, with the silent steps before and after it. Those commute with all
//! that others do (Lipton), so no failure is lost by taking them at once.

use std::collections::BTreeMap;

use super::roles::Ghost;
use super::system::{Arrival, Failure, MOST_MOVES, MOST_PLACES, Move, Place, Source, System, Thread, Variable};
use crate::budget::Budget;
use crate::logic::{Formula, Linear, VarId};
use crate::program::{Action, Expr, Group, GroupId, Join, LocalId, NodeId, Program, SlotId};
use crate::symbolic::{Environment, Executor, Interval, Limit, Mode, Path, Precision, variable_of};

/// Silent steps stop being merged into a move once it has this many paths.
const MOST_MERGED_PATHS: usize = 32;

pub fn explore(system: &mut System<'_>, budget: &Budget) -> Result<(), Limit> {
    let slots = Slots { program: system.program, is_constant: system.is_constant.clone() };
    let mut executor = Executor::new(slots, Mode::Split(Precision::Over), budget);
    executor.multiplies = true;
    let mut explorer = Explorer { system, executor };
    explorer.set_up()?;
    explorer.place(0, Some(explorer.system.roles[0].function.entry));
    let mut next = 0;
    while next < explorer.system.places.len() {
        if next == MOST_PLACES || explorer.system.moves.len() + explorer.system.failures.len() > MOST_MOVES {
            return Err(Limit::Paths);
        }
        explorer.leave(next)?;
        next += 1;
    }
    explorer.collect_conditions()
}

struct Explorer<'s, 'a> {
    system: &'s mut System<'a>,
    executor: Executor<'s, Slots<'a>>,
}

struct Slots<'a> {
    program: &'a Program,
    is_constant: Vec<bool>,
}

/// A move under construction.
#[derive(Clone)]
struct Draft {
    path: Path,
    node: NodeId,
    /// Whether something has happened that other threads may notice.
    is_noticed: bool,
    started: Vec<Arrival>,
    joined: Option<usize>,
    awaited: Vec<usize>,
}

impl Explorer<'_, '_> {
    fn set_up(&mut self) -> Result<(), Limit> {
        let program = self.system.program;
        let initial =
            program.slots.iter().enumerate().map(|(at, slot)| (VarId::new(at), Linear::constant(slot.initial.clone())));
        let ends = self.executor.step(
            &program.setup,
            program.setup.entry,
            Path { writes: initial.collect(), ..Path::default() },
        )?;
        self.system.starts = ends.into_iter().map(|(path, _)| (path.guard.formula(), path.writes)).collect();
        self.note_failures(Source::SetUp);
        for invariant in &program.invariants {
            self.executor.paths = 0;
            self.executor.check_invariant(Path::default(), invariant)?;
            let ways = self.executor.take_exits().failures.into_iter();
            let failure = |way: crate::symbolic::Failure| Failure {
                check: invariant.check,
                source: Source::Invariant,
                guard: way.path.guard.formula(),
            };
            self.system.failures.extend(ways.map(failure));
        }
        Ok(())
    }

    /// Records the moves from a place.
    fn leave(&mut self, from: usize) -> Result<(), Limit> {
        let Place { role, node: Some(start) } = self.system.places[from] else { return Ok(()) };
        let (function, path) = (self.system.roles[role].function, self.path_at(from, start));
        let draft =
            Draft { path, node: start, is_noticed: false, started: Vec::new(), joined: None, awaited: Vec::new() };
        (self.executor.paths, self.executor.inexact) = (0, false);
        let (mut pending, mut is_first) = (vec![draft], true);
        while let Some(mut draft) = pending.pop() {
            let (node, is_first) = (draft.node, std::mem::take(&mut is_first));
            let (action, joined) = (&function.nodes[node].action, draft.joined);
            let is_silent = self.system.roles[role].is_silent(node, &self.system.is_parameter);
            // A thread that can be part of a deadlock has to rest just where it waits.
            let may_be_noticed =
                !draft.is_noticed && self.system.program.deadlock.is_none() && !matches!(action, Action::Wait { .. });
            let has_room =
                !self.system.roles[role].is_loop_head[node.index()] && self.executor.paths < MOST_MERGED_PATHS;
            if !(is_first || has_room && (is_silent || may_be_noticed)) {
                self.record(from, draft, Some(node));
                continue;
            }
            draft.is_noticed |= !is_silent || matches!(action, Action::Start { .. });
            match action {
                Action::Start { arguments, group, next, .. } => {
                    pending.extend(self.start(role, draft, arguments, *group, *next)?)
                }
                Action::Wait { joins, next } => pending.extend(self.wait(from, draft, joins, *next)),
                Action::Finish { value } => self.finish(from, draft, value.as_slice())?,
                _ => pending.extend(self.step(from, draft, is_first)?.into_iter().rev()),
            }
            self.note_failures(Source::Move(from, joined));
        }
        Ok(())
    }

    fn step(&mut self, from: usize, mut draft: Draft, is_first: bool) -> Result<Vec<Draft>, Limit> {
        let function = self.system.roles[self.system.places[from].role].function;
        self.executor.lists_blocked = is_first && self.system.program.deadlock.is_some();
        let ends = self.executor.step(function, draft.node, std::mem::take(&mut draft.path))?;
        if std::mem::take(&mut self.executor.lists_blocked) {
            let (waiting, halted) = self.executor.take_blocked();
            // Every path waits. So some path does, and none without a choice gets through or is halted.
            let escapes = ends.iter().map(|(path, _)| path).chain(&halted).filter(|path| path.choices == 0);
            let waits = Formula::or(waiting.iter().map(|path| path.guard.formula()));
            let blocked = Formula::and(escapes.map(|path| !path.guard.formula()).chain([waits]));
            self.system.waits.extend((!blocked.is_false()).then_some((from, blocked)));
        }
        Ok(ends.into_iter().map(|(path, node)| Draft { path, node, ..draft.clone() }).collect())
    }

    fn start(
        &mut self,
        role: usize,
        mut draft: Draft,
        arguments: &[Expr],
        group: GroupId,
        next: NodeId,
    ) -> Result<Vec<Draft>, Limit> {
        let child = self.system.roles[role].children[&draft.node];
        let entry = self.system.roles[child].function.entry;
        let place = self.place(child, Some(entry));
        let mut drafts = Vec::new();
        for (mut path, values) in self.executor.values(std::mem::take(&mut draft.path), arguments)? {
            let (parent, started) = (&self.system.roles[role], &self.system.roles[child]);
            let mut locals: BTreeMap<LocalId, Linear> = (0..).map(LocalId).zip(values.iter().cloned()).collect();
            for (at, value) in values.into_iter().enumerate() {
                locals.extend(started.ghost(Ghost::Original(at)).map(|local| (local, value.clone())));
                path.locals.extend(parent.ghost(Ghost::Argument(group, at)).map(|local| (local, value)));
            }
            if let Some(unjoined) = parent.ghost(Ghost::Unjoined(group)).filter(|_| started.owner.is_none()) {
                path.locals.insert(unjoined, path.local(unjoined) + Linear::constant(1));
            }
            let mut started = draft.started.clone();
            let mut held = self.system.roles[child].holds(Some(entry));
            // A single thread's ghosts may be left over from its role's last frame.
            held.extend(
                self.system.roles[child].ghosts.iter().filter_map(|ghost| self.system.roles[child].ghost(*ghost)),
            );
            held.into_iter().for_each(|local| _ = locals.entry(local).or_default());
            started.push(self.arrive(place, locals, &mut path));
            drafts.push(Draft { path, node: next, started, ..draft.clone() });
        }
        Ok(drafts)
    }

    /// Joins one finished frame, and passes the `Wait` if no frame is left.
    fn wait(&mut self, from: usize, draft: Draft, joins: &[Join], next: NodeId) -> Vec<Draft> {
        let role = self.system.places[from].role;
        let mut ready = vec![draft.clone()];
        for Join { group, .. } in joins {
            for member in self.system.roles[role].members(*group) {
                let Some(joined) = self.join(role, draft.clone(), *group, member) else { continue };
                if joins.len() == 1 && self.system.roles[role].function.groups[*group] != Group::Scope {
                    ready.push(joined);
                } else {
                    self.record(from, joined, Some(draft.node));
                }
            }
        }
        let roles = &self.system.roles;
        let pass = |mut draft: Draft| {
            for Join { group, result } in joins {
                let ghost = |ghost| roles[role].ghost(ghost);
                if let Some(unjoined) = ghost(Ghost::Unjoined(*group)) {
                    let none_left = !Formula::positive(draft.path.local(unjoined));
                    draft.path = self.executor.assume(draft.path, &none_left)?;
                    draft.path.locals.insert(unjoined, Linear::default());
                }
                let received =
                    ghost(Ghost::Received(*group)).and_then(|local| draft.path.locals.insert(local, Linear::default()));
                draft.path.locals.extend(result.map(|local| (local, received.unwrap_or_default())));
                draft
                    .awaited
                    .extend(roles[role].members(*group).into_iter().filter(|member| roles[*member].owner.is_some()));
            }
            Some(Draft { node: next, ..draft })
        };
        ready.into_iter().filter_map(pass).collect()
    }

    /// Takes away a finished frame of a role that is not counted, if it had the arguments that the group's frame had.
    fn join(&mut self, role: usize, mut draft: Draft, group: GroupId, member: usize) -> Option<Draft> {
        let unjoined = self.system.roles[role]
            .ghost(Ghost::Unjoined(group))
            .filter(|_| self.system.roles[member].owner.is_none())?;
        let finished = self.place(member, None);
        let (_, held) = self.system.standing(Thread::Joined, finished);
        let (parent, child) = (&self.system.roles[role], &self.system.roles[member]);
        let of_child =
            |ghost| held.iter().find(|(local, _)| child.ghost(ghost) == Some(*local)).map(|(_, value)| value.clone());
        let is_same = |at| {
            Some(Formula::equal(
                draft.path.local(parent.ghost(Ghost::Argument(group, at))?),
                of_child(Ghost::Original(at))?,
            ))
        };
        let is_own = Formula::and(
            (0..child.function.parameters).filter_map(is_same).chain([Formula::positive(draft.path.local(unjoined))]),
        );
        draft.path = self.executor.assume(draft.path, &is_own)?;
        draft.path.locals.insert(unjoined, draft.path.local(unjoined) - Linear::constant(1));
        draft.path.locals.extend(parent.ghost(Ghost::Received(group)).zip(of_child(Ghost::Result)));
        Some(Draft { joined: Some(finished), ..draft })
    }

    fn finish(&mut self, from: usize, mut draft: Draft, value: &[Expr]) -> Result<(), Limit> {
        let role = self.system.places[from].role;
        for (mut path, mut values) in self.executor.values(std::mem::take(&mut draft.path), value)? {
            let (own, result) = (&self.system.roles[role], values.pop().unwrap_or_default());
            path.locals.extend(own.ghost(Ghost::Result).map(|local| (local, result.clone())));
            if let Some((parent, group)) = own.owner
                && let Some(received) = self.system.roles[parent].ghost(Ghost::Received(group))
            {
                path.writes.insert(self.system.intern(Variable::Local(Thread::Single, parent, received)), result);
            }
            self.record(from, Draft { path, ..draft.clone() }, None);
        }
        Ok(())
    }

    fn record(&mut self, from: usize, draft: Draft, node: Option<NodeId>) {
        let Draft { mut path, started, joined, awaited, .. } = draft;
        let to = self.place(self.system.places[from].role, node);
        let own = self.arrive(to, std::mem::take(&mut path.locals), &mut path);
        let (guard, choices, updates) = (path.guard.formula(), path.choices, path.writes);
        self.system.moves.push(Move { from, guard, choices, updates, own, started, joined, awaited });
    }

    /// A thread at a place with these locals. Those of a single thread are shared, and so written by the path.
    fn arrive(&mut self, place: usize, mut locals: BTreeMap<LocalId, Linear>, path: &mut Path) -> Arrival {
        if self.system.is_single(place) {
            path.writes.extend(
                std::mem::take(&mut locals)
                    .into_iter()
                    .map(|(local, value)| (self.system.local(Thread::Single, place, local), value)),
            );
        }
        (
            place,
            self.system
                .held_apart(place)
                .into_iter()
                .map(|local| (local, locals.remove(&local).unwrap_or_default()))
                .collect(),
        )
    }

    fn place(&mut self, role: usize, node: Option<NodeId>) -> usize {
        let place = self.system.places.insert_full(Place { role, node }).0;
        self.system.roles[role]
            .holds(node)
            .into_iter()
            .for_each(|local| _ = self.system.local(Thread::Actor, place, local));
        place
    }

    fn path_at(&mut self, place: usize, node: NodeId) -> Path {
        let held = self.system.roles[self.system.places[place].role].holds(Some(node)).into_iter();
        let locals = held.map(|local| (local, Linear::var(self.system.local(Thread::Actor, place, local))));
        Path { locals: locals.collect(), ..Path::default() }
    }

    fn note_failures(&mut self, source: Source) {
        let failures = self.executor.take_exits().failures.into_iter();
        self.system.failures.extend(failures.map(|each| Failure {
            check: each.check,
            source,
            guard: each.path.guard.formula(),
        }));
    }

    /// Evaluates each condition as it is written, if some place holds all the locals that it reads.
    fn collect_conditions(&mut self) -> Result<(), Limit> {
        let program = self.system.program;
        let mut found: Vec<(bool, Path, &Expr)> =
            program.invariants.iter().map(|each| (false, Path::default(), &each.condition)).collect();
        for (number, role) in self.system.roles.iter().enumerate() {
            let thread = if role.is_single { Thread::Single } else { Thread::Actor };
            for node in &role.function.nodes {
                let (Action::Assert { condition, .. }
                | Action::Branch { condition, .. }
                | Action::Await { condition, .. }
                | Action::Assume { condition, .. }) = &node.action
                else {
                    continue;
                };
                let mut read = Vec::new();
                condition.walk(&mut |part| {
                    if let Expr::Read(crate::program::Place::Local(local)) = part {
                        read.push(*local)
                    }
                });
                let held = |local| {
                    Some((
                        local,
                        Linear::var(VarId::new(
                            self.system.variables.get_index_of(&Variable::Local(thread, number, local))?,
                        )),
                    ))
                };
                let Some(locals) = read.into_iter().map(held).collect() else { continue };
                found.push((
                    !matches!(node.action, Action::Assert { .. }),
                    Path { locals, ..Path::default() },
                    condition,
                ));
            }
        }
        found.sort_by_key(|(is_guard, ..)| *is_guard);
        for (_, path, condition) in found {
            self.executor.paths = 0;
            let ways = self.executor.condition(path, condition)?.into_iter();
            self.system.conditions.push(Formula::and(ways.map(|(path, holds)| path.guard.formula().implies(holds))));
        }
        Ok(())
    }
}

impl Environment for Slots<'_> {
    fn slot(&self, slot: SlotId) -> Linear {
        match self.is_constant[slot.index()] {
            true => Linear::constant(self.program.slots[slot].initial.clone()),
            false => Linear::var(variable_of(slot)),
        }
    }

    fn bounds(&self, var: VarId) -> Interval {
        Interval::new(self.program.slots.get(var.index()).and_then(|slot| slot.domain.bounds()))
    }
}
