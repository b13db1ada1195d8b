//! Gathers the items of all files into one namespace, and works out constants, types and signatures.

use std::sync::Arc;

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;

use super::check::Checker;
use super::definitions::*;
use super::findings::{Findings, Symbol, duplicate};
use super::library;
use super::queries::{self, Db, File, Link};
use crate::diagnostic::{Diagnostic, closest, limit};
use crate::int::Int;
use crate::source::{FileId, Span, lexical};
use crate::syntax::ast::{self, Ast, ExprKind, Import, ItemKind, Name};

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

pub fn declare(db: &Db, files: &[File], defines: &[(String, String)]) -> Declarations {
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
                declarer.signature(entry.unit, id, function, None)
            }
            (ItemKind::Impl { name, methods, .. }, _) => declarer.methods(entry, name, methods),
            _ => {}
        }
    }
    let Declarer { definitions, places, findings, .. } = declarer;
    Declarations { definitions: Arc::new(definitions), places, findings }
}

struct Entry<'a> {
    unit: Unit<'a>,
    origin: Origin,
    syntax: &'a ast::Item,
    item: Option<Item>,
}

#[derive(Default)]
struct Declarer {
    definitions: Definitions,
    places: FxHashMap<Symbol, Span>,
    findings: Findings,
    first_of_name: FxHashMap<String, Span>,
}

impl Declarer {
    fn checker<'a>(&'a mut self, unit: Unit<'a>) -> Checker<'a> {
        Checker::new(unit, &self.definitions, &mut self.findings)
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
    fn enter(&mut self, unit: Unit<'_>, origin: Origin, syntax: &ast::Item) -> Option<Item> {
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
        let (all, name) = (&mut self.definitions, written.text.clone());
        let item = match &syntax.kind {
            ItemKind::Const { .. } => {
                Item::Const(ConstId::new(push(&mut all.consts, Const { name, ..Const::default() })))
            }
            ItemKind::Alias { .. } => {
                Item::Alias(AliasId::new(push(&mut all.aliases, Alias { name, ty: Type::Error })))
            }
            ItemKind::Struct { .. } => {
                Item::Struct(StructId::new(push(&mut all.structs, Struct { name, size: 1, ..Struct::default() })))
            }
            ItemKind::Shared { .. } => {
                Item::Shared(SharedId::new(push(&mut all.shared, Shared { name, ..Shared::default() })))
            }
            ItemKind::Enum { variants, .. } => Item::Enum(self.enumeration(written, variants)),
            _ => Item::Function(self.new_function(unit, written)),
        };
        self.register(origin, written, item);
        if written.text != "_" {
            let first = *self.first_of_name.entry(written.text.clone()).or_insert(written.span);
            self.definitions.names.insert(written.text.clone(), (first == written.span).then_some(item));
            if first != written.span {
                let hint = "items of all kinds share one namespace, imports included; rename one of them";
                self.findings.report(duplicate(written, first).hint(hint));
            }
        }
        Some(item)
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

    fn enumeration(&mut self, name: &Name, written: &[Name]) -> EnumId {
        let id = EnumId::new(self.definitions.enums.len());
        if written.is_empty() {
            let error = Diagnostic::error("E0023", format!("the enum `{}` has no variants", name.text));
            self.findings.report(error.label(name.span, "it has no value").hint("write `enum State { Idle, Busy }`"));
        }
        let mut variants = indexmap::IndexSet::new();
        for variant in written {
            match variants.insert_full(variant.text.clone()) {
                (index, true) => self.place(variant, Symbol::Variant(id, index)),
                (index, false) => self.findings.report(duplicate(variant, self.places[&Symbol::Variant(id, index)])),
            }
        }
        let order = variants.iter().cloned().collect();
        self.definitions.enums.push(Enum { name: name.text.clone(), variants, order });
        id
    }

    /// Works out each constant, alias and struct after those that it mentions.
    fn constants_and_types(&mut self, entries: &[Entry<'_>], defines: &[(String, String)]) {
        let mut graph = DiGraph::<&Entry<'_>, ()>::new();
        let mut nodes: FxHashMap<Item, NodeIndex> = FxHashMap::default();
        for entry in entries {
            if let Some(item @ (Item::Const(_) | Item::Alias(_) | Item::Struct(_))) = entry.item {
                nodes.insert(item, graph.add_node(entry));
            }
        }
        for node in graph.node_indices() {
            let entry = graph[node];
            for expr in entry.unit.ast.exprs_in(entry.syntax.span) {
                let (ExprKind::Name(text)
                | ExprKind::Struct(Name { text, .. }, _)
                | ExprKind::Variant(Name { text, .. }, _)) = &expr.kind
                else {
                    continue;
                };
                if let Some(needed) = self.definitions.names.get(text).and_then(|item| nodes.get(item.as_ref()?)) {
                    graph.add_edge(node, *needed, ());
                }
            }
        }
        for mut component in petgraph::algo::kosaraju_scc(&graph) {
            component.sort();
            let cyclic = component.len() > 1 || graph.contains_edge(component[0], component[0]);
            if cyclic {
                self.findings.report(cycle(component.iter().filter_map(|&node| graph[node].syntax.kind.name())));
            }
            for entry in component.into_iter().map(|node| graph[node]) {
                match (&entry.syntax.kind, entry.item) {
                    (ItemKind::Struct { fields, .. }, Some(Item::Struct(id))) => {
                        self.fields(entry.unit, id, fields, cyclic)
                    }
                    _ if cyclic => {}
                    (ItemKind::Const { name, value }, Some(Item::Const(id))) => {
                        (self.definitions.consts[id].ty, self.definitions.consts[id].value) =
                            self.checker(entry.unit).constant_item(*value);
                        defines
                            .iter()
                            .filter(|define| define.0 == name.text)
                            .for_each(|define| self.define(id, &define.1));
                    }
                    (ItemKind::Alias { ty, .. }, Some(Item::Alias(id))) => {
                        self.definitions.aliases[id].ty = self.checker(entry.unit).ty(ty);
                    }
                    _ => {}
                }
            }
        }
    }

    fn define(&mut self, id: ConstId, text: &str) {
        let constant = &mut self.definitions.consts[id];
        let (value, wanted) = match constant.ty {
            Type::Error => return,
            Type::Bool => (text.trim().parse::<bool>().ok().map(Int::from), "`true` or `false`"),
            _ => (signed_integer(text.trim()), "an integer"),
        };
        match value {
            Some(value) => constant.value = value,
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

    fn fields(&mut self, unit: Unit<'_>, id: StructId, written: &[ast::Field], cyclic: bool) {
        let mut fields = indexmap::IndexMap::new();
        let (mut size, mut depth) = (0_usize, 0);
        for field in written {
            let ty = if cyclic { Type::Error } else { self.checker(unit).ty(&field.ty) };
            let default = field.default.filter(|_| !cyclic).map(|value| self.checker(unit).field_default(value, &ty));
            if let Some(first) = fields.get_index_of(&field.name.text) {
                self.findings.report(duplicate(&field.name, self.places[&Symbol::Field(id, first)]));
                continue;
            }
            self.place(&field.name, Symbol::Field(id, fields.len()));
            let private = unit.library && crate::syntax::documentation(unit.text, field.name.span.start).is_none();
            let offset = size;
            // A size past the limit is reported at the variable that has it.
            size = size.saturating_add(self.definitions.size(&ty)).min(limit::SLOTS.most + 1);
            depth = depth.max(self.definitions.depth(&ty));
            fields.insert(field.name.text.clone(), Field { ty, default: default.unwrap_or_default(), offset, private });
        }
        let declared = &mut self.definitions.structs[id];
        (declared.fields, declared.size, declared.depth) = (fields, size.max(1), depth);
    }

    fn shared(&mut self, entry: &Entry<'_>, id: SharedId, name: &Name, ty: &ast::Type, slots: &mut usize) {
        let mut ty = self.checker(entry.unit).ty(ty);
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

    fn methods(&mut self, entry: &Entry<'_>, owner: &Name, methods: &[ast::Function]) {
        let receiver = self.checker(entry.unit).struct_named(owner);
        for (method, function) in methods.iter().enumerate() {
            let id = self.new_function(entry.unit, &function.name);
            self.register(Origin { method, ..entry.origin }, &function.name, Item::Function(id));
            self.signature(entry.unit, id, function, Some(receiver.map_or(Type::Error, Type::Struct)));
            let Some(receiver) = receiver else {
                self.definitions.doubtful.insert(function.name.text.clone());
                continue;
            };
            let first = *self.definitions.structs[receiver].methods.entry(function.name.text.clone()).or_insert(id);
            if first != id {
                self.findings.report(duplicate(&function.name, self.places[&Symbol::Item(Item::Function(first))]));
            }
        }
    }

    fn signature(&mut self, unit: Unit<'_>, id: FunctionId, function: &ast::Function, receiver: Option<Type>) {
        let (parameters, result) = self.checker(unit).signature(function, receiver.is_some());
        let declared = &mut self.definitions.functions[id];
        (declared.receiver, declared.parameters, declared.result) = (receiver, parameters, result);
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

fn cycle<'a>(mut names: impl Iterator<Item = &'a Name>) -> Diagnostic {
    let first = names.next().expect("a cycle has a member");
    let error = Diagnostic::error("E0016", format!("`{}` is defined in terms of itself", first.text))
        .label(first.span, "this needs itself")
        .hint("a constant cannot depend on itself, and a struct cannot hold itself; link objects by array indices");
    names.take(4).fold(error, |error, name| error.label(name.span, "by way of this"))
}
