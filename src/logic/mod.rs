//! Quantifier-free Presburger arithmetic, kept in a normal form so that equal things usually compare equal.
//!
//! Guards, updates and the queries that go to the solver are all made of these.

mod eliminate;
mod formula;
mod linear;
mod text;

pub use formula::Formula;
pub use linear::{Linear, Term, Unknown, VarId};
