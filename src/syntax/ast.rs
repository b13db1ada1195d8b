//! The syntax tree. Expressions and statements live in arenas, children before their parents.
//!
//! Chains of operators and of `else if` are lists, and the parser bounds all other depth, so passes may recurse.

use crate::id::define_id;
use crate::int::{self, Int};
use crate::source::Span;

define_id!(ExprId => Expr);
define_id!(StatementId => Statement);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ast {
    pub items: Vec<Item>,
    pub exprs: Vec<Expr>,
    pub statements: Vec<Statement>,
}

impl Ast {
    /// The expressions of the item or function that has this span.
    pub fn exprs_in(&self, item: Span) -> &[Expr] {
        part_within(&self.exprs, item, |expr| expr.span)
    }

    /// The statements, at any depth, of the function that has this span.
    pub fn statements_in(&self, function: Span) -> &[Statement] {
        part_within(&self.statements, function, |statement| statement.span)
    }

    /// The expression inside any parentheses.
    pub fn bare(&self, mut id: ExprId) -> &Expr {
        while let ExprKind::Paren(inner) = self.exprs[id].kind {
            id = inner;
        }
        &self.exprs[id]
    }
}

fn part_within<T>(arena: &[T], item: Span, span: impl Fn(&T) -> Span) -> &[T] {
    let before = |offset| arena.partition_point(|node| span(node).start < offset);
    &arena[before(item.start)..before(item.end)]
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

/// Text that did not parse. Its names may be declarations, so their uses are not errors.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Broken {
    pub names: Vec<Name>,
    /// Whether it starts with `let`, so that its first name hides any earlier one.
    pub declares: bool,
    /// Whether it starts with `use`, so that it might have brought in any name.
    pub imports: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    pub kind: ItemKind,
    pub span: Span,
    /// Whether error recovery changed it.
    pub damaged: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ItemKind {
    Use(Import, Span),
    Const { name: Name, value: ExprId },
    Alias { name: Name, ty: Type },
    Enum { name: Name, variants: Vec<Name> },
    Struct { name: Name, fields: Vec<Field> },
    Impl { name: Name, methods: Vec<Function>, broken: Vec<Broken> },
    Shared { name: Name, ty: Type, initial: Option<ExprId>, filter: Option<(Span, ExprId)> },
    Invariant { condition: ExprId, message: Option<String> },
    Function(Function),
    Broken(Broken),
}

impl ItemKind {
    /// The name that the item declares.
    pub fn name(&self) -> Option<&Name> {
        match self {
            ItemKind::Const { name, .. }
            | ItemKind::Alias { name, .. }
            | ItemKind::Enum { name, .. }
            | ItemKind::Struct { name, .. }
            | ItemKind::Shared { name, .. }
            | ItemKind::Function(Function { name, .. }) => Some(name),
            _ => None,
        }
    }

    /// The function that it is, or the methods that it holds.
    pub fn functions(&self) -> &[Function] {
        match self {
            ItemKind::Function(function) => std::slice::from_ref(function),
            ItemKind::Impl { methods, .. } => methods,
            _ => &[],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Import {
    /// A path such as `std::sync`.
    Module(String),
    File(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: Name,
    pub ty: Type,
    pub default: Option<ExprId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Function {
    pub name: Name,
    /// From `fn` to the end of the signature.
    pub head: Span,
    pub signature: Result<Signature, Broken>,
    pub body: Block,
}

impl Function {
    pub fn span(&self) -> Span {
        self.head.to(self.body.span)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    pub receiver: Option<Span>,
    pub parameters: Vec<(Name, Type)>,
    pub result: Option<Type>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Type {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TypeKind {
    Bool,
    Int,
    /// A name, if the program is right.
    Named(ExprId),
    Range(Range),
    Array(Box<Type>, ExprId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub low: ExprId,
    pub high: ExprId,
    pub inclusive: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub statements: Vec<StatementId>,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StatementKind {
    Let {
        name: Name,
        ty: Option<Type>,
        value: ExprId,
    },
    /// The operator is that of `+=` or `-=`.
    Assign {
        target: ExprId,
        operator: Option<Operator>,
        value: ExprId,
    },
    /// A call or a `join`.
    Effect(ExprId),
    If {
        arms: Vec<Guarded>,
        otherwise: Option<Block>,
    },
    While(Guarded),
    Loop(Block),
    For {
        head: Span,
        parallel: bool,
        index: Name,
        range: Range,
        body: Block,
    },
    Match {
        head: Span,
        subject: ExprId,
        arms: Vec<(Vec<Pattern>, Block)>,
    },
    Either(Vec<Block>),
    Par(Vec<Block>),
    Assert {
        condition: ExprId,
        message: Option<String>,
    },
    Await(ExprId),
    Assume(ExprId),
    Atomic(Block),
    Scope(Block),
    Block(Block),
    SpawnCall(ExprId),
    SpawnBlock(Block),
    Break,
    Continue,
    Return(Option<ExprId>),
    Broken(Broken),
}

/// `if c { … }` or `while c { … }`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Guarded {
    /// The keyword and the condition.
    pub head: Span,
    pub condition: ExprId,
    pub body: Block,
}

/// `State::Idle`, or a lone name, which has to be `_`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    pub first: Name,
    pub variant: Option<Name>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ExprKind {
    Integer(Int),
    Bool(bool),
    /// Also `self`.
    Name(String),
    Variant(Name, Name),
    Any,
    Paren(ExprId),
    Not(ExprId),
    Negate(ExprId),
    /// Operators of one precedence.
    Chain(ExprId, Vec<(Operator, ExprId)>),
    Index(ExprId, ExprId),
    Field(ExprId, Name),
    Call {
        receiver: Option<ExprId>,
        name: Name,
        arguments: Vec<ExprId>,
    },
    Fork(ExprId),
    Join(Name),
    If {
        arms: Vec<(ExprId, ExprId)>,
        otherwise: ExprId,
    },
    Match {
        subject: ExprId,
        arms: Vec<(Vec<Pattern>, ExprId)>,
    },
    Quantifier {
        all: bool,
        variable: Name,
        range: Range,
        body: ExprId,
    },
    /// Only in initialisers.
    Array(Vec<ExprId>),
    /// Only in initialisers.
    Struct(Name, Vec<(Name, ExprId)>),
    Broken(Broken),
    /// An error that has been reported.
    Invalid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Implies,
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    /// Written as a call.
    Min,
    /// Written as a call.
    Max,
}

impl Operator {
    /// The result on constants, with booleans as 0 and 1. There is none when a divisor is 0.
    pub fn apply(self, left: &Int, right: &Int) -> Option<Int> {
        Some(match self {
            Operator::Implies => Int::from(left.is_zero() || !right.is_zero()),
            Operator::Equal => Int::from(left == right),
            Operator::NotEqual => Int::from(left != right),
            Operator::Less => Int::from(left < right),
            Operator::LessOrEqual => Int::from(left <= right),
            Operator::Greater => Int::from(left > right),
            Operator::GreaterOrEqual => Int::from(left >= right),
            Operator::Add => left + right,
            Operator::Subtract => left - right,
            Operator::Multiply => left * right,
            Operator::Divide | Operator::Remainder if right.is_zero() => return None,
            Operator::Divide => int::quotient(left, right),
            Operator::Remainder => int::remainder(left, right),
            Operator::Min | Operator::And => left.min(right).clone(),
            Operator::Max | Operator::Or => left.max(right).clone(),
        })
    }
}
