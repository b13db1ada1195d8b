//! The `.gtrs` format: text to [`System`] and back.

mod arithmetic;
mod ast;
mod lexer;
mod names;
mod print;
mod problem;
mod resolve;

#[cfg(test)]
mod tests;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::ptr_arg)] // Generated actions all take the list of errors, though few add to it.
    grammar,
    "/gtrs.rs"
);

use lalrpop_util::ParseError;
use rustc_hash::FxHashSet;

use super::System;
use crate::diagnostic::Diagnostic;
use crate::source::{FileId, Span};
use lexer::Token;
pub use lexer::is_name;
pub use print::{applied, print};
use problem::{Problem, Problems};

/// Everything that recurses over a tree or a formula relies on this limit.
const MOST_NESTING: usize = 256;
const MOST_DIGITS: usize = 10_000;
const MOST_RANK: usize = 65_536;
/// A product copies its operand, `e % n` is kept as `e - n * (e / n)`, and a bare `init` sets every variable.
const MOST_TERMS: usize = 1_000_000;

pub struct Parsed {
    /// `None` if there are errors.
    pub system: Option<System>,
    /// In the order of their places, which are in file 0.
    pub diagnostics: Vec<Diagnostic>,
}

/// Reads a system from decoded text.
pub fn parse(text: &str) -> Parsed {
    let mut problems = Problems::default();
    let system = lexer::tokens(text, &mut problems).map(|tokens| {
        let (declarations, damaged) = declarations(text, &tokens, &mut problems);
        let end = text.trim_end().len();
        resolve::resolve(&declarations, &damaged, Span::new(FileId(0), end..end), &mut problems)
    });
    // Errors hide declarations, which would make the warnings wrong.
    let is_valid = problems.errors.is_empty();
    let mut diagnostics = if is_valid { problems.warnings } else { problems.errors };
    diagnostics.sort_by_key(Diagnostic::span);
    Parsed { system: system.filter(|_| is_valid), diagnostics }
}

#[cfg(test)]
pub fn parse_for_tests(text: &str) -> System {
    let Parsed { system, diagnostics } = parse(text);
    system.unwrap_or_else(|| panic!("{diagnostics:#?}\nin\n{text}"))
}

/// The declarations that could be read, and the words of those that could not.
fn declarations<'a>(
    text: &'a str,
    tokens: &[(usize, Token, usize)],
    problems: &mut Problems,
) -> (Vec<ast::Declaration<'a>>, FxHashSet<&'a str>) {
    let mut recoveries = Vec::new();
    let parsed = grammar::FileParser::new().parse(text, &mut recoveries, tokens.iter().cloned());
    let (declarations, fatal) = parsed.map_or_else(|error| (Vec::new(), Some(error)), |parsed| (parsed, None));
    let word = |index: usize| tokens.get(index).map_or("", |(start, _, end)| &text[*start..*end]);
    let count = |wanted| tokens.iter().filter(|(_, token, _)| *token == wanted).count();
    // After an unclosed automaton, every declaration would be reported as a bad transition.
    let is_unclosed = count(Token::OpenBrace) > count(Token::CloseBrace);
    let mut damaged = FxHashSet::default();
    if is_unclosed || fatal.is_some() {
        damaged.extend((0..tokens.len()).map(word).chain(["init", "target"]));
    }

    let errors = recoveries.into_iter().map(|recovery| (recovery.error, recovery.dropped_tokens.len()));
    for (error, dropped) in errors.chain(fatal.map(|error| (error, 0))).take(if is_unclosed { 1 } else { usize::MAX }) {
        let (index, expected) = match &error {
            ParseError::UnrecognizedToken { token, expected } => {
                (tokens.partition_point(|t| t.0 < token.0), &expected[..])
            }
            ParseError::UnrecognizedEof { expected, .. } => (tokens.len(), &expected[..]),
            _ => (tokens.len(), &[][..]),
        };
        let first = tokens[..index].iter().rposition(|(_, token, _)| *token == Token::Semicolon).map_or(0, |at| at + 1);
        damaged.extend((first..=index + dropped).map(word));
        let previous = index.checked_sub(1).map_or(0..0, |before| tokens[before].0..tokens[before].2);
        let place = tokens.get(index).map_or(previous.end..previous.end, |(start, _, end)| *start..*end);
        if tokens.get(index).is_some_and(|(_, token, _)| *token == Token::Stray) {
            // An open comment may have swallowed anything.
            damaged.extend(word(index).split(|c: char| !c.is_alphanumeric() && c != '_'));
            continue;
        }
        let problem = Problem::Syntax {
            found: word(index),
            expected: expected.iter().map(|token| token.trim_matches('"')).collect(),
            on_new_line: index > first
                && word(index - 1) != "}"
                && (index == tokens.len() || text[previous.end..place.start].contains('\n')),
            previous_end: Span::new(FileId(0), previous),
        };
        problems.add(Span::new(FileId(0), place), problem);
        if problems.is_full() {
            break;
        }
    }
    (declarations, damaged)
}
