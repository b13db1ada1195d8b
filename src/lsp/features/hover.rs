//! The declaration and the documentation of a name, the meaning of a property's keyword, and the verdicts on the
//! statement that holds it.

use gen_lsp_types::{Contents, Hover, Range};

use super::verdicts;
use crate::lsp::analysis::Analysis;
use crate::source::Span;
use crate::syntax::token::Token;

pub fn hover(analysis: &Analysis<'_>, offset: u32) -> Option<Hover> {
    let (markup, mut sections) = (analysis.server.client.hover, Vec::new());
    let symbol = analysis.symbol_at(offset);
    if let Some((symbol, _)) = symbol {
        let documentation = analysis.documentation(symbol).map(|text| format!("\n\n{text}")).unwrap_or_default();
        sections.push(markup.code(&analysis.describe(symbol)) + &documentation);
    }
    let cursor = Span { file: analysis.file.id(analysis.db), start: offset, end: offset };
    let here = analysis.server.locator().location(cursor)?;
    let mut range: Option<Range> = symbol.map(|(_, span)| analysis.document.lines.range(span));
    if let Some((index, meaning)) = property_word(analysis, offset) {
        sections.push(meaning.to_owned());
        range = Some(analysis.document.lines.range(analysis.lexed.tokens[index].span));
    }
    for (check, status) in verdicts::checks_in(analysis.server, &here.uri, here.range) {
        let badge = markup.strong(&verdicts::badge(status));
        sections.push(format!("{badge} ({}): {}", check.kind, markup.text(&check.detail)));
        range = range.or(Some(check.location.range));
    }
    range.map(|_| Hover { contents: Contents::MarkupContent(markup.content(sections.join("\n\n---\n\n"))), range })
}

/// The index of the keyword under the cursor, and its meaning, if it states a property.
fn property_word(analysis: &Analysis<'_>, offset: u32) -> Option<(usize, &'static str)> {
    let index = analysis.tokens_before(offset + 1).checked_sub(1)?;
    let lexeme = Some(analysis.lexed.tokens[index]).filter(|lexeme| offset < lexeme.span.end)?;
    let meaning = match lexeme.token {
        Token::Check => "Asks for more checks of the whole program: deadlock, races, stuck or termination.",
        Token::Fairness => {
            "What a thread is owed. Weak: a move, if from some point on it can always move. Strong: a move, if it can \
             move again and again."
        }
        Token::Reachable => "A goal: some run must get to a state in which the condition is true.",
        Token::Eventually => {
            "In every fair run, the condition becomes true, or a thread that enters the block leaves it."
        }
        Token::Whenever => {
            "In every fair run, each time the first condition is true, the second is true then or later."
        }
        _ => return None,
    };
    Some((index, meaning))
}
