//! The optional parts of the protocol that the client has asked for. It is sent no others.

use gen_lsp_types::{CompletionItemKind, MarkupContent, MarkupKind, SymbolKind};
use serde_json::{Value, json};

use crate::report::escape;

#[derive(Clone, Debug, Default)]
pub struct Client {
    pub progress: bool,
    pub refreshes_hints: bool,
    pub refreshes_lenses: bool,
    pub watches_files: bool,
    pub nests_symbols: bool,
    pub takes_code_actions: bool,
    pub prepares_renames: bool,
    pub hover: Markup,
    pub completion: Markup,
    pub signature: Markup,
    /// Whether it takes kinds beyond those of the protocol's first version. One that lists any must tolerate all.
    knows_symbol_kinds: bool,
    knows_completion_kinds: bool,
    pub status: bool,
}

/// The form in which some kind of prose is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Markup {
    #[default]
    Plain,
    Markdown,
}

impl Client {
    pub fn new(initialize: &Value) -> Self {
        let has = |pointer: &str| initialize.pointer(pointer) == Some(&Value::Bool(true));
        let of_documents = |pointer: &str| {
            initialize.pointer(&format!("/capabilities/textDocument/{pointer}")).filter(|value| !value.is_null())
        };
        let markup = |pointer: &str| match of_documents(pointer).and_then(Value::as_array) {
            Some(formats) if formats.contains(&json!("markdown")) => Markup::Markdown,
            _ => Markup::Plain,
        };
        Client {
            progress: has("/capabilities/window/workDoneProgress"),
            refreshes_hints: has("/capabilities/workspace/inlayHint/refreshSupport"),
            refreshes_lenses: has("/capabilities/workspace/codeLens/refreshSupport"),
            watches_files: has("/capabilities/workspace/didChangeWatchedFiles/dynamicRegistration"),
            nests_symbols: has("/capabilities/textDocument/documentSymbol/hierarchicalDocumentSymbolSupport"),
            takes_code_actions: of_documents("codeAction/codeActionLiteralSupport").is_some(),
            prepares_renames: has("/capabilities/textDocument/rename/prepareSupport"),
            hover: markup("hover/contentFormat"),
            completion: markup("completion/completionItem/documentationFormat"),
            signature: markup("signatureHelp/signatureInformation/documentationFormat"),
            knows_symbol_kinds: of_documents("documentSymbol/symbolKind/valueSet").is_some(),
            knows_completion_kinds: of_documents("completion/completionItemKind/valueSet").is_some(),
            status: has("/initializationOptions/status") || has("/initializationOptions/rplc/status"),
        }
    }

    /// The kind, or the nearest that the client knows.
    pub fn symbol_kind(&self, kind: SymbolKind) -> SymbolKind {
        match kind {
            _ if self.knows_symbol_kinds => kind,
            SymbolKind::EnumMember => SymbolKind::Constant,
            SymbolKind::Object | SymbolKind::Struct | SymbolKind::TypeParameter => SymbolKind::Class,
            _ => kind,
        }
    }

    /// The kind, or the nearest that the client knows.
    pub fn completion_kind(&self, kind: CompletionItemKind) -> CompletionItemKind {
        match kind {
            _ if self.knows_completion_kinds => kind,
            CompletionItemKind::EnumMember | CompletionItemKind::Constant => CompletionItemKind::Value,
            CompletionItemKind::Struct | CompletionItemKind::TypeParameter => CompletionItemKind::Class,
            _ => kind,
        }
    }
}

impl Markup {
    /// Text that is in this form already. Documentation comments read well in either.
    pub fn content(self, value: String) -> MarkupContent {
        MarkupContent {
            kind: if self == Markup::Markdown { MarkupKind::Markdown } else { MarkupKind::PlainText },
            value,
        }
    }

    /// Text that is shown as it is.
    pub fn text(self, text: &str) -> String {
        if self == Markup::Markdown { escape::markdown(text) } else { escape::line(text) }
    }

    pub fn strong(self, text: &str) -> String {
        if self == Markup::Markdown { format!("**{}**", self.text(text)) } else { self.text(text) }
    }

    pub fn code(self, code: &str) -> String {
        if self == Markup::Markdown { format!("```rpl\n{code}\n```") } else { code.to_owned() }
    }
}
