//! The public interface: programs and their checks, and rewrite systems and the question of their reachability.
//!
//! Every type here is opaque or plain, so that neither the crate's insides nor its dependencies show.

mod answer;
mod builder;
mod program;
mod report;
pub mod two_counter;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

pub use answer::{Answer, Integer, Step, Witness};
pub use builder::{Builder, Rule, Trees};
pub use program::Program;
pub use report::{Check, Report, Trace, Verdict};

use crate::budget::Budget;
use crate::gtrs;
use crate::report::{human, reach};
use crate::source::{SourceFile, Sources};
use crate::verify::{self, InternalError};

/// A ground tree rewrite system with control states and counters, with its initial and target configurations.
///
/// Make one with a [`Builder`], or [parse](str::parse) the `.gtrs` format, which [`Display`](fmt::Display) writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct System(gtrs::System);

/// How far [`Program::verify`] and [`System::reach`] go. The default is 30 seconds, 2 GiB and no other limit.
#[derive(Clone, Debug)]
pub struct Options {
    timeout: Duration,
    memory: usize,
    search: verify::Options,
}

/// Why there is no system, or no answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The program or the system is not well-formed. The text has every error, drawn on the lines at fault.
    Invalid(String),
    /// A fault of this crate, which says nothing about the program or the system.
    Internal(String),
}

impl System {
    /// Asks whether a target configuration can be reached from an initial one.
    ///
    /// # Errors
    ///
    /// [`Error::Internal`] if the engines contradict each other, a witness fails its check, or the Z3
    /// library that was loaded is not of a tested version.
    pub fn reach(&self, options: &Options) -> Result<Answer, Error> {
        let verdict = verify::reach(&self.0, &options.search, &options.start()?)?;
        Ok(Answer::new(reach::with_witness(&self.0, verdict)?))
    }
}

impl FromStr for System {
    type Err = Error;

    fn from_str(text: &str) -> Result<System, Error> {
        let text = crate::source::decode(text.as_bytes()).map_err(|error| Error::Invalid(error.to_string()))?;
        let gtrs::Parsed { system, diagnostics } = gtrs::parse(&text);
        system.map(System).ok_or_else(|| {
            let sources = Sources { files: vec![SourceFile::new("<system>", text)] };
            Error::Invalid(human::Renderer::new(&sources, human::Options::default()).diagnostics(&diagnostics))
        })
    }
}

impl fmt::Display for System {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&gtrs::print(&self.0))
    }
}

impl Default for Options {
    fn default() -> Self {
        let search = verify::Options { joins_threads: true, ..verify::Options::default() };
        Options { timeout: Duration::from_secs(30), memory: 2 << 30, search }
    }
}

impl Options {
    /// Answers with what is known after this long.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Options { timeout, ..self }
    }

    /// Answers with what is known once the whole process holds this many bytes.
    #[must_use]
    pub fn memory(self, bytes: usize) -> Self {
        Options { memory: bytes, ..self }
    }

    /// Looks only for runs that change control at most this often.
    #[must_use]
    pub fn switches(mut self, most: u32) -> Self {
        self.search.switches = Some(most);
        self
    }

    /// The budget of work that starts now.
    fn start(&self) -> Result<Budget, Error> {
        crate::smt::check_version().map_err(Error::Internal)?;
        let budget = Budget::unlimited().within(self.timeout).with_memory(self.memory);
        budget.reclaim_memory();
        Ok(budget)
    }
}

#[doc(hidden)]
impl From<InternalError> for Error {
    fn from(InternalError(what): InternalError) -> Self {
        Error::Internal(what)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Invalid(errors) => out.write_str(errors.trim_end()),
            Error::Internal(what) => write!(out, "internal error: {what}"),
        }
    }
}

impl std::error::Error for Error {}
