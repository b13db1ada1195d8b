//! Methods that prove checks for every number of threads and all values.
//!
//! [`Parikh`], [`Invariants`] and [`Coverability`] work on the [`Net`] of a rewrite system, and the [`summary`] of
//! functions on a program. Whatever invariant they find counts only once [`certificate`] has checked it.

mod atoms;
mod certificate;
mod coverability;
mod hull;
mod invariants;
mod mine;
mod net;
mod parikh;
mod petri;
mod samples;
pub mod summary;
mod walk;

pub use coverability::Coverability;
pub use invariants::Invariants;
pub use net::Net;
pub use parikh::Parikh;
pub use petri::Petri;
