//! What one thread can do next, from its stack and the shared slots.

pub mod arms;
pub mod fan;
pub mod moves;
pub mod step;
pub mod window;
