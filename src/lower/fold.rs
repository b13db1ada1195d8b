//! Builds expressions, folding constants. Nothing that might fault is ever dropped.

use crate::int::Int;
use crate::program::{CheckId, Expr, Operator, Place};
use crate::sema::hir::balanced;
use crate::sema::interval::is_huge;
use crate::syntax::ast;

pub fn constant(value: impl Into<Int>) -> Expr {
    Expr::Const(value.into())
}

pub fn not(expr: Expr) -> Expr {
    match expr {
        Expr::Const(value) => constant(value.is_zero()),
        Expr::Not(inner) => *inner,
        _ => Expr::Not(Box::new(expr)),
    }
}

/// `check` is for a divisor that might be 0.
pub fn operation(operator: ast::Operator, left: Expr, right: Expr, check: Option<CheckId>) -> Expr {
    use ast::Operator as Written;
    let known = |expr: &Expr| if let Expr::Const(value) = expr { i8::try_from(value).ok() } else { None };
    if let (Expr::Const(left), Expr::Const(right)) = (&left, &right)
        && let Some(value) = operator.apply(left, right).filter(|value| !is_huge(value))
    {
        return Expr::Const(value);
    }
    let operator = match (operator, known(&left), known(&right)) {
        (Written::And, Some(0), _) | (Written::Or, Some(1), _) => return left,
        (Written::And, _, Some(0)) | (Written::Or, _, Some(1)) if !can_fault(&left) => return right,
        (Written::And | Written::Multiply, Some(1), _) | (Written::Or | Written::Add, Some(0), _) => return right,
        (Written::And | Written::Multiply | Written::Divide, _, Some(1))
        | (Written::Or | Written::Add | Written::Subtract, _, Some(0)) => return left,
        (Written::Implies, ..) => return binary(Written::Or, not(left), right),
        (Written::Divide | Written::Remainder, ..) => {
            let check = check.filter(|_| !matches!(&right, Expr::Const(divisor) if !divisor.is_zero()));
            let remainder = operator == Written::Remainder;
            return Expr::Divide { dividend: Box::new(left), divisor: Box::new(right), remainder, check };
        }
        (Written::BitOr | Written::BitXor | Written::ShiftLeft | Written::ShiftRight, ..) => {
            unreachable!("these are lowered to arithmetic")
        }
        (Written::Or, ..) => Operator::Or,
        (Written::And, ..) => Operator::And,
        (Written::Equal, ..) => Operator::Equal,
        (Written::NotEqual, ..) => Operator::NotEqual,
        (Written::Less, ..) => Operator::Less,
        (Written::LessOrEqual, ..) => Operator::LessOrEqual,
        (Written::Greater, ..) => Operator::Greater,
        (Written::GreaterOrEqual, ..) => Operator::GreaterOrEqual,
        (Written::Add, ..) => Operator::Add,
        (Written::Subtract, ..) => Operator::Subtract,
        (Written::Multiply, ..) => Operator::Multiply,
        (Written::BitAnd, ..) => Operator::BitAnd,
        (Written::Min, ..) => Operator::Min,
        (Written::Max, ..) => Operator::Max,
    };
    Expr::Binary(operator, Box::new(left), Box::new(right))
}

pub fn binary(operator: ast::Operator, left: Expr, right: Expr) -> Expr {
    operation(operator, left, right, None)
}

pub fn conditional(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    match condition {
        Expr::Const(value) if value.is_zero() => otherwise,
        Expr::Const(_) => then,
        _ => Expr::If(Box::new(condition), Box::new(then), Box::new(otherwise)),
    }
}

/// Joins the operands with `And`, `Or` or `Add`, as a shallow tree.
pub fn connect(operator: ast::Operator, operands: Vec<Expr>) -> Expr {
    balanced(operands, |left, right| binary(operator, left, right)).unwrap_or(constant(operator == ast::Operator::And))
}

/// 0, after evaluating the expression if that can fault.
pub fn zero_after(expr: Expr) -> Expr {
    if can_fault(&expr) { binary(ast::Operator::Multiply, expr, constant(0)) } else { constant(0) }
}

pub fn within(value: Expr, (low, high): (Int, Int), check: CheckId) -> Expr {
    match &value {
        Expr::Const(known) if low <= *known && *known <= high => value,
        _ => Expr::Within { value: Box::new(value), low, high, check },
    }
}

pub fn can_fault(expr: &Expr) -> bool {
    count(expr, is_check) > 0
}

/// Whether no other thread can change its value or tell when it is evaluated.
pub fn is_private(expr: &Expr) -> bool {
    count(expr, |part| is_check(part) || matches!(part, Expr::Read(Place::Slot(_) | Place::Computed { .. }))) == 0
}

fn is_check(expr: &Expr) -> bool {
    matches!(expr, Expr::Within { .. } | Expr::Divide { check: Some(_), .. })
}

/// How many parts of the expression pass the test.
pub fn count(expr: &Expr, test: impl Fn(&Expr) -> bool) -> usize {
    let mut count = 0;
    expr.walk(&mut |part| count += usize::from(test(part)));
    count
}
