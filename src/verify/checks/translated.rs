//! Turns findings about a compiled system into findings about the program, claiming no more than carries over.

use super::Checker;
use crate::abstraction::{Abstraction, Precision};
use crate::coverage::Cut;
use crate::engine::{Board, Bounds, Finding, TargetBoard, TargetFinding};
use crate::verify::explain;

pub(super) struct Translated<'a> {
    pub checker: &'a Checker<'a>,
    pub abstraction: &'a Abstraction,
    pub precision: Precision,
    /// The user's limits on switches and reversals, which the system has been given.
    pub question: Option<(Option<u32>, u32)>,
    /// Whether the bounds that are reported for the engine come from this system.
    pub sets_bounds: bool,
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
                Some(trace) => Finding::Violated(trace),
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
                bounds.cuts = Vec::from_iter(switches.map(Cut::Switches));
                bounds.cuts.push(Cut::Reversals(reversals));
            }
            Some((switches, reversals)) => (bounds.switches, bounds.reversals) = (switches, Some(reversals)),
            None => {}
        }
        if self.question.is_some() && self.abstraction.system.variables.len() > self.checker.program.slots.len() {
            bounds.cuts.push(Cut::LocalsAsCounters);
        }
        bounds.cuts.extend(self.abstraction.cuts.iter().cloned());
        bounds
    }
}
