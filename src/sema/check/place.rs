//! Names, fields and elements: reading them and assigning them.

use super::names::Wanted;
use super::types::not_constant;
use super::{Checker, Reach, Value};
use crate::diagnostic::Diagnostic;
use crate::int::Int;
use crate::sema::definitions::{Field, Item, SharedId, StructId, Type};
use crate::sema::findings::{Role, Symbol};
use crate::sema::hir::{Expr, Index, Kind, LocalId, Place, Root};
use crate::source::Span;
use crate::syntax::ast::{ExprId, ExprKind, Name, Operator};

pub enum Operand {
    Value(Value),
    /// Shared state that has not been read yet.
    Place {
        place: Place,
        ty: Type,
        reads_shared_int: bool,
    },
}

impl Operand {
    fn error() -> Self {
        Operand::Value(Value::error())
    }
}

impl<'a> Checker<'a> {
    pub(super) fn read(&mut self, operand: Operand, span: Span) -> Value {
        let (place, ty, reads_shared_int) = match operand {
            Operand::Value(value) => return value,
            Operand::Place { place, ty, reads_shared_int } => (Box::new(place), ty, reads_shared_int),
        };
        let expr = match ty {
            Type::Array(..) => {
                let error = Diagnostic::error("E0024", "an array is not a value").label(span, "a whole array");
                return self.fail(error.hint(format!("take one element: `{}[i]`", self.quote(span))));
            }
            Type::Struct(_) => Expr::Address(place),
            _ => Expr::Read(place),
        };
        Value { reads_shared_int: reads_shared_int || ty == Type::Int, ..Value::new(expr, &ty) }
    }

    pub(super) fn named(&mut self, name: &str, span: Span) -> Operand {
        if let Some(local) = self.mention_local(name, span) {
            return Operand::Value(self.read_local(local, span));
        }
        let (item, hint) = match self.item(name, span, Wanted::Value) {
            None => return Operand::error(),
            Some(Item::Const(id)) => {
                let constant = &self.definitions.consts[id];
                return Operand::Value(Value::constant(constant.value.clone(), &constant.ty));
            }
            Some(Item::Shared(id)) => return self.shared_place(id, span),
            Some(item @ Item::Function(_)) => (item, format!("call it: `{name}(…)`")),
            Some(item @ Item::Enum(_)) => (item, format!("name one of its variants: `{name}::…`")),
            Some(item) => (item, format!("declare a variable of this type: `shared x: {name};`")),
        };
        self.wrong_kind(span, item, "a value", hint);
        Operand::error()
    }

    fn read_local(&mut self, local: LocalId, span: Span) -> Value {
        let variable = self.variable(local);
        if variable.role == Role::Handle {
            return self.fail(
                Diagnostic::error("E0033", "a handle is used only by `join`")
                    .label(span, "the handle of a thread")
                    .hint(format!("for its result, write `join {}`", self.quote(span))),
            );
        }
        if self.state.reach == Reach::Nothing && variable.ty != Type::Error {
            return self.fail(not_constant(span));
        }
        let value = Value { bounds: variable.bounds.clone(), ..Value::new(Expr::Local(local), &variable.ty) };
        let outermost = variable.thread;
        for copies in &mut self.state.copies[outermost..] {
            copies.insert(local);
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
                let place = Place { root: Root::Shared(id), offset: 0, indices: Vec::new() };
                return Operand::Place { place, ty: shared.ty.clone(), reads_shared_int: false };
            }
        };
        self.findings.report_about(error, Symbol::Item(Item::Shared(id)));
        Operand::error()
    }

    pub(super) fn element(&mut self, array: ExprId, index: ExprId) -> Operand {
        let (operand, index) = (self.operand(array), self.typed(index, &Type::Int));
        match operand {
            Operand::Place { mut place, ty: Type::Array(element, length), reads_shared_int } => {
                let index = index.within(Int::ZERO, Int::from(length) - Int::ONE, true);
                place.indices.push(Index { value: index.expr, length, stride: self.definitions.size(&element) });
                Operand::Place { place, ty: *element, reads_shared_int: reads_shared_int || index.reads_shared_int }
            }
            Operand::Place { ty, .. } | Operand::Value(Value { ty, .. }) => {
                self.has_no(&ty, "elements", self.span(array), "only an array, declared `[int; 4]`, can be indexed");
                Operand::error()
            }
        }
    }

    pub(super) fn field(&mut self, object: ExprId, name: &Name) -> Operand {
        let (mut place, owner, reads_shared_int) = match self.operand(object) {
            Operand::Place { place, ty: Type::Struct(owner), reads_shared_int } => (place, owner, reads_shared_int),
            Operand::Value(Value { expr, ty: Type::Struct(owner), reads_shared_int, .. }) => (
                Place { root: Root::Reference(Box::new(expr), owner), offset: 0, indices: Vec::new() },
                owner,
                reads_shared_int,
            ),
            Operand::Place { ty, .. } | Operand::Value(Value { ty, .. }) => {
                self.has_no(&ty, "fields", self.span(object), "only an object of a struct has fields");
                return Operand::error();
            }
        };
        let Some((_, field)) = self.field_named(owner, name) else { return Operand::error() };
        place.offset += field.offset;
        Operand::Place { place, ty: field.ty.clone(), reads_shared_int }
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

    pub(super) fn assign(&mut self, target: ExprId, operator: Option<Operator>, source: ExprId) {
        let span = self.span(target);
        if let ExprKind::Name(name) = &self.unit.ast.bare(target).kind
            && let Some(local) = self.mention_local(name, self.unit.ast.bare(target).span)
        {
            let ty = if self.may_assign(local, name, span) { self.variable(local).ty.clone() } else { Type::Error };
            self.variable_mut(local).assigned = true;
            let value = self.assigned(Value::new(Expr::Local(local), &ty), &ty, target, operator, source);
            return self.emit(Kind::AssignLocal(local, value));
        }
        match self.operand(target) {
            Operand::Place { ty: Type::Struct(_) | Type::Array(..), .. } => {
                let error = Diagnostic::error("E0024", "objects and arrays are never assigned whole")
                    .label(span, "shared as a whole")
                    .hint("assign each field or element, inside `atomic { … }` if that must be one step");
                self.findings.report(error);
                if self.unit.ast.bare(source).kind != ExprKind::Any {
                    self.operand(source);
                }
                return;
            }
            Operand::Place { place, ty, .. } => {
                let old = Value::new(Expr::Read(Box::new(place.clone())), &ty);
                let value = self.assigned(old, &ty, target, operator, source);
                return self.emit(Kind::Store(place, value));
            }
            Operand::Value(value) if value.is_error() => {}
            Operand::Value(_) => self.findings.report(
                Diagnostic::error("E0025", format!("`{}` cannot be assigned", self.quote(span)))
                    .label(span, "not a variable")
                    .hint("assign a local, a shared variable, a field or an element; a `const` never changes"),
            ),
        }
        self.stored(source, &Type::Error);
    }

    /// The new value of a place.
    fn assigned(&mut self, old: Value, ty: &Type, target: ExprId, operator: Option<Operator>, source: ExprId) -> Expr {
        let Some(operator) = operator else { return self.stored(source, ty).expr };
        let old = self.require(old, target, &Type::Int);
        let amount = if old.is_error() { self.value(source) } else { self.typed(source, &Type::Int) };
        Self::fit(old.join(operator, amount), ty).expr
    }

    fn may_assign(&mut self, local: LocalId, name: &str, span: Span) -> bool {
        let variable = self.variable(local);
        let (what, hint) = match variable.role {
            Role::Index => ("the index of a `for`", "use a `while` loop, or copy the index with `let`"),
            Role::Receiver => ("read-only", "assign its fields, or copy the reference with `let`"),
            Role::Handle => ("the handle of a thread", "start each thread with its own `let h = fork work();`"),
            _ if variable.thread < self.state.copies.len() && variable.ty != Type::Error => (
                "a local of the parent thread, of which this block has only a copy",
                "use a shared variable, or get a result with `let h = fork work();` and `join h`",
            ),
            _ => return true,
        };
        let error = Diagnostic::error("E0025", format!("`{name}` cannot be assigned"))
            .label(span, format!("this is {what}"))
            .label(self.declaration(local), "declared here")
            .hint(hint);
        self.findings.report(error);
        false
    }
}
