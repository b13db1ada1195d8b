//! A program's items, with their types and constant values.
//!
//! Nothing here holds a position, so an edit that changes no item's meaning leaves it equal, and the bodies in other
//! files are not checked again.

use rustc_hash::{FxHashMap, FxHashSet};

use super::hir::Initial;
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

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Type {
    #[default]
    Error,
    /// What a function without a result gives.
    Nothing,
    Bool,
    Int,
    /// Both ends are included.
    Range(Int, Int),
    Enum(EnumId),
    Struct(StructId),
    Array(Box<Type>, usize),
}

impl Type {
    pub fn is_integer(&self) -> bool {
        matches!(self, Type::Int | Type::Range(..))
    }

    /// Whether a value of the other type may stand where this one is expected.
    pub fn admits(&self, other: &Type) -> bool {
        self == other || (self.is_integer() && other.is_integer()) || *self == Type::Error || *other == Type::Error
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
    pub value: Int,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Alias {
    pub name: String,
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Enum {
    pub name: String,
    pub variants: indexmap::IndexSet<String>,
    /// The variants again, since sets compare equal in any order.
    pub order: std::sync::Arc<[String]>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Struct {
    pub name: String,
    pub fields: indexmap::IndexMap<String, Field>,
    pub methods: FxHashMap<String, FunctionId>,
    /// In slots; at least 1, so that every object has an address of its own.
    pub size: usize,
    pub depth: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub ty: Type,
    pub default: Initial,
    /// Slots from the start of the object.
    pub offset: usize,
    /// Only the standard library may touch it.
    pub private: bool,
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
}

impl Definitions {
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

    /// How many slots a shared variable of this type has.
    pub fn size(&self, ty: &Type) -> usize {
        match ty {
            Type::Struct(id) => self.structs[*id].size,
            Type::Array(element, length) => self.size(element).saturating_mul(*length),
            _ => 1,
        }
    }

    /// How deeply arrays and structs nest in the type.
    pub fn depth(&self, ty: &Type) -> usize {
        match ty {
            Type::Struct(id) => self.structs[*id].depth + 1,
            Type::Array(element, _) => self.depth(element) + 1,
            _ => 0,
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
