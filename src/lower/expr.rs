//! Lowers expressions and places.

use super::fold::{self, binary, constant};
use super::layout::{Shape, SlotSet};
use super::lowering::Halt;
use super::writer::{Binding, Writer};
use crate::diagnostic::limit;
use crate::int::{Int, inclusive_range};
use crate::program::{CheckKind, Expr, Place, SlotId};
use crate::sema::hir::{self, balanced};
use crate::sema::interval::weight;
use crate::syntax::ast::Operator;

impl Writer<'_, '_> {
    pub fn expr(&mut self, expr: &hir::Expr) -> Result<Expr, Halt> {
        let lowered = match expr {
            hir::Expr::Const(value) => constant(value.clone()),
            hir::Expr::Local(_) | hir::Expr::Address(_) => self.binding(expr)?.value,
            hir::Expr::Read(place) => Expr::Read(self.place(place)?),
            hir::Expr::Any(ty) => Expr::Any(self.domain(ty)),
            hir::Expr::Not(part) => fold::not(self.expr(part)?),
            hir::Expr::Binary { operator, left, right, checked } => {
                let check = checked.then(|| self.check(CheckKind::Division, &None));
                fold::operation(*operator, self.expr(left)?, self.expr(right)?, check)
            }
            hir::Expr::If(condition, then, otherwise) => {
                fold::conditional(self.expr(condition)?, self.expr(then)?, self.expr(otherwise)?)
            }
            hir::Expr::Match(subject, arms) => self.match_value(subject, arms)?,
            hir::Expr::Quantifier { all, variable, bounds, body } => self.quantifier(*all, *variable, bounds, body)?,
            hir::Expr::Within { value, limits, is_index } => {
                let check = self.check(if *is_index { CheckKind::Index } else { CheckKind::Range }, &None);
                self.charge(weight(&limits.0) + weight(&limits.1))?;
                fold::within(self.expr(value)?, (**limits).clone(), check)
            }
        };
        self.charge(1 + if let Expr::Const(value) = &lowered { weight(value) } else { 0 })?;
        Ok(lowered)
    }

    /// The expression, and for a reference what is known of its object.
    pub fn binding(&mut self, expr: &hir::Expr) -> Result<Binding, Halt> {
        match expr {
            hir::Expr::Local(local) => {
                let binding = self.instance.bindings[local].clone();
                self.charge(fold::count(&binding.value, |_| true) - 1)?;
                Ok(binding)
            }
            hir::Expr::Address(place) => self.address(place).map(|(value, set)| Binding { value, objects: Some(set) }),
            _ => self.expr(expr).map(Binding::from),
        }
    }

    pub fn place(&mut self, place: &hir::Place) -> Result<Place, Halt> {
        let (address, set) = self.address(place)?;
        let mut candidates = self.program.layout.members(set).clone();
        if candidates.is_empty() {
            candidates = [self.program.layout.spare_slot()].into();
        } else if let Some(slot) = known_slot(&address) {
            return Ok(Place::Slot(slot));
        }
        Ok(Place::Computed { address: Box::new(address), candidates })
    }

    /// The number of the place's first slot, and the slots that it may be.
    fn address(&mut self, place: &hir::Place) -> Result<(Expr, SlotSet), Halt> {
        let (base, set) = match &place.root {
            hir::Root::Shared(id) => {
                let slot = SlotId::new(self.program.definitions.shared[*id].first_slot);
                (constant(slot.0), self.slot_set(Shape::One(slot))?)
            }
            hir::Root::Reference(reference, owner) => {
                let Binding { value, objects } = self.binding(reference)?;
                let shape = known_slot(&value).map(Shape::One);
                match (shape, objects) {
                    (None, Some(objects)) => (value, objects),
                    (shape, _) => (value, self.slot_set(shape.unwrap_or(Shape::Objects(*owner)))?),
                }
            }
        };
        let mut offset = place.offset;
        let (mut terms, mut lengths_and_strides) = (Vec::new(), Vec::new());
        for index in &place.indices {
            let value = self.expr(&index.value)?;
            match known_slot(&value).map(SlotId::index).filter(|&known| known < index.length) {
                Some(known) => offset += known * index.stride,
                None => {
                    terms.push(binary(Operator::Multiply, value, constant(index.stride)));
                    lengths_and_strides.push((index.length, index.stride));
                }
            }
        }
        let start = binary(Operator::Add, base, constant(offset));
        let address = terms.into_iter().fold(start, |sum, term| binary(Operator::Add, sum, term));
        let set = self.slot_set(Shape::Moved { set, offset, lengths_and_strides })?;
        Ok(match self.program.layout.members(set)[..] {
            [only] if !fold::can_fault(&address) => (constant(only.0), set),
            _ => (address, set),
        })
    }

    fn slot_set(&mut self, shape: Shape) -> Result<SlotSet, Halt> {
        self.program.layout.set(shape, &mut self.program.meter, self.site)
    }

    /// Whether the subject is one of the variants. It is evaluated even if there are none, since it might fault.
    pub fn is_one_of(&mut self, subject: &hir::Expr, variants: &[usize]) -> Result<Expr, Halt> {
        let mut tests = Vec::new();
        for &variant in if variants.is_empty() { &[0] } else { variants } {
            tests.push(binary(Operator::Equal, self.expr(subject)?, constant(variant)));
        }
        Ok(connect(Operator::Or, tests))
    }

    fn match_value(&mut self, subject: &hir::Expr, arms: &[hir::Arm<hir::Expr>]) -> Result<Expr, Halt> {
        let mut value = self.expr(&arms[arms.len() - 1].body)?;
        for arm in tested_arms(arms).iter().rev() {
            value = fold::conditional(self.is_one_of(subject, &arm.variants)?, self.expr(&arm.body)?, value);
        }
        Ok(value)
    }

    fn quantifier(
        &mut self,
        all: bool,
        variable: hir::LocalId,
        bounds: &hir::Bounds,
        body: &hir::Expr,
    ) -> Result<Expr, Halt> {
        let (Expr::Const(low), Expr::Const(high)) = (self.expr(&bounds.low)?, self.expr(&bounds.high)?) else {
            return Err(Halt::Refused(limit::DIGITS.exceeded(self.site).into()));
        };
        let mut copies = Vec::new();
        for value in inclusive_range(&low, &(high - Int::from(!bounds.inclusive))) {
            self.bind(variable, constant(value).into());
            copies.push(self.expr(body)?);
        }
        Ok(connect(if all { Operator::And } else { Operator::Or }, copies))
    }
}

/// The last arm needs no test, unless it is the only one: the subject is always evaluated.
pub fn tested_arms<T>(arms: &[T]) -> &[T] {
    &arms[..(arms.len() - 1).max(1)]
}

fn connect(operator: Operator, operands: Vec<Expr>) -> Expr {
    balanced(operands, |left, right| binary(operator, left, right)).unwrap_or(constant(operator == Operator::And))
}

fn known_slot(address: &Expr) -> Option<SlotId> {
    if let Expr::Const(value) = address { u32::try_from(value).ok().map(SlotId) } else { None }
}
