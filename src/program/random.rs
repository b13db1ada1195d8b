//! One random run on the reference semantics. The same seed gives the same run.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::schedule::{Schedule, Scheduled};
use super::semantics::{Attempt, Choice, End, Exact, Frame, State, Stepper, broken_invariants};
use super::trace::{FrameRef, Item, Step, Trace};
use super::{CheckId, Expr, FunctionId, NodeId, Note, Program};
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::walk::{self, Halt, Model, Policy};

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

impl RandomRun {
    pub fn schedule(&self) -> Schedule {
        let number = |frame: &FrameRef| usize::try_from(&frame.base).expect("frames are numbered as they start");
        let step = |(item, &place): (&Item, _)| {
            let Item::Step(Step { frame, choices, child }) = item else { return None };
            Some(Scheduled { frame: number(frame), child: child.as_ref().map(number), place, choices: choices.clone() })
        };
        Schedule {
            initial: self.trace.initial.clone(),
            steps: self.trace.items.iter().zip(&self.places).filter_map(step).collect(),
        }
    }
}

pub fn run(program: &Program, options: Options, budget: &Budget) -> RandomRun {
    let mut random = Rng::with_seed(options.seed);
    let mut walk = Walk {
        program,
        budget,
        options,
        constants: constants(program),
        state: State::before_setup(program),
        live: vec![0],
        started: 0,
        trace: Trace::default(),
        places: Vec::new(),
        visited: BTreeSet::new(),
    };
    let ended =
        walk.set_up(&mut random).and_then(|()| walk::walk(&mut walk, Policy::Uniform, options.max_steps, &mut random));
    let ending = match ended {
        Ok(Halt::Stuck) if budget.check().is_ok() => Ending::Stuck,
        Ok(_) => Ending::Unfinished,
        Err(ending) => ending,
    };
    RandomRun { trace: walk.trace, places: walk.places, ending, visited: walk.visited }
}

struct Walk<'a> {
    program: &'a Program,
    budget: &'a Budget,
    options: Options,
    constants: Vec<Int>,
    state: State,
    /// The numbers of the frames.
    live: Vec<usize>,
    started: usize,
    trace: Trace,
    places: Vec<(FunctionId, NodeId)>,
    visited: BTreeSet<(FunctionId, NodeId)>,
}

impl Model for Walk<'_> {
    type End = Ending;

    fn arrive(&mut self) -> Result<(), Ending> {
        if self.options.stop_at_failure
            && let Some(check) = broken_invariants(self.program, &self.state.slots).next()
        {
            return Err(Ending::Failed(check));
        }
        let main = self.state.frames.get(&Int::ZERO);
        if main.is_none_or(|main| self.program.functions[main.function].nodes[main.node].note == Note::Exit) {
            return Err(Ending::Finished);
        }
        self.budget.check().map_err(|_| Ending::Unfinished)
    }

    fn actors(&mut self) -> &mut [usize] {
        &mut self.live
    }

    fn step(&mut self, at: usize, random: &mut Rng) -> Result<bool, Ending> {
        let number = Int::from(self.live[at]);
        let frame = self.state.frames[&number].clone();
        let Some((choices, attempt)) = (!frame.stopped).then(|| self.search(Some(&frame), random)).flatten() else {
            return Ok(false);
        };
        let child = matches!(attempt.end, End::Started(..)).then_some(self.started + 1);
        self.started = child.unwrap_or(self.started);
        self.places.push((frame.function, frame.node));
        self.trace.items.push(Item::Step(Step {
            frame: FrameRef::fixed(self.live[at]),
            choices,
            child: child.map(FrameRef::fixed),
        }));
        if let Some(check) = attempt.failed.first().filter(|_| self.options.stop_at_failure) {
            return Err(Ending::Failed(*check));
        }
        if matches!(attempt.end, End::Finished(_)) {
            self.live.swap_remove(at);
        }
        self.state.commit(&Exact, &number, attempt, child.map(Int::from).as_ref());
        self.live.extend(child);
        Ok(true)
    }
}

impl Walk<'_> {
    fn set_up(&mut self, random: &mut Rng) -> Result<(), Ending> {
        let (choices, setup) = self.search(None, random).ok_or(Ending::NoInitialState)?;
        self.trace.initial = choices;
        self.state.write(&setup);
        setup.failed.first().map_or(Ok(()), |check| Err(Ending::Failed(*check)))
    }

    /// Looks depth first, in random order, for choices with which the step happens or ends the run.
    fn search(&mut self, frame: Option<&Frame>, random: &mut Rng) -> Option<(Vec<Int>, Attempt)> {
        let stepper = Stepper::exact(self.program, &self.state.slots);
        let tries = if frame.is_some() { STEP_TRIES } else { SETUP_TRIES };
        // For each choice, the values that have not failed. The last of them is the one being tried.
        let mut open: Vec<Vec<Int>> = Vec::new();
        for dead_ends in 1..=tries {
            let tried = stepper.ask(frame, &mut |at, choice| {
                if at == open.len() {
                    open.push(self.candidates(choice, random));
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

    fn candidates(&self, Choice(bounds): &Choice, random: &mut Rng) -> Vec<Int> {
        let mut values: Vec<Int> = match bounds {
            Some((low, high)) if high - low < Int::from(BREADTH) => int::inclusive_range(low, high).collect(),
            Some((low, high)) => {
                let width = high - low + Int::ONE;
                (0..BREADTH).map(|_| int::remainder(&(self.sample(random) - low), &width) + low).collect()
            }
            None => (0..BREADTH).map(|_| self.sample(random)).collect(),
        };
        random.shuffle(&mut values);
        values
    }

    /// Mostly a small number; sometimes one beside a constant of the program, so that `where n > 1000` is met.
    fn sample(&self, random: &mut Rng) -> Int {
        match random.choice(&self.constants).filter(|_| random.u8(..4) == 0) {
            Some(constant) => constant + Int::from(random.i8(-1..=1)),
            None => Int::from(random.i8(-3..=8)),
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
