//! Values that move linearly with a parameter, so that one run of a step stands for many.
//!
//! The parameter counts from 0: the round of a repeat, or the position in a family of frames. Every operation
//! answers as it would for 0, and lowers the [`Horizon`] to the first parameter for which that answer is wrong.

use std::cell::RefCell;
use std::cmp::Ordering;

use dashu_base::Abs;

use crate::int::{self, Int};
use crate::program::semantics::{Arithmetic, Children, Frame};

/// `base + slope * parameter`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Affine {
    pub base: Int,
    pub slope: Int,
}

impl From<Int> for Affine {
    fn from(base: Int) -> Self {
        Affine { base, slope: Int::ZERO }
    }
}

impl Affine {
    /// The line that is `before` at -1 and `now` at 0.
    pub fn continuing(before: &Int, now: &Int) -> Self {
        Affine { base: now.clone(), slope: now - before }
    }

    pub fn at(&self, parameter: &Int) -> Int {
        if self.slope.is_zero() { self.base.clone() } else { &self.base + &self.slope * parameter }
    }

    /// The value when the parameter is itself a line in a new parameter.
    pub fn along(&self, parameter: &Affine) -> Affine {
        Affine { base: self.at(&parameter.base), slope: &self.slope * &parameter.slope }
    }
}

/// Affine arithmetic, whose answers so far are right for every parameter below a limit.
pub struct Horizon(RefCell<Option<Int>>);

impl Horizon {
    pub fn new(limit: Option<Int>) -> Self {
        Horizon(RefCell::new(limit))
    }

    pub fn limit(&self) -> Option<Int> {
        self.0.borrow().clone()
    }

    pub fn lower(&self, to: Int) {
        let mut limit = self.0.borrow_mut();
        if limit.as_ref().is_none_or(|limit| to < *limit) {
            *limit = Some(to);
        }
    }

    /// Keeps to the parameters at which a value is what it is at 0, and gives that.
    fn keep_constant(&self, value: &Affine) -> Int {
        if !value.slope.is_zero() {
            self.lower(Int::ONE);
        }
        value.base.clone()
    }

    /// Keeps to the parameters at which a value that is not negative at 0 stays so.
    fn keep_natural(&self, base: &Int, slope: &Int) {
        if *slope < Int::ZERO {
            self.lower(int::quotient(base, &-slope) + Int::ONE);
        }
    }
}

impl Arithmetic for Horizon {
    type Value = Affine;

    fn add(&self, left: &Affine, right: &Affine) -> Affine {
        Affine { base: &left.base + &right.base, slope: &left.slope + &right.slope }
    }

    fn subtract(&self, left: &Affine, right: &Affine) -> Affine {
        Affine { base: &left.base - &right.base, slope: &left.slope - &right.slope }
    }

    fn multiply(&self, left: &Affine, right: &Affine) -> Affine {
        let (line, factor) = if left.slope.is_zero() { (right, left) } else { (left, right) };
        let factor = self.keep_constant(factor);
        Affine { base: &line.base * &factor, slope: &line.slope * &factor }
    }

    fn divide(&self, dividend: &Affine, divisor: &Int) -> (Affine, Affine) {
        let (quotient, remainder) = (int::quotient(&dividend.base, divisor), int::remainder(&dividend.base, divisor));
        if int::remainder(&dividend.slope, divisor).is_zero() {
            return (Affine { base: quotient, slope: int::quotient(&dividend.slope, divisor) }, remainder.into());
        }
        self.keep_natural(&remainder, &dividend.slope);
        self.keep_natural(&(divisor.abs() - Int::ONE - &remainder), &-&dividend.slope);
        (quotient.into(), Affine { base: remainder, slope: dividend.slope.clone() })
    }

    fn compare(&self, left: &Affine, right: &Affine) -> Ordering {
        let difference = self.subtract(left, right);
        let order = difference.base.cmp(&Int::ZERO);
        match order {
            Ordering::Less => self.keep_natural(&(-difference.base - Int::ONE), &-difference.slope),
            Ordering::Equal => drop(self.keep_constant(&difference)),
            Ordering::Greater => self.keep_natural(&(difference.base - Int::ONE), &difference.slope),
        }
        order
    }

    fn pin(&self, value: &Affine) -> Option<Int> {
        Some(self.keep_constant(value))
    }
}

impl<V> Frame<V> {
    /// The same frame with every number changed, in the order of [`Frame::values`].
    pub fn map<W>(&self, mut change: impl FnMut(&V) -> W) -> Frame<W> {
        Frame {
            function: self.function,
            node: self.node,
            stopped: self.stopped,
            locals: self.locals.iter().map(&mut change).collect(),
            groups: (self.groups.iter())
                .map(|group| Children { pending: change(&group.pending), result: change(&group.result) })
                .collect(),
            parent: self.parent.as_ref().map(|(number, group)| (change(number), *group)),
        }
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &V> {
        let groups = self.groups.iter().flat_map(|group| [&group.pending, &group.result]);
        self.locals.iter().chain(groups).chain(self.parent.iter().map(|(number, _)| number))
    }
}
