//! Proofs by mined invariants, of ever richer kinds, with the time shared among the targets.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::mine::Miner;
use super::net::Net;
use super::samples::Samples;
use super::{atoms, certificate, walk};
use crate::engine::{Method, Progress, Reason, TargetBoard};
use crate::logic::Formula;
use crate::smt::{Session, Solver, Undecided};

/// The time that a target gets at first. It doubles whenever that was not enough.
const FIRST_TURN: Duration = Duration::from_millis(250);
/// The kinds of invariant: the most atoms in a clause, and whether the state equation helps.
const LEVELS: [(usize, bool); 4] = [(2, false), (3, false), (3, true), (12, true)];
/// In a net with more variables than this, mining is unlikely to be the best method, or is left out.
const MANY_VARIABLES: usize = 100;
const MOST_VARIABLES: usize = 1_500;

/// Guess and check, in the manner of Houdini: random runs suggest facts, and the solver weeds out those that some
/// step breaks, until the rest are inductive. If every sampled state has `open + permits == 100`, and every step
/// keeps that, then `open <= 100` holds for any number of threads.
pub struct Invariants<'a> {
    net: &'a Net,
    session: &'a Session,
    board: &'a dyn TargetBoard,
    samples: Option<Samples<'a>>,
    miners: [Option<Miner<'a>>; LEVELS.len()],
    tasks: VecDeque<Task>,
}

struct Task {
    target: usize,
    level: usize,
    turn: Duration,
}

impl<'a> Invariants<'a> {
    pub fn new(net: &'a Net, session: &'a Session, board: &'a dyn TargetBoard) -> Self {
        let targets = (0..net.targets.len()).filter(|_| net.ranges.len() <= MOST_VARIABLES);
        let tasks = targets.map(|target| Task { target, level: 0, turn: FIRST_TURN }).collect();
        Invariants { net, session, board, samples: None, miners: Default::default(), tasks }
    }

    fn sample(&self) -> Result<Samples<'a>, Undecided> {
        let states = walk::first_states(self.net, self.session)?;
        let mut samples = Samples::new(self.net, atoms::atoms(self.net, &states));
        for state in &states {
            self.session.budget.check().map_err(|_| Undecided)?;
            samples.add(state);
        }
        Ok(samples)
    }

    /// Succeeds when the target is proved, or no level is left.
    fn mine(&mut self, task: &mut Task, samples: &Samples<'a>) -> Result<(), Undecided> {
        let began = Instant::now();
        while let Some(&(width, state_equation)) = LEVELS.get(task.level) {
            let background = if state_equation { self.net.state_equation() } else { Formula::TRUE };
            let mut solver = Solver::new(self.session);
            self.net.given.iter().chain([&background]).for_each(|fact| solver.add(fact));
            solver.limit_to(Some(task.turn.saturating_sub(began.elapsed())));
            let miner = self.miners[task.level].get_or_insert_with(|| Miner::new(self.net, samples.clone(), width));
            if let Some(facts) = miner.exclude(task.target, &mut solver)? {
                let method = format!(
                    "an inductive invariant{}",
                    if state_equation { " and the totals of all steps" } else { "" }
                );
                return certificate::conclude(self.net, &background, facts, &method, self.session, self.board);
            }
            task.level += 1;
        }
        Ok(())
    }
}

impl Method for Invariants<'_> {
    fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
        self.session.budget.check()?;
        self.tasks.retain(|task| self.board.is_open(task.target));
        let Some(mut task) = self.tasks.pop_front() else { return Ok(Progress::Done) };
        let Ok(samples) = self.samples.take().map_or_else(|| self.sample(), Ok) else { return Ok(Progress::Done) };
        let is_decided = self.mine(&mut task, &samples).is_ok();
        self.samples = Some(samples);
        if !is_decided {
            self.tasks.push_back(Task { turn: task.turn * 2, ..task });
        }
        Ok(if is_decided || self.net.ranges.len() <= MANY_VARIABLES { Progress::Advancing } else { Progress::Stalled })
    }
}
