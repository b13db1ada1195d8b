//! The methods at work on a rewrite system. No witness leaves here without having passed the rewriter.
//!
//! There is one question, whether any target is reachable, though the methods may each rule out some of them.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::methods::{Ending, OnSystem, Subject, UNFOLDING, View};
use super::pushdown::InLeaf;
use super::scheduler::{Answer, Context};
use super::shape::{self, Size};
use super::{Options, explain};
use crate::coverage::Coverage;
use crate::engine::search::rewriting::{BreadthFirst, swarm};
use crate::engine::{Certificate, Proof, TargetBoard, TargetFinding};
use crate::gtrs::System;
use crate::gtrs::pushdown::{Pushdown, has_cycle};
use crate::gtrs::rewriter::{self, Rejection};
use crate::gtrs::run::Run;
use crate::int::Int;

pub struct Targets {
    system: System,
    options: Options,
    standings: Mutex<Vec<Standing>>,
}

#[derive(Clone)]
enum Standing {
    /// With what the unfolding has covered.
    Open(Option<Coverage>),
    Unreachable(Proof),
}

impl Targets {
    pub fn new(system: &System, options: &Options) -> Targets {
        let standings = Mutex::new(vec![Standing::Open(None); system.targets.len()]);
        Targets { system: system.clone(), options: options.clone(), standings }
    }

    fn standings(&self) -> MutexGuard<'_, Vec<Standing>> {
        self.standings.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Subject for Targets {
    type Witness = Run;

    fn options(&self) -> &Options {
        &self.options
    }

    fn size(&self) -> Size {
        shape::of_system(&self.system)
    }

    fn breadth_first(&self, context: &Context<Run>) -> Ending {
        let (budget, checker) = (context.budget.with_memory_to_spare(), Checker { targets: self, context });
        context
            .drive(BreadthFirst::new(&self.system, self.options.switches, &budget, &|found| checker.report_all(found)))
    }

    fn swarm(&self, context: &Context<Run>) -> Ending {
        let checker = Checker { targets: self, context };
        context.drive(swarm(&self.system, self.options.switches, &context.budget, &|found| checker.report_all(found)))
    }

    fn as_system(&self, view: View, context: &Context<Run>, work: OnSystem<'_>) -> Ending {
        let checker = Checker { targets: self, context };
        match view {
            // The user's number of phases counts those of the system as it is written.
            View::Plain
                if self.options.phases.is_none()
                    && has_cycle(&self.system)
                    && let Some(pushdown) = &Pushdown::new(&self.system, self.options.switches) =>
            {
                work(&pushdown.system, &InLeaf { pushdown, original: &checker })
            }
            View::Plain | View::Forgetful => work(&self.system, &checker),
            View::Turns | View::Registers => Ok(()),
        }
    }
}

/// Stands between a method and the scheduler.
struct Checker<'a> {
    targets: &'a Targets,
    context: &'a Context<Run>,
}

impl Checker<'_> {
    /// Hands in what has been found about all targets together.
    fn report_all(&self, finding: TargetFinding) {
        let answer = match finding {
            TargetFinding::Reached(run) => return self.check(run),
            TargetFinding::Unconfirmed => Answer::Unconfirmed,
            TargetFinding::Unreachable(argument) => {
                Answer::Proved(explain::about_system(&argument, &self.targets.system))
            }
            TargetFinding::Covered(coverage) => Answer::Covered(coverage),
        };
        self.context.answer(0, answer);
    }

    fn check(&self, run: Run) {
        let Targets { system, options, .. } = self.targets;
        match rewriter::check(system, &run, &self.context.budget) {
            // The prover does not count switches, and a run beyond the user's bound is no answer to the question.
            Ok(checked) if options.switches.is_some_and(|most| checked.switches > Int::from(most)) => {}
            Ok(_) => self.context.answer(0, Answer::Violated(run)),
            Err(Rejection::Stopped(_)) => self.context.answer(0, Answer::Unconfirmed),
            Err(rejection) => self.context.fault(format!("a witness is not a run of the system: {rejection}")),
        }
    }

    /// Says what holds of all targets together, once something is known of each.
    fn conclude(&self, standings: &[Standing]) -> Option<()> {
        let (mut proofs, mut common) = (Vec::new(), None::<Coverage>);
        for standing in standings {
            match (standing, &common) {
                (Standing::Unreachable(proof), _) => proofs.push(proof),
                (Standing::Open(covered), None) => common = Some(covered.clone()?),
                (Standing::Open(covered), Some(others)) => common = Some(others.common(covered.as_ref()?)?),
            }
        }
        if let Some(common) = common {
            self.context.answer_for(UNFOLDING, 0, Answer::Covered(common));
            return Some(());
        }
        let mut methods: Vec<&str> = proofs.iter().map(|proof| proof.method.as_str()).collect();
        methods.dedup();
        let facts = proofs.iter().flat_map(|proof| proof.facts.iter().cloned()).collect();
        let commands = proofs.iter().map(|proof| match &proof.certificate {
            Some(Certificate::Commands(commands)) => Some(&**commands),
            _ => None,
        });
        let certificate = commands.collect::<Option<String>>().map(Into::into);
        self.context.answer(0, Answer::Proved(Proof { method: methods.join(", and by "), facts, certificate }));
        Some(())
    }
}

impl TargetBoard for Checker<'_> {
    fn is_open(&self, target: usize) -> bool {
        self.context.is_open(0) && matches!(self.targets.standings()[target], Standing::Open(_))
    }

    fn switches(&self) -> Option<u32> {
        self.targets.options.switches
    }

    fn report(&self, target: usize, finding: TargetFinding) {
        let standing = match finding {
            TargetFinding::Unreachable(argument) => {
                Standing::Unreachable(explain::about_system(&argument, &self.targets.system))
            }
            TargetFinding::Covered(coverage) => Standing::Open(Some(coverage)),
            TargetFinding::Reached(_) | TargetFinding::Unconfirmed => return self.report_all(finding),
        };
        let mut standings = self.targets.standings();
        if matches!(standings[target], Standing::Open(_)) {
            standings[target] = standing;
        }
        self.conclude(&standings);
    }
}
