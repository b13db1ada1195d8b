//! Operators. Long chains become balanced trees, which keep the order of evaluation and stay shallow.

use super::parts::consecutive;
use super::place::Operand;
use super::{Checker, Value};
use crate::diagnostic::Diagnostic;
use crate::int::Int;
use crate::sema::definitions::Type;
use crate::sema::hir::{Block, Expr, Fault, Guarded, Kind, LocalId, Statement, balanced};
use crate::sema::interval::Interval;
use crate::sema::values::Word;
use crate::source::Span;
use crate::syntax::ast::{ExprId, LONGEST_SHIFT, Name, Operator};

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

    fn bits(self, operator: Operator, mut right: Value) -> Value {
        if matches!(operator, Operator::ShiftLeft | Operator::ShiftRight) {
            right = right.within(Int::ZERO, LONGEST_SHIFT.into(), Fault::Range);
        }
        let left = self.depending_on(&right);
        let bounds = left.bounds.apply(operator, &right.bounds);
        let operands = Box::new([(left.expr, left.bounds), (right.expr, right.bounds)]);
        Value { expr: Expr::Bits { operator, operands }, bounds, ..left }
    }

    pub(super) fn wrapped(self, word: Word) -> Value {
        let (low, high) = word.limits();
        if self.bounds.is_within(&low, &high) {
            return self;
        }
        let constant = |value: &Int| Value::constant(value.clone(), &Type::Int);
        let from_zero = self.join(Operator::Subtract, constant(&low));
        from_zero.join(Operator::Remainder, constant(&(high - &low + Int::ONE))).join(Operator::Add, constant(&low))
    }

    pub(super) fn within(self, low: Int, high: Int, fault: Fault) -> Value {
        if self.bounds.is_within(&low, &high) || self.is_error() {
            return self;
        }
        let bounds = Interval::between(low.clone(), high.clone());
        Value {
            expr: Expr::Within { value: Box::new(self.expr), limits: Box::new((low, high)), fault },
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
                    value = self.operate(value, operator, right, span, self.span(operand));
                }
                value
            }
        }
    }

    /// Any operator on integers. `last` is the span of the right operand.
    pub(super) fn operate(&mut self, left: Value, operator: Operator, right: Value, whole: Span, last: Span) -> Value {
        use Operator::*;
        match nonlinear(operator, &left, &right, whole, last) {
            Some(error) => self.fail(error),
            None if matches!(operator, BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight) => left.bits(operator, right),
            None => left.join(operator, right),
        }
    }

    /// The negation of a condition, or the complement of an integer.
    pub(super) fn not(&mut self, id: ExprId) -> Value {
        let value = self.value(id);
        if value.ty.is_integer() {
            return Value::constant(Int::NEG_ONE, &Type::Int).join(Operator::Subtract, value);
        }
        self.require(value, id, &Type::Bool).not()
    }

    pub(super) fn cast(&mut self, id: ExprId, name: &Name) -> Value {
        let value = self.typed(id, &Type::Int);
        match &*name.text {
            "int" => return value,
            "bool" => {}
            _ => match self.type_named(name) {
                Type::Word(word) => return value.wrapped(word),
                Type::Error => return Value::error(),
                _ => {}
            },
        }
        let error = Diagnostic::error("E0020", format!("`as` takes a machine integer, not `{}`", name.text));
        self.fail(
            error
                .label(name.span, "not one of `u8` to `i64`")
                .hint("ranges and `int` mix freely; a condition is `x != 0`"),
        )
    }

    fn logic(&mut self, operator: Operator, first: ExprId, links: &[(Operator, ExprId)]) -> Value {
        let place = match operator {
            Operator::And => "to the right of `&&`",
            Operator::Or => "to the right of `||`",
            _ => "to the right of `=>`",
        };
        // `a => b => c` is `!a || !b || c`.
        let connective = if operator == Operator::And { operator } else { Operator::Or };
        let join = |operands| {
            balanced(operands, |left: Value, right| left.join(connective, right)).unwrap_or_else(Value::error)
        };
        let mut operands = Vec::new();
        let outer = self.state.no_joins;
        for (at, id) in std::iter::once(first).chain(links.iter().map(|link| link.1)).enumerate() {
            let known = self.state.variables.len();
            let (value, mut calls) = self.collect(|checker| checker.typed(id, &Type::Bool));
            if operator == Operator::And {
                self.note_conjunct(id, &value.expr);
            }
            if at == 0 {
                self.state.output.append(&mut calls);
                self.state.no_joins = outer.or(Some(place));
            } else if !calls.is_empty() {
                let left = join(std::mem::take(&mut operands));
                operands.push(self.only_if_needed(left, connective, calls, known));
            }
            operands.push(if operator == Operator::Implies && at < links.len() { value.not() } else { value });
        }
        self.state.no_joins = outer;
        join(operands)
    }

    /// Emits the left side as a step, and then the calls of the right side if that needs them. Their results are the
    /// temporaries from number `known` on, which are blank otherwise. Gives the left side's value.
    fn only_if_needed(&mut self, left: Value, connective: Operator, calls: Vec<Statement>, known: usize) -> Value {
        let (site, made) = (self.state.site, consecutive(LocalId::new(known), self.state.variables.len() - known));
        let (truth, reads) = self.collect(|checker| {
            for local in made {
                let variable = checker.variable(local);
                if checker.variable(variable.first).name.is_none() {
                    let blank = checker.blank(&variable.part).remove(0);
                    checker.variable_mut(local).assigned = true;
                    checker.emit(Kind::Let(local, blank.expr));
                }
            }
            checker.snapshot(left.expr, &Type::Bool)
        });
        let is_needed = truth.clone().equals(connective == Operator::And);
        let arm = Guarded { reads, ..Guarded::new(site, is_needed, Block { statements: calls, end: site }) };
        self.emit(Kind::If(vec![arm], Block::default()));
        Value { expr: truth, ..left }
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
        // Between two literals no type is declared, so neither narrows the integers of the other.
        let are_literals = self.is_literal(left) && self.is_literal(right);
        let hint = |other: &Operand| if are_literals { other.ty().widened() } else { other.ty().clone() };
        let (first, second) = if self.is_none(left) || (self.is_literal(left) && !are_literals) {
            // The literal needs the other side's type, but its calls still run first.
            let (second, mut calls) = self.collect(|checker| checker.operand(right));
            let first = self.hinted(left, Some(&hint(&second)));
            self.state.output.append(&mut calls);
            (first, second)
        } else {
            let first = self.operand(left);
            let second = self.hinted(right, Some(&hint(&first)));
            (first, second)
        };
        if [&first, &second].iter().all(|side| matches!(side, Operand::Place { ty, .. } if ty.is_object())) {
            return self.fail(
                Diagnostic::error("E0024", "objects are never compared whole")
                    .label(self.span(left).to(self.span(right)), "both sides are objects")
                    .hint("compare their fields; to ask whether they are the same object, write `&a == &b`"),
            );
        }
        let (mut first, mut second) = (self.gather(first, self.span(left)), self.gather(second, self.span(right)));
        if !first.ty.admits(&second.ty) {
            return self.fail(self.mismatch(self.span(right), &first.ty, &second.ty));
        }
        if first.is_error() || second.is_error() {
            return Value::error();
        }
        if self.definitions.is_scalar(&first.ty) {
            return first.scalars.remove(0).join(operator, second.scalars.remove(0));
        }
        let equal = self.are_equal(first, second);
        if operator == Operator::Equal { equal } else { equal.not() }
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
        Operator::BitAnd | Operator::BitOr | Operator::BitXor | Operator::ShiftLeft | Operator::ShiftRight
            if left.reads_shared_int =>
        {
            ("this operation on bits is not linear", whole, "both sides read a shared `int`")
        }
        _ => return None,
    };
    let hint = "give the variable a range type, or read it into a local first: `let n = size;`";
    Some(Diagnostic::error("E0027", message).label(span, label).hint(hint))
}
