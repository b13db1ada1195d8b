//! Gathers the items of all files into one namespace, and works out constants, types and signatures.

mod asked;
mod instances;
mod order;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::instances::Instances;
use super::check::Checker;
use super::definitions::*;
use super::findings::{Findings, Symbol, duplicate};
use super::library;
use super::queries::{self, Db, File, Link};
use crate::diagnostic::{Diagnostic, closest, limit};
use crate::int::Int;
use crate::source::{FileId, Span, lexical};
use crate::syntax::ast::{self, Ast, Import, ItemKind, Name};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Declarations {
    pub definitions: Arc<Definitions>,
    /// Where each item, field and variant is named.
    pub places: FxHashMap<Symbol, Span>,
    pub findings: Findings,
}

/// A parsed file.
#[derive(Clone, Copy)]
pub struct Unit<'a> {
    pub file: FileId,
    pub library: bool,
    pub text: &'a str,
    pub ast: &'a Ast,
}

impl<'a> Unit<'a> {
    pub fn items(self) -> impl Iterator<Item = (Origin, &'a ast::Item)> {
        self.ast
            .items
            .iter()
            .enumerate()
            .map(move |(item, syntax)| (Origin { file: self.file, item, method: 0 }, syntax))
    }

    /// Every item and method that has a name, with its whole span.
    pub fn named_items(self) -> impl Iterator<Item = (Origin, &'a Name, Span)> {
        self.items().flat_map(|(origin, item)| {
            let own = item.kind.name().filter(|_| item.kind.functions().is_empty());
            let functions = item.kind.functions().iter().enumerate();
            let functions = functions.map(move |(method, code)| (Origin { method, ..origin }, &code.name, code.span()));
            own.map(|name| (origin, name, item.span)).into_iter().chain(functions)
        })
    }
}

pub fn declare(db: &Db, files: &[File], root: File, defines: &[(String, String)]) -> Declarations {
    let mut declarer = Declarer::default();
    let mut entries = Vec::new();
    for &file in files {
        let unit = queries::unit(db, file);
        declarer.imports(db, unit, file.links(db));
        for (origin, syntax) in unit.items() {
            entries.push(Entry { unit, origin, syntax, item: declarer.enter(unit, origin, syntax) });
        }
    }
    declarer.constants_and_types(&entries, defines);
    declarer.unknown_defines(defines);
    let mut slots = 0;
    for entry in &entries {
        match (&entry.syntax.kind, entry.item) {
            (ItemKind::Shared { name, ty, .. }, Some(Item::Shared(id))) => {
                declarer.shared(entry, id, name, ty, &mut slots)
            }
            (ItemKind::Function(function), Some(Item::Function(id))) => {
                declarer.signature(entry.unit, id, function, None, Vec::new())
            }
            (ItemKind::Impl { name, methods, .. }, _) => declarer.methods(entry, name, methods),
            _ => {}
        }
    }
    for &file in files {
        let asked = asked::by_items(queries::unit(db, file), &mut declarer.findings);
        if file == root {
            declarer.definitions.asked = asked;
        }
    }
    declarer.finish_instances();
    let Declarer { definitions, places, findings, .. } = declarer;
    Declarations { definitions: Arc::new(definitions), places, findings }
}

#[derive(Clone, Copy)]
struct Entry<'a> {
    unit: Unit<'a>,
    origin: Origin,
    syntax: &'a ast::Item,
    item: Option<Item>,
}

#[derive(Default)]
struct Declarer<'a> {
    instances: Instances<'a>,
    definitions: Definitions,
    places: FxHashMap<Symbol, Span>,
    findings: Findings,
    first_of_name: FxHashMap<String, Span>,
}

impl<'a> Declarer<'a> {
    fn checker<'c>(&'c mut self, unit: Unit<'c>, arguments: &'c Arguments) -> Checker<'c> {
        Checker::new(unit, &self.definitions, &mut self.findings, arguments)
    }

    /// The type, after making the instances that it needs.
    fn ty(&mut self, unit: Unit<'_>, arguments: &Arguments, written: &ast::Type) -> Type {
        self.prepare(unit, arguments, written, true);
        self.checker(unit, arguments).ty(written)
    }

    fn place(&mut self, name: &Name, symbol: Symbol) {
        self.places.insert(symbol, name.span);
        self.findings.declares(name.span, symbol);
    }

    fn imports(&mut self, db: &Db, unit: Unit<'_>, links: &[Link]) {
        let uses = unit.ast.items.iter().filter_map(|item| match &item.kind {
            ItemKind::Use(Import::File(name) | Import::Module(name), span) => Some((name, *span)),
            _ => None,
        });
        for ((name, span), link) in uses.zip(links) {
            let (error, missing) = match link {
                Link::Found(file) => {
                    self.definitions.imports.entry(unit.file).or_default().push(file.id(db));
                    continue;
                }
                Link::NoSuchModule if name.starts_with("std::") => (unknown_module(name, span), Missing::Types),
                Link::NoSuchModule => (unknown_module(name, span), Missing::Anything),
                Link::OverLimit(limit) => (limit.exceeded(span), Missing::Anything),
                Link::Unreadable(error) => {
                    let error = Diagnostic::unreadable(name, error).label(span, "imported here");
                    (error.hint("the path is relative to the folder of this file"), Missing::Anything)
                }
            };
            self.findings.report(error);
            self.definitions.missing = self.definitions.missing.max(missing);
        }
    }

    /// Gives the item a number and a name. Its type is [`Type::Error`] until it is worked out.
    fn enter(&mut self, unit: Unit<'a>, origin: Origin, syntax: &'a ast::Item) -> Option<Item> {
        fn push<T>(list: &mut Vec<T>, element: T) -> usize {
            list.push(element);
            list.len() - 1
        }
        match &syntax.kind {
            ItemKind::Broken(broken) => self.doubt(broken),
            ItemKind::Impl { broken, .. } => broken.iter().for_each(|broken| self.doubt(broken)),
            _ => {}
        }
        let written = syntax.kind.name()?;
        let generics = Generics { parameters: self.parameters(syntax.kind.generics()), template: None };
        let measures = Measures { size: 1, ..Measures::default() };
        let (all, name) = (&mut self.definitions, written.text.clone());
        let item = match &syntax.kind {
            ItemKind::Const { .. } => {
                Item::Const(ConstId::new(push(&mut all.consts, Const { name, ..Const::default() })))
            }
            ItemKind::Alias { .. } => {
                Item::Alias(AliasId::new(push(&mut all.aliases, Alias { name, ty: Type::Error })))
            }
            ItemKind::Struct { .. } => Item::Struct(StructId::new(push(
                &mut all.structs,
                Struct { name, measures, generics, ..Struct::default() },
            ))),
            ItemKind::Shared { .. } => {
                Item::Shared(SharedId::new(push(&mut all.shared, Shared { name, ..Shared::default() })))
            }
            ItemKind::Enum { variants, .. } => Item::Enum(self.enumeration(written, variants, generics)),
            _ => Item::Function(self.new_function(unit, written)),
        };
        self.register(origin, written, item);
        if self.definitions.is_generic(item) {
            self.instances.add_template(item, Entry { unit, origin, syntax, item: Some(item) });
        }
        if unit.library {
            self.definitions.library_names.insert(written.text.clone(), item);
        }
        if unit.library && !library::is_reserved(&written.text) {
            if !written.text.starts_with('_') {
                self.definitions.names.entry(written.text.clone()).or_insert(Some(item));
            }
        } else if written.text != "_" {
            let first = *self.first_of_name.entry(written.text.clone()).or_insert(written.span);
            self.definitions.names.insert(written.text.clone(), (first == written.span).then_some(item));
            if first != written.span {
                let hint = "items of all kinds share one namespace, imports included; rename one of them";
                self.findings.report(duplicate(written, first).hint(hint));
            }
        }
        Some(item)
    }

    fn parameters(&mut self, written: &[ast::Generic]) -> Vec<(String, Argument)> {
        let mut first_of_name = FxHashMap::default();
        for name in written.iter().map(|parameter| &parameter.name) {
            let first = *first_of_name.entry(&name.text).or_insert(name.span);
            if first != name.span {
                self.findings.report(duplicate(name, first));
            }
        }
        let unknown = |is_const| if is_const { Argument::Const(None) } else { Argument::Type(Type::Error) };
        written.iter().map(|parameter| (parameter.name.text.clone(), unknown(parameter.is_const))).collect()
    }

    fn doubt(&mut self, broken: &ast::Broken) {
        self.definitions.doubtful.extend(broken.names.iter().map(|name| name.text.clone()));
        if broken.imports {
            self.definitions.missing = Missing::Anything;
        }
    }

    fn register(&mut self, origin: Origin, name: &Name, item: Item) {
        self.definitions.declared_at.insert(origin, item);
        self.definitions.home.insert(item, origin.file);
        self.place(name, Symbol::Item(item));
    }

    fn new_function(&mut self, unit: Unit<'_>, name: &Name) -> FunctionId {
        self.definitions.functions.push(Function {
            name: name.text.clone(),
            library: unit.library,
            ..Function::default()
        });
        FunctionId::new(self.definitions.functions.len() - 1)
    }

    fn enumeration(&mut self, name: &Name, written: &[ast::Variant], generics: Generics) -> EnumId {
        let id = EnumId::new(self.definitions.enums.len());
        if written.is_empty() {
            let error = Diagnostic::error("E0023", format!("the enum `{}` has no variants", name.text));
            self.findings.report(error.label(name.span, "it has no value").hint("write `enum State { Idle, Busy }`"));
        }
        let mut variants = indexmap::IndexSet::new();
        for variant in written.iter().map(|variant| &variant.name) {
            match variants.insert_full(variant.text.clone()) {
                (index, true) => self.place(variant, Symbol::Variant(id, index)),
                (index, false) => self.findings.report(duplicate(variant, self.places[&Symbol::Variant(id, index)])),
            }
        }
        let order = variants.iter().cloned().collect();
        let (name, measures) = (name.text.clone(), Measures { size: 1, ..Measures::default() });
        self.definitions.enums.push(Enum { name, variants, order, payloads: Vec::new(), measures, generics });
        id
    }

    fn define(&mut self, id: ConstId, text: &str) {
        let constant = &mut self.definitions.consts[id];
        let (value, wanted) = match constant.ty {
            Type::Error => return,
            Type::Bool => (text.trim().parse::<bool>().ok().map(Int::from), "`true` or `false`"),
            Type::Int => (signed_integer(text.trim()), "an integer"),
            _ => (None, "its value in the source; `-D` sets only integers and booleans"),
        };
        match value {
            Some(value) => constant.value = vec![value],
            None => {
                let name = &constant.name;
                let error =
                    Diagnostic::error("E0018", format!("`-D {name}={text}` does not fit the constant `{name}`"));
                self.findings.report_about(error.hint(format!("give it {wanted}")), Symbol::Item(Item::Const(id)));
            }
        }
    }

    fn unknown_defines(&mut self, defines: &[(String, String)]) {
        let known = || self.definitions.consts.iter().map(|constant| constant.name.as_str());
        for (name, _) in defines.iter().filter(|(name, _)| !known().any(|constant| constant == name)) {
            if !self.definitions.doubtful.contains(name) && self.definitions.missing != Missing::Anything {
                let hint = match closest(name, known()) {
                    Some(meant) => format!("did you mean `{meant}`?"),
                    None => format!("`-D` overrides an item such as `const {name} = 4;`"),
                };
                self.findings.report(Diagnostic::error("E0018", format!("`-D {name}` names no constant")).hint(hint));
            }
        }
    }

    /// Works out the fields of a struct or the payloads of an enum. Those of a `cyclic` one are errors.
    fn members(&mut self, entry: &Entry<'_>, item: Item, arguments: &Arguments, cyclic: bool) {
        match (&entry.syntax.kind, item) {
            (ItemKind::Struct { fields, .. }, Item::Struct(id)) => {
                self.fields(entry.unit, id, fields, arguments, cyclic)
            }
            (ItemKind::Enum { variants, .. }, Item::Enum(id)) => {
                self.payloads(entry.unit, id, variants, arguments, cyclic)
            }
            _ => {}
        }
    }

    fn payloads(&mut self, unit: Unit<'_>, id: EnumId, written: &[ast::Variant], arguments: &Arguments, cyclic: bool) {
        let (mut payloads, mut measures) = (Vec::new(), Measures { size: 1, ..Measures::default() });
        for variant in written {
            if self.definitions.enums[id].variants.get_index_of(&variant.name.text) != Some(payloads.len()) {
                continue;
            }
            self.places.insert(Symbol::Variant(id, payloads.len()), variant.name.span);
            let mut payload = vec![Type::Error; variant.payload.len()];
            for (ty, written) in payload.iter_mut().zip(&variant.payload).filter(|_| !cyclic) {
                self.prepare(unit, arguments, written, true);
                *ty = self.checker(unit, arguments).value_type(written);
            }
            let own = self.definitions.measures_of_all(&payload);
            let lacks_default = own.lacks_default && payloads.is_empty();
            payloads.push((measures.size, payload));
            measures = measures.and(Measures { lacks_default, ..own });
            measures.size = measures.size.min(limit::SLOTS.most + 1);
        }
        measures.depth += usize::from(measures.size > 1);
        (self.definitions.enums[id].payloads, self.definitions.enums[id].measures) = (payloads, measures);
    }

    fn fields(&mut self, unit: Unit<'_>, id: StructId, written: &[ast::Field], arguments: &Arguments, cyclic: bool) {
        let mut fields = indexmap::IndexMap::new();
        let mut measures = Measures::default();
        for field in written {
            let ty = if cyclic { Type::Error } else { self.ty(unit, arguments, &field.ty) };
            let default = field.default.filter(|_| !cyclic);
            let default =
                default.map(|value| self.checker(unit, arguments).field_default(value, &ty)).unwrap_or_default();
            if let Some(first) = fields.get_index_of(&field.name.text) {
                self.findings.report(duplicate(&field.name, self.places[&Symbol::Field(id, first)]));
                continue;
            }
            self.place(&field.name, Symbol::Field(id, fields.len()));
            let private = unit.library && crate::syntax::documentation(unit.text, field.name.span.start).is_none();
            let is_internal = private && field.name.text.starts_with('_');
            let (offset, own) = (measures.size, self.definitions.measures(&ty));
            let lacks_default = self.checker(unit, arguments).leaves_reference_unset(&ty, &default);
            measures = measures.and(Measures { has_references: own.has_references && !private, lacks_default, ..own });
            // A size past the limit is reported at the variable that has it.
            measures.size = measures.size.min(limit::SLOTS.most + 1);
            fields.insert(field.name.text.clone(), Field { ty, default, offset, private, is_internal });
        }
        let declared = &mut self.definitions.structs[id];
        (declared.fields, declared.measures) = (fields, Measures { size: measures.size.max(1), ..measures });
    }

    fn shared(&mut self, entry: &Entry<'_>, id: SharedId, name: &Name, ty: &ast::Type, slots: &mut usize) {
        let mut ty = self.ty(entry.unit, &[], ty);
        let first_slot = *slots;
        *slots = slots.saturating_add(self.definitions.size(&ty));
        if *slots > limit::SLOTS.most {
            if first_slot <= limit::SLOTS.most {
                self.findings.report(limit::SLOTS.exceeded(name.span));
            }
            ty = Type::Error;
        }
        (self.definitions.shared[id].ty, self.definitions.shared[id].first_slot) = (ty, first_slot);
    }

    fn methods(&mut self, entry: &Entry<'a>, owner: &Name, methods: &[ast::Function]) {
        let generics = entry.syntax.kind.generics();
        let (receiver, mut arguments) =
            (self.checker(entry.unit, &[]).implemented(owner, generics), self.parameters(generics));
        if let Some(receiver) = receiver.filter(|_| !generics.is_empty()) {
            let declared = &self.definitions.structs[receiver].generics.parameters;
            arguments.iter_mut().zip(declared).for_each(|(own, declared)| own.1 = declared.1.clone());
            self.instances.add_impl(Item::Struct(receiver), *entry);
        }
        for (method, function) in methods.iter().enumerate() {
            let id = self.new_function(entry.unit, &function.name);
            self.register(Origin { method, ..entry.origin }, &function.name, Item::Function(id));
            self.signature(
                entry.unit,
                id,
                function,
                Some(receiver.map_or(Type::Error, Type::Struct)),
                arguments.clone(),
            );
            match receiver {
                Some(receiver) => self.attach(receiver, id, &function.name),
                None => _ = self.definitions.doubtful.insert(function.name.text.clone()),
            }
        }
    }

    fn attach(&mut self, receiver: StructId, method: FunctionId, name: &Name) {
        let first = *self.definitions.structs[receiver].methods.entry(name.text.clone()).or_insert(method);
        if first != method {
            self.findings.report(duplicate(name, self.places[&Symbol::Item(Item::Function(first))]));
        }
    }

    fn signature(
        &mut self,
        unit: Unit<'_>,
        id: FunctionId,
        function: &ast::Function,
        receiver: Option<Type>,
        arguments: Vec<(String, Argument)>,
    ) {
        self.prepare_function(unit, &arguments, function);
        let (parameters, result) = self.checker(unit, &arguments).signature(function, receiver.is_some());
        let declared = &mut self.definitions.functions[id];
        (declared.receiver, declared.parameters, declared.result) = (receiver, parameters, result);
        declared.arguments = arguments;
    }
}

fn signed_integer(written: &str) -> Option<Int> {
    let unsigned = written.strip_prefix('-');
    let value = lexical::integer(unsigned.unwrap_or(written), limit::DIGITS.most).ok()?;
    Some(if unsigned.is_some() { -value } else { value })
}

fn unknown_module(name: &str, span: Span) -> Diagnostic {
    let modules = library::MODULES.map(|(module, _)| module);
    let error = Diagnostic::error("E0007", format!("there is no module `{name}`")).label(span, "unknown module");
    let last = name.rsplit("::").next().unwrap_or(name);
    let similar = || modules.into_iter().find(|module| module[5..] == *last || closest(last, [&module[5..]]).is_some());
    match library::module_of(last).or_else(similar) {
        Some(meant) => error.hint(format!("did you mean `{meant}`?")).fix(format!("Write `{meant}`"), span, meant),
        None => error.hint(format!("the modules are `{}`; a file is `use \"name.rpl\";`", modules.join("`, `"))),
    }
}
