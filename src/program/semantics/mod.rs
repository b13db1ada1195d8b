//! The reference semantics: plain, exact and slow. Every engine answers to it.
//!
//! A [`Stepper`] works out what a step would do, and [`State::commit`] makes it happen.

mod arithmetic;
#[cfg(test)]
pub mod explore;
pub mod random;
mod step;

use std::collections::BTreeMap;

pub use arithmetic::{Arithmetic, Exact};
pub use step::{Attempt, Choice, End, Stepper, Touch};

use super::{CheckId, Function, FunctionId, GroupId, Invariant, NodeId, Program};
use crate::int::{self, Int};

/// The shared slots and the live frames.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State<F: Frames = BTreeMap<Int, Frame>> {
    pub slots: Vec<F::Value>,
    pub frames: F,
}

/// One activation of a function.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Frame<V = Int> {
    pub function: FunctionId,
    /// Where its next step begins.
    pub node: NodeId,
    pub locals: Vec<V>,
    /// The number of the frame that waits for this one, and in which of its groups. `main` has none.
    pub parent: Option<(V, GroupId)>,
    pub groups: Vec<Children<V>>,
    /// Whether a fault has stopped it for good.
    pub stopped: bool,
}

/// What a frame knows of one of its groups.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Children<V = Int> {
    /// How many have not finished.
    pub pending: V,
    /// The result of the last one to finish, until it is taken.
    pub result: V,
}

/// Frames by number.
pub trait Frames {
    type Value: Clone + From<Int>;

    fn frame(&mut self, number: &Self::Value) -> Option<Frame<Self::Value>>;
    /// Adds, replaces or removes a frame.
    fn set(&mut self, number: &Self::Value, frame: Option<Frame<Self::Value>>);
}

impl Frames for BTreeMap<Int, Frame> {
    type Value = Int;

    fn frame(&mut self, number: &Int) -> Option<Frame> {
        self.get(number).cloned()
    }

    fn set(&mut self, number: &Int, frame: Option<Frame>) {
        match frame {
            Some(frame) => self.insert(number.clone(), frame),
            None => self.remove(number),
        };
    }
}

impl<V: Clone + From<Int>> Frame<V> {
    /// A frame at the start of a function, without a parent.
    pub fn entering(id: FunctionId, function: &Function, mut locals: Vec<V>) -> Self {
        let zero = V::from(Int::ZERO);
        locals.resize(function.locals.len(), zero.clone());
        let groups = vec![Children { pending: zero.clone(), result: zero }; function.groups.len()];
        Frame { function: id, node: function.entry, locals, parent: None, groups, stopped: false }
    }
}

impl<F: Frames<Value = Int> + Default> State<F> {
    /// The state before the set-up: the slots' initial values, and `main` as frame 0.
    pub fn before_setup(program: &Program) -> Self {
        let mut frames = F::default();
        frames.set(&Int::ZERO, Some(Frame::entering(program.main, &program.functions[program.main], Vec::new())));
        State { slots: program.slots.iter().map(|slot| slot.initial.clone()).collect(), frames }
    }
}

impl<F: Frames> State<F> {
    /// Stores what an attempt wrote to the slots.
    pub fn write(&mut self, attempt: &Attempt<F::Value>) {
        for (slot, value) in &attempt.writes {
            self.slots[slot.index()] = value.clone();
        }
    }

    /// Makes a step of frame `number` happen. If it starts a frame, that one gets the unused number `child`.
    pub fn commit(
        &mut self,
        arithmetic: &impl Arithmetic<Value = F::Value>,
        number: &F::Value,
        attempt: Attempt<F::Value>,
        child: Option<&F::Value>,
    ) {
        assert!(attempt.end.happens(), "only a step that happens is committed");
        if matches!(attempt.end, End::Fault) {
            let stopped = self.frames.frame(number).map(|frame| Frame { stopped: true, ..frame });
            return self.frames.set(number, stopped);
        }
        self.write(&attempt);
        match attempt.end {
            End::Finished(result) => {
                self.frames.set(number, None);
                let Some((parent, group)) = attempt.frame.parent else { return };
                let mut waiting = self.frames.frame(&parent).expect("a frame outlives those that it started");
                let children = &mut waiting.groups[group.index()];
                children.pending = arithmetic.subtract(&children.pending, &Int::ONE.into());
                children.result = result.unwrap_or_else(|| Int::ZERO.into());
                self.frames.set(&parent, Some(waiting));
            }
            End::Started(group, started) => {
                self.frames.set(number, Some(attempt.frame));
                let child = child.expect("a step that starts a frame comes with its number");
                self.frames.set(child, Some(Frame { parent: Some((number.clone(), group)), ..started }));
            }
            _ => self.frames.set(number, Some(attempt.frame)),
        }
    }
}

/// The invariants that are false of these slots, or cannot be evaluated.
pub fn broken_invariants<'a>(program: &'a Program, slots: &'a [Int]) -> impl Iterator<Item = CheckId> + 'a {
    let no_locals = Frame::entering(program.main, &program.setup, Vec::new());
    let is_broken = move |invariant: &&Invariant| {
        Stepper::exact(program, slots).value(&invariant.condition, &no_locals).is_none_or(|value| value.is_zero())
    };
    program.invariants.iter().filter(is_broken).map(|invariant| invariant.check)
}

/// Every complete list of choices for a step, with what it does. A `*` on `int` takes `-window..=window`. That is a
/// `cut`, and so is having too many paths.
pub fn paths(window: u32, cut: &mut bool, attempt: impl Fn(&[Int]) -> Attempt) -> Vec<(Vec<Int>, Attempt)> {
    const MOST_PATHS: usize = 1 << 18;
    let mut complete = Vec::new();
    let mut prefixes = vec![Vec::new()];
    while let Some(prefix) = prefixes.pop() {
        let tried = attempt(&prefix);
        let End::Needs(Choice(bounds)) = &tried.end else {
            complete.push((prefix, tried));
            continue;
        };
        *cut |= bounds.is_none();
        let (low, high) = bounds.clone().unwrap_or((-Int::from(window), Int::from(window)));
        if &high - &low + Int::from(complete.len() + prefixes.len()) >= MOST_PATHS.into() {
            *cut = true;
            break;
        }
        prefixes.extend(int::inclusive_range(&low, &high).map(|value| [&prefix[..], &[value]].concat()));
    }
    complete.reverse();
    complete
}
