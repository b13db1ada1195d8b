//! Values as lists of [parts](crate::sema::values): taking them apart, converting them and comparing them.
//!
//! An operation that drops or skips some parts first evaluates whatever in them could fault.

use super::place::Operand;
use super::{Checker, Value};
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::sema::definitions::Type;
use crate::sema::hir::{Block, Expr, Fault, Guarded, Kind, LocalId};
use crate::sema::values::Part;
use crate::source::Span;
use crate::syntax::ast::{ExprId, Operator};

/// A checked expression of any type.
pub struct Parts {
    /// As declared, so an integer may have a range.
    pub ty: Type,
    pub scalars: Vec<Value>,
    /// Whether each part meets all the faults of the others.
    pub shares_faults: bool,
}

impl Parts {
    pub fn error() -> Parts {
        Parts::from(Value::error())
    }

    pub fn is_error(&self) -> bool {
        self.ty == Type::Error
    }

    pub fn into_exprs(self) -> Vec<Expr> {
        self.scalars.into_iter().map(|scalar| scalar.expr).collect()
    }
}

impl From<Value> for Parts {
    fn from(value: Value) -> Parts {
        Parts { ty: value.ty.clone(), scalars: vec![value], shares_faults: true }
    }
}

impl Checker<'_> {
    /// A value of any type. The hint is the type that is expected, which a literal takes on.
    pub(super) fn parts(&mut self, id: ExprId, hint: Option<&Type>) -> Parts {
        let operand = self.hinted(id, hint);
        self.gather(operand, self.span(id))
    }

    pub(super) fn gather(&mut self, operand: Operand, span: Span) -> Parts {
        match operand {
            Operand::Parts(parts) => parts,
            Operand::Place { place, ty, reads_shared_int } if !ty.is_object() => {
                if !self.may_be_whole(&ty, span) {
                    return Parts::error();
                }
                let whole = Expr::Read(Box::new(place));
                let read = |(at, part): (usize, Part)| {
                    let mut expr = self.copy_expr(&whole);
                    if let Expr::Read(place) = &mut expr {
                        place.offset += at;
                    }
                    Value { reads_shared_int: reads_shared_int || part.ty == Type::Int, ..Value::new(expr, &part.ty) }
                };
                if self.definitions.is_scalar(&ty) {
                    let value =
                        Value { reads_shared_int: reads_shared_int || ty == Type::Int, ..Value::new(whole, &ty) };
                    return Parts { ty, ..Parts::from(value) };
                }
                let scalars = self.definitions.parts(&ty).into_iter().enumerate().map(read).collect();
                Parts { ty, scalars, shares_faults: true }
            }
            _ => self.read(operand, span).into(),
        }
    }

    /// Whether a value of this type may be copied and compared. Reports if not.
    pub(super) fn may_be_whole(&mut self, ty: &Type, span: Span) -> bool {
        let error = match self.definitions.size(ty) {
            0 => Diagnostic::error("E0023", "an array without elements is not a value")
                .label(span, format!("this is `{}`", self.definitions.show(ty)))
                .hint("for a value that holds nothing, write `()`"),
            size if size > limit::PARTS.most => limit::PARTS.exceeded(span),
            _ => return true,
        };
        self.findings.report(error);
        false
    }

    /// Past the limit on size, which is then reported, the copy is 0.
    pub(super) fn copy_expr(&self, expr: &Expr) -> Expr {
        let is_over = expr.any(&|_| {
            self.bulk.set(self.bulk.get() + 1);
            self.bulk.get() > limit::SIZE.most
        });
        if is_over { Expr::Const(Int::ZERO) } else { expr.clone() }
    }

    pub(super) fn copy(&self, value: &Value) -> Value {
        Value { expr: self.copy_expr(&value.expr), ty: value.ty.clone(), bounds: value.bounds.clone(), ..*value }
    }

    /// The default of a type.
    pub(super) fn blank(&self, ty: &Type) -> Vec<Value> {
        self.bulk.set(self.bulk.get() + self.definitions.size(ty));
        self.definitions.parts(ty).iter().map(|part| Value::constant(part.blank(), &part.ty)).collect()
    }

    /// The locals from `first` on, as a value.
    pub(super) fn locals(&self, first: LocalId, ty: &Type) -> Parts {
        let count = self.definitions.size(ty);
        self.bulk.set(self.bulk.get() + count - 1);
        let read = |local: LocalId| match self.variable(local) {
            super::Variable { alias: Some(alias), .. } => self.copy(alias),
            variable => Value { bounds: variable.bounds.clone(), ..Value::new(Expr::Local(local), &variable.part) },
        };
        Parts { ty: ty.clone(), scalars: consecutive(first, count).map(read).collect(), shares_faults: true }
    }

    /// Emits a copy into a temporary, unless the expression is a constant or a local, and gives what to read instead.
    pub(super) fn pin(&mut self, expr: Expr, ty: &Type) -> Expr {
        if matches!(expr, Expr::Const(_) | Expr::Local(_)) { expr } else { self.snapshot(expr, ty) }
    }

    pub(super) fn snapshot(&mut self, expr: Expr, ty: &Type) -> Expr {
        let local = self.temporary(ty.clone());
        self.emit(Kind::Let(local, expr));
        Expr::Local(local)
    }

    pub(super) fn pin_all(&mut self, mut value: Parts) -> Parts {
        for (scalar, part) in value.scalars.iter_mut().zip(self.definitions.parts(&value.ty)) {
            scalar.expr = self.pin(std::mem::replace(&mut scalar.expr, Expr::Const(Int::ZERO)), &part.ty);
        }
        Parts { shares_faults: true, ..value }
    }

    /// A condition that is true unless evaluating the value faults; none if that cannot happen.
    pub(super) fn survives(&self, value: &Parts) -> Option<Expr> {
        let risky = value.scalars.iter().filter(|scalar| scalar.expr.can_fault());
        let evaluated = |scalar: &Value| {
            Expr::binary(Operator::Multiply, self.copy_expr(&scalar.expr), Expr::Const(Int::ZERO)).equals(0)
        };
        let tests: Vec<Expr> = risky.take(if value.shares_faults { 1 } else { usize::MAX }).map(evaluated).collect();
        (!tests.is_empty()).then(|| Expr::connect(Operator::And, tests))
    }

    /// The value, each part of which first evaluates a condition that is true unless it faults.
    pub(super) fn after(&self, guard: Option<Expr>, mut value: Parts) -> Parts {
        for (scalar, guard) in value.scalars.iter_mut().zip(guard.iter().cycle()) {
            let expr = std::mem::replace(&mut scalar.expr, Expr::Const(Int::ZERO));
            scalar.expr = Expr::conditional(self.copy_expr(guard), expr, Expr::Const(Int::ZERO));
        }
        value
    }

    /// The member of type `ty` that starts at an offset.
    pub(super) fn member(&mut self, mut value: Parts, offset: usize, ty: &Type, span: Span) -> Parts {
        if !self.may_be_whole(ty, span) {
            return Parts::error();
        }
        let guard = self.survives(&value).filter(|_| !value.shares_faults);
        let scalars = value.scalars.drain(offset..offset + self.definitions.size(ty)).collect();
        self.after(guard, Parts { ty: ty.clone(), scalars, shares_faults: true })
    }

    /// The candidate whose key the index equals. The keys rise, and the index is one of them.
    pub(super) fn pick(&self, index: &Value, candidates: &[(usize, &Value)]) -> Value {
        let (lower, upper) = match candidates {
            [(_, only)] => return self.copy(only).depending_on(index),
            _ => candidates.split_at(candidates.len() / 2),
        };
        let is_lower = Expr::binary(Operator::Less, self.copy_expr(&index.expr), Expr::Const(upper[0].0.into()));
        self.pick(index, lower).or_else(is_lower, self.pick(index, upper))
    }

    /// An element of an array that is a value. The index has been checked.
    pub(super) fn element_of(&mut self, array: Parts, index: Value, span: Span) -> Parts {
        let Type::Array(element, length) = array.ty.clone() else { return Parts::error() };
        let stride = self.definitions.size(&element);
        if let Some(known) = super::types::evaluate(&index.expr).ok().and_then(|known| usize::try_from(known).ok()) {
            return self.member(array, known.min(length - 1) * stride, &element, span);
        }
        let column = |part: usize| (0..length).map(|at| (at, &array.scalars[at * stride + part])).collect::<Vec<_>>();
        let scalars = (0..stride).map(|part| self.pick(&index, &column(part))).collect();
        // With one element, nothing else would evaluate the index.
        let unread = (length == 1).then(|| self.survives(&index.into())).flatten();
        let picked = self.after(unread, Parts { ty: *element, scalars, shares_faults: true });
        self.after(self.survives(&array).filter(|_| !array.shares_faults), picked)
    }

    /// `is_some`, `is_none` and `unwrap`.
    pub(super) fn option_operator(&mut self, option: Parts, name: &str, span: Span) -> Parts {
        let payload = option.ty.members()[0].clone();
        if name == "unwrap" {
            let (value, limits) = (Box::new(self.copy_expr(&option.scalars[0].expr)), Box::new((Int::ONE, Int::ONE)));
            let payload = self.member(option, 1, &payload, span);
            return self.after(Some(Expr::Within { value, limits, fault: Fault::Unwrap }), payload);
        }
        let mut tag = self.member(option, 0, &Type::Bool, span);
        if name == "is_none" {
            tag.scalars = tag.scalars.into_iter().map(Value::not).collect();
        }
        tag
    }

    /// Whether a part is in use.
    fn is_in_use(&self, part: &Part, scalars: &[Value]) -> Expr {
        let tests = part.guards.iter().map(|&(tag, variant)| self.copy_expr(&scalars[tag].expr).equals(variant));
        Expr::connect(Operator::And, tests.collect())
    }

    /// Converts a value to a type that admits it: each integer is checked or wrapped.
    pub(super) fn convert(&mut self, value: Parts, ty: &Type) -> Parts {
        if value.ty == *ty || value.is_error() || *ty == Type::Error {
            return value;
        }
        let (mut scalars, mut shares_faults): (Vec<Value>, bool) = (Vec::new(), value.shares_faults);
        let pairs = self.definitions.parts(&value.ty).into_iter().zip(self.definitions.parts(ty));
        for (mut scalar, (from, to)) in value.scalars.into_iter().zip(pairs) {
            if from.ty != to.ty {
                shares_faults &= !matches!(to.ty, Type::Range(..));
                scalar = Self::fit(scalar, &to.ty);
                if !to.guards.is_empty() {
                    scalar = scalar.or_else(self.is_in_use(&to, &scalars), Value::constant(to.blank(), &to.ty));
                }
            }
            scalars.push(scalar);
        }
        Parts { ty: ty.clone(), shares_faults: shares_faults || scalars.len() == 1, scalars }
    }

    /// Whether two values of types that admit each other are equal.
    pub(super) fn are_equal(&self, left: Parts, right: Parts) -> Value {
        let mut tests = Vec::new();
        if !left.shares_faults || !right.shares_faults {
            tests.extend([&left, &right].into_iter().filter_map(|side| self.survives(side)));
        }
        let kinds = self.definitions.parts(&left.ty).into_iter().zip(self.definitions.parts(&right.ty));
        // Parts that are not in use differ if their types have different defaults.
        let unused: Vec<Option<Expr>> = kinds
            .map(|(own, other)| {
                (!own.guards.is_empty() && own.blank() != other.blank()).then(|| self.is_in_use(&own, &left.scalars))
            })
            .map(|in_use| in_use.map(|test| Expr::Not(Box::new(test))))
            .collect();
        let reads_shared_int = left.scalars.iter().chain(&right.scalars).any(|scalar| scalar.reads_shared_int);
        for ((own, other), unused) in left.scalars.into_iter().zip(right.scalars).zip(unused) {
            let equal = Expr::binary(Operator::Equal, own.expr, other.expr);
            tests.push(Expr::connect(Operator::Or, unused.into_iter().chain([equal]).collect()));
        }
        Value { reads_shared_int, ..Value::new(Expr::connect(Operator::And, tests), &Type::Bool) }
    }

    /// Emits a step that chooses any value of a type with several parts.
    pub(super) fn any_value(&mut self, ty: &Type) -> Parts {
        let first = self.temporary(ty.clone());
        let (value, site) = (self.locals(first, ty), self.state.site);
        self.in_one_step(|checker| {
            for (local, part) in consecutive(first, value.scalars.len()).zip(checker.definitions.parts(ty)) {
                let any = Expr::Any(Box::new(part.ty.clone()));
                if part.guards.is_empty() {
                    checker.emit(Kind::Let(local, any));
                    continue;
                }
                checker.variable_mut(local).assigned = true;
                checker.emit(Kind::Let(local, Expr::Const(part.blank())));
                let ((), statements) = checker.collect(|checker| checker.emit(Kind::AssignLocal(local, any)));
                let arm = Guarded::new(site, checker.is_in_use(&part, &value.scalars), Block { statements, end: site });
                checker.emit(Kind::If(vec![arm], Block::default()));
            }
        });
        value
    }
}

impl Value {
    /// This value if the condition holds, and else the other.
    pub(super) fn or_else(self, condition: Expr, other: Value) -> Value {
        let bounds = self.bounds.hull(&other.bounds);
        let Value { expr, ty, reads_shared_int, .. } = self.depending_on(&other);
        Value { expr: Expr::conditional(condition, expr, other.expr), ty, bounds, reads_shared_int }
    }
}

pub fn consecutive(first: LocalId, count: usize) -> impl Iterator<Item = LocalId> {
    (first.index()..first.index() + count).map(LocalId::new)
}
