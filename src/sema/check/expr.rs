//! Expressions, and how their types must fit their places.

use super::parts::Parts;
use super::place::Operand;
use super::types::{evaluate, not_constant};
use super::{Checker, Reach, Value};
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::sema::definitions::{Item, Type};
use crate::sema::findings::Role;
use crate::sema::hir::{Bounds, Expr, Fault};
use crate::sema::interval::{Interval, weight};
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, ExprKind, Name, Operator};

impl Checker<'_> {
    pub(super) fn value(&mut self, id: ExprId) -> Value {
        let operand = self.operand(id);
        self.read(operand, self.span(id))
    }

    pub(super) fn operand(&mut self, id: ExprId) -> Operand {
        self.hinted(id, None)
    }

    pub(super) fn hinted(&mut self, id: ExprId, hint: Option<&Type>) -> Operand {
        if self.findings.is_full() || self.is_too_large {
            return Operand::error();
        }
        let operand = self.any_operand(id, hint);
        match &operand {
            Operand::Value(value) => self.weigh(&value.bounds),
            Operand::Parts(parts) => parts.scalars.iter().for_each(|scalar| self.weigh(&scalar.bounds)),
            Operand::Place { ty, .. } => self.weigh(&Interval::of(ty.innermost())),
        }
        self.mind_bulk(self.span(id));
        operand
    }

    /// Counts the copies of very long numbers, which could fill the memory.
    fn weigh(&self, bounds: &Interval) {
        self.bulk.set(self.bulk.get() + bounds.low.iter().chain(&bounds.high).map(weight).sum::<usize>());
    }

    pub(super) fn mind_bulk(&mut self, span: Span) {
        if self.bulk.get() > limit::SIZE.most && !std::mem::replace(&mut self.is_too_large, true) {
            self.findings.report(limit::SIZE.exceeded(span));
        }
    }

    fn any_operand(&mut self, id: ExprId, hint: Option<&Type>) -> Operand {
        let ast::Expr { kind, span } = self.unit.ast.bare(id);
        Operand::Value(match kind {
            ExprKind::Name(name) if !self.is_literal(id) => return self.named(name, *span),
            ExprKind::Index(array, index) => return self.element(*array, *index),
            ExprKind::Field(object, name) => return self.field(*object, name),
            ExprKind::Part(tuple, position) => return self.tuple_member(*tuple, position),
            ExprKind::Integer(value) => Value::constant(value.clone(), &Type::Int),
            ExprKind::Bool(value) => Value::constant(Int::from(*value), &Type::Bool),
            ExprKind::Not(part) => self.not(*part),
            ExprKind::Negate(part) => self.typed(*part, &Type::Int).negated(),
            ExprKind::Borrow(object) => self.borrow(*object),
            ExprKind::Cast(value, ty) => self.cast(*value, ty),
            ExprKind::Chain(first, links) => self.chain(*first, links),
            ExprKind::Quantifier { all, variable, range, body } => {
                self.quantifier(*all, variable, *range, *body, *span)
            }
            ExprKind::Any => self.misplaced_any(*span),
            ExprKind::Fork(call) => self.misplaced_fork(*call, *span),
            ExprKind::Broken(broken) => {
                self.declare_doubtful(broken);
                Value::error()
            }
            _ => return Operand::Parts(self.composite(id, hint)),
        })
    }

    /// An expression that may have any type.
    fn composite(&mut self, id: ExprId, hint: Option<&Type>) -> Parts {
        let &ast::Expr { ref kind, span } = self.unit.ast.bare(id);
        match kind {
            ExprKind::Name(text) => self.variant_value((None, &Name { text: text.clone(), span }), &[], hint, span),
            ExprKind::Call { name, arguments, .. } if self.is_literal(id) => {
                self.variant_value((None, name), arguments, hint, span)
            }
            ExprKind::Variant(owner, name, payload) => {
                self.variant_value((Some(owner), name), payload.as_deref().unwrap_or_default(), hint, span)
            }
            ExprKind::Tuple(members) => self.tuple(members, hint, span),
            ExprKind::Array(elements) => self.array(elements, hint, span),
            ExprKind::Repeat(element, length) => self.repeated(*element, *length, hint, span),
            ExprKind::Call { .. } | ExprKind::Join(_) => self.effect_value(id),
            ExprKind::If { arms, otherwise } => self.conditional(arms, *otherwise, hint),
            ExprKind::Match { subject, arms } => self.match_value(*subject, arms, hint, span),
            ExprKind::Struct(name, _) => {
                let error = Diagnostic::error("E0024", "an object is not a value").label(span, "an object");
                self.fail(error.hint(format!("make it first, with `let x = new {} {{ … }};`", name.text))).into()
            }
            // The grammar keeps the others to their own places, or they have been reported.
            _ => Parts::error(),
        }
    }

    /// A value that must have the type, though perhaps not its range.
    pub(super) fn typed(&mut self, id: ExprId, expected: &Type) -> Value {
        let operand = self.hinted(id, Some(expected));
        let value = self.read(operand, self.span(id));
        self.require(value, id, expected)
    }

    pub(super) fn require(&mut self, value: Value, id: ExprId, expected: &Type) -> Value {
        if expected.admits(&value.ty) { value } else { self.fail(self.mismatch(self.span(id), expected, &value.ty)) }
    }

    pub(super) fn condition(&mut self, id: ExprId) -> Expr {
        self.typed(id, &Type::Bool).expr
    }

    /// A value that is stored, passed or returned, and so may be `*`, and is checked or wrapped.
    pub(super) fn stored(&mut self, id: ExprId, ty: &Type) -> Parts {
        self.weigh(&Interval::of(ty));
        let span = self.span(id);
        if self.unit.ast.bare(id).kind != ExprKind::Any
            || (self.state.no_calls.is_some() && self.state.reach == Reach::All)
        {
            return self.built(id, ty);
        }
        if !self.may_choose(ty, span) || !self.may_be_whole(ty, span) {
            return Parts::error();
        }
        if !self.definitions.is_scalar(ty) {
            return self.any_value(ty);
        }
        Parts { ty: ty.clone(), ..Value::new(Expr::Any(Box::new(ty.clone())), ty).into() }
    }

    /// Whether `*` has values of this type. Reports if not.
    pub(super) fn may_choose(&mut self, ty: &Type, span: Span) -> bool {
        self.not_pure(span, "`*`");
        let has_references = self.definitions.measures(ty).has_references;
        if has_references {
            self.findings.report(
                Diagnostic::error("E0026", "`*` cannot choose a reference")
                    .label(span, format!("expected `{}`", self.definitions.show(ty)))
                    .hint("choose with `either { r = a; } or { r = b; }`, or choose an index into an array"),
            );
        }
        !has_references
    }

    /// Wraps the value, or adds the range check, unless it plainly fits.
    pub(super) fn fit(value: Value, ty: &Type) -> Value {
        match ty {
            Type::Range(low, high) => value.within(low.clone(), high.clone(), Fault::Range),
            Type::Word(word) => value.wrapped(*word),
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
            Type::Option(payload) if payload.admits(found) => rewrite(error, "write", format!("Some({text})")),
            _ if matches!(found, Type::Option(payload) if expected.admits(payload)) => {
                error.hint(format!("take it out with `if let Some(x) = {text} {{ … }}`, or with `.unwrap()`"))
            }
            Type::Bool if text == "0" || text == "1" => rewrite(error, "write", (text == "1").to_string()),
            Type::Bool if found.is_integer() => {
                let negated = text.strip_prefix('!').filter(|rest| !rest.contains(' '));
                let written = negated.map_or_else(|| format!("{text} != 0"), |rest| format!("{rest} == 0"));
                rewrite(error, "an integer is not a condition; write", written)
            }
            _ if expected.is_integer() && *found == Type::Bool => error.hint(format!(
                "a boolean is not a number; join conditions with `&&` and `||`, or write `if {text} {{ 1 }} else {{ 0 }}`"
            )),
            Type::Enum(id) if let Some(first) = self.definitions.enums[*id].variants.first() => {
                let owner = self.definitions.name(self.definitions.written(Item::Enum(*id)));
                error.hint(format!("write a variant, such as `{owner}::{first}`"))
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
                checker.note_conjunct(body, &value.expr);
                value.expr = Expr::Quantifier { all, variable, bounds: Box::new(bounds), body: Box::new(value.expr) };
                value
            })
        })
    }

    /// Whether the expression is a constant once the quantifiers around it are written out.
    pub(super) fn is_static(&self, expr: &Expr) -> bool {
        !expr.any(&|part| match part {
            Expr::Local(local) => !self.variable(*local).quantified,
            Expr::Read(_) | Expr::Address(_) | Expr::Pure(..) | Expr::Binary { checked: true, .. } => true,
            Expr::Within { .. } => evaluate(part).is_err(),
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
