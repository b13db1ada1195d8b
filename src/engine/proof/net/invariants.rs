//! Proofs by mined invariants of a net, of ever richer kinds, with the time shared among the targets.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::view::{self, Prover};
use super::{atoms, walk};
use crate::engine::proof::induction::{Case, Miner, Samples};
use crate::engine::{Method, Progress, Reason};
use crate::logic::{Formula, Linear};
use crate::smt::Undecided;

/// The time that a target gets at first. It doubles whenever that was not enough.
const FIRST_TURN: Duration = Duration::from_millis(250);
/// The kinds of invariant: the most atoms in a clause, and whether the state equation helps.
const LEVELS: [(usize, bool); 4] = [(2, false), (3, false), (3, true), (12, true)];
/// In a net with more variables than this, mining is unlikely to be the best method, or is left out.
const MANY_VARIABLES: usize = 100;
const MOST_VARIABLES: usize = 1_500;

/// Invariants that count threads by their places and finite locals. If every sampled state has
/// `open + permits == 100`, and every step keeps that, then `open <= 100` holds for any number of threads.
pub struct Invariants<'a> {
    prover: Prover<'a>,
    samples: Option<Samples>,
    miners: [Option<Miner<'a>>; LEVELS.len()],
    tasks: VecDeque<Task>,
}

struct Task {
    target: usize,
    level: usize,
    turn: Duration,
}

impl<'a> Invariants<'a> {
    pub fn new(prover: Prover<'a>) -> Self {
        let targets = (0..prover.net.targets.len()).filter(|_| prover.net.ranges.len() <= MOST_VARIABLES);
        let tasks = targets.map(|target| Task { target, level: 0, turn: FIRST_TURN }).collect();
        Invariants { prover, samples: None, miners: Default::default(), tasks }
    }

    fn sample(&self) -> Result<Samples, Undecided> {
        let (net, states) = (self.prover.net, walk::first_states(self.prover.net, self.prover.session)?);
        let (features, atoms) = (net.variables().map(Linear::var).collect(), atoms::atoms(net, &states).into());
        let mut samples = Samples::new(1, vec![Case { relation: 0, guard: Formula::TRUE, features, atoms }]);
        states.iter().for_each(|state| samples.add(0, state));
        // The levels share the work on these.
        samples.equations(0);
        Ok(samples)
    }

    /// Succeeds when the target is proved, or no level is left.
    fn mine(&mut self, task: &mut Task, samples: &Samples) -> Result<(), Undecided> {
        let (Prover { system, net, session, .. }, deadline) = (self.prover, Instant::now() + task.turn);
        while let Some(&(width, totals)) = LEVELS.get(task.level) {
            let miner = self.miners[task.level].get_or_insert_with(|| {
                let mut miner = Miner::new(
                    view::problem(system, net, totals),
                    samples.clone(),
                    width,
                    Some(0),
                    Vec::new(),
                    session,
                );
                let mut random = fastrand::Rng::with_seed(1);
                miner.explore = Box::new(move |state| walk::walk(net, state.clone(), &mut random));
                miner
            });
            if let Some(facts) = miner.prove(task.target, deadline)? {
                let method =
                    format!("an inductive invariant{}", if totals { " and the totals of all steps" } else { "" });
                return self.prover.conclude(&miner.problem, facts, &method);
            }
            task.level += 1;
        }
        Ok(())
    }
}

impl Method for Invariants<'_> {
    fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
        self.prover.session.budget.check()?;
        self.tasks.retain(|task| self.prover.board.is_open(task.target));
        let Some(mut task) = self.tasks.pop_front() else { return Ok(Progress::Done) };
        let Ok(samples) = self.samples.take().map_or_else(|| self.sample(), Ok) else { return Ok(Progress::Done) };
        let is_decided = self.mine(&mut task, &samples).is_ok();
        self.samples = Some(samples);
        if !is_decided {
            self.tasks.push_back(Task { turn: task.turn * 2, ..task });
        }
        let is_promising = is_decided || self.prover.net.ranges.len() <= MANY_VARIABLES;
        Ok(if is_promising { Progress::Advancing } else { Progress::Stalled })
    }
}
