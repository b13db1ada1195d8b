//! Checked code, with names resolved and sugar removed.
//!
//! Calls and joins are statements of their own, placed before the statement that held them. A check that might fail
//! is explicit. Every wait for threads is written out.

use super::definitions::{FunctionId, SharedId, StructId, Type};
use crate::id::define_id;
use crate::int::Int;
use crate::source::Span;
use crate::syntax::ast::Operator;

define_id!(LocalId => Local);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Body {
    pub head: Span,
    /// The first are `self` and the parameters. The blocks that run as threads number theirs here too.
    pub locals: Vec<Local>,
    pub parameters: usize,
    pub block: Block,
    pub calls: Vec<CallSite>,
    /// The first thing outside its own `atomic` blocks that no `atomic` block may hold.
    pub obstacle: Option<(Span, &'static str)>,
    pub assertions: Vec<(Span, Option<String>)>,
    /// How many statements it has.
    pub size: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Local {
    /// A temporary has none.
    pub name: Option<String>,
    pub ty: Type,
    /// Whether anything assigns it after its declaration.
    pub assigned: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallSite {
    pub function: FunctionId,
    pub span: Span,
    pub in_atomic: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Block {
    pub statements: Vec<Statement>,
    /// Its closing brace.
    pub end: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement {
    pub kind: Kind,
    /// The statement in the source; for one with a block, its head.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    Let(LocalId, Expr),
    AssignLocal(LocalId, Expr),
    Store(Place, Expr),
    Call(Call, Option<LocalId>),
    Start(Group, Thread),
    Wait(Vec<Join>),
    If(Vec<Guarded>, Block),
    While(Box<Guarded>),
    Loop(Block),
    For(LocalId, Box<Bounds>, Block),
    Match(Expr, Vec<Arm<Block>>),
    Either(Vec<Block>),
    Assert(Expr, Option<String>),
    Await(Expr),
    Assume(Expr),
    Atomic(Block),
    /// A scope is known by its offset in the file.
    Scope(u32, Block),
    Block(Block),
    /// Evaluates any result, then waits, then leaves.
    Leave(Exit, Vec<Join>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Exit {
    Break,
    Continue,
    Return(Option<Expr>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    pub function: FunctionId,
    /// The receiver comes first.
    pub arguments: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Thread {
    Call(Call),
    Block { copies: Vec<LocalId>, body: Block },
}

/// Threads that are waited for together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Group {
    Fork(LocalId),
    Scope(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Join {
    pub group: Group,
    pub result: Option<LocalId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Guarded {
    pub head: Span,
    /// The calls in the condition of a `while` or an `else if`.
    pub calls: Vec<Statement>,
    pub condition: Expr,
    pub body: Block,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub low: Expr,
    pub high: Expr,
    pub inclusive: bool,
    /// If both ends are constant, a number of rounds that is not exceeded.
    pub most_rounds: Option<usize>,
}

/// The last arm of a `match` takes all that the others do not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Arm<Body> {
    pub variants: Vec<usize>,
    pub body: Body,
}

/// Shared state: the slot at `root + offset + Σ index * stride`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub root: Root,
    pub offset: usize,
    pub indices: Vec<Index>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Root {
    Shared(SharedId),
    Reference(Box<Expr>, StructId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Index {
    pub value: Expr,
    pub length: usize,
    pub stride: usize,
}

/// Every value is an integer, as in the compiled program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expr {
    Const(Int),
    Local(LocalId),
    Read(Box<Place>),
    /// A reference to the object at a place.
    Address(Box<Place>),
    Any(Box<Type>),
    Not(Box<Expr>),
    /// Never an implication. `checked` says that a divisor might be 0.
    Binary {
        operator: Operator,
        left: Box<Expr>,
        right: Box<Expr>,
        checked: bool,
    },
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    Match(Box<Expr>, Vec<Arm<Expr>>),
    Quantifier {
        all: bool,
        variable: LocalId,
        bounds: Box<Bounds>,
        body: Box<Expr>,
    },
    /// The value, which must lie between the limits, both included.
    Within {
        value: Box<Expr>,
        limits: Box<(Int, Int)>,
        is_index: bool,
    },
}

/// How a shared variable, or a part of one, starts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Initial {
    #[default]
    Default,
    Any,
    Value(Expr),
    Each(Box<Initial>),
    Elements(Vec<Initial>),
    /// By the position of the field. The others keep their defaults.
    Fields(rustc_hash::FxHashMap<usize, Initial>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedInitial {
    pub span: Span,
    pub initial: Initial,
    pub filter: Option<(Span, Expr)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invariant {
    pub span: Span,
    pub condition: Expr,
    pub message: Option<String>,
}

impl Expr {
    /// Whether the test holds for the expression or a part of it.
    pub fn any(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        test(self)
            || match self {
                Expr::Const(_) | Expr::Local(_) | Expr::Any(_) => false,
                Expr::Read(place) | Expr::Address(place) => {
                    matches!(&place.root, Root::Reference(reference, _) if reference.any(test))
                        || place.indices.iter().any(|index| index.value.any(test))
                }
                Expr::Not(part) | Expr::Within { value: part, .. } | Expr::Quantifier { body: part, .. } => {
                    part.any(test)
                }
                Expr::Binary { left, right, .. } => left.any(test) || right.any(test),
                Expr::If(condition, then, otherwise) => condition.any(test) || then.any(test) || otherwise.any(test),
                Expr::Match(subject, arms) => subject.any(test) || arms.iter().any(|arm| arm.body.any(test)),
            }
    }

    /// Whether no one can tell when it is evaluated: it reads nothing shared, and can fail no check.
    pub fn is_unobservable(&self) -> bool {
        !self.any(&|part| matches!(part, Expr::Read(_) | Expr::Within { .. } | Expr::Binary { checked: true, .. }))
    }
}

impl Kind {
    /// The blocks directly inside that the same thread runs.
    pub fn blocks(&self) -> Vec<&Block> {
        match self {
            Kind::If(arms, otherwise) => arms.iter().map(|arm| &arm.body).chain([otherwise]).collect(),
            Kind::While(guarded) => vec![&guarded.body],
            Kind::Match(_, arms) => arms.iter().map(|arm| &arm.body).collect(),
            Kind::Either(blocks) => blocks.iter().collect(),
            Kind::Loop(body) | Kind::For(.., body) | Kind::Atomic(body) | Kind::Scope(_, body) | Kind::Block(body) => {
                vec![body]
            }
            _ => Vec::new(),
        }
    }
}

/// Joins the items in order, as a tree of logarithmic depth. The joining must be associative.
pub fn balanced<T>(mut items: Vec<T>, mut join: impl FnMut(T, T) -> T) -> Option<T> {
    while items.len() > 1 {
        let mut rest = std::mem::take(&mut items).into_iter();
        while let Some(left) = rest.next() {
            items.push(match rest.next() {
                Some(right) => join(left, right),
                None => left,
            });
        }
    }
    items.pop()
}
