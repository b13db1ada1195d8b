//! Proofs for every number of threads, on a rewrite system.
//!
//! The methods take turns, with more time in each round, so that neither a slow method nor a hard target starves
//! the others. Whatever invariant they find counts only once [`certificate`] has checked it.

mod atoms;
mod certificate;
mod hull;
mod mine;
mod net;
mod petri;
mod samples;
pub mod summary;
mod walk;

use std::cell::{OnceCell, RefCell};
use std::time::{Duration, Instant};

use mine::Miner;
use net::Net;
use petri::Petri;
use petri::backward::{Backward, Found};
use samples::Samples;

use super::play::Playbook;
use super::presburger::Problem;
use super::{Argument, TargetBoard, TargetFinding};
use crate::gtrs::run::Run;
use crate::gtrs::{RuleId, System, rewriter};
use crate::int::Int;
use crate::logic::Formula;
use crate::smt::{Session, Solver, Undecided};

/// The time that each method gets for each target in the first round.
const FIRST_SLICE: Duration = Duration::from_millis(250);
/// The ever richer invariants that are mined: the most atoms in a clause, and whether the state equation helps.
const LEVELS: [(usize, bool); 4] = [(2, false), (3, false), (3, true), (12, true)];
/// In a net with more variables than this, mining waits for the second round, or is left out.
const MANY_VARIABLES: usize = 100;
const MOST_VARIABLES: usize = 1_500;

/// Works on the open targets until they are settled, no method is left, or the session's budget ends. After
/// each round, `interlude` is called with the time that a method had in it, and says whether to go on.
pub fn prove(system: &System, session: &Session, board: &dyn TargetBoard, interlude: &mut dyn FnMut(Duration) -> bool) {
    let open = || (0..system.targets.len()).filter(|target| board.is_open(*target));
    let net = Net::new(system);
    let (atoms, petri, samples) = (OnceCell::new(), OnceCell::new(), OnceCell::new());
    let prover = Prover {
        system,
        session,
        board,
        net: &net,
        atoms: &atoms,
        petri: &petri,
        samples: &samples,
        miners: Default::default(),
    };
    if let Ok(problem) = Problem::new(system, None, &session.budget) {
        for target in open().filter(|target| problem.totals_exclude(*target, session, FIRST_SLICE)) {
            let method = "the Parikh image: no totals of rule firings lead to a failure".into();
            board.report(target, TargetFinding::Unreachable(Argument { method, facts: Vec::new() }));
        }
    }
    let mining = open().filter(|_| net.ranges.len() <= MOST_VARIABLES).map(|target| (target, Method::Mine(0)));
    let mut tasks: Vec<(usize, Method<'_>)> =
        mining.chain(open().map(|target| (target, Method::Backward(None)))).collect();
    let mut slice = FIRST_SLICE;
    while !tasks.is_empty() && session.budget.check().is_ok() {
        tasks.retain_mut(|(target, method)| {
            let waits = matches!(method, Method::Mine(..)) && slice == FIRST_SLICE && net.ranges.len() > MANY_VARIABLES;
            board.is_open(*target) && (waits || prover.work(*target, method, slice).is_err())
        });
        if !interlude(slice) {
            return;
        }
        slice *= 2;
    }
}

/// A method at work on one target, with its state once it has begun.
enum Method<'a> {
    /// The level that has been reached.
    Mine(usize),
    Backward(Option<Box<Backward<'a>>>),
}

struct Prover<'a> {
    system: &'a System,
    session: &'a Session,
    board: &'a dyn TargetBoard,
    net: &'a Net,
    atoms: &'a OnceCell<Vec<Formula>>,
    petri: &'a OnceCell<Petri>,
    samples: &'a OnceCell<Result<Samples<'a>, Undecided>>,
    miners: [RefCell<Option<Miner<'a>>>; LEVELS.len()],
}

impl<'a> Prover<'a> {
    /// Succeeds when the method has nothing more to give.
    fn work(&self, target: usize, method: &mut Method<'a>, time: Duration) -> Result<(), Undecided> {
        match method {
            Method::Mine(level) => self.mine(target, level, time),
            Method::Backward(search) => {
                let petri = self.petri.get_or_init(|| Petri::new(self.net));
                let search = match search {
                    Some(search) => search,
                    None => search.insert(Box::new(Backward::new(self.net, petri, target, self.session)?)),
                };
                match search.run(time)? {
                    Found::Invariant(facts) => {
                        self.conclude(&Formula::TRUE, facts, "weights, traps and backward search")
                    }
                    Found::Path(start, rules) => {
                        let run = self.play(target, &start, &rules);
                        // The Petri net ignores some guards, and bounds such as those on reversals.
                        if let Some(run) =
                            run.filter(|run| rewriter::check(self.system, run, &self.session.budget).is_ok())
                        {
                            self.board.report(target, TargetFinding::Reached(run));
                        }
                        Ok(())
                    }
                }
            }
        }
    }

    /// Fires the rules from an initial configuration that satisfies `start`.
    fn play(&self, target: usize, start: &Formula, rules: &[RuleId]) -> Option<Run> {
        let (book, mut solver) = (Playbook::new(self.system), Solver::new(self.session));
        self.net.given.iter().chain([start]).for_each(|fact| solver.add(fact));
        let mut initial = self.net.initial.iter().enumerate();
        let mut player = initial.find_map(|(set, initial)| book.start(set, &solver.solve_with(initial).ok()??))?;
        rules.iter().try_for_each(|rule| player.fire(*rule, &Int::ONE).map(drop))?;
        Some(player.into_run(target))
    }

    fn sample(&self) -> Result<Samples<'a>, Undecided> {
        let states = walk::first_states(self.net, self.session)?;
        let mut samples = Samples::new(self.net, self.atoms.get_or_init(|| atoms::atoms(self.net, &states)));
        for state in &states {
            self.session.budget.check().map_err(|_| Undecided)?;
            samples.add(state);
        }
        Ok(samples)
    }

    fn mine(&self, target: usize, level: &mut usize, time: Duration) -> Result<(), Undecided> {
        let Ok(samples) = self.samples.get_or_init(|| self.sample()) else { return Ok(()) };
        let began = Instant::now();
        while let Some(&(width, state_equation)) = LEVELS.get(*level) {
            let background = if state_equation { self.net.state_equation() } else { Formula::TRUE };
            let mut solver = Solver::new(self.session);
            self.net.given.iter().chain([&background]).for_each(|fact| solver.add(fact));
            solver.limit_to(Some(time.saturating_sub(began.elapsed())));
            let mut miner = self.miners[*level].borrow_mut();
            let miner = miner.get_or_insert_with(|| Miner::new(self.net, samples.clone(), width));
            if let Some(facts) = miner.exclude(target, &mut solver)? {
                let method = if state_equation {
                    "an inductive invariant and the totals of all steps"
                } else {
                    "an inductive invariant"
                };
                return self.conclude(&background, facts, method);
            }
            *level += 1;
        }
        Ok(())
    }

    /// Reports every open target that the invariant excludes.
    fn conclude(&self, background: &Formula, facts: Vec<Formula>, method: &str) -> Result<(), Undecided> {
        let open: Vec<usize> = (0..self.net.targets.len()).filter(|target| self.board.is_open(*target)).collect();
        let excluded = certificate::certify(self.net, background, facts, &open, self.session)?;
        for (target, facts) in excluded {
            self.board.report(target, TargetFinding::Unreachable(Argument { method: method.into(), facts }));
        }
        Ok(())
    }
}
