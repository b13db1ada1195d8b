//! Semantic tokens: what each word is, which a grammar in the editor cannot know.

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use crate::lsp::analysis::Analysis;
use crate::sema::definitions::Item;
use crate::sema::findings::{Role, Symbol};
use crate::sema::values::Word;
use crate::source::Span;
use crate::syntax::token::Token;

#[rustfmt::skip]
const TYPES: [&str; 14] = [
    "keyword", "number", "string", "comment", "type", "enum", "struct", "function", "method", "variable", "parameter",
    "property", "enumMember", "namespace",
];
/// A shared variable is `static`.
const MODIFIERS: [&str; 3] = ["declaration", "readonly", "static"];
const DECLARATION: u32 = 1;
const READ_ONLY: u32 = 2;
const STATIC: u32 = 4;

pub fn legend() -> Value {
    json!({ "tokenTypes": TYPES, "tokenModifiers": MODIFIERS })
}

/// Five numbers for each token, in the protocol's relative encoding.
pub fn classify(analysis: &Analysis<'_>) -> Vec<u32> {
    let roles: FxHashMap<Span, Role> = analysis.locals().iter().map(|local| (local.name.span, local.role)).collect();
    let code = analysis.lexed.tokens.iter().enumerate();
    let code = code.filter_map(|(index, lexeme)| Some((lexeme.span, class(analysis, index, &roles)?)));
    let mut all: Vec<_> =
        code.chain(analysis.lexed.comments.iter().map(|comment| (comment.span, ("comment", 0)))).collect();
    all.sort_by_key(|(span, _)| *span);

    let mut data = Vec::new();
    let (mut line, mut column) = (0, 0);
    for (span, (name, modifiers)) in all {
        let kind = TYPES.iter().position(|known| *known == name).unwrap_or_default() as u32;
        // Not every client takes a token of several lines.
        let mut start = span.start;
        for piece in analysis.text[span.range()].split('\n') {
            let at = analysis.document.lines.position(start);
            if !piece.is_empty() {
                let gap = at.character - if at.line == line { column } else { 0 };
                data.extend([at.line - line, gap, piece.encode_utf16().count() as u32, kind, modifiers]);
                (line, column) = (at.line, at.character);
            }
            start += piece.len() as u32 + 1;
        }
    }
    data
}

fn class(analysis: &Analysis<'_>, index: usize, roles: &FxHashMap<Span, Role>) -> Option<(&'static str, u32)> {
    let lexeme = analysis.lexed.tokens[index];
    let in_use = [1, 3].into_iter().any(|back| analysis.token(index.wrapping_sub(back)) == Some(Token::Use));
    let symbol = match lexeme.token {
        Token::Name | Token::Atomic if in_use => return Some(("namespace", 0)),
        Token::Integer => return Some(("number", 0)),
        Token::Text | Token::OpenText => return Some(("string", 0)),
        Token::Bool | Token::Int => return Some(("type", 0)),
        token if token.is_keyword() => return Some(("keyword", 0)),
        Token::Name => analysis.symbol_of(index),
        _ => return None,
    };
    let (name, modifiers) = match symbol {
        None => {
            return match analysis.word(index) {
                "min" | "max" => Some(("function", 0)),
                "Some" | "None" => Some(("enumMember", 0)),
                "is_some" | "is_none" | "unwrap" => Some(("method", 0)),
                "timeout" | "default" => Some(("keyword", 0)),
                word => (word == "Option" || Word::named(word).is_some()).then_some(("type", 0)),
            };
        }
        Some(Symbol::Item(Item::Const(_))) => ("variable", READ_ONLY),
        Some(Symbol::Item(Item::Shared(_))) => ("variable", STATIC),
        Some(Symbol::Item(Item::Alias(_))) => ("type", 0),
        Some(Symbol::Item(Item::Enum(_))) => ("enum", 0),
        Some(Symbol::Item(Item::Struct(_))) => ("struct", 0),
        Some(Symbol::Item(Item::Function(id))) if analysis.definitions.functions[id].receiver.is_some() => {
            ("method", 0)
        }
        Some(Symbol::Item(Item::Function(_))) => ("function", 0),
        Some(Symbol::Variant(..)) => ("enumMember", 0),
        Some(Symbol::Field(..)) => ("property", 0),
        Some(Symbol::Local(span)) => match roles.get(&span) {
            Some(Role::Parameter) => ("parameter", 0),
            Some(Role::Index | Role::Handle) => ("variable", READ_ONLY),
            _ => ("variable", 0),
        },
    };
    let declares = analysis.occurrences.get(&lexeme.span.start).is_some_and(|found| found.declares);
    Some((name, modifiers | if declares { DECLARATION } else { 0 }))
}
