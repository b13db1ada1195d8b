//! A run of a program, as engines hand it to the replay: which frame steps next, and what it chooses.

use crate::int::Int;

/// The last step fails the check. For an invariant or a deadlock the last state does, and for a fault in an
/// initialiser there are no steps. For a race, the last two steps are not taken: both can be, from the same state.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trace {
    /// The choices of the program's set-up.
    pub initial: Vec<Int>,
    pub items: Vec<Item>,
    /// For termination and liveness, the steps that then repeat for ever. Without any, the run has ended. The numbers
    /// of their frames stay, or all rise by the same stride.
    pub forever: Vec<Step>,
}

impl Trace {
    /// The finite run with so many rounds of the endless block, step by step.
    pub fn unrolled(&self, rounds: u8) -> std::borrow::Cow<'_, Trace> {
        if self.forever.is_empty() {
            return std::borrow::Cow::Borrowed(self);
        }
        let mut items = self.items.clone();
        for round in (0..rounds).map(Int::from) {
            let fixed = |frame: &FrameRef| FrameRef::fixed(frame.at(&round));
            let step =
                |step: &Step| Step { frame: fixed(&step.frame), child: step.child.as_ref().map(fixed), ..step.clone() };
            items.extend(self.forever.iter().map(step).map(Item::Step));
        }
        std::borrow::Cow::Owned(Trace { initial: self.initial.clone(), items, forever: Vec::new() })
    }

    /// The number of steps, with every repeat unrolled.
    pub fn length(&self) -> Int {
        let steps = |item: &Item| match item {
            Item::Step(_) => Int::ONE,
            Item::Repeat { count, body } => count * Int::from(body.len()),
        };
        self.items.iter().map(steps).sum()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Step(Step),
    /// The body, `count` times. Only here may a [`FrameRef`] have a stride.
    Repeat {
        count: Int,
        body: Vec<Step>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    pub frame: FrameRef,
    /// One value for each `Choose` and `Any` that the step meets, in order. In a step that fails its check, those
    /// after the failure may be missing.
    pub choices: Vec<Int>,
    /// The number for the frame that a `Start` makes, which no live frame has.
    pub child: Option<FrameRef>,
}

/// The frame numbered `base + stride * round`, where `round` counts from 0. `main` is frame 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FrameRef {
    pub base: Int,
    /// -1, 0 or 1.
    pub stride: i8,
}

impl FrameRef {
    pub fn fixed(number: impl Into<Int>) -> Self {
        FrameRef { base: number.into(), stride: 0 }
    }

    /// The frame's number in a round.
    pub fn at(&self, round: &Int) -> Int {
        &self.base + round * Int::from(self.stride)
    }
}
