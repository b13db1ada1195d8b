//! JSON-RPC on standard input and output.
//!
//! `lsp-server` has a transport too, but its reader ends at the first malformed message.

use std::io::{self, BufRead, Read, Write};

use crossbeam_channel::Sender;
use lsp_server::{ErrorCode, Message, Notification, Request, RequestId};
use serde::Serialize;
use serde_json::json;

use super::Event;
use crate::report::escape;

/// Reads messages on a thread of its own until the input ends.
pub fn listen(events: Sender<Event>) {
    std::thread::spawn(move || {
        let mut input = io::stdin().lock();
        while let Ok(Some(body)) = read_frame(&mut input) {
            let event =
                serde_json::from_slice(&body).map_or_else(|error| Event::Garbage(error.to_string()), Event::Message);
            let _ = events.send(event);
        }
        let _ = events.send(Event::Disconnected);
    });
}

/// Whatever stands before a `Content-Length` is skipped, so that a bad message does not spoil the next.
fn read_frame(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut length: Option<u64> = None;
    loop {
        let mut line = Vec::new();
        if input.read_until(b'\n', &mut line)? == 0 {
            return Ok(None);
        }
        let line = String::from_utf8_lossy(&line).to_ascii_lowercase();
        if let Some((_, value)) = line.rsplit_once("content-length:") {
            length = value.trim().parse().ok();
        } else if let Some(length) = length.filter(|_| line.trim().is_empty()) {
            let mut body = Vec::new();
            input.take(length).read_to_end(&mut body)?;
            return Ok(Some(body));
        }
    }
}

/// A client that has gone is noticed by the reader, so errors are dropped here.
pub fn send(message: impl Into<Message>) {
    let _ = message.into().write(&mut io::stdout().lock());
}

/// What a notification says is only shown, so no character in it may act.
pub fn notify(method: &str, parameters: impl Serialize) {
    let mut notification = Notification::new(method.to_owned(), parameters);
    escape::strings(&mut notification.params);
    send(notification);
}

pub fn ask(number: u64, method: &str, parameters: impl Serialize) {
    send(Request::new(format!("rplc-{number}").into(), method.to_owned(), parameters));
}

/// The number with which a request of ours was asked.
pub fn number_of(id: &RequestId) -> Option<u64> {
    json!(id).as_str()?.strip_prefix("rplc-")?.parse().ok()
}

pub fn show_error(message: &str) {
    notify("window/showMessage", json!({ "type": 1, "message": format!("rplc: {message}") }));
}

/// Answers a message whose id is unknown.
pub fn refuse(why: &str) {
    let error = json!({ "code": ErrorCode::ParseError as i32, "message": why });
    let body = json!({ "jsonrpc": "2.0", "id": null, "error": error }).to_string();
    let mut output = io::stdout().lock();
    let _ = write!(output, "Content-Length: {}\r\n\r\n{body}", body.len()).and_then(|()| output.flush());
}
