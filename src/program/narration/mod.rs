//! A replayed trace in the program's own terms: which thread did what, what changed, and why the check fails.
//!
//! A [`Story`] is data. The terminal, JSON, SARIF, HTML and the editor each lay it out in their own way.

mod branches;
mod cause;
mod culprits;
mod narrator;
mod signals;
mod slice;
mod stack;
#[cfg(test)]
mod tests;
mod threads;
mod tidy;
mod values;

use std::fmt;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::properties::Fairness;
use super::replay::{self, OPENING_ROUNDS, Position, ReplayError};
use super::trace::{FrameRef, Step, Trace, all_rounds};
use super::{CheckId, CheckKind, Domain, NodeId, Program};
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::source::Span;
use narrator::Narrator;
use slice::Footprint;
pub use stack::{Call, CallStack};
pub use threads::{Thread, Threads};
pub use values::shared_binding;

/// The time for trying whether a run fails without some of its repeats.
const TRIAL_TIME: Duration = Duration::from_millis(250);

/// Tells a run that fails the check, after [tidying](tidy) it. The story has the trace that it tells.
pub fn narrate_tidied(
    program: &Program,
    trace: &Trace,
    check: CheckId,
    budget: &Budget,
) -> Result<Story, Box<Unfinished>> {
    let program = &*program.fitting(trace, Some(check), budget);
    let mut story = tell(program, tidy::unroll_short_repeats(trace), Some(check), budget)?;
    let trials = budget.within(TRIAL_TIME);
    if let Some(shorter) =
        tidy::without_idle_repeats(&story, |trace| replay::replay(program, trace, check, &trials).is_ok())
    {
        story = tell(program, shorter, Some(check), budget)?;
    }
    let (observed, pinned) = (cause::observed_slots(program, check), cause::failing_steps(program, check));
    let mut candidates = tidy::candidates(program, &story, &observed, pinned).into_iter();
    Ok(candidates.find_map(|trace| tell(program, trace, Some(check), budget).ok()).unwrap_or(story))
}

/// Replays the trace and tells it. Without a check, any run is told.
pub fn narrate(
    program: &Program,
    trace: Trace,
    check: Option<CheckId>,
    budget: &Budget,
) -> Result<Story, Box<Unfinished>> {
    tell(&program.fitting(&trace, check, budget), trace, check, budget)
}

fn tell(program: &Program, trace: Trace, check: Option<CheckId>, budget: &Budget) -> Result<Story, Box<Unfinished>> {
    let unrolled = trace.unrolled(OPENING_ROUNDS);
    let mut narrator = Narrator::new(program, &unrolled, check);
    let replayed = replay::follow(program, &trace, check, budget, &mut narrator);
    let (mut story, failure, evidence) = narrator.finish();
    if story.passages.len() >= trace.items.len() + usize::from(OPENING_ROUNDS) * trace.forever.len() || replayed.is_ok()
    {
        story.fold_endless_rounds(&trace.forever);
    }
    if let Ok(state) = &replayed {
        story.state = shared_values(program, &state.slots);
        let mut criterion = slice::Criterion::default();
        story.cause = match evidence {
            Some(evidence) => culprits::find(program, state, &story, evidence, &mut criterion),
            None => cause::find(program, state, check, failure, &mut criterion),
        };
        story.name_last_writers();
        if let Some(check) = check {
            if program.checks[check].kind.is_about_progress() {
                criterion.slots.extend(cause::observed_slots(program, check));
            }
            let has_ended = story.cause.ending == Some(Ending::Finished);
            criterion.last_steps = cause::failing_steps(program, check).max(has_ended.into());
            slice::mark(program, &mut story, &state.frames, criterion);
        }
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
    pub title: String,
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
    /// Some of the first rounds, at least the opening ones, and the last. There are none beyond the first round of a repeat around it.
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
    /// What a reader takes the step for: `span`, or the `atomic` block around it, or the call that is just that block.
    pub statement: Span,
    /// Its first node, and the inlined calls that hold the statement, from the outside in.
    pub node: NodeId,
    pub calls: Vec<Call>,
    pub deed: Deed,
    pub changes: Box<[Change]>,
    /// The user's locals that it assigned.
    pub locals: Box<[Change]>,
    /// The shared variables that it read, as it found them.
    pub sees: Vec<Binding>,
    pub failed: Vec<CheckKind>,
    /// Whether it uses nothing shared.
    pub is_private: bool,
    /// Whether the failure [depends](slice) on it. All steps of a run without a check are needed.
    pub is_needed: bool,
    footprint: Option<Box<Footprint>>,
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
    /// The pattern of the arm that a `match` takes.
    Matched(Span),
    /// The thread goes to sleep on a condition variable or a futex.
    Slept,
    /// It wakes so many sleepers, among which are these threads.
    Woke {
        count: Int,
        threads: Vec<Thread>,
    },
    /// It wakes up, and this thread woke it.
    Woken(Option<Thread>),
    WokeSpuriously,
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
    /// What the check reads, or that part of it which fails.
    pub values: Vec<Binding>,
    /// That part, unless it is the whole condition.
    pub conjunct: Option<FailedConjunct>,
    /// The thread whose step fails the check, and the calls that it is in.
    pub thread: Option<(Thread, CallStack)>,
    /// For a fault, a phrase such as "7 is outside 0..=3".
    pub fault: Option<String>,
    /// For a deadlock, or a run that is told without a check: the threads that have not finished.
    /// For the other checks that stand at no step, the threads that are to blame, and those that wait meanwhile.
    pub waiting: Vec<Waiting>,
    pub ending: Option<Ending>,
}

/// The first operand of `&&`, or instance of a `forall`, that fails.
#[derive(Clone, Debug)]
pub struct FailedConjunct {
    pub span: Span,
    pub text: String,
    /// The variables of the `forall`s around it.
    pub instance: Vec<Binding>,
}

/// How a run ends that fails a check about progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Finished,
    Deadlock,
    Endless(Fairness),
    Stuck,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Doing {
    Waits,
    /// Waits to be woken, on a condition variable or a futex.
    Sleeps,
    /// Waits for a partner at a channel without a buffer.
    Meets,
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
    /// The thread that last changed that variable, if there is just one.
    pub last_writer: Option<Thread>,
    pub stack: CallStack,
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
    /// Whether the step's [`Deed`] says it better.
    pub is_internal: bool,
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
                (told.span, told.statement) = (thread.span, thread.span);
                (told.changes, told.locals, told.sees, told.failed) = Default::default();
            }
        }
    }

    fn name_last_writers(&mut self) {
        let finite = &self.passages[..self.passages.len() - usize::from(self.endless().is_some())];
        let changers =
            finite.iter().flat_map(|passage| passage.changes().iter().map(move |change| (&change.name, passage)));
        let mut last: FxHashMap<&String, &Passage> = changers.collect();
        // What an endless loop changes has no last writer.
        let endless = self.passages[finite.len()..].iter().flat_map(Passage::steps);
        endless.flat_map(|told| &told.changes).for_each(|change| _ = last.remove(&change.name));
        for waiting in &mut self.cause.waiting {
            if let [only] = &waiting.values[..]
                && let Some(Passage::Step(told)) = last.get(&only.name)
            {
                waiting.last_writer = Some(told.thread.clone());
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

    fn steps_mut(&mut self) -> Box<dyn Iterator<Item = &mut Told> + '_> {
        match self {
            Passage::Step(told) => Box::new(std::iter::once(&mut **told)),
            Passage::Repeat(repeat) => {
                Box::new(repeat.rounds.iter_mut().flat_map(|round| &mut round.steps).flat_map(Passage::steps_mut))
            }
            Passage::Subrun(_) => Box::new(std::iter::empty()),
        }
    }

    /// The subruns that it uses directly.
    pub fn subruns_used(&self) -> Vec<usize> {
        match self {
            Passage::Step(_) => Vec::new(),
            Passage::Repeat(repeat) => repeat.first_round().iter().flat_map(Passage::subruns_used).collect(),
            Passage::Subrun(used) => vec![used.subrun],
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
