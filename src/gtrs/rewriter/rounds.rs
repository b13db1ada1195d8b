//! The variables over many rounds of a repeat.
//!
//! When every round adds the same amounts, each value is linear in the number of the round, and each guard is a
//! formula in that one unknown, which is decided here without a solver.

use dashu_base::{Abs, Gcd, Signed};
use rustc_hash::FxHashMap;

use super::Fuel;
use crate::gtrs::System;
use crate::gtrs::run::Firing;
use crate::gtrs::store::Store;
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Term, Unknown, VarId};

const ROUND: Unknown = Unknown::Choice(0);

/// Rounds that are known to be allowed and to have the same effect.
pub struct Stretch {
    pub rounds: Int,
    pub switches_per_round: usize,
}

/// How many of the next `most` rounds each add `gains`, which covers every variable that the body updates.
/// `None` if that cannot be shown for any. The body has just been run once.
pub fn stretch(
    system: &System,
    store: &Store,
    body: &[Firing],
    gains: &[(VarId, Int)],
    most: &Int,
    fuel: &mut Fuel,
) -> Option<Stretch> {
    if system.rules[body.first()?.rule].from != store.state {
        return None;
    }
    let at_start = |var: VarId, gain: &Int| {
        Linear::unknown(ROUND).scaled(gain) + Linear::constant(store.values[var.index()].clone())
    };
    let mut values: FxHashMap<VarId, Linear> = gains.iter().map(|(var, gain)| (*var, at_start(*var, gain))).collect();
    let mut conditions = Vec::new();
    let mut switches_per_round = 0;
    for firing in body {
        let rule = &system.rules[firing.rule];
        let read = |unknown| match unknown {
            Unknown::Var(var) => values.get(&var).cloned().or_else(|| Some(at_start(var, &Int::ZERO))),
            Unknown::Choice(choice) => Some(Linear::constant(firing.choices[choice as usize].clone())),
        };
        conditions.push(rule.guard.substitute(&read));
        let new: Vec<Linear> = rule.updates.iter().map(|(_, value)| value.substitute(&read)).collect();
        let mut switched = rule.from != rule.to;
        for (&(var, _), value) in rule.updates.iter().zip(new) {
            let change = value.clone() - values.insert(var, value.clone())?;
            let direction = change.evaluate(&|_| Int::ZERO).cmp(&Int::ZERO);
            // The stretch ends where a change takes another direction, so that all its rounds count alike.
            conditions.push(match direction {
                std::cmp::Ordering::Less => Formula::positive(-change),
                std::cmp::Ordering::Equal => Formula::zero(change),
                std::cmp::Ordering::Greater => Formula::positive(change),
            });
            match &system.variables[var.index()].range {
                Some((low, high)) => {
                    conditions.push(Formula::within(&value, low, high));
                    switched |= direction.is_ne();
                }
                None if store.would_turn(var, direction) => return None,
                None => {}
            }
        }
        switches_per_round += usize::from(switched);
    }
    for (var, gain) in gains {
        conditions.push(Formula::equal(values.remove(var)?, at_start(*var, gain) + Linear::constant(gain.clone())));
    }
    let mut rounds = most.clone();
    for condition in Formula::and(conditions).conjuncts() {
        rounds = first_failure(condition, Int::ZERO, rounds, fuel)?;
    }
    (rounds > Int::ZERO).then_some(Stretch { rounds, switches_per_round })
}

/// The first round in `start..end` at which the formula is false, or else `end`. `None` when the fuel runs out.
fn first_failure(formula: &Formula, start: Int, end: Int, fuel: &mut Fuel) -> Option<Int> {
    // A comparison without quotients changes its truth only next to its root.
    let mut cuts = vec![start.clone(), end.clone()];
    formula.visit_atoms(&mut |_, expression| {
        if let Some(slope) = slope(expression) {
            let root = int::quotient(&-&expression.constant, slope);
            cuts.extend([&root + Int::ONE, root].into_iter().filter(|cut| start < *cut && *cut < end));
        }
    });
    cuts.sort();
    cuts.dedup();
    for piece in cuts.windows(2) {
        let mut quotient = None;
        let rest = formula.map_atoms(&mut |atom| {
            let mut is_plain = true;
            atom.visit_atoms(&mut |_, expression| is_plain = innermost_quotient(expression).is_none());
            if is_plain { Formula::constant(atom.holds(&|_| piece[0].clone())) } else { atom.clone() }
        });
        rest.visit_atoms(&mut |_, expression| quotient = quotient.or(innermost_quotient(expression)));
        let failure = match quotient {
            Some((dividend, divisor)) => split_quotient(&rest, dividend, divisor, &piece[0], &piece[1], fuel)?,
            None => piece[usize::from(rest.is_true())].clone(),
        };
        if failure < piece[1] {
            return Some(failure);
        }
    }
    Some(end)
}

/// [`first_failure`] by cases that are free of one quotient: the ranges on which it is constant, or the residue
/// classes on which it is linear, whichever are fewer.
fn split_quotient(
    formula: &Formula,
    dividend: &Linear,
    divisor: &Int,
    start: &Int,
    end: &Int,
    fuel: &mut Fuel,
) -> Option<Int> {
    let slope = slope(dividend)?;
    let period = divisor / Int::from(slope.gcd(divisor));
    if (end - start) * slope.abs() / divisor < period {
        let mut from = start.clone();
        while from < *end {
            fuel.burn().ok()?;
            let value = dividend.evaluate(&|_| from.clone());
            let remainder = int::remainder(&value, divisor);
            let room = if slope.is_positive() { divisor - Int::ONE - remainder } else { remainder };
            let to = (&from + room / slope.abs() + Int::ONE).min(end.clone());
            let fixed = fix_quotient(formula, dividend, divisor, &int::quotient(&value, divisor));
            from = first_failure(&fixed, from, to.clone(), fuel)?;
            if from < to {
                break;
            }
        }
        return Some(from);
    }
    let mut failure = end.clone();
    for first in int::inclusive_range(start, &(start + &period - Int::ONE)) {
        if first >= failure {
            break;
        }
        fuel.burn().ok()?;
        let round = Linear::unknown(ROUND).scaled(&period) + Linear::constant(first.clone());
        let members = (&failure - &first + &period - Int::ONE) / &period;
        let member = first_failure(&formula.substitute(&|_| Some(round.clone())), Int::ZERO, members, fuel)?;
        failure = failure.min(first + member * &period);
    }
    Some(failure)
}

/// The factor of the round, in an expression that has no other term.
fn slope(expression: &Linear) -> Option<&Int> {
    match expression.terms() {
        [(Term::Unknown(_), factor)] => Some(factor),
        _ => None,
    }
}

fn innermost_quotient(expression: &Linear) -> Option<(&Linear, &Int)> {
    expression.terms().iter().find_map(|(term, _)| match term {
        Term::Unknown(_) | Term::Product(_) => None,
        Term::Quotient(dividend, divisor) => innermost_quotient(dividend).or(Some((dividend, divisor))),
    })
}

/// Puts `value` wherever the quotient occurs.
fn fix_quotient(formula: &Formula, dividend: &Linear, divisor: &Int, value: &Int) -> Formula {
    fn fix(expression: &Linear, quotient: (&Linear, &Int), value: &Int) -> Linear {
        let parts = expression.terms().iter().map(|(term, factor)| match term {
            Term::Unknown(_) | Term::Product(_) => Linear::from(term.clone()).scaled(factor),
            Term::Quotient(inner, by) if (&**inner, by) == quotient => Linear::constant(value * factor),
            Term::Quotient(inner, by) => fix(inner, quotient, value).quotient(by).scaled(factor),
        });
        Linear::sum(parts.chain([Linear::constant(expression.constant.clone())]))
    }
    formula.map_atoms(&mut |atom| match atom {
        Formula::NonNegative(expression) => Formula::non_negative(fix(expression, (dividend, divisor), value)),
        Formula::Zero(expression) => Formula::zero(fix(expression, (dividend, divisor), value)),
        Formula::NonZero(expression) => !Formula::zero(fix(expression, (dividend, divisor), value)),
        Formula::And(_) | Formula::Or(_) => atom.clone(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::Budget;

    fn random_expression(random: &mut fastrand::Rng, depth: u32) -> Linear {
        let mut sum = Linear::unknown(ROUND).scaled(&random.i32(-3..=3).into()) + Linear::constant(random.i32(-40..40));
        if depth > 0 {
            let (inner, divisor) = (random_expression(random, depth - 1), Int::from(random.i32(2..50)));
            sum = if random.bool() {
                sum + inner.quotient(&divisor)
            } else {
                inner.remainder(&divisor) - Linear::constant(1)
            };
        }
        sum
    }

    #[test]
    fn the_first_failure_is_that_of_trying_every_round() {
        let budget = Budget::unlimited();
        for seed in 0..1500 {
            let random = &mut fastrand::Rng::with_seed(seed);
            let formula = Formula::or((0..random.u32(1..3)).map(|_| {
                let depth = random.u32(0..3);
                let expression = random_expression(random, depth);
                if random.bool() { Formula::non_negative(expression) } else { !Formula::zero(expression) }
            }));
            let end = random.i32(0..120);
            let expected = (0..end).find(|&round| !formula.holds(&|_| round.into())).unwrap_or(end);
            let found = first_failure(&formula, Int::ZERO, end.into(), &mut Fuel::new(&budget));
            assert_eq!(found, Some(expected.into()), "seed {seed}: {formula:?}");
        }
    }
}
