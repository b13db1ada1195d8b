//! Comparisons in one normal form, as the atoms of clauses.

use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown};

/// The comparisons of a formula that involve no choice and are `wanted`. An equation also gives both of its halves,
/// and of an atom and its negation there is only one.
pub fn comparisons(formula: &Formula, wanted: impl Fn(&Linear) -> bool) -> Vec<Formula> {
    let mut found = Vec::new();
    formula.visit_atoms(&mut |atom, expression| {
        let mut chooses = false;
        expression.visit_unknowns(&mut |unknown| chooses |= matches!(unknown, Unknown::Choice(_)));
        if chooses || !wanted(expression) {
            return;
        }
        let sides = match atom {
            Formula::NonNegative(_) => vec![atom.clone()],
            _ => {
                [Formula::zero, Formula::non_negative, Formula::positive].map(|side| side(expression.clone())).to_vec()
            }
        };
        found.extend(sides.into_iter().map(|side| match &side {
            Formula::NonNegative(expression) if expression.terms()[0].1 < Int::ZERO => !side,
            _ => side,
        }));
    });
    found
}
