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
    /// The offsets of the `<` and `>` that stand around generic parameters and arguments.
    pub angles: Vec<u32>,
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
    Const {
        name: Name,
        value: ExprId,
    },
    Alias {
        name: Name,
        ty: Type,
    },
    Enum {
        name: Name,
        generics: Vec<Generic>,
        variants: Vec<Variant>,
    },
    Struct {
        name: Name,
        generics: Vec<Generic>,
        fields: Vec<Field>,
    },
    Impl {
        name: Name,
        generics: Vec<Generic>,
        methods: Vec<Function>,
        broken: Vec<Broken>,
    },
    Shared {
        name: Name,
        ty: Type,
        initial: Option<ExprId>,
        filter: Option<(Span, ExprId)>,
    },
    Invariant {
        condition: ExprId,
        message: Option<String>,
    },
    Reachable {
        condition: ExprId,
        message: Option<String>,
    },
    /// `eventually response`, or `whenever trigger eventually response`.
    Eventually {
        trigger: Option<ExprId>,
        response: ExprId,
        message: Option<String>,
    },
    /// The properties that `check deadlock;` asks for.
    Check(Vec<Name>),
    Fairness(Name),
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

    pub fn generics(&self) -> &[Generic] {
        match self {
            ItemKind::Enum { generics, .. } | ItemKind::Struct { generics, .. } | ItemKind::Impl { generics, .. } => {
                generics
            }
            _ => &[],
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

/// `T` or `const N`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Generic {
    pub name: Name,
    pub is_const: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variant {
    pub name: Name,
    pub payload: Vec<Type>,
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
    pub height: u32,
}

impl TypeKind {
    /// The types directly inside.
    pub fn parts(&self) -> &[Type] {
        match self {
            TypeKind::Array(part, _) | TypeKind::Reference(part) => std::slice::from_ref(part),
            TypeKind::Tuple(parts) | TypeKind::Applied(_, parts) => parts,
            _ => &[],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TypeKind {
    Bool,
    Int,
    /// A name; or, as a generic argument, any constant.
    Named(ExprId),
    Range(Range),
    Array(Box<Type>, ExprId),
    Tuple(Vec<Type>),
    Reference(Box<Type>),
    /// A name with generic arguments.
    Applied(ExprId, Vec<Type>),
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
        pattern: Box<Pattern>,
        ty: Option<Box<Type>>,
        value: ExprId,
        otherwise: Option<Block>,
    },
    /// The operator is that of `+=` and its like.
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
        arms: Vec<(Pattern, Block)>,
    },
    Select {
        head: Span,
        arms: Vec<SelectArm>,
    },
    /// A loop with its label.
    Labelled(Name, StatementId),
    /// A lone statement is a block without braces.
    Defer(Block),
    Free(ExprId),
    Either(Vec<Block>),
    Par(Vec<Block>),
    Assert {
        condition: ExprId,
        message: Option<String>,
    },
    Reachable {
        condition: ExprId,
        message: Option<String>,
    },
    Eventually(Block),
    Await(ExprId),
    Assume(ExprId),
    Atomic(Block),
    Scope(Block),
    Block(Block),
    SpawnCall(Launch, ExprId),
    SpawnBlock(Launch, Block),
    Break(Option<Name>),
    Continue(Option<Name>),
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

/// Who waits for a thread that has no handle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Launch {
    /// The nearest scope.
    Spawn,
    /// The end of `main`.
    Detach,
    /// Nothing.
    Daemon,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SelectArm {
    pub binding: Option<Name>,
    /// A `send` or a `recv`, or the name `timeout` or `default`.
    pub operation: ExprId,
    pub body: Block,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    pub kind: PatternKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PatternKind {
    /// `_`, `None`, a constant, or a name to bind.
    Name(Name),
    Literal(ExprId),
    /// The enum, which `Some` goes without; the variant; and the payload.
    Variant(Box<(Option<Name>, Name)>, Vec<Pattern>),
    Tuple(Vec<Pattern>),
    OneOf(Vec<Pattern>),
}

impl Pattern {
    /// There is at least one alternative.
    pub fn one_of(mut alternatives: Vec<Pattern>) -> Pattern {
        if alternatives.len() == 1 {
            return alternatives.remove(0);
        }
        let span = alternatives[0].span.to(alternatives[alternatives.len() - 1].span);
        Pattern { kind: PatternKind::OneOf(alternatives), span }
    }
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
    /// With its payload, if parentheses follow.
    Variant(Name, Name, Option<Vec<ExprId>>),
    Any,
    Paren(ExprId),
    Not(ExprId),
    Negate(ExprId),
    /// Operators of one precedence.
    Chain(ExprId, Vec<(Operator, ExprId)>),
    Index(ExprId, ExprId),
    Field(ExprId, Name),
    /// `t.0`.
    Part(ExprId, Name),
    Borrow(ExprId),
    Cast(ExprId, Name),
    /// The condition of `if let` or `while let`.
    Let(Box<Pattern>, ExprId),
    New(Box<Type>, Vec<(Name, ExprId)>),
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
        arms: Vec<(Pattern, ExprId)>,
    },
    Quantifier {
        all: bool,
        variable: Name,
        range: Range,
        body: ExprId,
    },
    Tuple(Vec<ExprId>),
    Array(Vec<ExprId>),
    /// `[element; length]`.
    Repeat(ExprId, ExprId),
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
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
    /// Written as a call.
    Min,
    /// Written as a call.
    Max,
}

/// The largest count of a shift.
pub const LONGEST_SHIFT: usize = 128;

impl Operator {
    /// The result on constants, with booleans as 0 and 1. There is none for a divisor of 0 or a bad shift.
    pub fn apply(self, left: &Int, right: &Int) -> Option<Int> {
        let count = || usize::try_from(right).ok().filter(|count| *count <= LONGEST_SHIFT);
        Some(match self {
            Operator::BitAnd => left & right,
            Operator::BitOr => left | right,
            Operator::BitXor => left ^ right,
            Operator::ShiftLeft => left << count()?,
            Operator::ShiftRight => int::quotient(left, &(Int::ONE << count()?)),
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
