//! Lowers expressions and places.

use super::fold::{self, binary, connect, constant};
use super::graph::Accesses;
use super::lowering::Halt;
use super::memory::layout::{Shape, SlotSet};
use super::writer::{Binding, Writer};
use crate::diagnostic::limit;
use crate::int::{Int, inclusive_range};
use crate::program::{CheckKind, Expr, Place, SlotId};
use crate::sema::definitions::StructId;
use crate::sema::hir::{self, Fault};
use crate::sema::interval::weight;
use crate::syntax::ast::Operator;

impl Writer<'_, '_> {
    pub fn expr(&mut self, expr: &hir::Expr) -> Result<Expr, Halt> {
        let lowered = match expr {
            hir::Expr::Const(value) => constant(value.clone()),
            hir::Expr::Local(_) | hir::Expr::Address(_) => self.binding(expr)?.value,
            hir::Expr::Read(place) => self.read(place)?,
            hir::Expr::Any(ty) => Expr::Any(self.domain(ty)),
            hir::Expr::Not(part) => fold::not(self.expr(part)?),
            hir::Expr::Binary { operator, left, right, checked } => {
                let check = checked.then(|| self.check(CheckKind::Division, &None));
                fold::operation(*operator, self.expr(left)?, self.expr(right)?, check)
            }
            hir::Expr::If(condition, then, otherwise) => {
                fold::conditional(self.expr(condition)?, self.expr(then)?, self.expr(otherwise)?)
            }
            hir::Expr::Bits { operator, operands } => self.bits(*operator, operands)?,
            hir::Expr::Pure(call, part) => {
                let arguments = self.bindings(&call.arguments)?;
                self.pure(call.function, arguments)?.swap_remove(*part)
            }
            hir::Expr::Quantifier { all, variable, bounds, body } => self.quantifier(*all, *variable, bounds, body)?,
            hir::Expr::Within { value, limits, fault } => {
                let kind = match fault {
                    Fault::Range => CheckKind::Range,
                    Fault::Index => CheckKind::Index,
                    Fault::Unwrap => CheckKind::Unwrap,
                };
                let check = self.check(kind, &None);
                self.charge(weight(&limits.0) + weight(&limits.1))?;
                fold::within(self.expr(value)?, (**limits).clone(), check)
            }
        };
        self.charge(1 + if let Expr::Const(value) = &lowered { weight(value) } else { 0 })?;
        Ok(lowered)
    }

    fn read(&mut self, place: &hir::Place) -> Result<Expr, Halt> {
        let read = Expr::Read(self.place(place)?);
        if self.program.asked.races {
            let graph = &mut self.graph;
            let is_atomic = graph.context.accesses == Accesses::Atomic;
            let reads = if is_atomic { &mut graph.atomic_reads } else { &mut graph.plain_reads };
            read.walk(&mut |part| reads.extend(if let Expr::Read(place) = part { place.slots() } else { &[] }));
        }
        Ok(read)
    }

    /// The expression, and for a reference what is known of its object.
    pub fn binding(&mut self, expr: &hir::Expr) -> Result<Binding, Halt> {
        match expr {
            hir::Expr::Local(local) => {
                let binding = self.instance.bindings[local].clone();
                self.charge(fold::count(&binding.value, |_| true) - 1)?;
                Ok(binding)
            }
            hir::Expr::Address(place) => {
                self.address(place, false).map(|(value, set)| Binding { value, objects: Some(set) })
            }
            _ => self.expr(expr).map(Binding::from),
        }
    }

    pub fn place(&mut self, place: &hir::Place) -> Result<Place, Halt> {
        let (address, set) = self.address(place, !place.is_internal)?;
        let mut candidates = self.program.layout.members(set).clone();
        if candidates.is_empty() {
            candidates = [self.program.layout.spare_slot()].into();
        } else if let Some(slot) = known_slot(&address) {
            // Only a blank reference leads elsewhere, and that is never followed.
            return Ok(Place::Slot(if candidates.binary_search(&slot).is_ok() { slot } else { candidates[0] }));
        }
        Ok(Place::Computed { address: Box::new(address), candidates })
    }

    /// The objects that a reference may refer to.
    pub fn targets(&mut self, reference: &Binding, owner: StructId) -> Result<SlotSet, Halt> {
        let known = known_slot(&reference.value).filter(|slot| self.program.layout.is_object(owner, *slot));
        match (known, reference.objects) {
            (None, Some(objects)) => Ok(objects),
            _ => self.slot_set(known.map_or(Shape::Objects(owner), Shape::One)),
        }
    }

    /// The number of the place's first slot, and the slots that it may be. If it `is_used`, its object must be live.
    fn address(&mut self, place: &hir::Place, is_used: bool) -> Result<(Expr, SlotSet), Halt> {
        let (base, set) = match &place.root {
            hir::Root::Shared(id) => {
                let slot = SlotId::new(self.program.definitions.shared[*id].first_slot);
                (constant(slot.0), self.slot_set(Shape::One(slot))?)
            }
            hir::Root::Reference(reference, owner) => {
                let reference = self.binding(reference)?;
                let set = self.targets(&reference, *owner)?;
                match if is_used { self.state_of(&reference, *owner)? } else { None } {
                    Some(state) => (fold::conditional(self.must_be_live(state), reference.value, constant(0)), set),
                    None => (reference.value, set),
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

    pub fn slot_set(&mut self, shape: Shape) -> Result<SlotSet, Halt> {
        self.program.layout.set(shape, &mut self.program.meter, self.site)
    }

    fn quantifier(
        &mut self,
        all: bool,
        variable: hir::LocalId,
        bounds: &hir::Bounds,
        body: &hir::Expr,
    ) -> Result<Expr, Halt> {
        let copies = self.instances(variable, bounds, |writer, _| writer.expr(body))?;
        Ok(connect(if all { Operator::And } else { Operator::Or }, copies))
    }

    /// Lowers the body of a quantifier once for each value of its variable.
    pub fn instances(
        &mut self,
        variable: hir::LocalId,
        bounds: &hir::Bounds,
        mut body: impl FnMut(&mut Self, Int) -> Result<Expr, Halt>,
    ) -> Result<Vec<Expr>, Halt> {
        let (Expr::Const(low), Expr::Const(high)) = (self.expr(&bounds.low)?, self.expr(&bounds.high)?) else {
            return Err(Halt::Refused(limit::DIGITS.exceeded(self.site).into()));
        };
        let mut copies = Vec::new();
        for value in inclusive_range(&low, &(high - Int::from(!bounds.inclusive))) {
            self.bind(variable, constant(value.clone()).into());
            copies.push(body(self, value)?);
        }
        Ok(copies)
    }
}

fn known_slot(address: &Expr) -> Option<SlotId> {
    if let Expr::Const(value) = address { u32::try_from(value).ok().map(SlotId) } else { None }
}
