//! Words a syntax error in terms of the program, not of the grammar.

use super::habits;
use super::token::{KEYWORDS, Lexeme, Token};
use crate::diagnostic::{Diagnostic, closest};
use crate::source::Span;

/// A token that the parser refused.
pub struct Mistake<'a> {
    pub text: &'a str,
    /// From the start of the statement or item.
    pub tokens: &'a [Lexeme],
    /// The index of the token; at the end of an item, one past the last.
    pub at: usize,
    /// The grammar's names, in quotes, for the tokens that would fit.
    pub expected: &'a [String],
}

impl Mistake<'_> {
    pub fn describe(&self) -> Diagnostic {
        if self.lacks_semicolon() {
            let end = self.end_of(self.at - 1);
            return Diagnostic::error("E0004", "a `;` is missing")
                .label(end, "expected `;` here")
                .hint("every statement or item that does not end in a block ends in `;`")
                .fix("Add `;`", end, ";");
        }
        self.bad_character()
            .or_else(|| habits::recognise(self))
            .or_else(|| self.misspelt_keyword())
            .unwrap_or_else(|| self.unexpected())
    }

    pub fn lacks_semicolon(&self) -> bool {
        let ends_line = |next: &Lexeme| match next.token {
            Token::CloseBrace => true,
            Token::Name | Token::Receiver | Token::OpenBrace => next.line > self.tokens[self.at - 1].line,
            Token::And | Token::Or => false,
            token => token.is_keyword() && next.line > self.tokens[self.at - 1].line,
        };
        self.at > 0 && self.expects(";") && !self.expects("return") && self.tokens.get(self.at).is_none_or(ends_line)
    }

    pub fn expects(&self, name: &str) -> bool {
        self.expected.iter().any(|quoted| quoted.trim_matches('"') == name)
    }

    /// The text of a token; empty if there is none.
    pub fn word(&self, index: usize) -> &str {
        self.tokens.get(index).map_or("", |lexeme| &self.text[lexeme.span.range()])
    }

    pub fn token(&self, index: usize) -> Option<Token> {
        self.tokens.get(index).map(|lexeme| lexeme.token)
    }

    /// The span of a token, or the end of the last one.
    pub fn span(&self, index: usize) -> Span {
        self.tokens.get(index).map_or_else(|| self.end_of(self.tokens.len() - 1), |lexeme| lexeme.span)
    }

    pub fn end_of(&self, index: usize) -> Span {
        let span = self.tokens[index].span;
        Span { start: span.end, ..span }
    }

    fn bad_character(&self) -> Option<Diagnostic> {
        let span = self.span(self.at);
        if self.token(self.at)? == Token::OpenText {
            let error = Diagnostic::error("E0003", "this string never ends");
            return Some(error.label(span, "no closing `\"` on this line").hint("for a line break in it, write `\\n`"));
        }
        let found = self.word(self.at).chars().next().filter(|_| self.token(self.at) == Some(Token::Unknown))?;
        let (name, plain) = match found {
            '“' | '”' | '„' | '«' | '»' | '‘' | '’' => ("a smart quote", "\""),
            '–' | '—' | '−' => ("a typographic dash", "-"),
            '≤' => ("a mathematical sign", "<="),
            '≥' => ("a mathematical sign", ">="),
            '≠' => ("a mathematical sign", "!="),
            '×' => ("a mathematical sign", "*"),
            '…' => ("an ellipsis", ".."),
            '；' | '\u{37e}' => ("a look-alike of the semicolon", ";"),
            _ if found.is_ascii_graphic() => return None,
            _ => {
                let error = Diagnostic::error("E0003", format!("the character U+{:04X} is not RPL", found as u32));
                return Some(error.label(span, "unknown character").hint("remove it").fix("Remove it", span, ""));
            }
        };
        // Both quotes are put right at once.
        let closing = (self.at + 1..self.tokens.len()).find(|&index| "“”«»’".contains(self.word(index)));
        let (whole, replacement) = match closing.filter(|_| plain == "\"").map(|index| self.span(index)) {
            Some(last) => (span.to(last), format!("\"{}\"", &self.text[span.end as usize..last.start as usize])),
            None => (span, plain.to_owned()),
        };
        let diagnostic = Diagnostic::error("E0003", format!("`{found}` is {name} (U+{:04X})", found as u32))
            .label(span, format!("this is not `{plain}`"))
            .hint(format!("word processors put these in; write `{plain}`"))
            .fix(format!("Write `{plain}`"), whole, replacement);
        Some(diagnostic)
    }

    fn misspelt_keyword(&self) -> Option<Diagnostic> {
        let meant = |index: usize, fits: &dyn Fn(&str) -> bool| {
            let keyword = closest(self.word(index), KEYWORDS.into_iter().filter(|keyword| fits(keyword)));
            keyword.filter(|_| self.token(index) == Some(Token::Name)).map(|keyword| (index, keyword))
        };
        // A misspelt keyword at the start of a statement passes for a name, and the next token is refused.
        let starts_statement = self.at == 1 && !matches!(self.token(1), Some(Token::Semicolon | Token::CloseBrace));
        let (index, keyword) = meant(self.at, &|keyword| self.expects(keyword))
            .or_else(|| meant(0, &|keyword| starts_statement && !matches!(keyword, "in" | "int" | "fn")))?;
        let diagnostic = Diagnostic::error("E0004", format!("`{}` is not a keyword", self.word(index)))
            .label(self.span(index), "unknown word")
            .hint(format!("did you mean `{keyword}`?"))
            .fix(format!("Write `{keyword}`"), self.span(index), keyword);
        Some(diagnostic)
    }

    fn unexpected(&self) -> Diagnostic {
        let found = match self.token(self.at) {
            None => "the end of the item".to_owned(),
            Some(Token::Text) => "a string".to_owned(),
            Some(Token::Integer) => "a number".to_owned(),
            Some(token) if token.is_keyword() => format!("the keyword `{}`", self.word(self.at)),
            Some(_) => format!("`{}`", self.word(self.at)),
        };
        let wanted = self.wanted();
        let span = self.span(self.at);
        let mut error = Diagnostic::error("E0004", format!("expected {wanted}, found {found}"))
            .label(span, format!("expected {wanted}"));
        if let Some((open, closer)) = self.unclosed_bracket() {
            let end = self.end_of(self.at - 1);
            error = error.label(self.span(open), "this is still open").hint(format!("close it with `{closer}`"));
            let ends = matches!(self.token(self.at), Some(Token::Semicolon | Token::OpenBrace));
            return if ends { error.fix(format!("Add `{closer}`"), end, closer) } else { error };
        }
        let binds_in_select = self.word(0) == "select" && self.word(self.at) == "let";
        if wanted.starts_with("a name") && self.token(self.at).is_some_and(Token::is_keyword) && !binds_in_select {
            return error.hint(format!("a keyword cannot be a name; try `{}_`", self.word(self.at)));
        }
        error.hint(self.form())
    }

    fn wanted(&self) -> String {
        if self.expects("true") && !self.expects("if") {
            return "a name or a pattern".to_owned();
        }
        let kinds =
            [("shared", "an item"), ("return", "a statement"), ("bool", "a type"), ("integer", "an expression")];
        if let Some((_, kind)) = kinds.into_iter().find(|(sign, _)| self.expects(sign)) {
            return kind.to_owned();
        }
        // After an operand any operator would fit, which is seldom what is missing.
        const CONTINUATIONS: &str = "( [ . :: + - * / % == != < <= > >= && || => & | ^ << >> as";
        const UPDATES: &str = "*= /= %= &= |= ^= <<= >>=";
        let is_among = |signs: &str, name: &str| signs.split(' ').any(|sign| sign == name);
        let closes_angle = self.expects(">>=") && !self.expects("+=");
        let names = self.expected.iter().map(|quoted| quoted.trim_matches('"'));
        let mut names: Vec<String> =
            names
                .filter(|name| *name != "broken" && !is_among(UPDATES, name))
                .filter(|name| !(closes_angle && is_among(">> >=", name)))
                .filter(|name| !(self.expects("+") && is_among(CONTINUATIONS, name)) || (closes_angle && *name == ">"))
                .map(|name| {
                    if matches!(name, "name" | "string" | "label") { format!("a {name}") } else { format!("`{name}`") }
                })
                .collect();
        match names.pop() {
            None => "an item".to_owned(),
            Some(last) if names.is_empty() => last,
            Some(last) => format!("{} or {last}", names.join(", ")),
        }
    }

    fn unclosed_bracket(&self) -> Option<(usize, &'static str)> {
        let mut open = Vec::new();
        for index in 0..self.at {
            match self.token(index)? {
                Token::OpenParen => open.push((index, ")")),
                Token::OpenBracket => open.push((index, "]")),
                Token::CloseParen | Token::CloseBracket => _ = open.pop(),
                _ => {}
            }
        }
        open.pop().filter(|(_, closer)| self.expects(closer) && self.token(self.at) != Some(Token::Name))
    }

    /// An example of the construct that the user seems to be writing.
    fn form(&self) -> String {
        let example = match self.word(0) {
            _ if self.expects("shared") => {
                return "a file holds `use`, `const`, `type`, `enum`, `struct`, `impl`, `shared`, `invariant`, `check` and `fn`"
                    .to_owned();
            }
            "else" | "or" | "and" if self.at == 0 => "if c { } else { }`, `either { } or { }` or `par { } and { }",
            "use" => "use std::sync;` or `use \"lib/queue.rpl\";",
            "const" => "const N = 4;",
            "type" => "type Id = 0..N;",
            "enum" => "enum State { Idle, Busy(int) }",
            "struct" => "struct Pool { free: int = 4, open: bool }",
            "impl" => "impl Pool { fn take(self) { … } }` or `impl Ring<T, N> { … }",
            "shared" => "shared x: int = 0;",
            "invariant" => "invariant x >= 0, \"message\";",
            "fn" => "fn name(a: int, b: bool) -> int { … }",
            "let" => "let x = value;` or `let x: int = value;",
            "if" | "else" => "if condition { … } else { … }",
            "while" => "while condition { … }",
            "for" => "for i in 0..n { … }",
            "match" => "match state { State::Idle => { … } _ => { … } }",
            "either" | "or" => "either { … } or { … }",
            "par" | "and" => "par { … } and { … }` or `par for i in 0..n { … }",
            word @ ("spawn" | "detach" | "daemon" | "defer") => &format!("{word} work();` or `{word} {{ … }}"),
            "select" => "select { job = jobs.recv() => { … } results.send(1) => { … } default => { … } }",
            "free" => "free node;",
            "check" => "check deadlock;",
            "assert" => "assert condition, \"message\";",
            "join" => "join handle;",
            word @ ("await" | "assume") => &format!("{word} condition;"),
            word @ ("loop" | "atomic" | "scope") => &format!("{word} {{ … }}"),
            "return" => "return;` or `return value;",
            word @ ("break" | "continue") => &format!("{word};"),
            _ => "place = value;` or `function(argument);",
        };
        format!("the form is `{example}`")
    }
}
