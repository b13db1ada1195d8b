//! The tokens of a `.gtrs` file.

use logos::{FilterResult, Lexer, Logos};

use super::problem::{Limit, Problem, Problems};
use super::{MOST_DIGITS, MOST_NESTING};
use crate::int::Int;
use crate::source::lexical::{self, BadInteger};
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
    Number(BadInteger),
    OpenComment,
}

/// The tokens with their starts and ends, or `None` if brackets nest too deeply or too much is wrong to go on.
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
                Flaw::Number(BadInteger::Malformed) => (Problem::Number, Token::Number(Int::ONE)),
                Flaw::Number(BadInteger::TooLong) => (Problem::Limit(Limit::Digits), Token::Number(Int::ONE)),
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
        if problems.is_full() {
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
    lexical::integer(lexer.slice(), MOST_DIGITS).map_err(Flaw::Number)
}

fn block_comment(lexer: &mut Lexer<Token>) -> FilterResult<(), Flaw> {
    let length = lexical::comment_length(lexer.remainder());
    lexer.bump(length.unwrap_or(lexer.remainder().len()));
    length.map_or(FilterResult::Error(Flaw::OpenComment), |_| FilterResult::Skip)
}
