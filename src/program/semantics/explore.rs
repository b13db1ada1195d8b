//! Every successor of a state on the reference semantics, with no reduction: the oracle that engines are tested against.

use crate::int::Int;
use crate::program::semantics::{End, Exact, State, Stepper, paths};
use crate::program::{CheckId, Program};

/// All ways to go on.
pub struct Successors {
    pub moves: Vec<Move>,
    /// Whether a `*` on `int` was met, so that some ways are missing.
    pub cut: bool,
    /// Whether the state is a deadlock. Never claimed when ways are missing.
    pub deadlock: bool,
}

/// A path through a step that leads to a state, fails a check, or both.
pub struct Move {
    /// Invariants are not among these: ask [`crate::program::semantics::broken_invariants`] of each state.
    pub failed: Vec<CheckId>,
    pub state: Option<State>,
}

/// The initial states. A `*` on `int` takes `-window..=window`.
pub fn initial_states(program: &Program, window: u32) -> Successors {
    let blank: State = State::before_setup(program);
    let stepper = Stepper::exact(program, &blank.slots);
    let mut all = Successors { moves: Vec::new(), cut: false, deadlock: false };
    for (_, attempt) in paths(window, &mut all.cut, |choices| stepper.setup(choices)) {
        let state = matches!(attempt.end, End::Finished(_)).then(|| {
            let mut state = blank.clone();
            state.write(&attempt);
            state
        });
        all.add(Move { failed: attempt.failed, state });
    }
    all
}

/// The successors of a state. A new frame gets the least unused number.
pub fn successors(program: &Program, state: &State, window: u32) -> Successors {
    let stepper = Stepper::exact(program, &state.slots);
    let unused = (0..).map(|number: usize| Int::from(number)).find(|number| !state.frames.contains_key(number));
    let mut all = Successors { moves: Vec::new(), cut: false, deadlock: !state.frames.is_empty() };
    for (number, frame) in &state.frames {
        if frame.stopped {
            all.deadlock = false;
            continue;
        }
        for (_, attempt) in paths(window, &mut all.cut, |choices| stepper.step(frame, choices)) {
            all.deadlock &= attempt.end == End::Waits;
            let child = unused.clone().filter(|_| matches!(attempt.end, End::Started(..)));
            let failed = attempt.failed.clone();
            let state = attempt.end.happens().then(|| {
                let mut next = state.clone();
                next.commit(&Exact, number, attempt, child.as_ref());
                next
            });
            all.add(Move { failed, state });
        }
    }
    all.deadlock &= !all.cut;
    all
}

impl Successors {
    fn add(&mut self, found: Move) {
        if found.state.is_some() || !found.failed.is_empty() {
            self.moves.push(found);
        }
    }
}
