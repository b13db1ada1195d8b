//! Flags that several subcommands share.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};

use super::certificates::Certificates;
use super::console::Console;
use super::process;
use crate::budget::Budget;
use crate::engine::{Engine, Wishes};
use crate::lower::{self, Asked, Goal};
use crate::report::human;
use crate::verify;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Human,
    /// One object for each file, one a line
    Json,
    /// One SARIF 2.1.0 log
    Sarif,
}

/// What is compiled.
#[derive(Args, Clone, Debug)]
pub struct ProgramFlags {
    /// Override a `const`
    #[arg(short = 'D', long = "define", value_name = "NAME=VALUE", value_parser = define)]
    pub defines: Vec<(String, String)>,
    /// Also check for deadlock
    #[arg(long)]
    pub deadlock: bool,
    /// Also check each shared variable for data races
    #[arg(long)]
    pub races: bool,
    /// Also check that no thread gets stuck, while others may go on
    #[arg(long)]
    pub stuck: bool,
    /// Also check that `main` finishes in every fair run
    #[arg(long)]
    pub termination: bool,
    /// What a thread that can move is owed [default: the file's, or else weak]
    #[arg(long)]
    fairness: Option<FairnessChoice>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum FairnessChoice {
    /// A move, if from some point on it can always move
    Weak,
    /// A move, if it can move again and again
    Strong,
}

/// How verdicts are shown.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// The form of the results
    #[arg(long, default_value = "human")]
    pub format: Format,
    /// Say what each proof rests on, and what stands in the way of one
    #[arg(long)]
    explain: bool,
    /// Show every step of each run that is found
    #[arg(long)]
    full_trace: bool,
    /// Write each proof by invariant or summary into this folder, as SMT-LIB for another solver to check
    #[arg(long, value_name = "DIR")]
    certificate: Option<PathBuf>,
}

/// How the engines search.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Search")]
pub struct SearchFlags {
    /// The engine to run alone, or all of them
    #[arg(long, default_value = "auto")]
    engine: EngineChoice,
    /// The deepest unfolding to try
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub phases: Option<u32>,
    /// Cover all runs that change finite shared state at most K times
    #[arg(long, value_name = "K")]
    pub switches: Option<u32>,
    /// Cover all runs that reverse each counter at most R times
    #[arg(long, value_name = "R")]
    pub reversals: Option<u32>,
    /// The most cores to use [default: all]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub threads: Option<u16>,
    /// Exit with 0 when the verdict is `bounded`, unless Ctrl-C ended the work
    #[arg(long)]
    pub accept_bounded: bool,
}

#[derive(Args, Clone, Copy, Debug)]
#[command(next_help_heading = "Limits")]
pub struct LimitFlags {
    /// The time for each file
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    pub timeout: Duration,
    /// The memory for the whole process [default: half of what there is, at most 4096]
    #[arg(long, value_name = "MB", value_parser = value_parser!(u64).range(1..))]
    memory: Option<u64>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum EngineChoice {
    Auto,
    /// Unfolds the control and asks Z3: bugs of any depth
    Presburger,
    /// Searches states: short traces, and proofs for finite programs
    Explicit,
    /// Looks for invariants: proofs for any number of threads
    Prover,
}

impl ProgramFlags {
    pub fn options(&self) -> lower::Options {
        let &ProgramFlags { deadlock, races, stuck, termination, fairness, .. } = self;
        let is_strong = fairness.map(|fairness| fairness == FairnessChoice::Strong);
        let asked = Asked { deadlock, races, stuck, termination, is_strong };
        lower::Options { goal: Goal::Program, defines: self.defines.clone(), asked }
    }
}

impl OutputFlags {
    pub fn wishes(&self) -> Wishes {
        Wishes { certificates: self.certificate.is_some(), obstacles: self.explain }
    }

    pub fn certificates(&self) -> Result<Option<Certificates>, String> {
        self.certificate.as_deref().map(Certificates::new).transpose()
    }

    pub fn style(&self, console: &Console) -> human::Options {
        human::Options { full_trace: self.full_trace, explain: self.explain, ..console.style() }
    }
}

impl SearchFlags {
    pub fn options(&self) -> verify::Options {
        let engine = match self.engine {
            EngineChoice::Auto => None,
            EngineChoice::Presburger => Some(Engine::Presburger),
            EngineChoice::Explicit => Some(Engine::Explicit),
            EngineChoice::Prover => Some(Engine::Prover),
        };
        verify::Options {
            engine,
            phases: self.phases,
            switches: self.switches,
            reversals: self.reversals,
            threads: self.threads.map(usize::from),
            ..verify::Options::default()
        }
    }
}

impl LimitFlags {
    /// The budget for one file, starting now.
    pub fn budget(&self, parent: &Budget) -> Budget {
        self.untimed(parent).within(self.timeout)
    }

    /// The limit on memory alone.
    pub fn untimed(&self, parent: &Budget) -> Budget {
        let bytes = |megabytes: u64| usize::try_from(megabytes.saturating_mul(1 << 20)).unwrap_or(usize::MAX);
        parent.with_memory(self.memory.map_or_else(process::default_memory, bytes))
    }
}

pub fn define(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE, such as N=4")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or("give a number of seconds above 0, such as 10 or 0.5")
}
