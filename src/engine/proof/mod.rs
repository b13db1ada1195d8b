//! Methods that prove checks for every number of threads and all values.
//!
//! [`induction`] is their core. Three views of a model state problems for it: the [`net`] of a rewrite system, which
//! counts its nodes; the [`threads`] of a program, one or two at a time; and the [`summary`] of each function.

mod induction;
pub mod net;
pub mod summary;
pub mod threads;
