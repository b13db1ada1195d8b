//! One random run on the reference semantics. The same seed gives the same run.

use std::collections::BTreeSet;

use super::semantics::{Attempt, Choice, End, Exact, Frame, State, Stepper, broken_invariants};
use super::trace::{FrameRef, Item, Step, Trace};
use super::{CheckId, Expr, FunctionId, NodeId, Program};
use crate::budget::Budget;
use crate::int::{self, Int};

/// How many lists of choices are tried for one step, and for the set-up, before it counts as blocked.
const STEP_TRIES: usize = 256;
const SETUP_TRIES: usize = 4096;
/// A choice among at most this many values tries them all; a wider one tries as many samples.
const BREADTH: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub seed: u64,
    pub max_steps: usize,
    pub stop_at_failure: bool,
}

#[derive(Clone, Debug)]
pub struct RandomRun {
    pub trace: Trace,
    /// Where each step of the trace begins.
    pub places: Vec<(FunctionId, NodeId)>,
    pub ending: Ending,
    /// The nodes that some frame entered, also on paths that turned out to be blocked.
    pub visited: BTreeSet<(FunctionId, NodeId)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Finished,
    /// The trace is a counterexample to this check.
    Failed(CheckId),
    /// No frame found a step to take.
    Stuck,
    /// None of the initial values that were tried satisfies every `where`.
    NoInitialState,
    /// The steps or the budget ran out.
    Unfinished,
}

pub fn run(program: &Program, options: Options, budget: &Budget) -> RandomRun {
    let mut walk = Walk {
        program,
        budget,
        options,
        random: fastrand::Rng::with_seed(options.seed),
        constants: constants(program),
        trace: Trace::default(),
        places: Vec::new(),
        visited: BTreeSet::new(),
    };
    let ending = match walk.run() {
        Ending::Stuck if budget.check().is_err() => Ending::Unfinished,
        ending => ending,
    };
    RandomRun { trace: walk.trace, places: walk.places, ending, visited: walk.visited }
}

struct Walk<'a> {
    program: &'a Program,
    budget: &'a Budget,
    options: Options,
    random: fastrand::Rng,
    constants: Vec<Int>,
    trace: Trace,
    places: Vec<(FunctionId, NodeId)>,
    visited: BTreeSet<(FunctionId, NodeId)>,
}

impl Walk<'_> {
    fn run(&mut self) -> Ending {
        let mut state: State = State::before_setup(self.program);
        let Some((choices, setup)) = self.search(&state.slots, None) else {
            return Ending::NoInitialState;
        };
        self.trace.initial = choices;
        if let Some(check) = setup.failed.first() {
            return Ending::Failed(*check);
        }
        state.write(&setup);
        let mut live = vec![Int::ZERO];
        let mut last_number = Int::ZERO;
        loop {
            if self.options.stop_at_failure
                && let Some(check) = broken_invariants(self.program, &state.slots).next()
            {
                return Ending::Failed(check);
            }
            if live.is_empty() {
                return Ending::Finished;
            }
            if self.trace.items.len() >= self.options.max_steps || self.budget.check().is_err() {
                return Ending::Unfinished;
            }
            let Some((at, choices, attempt)) = self.pick(&state, &mut live) else { return Ending::Stuck };
            let number = live[at].clone();
            let child = matches!(attempt.end, End::Started(..)).then(|| {
                last_number += Int::ONE;
                last_number.clone()
            });
            self.places.push((attempt.frame.function, state.frames[&number].node));
            let frame = FrameRef::fixed(number.clone());
            self.trace.items.push(Item::Step(Step { frame, choices, child: child.clone().map(FrameRef::fixed) }));
            if let Some(check) = attempt.failed.first().filter(|_| self.options.stop_at_failure) {
                return Ending::Failed(*check);
            }
            if matches!(attempt.end, End::Finished(_)) {
                live.swap_remove(at);
            }
            state.commit(&Exact, &number, attempt, child.as_ref());
            live.extend(child);
        }
    }

    /// A step of a random frame among those that can take one, and that frame's position in `live`.
    fn pick(&mut self, state: &State, live: &mut [Int]) -> Option<(usize, Vec<Int>, Attempt)> {
        (0..live.len()).find_map(|at| {
            live.swap(at, self.random.usize(at..live.len()));
            let frame = Some(&state.frames[&live[at]]).filter(|frame| !frame.stopped)?;
            let (choices, attempt) = self.search(&state.slots, Some(frame))?;
            Some((at, choices, attempt))
        })
    }

    /// Looks depth first, in random order, for choices with which the step happens or ends the run.
    fn search(&mut self, slots: &[Int], frame: Option<&Frame>) -> Option<(Vec<Int>, Attempt)> {
        let stepper = Stepper::exact(self.program, slots);
        let tries = if frame.is_some() { STEP_TRIES } else { SETUP_TRIES };
        // For each choice, the values that have not failed. The last of them is the one being tried.
        let mut open: Vec<Vec<Int>> = Vec::new();
        for dead_ends in 1..=tries {
            let tried = stepper.ask(frame, &mut |at, choice| {
                if at == open.len() {
                    open.push(self.candidates(choice));
                }
                open[at].last().cloned()
            });
            self.visited.extend(tried.path.iter().filter_map(|node| Some((frame?.function, *node))));
            if tried.end.happens() || (self.options.stop_at_failure && !tried.failed.is_empty()) {
                return Some((open.iter_mut().filter_map(Vec::pop).collect(), tried));
            }
            while open.last()?.len() <= 1 {
                open.pop();
            }
            open.last_mut()?.pop();
            // Backtracking alone would hardly ever revise the first of many choices.
            if dead_ends % (tries / 4) == 0 {
                open.clear();
            }
            self.budget.check().ok()?;
        }
        None
    }

    fn candidates(&mut self, Choice(bounds): &Choice) -> Vec<Int> {
        let mut values: Vec<Int> = match bounds {
            Some((low, high)) if high - low < Int::from(BREADTH) => int::inclusive_range(low, high).collect(),
            Some((low, high)) => {
                let width = high - low + Int::ONE;
                (0..BREADTH).map(|_| int::remainder(&(self.sample() - low), &width) + low).collect()
            }
            None => (0..BREADTH).map(|_| self.sample()).collect(),
        };
        self.random.shuffle(&mut values);
        values
    }

    /// Mostly a small number; sometimes one beside a constant of the program, so that `where n > 1000` is met.
    fn sample(&mut self) -> Int {
        match self.random.choice(&self.constants).filter(|_| self.random.u8(..4) == 0) {
            Some(constant) => constant + Int::from(self.random.i8(-1..=1)),
            None => Int::from(self.random.i8(-3..=8)),
        }
    }
}

fn constants(program: &Program) -> Vec<Int> {
    let mut found = BTreeSet::new();
    for node in program.functions.iter().chain([&program.setup]).flat_map(|function| &function.nodes) {
        node.action.walk(&mut |expr| {
            if let Expr::Const(value) = expr {
                found.insert(value.clone());
            }
        });
    }
    found.into_iter().collect()
}
