//! Written types, signatures, and the constants inside them.

use std::sync::Arc;

use super::names::Wanted;
use super::{Checker, Reach, Value};
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::sema::definitions::{Argument, Item, StructId, Type};
use crate::sema::hir::{Expr, Fault};
use crate::sema::interval::is_huge;
use crate::sema::values::Word;
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, ExprKind, Name, Operator, TypeKind};

/// Why an expression has no constant value.
pub enum NotConstant {
    Varies,
    DividesByZero,
    Huge,
    /// The value, and the limits that it is outside.
    Faults(Fault, Box<[Int; 3]>),
}

pub fn evaluate(expr: &Expr) -> Result<Int, NotConstant> {
    let apply = |operator: Operator, left: Int, right: &Expr| {
        let value = operator.apply(&left, &evaluate(right)?).ok_or(NotConstant::DividesByZero)?;
        if is_huge(&value) { Err(NotConstant::Huge) } else { Ok(value) }
    };
    match expr {
        Expr::Const(value) => Ok(value.clone()),
        Expr::Not(part) => Ok(Int::from(evaluate(part)?.is_zero())),
        Expr::Binary { operator, left, right, .. } => {
            let left = evaluate(left)?;
            if (*operator == Operator::And && left.is_zero()) || (*operator == Operator::Or && !left.is_zero()) {
                return Ok(left);
            }
            apply(*operator, left, right)
        }
        Expr::Bits { operator, operands } => apply(*operator, evaluate(&operands[0].0)?, &operands[1].0),
        Expr::If(condition, then, otherwise) => evaluate(if evaluate(condition)?.is_zero() { otherwise } else { then }),
        Expr::Within { value, limits, fault } => match evaluate(value)? {
            value if limits.0 <= value && value <= limits.1 => Ok(value),
            value => Err(NotConstant::Faults(*fault, Box::new([value, limits.0.clone(), limits.1.clone()]))),
        },
        _ => Err(NotConstant::Varies),
    }
}

impl Checker<'_> {
    pub fn ty(&mut self, written: &ast::Type) -> Type {
        let ty = match &written.kind {
            TypeKind::Bool => Type::Bool,
            TypeKind::Int => Type::Int,
            TypeKind::Named(id) => match &self.unit.ast.bare(*id).kind {
                ExprKind::Name(text) => {
                    self.type_named(&Name { text: text.clone(), span: self.unit.ast.bare(*id).span })
                }
                ExprKind::Invalid => Type::Error,
                _ => {
                    let error = Diagnostic::error("E0015", "expected a type, found an expression")
                        .label(written.span, "not a type")
                        .hint("a type is `bool`, `int`, a range such as `0..4`, `[T; N]`, `(A, B)`, `&S`, or a name");
                    self.fail(error).ty
                }
            },
            TypeKind::Range(range) => self.range_type(*range, written.span),
            TypeKind::Array(element, length) => {
                let element = self.ty(element);
                self.array_length(*length).map_or(Type::Error, |length| Type::Array(Box::new(element), length))
            }
            TypeKind::Tuple(members) => Type::Tuple(members.iter().map(|member| self.value_type(member)).collect()),
            TypeKind::Reference(object) => match self.ty(object) {
                Type::Struct(id) => Type::Reference(id),
                Type::Error => Type::Error,
                other => {
                    let shown = self.definitions.show(&other);
                    let error =
                        Diagnostic::error("E0024", "only an object has a reference").label(object.span, "not a struct");
                    self.fail(error.hint(format!("a value is copied: write `{shown}`, or make it a field of a struct")))
                        .ty
                }
            },
            TypeKind::Applied(name, arguments) => self.applied(*name, arguments, written.span),
        };
        self.bounded(ty, written.span)
    }

    /// The type, unless it holds an error or is past a limit.
    pub(super) fn bounded(&mut self, ty: Type, span: Span) -> Type {
        fn extent(ty: &Type, room: &mut usize) -> Option<()> {
            *room = room.checked_sub(1)?;
            ty.members().iter().try_for_each(|member| extent(member, room))
        }
        if ty.members().contains(&Type::Error) {
            Type::Error
        } else if extent(&ty, &mut { limit::TYPE.most }).is_none() {
            self.fail(limit::TYPE.exceeded(span)).ty
        } else if self.definitions.measures(&ty).depth > limit::NESTING.most {
            self.fail(limit::NESTING.exceeded(span)).ty
        } else {
            ty
        }
    }

    /// A type that is not an object.
    pub fn value_type(&mut self, written: &ast::Type) -> Type {
        let ty = self.ty(written);
        if !ty.is_object() {
            return ty;
        }
        let error = Diagnostic::error("E0024", "an object is not a value").label(written.span, "expected a value");
        let reference = format!("&{}", self.definitions.show(ty.innermost()));
        let error = error.hint(format!("store a reference, `{reference}`"));
        let before = Span { end: written.span.start, ..written.span };
        self.fail(if let Type::Struct(_) = ty { error.fix("Add `&`", before, "&") } else { error }).ty
    }

    /// The type of a local, a parameter or a result, where a struct means a reference to it.
    pub(super) fn local_type(&mut self, written: &ast::Type) -> Type {
        match self.ty(written) {
            Type::Struct(id) => Type::Reference(id),
            ty if ty.is_object() => {
                let error = Diagnostic::error("E0024", "only shared variables and fields can be arrays of objects")
                    .label(written.span, "an array of objects")
                    .hint("pass an index, or an array of references: `[&Node; 4]`");
                self.fail(error).ty
            }
            ty if self.may_be_whole(&ty, written.span) => ty,
            _ => Type::Error,
        }
    }

    pub(super) fn type_named(&mut self, name: &Name) -> Type {
        if let Some(Argument::Type(ty)) = self.argument(&name.text) {
            return ty.clone();
        }
        if self.lookup(&name.text).is_none() {
            match Word::named(&name.text) {
                Some(word) => return Type::Word(word),
                None if name.text == "Option" => {
                    return self.wrong_arguments("Option", &["T"], 0, name.span);
                }
                None => {}
            }
        }
        let Some(item) = self.item(&name.text, name.span, Wanted::Type) else { return Type::Error };
        if self.definitions.is_generic(item) {
            return self.wrong_count(item, 0, name.span);
        }
        self.definitions.as_type(item).unwrap_or_else(|| {
            let hint = "a type is `bool`, `int`, a range such as `0..N`, an enum or a struct";
            self.wrong_kind(name.span, item, "a type", hint);
            Type::Error
        })
    }

    fn is_option(&self, name: ExprId) -> bool {
        matches!(&self.unit.ast.exprs[name].kind, ExprKind::Name(text) if text == "Option")
            && self.lookup("Option").is_none()
    }

    fn applied(&mut self, name: ExprId, written: &[ast::Type], span: Span) -> Type {
        if self.is_option(name) {
            let [payload] = written else { return self.wrong_arguments("Option", &["T"], written.len(), span) };
            return Type::Option(Arc::new(self.value_type(payload)));
        }
        let Some(key) = self.application(name, written, span) else { return Type::Error };
        match self.definitions.instances.get(&key) {
            Some(instance) => self.definitions.as_type(*instance).unwrap_or_default(),
            None => self.fail(limit::INSTANCES.exceeded(span)).ty,
        }
    }

    /// The generic item and its arguments, if they are all known.
    pub fn application(&mut self, name: ExprId, written: &[ast::Type], span: Span) -> Option<(Item, Vec<Argument>)> {
        let ExprKind::Name(text) = &self.unit.ast.exprs[name].kind else { return None };
        if self.is_option(name) {
            return None;
        }
        let item = self.item(text, self.span(name), Wanted::Type)?;
        let parameters = self.definitions.generics(item).map_or(&[][..], |generics| &generics.parameters);
        if parameters.len() != written.len() || written.is_empty() {
            self.wrong_count(item, written.len(), span);
            return None;
        }
        let argument = |((_, unknown), written): (&(String, Argument), &ast::Type)| {
            let argument = match (unknown, &written.kind) {
                (Argument::Type(_), _) => Argument::Type(self.value_type(written)),
                (Argument::Const(_), TypeKind::Named(value)) => Argument::Const(self.constant_integer(*value)),
                (Argument::Const(_), _) => {
                    let error =
                        Diagnostic::error("E0040", "expected a constant, found a type").label(written.span, "a type");
                    self.findings.report(error.hint("give an integer here, as in `Chan<u8, 4>`"));
                    Argument::Const(None)
                }
            };
            (argument != *unknown).then_some(argument)
        };
        let arguments: Vec<Option<Argument>> = parameters.iter().zip(written).map(argument).collect();
        Some((item, arguments.into_iter().collect::<Option<_>>()?))
    }

    fn wrong_count(&mut self, item: Item, given: usize, span: Span) -> Type {
        let parameters = self.definitions.generics(item).into_iter().flat_map(|generics| &generics.parameters);
        let names: Vec<&str> = parameters.map(|(name, _)| name.as_str()).collect();
        self.wrong_arguments(self.definitions.name(item), &names, given, span)
    }

    fn wrong_arguments(&mut self, name: &str, parameters: &[&str], given: usize, span: Span) -> Type {
        let (count, plural) = (parameters.len(), if parameters.len() == 1 { "" } else { "s" });
        let form = if count == 0 { name.to_owned() } else { format!("{name}<{}>", parameters.join(", ")) };
        let error = Diagnostic::error("E0040", format!("`{name}` takes {count} generic argument{plural}, not {given}"));
        self.fail(error.label(span, format!("{given} given")).hint(format!("the form is `{form}`"))).ty
    }

    /// The struct of an `impl`.
    pub fn implemented(&mut self, name: &Name, generics: &[ast::Generic]) -> Option<StructId> {
        if generics.is_empty() {
            return self.struct_named(name, None);
        }
        let item = self.item(&name.text, name.span, Wanted::Type)?;
        let declared = self.definitions.generics(item).map_or(0, |generics| generics.parameters.len());
        match item {
            _ if declared != generics.len() => _ = self.wrong_count(item, generics.len(), name.span),
            Item::Struct(id) => return Some(id),
            _ => self.wrong_kind(name.span, item, "a struct", "only structs have fields and methods"),
        }
        None
    }

    /// A generic struct is named without its arguments if an instance of it is `expected`.
    pub(super) fn struct_named(&mut self, name: &Name, expected: Option<&Type>) -> Option<StructId> {
        match (self.lookup(&name.text).flatten().filter(|item| self.definitions.is_generic(*item)), expected) {
            (Some(_), Some(Type::Error)) => return self.item(&name.text, name.span, Wanted::Type).and(None),
            (Some(item), Some(&Type::Struct(id))) if self.definitions.written(Item::Struct(id)) == item => {
                return self.item(&name.text, name.span, Wanted::Type).and(Some(id));
            }
            _ => {}
        }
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

    pub(super) fn array_length(&mut self, id: ExprId) -> Option<usize> {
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
    pub fn constant_item(&mut self, id: ExprId) -> (Type, Vec<Int>) {
        let value = self.in_constant(|checker| checker.parts(id, None));
        let parts = value.scalars.iter().map(|scalar| self.fold(scalar, self.span(id))).collect::<Option<Vec<Int>>>();
        let ty = if value.ty.is_integer() { Type::Int } else { value.ty };
        parts.map_or((Type::Error, Vec::new()), |parts| (ty, parts))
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
            Err(NotConstant::Faults(fault, numbers)) => {
                let [value, low, high] = *numbers;
                let why = match fault {
                    Fault::Unwrap => "it unwraps `None`".to_owned(),
                    Fault::Range | Fault::Index => format!("{value} is outside {low}..={high}"),
                };
                let error = Diagnostic::error("E0022", "this constant has no value").label(span, why);
                error.hint("check the constants in it, and any `-D` that overrides them")
            }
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
