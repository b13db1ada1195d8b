//! `if` and `match` as expressions. Each part of the result repeats the conditions.

use super::parts::Parts;
use super::pattern::Resolved;
use super::{Checker, Value};
use crate::sema::definitions::Type;
use crate::sema::hir::Expr;
use crate::source::Span;
use crate::syntax::ast::{ExprId, ExprKind, Operator, Pattern};

/// The value that an arm's pattern takes apart, and that pattern.
type Binder<'p> = Option<(&'p Parts, &'p Resolved)>;

impl Checker<'_> {
    pub(super) fn conditional(&mut self, arms: &[(ExprId, ExprId)], otherwise: ExprId, hint: Option<&Type>) -> Parts {
        let mut tests = vec![self.inline_test(arms[0].0)];
        self.without_calls("in a branch of an `if` expression", |checker| {
            tests.extend(arms[1..].iter().map(|arm| checker.inline_test(arm.0)));
            let (conditions, binders): (Vec<Value>, Vec<_>) = tests.into_iter().unzip();
            let binders = binders.iter().map(|binder| binder.as_ref().map(|(subject, pattern)| (subject, pattern)));
            let bodies: Vec<_> = arms.iter().map(|arm| arm.1).zip(binders).chain([(otherwise, None)]).collect();
            checker.first_that_holds(conditions, &bodies, hint)
        })
    }

    fn inline_test(&mut self, id: ExprId) -> (Value, Option<(Parts, Resolved)>) {
        let ExprKind::Let(pattern, subject) = &self.unit.ast.exprs[id].kind else {
            return (self.typed(id, &Type::Bool), None);
        };
        let subject = self.parts(*subject, None);
        let pattern = self.resolve(pattern, &subject.ty);
        let mut test = self.fits(&subject, &pattern);
        test.expr = Expr::connect(Operator::And, self.survives(&subject).into_iter().chain([test.expr]).collect());
        (test, Some((subject, pattern)))
    }

    pub(super) fn match_value(
        &mut self,
        subject: ExprId,
        arms: &[(Pattern, ExprId)],
        hint: Option<&Type>,
        span: Span,
    ) -> Parts {
        let head = Span { end: self.span(subject).end, ..span };
        let subject = self.parts(subject, None);
        let patterns = self.arms(&subject.ty, arms.iter().map(|arm| &arm.0), head);
        if arms.is_empty() {
            return Parts::error();
        }
        let conditions = patterns[..arms.len() - 1].iter().map(|pattern| self.fits(&subject, pattern)).collect();
        let bodies: Vec<_> =
            arms.iter().zip(&patterns).map(|(arm, pattern)| (arm.1, Some((&subject, pattern)))).collect();
        let value = self.without_calls("in an arm of a `match` expression", |checker| {
            checker.first_that_holds(conditions, &bodies, hint)
        });
        let is_evaluated = subject.shares_faults && arms.len() > 1 && patterns[0].always_reads();
        self.after(self.survives(&subject).filter(|_| !is_evaluated), value)
    }

    /// There is one body more than there are conditions.
    fn first_that_holds(
        &mut self,
        conditions: Vec<Value>,
        bodies: &[(ExprId, Binder<'_>)],
        hint: Option<&Type>,
    ) -> Parts {
        let mut values = self.alike(
            bodies.len(),
            hint,
            |at| bodies[at].0,
            |checker, at, hint| {
                let (id, binder) = bodies[at];
                checker.scoped(checker.span(id), |checker| {
                    binder.into_iter().for_each(|(subject, pattern)| checker.alias(subject, pattern));
                    checker.parts(id, hint)
                })
            },
        );
        let Some(mut whole) = values.pop().filter(|last| !last.is_error() && !values.iter().any(Parts::is_error))
        else {
            return Parts::error();
        };
        for (condition, value) in conditions.into_iter().zip(values).rev() {
            let is_single = value.scalars.len() == 1;
            let mut test = Some(condition.expr);
            let reads = Value { expr: Expr::Const(0.into()), ..condition };
            let choose = |(then, otherwise): (Value, Value)| {
                let test = if is_single { test.take() } else { test.as_ref().map(|test| self.copy_expr(test)) };
                then.or_else(test.expect("a value of one part needs the condition once"), otherwise)
                    .depending_on(&reads)
            };
            whole.scalars = value.scalars.into_iter().zip(whole.scalars).map(choose).collect();
            whole.shares_faults &= value.shares_faults;
        }
        if whole.scalars.iter().any(Value::is_error) { Parts::error() } else { whole }
    }

    /// Values of one type, which is the hint if they take that on, and else the narrowest that needs no check.
    pub(super) fn alike(
        &mut self,
        count: usize,
        hint: Option<&Type>,
        id: impl Fn(usize) -> ExprId,
        mut check: impl FnMut(&mut Self, usize, Option<&Type>) -> Parts,
    ) -> Vec<Parts> {
        // `None` waits for the others to tell its type.
        let (late, early): (Vec<usize>, Vec<usize>) = (0..count).partition(|at| self.is_none(id(*at)));
        let mut values: Vec<Parts> = (0..count).map(|_| Parts::error()).collect();
        let mut common: Option<Type> = None;
        for (at, is_late) in early.into_iter().map(|at| (at, false)).chain(late.into_iter().map(|at| (at, true))) {
            let inferred = common.as_ref().map(|ty| if is_late { ty.clone() } else { ty.widened() });
            let value = check(self, at, hint.or(inferred.as_ref()));
            match &mut common {
                Some(ty) if !ty.admits(&value.ty) => {
                    self.findings.report(self.mismatch(self.span(id(at)), ty, &value.ty));
                    continue;
                }
                Some(ty) if *ty != value.ty => *ty = ty.widened(),
                _ => common = Some(value.ty.clone()),
            }
            values[at] = value;
        }
        let common = common.unwrap_or_default();
        values.into_iter().map(|value| self.convert(value, &common)).collect()
    }
}
