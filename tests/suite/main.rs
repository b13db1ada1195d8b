//! Tests that drive the `rplc` binary. They share one test executable, so that the crate is linked once.

mod api;
mod certificates;
mod claims;
mod commands;
mod editors;
mod emit;
mod fmt;
mod limits;
mod lsp;
mod properties;
mod reach;
mod reports;
mod stories;
mod support;
mod verify;
