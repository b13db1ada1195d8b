//! The initialisers of shared variables, and the defaults of fields.

use rustc_hash::FxHashMap;

use super::types::{NotConstant, evaluate};
use super::{Checker, Reach};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::{SharedId, StructId, Type};
use crate::sema::findings::duplicate;
use crate::sema::hir::{Expr, Initial};
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, ExprKind, Name};

impl Checker<'_> {
    /// The initialiser and the `where` of a shared variable.
    pub(super) fn shared(
        &mut self,
        id: SharedId,
        name: &Name,
        written: &ast::Type,
        initial: Option<ExprId>,
        filter: Option<(Span, ExprId)>,
    ) -> (Initial, Option<(Span, Expr)>) {
        let ty = &self.definitions.shared[id].ty;
        if let (None, Type::Range(low, _)) = (initial, ty.innermost())
            && !low.is_zero()
        {
            self.findings.report(
                Diagnostic::warning("W0002", format!("`{}` starts at {low}, not at 0", name.text))
                    .label(name.span, "without an initialiser, a range starts at its lower bound")
                    .hint(format!("write `= {low}` to say so, or give it another value"))
                    .fix(
                        format!("Add `= {low}`"),
                        Span { start: written.span.end, ..written.span },
                        format!(" = {low}"),
                    ),
            );
        }
        self.state.reach = Reach::Before(id.index());
        let initial =
            initial.map(|value| self.without_calls("in an initialiser", |checker| checker.initial(value, ty)));
        self.state.reach = Reach::Before(id.index() + 1);
        let filter =
            filter.map(|(span, test)| (span, self.without_calls("in `where`", |checker| checker.condition(test))));
        (initial.unwrap_or_default(), filter)
    }

    pub fn field_default(&mut self, value: ExprId, ty: &Type) -> Initial {
        self.in_constant(|checker| checker.initial(value, ty))
    }

    fn initial(&mut self, id: ExprId, ty: &Type) -> Initial {
        let span = self.span(id);
        match (&self.unit.ast.bare(id).kind, ty) {
            (ExprKind::Any, _) if self.state.reach == Reach::Nothing => {
                let hint = "write `*` where the object is declared: `shared p: Pool = Pool { free: * };`";
                self.refuse(
                    Diagnostic::error("E0026", "the default of a field cannot be `*`")
                        .label(span, "not a constant")
                        .hint(hint),
                )
            }
            (ExprKind::Any, _) => Initial::Any,
            (ExprKind::Array(elements), Type::Array(element, length)) if elements.len() == *length => {
                Initial::Elements(elements.iter().map(|&value| self.initial(value, element)).collect())
            }
            (ExprKind::Array(elements), Type::Array(element, length)) if !matches!(**element, Type::Array(..)) => self
                .refuse(
                    Diagnostic::error("E0029", format!("expected {length} elements, found {}", elements.len()))
                        .label(span, format!("the type is `{}`", self.definitions.show(ty)))
                        .hint("give one value for each element, or a single value without brackets for all of them"),
                ),
            (_, Type::Array(element, _)) => Initial::Each(Box::new(self.initial(id, element))),
            (ExprKind::Struct(name, fields), _) => match self.struct_named(name) {
                Some(found) if ty.admits(&Type::Struct(found)) => self.struct_literal(found, fields),
                Some(found) => self.refuse(self.mismatch(span, ty, &Type::Struct(found))),
                None => Initial::Default,
            },
            (ExprKind::Array(_), Type::Error) => Initial::Default,
            (ExprKind::Array(_), _) => self.refuse(
                Diagnostic::error("E0020", format!("expected `{}`, found an array", self.definitions.show(ty)))
                    .label(span, "an array")
                    .hint("the type of an array is written `[int; 3]`"),
            ),
            _ => self.initial_value(id, ty),
        }
    }

    fn struct_literal(&mut self, owner: StructId, written: &[(Name, ExprId)]) -> Initial {
        let mut fields = FxHashMap::default();
        let mut first_mention = FxHashMap::default();
        for (name, value) in written {
            let Some((index, field)) = self.field_named(owner, name) else { continue };
            let first = *first_mention.entry(index).or_insert(name.span);
            if first != name.span {
                self.findings.report(duplicate(name, first).hint("give each field one value"));
            }
            fields.insert(index, self.initial(*value, &field.ty));
        }
        Initial::Fields(fields)
    }

    fn initial_value(&mut self, id: ExprId, ty: &Type) -> Initial {
        let span = self.span(id);
        let value = self.typed(id, ty);
        if value.is_error() {
            return Initial::Default;
        }
        if let Type::Struct(_) = ty {
            let hint = format!("write `{} {{ field: value }}`", self.definitions.show(ty));
            return self.refuse(
                Diagnostic::error("E0024", "objects are never copied whole").label(span, "an object").hint(hint),
            );
        }
        if matches!(evaluate(&value.expr), Err(NotConstant::Varies)) && self.state.reach != Reach::Nothing {
            return Initial::Value(Self::fit(value, ty).expr);
        }
        match (self.fold(&value, span), ty) {
            (Some(constant), Type::Range(low, high)) if constant < *low || constant > *high => self.refuse(
                Diagnostic::error("E0029", format!("the initial value {constant} is outside its range"))
                    .label(span, format!("the values are {low} to {high}"))
                    .hint("`a..b` leaves out `b`, and `a..=b` includes it"),
            ),
            (constant, _) => constant.map_or(Initial::Default, |constant| Initial::Value(Expr::Const(constant))),
        }
    }

    fn refuse(&mut self, error: Diagnostic) -> Initial {
        self.findings.report(error);
        Initial::Default
    }
}
