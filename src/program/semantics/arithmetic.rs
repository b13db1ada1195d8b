//! The operations on values that a step needs.
//!
//! The semantics is written once over this trait. It runs on [`Exact`] integers; the replay also runs it on values
//! that depend on the round of a repeat, or on choices that are unknown.

use std::cmp::Ordering;

use crate::int::{self, Int};

pub trait Arithmetic {
    type Value: Clone + From<Int>;

    fn add(&self, left: &Self::Value, right: &Self::Value) -> Self::Value;
    fn subtract(&self, left: &Self::Value, right: &Self::Value) -> Self::Value;
    fn multiply(&self, left: &Self::Value, right: &Self::Value) -> Self::Value;
    /// The Euclidean quotient and remainder. The divisor is not 0.
    fn divide(&self, dividend: &Self::Value, divisor: &Int) -> (Self::Value, Self::Value);
    fn compare(&self, left: &Self::Value, right: &Self::Value) -> Ordering;
    /// For an arithmetic that gains by not telling less from equal.
    fn is_at_most(&self, left: &Self::Value, right: &Self::Value) -> bool {
        self.compare(left, right).is_le()
    }
    /// For an arithmetic that gains by not telling less from greater.
    fn are_equal(&self, left: &Self::Value, right: &Self::Value) -> bool {
        self.compare(left, right).is_eq()
    }
    /// The value as one integer, for an address, a divisor or a branch. Without one, the step needs more choices.
    fn pin(&self, value: &Self::Value) -> Option<Int>;
}

pub struct Exact;

impl Arithmetic for Exact {
    type Value = Int;

    fn add(&self, left: &Int, right: &Int) -> Int {
        left + right
    }

    fn subtract(&self, left: &Int, right: &Int) -> Int {
        left - right
    }

    fn multiply(&self, left: &Int, right: &Int) -> Int {
        left * right
    }

    fn divide(&self, dividend: &Int, divisor: &Int) -> (Int, Int) {
        (int::quotient(dividend, divisor), int::remainder(dividend, divisor))
    }

    fn compare(&self, left: &Int, right: &Int) -> Ordering {
        left.cmp(right)
    }

    fn pin(&self, value: &Int) -> Option<Int> {
        Some(value.clone())
    }
}
