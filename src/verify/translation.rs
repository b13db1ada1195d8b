//! Turns findings about a compiled system into findings about the program, claiming no more than carries over.

use super::checker::Checker;
use super::explain;
use crate::abstraction::{Abstraction, Precision};
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::{Board, Finding, TargetBoard, TargetFinding};

pub struct Translated<'a> {
    pub checker: Checker<'a>,
    pub abstraction: &'a Abstraction,
    pub precision: Precision,
    /// The user's limits on switches and reversals, which the system has been given.
    pub question: Option<(Option<u32>, u32)>,
    /// Whether what is covered of this system is worth telling the user.
    pub makes_claims: bool,
}

impl TargetBoard for Translated<'_> {
    fn is_open(&self, target: usize) -> bool {
        self.checker.is_open(self.abstraction.checks[target])
    }

    fn switches(&self) -> Option<u32> {
        self.question?.0
    }

    fn report(&self, target: usize, finding: TargetFinding) {
        let exact = self.abstraction.cuts.is_empty();
        let finding = match finding {
            TargetFinding::Reached(_) | TargetFinding::Unconfirmed if !exact && self.precision == Precision::Over => {
                return;
            }
            TargetFinding::Reached(run) => match self.abstraction.lift(&run) {
                Some(trace) => Finding::Violated(trace),
                None if !run.subruns.is_empty() => Finding::Unconfirmed,
                None => {
                    return self.checker.context.fault("a run of the compiled system does not name its frames".into());
                }
            },
            TargetFinding::Unconfirmed => Finding::Unconfirmed,
            TargetFinding::Unreachable(argument)
                if self.question.is_none() && (exact || self.precision == Precision::Over) =>
            {
                Finding::Proved(explain::about_program(&argument, self.checker.program, self.abstraction))
            }
            _ if !self.makes_claims => return,
            TargetFinding::Unreachable(_) => Finding::Covered(self.in_program(Runs::ALL.into())),
            TargetFinding::Covered(coverage) => Finding::Covered(self.in_program(coverage)),
        };
        self.checker.report(self.abstraction.checks[target], finding);
    }
}

impl Translated<'_> {
    fn in_program(&self, mut coverage: Coverage) -> Coverage {
        if let Some((switches, reversals)) = self.question {
            match coverage.runs {
                Runs::AnyLength { states, .. } => {
                    coverage.runs = Runs::AnyLength { switches, reversals: Some(reversals), states }
                }
                _ => coverage = coverage.and(switches.map(Cut::Switches)).and([Cut::Reversals(reversals)]),
            }
            let has_registers = self.abstraction.system.variables.len() > self.checker.program.slots.len();
            coverage = coverage.and(has_registers.then_some(Cut::LocalsAsCounters));
        }
        coverage.and(self.abstraction.cuts.iter().cloned())
    }
}
