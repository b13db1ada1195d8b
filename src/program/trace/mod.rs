//! A run of a program, as engines hand it to the replay: which frame steps next, and what it chooses.
//!
//! A trace is a grammar. Repeats nest, and a subrun is written once however often it is used, so a fork tree with
//! 2^60 leaves takes 60 short definitions.

pub mod compress;
pub mod schedule;
pub mod shrink;

use crate::int::Int;

/// How deeply repeats and subruns may nest.
pub const MOST_NESTING: usize = 512;

/// The last step fails the check. For an invariant or a deadlock the last state does, and for a fault in an
/// initialiser there are no steps. For a race, the last two steps are not taken: both can be, from the same state.
/// The step that fails stands in `items` or in one of its repeats, and no deeper.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trace {
    /// The choices of the program's set-up.
    pub initial: Vec<Int>,
    pub items: Vec<Item>,
    /// Each uses only those before it. See [`Item::Subrun`].
    pub subruns: Vec<Vec<Item>>,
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
        std::borrow::Cow::Owned(Trace {
            initial: self.initial.clone(),
            items,
            subruns: self.subruns.clone(),
            forever: Vec::new(),
        })
    }

    /// The number of steps, with every repeat and subrun unrolled.
    pub fn length(&self) -> Int {
        length(&self.items, &Int::ONE, &self.subrun_lengths())
    }

    pub fn subrun_lengths(&self) -> Vec<Int> {
        let mut lengths = Vec::new();
        self.subruns.iter().for_each(|body| lengths.push(length(body, &Int::ONE, &lengths)));
        lengths
    }
}

/// The steps in so many rounds of the items.
fn length(items: &[Item], rounds: &Int, subruns: &[Int]) -> Int {
    let steps = |item: &Item| match item {
        Item::Step(_) => rounds.clone(),
        Item::Repeat { count, growth, body } if growth.is_zero() => rounds * length(body, count, subruns),
        Item::Repeat { count, growth, body } => length(body, &all_rounds(count, growth, rounds), subruns),
        Item::Subrun { subrun, .. } => rounds * subruns.get(*subrun).cloned().unwrap_or_default(),
    };
    items.iter().map(steps).sum()
}

/// The rounds that a repeat plays in so many rounds of the one around it.
pub fn all_rounds(count: &Int, growth: &Int, outer: &Int) -> Int {
    count * outer + growth * outer * (outer - Int::ONE) / 2
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Item {
    Step(Step),
    /// The body, `count` times. A [`FrameRef`] may have a stride only directly in a repeat of [`Trace::items`].
    Repeat {
        count: Int,
        /// What the count gains in each round of the repeat that this one stands directly in. If it is not 0, it is 0
        /// in the repeats that stand directly in this one.
        growth: Int,
        body: Vec<Item>,
    },
    /// The items of a subrun, which numbers its frames on its own. Its frame 0 is `frame`, and does not finish in it.
    /// All its other frames start and finish in it.
    Subrun {
        subrun: usize,
        frame: FrameRef,
    },
}

impl Item {
    /// The frames that it names, apart from those inside a repeat.
    pub fn own_frames(&self) -> impl Iterator<Item = &FrameRef> {
        let frames = match self {
            Item::Step(step) => [Some(&step.frame), step.child.as_ref()],
            Item::Repeat { .. } => [None, None],
            Item::Subrun { frame, .. } => [Some(frame), None],
        };
        frames.into_iter().flatten()
    }

    /// Visits the frames that it names, also inside repeats.
    pub fn visit_frames(&self, visit: &mut impl FnMut(&FrameRef)) {
        match self {
            Item::Repeat { body, .. } => body.iter().for_each(|item| item.visit_frames(visit)),
            _ => self.own_frames().for_each(visit),
        }
    }

    pub fn change_frames(&mut self, change: &mut impl FnMut(&mut FrameRef)) {
        match self {
            Item::Step(step) => [&mut step.frame].into_iter().chain(&mut step.child).for_each(change),
            Item::Repeat { body, .. } => body.iter_mut().for_each(|item| item.change_frames(change)),
            Item::Subrun { frame, .. } => change(frame),
        }
    }

    pub fn grows(&self) -> bool {
        matches!(self, Item::Repeat { growth, .. } if !growth.is_zero())
    }

    /// A repeat of plain steps.
    pub fn repeat(count: impl Into<Int>, body: impl IntoIterator<Item = Step>) -> Item {
        Item::Repeat { count: count.into(), growth: Int::ZERO, body: body.into_iter().map(Item::Step).collect() }
    }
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
