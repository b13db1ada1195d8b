//! Elimination of one existential quantifier, by test points.

use std::collections::BTreeSet;

use dashu_base::Signed;

use super::{Formula, Linear, Term, Unknown};
use crate::int::Int;

/// The most comparisons that a result may have.
const MOST_ATOMS: usize = 2000;

impl Formula {
    /// A formula without the unknown that holds exactly when this one does for some integer in its place. `None` if
    /// the unknown stands under a quotient, or the result would be large.
    ///
    /// This is virtual substitution, as in Cooper's method. A formula has no negations, so either it holds for all
    /// small enough values, or its least solution is a value at which some comparison turns true. Thus
    /// `exists a: a > x && 2 * a <= y` needs only the test point `x + 1`, and is `2 * x + 2 <= y`.
    pub fn exists(&self, unknown: Unknown) -> Option<Formula> {
        let (mut points, mut atoms, mut is_linear) = (BTreeSet::new(), 0, true);
        self.visit_atoms(&mut |atom, expression| {
            atoms += 1;
            let (factor, rest) = separate(expression, unknown);
            rest.visit_unknowns(&mut |other| is_linear &= other != unknown);
            match atom {
                _ if factor.is_zero() => {}
                Formula::NonNegative(_) if factor.is_negative() => {}
                Formula::NonZero(_) => _ = points.insert(Linear::constant(1) - rest.quotient(&factor)),
                _ => _ = points.insert(-rest.quotient(&factor)),
            }
        });
        if !is_linear || atoms * (points.len() + 1) > MOST_ATOMS {
            return None;
        }
        let far_below = self.map_atoms(&mut |atom| match atom {
            Formula::NonNegative(value) | Formula::Zero(value) | Formula::NonZero(value) => {
                match (atom, separate(value, unknown).0) {
                    (_, factor) if factor.is_zero() => atom.clone(),
                    (Formula::NonNegative(_), factor) => Formula::constant(factor.is_negative()),
                    _ => Formula::constant(matches!(atom, Formula::NonZero(_))),
                }
            }
            Formula::And(_) | Formula::Or(_) => unreachable!("an atom is a comparison"),
        });
        let at = |point: &Linear| self.substitute(&|other| (other == unknown).then(|| point.clone()));
        let cases: BTreeSet<Formula> = points.iter().map(at).chain([far_below]).collect();
        Some(Formula::or(cases))
    }
}

/// The factor of the unknown outside quotients, and the rest of the expression.
fn separate(expression: &Linear, unknown: Unknown) -> (Int, Linear) {
    let own = expression.terms().iter().find(|(term, _)| *term == Term::Unknown(unknown));
    let factor = own.map(|(_, factor)| factor.clone()).unwrap_or_default();
    let rest = expression.clone() - Linear::unknown(unknown).scaled(&factor);
    (factor, rest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::logic::VarId;

    #[test]
    fn the_result_agrees_with_trying_every_value() {
        let (chosen, free) = (Unknown::Choice(0), Linear::var(VarId(0)));
        let mut atoms = Vec::new();
        for (factor, other, constant) in [(1, -1, 0), (-1, 0, 2), (2, 1, 1), (-3, 2, -1), (3, -1, 4), (0, 1, 0)] {
            let value = Linear::unknown(chosen).scaled(&factor.into()) + free.scaled(&other.into());
            let value = value + Linear::constant(constant);
            atoms.extend([Formula::non_negative(value.clone()), Formula::zero(value.clone()), !Formula::zero(value)]);
        }
        for (at, first) in atoms.iter().enumerate() {
            for (second, third) in atoms.iter().zip(atoms.iter().cycle().skip(at)) {
                let formula =
                    Formula::and([first.clone(), Formula::or([second.clone(), !first.clone()]), third.clone()]);
                let eliminated = formula.exists(chosen).unwrap();
                for x in -4..=4 {
                    let with = |value: i32| move |unknown| Int::from(if unknown == chosen { value } else { x });
                    let expected = (-16..=16).any(|value| formula.holds(&with(value)));
                    assert_eq!(eliminated.holds(&with(1000)), expected, "{formula:?} at {x}");
                }
            }
        }
    }

    #[test]
    fn an_unknown_under_a_quotient_is_refused() {
        let half = Linear::unknown(Unknown::Choice(0)).quotient(&2.into());
        assert_eq!(Formula::zero(half).exists(Unknown::Choice(0)), None);
    }
}
