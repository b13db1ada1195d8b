//! Turns findings about a [pushdown system with its control in the leaf](Pushdown) into findings about the original.

use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::{TargetBoard, TargetFinding};
use crate::gtrs::pushdown::Pushdown;

pub struct InLeaf<'a> {
    pub pushdown: &'a Pushdown,
    pub original: &'a dyn TargetBoard,
}

impl TargetBoard for InLeaf<'_> {
    fn is_open(&self, target: usize) -> bool {
        self.original.is_open(target)
    }

    /// The system counts them itself.
    fn switches(&self) -> Option<u32> {
        None
    }

    fn report(&self, target: usize, finding: TargetFinding) {
        let (switches, reversals) = (self.original.switches(), self.pushdown.system.reversals);
        let finding = match finding {
            TargetFinding::Reached(run) => TargetFinding::Reached(self.pushdown.original_run(run)),
            TargetFinding::Unreachable(_) if switches.is_some() => {
                TargetFinding::Covered(Runs::AnyLength { switches, reversals, states: None }.into())
            }
            TargetFinding::Covered(Coverage { runs, cuts }) => TargetFinding::Covered(match runs {
                Runs::AnyLength { states, .. } => {
                    Coverage { runs: Runs::AnyLength { switches, reversals, states }, cuts }
                }
                // In the original, the rules of a final state need no phase of their own.
                Runs::Phases(phases @ 2..) => {
                    Coverage { runs: Runs::Phases(phases - 1), cuts }.and(switches.map(Cut::Switches))
                }
                _ => return,
            }),
            other => other,
        };
        self.original.report(target, finding);
    }
}
