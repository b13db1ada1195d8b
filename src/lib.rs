//! A verifier for recursive-parallel programs.

mod budget;
mod id;
mod int;

mod diagnostic;
mod source;
mod syntax;
mod sema;

mod program;
mod lower;
mod promela;

mod gtrs;
mod logic;
mod smt;

mod abstraction;
mod engine;

mod verify;

mod report;

#[doc(hidden)]
pub mod cli;
mod lsp;

#[cfg(test)]
mod agreement;
