//! When a frame waits at its label, for the deadlock check.

use std::collections::BTreeMap;

use super::{Explorer, PartialMove};
use crate::abstraction::change::Change;
use crate::abstraction::labels::LabelId;
use crate::coverage::Cut;
use crate::logic::{Formula, Unknown};
use crate::symbolic::{Exits, Guard, Path, Precision};

impl Explorer<'_> {
    /// A frame waits when no path through its step can be taken, is halted by an `assume`, or faults.
    pub(super) fn record_blocking(&mut self, label: LabelId, reached: &[PartialMove], exits: &Exits) {
        if !exits.omitted.is_empty() {
            self.executor.cuts.insert(Cut::PlainWaits);
        }
        let faults = exits.failures.iter().filter(|failure| failure.is_fault).map(|failure| &failure.path);
        let paths =
            reached.iter().map(|partial| &partial.path).chain(&exits.halted).chain(&exits.omitted).chain(faults);
        let moves_on = Formula::or(paths.map(|path| self.can_take(path)));
        let mut blocked = Guard::default();
        if blocked.assume(&!moves_on, &self.executor.environment) {
            self.moves.blocked.push((label, blocked.formula()));
        }
    }

    /// The values of the variables for which some choices lead along the path. Where that cannot be said exactly, an
    /// under-approximation gives more, and so fewer deadlocks, and an over-approximation fewer.
    fn can_take(&mut self, path: &Path) -> Formula {
        let is_under = self.executor.precision() == Precision::Under;
        // A value that was forgotten looks like a choice, but is not the frame's to choose.
        if self.executor.inexact && !is_under {
            self.executor.cuts.insert(Cut::PlainWaits);
            return Formula::FALSE;
        }
        let unwritten = Path { writes: BTreeMap::new(), ..path.clone() };
        let change = Change::new(unwritten, Vec::new(), &self.executor.environment);
        let eliminate = |formula: Formula, choice| formula.exists(Unknown::Choice(choice)).unwrap_or(formula);
        (0..change.choices).fold(change.guard.formula(), eliminate).map_atoms(&mut |atom| {
            let mut chooses = false;
            atom.visit_unknowns(&mut |unknown| chooses |= matches!(unknown, Unknown::Choice(_)));
            if !chooses {
                return atom.clone();
            }
            self.executor.cuts.insert(Cut::PlainWaits);
            Formula::constant(is_under)
        })
    }
}
