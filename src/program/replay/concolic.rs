//! Concolic execution: values that are known both as numbers and as linear functions of a block's inputs.
//!
//! The numbers decide every branch. Each decision is recorded as a linear condition on the inputs, so the same steps
//! take the same path, and compute the same functions, from every state that meets the conditions.

use std::cell::RefCell;
use std::cmp::Ordering;

use dashu_base::Abs;
use indexmap::IndexMap;

use super::affine::{Affine, Horizon};
use crate::int::{self, Int};
use crate::logic::{Linear, Unknown, VarId};
use crate::program::semantics::{Arithmetic, Exact};

/// An arithmetic whose answers are those for one particular number behind each value.
pub trait Sampled: Arithmetic {
    fn sample(value: &Self::Value) -> &Int;
}

impl Sampled for Exact {
    fn sample(value: &Int) -> &Int {
        value
    }
}

impl Sampled for Horizon {
    fn sample(value: &Affine) -> &Int {
        &value.base
    }
}

impl Sampled for Concolic {
    fn sample(value: &Tracked) -> &Int {
        &value.sample
    }
}

#[derive(Clone, Debug)]
pub struct Tracked {
    sample: Int,
    pub(super) form: Linear,
}

impl Tracked {
    pub(super) fn rewritten(&self, change: impl Fn(&Linear) -> Linear) -> Tracked {
        Tracked { sample: self.sample.clone(), form: change(&self.form) }
    }
}

impl From<Int> for Tracked {
    fn from(sample: Int) -> Self {
        Tracked { form: Linear::constant(sample.clone()), sample }
    }
}

/// Both ends are included, and a missing one is no limit.
pub type Interval = (Option<Int>, Option<Int>);

pub struct Concolic {
    record: RefCell<Record>,
    /// A product of two inputs is linear only while one of them keeps its value. This says which.
    pins_left: bool,
}

#[derive(Default)]
pub(super) struct Record {
    /// The value of each variable in this run.
    pub samples: Vec<Int>,
    /// By their linear part, so that a condition which every round tests is kept once.
    pub conditions: IndexMap<Linear, Interval>,
    /// By the linear part of the dividend, and the divisor: the whole dividend, and the variable for the quotient.
    pub quotients: IndexMap<(Linear, Int), (Linear, VarId)>,
}

impl Record {
    pub fn require(&mut self, form: &Linear, (low, high): Interval) {
        let Some((_, leading)) = form.terms().first() else { return };
        if *leading < Int::ZERO {
            return self.require(&-form.clone(), (high.map(|end| -end), low.map(|end| -end)));
        }
        let [low, high] = [low, high].map(|end| end.map(|end| end - &form.constant));
        let known = self.conditions.entry(form.without_constant()).or_default();
        *known = (known.0.take().max(low), known.1.take().into_iter().chain(high).min());
    }

    /// The value in this run.
    pub fn sample(&self, form: &Linear) -> Int {
        form.evaluate(&|unknown| match unknown {
            Unknown::Var(var) => self.samples[var.index()].clone(),
            Unknown::Choice(_) => unreachable!("the choices of a trace are numbers"),
        })
    }
}

impl Concolic {
    pub(super) fn new(pins_left: bool) -> Self {
        Concolic { record: RefCell::default(), pins_left }
    }

    /// A new variable, whose value in this run is `sample`.
    pub(super) fn input(&self, sample: &Int) -> Tracked {
        let samples = &mut self.record.borrow_mut().samples;
        samples.push(sample.clone());
        Tracked { sample: sample.clone(), form: Linear::var(VarId::new(samples.len() - 1)) }
    }

    pub(super) fn into_record(self) -> Record {
        self.record.into_inner()
    }

    fn require(&self, form: &Linear, interval: Interval) {
        self.record.borrow_mut().require(form, interval);
    }

    /// The variable for the quotients of the dividend's linear part, plus what makes it this quotient in this run.
    fn quotient(&self, dividend: Linear, divisor: &Int) -> Linear {
        let sample = int::quotient(&self.record.borrow().sample(&dividend), divisor);
        let Record { samples, quotients, .. } = &mut *self.record.borrow_mut();
        let (_, var) = *quotients.entry((dividend.without_constant(), divisor.clone())).or_insert_with(|| {
            samples.push(sample.clone());
            (dividend, VarId::new(samples.len() - 1))
        });
        Linear::var(var) + Linear::constant(sample - &samples[var.index()])
    }

    fn keep_constant(&self, value: &Tracked) -> Int {
        self.require(&value.form, (Some(value.sample.clone()), Some(value.sample.clone())));
        value.sample.clone()
    }
}

impl Arithmetic for Concolic {
    type Value = Tracked;

    fn add(&self, left: &Tracked, right: &Tracked) -> Tracked {
        Tracked { sample: &left.sample + &right.sample, form: left.form.clone() + right.form.clone() }
    }

    fn subtract(&self, left: &Tracked, right: &Tracked) -> Tracked {
        Tracked { sample: &left.sample - &right.sample, form: left.form.clone() - right.form.clone() }
    }

    fn multiply(&self, left: &Tracked, right: &Tracked) -> Tracked {
        let is_constant = |value: &Tracked| value.form.as_constant().is_some();
        let pins_left = is_constant(left) || self.pins_left && !is_constant(right);
        let (value, factor) = if pins_left { (right, left) } else { (left, right) };
        let factor = self.keep_constant(factor);
        Tracked { sample: &value.sample * &factor, form: value.form.scaled(&factor) }
    }

    /// Dividends that differ by a constant share one variable for their quotients, so that a counter that wraps needs
    /// only one. That is sound for any value of the variable, because every remainder is required to be in range.
    fn divide(&self, dividend: &Tracked, divisor: &Int) -> (Tracked, Tracked) {
        let sample = int::quotient(&dividend.sample, divisor);
        let (whole, rest): (Vec<_>, Vec<_>) =
            dividend.form.terms().iter().cloned().partition(|(_, factor)| int::remainder(factor, divisor).is_zero());
        let whole = whole.into_iter().map(|(term, factor)| (term, int::quotient(&factor, divisor))).collect();
        let rest = Linear::from_terms(rest, dividend.form.constant.clone());
        let part = match rest.as_constant() {
            Some(constant) => Linear::constant(int::quotient(constant, divisor)),
            None => self.quotient(rest, divisor),
        };
        let quotient = Tracked { sample, form: Linear::from_terms(whole, Int::ZERO) + part };
        let remainder = self.subtract(dividend, &self.multiply(&quotient, &divisor.clone().into()));
        self.require(&remainder.form, (Some(Int::ZERO), Some(divisor.abs() - Int::ONE)));
        (quotient, remainder)
    }

    fn compare(&self, left: &Tracked, right: &Tracked) -> Ordering {
        let order = left.sample.cmp(&right.sample);
        let interval = match order {
            Ordering::Less => (None, Some(Int::NEG_ONE)),
            Ordering::Equal => (Some(Int::ZERO), Some(Int::ZERO)),
            Ordering::Greater => (Some(Int::ONE), None),
        };
        self.require(&self.subtract(left, right).form, interval);
        order
    }

    fn is_at_most(&self, left: &Tracked, right: &Tracked) -> bool {
        let holds = left.sample <= right.sample;
        let interval = if holds { (None, Some(Int::ZERO)) } else { (Some(Int::ONE), None) };
        self.require(&self.subtract(left, right).form, interval);
        holds
    }

    fn pin(&self, value: &Tracked) -> Option<Int> {
        Some(self.keep_constant(value))
    }
}
