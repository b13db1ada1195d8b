//! `rplc lsp`: the language server.

use super::process::Exit;

#[derive(clap::Args)]
pub struct Arguments {
    /// Use standard input and output, as it does anyway; some editors pass this
    #[arg(long)]
    stdio: bool,
}

/// The protocol asks for exit code 1 if the client leaves without a shutdown.
pub fn run() -> Exit {
    if crate::lsp::serve() { Exit::Success } else { Exit::Failure }
}
