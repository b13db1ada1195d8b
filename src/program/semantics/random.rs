//! One random run on the reference semantics. The same seed gives the same run.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use fastrand::Rng;

use crate::budget::Budget;
use crate::int::{self, Int};
use crate::program::semantics::{Attempt, Choice, End, Exact, Frame, State, Stepper, broken_invariants};
use crate::program::trace::schedule::{Schedule, Scheduled};
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::program::{CheckId, CheckKind, Expr, FunctionId, NodeId, Note, Program};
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
    pub stops_at: Stops,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stops {
    Never,
    Failure,
    FailureOrGoal,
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
    let mut walk = Walk::new(program, options, budget);
    let ended =
        walk.set_up(&mut random).and_then(|()| walk::walk(&mut walk, Policy::Uniform, options.max_steps, &mut random));
    let ending = match ended {
        Ok(Halt::Stuck) if budget.check().is_ok() => Ending::Stuck,
        Ok(_) => Ending::Unfinished,
        Err(ending) => ending,
    };
    RandomRun { trace: walk.trace, places: walk.places, ending, visited: walk.visited }
}

/// The nodes that a few short runs enter.
pub fn visits(program: &Program, budget: &Budget) -> BTreeSet<(FunctionId, NodeId)> {
    const RUNS: u64 = 6;
    const STEPS: usize = 250;
    let budget = budget.within(std::time::Duration::from_millis(10));
    (0..RUNS)
        .flat_map(|seed| run(program, Options { seed, max_steps: STEPS, stops_at: Stops::Never }, &budget).visited)
        .collect()
}

/// A run under way.
pub struct Walk<'a> {
    program: &'a Program,
    budget: &'a Budget,
    options: Options,
    constants: Vec<Int>,
    pub state: State,
    /// The numbers of the frames.
    pub live: Vec<usize>,
    started: usize,
    pub trace: Trace,
    pub places: Vec<(FunctionId, NodeId)>,
    visited: BTreeSet<(FunctionId, NodeId)>,
    /// Whether some step has met a fault.
    pub has_faulted: bool,
    pub habit: Option<Habit>,
}

/// Makes each step choose as it did the last time that it was taken.
#[derive(Clone, Copy)]
pub struct Habit {
    pub seed: u64,
    /// One step in so many chooses afresh. None does if this is 0.
    pub lapses: u32,
    /// Whether each `while *` ends at its next test.
    pub leaves_loops: bool,
}

impl Model for Walk<'_> {
    type End = Ending;

    fn arrive(&mut self) -> Result<(), Ending> {
        if self.options.stops_at != Stops::Never
            && let Some(check) = self.failure(broken_invariants(self.program, &self.state.slots))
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
        let Some((choices, attempt)) = (!frame.stopped).then(|| self.choose(&frame, random)).flatten() else {
            return Ok(false);
        };
        self.has_faulted |= attempt.end == End::Fault;
        let child = matches!(attempt.end, End::Started(..)).then_some(self.started + 1);
        self.started = child.unwrap_or(self.started);
        self.places.push((frame.function, frame.node));
        self.trace.items.push(Item::Step(Step {
            frame: FrameRef::fixed(self.live[at]),
            choices,
            child: child.map(FrameRef::fixed),
        }));
        if let Some(check) = self.failure(attempt.failed.iter().copied()) {
            return Err(Ending::Failed(check));
        }
        if matches!(attempt.end, End::Finished(_)) {
            self.live.swap_remove(at);
        }
        self.state.commit(&Exact, &number, attempt, child.map(Int::from).as_ref());
        self.live.extend(child);
        Ok(true)
    }
}

impl<'a> Walk<'a> {
    pub fn new(program: &'a Program, options: Options, budget: &'a Budget) -> Self {
        Walk {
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
            has_faulted: false,
            habit: None,
        }
    }

    /// Goes on from a state in place of the set-up. There is no such walk if the frames have odd numbers.
    pub fn starting_at(self, state: State) -> Option<Self> {
        let live: Vec<usize> = state
            .frames
            .keys()
            .map(|number| u32::try_from(number).ok().map(|it| it as usize))
            .collect::<Option<_>>()?;
        Some(Walk { started: live.last().copied().unwrap_or(0), live, state, ..self })
    }

    fn choose(&mut self, frame: &Frame, random: &mut Rng) -> Option<(Vec<Int>, Attempt)> {
        let note = self.program.functions[frame.function].nodes[frame.node].note;
        match self.habit {
            Some(Habit { leaves_loops: true, .. }) if note == Note::Retests => {
                Some((vec![Int::ONE], Stepper::exact(self.program, &self.state.slots).step(frame, &[Int::ONE])))
            }
            Some(Habit { seed, lapses, .. }) if lapses == 0 || random.u32(..lapses) > 0 => {
                let own = rustc_hash::FxBuildHasher.hash_one((seed, frame.function, frame.node));
                self.search(Some(frame), &mut Rng::with_seed(own))
            }
            _ => self.search(Some(frame), random),
        }
    }

    /// The first of the checks that ends the run. A goal does only if the run is to find it.
    fn failure(&self, failed: impl IntoIterator<Item = CheckId>) -> Option<CheckId> {
        let ends = |check: &CheckId| match self.options.stops_at {
            Stops::Never => false,
            Stops::Failure => self.program.checks[*check].kind != CheckKind::Goal,
            Stops::FailureOrGoal => true,
        };
        failed.into_iter().find(ends)
    }

    pub fn set_up(&mut self, random: &mut Rng) -> Result<(), Ending> {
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
            if tried.end.happens() || self.failure(tried.failed.iter().copied()).is_some() {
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
