//! Plays repeats and subruns through their [summaries](Summary), in time that grows with their text.
//!
//! A block is run once, concolically, and the blocks inside it through their own summaries. Its summary is kept, and
//! serves wherever its conditions hold again. So a subrun that uses another twice costs two applications of a map,
//! however many steps that one stands for.

use std::rc::Rc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::concolic::{Concolic, Sampled, Tracked};
use super::summary::{Plan, Summary, Visit};
use super::{Fuel, OPENING_ROUNDS, Position, Problem, ReplayError, Table, attempt};
use crate::budget::Budget;
use crate::int::Int;
use crate::program::semantics::{Arithmetic, Exact, Frame, Frames, State};
use crate::program::trace::{FrameRef, Item, Step};
use crate::program::{CheckId, Program};

/// How many summaries of one block are kept, for states in which it takes different paths.
const VARIANTS: usize = 32;

/// Is shown each step that goes into a summary: the slots after it if it wrote any, and the checks that it failed.
/// Whatever it computes becomes a condition of the summary. If it answers `false`, there is no summary.
pub type Observer<'a> = Box<dyn Fn(&Concolic, Option<&[Tracked]>, &[CheckId]) -> bool + 'a>;

type Variants = Vec<Rc<Summary>>;
/// Gives the position of an item, which is needed only for an error.
type Where<'a> = &'a dyn Fn() -> Position;

pub struct Summaries<'a> {
    program: &'a Program,
    pub(super) fuel: Fuel<'a>,
    subruns: Vec<(Rc<[Item]>, Variants)>,
    bodies: FxHashMap<Vec<Item>, Variants>,
    observer: Option<Observer<'a>>,
}

/// A summary that fits a state, the values that it has read there, and how far it goes.
type Fit<V> = (Rc<Summary>, Vec<V>, Plan);

impl<'a> Summaries<'a> {
    pub fn new(program: &'a Program, budget: &'a Budget, fuel: usize) -> Self {
        let fuel = Fuel { budget, left: fuel, until_poll: 0 };
        Summaries { program, fuel, subruns: Vec::new(), bodies: FxHashMap::default(), observer: None }
    }

    /// Defines the next subrun. It may use only those before it.
    pub fn add_subrun(&mut self, body: &[Item]) {
        self.subruns.push((body.into(), Vec::new()));
    }

    /// Forgets the summaries that were made without this observer.
    pub fn observe(&mut self, observer: Observer<'a>) {
        self.bodies.clear();
        self.subruns.iter_mut().for_each(|(_, variants)| variants.clear());
        self.observer = Some(observer);
    }

    /// Sets the work that may yet be done, and says how much was left.
    pub fn refuel(&mut self, fuel: usize) -> usize {
        std::mem::replace(&mut self.fuel.left, fuel)
    }

    /// Plays an item as it is in a round of the repeat that it stands directly in.
    pub fn play<A: Sampled>(
        &mut self,
        arithmetic: &A,
        state: &mut State<impl Frames<Value = A::Value>>,
        item: &Item,
        round: &A::Value,
        position: Where<'_>,
    ) -> Result<(), ReplayError> {
        let invalid = |problem| ReplayError::Invalid(position(), problem);
        match item {
            Item::Step(step) => take(self.program, arithmetic, state, step, round).map(drop).map_err(invalid),
            Item::Repeat { count, growth, body } => {
                self.repeat(arithmetic, state, body, &in_round(arithmetic, count, growth, round), position)
            }
            Item::Subrun { subrun, frame } => {
                let number = frame_number(arithmetic, frame, round);
                let mut root = Root::of(&mut state.frames, &number).map_err(invalid)?;
                let fit = self.fit_subrun::<A>(*subrun, &state.slots, &mut root, position)?;
                apply(arithmetic, fit, None, &mut state.slots, &mut root)?;
                state.frames.set(&number, root.into_frame());
                Ok(())
            }
        }
    }

    fn repeat<A: Sampled>(
        &mut self,
        arithmetic: &A,
        state: &mut State<impl Frames<Value = A::Value>>,
        body: &[Item],
        count: &A::Value,
        position: Where<'_>,
    ) -> Result<(), ReplayError> {
        let mut round = Int::ZERO;
        while !arithmetic.is_at_most(count, &round.clone().into()) {
            let (left, inside) =
                (arithmetic.subtract(count, &round.clone().into()), |at| position().inside(&round, at));
            // What the first rounds find in their temporaries follows no pattern.
            let most = if round < Int::from(OPENING_ROUNDS) { &Int::ONE } else { A::sample(&left) };
            if round >= Int::from(OPENING_ROUNDS) && !body.iter().any(Item::grows) {
                let fit = self.fit_body::<A>(state, body, most, &inside)?;
                if fit.2.rounds == *most && fit.2.is_linear() {
                    // The count may depend on the round of the repeat around this one, and stays free to.
                    return apply(arithmetic, fit, Some(&left), &mut state.slots, &mut state.frames);
                }
            }
            let rounds = self.advance(arithmetic, state, body, &round, most, &inside)?;
            round += rounds;
            if !arithmetic.is_at_most(&round.clone().into(), count) {
                return Err(ReplayError::TooHard);
            }
        }
        Ok(())
    }

    /// Plays as many rounds of a body without strides as one summary covers, from 1 to `most`, and says how many.
    /// The first of them is `round`. After an error the state is as it was.
    pub fn advance<A: Sampled>(
        &mut self,
        arithmetic: &A,
        state: &mut State<impl Frames<Value = A::Value>>,
        body: &[Item],
        round: &Int,
        most: &Int,
        position: &dyn Fn(usize) -> Position,
    ) -> Result<Int, ReplayError> {
        state.slots.extend(body.iter().any(Item::grows).then(|| round.clone().into()));
        let played = self.fit_body::<A>(state, body, most, position).and_then(|fit| {
            let rounds = fit.2.rounds.clone();
            apply(arithmetic, fit, None, &mut state.slots, &mut state.frames).map(|()| rounds)
        });
        state.slots.truncate(self.program.slots.len());
        played
    }

    fn fit_body<A: Sampled>(
        &mut self,
        State { slots, frames }: &mut State<impl Frames<Value = A::Value>>,
        body: &[Item],
        most: &Int,
        position: &dyn Fn(usize) -> Position,
    ) -> Result<Fit<A::Value>, ReplayError> {
        let known = self.bodies.get(body).map_or(&[][..], Vec::as_slice);
        if let Some(fit) = first_fit::<A>(known, slots, frames, most, &mut self.fuel)? {
            return Ok(fit);
        }
        // A summary that has pinned the moving factor of a product fits only once, so the next pins the other.
        let pins_left = known.len() % 2 == 1;
        let source = &mut |number: &Int| sampled::<A>(frames.frame(&number.clone().into()));
        let summary = self.summarise::<A>(body, slots, source, pins_left, None, position)?;
        keep(self.bodies.entry(body.to_vec()).or_default(), &summary);
        first_fit::<A>(&[summary], slots, frames, most, &mut self.fuel)?.ok_or(ReplayError::TooHard)
    }

    /// Makes a summary of the subrun as it runs in this frame, unless there is one.
    pub fn learn(&mut self, subrun: usize, slots: &[Int], frame: Frame) -> Result<(), ReplayError> {
        self.fit_subrun::<Exact>(subrun, slots, &mut Root::new(frame), &|| Position::End).map(drop)
    }

    /// Plays the subrun in a frame if a summary that has been made already fits, and says whether one did.
    pub fn recall(&mut self, subrun: usize, state: &mut State<Table>, number: &Int) -> Result<bool, ReplayError> {
        let Ok(mut root) = Root::of(&mut state.frames, number) else { return Ok(false) };
        let known = &self.subruns[subrun].1;
        let Some(fit) = first_fit::<Exact>(known, &state.slots, &mut root, &Int::ONE, &mut self.fuel)? else {
            return Ok(false);
        };
        apply(&Exact, fit, None, &mut state.slots, &mut root)?;
        state.frames.set(number, root.into_frame());
        Ok(true)
    }

    fn fit_subrun<A: Sampled>(
        &mut self,
        subrun: usize,
        slots: &[A::Value],
        root: &mut Root<A::Value>,
        position: Where<'_>,
    ) -> Result<Fit<A::Value>, ReplayError> {
        let (body, known) = &self.subruns[subrun];
        if let Some(fit) = first_fit::<A>(known, slots, root, &Int::ONE, &mut self.fuel)? {
            return Ok(fit);
        }
        let (body, frame) = (body.clone(), sampled::<A>(root.frame.clone()));
        let source = &mut |number: &Int| frame.clone().filter(|_| number.is_zero());
        let inside = &|step| Position::InSubrun { subrun, step };
        let summary = self.summarise::<A>(&body, slots, source, false, Some(position), inside)?;
        keep(&mut self.subruns[subrun].1, &summary);
        first_fit::<A>(&[summary], slots, root, &Int::ONE, &mut self.fuel)?.ok_or(ReplayError::TooHard)
    }

    /// Runs the body once from the samples of a state. A slot beyond the program's is the number of the round. A
    /// subrun comes with the place where it is used.
    fn summarise<A: Sampled>(
        &mut self,
        body: &[Item],
        slots: &[A::Value],
        source: &mut dyn FnMut(&Int) -> Option<Frame>,
        pins_left: bool,
        used_at: Option<Where<'_>>,
        position: &dyn Fn(usize) -> Position,
    ) -> Result<Rc<Summary>, ReplayError> {
        self.fuel.burn(2 * body.len() + slots.len() / 8)?;
        let arithmetic = Concolic::new(pins_left);
        let mut state = State {
            slots: slots.iter().map(|slot| arithmetic.input(A::sample(slot))).collect(),
            frames: Inputs { arithmetic: &arithmetic, source, visits: IndexMap::new() },
        };
        let round = state.slots.get(self.program.slots.len()).cloned();
        let own = round.clone().unwrap_or_else(|| Int::ZERO.into());
        state.slots.truncate(self.program.slots.len());
        for (at, item) in body.iter().enumerate() {
            let Item::Step(step) = item else {
                self.play(&arithmetic, &mut state, item, &own, &|| position(at))?;
                continue;
            };
            let (has_written, failed) = take(self.program, &arithmetic, &mut state, step, &own)
                .map_err(|problem| ReplayError::Invalid(position(at), problem))?;
            let written = has_written.then_some(&state.slots[..]);
            if self.observer.as_ref().is_some_and(|observer| !observer(&arithmetic, written, &failed)) {
                return Err(ReplayError::TooHard);
            }
        }
        state.slots.extend(round.map(|round| arithmetic.add(&round, &Int::ONE.into())));
        let State { mut slots, frames: Inputs { visits, .. } } = state;
        let mut visits: Vec<Visit<Tracked>> = visits.into_values().collect();
        let mut record = arithmetic.into_record();
        if let Some(position) = used_at {
            let is_closed = |visit: &Visit<Tracked>| match &visit.left {
                Some(frame) => visit.number.is_zero() && frame.parent.is_none(),
                None => !visit.number.is_zero(),
            };
            if !visits.iter().all(is_closed) {
                return Err(ReplayError::Invalid(position(), Problem::SubrunIsOpen));
            }
            visits.retain(|visit| visit.number.is_zero());
            let settled = record.settle_quotients();
            slots.iter_mut().for_each(|slot| *slot = slot.rewritten(&settled));
            for frame in visits.iter_mut().flat_map(|visit| &mut visit.left) {
                *frame = frame.map(|value| value.rewritten(&settled));
            }
        }
        Summary::new(record, &slots, visits).map(Rc::new).ok_or(ReplayError::TooHard)
    }
}

/// Takes a step. Says whether it wrote to a slot, and which checks it failed.
fn take<A: Arithmetic>(
    program: &Program,
    arithmetic: &A,
    state: &mut State<impl Frames<Value = A::Value>>,
    step: &Step,
    round: &A::Value,
) -> Result<(bool, Vec<CheckId>), Problem> {
    let number = |frame| frame_number(arithmetic, frame, round);
    let (number, child) = (number(&step.frame), step.child.as_ref().map(number));
    let choices: Vec<A::Value> = step.choices.iter().cloned().map(Into::into).collect();
    let mut attempt = attempt(program, arithmetic, state, &number, &choices, child.as_ref(), None)?;
    let done = (!attempt.writes.is_empty(), std::mem::take(&mut attempt.failed));
    state.commit(arithmetic, &number, attempt, child.as_ref());
    Ok(done)
}

fn frame_number<A: Arithmetic>(arithmetic: &A, frame: &FrameRef, round: &A::Value) -> A::Value {
    in_round(arithmetic, &frame.base, &frame.stride.into(), round)
}

fn in_round<A: Arithmetic>(arithmetic: &A, first: &Int, gain: &Int, round: &A::Value) -> A::Value {
    match gain.is_zero() {
        true => first.clone().into(),
        false => arithmetic.add(&first.clone().into(), &arithmetic.multiply(round, &gain.clone().into())),
    }
}

fn first_fit<A: Sampled>(
    known: &[Rc<Summary>],
    slots: &[A::Value],
    frames: &mut dyn Frames<Value = A::Value>,
    most: &Int,
    fuel: &mut Fuel<'_>,
) -> Result<Option<Fit<A::Value>>, ReplayError> {
    for summary in known.iter().rev() {
        fuel.burn(summary.size())?;
        let Some(values) = summary.read(slots, frames) else { continue };
        if let Some(plan) = summary.plan(values.iter().map(A::sample).cloned().collect(), most) {
            return Ok(Some((summary.clone(), values, plan)));
        }
    }
    Ok(None)
}

/// Plays the rounds of the fit, or else the given number, of which that is the sample.
fn apply<A: Arithmetic>(
    arithmetic: &A,
    (summary, values, plan): Fit<A::Value>,
    rounds: Option<&A::Value>,
    slots: &mut [A::Value],
    frames: &mut dyn Frames<Value = A::Value>,
) -> Result<(), ReplayError> {
    let outputs = match rounds {
        Some(rounds) => summary.apply_any(arithmetic, values, &plan, rounds),
        None => summary.apply(arithmetic, values, &plan),
    };
    summary.write(outputs.ok_or(ReplayError::TooHard)?, slots, frames);
    Ok(())
}

fn keep(variants: &mut Variants, summary: &Rc<Summary>) {
    // Dropping two keeps the parity of the length changing, by which products are pinned.
    variants.drain(..if variants.len() > VARIANTS { 2 } else { 0 });
    variants.push(summary.clone());
}

fn sampled<A: Sampled>(frame: Option<Frame<A::Value>>) -> Option<Frame> {
    frame.map(|frame| frame.map(|value| A::sample(value).clone()))
}

/// The one frame that a subrun is given, cut off from its parent.
pub(super) struct Root<V> {
    pub frame: Option<Frame<V>>,
    parent: Option<(V, crate::program::GroupId)>,
}

impl<V: Clone + From<Int>> Root<V> {
    fn new(mut frame: Frame<V>) -> Self {
        Root { parent: frame.parent.take(), frame: Some(frame) }
    }

    pub fn of(frames: &mut dyn Frames<Value = V>, number: &V) -> Result<Self, Problem> {
        frames.frame(number).map(Root::new).ok_or(Problem::NoSuchFrame)
    }

    pub fn into_frame(self) -> Option<Frame<V>> {
        self.frame.map(|frame| Frame { parent: self.parent, ..frame })
    }
}

/// The summary of a subrun knows no other frame, so the number is always 0.
impl<V: Clone + From<Int>> Frames for Root<V> {
    type Value = V;

    fn frame(&mut self, _: &V) -> Option<Frame<V>> {
        self.frame.clone()
    }

    fn set(&mut self, _: &V, frame: Option<Frame<V>>) {
        self.frame = frame;
    }
}

/// The frames of a concolic run. The values of each become inputs when it is first asked for.
struct Inputs<'a> {
    arithmetic: &'a Concolic,
    source: &'a mut dyn FnMut(&Int) -> Option<Frame>,
    visits: IndexMap<Int, Visit<Tracked>>,
}

impl Inputs<'_> {
    fn visit(&mut self, number: &Tracked) -> &mut Visit<Tracked> {
        let number = self.arithmetic.pin(number).expect("a tracked value has its sample");
        self.visits.entry(number.clone()).or_insert_with(|| {
            let found = (self.source)(&number).map(|frame| frame.map(|value| self.arithmetic.input(value)));
            Visit { number, left: found.clone(), found }
        })
    }
}

impl Frames for Inputs<'_> {
    type Value = Tracked;

    fn frame(&mut self, number: &Tracked) -> Option<Frame<Tracked>> {
        self.visit(number).left.clone()
    }

    fn set(&mut self, number: &Tracked, frame: Option<Frame<Tracked>>) {
        self.visit(number).left = frame;
    }
}
