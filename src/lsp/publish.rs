//! What the server tells the client unasked: diagnostics, and the state of each verification.

use gen_lsp_types::{self as lsp, DiagnosticSeverity, Uri};
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::client::Client;
use super::convert::plain_diagnostic;
use super::schedule::Stage;
use super::server::{Document, Server};
use super::transport;
use super::worker::CheckView;
use crate::report::Status;

impl Server {
    /// Sends each file its diagnostics if they have changed, and answers every new version of a document.
    pub fn publish_diagnostics(&mut self) {
        let mut all: FxHashMap<Uri, Vec<lsp::Diagnostic>> =
            self.published.keys().map(|uri| (uri.clone(), Vec::new())).collect();
        for (uri, document) in &self.documents {
            all.entry(uri.clone()).or_default();
            let mut own: FxHashMap<&Uri, Vec<lsp::Diagnostic>> = FxHashMap::default();
            for problem in &document.problems {
                own.entry(&problem.uri).or_default().push(problem.diagnostic.clone());
            }
            for problem in document.verification.problems.iter().filter(|problem| !document.problems.contains(problem))
            {
                own.entry(&problem.uri).or_default().push(problem.diagnostic.clone());
            }
            for check in &document.verification.checks {
                own.entry(&check.location.uri).or_default().extend(check_diagnostic(check));
            }
            for (uri, mut diagnostics) in own {
                // Two open programs that import one file find the same errors in it.
                let known = all.entry(uri.clone()).or_default();
                diagnostics.retain(|diagnostic| !known.contains(diagnostic));
                known.append(&mut diagnostics);
            }
        }
        for (uri, diagnostics) in &all {
            let document = self.documents.get_mut(uri);
            let version = document.as_ref().map(|document| document.version);
            let is_unanswered = document.is_some_and(|document| std::mem::take(&mut document.is_unanswered));
            if is_unanswered || self.published.get(uri).map_or(&[][..], Vec::as_slice) != diagnostics {
                let parameters =
                    lsp::PublishDiagnosticsParams { uri: uri.clone(), version, diagnostics: diagnostics.clone() };
                transport::notify("textDocument/publishDiagnostics", parameters);
            }
        }
        all.retain(|_, diagnostics| !diagnostics.is_empty());
        self.published = all;
    }

    /// Tells of every verification that has moved on since the last time.
    pub fn publish_status(&mut self) {
        let news = || self.documents.iter().filter(|(_, document)| !document.verification.is_shown);
        let changes_checks = news()
            .any(|(_, document)| document.verification.has_shown_checks || !document.verification.checks.is_empty());
        let is_done = news().any(|(_, document)| matches!(document.verification.stage, Stage::Done));
        if changes_checks || is_done {
            self.publish_diagnostics();
            let Client { refreshes_hints, refreshes_lenses, .. } = self.client;
            for (wanted, method) in
                [(refreshes_hints, "workspace/inlayHint/refresh"), (refreshes_lenses, "workspace/codeLens/refresh")]
            {
                if wanted {
                    self.counter += 1;
                    transport::ask(self.counter, method, ());
                }
            }
        }
        for (uri, document) in self.documents.iter().filter(|(_, document)| !document.verification.is_shown) {
            document.verification.report_to(&mut self.progress);
            if self.client.status && !document.is_rewrite_system {
                transport::notify("rplc/status", status(uri, document));
            }
        }
        for verification in self.documents.values_mut().map(|document| &mut document.verification) {
            verification.is_shown = true;
            verification.has_shown_checks =
                !verification.checks.is_empty() || matches!(verification.stage, Stage::Done);
        }
    }
}

/// A proved check has none.
fn check_diagnostic(check: &CheckView) -> Option<lsp::Diagnostic> {
    let (severity, message) = match check.status? {
        Status::Proved => return None,
        Status::Violated => (DiagnosticSeverity::Error, format!("violated: {}", check.detail)),
        open => (DiagnosticSeverity::Information, format!("not proved, {}: {}", open.word(), check.detail)),
    };
    Some(plain_diagnostic(check.location.range, severity, check.kind, message, check.steps.clone()))
}

fn status(uri: &Uri, document: &Document) -> Value {
    let verification = &document.verification;
    let is_refused =
        verification.problems.iter().any(|problem| problem.diagnostic.severity == Some(DiagnosticSeverity::Error));
    let state = match verification.stage {
        _ if document.has_errors() || is_refused => "error",
        Stage::Idle | Stage::Due(_) => "idle",
        Stage::Running(_) => "verifying",
        Stage::Done => "done",
    };
    let worst = verification.checks.iter().filter_map(|check| check.status).max().unwrap_or(Status::Proved);
    let checks = verification.checks.iter().map(|check| {
        let verdict = check.status.map_or("pending", Status::word);
        let CheckView { kind, location, detail, steps, .. } = check;
        json!({ "kind": kind, "location": location, "verdict": verdict, "message": detail, "steps": steps })
    });
    json!({
        "uri": uri,
        "version": document.version,
        "state": state,
        "verdict": (state == "done").then(|| worst.word()),
        "summary": if state == "error" { String::new() } else { verification.summary() },
        "checks": checks.collect::<Vec<_>>(),
    })
}
