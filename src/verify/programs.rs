//! The methods at work on a program's checks. No violation leaves here without having been replayed.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Options;
use super::methods::{Ending, OnSystem, Subject, View};
use super::scheduler::{Answer, Context};
use super::shape::{self, Size};
use super::translation::Translated;
use crate::abstraction::{self, Abstraction, Acceleration, Limit, Precision};
use crate::engine::proof::summary::{Summaries, sequential};
use crate::engine::proof::threads::ThreadViews;
use crate::engine::search::explicit::{BreadthFirst, swarm};
use crate::engine::{Board, Engine, Finding, Reason};
use crate::program::replay::{ReplayError, replay};
use crate::program::trace::Trace;
use crate::program::{CheckId, Program};
use crate::smt;

/// A search's trace with more steps and repeats than this waits a moment for a solver to find a neater one.
const READABLE_ITEMS: usize = 80;

pub struct Checks {
    program: Program,
    options: Options,
    /// For each view, whether some method has begun to compile it, and the result.
    translations: [(AtomicBool, OnceLock<Result<Abstraction, Reason>>); 4],
}

impl Checks {
    pub fn new(program: &Program, options: &Options) -> Checks {
        Checks { program: program.clone(), options: options.clone(), translations: Default::default() }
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

    fn is_crowded(&self) -> bool {
        super::shape::is_crowded(&self.program)
    }

    fn size(&self) -> Size {
        shape::of_program(&self.program)
    }

    fn breadth_first(&self, context: &Context<Trace>) -> Ending {
        let (budget, checker) = (context.budget.with_memory_to_spare(), Checker { program: &self.program, context });
        context.drive(BreadthFirst::new(&self.program, &budget, &checker))
    }

    fn swarm(&self, context: &Context<Trace>) -> Ending {
        context.drive(swarm(&self.program, &context.budget, &Checker { program: &self.program, context }))
    }

    fn summaries(&self, context: &Context<Trace>) -> Ending {
        let checker = Checker { program: &self.program, context };
        let Some(program) = sequential(&self.program) else { return Ok(()) };
        Summaries::new(&program, self.options.wishes, &context.budget, &checker)?
            .map_or(Ok(()), |method| context.drive(method))
    }

    fn thread_views(&self, context: &Context<Trace>) -> Ending {
        let checker = Checker { program: &self.program, context };
        smt::session(&context.budget, |session| {
            ThreadViews::new(&self.program, self.options.wishes, session, &checker)?
                .map_or(Ok(()), |method| context.drive(method))
        })
    }

    fn as_system(&self, view: View, context: &Context<Trace>, work: OnSystem<'_>) -> Ending {
        if !self.is_worth_trying(view, context)? {
            return Ok(());
        }
        let abstraction = self.translation(view, context)?;
        let precision = if view == View::Forgetful { Precision::Over } else { Precision::Under };
        let (checker, makes_claims) = (Checker { program: &self.program, context }, view == View::Plain);
        let question = self.question().filter(|_| makes_claims);
        work(&abstraction.system, &Translated { checker, abstraction, precision, question, makes_claims })
    }
}

/// Stands between a method and the scheduler.
pub struct Checker<'a> {
    pub program: &'a Program,
    pub context: &'a Context<Trace>,
}

impl Board for Checker<'_> {
    fn is_open(&self, check: CheckId) -> bool {
        self.context.is_open(check.index())
    }

    fn cores(&self) -> usize {
        self.context.cores()
    }

    fn report(&self, check: CheckId, finding: Finding) {
        let is_search = self.context.method.engine == Engine::Explicit;
        let answer = match finding {
            Finding::Proved(proof) => Answer::Proved(proof),
            Finding::Covered(coverage) => Answer::Covered(coverage),
            Finding::Unconfirmed => Answer::Unconfirmed,
            Finding::Obstacle(lines) => Answer::Obstacle(lines),
            Finding::Violated(trace) => match replay(self.program, &trace, check, &self.context.budget) {
                Ok(_) if is_search && trace.items.len() > READABLE_ITEMS => Answer::Unwieldy(trace),
                Ok(_) => Answer::Violated(trace),
                Err(ReplayError::Stopped(_) | ReplayError::TooHard) => Answer::Unconfirmed,
                Err(error) => {
                    let method = self.context.method.name;
                    return self
                        .context
                        .fault(format!("`{method}`'s run to check {} does not replay: {error}", check.0));
                }
            },
        };
        self.context.answer(check.index(), answer);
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
