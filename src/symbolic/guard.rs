//! A path condition, kept as intervals so that most contradictions and redundancies show without a solver.

use std::collections::BTreeMap;

use super::Environment;
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Term, Unknown};

/// The integers between two ends, both included. A missing end is infinite.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Interval {
    pub low: Option<Int>,
    pub high: Option<Int>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Guard {
    /// Keyed by expressions without a constant whose first factor is positive.
    intervals: BTreeMap<Linear, Interval>,
    /// Disjunctions and disequalities.
    others: Vec<Formula>,
}

impl Interval {
    pub fn new(bounds: Option<(Int, Int)>) -> Interval {
        let (low, high) = bounds.unzip();
        Interval { low, high }
    }

    fn point(value: &Int) -> Interval {
        Interval::new(Some((value.clone(), value.clone())))
    }

    pub fn only(&self) -> Option<&Int> {
        self.low.as_ref().filter(|_| self.low == self.high)
    }

    /// The members, if there are at most `most`.
    pub fn members(&self, most: usize) -> Option<Vec<Int>> {
        let (low, high) = (self.low.as_ref()?, self.high.as_ref()?);
        (high - low < Int::from(most)).then(|| int::inclusive_range(low, high).collect())
    }

    pub fn nearest_to_zero(&self) -> Int {
        let raised = self.low.clone().map_or(Int::ZERO, |low| low.max(Int::ZERO));
        self.high.clone().map_or(raised.clone(), |high| high.min(raised))
    }

    pub fn meet(self, other: Interval) -> Interval {
        Interval { low: self.low.max(other.low), high: self.high.into_iter().chain(other.high).min() }
    }

    fn plus(self, other: Interval) -> Interval {
        let add = |a: Option<Int>, b: Option<Int>| Some(a? + b?);
        Interval { low: add(self.low, other.low), high: add(self.high, other.high) }
    }

    fn times(self, factor: &Int) -> Interval {
        let (low, high) = (self.low.map(|end| end * factor), self.high.map(|end| end * factor));
        if *factor < Int::ZERO { Interval { low: high, high: low } } else { Interval { low, high } }
    }

    fn is_empty(&self) -> bool {
        matches!((&self.low, &self.high), (Some(low), Some(high)) if low > high)
    }
}

impl Guard {
    /// An interval that holds every value of the expression.
    pub fn range(&self, expression: &Linear, environment: &impl Environment) -> Interval {
        let mut range = self.range_by_terms(expression, environment);
        if expression.terms().len() > 1 {
            let (form, sign) = form_of(expression);
            let known = self.intervals.get(&form).cloned().unwrap_or_default();
            range = range.meet(known.times(&sign).plus(Interval::point(&expression.constant)));
        }
        for (term, factor) in expression.terms() {
            // A remainder is written as a difference of unbounded terms, but is itself bounded.
            if let Term::Quotient(inner, divisor) = term
                && int::remainder(factor, divisor).is_zero()
            {
                let copies = -(factor / divisor);
                let rest = expression.clone() - inner.remainder(divisor).scaled(&copies);
                let remainder = Interval::new(Some((Int::ZERO, divisor - Int::ONE))).times(&copies);
                range = range.meet(self.range_by_terms(&rest, environment).plus(remainder));
            }
        }
        range
    }

    fn range_by_terms(&self, expression: &Linear, environment: &impl Environment) -> Interval {
        expression.terms().iter().fold(Interval::point(&expression.constant), |sum, (term, factor)| {
            let own = match term {
                Term::Unknown(Unknown::Var(var)) => environment.bounds(*var),
                Term::Unknown(Unknown::Choice(_)) | Term::Product(_) => Interval::default(),
                Term::Quotient(inner, divisor) => {
                    let Interval { low, high } = self.range(inner, environment);
                    let [low, high] = [low, high].map(|end| end.map(|end| int::quotient(&end, divisor)));
                    Interval { low, high }
                }
            };
            let known = self.intervals.get(&Linear::from_terms(vec![(term.clone(), Int::ONE)], Int::ZERO));
            sum.plus(own.meet(known.cloned().unwrap_or_default()).times(factor))
        })
    }

    /// The value of an unknown that the guard fixes.
    pub fn fixed(&self, unknown: Unknown) -> Option<Linear> {
        self.intervals.get(&Linear::unknown(unknown))?.only().cloned().map(Linear::constant)
    }

    /// The expression with the values of the unknowns that the guard fixes.
    pub fn resolve(&self, expression: &Linear) -> Linear {
        expression.substitute(&|unknown| self.fixed(unknown))
    }

    /// The formula without what the guard already decides.
    pub fn simplify(&self, formula: &Formula, environment: &impl Environment) -> Formula {
        formula.substitute(&|unknown| self.fixed(unknown)).map_atoms(&mut |atom| {
            let (Formula::NonNegative(value) | Formula::Zero(value) | Formula::NonZero(value)) = atom else {
                return atom.clone();
            };
            let range = self.range(value, environment);
            let (above, below) =
                (range.low > Some(Int::ZERO), range.high.as_ref().is_some_and(|high| *high < Int::ZERO));
            match atom {
                Formula::NonNegative(_) if below => Formula::FALSE,
                Formula::NonNegative(_) if range.low >= Some(Int::ZERO) => Formula::TRUE,
                Formula::NonNegative(_) => atom.clone(),
                _ if above || below => Formula::constant(matches!(atom, Formula::NonZero(_))),
                _ if range.only().is_some() => Formula::constant(matches!(atom, Formula::Zero(_))),
                Formula::NonZero(_) if range.low == Some(Int::ZERO) => Formula::positive(value.clone()),
                Formula::NonZero(_) if range.high == Some(Int::ZERO) => Formula::positive(-value.clone()),
                _ if self.others.contains(&!atom.clone()) => Formula::FALSE,
                _ => atom.clone(),
            }
        })
    }

    /// Adds a condition. False if the guard is then seen to be unsatisfiable.
    #[must_use]
    pub fn assume(&mut self, formula: &Formula, environment: &impl Environment) -> bool {
        let mut pending: Vec<Formula> = formula.conjuncts().to_vec();
        while let Some(part) = pending.pop() {
            let (expression, allowed) = match self.simplify(&part, environment) {
                part if part.is_false() => return false,
                Formula::And(parts) => {
                    pending.extend(parts);
                    continue;
                }
                Formula::NonNegative(expression) => (expression, Interval { low: Some(Int::ZERO), high: None }),
                Formula::Zero(expression) => (expression, Interval::point(&Int::ZERO)),
                other => {
                    self.others.extend((!self.others.contains(&other)).then_some(other));
                    continue;
                }
            };
            let (form, sign) = form_of(&expression);
            let allowed = allowed.plus(Interval::point(&-expression.constant)).times(&sign);
            let possible = allowed.clone().meet(self.range(&form, environment));
            if possible.is_empty() {
                return false;
            }
            let known = self.intervals.entry(form).or_default();
            *known = if possible.only().is_some() { possible } else { known.clone().meet(allowed) };
            if self.others.len() <= MOST_REVISED {
                pending.splice(0..0, std::mem::take(&mut self.others));
            }
        }
        true
    }

    pub fn formula(&self) -> Formula {
        let intervals = self.intervals.iter().map(|(form, interval)| match interval.only() {
            Some(value) => Formula::equal(form.clone(), Linear::constant(value.clone())),
            None => {
                let low = interval.low.clone().map(|low| Formula::at_least(form.clone(), Linear::constant(low)));
                let high = interval.high.clone().map(|high| Formula::at_most(form.clone(), Linear::constant(high)));
                Formula::and(low.into_iter().chain(high))
            }
        });
        Formula::and(intervals.chain(self.others.iter().cloned()))
    }

    pub fn never() -> Guard {
        Guard { intervals: BTreeMap::new(), others: vec![Formula::FALSE] }
    }

    /// Visits the unknowns that the guard ties to more than their own bounds.
    pub fn visit_related(&self, visit: &mut impl FnMut(Unknown)) {
        let alone = |form: &&Linear| matches!(form.terms(), [(Term::Unknown(_), _)]);
        self.intervals.keys().filter(|form| !alone(form)).for_each(|form| form.visit_unknowns(visit));
        self.others.iter().for_each(|other| other.visit_unknowns(visit));
    }
}

/// Up to this many disjunctions are simplified again whenever an interval narrows.
const MOST_REVISED: usize = 8;

/// The expression's variable part with a positive first factor, and the sign that this took.
fn form_of(expression: &Linear) -> (Linear, Int) {
    let negative = expression.terms().first().is_some_and(|(_, factor)| *factor < Int::ZERO);
    let sign = if negative { Int::NEG_ONE } else { Int::ONE };
    (expression.without_constant().scaled(&sign), sign)
}
