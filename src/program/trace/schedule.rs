//! A run written out step by step, as searches find it, before it is numbered and folded into a [`Trace`].

use rustc_hash::FxHashMap;

use super::compress::compress_at;
use crate::int::Int;
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::program::{FunctionId, NodeId};

#[derive(Clone, Debug, Default)]
pub struct Schedule {
    /// The choices of the set-up.
    pub initial: Vec<Int>,
    pub steps: Vec<Scheduled>,
}

#[derive(Clone, Debug)]
pub struct Scheduled {
    /// `main` is 0, and no two frames of a run have one number.
    pub frame: usize,
    pub child: Option<usize>,
    /// Where the step begins.
    pub place: (FunctionId, NodeId),
    pub choices: Vec<Int>,
}

impl Schedule {
    /// Numbers the frames from 1, and folds what repeats.
    pub fn into_trace(self) -> Trace {
        let places: Vec<_> = self.steps.iter().map(|step| step.place).collect();
        let in_order: Vec<_> = self.steps.iter().filter(|step| step.child.is_some()).collect();
        // Frames from one statement get consecutive numbers, so that a loop's rounds differ by a stride of 1.
        let mut by_place = in_order.clone();
        by_place.sort_by_key(|step| step.place);
        let folded = compress_at(self.numbered(&by_place), &places);
        if folded.items.len() < places.len() { folded } else { self.numbered(&in_order) }
    }

    /// The trace in which the frames are numbered in the order of the steps that start them.
    pub fn numbered(&self, starts: &[&Scheduled]) -> Trace {
        let numbers: FxHashMap<usize, usize> = starts.iter().filter_map(|step| step.child).zip(1..).collect();
        let number = |frame: usize| FrameRef::fixed(numbers.get(&frame).copied().unwrap_or(0));
        let step = |step: &Scheduled| {
            Item::Step(Step { frame: number(step.frame), choices: step.choices.clone(), child: step.child.map(number) })
        };
        Trace { initial: self.initial.clone(), items: self.steps.iter().map(step).collect(), ..Trace::default() }
    }
}
