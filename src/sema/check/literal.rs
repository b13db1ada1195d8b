//! Tuples, arrays and variants as they are written. Each takes the type that is expected of it.

use std::sync::Arc;

use super::names::Wanted;
use super::parts::Parts;
use super::{Checker, Value};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::{Item, Type};
use crate::sema::findings::Symbol;
use crate::source::Span;
use crate::syntax::ast::{ExprId, ExprKind, Name};

impl Checker<'_> {
    /// Whether the type of the expression depends on the one that is expected.
    pub(super) fn is_literal(&self, id: ExprId) -> bool {
        match &self.unit.ast.bare(id).kind {
            ExprKind::Name(name) => name == "None" && self.is_undeclared(name),
            ExprKind::Call { receiver: None, name, .. } => name.text == "Some" && self.is_undeclared(&name.text),
            ExprKind::Variant(owner, ..) => match self.lookup(&owner.text) {
                Some(item) => item.is_some_and(|item| self.definitions.is_generic(item)),
                None => true,
            },
            kind => matches!(kind, ExprKind::Tuple(_) | ExprKind::Array(_) | ExprKind::Repeat(..)),
        }
    }

    pub(super) fn is_none(&self, id: ExprId) -> bool {
        self.is_literal(id) && matches!(self.unit.ast.bare(id).kind, ExprKind::Name(_))
    }

    /// A value that becomes a value of the type, being checked or wrapped.
    pub(super) fn built(&mut self, id: ExprId, ty: &Type) -> Parts {
        let value = self.parts(id, Some(ty));
        if !ty.admits(&value.ty) {
            return self.fail(self.mismatch(self.span(id), ty, &value.ty)).into();
        }
        let value = self.convert(value, ty);
        self.mind_bulk(self.span(id));
        value
    }

    fn member_for(&mut self, id: ExprId, ty: Option<&Type>) -> Parts {
        match ty {
            Some(ty) => self.built(id, ty),
            None => self.parts(id, None),
        }
    }

    /// The members side by side.
    fn assemble(&mut self, ty: Type, members: Vec<Parts>, span: Span) -> Parts {
        let ty = self.bounded(ty, span);
        if ty == Type::Error || members.iter().any(Parts::is_error) || !self.may_be_whole(&ty, span) {
            return Parts::error();
        }
        if members.is_empty() {
            return Parts { scalars: self.blank(&ty), ty, shares_faults: true };
        }
        let shares_faults = matches!(&members[..], [only] if only.shares_faults);
        Parts { ty, scalars: members.into_iter().flat_map(|member| member.scalars).collect(), shares_faults }
    }

    pub(super) fn tuple(&mut self, written: &[ExprId], hint: Option<&Type>, span: Span) -> Parts {
        let expected = |at: usize| match hint {
            Some(Type::Tuple(members)) if members.len() == written.len() => Some(&members[at]),
            _ => hint.filter(|hint| **hint == Type::Error),
        };
        let members: Vec<Parts> =
            written.iter().enumerate().map(|(at, id)| self.member_for(*id, expected(at))).collect();
        self.assemble(Type::Tuple(members.iter().map(|member| member.ty.clone()).collect()), members, span)
    }

    pub(super) fn array(&mut self, written: &[ExprId], hint: Option<&Type>, span: Span) -> Parts {
        let elements = match element_type(hint) {
            Some(element) => written.iter().map(|id| self.built(*id, element)).collect(),
            None => {
                self.alike(written.len(), None, |at| written[at], |checker, at, hint| checker.parts(written[at], hint))
            }
        };
        let element = elements.first().map_or(Type::Int, |first: &Parts| first.ty.clone());
        self.assemble(Type::Array(Box::new(element), written.len()), elements, span)
    }

    pub(super) fn repeated(&mut self, element: ExprId, length: ExprId, hint: Option<&Type>, span: Span) -> Parts {
        let element = self.member_for(element, element_type(hint));
        let Some(length) = self.array_length(length).filter(|_| !element.is_error()) else { return Parts::error() };
        let ty = self.bounded(Type::Array(Box::new(element.ty.clone()), length), span);
        if ty == Type::Error || !self.may_be_whole(&ty, span) {
            return Parts::error();
        }
        let scalars = (0..length).flat_map(|_| &element.scalars).map(|scalar| self.copy(scalar)).collect();
        Parts { ty, scalars, shares_faults: element.shares_faults }
    }

    /// The enum or `Option` that a variant belongs to, and its position. Without an owner it is an `Option`.
    /// A generic one is the instance that is `expected`.
    pub(super) fn variant(
        &mut self,
        owner: Option<&Name>,
        name: &Name,
        expected: Option<&Type>,
    ) -> Option<(Type, usize)> {
        let Some(owner) = owner.filter(|owner| owner.text != "Option" || self.lookup("Option").is_some()) else {
            let index = ["None", "Some"].iter().position(|known| *known == name.text);
            if index.is_none() {
                self.unknown_member("Option", "variant", name, ["None", "Some"].into_iter());
            }
            let expected = expected.filter(|ty| matches!(ty, Type::Option(_)));
            return Some((expected.cloned().unwrap_or(Type::Option(Arc::new(Type::Error))), index?));
        };
        let ty = match (self.lookup(&owner.text).flatten(), expected) {
            (Some(item), _) if self.definitions.is_generic(item) && self.argument(&owner.text).is_none() => {
                self.item(&owner.text, owner.span, Wanted::Type);
                let is_instance =
                    |ty: &&Type| matches!(ty, Type::Enum(id) if self.definitions.written(Item::Enum(*id)) == item);
                expected.filter(is_instance).cloned().or(self.definitions.as_type(item))?
            }
            _ => self.type_named(owner),
        };
        let Type::Enum(id) = ty else {
            if ty != Type::Error {
                let hint = format!(
                    "a field is read as `object.field`, and an object is made by `let x = new {};`",
                    owner.text
                );
                let error = Diagnostic::error("E0015", format!("`{}` is not an enum", owner.text));
                self.findings.report(error.label(owner.span, "expected an enum").hint(hint));
            }
            return None;
        };
        let variants = &self.definitions.enums[id].variants;
        let Some(index) = variants.get_index_of(&name.text) else {
            self.unknown_member(&owner.text, "variant", name, variants.iter().map(String::as_str));
            return None;
        };
        self.findings.mentions(name.span, Symbol::Variant(id, index));
        Some((ty, index))
    }

    /// Whether the type is an `Option` or a generic enum whose arguments are not known.
    pub(super) fn lacks_arguments(&self, ty: &Type) -> bool {
        match ty {
            Type::Enum(id) => self.definitions.is_generic(Item::Enum(*id)),
            _ => ty.members() == [Type::Error],
        }
    }

    /// Reports unless a variant is given as many members as its payload has.
    pub(super) fn payload_fits(&mut self, ty: &Type, variant: usize, given: usize, span: Span) -> bool {
        let (name, _, payload) = self.definitions.variant(ty, variant);
        if payload.len() != given {
            let form =
                if payload.is_empty() { String::new() } else { format!("({})", vec!["…"; payload.len()].join(", ")) };
            let error = Diagnostic::error(
                "E0021",
                format!("the payload of `{name}` has {} members, not {given}", payload.len()),
            );
            self.findings.report(error.label(span, format!("{given} given")).hint(format!("write `{name}{form}`")));
        }
        payload.len() == given
    }

    pub(super) fn variant_value(
        &mut self,
        (owner, name): (Option<&Name>, &Name),
        payload: &[ExprId],
        hint: Option<&Type>,
        span: Span,
    ) -> Parts {
        let known =
            self.variant(owner, name, hint).filter(|(ty, index)| self.payload_fits(ty, *index, payload.len(), span));
        let (ty, index, members) = match known {
            Some((ty, index)) if !self.lacks_arguments(&ty) => {
                let declared = self.definitions.variant(&ty, index).2;
                let members: Vec<Parts> = payload.iter().zip(declared).map(|(id, ty)| self.built(*id, ty)).collect();
                (ty, index, members)
            }
            Some((Type::Option(_), 1)) => {
                let member = self.parts(payload[0], hint.filter(|hint| **hint == Type::Error));
                (self.bounded(Type::Option(Arc::new(member.ty.clone())), span), 1, vec![member])
            }
            _ => {
                payload.iter().for_each(|id| _ = self.parts(*id, Some(&Type::Error)));
                if let Some((ty, _)) = known.filter(|_| hint != Some(&Type::Error)) {
                    self.needs_type(&ty, hint, span);
                }
                return Parts::error();
            }
        };
        if ty == Type::Error || members.iter().any(Parts::is_error) || !self.may_be_whole(&ty, span) {
            return Parts::error();
        }
        let (_, offset, declared) = self.definitions.variant(&ty, index);
        if declared.contains(&Type::Error) {
            return Parts::error();
        }
        let mut scalars = self.blank(&ty);
        scalars[0] = Value::constant(index.into(), &scalars[0].ty);
        let given = members.into_iter().flat_map(|member| member.scalars);
        scalars[offset..].iter_mut().zip(given).for_each(|(blank, scalar)| *blank = scalar);
        Parts { ty, scalars, shares_faults: false }
    }

    fn needs_type(&mut self, ty: &Type, hint: Option<&Type>, span: Span) {
        let owner = if let Type::Enum(id) = ty { &self.definitions.enums[*id].name } else { "Option" };
        self.findings.report(match hint {
            Some(expected) => {
                let expected = self.definitions.show(expected);
                Diagnostic::error("E0020", format!("expected `{expected}`, found a variant of `{owner}`"))
                    .label(span, format!("this is an `{owner}`"))
                    .hint(format!("write a value of type `{expected}` here, or declare the place `{owner}<…>`"))
            }
            None => Diagnostic::error("E0040", format!("the arguments of this `{owner}` are not known"))
                .label(span, "nothing here says which type it has")
                .hint(format!("give it a type: `let x: {owner}<…> = {};`. A `const` has none, so write the value where it is used", self.quote(span))),
        });
    }
}

fn element_type(hint: Option<&Type>) -> Option<&Type> {
    match hint? {
        Type::Array(element, _) => Some(element),
        other => Some(other).filter(|ty| **ty == Type::Error),
    }
}
