//! `rplc lsp`, driven over standard input and output.

mod client;
mod features;
mod protocol;
mod verdicts;

use serde_json::{Value, json};

use self::client::Client;
use crate::support::Folder;

/// A server, and a folder for its documents.
struct Editor {
    client: Client,
    folder: Folder,
}

impl Editor {
    fn new(settings: Value) -> Editor {
        let folder = Folder::new();
        let mut client = Client::start(&folder.path().join("cache"));
        client.initialize(settings);
        Editor { client, folder }
    }

    fn with_capabilities(capabilities: Value, settings: Value) -> Editor {
        let folder = Folder::new();
        let mut client = Client::start(&folder.path().join("cache"));
        client.initialize_with(capabilities, settings);
        Editor { client, folder }
    }

    /// Answers the next request to create a token for progress, and gives the token.
    fn answer_create(&mut self, mut answer: Value) -> Value {
        let mut request = self.client.message(|message| message["method"] == "window/workDoneProgress/create");
        (answer["jsonrpc"], answer["id"]) = (json!("2.0"), request["id"].take());
        self.client.send(&answer.to_string());
        request["params"]["token"].take()
    }

    fn without_verification() -> Editor {
        Editor::new(json!({ "verifyOn": "never" }))
    }

    fn uri(&self, name: &str) -> String {
        format!("file://{}", self.folder.path().join(name).display())
    }

    /// Opens a buffer that has not been saved, and gives its URI.
    fn open(&mut self, name: &str, text: &str) -> String {
        let uri = self.uri(name);
        self.client.open(&uri, text);
        uri
    }

    /// The result of a request about a document.
    fn ask(&mut self, method: &str, uri: &str, mut params: Value) -> Value {
        params["textDocument"] = json!({ "uri": uri });
        let mut response = self.client.request(&format!("textDocument/{method}"), params);
        assert!(response.get("error").is_none(), "{response}");
        response["result"].take()
    }
}

/// The position where `needle` first stands, or where the `$` in it does.
fn position(text: &str, needle: &str) -> Value {
    let found = text.find(&needle.replace('$', "")).unwrap_or_else(|| panic!("no `{needle}` in {text}"));
    let before = &text[..found + needle.find('$').unwrap_or(0)];
    let column = before.rsplit('\n').next().unwrap().encode_utf16().count();
    json!({ "line": before.matches('\n').count(), "character": column })
}

fn whole_file() -> Value {
    json!({ "start": { "line": 0, "character": 0 }, "end": { "line": 9999, "character": 0 } })
}

/// One part of each element of a list.
fn each<'a>(list: &'a Value, pointer: &str) -> Vec<&'a Value> {
    let elements = list.as_array().unwrap_or_else(|| panic!("not a list: {list}"));
    elements.iter().map(|element| element.pointer(pointer).unwrap_or(&Value::Null)).collect()
}
