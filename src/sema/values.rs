//! How a value is laid out as a list of integers, its *parts*.
//!
//! A tuple or an array is its members in order, and `()` is one part that is always 0. An enum or an `Option` is a tag,
//! and then the payloads of all its variants. The payloads that are not in use are *blank*, that is, at their defaults,
//! so that equal values have equal parts. `Msg::Stop` of `enum Msg { Vote(1..3, bool), Stop }` is `[1, 1, 0]`.

use std::fmt;

use super::definitions::{Definitions, Item, Measures, Type};
use crate::int::Int;

/// A machine integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Word {
    is_signed: bool,
    bits: u8,
}

impl Word {
    pub const NAMES: [&str; 8] = ["u8", "u16", "u32", "u64", "i8", "i16", "i32", "i64"];

    pub fn named(name: &str) -> Option<Word> {
        let at = Word::NAMES.iter().position(|known| *known == name)?;
        Some(Word { is_signed: at >= 4, bits: 8 << (at % 4) })
    }

    /// Both ends are included.
    pub fn limits(self) -> (Int, Int) {
        let count = Int::ONE << usize::from(self.bits);
        let low = if self.is_signed { -(&count >> 1) } else { Int::ZERO };
        (low.clone(), low + count - Int::ONE)
    }
}

impl fmt::Display for Word {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", if self.is_signed { 'i' } else { 'u' }, self.bits)
    }
}

#[derive(Clone, Debug)]
pub struct Part {
    /// A type of one part.
    pub ty: Type,
    /// The tags, by their positions, with the values that they have while this part is in use.
    pub guards: Vec<(usize, usize)>,
}

impl Part {
    /// Its default. That of a reference is 0, and is never followed.
    pub fn blank(&self) -> Int {
        if let Type::Range(low, _) = &self.ty { low.clone() } else { Int::ZERO }
    }
}

impl Definitions {
    /// How many parts a value of this type has, or how many slots an object.
    pub fn size(&self, ty: &Type) -> usize {
        self.measures(ty).size
    }

    pub fn measures(&self, ty: &Type) -> Measures {
        let one = Measures { size: 1, ..Measures::default() };
        let around = |inner: Measures| Measures { depth: inner.depth + 1, ..inner };
        match ty {
            Type::Struct(id) => around(self.structs[*id].measures),
            Type::Enum(id) => self.enums[*id].measures,
            Type::Reference(_) => Measures { has_references: true, lacks_default: true, ..one },
            Type::Array(element, 0) => Measures { depth: self.measures(element).depth + 1, ..Measures::default() },
            Type::Array(element, length) => {
                let element = self.measures(element);
                around(Measures { size: element.size.saturating_mul(*length), ..element })
            }
            Type::Option(payload) => around(Measures { lacks_default: false, ..one.and(self.measures(payload)) }),
            Type::Tuple(members) if !members.is_empty() => around(self.measures_of_all(members)),
            _ => one,
        }
    }

    pub fn measures_of_all(&self, types: &[Type]) -> Measures {
        types.iter().fold(Measures::default(), |sum, ty| sum.and(self.measures(ty)))
    }

    /// Whether a value of this type is a boolean, an integer, a reference, or a variant of an enum without payloads.
    pub fn is_scalar(&self, ty: &Type) -> bool {
        match ty {
            Type::Enum(id) => self.enums[*id].measures.size == 1,
            _ => !matches!(ty, Type::Struct(_) | Type::Array(..) | Type::Tuple(_) | Type::Option(_)),
        }
    }

    /// How many variants an enum or an `Option` has.
    pub fn variant_count(&self, ty: &Type) -> usize {
        match ty {
            Type::Enum(id) => self.enums[*id].variants.len(),
            Type::Option(_) => 2,
            _ => 0,
        }
    }

    /// The name of a variant, where its payload starts among the parts, and the payload's types.
    pub fn variant<'a>(&'a self, ty: &'a Type, variant: usize) -> (&'a str, usize, &'a [Type]) {
        match ty {
            Type::Enum(id) => {
                let declared = &self.enums[*id];
                let (offset, payload) = declared.payloads.get(variant).map_or((1, &[][..]), |(at, all)| (*at, all));
                (&declared.order[variant], offset, payload)
            }
            _ if variant == 0 => ("None", 1, &[]),
            _ => ("Some", 1, ty.members()),
        }
    }

    /// The parts of a value, which is within the limits on size.
    pub fn parts(&self, ty: &Type) -> Vec<Part> {
        let mut parts = Vec::new();
        self.add_parts(ty, &mut Vec::new(), &mut parts);
        parts
    }

    fn add_parts(&self, ty: &Type, guards: &mut Vec<(usize, usize)>, parts: &mut Vec<Part>) {
        let mut add = |ty: Type| parts.push(Part { ty, guards: guards.clone() });
        match ty {
            Type::Tuple(members) if members.is_empty() => add(Type::Range(Int::ZERO, Int::ZERO)),
            Type::Tuple(members) => members.iter().for_each(|member| self.add_parts(member, guards, parts)),
            Type::Array(..) if self.size(ty) == 0 => {}
            Type::Array(element, length) => (0..*length).for_each(|_| self.add_parts(element, guards, parts)),
            Type::Enum(_) | Type::Option(_) if !self.is_scalar(ty) => {
                let count = self.variant_count(ty);
                add(if let Type::Option(_) = ty { Type::Bool } else { Type::Range(Int::ZERO, Int::from(count - 1)) });
                let tag = parts.len() - 1;
                for variant in 0..count {
                    guards.push((tag, variant));
                    self.variant(ty, variant).2.iter().for_each(|member| self.add_parts(member, guards, parts));
                    guards.pop();
                }
            }
            _ => add(ty.clone()),
        }
    }

    /// A constant as a user writes it. A part that is not known is `_`.
    pub fn show_value(&self, ty: &Type, parts: &[Option<Int>]) -> String {
        let list = |types: &mut dyn Iterator<Item = &Type>, mut at: usize| {
            let show = |member| {
                let start = at;
                at += self.size(member);
                self.show_value(member, &parts[start..at])
            };
            types.map(show).collect::<Vec<_>>().join(", ")
        };
        match (ty, parts.first()) {
            _ if parts.iter().all(Option::is_none) => "_".to_owned(),
            (Type::Tuple(members), _) => format!("({})", list(&mut members.iter(), 0)),
            (Type::Array(element, length), _) => {
                format!("[{}]", list(&mut std::iter::repeat_n(&**element, *length), 0))
            }
            (Type::Bool, Some(Some(truth))) => (!truth.is_zero()).to_string(),
            (Type::Enum(_) | Type::Option(_), Some(Some(tag))) => {
                let (name, offset, payload) = self.variant(ty, usize::try_from(tag).unwrap_or(0));
                let owner = match ty {
                    Type::Enum(id) => format!("{}::", self.name(self.written(Item::Enum(*id)))),
                    _ => String::new(),
                };
                let payload =
                    if payload.is_empty() { String::new() } else { format!("({})", list(&mut payload.iter(), offset)) };
                format!("{owner}{name}{payload}")
            }
            (_, Some(Some(number))) => number.to_string(),
            _ => "_".to_owned(),
        }
    }
}

impl Measures {
    /// Those of two things side by side.
    pub fn and(self, other: Measures) -> Measures {
        Measures {
            size: self.size.saturating_add(other.size),
            depth: self.depth.max(other.depth),
            has_references: self.has_references || other.has_references,
            lacks_default: self.lacks_default || other.lacks_default,
        }
    }
}
