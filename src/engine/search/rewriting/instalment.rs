//! How much of an infinite choice a task gets for its allowance.

use std::ops::ControlFlow;

use super::members::{self, Members};
use super::{Search, values};
use crate::budget::Stop;
use crate::gtrs::TreeSet;
use crate::gtrs::forest::TreeId;
use crate::int::Int;
use crate::logic::{Formula, Unknown};

pub const FIRST_ALLOWANCE: usize = 2;
/// More than any memory holds.
pub const LAST_ALLOWANCE: usize = usize::MAX >> 4;
/// A set of at most this many trees is listed at once.
const FEW_TREES: usize = 128;

/// Any solution goes with any tree. A later instalment overlaps the earlier ones.
#[derive(Default)]
pub struct Instalment {
    pub solutions: Vec<Vec<Int>>,
    pub trees: Vec<TreeId>,
}

impl<'a> Search<'a> {
    /// Solutions of a formula and members of a set. Notes if a larger allowance may give more.
    pub(super) fn instalment(
        &mut self,
        formula: &Formula,
        unknowns: &[Unknown],
        set: &'a TreeSet,
        allowance: usize,
    ) -> Result<Instalment, Stop> {
        let mut solutions = Vec::new();
        let has_all_solutions = values::solutions(formula, unknowns, allowance, &mut || self.spend(1), |solution| {
            solutions.push(solution.into_values().collect());
            ControlFlow::Continue(())
        })?;
        if solutions.is_empty() && has_all_solutions {
            return Ok(Instalment::default());
        }
        let wanted = 2 * allowance;
        if self.members.get(set).is_none_or(|(members, asked)| !members.is_complete && *asked < wanted) {
            let asked = (2 * wanted).max(FEW_TREES);
            let stamp = self.system.lifespan.map_or(0, u64::from) + 1;
            let members = members::members(self.system, &mut self.forest, set, stamp, asked, self.budget)?;
            self.members.insert(set, (members, asked));
        }
        let Members { trees, is_complete } = &self.members[set].0;
        if trees.is_empty() && *is_complete {
            return Ok(Instalment::default());
        }
        self.is_complete &= has_all_solutions && *is_complete;
        let trees = trees.iter().copied().take(if *is_complete { usize::MAX } else { wanted }).collect();
        Ok(Instalment { solutions, trees })
    }
}
