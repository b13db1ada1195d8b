//! The methods at work on a program's checks.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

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
use crate::engine::{Engine, Reason};
use crate::program::Program;
use crate::program::instrument::RaceProbes;
use crate::program::prune::prune;
use crate::program::trace::Trace;
use crate::smt;

pub struct Checks {
    pub source: Program,
    /// What the methods for safety work on: the source, with assertions for its races and its landmarks, and pruned.
    program: Program,
    pub races: Option<RaceProbes>,
    pub landmarks: Landmarks,
    options: Options,
    /// For each view, whether some method has begun to compile it, and the result.
    translations: [(AtomicBool, OnceLock<Result<Abstraction, Reason>>); 4],
}

impl Checks {
    pub fn new(source: &Program, options: &Options) -> Checks {
        let mut program = source.clone();
        let landmarks = Landmarks::add_to(&mut program);
        let races = RaceProbes::new(&program);
        let mut program = races.as_ref().map_or(program, |races| races.program.clone());
        prune(&mut program);
        Checks {
            source: source.clone(),
            program,
            races,
            landmarks,
            options: options.clone(),
            translations: Default::default(),
        }
    }

    fn checker<'a>(&'a self, context: &'a Context<Trace>) -> Checker<'a> {
        Checker { program: &self.program, context, checks: self, is_for_progress: false }
    }

    /// There is none if no check is about progress.
    fn progress_checker<'a>(&'a self, context: &'a Context<Trace>) -> Option<Checker<'a>> {
        self.source.checks_progress().then_some(Checker {
            program: &self.source,
            context,
            checks: self,
            is_for_progress: true,
        })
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
            let mut compiled = abstraction::compile(&self.program, &options, &context.pausing_budget())?;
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
        let (budget, checker) = (context.budget.with_memory_to_spare(), self.checker(context));
        let symmetries = Symmetries::of(&self.program);
        context.drive(BreadthFirst::new(&self.program, &symmetries, &budget, &checker))
    }

    fn swarm(&self, context: &Context<Trace>) -> Ending {
        context.drive(swarm(&self.program, &context.budget, &self.checker(context)))
    }

    fn accelerated_runs(&self, context: &Context<Trace>) -> Ending {
        let survey = AcceleratedRuns::survey(&self.program);
        context.drive(AcceleratedRuns::new(&survey, &context.budget, &self.checker(context)))
    }

    fn summaries(&self, context: &Context<Trace>) -> Ending {
        let checker = self.checker(context);
        let Some(program) = sequential(&self.program) else { return Ok(()) };
        Summaries::new(&program, self.options.wishes, &context.budget, &checker)?
            .map_or(Ok(()), |method| context.drive(method))
    }

    fn thread_views(&self, context: &Context<Trace>) -> Ending {
        let checker = self.checker(context);
        smt::session(&context.budget, |session| {
            ThreadViews::new(&self.program, self.options.wishes, session, &checker)?
                .map_or(Ok(()), |method| context.drive(method))
        })
    }

    fn fair_cycles(&self, context: &Context<Trace>) -> Ending {
        let Some(checker) = self.progress_checker(context) else { return Ok(()) };
        let (budget, subject) = (context.budget.with_memory_to_spare(), FairCycles::subject(&self.source));
        context.drive(FairCycles::new(&subject, &budget, &checker))
    }

    fn lassos(&self, context: &Context<Trace>) -> Ending {
        let Some(checker) = self.progress_checker(context) else { return Ok(()) };
        context.drive(Lassos::new(&self.source, &context.budget, &checker, &self.landmarks.ways))
    }

    fn rankings(&self, context: &Context<Trace>) -> Ending {
        let Some(checker) = self.progress_checker(context) else { return Ok(()) };
        smt::session(&context.budget, |session| {
            context.drive(Rankings::new(&self.source, self.options.wishes, session, &checker))
        })
    }

    fn as_system(&self, view: View, context: &Context<Trace>, work: OnSystem<'_>) -> Ending {
        if !self.is_worth_trying(view, context)? {
            return Ok(());
        }
        let abstraction = self.translation(view, context)?;
        let precision = if view == View::Forgetful { Precision::Over } else { Precision::Under };
        let (checker, makes_claims) = (self.checker(context), view == View::Plain);
        let question = self.question().filter(|_| makes_claims);
        work(&abstraction.system, &Translated { checker, abstraction, precision, question, makes_claims })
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
