//! The table of methods: when each applies, how much time it gets, and how it starts.

use std::sync::Arc;
use std::time::Duration;

use super::scheduler::{Context, Plan, Task, Work};
use super::shape::{Favourite, Size};
use super::{MethodName, Options};
use crate::budget::Stop;
use crate::engine::presburger::{Problem, Unfolding};
use crate::engine::proof::net::{self, Coverability, Invariants, Net, Parikh, Petri};
use crate::engine::search::leap::Leaps;
use crate::engine::{Engine, Playbook, Reason, TargetBoard};
use crate::gtrs::System;
use crate::smt::{self, Session};

/// How long the breadth-first search runs before any solver starts. Most small models are settled by then.
const HEAD_START: Option<(&str, Duration)> = Some((BREADTH_FIRST, Duration::from_millis(12)));
/// A prover cannot pause within its first turn, which is longer than the unfolding needs for most bugs.
const AFTER_BUGS: Option<(&str, Duration)> = Some((UNFOLDING.name, Duration::from_millis(70)));
const AFTER_SEARCH: Option<(&str, Duration)> = Some((BREADTH_FIRST, Duration::from_millis(50)));
/// Richer translations are tried when the plain one has not been enough.
const AFTER_UNFOLDING: Option<(&str, Duration)> = Some((UNFOLDING.name, Duration::from_millis(120)));
/// A mined invariant explains a proof best, so it gets the first try.
const AFTER_INVARIANTS: Option<(&str, Duration)> = Some(("invariants", Duration::from_millis(250)));

/// The search of the graph gives the shortest loops, and settles most small models at once.
const AFTER_CYCLES: Option<(&str, Duration)> = Some((FAIR_CYCLES, Duration::from_millis(30)));

const FAIR_CYCLES: &str = "fair-cycles";
pub const ACCELERATED_RUNS: &str = "accelerated-runs";
const BREADTH_FIRST: &str = "breadth-first";
pub const UNFOLDING: MethodName = MethodName { engine: Engine::Presburger, name: "unfolding" };

/// A program or a rewrite system, with the questions about it.
pub trait Subject: Send + Sync + 'static {
    type Witness: Send + 'static;

    fn options(&self) -> &Options;

    fn size(&self) -> Size;

    fn favourite(&self) -> Option<Favourite> {
        None
    }

    fn breadth_first(&self, context: &Context<Self::Witness>) -> Ending;

    fn swarm(&self, context: &Context<Self::Witness>) -> Ending;

    fn accelerated_runs(&self, _: &Context<Self::Witness>) -> Ending {
        Ok(())
    }

    fn summaries(&self, _: &Context<Self::Witness>) -> Ending {
        Ok(())
    }

    fn thread_views(&self, _: &Context<Self::Witness>) -> Ending {
        Ok(())
    }

    fn checks_progress(&self) -> bool {
        false
    }

    fn fair_cycles(&self, _: &Context<Self::Witness>) -> Ending {
        Ok(())
    }

    fn lassos(&self, _: &Context<Self::Witness>) -> Ending {
        Ok(())
    }

    fn rankings(&self, _: &Context<Self::Witness>) -> Ending {
        Ok(())
    }

    /// Calls `work` on the subject as a rewrite system, unless that view of it would add nothing.
    fn as_system(&self, view: View, context: &Context<Self::Witness>, work: OnSystem<'_>) -> Ending;
}

pub type Ending = Result<(), Reason>;
pub type OnSystem<'a> = &'a dyn Fn(&System, &dyn TargetBoard) -> Ending;

/// The translations of a program to a rewrite system. A system is its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// Keeps only real runs.
    Plain,
    /// The same, with macros in which threads take turns.
    Turns,
    /// The same as the plain one, with integer locals in two threads of a kind at once.
    Registers,
    /// Keeps every run, and forgets the values that it cannot hold.
    Forgetful,
}

/// A row of the table.
type Row<S> = (Plan, fn(&S, &Context<<S as Subject>::Witness>) -> Ending);

/// The methods that the options allow. Where two are equally far behind, the earlier goes first.
pub fn tasks<S: Subject>(subject: S) -> Vec<Task<S::Witness>> {
    use Engine::{Explicit, Presburger, Prover};
    let plan = |engine, name, weights, follows| Plan {
        method: MethodName { engine, name },
        weights,
        follows,
        ends: true,
        is_punctual: engine == Explicit,
        // A solver cannot pause within a query, and its first turn also starts Z3.
        turn: Duration::from_millis(match engine {
            Explicit => 0,
            Presburger => 40,
            Prover => 100,
        }),
        leads: false,
    };
    let endless = |plan| Plan { ends: false, ..plan };
    // A search that may come to an end outweighs all others together, and so has a core to itself.
    let (size, favourite) = (subject.size(), subject.favourite());
    let search = match size {
        Size::Finite => [256, 256],
        Size::Unknown if favourite == Some(Favourite::Swarm) => [128, 3],
        Size::Unknown => [32, 3],
        Size::Infinite => [3, 2],
    };
    let swarm = if favourite == Some(Favourite::Swarm) { [64, 8] } else { [4, 2] };
    // The Parikh image has no certificate, so it waits if one is wished for.
    let uncertified = if subject.options().wishes.certificates { AFTER_INVARIANTS } else { AFTER_BUGS };
    let table: [Row<S>; _] = [
        (
            Plan { leads: favourite == Some(Favourite::Search), ..plan(Explicit, BREADTH_FIRST, search, None) },
            S::breadth_first,
        ),
        (endless(plan(Explicit, "swarm", swarm, None)), S::swarm),
        (plan(Presburger, UNFOLDING.name, [8, 3], HEAD_START), |subject, context| {
            unfold(subject, context, View::Plain)
        }),
        (Plan { is_punctual: true, ..endless(plan(Prover, "leaps", [8, 1], AFTER_BUGS)) }, leap),
        (endless(plan(Explicit, ACCELERATED_RUNS, [8, 2], AFTER_SEARCH)), S::accelerated_runs),
        (plan(Prover, "summaries", [8, 4], AFTER_BUGS), S::summaries),
        (plan(Prover, "thread-views", [12, 8], AFTER_BUGS), S::thread_views),
        (plan(Prover, "parikh-image", [4, 4], uncertified), parikh),
        (plan(Prover, "invariants", [6, 3], AFTER_BUGS), mine),
        (plan(Prover, "coverability", [12, 12], AFTER_INVARIANTS), cover),
        (plan(Presburger, "unfolding-turns", [3, 1], AFTER_UNFOLDING), |subject, context| {
            unfold(subject, context, View::Turns)
        }),
        (plan(Presburger, "unfolding-registers", [3, 1], AFTER_UNFOLDING), |subject, context| {
            unfold(subject, context, View::Registers)
        }),
    ];
    let for_progress: [Row<S>; _] = [
        (plan(Explicit, FAIR_CYCLES, search, None), S::fair_cycles),
        (endless(plan(Explicit, "lassos", [4, 2], AFTER_CYCLES)), S::lassos),
        (plan(Prover, "rankings", [12, 8], AFTER_CYCLES), S::rankings),
    ];
    let checks_progress = subject.checks_progress();
    let table = for_progress.into_iter().filter(|_| checks_progress).chain(table);
    let (engine, subject) = (subject.options().engine, Arc::new(subject));
    let task = |(plan, start): Row<S>| {
        let subject = subject.clone();
        let work: Work<S::Witness> = Box::new(move |context| start(&subject, context));
        Task { plan, work }
    };
    table.filter(|(plan, _)| engine.is_none_or(|chosen| chosen == plan.method.engine)).map(task).collect()
}

fn unfold<S: Subject>(subject: &S, context: &Context<S::Witness>, view: View) -> Ending {
    let options = subject.options();
    with_solver(subject, context, view, |system, board, session| {
        if system.lifespan.is_some() {
            return Err(Reason::GaveUp("the Presburger engine does not take systems with a lifespan".into()));
        }
        let problem = Problem::new(system, board.switches(), &session.budget)?;
        context.drive(Unfolding::new(problem, options.phases, session, board))?;
        let is_asked = options.is_bounded() || options.reversals.is_some();
        if is_asked && view == View::Plain { Err(Reason::Bound) } else { Ok(()) }
    })
}

fn leap<S: Subject>(subject: &S, context: &Context<S::Witness>) -> Ending {
    with_solver(subject, context, View::Turns, |system, board, session| {
        context.drive(Leaps::new(&Playbook::new(system), session, board))
    })
}

fn parikh<S: Subject>(subject: &S, context: &Context<S::Witness>) -> Ending {
    with_solver(subject, context, View::Forgetful, |system, board, session| {
        Parikh::new(system, session, board).map_or(Ok(()), |method| context.drive(method))
    })
}

fn mine<S: Subject>(subject: &S, context: &Context<S::Witness>) -> Ending {
    with_net(subject, context, |prover| context.drive(Invariants::new(prover)))
}

fn cover<S: Subject>(subject: &S, context: &Context<S::Witness>) -> Ending {
    with_net(subject, context, |prover| {
        context.drive(Coverability::new(prover, &Petri::new(prover.net, &prover.session.budget)?))
    })
}

fn with_net<S: Subject>(
    subject: &S,
    context: &Context<S::Witness>,
    work: impl Fn(net::Prover<'_>) -> Ending + Sync,
) -> Ending {
    with_solver(subject, context, View::Forgetful, |system, board, session| {
        work(net::Prover { system, net: &Net::new(system), wishes: subject.options().wishes, session, board })
    })
}

/// Runs a method that needs a rewrite system and a solver.
fn with_solver<S: Subject>(
    subject: &S,
    context: &Context<S::Witness>,
    view: View,
    work: impl Fn(&System, &dyn TargetBoard, &Session) -> Ending + Sync,
) -> Ending {
    subject.as_system(view, context, &|system, board| {
        smt::session(&context.budget, |session| {
            let ending = work(system, board, session);
            // Only a lack of memory ends a session on its own.
            let is_alone = session.budget.check().is_err() && context.budget.check().is_ok();
            if is_alone { Err(Reason::Stopped(Stop::Memory)) } else { ending }
        })
    })
}
