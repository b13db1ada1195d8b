//! Lowers the bit operators to sums, quotients and remainders, which are linear if one side is constant.
//!
//! Euclidean division by a power of two reads the bits of a negative number as two's complement does. So
//! `x & 0b1101` is `x % 2 + x / 4 % 4 * 4`, and `x | y` is `x + y - (x & y)`.

use super::fold::{self, binary, connect, constant};
use super::lowering::Halt;
use super::writer::Writer;
use crate::int::{Int, runs_of_ones};
use crate::program::Expr;
use crate::sema::hir;
use crate::sema::interval::{Interval, weight};
use crate::syntax::ast::{LONGEST_SHIFT, Operator};

impl Writer<'_, '_> {
    pub fn bits(&mut self, operator: Operator, operands: &[(hir::Expr, Interval); 2]) -> Result<Expr, Halt> {
        let [(left, left_bounds), (right, right_bounds)] = operands;
        let (left, right) = (self.expr(left)?, self.expr(right)?);
        if let Operator::ShiftLeft | Operator::ShiftRight = operator {
            let end = |end: &Option<Int>| {
                end.as_ref().and_then(|end| usize::try_from(end).ok()).map(|end| end.min(LONGEST_SHIFT))
            };
            let (low, high) = (end(&right_bounds.low).unwrap_or(0), end(&right_bounds.high).unwrap_or(LONGEST_SHIFT));
            // With at least two cases, the count is evaluated.
            let factor = self.power(&right, low, high.max(low + 1))?;
            return Ok(binary(
                if operator == Operator::ShiftLeft { Operator::Multiply } else { Operator::Divide },
                left,
                factor,
            ));
        }
        let common = match (&left, &right, left_bounds.width(), right_bounds.width()) {
            (Expr::Const(mask), value, ..) | (value, Expr::Const(mask), ..) => self.masked(value, mask)?,
            (.., Some(own), other) if other.is_none_or(|other| own <= other) => {
                self.bit_by_bit(&left, left_bounds, &right)?
            }
            (.., Some(_)) => self.bit_by_bit(&right, right_bounds, &left)?,
            _ => binary(Operator::BitAnd, self.copy(&left)?, self.copy(&right)?),
        };
        if operator == Operator::BitAnd {
            return Ok(common);
        }
        let twice_counted = binary(Operator::Multiply, common, constant(1 + u8::from(operator == Operator::BitXor)));
        Ok(binary(Operator::Subtract, binary(Operator::Add, left, right), twice_counted))
    }

    pub fn copy(&mut self, expr: &Expr) -> Result<Expr, Halt> {
        self.charge(fold::count(expr, |_| true))?;
        Ok(expr.clone())
    }

    /// 2 to the power of a count from `low` to `high`.
    fn power(&mut self, count: &Expr, low: usize, high: usize) -> Result<Expr, Halt> {
        if low == high {
            return Ok(constant(Int::ONE << low));
        }
        let middle = low.midpoint(high);
        Ok(match binary(Operator::LessOrEqual, self.copy(count)?, constant(middle)) {
            Expr::Const(holds) if holds.is_zero() => self.power(count, middle + 1, high)?,
            Expr::Const(_) => self.power(count, low, middle)?,
            is_lower => {
                fold::conditional(is_lower, self.power(count, low, middle)?, self.power(count, middle + 1, high)?)
            }
        })
    }

    /// The number that `length` bits of the value make, from bit `start` on.
    fn field(&mut self, value: &Expr, start: usize, length: usize) -> Result<Expr, Halt> {
        self.charge(4 + 2 * weight(&(Int::ONE << (start + length))))?;
        let shifted = binary(Operator::Divide, self.copy(value)?, constant(Int::ONE << start));
        Ok(binary(Operator::Remainder, shifted, constant(Int::ONE << length)))
    }

    /// `value & mask`, as one term for each run of ones.
    fn masked(&mut self, value: &Expr, mask: &Int) -> Result<Expr, Halt> {
        if *mask < Int::ZERO {
            return Ok(binary(Operator::Subtract, self.copy(value)?, self.masked(value, &(-mask - Int::ONE))?));
        }
        let mut terms = Vec::new();
        for run in runs_of_ones(mask) {
            let field = self.field(value, run.start, run.len())?;
            terms.push(binary(Operator::Multiply, field, constant(Int::ONE << run.start)));
        }
        Ok(if terms.is_empty() { fold::zero_after(value.clone()) } else { connect(Operator::Add, terms) })
    }

    /// `narrow & other`, where the first lies within its bounds.
    fn bit_by_bit(&mut self, narrow: &Expr, bounds: &Interval, other: &Expr) -> Result<Expr, Halt> {
        let width = bounds.width().unwrap_or(0).max(1);
        let mut terms = Vec::new();
        for bit in 0..width {
            let both = binary(Operator::Min, self.field(narrow, bit, 1)?, self.field(other, bit, 1)?);
            terms.push(binary(Operator::Multiply, both, constant(Int::ONE << bit)));
        }
        if !bounds.is_never_negative() {
            let is_negative = binary(Operator::Less, self.copy(narrow)?, constant(0));
            terms.push(fold::conditional(is_negative, self.masked(other, &-(Int::ONE << width))?, constant(0)));
        }
        Ok(connect(Operator::Add, terms))
    }
}
