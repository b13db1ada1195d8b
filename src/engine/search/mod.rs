//! Methods that run the model. They find failures, and prove only by seeing every state.

pub mod accelerated;
pub mod explicit;
pub mod lassos;
pub mod leap;
pub mod rewriting;
mod swarm;
mod symmetry;
