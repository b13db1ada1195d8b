//! The lexer. It never fails: what it does not know becomes a token that the parser refuses.

use logos::Logos;

use crate::diagnostic::{Diagnostic, limit};
use crate::source::{FileId, Span, lexical};

#[rustfmt::skip]
#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\n\r\f]+")]
pub enum Token {
    #[regex(r"[\p{XID_Start}_]\p{XID_Continue}*")] Name,
    #[regex(r"'[\p{XID_Start}_]\p{XID_Continue}*")] Label,
    #[regex(r"[0-9][0-9a-zA-Z_]*")] Integer,
    #[regex(r#""([^"\\\n]|\\[^\n])*""#)] Text,
    #[regex(r#""([^"\\\n]|\\[^\n])*"#, allow_greedy = true)] OpenText,
    #[regex(r"//[^\n]*", allow_greedy = true)] LineComment,
    #[token("/*", block_comment)] BlockComment,

    #[token("and")] And, #[token("assert")] Assert, #[token("assume")] Assume, #[token("atomic")] Atomic,
    #[token("await")] Await, #[token("bool")] Bool, #[token("break")] Break, #[token("const")] Const,
    #[token("continue")] Continue, #[token("either")] Either, #[token("else")] Else, #[token("enum")] Enum,
    #[token("false")] False, #[token("fn")] Fn, #[token("for")] For, #[token("fork")] Fork, #[token("if")] If,
    #[token("impl")] Impl, #[token("in")] In, #[token("int")] Int, #[token("invariant")] Invariant,
    #[token("join")] Join, #[token("let")] Let, #[token("loop")] Loop, #[token("or")] Or, #[token("par")] Par,
    #[token("return")] Return, #[token("scope")] Scope, #[token("self")] Receiver, #[token("shared")] Shared,
    #[token("spawn")] Spawn, #[token("struct")] Struct, #[token("true")] True, #[token("use")] Use,
    #[token("where")] Where, #[token("while")] While,

    // These are keywords only where a name could not stand.
    As, Check, Daemon, Defer, Detach, Eventually, Fairness, Free, New, Reachable, Select, Whenever, Type, Match, Forall,
    Exists,

    #[token("(")] OpenParen, #[token(")")] CloseParen, #[token("[")] OpenBracket, #[token("]")] CloseBracket,
    #[token("{")] OpenBrace, #[token("}")] CloseBrace,
    #[token(",")] Comma, #[token(";")] Semicolon, #[token(":")] Colon, #[token("::")] Colons, #[token(".")] Dot,
    #[token("..")] Dots, #[token("..=")] DotsEqual, #[token("->")] Arrow, #[token("=>")] Implies, #[token("|")] Bar,
    #[token("=")] Assign, #[token("+=")] PlusAssign, #[token("-=")] MinusAssign,
    #[token("||")] OrOr, #[token("&&")] AndAnd, #[token("!")] Not,
    #[token("==")] Equal, #[token("!=")] NotEqual, #[token("<")] Less, #[token("<=")] LessEqual,
    #[token(">")] Greater, #[token(">=")] GreaterEqual,
    #[token("+")] Plus, #[token("-")] Minus, #[token("*")] Star, #[token("/")] Slash, #[token("%")] Percent,
    #[token("&")] Ampersand, #[token("^")] Caret, #[token("<<")] ShiftLeft, #[token(">>")] ShiftRight,
    #[token("*=")] StarAssign, #[token("/=")] SlashAssign, #[token("%=")] PercentAssign,
    #[token("&=")] AmpersandAssign, #[token("|=")] BarAssign, #[token("^=")] CaretAssign,
    #[token("<<=")] ShiftLeftAssign, #[token(">>=")] ShiftRightAssign,

    /// A character that RPL does not use.
    Unknown,
    /// What error recovery puts in the place of text that does not parse.
    Broken,
}

/// The reserved words, and then the contextual ones.
#[rustfmt::skip]
pub const KEYWORDS: [&str; 52] = [
    "and", "assert", "assume", "atomic", "await", "bool", "break", "const", "continue", "either", "else", "enum",
    "false", "fn", "for", "fork", "if", "impl", "in", "int", "invariant", "join", "let", "loop", "or", "par", "return",
    "scope", "self", "shared", "spawn", "struct", "true", "use", "where", "while", "type", "match", "forall", "exists",
    "as", "check", "daemon", "defer", "detach", "free", "new", "select", "eventually", "fairness", "reachable",
    "whenever",
];

impl Token {
    pub fn is_keyword(self) -> bool {
        (Token::And as u8..=Token::Exists as u8).contains(&(self as u8))
    }

    pub fn is_comment(self) -> bool {
        matches!(self, Token::LineComment | Token::BlockComment)
    }

    pub fn starts_item(self) -> bool {
        use Token::*;
        matches!(
            self,
            Use | Const | Enum | Struct | Impl | Shared | Invariant | Fn | Type | Check | Fairness | Whenever
        )
    }

    pub fn ends_operand(self) -> bool {
        use Token::*;
        matches!(self, CloseBrace | CloseParen | CloseBracket | Name | Integer | Receiver | True | False)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lexeme {
    pub token: Token,
    pub span: Span,
    pub line: u32,
    /// The number of blanks that its line starts with.
    pub indent: u32,
}

impl Lexeme {
    /// The token as the parser takes it. One that begins with `>` comes a character at a time, since that character
    /// may close generic arguments.
    pub fn pieces(self) -> impl Iterator<Item = (u32, Token, u32)> {
        let rest: &[Token] = match self.token {
            Token::GreaterEqual => &[Token::Assign],
            Token::ShiftRight => &[Token::Greater],
            Token::ShiftRightAssign => &[Token::GreaterEqual, Token::Assign],
            _ => &[],
        };
        let Span { start, end, .. } = self.span;
        let first = (start, self.token, end - rest.len() as u32);
        std::iter::once(first).chain(rest.iter().zip(first.2..).map(|(token, at)| (at, *token, at + 1)))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lexed {
    pub tokens: Vec<Lexeme>,
    pub comments: Vec<Lexeme>,
    pub diagnostics: Vec<Diagnostic>,
    /// Whether the end of the file is missing from the tokens, as when a comment has swallowed it.
    pub is_cut_short: bool,
}

pub fn lex(file: FileId, text: &str) -> Lexed {
    let mut lexed = Lexed::default();
    let blanks = |from: usize| text[from..].bytes().take_while(|byte| matches!(byte, b' ' | b'\t')).count() as u32;
    let (mut line, mut indent, mut seen) = (0, blanks(0), 0);
    let mut complained_on = None;
    for (token, range) in Token::lexer(text).spanned() {
        if lexed.tokens.len() > limit::TOKENS.most {
            break;
        }
        for (at, _) in text.as_bytes()[seen..range.start].iter().enumerate().filter(|(_, byte)| **byte == b'\n') {
            line += 1;
            indent = blanks(seen + at + 1);
        }
        seen = range.start;
        let span = Span::new(file, range.clone());
        let lexeme = Lexeme { token: token.unwrap_or(Token::Unknown), span, line, indent };
        match token {
            Ok(token) if token.is_comment() => lexed.comments.push(lexeme),
            Ok(_) => lexed.tokens.push(lexeme),
            Err(()) if text[range.clone()].starts_with("/*") => {
                lexed.is_cut_short = true;
                lexed.diagnostics.push(
                    Diagnostic::error("E0003", "this comment never ends")
                        .label(Span { end: span.start + 2, ..span }, "it starts here")
                        .hint("comments nest, so each `/*` needs its own `*/`"),
                );
            }
            Err(()) => match text[range].chars().next().and_then(|found| odd_space(found, span)) {
                // The space is read as an ordinary one, so that it hides no other error.
                Some(_) if complained_on == Some(line) || lexed.diagnostics.len() >= super::MOST_ERRORS => {}
                Some(diagnostic) => {
                    complained_on = Some(line);
                    lexed.diagnostics.push(diagnostic);
                }
                None => lexed.tokens.push(lexeme),
            },
        }
    }
    super::contextual::mark_keywords(text, &mut lexed.tokens);
    lexed
}

fn block_comment(lexer: &mut logos::Lexer<'_, Token>) -> bool {
    let length = lexical::comment_length(lexer.remainder());
    lexer.bump(length.unwrap_or(lexer.remainder().len()));
    length.is_some()
}

fn odd_space(found: char, span: Span) -> Option<Diagnostic> {
    let (name, replacement) = match found {
        '\u{a0}' | '\u{202f}' | '\u{2007}' => ("a no-break space", " "),
        '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}' => ("a zero-width space", ""),
        _ if found.is_whitespace() => ("an unusual space", " "),
        _ => return None,
    };
    let diagnostic = Diagnostic::error("E0003", format!("{name} (U+{:04X}) stands in the code", found as u32))
        .label(span, "this is not an ordinary space")
        .hint("such characters come with text pasted from a document or a web page; type an ordinary space")
        .fix("Replace the character", span, replacement);
    Some(diagnostic)
}
