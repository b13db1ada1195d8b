//! What a block of steps does, as a guarded affine map, and any number of rounds of it in closed form.

use dashu_base::BitTest;

use super::concolic::{Interval, Record, Tracked};
use crate::int::{self, Int};
use crate::logic::{Linear, Term, Unknown};
use crate::program::semantics::{Arithmetic, Exact, Frame, Frames};

/// The highest degree of a polynomial in the round that a value may follow.
const HIGHEST_DEGREE: usize = 3;
/// Subruns that each double a value twice have factors of exponential length.
const LONGEST_FACTOR: usize = 1 << 16;

/// From every state in which its frames stand where it says and its conditions hold, the block runs, and leaves the
/// outputs. All are linear in one vector: the slots, the values of the frames, and the quotients.
///
/// Rounds are summed up by finite differences. If `F` is affine and the `k`-th difference of `y, F y, F F y, …` is 0
/// at the start, it is 0 throughout, so the vector is a polynomial in the round. A condition that is monotone in the
/// round then holds in all rounds if it holds in the first and the last. For `while i < n { i += 1; sum += i; }` the
/// third differences vanish, and `i < n` is tested twice.
pub struct Summary {
    slots: Vec<usize>,
    frames: Vec<Visit<()>>,
    /// Each dividend reads only what comes before its quotient.
    quotients: Vec<(Row, Int)>,
    conditions: Vec<(Row, Interval)>,
    /// For the slots, and then for the values of the frames that are left.
    outputs: Vec<Row>,
}

/// What a block finds under a frame's number, and what it leaves there.
pub struct Visit<V> {
    pub number: Int,
    pub found: Option<Frame<V>>,
    pub left: Option<Frame<V>>,
}

/// A linear function of the vector.
struct Row {
    constant: Int,
    terms: Vec<(usize, Int)>,
}

/// How to take several rounds at once. It is only a suggestion, all of which [`Summary::apply`] checks.
pub struct Plan {
    pub rounds: Int,
    degree: usize,
    /// What each quotient gains in a round.
    drifts: Vec<Int>,
}

impl Plan {
    pub fn is_linear(&self) -> bool {
        self.degree == 1
    }
}

impl Summary {
    /// The first variables of the record are the slots, and `slots` is what the block has left in them.
    pub(super) fn new(record: Record, slots: &[Tracked], frames: Vec<Visit<Tracked>>) -> Option<Summary> {
        let variable = |value: &Tracked| value.form.as_single().map(|(var, _)| var.index());
        let is_kept = |at: usize| slots[at].form == Linear::var(crate::logic::VarId::new(at));
        let mut is_used: Vec<bool> = (0..slots.len()).map(|at| !is_kept(at)).collect();
        let left = || frames.iter().flat_map(|visit| &visit.left).flat_map(Frame::values);
        let changed = (0..slots.len()).filter(|at| !is_kept(*at)).map(|at| &slots[at]);
        let dividends = record.quotients.values().map(|(dividend, _)| dividend);
        for form in changed.chain(left()).map(|value| &value.form).chain(record.conditions.keys()).chain(dividends) {
            for (var, factor) in terms(form) {
                (factor.bit_len() <= LONGEST_FACTOR).then_some(())?;
                is_used.get_mut(var).into_iter().for_each(|is_used| *is_used = true);
            }
        }
        let used: Vec<usize> = (0..slots.len()).filter(|at| is_used[*at]).collect();
        let found = frames.iter().flat_map(|visit| &visit.found).flat_map(Frame::values).filter_map(variable);
        let quotients = record.quotients.values().map(|(_, var)| var.index());
        let mut positions = vec![usize::MAX; record.samples.len()];
        used.iter().copied().chain(found).chain(quotients).enumerate().for_each(|(at, var)| positions[var] = at);
        let row = |form: &Linear| Row {
            constant: form.constant.clone(),
            terms: terms(form).map(|(var, factor)| (positions[var], factor.clone())).collect(),
        };
        let shape = |frame: &Option<Frame<Tracked>>| frame.as_ref().map(|frame| frame.map(|_| ()));
        Some(Summary {
            outputs: used.iter().map(|at| &slots[*at]).chain(left()).map(|value| row(&value.form)).collect(),
            quotients: record.quotients.iter().map(|((_, by), (dividend, _))| (row(dividend), by.clone())).collect(),
            conditions: record.conditions.iter().map(|(form, interval)| (row(form), interval.clone())).collect(),
            frames: (frames.iter())
                .map(|visit| Visit {
                    number: visit.number.clone(),
                    found: shape(&visit.found),
                    left: shape(&visit.left),
                })
                .collect(),
            slots: used,
        })
    }

    /// A measure of the work that one use takes.
    pub fn size(&self) -> usize {
        1 + (self.outputs.len() + self.conditions.len()) / 4
    }

    /// The vector but for its quotients, unless some frame stands elsewhere.
    pub fn read<V: Clone + From<Int>>(&self, slots: &[V], frames: &mut dyn Frames<Value = V>) -> Option<Vec<V>> {
        let mut values: Vec<V> = self.slots.iter().map(|at| slots[*at].clone()).collect();
        for visit in &self.frames {
            let frame = frames.frame(&visit.number.clone().into());
            (frame.as_ref().map(|frame| frame.map(|_| ())) == visit.found).then_some(())?;
            values.extend(frame.iter().flat_map(Frame::values).cloned());
        }
        Some(values)
    }

    pub fn write<V: Clone + From<Int>>(&self, outputs: Vec<V>, slots: &mut [V], frames: &mut dyn Frames<Value = V>) {
        let mut outputs = outputs.into_iter();
        let mut next = || outputs.next().expect("there is an output for each value that is left");
        self.slots.iter().for_each(|at| slots[*at] = next());
        for visit in &self.frames {
            frames.set(&visit.number.clone().into(), visit.left.as_ref().map(|frame| frame.map(|()| next())));
        }
    }

    /// As many rounds as possible from these values, up to `most`. There are none unless the conditions hold now.
    pub fn plan(&self, values: Vec<Int>, most: &Int) -> Option<Plan> {
        let once = Plan { rounds: Int::ONE, degree: 0, drifts: Vec::new() };
        let first = self.with_quotients(&Exact, values);
        self.holds(&Exact, &first).then_some(())?;
        if most.is_one() || !self.is_cyclic() {
            return Some(once);
        }
        let mut second = self.outputs(&Exact, &first);
        let mut drifts = Vec::new();
        for (dividend, divisor) in &self.quotients {
            // The nearest multiple of the divisor leaves the remainder in range for the most rounds.
            let gain = dividend.value(&Exact, &second) - dividend.value(&Exact, &first);
            drifts.push(int::quotient(&(gain + dashu_base::Abs::abs(divisor) / 2), divisor));
            second.push(&first[second.len()] + &drifts[drifts.len() - 1]);
        }
        let fitted = |degree| Some((degree, self.differences(&Exact, first.clone(), &drifts, degree)?));
        let Some((degree, differences)) = (1..=HIGHEST_DEGREE).find_map(fitted) else { return Some(once) };
        let mut last = most - Int::ONE;
        for (row, interval) in &self.conditions {
            last = last_round_within(&row.polynomial(&Exact, &differences), interval, last);
        }
        Some(Plan { rounds: last + Int::ONE, degree, drifts })
    }

    /// The outputs after the plan's rounds, if the conditions hold in each of them.
    pub fn apply<A: Arithmetic>(&self, arithmetic: &A, values: Vec<A::Value>, plan: &Plan) -> Option<Vec<A::Value>> {
        let first = self.with_quotients(arithmetic, values);
        if plan.rounds.is_one() {
            return self.holds(arithmetic, &first).then(|| self.outputs(arithmetic, &first));
        }
        self.is_cyclic().then_some(())?;
        let differences = self.differences(arithmetic, first, &plan.drifts, plan.degree)?;
        let last = &plan.rounds - Int::ONE;
        for (row, interval) in &self.conditions {
            stays_within(arithmetic, &row.polynomial(arithmetic, &differences), interval, &last).then_some(())?;
        }
        let column = |at: usize| differences.iter().map(|vector| vector[at].clone()).collect::<Vec<_>>();
        Some((0..self.outputs.len()).map(|at| value_at(arithmetic, &column(at), &plan.rounds)).collect())
    }

    /// The same for a linear plan and a positive number of rounds that is a value like any other.
    pub fn apply_any<A: Arithmetic>(
        &self,
        arithmetic: &A,
        values: Vec<A::Value>,
        plan: &Plan,
        rounds: &A::Value,
    ) -> Option<Vec<A::Value>> {
        (self.is_cyclic() && arithmetic.is_at_most(&Int::ONE.into(), rounds)).then_some(())?;
        let differences = self.differences(arithmetic, self.with_quotients(arithmetic, values), &plan.drifts, 1)?;
        let after = |rounds: &A::Value| -> Vec<A::Value> {
            let value = |(first, gain)| arithmetic.add(first, &arithmetic.multiply(rounds, gain));
            differences[0].iter().zip(&differences[1]).map(value).collect()
        };
        let last = after(&arithmetic.subtract(rounds, &Int::ONE.into()));
        (self.holds(arithmetic, &differences[0]) && self.holds(arithmetic, &last)).then_some(())?;
        Some(after(rounds).into_iter().take(self.outputs.len()).collect())
    }

    fn is_cyclic(&self) -> bool {
        self.frames.iter().all(|visit| visit.found == visit.left)
    }

    fn with_quotients<A: Arithmetic>(&self, arithmetic: &A, mut values: Vec<A::Value>) -> Vec<A::Value> {
        for (dividend, divisor) in &self.quotients {
            values.push(arithmetic.divide(&dividend.value(arithmetic, &values), divisor).0);
        }
        values
    }

    fn holds<A: Arithmetic>(&self, arithmetic: &A, vector: &[A::Value]) -> bool {
        self.conditions.iter().all(|(row, interval)| is_within(arithmetic, &row.value(arithmetic, vector), interval))
    }

    fn outputs<A: Arithmetic>(&self, arithmetic: &A, vector: &[A::Value]) -> Vec<A::Value> {
        self.outputs.iter().map(|row| row.value(arithmetic, vector)).collect()
    }

    /// The differences of orders 0 to `degree` in the first round, if those of the next order vanish. A quotient is
    /// taken to drift steadily. Where it does not, the condition on its remainder fails.
    fn differences<A: Arithmetic>(
        &self,
        arithmetic: &A,
        first: Vec<A::Value>,
        drifts: &[Int],
        degree: usize,
    ) -> Option<Vec<Vec<A::Value>>> {
        let mut table = vec![first];
        for round in 0..=degree {
            let mut next = self.outputs(arithmetic, &table[round]);
            let quotients = table[round][next.len()..].iter().zip(drifts);
            next.extend(quotients.map(|(quotient, drift)| arithmetic.add(quotient, &drift.clone().into())));
            table.push(next);
        }
        for order in 1..table.len() {
            for at in (order..table.len()).rev() {
                table[at] =
                    table[at].iter().zip(&table[at - 1]).map(|(new, old)| arithmetic.subtract(new, old)).collect();
            }
        }
        let beyond = table.pop()?;
        beyond.iter().all(|value| arithmetic.compare(value, &Int::ZERO.into()).is_eq()).then_some(table)
    }
}

impl Row {
    fn value<A: Arithmetic>(&self, arithmetic: &A, vector: &[A::Value]) -> A::Value {
        self.added_to(arithmetic, self.constant.clone(), vector)
    }

    /// Its differences in the first round, from those of the vector.
    fn polynomial<A: Arithmetic>(&self, arithmetic: &A, differences: &[Vec<A::Value>]) -> Vec<A::Value> {
        let higher = differences[1..].iter().map(|vector| self.added_to(arithmetic, Int::ZERO, vector));
        [self.value(arithmetic, &differences[0])].into_iter().chain(higher).collect()
    }

    fn added_to<A: Arithmetic>(&self, arithmetic: &A, start: Int, vector: &[A::Value]) -> A::Value {
        self.terms.iter().fold(start.into(), |sum, (at, factor)| plus_multiple(arithmetic, &sum, &vector[*at], factor))
    }
}

fn terms(form: &Linear) -> impl Iterator<Item = (usize, &Int)> {
    form.terms().iter().map(|(term, factor)| match term {
        Term::Unknown(Unknown::Var(var)) => (var.index(), factor),
        _ => unreachable!("a tracked value is a sum of variables"),
    })
}

fn plus_multiple<A: Arithmetic>(arithmetic: &A, sum: &A::Value, value: &A::Value, factor: &Int) -> A::Value {
    match factor.is_one() {
        true => arithmetic.add(sum, value),
        false => arithmetic.add(sum, &arithmetic.multiply(value, &factor.clone().into())),
    }
}

/// Newton's formula: the sum of each difference times a binomial coefficient.
fn value_at<A: Arithmetic>(arithmetic: &A, differences: &[A::Value], round: &Int) -> A::Value {
    let (mut sum, mut binomial) = (differences[0].clone(), Int::ONE);
    for (order, difference) in differences.iter().enumerate().skip(1) {
        binomial = binomial * (round - Int::from(order - 1)) / Int::from(order);
        sum = plus_multiple(arithmetic, &sum, difference, &binomial);
    }
    sum
}

fn is_within<A: Arithmetic>(arithmetic: &A, value: &A::Value, (low, high): &Interval) -> bool {
    low.as_ref().is_none_or(|low| arithmetic.is_at_most(&low.clone().into(), value))
        && high.as_ref().is_none_or(|high| arithmetic.is_at_most(value, &high.clone().into()))
}

/// Whether the polynomial is monotone in the rounds up to `last`, and within the interval at both ends.
fn stays_within<A: Arithmetic>(arithmetic: &A, differences: &[A::Value], interval: &Interval, last: &Int) -> bool {
    let signs = [(Some(Int::ZERO), None), (None, Some(Int::ZERO))];
    let is_monotone = match differences {
        [lower @ .., highest] if lower.len() > 1 && arithmetic.compare(highest, &Int::ZERO.into()).is_eq() => {
            return stays_within(arithmetic, lower, interval, last);
        }
        [_, slope @ ..] if slope.len() > 1 => signs.iter().any(|sign| stays_within(arithmetic, slope, sign, last)),
        _ => true,
    };
    is_monotone
        && is_within(arithmetic, &differences[0], interval)
        && is_within(arithmetic, &value_at(arithmetic, differences, last), interval)
}

/// The latest round, up to `limit`, for which [`stays_within`] holds. It does for round 0.
fn last_round_within(differences: &[Int], interval: &Interval, limit: Int) -> Int {
    if stays_within(&Exact, differences, interval, &limit) {
        return limit;
    }
    if let [start, slope] = differences
        && let Some(end) = if *slope > Int::ZERO { &interval.1 } else { &interval.0 }
    {
        return (end - start) / slope;
    }
    let (mut holds, mut fails) = (Int::ZERO, limit);
    while &fails - &holds > Int::ONE {
        let middle = (&holds + &fails) / 2;
        *(if stays_within(&Exact, differences, interval, &middle) { &mut holds } else { &mut fails }) = middle.clone();
    }
    holds
}
