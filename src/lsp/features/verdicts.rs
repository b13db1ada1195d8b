//! Verdicts beside the code: a hint after each check, and a summary over `main`.

use gen_lsp_types::{CodeLens, Command, InlayHint, Range, Tooltip, Uri};
use serde_json::json;

use crate::lsp::analysis::Analysis;
use crate::lsp::convert::overlaps;
use crate::lsp::schedule::Stage;
use crate::lsp::server::Server;
use crate::lsp::worker::CheckView;
use crate::report::Status;
use crate::sema::definitions::Item;
use crate::sema::findings::Symbol;

/// The command that verifies a document now.
pub const VERIFY: &str = "rplc.verify";

/// A sign and a word, so that no verdict can pass for another.
pub fn badge(status: Status) -> String {
    let sign = match status {
        Status::Proved => '✓',
        Status::Bounded => '≈',
        Status::Unknown => '?',
        Status::Violated | Status::Error => '✗',
    };
    format!("{sign} {}", status.word())
}

/// The settled checks in a part of a file, from every open program that holds the file.
pub fn checks_in<'a>(server: &'a Server, uri: &Uri, range: Range) -> impl Iterator<Item = (&'a CheckView, Status)> {
    let all = server.documents.values().flat_map(|document| &document.verification.checks);
    let here = all.filter(move |check| check.location.uri == *uri && overlaps(check.location.range, range));
    here.filter_map(|check| Some((check, check.status?)))
}

pub fn hints(server: &Server, uri: &Uri, range: Range) -> Vec<InlayHint> {
    let hint = |(check, status): (&CheckView, Status)| {
        let kind = if matches!(check.kind, "assertion" | "invariant" | "goal" | "liveness") {
            String::new()
        } else {
            format!(" ({} check)", check.kind)
        };
        let detail = if matches!(status, Status::Bounded | Status::Unknown) {
            format!(": {}", check.detail)
        } else {
            String::new()
        };
        InlayHint {
            position: check.location.range.end,
            label: format!("{}{kind}{detail}", badge(status)).into(),
            tooltip: Some(Tooltip::String(check.detail.clone())),
            padding_left: Some(true),
            padding_right: None,
            kind: None,
            text_edits: None,
            data: None,
        }
    };
    checks_in(server, uri, range).map(hint).collect()
}

pub fn lenses(analysis: &Analysis<'_>) -> Option<[CodeLens; 1]> {
    let verification = &analysis.document.verification;
    let main = analysis.declaration(Symbol::Item(Item::Function(analysis.definitions.main()?)))?;
    let location = analysis.server.locator().location(main).filter(|_| main.file == analysis.file.id(analysis.db))?;
    let title = match verification.stage {
        Stage::Idle | Stage::Due(_) => "Verify".to_owned(),
        Stage::Running(_) => format!("Verifying… {}", verification.summary()),
        Stage::Done => verification.summary(),
    };
    let command =
        Command { title, command: VERIFY.to_owned(), arguments: Some(vec![json!(location.uri)]), tooltip: None };
    Some([CodeLens { range: location.range, command: Some(command), data: None }])
}
