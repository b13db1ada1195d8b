//! What lowering erases and a story needs: the inlined calls and blocks around a node, and the parts of a condition.
//!
//! Nothing here bears on the steps of a program.

use rustc_hash::FxHashMap;

use super::{Expr, Node, Operator};
use crate::id::define_id;
use crate::int::Int;
use crate::source::Span;

define_id!(ConstructId => Construct);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SourceMap {
    pub constructs: Vec<Construct>,
    /// By the span of the item.
    pub invariants: FxHashMap<Span, Vec<Conjunct>>,
}

/// One copy of a piece of source that holds nodes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Construct {
    pub kind: ConstructKind,
    /// The user's statement.
    pub span: Span,
    pub outer: Option<ConstructId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ConstructKind {
    /// An inlined call of one of the user's functions. It `is_one_step` if an `atomic` block is all of its body.
    Call {
        function: String,
        is_one_step: bool,
    },
    /// An inlined call of the library. It `is_signal` if it sleeps on a condition variable or a futex, or wakes sleepers.
    Library {
        is_signal: bool,
    },
    /// The part of `SpuriousCondvar::wait` that waits for a notification.
    LightSleep,
    /// One of the user's `atomic` blocks.
    Atomic,
    /// The test of an arm of `match`, with the pattern that is taken if it holds, and that which is if it does not.
    Arm {
        then: Span,
        otherwise: Option<Span>,
    },
    Assertion(Vec<Conjunct>),
}

/// What one of the [`Expr::conjuncts`] of a condition is in the source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conjunct {
    pub span: Span,
    /// The variables of the `forall`s around it, from the outside in.
    pub instance: Vec<(Span, Int)>,
}

impl SourceMap {
    /// A construct and those that hold it, from the inside out.
    pub fn around(&self, innermost: Option<ConstructId>) -> impl Iterator<Item = &Construct> {
        let innermost = innermost.map(|id| &self.constructs[id]);
        std::iter::successors(innermost, |construct| construct.outer.map(|id| &self.constructs[id]))
    }

    pub fn is_in_library(&self, node: &Node) -> bool {
        self.around(node.construct).any(|construct| matches!(construct.kind, ConstructKind::Library { .. }))
    }
}

impl Expr {
    /// The operands of the outermost `&&`s, in the order in which they are evaluated.
    pub fn conjuncts(&self) -> Vec<&Expr> {
        let (mut pending, mut found) = (vec![self], Vec::new());
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::Binary(Operator::And, left, right) => pending.extend([&**right, &**left]),
                _ => found.push(expr),
            }
        }
        found
    }
}
