//! A verifier for recursive-parallel programs.
//!
//! The `rplc` command verifies programs. So does [`Program::verify`], with which a model can be a `#[test]` beside the
//! code that it describes.
//!
//! The library also offers the engine behind that, which works on ground tree rewrite systems with reversal-bounded
//! counters: build or parse a [`System`], ask [`System::reach`], and get a [`Witness`].
//!
//! ```
//! use rplc::{Answer, Builder, Options, Rule, Trees};
//!
//! let system = Builder::new()
//!     .counter("forks")
//!     .rule(Rule::new("split", ("run", "task"), ("run", Trees::node("par", ["task", "task"]))).update("forks += 1"))
//!     .rule(Rule::new("fail", ("run", "task"), ("failed", "task")).when("forks == 1_000_000_000"))
//!     .init("run", "task", None)
//!     .target(Some("failed"), Trees::any(), None)
//!     .build()?;
//!
//! let Answer::Reachable(witness) = system.reach(&Options::default())? else { panic!("there is a run") };
//! assert_eq!(witness.length().to_i128(), Some(1_000_000_001));
//! assert_eq!(witness.final_value("forks").unwrap().to_string(), "1000000000");
//! assert_eq!(witness.steps().next().unwrap().written(), "par(task, task)");
//! # Ok::<(), rplc::Error>(())
//! ```

mod budget;
mod coverage;
mod id;
mod int;
mod walk;

mod diagnostic;
mod sema;
mod source;
mod syntax;

mod lower;
mod program;
mod promela;

mod gtrs;
mod logic;
mod smt;

mod symbolic;

mod abstraction;
mod engine;

mod verify;

mod report;

mod api;

pub use api::{Answer, Builder, Rule, Step, System, Trees, Witness, two_counter};
pub use api::{Check, Error, Integer, Options, Program, Report, Trace, Verdict};

#[doc(hidden)]
pub mod cli;
mod lsp;

#[cfg(test)]
mod agreement;
