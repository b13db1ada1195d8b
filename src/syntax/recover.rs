//! Runs the parser on each item, and after an error repairs the tokens and runs it again.
//!
//! A repair adds a missing `;`, or replaces one clause by a `Broken` token. Unlike the parser generator's own
//! recovery, which drops tokens blindly, it keeps braces paired, so that one mistake gives one error.

use std::ops::Range;

use lalrpop_util::ParseError;

use super::ast::{Item, ItemKind};
use super::braces::{Section, sections};
use super::build::Builder;
use super::grammar::ItemsParser;
use super::token::{Lexed, Lexeme, Token};
use super::wording::Mistake;
use super::{MOST_ERRORS, Parsed};
use crate::diagnostic::{Diagnostic, limit};
use crate::source::{FileId, Span};

/// How many tokens of one file may be parsed again. After that, an item with an error is given up.
const PATIENCE: usize = 1_000_000;

pub fn parse(file: FileId, text: &str, lexed: &Lexed) -> Parsed {
    let mut recovery = Recovery {
        text,
        builder: Builder::new(file, text, &lexed.tokens),
        errors: Vec::new(),
        patience: PATIENCE,
        last_line: None,
    };
    let mut sections = sections(&lexed.tokens);
    let last = sections.pop_if(|_| lexed.is_cut_short);
    for section in sections {
        recovery.section(section);
    }
    if let Some(section) = last {
        recovery.give_up(&section.tokens);
        let mut rest = recovery.builder.broken(Span::default());
        rest.imports = true;
        let span = Span::new(file, text.len()..text.len());
        recovery.builder.ast.items.push(Item { kind: ItemKind::Broken(rest), span, damaged: true });
    }
    let Recovery { builder, mut errors, .. } = recovery;
    errors.extend(builder.diagnostics);
    Parsed { ast: builder.ast, diagnostics: errors }
}

struct Recovery<'text> {
    text: &'text str,
    builder: Builder<'text>,
    errors: Vec<Diagnostic>,
    patience: usize,
    /// The line of the latest error. A second error on one line is nearly always a result of the first.
    last_line: Option<u32>,
}

impl Recovery<'_> {
    fn section(&mut self, Section { mut tokens, complaint }: Section) {
        if let Some(span) = too_deep(&tokens) {
            self.report(limit::NESTING.exceeded(span));
            return self.give_up(&tokens);
        }
        let mut repaired = false;
        loop {
            let mark = self.builder.mark();
            let (at, expected) = match self.attempt(&tokens) {
                Ok(items) => {
                    let damaged = repaired || complaint.is_some();
                    self.builder.ast.items.extend(items.into_iter().map(|item| Item { damaged, ..item }));
                    break;
                }
                Err(failure) => failure,
            };
            self.builder.undo(mark);
            repaired = true;
            self.patience = self.patience.saturating_sub(tokens.len());
            // Where the braces are in doubt too, further errors would be guesses.
            let is_hopeless = complaint.is_some() || self.patience == 0 || self.errors.len() >= MOST_ERRORS;
            if !self.repair(&mut tokens, at, &expected) || is_hopeless {
                self.give_up(&tokens);
                break;
            }
        }
        // Other errors, such as an `if` without its `{`, explain the braces better.
        if let Some(complaint) = complaint.filter(|_| !repaired) {
            self.report(complaint);
        }
    }

    /// On failure, the index of the token that does not fit, and the names of those that would.
    fn attempt(&mut self, tokens: &[Lexeme]) -> Result<Vec<Item>, (usize, Vec<String>)> {
        let mut rest = tokens.iter();
        let stream = rest.by_ref().flat_map(|lexeme| lexeme.pieces());
        let result = ItemsParser::new().parse(&mut self.builder, stream);
        let read = tokens.len() - rest.len();
        result.map_err(|error| match error {
            ParseError::UnrecognizedEof { expected, .. } => (tokens.len(), expected),
            ParseError::UnrecognizedToken { expected, .. } => (read - 1, expected),
            _ => (read.saturating_sub(1), Vec::new()),
        })
    }

    /// Reports the error at token `at`. False if no repair helps.
    fn repair(&mut self, tokens: &mut Vec<Lexeme>, at: usize, expected: &[String]) -> bool {
        if tokens.get(at).is_some_and(|lexeme| lexeme.token == Token::Broken) {
            return false;
        }
        let Clause { range, is_head } = clause_around(tokens, at);
        let shown = range.start..tokens.len().min(range.end.max(at) + 1);
        let mistake = Mistake { text: self.text, tokens: &tokens[shown], at: at - range.start, expected };
        let lacks_semicolon = mistake.lacks_semicolon();
        let line = tokens[if lacks_semicolon || at == tokens.len() { at - 1 } else { at }].line;
        if self.last_line.replace(line) != Some(line) && self.errors.len() < MOST_ERRORS {
            self.errors.push(mistake.describe());
        }
        if lacks_semicolon {
            let last = tokens[at - 1];
            let span = Span { start: last.span.end, ..last.span };
            tokens.insert(at, Lexeme { token: Token::Semicolon, span, ..last });
            return true;
        }
        let clause = &tokens[range.clone()];
        if clause.iter().any(|lexeme| lexeme.token == Token::Broken) {
            return false;
        }
        let replacement = if is_head { repaired_head(clause) } else { vec![broken(clause)] };
        let changed = replacement != clause;
        tokens.splice(range, replacement);
        changed
    }

    fn give_up(&mut self, tokens: &[Lexeme]) {
        if !tokens.is_empty() {
            let span = broken(tokens).span;
            let kind = ItemKind::Broken(self.builder.broken(span));
            self.builder.ast.items.push(Item { kind, span, damaged: true });
        }
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        if self.errors.len() < MOST_ERRORS {
            self.errors.push(diagnostic);
        }
    }
}

fn too_deep(tokens: &[Lexeme]) -> Option<Span> {
    use Token::*;
    // A bracket of another kind closes nothing, which also bounds the work of looking for partners.
    let mut depths = [(OpenBrace, CloseBrace, 0_usize), (OpenBracket, CloseBracket, 0), (OpenParen, CloseParen, 0)];
    let deepest = tokens.iter().find(|lexeme| {
        for (opener, closer, depth) in &mut depths {
            *depth =
                (*depth + usize::from(lexeme.token == *opener)).saturating_sub(usize::from(lexeme.token == *closer));
        }
        depths.iter().map(|(.., depth)| depth).sum::<usize>() > limit::NESTING.most
    });
    deepest.map(|lexeme| lexeme.span)
}

/// One token in the place of several.
fn broken(tokens: &[Lexeme]) -> Lexeme {
    let last = tokens[tokens.len() - 1];
    Lexeme { token: Token::Broken, span: tokens[0].span.to(last.span), ..last }
}

/// A head that parses and keeps the block that follows it, so that errors in the block are found too.
fn repaired_head(head: &[Lexeme]) -> Vec<Lexeme> {
    use Token::*;
    let keyword = |token| Lexeme { token, ..head[0] };
    match (head[0].token, head.get(1).map(|lexeme| lexeme.token)) {
        (Fn, Some(Name)) => vec![head[0], head[1], broken(&head[1..])],
        (If, _) => vec![head[0], broken(head)],
        (Else, _) => vec![head[0], keyword(If), broken(head)],
        (While | For | Loop, _) | (Par, Some(For)) => vec![keyword(While), broken(head)],
        _ => vec![head[0]],
    }
}

/// A statement or item up to its end, or up to the block that it introduces.
struct Clause {
    range: Range<usize>,
    is_head: bool,
}

/// All before `error` parsed, so the clauses there are well formed.
fn clause_around(tokens: &[Lexeme], error: usize) -> Clause {
    let mut start = 0;
    loop {
        if let Some(brace) = head_end(tokens, start, error) {
            if error <= brace {
                return Clause { range: start..brace, is_head: true };
            }
            start = brace + 1;
            continue;
        }
        let end = plain_end(tokens, start, error);
        let finished = matches!(tokens[end - 1].token, Token::Semicolon | Token::CloseBrace | Token::Broken);
        let bare_brace = end == start + 1 && tokens[start].token == Token::OpenBrace;
        if error < end || (error == end && !finished && !bare_brace) || end == tokens.len() {
            return Clause { range: start..end, is_head: false };
        }
        start = end;
    }
}

/// The index of the `{` that ends the head starting at `start`, if a head that can be repaired starts there.
fn head_end(tokens: &[Lexeme], start: usize, error: usize) -> Option<usize> {
    use Token::*;
    let second = tokens.get(start + 1).map(|lexeme| lexeme.token);
    let is_head = match tokens[start].token {
        Fn => second == Some(Name),
        Impl => tokens[start..error.max(start)].iter().any(|lexeme| lexeme.token == OpenBrace),
        Spawn | Detach | Daemon | Defer | Eventually => second == Some(OpenBrace),
        token => matches!(token, If | Else | While | For | Loop | Atomic | Scope | Either | Or | Par | And),
    };
    if !is_head || start == error {
        return None;
    }
    // An `if` or a `match` inside the condition has braces of its own.
    let mut owed = 0;
    let mut at = start + 1 + usize::from(tokens[start].token == Else && second == Some(If));
    loop {
        match tokens.get(at)?.token {
            If | Match => owed += 1,
            Else if tokens.get(at + 1)?.token == OpenBrace => owed += 1,
            OpenBrace if owed == 0 => return Some(at),
            OpenBrace => (owed, at) = (owed - 1, group_end(tokens, at)),
            OpenParen | OpenBracket => at = group_end(tokens, at),
            // The three parts of a C or Go `for` share a line with its `{`.
            Semicolon if tokens[start].token == For && tokens.get(at + 1)?.line == tokens[at].line => {}
            Semicolon | CloseBrace => return None,
            _ => {}
        }
        at += 1;
    }
}

/// The index after the clause that starts at `start` and is taken whole.
fn plain_end(tokens: &[Lexeme], start: usize, error: usize) -> usize {
    use Token::*;
    let first = tokens[start].token;
    if matches!(first, CloseBrace | Broken) || (first == OpenBrace && start != error) {
        return start + 1;
    }
    let mut at = start;
    loop {
        if matches!(tokens[at].token, OpenBrace | OpenParen | OpenBracket) {
            at = group_end(tokens, at);
        }
        let last = tokens[at];
        at += 1;
        let Some(next) = tokens.get(at).filter(|next| next.token != CloseBrace) else { return at };
        let (past, new_line) = (at > error, next.line > last.line);
        let ends = match (last.token, next.token) {
            (_, Else | Or | And) if past => false,
            // Each option of a Promela `do` or `if` belongs to the one mistake.
            (_, Colons) if past => false,
            (Semicolon, _) => true,
            (CloseBrace, Semicolon) if past => false,
            (CloseBrace, _) => matches!(first, Match | Select | Struct | Enum) || (past && new_line),
            (OpenText, _) => true,
            (_, Let | While | For | Loop | Assert | Assume | Await | Atomic | Spawn | Return | Either | Par | Fn) => {
                past && new_line
            }
            _ => false,
        };
        if ends {
            return at;
        }
    }
}

/// The index of the bracket that closes the one at `open`; `open` itself if none does.
fn group_end(tokens: &[Lexeme], open: usize) -> usize {
    use Token::*;
    let opener = tokens[open].token;
    let closer = match opener {
        OpenBrace => CloseBrace,
        OpenParen => CloseParen,
        _ => CloseBracket,
    };
    let (mut depth, mut braces) = (0, 0);
    for (at, lexeme) in tokens.iter().enumerate().skip(open) {
        match lexeme.token {
            token if token == opener => depth += 1,
            token if token == closer && depth == 1 => return at,
            token if token == closer => depth -= 1,
            _ if opener == OpenBrace => {}
            OpenBrace => braces += 1,
            CloseBrace if braces == 0 => break,
            CloseBrace => braces -= 1,
            Semicolon if tokens.get(at + 1).is_none_or(|next| next.line > lexeme.line) => break,
            _ => {}
        }
    }
    open
}
