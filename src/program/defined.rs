//! The condition under which an expression can be evaluated without a fault.

use super::{Action, Expr, Operator, Place};

impl Expr {
    pub fn number(value: impl Into<crate::int::Int>) -> Expr {
        Expr::Const(value.into())
    }

    pub fn binary(operator: Operator, left: Expr, right: Expr) -> Expr {
        Expr::Binary(operator, Box::new(left), Box::new(right))
    }

    pub fn is_true(&self) -> bool {
        matches!(self, Expr::Const(value) if !value.is_zero())
    }

    pub fn negated(self) -> Expr {
        Expr::Not(Box::new(self))
    }

    pub fn and(self, other: Expr) -> Expr {
        match (self.is_true(), other.is_true()) {
            (true, _) => other,
            (_, true) => self,
            _ => Expr::binary(Operator::And, self, other),
        }
    }

    /// The condition, and false where that would fault.
    pub fn or_false(self) -> Expr {
        self.is_defined().and(self)
    }

    /// A condition that never faults, and holds just where this would not. That of `a[i] > 0` is `0 <= i && i < N`.
    pub fn is_defined(&self) -> Expr {
        let only_if = |condition: Expr, then: Expr, otherwise: Expr| match then.is_true() && otherwise.is_true() {
            true => then,
            false => Expr::If(Box::new(condition), Box::new(then), Box::new(otherwise)),
        };
        let always = || Expr::number(true);
        match self {
            Expr::Const(_) | Expr::Any(_) | Expr::Read(Place::Local(_) | Place::Slot(_)) => always(),
            Expr::Read(Place::Computed { address: part, .. }) | Expr::Not(part) => part.is_defined(),
            Expr::Binary(operator, left, right) => left.is_defined().and(match (operator, right.is_defined()) {
                (_, right) if right.is_true() => right,
                (Operator::And, right) => only_if((**left).clone(), right, always()),
                (Operator::Or, right) => only_if((**left).clone(), always(), right),
                (_, right) => right,
            }),
            Expr::If(condition, then, otherwise) => {
                condition.is_defined().and(only_if((**condition).clone(), then.is_defined(), otherwise.is_defined()))
            }
            Expr::Divide { dividend, divisor, check, .. } => {
                let is_not_zero = check.map(|_| Expr::binary(Operator::NotEqual, (**divisor).clone(), Expr::number(0)));
                dividend.is_defined().and(divisor.is_defined()).and(is_not_zero.unwrap_or_else(always))
            }
            Expr::Within { value, low, high, .. } => {
                let compared =
                    |operator, limit: &_| Expr::binary(operator, (**value).clone(), Expr::Const(Clone::clone(limit)));
                value
                    .is_defined()
                    .and(compared(Operator::GreaterOrEqual, low))
                    .and(compared(Operator::LessOrEqual, high))
            }
        }
    }
}

impl Action {
    /// The expressions that the action evaluates, in order.
    pub fn operands(&self) -> Vec<&Expr> {
        match self {
            Action::Assign { place: Place::Computed { address, .. }, value, .. } => vec![address, value],
            Action::Assign { value: only, .. }
            | Action::Branch { condition: only, .. }
            | Action::Assert { condition: only, .. }
            | Action::Await { condition: only, .. }
            | Action::Assume { condition: only, .. }
            | Action::Finish { value: Some(only) } => vec![only],
            Action::Start { arguments, .. } => arguments.iter().collect(),
            Action::Skip { .. } | Action::Choose { .. } | Action::Wait { .. } | Action::Finish { value: None } => {
                Vec::new()
            }
        }
    }

    pub fn is_defined(&self) -> Expr {
        self.operands().into_iter().fold(Expr::number(true), |all, operand| all.and(operand.is_defined()))
    }
}
