//! Macro moves: uninterrupted runs of one frame that can repeat within a phase, although their steps cannot.
//!
//! A locked increment changes the control twice, so a million of them would take two million phases. As one move it
//! leaves the control alone. A macro is a real run, so adding one never adds behaviour.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::change::Actor;
use super::labels::LabelId;
use super::moves::{Move, Moves, Parent};
use super::variables::Variables;
use crate::budget::Budget;
use crate::logic::{Linear, VarId};
use crate::symbolic::Guard;

/// The most compositions that are tried from one move, and in all.
const EFFORT_PER_START: usize = 400;
const EFFORT: usize = 40_000;
const MOST_PER_START: usize = 12;
/// How often a macro may go round its loop, for the sake of a flag that each round flips.
const MOST_LAPS: usize = 4;

pub struct Accelerator<'a> {
    pub moves: &'a mut Moves,
    pub variables: &'a mut Variables,
    /// Once it has ended, no more macros are found.
    pub budget: &'a Budget,
    /// For each label, the moves from it that macros are made of.
    parts: Vec<Vec<usize>>,
    known: FxHashSet<Key>,
    effort: usize,
}

type Key = (LabelId, LabelId, Option<(Parent, LabelId)>, Guard, Vec<(VarId, Linear)>);

/// A macro under construction.
struct Draft {
    whole: Move,
    visited: Vec<LabelId>,
    laps: usize,
    /// Whether something that the first move wrote has been put back.
    restored: bool,
}

/// When a run is worth a macro.
#[derive(Clone, Copy, PartialEq)]
enum Goal {
    /// It has undone something that its first move did, as an unlock does.
    Restore,
    /// It is back where it began.
    Loop,
    /// It is back where it began for the first time, repeatable or not.
    Round,
    /// Its frame has finished.
    Finish,
}

impl<'a> Accelerator<'a> {
    pub fn new(moves: &'a mut Moves, variables: &'a mut Variables, budget: &'a Budget) -> Self {
        let mut parts = vec![Vec::new(); moves.labels.len()];
        for (at, each) in
            moves.list.iter().enumerate().filter(|(_, each)| each.joins.is_none() && each.change.choices == 0)
        {
            parts[each.from.index()].push(at);
        }
        let known = moves.list.iter().filter(|each| each.joins.is_none()).map(key).collect();
        Accelerator { moves, variables, budget, parts, known, effort: EFFORT }
    }

    /// Adds macros for critical sections and for the bodies of loops.
    pub fn add_macros(&mut self, is_loop_head: impl Fn(LabelId) -> bool) {
        for first in self.parts.concat() {
            let first = self.moves.list[first].clone();
            let stays = first.from == first.to;
            let mut found = Vec::new();
            if !stays && !first.change.writes.is_empty() {
                found.extend(self.search(&first, Goal::Restore));
            }
            if is_loop_head(first.from) && !(stays && first.change.is_repeatable(self.variables)) {
                found.extend(self.search(&first, Goal::Loop));
            }
            found.into_iter().for_each(|each| _ = self.add(each));
        }
    }

    /// Adds moves in which a counted thread starts and runs to its end at once, so that its parent's loop can take
    /// it in.
    pub fn add_transient_threads(&mut self) {
        for spawn in self.parts.concat() {
            let spawn = self.moves.list[spawn].clone();
            let Some((Parent::Counted, entry)) = spawn.child else { continue };
            let start = Move { from: entry, joins: None, to: entry, child: None, change: Default::default() };
            // All transient frames get one number in a trace, so none may live within another's life.
            let is_alone = |life: &Move| life.change.steps.iter().all(|step| step.actor == Actor::Own);
            for life in self.search(&start, Goal::Finish).into_iter().filter(is_alone) {
                let life = life.change.with_actor(Actor::Own, Actor::Transient);
                let Some(change) =
                    spawn.change.clone().with_actor(Actor::Child, Actor::Transient).then(&life, self.variables)
                else {
                    continue;
                };
                let mut whole = Move { child: None, change, ..spawn.clone() };
                self.drop_dead_registers(&mut whole);
                if self.add(whole) {
                    self.parts[spawn.from.index()].push(self.moves.list.len() - 1);
                }
            }
        }
    }

    /// Single rounds of loops that start no thread and change something.
    pub fn rounds(&mut self, is_loop_head: impl Fn(LabelId) -> bool) -> Vec<Move> {
        let mut rounds = Vec::new();
        for first in self.parts.concat() {
            match self.moves.list[first].clone() {
                first if first.from == first.to => rounds.push(first),
                first if is_loop_head(first.from) => rounds.extend(self.search(&first, Goal::Round)),
                _ => {}
            }
        }
        rounds.retain(|round| round.child.is_none() && !round.change.writes.is_empty());
        rounds
    }

    /// Adds a move, unless it is known or does nothing.
    pub fn add(&mut self, each: Move) -> bool {
        let idle = each.from == each.to && each.child.is_none() && each.change.writes.is_empty();
        let new = !idle && self.known.insert(key(&each));
        self.moves.list.extend(new.then_some(each));
        new
    }

    /// The shortest runs that begin with `first` and meet the goal.
    fn search(&mut self, first: &Move, goal: Goal) -> Vec<Move> {
        let mut queue =
            VecDeque::from([Draft { whole: first.clone(), visited: vec![first.to], laps: 0, restored: false }]);
        let (mut found, mut effort) = (Vec::new(), EFFORT_PER_START.min(self.effort));
        while let Some(draft) = queue.pop_front() {
            for next in self.parts[draft.whole.to.index()].iter().map(|&at| &self.moves.list[at]) {
                if effort == 0 || found.len() == MOST_PER_START || self.budget.check().is_err() {
                    return found;
                }
                let lap = matches!(goal, Goal::Loop | Goal::Round) && next.to == first.from;
                let second_child = next.child.is_some() && (draft.whole.child.is_some() || goal == Goal::Finish);
                if second_child || (!lap && draft.visited.contains(&next.to)) || (lap && draft.laps == MOST_LAPS) {
                    continue;
                }
                (effort, self.effort) = (effort - 1, self.effort - 1);
                let Some(change) = draft.whole.change.then(&next.change, self.variables) else { continue };
                let mut whole = Move { to: next.to, child: draft.whole.child.or(next.child), change, ..*first };
                self.drop_dead_registers(&mut whole);
                let put_back = |var: &VarId| match whole.change.writes.get(var) {
                    Some(value) => value.as_constant().is_some() && next.change.writes.contains_key(var),
                    None => true,
                };
                let restored = draft.restored || first.change.writes.keys().any(put_back);
                let done = match goal {
                    Goal::Restore => restored && whole.change.is_repeatable(self.variables),
                    Goal::Loop => lap && whole.change.is_repeatable(self.variables),
                    Goal::Round => lap,
                    Goal::Finish => self.moves.label(whole.to).node.is_none(),
                };
                if done {
                    found.push(whole);
                } else {
                    let visited = draft.visited.iter().copied().filter(|_| !lap).chain([next.to]).collect();
                    queue.push_back(Draft { whole, visited, laps: draft.laps + usize::from(lap), restored });
                }
            }
        }
        found
    }

    /// A register that a move fills and empties again need not be written.
    fn drop_dead_registers(&self, each: &mut Move) {
        let ends = || [each.to].into_iter().chain(each.child.map(|(_, child)| child));
        let held: Vec<VarId> = ends().flat_map(|label| self.moves.label(label).store.registers()).collect();
        each.change.writes.retain(|var, _| !self.variables.is_register(*var) || held.contains(var));
    }
}

fn key(each: &Move) -> Key {
    (each.from, each.to, each.child, each.change.guard.clone(), each.change.writes.clone().into_iter().collect())
}
