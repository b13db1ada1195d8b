//! Tests that drive the `rplc` binary. They share one test executable, so that the crate is linked once.

mod support;
mod commands;
mod fmt;
mod lsp;
mod reports;
mod verify;
