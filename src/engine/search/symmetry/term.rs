//! Expressions in a form that shows whether swapping two constants changes them.
//!
//! A quantifier is lowered to one copy of its body for each value. A swap only reorders the copies.

use crate::int::Int;
use crate::program::{CheckId, LocalId};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Term {
    Number(Int),
    /// A constant that may be a member of the sort of its class.
    Constant {
        value: i64,
        class: usize,
    },
    Local(LocalId),
    Ordered(Head, Vec<Term>),
    /// The order of the operands does not matter.
    Unordered(Head, Vec<Term>),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Head {
    Operator(u8),
    Not,
    If,
    Any,
    Divide(bool, Option<CheckId>),
    Within(CheckId),
    /// A member of a family, by its indices.
    Element(usize),
    /// The same, by a reference and the further indices.
    Field(usize),
    /// The slot with a computed number.
    Address,
    /// A place and its new value, or several such pairs that are written at once.
    Assign,
}

impl Term {
    /// The normal form, after `rename` has been given the class and the value of each constant.
    pub fn renamed(&self, rename: &mut impl FnMut(usize, i64) -> i64) -> Term {
        match self {
            Term::Constant { value, class } => Term::Number(rename(*class, *value).into()),
            Term::Number(_) | Term::Local(_) => self.clone(),
            Term::Ordered(head, parts) => Term::Ordered(*head, parts.iter().map(|part| part.renamed(rename)).collect()),
            Term::Unordered(head, parts) => {
                let mut parts: Vec<Term> = parts.iter().map(|part| part.renamed(rename)).collect();
                parts.sort_unstable();
                Term::Unordered(*head, parts)
            }
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Term::Ordered(_, parts) | Term::Unordered(_, parts) => 1 + parts.iter().map(Term::size).sum::<usize>(),
            _ => 1,
        }
    }
}
