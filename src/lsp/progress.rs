//! The client's progress bars. The token of a verification may be used only once the client has created it.

use lsp_server::Response;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::transport;

/// By the number of the verification, which is also that of the request to create its token.
#[derive(Default)]
pub struct Progress(FxHashMap<u64, Bar>);

enum Bar {
    /// With what is to be sent when the client agrees.
    Asked(Vec<Value>),
    Shown,
}

impl Progress {
    pub fn begin(&mut self, number: u64, title: &str) {
        transport::ask(number, "window/workDoneProgress/create", json!({ "token": token(number) }));
        let begin = json!({ "kind": "begin", "title": title, "cancellable": true, "percentage": 0 });
        self.0.insert(number, Bar::Asked(vec![begin]));
    }

    pub fn report(&mut self, number: u64, message: &str, percentage: usize) {
        self.send(number, json!({ "kind": "report", "message": message, "percentage": percentage }));
    }

    pub fn end(&mut self, number: u64) {
        self.send(number, json!({ "kind": "end" }));
    }

    /// Takes the client's answer to any request. A token that it refuses is never used.
    pub fn answered(&mut self, response: &Response) {
        let Some(number) = transport::number_of(&response.id) else { return };
        if let Some(Bar::Asked(held)) = self.0.remove(&number)
            && response.response_result.is_ok()
        {
            self.0.insert(number, Bar::Shown);
            held.into_iter().for_each(|value| self.send(number, value));
        }
    }

    fn send(&mut self, number: u64, value: Value) {
        match self.0.get_mut(&number) {
            // Only the beginning and the latest news matter.
            Some(Bar::Asked(held)) => drop(held.splice(1.., [value])),
            Some(Bar::Shown) => {
                if value["kind"] == "end" {
                    self.0.remove(&number);
                }
                transport::notify("$/progress", json!({ "token": token(number), "value": value }));
            }
            None => {}
        }
    }
}

pub fn token(number: u64) -> String {
    format!("rplc/verify/{number}")
}
