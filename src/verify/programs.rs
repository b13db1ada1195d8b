//! The methods at work on a program's checks.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{Receiver, Sender};

use super::Options;
use super::checker::Checker;
use super::landmarks::Landmarks;
use super::methods::{Ending, OnSystem, Subject, View};
use super::scheduler::Context;
use super::shape::{self, Favourite, Size};
use super::translation::Translated;
use crate::abstraction::{self, Abstraction, Acceleration, Limit, Precision};
use crate::engine::proof::summary::{Summaries, sequential};
use crate::engine::proof::threads::{Rankings, ThreadViews};
use crate::engine::search::accelerated::AcceleratedRuns;
use crate::engine::search::explicit::{BreadthFirst, FairCycles, Symmetries, swarm};
use crate::engine::search::lassos::Lassos;
use crate::engine::{Board, Engine, Reason};
use crate::program::instrument::RaceProbes;
use crate::program::prune::prune;
use crate::program::trace::Trace;
use crate::program::{CheckId, Program};
use crate::smt;

pub struct Checks {
    pub source: Program,
    /// What the methods for safety work on. Those for deep bugs have landmarks too, if some check is about progress.
    plain: Instrumented,
    with_landmarks: OnceLock<Instrumented>,
    /// Runs of the source that lead to a landmark or to a deadlock.
    pub ways: (Sender<Trace>, Receiver<Trace>),
    options: Options,
    /// For each view, whether some method has begun to compile it, and the result.
    translations: [(AtomicBool, OnceLock<Result<Abstraction, Reason>>); 4],
}

/// The source, with assertions for its landmarks and then for its races, and pruned.
pub struct Instrumented {
    pub program: Program,
    pub landmarks: Landmarks,
    pub races: Option<RaceProbes>,
}

impl Instrumented {
    fn new(source: &Program, has_landmarks: bool) -> Instrumented {
        let mut program = source.clone();
        let landmarks = if has_landmarks { Landmarks::add_to(&mut program) } else { Landmarks::default() };
        let races = RaceProbes::new(&program);
        let mut program = races.as_ref().map_or(program, |races| races.program.clone());
        prune(&mut program);
        Instrumented { program, landmarks, races }
    }
}

impl Checks {
    pub fn new(source: &Program, options: &Options) -> Checks {
        Checks {
            source: source.clone(),
            plain: Instrumented::new(source, false),
            with_landmarks: OnceLock::new(),
            ways: crossbeam_channel::unbounded(),
            options: options.clone(),
            translations: Default::default(),
        }
    }

    /// For a method for safety. There is none if that has nothing to do.
    fn checker<'a>(&'a self, context: &'a Context<Trace>, finds_deep_bugs: bool) -> Option<Checker<'a>> {
        let instrumented = self.instrumented(finds_deep_bugs);
        let checker =
            Checker { program: &instrumented.program, context, checks: self, instrumented: Some(instrumented) };
        (0..checker.program.checks.len()).any(|check| checker.is_open(CheckId::new(check))).then_some(checker)
    }

    fn progress_checker<'a>(&'a self, context: &'a Context<Trace>) -> Checker<'a> {
        Checker { program: &self.source, context, checks: self, instrumented: None }
    }

    fn instrumented(&self, finds_deep_bugs: bool) -> &Instrumented {
        match finds_deep_bugs && self.source.checks_progress() {
            true => self.with_landmarks.get_or_init(|| Instrumented::new(&self.source, true)),
            false => &self.plain,
        }
    }

    /// The user's limits on switches and reversals, if there are any.
    fn question(&self) -> Option<(Option<u32>, u32)> {
        let Options { switches, reversals, .. } = self.options;
        switches.or(reversals).map(|_| (switches, reversals.unwrap_or(0)))
    }

    /// Compiles each translation once, for all the methods that use it.
    fn translation(&self, view: View, context: &Context<Trace>) -> Result<&Abstraction, Reason> {
        let plain = abstraction::Options::default();
        let forgetful = abstraction::Options { precision: Precision::Over, acceleration: Acceleration::None, ..plain };
        let question = self.question().filter(|_| view == View::Plain);
        let options = match view {
            View::Plain if question.is_some() => abstraction::Options::paper(),
            View::Plain => plain,
            View::Turns => abstraction::Options { acceleration: Acceleration::Turns, ..plain },
            View::Registers => abstraction::Options { banks: 2, ..plain },
            View::Forgetful => forgetful,
        };
        let compile = || {
            let program = &self.instrumented(view != View::Forgetful).program;
            let mut compiled = abstraction::compile(program, &options, &context.pausing_budget())?;
            compiled.system.reversals = question.map(|(_, reversals)| reversals);
            Ok(compiled)
        };
        let (is_begun, cell) = &self.translations[view as usize];
        let is_anothers_work = is_begun.swap(true, Ordering::Relaxed) && cell.get().is_none();
        let compiled = match is_anothers_work {
            true => context.blocking(|| cell.get_or_init(compile))?,
            false => cell.get_or_init(compile),
        };
        compiled.as_ref().map_err(Reason::clone)
    }

    /// Whether a richer translation gives a method more than the one that it refines.
    fn is_worth_trying(&self, view: View, context: &Context<Trace>) -> Result<bool, Reason> {
        let unfolds = context.method.engine == Engine::Presburger;
        let rules = |view| self.translation(view, context).map(|compiled| compiled.system.rules.len());
        let has_cuts = |view| self.translation(view, context).map(|compiled| !compiled.cuts.is_empty());
        Ok(match view {
            View::Turns | View::Registers if unfolds && self.question().is_some() => false,
            View::Turns if unfolds => rules(View::Plain)? != rules(view)?,
            View::Registers => has_cuts(View::Plain)? && rules(View::Plain)? != rules(view)?,
            View::Plain | View::Turns | View::Forgetful => true,
        })
    }
}

impl Subject for Checks {
    type Witness = Trace;

    fn options(&self) -> &Options {
        &self.options
    }

    fn favourite(&self) -> Option<Favourite> {
        shape::favourite(&self.source)
    }

    fn checks_progress(&self) -> bool {
        self.source.checks_progress()
    }

    fn size(&self) -> Size {
        shape::of_program(&self.source)
    }

    fn breadth_first(&self, context: &Context<Trace>) -> Ending {
        let Some(checker) = self.checker(context, false) else { return Ok(()) };
        let (budget, symmetries) = (context.budget.with_memory_to_spare(), Symmetries::of(checker.program));
        context.drive(BreadthFirst::new(checker.program, &symmetries, &budget, &checker))
    }

    fn swarm(&self, context: &Context<Trace>) -> Ending {
        let Some(checker) = self.checker(context, false) else { return Ok(()) };
        context.drive(swarm(checker.program, &context.budget, &checker))
    }

    fn accelerated_runs(&self, context: &Context<Trace>) -> Ending {
        let Some(checker) = self.checker(context, true) else { return Ok(()) };
        let survey = AcceleratedRuns::survey(checker.program);
        context.drive(AcceleratedRuns::new(&survey, &context.budget, &checker))
    }

    fn summaries(&self, context: &Context<Trace>) -> Ending {
        let Some(checker) = self.checker(context, false) else { return Ok(()) };
        let Some(program) = sequential(checker.program) else { return Ok(()) };
        Summaries::new(&program, self.options.wishes, &context.budget, &checker)?
            .map_or(Ok(()), |method| context.drive(method))
    }

    fn thread_views(&self, context: &Context<Trace>) -> Ending {
        let Some(checker) = self.checker(context, false) else { return Ok(()) };
        smt::session(&context.budget, |session| {
            ThreadViews::new(checker.program, self.options.wishes, session, &checker)?
                .map_or(Ok(()), |method| context.drive(method))
        })
    }

    fn fair_cycles(&self, context: &Context<Trace>) -> Ending {
        let (budget, subject) = (context.budget.with_memory_to_spare(), FairCycles::subject(&self.source));
        context.drive(FairCycles::new(&subject, &budget, &self.progress_checker(context)))
    }

    fn lassos(&self, context: &Context<Trace>) -> Ending {
        context.drive(Lassos::new(&self.source, &context.budget, &self.progress_checker(context), &self.ways.1))
    }

    fn rankings(&self, context: &Context<Trace>) -> Ending {
        smt::session(&context.pausing_budget(), |session| {
            context.drive(Rankings::new(&self.source, self.options.wishes, session, &self.progress_checker(context)))
        })
    }

    fn as_system(&self, view: View, context: &Context<Trace>, work: OnSystem<'_>) -> Ending {
        let Some(checker) = self.checker(context, view != View::Forgetful) else { return Ok(()) };
        if !self.is_worth_trying(view, context)? {
            return Ok(());
        }
        let abstraction = self.translation(view, context)?;
        let precision = if view == View::Forgetful { Precision::Over } else { Precision::Under };
        let makes_claims = view == View::Plain;
        let question = self.question().filter(|_| makes_claims);
        work(&abstraction.system, &Translated { checker, abstraction, precision, question, makes_claims })
    }
}

impl From<abstraction::Refusal> for Reason {
    fn from(refusal: abstraction::Refusal) -> Self {
        if let Limit::Stopped(stop) = refusal.limit {
            Reason::Stopped(stop)
        } else {
            Reason::GaveUp(format!(
                "the program is too large for the solver ({refusal}); try smaller constants or types"
            ))
        }
    }
}
