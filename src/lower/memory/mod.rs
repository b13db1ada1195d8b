//! Where shared values and objects live, and how objects are made, counted and freed.

pub mod counting;
pub mod layout;
pub mod object;
pub mod placer;
pub mod pool;
