//! Routes each request to its feature, and turns every way of failing into an answer.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use gen_lsp_types::{self as lsp, Uri};
use lsp_server::{ErrorCode, Request, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::analysis::Analysis;
use super::client::Client;
use super::features::{completion, editing, hover, navigation, outline, signature, tokens, verdicts};
use super::server::{Phase, Server};
use super::transport;
use crate::report::escape;

/// The requests whose results go into the document, where the others' are only shown.
const EDITING: [&str; 3] = ["textDocument/formatting", "textDocument/codeAction", "textDocument/rename"];

type Answer = Result<Value, (ErrorCode, String)>;

impl Server {
    pub fn requested(&mut self, Request { id, method, params }: Request) {
        let answer = catch_unwind(AssertUnwindSafe(|| self.answer(&method, params)));
        let answer =
            answer.unwrap_or_else(|_| Err((ErrorCode::InternalError, "a fault in rplc; please report it".into())));
        transport::send(match answer {
            Ok(mut result) => {
                if !EDITING.contains(&method.as_str()) {
                    escape::strings(&mut result);
                }
                Response::new_ok(id, result)
            }
            Err((code, message)) => Response::new_err(id, code as i32, message),
        });
    }

    fn answer(&mut self, method: &str, params: Value) -> Answer {
        match (self.phase, method) {
            (Phase::New, "initialize") => return Ok(self.initialize(&params)),
            (Phase::New, _) => return Err((ErrorCode::ServerNotInitialized, "`initialize` comes first".into())),
            (Phase::ShutDown, _) => return Err((ErrorCode::InvalidRequest, "the server has shut down".into())),
            (_, "initialize") => return Err((ErrorCode::InvalidRequest, "the server is initialised already".into())),
            _ => self.analyse(),
        }
        let document = || read::<Uri>(params["textDocument"]["uri"].clone());
        let whole = |feature: fn(&Analysis<'_>) -> Value| {
            Ok(Analysis::new(self, &document()?).map_or(Value::Null, |it| feature(&it)))
        };
        match method {
            "shutdown" => {
                self.phase = Phase::ShutDown;
                self.documents.clear();
                Ok(Value::Null)
            }
            "workspace/executeCommand" => self.execute(read(params)?),
            "textDocument/hover" => self.at_cursor(params, hover::hover),
            "textDocument/definition" => self.at_cursor(params, navigation::definition),
            "textDocument/documentHighlight" => self.at_cursor(params, navigation::highlights),
            "textDocument/completion" => self.at_cursor(params, completion::complete),
            "textDocument/signatureHelp" => self.at_cursor(params, signature::help),
            "textDocument/references" => {
                let with_declaration = params["context"]["includeDeclaration"] != false;
                self.at_cursor(params, |analysis, offset| navigation::references(analysis, offset, with_declaration))
            }
            "textDocument/prepareRename" => self.refusable(params, navigation::prepare_rename),
            "textDocument/rename" => {
                let name: String = read(params["newName"].clone())?;
                self.refusable(params, |analysis, offset| navigation::rename(analysis, offset, &name))
            }
            "textDocument/documentSymbol" => {
                let uri = document()?;
                Ok(Analysis::new(self, &uri).map_or(Value::Null, |analysis| outline::symbols(&analysis, &uri)))
            }
            "textDocument/semanticTokens/full" => whole(|analysis| json!({ "data": tokens::classify(analysis) })),
            "textDocument/codeLens" => whole(|analysis| json!(verdicts::lenses(analysis))),
            "textDocument/formatting" => whole(|analysis| json!(editing::format(analysis.document))),
            "textDocument/inlayHint" => Ok(json!(verdicts::hints(self, &document()?, read(params["range"].clone())?))),
            "textDocument/codeAction" if !self.client.takes_code_actions => Ok(Value::Null),
            "textDocument/codeAction" => Ok(json!(editing::fixes(self, &document()?, read(params["range"].clone())?))),
            _ => Err((ErrorCode::MethodNotFound, format!("`{method}` is not supported"))),
        }
    }

    fn at_cursor<T: Serialize>(&self, params: Value, feature: impl FnOnce(&Analysis<'_>, u32) -> T) -> Answer {
        self.refusable(params, |analysis, offset| Ok(feature(analysis, offset)))
    }

    /// For a feature that may say why it cannot be done.
    fn refusable<T: Serialize>(
        &self,
        params: Value,
        feature: impl FnOnce(&Analysis<'_>, u32) -> Result<T, String>,
    ) -> Answer {
        let lsp::TextDocumentPositionParams { text_document, position } = read(params)?;
        let Some(analysis) = Analysis::new(self, &text_document.uri) else { return Ok(Value::Null) };
        let result = feature(&analysis, analysis.document.lines.offset(position));
        result.map(|result| json!(result)).map_err(|why| (ErrorCode::RequestFailed, why))
    }

    fn execute(&mut self, params: lsp::ExecuteCommandParams) -> Answer {
        let uri: Uri = read(params.arguments.into_iter().flatten().next().unwrap_or_default())?;
        match self.documents.get_mut(&uri) {
            Some(document) if params.command == verdicts::VERIFY => document.verification.restart(Some(Duration::ZERO)),
            _ => {
                return Err((
                    ErrorCode::InvalidParams,
                    format!("expected `{}` with an open document", verdicts::VERIFY),
                ));
            }
        }
        Ok(Value::Null)
    }

    fn initialize(&mut self, params: &Value) -> Value {
        (self.phase, self.client) = (Phase::Serving, Client::new(params));
        self.configure(&params["initializationOptions"]);
        let rename = if self.client.prepares_renames { json!({ "prepareProvider": true }) } else { json!(true) };
        let fixes =
            if self.client.takes_code_actions { json!({ "codeActionKinds": ["quickfix"] }) } else { json!(false) };
        let change = lsp::TextDocumentSyncKind::Incremental;
        json!({
            "serverInfo": { "name": "rplc", "version": env!("CARGO_PKG_VERSION") },
            "capabilities": {
                "positionEncoding": "utf-16",
                "textDocumentSync": { "openClose": true, "change": change, "save": true },
                "hoverProvider": true,
                "definitionProvider": true,
                "referencesProvider": true,
                "documentHighlightProvider": true,
                "renameProvider": rename,
                "completionProvider": { "triggerCharacters": [".", ":"] },
                "signatureHelpProvider": { "triggerCharacters": ["(", ","] },
                "documentSymbolProvider": true,
                "semanticTokensProvider": { "legend": tokens::legend(), "full": true },
                "documentFormattingProvider": true,
                "codeActionProvider": fixes,
                "inlayHintProvider": true,
                "codeLensProvider": {},
                "executeCommandProvider": { "commands": [verdicts::VERIFY] },
            },
        })
    }
}

fn read<T: DeserializeOwned>(value: Value) -> Result<T, (ErrorCode, String)> {
    serde_json::from_value(value).map_err(|error| (ErrorCode::InvalidParams, error.to_string()))
}
