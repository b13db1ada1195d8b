//! A replayed trace in the program's own terms: which thread did what, what changed, and why the check fails.
//!
//! A [`Story`] is data. The terminal, JSON, SARIF, HTML and the editor each lay it out in their own way.

mod cause;
mod culprits;
mod narrator;
mod threads;
mod values;

use std::fmt;

use super::properties::Fairness;
use super::replay::{self, OPENING_ROUNDS, Position, ReplayError};
use super::trace::{FrameRef, Step, Trace, all_rounds};
use super::{CheckId, CheckKind, Domain, Program};
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::source::Span;
use narrator::Narrator;
pub use threads::{Thread, Threads};
pub use values::shared_binding;

/// Replays the trace and tells it. Without a check, any run is told.
pub fn narrate(
    program: &Program,
    trace: Trace,
    check: Option<CheckId>,
    budget: &Budget,
) -> Result<Story, Box<Unfinished>> {
    let program = &*program.fitting(&trace, check, budget);
    let unrolled = trace.unrolled(OPENING_ROUNDS);
    let mut narrator = Narrator::new(program, &unrolled);
    let replayed = replay::follow(program, &trace, check, budget, &mut narrator);
    let (mut story, failure, evidence) = narrator.finish();
    if story.passages.len() >= trace.items.len() + usize::from(OPENING_ROUNDS) * trace.forever.len() || replayed.is_ok()
    {
        story.fold_endless_rounds(&trace.forever);
    }
    if let Ok(state) = &replayed {
        story.state = shared_values(program, &state.slots);
        story.cause = match evidence {
            Some(evidence) => culprits::find(program, state, &story, evidence),
            None => cause::find(program, state, check, failure),
        };
    }
    story.leave_racing_steps_untaken();
    story.trace = trace;
    match replayed {
        Ok(_) => Ok(story),
        Err(error) => Err(Box::new(Unfinished { error, story })),
    }
}

/// A trace that was refused, and its story as far as it went.
#[derive(Clone, Debug)]
pub struct Unfinished {
    pub error: ReplayError,
    pub story: Story,
}

#[derive(Clone, Debug, Default)]
pub struct Story {
    pub trace: Trace,
    /// The shared variables that the set-up chose or computed.
    pub initial: Vec<Binding>,
    /// One for each item of the trace that has steps.
    pub passages: Vec<Passage>,
    /// One for each subrun of the trace.
    pub subruns: Vec<Subrun>,
    /// Every shared variable at the end.
    pub state: Vec<Binding>,
    pub cause: Cause,
}

#[derive(Clone, Debug)]
pub enum Passage {
    Step(Box<Told>),
    Repeat(Repeat),
    Subrun(Box<Use>),
}

/// A subrun as it goes where it is first used. Its threads have its own numbers.
#[derive(Clone, Debug, Default)]
pub struct Subrun {
    pub first_use: Option<Box<Use>>,
    pub passages: Vec<Passage>,
}

/// One use of a subrun.
#[derive(Clone, Debug)]
pub struct Use {
    pub position: Position,
    pub subrun: usize,
    /// As the trace has it, with its stride.
    pub frame: FrameRef,
    pub thread: Thread,
    pub function: String,
    /// Where its first step begins.
    pub span: Span,
    /// The parameters of its frame, as they are then.
    pub arguments: Vec<Binding>,
    pub changes: Box<[Change]>,
}

#[derive(Clone, Debug)]
pub struct Repeat {
    pub position: Position,
    /// Whether it goes on for ever. Then the count and the changes are those of the rounds that are told.
    pub is_endless: bool,
    pub count: Int,
    /// What the count gains in each round of the repeat around it.
    pub growth: Int,
    /// The opening rounds and the last one. There are none beyond the first round of a repeat around it.
    pub rounds: Vec<Round>,
    /// What all the rounds together do to the shared variables.
    pub changes: Box<[Change]>,
}

#[derive(Clone, Debug)]
pub struct Round {
    /// From 0.
    pub number: Int,
    pub steps: Vec<Passage>,
}

/// One step that was taken.
#[derive(Clone, Debug)]
pub struct Told {
    pub position: Position,
    /// As the trace has it, with its strides.
    pub step: Step,
    pub thread: Thread,
    pub function: String,
    /// Where the step begins; for the step that fails the check, where it fails.
    pub span: Span,
    pub deed: Deed,
    pub changes: Box<[Change]>,
    /// The user's locals that it assigned.
    pub locals: Box<[Change]>,
    pub failed: Vec<CheckKind>,
}

/// What a step did beside changing variables.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Deed {
    /// A statement that speaks for itself.
    Plain,
    /// Nothing that the user wrote.
    Bookkeeping,
    /// A step of the compiler's own, which a story leaves out.
    Hidden,
    /// One of the two steps of a race, which is not taken.
    Races {
        name: String,
        writes: bool,
    },
    /// The thread parks at a channel.
    Parked,
    /// A meeting at a channel without a buffer, told at its first step. The run may end before the partner's.
    Sent(Value, Option<Thread>),
    Received(Option<(Value, Thread)>),
    /// The calls or threads that it waited for have finished.
    Waited,
    Tested(bool),
    /// A branch of an `either`, from 0.
    Chose(usize),
    Called(Vec<Binding>),
    Started(Thread, Vec<Binding>),
    Returned(Option<Value>),
    /// The thread's last step.
    Ended(Option<Value>),
    /// A fault undid the step and stopped the thread.
    Stopped,
}

/// Why the last state fails the check.
#[derive(Clone, Debug, Default)]
pub struct Cause {
    /// What the check reads.
    pub values: Vec<Binding>,
    /// For a fault, a phrase such as "7 is outside 0..=3".
    pub fault: Option<String>,
    /// For a deadlock, or a run that is told without a check: the threads that have not finished.
    /// For the other checks that stand at no step, the threads that are to blame, and those that wait meanwhile.
    pub waiting: Vec<Waiting>,
    pub ending: Option<Ending>,
}

/// How a run ends that fails a check about progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Finished,
    Deadlock,
    Endless(Fairness),
    /// With the number of states that can follow.
    Stuck(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Doing {
    Waits,
    /// Waits for other threads to finish.
    Joins,
    /// Is about to read or write this variable.
    Accesses {
        name: String,
        writes: bool,
        is_plain: bool,
    },
    Stuck,
    /// Can move now and then, but these threads keep getting in its way.
    Starves(Vec<Thread>),
    /// Goes round a loop for ever.
    Loops,
}

/// Threads that stand at one place for one reason.
#[derive(Clone, Debug)]
pub struct Waiting {
    pub first: Thread,
    pub count: Int,
    pub span: Span,
    pub doing: Doing,
    /// The shared variables that they wait on.
    pub values: Vec<Binding>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Binding {
    pub name: String,
    pub value: Value,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub name: String,
    pub before: Value,
    pub after: Value,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Bool(bool),
    Int(Int),
    /// Anything else as text: a variant with its payload, a tuple, an array, or the object of a reference.
    Name(String),
}

impl Story {
    /// Makes one repeat of the last steps, which are the opening rounds of the endless block.
    fn fold_endless_rounds(&mut self, block: &[Step]) {
        let steps = usize::from(OPENING_ROUNDS) * block.len();
        let Some(first) = self.passages.len().checked_sub(steps).filter(|_| steps > 0) else { return };
        let passages = self.passages.split_off(first);
        let told = |(passage, step): (&Passage, &Step)| {
            passage.steps().next().map(|told| Passage::Step(Box::new(Told { step: step.clone(), ..told.clone() })))
        };
        let round = |(number, passages): (usize, &[Passage])| Round {
            number: number.into(),
            steps: passages.iter().zip(block).filter_map(told).collect(),
        };
        let rounds = passages.chunks(block.len()).enumerate().map(round).collect();
        self.passages.push(Passage::Repeat(Repeat {
            position: Position::End,
            is_endless: true,
            count: OPENING_ROUNDS.into(),
            growth: Int::ZERO,
            rounds,
            changes: Box::default(),
        }));
    }

    fn leave_racing_steps_untaken(&mut self) {
        for (passage, thread) in self.passages.iter_mut().rev().zip(self.cause.waiting.iter().rev()) {
            if let (Passage::Step(told), Doing::Accesses { name, writes, .. }) = (passage, &thread.doing) {
                told.deed = Deed::Races { name: name.clone(), writes: *writes };
                (told.span, told.changes, told.locals, told.failed) =
                    (thread.span, Box::default(), Box::default(), Vec::new());
            }
        }
    }

    /// The block that repeats for ever.
    pub fn endless(&self) -> Option<&Repeat> {
        match self.passages.last()? {
            Passage::Repeat(repeat) if repeat.is_endless => Some(repeat),
            _ => None,
        }
    }

    /// How many threads the run starts, beside `main`.
    pub fn threads_started(&self) -> Int {
        fn started(passages: &[Passage], rounds: &Int, subruns: &[Int]) -> Int {
            let in_passage = |passage: &Passage| match passage {
                Passage::Step(told) => rounds * Int::from(matches!(told.deed, Deed::Started(..))),
                Passage::Repeat(repeat) if repeat.is_endless => Int::ZERO,
                Passage::Repeat(it) if it.growth.is_zero() => rounds * started(it.first_round(), &it.count, subruns),
                Passage::Repeat(it) => started(it.first_round(), &all_rounds(&it.count, &it.growth, rounds), subruns),
                Passage::Subrun(used) => rounds * subruns.get(used.subrun).cloned().unwrap_or_default(),
            };
            passages.iter().map(in_passage).sum()
        }
        let mut subruns = Vec::new();
        self.subruns.iter().for_each(|subrun| subruns.push(started(&subrun.passages, &Int::ONE, &subruns)));
        started(&self.passages, &Int::ONE, &subruns)
    }
}

impl Repeat {
    pub fn first_round(&self) -> &[Passage] {
        self.rounds.first().map_or(&[], |round| &round.steps)
    }
}

impl Passage {
    /// The steps that are told, apart from those in subruns.
    pub fn steps(&self) -> Box<dyn Iterator<Item = &Told> + '_> {
        match self {
            Passage::Step(told) => Box::new(std::iter::once(&**told)),
            Passage::Repeat(repeat) => {
                Box::new(repeat.rounds.iter().flat_map(|round| &round.steps).flat_map(Passage::steps))
            }
            Passage::Subrun(_) => Box::new(std::iter::empty()),
        }
    }

    pub fn position(&self) -> &Position {
        match self {
            Passage::Step(told) => &told.position,
            Passage::Repeat(repeat) => &repeat.position,
            Passage::Subrun(used) => &used.position,
        }
    }

    /// What it does to the shared variables.
    pub fn changes(&self) -> &[Change] {
        match self {
            Passage::Step(told) => &told.changes,
            Passage::Repeat(repeat) => &repeat.changes,
            Passage::Subrun(used) => &used.changes,
        }
    }

    /// Where it begins, unless it is a repeat whose rounds are not told.
    pub fn span(&self) -> Option<Span> {
        match self {
            Passage::Step(told) => Some(told.span),
            Passage::Repeat(repeat) => repeat.first_round().first()?.span(),
            Passage::Subrun(used) => Some(used.span),
        }
    }
}

impl Value {
    pub fn of(domain: &Domain, number: &Int) -> Value {
        let index = usize::try_from(number).ok();
        let name = match domain {
            Domain::Bool => return Value::Bool(!number.is_zero()),
            Domain::Range(..) | Domain::Int => None,
            Domain::Enum(variants) => index.and_then(|index| variants.get(index)),
            Domain::Reference(objects) => {
                objects.iter().find(|(slot, _)| Some(slot.index()) == index).map(|(_, name)| name)
            }
        };
        name.map_or_else(|| Value::Int(number.clone()), |name| Value::Name(name.clone()))
    }
}

/// Every shared variable, and the fields of the live objects.
pub fn shared_values(program: &Program, slots: &[Int]) -> Vec<Binding> {
    program.variables.iter().filter_map(|variable| shared_binding(program, variable, slots)).collect()
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Bool(truth) => write!(out, "{truth}"),
            Value::Int(number) => out.write_str(&int::grouped(number)),
            Value::Name(name) => out.write_str(name),
        }
    }
}

impl fmt::Display for Binding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} = {}", self.name, self.value)
    }
}
