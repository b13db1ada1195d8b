//! A board for tests, which keeps the last finding about each check and replays every trace.

use std::sync::Mutex;
use std::time::Duration;

use super::proof::summary::{Summaries, sequential};
use super::proof::threads::{Rankings, ThreadViews};
use super::search::explicit::{BreadthFirst, FairCycles, Symmetries};
use super::search::lassos::Lassos;
use super::{Board, Finding, Method, Progress, Wishes};
use crate::budget::Budget;
use crate::program::replay::replay;
use crate::program::{CheckId, Program};
use crate::smt::session;

/// A method that never ends fails its test, rather than hanging it.
const PATIENCE: Duration = Duration::from_secs(60);

/// Runs the method that `run` hands to [`finish`], and gives its last word on each check.
pub fn record(program: &Program, budget: &Budget, run: impl FnOnce(&Budget, &dyn Board)) -> Vec<Option<Finding>> {
    let recorder = Recorder { program, findings: Mutex::new(vec![None; program.checks.len()]) };
    run(&budget.within(PATIENCE), &recorder);
    recorder.findings.into_inner().unwrap()
}

/// Resumes a method until it is done or stopped.
pub fn finish(mut method: impl Method) {
    while method.resume(Duration::from_millis(1)).is_ok_and(|progress| progress != Progress::Done) {}
    method.hand_in();
}

pub fn breadth_first(program: &Program, budget: &Budget) -> Vec<Option<Finding>> {
    record(program, budget, |budget, board| finish(BreadthFirst::new(program, &Symmetries::of(program), budget, board)))
}

pub fn summaries(program: &Program, budget: &Budget) -> Vec<Option<Finding>> {
    record(program, budget, |budget, board| {
        let Some(program) = sequential(program) else { return };
        Summaries::new(&program, Wishes::default(), budget, board).into_iter().flatten().for_each(finish)
    })
}

pub fn thread_views(program: &Program, budget: &Budget) -> Vec<Option<Finding>> {
    let wishes = Wishes { certificates: true, obstacles: true };
    record(program, budget, |budget, board| {
        session(budget, |session| {
            ThreadViews::new(program, wishes, session, board).into_iter().flatten().for_each(finish)
        })
    })
}

pub fn fair_cycles(program: &Program, budget: &Budget) -> Vec<Option<Finding>> {
    record(program, budget, |budget, board| finish(FairCycles::new(&FairCycles::subject(program), budget, board)))
}

pub fn lassos(program: &Program, budget: &Budget) -> Vec<Option<Finding>> {
    record(program, budget, |budget, board| finish(Lassos::new(program, budget, board, &crossbeam_channel::never())))
}

pub fn rankings(program: &Program, budget: &Budget) -> Vec<Option<Finding>> {
    let wishes = Wishes { certificates: true, obstacles: false };
    record(program, budget, |budget, board| {
        session(budget, |session| finish(Rankings::new(program, wishes, session, board)))
    })
}

struct Recorder<'a> {
    program: &'a Program,
    findings: Mutex<Vec<Option<Finding>>>,
}

impl Board for Recorder<'_> {
    fn is_open(&self, check: CheckId) -> bool {
        matches!(
            self.findings.lock().unwrap()[check.index()],
            None | Some(Finding::Covered(_) | Finding::Unconfirmed | Finding::Obstacle(_))
        )
    }

    fn report(&self, check: CheckId, finding: Finding) {
        assert!(self.is_open(check), "{check:?} was settled before {finding:?}");
        if let Finding::Violated(trace) = &finding
            && let Err(error) = replay(self.program, trace, check, &Budget::unlimited())
        {
            panic!("the trace for {check:?} does not replay: {error}\n{trace:?}");
        }
        self.findings.lock().unwrap()[check.index()] = Some(finding);
    }
}
