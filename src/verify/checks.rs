//! The engines at work on a program's checks. No violation leaves here without having been replayed.

use std::cell::OnceCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::explain;
use super::portfolio::{Answer, Desk, Work, Worker};
use super::{Options, Reason, in_session};
use crate::abstraction::{self, Abstraction, Acceleration, Limit, Precision};
use crate::engine::leap::Leaper;
use crate::engine::play::Playbook;
use crate::engine::presburger::{self, Problem, Search};
use crate::engine::{Board, Bounds, Engine, Finding, TargetBoard, TargetFinding, explicit, prover, summary};
use crate::program::compress::compress;
use crate::program::replay::{ReplayError, replay};
use crate::program::trace::Trace;
use crate::program::{CheckId, Program};
use crate::smt::Session;

/// How long the first translation of a program is tried before others get a share of the time.
const FIRST_TRANSLATION_ALONE: Duration = Duration::from_millis(120);

/// How long random runs go on when no method of proof is left.
const LAST_LEAPS: Duration = Duration::from_secs(1);
const ROUNDS_WHILE_FORGETFUL: usize = 3;

type Job = fn(&Checker<'_>, &Options) -> Result<(), Reason>;

pub fn workers(program: &Program, options: &Options) -> Vec<Worker<Trace>> {
    let jobs: [(Engine, Job); 4] = [
        (Engine::Explicit, |checker, _| {
            explicit::search(checker.program, &checker.desk.budget.with_memory_to_spare(), checker)
                .map_err(Reason::Stopped)
        }),
        (Engine::Presburger, |checker, options| {
            in_session(&checker.desk.budget, |session| checker.unfold(options, session))
        }),
        (Engine::Prover, |checker, _| in_session(&checker.desk.budget, |session| checker.prove(session))),
        (Engine::Prover, |checker, _| {
            summary::prove(checker.program, &checker.desk.budget, checker).map_err(Reason::Stopped)
        }),
    ];
    let program = Arc::new(program.clone());
    let worker = |(engine, job): (Engine, Job)| {
        let (program, options) = (program.clone(), options.clone());
        let work: Work<Trace> = Box::new(move |desk| job(&Checker { program: &program, desk }, &options));
        Worker { engine, work }
    };
    jobs.into_iter().filter(|(engine, _)| options.engine.is_none_or(|chosen| chosen == *engine)).map(worker).collect()
}

struct Checker<'a> {
    program: &'a Program,
    desk: &'a Desk<Trace>,
}

impl Board for Checker<'_> {
    fn is_open(&self, check: CheckId) -> bool {
        self.desk.is_open(check.index())
    }

    fn report(&self, check: CheckId, finding: Finding) {
        let answer = match finding {
            Finding::Proved(proof) => Answer::Proved(proof),
            Finding::Covered(bounds) => Answer::Covered(bounds),
            Finding::Violated(trace) => match replay(self.program, &trace, check, &self.desk.budget) {
                Ok(_) => Answer::Violated(trace),
                Err(ReplayError::Stopped(_) | ReplayError::TooHard) => return,
                Err(error) => {
                    return self.desk.fault(format!("a counterexample to check {} does not replay: {error}", check.0));
                }
            },
        };
        self.desk.answer(check.index(), answer);
    }
}

/// A translation of the program, and the search on it.
struct Lane<'a> {
    board: Translated<'a>,
    search: Search<'a>,
    /// The time that it has had, weighted by how little it is trusted.
    spent: Duration,
}

impl Checker<'_> {
    fn prove(&self, session: &Session) -> Result<(), Reason> {
        let options =
            abstraction::Options { precision: Precision::Over, acceleration: Acceleration::None, ..Default::default() };
        let abstraction = abstraction::compile(self.program, &options, &session.budget)?;
        // What cannot be proved is often false, so the pauses go to random runs on the richest translation.
        let (richest, book) = (OnceCell::new(), OnceCell::new());
        let mut leaper = None;
        let mut leap = |time: Duration| {
            let options = abstraction::Options { acceleration: Acceleration::Turns, ..Default::default() };
            if self.has_open_checks()
                && let Ok(richest) =
                    richest.get_or_init(|| abstraction::compile(self.program, &options, &session.budget))
            {
                let book = book.get_or_init(|| Playbook::new(&richest.system));
                leaper
                    .get_or_insert_with(|| Leaper::new(book, session))
                    .run(time, &self.translated(richest, Precision::Under));
            }
        };
        // A translation that forgets values gets a few rounds, and then gives way to one that forgets less.
        let mut rounds = if abstraction.cuts.is_empty() { usize::MAX } else { ROUNDS_WHILE_FORGETFUL };
        let mut interlude = |slice: Duration| {
            leap(slice / 2);
            rounds -= 1;
            rounds > 0
        };
        prover::prove(&abstraction.system, session, &self.translated(&abstraction, Precision::Over), &mut interlude);
        if !abstraction.cuts.is_empty() && self.has_open_checks() {
            let finer = abstraction::compile(
                self.program,
                &abstraction::Options { summaries: true, ..options },
                &session.budget,
            );
            let finer = finer.as_ref().unwrap_or(&abstraction);
            prover::prove(&finer.system, session, &self.translated(finer, Precision::Over), &mut |slice| {
                leap(slice / 2);
                true
            });
        }
        leap(LAST_LEAPS);
        Ok(())
    }

    fn translated<'a>(&'a self, abstraction: &'a Abstraction, precision: Precision) -> Translated<'a> {
        Translated { checker: self, abstraction, precision, question: None, sets_bounds: false }
    }

    /// Deepens the plain translation and, if that goes on for long, richer ones beside it.
    fn unfold(&self, options: &Options, session: &Session) -> Result<(), Reason> {
        let question = (options.switches.is_some() || options.reversals.is_some())
            .then(|| (options.switches, options.reversals.unwrap_or(0)));
        let plain = if question.is_some() { abstraction::Options::paper() } else { abstraction::Options::default() };
        let mut first = abstraction::compile(self.program, &plain, &session.budget)?;
        first.system.reversals = question.map(|(_, reversals)| reversals);
        let richer: [OnceCell<Abstraction>; 2] = Default::default();
        let lane = |abstraction, sets_bounds, spent| -> Result<Lane<'_>, presburger::Refusal> {
            let board = Translated { checker: self, abstraction, precision: Precision::Under, question, sets_bounds };
            // The step that fails a check is one more change of control.
            let problem = Problem::new(
                &abstraction.system,
                options.switches.map(|most| most.saturating_add(1)),
                &session.budget,
            )?;
            Ok(Lane { board, search: Search::new(problem, options.phases), spent })
        };
        let mut lanes = vec![lane(&first, true, Duration::ZERO)?];
        let (mut enriched, mut refusal) = (question.is_some() || std::env::var_os("FIX").is_some(), None);
        loop {
            if !enriched
                && lanes.first().is_none_or(|lane| lane.spent > FIRST_TRANSLATION_ALONE)
                && self.has_open_checks()
            {
                enriched = true;
                let variants = [
                    abstraction::Options { acceleration: Acceleration::Turns, ..plain },
                    abstraction::Options { banks: 2, ..plain },
                ];
                for (variant, cell) in
                    variants.iter().zip(&richer).filter(|(variant, _)| variant.banks == 1 || !first.cuts.is_empty())
                {
                    let Ok(other) = abstraction::compile(self.program, variant, &session.budget) else { continue };
                    if other.system.rules.len() != first.system.rules.len() {
                        lanes.extend(lane(cell.get_or_init(|| other), false, Duration::ZERO).ok());
                    }
                }
            }
            let Some(next) = (0..lanes.len()).min_by_key(|&at| lanes[at].spent) else { break };
            let (lane, began) = (&mut lanes[next], Instant::now());
            let more = lane.search.step(session, &lane.board);
            lane.spent += began.elapsed() * if lane.board.sets_bounds { 1 } else { 2 };
            if !more {
                refusal = refusal.or(lanes.remove(next).search.refusal);
                enriched |= session.budget.check().is_err();
            }
        }
        refusal.map_or(Ok(()), |refusal| Err(refusal.into()))
    }

    fn has_open_checks(&self) -> bool {
        (0..self.program.checks.len()).any(|check| self.desk.is_open(check))
    }
}

/// Turns findings about a compiled system into findings about the program.
struct Translated<'a> {
    checker: &'a Checker<'a>,
    abstraction: &'a Abstraction,
    precision: Precision,
    /// The user's limits on switches and reversals, which the system has been given.
    question: Option<(Option<u32>, u32)>,
    /// Whether the bounds that are reported for the engine come from this system.
    sets_bounds: bool,
}

impl TargetBoard for Translated<'_> {
    fn is_open(&self, target: usize) -> bool {
        self.checker.is_open(self.abstraction.checks[target])
    }

    fn report(&self, target: usize, finding: TargetFinding) {
        let exact = self.abstraction.cuts.is_empty();
        let finding = match finding {
            TargetFinding::Reached(_) if !exact && self.precision == Precision::Over => return,
            TargetFinding::Reached(run) => match self.abstraction.lift(&run) {
                Some(trace) => Finding::Violated(compress(trace)),
                None => return self.checker.desk.fault("a run of the compiled system does not name its frames".into()),
            },
            TargetFinding::Unreachable(argument)
                if self.question.is_none() && (exact || self.precision == Precision::Over) =>
            {
                Finding::Proved(explain::about_program(&argument, self.abstraction))
            }
            _ if !self.sets_bounds => return,
            TargetFinding::Unreachable(_) => Finding::Covered(self.in_program(Bounds::default())),
            TargetFinding::Covered(bounds) => Finding::Covered(self.in_program(bounds)),
        };
        self.checker.report(self.abstraction.checks[target], finding);
    }
}

impl Translated<'_> {
    fn in_program(&self, mut bounds: Bounds) -> Bounds {
        match self.question {
            Some((switches, reversals)) if bounds.phases.is_some() => {
                bounds.cuts =
                    Vec::from_iter(switches.map(|most| format!("finite shared state changes at most {most} times")));
                bounds.cuts.push(format!("each counter reverses at most {reversals} times"));
            }
            Some((switches, reversals)) => (bounds.switches, bounds.reversals) = (switches, Some(reversals)),
            None => {}
        }
        if self.question.is_some() && self.abstraction.system.variables.len() > self.checker.program.slots.len() {
            bounds.cuts.push("the locals that have many values keep to the same bounds as the counters".into());
        }
        bounds.cuts.extend(self.abstraction.cuts.iter().cloned());
        bounds
    }
}

impl From<abstraction::Refusal> for Reason {
    fn from(refusal: abstraction::Refusal) -> Self {
        if let Limit::Stopped(stop) = refusal.limit {
            Reason::Stopped(stop)
        } else {
            Reason::GaveUp(refusal.to_string())
        }
    }
}
