//! Checks a trace against the reference semantics, without the solver. Every `violated` verdict passes through here.

mod affine;
mod deadlock;
mod error;
pub mod evidence;
mod jump;
mod table;
#[cfg(test)]
mod tests;
mod unknowns;

use std::collections::BTreeMap;

pub use error::{Position, Problem, ReplayError};
pub use table::{Family, Table};

use super::semantics::{Arithmetic, Attempt, End, Exact, Frames, State, Stepper, broken_invariants};
use super::trace::{Item, Step, Trace};
use super::{CheckId, CheckKind, Program};
use crate::budget::Budget;
use crate::int::Int;
use jump::Previous;

/// How many steps a replay may take one by one beyond those that the trace spells out.
const FUEL: usize = 1 << 22;
/// The rounds at the start of a repeat that are always played one by one, as its last round is.
pub const OPENING_ROUNDS: u8 = 2;
/// After a refused jump, at most this many rounds pass before the next is tried.
const LONGEST_PAUSE: u32 = 64;

/// Accepts the trace only if it is a run of the program that fails the check. Gives the state at that moment.
pub fn replay(program: &Program, trace: &Trace, check: CheckId, budget: &Budget) -> Result<State<Table>, ReplayError> {
    follow(program, trace, Some(check), budget, &mut ())
}

/// Like [`replay`], with someone watching. Without a check, any run is accepted.
pub fn follow(
    program: &Program,
    trace: &Trace,
    check: Option<CheckId>,
    budget: &Budget,
    watcher: &mut dyn Watcher,
) -> Result<State<Table>, ReplayError> {
    match check.filter(|check| evidence::is_needed(program.checks[*check].kind)) {
        Some(check) => evidence::follow(program, trace, check, budget, watcher),
        None if trace.forever.is_empty() => play(program, trace, check, budget, watcher),
        None => Err(ReplayError::Invalid(Position::End, Problem::Endless)),
    }
}

/// Plays the finite part of a trace. The check has to fail in its last step or state.
pub(super) fn play(
    program: &Program,
    trace: &Trace,
    check: Option<CheckId>,
    budget: &Budget,
    watcher: &mut dyn Watcher,
) -> Result<State<Table>, ReplayError> {
    let fuel = Fuel { budget, left: FUEL, until_poll: 0 };
    let mut player = Player { program, state: State::before_setup(program), fuel, watcher, has_failed: false };
    let is_played = |item: &Item| !matches!(item, Item::Repeat { count, body } if count.is_zero() || body.is_empty());
    let last = trace.items.iter().rposition(is_played);
    player.set_up(&trace.initial, check.filter(|_| last.is_none()))?;
    for (at, item) in trace.items.iter().enumerate().filter(|(_, item)| is_played(item)) {
        player.item(at, item, check.filter(|_| last == Some(at)))?;
    }
    match check.map(|check| player.objection(check)).transpose()?.flatten() {
        Some(problem) => Err(ReplayError::Invalid(Position::End, problem)),
        None => Ok(player.state),
    }
}

/// Sees a replay go by.
pub trait Watcher {
    /// The set-up has run.
    fn begun(&mut self, _setup: &Attempt, _state: &State<Table>) {}
    /// Frame `number` is about to take this step. Rounds that are jumped over are not seen.
    fn stepping(&mut self, _position: &Position, _number: &Int, _attempt: &Attempt, _before: &State<Table>) {}
    /// That step has been taken.
    fn stepped(&mut self, _after: &State<Table>) {}
    /// Rounds have been jumped over.
    fn jumped(&mut self) {}
    /// The run has been accepted, for a check that needs evidence beyond its steps.
    fn concluded(&mut self, _evidence: evidence::Evidence) {}
}

impl Watcher for () {}

struct Player<'a> {
    program: &'a Program,
    state: State<Table>,
    fuel: Fuel<'a>,
    watcher: &'a mut dyn Watcher,
    /// Whether the last step has failed the check.
    has_failed: bool,
}

impl Player<'_> {
    fn set_up(&mut self, choices: &[Int], goal: Option<CheckId>) -> Result<(), ReplayError> {
        let setup = Stepper { goal, ..Stepper::exact(self.program, &self.state.slots) }.setup(choices);
        let invalid = |problem| ReplayError::Invalid(Position::Setup, problem);
        if setup.end == End::Fault {
            return Err(invalid(Problem::FrameHasStopped));
        }
        validate(&setup, choices.len()).map_err(invalid)?;
        self.has_failed = setup.end == End::Goal;
        self.state.write(&setup);
        self.watcher.begun(&setup, &self.state);
        Ok(())
    }

    /// Plays an item, whose very last step may fail the goal.
    fn item(&mut self, at: usize, item: &Item, goal: Option<CheckId>) -> Result<(), ReplayError> {
        let invalid = |problem| Err(ReplayError::Invalid(Position::Item(at), problem));
        let widest =
            |step: &Step| step.child.iter().chain([&step.frame]).map(|frame| frame.stride.unsigned_abs()).max();
        match item {
            Item::Step(step) if widest(step) > Some(0) => invalid(Problem::BadStride),
            Item::Step(step) => self.step(Position::Item(at), step, &Int::ZERO, goal, None),
            Item::Repeat { count, .. } if *count < Int::ZERO => invalid(Problem::NegativeCount),
            Item::Repeat { body, .. } if body.iter().any(|step| widest(step) > Some(1)) => invalid(Problem::BadStride),
            Item::Repeat { count, body } => self.repeat(at, count, body, goal),
        }
    }

    fn repeat(&mut self, item: usize, count: &Int, body: &[Step], goal: Option<CheckId>) -> Result<(), ReplayError> {
        let last = count - Int::ONE;
        let mut round = Int::ZERO;
        // Jumps grow rarer while they are refused, so that an irregular repeat costs little more than its steps.
        let (mut refusals, mut pause) = (0u32, u32::from(OPENING_ROUNDS) - 1);
        while round <= last {
            let will_jump = pause == 0 && &last - &round > Int::from(2);
            let mut previous = will_jump.then(|| Previous { slots: self.state.slots.clone(), frames: BTreeMap::new() });
            for (at, step) in body.iter().enumerate() {
                let goal = goal.filter(|_| round == last && at + 1 == body.len());
                let position = Position::InRepeat { item, round: round.clone(), step: at };
                self.step(position, step, &round, goal, previous.as_mut())?;
            }
            round += Int::ONE;
            if round > Int::from(OPENING_ROUNDS) {
                self.fuel.burn(body.len())?;
            }
            pause = pause.saturating_sub(1);
            let Some(previous) = previous else { continue };
            match jump::jump(self.program, &mut self.state, &previous, body, &round, &last - &round) {
                Some(rounds) => {
                    round += rounds;
                    refusals = 0;
                    self.watcher.jumped();
                }
                None => {
                    refusals += 1;
                    pause = (refusals / 4).min(LONGEST_PAUSE);
                }
            }
        }
        Ok(())
    }

    /// Takes one step, and notes in `previous` what the frames that it changes were.
    fn step(
        &mut self,
        position: Position,
        step: &Step,
        round: &Int,
        goal: Option<CheckId>,
        previous: Option<&mut Previous>,
    ) -> Result<(), ReplayError> {
        self.fuel.poll()?;
        let (number, child) = (step.frame.at(round), step.child.as_ref().map(|child| child.at(round)));
        let attempt = attempt(self.program, &Exact, &mut self.state, &number, &step.choices, child.as_ref(), goal)
            .map_err(|problem| ReplayError::Invalid(position.clone(), problem))?;
        if let Some(previous) = previous {
            let parent = attempt.frame.parent.as_ref().map(|(parent, _)| parent);
            for touched in [Some(&number), child.as_ref(), parent].into_iter().flatten() {
                previous.frames.entry(touched.clone()).or_insert_with(|| self.state.frames.member(touched));
            }
        }
        self.watcher.stepping(&position, &number, &attempt, &self.state);
        if attempt.end == End::Goal {
            self.has_failed = true;
            self.state.write(&attempt);
            self.state.frames.set(&number, Some(attempt.frame));
        } else {
            self.state.commit(&Exact, &number, attempt, child.as_ref());
        }
        self.watcher.stepped(&self.state);
        Ok(())
    }

    /// Why the run so far does not fail the check, if it does not.
    fn objection(&mut self, check: CheckId) -> Result<Option<Problem>, ReplayError> {
        let fails = match self.program.checks[check].kind {
            CheckKind::Deadlock => return deadlock::objection(self.program, &self.state, &mut self.fuel),
            _ => self.has_failed || broken_invariants(self.program, &self.state.slots).any(|broken| broken == check),
        };
        Ok((!fails).then_some(Problem::CheckHolds))
    }
}

/// Works out a step of a trace, which either happens or fails the goal.
fn attempt<A: Arithmetic>(
    program: &Program,
    arithmetic: &A,
    state: &mut State<impl Frames<Value = A::Value>>,
    number: &A::Value,
    choices: &[A::Value],
    child: Option<&A::Value>,
    goal: Option<CheckId>,
) -> Result<Attempt<A::Value>, Problem> {
    let frame = state.frames.frame(number).ok_or(Problem::NoSuchFrame)?;
    if frame.stopped {
        return Err(Problem::FrameHasStopped);
    }
    let attempt = Stepper { program, arithmetic, slots: &state.slots, goal }.step(&frame, choices);
    validate(&attempt, choices.len())?;
    match (&attempt.end, child) {
        (End::Started(..), None) => Err(Problem::ChildMissing),
        (End::Started(..), Some(child)) if state.frames.frame(child).is_some() => Err(Problem::ChildIsLive),
        (End::Moved | End::Finished(_), Some(_)) => Err(Problem::ChildUnexpected),
        _ => Ok(attempt),
    }
}

fn validate<V>(attempt: &Attempt<V>, choices: usize) -> Result<(), Problem> {
    match attempt.end {
        End::Waits | End::Assumes => Err(Problem::Blocked),
        End::Needs(_) => Err(Problem::TooFewChoices),
        End::Refuses(_) => Err(Problem::ChoiceOutOfRange),
        End::Moved | End::Started(..) | End::Finished(_) if attempt.chosen < choices => Err(Problem::TooManyChoices),
        // A step that is cut short may leave choices over.
        End::Moved | End::Started(..) | End::Finished(_) | End::Fault | End::Goal => Ok(()),
    }
}

/// Bounds the work of one replay.
struct Fuel<'a> {
    budget: &'a Budget,
    left: usize,
    until_poll: u32,
}

impl Fuel<'_> {
    fn burn(&mut self, amount: usize) -> Result<(), ReplayError> {
        self.left = self.left.checked_sub(amount).ok_or(ReplayError::TooHard)?;
        self.poll()
    }

    fn poll(&mut self) -> Result<(), ReplayError> {
        self.until_poll = (self.until_poll + 1) % 1024;
        match self.until_poll {
            0 => self.budget.check_memory(0).map_err(ReplayError::Stopped),
            _ => Ok(()),
        }
    }
}
