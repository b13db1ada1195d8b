//! Points whose values fit machine words, on which formulas are evaluated several times faster.

use super::problem::{Point, lookup};
use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown};

#[derive(Clone)]
pub enum Packed {
    Small(Box<[i64]>),
    Large(Point),
}

impl Packed {
    pub fn new(point: &[Int]) -> Packed {
        let small = point.iter().map(|value| i64::try_from(value).ok()).collect::<Option<_>>();
        small.map_or_else(|| Packed::Large(point.to_vec()), Packed::Small)
    }

    pub fn exact(&self) -> Point {
        match self {
            Packed::Small(values) => values.iter().copied().map(Int::from).collect(),
            Packed::Large(point) => point.clone(),
        }
    }

    pub fn satisfies(&self, formula: &Formula) -> bool {
        let sign = |expression: &Linear| match self.small(expression) {
            Some(value) => value.cmp(&0),
            None => expression.evaluate(&lookup(&self.exact())).cmp(&Int::ZERO),
        };
        match formula {
            Formula::NonNegative(expression) => sign(expression).is_ge(),
            Formula::Zero(expression) => sign(expression).is_eq(),
            Formula::NonZero(expression) => sign(expression).is_ne(),
            Formula::And(parts) => parts.iter().all(|part| self.satisfies(part)),
            Formula::Or(parts) => parts.iter().any(|part| self.satisfies(part)),
        }
    }

    pub fn is_root_of(&self, expression: &Linear) -> bool {
        self.small(expression).map_or_else(|| expression.evaluate(&lookup(&self.exact())).is_zero(), |value| value == 0)
    }

    /// The values of some expressions.
    pub fn map(&self, expressions: &[Linear]) -> Packed {
        expressions.iter().map(|each| self.small(each)).collect::<Option<_>>().map(Packed::Small).unwrap_or_else(|| {
            let point = self.exact();
            Packed::Large(expressions.iter().map(|each| each.evaluate(&lookup(&point))).collect())
        })
    }

    /// `None` if anything on the way is too large.
    fn small(&self, expression: &Linear) -> Option<i64> {
        expression.terms().iter().try_fold(i64::try_from(&expression.constant).ok()?, |sum, (term, factor)| {
            sum.checked_add(self.term(term)?.checked_mul(i64::try_from(factor).ok()?)?)
        })
    }

    fn term(&self, term: &Term) -> Option<i64> {
        match (term, self) {
            (Term::Unknown(Unknown::Var(var)), Packed::Small(values)) => Some(values[var.index()]),
            (Term::Unknown(_), _) => None,
            (Term::Quotient(inner, divisor), _) => self.small(inner)?.checked_div_euclid(i64::try_from(divisor).ok()?),
            (Term::Product(terms), _) => self.term(&terms[0])?.checked_mul(self.term(&terms[1])?),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::logic::VarId;

    #[test]
    fn what_overflows_a_word_is_still_exact() {
        let x = Linear::var(VarId(0));
        let expressions = [x.times(&x), x.remainder(&7.into()), x.scaled(&i64::MIN.into())];
        for value in [Int::from(-9), Int::from(i64::MAX), Int::from(i64::MIN), Int::ONE << 90] {
            let point = vec![value];
            let exact: Point = expressions.iter().map(|each| each.evaluate(&lookup(&point))).collect();
            assert_eq!(Packed::new(&point).map(&expressions).exact(), exact);
            assert!(Packed::new(&point).satisfies(&Formula::positive(expressions[0].clone())));
        }
    }
}
