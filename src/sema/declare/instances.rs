//! Makes a copy of a generic struct or enum for each list of arguments that the program gives it (monomorphisation).
//!
//! The arguments are constants and types, so every instance is known before any body is checked. An instance gets its
//! number when it is first named, its members when it is first needed by value, and its methods last.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Declarer, Entry, Unit};
use crate::diagnostic::limit;
use crate::sema::check::Checker;
use crate::sema::definitions::*;
use crate::sema::findings::{Findings, Symbol};
use crate::source::Span;
use crate::syntax::ast::{self, ExprKind, StatementKind, TypeKind};

/// A longer name is cut, since names could double with each level.
const LONGEST_NAME: usize = 120;

#[derive(Default)]
pub struct Instances<'a> {
    /// Each generic item, with its `impl`s.
    templates: FxHashMap<Item, (Entry<'a>, Vec<Entry<'a>>)>,
    pub cyclic: FxHashSet<Item>,
    made: indexmap::IndexMap<Item, Instance>,
    /// The bytes of source that have been copied.
    copied: usize,
}

#[derive(Clone)]
struct Instance {
    template: Item,
    arguments: Vec<Argument>,
    first_use: Span,
    has_members: bool,
}

impl<'a> Instances<'a> {
    pub fn add_template(&mut self, item: Item, entry: Entry<'a>) {
        self.templates.insert(item, (entry, Vec::new()));
    }

    pub fn add_impl(&mut self, template: Item, entry: Entry<'a>) {
        self.templates.entry(template).and_modify(|(_, impls)| impls.push(entry));
    }
}

impl Declarer<'_> {
    /// Makes the instances that a type names. If it is used `by_value`, they get their members too.
    pub(super) fn prepare(&mut self, unit: Unit<'_>, arguments: &Arguments, ty: &ast::Type, by_value: bool) {
        let by_value = by_value && !matches!(ty.kind, TypeKind::Reference(_));
        ty.kind.parts().iter().for_each(|part| self.prepare(unit, arguments, part, by_value));
        if let TypeKind::Applied(name, written) = &ty.kind {
            // Errors are reported when the type is checked.
            let mut ignored = Findings::default();
            let applied =
                Checker::new(unit, &self.definitions, &mut ignored, arguments).application(*name, written, ty.span);
            if let Some(instance) = applied.and_then(|key| self.instance(key, ty.span)).filter(|_| by_value) {
                self.complete(instance);
            }
        }
    }

    /// Prepares the types in a signature and a body.
    pub(super) fn prepare_function(&mut self, unit: Unit<'_>, arguments: &Arguments, function: &ast::Function) {
        if unit.ast.angles.is_empty() {
            return;
        }
        let signature = function.signature.iter();
        let declared = signature.flat_map(|known| known.parameters.iter().map(|(_, ty)| ty).chain(&known.result));
        let locals = unit.ast.statements_in(function.span()).iter().filter_map(|statement| match &statement.kind {
            StatementKind::Let { ty, .. } => ty.as_deref(),
            _ => None,
        });
        let made = unit.ast.exprs_in(function.span()).iter();
        let made = made.filter_map(|expr| if let ExprKind::New(ty, _) = &expr.kind { Some(&**ty) } else { None });
        declared.chain(locals).chain(made).for_each(|ty| self.prepare(unit, arguments, ty, true));
    }

    /// There is none past the limits, which the checker reports.
    fn instance(&mut self, key: (Item, Vec<Argument>), first_use: Span) -> Option<Item> {
        if let Some(known) = self.definitions.instances.get(&key) {
            return Some(*known);
        }
        if self.instances.made.len() >= limit::INSTANCES.most || self.instances.copied > limit::TEXT.most {
            return None;
        }
        let (all, template) = (&mut self.definitions, key.0);
        let show = |argument: &Argument| match argument {
            Argument::Type(ty) => all.show(ty),
            Argument::Const(value) => value.iter().map(ToString::to_string).collect(),
        };
        let mut shown = key.1.iter().map(show).collect::<Vec<_>>().join(", ");
        if shown.len() > LONGEST_NAME {
            shown = shown.chars().take(LONGEST_NAME).chain(['…']).collect();
        }
        let name = format!("{}<{shown}>", all.name(template));
        let generics = Generics { parameters: Vec::new(), template: Some(template) };
        let measures = Measures { size: 1, ..Measures::default() };
        let item = if let Item::Enum(id) = template {
            all.enums.push(Enum { name, generics, measures, payloads: Vec::new(), ..all.enums[id].clone() });
            Item::Enum(EnumId::new(all.enums.len() - 1))
        } else {
            all.structs.push(Struct { name, generics, measures, ..Struct::default() });
            Item::Struct(StructId::new(all.structs.len() - 1))
        };
        let (entry, impls) = &self.instances.templates[&template];
        self.instances.copied +=
            impls.iter().chain([entry]).map(|entry| entry.syntax.span.range().len()).sum::<usize>();
        self.places.insert(Symbol::Item(item), self.places[&Symbol::Item(template)]);
        self.instances
            .made
            .insert(item, Instance { template, arguments: key.1.clone(), first_use, has_members: false });
        all.instances.insert(key, item);
        Some(item)
    }

    fn complete(&mut self, item: Item) {
        let Some(instance) = self.instances.made.get_mut(&item).filter(|instance| !instance.has_members) else {
            return;
        };
        instance.has_members = true;
        let instance = instance.clone();
        for argument in &instance.arguments {
            if let Argument::Type(ty) = argument {
                self.complete_within(ty);
            }
        }
        let entry = self.instances.templates[&instance.template].0;
        let cyclic = self.instances.cyclic.contains(&instance.template);
        self.blaming(item, &instance, |declarer| declarer.members(&entry, item, &instance.named_by(&entry), cyclic));
    }

    fn complete_within(&mut self, ty: &Type) {
        match ty {
            Type::Enum(id) => self.complete(Item::Enum(*id)),
            _ => ty.members().iter().for_each(|member| self.complete_within(member)),
        }
    }

    /// Gives every instance its members and its methods, which may make more instances.
    pub(super) fn finish_instances(&mut self) {
        let mut done = 0;
        while let Some((&item, instance)) = self.instances.made.get_index(done) {
            let instance = instance.clone();
            done += 1;
            self.complete(item);
            let Item::Struct(owner) = item else { continue };
            for entry in self.instances.templates[&instance.template].1.clone() {
                self.instances.copied += entry.syntax.span.range().len();
                if self.instances.copied > 2 * limit::TEXT.most {
                    return self.findings.report(limit::INSTANCES.exceeded(instance.first_use));
                }
                self.blaming(item, &instance, |declarer| declarer.copy_methods(&entry, owner, &instance));
            }
        }
    }

    fn copy_methods(&mut self, entry: &Entry<'_>, owner: StructId, instance: &Instance) {
        for (method, function) in entry.syntax.kind.functions().iter().enumerate() {
            let Item::Function(template) = self.definitions.declared_at[&Origin { method, ..entry.origin }] else {
                continue;
            };
            let id = self.new_function(entry.unit, &function.name);
            self.definitions.functions[id].template = Some(template);
            self.definitions.functions[template].instances.push(id);
            self.places.insert(Symbol::Item(Item::Function(id)), function.name.span);
            self.signature(entry.unit, id, function, Some(Type::Struct(owner)), instance.named_by(entry));
            self.attach(owner, id, &function.name);
        }
    }

    /// Keeps only those findings of `work` that the generic item does not have itself, and points them at the use.
    fn blaming(&mut self, item: Item, instance: &Instance, work: impl FnOnce(&mut Self)) {
        let outer = std::mem::take(&mut self.findings);
        work(self);
        let inner = std::mem::replace(&mut self.findings, outer);
        let is_library = self.instances.templates[&instance.template].0.unit.library;
        for (error, _) in inner.diagnostics.into_iter().filter(|(found, _)| found.is_error()) {
            if !self.findings.diagnostics.iter().any(|(known, _)| known.span() == error.span()) {
                let mut error =
                    error.label(instance.first_use, format!("with the arguments of `{}`", self.definitions.name(item)));
                if is_library {
                    error.labels.rotate_right(1);
                }
                self.findings.report(error);
            }
        }
    }
}

impl Instance {
    /// The arguments, under the names that an item gives its parameters.
    fn named_by(&self, entry: &Entry<'_>) -> Vec<(String, Argument)> {
        let names = entry.syntax.kind.generics().iter().map(|parameter| parameter.name.text.clone());
        names.zip(self.arguments.iter().cloned()).collect()
    }
}
