//! Values in a round whose number is not known: intervals whose ends move linearly with the round.

use std::cell::Cell;
use std::cmp::Ordering;

use dashu_base::Abs;

use crate::int::{self, Int};
use crate::program::semantics::Arithmetic;

/// `base + slope * round`, where the round counts from 0.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Line {
    pub base: Int,
    pub slope: Int,
}

/// In every round, the value lies between the two. An end that is missing is unbounded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub low: Option<Line>,
    pub high: Option<Line>,
}

/// Interval arithmetic. Its answers hold in every round, unless it has had to guess.
#[derive(Default)]
pub struct EveryRound {
    has_guessed: Cell<bool>,
}

impl Line {
    fn constant(base: Int) -> Line {
        Line { base, slope: Int::ZERO }
    }

    fn plus(&self, other: &Line) -> Line {
        Line { base: &self.base + &other.base, slope: &self.slope + &other.slope }
    }

    fn times(&self, factor: &Int) -> Line {
        Line { base: &self.base * factor, slope: &self.slope * factor }
    }

    fn is_never_above(&self, other: &Line) -> bool {
        self.base <= other.base && self.slope <= other.slope
    }

    /// The same value, seen from the round before.
    pub fn next(&self) -> Line {
        Line { base: &self.base + &self.slope, slope: self.slope.clone() }
    }
}

impl From<Int> for Bounds {
    fn from(value: Int) -> Bounds {
        Line::constant(value).into()
    }
}

impl From<Line> for Bounds {
    fn from(line: Line) -> Bounds {
        Bounds { low: Some(line.clone()), high: Some(line) }
    }
}

impl Bounds {
    pub const ANY: Bounds = Bounds { low: None, high: None };

    pub fn between(one: &Int, other: &Int) -> Bounds {
        Bounds { low: Some(Line::constant(one.min(other).clone())), high: Some(Line::constant(one.max(other).clone())) }
    }

    /// The line that was `before` one round ago, and is `now` in round 0.
    pub fn continuing(before: &Int, now: &Int) -> Bounds {
        Line { base: now.clone(), slope: now - before }.into()
    }

    pub fn exact(&self) -> Option<&Line> {
        self.low.as_ref().filter(|_| self.low == self.high)
    }

    pub fn constant(&self) -> Option<&Int> {
        self.exact().filter(|line| line.slope.is_zero()).map(|line| &line.base)
    }

    /// Constant bounds that hold in all rounds.
    pub fn ever(&self) -> Bounds {
        let end = |end: &Option<Line>, away: Ordering| {
            end.as_ref().filter(|line| line.slope.cmp(&Int::ZERO) != away).map(|line| Line::constant(line.base.clone()))
        };
        Bounds { low: end(&self.low, Ordering::Less), high: end(&self.high, Ordering::Greater) }
    }

    /// Weakens these bounds unless they hold, one round later, of what a round has `left`. Says whether they did.
    /// An end that fails becomes constant, if it `is_patient`, and is otherwise given up.
    pub fn admit(&mut self, left: &Bounds, is_patient: bool) -> bool {
        let lower = |own: &Option<Line>, left: &Option<Line>| match (own, left) {
            (Some(own), Some(left)) if own.next().is_never_above(left) => Some(own.clone()),
            (Some(own), Some(left)) if is_patient && left.slope >= Int::ZERO => {
                Some(Line::constant((&own.base).min(&left.base).clone()))
            }
            // What a falling line gives says little about what a constant would.
            (Some(own), _) if is_patient && !own.slope.is_zero() => Some(Line::constant(own.base.clone())),
            _ => None,
        };
        let high = Bounds { low: lower(&self.negated().low, &left.negated().low), high: None }.negated().high;
        let weakened = Bounds { low: lower(&self.low, &left.low), high };
        std::mem::replace(self, weakened) == *self
    }

    fn scaled(&self, factor: &Int) -> Bounds {
        let [low, high] = [&self.low, &self.high].map(|end| end.as_ref().map(|line| line.times(factor)));
        match factor.cmp(&Int::ZERO) {
            Ordering::Less => Bounds { low: high, high: low },
            Ordering::Equal => Int::ZERO.into(),
            Ordering::Greater => Bounds { low, high },
        }
    }

    fn negated(&self) -> Bounds {
        self.scaled(&Int::NEG_ONE)
    }

    fn is_at_least(&self, least: u8) -> bool {
        self.low.as_ref().is_some_and(|low| Line::constant(least.into()).is_never_above(low))
    }
}

impl EveryRound {
    /// Whether it has guessed since the last call.
    pub fn take_doubt(&self) -> bool {
        self.has_guessed.take()
    }

    fn guess<T>(&self, answer: T) -> T {
        self.has_guessed.set(true);
        answer
    }
}

impl Arithmetic for EveryRound {
    type Value = Bounds;

    fn add(&self, left: &Bounds, right: &Bounds) -> Bounds {
        let sum = |one: &Option<Line>, other: &Option<Line>| Some(one.as_ref()?.plus(other.as_ref()?));
        Bounds { low: sum(&left.low, &right.low), high: sum(&left.high, &right.high) }
    }

    fn subtract(&self, left: &Bounds, right: &Bounds) -> Bounds {
        self.add(left, &right.negated())
    }

    fn multiply(&self, left: &Bounds, right: &Bounds) -> Bounds {
        match (left.constant(), right.constant(), &left.low, &right.low) {
            (Some(factor), ..) => right.scaled(factor),
            (_, Some(factor), ..) => left.scaled(factor),
            (.., Some(one), Some(other)) if left.is_at_least(0) && right.is_at_least(0) => {
                Bounds { low: Some(one.times(&other.base)), high: None }
            }
            _ => Bounds::ANY,
        }
    }

    fn divide(&self, dividend: &Bounds, divisor: &Int) -> (Bounds, Bounds) {
        if let Some(Line { base, slope }) =
            dividend.exact().filter(|line| int::remainder(&line.slope, divisor).is_zero())
        {
            let quotient = Line { base: int::quotient(base, divisor), slope: int::quotient(slope, divisor) };
            return (quotient.into(), int::remainder(base, divisor).into());
        }
        let (Bounds { low, high }, size) = (dividend.ever(), divisor.abs());
        let [low, high] = [low, high].map(|end| end.map(|line| Line::constant(int::quotient(&line.base, &size))));
        let quotient = Bounds { low, high }.scaled(&int::quotient(divisor, &size));
        (quotient, Bounds::between(&Int::ZERO, &(size - Int::ONE)))
    }

    fn compare(&self, left: &Bounds, right: &Bounds) -> Ordering {
        match self.subtract(left, right) {
            difference if difference.is_at_least(1) => Ordering::Greater,
            difference if difference.negated().is_at_least(1) => Ordering::Less,
            difference if difference.constant().is_some() => Ordering::Equal,
            _ => self.guess(Ordering::Equal),
        }
    }

    fn is_at_most(&self, left: &Bounds, right: &Bounds) -> bool {
        let room = self.subtract(right, left);
        room.is_at_least(0) || !room.negated().is_at_least(1) && self.guess(false)
    }

    fn are_equal(&self, left: &Bounds, right: &Bounds) -> bool {
        let skips_zero = |line: &Line| !line.slope.is_zero() && !int::remainder(&line.base, &line.slope).is_zero();
        !self.subtract(left, right).exact().is_some_and(skips_zero) && self.compare(left, right).is_eq()
    }

    fn pin(&self, value: &Bounds) -> Option<Int> {
        value.constant().cloned().or_else(|| self.guess(None))
    }
}
