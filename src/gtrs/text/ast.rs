//! The syntax tree of a `.gtrs` file.

use crate::int::Int;
use crate::source::Span;

pub enum Declaration<'a> {
    Counters(Vec<Name<'a>>),
    Finite(Vec<Finite<'a>>),
    States(Vec<Name<'a>>),
    Alphabet(Vec<(Name<'a>, Number)>),
    /// `None` is `unlimited`.
    Reversals(Span, Option<Number>),
    Lifespan(Number),
    Automaton(Name<'a>, Vec<AutomatonItem<'a>>),
    Rule(Box<Rule<'a>>),
    Init(Set<'a>),
    Target(Set<'a>),
}

#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub text: &'a str,
    pub span: Span,
}

pub struct Number {
    pub value: Int,
    pub span: Span,
}

pub struct Finite<'a> {
    pub name: Name<'a>,
    pub low: Expr<'a>,
    pub high: Expr<'a>,
    pub includes_high: bool,
}

pub enum AutomatonItem<'a> {
    Transition { symbol: Name<'a>, children: Vec<Name<'a>>, target: Name<'a> },
    Accept(Vec<Name<'a>>),
    States(Vec<Name<'a>>),
}

pub struct Rule<'a> {
    pub name: Name<'a>,
    pub from: Name<'a>,
    pub left: Tree<'a>,
    pub guard: Option<Condition<'a>>,
    pub to: Name<'a>,
    pub right: Tree<'a>,
    pub updates: Vec<Update<'a>>,
}

pub struct Set<'a> {
    pub state: Option<Name<'a>>,
    pub trees: Tree<'a>,
    pub condition: Option<Condition<'a>>,
}

pub enum Tree<'a> {
    Node(Name<'a>, Vec<Tree<'a>>),
    Automaton(Name<'a>),
    Any,
}

pub struct Update<'a> {
    pub variable: Name<'a>,
    pub operator: Assignment,
    pub value: Expr<'a>,
}

pub enum Assignment {
    Set,
    Add,
    Subtract,
}

pub struct Condition<'a> {
    pub choices: Vec<Name<'a>>,
    pub formula: Expr<'a>,
}

/// A number or a truth value; the grammar does not tell them apart.
pub struct Expr<'a> {
    pub span: Span,
    pub kind: ExprKind<'a>,
}

pub enum ExprKind<'a> {
    Name(&'a str),
    Number(Int),
    Prefixed(Vec<Prefix>, Box<Expr<'a>>),
    /// At least one operator, all of one precedence.
    Chain(Box<Expr<'a>>, Vec<(Operator, Expr<'a>)>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prefix {
    Not,
    Negate,
}

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operator {
    Or,
    And,
    Less,
    AtMost,
    Equal,
    Unequal,
    AtLeast,
    Greater,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl<'a> Expr<'a> {
    pub fn chain(first: Expr<'a>, rest: Vec<(Operator, Expr<'a>)>) -> Expr<'a> {
        let Some((_, last)) = rest.last() else { return first };
        Expr { span: first.span.to(last.span), kind: ExprKind::Chain(Box::new(first), rest) }
    }
}
