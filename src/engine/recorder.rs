//! A board for tests, which keeps the last finding about each check and replays every trace.

use std::sync::Mutex;
use std::time::Duration;

use super::{Board, Finding};
use crate::budget::{Budget, Stop};
use crate::program::replay::replay;
use crate::program::{CheckId, Program};

/// An engine that never ends fails its test, rather than hanging it.
const PATIENCE: Duration = Duration::from_secs(60);

/// Runs an engine, and gives its last word on each check.
pub fn record(
    engine: fn(&Program, &Budget, &dyn Board) -> Result<(), Stop>,
    program: &Program,
    budget: &Budget,
) -> Vec<Option<Finding>> {
    let recorder = Recorder { program, findings: Mutex::new(vec![None; program.checks.len()]) };
    // What an engine found before its budget ended still counts.
    let _ = engine(program, &budget.within(PATIENCE), &recorder);
    recorder.findings.into_inner().unwrap()
}

struct Recorder<'a> {
    program: &'a Program,
    findings: Mutex<Vec<Option<Finding>>>,
}

impl Board for Recorder<'_> {
    fn is_open(&self, check: CheckId) -> bool {
        matches!(self.findings.lock().unwrap()[check.index()], None | Some(Finding::Covered(_)))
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
