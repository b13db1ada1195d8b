//! Breadth-first search on the reference semantics, with no reduction at all.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::measure::Measure;
use crate::program::semantics::explore::{Successors, initial_states, successors};
use crate::program::semantics::{State, broken_invariants};
use crate::program::{CheckId, Program};

const MOST_STATES: usize = 2500;
const MOST_STEPS: u64 = 150;
/// `*` on `int` takes the values from minus this to this.
const WINDOW: u32 = 1;
/// How many failing runs of each check are kept.
const MOST_RUNS: usize = 8;

/// What is certain about a program's checks.
pub struct Truth {
    /// For each check, the fewest steps in which the search saw it fail.
    pub fails_in: Vec<Option<u64>>,
    /// Whether the search saw every run, so that the other checks hold.
    pub complete: bool,
    /// Each state, with the position of the one from which it was first reached.
    states: IndexMap<State, Option<usize>, FxBuildHasher>,
    /// For each check, the last states of some runs that fail it. `None` stands for the set-up.
    fails_at: Vec<Vec<Option<usize>>>,
}

pub fn truth(program: &Program) -> Truth {
    let checks = program.checks.len();
    let (fails_in, fails_at) = (vec![None; checks], vec![Vec::new(); checks]);
    let mut truth = Truth { fails_in, complete: true, states: IndexMap::default(), fails_at };
    truth.add(program, initial_states(program, WINDOW), None, 0);
    let mut level = 0..truth.states.len();
    for steps in 0.. {
        if level.is_empty() {
            break;
        }
        for at in level.clone() {
            let state = truth.state(at);
            // Squaring in a loop makes numbers that no memory holds.
            let values = state.slots.iter().chain(state.frames.values().flat_map(|frame| &frame.locals));
            let is_huge = values.into_iter().any(|value| i128::try_from(value).is_err());
            if truth.states.len() > MOST_STATES || steps > MOST_STEPS || is_huge {
                return Truth { complete: false, ..truth };
            }
            let next = successors(program, state, WINDOW);
            truth.fail(program.deadlock.filter(|_| next.deadlock), Some(at), steps);
            truth.add(program, next, Some(at), steps + 1);
        }
        level = level.end..truth.states.len();
    }
    truth
}

impl Truth {
    /// The measures of some runs that fail the check, the shortest first.
    pub fn measures(&self, program: &Program, check: CheckId, counts_switches: bool) -> impl Iterator<Item = Measure> {
        self.fails_at[check.index()].iter().map(move |last| {
            let mut run: Vec<_> =
                std::iter::successors(*last, |at| self.states[*at]).map(|at| self.state(at)).collect();
            run.reverse();
            Measure::of_program(program, &run, check, WINDOW, counts_switches)
        })
    }

    fn state(&self, at: usize) -> &State {
        self.states.get_index(at).expect("states are never removed").0
    }

    fn add(&mut self, program: &Program, next: Successors, from: Option<usize>, steps: u64) {
        self.complete &= !next.cut;
        for step in next.moves {
            self.fail(step.failed, from, steps);
            if let Some(state) = step.state.filter(|state| !self.states.contains_key(state)) {
                self.fail(broken_invariants(program, &state.slots), Some(self.states.len()), steps);
                self.states.insert(state, from);
            }
        }
    }

    fn fail(&mut self, checks: impl IntoIterator<Item = CheckId>, at: Option<usize>, steps: u64) {
        for check in checks {
            self.fails_in[check.index()].get_or_insert(steps);
            let runs = &mut self.fails_at[check.index()];
            if runs.len() < MOST_RUNS && !runs.contains(&at) {
                runs.push(at);
            }
        }
    }
}
