//! Cuts a file into items whose braces balance, so that a lost brace costs one error.
//!
//! Indentation says where a brace is missing or spare. It is consulted only when the counts differ.

use super::token::{Lexeme, Token};
use crate::diagnostic::Diagnostic;
use crate::source::Span;

/// The tokens from one item's keyword to the next one's.
#[derive(Default)]
pub struct Section {
    pub tokens: Vec<Lexeme>,
    /// The first brace that had to be added or dropped.
    pub complaint: Option<Diagnostic>,
}

pub fn sections(tokens: &[Lexeme]) -> Vec<Section> {
    let count = |token| tokens.iter().filter(|lexeme| lexeme.token == token).count() as isize;
    let mut excess = count(Token::OpenBrace) - count(Token::CloseBrace);
    let mut done = Vec::new();
    let mut section = Section::default();
    let mut open: Vec<Lexeme> = Vec::new();
    for (at, &lexeme) in tokens.iter().enumerate() {
        let previous = at.checked_sub(1).map(|at| tokens[at]);
        let starts_line = previous.is_none_or(|previous| previous.line < lexeme.line);
        let leaves = |brace: &mut Lexeme| match lexeme.token {
            Token::CloseBrace => starts_line && brace.indent > lexeme.indent,
            token => starts_line && token.starts_item() && brace.indent >= lexeme.indent,
        };
        while excess > 0
            && let Some(brace) = open.pop_if(leaves)
        {
            section.close(brace);
            excess -= 1;
        }
        match lexeme.token {
            Token::OpenBrace => open.push(lexeme),
            Token::CloseBrace => {
                // It is spare if it, or the line after it, is indented like the inside of the block.
                let witness = if starts_line || excess >= 0 { Some(&lexeme) } else { next_line(&tokens[at..]) };
                let spare = |brace: &mut Lexeme| {
                    excess < 0
                        && brace.line < lexeme.line
                        && witness.is_some_and(|witness| brace.indent < witness.indent)
                };
                if open.pop_if(|brace| !spare(brace)).is_none() {
                    section.complaint.get_or_insert_with(|| spare_brace(lexeme.span));
                    excess += 1;
                    continue;
                }
            }
            // The `const` of a generic parameter starts nothing.
            Token::Const if previous.is_some_and(|last| matches!(last.token, Token::Less | Token::Comma)) => {}
            token if token.starts_item() && open.is_empty() => {
                let ended = previous.is_some_and(|last| matches!(last.token, Token::Semicolon | Token::CloseBrace));
                if starts_line || ended {
                    // The buffer stays, so that it need not grow again for each item.
                    done.push(Section { tokens: section.tokens.to_vec(), complaint: section.complaint.take() });
                    section.tokens.clear();
                }
            }
            _ => {}
        }
        section.tokens.push(lexeme);
    }
    while let Some(brace) = open.pop() {
        section.close(brace);
    }
    done.push(section);
    done
}

/// The first token of the line after the one that `tokens` start on.
fn next_line(tokens: &[Lexeme]) -> Option<&Lexeme> {
    tokens.get(tokens.partition_point(|lexeme| lexeme.line == tokens[0].line))
}

impl Section {
    fn close(&mut self, brace: Lexeme) {
        let last = *self.tokens.last().unwrap_or(&brace);
        let span = Span { start: last.span.end, ..last.span };
        self.tokens.push(Lexeme { token: Token::CloseBrace, span, ..last });
        self.complaint.get_or_insert_with(|| {
            Diagnostic::error("E0004", "this `{` is never closed")
                .label(brace.span, "opened here")
                .label(last.span, "a `}` is missing here, or earlier")
                .hint("add the `}`")
        });
    }
}

fn spare_brace(span: Span) -> Diagnostic {
    Diagnostic::error("E0004", "this `}` closes nothing")
        .label(span, "no `{` matches it")
        .hint("remove it, or add the `{` that is missing above")
        .fix("Remove the `}`", span, "")
}
