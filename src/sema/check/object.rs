//! `new` and `free`.

use super::Checker;
use crate::diagnostic::{Diagnostic, limit};
use crate::sema::definitions::Type;
use crate::sema::findings::Role;
use crate::sema::hir::Kind;
use crate::syntax::ast::{self, ExprId, ExprKind, Name};

impl Checker<'_> {
    /// `let name: declared = new written { fields };`
    pub(super) fn new_object(
        &mut self,
        name: &Name,
        declared: Option<&ast::Type>,
        written: &ast::Type,
        fields: &[(Name, ExprId)],
    ) {
        self.not_pure(self.state.site, "`new`");
        let ty = self.ty(written);
        let Type::Struct(owner) = ty else {
            if ty != Type::Error {
                let error = Diagnostic::error(
                    "E0038",
                    format!("`new` makes an object, and `{}` is a value", self.definitions.show(&ty)),
                );
                self.findings.report(
                    error.label(written.span, "not a struct").hint("make it the field of a struct, or leave `new` out"),
                );
            }
            fields.iter().for_each(|(_, value)| _ = self.stored(*value, &Type::Error));
            self.declare(name, Type::Error, Role::Variable);
            return;
        };
        if self.definitions.size(&ty) > limit::SLOTS.most {
            self.findings.report(limit::SLOTS.exceeded(written.span));
        }
        let initial = self.complete(&ty, written.span, |checker| checker.struct_literal(owner, fields));
        if let Some(declared) = declared {
            let expected = self.local_type(declared);
            if !expected.admits(&Type::Reference(owner)) {
                self.findings.report(self.mismatch(written.span, &expected, &Type::Reference(owner)));
            }
        }
        let local = self.declare(name, Type::Reference(owner), Role::Variable);
        self.emit(Kind::New(local, owner, initial));
    }

    pub(super) fn free(&mut self, target: ExprId) {
        self.not_pure(self.state.site, "`free`");
        let (value, span) = (self.value(target), self.span(target));
        let is_local =
            matches!(&self.unit.ast.bare(target).kind, ExprKind::Name(name) if self.local_named(name).is_some());
        let error = match value.ty {
            Type::Error => return,
            Type::Reference(owner) if is_local => return self.emit(Kind::Free(value.expr, owner)),
            Type::Reference(_) => Diagnostic::error("E0038", "`free` takes a local")
                .label(span, "not a local")
                .hint(format!("write `let it = {}; free it;`", self.quote(span))),
            _ => Diagnostic::error("E0038", "`free` takes a reference")
                .label(span, format!("this is `{}`", self.definitions.show(&value.ty)))
                .hint("only an object that `new` has made is freed; take it out of an `Option` with `if let`"),
        };
        self.findings.report(error);
    }
}
