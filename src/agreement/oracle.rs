//! Breadth-first search on the reference semantics, with no reduction at all.

use rustc_hash::FxHashSet;

use crate::program::explore::{Successors, initial_states, successors};
use crate::program::semantics::{State, broken_invariants};
use crate::program::{CheckId, Program};

const MOST_STATES: usize = 2500;
const MOST_STEPS: u64 = 150;
/// `*` on `int` takes the values from minus this to this.
const WINDOW: u32 = 1;

/// What is certain about a program's checks.
pub struct Truth {
    /// For each check, the fewest steps in which the search saw it fail.
    pub fails_in: Vec<Option<u64>>,
    /// Whether the search saw every run, so that the other checks hold.
    pub complete: bool,
}

pub fn truth(program: &Program) -> Truth {
    let mut search = Search {
        truth: Truth { fails_in: vec![None; program.checks.len()], complete: true },
        seen: FxHashSet::default(),
        level: Vec::new(),
    };
    search.add(program, initial_states(program, WINDOW), 0);
    for steps in 0.. {
        if search.level.is_empty() {
            break;
        }
        for state in std::mem::take(&mut search.level) {
            // Squaring in a loop makes numbers that no memory holds.
            let values = state.slots.iter().chain(state.frames.values().flat_map(|frame| &frame.locals));
            let is_huge = values.into_iter().any(|value| i128::try_from(value).is_err());
            if search.seen.len() > MOST_STATES || steps > MOST_STEPS || is_huge {
                return Truth { complete: false, ..search.truth };
            }
            let next = successors(program, &state, WINDOW);
            search.fail(program.deadlock.filter(|_| next.deadlock), steps);
            search.add(program, next, steps + 1);
        }
    }
    search.truth
}

struct Search {
    truth: Truth,
    seen: FxHashSet<State>,
    level: Vec<State>,
}

impl Search {
    fn add(&mut self, program: &Program, next: Successors, steps: u64) {
        self.truth.complete &= !next.cut;
        for step in next.moves {
            self.fail(step.failed, steps);
            if let Some(state) = step.state.filter(|state| !self.seen.contains(state)) {
                self.fail(broken_invariants(program, &state.slots), steps);
                self.seen.insert(state.clone());
                self.level.push(state);
            }
        }
    }

    fn fail(&mut self, checks: impl IntoIterator<Item = CheckId>, steps: u64) {
        for check in checks {
            self.truth.fails_in[check.index()].get_or_insert(steps);
        }
    }
}
