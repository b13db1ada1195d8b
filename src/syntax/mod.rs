//! From RPL text to a syntax tree, whatever the text, and from text to formatted text.

pub mod ast;
mod braces;
mod build;
mod contextual;
mod format;
mod habits;
mod recover;
pub mod token;
mod wording;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/rpl.rs"
);

pub use format::format;

use crate::diagnostic::{Diagnostic, limit};
use crate::source::FileId;

/// After this many errors in one file, more would not be read, and finding them could take long.
pub const MOST_ERRORS: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parsed {
    pub ast: ast::Ast,
    pub diagnostics: Vec<Diagnostic>,
}

pub fn parse(file: FileId, text: &str) -> Parsed {
    let mut lexed = token::lex(file, text);
    if let Some(extra) = lexed.tokens.get(limit::TOKENS.most) {
        lexed = token::Lexed {
            diagnostics: vec![limit::TOKENS.exceeded(extra.span)],
            is_cut_short: true,
            ..token::Lexed::default()
        };
    }
    let mut parsed = recover::parse(file, text, &lexed);
    parsed.diagnostics.extend(lexed.diagnostics);
    parsed
}

/// The `///` lines directly above the line that holds `offset`.
pub fn documentation(text: &str, offset: u32) -> Option<String> {
    let above = text[..offset as usize].rsplit('\n').skip(1);
    let mut lines: Vec<&str> = above.map_while(|line| line.trim_start().strip_prefix("///")).collect();
    lines.reverse();
    let lines: Vec<&str> = lines.iter().map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
    (!lines.is_empty()).then(|| lines.join("\n"))
}
