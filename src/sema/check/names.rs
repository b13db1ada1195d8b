//! Locals and their blocks, and the lookup of items.

use super::{Checker, Variable};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::{Argument, Item, Missing, Type};
use crate::sema::findings::{LocalInfo, Role, Symbol};
use crate::sema::hir::LocalId;
use crate::sema::interval::Interval;
use crate::sema::library;
use crate::source::Span;
use crate::syntax::ast::{Broken, Name};

/// What a name is expected to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Value,
    Function,
    Type,
}

impl<'a> Checker<'a> {
    pub(super) fn variable(&self, local: LocalId) -> &Variable {
        &self.state.variables[local.index()]
    }

    pub(super) fn variable_mut(&mut self, local: LocalId) -> &mut Variable {
        &mut self.state.variables[local.index()]
    }

    /// The first of as many new locals as the type has parts.
    pub(super) fn temporary(&mut self, ty: Type) -> LocalId {
        let first = LocalId::new(self.state.variables.len());
        let (block, thread) = (self.state.block, self.state.copies.len());
        let variable = |part: Type| Variable {
            name: None,
            ty: part.clone(),
            bounds: Interval::of(&part),
            part,
            first,
            alias: None,
            role: Role::Variable,
            block,
            thread,
            assigned: false,
            quantified: false,
            joined: None,
        };
        if self.definitions.is_scalar(&ty) {
            self.state.variables.push(variable(ty));
        } else if self.is_too_large {
            self.state.variables.push(variable(Type::Error));
        } else {
            self.state.variables.extend(self.definitions.parts(&ty).into_iter().map(|part| variable(part.ty)));
            self.bulk.set(self.bulk.get() + self.state.variables.len() - first.index());
            self.variable_mut(first).ty = ty;
            self.mind_bulk(self.state.site);
        }
        first
    }

    pub(super) fn lookup(&self, name: &str) -> Option<Option<Item>> {
        self.definitions.lookup(name, self.unit.library)
    }

    /// What a generic parameter stands for.
    pub(super) fn argument(&self, name: &str) -> Option<&'a Argument> {
        self.arguments.iter().find(|(own, _)| own == name).map(|(_, argument)| argument)
    }

    /// Whether nothing hides a built-in value of this name.
    pub(super) fn is_undeclared(&self, name: &str) -> bool {
        self.local_named(name).is_none() && self.argument(name).is_none() && self.lookup(name).is_none()
    }

    pub(super) fn declare(&mut self, name: &Name, ty: Type, role: Role) -> LocalId {
        let gives_way = |item: &Item| {
            self.definitions.library_names.get(&name.text) == Some(item) && !library::is_reserved(&name.text)
        };
        if let Some(item) = self.lookup(&name.text).flatten().filter(|item| !gives_way(item)) {
            // A file cannot know the names of the programs that import it.
            let seen = self.seen_files.get_or_init(|| self.definitions.seen_from(self.unit.file));
            if seen.contains(&self.definitions.home[&item]) {
                let error =
                    Diagnostic::error("E0012", format!("the local `{}` has the name of {}", name.text, item.kind()))
                        .label(name.span, "a local may shadow a local, but not an item")
                        .hint(format!("rename it, for instance to `my_{}`", name.text));
                self.findings.report_about(error, Symbol::Item(item));
                // Later mentions may mean either of the two.
                return self.bind(name, Type::Error, Role::Variable);
            }
        }
        if name.text != "_" {
            self.findings.declares(name.span, Symbol::Local(name.span));
            self.findings.locals.push(LocalInfo {
                name: name.clone(),
                ty: ty.clone(),
                role,
                until: self.state.block.end,
            });
        }
        self.bind(name, ty, role)
    }

    fn bind(&mut self, name: &Name, ty: Type, role: Role) -> LocalId {
        let local = self.temporary(ty);
        (self.variable_mut(local).name, self.variable_mut(local).role) = (Some(name.clone()), role);
        if name.text != "_" {
            self.state.in_sight.entry(name.text.clone()).or_default().push(local);
            self.state.declared.push(local);
        }
        local
    }

    /// Declares what text with a syntax error might have declared.
    pub(super) fn declare_doubtful(&mut self, broken: &Broken) {
        for (at, name) in broken.names.iter().enumerate() {
            let known = !self.is_undeclared(&name.text) || matches!(&*name.text, "Some" | "None");
            if !known || (at == 0 && broken.declares) {
                self.bind(name, Type::Error, Role::Variable);
            }
        }
    }

    /// Runs `check` in a block whose locals then go out of sight.
    pub(super) fn scoped<T>(&mut self, block: Span, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.state.block, block);
        let known = self.state.declared.len();
        let result = check(self);
        self.forget_names(known);
        self.state.block = outer;
        result
    }

    fn forget_names(&mut self, known: usize) {
        for local in self.state.declared.split_off(known) {
            let name = self.state.variables[local.index()].name.as_ref();
            name.and_then(|name| self.state.in_sight.get_mut(&name.text)).and_then(Vec::pop);
        }
    }

    /// Takes all but the first `known` names out of sight at an offset, before the end of their block.
    pub(super) fn end_names(&mut self, known: usize, offset: u32) {
        if let Some(first) = self.state.declared.get(known).map(|local| self.declaration(*local).start) {
            let later = self.findings.locals.iter_mut().rev().take_while(|local| local.name.span.start >= first);
            later.for_each(|local| local.until = local.until.min(offset));
        }
        self.forget_names(known);
    }

    pub(super) fn local_named(&self, name: &str) -> Option<LocalId> {
        self.state.in_sight.get(name)?.last().copied()
    }

    /// Looks a local up, and notes the mention.
    pub(super) fn mention_local(&mut self, name: &str, span: Span) -> Option<LocalId> {
        let local = self.local_named(name)?;
        self.findings.mentions(span, Symbol::Local(self.declaration(local)));
        Some(local)
    }

    pub(super) fn declaration(&self, local: LocalId) -> Span {
        self.variable(local).name.as_ref().map_or(self.state.site, |name| name.span)
    }

    /// Looks an item up, and reports if there is none.
    pub(super) fn item(&mut self, name: &str, span: Span, wanted: Wanted) -> Option<Item> {
        if let Some(item) = self.lookup(name) {
            self.findings.mentions(span, Symbol::Item(item?));
            return item;
        }
        let excused = match self.definitions.missing {
            Missing::Nothing => false,
            Missing::Types => wanted == Wanted::Type,
            Missing::Anything => true,
        };
        if !excused && !self.definitions.doubtful.contains(name) {
            let error = self.unknown(&Name { text: name.to_owned(), span }, wanted);
            self.findings.report(error);
        }
        None
    }

    pub(super) fn wrong_kind(&mut self, span: Span, item: Item, wanted: &str, hint: impl Into<String>) {
        let error =
            Diagnostic::error("E0015", format!("`{}` is {}, not {wanted}", self.definitions.name(item), item.kind()));
        self.findings.report_about(error.label(span, format!("expected {wanted}")).hint(hint), Symbol::Item(item));
    }

    fn unknown(&self, name: &Name, wanted: Wanted) -> Diagnostic {
        let (text, span) = (name.text.as_str(), name.span);
        let (noun, declaration) = match wanted {
            Wanted::Value => {
                ("variable or constant", format!("`let {text} = …;`, `shared {text}: int;` or `const {text} = …;`"))
            }
            Wanted::Function => ("function", format!("`fn {text}() {{ … }}`")),
            Wanted::Type => ("type", format!("`struct {text} {{ … }}`, `enum {text} {{ … }}` or `type {text} = …;`")),
        };
        let error = Diagnostic::error("E0010", format!("there is no {noun} `{text}`")).label(span, "unknown name");
        if self.findings.is_full() {
            return error;
        }
        if let Some(module) = library::module_of(text) {
            let line = format!("use {module};");
            let top = Span { start: 0, end: 0, ..span };
            return error.hint(format!("add `{line}`")).fix(format!("Add `{line}`"), top, line + "\n");
        }
        if let Some(meant) = self.qualified(text, wanted).or_else(|| foreign_name(text, wanted)) {
            return error.hint(format!("write `{meant}`")).fix(format!("Write `{meant}`"), span, meant);
        }
        let mut earlier = self.state.variables.iter().rev().filter_map(|variable| variable.name.as_ref());
        match (text, wanted) {
            ("_", _) => return error.hint("`_` names nothing, so it cannot be read; give it a name"),
            ("self", _) => return error.hint("only a method has `self`: `impl Pool { fn take(self) { … } }`"),
            ("null" | "nil" | "NULL" | "nullptr", Wanted::Value) => {
                return error.hint("a reference is never null; declare it `Option<&Node>`, and write `None`");
            }
            ("Ordering" | "fence" | "compiler_fence" | "Relaxed" | "Acquire" | "Release" | "AcqRel" | "SeqCst", _) => {
                return error.hint(
                    "RPL has no memory orderings or fences: every step is sequentially consistent, so leave it out",
                );
            }
            ("String" | "str" | "string" | "char", Wanted::Type) => {
                return error.hint("RPL has no strings; name the cases with an `enum`");
            }
            ("f32" | "f64" | "float" | "double" | "float32" | "float64", Wanted::Type) => {
                return error.hint("RPL has no floats; scale the quantity, and use an integer");
            }
            ("Vec" | "VecDeque", Wanted::Type) => {
                return error.hint("write `[T; N]`, or `Deque<T, N>` of `std::collections`");
            }
            ("Box" | "Arc" | "Rc", Wanted::Type) => {
                return error.hint("make the object with `new`, and store a `&Node`");
            }
            ("print" | "printf" | "println", Wanted::Function) => {
                return error.hint("a model has no output; a counterexample shows every value that changes");
            }
            (_, Wanted::Value) if let Some(gone) = earlier.find(|earlier| earlier.text == text) => {
                let error = error.label(gone.span, "this one is visible only to the end of its block");
                return error.hint("declare it before that block, and assign it inside");
            }
            _ => {}
        }
        let fits = |item: Item| match wanted {
            Wanted::Value => matches!(item, Item::Const(_) | Item::Shared(_)),
            Wanted::Function => matches!(item, Item::Function(_)),
            Wanted::Type => item.is_type(),
        };
        let items = self.definitions.names.iter().filter(|(_, item)| item.is_some_and(fits)).map(|(name, _)| name);
        let locals = self.state.in_sight.iter().filter(|(_, locals)| wanted == Wanted::Value && !locals.is_empty());
        let words = match wanted {
            Wanted::Value => ["true", "false", "None"],
            Wanted::Function => ["min", "max", "Some"],
            Wanted::Type => ["int", "bool", "Option"],
        };
        let candidates = items.chain(locals.map(|(name, _)| name)).map(String::as_str).chain(words);
        self.findings.suggest(error, name, candidates, || format!("declare it with {declaration}"))
    }

    /// The name as a member of `self`, or as a variant.
    fn qualified(&self, name: &str, wanted: Wanted) -> Option<String> {
        if let Some(Type::Reference(owner)) = self.local_named("self").map(|local| &self.variable(local).ty) {
            let owner = &self.definitions.structs[*owner];
            if (wanted == Wanted::Value && owner.fields.contains_key(name))
                || (wanted == Wanted::Function && owner.methods.contains_key(name))
            {
                return Some(format!("self.{name}"));
            }
        }
        let owner =
            self.definitions.enums.iter().find(|owner| {
                wanted != Wanted::Type && !owner.name.starts_with('_') && owner.variants.contains(name)
            })?;
        Some(format!("{}::{name}", owner.name))
    }
}

fn foreign_name(name: &str, wanted: Wanted) -> Option<String> {
    let meant = match (name, wanted) {
        ("this", Wanted::Value) => "self",
        ("bit" | "boolean", Wanted::Type) => "bool",
        ("byte" | "uint8" | "uint8_t", Wanted::Type) => "u8",
        ("uint16" | "uint16_t", Wanted::Type) => "u16",
        ("unsigned" | "uint32" | "uint32_t", Wanted::Type) => "u32",
        ("usize" | "uint" | "size_t" | "uint64" | "uint64_t", Wanted::Type) => "u64",
        ("int8" | "int8_t", Wanted::Type) => "i8",
        ("short" | "int16" | "int16_t", Wanted::Type) => "i16",
        ("int32" | "int32_t", Wanted::Type) => "i32",
        ("isize" | "long" | "int64" | "int64_t", Wanted::Type) => "i64",
        ("u128" | "i128" | "integer" | "nat", Wanted::Type) => "int",
        _ => return None,
    };
    Some(meant.to_owned())
}
