//! Bounds on the value of an integer expression, which show that most checks plainly cannot fail.

use dashu_base::{Abs, BitTest};

use super::definitions::Type;
use crate::diagnostic::limit;
use crate::int::{self, Int};
use crate::syntax::ast::Operator;

/// Both ends are included; a missing one is infinite.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    pub low: Option<Int>,
    pub high: Option<Int>,
}

/// Whether a number is past the limit on digits, so that computing with it could go on doubling its length.
pub fn is_huge(value: &Int) -> bool {
    // A hexadecimal digit is the longest, at four bits.
    value.bit_len() > limit::DIGITS.most * 4
}

/// What a copy of a number adds to the size of the program: nothing, unless it is very long.
pub fn weight(value: &Int) -> usize {
    value.bit_len() / 512
}

impl Interval {
    pub fn between(low: Int, high: Int) -> Self {
        Interval { low: Some(low), high: Some(high) }
    }

    pub fn exactly(value: &Int) -> Self {
        Interval::between(value.clone(), value.clone())
    }

    pub fn of(ty: &Type) -> Self {
        match ty {
            Type::Range(low, high) => Interval::between(low.clone(), high.clone()),
            Type::Word(word) => {
                let (low, high) = word.limits();
                Interval::between(low, high)
            }
            _ => Interval::default(),
        }
    }

    /// How many of the lowest bits hold any of the values, whose higher bits all equal their sign.
    pub fn width(&self) -> Option<usize> {
        let bits = |end: &Int| if *end < Int::ZERO { (-end - Int::ONE).bit_len() } else { end.bit_len() };
        Some(bits(self.low.as_ref()?).max(bits(self.high.as_ref()?)))
    }

    pub fn is_never_negative(&self) -> bool {
        self.low.as_ref().is_some_and(|low| *low >= Int::ZERO)
    }

    pub fn is_within(&self, low: &Int, high: &Int) -> bool {
        self.low.as_ref().is_some_and(|own| own >= low) && self.high.as_ref().is_some_and(|own| own <= high)
    }

    pub fn excludes_zero(&self) -> bool {
        self.low.as_ref().is_some_and(|low| *low > Int::ZERO)
            || self.high.as_ref().is_some_and(|high| *high < Int::ZERO)
    }

    pub fn hull(&self, other: &Interval) -> Interval {
        Interval { low: both(Operator::Min, &self.low, &other.low), high: both(Operator::Max, &self.high, &other.high) }
    }

    pub fn apply(&self, operator: Operator, other: &Interval) -> Interval {
        let (low, high) = match operator {
            Operator::Add => (both(operator, &self.low, &other.low), both(operator, &self.high, &other.high)),
            Operator::Subtract => (both(operator, &self.low, &other.high), both(operator, &self.high, &other.low)),
            Operator::Min => (both(operator, &self.low, &other.low), either(operator, &self.high, &other.high)),
            Operator::Max => (either(operator, &self.low, &other.low), both(operator, &self.high, &other.high)),
            Operator::Multiply | Operator::ShiftLeft | Operator::ShiftRight => self.corners(operator, other),
            Operator::BitAnd if self.is_never_negative() || other.is_never_negative() => {
                let masks = [self, other].into_iter().filter(|side| side.is_never_negative());
                (Some(Int::ZERO), masks.filter_map(|side| side.high.clone()).min())
            }
            Operator::BitAnd | Operator::BitOr | Operator::BitXor => match self.width().zip(other.width()) {
                Some((own, others)) => {
                    let top = Int::ONE << own.max(others);
                    let low = if self.is_never_negative() && other.is_never_negative() { Int::ZERO } else { -&top };
                    (Some(low), Some(top - Int::ONE))
                }
                None => (None, None),
            },
            Operator::Divide if other.excludes_zero() => self.corners(operator, other),
            Operator::Remainder => match (self.single(), other.single()) {
                (Some(left), Some(right)) if !right.is_zero() => {
                    return Interval::exactly(&int::remainder(left, right));
                }
                _ => {
                    let ends = other.low.clone().zip(other.high.clone());
                    (Some(Int::ZERO), ends.map(|(low, high)| low.abs().max(high.abs()).max(Int::ONE) - Int::ONE))
                }
            },
            _ => (None, None),
        };
        Interval { low, high }
    }

    fn single(&self) -> Option<&Int> {
        self.low.as_ref().filter(|_| self.low == self.high)
    }

    /// For an operator that is monotone in each operand, whichever way.
    fn corners(&self, operator: Operator, other: &Interval) -> (Option<Int>, Option<Int>) {
        let pairs = [&self.low, &self.high].into_iter().flat_map(|left| [(left, &other.low), (left, &other.high)]);
        let corners: Option<Vec<Int>> = pairs.map(|(left, right)| both(operator, left, right)).collect();
        corners.map_or((None, None), |corners| (corners.iter().min().cloned(), corners.into_iter().max()))
    }
}

fn both(operator: Operator, left: &Option<Int>, right: &Option<Int>) -> Option<Int> {
    operator.apply(left.as_ref()?, right.as_ref()?).filter(|value| !is_huge(value))
}

fn either(operator: Operator, left: &Option<Int>, right: &Option<Int>) -> Option<Int> {
    both(operator, left, right).or_else(|| left.clone()).or_else(|| right.clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_result_lies_in_its_interval() {
        use Operator::*;
        let ranges: Vec<(i32, i32)> = (-3..=3).flat_map(|low| (low..=3).map(move |high| (low, high))).collect();
        let interval = |(low, high): (i32, i32)| Interval::between(low.into(), high.into());
        for operator in
            [Add, Subtract, Multiply, Divide, Remainder, Min, Max, BitAnd, BitOr, BitXor, ShiftLeft, ShiftRight]
        {
            for (left, right) in ranges.iter().flat_map(|&left| ranges.iter().map(move |&right| (left, right))) {
                let Interval { low, high } = interval(left).apply(operator, &interval(right));
                for (a, b) in (left.0..=left.1).flat_map(|a| (right.0..=right.1).map(move |b| (a, b))) {
                    let Some(value) = operator.apply(&a.into(), &b.into()) else { continue };
                    let inside = low.iter().all(|low| *low <= value) && high.iter().all(|high| value <= *high);
                    assert!(inside, "{a} {operator:?} {b} is outside {low:?}..={high:?}");
                }
            }
        }
    }
}
