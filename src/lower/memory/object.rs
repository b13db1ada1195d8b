//! Lowers `new` and `free`, and the check that an object is still there.

use super::layout::{Shape, SlotSet};
use super::placer::{Placer, Start};
use super::pool::{Pool, STATE};
use crate::lower::fold::{self, binary, constant};
use crate::lower::graph::Accesses;
use crate::lower::lowering::Halt;
use crate::lower::writer::{Binding, Writer, read};
use crate::program::form::{FREED, LIVE, UNUSED};
use crate::program::growth::Limit;
use crate::program::{Action, CheckKind, Domain, Expr, LocalId, Note, Place, SlotId};
use crate::sema::definitions::{StructId, Type};
use crate::sema::hir::{self, Initial};
use crate::syntax::ast::Operator;

impl<'a> Writer<'a, '_> {
    /// The pool of a struct, and the set of its objects.
    fn pool(&mut self, owner: StructId) -> Result<Option<(Pool, SlotSet)>, Halt> {
        let Some(at) = self.program.layout.pools.iter().position(|pool| pool.owner == owner) else { return Ok(None) };
        Ok(Some((self.program.layout.pools[at].clone(), self.slot_set(Shape::Pool(at))?)))
    }

    pub fn new_object(&mut self, local: hir::LocalId, owner: StructId, initial: &'a Initial) -> Result<(), Halt> {
        let (pool, objects) = self.pool(owner)?.expect("the survey has seen every `new`");
        let program = &mut *self.program;
        let mut placer = Placer::new(program.definitions, &mut program.meter, &mut program.layout.forms, self.site);
        placer.place(String::new(), &Type::Struct(owner), initial)?;
        let cells = placer.cells;
        self.graph.begin_step();
        // The fields are read first, since the new object may take the place of one that they read.
        let mut values = Vec::new();
        for cell in &cells {
            values.push(match &cell.start {
                Start::Known(value) => (*value != cell.blank).then(|| constant(value.clone())),
                Start::Value(value) => {
                    Some(self.expr(value).map(|value| self.evaluated(value, self.domain(&cell.ty)))?)
                }
                Start::Any(_) => Some(Expr::Any(self.domain(&cell.ty))),
            });
        }
        let address = self.temporary("object", self.domain(&Type::Reference(owner)));
        // No other thread can access an object before it is made.
        let accesses = std::mem::replace(&mut self.graph.context.accesses, Accesses::None);
        self.noting(Note::Internal, |writer| writer.allocate(&pool, address))?;
        let slot = |offset: usize| slot_of(&pool, &read(address), offset);
        self.store(slot(STATE), constant(LIVE));
        for (at, (cell, value)) in cells.iter().zip(values).enumerate() {
            let guards = if let Start::Any(guards) = &cell.start { &guards[..] } else { &[] };
            let tags = guards.iter().map(|&(tag, variant)| (slot(pool.header + tag), variant));
            value.into_iter().for_each(|value| self.store_if(tags.clone(), slot(pool.header + at), value));
        }
        let local = self.declare(local, Some(objects));
        self.noting(Note::Made, |writer| writer.assign(local, read(address)));
        self.graph.context.accesses = accesses;
        self.graph.end_step();
        Ok(())
    }

    /// Stores a value if these places hold these tags.
    pub fn store_if(&mut self, tags: impl Iterator<Item = (Place, usize)>, place: Place, value: Expr) {
        let tests = tags.map(|(tag, variant)| binary(Operator::Equal, Expr::Read(tag), constant(variant)));
        let after = self.graph.label();
        self.branch(fold::connect(Operator::And, tests.collect()), after);
        self.store(place, value);
        self.jump(after);
        self.graph.continue_at(after);
    }

    /// Chooses any object that has been freed, or else the first that is unused. The choices do not depend on the size
    /// of the pool.
    fn allocate(&mut self, pool: &Pool, address: LocalId) -> Result<(), Halt> {
        let site = self.site;
        self.program.meter.aside(|meter| meter.charge(12 * pool.objects, site))?;
        let after = self.graph.label();
        for wanted in [FREED, UNUSED].into_iter().filter(|wanted| pool.is_freed || *wanted == UNUSED) {
            for (at, object) in pool.addresses().enumerate() {
                let (state, next) = (Place::Slot(SlotId::new(object.index() - pool.header)), self.graph.label());
                if wanted == FREED || !pool.is_ample || at + 1 < pool.objects {
                    self.branch(binary(Operator::Equal, Expr::Read(state), constant(wanted)), next);
                }
                if wanted == FREED {
                    self.branch(Expr::Any(Domain::Bool), next);
                }
                self.assign(address, constant(object.0));
                self.jump(after);
                self.graph.continue_at(next);
            }
        }
        self.stop_at(Limit::Objects(pool.objects as u32));
        self.assign(address, constant(pool.first + pool.header));
        self.jump(after);
        self.graph.continue_at(after);
        Ok(())
    }

    pub fn stop_at(&mut self, limit: Limit) {
        self.noting(Note::Limit(limit), |writer| writer.emit(|next| Action::Assume { condition: constant(0), next }));
    }

    pub fn free(&mut self, reference: &hir::Expr, owner: StructId) -> Result<(), Halt> {
        let (reference, pool) = (self.expr(reference)?, self.pool(owner)?);
        let state = match &pool {
            Some((pool, _)) => fold::conditional(
                pool.holds(&reference),
                Expr::Read(slot_of(pool, &reference, STATE)),
                constant(UNUSED),
            ),
            None => constant(UNUSED),
        };
        self.graph.begin_step();
        let checked = self.must_be_live(state);
        self.evaluated(checked, Domain::Int);
        if let Some((pool, _)) = &pool {
            self.charge(4 * pool.fields.len())?;
            self.store(slot_of(pool, &reference, STATE), constant(FREED));
            pool.fields
                .iter()
                .for_each(|(at, blank)| self.store(slot_of(pool, &reference, *at), constant(blank.clone())));
        }
        self.graph.end_step();
        Ok(())
    }

    /// 1, or a fault.
    pub fn must_be_live(&mut self, state: Expr) -> Expr {
        let check = self.check(CheckKind::Memory, &None);
        fold::within(state, (LIVE.into(), LIVE.into()), check)
    }

    /// The state of the object that a reference leads into, unless none of its targets can be freed.
    pub fn state_of(&mut self, reference: &Binding, owner: StructId) -> Result<Option<Expr>, Halt> {
        if !self.program.layout.pools.iter().any(|pool| pool.is_freed) {
            return Ok(None);
        }
        let set = self.targets(reference, owner)?;
        let (layout, mut state) = (&self.program.layout, None);
        let targets = layout.members(set);
        for pool in layout.pools.iter().filter(|pool| pool.is_freed) {
            let Some(own) = pool.header_of(&reference.value, targets.iter().copied(), STATE).map(Expr::Read) else {
                continue;
            };
            state = Some(match targets.iter().all(|target| pool.contains(*target)) {
                true => own,
                false => fold::conditional(pool.holds(&reference.value), own, state.unwrap_or(constant(LIVE))),
            });
        }
        self.charge(state.as_ref().map_or(0, |state| fold::count(state, |_| true)))?;
        Ok(state)
    }
}

/// The slot that is so far from the header of an object of the pool.
fn slot_of(pool: &Pool, object: &Expr, offset: usize) -> Place {
    let candidates = pool.column(offset);
    if let [only] = candidates[..] {
        return Place::Slot(only);
    }
    let distance = constant(offset as i64 - pool.header as i64);
    Place::Computed { address: Box::new(binary(Operator::Add, object.clone(), distance)), candidates }
}
