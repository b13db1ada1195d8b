//! The tokens of a `.gtrs` file.

use logos::{FilterResult, Lexer, Logos};

use super::problem::{Limit, Problem, Problems};
use super::{MOST_DIGITS, MOST_NESTING};
use crate::int::Int;
use crate::source::{FileId, Span};

#[derive(Logos, Clone, Debug, PartialEq, Eq)]
#[logos(error = Flaw)]
#[logos(skip r"[ \t\r\n\f]+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
pub enum Token {
    #[regex(r"\p{XID_Start}\p{XID_Continue}*|_\p{XID_Continue}+")]
    Name,
    #[regex(r"[0-9][0-9a-zA-Z_]*", number)]
    Number(Int),
    /// Stands in for text that is no token and has been reported.
    #[token("/*", block_comment)]
    Stray,
    #[token("accept")]
    Accept,
    #[token("alphabet")]
    Alphabet,
    #[token("automaton")]
    Automaton,
    #[token("counters")]
    Counters,
    #[token("do")]
    Do,
    #[token("exists")]
    Exists,
    #[token("finite")]
    Finite,
    #[token("init")]
    Init,
    #[token("lifespan")]
    Lifespan,
    #[token("reversals")]
    Reversals,
    #[token("rule")]
    Rule,
    #[token("states")]
    States,
    #[token("target")]
    Target,
    #[token("unlimited")]
    Unlimited,
    #[token("when")]
    When,
    #[token("where")]
    Where,
    #[token("_")]
    Underscore,
    #[token("(")]
    OpenParen,
    #[token(")")]
    CloseParen,
    #[token("{")]
    OpenBrace,
    #[token("}")]
    CloseBrace,
    #[token(",")]
    Comma,
    #[token(":")]
    Colon,
    #[token(";")]
    Semicolon,
    #[token("@")]
    At,
    #[token("->")]
    Arrow,
    #[token("..")]
    Dots,
    #[token("..=")]
    DotsEqual,
    #[token("=")]
    Assign,
    #[token("+=")]
    PlusAssign,
    #[token("-=")]
    MinusAssign,
    #[token("+")]
    Plus,
    #[token("-")]
    Minus,
    #[token("*")]
    Star,
    #[token("/")]
    Slash,
    #[token("%")]
    Percent,
    #[token("!")]
    Bang,
    #[token("&&")]
    And,
    #[token("||")]
    Or,
    #[token("<")]
    Less,
    #[token("<=")]
    AtMost,
    #[token("==")]
    Equal,
    #[token("!=")]
    Unequal,
    #[token(">=")]
    AtLeast,
    #[token(">")]
    Greater,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Flaw {
    #[default]
    Character,
    Number,
    Digits,
    OpenComment,
}

/// The tokens with their starts and ends, or `None` if brackets nest too deeply to go on.
pub fn tokens(text: &str, problems: &mut Problems) -> Option<Vec<(usize, Token, usize)>> {
    let mut tokens = Vec::new();
    let mut nesting = 0_usize;
    for (token, range) in Token::lexer(text).spanned() {
        let span = Span::new(FileId(0), range.clone());
        let token = token.unwrap_or_else(|flaw| {
            let (problem, stand_in) = match flaw {
                Flaw::Character => {
                    (Problem::Character(text[range.start..].chars().next().unwrap_or(' ')), Token::Stray)
                }
                Flaw::Number => (Problem::Number, Token::Number(Int::ONE)),
                Flaw::Digits => (Problem::Limit(Limit::Digits), Token::Number(Int::ONE)),
                Flaw::OpenComment => (Problem::OpenComment, Token::Stray),
            };
            problems.add(span, problem);
            stand_in
        });
        match token {
            Token::OpenParen => nesting += 1,
            Token::CloseParen => nesting = nesting.saturating_sub(1),
            Token::Semicolon => nesting = 0,
            _ => {}
        }
        if nesting > MOST_NESTING {
            problems.add(span, Problem::Limit(Limit::Nesting));
            return None;
        }
        tokens.push((range.start, token, range.end));
    }
    Some(tokens)
}

/// Whether the text is one name.
pub fn is_name(text: &str) -> bool {
    let mut lexer = Token::lexer(text);
    text != "_"
        && text.starts_with(|first: char| first == '_' || first.is_alphabetic())
        && lexer.next().is_some_and(|token| token.is_ok())
        && lexer.span() == (0..text.len())
}

fn number(lexer: &mut Lexer<Token>) -> Result<Int, Flaw> {
    let (radix, digits) = match lexer.slice().split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (10, lexer.slice()),
    };
    let digits = digits.replace('_', "");
    if digits.len() > MOST_DIGITS {
        return Err(Flaw::Digits);
    }
    Int::from_str_radix(&digits, radix).map_err(|_| Flaw::Number)
}

fn block_comment(lexer: &mut Lexer<Token>) -> FilterResult<(), Flaw> {
    let rest = lexer.remainder().as_bytes();
    let (mut at, mut open) = (0, 1);
    while open > 0 && at < rest.len() {
        match &rest[at..] {
            [b'/', b'*', ..] => (at, open) = (at + 2, open + 1),
            [b'*', b'/', ..] => (at, open) = (at + 2, open - 1),
            _ => at += 1,
        }
    }
    lexer.bump(at);
    if open == 0 { FilterResult::Skip } else { FilterResult::Error(Flaw::OpenComment) }
}
