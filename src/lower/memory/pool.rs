//! The slots that `new` takes the objects of one struct from.
//!
//! Each object has a header before its fields: its state, and perhaps the number of references to it.

use std::sync::Arc;

use super::placer::Placer;
use crate::int::Int;
use crate::lower::fold::{binary, constant};
use crate::lower::lowering::Halt;
use crate::lower::survey::Demand;
use crate::program::form::{FREED, Form, VariableKind};
use crate::program::{Expr, Place, SlotId};
use crate::sema::definitions::{Definitions, StructId, Type};
use crate::sema::hir::Initial;
use crate::syntax::ast::Operator;

pub const STATE: usize = 0;
pub const COUNT: usize = 1;

#[derive(Clone)]
pub struct Pool {
    pub owner: StructId,
    pub first: usize,
    pub stride: usize,
    pub header: usize,
    pub objects: usize,
    /// Whether it has room for all the objects that the program can ever make.
    pub is_ample: bool,
    /// Whether an object goes back to it when the last reference does.
    pub is_counted: bool,
    pub is_freed: bool,
    /// The offset from the header and the blank of each slot that `free` clears.
    pub fields: Vec<(usize, Int)>,
    /// The slots of each word of the header.
    columns: Vec<Arc<[SlotId]>>,
}

impl Pool {
    pub fn new(definitions: &Definitions, owner: StructId, demand: &Demand, size: u32, first: usize) -> Pool {
        let is_counted = demand.is_counted();
        let objects = if is_counted { demand.most.min(size as usize) } else { demand.most.max(1) };
        let header = 1 + usize::from(is_counted);
        let stride = header + definitions.size(&Type::Struct(owner));
        let (is_ample, is_freed) = (objects >= demand.most, demand.is_freed);
        Pool {
            owner,
            first,
            stride,
            header,
            objects,
            is_ample,
            is_counted,
            is_freed,
            fields: Vec::new(),
            columns: Vec::new(),
        }
    }

    pub fn place(mut self, definitions: &Definitions, placer: &mut Placer<'_, '_, '_>) -> Result<Pool, Halt> {
        let began = placer.meter.spent;
        for number in 1..=self.objects {
            let (name, state) = (format!("{}#{number}", definitions.structs[self.owner].name), placer.cells.len());
            placer.kind = Some(VariableKind::State);
            placer.show(name.clone(), 1, Arc::new(Form::Scalar));
            placer.add(format!("{name}.state"), Type::Range(Int::ZERO, FREED.into()));
            if self.is_counted {
                placer.add(format!("{name}.references"), Type::Int);
            }
            placer.kind = Some(VariableKind::Field(SlotId::new(state)));
            placer.place(name, &Type::Struct(self.owner), &Initial::Default)?;
        }
        placer.meter.set_aside(began);
        let cells = placer.cells[self.first..][..self.stride].iter().enumerate().skip(self.header);
        self.fields = cells.filter(|(_, cell)| !cell.is_internal).map(|(at, cell)| (at, cell.blank.clone())).collect();
        self.columns = (0..self.header).map(|word| self.column(word)).collect();
        Ok(self)
    }

    pub fn end(&self) -> usize {
        self.first + self.objects * self.stride
    }

    pub fn contains(&self, slot: SlotId) -> bool {
        (self.first..self.end()).contains(&slot.index())
    }

    /// The slot of each object that is so far from its header.
    pub fn column(&self, offset: usize) -> Arc<[SlotId]> {
        (0..self.objects).map(|at| SlotId::new(self.first + at * self.stride + offset)).collect()
    }

    pub fn addresses(&self) -> impl Iterator<Item = SlotId> {
        (0..self.objects).map(|at| SlotId::new(self.first + at * self.stride + self.header))
    }

    /// Whether a reference leads into this pool.
    pub fn holds(&self, reference: &Expr) -> Expr {
        let from_first = binary(Operator::Greater, reference.clone(), constant(self.first));
        binary(Operator::And, from_first, binary(Operator::Less, reference.clone(), constant(self.end())))
    }

    /// A word of the header of the object that a reference leads into, given that it is one of the `targets` in this
    /// pool. There is none if no target is.
    pub fn header_of(&self, reference: &Expr, targets: impl Iterator<Item = SlotId>, word: usize) -> Option<Place> {
        let inside: Vec<usize> = targets.filter(|slot| self.contains(*slot)).map(SlotId::index).collect();
        let offset = |slot: &usize| (slot - self.first) % self.stride;
        let distance = match inside[..] {
            [] => return None,
            [only] => return Some(Place::Slot(SlotId::new(only - offset(&only) + word))),
            [first, ..] if inside.iter().all(|slot| offset(slot) == offset(&first)) => constant(offset(&first) - word),
            _ => {
                let within = binary(Operator::Subtract, reference.clone(), constant(self.first));
                binary(Operator::Subtract, binary(Operator::Remainder, within, constant(self.stride)), constant(word))
            }
        };
        let address = Box::new(binary(Operator::Subtract, reference.clone(), distance));
        Some(Place::Computed { address, candidates: self.columns[word].clone() })
    }
}
