//! What a program's names mean, whether its types fit and whether its threads nest, as incremental queries.
//!
//! Every pass gives its best result together with diagnostics. Something that has been reported gets
//! [`Type::Error`](definitions::Type::Error), which fits everywhere, so that it causes no further errors.

pub mod calls;
mod check;
mod declare;
pub mod definitions;
pub mod findings;
pub mod hir;
pub mod interval;
pub mod library;
mod nesting;
pub mod queries;
mod unused;
pub mod values;
mod workspace;

pub use workspace::Workspace;
