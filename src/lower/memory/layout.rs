//! Lays the shared variables and the pools out as slots, and knows which slots a computed place may be.

use std::sync::Arc;

use indexmap::IndexMap;

use super::placer::{Cell, Forms, Placer, Start};
use super::pool::Pool;
use crate::diagnostic::limit;
use crate::int::Int;
use crate::lower::lowering::{Halt, Meter};
use crate::lower::survey::Survey;
use crate::program::form::Variable;
use crate::program::{Domain, Slot, SlotId};
use crate::sema::definitions::{Definitions, SharedId, StructId, Type};
use crate::sema::hir;
use crate::source::Span;

pub struct Layout {
    pub slots: Vec<Slot>,
    pub variables: Vec<Variable>,
    pub forms: Forms,
    /// In the order of their slots, those that count references last.
    pub pools: Vec<Pool>,
    /// The slots of each `shared` item.
    pub items: Vec<std::ops::Range<usize>>,
    /// For each slot that the source declares or `new` makes, whether it belongs to an internal field of the library.
    pub is_internal: Vec<bool>,
    /// For each struct, the first slot and the name of each of its objects.
    objects: Vec<Arc<[(SlotId, String)]>>,
    sets: IndexMap<Shape, Arc<[SlotId]>>,
}

/// A slot whose initial value the set-up computes.
pub struct Computed<'a> {
    pub variable: SharedId,
    pub slot: SlotId,
    pub start: Start<'a>,
}

/// A set of slots, which is built once however many places have it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SlotSet(usize);

#[derive(PartialEq, Eq, Hash)]
pub enum Shape {
    One(SlotId),
    Objects(StructId),
    /// The objects of the pool with this number.
    Pool(usize),
    /// Each slot of a set, moved by an offset and by each multiple of the strides below their lengths.
    Moved {
        set: SlotSet,
        offset: usize,
        lengths_and_strides: Vec<(usize, usize)>,
    },
}

impl Layout {
    /// A pool that grows gets `size` objects.
    pub fn new<'a>(
        definitions: &'a Definitions,
        initials: &[&'a (SharedId, hir::SharedInitial)],
        survey: &Survey,
        size: u32,
        meter: &mut Meter<'_>,
    ) -> Result<(Layout, Vec<Computed<'a>>), Halt> {
        let mut forms = Forms::default();
        let mut placer = Placer::new(definitions, meter, &mut forms, Span::default());
        let mut ends = Vec::new();
        for &(variable, start) in initials {
            placer.span = start.span;
            placer.place(
                definitions.shared[*variable].name.clone(),
                &definitions.shared[*variable].ty,
                &start.initial,
            )?;
            ends.push((*variable, placer.cells.len()));
        }
        let mut pools = Vec::new();
        for (owner, demand) in survey.demands() {
            let pool = Pool::new(definitions, owner, demand, size, placer.cells.len());
            if pool.end() > limit::SLOTS.most {
                return Err(Halt::Refused(limit::SLOTS.exceeded(demand.span).into()));
            }
            placer.span = demand.span;
            pools.push(pool.place(definitions, &mut placer)?);
        }
        let Placer { cells, variables, objects: placed, .. } = placer;
        let mut objects = vec![Vec::new(); definitions.structs.len()];
        placed.into_iter().for_each(|(id, slot, name)| objects[id.index()].push((slot, name)));
        let objects = objects.into_iter().map(Arc::from).collect();
        let starts = std::iter::once(0).chain(ends.iter().map(|(_, end)| *end));
        let items = ends.iter().zip(starts).map(|(&(_, end), start)| start..end).collect();
        let is_internal = cells.iter().map(|cell| cell.is_internal).collect();
        let mut layout =
            Layout { slots: Vec::new(), variables, forms, pools, items, is_internal, objects, sets: IndexMap::new() };
        let mut computed = Vec::new();
        for (at, Cell { name, ty, mut blank, start, .. }) in cells.into_iter().enumerate() {
            match (start, ends.get(ends.partition_point(|(_, end)| *end <= at))) {
                (Start::Known(value), Some(_)) => blank = value,
                (start, Some(&(variable, _))) => computed.push(Computed { variable, slot: SlotId::new(at), start }),
                // A pool starts blank.
                (_, None) => {}
            }
            layout.slots.push(Slot { name, domain: layout.domain(&ty, definitions), initial: blank });
        }
        Ok((layout, computed))
    }

    /// The values of a type of one part.
    pub fn domain(&self, ty: &Type, definitions: &Definitions) -> Domain {
        match ty {
            Type::Bool => Domain::Bool,
            Type::Range(low, high) => Domain::Range(low.clone(), high.clone()),
            Type::Word(word) => Domain::Range(word.limits().0, word.limits().1),
            Type::Enum(id) => Domain::Enum(definitions.enums[*id].order.clone()),
            Type::Reference(id) => Domain::Reference(self.objects[id.index()].clone()),
            _ => Domain::Int,
        }
    }

    pub fn is_object(&self, owner: StructId, slot: SlotId) -> bool {
        self.objects[owner.index()].binary_search_by_key(&slot, |(first, _)| *first).is_ok()
    }

    pub fn counts_references(&self) -> bool {
        self.pools.last().is_some_and(|pool| pool.is_counted)
    }

    /// Whether a value of the domain may refer into a pool that counts references.
    pub fn is_counted(&self, domain: &Domain) -> bool {
        let Domain::Reference(objects) = domain else { return false };
        objects.last().is_some_and(|(last, _)| self.pools.iter().any(|pool| pool.is_counted && pool.contains(*last)))
    }

    /// A slot of the compiler's own, which starts at its least value, or at 0.
    pub fn add_slot(&mut self, name: String, domain: Domain) -> SlotId {
        self.slots.push(Slot { name, initial: domain.bounds().map_or(Int::ZERO, |(low, _)| low), domain });
        SlotId::new(self.slots.len() - 1)
    }

    pub fn set(&mut self, shape: Shape, meter: &mut Meter<'_>, span: Span) -> Result<SlotSet, Halt> {
        if let Some(known) = self.sets.get_index_of(&shape) {
            return Ok(SlotSet(known));
        }
        let mut slots = match &shape {
            Shape::One(slot) => vec![*slot],
            Shape::Objects(id) => self.objects[id.index()].iter().map(|(slot, _)| *slot).collect(),
            Shape::Pool(at) => self.pools[*at].addresses().collect(),
            Shape::Moved { set, offset, lengths_and_strides } => {
                let mut slots: Vec<usize> = self.members(*set).iter().map(|slot| slot.index() + offset).collect();
                if lengths_and_strides.iter().any(|&(length, _)| length == 0) {
                    slots.clear();
                }
                for &(length, stride) in lengths_and_strides.iter().filter(|(_, stride)| *stride > 0) {
                    slots = slots.into_iter().flat_map(|slot| (0..length).map(move |at| slot + at * stride)).collect();
                }
                slots.into_iter().map(SlotId::new).collect()
            }
        };
        slots.sort_unstable();
        if self.counts_references() {
            meter.aside(|meter| meter.charge(slots.len() / 16, span))?;
        } else {
            meter.charge(slots.len() / 16, span)?;
        }
        Ok(SlotSet(self.sets.insert_full(shape, slots.into()).0))
    }

    pub fn members(&self, set: SlotSet) -> &Arc<[SlotId]> {
        &self.sets[set.0]
    }

    /// A slot for a place that is never reached, such as an element of an empty array, so that it has a candidate.
    pub fn spare_slot(&mut self) -> SlotId {
        if self.slots.last().is_none_or(|last| !last.name.is_empty()) {
            self.add_slot(String::new(), Domain::Bool);
        }
        SlotId::new(self.slots.len() - 1)
    }
}
