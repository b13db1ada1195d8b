//! Checked code, with names resolved and sugar removed.
//!
//! Calls and joins are statements of their own, placed before the statement that held them. A check that might fail
//! is explicit. Every wait for threads is written out. A value with several [parts](super::values) is that many
//! locals, expressions or slots, side by side.

use super::definitions::{FunctionId, SharedId, StructId, Type};
use super::interval::Interval;
use crate::diagnostic::Diagnostic;
use crate::id::define_id;
use crate::int::Int;
use crate::source::Span;
use crate::syntax::ast::{Launch, Operator};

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
    /// The first thing that a pure function may not hold, besides the obstacle.
    pub impurity: Option<(Span, &'static str)>,
    /// In a method of an instance, the errors that its arguments cause. They count only if it is called.
    pub errors: Vec<Diagnostic>,
    /// The checks that it spells out.
    pub stated: Vec<(Stated, Span, Option<String>)>,
    /// Those of each `assert`, by its span.
    pub conjuncts: rustc_hash::FxHashMap<Span, Vec<Conjunct>>,
    /// How many statements it has.
    pub size: usize,
}

/// Where a [conjunct](Expr::count_conjuncts) of a condition is written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conjunct {
    pub span: Span,
    /// The names that the `forall`s around it bind, from the outside in.
    pub variables: Vec<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stated {
    Assert,
    Reachable,
    Eventually,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Local {
    /// A temporary has none.
    pub name: Option<String>,
    /// A type of one part.
    pub ty: Type,
    /// For a part of a variable that is no scalar, the first of them and the variable's type.
    pub whole: Option<(LocalId, Type)>,
    /// Whether anything assigns it after its declaration.
    pub assigned: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallSite {
    pub function: FunctionId,
    pub span: Span,
    pub in_atomic: bool,
    /// Where it stands, if only a pure function may be called there.
    pub needs_purity: Option<&'static str>,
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
    /// Whether it evaluates a part of an `assert` or a `reachable` outside their calls, and so cannot race.
    pub observes: bool,
}

impl Statement {
    pub fn new(kind: Kind, span: Span) -> Statement {
        Statement { kind, span, observes: false }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    Let(LocalId, Expr),
    AssignLocal(LocalId, Expr),
    Store(Place, Expr),
    /// Statements without calls or jumps, which together are one step of the source.
    Step(Vec<Statement>),
    /// The result goes to the locals from this one on.
    Call(Call, Option<LocalId>),
    Start(Group, Thread),
    /// `detach` or `daemon`.
    Detach(Launch, Thread),
    New(LocalId, StructId, Initial),
    Free(Expr, StructId),
    Select(Box<Select>),
    /// Puts a block off.
    Defer(Block),
    /// Runs the block that was put off last, at the end of the block that did so.
    RunDeferred,
    /// The end of the `else` of a `let`, which no path may reach.
    Diverged,
    Wait(Vec<Join>),
    If(Vec<Guarded>, Block),
    While(Box<Guarded>),
    Loop(Block),
    For(LocalId, Box<Bounds>, Block),
    /// All conditions are one step. The last arm takes whatever the others do not.
    Match(Vec<Guarded>),
    Either(Vec<Block>),
    Assert(Expr, Option<String>),
    Reachable(Expr, Option<String>),
    Eventually(Block),
    Await(Expr),
    Assume(Expr),
    Atomic(Block),
    /// A scope is known by its offset in the file.
    Scope(u32, Block),
    Block(Block),
    /// Evaluates any result, then cleans up, then leaves.
    Leave(Exit, Vec<Cleanup>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Exit {
    /// With how many loops lie between it and the one that it means.
    Break(usize),
    Continue(usize),
    Return(Vec<Expr>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cleanup {
    Wait(Vec<Join>),
    /// Runs the latest deferred block that this exit has not run yet.
    Deferred,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Select {
    pub arms: Vec<Communication>,
    pub fallback: Option<Fallback>,
}

/// A send or a receive in a `select`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Communication {
    pub span: Span,
    pub channel: Expr,
    /// The instance of `Chan`.
    pub owner: StructId,
    /// A receive has none.
    pub sent: Option<Vec<Expr>>,
    pub received: Option<LocalId>,
    pub body: Block,
}

/// `timeout` or `default`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fallback {
    pub span: Span,
    pub is_timeout: bool,
    pub body: Block,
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
    /// For an arm of `match`.
    pub pattern: Option<Span>,
    /// The calls in the condition of a `while` or an `else if`.
    pub calls: Vec<Statement>,
    /// What the step of the condition runs before it, and after it if it holds.
    pub reads: Vec<Statement>,
    pub condition: Expr,
    pub bindings: Vec<Statement>,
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

/// Shared state: the slot at `root + offset + Σ index * stride`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub root: Root,
    pub offset: usize,
    pub indices: Vec<Index>,
    /// Whether it may be used after its object is freed.
    pub is_internal: bool,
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
    /// A bit operator, with what is known of its operands. The count of a shift has been checked.
    Bits {
        operator: Operator,
        operands: Box<[(Expr, Interval); 2]>,
    },
    /// One part of the result of a pure function, with all the faults of the call.
    Pure(Box<Call>, usize),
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
        fault: Fault,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Range,
    Index,
    Unwrap,
}

/// How a shared variable, or a part of one, starts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Initial {
    #[default]
    Default,
    Any,
    /// The parts of anything but an array.
    Value(Vec<Expr>),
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
pub struct Property {
    pub span: Span,
    pub claim: Claim,
    pub condition: Expr,
    /// Those of an invariant.
    pub conjuncts: Vec<Conjunct>,
    pub message: Option<String>,
}

/// What an item says of its condition.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Claim {
    Invariant,
    Reachable,
    /// With the condition of `whenever`, if there is one.
    Eventually(Option<Expr>),
}

impl Guarded {
    pub fn new(head: Span, condition: Expr, body: Block) -> Guarded {
        Guarded { head, pattern: None, calls: Vec::new(), reads: Vec::new(), condition, bindings: Vec::new(), body }
    }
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
                Expr::Bits { operands, .. } => operands.iter().any(|(operand, _)| operand.any(test)),
                Expr::Pure(call, _) => call.arguments.iter().any(|argument| argument.any(test)),
            }
    }

    /// How many operands the outermost `&&`s have, looking into the body of each `forall` once.
    pub fn count_conjuncts(&self) -> usize {
        match self {
            Expr::Binary { operator: Operator::And, left, right, .. } => {
                left.count_conjuncts() + right.count_conjuncts()
            }
            Expr::Quantifier { all: true, body, .. } => body.count_conjuncts(),
            _ => 1,
        }
    }

    /// Whether no one can tell when it is evaluated: it reads nothing shared, and can fail no check.
    pub fn is_unobservable(&self) -> bool {
        !self.can_fault() && !self.any(&|part| matches!(part, Expr::Read(_)))
    }

    pub fn can_fault(&self) -> bool {
        self.any(&|part| match part {
            Expr::Read(place) => matches!(place.root, Root::Reference(..)),
            _ => matches!(part, Expr::Within { .. } | Expr::Binary { checked: true, .. } | Expr::Pure(..)),
        })
    }

    /// An operation that cannot fault.
    pub fn binary(operator: Operator, left: Expr, right: Expr) -> Expr {
        Expr::Binary { operator, left: Box::new(left), right: Box::new(right), checked: false }
    }

    pub fn equals(self, value: impl Into<Int>) -> Expr {
        Expr::binary(Operator::Equal, self, Expr::Const(value.into()))
    }

    pub fn conditional(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
        Expr::If(Box::new(condition), Box::new(then), Box::new(otherwise))
    }

    /// All of the conditions for `And`, or any of them for `Or`.
    pub fn connect(operator: Operator, conditions: Vec<Expr>) -> Expr {
        let joined = balanced(conditions, |left, right| Expr::binary(operator, left, right));
        joined.unwrap_or(Expr::Const(Int::from(operator == Operator::And)))
    }
}

impl Kind {
    /// The blocks directly inside that the same thread runs.
    pub fn blocks(&self) -> Vec<&Block> {
        match self {
            Kind::If(arms, otherwise) => arms.iter().map(|arm| &arm.body).chain([otherwise]).collect(),
            Kind::While(guarded) => vec![&guarded.body],
            Kind::Match(arms) => arms.iter().map(|arm| &arm.body).collect(),
            Kind::Select(select) => {
                select.arms.iter().map(|arm| &arm.body).chain(select.fallback.as_ref().map(|arm| &arm.body)).collect()
            }
            Kind::Defer(body) | Kind::Eventually(body) => vec![body],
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
