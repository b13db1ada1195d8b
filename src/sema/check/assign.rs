//! Assignments. One of several parts finds its place and reads its whole right side before it writes anything.

use super::parts::Parts;
use super::place::Operand;
use super::types::evaluate;
use super::{Checker, Value};
use crate::diagnostic::Diagnostic;
use crate::int::Int;
use crate::sema::definitions::Type;
use crate::sema::findings::Role;
use crate::sema::hir::{Expr, Kind, LocalId, Place, Root};
use crate::source::Span;
use crate::syntax::ast::{self, Ast, ExprId, ExprKind, Operator};

/// A local, or an element or a member of one.
struct LocalPlace {
    first: LocalId,
    ty: Type,
    /// Where it may start among the local's parts, in rising order.
    offsets: Vec<usize>,
    /// Where it does, if an index is not constant.
    offset: Option<Value>,
}

/// The expression of which the target is an element or a member.
pub fn root(ast: &Ast, target: ExprId) -> &ast::Expr {
    match ast.bare(target) {
        ast::Expr { kind: ExprKind::Index(whole, _) | ExprKind::Part(whole, _), .. } => root(ast, *whole),
        other => other,
    }
}

impl Checker<'_> {
    pub(super) fn assign(&mut self, target: ExprId, operator: Option<Operator>, source: ExprId) {
        let span = self.span(target);
        if matches!(&root(self.unit.ast, target).kind, ExprKind::Name(name) if self.local_named(name).is_some()) {
            return match self.local_place(target) {
                Some(place) => self.assign_local(place, target, operator, source),
                None => _ = self.stored(source, &Type::Error),
            };
        }
        match self.operand(target) {
            Operand::Place { ty, .. } if ty.is_object() => {
                let error = Diagnostic::error("E0024", "objects are never assigned whole")
                    .label(span, "an object, or an array of them")
                    .hint("assign each field, inside `atomic { … }` if that must be one step; a tuple is copied whole");
                self.findings.report(error);
                if self.unit.ast.bare(source).kind != ExprKind::Any {
                    self.operand(source);
                }
                return;
            }
            Operand::Place { place, ty, reads_shared_int } if self.may_be_whole(&ty, span) => {
                self.not_pure(span, "a write to shared state");
                let old = || Value {
                    reads_shared_int: reads_shared_int || ty == Type::Int,
                    ..Value::new(Expr::Read(Box::new(place.clone())), &ty)
                };
                let value = self.assigned(operator.map(|operator| (old(), operator)), &ty, target, source);
                return self.store(place, value);
            }
            operand if *operand.ty() == Type::Error || matches!(operand, Operand::Place { .. }) => {}
            _ => self.findings.report(
                Diagnostic::error("E0025", format!("`{}` cannot be assigned", self.quote(span)))
                    .label(span, "not a variable")
                    .hint("assign a local, a shared variable, a field or an element; a `const` never changes"),
            ),
        }
        self.stored(source, &Type::Error);
    }

    /// The new value of a place. `update` has its old value, and the operator before the `=`.
    fn assigned(&mut self, update: Option<(Value, Operator)>, ty: &Type, target: ExprId, source: ExprId) -> Parts {
        let Some((old, operator)) = update else { return self.stored(source, ty) };
        let old = self.require(old, target, &Type::Int);
        let amount = if old.is_error() { self.value(source) } else { self.typed(source, &Type::Int) };
        Self::fit(self.operate(old, operator, amount, self.state.site, self.span(source)), ty).into()
    }

    fn store(&mut self, mut place: Place, mut value: Parts) {
        if value.scalars.len() == 1 {
            return self.emit(Kind::Store(place, value.scalars.remove(0).expr));
        }
        self.in_one_step(|checker| {
            let mut pin =
                |expr: &mut Expr, ty| *expr = checker.pin(std::mem::replace(expr, Expr::Const(Int::ZERO)), &ty);
            if let Root::Reference(reference, owner) = &mut place.root {
                pin(reference, Type::Reference(*owner));
            }
            place.indices.iter_mut().for_each(|index| pin(&mut index.value, Type::Int));
            for (at, expr) in checker.pin_all(value).into_exprs().into_iter().enumerate() {
                checker.emit(Kind::Store(Place { offset: place.offset + at, ..place.clone() }, expr));
            }
        });
    }

    fn local_place(&mut self, target: ExprId) -> Option<LocalPlace> {
        let ast::Expr { kind, span } = self.unit.ast.bare(target);
        let shift = |place: &mut LocalPlace, by: usize| {
            place.offsets.iter_mut().for_each(|offset| *offset += by);
            place.offset =
                place.offset.take().map(|known| known.join(Operator::Add, Value::constant(by.into(), &Type::Int)));
        };
        match kind {
            ExprKind::Part(tuple, position) => {
                let mut place = self.local_place(*tuple)?;
                let (offset, ty) = self.position_in(&place.ty, *tuple, position)?;
                shift(&mut place, offset);
                self.may_be_whole(&ty, *span).then_some(LocalPlace { ty, ..place })
            }
            ExprKind::Index(array, index) => {
                let mut place = self.local_place(*array)?;
                let (index, ty, length) = self.index_into(&place.ty, *array, *index)?;
                let stride = self.definitions.size(&ty);
                match evaluate(&index.expr).ok().and_then(|known| usize::try_from(known).ok()) {
                    Some(known) => shift(&mut place, known.min(length - 1) * stride),
                    None => {
                        let start =
                            place.offset.unwrap_or_else(|| Value::constant(place.offsets[0].into(), &Type::Int));
                        let distance = index.join(Operator::Multiply, Value::constant(stride.into(), &Type::Int));
                        place.offset = Some(start.join(Operator::Add, distance));
                        place.offsets = place
                            .offsets
                            .iter()
                            .flat_map(|start| (0..length).map(move |at| start + at * stride))
                            .collect();
                    }
                }
                Some(LocalPlace { ty, ..place })
            }
            ExprKind::Name(name) => {
                let first = self.mention_local(name, *span)?;
                self.parts_of(first).for_each(|local| self.variable_mut(local).assigned = true);
                let ty = self.may_assign(first, name, *span).then(|| self.variable(first).ty.clone())?;
                Some(LocalPlace { first, ty, offsets: vec![0], offset: None })
            }
            _ => None,
        }
    }

    fn assign_local(&mut self, place: LocalPlace, target: ExprId, operator: Option<Operator>, source: ExprId) {
        let local = |offset: usize| LocalId::new(place.first.index() + offset);
        let update = operator.map(|operator| {
            let mut olds: Vec<Value> =
                place.offsets.iter().map(|at| Value::new(Expr::Local(local(*at)), &place.ty)).collect();
            let candidates: Vec<(usize, &Value)> = place.offsets.iter().copied().zip(&olds).collect();
            let picked = place.offset.as_ref().map(|offset| self.pick(offset, &candidates));
            (picked.unwrap_or_else(|| olds.remove(0)), operator)
        });
        let mut value = self.assigned(update, &place.ty, target, source);
        if value.is_error() || place.ty == Type::Error {
            return;
        }
        if value.scalars.len() == 1 && place.offset.is_none() {
            return self.emit(Kind::AssignLocal(local(place.offsets[0]), value.scalars.remove(0).expr));
        }
        self.bulk.set(self.bulk.get() + place.offsets.len() * value.scalars.len());
        self.in_one_step(|checker| {
            let offset = place.offset.map(|offset| checker.snapshot(offset.expr, &Type::Int));
            let mut values = Vec::new();
            for (expr, part) in value.into_exprs().into_iter().zip(checker.definitions.parts(&place.ty)) {
                let is_overwritten = matches!(expr, Expr::Local(read) if checker.variable(read).first == place.first);
                values.push(if is_overwritten {
                    checker.snapshot(expr, &part.ty)
                } else {
                    checker.pin(expr, &part.ty)
                });
            }
            for (start, (at, new)) in
                place.offsets.iter().flat_map(|start| values.iter().enumerate().map(move |part| (*start, part)))
            {
                let new = match &offset {
                    Some(offset) => {
                        Expr::conditional(offset.clone().equals(start), new.clone(), Expr::Local(local(start + at)))
                    }
                    None => new.clone(),
                };
                checker.emit(Kind::AssignLocal(local(start + at), new));
            }
        });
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
