//! The initialisers of shared variables, the defaults of fields, and the fields of `new`.

use rustc_hash::FxHashMap;

use super::parts::Parts;
use super::types::{NotConstant, evaluate};
use super::{Checker, Reach, Value};
use crate::diagnostic::{Diagnostic, limit};
use crate::sema::definitions::{SharedId, Struct, StructId, Type};
use crate::sema::findings::duplicate;
use crate::sema::hir::{Expr, Fault, Initial};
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
        let initial = self.complete(ty, name.span, |checker| {
            let check = |value| checker.without_calls("in an initialiser", |checker| checker.initial(value, ty));
            initial.map(check).unwrap_or_default()
        });
        self.state.reach = Reach::Before(id.index() + 1);
        let filter =
            filter.map(|(span, test)| (span, self.without_calls("in `where`", |checker| checker.condition(test))));
        (initial, filter)
    }

    /// What `check` gives, which has to leave no reference without a value.
    pub(super) fn complete(&mut self, ty: &Type, span: Span, check: impl FnOnce(&mut Self) -> Initial) -> Initial {
        let known = self.findings.diagnostics.len();
        let initial = check(self);
        if self.findings.diagnostics.len() == known && self.leaves_reference_unset(ty, &initial) {
            self.findings.report(
                Diagnostic::error("E0029", "this needs a value for a reference")
                    .label(
                        span,
                        format!("`{}` has no default, since a reference is never null", self.definitions.show(ty)),
                    )
                    .hint("give it an object, as in `= nodes[0]` or `{ parent: p }`, or declare it `Option<&Node>`"),
            );
        }
        if self.findings.diagnostics.len() == known && self.leaves_capacity_out(ty, &initial) {
            self.findings.report(
                Diagnostic::warning("W0004", "a `Channel` here has no capacity, so every `send` waits for ever")
                    .label(span, "its `capacity` starts at 0")
                    .hint(
                        "for a sender and a receiver that meet, use `Chan<T, 0>`; or write `Channel { capacity: 1 }`",
                    ),
            );
        }
        initial
    }

    fn leaves_capacity_out(&self, ty: &Type, initial: &Initial) -> bool {
        let Type::Struct(id) = ty.innermost() else { return false };
        let Struct { name, fields, .. } = &self.definitions.structs[*id];
        let given = |at: usize| if let Initial::Fields(given) = initial { given.get(&at) } else { None };
        match initial {
            Initial::Any | Initial::Value(_) => false,
            Initial::Each(each) => self.leaves_capacity_out(ty, each),
            Initial::Elements(all) => all.iter().any(|each| self.leaves_capacity_out(ty, each)),
            _ if name == "Channel" && fields.get("length").is_some_and(|length| length.private) => given(0).is_none(),
            // The size bounds the walk.
            _ if !(1..=limit::SLOTS.most).contains(&self.definitions.size(ty)) => false,
            _ => (fields.values().enumerate())
                .any(|(at, field)| self.leaves_capacity_out(&field.ty, given(at).unwrap_or(&field.default))),
        }
    }

    pub fn leaves_reference_unset(&self, ty: &Type, initial: &Initial) -> bool {
        match (ty, initial) {
            (_, Initial::Value(_)) | (Type::Array(_, 0), _) => false,
            (Type::Array(element, _), Initial::Each(each)) => self.leaves_reference_unset(element, each),
            (Type::Array(element, _), Initial::Elements(all)) => {
                all.iter().any(|each| self.leaves_reference_unset(element, each))
            }
            (Type::Struct(id), Initial::Fields(given)) => {
                let mut fields = self.definitions.structs[*id].fields.values().enumerate();
                fields
                    .any(|(at, field)| self.leaves_reference_unset(&field.ty, given.get(&at).unwrap_or(&field.default)))
            }
            _ => self.definitions.measures(ty).lacks_default,
        }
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
            (ExprKind::Any, _) if self.may_choose(ty, span) => Initial::Any,
            (ExprKind::Any, _) => Initial::Default,
            (ExprKind::Repeat(each, written), Type::Array(element, length))
                if self.array_length(*written).is_none_or(|written| written == *length) =>
            {
                Initial::Each(Box::new(self.initial(*each, element)))
            }
            (ExprKind::Array(elements), Type::Array(element, length)) if elements.len() == *length => {
                Initial::Elements(elements.iter().map(|&value| self.initial(value, element)).collect())
            }
            (ExprKind::Array(elements), Type::Array(element, length)) if !matches!(**element, Type::Array(..)) => self
                .refuse(
                    Diagnostic::error("E0029", format!("expected {length} elements, found {}", elements.len()))
                        .label(span, format!("the type is `{}`", self.definitions.show(ty)))
                        .hint("give one value for each element, or a single value without brackets for all of them"),
                ),
            (ExprKind::Array(_) | ExprKind::Struct(..), Type::Array(element, _)) => {
                Initial::Each(Box::new(self.initial(id, element)))
            }
            (ExprKind::Repeat(..), Type::Array(element, _)) if matches!(**element, Type::Array(..)) => {
                Initial::Each(Box::new(self.initial(id, element)))
            }
            (ExprKind::Struct(name, fields), _) => match self.struct_named(name, Some(ty)) {
                Some(found) if ty.admits(&Type::Struct(found)) => self.struct_literal(found, fields),
                Some(found) => self.refuse(self.mismatch(span, ty, &Type::Struct(found))),
                None => Initial::Default,
            },
            (ExprKind::Array(_) | ExprKind::Repeat(..), Type::Error) => Initial::Default,
            (ExprKind::Array(_), _) => self.refuse(
                Diagnostic::error("E0020", format!("expected `{}`, found an array", self.definitions.show(ty)))
                    .label(span, "an array")
                    .hint("the type of an array is written `[int; 3]`"),
            ),
            _ => self.initial_value(id, ty),
        }
    }

    pub(super) fn struct_literal(&mut self, owner: StructId, written: &[(Name, ExprId)]) -> Initial {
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

    /// An expression, which serves every element if the type is an array and the expression is not.
    fn initial_value(&mut self, id: ExprId, ty: &Type) -> Initial {
        let value = self.parts(id, Some(self.level_of(id, ty)));
        if value.is_error() { Initial::Default } else { self.spread(value, ty, self.span(id)) }
    }

    /// The type, with as many of its innermost arrays as the expression spells out.
    fn level_of<'t>(&self, id: ExprId, ty: &'t Type) -> &'t Type {
        let element = |ty: &&'t Type| if let Type::Array(element, _) = ty { Some(&**element) } else { None };
        let levels: Vec<&Type> = std::iter::successors(Some(ty), element).collect();
        levels[(levels.len() - 1).saturating_sub(self.brackets(id))]
    }

    fn brackets(&self, id: ExprId) -> usize {
        match &self.unit.ast.bare(id).kind {
            ExprKind::If { otherwise, .. } => self.brackets(*otherwise),
            ExprKind::Match { arms, .. } => arms.last().map_or(0, |arm| self.brackets(arm.1)),
            ExprKind::Repeat(element, _) => 1 + self.brackets(*element),
            ExprKind::Array(elements) => 1 + elements.first().map_or(0, |first| self.brackets(*first)),
            _ => 0,
        }
    }

    fn spread(&mut self, value: Parts, ty: &Type, span: Span) -> Initial {
        match ty {
            Type::Error => Initial::Default,
            Type::Struct(id) if value.ty == Type::Reference(*id) => {
                let hint = format!(
                    "write `{0} {{ field: value }}`, or declare a reference, `&{0}`",
                    self.definitions.show(ty)
                );
                self.refuse(
                    Diagnostic::error("E0024", "objects are never copied whole").label(span, "an object").hint(hint),
                )
            }
            _ if ty.admits(&value.ty) => {
                let scalars = self.convert(value, ty).scalars;
                let Some(exprs) =
                    scalars.into_iter().map(|scalar| self.initial_part(scalar, span)).collect::<Option<Vec<_>>>()
                else {
                    return Initial::Default;
                };
                self.by_element(ty, &mut exprs.into_iter())
            }
            Type::Array(element, _) if matches!(**element, Type::Array(..)) || !matches!(value.ty, Type::Array(..)) => {
                Initial::Each(Box::new(self.spread(value, element, span)))
            }
            _ => self.refuse(self.mismatch(span, ty, &value.ty)),
        }
    }

    fn by_element(&self, ty: &Type, parts: &mut dyn Iterator<Item = Expr>) -> Initial {
        match ty {
            Type::Array(element, length) => {
                Initial::Elements((0..*length).map(|_| self.by_element(element, parts)).collect())
            }
            _ => Initial::Value(parts.take(self.definitions.size(ty)).collect()),
        }
    }

    fn initial_part(&mut self, value: Value, span: Span) -> Option<Expr> {
        match evaluate(&value.expr) {
            Err(NotConstant::Varies) if self.state.reach != Reach::Nothing => Some(value.expr),
            Err(NotConstant::Faults(Fault::Range, numbers)) => {
                let [constant, low, high] = *numbers;
                self.findings.report(
                    Diagnostic::error("E0029", format!("the initial value {constant} is outside its range"))
                        .label(span, format!("the values are {low} to {high}"))
                        .hint("`a..b` leaves out `b`, and `a..=b` includes it"),
                );
                None
            }
            _ => self.fold(&value, span).map(Expr::Const),
        }
    }

    fn refuse(&mut self, error: Diagnostic) -> Initial {
        self.findings.report(error);
        Initial::Default
    }
}
