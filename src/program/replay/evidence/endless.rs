//! That a block of steps can be repeated for ever, by induction on the round.
//!
//! The last two rounds that were played suggest how each value moves. The block then runs once on [`Bounds`]. If it
//! leaves what the next round was supposed to find, every round can run, and takes the same path. Otherwise the
//! suggestion is weakened: `x *= 2` from 1 suggests `x == 4 + 2 * round`, and ends with `x >= 4`.
//!
//! A frame has a fixed number, or one that rises by the block's *stride* in each round. The frames from the least of
//! those rising numbers on are the *window*, which has to look the same to every round. A frame that drops out of the
//! window is *left behind*, as a caller is by a recursion without end. It never takes part again.

use std::collections::{BTreeMap, BTreeSet};

use super::bounds::{Bounds, EveryRound, Line};
use super::refusal;
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::program::Program;
use crate::program::replay::{Problem, ReplayError, Table, attempt};
use crate::program::semantics::{Attempt, Frame, Frames, State};
use crate::program::trace::{FrameRef, Step};

/// How often an end of an interval may move before it is given up, and how often the block runs at most.
const PATIENCE: usize = 4;
const MOST_TRIES: usize = 64;
const WIDEST_WINDOW: u32 = 10_000;

/// Any round after those that were played.
pub struct Round {
    /// The state before each step, and after the last. They hold only the frames that take part.
    pub states: Vec<State<Cast>>,
    pub steps: Vec<(Line, Attempt<Bounds>)>,
    /// With values that hold whenever they were left.
    pub left_behind: Vec<(Line, Frame<Bounds>)>,
}

/// The frames that take part, and the numbers that are known to be free.
#[derive(Clone)]
pub struct Cast {
    pub frames: BTreeMap<Line, Option<Frame<Bounds>>>,
    /// Whether a frame that is not known has been asked for.
    is_lacking: bool,
}

/// `earlier` is the state one round before `now`, which comes after so many `rounds`.
pub fn any_round(
    program: &Program,
    body: &[Step],
    [earlier, now]: [&State<Table>; 2],
    rounds: &Int,
    budget: &Budget,
) -> Result<Round, ReplayError> {
    let lane = |frame: &FrameRef| Line { base: frame.at(rounds), slope: frame.stride.into() };
    let mut lanes: BTreeSet<Line> =
        body.iter().flat_map(|step| step.child.iter().chain([&step.frame])).map(lane).collect();
    let suppose = |lane: &Line| {
        let frame = now.frames.member(&lane.base)?;
        let before = earlier.frames.member(&(&lane.base - &lane.slope)).filter(|it| it.function == frame.function);
        let mut old = before.iter().flat_map(Frame::values);
        Some(frame.map(|new| Bounds::continuing(old.next().unwrap_or(new), new)))
    };
    // A frame that finishes changes its parent.
    let parents: Vec<Line> = lanes.iter().filter_map(|lane| suppose(lane)?.parent?.0.exact().cloned()).collect();
    lanes.extend(parents);
    let window = window(&lanes, now)?;
    lanes.extend(window.iter().cloned());
    let slots = earlier.slots.iter().zip(&now.slots).map(|(old, new)| Bounds::continuing(old, new)).collect();
    let frames = lanes.into_iter().map(|lane| (suppose(&lane), lane)).map(|(frame, lane)| (lane, frame)).collect();
    let supposed = State { slots, frames: Cast { frames, is_lacking: false } };
    let induct = |mut supposed: State<Cast>| {
        for tries in 0..MOST_TRIES {
            budget.check_memory(0).map_err(ReplayError::Stopped)?;
            let mut round = play(program, body, &supposed, lane)?;
            let left = round.states.last().expect("there is a state after the last step");
            if admit(&mut supposed, left, tries < PATIENCE)? {
                let dropped = window.iter().take_while(|lane| lane.base < &window[0].base + &lane.slope);
                let remains = |lane: &Line| Some((lane.clone(), left.frames.frames[lane].as_ref()?.map(Bounds::ever)));
                round.left_behind = dropped.filter_map(remains).collect();
                return Ok(round);
            }
        }
        Err(ReplayError::TooHard)
    };
    match induct(supposed.clone()) {
        Err(ReplayError::TooHard) => induct(at_rest(supposed)),
        outcome => outcome,
    }
}

/// The same first round, but no variable is supposed to move. One that wraps follows no line, yet keeps to an interval.
fn at_rest(mut supposed: State<Cast>) -> State<Cast> {
    let locals = supposed.frames.frames.values_mut().flatten().flat_map(|frame| &mut frame.locals);
    for value in supposed.slots.iter_mut().chain(locals) {
        [&mut value.low, &mut value.high].into_iter().flatten().for_each(|line| line.slope = Int::ZERO);
    }
    supposed
}

/// The rising numbers: from the least that takes part, to a whole stride beyond all that are in use.
fn window(lanes: &BTreeSet<Line>, now: &State<Table>) -> Result<Vec<Line>, ReplayError> {
    let mut rising = lanes.iter().filter(|lane| !lane.slope.is_zero());
    let Some(first) = rising.next() else { return Ok(Vec::new()) };
    let is_astray = |lane: &Line| lane.base >= first.base && lane.slope != first.slope;
    if first.slope < Int::ZERO || lanes.iter().any(is_astray) {
        return Err(refusal(Problem::EndlessStride));
    }
    let in_use = now.frames.families().map(|family| &family.last).chain(lanes.iter().map(|lane| &lane.base));
    let last = in_use.max().unwrap_or(&first.base) + &first.slope;
    if &last - &first.base > WIDEST_WINDOW.into() {
        return Err(ReplayError::TooHard);
    }
    Ok(int::inclusive_range(&first.base, &last).map(|base| Line { base, slope: first.slope.clone() }).collect())
}

fn play(
    program: &Program,
    body: &[Step],
    first: &State<Cast>,
    lane: impl Fn(&FrameRef) -> Line,
) -> Result<Round, ReplayError> {
    let (arithmetic, mut state) = (EveryRound::default(), first.clone());
    let mut round = Round { states: vec![state.clone()], steps: Vec::new(), left_behind: Vec::new() };
    for step in body {
        let (number, child) = (Bounds::from(lane(&step.frame)), step.child.as_ref().map(|child| lane(child).into()));
        let choices: Vec<Bounds> = step.choices.iter().cloned().map(Bounds::from).collect();
        let taken = attempt(program, &arithmetic, &mut state, &number, &choices, child.as_ref(), None);
        let Ok(taken) = taken else { return Err(ReplayError::TooHard) };
        let has_parent = taken.frame.parent.as_ref().is_none_or(|(parent, _)| state.frames.knows(parent));
        let finishes = matches!(taken.end, crate::program::semantics::End::Finished(_));
        if arithmetic.take_doubt() || state.frames.is_lacking || finishes && !has_parent {
            return Err(ReplayError::TooHard);
        }
        state.commit(&arithmetic, &number, taken.clone(), child.as_ref());
        round.steps.push((lane(&step.frame), taken));
        round.states.push(state.clone());
    }
    Ok(round)
}

/// Weakens what is supposed of a round, unless the next one finds it in what this one has `left`. Says whether it does.
fn admit(supposed: &mut State<Cast>, left: &State<Cast>, is_patient: bool) -> Result<bool, ReplayError> {
    let mut holds = true;
    for (value, left) in supposed.slots.iter_mut().zip(&left.slots) {
        holds &= value.admit(left, is_patient);
    }
    for (lane, frame) in &mut supposed.frames.frames {
        match (frame, left.frames.frames.get(&lane.next()).and_then(Option::as_ref)) {
            (None, None) => {}
            (Some(frame), Some(left)) if frame.map(|_| ()) == left.map(|_| ()) => {
                let mut values = left.values();
                *frame = frame.map(|value| {
                    let mut value = value.clone();
                    holds &= value.admit(values.next().expect("the frames have one shape"), is_patient);
                    value
                });
            }
            _ => return Err(refusal(Problem::DoesNotRepeat)),
        }
    }
    Ok(holds)
}

impl Cast {
    fn knows(&self, number: &Bounds) -> bool {
        number.exact().and_then(|lane| self.frames.get(lane)).is_some_and(Option::is_some)
    }
}

impl Frames for Cast {
    type Value = Bounds;

    fn frame(&mut self, number: &Bounds) -> Option<Frame<Bounds>> {
        let known = number.exact().and_then(|lane| self.frames.get(lane));
        self.is_lacking |= known.is_none();
        known?.clone()
    }

    fn set(&mut self, number: &Bounds, frame: Option<Frame<Bounds>>) {
        self.frames.extend(number.exact().map(|lane| (lane.clone(), frame)));
    }
}
