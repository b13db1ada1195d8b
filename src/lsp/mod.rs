//! The language server.
//!
//! One thread takes events in order: it applies edits, analyses, and answers requests, all of which are quick.
//! Verification runs on threads of its own, on copies of the text, and reports back as events.

mod analysis;
mod buffers;
mod client;
mod convert;
mod features;
mod progress;
mod publish;
mod requests;
mod schedule;
mod server;
mod settings;
mod transport;
mod worker;

use std::time::Instant;

use crossbeam_channel::RecvTimeoutError;
use lsp_server::Message;

use self::server::{Phase, Server};

enum Event {
    Message(Message),
    /// The client sent something that is not a message.
    Garbage(String),
    /// News from the verification with this number.
    Verification(u64, worker::News),
    Disconnected,
}

/// Serves one client on standard input and output. True if it asked for a shutdown before it left.
pub fn serve() -> bool {
    let (sender, events) = crossbeam_channel::unbounded();
    transport::listen(sender.clone());
    let mut server = Server::new(sender);
    loop {
        // Edits that have piled up are analysed together.
        if events.is_empty() {
            server.guarded(Server::catch_up);
        }
        let event = match server.next_due().into_iter().chain(server.next_poll()).min() {
            Some(due) => events.recv_timeout(due.saturating_duration_since(Instant::now())),
            None => events.recv().map_err(RecvTimeoutError::from),
        };
        match event {
            Ok(Event::Message(Message::Notification(notification))) if notification.method == "exit" => break,
            Ok(Event::Message(Message::Notification(notification))) => {
                server.guarded(|server| server.notified(notification))
            }
            Ok(Event::Message(Message::Request(request))) => server.requested(request),
            Ok(Event::Garbage(why)) => transport::refuse(&why),
            Ok(Event::Verification(run, news)) => server.guarded(|server| server.hear(run, news)),
            Ok(Event::Message(Message::Response(response))) => server.progress.answered(&response),
            Err(RecvTimeoutError::Timeout) => {}
            Ok(Event::Disconnected) | Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    server.phase == Phase::ShutDown
}
