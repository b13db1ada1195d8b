//! Formatting and quick fixes.

use gen_lsp_types::{CodeAction, CodeActionKind, Position, Range, TextEdit, Uri, WorkspaceEdit};

use crate::lsp::convert::{Problem, overlaps};
use crate::lsp::server::{Document, Server};
use crate::source::{FileId, Span};
use crate::syntax;

/// No edits for a document with syntax errors. Otherwise one, of the lines that differ, so that the cursor stays put.
pub fn format(document: &Document) -> Vec<TextEdit> {
    let old = &*document.lines.text;
    let Some(new) = syntax::format(old).ok().filter(|new| new != old) else { return Vec::new() };
    let lines = |text| str::split_inclusive(text, '\n');
    let same = |(old, new): (&str, &str)| (old == new).then_some(old.len());
    let start: usize = lines(old).zip(lines(&new)).map_while(same).sum();
    let kept: usize = lines(&old[start..]).rev().zip(lines(&new[start..]).rev()).map_while(same).sum();
    let range = document.lines.range(Span::new(FileId::default(), start..old.len() - kept));
    vec![TextEdit { range, new_text: new[start..new.len() - kept].replace('\n', document.line_ending) }]
}

/// The fixes of the diagnostics on the lines of the range.
pub fn fixes(server: &Server, uri: &Uri, range: Range) -> Vec<CodeAction> {
    let lines =
        Range { start: Position { character: 0, ..range.start }, end: Position { character: u32::MAX, ..range.end } };
    let line_ending = server.documents.get(uri).map_or("\n", |document| document.line_ending);
    let mut actions = Vec::new();
    for Problem { uri: file, diagnostic, fix } in server.documents.values().flat_map(|document| &document.problems) {
        let Some((title, edit)) = fix.as_ref().filter(|_| file == uri && overlaps(diagnostic.range, lines)) else {
            continue;
        };
        let edit = TextEdit { new_text: edit.new_text.replace('\n', line_ending), ..*edit };
        let action = CodeAction {
            title: title.clone(),
            kind: Some(CodeActionKind::QuickFix),
            diagnostics: Some(vec![diagnostic.clone()]),
            is_preferred: Some(true),
            edit: Some(WorkspaceEdit { changes: Some([(uri.clone(), vec![edit])].into()), ..WorkspaceEdit::default() }),
            ..CodeAction::default()
        };
        if !actions.contains(&action) {
            actions.push(action);
        }
    }
    actions
}
