//! One file for each thing that an editor asks.

pub mod completion;
pub mod editing;
pub mod hover;
pub mod navigation;
pub mod outline;
pub mod signature;
pub mod tokens;
pub mod verdicts;
