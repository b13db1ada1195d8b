//! Random programs as trees, and their text.

use std::fmt::{self, Write};

const PRELUDE: &str = "use std::channel;
enum Msg<T> { Stop, Vote(1..4, T) }
struct Node { value: u8, next: Option<&Node> }
fn ones(byte: u8) -> int {
    let count = 0;
    for bit in 0..8 {
        if byte >> bit == 0 { break; }
        if byte >> bit & 1 == 0 { continue; }
        count += 1;
    }
    return count;
}
";
/// Of the shared channels.
pub const CAPACITIES: [usize; 3] = [0, 0, 2];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    Bool,
    U8,
    I8,
    /// `1..4`.
    Small,
    Node,
    Pair(Box<Type>, Box<Type>),
    /// Of two elements.
    Array(Box<Type>),
    Option(Box<Type>),
    /// `Msg<i8>`.
    Msg,
}

#[derive(Clone, Debug)]
pub enum Expr {
    Number(i128),
    Shared(usize),
    Local(usize),
    /// A variant; or, with the tag 0, a tuple or an array.
    Build(Type, usize, Vec<Expr>),
    Member(Box<Expr>, usize),
    Element(Box<Expr>, Box<Expr>),
    /// `value`, or `next`.
    Field(Box<Expr>, usize),
    Unwrap(Box<Expr>),
    Binary(&'static str, Box<Expr>, Box<Expr>),
    AsByte(Box<Expr>),
    If(Box<[Expr; 3]>),
    /// The subject, what is taken if it fits, and what is otherwise.
    Match(Pattern, Box<[Expr; 3]>),
    /// The pure function, where it is part of the step.
    Ones(Box<Expr>),
}

#[derive(Clone, Debug)]
pub enum Pattern {
    Bind(usize),
    OneOf(Vec<i128>),
    Members(Type, usize, Vec<Pattern>),
}

/// Statements by number.
pub type Block = Vec<usize>;

#[derive(Clone, Debug)]
pub enum Statement {
    /// Without a value it is `*`.
    Let(usize, Type, Option<Expr>),
    /// The value goes to a thread and comes back as its result.
    Relay(usize, Type, Expr),
    Assign(Expr, Type, Expr),
    Assert(Expr),
    Await(Expr),
    IfLet(Pattern, Expr, Block, Block),
    Atomic(Block),
    Defer(Block),
    /// A loop of many rounds that ends in `break`. The objects made in it count their references.
    Once(Block),
    /// With the number of its `Once`.
    Break(usize),
    New(usize, Expr, Expr),
    Free(usize),
    Select(Vec<Arm>, Option<(&'static str, Block)>),
    Close(usize),
    Start(&'static str, Block),
}

#[derive(Clone, Debug)]
pub struct Arm {
    pub channel: usize,
    /// What it sends, or else the local that receives.
    pub operand: Result<Expr, usize>,
    pub body: Block,
}

#[derive(Default)]
pub struct Tree {
    pub shared: Vec<Type>,
    pub messages: Vec<Type>,
    pub statements: Vec<Statement>,
    pub main: Block,
}

impl Type {
    pub fn members(&self, tag: usize) -> Vec<Type> {
        match (self, tag) {
            (Type::Pair(first, second), _) => vec![(**first).clone(), (**second).clone()],
            (Type::Array(element), _) => vec![(**element).clone(); 2],
            (Type::Option(payload), 1) => vec![(**payload).clone()],
            (Type::Msg, 1) => vec![Type::Small, Type::I8],
            _ => Vec::new(),
        }
    }

    pub fn is_integer(&self) -> bool {
        matches!(self, Type::U8 | Type::I8 | Type::Small)
    }

    pub fn field(at: usize) -> Type {
        if at == 0 { Type::U8 } else { Type::Option(Box::new(Type::Node)) }
    }

    /// A value or a pattern with these members. `owner` goes before a variant of `Msg`.
    pub fn compose(&self, tag: usize, members: impl Iterator<Item = String>, owner: &str) -> String {
        let members = members.collect::<Vec<_>>().join(", ");
        match (self, tag) {
            (Type::Bool, _) => (tag == 1).to_string(),
            (Type::Array(_), _) => format!("[{members}]"),
            (Type::Option(_), 0) => "None".to_owned(),
            (Type::Option(_), _) => format!("Some({members})"),
            (Type::Msg, 0) => format!("{owner}Stop"),
            (Type::Msg, _) => format!("{owner}Vote({members})"),
            _ => format!("({members})"),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Type::Bool => write!(out, "bool"),
            Type::U8 => write!(out, "u8"),
            Type::I8 => write!(out, "i8"),
            Type::Small => write!(out, "1..4"),
            Type::Node => write!(out, "&Node"),
            Type::Pair(first, second) => write!(out, "({first}, {second})"),
            Type::Array(element) => write!(out, "[{element}; 2]"),
            Type::Option(payload) => write!(out, "Option<{payload}>"),
            Type::Msg => write!(out, "Msg<i8>"),
        }
    }
}

impl fmt::Display for Expr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Number(number) => write!(out, "{number}"),
            Expr::Shared(at) => write!(out, "{}{at}", if *at == 0 { 'r' } else { 'v' }),
            Expr::Local(at) => write!(out, "x{at}"),
            Expr::Build(ty, tag, members) => {
                out.write_str(&ty.compose(*tag, members.iter().map(Expr::to_string), "Msg::"))
            }
            Expr::Member(tuple, at) => write!(out, "{tuple}.{at}"),
            Expr::Element(array, index) => write!(out, "{array}[{index}]"),
            Expr::Field(object, at) => write!(out, "{object}.{}", ["value", "next"][*at]),
            Expr::Unwrap(option) => write!(out, "{option}.unwrap()"),
            Expr::Binary(operator, left, right) => write!(out, "({left} {operator} {right})"),
            Expr::AsByte(value) => write!(out, "({value} as i8)"),
            Expr::If(parts) => write!(out, "if {} {{ {} }} else {{ {} }}", parts[0], parts[1], parts[2]),
            Expr::Match(pattern, parts) => {
                write!(out, "match {} {{ {pattern} => {}, _ => {} }}", parts[0], parts[1], parts[2])
            }
            Expr::Ones(byte) => write!(out, "if true {{ ones({byte}) }} else {{ 0 }}"),
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Pattern::Bind(local) => write!(out, "x{local}"),
            Pattern::OneOf(numbers) => {
                out.write_str(&numbers.iter().map(i128::to_string).collect::<Vec<_>>().join(" | "))
            }
            Pattern::Members(ty, tag, members) => {
                out.write_str(&ty.compose(*tag, members.iter().map(Pattern::to_string), "Msg::"))
            }
        }
    }
}

impl Tree {
    pub fn text(&self) -> String {
        let mut text = PRELUDE.to_owned();
        for (at, ty) in self.shared.iter().enumerate() {
            let _ = writeln!(text, "shared {}: {ty};", Expr::Shared(at));
        }
        for (at, ty) in self.messages.iter().enumerate() {
            let _ = writeln!(text, "shared c{at}: Chan<{ty}, {}>;", CAPACITIES[at]);
        }
        for (number, statement) in self.statements.iter().enumerate() {
            if let Statement::Relay(_, ty, _) = statement {
                let _ = writeln!(text, "fn relay{number}(value: {ty}) -> {ty} {{ return value; }}");
            }
        }
        format!("{text}fn main() {{\n{}}}\n", self.block(&self.main))
    }

    fn block(&self, block: &Block) -> String {
        block.iter().map(|number| self.statement(*number)).collect()
    }

    fn statement(&self, number: usize) -> String {
        let braced = |block: &Block| format!("{{ // {number}\n{}}}", self.block(block));
        let text = match &self.statements[number] {
            Statement::Let(local, ty, Some(value)) => format!("let x{local}: {ty} = {value};"),
            Statement::Let(local, ty, None) => format!("let x{local}: {ty} = *;"),
            Statement::Relay(local, ty, value) => {
                format!("let h{local} = fork relay{number}({value}); let x{local}: {ty} = join h{local};")
            }
            Statement::Assign(place, _, value) => format!("{place} = {value};"),
            Statement::Assert(condition) => format!("assert {condition};"),
            Statement::Await(condition) => format!("await {condition};"),
            Statement::IfLet(pattern, subject, then, otherwise) if number.is_multiple_of(2) => {
                format!("if let {pattern} = {subject} {} else {}", braced(then), braced(otherwise))
            }
            Statement::IfLet(pattern, subject, then, otherwise) => {
                format!("match {subject} {{ {pattern} => {} _ => {} }}", braced(then), braced(otherwise))
            }
            Statement::Atomic(body) => format!("atomic {}", braced(body)),
            Statement::Defer(body) => format!("defer {}", braced(body)),
            Statement::Once(body) => format!("'l{number}: for _ in 0..20 {{ {} break; }}", braced(body)),
            Statement::Break(label) => format!("break 'l{label};"),
            Statement::New(local, value, next) => {
                format!("let x{local} = new Node {{ value: {value}, next: {next} }};")
            }
            Statement::Free(local) => format!("free x{local};"),
            Statement::Select(arms, fallback) => {
                let arms = arms.iter().map(|Arm { channel, operand, body }| match operand {
                    Ok(value) => format!("c{channel}.send({value}) => {}", braced(body)),
                    Err(local) => format!("x{local} = c{channel}.recv() => {}", braced(body)),
                });
                let fallback = fallback.iter().map(|(word, body)| format!("{word} => {}", braced(body)));
                format!("select {{ {} }}", arms.chain(fallback).collect::<Vec<_>>().join(" "))
            }
            Statement::Close(channel) => format!("c{channel}.close();"),
            Statement::Start(word, body) => format!("{word} {}", braced(body)),
        };
        format!("{text} // {number}\n")
    }
}
