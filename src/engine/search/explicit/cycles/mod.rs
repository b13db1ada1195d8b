//! Termination, liveness and stuck threads, on the graph of a program's states.
//!
//! [`space`] builds the [`graph`], [`fair`] and [`stuck`] search its strongly connected parts, and [`lasso`] turns a
//! part into a run.

mod fair;
mod graph;
mod lasso;
mod space;
mod stuck;
mod threads;

use std::time::{Duration, Instant};

use self::space::Space;
use super::WIDEST_RADIUS;
use crate::budget::{Budget, Stop};
use crate::engine::{Board, Finding, Method, Progress, Proof, Reason};
use crate::int::grouped;
use crate::program::instrument::without_faint_variables;
use crate::program::properties::Owed;
use crate::program::replay::replay;
use crate::program::trace::Trace;
use crate::program::{CheckId, Invariant, Program, SlotId};

/// How many states there are when the graph is first searched. It then grows eightfold between two searches.
const FIRST_LOOK: usize = 2_000;
/// The states after which a graph that a `*` has been cut in starts again with a wider window.
const FIRST_ALLOWANCE: usize = 1 << 14;

/// Looks for a cycle that is fair and on which something stays owed (Emerson and Lei), and for a part of the graph that
/// no run leaves and in which a thread gets nowhere.
///
/// In a finite graph, every run ends up in one strongly connected part, and there is a fair run in a part just if the run
/// that takes all its edges is fair. If a thread never moves there though it should, the states that make that unfair
/// are removed, and the rest is split into parts again. So a search of the whole graph decides each check. A cycle in a
/// piece of the graph is real too, so failures are found in programs with endlessly many states.
///
/// Two threads that loop over `m.lock(); m.unlock();` have a part in which one stays at `lock`. It cannot move while the
/// other holds `m`, so the part is weakly fair. Strong fairness removes the state in which `m` is free, and no cycle is left.
pub struct FairCycles<'a> {
    subject: &'a Subject<'a>,
    budget: &'a Budget,
    board: &'a dyn Board,
    space: Space<'a>,
    radius: u32,
    allowance: usize,
    next_look: usize,
    /// The checks that this method has nothing more to say about.
    done: Vec<CheckId>,
}

/// The program that is searched in place of the source.
pub struct Subject<'a> {
    source: &'a Program,
    /// Without faint variables. Its invariants are the conditions of the liveness checks.
    program: Program,
    tallies: Vec<SlotId>,
}

impl<'a> FairCycles<'a> {
    pub fn subject(source: &Program) -> Subject<'_> {
        let (mut program, tallies) = without_faint_variables(source);
        for obligation in &source.properties.obligations {
            if let Owed::Response { trigger, response } = &obligation.owed {
                let conditions = [response].into_iter().chain(trigger).cloned();
                program.invariants.extend(conditions.map(|condition| Invariant { condition, check: obligation.check }));
            }
        }
        Subject { source, program, tallies: tallies.into_iter().collect() }
    }

    pub fn new(subject: &'a Subject<'a>, budget: &'a Budget, board: &'a dyn Board) -> Self {
        let space = Space::new(subject, budget, 1);
        FairCycles {
            subject,
            budget,
            board,
            space,
            radius: 1,
            allowance: FIRST_ALLOWANCE,
            next_look: FIRST_LOOK,
            done: Vec::new(),
        }
    }

    fn open_checks(&self) -> Vec<CheckId> {
        let checks = (0..).map(CheckId).zip(&self.subject.source.checks);
        let own = checks.filter(|(_, check)| check.kind.is_about_progress()).map(|(id, _)| id);
        own.filter(|check| self.board.is_open(*check) && !self.done.contains(check)).collect()
    }

    /// Searches the graph as far as it has been built.
    fn look(&mut self) -> Result<(), Stop> {
        let is_exact = self.space.cuts().is_empty();
        for check in self.open_checks() {
            let found = match self.subject.program.properties.owed(check) {
                Some(owed) => fair::counterexample(&mut self.space, check, owed)?,
                None => stuck::counterexample(&mut self.space)?,
            };
            let finding = match found {
                // What the window left out may be just what lets a thread go on.
                Some(Some(trace)) if is_exact || self.replays(&trace, check) => Finding::Violated(trace),
                Some(None) if is_exact => Finding::Unconfirmed,
                None if is_exact && self.space.is_exhausted() => Finding::Proved(self.proof(check)),
                _ => continue,
            };
            self.done.push(check);
            self.board.report(check, finding);
        }
        Ok(())
    }

    fn replays(&self, trace: &Trace, check: CheckId) -> bool {
        replay(self.subject.source, trace, check, &self.budget.within(Duration::from_secs(1))).is_ok()
    }

    fn proof(&self, check: CheckId) -> Proof {
        let properties = &self.subject.program.properties;
        let sought = match properties.owed(check) {
            Some(_) => format!("{}ly fair cycle that fails it", properties.fairness.word()),
            None => "thread that gets nowhere".to_owned(),
        };
        let states = grouped(&(self.space.graph.nodes() - 1).into());
        Proof {
            method: format!("searching all {states} reachable states for a {sought}"),
            facts: Vec::new(),
            certificate: None,
        }
    }
}

impl Method for FairCycles<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        let began = Instant::now();
        while !self.open_checks().is_empty() {
            if let Err(stop) = self.space.grow() {
                return Err(if stop == Stop::Memory { self.look().err().unwrap_or(stop) } else { stop }.into());
            }
            let (cuts, nodes) = (self.space.mover.window.cuts, self.space.graph.nodes());
            let can_widen = cuts.by_window() && !cuts.paths && self.radius < WIDEST_RADIUS;
            let is_over = self.space.is_exhausted() || can_widen && nodes >= self.allowance;
            if is_over || nodes >= self.next_look {
                self.next_look = 8 * nodes.max(FIRST_LOOK);
                self.look()?;
            }
            if is_over && can_widen {
                self.allowance = self.allowance.max(2 * nodes);
                self.radius *= 2;
                self.space = Space::new(self.subject, self.budget, self.radius);
            } else if is_over {
                break;
            }
            if began.elapsed() >= slice {
                let is_endless = cuts.integers || cuts.paths || cuts.products || self.space.mover.codes.has_drifted;
                return Ok(if is_endless { Progress::Stalled } else { Progress::Advancing });
            }
        }
        Ok(Progress::Done)
    }
}
