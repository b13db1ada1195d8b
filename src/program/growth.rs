//! Programs that hold only some of their source's runs, and how they grow to hold more.
//!
//! `new` takes its objects from pools of a fixed size. A run that finds a pool empty stops at a [`Note::Limit`]. Every
//! other run is one of the source, and has the same trace with any larger pools.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use super::form::Packing;
use super::replay::{self, ReplayError};
use super::trace::Trace;
use super::{CheckId, Note, Program};
use crate::budget::Budget;
use crate::coverage::Cut;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    /// A pool of so many objects is empty.
    Objects(u32),
    /// An integer does not fit its digit of a [`Packing`].
    Bits,
}

impl Limit {
    pub fn cut(self) -> Cut {
        match self {
            Limit::Objects(most) => Cut::Objects(most),
            Limit::Bits => Cut::ResultBits(Packing::BITS),
        }
    }
}

/// What a program was compiled from.
pub trait Source: Send + Sync {
    /// There is none past the limits on size, or once the budget has ended.
    fn with_pools(self: Arc<Self>, objects: u32, budget: &Budget) -> Option<Program>;
}

#[derive(Clone)]
pub struct Growth {
    /// The size of the pools.
    pub objects: u32,
    pub source: Arc<dyn Source>,
}

impl Growth {
    pub const FIRST: u32 = 4;
    pub const LARGEST: u32 = 1024;
}

impl PartialEq for Growth {
    fn eq(&self, other: &Self) -> bool {
        self.objects == other.objects
    }
}

impl Eq for Growth {}

impl fmt::Debug for Growth {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "pools of {}", self.objects)
    }
}

impl Program {
    /// The limits that some node stands for, each once.
    pub fn limits(&self) -> Vec<Limit> {
        let notes = self.functions.iter().flat_map(|function| &function.nodes).map(|node| node.note);
        let mut limits: Vec<Limit> =
            notes.filter_map(|note| if let Note::Limit(limit) = note { Some(limit) } else { None }).collect();
        limits.sort_unstable();
        limits.dedup();
        limits
    }

    /// The same program, with the same checks, and pools of twice the size.
    pub fn grown(&self, budget: &Budget) -> Option<Program> {
        let Growth { objects, source } = self.growth.clone().filter(|growth| growth.objects < Growth::LARGEST)?;
        source.with_pools(2 * objects, budget).filter(|grown| grown.checks == self.checks)
    }

    /// The program with the smallest pools that the trace replays in; if there is none, with the largest.
    pub fn fitting(&self, trace: &Trace, check: Option<CheckId>, budget: &Budget) -> Cow<'_, Program> {
        let mut program = Cow::Borrowed(self);
        while program.growth.is_some()
            && matches!(replay::follow(&program, trace, check, budget, &mut ()), Err(ReplayError::Invalid(..)))
            && let Some(grown) = program.grown(budget)
        {
            program = Cow::Owned(grown);
        }
        program
    }
}
