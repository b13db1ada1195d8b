//! Operators. Long chains become balanced trees, which keep the order of evaluation and stay shallow.

use super::place::Operand;
use super::{Checker, Value};
use crate::diagnostic::Diagnostic;
use crate::int::Int;
use crate::sema::definitions::Type;
use crate::sema::hir::{Expr, balanced};
use crate::sema::interval::Interval;
use crate::source::Span;
use crate::syntax::ast::{ExprId, Operator};

impl Value {
    pub(super) fn not(self) -> Value {
        Value { expr: Expr::Not(Box::new(self.expr)), ..self }
    }

    pub(super) fn negated(self) -> Value {
        Value::constant(Int::ZERO, &Type::Int).join(Operator::Subtract, self)
    }

    /// Takes on what the other value reads, and its error.
    pub(super) fn depending_on(self, other: &Value) -> Value {
        let ty = if other.is_error() { Type::Error } else { self.ty };
        Value { ty, reads_shared_int: self.reads_shared_int || other.reads_shared_int, ..self }
    }

    pub(super) fn join(self, operator: Operator, right: Value) -> Value {
        use Operator::*;
        let arithmetic = matches!(operator, Add | Subtract | Multiply | Divide | Remainder | Min | Max);
        let checked = matches!(operator, Divide | Remainder) && !right.bounds.excludes_zero() && !right.is_error();
        let Value { expr, ty, bounds, reads_shared_int } = self.depending_on(&right);
        Value {
            ty: if ty == Type::Error || arithmetic { ty } else { Type::Bool },
            bounds: bounds.apply(operator, &right.bounds),
            expr: Expr::Binary { operator, left: Box::new(expr), right: Box::new(right.expr), checked },
            reads_shared_int,
        }
    }

    pub(super) fn within(self, low: Int, high: Int, is_index: bool) -> Value {
        if self.bounds.is_within(&low, &high) || self.is_error() {
            return self;
        }
        let bounds = Interval::between(low.clone(), high.clone());
        Value {
            expr: Expr::Within { value: Box::new(self.expr), limits: Box::new((low, high)), is_index },
            bounds,
            ..self
        }
    }
}

impl Checker<'_> {
    pub(super) fn chain(&mut self, first: ExprId, links: &[(Operator, ExprId)]) -> Value {
        match links[0] {
            (operator @ (Operator::Implies | Operator::Or | Operator::And), _) => self.logic(operator, first, links),
            (operator @ (Operator::Equal | Operator::NotEqual), right) => self.equality(operator, first, right),
            (Operator::Add | Operator::Subtract, _) => self.sum(first, links),
            _ => {
                let mut value = self.typed(first, &Type::Int);
                for &(operator, operand) in links {
                    let right = self.typed(operand, &Type::Int);
                    let span = self.span(first).to(self.span(operand));
                    value = match nonlinear(operator, &value, &right, span, self.span(operand)) {
                        Some(error) => self.fail(error),
                        None => value.join(operator, right),
                    };
                }
                value
            }
        }
    }

    fn logic(&mut self, operator: Operator, first: ExprId, links: &[(Operator, ExprId)]) -> Value {
        let place = match operator {
            Operator::And => "to the right of `&&`",
            Operator::Or => "to the right of `||`",
            _ => "to the right of `=>`",
        };
        let mut operands = vec![self.typed(first, &Type::Bool)];
        self.without_calls(place, |checker| {
            operands.extend(links.iter().map(|link| checker.typed(link.1, &Type::Bool)))
        });
        if operator == Operator::Implies {
            // `a => b => c` is `!a || !b || c`.
            let conclusion = operands.pop();
            operands = operands.into_iter().map(Value::not).chain(conclusion).collect();
        }
        let operator = if operator == Operator::And { operator } else { Operator::Or };
        balanced(operands, |left, right| left.join(operator, right)).unwrap_or_else(Value::error)
    }

    fn sum(&mut self, first: ExprId, links: &[(Operator, ExprId)]) -> Value {
        /// Sums of up to this many terms keep the shape in which they are written.
        const RUN: usize = 8;
        let mut runs = Vec::new();
        let mut run = self.typed(first, &Type::Int);
        for (at, &(operator, operand)) in links.iter().enumerate() {
            if (at + 1) % RUN == 0 {
                runs.push(std::mem::replace(&mut run, Value::constant(Int::ZERO, &Type::Int)));
            }
            run = run.join(operator, self.typed(operand, &Type::Int));
        }
        runs.push(run);
        balanced(runs, |left, right| left.join(Operator::Add, right)).unwrap_or_else(Value::error)
    }

    fn equality(&mut self, operator: Operator, left: ExprId, right: ExprId) -> Value {
        let (first, second) = (self.operand(left), self.operand(right));
        let is_whole =
            |operand: &Operand| matches!(operand, Operand::Place { ty: Type::Struct(_) | Type::Array(..), .. });
        if is_whole(&first) && is_whole(&second) {
            return self.fail(
                Diagnostic::error("E0024", "objects and arrays are never compared whole")
                    .label(self.span(left).to(self.span(right)), "both sides are shared as a whole")
                    .hint(
                        "compare their fields or elements; to ask whether they are the same object, compare references",
                    ),
            );
        }
        let (first, second) = (self.read(first, self.span(left)), self.read(second, self.span(right)));
        let second = self.require(second, right, &first.ty);
        first.join(operator, second)
    }
}

fn nonlinear(operator: Operator, left: &Value, right: &Value, whole: Span, last: Span) -> Option<Diagnostic> {
    let (message, span, label) = match operator {
        _ if !right.reads_shared_int || left.is_error() || right.is_error() => return None,
        Operator::Multiply if left.reads_shared_int => {
            ("this product is not linear", whole, "both factors read a shared `int`")
        }
        Operator::Divide | Operator::Remainder => {
            ("this division is not linear", last, "the divisor reads a shared `int`")
        }
        _ => return None,
    };
    let hint = "give the variable a range type, or read it into a local first: `let n = size;`";
    Some(Diagnostic::error("E0027", message).label(span, label).hint(hint))
}
