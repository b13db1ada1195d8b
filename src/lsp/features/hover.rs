//! The declaration and the documentation of a name, and the verdicts on the statement that holds it.

use gen_lsp_types::{Contents, Hover, Range};

use super::verdicts;
use crate::lsp::analysis::Analysis;
use crate::lsp::convert::markdown;
use crate::source::Span;

pub fn hover(analysis: &Analysis<'_>, offset: u32) -> Option<Hover> {
    let mut sections = Vec::new();
    let symbol = analysis.symbol_at(offset);
    if let Some((symbol, _)) = symbol {
        let documentation = analysis.documentation(symbol).map(|text| format!("\n\n{text}")).unwrap_or_default();
        sections.push(format!("```rpl\n{}\n```{documentation}", analysis.describe(symbol)));
    }
    let cursor = Span { file: analysis.file.id(analysis.db), start: offset, end: offset };
    let here = analysis.server.locator().location(cursor)?;
    let mut range: Option<Range> = symbol.map(|(_, span)| analysis.document.lines.range(span));
    for (check, status) in verdicts::checks_in(analysis.server, &here.uri, here.range) {
        sections.push(format!("**{}** ({}): {}", verdicts::badge(status), check.kind, check.detail));
        range = range.or(Some(check.location.range));
    }
    range.map(|_| Hover { contents: Contents::MarkupContent(markdown(sections.join("\n\n---\n\n"))), range })
}
