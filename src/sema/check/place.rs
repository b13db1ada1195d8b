//! Names, fields and elements: finding and reading them.

use super::names::Wanted;
use super::parts::{Parts, consecutive};
use super::types::not_constant;
use super::{Checker, Reach, Value};
use crate::diagnostic::Diagnostic;
use crate::int::Int;
use crate::sema::definitions::{Argument, Field, Item, SharedId, StructId, Type};
use crate::sema::findings::{Role, Symbol};
use crate::sema::hir::{Expr, Fault, Index, LocalId, Place, Root};
use crate::source::Span;
use crate::syntax::ast::{ExprId, ExprKind, Name};

pub enum Operand {
    Value(Value),
    Parts(Parts),
    /// Shared state that has not been read yet.
    Place {
        place: Place,
        ty: Type,
        reads_shared_int: bool,
    },
}

impl Operand {
    pub fn error() -> Self {
        Operand::Value(Value::error())
    }

    pub fn ty(&self) -> &Type {
        let (Operand::Value(Value { ty, .. }) | Operand::Parts(Parts { ty, .. }) | Operand::Place { ty, .. }) = self;
        ty
    }
}

impl<'a> Checker<'a> {
    /// The operand as one part; an object stands for its reference.
    pub(super) fn read(&mut self, operand: Operand, span: Span) -> Value {
        let (place, ty, reads_shared_int) = match operand {
            Operand::Value(value) => return value,
            Operand::Parts(mut parts) if self.definitions.is_scalar(&parts.ty) => return parts.scalars.swap_remove(0),
            Operand::Parts(parts) => return Value { ty: parts.ty, ..Value::error() },
            Operand::Place { place, ty, reads_shared_int } => (Box::new(place), ty, reads_shared_int),
        };
        let value = match ty {
            Type::Struct(owner) => Value::new(Expr::Address(place), &Type::Reference(owner)),
            _ if ty.is_object() => {
                let error =
                    Diagnostic::error("E0024", "an array of objects is not a value").label(span, "a whole array");
                return self.fail(error.hint(format!("take one element: `{}[i]`", self.quote(span))));
            }
            _ => Value::new(Expr::Read(place), &ty),
        };
        Value { reads_shared_int: reads_shared_int || ty == Type::Int, ..value }
    }

    pub(super) fn borrow(&mut self, object: ExprId) -> Value {
        let value = self.value(object);
        if matches!(value.ty, Type::Reference(_) | Type::Error) {
            return value;
        }
        let error = Diagnostic::error("E0024", "only an object has a reference").label(self.span(object), "a value");
        self.fail(error.hint("a value is copied; to share it, make it a field of a struct and refer to that"))
    }

    pub(super) fn named(&mut self, name: &str, span: Span) -> Operand {
        if let Some(local) = self.mention_local(name, span) {
            return Operand::Parts(self.read_local(local, span));
        }
        if let Some(Argument::Const(value)) = self.argument(name) {
            return Operand::Value(value.clone().map_or_else(Value::error, |value| Value::constant(value, &Type::Int)));
        }
        let (item, hint) = match self.item(name, span, Wanted::Value) {
            None => return Operand::error(),
            Some(Item::Const(id)) => {
                let constant = &self.definitions.consts[id];
                if constant.ty == Type::Error {
                    return Operand::error();
                }
                self.bulk.set(self.bulk.get() + constant.value.len() - 1);
                let parts = constant.value.iter().zip(self.definitions.parts(&constant.ty));
                let scalars = parts.map(|(value, part)| Value::constant(value.clone(), &part.ty)).collect();
                return Operand::Parts(Parts { ty: constant.ty.clone(), scalars, shares_faults: true });
            }
            Some(Item::Shared(id)) => return self.shared_place(id, span),
            Some(item @ Item::Function(_)) => (item, format!("call it: `{name}(…)`")),
            Some(item @ Item::Enum(_)) => (item, format!("name one of its variants: `{name}::…`")),
            Some(item) => (item, format!("declare a variable of this type: `shared x: {name};`")),
        };
        self.wrong_kind(span, item, "a value", hint);
        Operand::error()
    }

    fn read_local(&mut self, local: LocalId, span: Span) -> Parts {
        let variable = self.variable(local);
        if variable.role == Role::Handle {
            let error = Diagnostic::error("E0033", "a handle is used only by `join`")
                .label(span, "the handle of a thread")
                .hint(format!("for its result, write `join {}`", self.quote(span)));
            return self.fail(error).into();
        }
        if self.state.reach == Reach::Nothing && variable.ty != Type::Error && variable.alias.is_none() {
            return self.fail(not_constant(span)).into();
        }
        let (value, outermost) = (self.locals(local, &variable.ty), variable.thread);
        for copies in &mut self.state.copies[outermost..] {
            copies.extend(consecutive(local, value.scalars.len()));
        }
        value
    }

    fn shared_place(&mut self, id: SharedId, span: Span) -> Operand {
        let shared = &self.definitions.shared[id];
        let error = match self.state.reach {
            Reach::Nothing => not_constant(span),
            Reach::Before(first) if id.index() >= first => {
                Diagnostic::error("E0029", format!("`{}` has no value yet", shared.name))
                    .label(span, "shared variables are initialised from the top down")
                    .hint(format!("declare `{}` above this variable", shared.name))
            }
            _ if shared.ty == Type::Error => return Operand::error(),
            _ => {
                let place = Place { root: Root::Shared(id), offset: 0, indices: Vec::new(), is_internal: false };
                return Operand::Place { place, ty: shared.ty.clone(), reads_shared_int: false };
            }
        };
        self.findings.report_about(error, Symbol::Item(Item::Shared(id)));
        Operand::error()
    }

    pub(super) fn element(&mut self, array: ExprId, index: ExprId) -> Operand {
        let operand = self.operand(array);
        let Some((index, element, length)) = self.index_into(operand.ty(), array, index) else {
            return Operand::error();
        };
        match operand {
            Operand::Place { mut place, reads_shared_int, .. } => {
                place.indices.push(Index { value: index.expr, length, stride: self.definitions.size(&element) });
                Operand::Place { place, ty: element, reads_shared_int: reads_shared_int || index.reads_shared_int }
            }
            Operand::Parts(parts) if !index.is_error() => {
                Operand::Parts(self.element_of(parts, index, self.span(array)))
            }
            _ => Operand::error(),
        }
    }

    /// The checked index, the type of an element, and the length.
    pub(super) fn index_into(&mut self, ty: &Type, array: ExprId, index: ExprId) -> Option<(Value, Type, usize)> {
        let index = self.typed(index, &Type::Int);
        let Type::Array(element, length) = ty else {
            self.has_no(ty, "elements", self.span(array), "only an array, declared `[int; 4]`, can be indexed");
            return None;
        };
        Some((index.within(Int::ZERO, Int::from(*length) - Int::ONE, Fault::Index), (**element).clone(), *length))
    }

    pub(super) fn tuple_member(&mut self, tuple: ExprId, position: &Name) -> Operand {
        let operand = self.operand(tuple);
        let Some((offset, ty)) = self.position_in(operand.ty(), tuple, position) else { return Operand::error() };
        match operand {
            Operand::Place { mut place, reads_shared_int, .. } => {
                place.offset += offset;
                Operand::Place { place, ty, reads_shared_int }
            }
            Operand::Parts(parts) => Operand::Parts(self.member(parts, offset, &ty, position.span)),
            Operand::Value(_) => Operand::error(),
        }
    }

    /// The offset and the type of a tuple's member.
    pub(super) fn position_in(&mut self, ty: &Type, tuple: ExprId, position: &Name) -> Option<(usize, Type)> {
        let error = match (ty, position.text.parse::<usize>()) {
            (Type::Tuple(members), Ok(at)) if at < members.len() => {
                return Some((self.definitions.measures_of_all(&members[..at]).size, members[at].clone()));
            }
            (Type::Error, _) => return None,
            _ if matches!(self.unit.ast.exprs[tuple].kind, ExprKind::Integer(_)) => {
                Diagnostic::error("E0005", "RPL has no fractions")
                    .label(self.span(tuple).to(position.span), "not RPL")
                    .hint("scale the quantity, and use an integer")
            }
            _ => {
                Diagnostic::error("E0013", format!("`{}` has no member `{}`", self.definitions.show(ty), position.text))
                    .label(position.span, "unknown member")
                    .hint("the members of a tuple are `.0`, `.1` and so on; a payload is taken out by a pattern")
            }
        };
        self.findings.report(error);
        None
    }

    pub(super) fn field(&mut self, object: ExprId, name: &Name) -> Operand {
        let (mut place, owner, reads_shared_int) = match self.operand(object) {
            Operand::Place { place, ty: Type::Struct(owner), reads_shared_int } => (place, owner, reads_shared_int),
            operand => {
                let Type::Reference(owner) = *operand.ty() else {
                    self.not_an_object(operand.ty(), "fields", object);
                    return Operand::error();
                };
                let Value { expr, reads_shared_int, .. } = self.read(operand, self.span(object));
                let root = Root::Reference(Box::new(expr), owner);
                (Place { root, offset: 0, indices: Vec::new(), is_internal: false }, owner, reads_shared_int)
            }
        };
        let Some((_, field)) = self.field_named(owner, name) else { return Operand::error() };
        (place.offset, place.is_internal) = (place.offset + field.offset, field.is_internal);
        if field.ty == Type::Error {
            return Operand::error();
        }
        Operand::Place { place, ty: field.ty.clone(), reads_shared_int }
    }

    pub(super) fn not_an_object(&mut self, ty: &Type, members: &str, id: ExprId) {
        let hint = match ty {
            Type::Option(_) => "take the payload out first, with `if let Some(x) = …` or `.unwrap()`".to_owned(),
            _ => format!("only an object of a struct has {members}"),
        };
        self.has_no(ty, members, self.span(id), &hint);
    }

    pub(super) fn has_no(&mut self, ty: &Type, parts: &str, span: Span, hint: &str) {
        if *ty != Type::Error {
            let shown = self.definitions.show(ty);
            let error = Diagnostic::error("E0020", format!("`{shown}` has no {parts}"));
            self.findings.report(error.label(span, format!("this is `{shown}`")).hint(hint));
        }
    }

    pub(super) fn field_named(&mut self, id: StructId, name: &Name) -> Option<(usize, &'a Field)> {
        let owner = &self.definitions.structs[id];
        let library = self.unit.library;
        match owner.fields.get_full(&name.text) {
            Some((index, _, field)) if library || !field.private => {
                self.findings.mentions(name.span, Symbol::Field(id, index));
                return Some((index, field));
            }
            Some(_) => self.findings.report(
                Diagnostic::error("E0014", format!("the field `{}` of `{}` is private", name.text, owner.name))
                    .label(name.span, "only the library uses it")
                    .hint("use the methods, or keep what you want to check in a shared variable of your own"),
            ),
            None if owner.methods.contains_key(&name.text) => self.findings.report(
                Diagnostic::error("E0013", format!("`{}` is a method of `{}`, not a field", name.text, owner.name))
                    .label(name.span, "a method")
                    .hint(format!("call it: `{}()`", name.text))
                    .fix("Call it", name.span, format!("{}()", name.text)),
            ),
            None => {
                let open = owner.fields.iter().filter(|(_, field)| library || !field.private);
                self.unknown_member(&owner.name, "field", name, open.map(|(name, _)| name.as_str()));
            }
        }
        None
    }

    pub(super) fn unknown_member(
        &mut self,
        owner: &str,
        kind: &str,
        name: &Name,
        members: impl Iterator<Item = &'a str> + Clone,
    ) {
        if self.definitions.doubtful.contains(&name.text) {
            return;
        }
        let error = Diagnostic::error("E0013", format!("`{owner}` has no {kind} `{}`", name.text));
        let error =
            self.findings.suggest(error.label(name.span, format!("unknown {kind}")), name, members.clone(), || {
                let mut all: Vec<&str> = members.collect();
                all.sort_unstable();
                let more = if all.len() > 12 { ", …" } else { "" };
                all.truncate(12);
                if all.is_empty() {
                    format!("it has no {kind}s")
                } else {
                    format!("its {kind}s are `{}`{more}", all.join("`, `"))
                }
            });
        self.findings.report(error);
    }
}
