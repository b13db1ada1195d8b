//! Comparisons in one normal form, as the atoms of clauses.

use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown};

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

/// That the expression is 0. `x * y == x * z` becomes `x == 0 || y == z`, which solvers find far easier.
/// Only flags are multiplied with remainders, and such an equation becomes one for each value of the flag.
pub fn factored(expression: Linear) -> Formula {
    if let Some(flag) = expression.terms().iter().find_map(|(term, _)| flag_of(term)) {
        let at = |value: u8| factored(expression.substitute(&|each| (each == flag).then(|| Linear::constant(value))));
        let is_off = Formula::zero(Linear::unknown(flag));
        return Formula::or([Formula::and([is_off.clone(), at(0)]), Formula::and([!is_off, at(1)])]);
    }
    let without = |term: &Term, common: &Term| match term {
        Term::Product(pair) if pair[0] == *common => Some(Linear::from(pair[1].clone())),
        Term::Product(pair) if pair[1] == *common => Some(Linear::from(pair[0].clone())),
        _ => (term == common).then(|| Linear::constant(1)),
    };
    let pair =
        expression.terms().iter().find_map(|(term, _)| if let Term::Product(pair) = term { Some(pair) } else { None });
    let split = |common: &Term| {
        let rest = expression.terms().iter().map(|(term, factor)| Some(without(term, common)?.scaled(factor)));
        Some(Formula::or(
            [Linear::from(common.clone()), Linear::sum(rest.collect::<Option<Vec<_>>>()?)].map(Formula::zero),
        ))
    };
    let found = pair.filter(|_| expression.constant.is_zero()).and_then(|pair| pair.iter().find_map(split));
    found.unwrap_or_else(|| Formula::zero(expression))
}

fn flag_of(term: &Term) -> Option<Unknown> {
    let Term::Product(pair) = term else { return None };
    match &pair[..] {
        [Term::Unknown(flag), Term::Quotient(..)] | [Term::Quotient(..), Term::Unknown(flag)] => Some(*flag),
        _ => None,
    }
}
