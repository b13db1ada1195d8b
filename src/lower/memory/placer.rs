//! Lists the slots of a variable or an object: their names and types, how they start, and how traces show them.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::int::Int;
use crate::lower::lowering::{Halt, Meter};
use crate::program::SlotId;
use crate::program::form::{Form, Members, Variable, VariableKind};
use crate::sema::definitions::{Definitions, Field, StructId, Type};
use crate::sema::hir::{self, Initial};
use crate::sema::interval::weight;
use crate::source::Span;

pub struct Cell<'a> {
    pub name: String,
    /// A type of one part.
    pub ty: Type,
    pub blank: Int,
    pub start: Start<'a>,
    /// Whether it belongs to an internal field of the library.
    pub is_internal: bool,
}

pub enum Start<'a> {
    Known(Int),
    Value(&'a hir::Expr),
    /// Any value, if the cells with these numbers hold these tags.
    Any(Vec<(usize, usize)>),
}

pub struct Placer<'a, 'm, 'b> {
    definitions: &'a Definitions,
    pub meter: &'m mut Meter<'b>,
    forms: &'m mut Forms,
    /// The item or the statement that the cells are for.
    pub span: Span,
    pub cells: Vec<Cell<'a>>,
    pub variables: Vec<Variable>,
    /// Each object, with its first cell and its name.
    pub objects: Vec<(StructId, SlotId, String)>,
    /// That of the variables that are added; without one, they are not shown.
    pub kind: Option<VariableKind>,
    is_internal: bool,
}

impl<'a, 'm, 'b> Placer<'a, 'm, 'b> {
    pub fn new(definitions: &'a Definitions, meter: &'m mut Meter<'b>, forms: &'m mut Forms, span: Span) -> Self {
        let (cells, variables, objects) = Default::default();
        let kind = Some(VariableKind::Shared);
        Placer { definitions, meter, forms, span, cells, variables, objects, kind, is_internal: false }
    }

    pub fn place(&mut self, name: String, ty: &Type, initial: &'a Initial) -> Result<(), Halt> {
        let first = self.cells.len();
        self.meter.charge(1 + name.len() / 64, self.span)?;
        match ty {
            Type::Array(..) if self.definitions.size(ty) == 0 => {}
            Type::Array(element, length) => {
                for at in 0..*length {
                    let initial = match initial {
                        Initial::Elements(elements) => &elements[at],
                        Initial::Each(each) => each,
                        whole => whole,
                    };
                    self.place(format!("{name}[{at}]"), element, initial)?;
                }
            }
            Type::Struct(id) => {
                let fields = &self.definitions.structs[*id].fields;
                // The library's queues are shown as lists, in place of their lengths and their items.
                let is_queue = fields.get("items").is_some_and(|items| items.private);
                for (at, (field_name, field)) in fields.iter().enumerate() {
                    let initial = match initial {
                        Initial::Fields(given) => given.get(&at).unwrap_or(&field.default),
                        // No `where` could rule out the private states that the library never gets into.
                        Initial::Any if !field.private => initial,
                        _ => &field.default,
                    };
                    if is_queue && field_name == "items" && self.definitions.size(&field.ty) > 0 {
                        let elements = self.forms.members(self.definitions, &field.ty);
                        self.show(name.clone(), self.definitions.size(&field.ty), Arc::new(Form::Queue(elements)));
                    }
                    let kind = match &**field_name {
                        "_meeting" if field.is_internal => Some(VariableKind::Meeting),
                        "items" | "length" if is_queue => None,
                        _ => self.kind.filter(|_| !field.is_internal),
                    };
                    self.field(format!("{name}.{field_name}"), field, initial, kind)?;
                }
                if self.cells.len() == first {
                    self.add(String::new(), Type::Bool);
                }
                self.objects.push((*id, SlotId::new(first), name));
            }
            _ => self.value(name, ty, initial)?,
        }
        Ok(())
    }

    fn field(
        &mut self,
        name: String,
        field: &Field,
        initial: &'a Initial,
        kind: Option<VariableKind>,
    ) -> Result<(), Halt> {
        let outer = std::mem::replace(&mut self.kind, kind);
        self.is_internal = field.is_internal;
        self.place(name, &field.ty, initial)?;
        (self.kind, self.is_internal) = (outer, false);
        Ok(())
    }

    fn value(&mut self, name: String, ty: &Type, initial: &'a Initial) -> Result<(), Halt> {
        let (first, parts) = (self.cells.len(), self.definitions.parts(ty));
        let mut names = Vec::new();
        self.name_parts(name.clone(), ty, &mut names)?;
        if !parts.is_empty() {
            let form = self.forms.of(self.definitions, ty);
            self.show(name, parts.len(), form);
        }
        for (at, (part, name)) in parts.into_iter().zip(names).enumerate() {
            let blank = part.blank();
            let start = match initial {
                Initial::Value(exprs) if let hir::Expr::Const(constant) = &exprs[at] => Start::Known(constant.clone()),
                Initial::Value(exprs) => Start::Value(&exprs[at]),
                Initial::Any => Start::Any(part.guards.iter().map(|(tag, variant)| (first + tag, *variant)).collect()),
                _ => Start::Known(blank.clone()),
            };
            let ends = if let Type::Range(low, high) = &part.ty { weight(low) + weight(high) } else { 0 };
            self.meter
                .charge(ends + weight(if let Start::Known(value) = &start { value } else { &blank }), self.span)?;
            self.cells.push(Cell { name, ty: part.ty, blank, start, is_internal: self.is_internal });
        }
        Ok(())
    }

    fn name_parts(&mut self, name: String, ty: &Type, names: &mut Vec<String>) -> Result<(), Halt> {
        let definitions = self.definitions;
        let members: Vec<(String, &Type)> = match ty {
            Type::Array(..) if definitions.size(ty) == 0 => Vec::new(),
            Type::Array(element, length) => (0..*length).map(|at| (format!("[{at}]"), &**element)).collect(),
            Type::Tuple(members) if !members.is_empty() => {
                members.iter().enumerate().map(|(at, member)| (format!(".{at}"), member)).collect()
            }
            Type::Option(payload) => {
                names.push(format!("{name}.is_some"));
                vec![(".some".to_owned(), payload)]
            }
            Type::Enum(_) if !definitions.is_scalar(ty) => {
                names.push(format!("{name}.variant"));
                let variants = (0..definitions.variant_count(ty)).map(|at| definitions.variant(ty, at));
                let members = variants
                    .flat_map(|(variant, _, payload)| payload.iter().enumerate().map(move |member| (variant, member)));
                members.map(|(variant, (at, member))| (format!(".{variant}.{at}"), member)).collect()
            }
            _ => {
                names.push(name);
                return Ok(());
            }
        };
        for (suffix, member) in members {
            self.meter.charge(1 + name.len() / 64, self.span)?;
            self.name_parts(format!("{name}{suffix}"), member, names)?;
        }
        Ok(())
    }

    /// Shows the next cells as one variable.
    pub fn show(&mut self, name: String, size: usize, form: Arc<Form>) {
        let first = SlotId::new(self.cells.len());
        self.variables.extend(self.kind.map(|kind| Variable { name, first, size, form, kind }));
    }

    /// A cell of the compiler's own, which starts at 0.
    pub fn add(&mut self, name: String, ty: Type) {
        self.cells.push(Cell { name, ty, blank: Int::ZERO, start: Start::Known(Int::ZERO), is_internal: false });
    }
}

/// The form of each type, built once.
#[derive(Default)]
pub struct Forms(FxHashMap<Type, Arc<Form>>);

impl Forms {
    pub fn of(&mut self, definitions: &Definitions, ty: &Type) -> Arc<Form> {
        let ty = if definitions.is_scalar(ty) { &Type::Int } else { ty };
        if let Some(known) = self.0.get(ty) {
            return known.clone();
        }
        let form = Arc::new(match ty {
            Type::Tuple(_) => Form::Tuple(self.members(definitions, ty)),
            Type::Array(..) => Form::Array(self.members(definitions, ty)),
            Type::Enum(_) | Type::Option(_) => {
                let variants = (0..definitions.variant_count(ty)).map(|at| definitions.variant(ty, at));
                let payloads = variants
                    .map(|(name, offset, payload)| (name.to_owned(), self.list(definitions, payload.iter(), offset)));
                Form::Variants(payloads.collect())
            }
            _ => Form::Scalar,
        });
        self.0.insert(ty.clone(), form.clone());
        form
    }

    fn members(&mut self, definitions: &Definitions, ty: &Type) -> Members {
        match ty {
            Type::Array(..) if definitions.size(ty) == 0 => Vec::new(),
            Type::Array(element, length) => self.list(definitions, std::iter::repeat_n(&**element, *length), 0),
            _ => self.list(definitions, ty.members().iter(), 0),
        }
    }

    fn list<'t>(
        &mut self,
        definitions: &Definitions,
        types: impl Iterator<Item = &'t Type>,
        mut offset: usize,
    ) -> Members {
        let mut members = Vec::new();
        for ty in types {
            members.push((offset, self.of(definitions, ty)));
            offset += definitions.size(ty);
        }
        members
    }
}
