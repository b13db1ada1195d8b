//! Checks a trace against the reference semantics, without the solver. Every `violated` verdict passes through here.

mod affine;
mod concolic;
mod deadlock;
mod error;
pub mod evidence;
mod form;
mod jump;
#[cfg(test)]
mod nesting_tests;
mod splits;
mod summaries;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod unknowns;

pub use concolic::Sampled;
pub use error::{Position, Problem, ReplayError};
pub use jump::{Previous, jump};
pub use summaries::Summaries;
pub use table::{Family, Table};

use super::semantics::{Arithmetic, Attempt, End, Exact, Frames, State, Stepper, broken_invariants};
use super::trace::{Item, Step, Trace};
use super::{CheckId, CheckKind, Program};
use crate::budget::Budget;
use crate::int::Int;
use form::Form;
use summaries::Root;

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
    let (form, mut summaries) = (Form::of_subruns(&trace.subruns)?, Summaries::new(program, budget, FUEL));
    trace.subruns.iter().for_each(|body| summaries.add_subrun(body));
    let (state, unseen) = (State::before_setup(program), trace.subruns.iter().map(|body| Some(&body[..])).collect());
    let mut player = Player { program, state, summaries, unseen, watcher, has_failed: false };
    let is_played =
        |item: &Item| !matches!(item, Item::Repeat { count, body, .. } if count.is_zero() || body.is_empty());
    let last = trace.items.iter().rposition(is_played);
    player.set_up(&trace.initial, check.filter(|_| last.is_none()))?;
    for (at, item) in trace.items.iter().enumerate().filter(|(_, item)| is_played(item)) {
        form.check(at, item)?;
        player.item(Position::Item(at), item, true, check.filter(|_| last == Some(at)))?;
    }
    match check.map(|check| player.objection(check)).transpose()?.flatten() {
        Some(problem) => Err(ReplayError::Invalid(Position::End, problem)),
        None => Ok(player.state),
    }
}

/// Sees a replay go by. It sees each step of the trace's text at least once: a repeat from the inside in the first
/// round of those around it, and a subrun where it is first used, among the subrun's own frames.
pub trait Watcher {
    /// The set-up has run.
    fn begun(&mut self, _setup: &Attempt, _state: &State<Table>) {}
    /// Frame `number` is about to take this step. Rounds that are jumped over are not seen.
    fn stepping(&mut self, _position: &Position, _number: &Int, _attempt: &Attempt, _before: &State<Table>) {}
    /// That step has been taken.
    fn stepped(&mut self, _after: &State<Table>) {}
    /// The repeat or the subrun that stands here is about to be played.
    fn entering(&mut self, _position: &Position, _before: &State<Table>) {}
    /// It has been played.
    fn left(&mut self, _position: &Position, _after: &State<Table>) {}
    /// Rounds or a subrun have been jumped over.
    fn jumped(&mut self) {}
    /// The run has been accepted, for a check that needs evidence beyond its steps.
    fn concluded(&mut self, _evidence: evidence::Evidence) {}
}

impl Watcher for () {}

struct Player<'a> {
    program: &'a Program,
    state: State<Table>,
    summaries: Summaries<'a>,
    /// The subruns that the watcher has yet to see.
    unseen: Vec<Option<&'a [Item]>>,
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

    /// Plays an item, whose very last step may fail the goal. Unless it `is_first`, it has been played before.
    fn item(
        &mut self,
        position: Position,
        item: &Item,
        is_first: bool,
        goal: Option<CheckId>,
    ) -> Result<(), ReplayError> {
        let round = position.round().cloned().unwrap_or_default();
        if let Item::Step(step) = item {
            return self.step(position, step, &round, goal);
        }
        self.watcher.entering(&position, &self.state);
        match item {
            Item::Repeat { count, body, .. } if is_first => {
                self.repeat(&position, count, body, goal.filter(|_| matches!(position, Position::Item(_))))?
            }
            Item::Subrun { subrun, frame } if let Some(body) = self.unseen[*subrun].take() => {
                self.subrun(&position, *subrun, body, &frame.at(&round))?
            }
            _ => {
                self.summaries.play(&Exact, &mut self.state, item, &round, &|| position.clone())?;
                self.watcher.jumped();
            }
        }
        self.watcher.left(&position, &self.state);
        Ok(())
    }

    fn subrun(&mut self, position: &Position, subrun: usize, body: &[Item], number: &Int) -> Result<(), ReplayError> {
        let invalid = |problem| ReplayError::Invalid(position.clone(), problem);
        let mut root = Root::of(&mut self.state.frames, number).map_err(invalid)?;
        let others = std::mem::take(&mut self.state.frames);
        self.state.frames.set(&Int::ZERO, root.frame.take());
        for (step, item) in body.iter().enumerate() {
            self.item(Position::InSubrun { subrun, step }, item, true, None)?;
        }
        let own = std::mem::replace(&mut self.state.frames, others);
        let is_alone = own.families().map(Family::size).sum::<Int>().is_one();
        let left = own.member(&Int::ZERO).filter(|frame| is_alone && frame.parent.is_none());
        root.frame = Some(left.ok_or_else(|| invalid(Problem::SubrunIsOpen))?);
        self.state.frames.set(number, root.into_frame());
        Ok(())
    }

    fn repeat(
        &mut self,
        position: &Position,
        count: &Int,
        body: &[Item],
        goal: Option<CheckId>,
    ) -> Result<(), ReplayError> {
        let last = count - Int::ONE;
        let mut round = Int::ZERO;
        // Jumps grow rarer while they are refused, so that an irregular repeat costs little more than its steps.
        let (mut refusals, mut pause) = (0u32, u32::from(OPENING_ROUNDS) - 1);
        while round <= last {
            let will_jump = pause == 0 && &last - &round > Int::from(2);
            let previous = will_jump.then(|| Previous::of(&self.state, body, &round));
            for (at, item) in body.iter().enumerate() {
                let goal = goal.filter(|_| round == last && at + 1 == body.len());
                self.item(position.inside(&round, at), item, round.is_zero(), goal)?;
            }
            round += Int::ONE;
            if round > Int::from(OPENING_ROUNDS) {
                self.summaries.fuel.burn(body.len())?;
            }
            pause = pause.saturating_sub(1);
            let Some(previous) = previous else { continue };
            let rounds = self.jump(&previous, body, &round, &last - &round);
            refusals = if rounds > Int::ONE { 0 } else { refusals + 1 };
            pause = (refusals / 4).min(LONGEST_PAUSE);
            if !rounds.is_zero() {
                self.watcher.jumped();
            }
            round += rounds;
        }
        Ok(())
    }

    /// Plays up to `most` rounds at once, and says how many. Whatever stops that is met again round by round.
    fn jump(&mut self, previous: &Previous, body: &[Item], round: &Int, most: Int) -> Int {
        let (summaries, state) = (&mut self.summaries, &mut self.state);
        let is_fixed = body.iter().flat_map(Item::own_frames).all(|frame| frame.stride == 0);
        jump(summaries, state, previous, body, round, most.clone())
            .or_else(|| {
                is_fixed.then(|| summaries.advance(&Exact, state, body, round, &most, &|_| Position::End).ok())?
            })
            .unwrap_or_default()
    }

    fn step(&mut self, position: Position, step: &Step, round: &Int, goal: Option<CheckId>) -> Result<(), ReplayError> {
        self.summaries.fuel.poll()?;
        let (number, child) = (step.frame.at(round), step.child.as_ref().map(|child| child.at(round)));
        let attempt = attempt(self.program, &Exact, &mut self.state, &number, &step.choices, child.as_ref(), goal)
            .map_err(|problem| ReplayError::Invalid(position.clone(), problem))?;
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
            CheckKind::Deadlock => return deadlock::objection(self.program, &self.state, &mut self.summaries.fuel),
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
