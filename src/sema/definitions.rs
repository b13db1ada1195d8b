//! A program's items, with their types and constant values.
//!
//! Nothing here holds a position, so an edit that changes no item's meaning leaves it equal, and the bodies in other
//! files are not checked again.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::hir::Initial;
use super::values::Word;
use crate::id::define_id;
use crate::int::Int;
use crate::source::FileId;

define_id!(ConstId => Const);
define_id!(AliasId => Alias);
define_id!(EnumId => Enum);
define_id!(StructId => Struct);
define_id!(
    /// Shared variables are numbered in the order in which they are initialised.
    SharedId => Shared
);
define_id!(FunctionId => Function);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Definitions {
    /// The one namespace. A name that was declared twice means nothing.
    pub names: FxHashMap<String, Option<Item>>,
    /// The library's own view, in which no item of the user's hides anything.
    pub library_names: FxHashMap<String, Item>,
    /// The copy of a generic item for each list of arguments that the program gives it.
    pub instances: FxHashMap<(Item, Vec<Argument>), Item>,
    /// What the `check` and `fairness` items of the file that is verified say.
    pub asked: Asked,
    /// Names in text that did not parse, which may have declared them.
    pub doubtful: FxHashSet<String>,
    pub missing: Missing,
    pub consts: Vec<Const>,
    pub aliases: Vec<Alias>,
    pub enums: Vec<Enum>,
    pub structs: Vec<Struct>,
    pub shared: Vec<Shared>,
    pub functions: Vec<Function>,
    pub declared_at: FxHashMap<Origin, Item>,
    pub home: FxHashMap<Item, FileId>,
    pub imports: FxHashMap<FileId, Vec<FileId>>,
}

/// The checks that are on only if a file or a flag asks for them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Asked {
    pub deadlock: bool,
    pub races: bool,
    pub stuck: bool,
    pub termination: bool,
    /// Whether fairness is strong, if that has been said.
    pub is_strong: Option<bool>,
}

impl Asked {
    /// What either asks for. Where they differ about fairness, the first counts.
    pub fn or(self, other: Asked) -> Asked {
        Asked {
            deadlock: self.deadlock || other.deadlock,
            races: self.races || other.races,
            stuck: self.stuck || other.stuck,
            termination: self.termination || other.termination,
            is_strong: self.is_strong.or(other.is_strong),
        }
    }
}

/// What imports that failed might have brought in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Missing {
    #[default]
    Nothing,
    Types,
    Anything,
}

/// Which item of which file; for a method, also which of its `impl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    pub file: FileId,
    pub item: usize,
    pub method: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Item {
    Const(ConstId),
    Alias(AliasId),
    Enum(EnumId),
    Struct(StructId),
    Shared(SharedId),
    /// Also a method.
    Function(FunctionId),
}

impl Item {
    /// With its article, for messages.
    pub fn kind(self) -> &'static str {
        match self {
            Item::Const(_) => "a constant",
            Item::Alias(_) => "a type",
            Item::Enum(_) => "an enum",
            Item::Struct(_) => "a struct",
            Item::Shared(_) => "a shared variable",
            Item::Function(_) => "a function",
        }
    }

    pub fn is_type(self) -> bool {
        matches!(self, Item::Alias(_) | Item::Enum(_) | Item::Struct(_))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Type {
    #[default]
    Error,
    /// What a function without a result gives.
    Nothing,
    Bool,
    Int,
    /// Both ends are included.
    Range(Int, Int),
    Word(Word),
    Enum(EnumId),
    /// The object itself.
    Struct(StructId),
    Reference(StructId),
    Array(Box<Type>, usize),
    Tuple(Arc<[Type]>),
    Option(Arc<Type>),
}

/// What a generic parameter stands for. In the generic item itself, that is an error, which fits everywhere.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Argument {
    Type(Type),
    Const(Option<Int>),
}

/// The generic parameters in sight, by name.
pub type Arguments = [(String, Argument)];

/// How a struct or an enum takes part in generics.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Generics {
    /// Those of a generic item. An instance has none left.
    pub parameters: Vec<(String, Argument)>,
    /// For an instance, its generic item.
    pub template: Option<Item>,
}

impl Type {
    pub fn is_integer(&self) -> bool {
        matches!(self, Type::Int | Type::Range(..) | Type::Word(_))
    }

    /// Whether a value of the other type may stand where this one is expected.
    pub fn admits(&self, other: &Type) -> bool {
        match (self, other) {
            (Type::Error, _) | (_, Type::Error) => true,
            (Type::Array(own, length), Type::Array(other, same)) => length == same && own.admits(other),
            (Type::Option(own), Type::Option(other)) => own.admits(other),
            (Type::Tuple(own), Type::Tuple(other)) => {
                own.len() == other.len() && own.iter().zip(other.iter()).all(|(own, other)| own.admits(other))
            }
            _ => self == other || (self.is_integer() && other.is_integer()),
        }
    }

    /// Whether it is a struct, or an array of them.
    pub fn is_object(&self) -> bool {
        matches!(self.innermost(), Type::Struct(_))
    }

    /// The types directly inside an array, a tuple or an `Option`.
    pub fn members(&self) -> &[Type] {
        match self {
            Type::Array(element, _) => std::slice::from_ref(element),
            Type::Option(payload) => std::slice::from_ref(payload),
            Type::Tuple(members) => members,
            _ => &[],
        }
    }

    /// The same, with `int` for every integer outside an enum.
    pub fn widened(&self) -> Type {
        match self {
            Type::Range(..) | Type::Word(_) => Type::Int,
            Type::Array(element, length) => Type::Array(Box::new(element.widened()), *length),
            Type::Option(payload) => Type::Option(Arc::new(payload.widened())),
            Type::Tuple(members) => Type::Tuple(members.iter().map(Type::widened).collect()),
            _ => self.clone(),
        }
    }

    /// The type inside all arrays.
    pub fn innermost(&self) -> &Type {
        if let Type::Array(element, _) = self { element.innermost() } else { self }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Const {
    pub name: String,
    pub ty: Type,
    /// Its parts.
    pub value: Vec<Int>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Alias {
    pub name: String,
    pub ty: Type,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Enum {
    pub name: String,
    pub variants: indexmap::IndexSet<String>,
    /// The variants again, since sets compare equal in any order.
    pub order: Arc<[String]>,
    /// For each variant, where its payload starts among the parts, and the payload's types.
    pub payloads: Vec<(usize, Vec<Type>)>,
    pub measures: Measures,
    pub generics: Generics,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Struct {
    pub name: String,
    pub fields: indexmap::IndexMap<String, Field>,
    pub methods: FxHashMap<String, FunctionId>,
    pub measures: Measures,
    pub generics: Generics,
}

/// What would take long to work out each time that a struct or an enum is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Measures {
    /// In slots; at least 1, so that every object has an address of its own.
    pub size: usize,
    pub depth: usize,
    /// Whether `*` would have to choose a reference.
    pub has_references: bool,
    /// Whether it would start with a reference that has no value.
    pub lacks_default: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub ty: Type,
    pub default: Initial,
    /// Slots from the start of the object.
    pub offset: usize,
    /// Only the standard library may touch it.
    pub private: bool,
    /// A field of the library whose name starts with `_`. It keeps track of waiting threads, as a kernel would: `free`
    /// and `new` leave it alone, its use is never a `memory` fault, and traces do not show it.
    pub is_internal: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Shared {
    pub name: String,
    pub ty: Type,
    pub first_slot: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Function {
    pub name: String,
    /// The type of `self`, for a method.
    pub receiver: Option<Type>,
    /// Unknown if the signature has a syntax error.
    pub parameters: Option<Vec<(String, Type)>>,
    pub result: Type,
    pub library: bool,
    pub arguments: Vec<(String, Argument)>,
    /// For a method of a generic struct, its copies; for one of those, the method.
    pub instances: Vec<FunctionId>,
    pub template: Option<FunctionId>,
}

impl Function {
    /// Whether it is a method that only the library and the compiler use.
    pub fn is_internal(&self) -> bool {
        self.library && self.name.starts_with('_')
    }
}

impl Definitions {
    /// What a name means in a file. The inner `None` is for a name that was declared twice.
    pub fn lookup(&self, name: &str, in_library: bool) -> Option<Option<Item>> {
        if in_library { self.library_names.get(name).copied().map(Some) } else { self.names.get(name).copied() }
    }

    pub fn generics(&self, item: Item) -> Option<&Generics> {
        match item {
            Item::Enum(id) => Some(&self.enums[id].generics),
            Item::Struct(id) => Some(&self.structs[id].generics),
            _ => None,
        }
    }

    pub fn is_generic(&self, item: Item) -> bool {
        self.generics(item).is_some_and(|generics| !generics.parameters.is_empty())
    }

    /// The item as it is written: for an instance, its generic item.
    pub fn written(&self, item: Item) -> Item {
        match item {
            Item::Function(id) => self.functions[id].template.map(Item::Function),
            _ => self.generics(item).and_then(|generics| generics.template),
        }
        .unwrap_or(item)
    }

    pub fn main(&self) -> Option<FunctionId> {
        match self.names.get("main") {
            Some(Some(Item::Function(main))) => Some(*main),
            _ => None,
        }
    }

    pub fn name(&self, item: Item) -> &str {
        match item {
            Item::Const(id) => &self.consts[id].name,
            Item::Alias(id) => &self.aliases[id].name,
            Item::Enum(id) => &self.enums[id].name,
            Item::Struct(id) => &self.structs[id].name,
            Item::Shared(id) => &self.shared[id].name,
            Item::Function(id) => &self.functions[id].name,
        }
    }

    /// `visit`, or `Pool.take`.
    pub fn full_name(&self, id: FunctionId) -> String {
        let function = &self.functions[id];
        match &function.receiver {
            Some(owner) => format!("{}.{}", self.show(owner), function.name),
            None => function.name.clone(),
        }
    }

    /// The type that an item names, if it names one.
    pub fn as_type(&self, item: Item) -> Option<Type> {
        match item {
            Item::Alias(id) => Some(self.aliases[id].ty.clone()),
            Item::Enum(id) => Some(Type::Enum(id)),
            Item::Struct(id) => Some(Type::Struct(id)),
            _ => None,
        }
    }

    /// The type as a user writes it.
    pub fn show(&self, ty: &Type) -> String {
        match ty {
            Type::Error => "?".to_owned(),
            Type::Nothing => "nothing".to_owned(),
            Type::Bool => "bool".to_owned(),
            Type::Int => "int".to_owned(),
            Type::Range(low, high) => format!("{low}..={high}"),
            Type::Word(word) => word.to_string(),
            Type::Reference(id) => format!("&{}", self.structs[*id].name),
            Type::Option(payload) => format!("Option<{}>", self.show(payload)),
            Type::Tuple(members) => {
                let shown: Vec<String> = members.iter().map(|member| self.show(member)).collect();
                format!("({}{})", shown.join(", "), if shown.len() == 1 { "," } else { "" })
            }
            Type::Enum(id) => self.enums[*id].name.clone(),
            Type::Struct(id) => self.structs[*id].name.clone(),
            Type::Array(element, length) => format!("[{}; {length}]", self.show(element)),
        }
    }

    /// `fn take(self, n: int) -> bool`, and the text of each parameter after `self`.
    pub fn signature(&self, id: FunctionId) -> (String, Vec<String>) {
        let function = &self.functions[id];
        let declared = function.parameters.iter().flatten();
        let parameters: Vec<String> = declared.map(|(name, ty)| format!("{name}: {}", self.show(ty))).collect();
        let receiver = function.receiver.as_ref().map(|_| "self");
        let inputs: Vec<&str> = receiver.into_iter().chain(parameters.iter().map(String::as_str)).collect();
        let result = match &function.result {
            Type::Nothing => String::new(),
            result => format!(" -> {}", self.show(result)),
        };
        (format!("fn {}({}){result}", function.name, inputs.join(", ")), parameters)
    }

    /// The file and all that it imports, directly or not.
    pub fn seen_from(&self, file: FileId) -> FxHashSet<FileId> {
        let mut seen = FxHashSet::from_iter([file]);
        let mut pending = vec![file];
        while let Some(file) = pending.pop() {
            pending.extend(self.imports.get(&file).into_iter().flatten().filter(|&&import| seen.insert(import)));
        }
        seen
    }
}
