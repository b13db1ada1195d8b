//! What operators and places mean once their operands are known, for those who fold or analyse expressions.

use super::{Operator, Place, SlotId};
use crate::int::{Int, are_equal};

impl Operator {
    /// The operator's result once both operands are known.
    pub fn apply(self, left: Int, right: Int) -> Int {
        match self {
            Operator::Add => left + right,
            Operator::Subtract => left - right,
            Operator::Multiply => left * right,
            Operator::BitAnd => left & right,
            Operator::Min => left.min(right),
            Operator::Max => left.max(right),
            Operator::Equal => are_equal(&left, &right).into(),
            Operator::NotEqual => (!are_equal(&left, &right)).into(),
            Operator::Less => (left < right).into(),
            Operator::LessOrEqual => (left <= right).into(),
            Operator::Greater => (left > right).into(),
            Operator::GreaterOrEqual => (left >= right).into(),
            Operator::And => (!left.is_zero() && !right.is_zero()).into(),
            Operator::Or => (!left.is_zero() || !right.is_zero()).into(),
        }
    }
}

impl Place {
    /// The slots that the place may be.
    pub fn slots(&self) -> &[SlotId] {
        match self {
            Place::Local(_) => &[],
            Place::Slot(slot) => std::slice::from_ref(slot),
            Place::Computed { candidates, .. } => candidates,
        }
    }
}
