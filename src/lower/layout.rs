//! Lays the shared variables out as slots, and knows which slots a computed place may be.

use std::sync::Arc;

use indexmap::IndexMap;

use super::lowering::{Halt, Meter};
use crate::int::Int;
use crate::program::{Domain, Slot, SlotId};
use crate::sema::definitions::{Definitions, SharedId, StructId, Type};
use crate::sema::hir::{self, Initial};
use crate::sema::interval::weight;
use crate::source::Span;

pub struct Layout {
    pub slots: Vec<Slot>,
    /// For each struct, the first slot and the name of each of its objects.
    objects: Vec<Arc<[(SlotId, String)]>>,
    sets: IndexMap<Shape, Arc<[SlotId]>>,
}

/// A slot whose initial value the set-up computes. Without an expression it is any value.
pub struct Computed<'a> {
    pub variable: SharedId,
    pub slot: SlotId,
    pub value: Option<&'a hir::Expr>,
}

/// A set of slots, which is built once however many places have it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SlotSet(usize);

#[derive(PartialEq, Eq, Hash)]
pub enum Shape {
    One(SlotId),
    Objects(StructId),
    /// Each slot of a set, moved by an offset and by each multiple of the strides below their lengths.
    Moved {
        set: SlotSet,
        offset: usize,
        lengths_and_strides: Vec<(usize, usize)>,
    },
}

impl Layout {
    pub fn new<'a>(
        definitions: &'a Definitions,
        initials: &[&'a (SharedId, hir::SharedInitial)],
        meter: &mut Meter<'_>,
    ) -> Result<(Layout, Vec<Computed<'a>>), Halt> {
        let objects = vec![Vec::new(); definitions.structs.len()];
        let mut placer = Placer { definitions, meter, slots: Vec::new(), objects, computed: Vec::new() };
        for &(variable, start) in initials {
            let shared = &definitions.shared[*variable];
            placer.place(shared.name.clone(), &shared.ty, &start.initial, (*variable, start.span))?;
        }
        let objects = placer.objects.into_iter().map(Arc::from).collect();
        Ok((Layout { slots: placer.slots, objects, sets: IndexMap::new() }, placer.computed))
    }

    /// The values of a local, a parameter or a result.
    pub fn domain(&self, ty: &Type, definitions: &Definitions) -> Domain {
        match ty {
            Type::Struct(id) => Domain::Reference(self.objects[id.index()].clone()),
            _ => scalar_domain(ty, definitions),
        }
    }

    pub fn set(&mut self, shape: Shape, meter: &mut Meter<'_>, span: Span) -> Result<SlotSet, Halt> {
        if let Some(known) = self.sets.get_index_of(&shape) {
            return Ok(SlotSet(known));
        }
        let mut slots = match &shape {
            Shape::One(slot) => vec![*slot],
            Shape::Objects(id) => self.objects[id.index()].iter().map(|(slot, _)| *slot).collect(),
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
        meter.charge(slots.len() / 16, span)?;
        Ok(SlotSet(self.sets.insert_full(shape, slots.into()).0))
    }

    pub fn members(&self, set: SlotSet) -> &Arc<[SlotId]> {
        &self.sets[set.0]
    }

    /// A slot for a place that is never reached, such as an element of an empty array, so that it has a candidate.
    pub fn spare_slot(&mut self) -> SlotId {
        if self.slots.last().is_none_or(|last| !last.name.is_empty()) {
            self.slots.push(nameless_slot());
        }
        SlotId::new(self.slots.len() - 1)
    }
}

fn nameless_slot() -> Slot {
    Slot { name: String::new(), domain: Domain::Bool, initial: Int::ZERO }
}

fn scalar_domain(ty: &Type, definitions: &Definitions) -> Domain {
    match ty {
        Type::Bool => Domain::Bool,
        Type::Range(low, high) => Domain::Range(low.clone(), high.clone()),
        Type::Enum(id) => Domain::Enum(definitions.enums[*id].order.clone()),
        _ => Domain::Int,
    }
}

struct Placer<'a, 'm, 'b> {
    definitions: &'a Definitions,
    meter: &'m mut Meter<'b>,
    slots: Vec<Slot>,
    objects: Vec<Vec<(SlotId, String)>>,
    computed: Vec<Computed<'a>>,
}

impl<'a> Placer<'a, '_, '_> {
    fn place(&mut self, name: String, ty: &Type, initial: &'a Initial, item: (SharedId, Span)) -> Result<(), Halt> {
        let slot = SlotId::new(self.slots.len());
        self.meter.charge(1 + name.len() / 64, item.1)?;
        match ty {
            Type::Array(..) if self.definitions.size(ty) == 0 => {}
            Type::Array(element, length) => {
                for at in 0..*length {
                    let initial = match initial {
                        Initial::Elements(elements) => &elements[at],
                        Initial::Each(each) => each,
                        whole => whole,
                    };
                    self.place(format!("{name}[{at}]"), element, initial, item)?;
                }
            }
            Type::Struct(id) => {
                for (at, (field_name, field)) in self.definitions.structs[*id].fields.iter().enumerate() {
                    let initial = match initial {
                        Initial::Fields(given) => given.get(&at).unwrap_or(&field.default),
                        // No `where` could rule out the private states that the library never gets into.
                        Initial::Any if !field.private => initial,
                        _ => &field.default,
                    };
                    self.place(format!("{name}.{field_name}"), &field.ty, initial, item)?;
                }
                if self.slots.len() == slot.index() {
                    self.slots.push(nameless_slot());
                }
                self.objects[id.index()].push((slot, name));
            }
            _ => {
                let domain = scalar_domain(ty, self.definitions);
                let mut value = domain.bounds().map_or(Int::ZERO, |(low, _)| low);
                match initial {
                    Initial::Value(hir::Expr::Const(constant)) => value = constant.clone(),
                    Initial::Value(expr) => self.computed.push(Computed { variable: item.0, slot, value: Some(expr) }),
                    Initial::Any => self.computed.push(Computed { variable: item.0, slot, value: None }),
                    _ => {}
                }
                self.meter.charge(weight(&value) + super::fold::domain_weight(&domain), item.1)?;
                self.slots.push(Slot { name, domain, initial: value });
            }
        }
        Ok(())
    }
}
