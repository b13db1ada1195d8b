//! Expressions, and how their types must fit their places.

use super::place::Operand;
use super::types::evaluate;
use super::types::not_constant;
use super::{Checker, Value};
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::sema::definitions::Type;
use crate::sema::findings::Role;
use crate::sema::hir::{Arm, Bounds, Expr};
use crate::sema::interval::{Interval, weight};
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, ExprKind, Name, Operator, Pattern};

impl Checker<'_> {
    pub(super) fn value(&mut self, id: ExprId) -> Value {
        let operand = self.operand(id);
        self.read(operand, self.span(id))
    }

    pub(super) fn operand(&mut self, id: ExprId) -> Operand {
        if self.findings.is_full() || self.bulk > limit::SIZE.most {
            return Operand::Value(Value::error());
        }
        let operand = self.any_operand(id);
        match &operand {
            Operand::Value(value) => self.weigh(&value.bounds, id),
            Operand::Place { ty, .. } => self.weigh(&Interval::of(ty.innermost()), id),
        }
        operand
    }

    /// Counts the copies of very long numbers, which could fill the memory.
    fn weigh(&mut self, bounds: &Interval, id: ExprId) {
        let before = self.bulk;
        self.bulk += bounds.low.iter().chain(&bounds.high).map(weight).sum::<usize>();
        if before <= limit::SIZE.most && self.bulk > limit::SIZE.most {
            self.findings.report(limit::SIZE.exceeded(self.span(id)));
        }
    }

    fn any_operand(&mut self, id: ExprId) -> Operand {
        let ast::Expr { kind, span } = self.unit.ast.bare(id);
        Operand::Value(match kind {
            ExprKind::Name(name) => return self.named(name, *span),
            ExprKind::Index(array, index) => return self.element(*array, *index),
            ExprKind::Field(object, name) => return self.field(*object, name),
            ExprKind::Integer(value) => Value::constant(value.clone(), &Type::Int),
            ExprKind::Bool(value) => Value::constant(Int::from(*value), &Type::Bool),
            ExprKind::Variant(owner, name) => match self.variant(owner, name) {
                Some((owner, index)) => Value::constant(index.into(), &Type::Enum(owner)),
                None => Value::error(),
            },
            ExprKind::Not(part) => self.typed(*part, &Type::Bool).not(),
            ExprKind::Negate(part) => self.typed(*part, &Type::Int).negated(),
            ExprKind::Chain(first, links) => self.chain(*first, links),
            ExprKind::Call { .. } | ExprKind::Join(_) => self.effect_value(id),
            ExprKind::If { arms, otherwise } => self.conditional(arms, *otherwise),
            ExprKind::Match { subject, arms } => self.match_value(*subject, arms, *span),
            ExprKind::Quantifier { all, variable, range, body } => {
                self.quantifier(*all, variable, *range, *body, *span)
            }
            ExprKind::Any => self.misplaced_any(*span),
            ExprKind::Fork(call) => self.misplaced_fork(*call, *span),
            ExprKind::Broken(broken) => {
                self.declare_doubtful(broken);
                Value::error()
            }
            // Parentheses are gone, and the grammar keeps literals to initialisers.
            ExprKind::Invalid | ExprKind::Paren(_) | ExprKind::Array(_) | ExprKind::Struct(..) => Value::error(),
        })
    }

    /// A value that must have the type, though perhaps not its range.
    pub(super) fn typed(&mut self, id: ExprId, expected: &Type) -> Value {
        let value = self.value(id);
        self.require(value, id, expected)
    }

    pub(super) fn require(&mut self, value: Value, id: ExprId, expected: &Type) -> Value {
        if expected.admits(&value.ty) { value } else { self.fail(self.mismatch(self.span(id), expected, &value.ty)) }
    }

    pub(super) fn condition(&mut self, id: ExprId) -> Expr {
        self.typed(id, &Type::Bool).expr
    }

    /// A value that is stored, passed or returned, and so may be `*` and must lie in its range.
    pub(super) fn stored(&mut self, id: ExprId, ty: &Type) -> Value {
        self.weigh(&Interval::of(ty), id);
        match (&self.unit.ast.bare(id).kind, ty) {
            (ExprKind::Any, Type::Struct(_)) => self.fail(
                Diagnostic::error("E0026", "`*` cannot choose a reference")
                    .label(self.span(id), format!("expected `{}`", self.definitions.show(ty)))
                    .hint("choose with `either { r = a; } or { r = b; }`, or choose an index into an array"),
            ),
            (ExprKind::Any, _) => Value::new(Expr::Any(Box::new(ty.clone())), ty),
            _ => Self::fit(self.typed(id, ty), ty),
        }
    }

    /// Adds the range check, unless it plainly cannot fail.
    pub(super) fn fit(value: Value, ty: &Type) -> Value {
        match ty {
            Type::Range(low, high) => value.within(low.clone(), high.clone(), false),
            _ => value,
        }
    }

    pub(super) fn mismatch(&self, span: Span, expected: &Type, found: &Type) -> Diagnostic {
        let show = |ty: &Type| {
            if ty.is_integer() { "an integer".to_owned() } else { format!("`{}`", self.definitions.show(ty)) }
        };
        let error = Diagnostic::error("E0020", format!("expected {}, found {}", show(expected), show(found)))
            .label(span, format!("this is {}", show(found)));
        let text = self.quote(span);
        let rewrite = |error: Diagnostic, lead: &str, written: String| match text {
            "…" => error.hint(format!("{lead} `{written}`")),
            _ => error.hint(format!("{lead} `{written}`")).fix(format!("Write `{written}`"), span, written),
        };
        match expected {
            Type::Bool if text == "0" || text == "1" => rewrite(error, "write", (text == "1").to_string()),
            Type::Bool if found.is_integer() => {
                let negated = self.unit.text[..span.start as usize].ends_with('!');
                let written = if negated { format!("({text} != 0)") } else { format!("{text} != 0") };
                rewrite(error, "an integer is not a condition; write", written)
            }
            Type::Int | Type::Range(..) if *found == Type::Bool => {
                error.hint(format!("a boolean is not a number; write `if {text} {{ 1 }} else {{ 0 }}`"))
            }
            Type::Enum(id) if let Some(first) = self.definitions.enums[*id].variants.first() => {
                error.hint(format!("write a variant, such as `{}::{first}`", self.definitions.enums[*id].name))
            }
            _ => error.hint(format!("write a value of type `{}` here", self.definitions.show(expected))),
        }
    }

    fn misplaced_any(&mut self, span: Span) -> Value {
        self.fail(
            Diagnostic::error("E0026", "`*` cannot stand here")
                .label(span, "any value of which type?")
                .hint("write `let x: int = *;` first. `*` is only ever a whole condition, right side or argument"),
        )
    }

    fn conditional(&mut self, arms: &[(ExprId, ExprId)], otherwise: ExprId) -> Value {
        let first = self.typed(arms[0].0, &Type::Bool);
        self.without_calls("in a branch of an `if` expression", |checker| {
            let mut conditions = vec![first];
            conditions.extend(arms[1..].iter().map(|arm| checker.typed(arm.0, &Type::Bool)));
            let (mut branches, mut whole) = checker.branches(arms.iter().map(|arm| arm.1).chain([otherwise]));
            whole.expr = branches.pop().unwrap_or(whole.expr);
            for (condition, branch) in conditions.into_iter().zip(branches).rev() {
                whole = whole.depending_on(&condition);
                whole.expr = Expr::If(Box::new(condition.expr), Box::new(branch), Box::new(whole.expr));
            }
            whole
        })
    }

    fn match_value(&mut self, subject: ExprId, arms: &[(Vec<Pattern>, ExprId)], span: Span) -> Value {
        let head = Span { end: self.span(subject).end, ..span };
        let (subject, variants) = self.patterns(subject, arms.iter().map(|arm| &*arm.0), head);
        let (branches, whole) = self.without_calls("in an arm of a `match` expression", |checker| {
            checker.branches(arms.iter().map(|arm| arm.1))
        });
        let arms = variants.into_iter().zip(branches).map(|(variants, body)| Arm { variants, body }).collect();
        let whole = whole.depending_on(&subject);
        Value { expr: Expr::Match(Box::new(subject.expr), arms), ..whole }
    }

    /// Expressions of one type, and what is known of the one that is taken.
    fn branches(&mut self, ids: impl Iterator<Item = ExprId>) -> (Vec<Expr>, Value) {
        let mut exprs = Vec::new();
        let mut whole = Value::error();
        for id in ids {
            let value = self.typed(id, &whole.ty);
            if exprs.is_empty() {
                (whole.ty, whole.bounds) = (value.ty.clone(), value.bounds.clone());
            }
            whole = whole.depending_on(&value);
            whole.bounds = whole.bounds.hull(&value.bounds);
            exprs.push(value.expr);
        }
        (exprs, whole)
    }

    fn quantifier(&mut self, all: bool, name: &Name, range: ast::Range, body: ExprId, span: Span) -> Value {
        self.without_calls("in `forall` or `exists`", |checker| {
            let (bounds, interval) = checker.bounds(range);
            for (bound, id) in [(&bounds.low, range.low), (&bounds.high, range.high)] {
                if !checker.is_static(bound) {
                    let hint = "quantify over the whole range, as in `forall i in 0..N: i < n => …`";
                    checker.findings.report(not_constant(checker.span(id)).hint(hint));
                }
            }
            checker.scoped(span, |checker| {
                let variable = checker.declare(name, Type::Int, Role::Index);
                (checker.variable_mut(variable).bounds, checker.variable_mut(variable).quantified) = (interval, true);
                let mut value = checker.typed(body, &Type::Bool);
                value.expr = Expr::Quantifier { all, variable, bounds: Box::new(bounds), body: Box::new(value.expr) };
                value
            })
        })
    }

    /// Whether the expression is a constant once the quantifiers around it are written out.
    pub(super) fn is_static(&self, expr: &Expr) -> bool {
        !expr.any(&|part| match part {
            Expr::Local(local) => !self.variable(*local).quantified,
            Expr::Read(_) | Expr::Address(_) | Expr::Binary { checked: true, .. } => true,
            _ => false,
        })
    }

    /// The bounds of a `for` or a quantifier, and the values that its index can take.
    pub(super) fn bounds(&mut self, range: ast::Range) -> (Bounds, Interval) {
        let (low, high) = (self.typed(range.low, &Type::Int), self.typed(range.high, &Type::Int));
        let last = high.bounds.apply(Operator::Subtract, &Interval::exactly(&Int::from(!range.inclusive)));
        let interval = Interval { low: low.bounds.low, high: last.high };
        let most_rounds = (self.is_static(&low.expr) && self.is_static(&high.expr)).then(|| {
            // `evaluate` writes out no quantifiers, and refuses huge values.
            let first = evaluate(&low.expr).ok().or(interval.low.clone());
            let last =
                evaluate(&high.expr).ok().map(|high| high - Int::from(!range.inclusive)).or(interval.high.clone());
            let count = first.zip(last).map(|(first, last)| (last - first + Int::ONE).max(Int::ZERO));
            count.and_then(|count| usize::try_from(count).ok()).unwrap_or(usize::MAX)
        });
        (Bounds { low: low.expr, high: high.expr, inclusive: range.inclusive, most_rounds }, interval)
    }
}
