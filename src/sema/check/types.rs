//! Written types, signatures, and the constants inside them.

use super::names::Wanted;
use super::{Checker, Reach, Value};
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::sema::definitions::{StructId, Type};
use crate::sema::hir::Expr;
use crate::sema::interval::is_huge;
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, ExprKind, Name, Operator, TypeKind};

/// Why an expression has no constant value.
pub enum NotConstant {
    Varies,
    DividesByZero,
    Huge,
}

pub fn evaluate(expr: &Expr) -> Result<Int, NotConstant> {
    match expr {
        Expr::Const(value) => Ok(value.clone()),
        Expr::Not(part) => Ok(Int::from(evaluate(part)?.is_zero())),
        Expr::Binary { operator, left, right, .. } => {
            let left = evaluate(left)?;
            if (*operator == Operator::And && left.is_zero()) || (*operator == Operator::Or && !left.is_zero()) {
                return Ok(left);
            }
            let value = operator.apply(&left, &evaluate(right)?).ok_or(NotConstant::DividesByZero)?;
            if is_huge(&value) { Err(NotConstant::Huge) } else { Ok(value) }
        }
        Expr::If(condition, then, otherwise) => evaluate(if evaluate(condition)?.is_zero() { otherwise } else { then }),
        Expr::Match(subject, arms) => {
            let subject = evaluate(subject)?;
            let taken = arms.iter().find(|arm| arm.variants.iter().any(|&variant| subject == variant.into()));
            evaluate(&taken.or(arms.last()).ok_or(NotConstant::Varies)?.body)
        }
        _ => Err(NotConstant::Varies),
    }
}

impl Checker<'_> {
    pub fn ty(&mut self, written: &ast::Type) -> Type {
        let ty = match &written.kind {
            TypeKind::Bool => Type::Bool,
            TypeKind::Int => Type::Int,
            TypeKind::Named(id) => match &self.unit.ast.exprs[*id].kind {
                ExprKind::Name(text) => self.type_named(&Name { text: text.clone(), span: written.span }),
                ExprKind::Invalid => Type::Error,
                _ => {
                    let error = Diagnostic::error("E0015", "expected a type, found an expression")
                        .label(written.span, "not a type")
                        .hint("a type is `bool`, `int`, a range such as `0..4`, `[T; N]`, or a name");
                    self.fail(error).ty
                }
            },
            TypeKind::Range(range) => self.range_type(*range, written.span),
            TypeKind::Array(element, length) => {
                let element = self.ty(element);
                match self.array_length(*length) {
                    Some(length) if element != Type::Error => Type::Array(Box::new(element), length),
                    _ => Type::Error,
                }
            }
        };
        if self.definitions.depth(&ty) > limit::NESTING.most {
            self.fail(limit::NESTING.exceeded(written.span)).ty
        } else {
            ty
        }
    }

    /// The type of a local, a parameter or a result.
    pub(super) fn local_type(&mut self, written: &ast::Type) -> Type {
        match self.ty(written) {
            Type::Array(..) => {
                let error = Diagnostic::error("E0024", "only shared variables and fields can be arrays")
                    .label(written.span, "an array")
                    .hint("pass an index, or put the array in a struct and pass a reference to that");
                self.fail(error).ty
            }
            ty => ty,
        }
    }

    pub(super) fn type_named(&mut self, name: &Name) -> Type {
        let Some(item) = self.item(&name.text, name.span, Wanted::Type) else { return Type::Error };
        self.definitions.as_type(item).unwrap_or_else(|| {
            self.wrong_kind(
                name.span,
                item,
                "a type",
                "a type is `bool`, `int`, a range such as `0..N`, an enum or a struct",
            );
            Type::Error
        })
    }

    pub fn struct_named(&mut self, name: &Name) -> Option<StructId> {
        match self.type_named(name) {
            Type::Struct(id) => return Some(id),
            Type::Error => {}
            _ => self.findings.report(
                Diagnostic::error("E0015", format!("`{}` is not a struct", name.text))
                    .label(name.span, "expected a struct")
                    .hint("only structs have fields and methods"),
            ),
        }
        None
    }

    fn range_type(&mut self, range: ast::Range, span: Span) -> Type {
        let (Some(low), Some(high)) = (self.constant_integer(range.low), self.constant_integer(range.high)) else {
            return Type::Error;
        };
        let last = if range.inclusive { high.clone() } else { &high - Int::ONE };
        if low <= last {
            return Type::Range(low, last);
        }
        let error = Diagnostic::error("E0023", "this range is empty")
            .label(span, format!("it is `{low}..{}{high}`", if range.inclusive { "=" } else { "" }))
            .hint("`a..b` leaves out `b`, and `a..=b` includes it");
        self.fail(error).ty
    }

    fn array_length(&mut self, id: ExprId) -> Option<usize> {
        let length = self.constant_integer(id)?;
        let error = match usize::try_from(&length) {
            Ok(length) if length <= limit::SLOTS.most => return Some(length),
            _ if length > Int::ZERO => limit::SLOTS.exceeded(self.span(id)),
            _ => Diagnostic::error("E0023", "the length of this array is negative")
                .label(self.span(id), format!("it is {length}"))
                .hint("give it a length of 0 or more"),
        };
        self.findings.report(error);
        None
    }

    /// The type and the value of a `const`.
    pub fn constant_item(&mut self, id: ExprId) -> (Type, Int) {
        let mut value = self.in_constant(|checker| checker.value(id));
        if !matches!(value.ty, Type::Bool | Type::Int | Type::Error) {
            let found = self.definitions.show(&value.ty);
            value = self.fail(
                Diagnostic::error("E0020", format!("a constant is an integer or a boolean, not `{found}`"))
                    .label(self.span(id), format!("this is `{found}`"))
                    .hint("write the variant where it is needed"),
            );
        }
        self.fold(&value, self.span(id)).map_or((Type::Error, Int::ZERO), |constant| (value.ty, constant))
    }

    fn constant_integer(&mut self, id: ExprId) -> Option<Int> {
        let value = self.in_constant(|checker| checker.typed(id, &Type::Int));
        self.fold(&value, self.span(id))
    }

    pub(super) fn in_constant<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.state.reach, Reach::Nothing);
        let result = self.without_calls("in a constant", check);
        self.state.reach = outer;
        result
    }

    /// The value of an expression that has to be constant.
    pub(super) fn fold(&mut self, value: &Value, span: Span) -> Option<Int> {
        let error = match evaluate(&value.expr) {
            _ if value.is_error() => return None,
            Ok(constant) => return Some(constant),
            Err(NotConstant::Huge) => limit::DIGITS.exceeded(span),
            Err(NotConstant::DividesByZero) => Diagnostic::error("E0022", "this constant divides by zero")
                .label(span, "it has no value")
                .hint("check the constants in the divisor, and any `-D` that overrides them"),
            Err(NotConstant::Varies) => not_constant(span),
        };
        self.findings.report(error);
        None
    }

    /// The parameters, if they are known, and the result.
    pub fn signature(&mut self, function: &ast::Function, is_method: bool) -> (Option<Vec<(String, Type)>>, Type) {
        let Ok(signature) = &function.signature else { return (None, Type::Error) };
        let name = &function.name;
        match (signature.receiver, is_method) {
            (None, true) => {
                let inputs = if signature.parameters.is_empty() { "self" } else { "self, " };
                let open = name.span.end + self.unit.text[name.span.end as usize..].find('(').unwrap_or(0) as u32 + 1;
                self.findings.report(
                    Diagnostic::error("E0036", format!("the method `{}` has no `self`", name.text))
                        .label(name.span, "every method takes `self` first")
                        .hint(format!("write `fn {}({inputs}…)`, or move it out of the `impl`", name.text))
                        .fix("Add `self`", Span { start: open, end: open, ..name.span }, inputs),
                );
            }
            (Some(span), false) => self.findings.report(
                Diagnostic::error("E0036", "only a method has `self`")
                    .label(span, "this function is not in an `impl`")
                    .hint(format!("write `impl Pool {{ fn {}(self) {{ … }} }}`", name.text)),
            ),
            _ => {}
        }
        let parameters =
            signature.parameters.iter().map(|(name, ty)| (name.text.clone(), self.local_type(ty))).collect();
        let result = signature.result.as_ref().map_or(Type::Nothing, |ty| self.local_type(ty));
        if !is_method && name.text == "main" && (!signature.parameters.is_empty() || signature.result.is_some()) {
            self.findings.report(
                Diagnostic::error("E0017", "`main` has no parameters and no result")
                    .label(function.head, "the program starts here")
                    .hint("write `fn main()`; an input is `shared n: int = *;`")
                    .fix("Write `fn main()`", function.head, "fn main()"),
            );
            return (Some(parameters), Type::Error);
        }
        (Some(parameters), result)
    }
}

pub fn not_constant(span: Span) -> Diagnostic {
    Diagnostic::error("E0022", "this is not a constant")
        .label(span, "its value is not known before the program runs")
        .hint("use only literals, `const` items and operators here")
}
