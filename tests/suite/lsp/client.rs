//! An editor's side of the protocol, over the pipes of a real `rplc lsp`.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::{Value, json};

/// Only a server that hangs takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Client {
    pub process: Child,
    pub input: Option<ChildStdin>,
    output: Receiver<Value>,
    /// Messages that arrived while another was awaited.
    pub unread: VecDeque<Value>,
    requests: u32,
}

impl Client {
    /// The server keeps its copies of the library under `cache`.
    pub fn start(cache: &Path) -> Client {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rplc"));
        command.arg("lsp").env("XDG_CACHE_HOME", cache).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let mut stdout = BufReader::new(process.stdout.take().unwrap());
        let (sender, output) = channel();
        std::thread::spawn(move || {
            let mut header = String::new();
            while stdout.read_line(&mut header).unwrap() > 0 {
                let length: usize = header.strip_prefix("Content-Length: ").unwrap().trim().parse().unwrap();
                let mut body = vec![0; "\r\n".len() + length];
                if stdout.read_exact(&mut body).is_err() || sender.send(serde_json::from_slice(&body).unwrap()).is_err()
                {
                    break;
                }
                header.clear();
            }
        });
        Client { input: process.stdin.take(), process, output, unread: VecDeque::new(), requests: 0 }
    }

    pub fn initialize(&mut self, settings: Value) {
        let capabilities = json!({
            "window": { "workDoneProgress": true },
            "workspace": { "inlayHint": { "refreshSupport": true } },
            "textDocument": {
                "hover": { "contentFormat": ["markdown"] },
                "documentSymbol": { "hierarchicalDocumentSymbolSupport": true },
                "codeAction": { "codeActionLiteralSupport": { "codeActionKind": { "valueSet": ["quickfix"] } } },
            },
        });
        self.initialize_with(capabilities, settings);
    }

    pub fn initialize_with(&mut self, capabilities: Value, settings: Value) {
        let options = json!({ "status": true, "rplc": settings });
        self.request("initialize", json!({ "capabilities": capabilities, "initializationOptions": options }));
        self.notify("initialized", json!({}));
    }

    pub fn send(&mut self, body: &str) {
        let frame = format!("Content-Length: {}\r\n\r\n{body}", body.len());
        self.input.as_mut().unwrap().write_all(frame.as_bytes()).unwrap();
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send(&json!({ "jsonrpc": "2.0", "method": method, "params": params }).to_string());
    }

    /// The whole response.
    pub fn request(&mut self, method: &str, params: Value) -> Value {
        self.requests += 1;
        let id = self.requests;
        self.send(&json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params }).to_string());
        self.message(|message| message["id"] == id)
    }

    /// Takes the first message that passes the test.
    pub fn message(&mut self, wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            if let Some(message) = self.unread.iter().position(&wanted).and_then(|at| self.unread.remove(at)) {
                return message;
            }
            let next = self.output.recv_timeout(PATIENCE);
            self.unread.push_back(next.unwrap_or_else(|why| panic!("{why}, after {:#}", json!(self.unread))));
        }
    }

    /// The parameters of the first such notification that pass the test.
    pub fn notification(&mut self, method: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        self.message(|message| message["method"] == method && wanted(&message["params"]))["params"].take()
    }

    /// Opens a document as version 1.
    pub fn open(&mut self, uri: &str, text: &str) {
        let document = json!({ "uri": uri, "languageId": uri.rsplit('.').next(), "version": 1, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": document }));
    }

    /// Gives the first diagnostics of the new version.
    pub fn change(&mut self, uri: &str, version: usize, change: Value) -> Value {
        let document = json!({ "uri": uri, "version": version });
        self.notify("textDocument/didChange", json!({ "textDocument": document, "contentChanges": [change] }));
        self.diagnostics(uri, version)
    }

    pub fn diagnostics(&mut self, uri: &str, version: usize) -> Value {
        let is_current = |params: &Value| params["uri"] == uri && params["version"] == version;
        self.notification("textDocument/publishDiagnostics", is_current)["diagnostics"].take()
    }

    pub fn status(&mut self, version: usize, state: &str) -> Value {
        self.notification("rplc/status", |status| status["version"] == version && status["state"] == state)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// A function whose one assertion no engine settles: that the Collatz sequence of any number has no other cycle.
pub const ENDLESS: &str = "fn endless() {
    let start: int = *;
    assume start > 4;
    let n = start;
    while n > 1 {
        if n % 2 == 0 { n = n / 2; } else { n = 3 * n + 1; }
        assert n != start;
    }
}
";
