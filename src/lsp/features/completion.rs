//! The names that may stand at the cursor.

use gen_lsp_types::{CompletionItem, CompletionItemKind as Kind, Documentation};
use rustc_hash::FxHashSet;

use crate::lsp::analysis::Analysis;
use crate::sema::definitions::{Item, Type};
use crate::sema::findings::Symbol;
use crate::sema::library;
use crate::sema::values::Word;
use crate::syntax::token::{KEYWORDS, Lexeme, Token};

pub fn complete(analysis: &Analysis<'_>, offset: u32) -> Vec<CompletionItem> {
    let mut items = candidates(analysis, offset);
    items.iter_mut().for_each(|item| item.kind = item.kind.map(|kind| analysis.server.client.completion_kind(kind)));
    items
}

fn candidates(analysis: &Analysis<'_>, offset: u32) -> Vec<CompletionItem> {
    let mut before = analysis.tokens_before(offset);
    let last = analysis.lexed.tokens.get(before.wrapping_sub(1));
    let is_prose = |lexeme: &Lexeme| {
        let is_open = matches!(lexeme.token, Token::LineComment | Token::OpenText);
        (lexeme.token.is_comment() || matches!(lexeme.token, Token::Text | Token::OpenText))
            && lexeme.span.start < offset
            && offset < lexeme.span.end + u32::from(is_open)
    };
    if analysis.lexed.comments.iter().chain(last).any(is_prose) {
        return Vec::new();
    }
    // The word being typed may happen to be a keyword.
    if last.is_some_and(|last| offset <= last.span.end && (last.token == Token::Name || last.token.is_keyword())) {
        before -= 1;
    }
    if let Some(choices) = item_choices(analysis, before) {
        return words(choices.iter().copied(), Kind::Keyword);
    }
    let owner = before.checked_sub(2);
    let symbols = match analysis.token(before.wrapping_sub(1)) {
        Some(Token::Use) => return words(library::MODULES.map(|(module, _)| module), Kind::Module),
        Some(Token::Colons) if owner.is_some_and(|owner| analysis.word(owner) == "std") => {
            return words(library::MODULES.map(|(module, _)| module.trim_start_matches("std::")), Kind::Module);
        }
        Some(sign @ (Token::Dot | Token::Colons)) => {
            let ty = owner.and_then(|owner| analysis.type_ending_at(owner));
            if let Some(Type::Option(_)) = ty {
                return words(["is_none", "is_some", "unwrap"], Kind::Method);
            }
            let ty = ty.filter(|ty| matches!(ty, Type::Enum(_)) == (sign == Token::Colons));
            return ty.iter().flat_map(|ty| analysis.members(ty)).map(|member| item(analysis, member)).collect();
        }
        _ => in_sight(analysis, offset),
    };
    let is_free = |name: &&str| !analysis.definitions.names.contains_key(*name);
    let built_in = words(["min", "max", "Some", "None"].into_iter().filter(is_free), Kind::Function);
    let types = words(Word::NAMES.into_iter().chain(["Option"]).filter(is_free), Kind::TypeParameter);
    let named = symbols.into_iter().map(|symbol| item(analysis, symbol));
    named.chain(built_in).chain(types).chain(words(KEYWORDS, Kind::Keyword)).collect()
}

/// The words that may stand after so many tokens, in an item `check` or `fairness`. While such an item is half typed,
/// the lexer takes its keyword for a name.
fn item_choices(analysis: &Analysis<'_>, before: usize) -> Option<&'static [&'static str]> {
    let mut start = before.checked_sub(1)?;
    while start >= 2 && analysis.token(start) == Some(Token::Comma) {
        start -= 2;
    }
    let starts_item =
        matches!(analysis.token(start.wrapping_sub(1)), None | Some(Token::Semicolon | Token::CloseBrace));
    match analysis.word(start) {
        "check" if starts_item => Some(&["deadlock", "races", "stuck", "termination"]),
        "fairness" if starts_item => Some(&["weak", "strong"]),
        _ => None,
    }
}

fn in_sight(analysis: &Analysis<'_>, offset: u32) -> Vec<Symbol> {
    let mut names = FxHashSet::from_iter(["self"]);
    let locals = analysis.locals_at(offset).filter(|local| names.insert(&local.name.text));
    let items = analysis.definitions.names.values().flatten().map(|&item| Symbol::Item(item));
    locals.map(|local| Symbol::Local(local.name.span)).chain(items).collect()
}

fn item(analysis: &Analysis<'_>, symbol: Symbol) -> CompletionItem {
    let kind = match symbol {
        Symbol::Item(Item::Const(_)) => Kind::Constant,
        Symbol::Item(Item::Alias(_)) => Kind::TypeParameter,
        Symbol::Item(Item::Enum(_)) => Kind::Enum,
        Symbol::Item(Item::Struct(_)) => Kind::Struct,
        Symbol::Item(Item::Function(id)) if analysis.definitions.functions[id].receiver.is_some() => Kind::Method,
        Symbol::Item(Item::Function(_)) => Kind::Function,
        Symbol::Item(Item::Shared(_)) | Symbol::Local(_) => Kind::Variable,
        Symbol::Variant(..) => Kind::EnumMember,
        Symbol::Field(..) => Kind::Field,
    };
    CompletionItem {
        label: analysis.name(symbol).to_owned(),
        kind: Some(kind),
        detail: Some(analysis.describe(symbol)),
        documentation: analysis
            .documentation(symbol)
            .map(|text| Documentation::MarkupContent(analysis.server.client.completion.content(text))),
        ..CompletionItem::default()
    }
}

fn words<'a>(words: impl IntoIterator<Item = &'a str>, kind: Kind) -> Vec<CompletionItem> {
    words
        .into_iter()
        .map(|word| CompletionItem { label: word.to_owned(), kind: Some(kind), ..CompletionItem::default() })
        .collect()
}
