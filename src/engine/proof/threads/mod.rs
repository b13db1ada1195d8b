//! Proofs about the values that threads hold, for any number of threads.

mod cases;
mod clauses;
mod moves;
mod ranking;
mod roles;
mod simulate;
mod states;
mod system;
#[cfg(test)]
mod tests;
mod wording;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

pub use ranking::Rankings;

use self::clauses::Origins;
use self::system::System;
use super::induction::{self, Miner, Samples};
use crate::engine::{Board, Finding, Method, Progress, Proof, Reason, Wishes};
use crate::program::{CheckId, Program};
use crate::smt::{Session, Undecided};
use crate::symbolic::Limit;

/// The time that a check gets at one level at first, for each unit of weight. It doubles whenever that was not enough.
const FIRST_TURN: Duration = Duration::from_millis(100);

/// What the facts of an invariant may speak of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Level {
    /// Two threads at once.
    pairs: bool,
    /// The sum of a local over the threads at a place.
    sums: bool,
    /// Products and sums of two variables, and remainders that the program itself does not take.
    products: bool,
    /// The most atoms in a clause.
    width: usize,
    /// Its share of the time.
    weight: u32,
}

const LEVELS: [Level; 5] = [
    Level { pairs: false, sums: false, products: false, width: 2, weight: 3 },
    Level { pairs: true, sums: false, products: false, width: 2, weight: 3 },
    Level { pairs: false, sums: true, products: false, width: 3, weight: 2 },
    Level { pairs: false, sums: false, products: true, width: 2, weight: 2 },
    Level { pairs: true, sums: true, products: false, width: 4, weight: 1 },
];

/// Thread-modular invariants over views of one and two threads (Owicki and Gries; Hoenicke, Majumdar and Podelski).
///
/// An invariant says what holds of the shared state, of every thread, and of every two threads, by the places where
/// they stand. It may also speak of how many threads stand at a place, and of the sum of a local over them. It is
/// inductive if the steps of the threads in view keep it, and so do the steps of any other thread, of which the same
/// invariant is assumed. Nothing in that argument depends on how many threads there are.
///
/// In a ticket lock, every waiting thread has `serving <= ticket < next`, and any two have different tickets. A thread
/// that draws `next` differs from all that wait, and `serving` passes no ticket but that of the thread that leaves.
pub struct ThreadViews<'a> {
    system: System<'a>,
    session: &'a Session,
    board: &'a dyn Board,
    wishes: Wishes,
    /// The states of some random runs, once they are needed.
    states: Option<Vec<simulate::State>>,
    miners: [Option<(Miner<'a>, Origins, Vec<cases::Subject>)>; LEVELS.len()],
    tasks: VecDeque<Task>,
}

struct Task {
    check: CheckId,
    level: usize,
    turn: Duration,
    /// Whether the level has failed, and only the reason is still to be found.
    explains: bool,
}

impl<'a> ThreadViews<'a> {
    /// `None` for a program that is too large.
    pub fn new(
        program: &'a Program,
        wishes: Wishes,
        session: &'a Session,
        board: &'a dyn Board,
    ) -> Result<Option<Self>, Reason> {
        let system = match System::new(program, &session.budget) {
            Ok(system) => system,
            Err(Limit::Stopped(stop)) => return Err(stop.into()),
            Err(Limit::Paths) => return Ok(None),
        };
        let levels = (0..LEVELS.len()).filter(|level| system.suits(LEVELS[*level]));
        let checks = || (0..program.checks.len()).map(CheckId::new);
        let tasks = levels
            .flat_map(|level| checks().map(move |check| Task { check, level, turn: FIRST_TURN, explains: false }));
        let tasks = tasks.collect();
        Ok(Some(ThreadViews { system, session, board, wishes, states: None, miners: Default::default(), tasks }))
    }

    /// Says whether the check has been proved.
    fn work(&mut self, task: &Task) -> Result<bool, Undecided> {
        let (level, system, goal) = (LEVELS[task.level], &mut self.system, task.check.index());
        let states = self.states.get_or_insert_with(|| simulate::states(system, &self.session.budget));
        let (miner, origins, subjects) =
            self.miners[task.level].get_or_insert_with(|| miner(system, states, level, self.session));
        let deadline = Instant::now() + level.weight * task.turn;
        if task.explains {
            let obstacle = miner.obstacle(goal, cases::wishes(system, task.check), deadline)?;
            let lines = obstacle.map(|obstacle| wording::obstacle(system, origins, &obstacle));
            lines.into_iter().for_each(|lines| self.board.report(task.check, Finding::Obstacle(lines)));
            return Ok(false);
        }
        let Some(facts) = miner.prove(goal, deadline)? else { return Ok(false) };
        let verified = induction::verify(&miner.problem, facts, &[goal], self.session)?;
        if verified.goals.is_empty() {
            return Ok(false);
        }
        let certificate = || induction::certificate(&miner.problem, &verified.facts, goal, self.session);
        let certificate = self.wishes.certificates.then(certificate).transpose()?.map(Into::into);
        let (method, facts) = wording::proof(system, subjects, &verified.facts);
        self.board.report(task.check, Finding::Proved(Proof { method, facts, certificate }));
        Ok(true)
    }
}

/// With the origin of each of its steps, and the subject of each of its cases.
fn miner<'a>(
    system: &mut System<'_>,
    states: &[simulate::State],
    level: Level,
    session: &'a Session,
) -> (Miner<'a>, Origins, Vec<cases::Subject>) {
    let (problem, origins) = clauses::problem(system, level);
    let (cases, subjects) = cases::cases(system, level).into_iter().unzip();
    let mut samples = Samples::new(problem.relations.len(), cases);
    simulate::add_samples(system, states, level, &mut samples);
    let eager = (!level.products).then_some(0);
    (Miner::new(problem, samples, level.width, eager, cases::guesses(system), session), origins, subjects)
}

impl Method for ThreadViews<'_> {
    fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
        self.session.budget.check()?;
        self.tasks.retain(|task| self.board.is_open(task.check));
        let Some(task) = self.tasks.pop_front() else { return Ok(Progress::Done) };
        match self.work(&task) {
            // What stands in the way of the richest invariant that is quickly found tells the most.
            Ok(false) if self.wishes.obstacles && !task.explains && task.level < 2 => {
                self.tasks.push_back(Task { explains: true, ..task });
            }
            Ok(_) => {}
            Err(Undecided) => {
                // Z3 may never decide a query with products, and the miner would come back to it in each turn.
                self.miners[task.level].take_if(|_| LEVELS[task.level].products && task.turn > FIRST_TURN);
                self.tasks.push_back(Task { turn: 2 * task.turn, ..task });
                return Ok(if task.turn > 2 * FIRST_TURN { Progress::Stalled } else { Progress::Advancing });
            }
        }
        Ok(Progress::Advancing)
    }
}
