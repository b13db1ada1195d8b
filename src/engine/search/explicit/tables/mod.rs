//! The tables that number values, stacks and states, and that remember moves.

pub mod cache;
pub mod codes;
pub mod replica;
pub mod stacks;
pub mod store;
