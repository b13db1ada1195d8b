//! Variants, and the patterns of `match`.

use rustc_hash::FxHashSet;

use super::{Checker, Value};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::{EnumId, Type};
use crate::sema::findings::Symbol;
use crate::source::Span;
use crate::syntax::ast::{ExprId, Name, Pattern};

impl Checker<'_> {
    pub(super) fn variant(&mut self, owner: &Name, name: &Name) -> Option<(EnumId, usize)> {
        let id = match self.type_named(owner) {
            Type::Enum(id) => id,
            Type::Error => return None,
            _ => {
                let error = Diagnostic::error("E0015", format!("`{}` is not an enum", owner.text));
                self.findings
                    .report(error.label(owner.span, "expected an enum").hint("a field is read as `object.field`"));
                return None;
            }
        };
        let variants = &self.definitions.enums[id].variants;
        let Some(index) = variants.get_index_of(&name.text) else {
            self.unknown_member(&owner.text, "variant", name, variants.iter().map(String::as_str));
            return None;
        };
        self.findings.mentions(name.span, Symbol::Variant(id, index));
        Some((id, index))
    }

    /// The subject of a `match`, and for each arm the variants that it is the first to take.
    pub(super) fn patterns<'p>(
        &mut self,
        subject: ExprId,
        arms: impl Iterator<Item = &'p [Pattern]>,
        head: Span,
    ) -> (Value, Vec<Vec<usize>>) {
        let value = self.value(subject);
        let Type::Enum(id) = value.ty else {
            if !value.is_error() {
                self.findings.report(
                    Diagnostic::error(
                        "E0020",
                        format!("`match` takes an enum, not `{}`", self.definitions.show(&value.ty)),
                    )
                    .label(self.span(subject), "not an enum")
                    .hint("use `if` and `else if`"),
                );
            }
            return (Value::error(), arms.map(|_| Vec::new()).collect());
        };
        let declared = &self.definitions.enums[id];
        let mut taken = FxHashSet::default();
        let (mut has_default, mut unclear) = (false, false);
        let mut all = Vec::new();
        for patterns in arms {
            let mut variants = Vec::new();
            for pattern in patterns {
                let span = pattern.first.span.to(pattern.variant.as_ref().unwrap_or(&pattern.first).span);
                let is_default = pattern.variant.is_none() && pattern.first.text == "_";
                let index = if is_default { None } else { self.pattern(id, pattern, span) };
                unclear |= !is_default && index.is_none();
                if has_default || index.is_some_and(|index| !taken.insert(index)) {
                    let error = Diagnostic::error("E0035", "this pattern is never reached");
                    self.findings
                        .report(error.label(span, "an earlier one takes the same").hint("remove it, or move it up"));
                }
                has_default |= is_default;
                variants.extend(index);
            }
            all.push(variants);
        }
        if let Some(missing) =
            (0..declared.variants.len()).find(|index| !taken.contains(index)).filter(|_| !has_default && !unclear)
        {
            let missing = format!("{}::{}", declared.name, declared.variants[missing]);
            self.findings.report(
                Diagnostic::error("E0035", format!("this `match` has no arm for `{missing}`"))
                    .label(head, "every variant needs an arm")
                    .hint(format!("add `{missing} => …`, or `_ => …` for all the others")),
            );
        }
        (value, all)
    }

    fn pattern(&mut self, expected: EnumId, pattern: &Pattern, span: Span) -> Option<usize> {
        let Some(name) = &pattern.variant else {
            let written = format!("{}::{}", self.definitions.enums[expected].name, pattern.first.text);
            let error =
                Diagnostic::error("E0035", "a pattern is a variant with its enum, or `_`").label(span, "a lone name");
            self.findings.report(error.hint(format!("write `{written}`")).fix(
                format!("Write `{written}`"),
                span,
                written,
            ));
            return None;
        };
        let (found, index) = self.variant(&pattern.first, name)?;
        if found != expected {
            self.findings.report(self.mismatch(span, &Type::Enum(expected), &Type::Enum(found)));
        }
        (found == expected).then_some(index)
    }
}
