//! Between the compiler's byte offsets and diagnostics, and the protocol's lines and UTF-16 columns.

use std::cell::RefCell;
use std::sync::Arc;

use gen_lsp_types::{self as lsp, Location, Position, Range, TextEdit, Uri};
use line_index::{LineIndex, WideEncoding, WideLineCol};
use rustc_hash::FxHashMap;

use super::buffers::Buffers;
use crate::diagnostic::Diagnostic;
use crate::source::{FileId, Span};

/// A text whose lines end in `\n`, with its index.
pub struct Lines {
    pub text: Arc<str>,
    index: LineIndex,
}

impl Lines {
    pub fn new(text: Arc<str>) -> Self {
        Lines { index: LineIndex::new(&text), text }
    }

    pub fn position(&self, offset: u32) -> Position {
        let narrow = self.index.line_col((self.text.floor_char_boundary(offset as usize) as u32).into());
        let character = self.index.to_wide(WideEncoding::Utf16, narrow).map_or(narrow.col, |wide| wide.col);
        Position { line: narrow.line, character }
    }

    pub fn range(&self, span: Span) -> Range {
        Range { start: self.position(span.start), end: self.position(span.end) }
    }

    /// A position past the end of its line or of the text means that end.
    pub fn offset(&self, position: Position) -> u32 {
        let Some(line) = self.index.line(position.line) else { return self.text.len() as u32 };
        let length = self.text[line].trim_end_matches('\n').len() as u32;
        let wide = WideLineCol { line: position.line, col: position.character.min(length) };
        let column = self.index.to_utf8(WideEncoding::Utf16, wide).map_or(length, |narrow| narrow.col.min(length));
        self.text.floor_char_boundary((u32::from(line.start()) + column) as usize) as u32
    }
}

/// Finds the locations of spans in any file of one compilation.
pub struct Locator<'a> {
    buffers: &'a Buffers,
    /// The name and the text of a file.
    source: Box<dyn Fn(FileId) -> (&'a str, Arc<str>) + 'a>,
    known: RefCell<FxHashMap<FileId, Option<(Uri, Lines)>>>,
}

/// A diagnostic as it is published, and the quick fix that goes with it.
#[derive(Clone, PartialEq)]
pub struct Problem {
    pub uri: Uri,
    pub diagnostic: lsp::Diagnostic,
    pub fix: Option<(String, TextEdit)>,
}

impl<'a> Locator<'a> {
    pub fn new(buffers: &'a Buffers, source: impl Fn(FileId) -> (&'a str, Arc<str>) + 'a) -> Self {
        Locator { buffers, source: Box::new(source), known: RefCell::default() }
    }

    /// None only if the file has no URI, as when a module of the library cannot be written out.
    pub fn location(&self, span: Span) -> Option<Location> {
        let mut known = self.known.borrow_mut();
        let file = known.entry(span.file).or_insert_with(|| {
            let (name, text) = (self.source)(span.file);
            Some((self.buffers.uri(name)?, Lines::new(text)))
        });
        file.as_ref().map(|(uri, lines)| Location { uri: uri.clone(), range: lines.range(span) })
    }

    /// A diagnostic without a place stands at the start of `root`.
    pub fn problem(&self, diagnostic: &Diagnostic, root: FileId) -> Option<Problem> {
        let Location { uri, range } = self.location(diagnostic.span().unwrap_or(Span::new(root, 0..0)))?;
        let related = diagnostic.labels.iter().skip(1).filter_map(|label| {
            Some(lsp::DiagnosticRelatedInformation {
                location: self.location(label.span)?,
                message: label.message.clone(),
            })
        });
        let hint = diagnostic.hint.as_ref().map(|hint| format!("\nhelp: {hint}")).unwrap_or_default();
        let severity =
            if diagnostic.is_error() { lsp::DiagnosticSeverity::Error } else { lsp::DiagnosticSeverity::Warning };
        let fix = diagnostic.fix.as_ref().and_then(|fix| {
            Some((
                fix.title.clone(),
                TextEdit { range: self.location(fix.span)?.range, new_text: fix.replacement.clone() },
            ))
        });
        let diagnostic = lsp::Diagnostic {
            tags: (diagnostic.code == "W0001").then(|| vec![lsp::DiagnosticTag::Unnecessary]),
            ..plain_diagnostic(range, severity, diagnostic.code, diagnostic.message.clone() + &hint, related.collect())
        };
        Some(Problem { uri, diagnostic, fix })
    }
}

pub fn plain_diagnostic(
    range: Range,
    severity: lsp::DiagnosticSeverity,
    code: &str,
    message: String,
    related: Vec<lsp::DiagnosticRelatedInformation>,
) -> lsp::Diagnostic {
    lsp::Diagnostic {
        range,
        severity: Some(severity),
        code: Some(lsp::Code::String(code.to_owned())),
        source: Some("rplc".to_owned()),
        message: message.into(),
        related_information: Some(related).filter(|related| !related.is_empty()),
        ..lsp::Diagnostic::default()
    }
}

/// Both ends count.
pub fn overlaps(first: Range, second: Range) -> bool {
    let key = |position: Position| (position.line, position.character);
    key(first.start) <= key(second.end) && key(second.start) <= key(first.end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_utf16_units_and_are_clamped() {
        let lines = Lines::new("a😀é=\nb".into());
        let at = |line, character| Position { line, character };
        assert_eq!([1, 5, 7, 9].map(|offset| lines.position(offset)), [at(0, 1), at(0, 3), at(0, 4), at(1, 0)]);
        assert_eq!(
            [at(0, 3), at(0, 4), at(0, 99), at(1, u32::MAX), at(7, 0)].map(|at| lines.offset(at)),
            [5, 7, 8, 10, 10]
        );
        assert!(lines.text.is_char_boundary(lines.offset(at(0, 2)) as usize));
    }
}
