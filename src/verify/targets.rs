//! The engines at work on a rewrite system. No witness leaves here without having passed the rewriter.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::explain;
use super::portfolio::{Answer, Desk, Work, Worker};
use super::{Options, Reason, in_session};
use crate::coverage::Cut;
use crate::engine::presburger::{Problem, Search};
use crate::engine::search::rewriting::{self, Limits, Searched};
use crate::engine::{Bounds, Engine, Proof, TargetBoard, TargetFinding, proof};
use crate::gtrs::System;
use crate::gtrs::rewriter::{self, Rejection};
use crate::gtrs::run::Run;
use crate::int::Int;
use crate::smt::Session;

type Job = fn(&Seeker<'_>) -> Result<(), Reason>;

/// The workers for the one question, whether any target is reachable.
pub fn workers(system: &System, options: &Options) -> Vec<Worker<Run>> {
    let jobs: [(Engine, Job); 3] = [
        (Engine::Explicit, |seeker| seeker.search()),
        (Engine::Presburger, |seeker| in_session(&seeker.desk.budget, |session| seeker.unfold(session))),
        (Engine::Prover, |seeker| {
            in_session(&seeker.desk.budget, |session| {
                proof::prove(seeker.system, session, seeker, &mut |_| true);
                Ok(())
            })
        }),
    ];
    let targets = Arc::new(Mutex::new(vec![Standing::Open(None); system.targets.len()]));
    let system = Arc::new(system.clone());
    let worker = |(engine, job): (Engine, Job)| {
        let (system, options, targets) = (system.clone(), options.clone(), targets.clone());
        let work: Work<Run> =
            Box::new(move |desk| job(&Seeker { system: &system, options: &options, desk, targets: &targets }));
        Worker { engine, work }
    };
    jobs.into_iter().filter(|(engine, _)| options.engine.is_none_or(|chosen| chosen == *engine)).map(worker).collect()
}

#[derive(Clone)]
enum Standing {
    Open(Option<Bounds>),
    Unreachable(Proof),
}

struct Seeker<'a> {
    system: &'a System,
    options: &'a Options,
    desk: &'a Desk<Run>,
    /// The engines may each rule out some of the targets.
    targets: &'a Mutex<Vec<Standing>>,
}

impl Seeker<'_> {
    fn search(&self) -> Result<(), Reason> {
        let limits = Limits { switches: self.options.switches, configurations: None };
        match rewriting::search(self.system, limits, &self.desk.budget.with_memory_to_spare()) {
            Searched::Found(run) => self.offer(run),
            Searched::Exhausted { configurations, beyond_switches: false } => {
                let method = format!("visiting all {configurations} reachable configurations");
                self.desk.answer(0, Answer::Proved(Proof { method, facts: Vec::new() }));
            }
            Searched::Exhausted { configurations, .. } => {
                let (switches, reversals, states) =
                    (self.options.switches, self.system.reversals, Some(configurations));
                self.desk.answer(0, Answer::Covered(Bounds { switches, reversals, states, ..Bounds::default() }));
            }
            Searched::Stopped { stop, configurations, steps } => {
                // The limit on switches is a cut of this search, unless another engine has covered it in full.
                let complete = self
                    .standings()
                    .iter()
                    .any(|each| matches!(each, Standing::Open(Some(bounds)) if bounds.switches.is_some()));
                if steps.is_some() && !complete {
                    let cuts = Vec::from_iter(self.options.switches.map(Cut::Switches));
                    self.desk.answer(
                        0,
                        Answer::Covered(Bounds { steps, states: Some(configurations), cuts, ..Bounds::default() }),
                    );
                }
                return Err(Reason::Stopped(stop));
            }
        }
        Ok(())
    }

    fn unfold(&self, session: &Session) -> Result<(), Reason> {
        if self.system.lifespan.is_some() {
            return Err(Reason::GaveUp("the Presburger engine does not take systems with a lifespan".into()));
        }
        let mut search =
            Search::new(Problem::new(self.system, self.options.switches, &session.budget)?, self.options.phases);
        while search.step(session, self) {}
        search.refusal.map_or(Ok(()), |refusal| Err(refusal.into()))
    }

    fn offer(&self, run: Run) {
        match rewriter::check(self.system, &run, &self.desk.budget) {
            // The prover does not count switches, and a run beyond the user's bound is no answer to the question.
            Ok(checked) if self.options.switches.is_some_and(|most| checked.switches > Int::from(most)) => {}
            Ok(_) => self.desk.answer(0, Answer::Violated(run)),
            Err(Rejection::Stopped(_)) => {}
            Err(rejection) => self.desk.fault(format!("a witness is not a run of the system: {rejection}")),
        }
    }

    fn standings(&self) -> MutexGuard<'_, Vec<Standing>> {
        self.targets.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl TargetBoard for Seeker<'_> {
    fn is_open(&self, target: usize) -> bool {
        self.desk.is_open(0) && matches!(self.standings()[target], Standing::Open(_))
    }

    fn report(&self, target: usize, finding: TargetFinding) {
        let standing = match finding {
            TargetFinding::Reached(run) => return self.offer(run),
            TargetFinding::Unreachable(argument) => {
                Standing::Unreachable(explain::about_system(&argument, self.system))
            }
            TargetFinding::Covered(bounds) => Standing::Open(Some(bounds)),
        };
        let mut standings = self.standings();
        if matches!(standings[target], Standing::Open(_)) {
            standings[target] = standing;
        }
        let (mut proofs, mut bounds) = (Vec::new(), Vec::new());
        for standing in standings.iter() {
            match standing {
                Standing::Unreachable(proof) => proofs.push(proof),
                Standing::Open(Some(covered)) => bounds.push(covered),
                Standing::Open(None) => return,
            }
        }
        // Bounds without phases are the complete ones, so the weakest are those with the fewest phases.
        let answer = match bounds
            .into_iter()
            .min_by_key(|bounds| (bounds.phases.unwrap_or(u32::MAX), usize::MAX - bounds.cuts.len()))
        {
            Some(weakest) => Answer::Covered(weakest.clone()),
            None => {
                let mut methods: Vec<&str> = proofs.iter().map(|proof| proof.method.as_str()).collect();
                methods.dedup();
                let facts = proofs.iter().flat_map(|proof| proof.facts.iter().cloned()).collect();
                Answer::Proved(Proof { method: methods.join(", and by "), facts })
            }
        };
        self.desk.answer(0, answer);
    }
}
