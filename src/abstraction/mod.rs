//! Compiles a program to a rewrite system, and keeps the map from its rules back to source steps.
//!
//! A leaf is a frame, and an inner node has a frame and one that it started beneath it. Finite shared state is the
//! control, and shared integers are counters. `docs/reduction.md` describes the whole translation.

mod accelerate;
mod analysis;
mod assemble;
mod change;
mod explore;
mod labels;
mod lift;
mod locals;
mod moves;
mod roles;
mod setup;
mod turns;
mod variables;

use std::fmt;

use rustc_hash::FxHashSet;

use accelerate::Accelerator;
use analysis::Analysis;
use assemble::Assembler;
use explore::Explorer;
use lift::Origin;
use roles::RoleId;
use variables::{Executor, Variables};

use crate::budget::{Budget, Stop};
use crate::coverage::Cut;
use crate::gtrs::System;
use crate::logic::Linear;
use crate::program::{CheckId, LocalId, Program};
use crate::source::Span;
pub use crate::symbolic::Precision;
use crate::symbolic::{self, MOST_PATHS, Mode};

const MOST_LABELS: usize = 50_000;
const MOST_RULES: usize = 200_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// Keeps to the paper's translation, so that switches and reversals are those of the program: every finite
    /// variable is control, and every join is a rule.
    pub paper: bool,
    pub precision: Precision,
    /// How many frames of one function may keep locals in registers at once.
    pub banks: u8,
    pub acceleration: Acceleration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Acceleration {
    None,
    /// Macros for critical sections and loop bodies.
    Macros,
    /// Also macros in which several frames take turns.
    Turns,
}

pub struct Abstraction {
    pub system: System,
    /// The check that each target stands for.
    pub checks: Vec<CheckId>,
    /// Empty if the system is exact. Otherwise what it leaves out or forgets.
    pub cuts: Vec<Cut>,
    /// What each symbol stands for.
    pub places: Vec<Place>,
    origins: Vec<Origin>,
    /// For each initial set, the choices of the program's set-up.
    initial_choices: Vec<Vec<Linear>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// A frame of the named function that is about to run a line.
    Line(String, u32),
    /// Anything else, as a plural noun.
    Inner(String),
}

/// Why there is no system.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub limit: Limit,
    pub span: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Stopped(Stop),
    Paths,
    Size,
    /// A local has too many values to spell out, so the compilation starts again with it in a register.
    Values(RoleId, LocalId),
}

impl Default for Options {
    fn default() -> Self {
        Options { paper: false, precision: Precision::Under, banks: 1, acceleration: Acceleration::Macros }
    }
}

impl Options {
    pub fn paper() -> Self {
        Options { paper: true, acceleration: Acceleration::None, ..Options::default() }
    }
}

pub fn compile(program: &Program, options: &Options, budget: &Budget) -> Result<Abstraction, Refusal> {
    let variables = Variables::new(program, options.paper);
    let analyses: Vec<Analysis> =
        program.functions.iter().map(|function| Analysis::new(function, &variables)).collect();
    let mut promoted = FxHashSet::default();
    loop {
        let mut executor = Executor::new(variables.clone(), Mode::Split(options.precision), budget);
        executor.lists_blocked = program.deadlock.is_some();
        let mut explorer = Explorer::new(program, &analyses, options, executor, &promoted);
        match explorer.run().and_then(|()| finish(program, &analyses, options, &mut explorer, budget)) {
            Err(Limit::Values(role, local)) => _ = promoted.insert((role, local)),
            result => return result.map_err(|limit| Refusal { limit, span: explorer.current }),
        }
    }
}

fn finish(
    program: &Program,
    analyses: &[Analysis],
    options: &Options,
    explorer: &mut Explorer<'_>,
    budget: &Budget,
) -> Result<Abstraction, Limit> {
    let Explorer { roles, executor, moves, current, .. } = explorer;
    *current = None;
    if options.acceleration != Acceleration::None {
        let is_head = |label: &labels::Label| {
            label.node.is_some_and(|node| analyses[roles.get(label.role).function.index()].loop_head[node.index()])
        };
        let heads: Vec<bool> = moves.labels.iter().map(is_head).collect();
        let mut accelerator = Accelerator::new(moves, &mut executor.environment, budget);
        if options.acceleration == Acceleration::Turns {
            accelerator.add_transient_threads();
        }
        accelerator.add_macros(|label| heads[label.index()]);
        if options.acceleration == Acceleration::Turns {
            turns::add_turn_taking(&mut accelerator, |label| heads[label.index()]);
        }
        budget.check().map_err(Limit::Stopped)?;
    }
    let broken = setup::broken_invariants(program, executor)?;
    let starts = setup::starts(program, executor)?;
    let cuts = executor.cuts.iter().cloned().collect();
    Ok(Assembler::new(program, moves, roles, &executor.environment).assemble(starts, broken, cuts))
}

impl From<symbolic::Limit> for Limit {
    fn from(limit: symbolic::Limit) -> Self {
        match limit {
            symbolic::Limit::Stopped(stop) => Limit::Stopped(stop),
            symbolic::Limit::Paths => Limit::Paths,
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.limit {
            Limit::Stopped(Stop::Memory) => {
                write!(out, "memory ran out while the program was compiled to a rewrite system")
            }
            Limit::Stopped(_) => write!(out, "time ran out while the program was compiled to a rewrite system"),
            Limit::Paths => write!(out, "one step has more than {MOST_PATHS} symbolic paths, which is the limit"),
            Limit::Size | Limit::Values(..) => {
                write!(out, "the compiled system is over the limit of {MOST_LABELS} leaf symbols or {MOST_RULES} rules")
            }
        }
    }
}
