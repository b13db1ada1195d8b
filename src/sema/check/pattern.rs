//! Patterns: what each tests and binds, and the statements that hold them.

use super::cases::{self, Cases, Test};
use super::parts::{Parts, consecutive};
use super::{Checker, Value};
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::sema::definitions::{Item, Type};
use crate::sema::findings::{Role, duplicate};
use crate::sema::hir::{Block, Expr, Guarded, Kind, LocalId, Statement};
use crate::sema::interval::Interval;
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, Name, Operator, Pattern, PatternKind};

/// A pattern, checked against a type.
#[derive(Default)]
pub struct Resolved {
    /// The alternatives at its top.
    tests: Vec<(Span, Test)>,
    /// Each name, with the offset and the type of what it binds.
    names: Vec<(Name, usize, Type)>,
    /// Whether it has an error, so that nothing is known of what it covers.
    is_unclear: bool,
}

impl Resolved {
    /// Whether its test begins by reading a part.
    pub fn always_reads(&self) -> bool {
        fn reads(test: &Test) -> bool {
            match test {
                Test::Is(..) => true,
                Test::All(tests) | Test::OneOf(tests) => tests.first().is_some_and(reads),
            }
        }
        self.tests.first().is_some_and(|(_, test)| reads(test))
    }
}

const ANYTHING: Test = Test::All(Vec::new());

impl Checker<'_> {
    pub(super) fn resolve(&mut self, pattern: &Pattern, ty: &Type) -> Resolved {
        let mut resolved = Resolved::default();
        resolved.tests = match self.test(pattern, ty, 0, &mut resolved) {
            Test::OneOf(tests) if let PatternKind::OneOf(written) = &pattern.kind => {
                written.iter().map(|alternative| alternative.span).zip(tests).collect()
            }
            test => vec![(pattern.span, test)],
        };
        resolved
    }

    fn test(&mut self, pattern: &Pattern, ty: &Type, offset: usize, whole: &mut Resolved) -> Test {
        whole.is_unclear |= *ty == Type::Error;
        let span = pattern.span;
        let (test, members): (Option<Test>, &[Pattern]) = match &pattern.kind {
            PatternKind::Name(name) if name.text == "_" => return ANYTHING,
            PatternKind::Name(name) if name.text == "None" && self.is_undeclared("None") => {
                (self.variant_test((None, name), &[], ty, offset, span, whole), &[])
            }
            PatternKind::Name(name) if self.is_constant(&name.text) => {
                let constant = self.named(&name.text, span);
                let constant = self.gather(constant, span);
                (self.constant_test(constant, ty, offset, span), &[])
            }
            PatternKind::Name(name) => (self.binding(name, ty, offset, whole), &[]),
            PatternKind::Literal(id) => {
                let constant = self.parts(*id, None);
                (self.constant_test(constant, ty, offset, span), &[])
            }
            PatternKind::Variant(path, payload) => {
                (self.variant_test((path.0.as_ref(), &path.1), payload, ty, offset, span, whole), payload)
            }
            PatternKind::Tuple(members) => match ty {
                Type::Tuple(types) if types.len() == members.len() => {
                    return Test::All(self.member_tests(members, types, offset, whole));
                }
                _ => {
                    self.wrong_pattern(ty, &format!("a tuple of {}", members.len()), span);
                    (None, members)
                }
            },
            PatternKind::OneOf(alternatives) => {
                let known = whole.names.len();
                let mut tests = Vec::new();
                let mut first_name = None;
                for alternative in alternatives {
                    let mut own = Resolved::default();
                    tests.push(self.test(alternative, ty, offset, &mut own));
                    whole.is_unclear |= own.is_unclear;
                    first_name = first_name.or(own.names.first().map(|(name, ..)| name.span));
                    whole.names.extend(own.names);
                }
                if let Some(span) = first_name {
                    let error =
                        Diagnostic::error("E0035", "alternatives cannot bind names").label(span, "inside `p | q`");
                    self.findings.report(error.hint("write `_` here, or give each alternative an arm of its own"));
                    whole.names[known..].iter_mut().for_each(|(.., ty)| *ty = Type::Error);
                }
                return Test::OneOf(tests);
            }
        };
        test.unwrap_or_else(|| {
            whole.is_unclear = true;
            members.iter().for_each(|member| _ = self.test(member, &Type::Error, 0, whole));
            ANYTHING
        })
    }

    fn member_tests(
        &mut self,
        members: &[Pattern],
        types: &[Type],
        mut offset: usize,
        whole: &mut Resolved,
    ) -> Vec<Test> {
        let mut tests = Vec::new();
        for (member, ty) in members.iter().zip(types) {
            tests.push(self.test(member, ty, offset, whole));
            offset += self.definitions.size(ty);
        }
        tests
    }

    fn is_constant(&self, name: &str) -> bool {
        let is_declared = self.argument(name).is_some() || matches!(self.lookup(name), Some(Some(Item::Const(_))));
        is_declared && self.local_named(name).is_none()
    }

    fn binding(&mut self, name: &Name, ty: &Type, offset: usize, whole: &mut Resolved) -> Option<Test> {
        if let Type::Enum(id) = ty
            && self.definitions.enums[*id].variants.contains(&name.text)
        {
            let written =
                format!("{}::{}", self.definitions.name(self.definitions.written(Item::Enum(*id))), name.text);
            let error =
                Diagnostic::error("E0035", "a variant in a pattern needs its enum").label(name.span, "a lone name");
            self.findings.report(error.hint(format!("write `{written}`")).fix(
                format!("Write `{written}`"),
                name.span,
                written,
            ));
            return None;
        }
        if let Some((first, ..)) =
            whole.names.iter().take(limit::PARTS.most).find(|(first, ..)| first.text == name.text)
        {
            self.findings.report(duplicate(name, first.span));
        }
        let ty = if self.may_be_whole(ty, name.span) { ty.clone() } else { Type::Error };
        whole.names.push((name.clone(), offset, ty));
        Some(ANYTHING)
    }

    fn constant_test(&mut self, constant: Parts, ty: &Type, offset: usize, span: Span) -> Option<Test> {
        if !ty.admits(&constant.ty) {
            self.findings.report(self.mismatch(span, ty, &constant.ty));
        }
        if !ty.admits(&constant.ty) || constant.is_error() || *ty == Type::Error {
            return None;
        }
        let values = constant.scalars.iter().map(|scalar| self.fold(scalar, span)).collect::<Option<Vec<Int>>>()?;
        let parts = self.definitions.parts(ty);
        let is_in_use = |at: &usize| parts[*at].guards.iter().all(|&(tag, variant)| values[tag] == variant.into());
        Some(Test::All(
            (0..values.len()).filter(is_in_use).map(|at| Test::Is(offset + at, values[at].clone())).collect(),
        ))
    }

    fn variant_test(
        &mut self,
        (owner, name): (Option<&Name>, &Name),
        payload: &[Pattern],
        ty: &Type,
        offset: usize,
        span: Span,
        whole: &mut Resolved,
    ) -> Option<Test> {
        if owner.is_none() && matches!(ty, Type::Enum(_)) && !matches!(&*name.text, "Some" | "None") {
            return self.binding(name, ty, offset, whole).and_then(|_| self.variant(None, name, None)).and(None);
        }
        let (found, index) = self.variant(owner, name, Some(ty))?;
        if found != *ty {
            self.wrong_pattern(ty, &format!("a variant of `{}`", owner.map_or("Option", |owner| &owner.text)), span);
            return None;
        }
        if !self.payload_fits(ty, index, payload.len(), span) {
            return None;
        }
        let (_, start, types) = self.definitions.variant(ty, index);
        let members = self.member_tests(payload, types, offset + start, whole);
        Some(Test::All(std::iter::once(Test::Is(offset, index.into())).chain(members).collect()))
    }

    fn wrong_pattern(&mut self, ty: &Type, found: &str, span: Span) {
        if *ty != Type::Error {
            let shown = self.definitions.show(ty);
            let error = Diagnostic::error("E0020", format!("expected a pattern for `{shown}`, found {found}"));
            self.findings.report(
                error.label(span, format!("the value is `{shown}`")).hint("write the pattern as you would the value"),
            );
        }
    }

    /// Whether the subject fits the pattern.
    pub(super) fn fits(&self, subject: &Parts, pattern: &Resolved) -> Value {
        let tests = pattern.tests.iter().map(|(_, test)| self.passes(subject, test)).collect();
        let reads_shared_int = subject.scalars.iter().any(|scalar| scalar.reads_shared_int);
        Value { reads_shared_int, ..Value::new(Expr::connect(Operator::Or, tests), &Type::Bool) }
    }

    fn passes(&self, subject: &Parts, test: &Test) -> Expr {
        let each = |tests: &[Test]| tests.iter().map(|test| self.passes(subject, test)).collect();
        match test {
            Test::Is(part, value) => self.copy_expr(&subject.scalars[*part].expr).equals(value.clone()),
            Test::All(tests) => Expr::connect(Operator::And, each(tests)),
            Test::OneOf(tests) => Expr::connect(Operator::Or, each(tests)),
        }
    }

    fn bound_parts(&self, subject: &Parts, offset: usize, ty: &Type) -> Parts {
        if *ty == Type::Error {
            return Parts::error();
        }
        let scalars =
            subject.scalars[offset..offset + self.definitions.size(ty)].iter().map(|scalar| self.copy(scalar));
        Parts {
            ty: if ty.is_integer() { Type::Int } else { ty.clone() },
            scalars: scalars.collect(),
            shares_faults: true,
        }
    }

    /// Declares the pattern's names, and emits their values.
    fn bind_names(&mut self, subject: &Parts, pattern: &Resolved) {
        for (name, offset, ty) in &pattern.names {
            let value = self.bound_parts(subject, *offset, ty);
            let local = self.declare_value(name, &value);
            self.define(local, value);
        }
    }

    /// Declares the pattern's names as other ways to write parts of the subject.
    pub(super) fn alias(&mut self, subject: &Parts, pattern: &Resolved) {
        for (name, offset, ty) in &pattern.names {
            let value = self.bound_parts(subject, *offset, ty);
            let first = self.declare_value(name, &value);
            for (local, scalar) in self.parts_of(first).zip(value.scalars) {
                self.variable_mut(local).alias = Some(scalar);
            }
        }
    }

    /// Declares a local that starts at the value. If nothing assigns it, it keeps what is known of that.
    pub(super) fn declare_value(&mut self, name: &Name, value: &Parts) -> LocalId {
        let first = self.declare(name, value.ty.clone(), Role::Variable);
        if !self.state.assigned_names.contains(name.text.as_str()) {
            for (local, scalar) in self.parts_of(first).zip(&value.scalars) {
                if self.variable(local).part.is_integer() {
                    self.variable_mut(local).bounds = scalar.bounds.clone();
                }
            }
        }
        first
    }

    pub(super) fn define(&mut self, first: LocalId, value: Parts) {
        self.parts_of(first).zip(value.scalars).for_each(|(local, scalar)| self.emit(Kind::Let(local, scalar.expr)));
    }

    pub(super) fn parts_of(&self, first: LocalId) -> impl Iterator<Item = LocalId> + use<> {
        consecutive(first, self.definitions.size(&self.variable(first).ty))
    }

    fn cases(&mut self, patterns: &[Resolved], ty: &Type, head: Span) -> Option<Cases> {
        if *ty == Type::Error || patterns.iter().any(|pattern| pattern.is_unclear) {
            return None;
        }
        let domain = |ty: &Type| match ty {
            Type::Bool => Interval::between(Int::ZERO, Int::ONE),
            Type::Enum(_) => Interval::between(Int::ZERO, Int::from(self.definitions.variant_count(ty)) - Int::ONE),
            _ => Interval::of(ty),
        };
        let domains: Vec<Interval> = self.definitions.parts(ty).iter().map(|part| domain(&part.ty)).collect();
        let tests: Vec<&Test> = patterns.iter().flat_map(|pattern| &pattern.tests).map(|(_, test)| test).collect();
        let cases = cases::analyse(&tests, &domains);
        if cases.is_none() {
            self.findings.report(limit::CASES.exceeded(head));
        }
        cases
    }

    /// The patterns of a `match`, of which some must fit, and each must be able to.
    pub(super) fn arms<'p>(
        &mut self,
        ty: &Type,
        written: impl Iterator<Item = &'p Pattern>,
        head: Span,
    ) -> Vec<Resolved> {
        let patterns: Vec<Resolved> = written.map(|pattern| self.resolve(pattern, ty)).collect();
        let Some(Cases { is_taken, missing }) = self.cases(&patterns, ty, head) else { return patterns };
        let spans: Vec<Span> = patterns.iter().flat_map(|pattern| &pattern.tests).map(|(span, _)| *span).collect();
        for (at, span) in spans.iter().enumerate().filter(|(at, _)| !is_taken[*at]) {
            if at + 1 < spans.len() || self.quote(*span) != "_" {
                let error = Diagnostic::error("E0035", "this pattern is never reached");
                let label = format!("it fits no `{}` that the earlier ones leave", self.definitions.show(ty));
                self.findings.report(error.label(*span, label).hint("remove it, or move it up"));
            }
        }
        if let Some(missing) = missing.map(|parts| self.definitions.show_value(ty, &parts)) {
            self.findings.report(
                Diagnostic::error("E0035", format!("this `match` has no arm for `{missing}`"))
                    .label(head, "every value needs an arm")
                    .hint(format!("add `{missing} => …`, or `_ => …` for all the others")),
            );
        }
        patterns
    }

    pub(super) fn match_statement(&mut self, subject: ExprId, arms: &[(Pattern, ast::Block)], head: Span) -> Kind {
        let mut subject = self.parts(subject, None);
        let patterns = self.arms(&subject.ty, arms.iter().map(|arm| &arm.0), head);
        let mut reads = Vec::new();
        if subject.scalars.len() > 1 || (arms.len() > 1 && !patterns[0].always_reads()) {
            (subject, reads) = self.collect(|checker| checker.pin_all(subject));
        }
        let mut checked = Vec::new();
        for (pattern, (written, body)) in patterns.iter().zip(arms) {
            // The only arm is tested all the same, so that the subject is evaluated.
            let is_alone = arms.len() == 1;
            let test = if is_alone {
                self.copy(&subject.scalars[0]).expr.equals(0)
            } else {
                self.fits(&subject, pattern).expr
            };
            checked.push(self.scoped(written.span.to(body.span), |checker| {
                let ((), bindings) = checker.collect(|checker| checker.bind_names(&subject, pattern));
                let pattern = Some(written.span).filter(|_| !is_alone);
                Guarded {
                    pattern,
                    reads: std::mem::take(&mut reads),
                    bindings,
                    ..Guarded::new(head, test, checker.block(body))
                }
            }));
        }
        Kind::Match(checked)
    }

    /// The step that reads a subject and tests it, without the bindings.
    fn tested(&mut self, subject: Parts, pattern: &Resolved) -> (Parts, Guarded) {
        let (subject, reads) = self.collect(|checker| checker.pin_all(subject));
        let guarded = Guarded::new(self.state.site, self.fits(&subject, pattern).expr, Block::default());
        (subject, Guarded { reads, ..guarded })
    }

    /// The head of `if let` or `while let`. Its names stay in sight.
    pub(super) fn let_condition(&mut self, pattern: &Pattern, subject: ExprId) -> Guarded {
        let subject = self.parts(subject, None);
        let pattern = self.resolve(pattern, &subject.ty);
        let (subject, guarded) = self.tested(subject, &pattern);
        Guarded { bindings: self.collect(|checker| checker.bind_names(&subject, &pattern)).1, ..guarded }
    }

    /// A `let` whose pattern is more than a name, or that has an `else`.
    pub(super) fn let_pattern(&mut self, written: &Pattern, subject: Parts, otherwise: Option<&ast::Block>) {
        let pattern = self.resolve(written, &subject.ty);
        let Some(otherwise) = otherwise else {
            let cases = self.cases(std::slice::from_ref(&pattern), &subject.ty, written.span);
            if let Some(missing) = cases.and_then(|cases| cases.missing) {
                let missing = self.definitions.show_value(&subject.ty, &missing);
                self.findings.report(
                    Diagnostic::error("E0035", format!("this pattern does not fit `{missing}`"))
                        .label(written.span, "a `let` needs a pattern that always fits")
                        .hint("write `if let … { … }`, or add `else { return; }`"),
                );
            }
            return self.in_one_step(|checker| {
                let subject = checker.pin_all(subject);
                checker.bind_names(&subject, &pattern);
            });
        };
        let (subject, guarded) = self.tested(subject, &pattern);
        let mut otherwise = self.block(otherwise);
        otherwise.statements.push(Statement::new(Kind::Diverged, otherwise.end));
        let ((), bindings) = self.collect(|checker| checker.bind_names(&subject, &pattern));
        self.emit(Kind::If(vec![Guarded { bindings, ..guarded }], otherwise));
    }
}
