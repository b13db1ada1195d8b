//! The values that the search tries for `*`, and the record of what it left out.

use std::collections::BTreeSet;

use dashu_base::BitTest;

use super::step::Blocked;
use crate::coverage::Cut;
use crate::int::Int;
use crate::program::{Action, Domain, Expr, Function, NodeId, Operator, Place, Program};

/// A range of at most this many values is tried in full, however narrow the window.
const SMALL_RANGE: u32 = 256;
const MOST_CONSTANTS: usize = 32;
const NEAR_CONSTANT: u32 = 32;
/// A step with more paths than this is cut short.
pub const MOST_PATHS: usize = 1 << 18;

/// Tries `*` near 0, near the ends of its range and near the program's constants.
#[derive(Clone)]
pub struct Window {
    radius: Int,
    constants: Vec<Int>,
    /// Whether to try only the values at the window's edges.
    edges_only: bool,
    /// Products longer than this are cut, or repeated squaring would take all memory in a few steps.
    pub most_bits: usize,
    pub cuts: Cuts,
}

/// What has been left out so far. A search that left out anything proves nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cuts {
    pub integers: bool,
    pub ranges: bool,
    pub paths: bool,
    pub products: bool,
}

impl Cuts {
    pub fn include(&mut self, Cuts { integers, ranges, paths, products }: Cuts) {
        self.integers |= integers;
        self.ranges |= ranges;
        self.paths |= paths;
        self.products |= products;
    }

    /// Whether a wider window would leave out less.
    pub fn by_window(self) -> bool {
        self.integers || self.ranges
    }
}

/// The values that remain for one choice, as intervals with both ends included. The last is tried first.
pub struct Options {
    intervals: Vec<(Int, Int)>,
    /// Whether the paths with the values that are not listed all wait.
    pub left_out: Blocked,
}

impl Options {
    pub fn positions(count: usize) -> Self {
        let intervals = if count == 0 { Vec::new() } else { vec![(Int::ZERO, Int::from(count - 1))] };
        Options { intervals, left_out: Blocked::Yes }
    }

    pub fn among(positions: impl IntoIterator<Item = usize, IntoIter: DoubleEndedIterator>) -> Self {
        let intervals = positions.into_iter().rev().map(|position| (position.into(), position.into())).collect();
        Options { intervals, left_out: Blocked::Yes }
    }

    pub fn only(value: Int) -> Self {
        Options { intervals: vec![(value.clone(), value)], left_out: Blocked::Yes }
    }

    pub fn current(&self) -> Option<&Int> {
        self.intervals.last().map(|(low, _)| low)
    }

    /// Drops the current value, and tells whether another remains.
    pub fn advance(&mut self) -> bool {
        match self.intervals.last_mut() {
            Some((low, high)) if *low < *high => *low += Int::ONE,
            _ => drop(self.intervals.pop()),
        }
        !self.intervals.is_empty()
    }
}

/// Bounds on a value, where there are any.
#[derive(Default)]
pub struct Limits {
    low: Option<Int>,
    high: Option<Int>,
}

impl Window {
    pub fn new(program: &Program, radius: u32) -> Self {
        let mut constants = BTreeSet::new();
        let mut note = |expr: &Expr| match expr {
            Expr::Const(value) => constants.extend([value.clone(), -value]),
            Expr::Within { low, high, .. } => constants.extend([low.clone(), high.clone()]),
            _ => {}
        };
        for function in program.functions.iter().chain([&program.setup]) {
            function.nodes.iter().for_each(|node| node.action.walk(&mut note));
        }
        program.invariants.iter().for_each(|invariant| invariant.condition.walk(&mut note));
        constants.extend(program.slots.iter().map(|slot| slot.initial.clone()));

        let most_bits = 4096 + 4 * constants.iter().map(BitTest::bit_len).max().unwrap_or(0);
        // The narrowest window does without constants, so that many stars in one step still have few combinations.
        let wanted = if radius > 1 { MOST_CONSTANTS / 2 } else { 0 };
        let radius = Int::from(radius);
        let positive = constants.range(radius.clone()..).rev().take(wanted);
        let constants = positive.chain(constants.range(..=-&radius).take(wanted)).cloned().collect();
        Window { radius, constants, edges_only: false, most_bits, cuts: Cuts::default() }
    }

    /// Only the values at the edges.
    pub fn edges(program: &Program, radius: u32) -> Self {
        Window { constants: Vec::new(), edges_only: true, ..Window::new(program, radius) }
    }

    pub fn options(&mut self, domain: &Domain, mut limits: Limits) -> Options {
        if let Some((low, high)) = domain.bounds() {
            limits.at_least(low);
            limits.at_most(high);
        }
        let Limits { low, high } = limits;
        // A value that the limits rule out is stopped by an `assume`, which is not waiting.
        let mut left_out =
            if (low.clone(), high.clone()) == domain.bounds().unzip() { Blocked::Yes } else { Blocked::No };
        let radius = &self.radius;
        let mut wanted = Vec::new();
        match (&low, &high) {
            // Every value stops at the `assume`, but the step up to there may still happen.
            (Some(low), Some(high)) if low > high => {
                let any = domain.bounds().map_or(Int::ZERO, |(low, _)| low);
                return Options { intervals: vec![(any.clone(), any)], left_out };
            }
            (Some(low), Some(high)) if high - low < (radius * 4u8).max(SMALL_RANGE.into()) => {
                wanted.push((low.clone(), high.clone()));
            }
            _ => {
                *(if *domain == Domain::Int { &mut self.cuts.integers } else { &mut self.cuts.ranges }) = true;
                left_out = left_out.min(Blocked::Perhaps);
                let centres = [Int::ZERO].into_iter().chain(low.clone()).chain(high.clone());
                for (from, to) in centres.map(|centre| (&centre - radius, centre + radius)) {
                    wanted.extend(if self.edges_only {
                        vec![(from.clone(), from), (to.clone(), to)]
                    } else {
                        vec![(from, to)]
                    });
                }
                let near = (radius / 2u8).min(NEAR_CONSTANT.into());
                wanted.extend(self.constants.iter().map(|constant| (constant - &near, constant + &near)));
                wanted.sort();
            }
        }

        // Values that are not negative come first, since they make the more natural trace.
        let (mut natural, mut negative) = (Vec::new(), Vec::new());
        let mut floor = low;
        for (from, to) in wanted {
            let from = floor.clone().map_or(from.clone(), |floor| floor.max(from));
            let to = high.clone().map_or(to.clone(), |high| high.min(to));
            if from > to {
                continue;
            }
            floor = Some(&to + Int::ONE);
            if from < Int::ZERO {
                negative.push((from.clone(), to.clone().min(Int::NEG_ONE)));
            }
            if to >= Int::ZERO {
                natural.push((from.max(Int::ZERO), to));
            }
        }
        negative.extend(natural.into_iter().rev());
        Options { intervals: negative, left_out }
    }

    /// What has been left out so far.
    pub fn describe(&self) -> Vec<Cut> {
        let cuts = [
            (self.cuts.integers, Cut::Window(self.radius.clone())),
            (self.cuts.ranges, Cut::RangeWindow(self.radius.clone())),
            (self.cuts.paths, Cut::Paths(MOST_PATHS)),
            (self.cuts.products, Cut::ProductBits(self.most_bits)),
        ];
        cuts.into_iter().filter_map(|(is_met, cut)| is_met.then_some(cut)).collect()
    }
}

impl Limits {
    /// What the `assume`s that directly follow `place = *` demand of the value. Any other value stops the thread for
    /// good before anyone can see it, so leaving it out is no cut.
    pub fn assumed(function: &Function, place: &Place, mut next: NodeId) -> Self {
        let mut limits = Limits::default();
        while let Action::Assume { condition, next: after } = &function.nodes[next].action {
            let node = &function.nodes[next];
            let unseen = matches!(place, Place::Local(_)) || (node.fused && matches!(place, Place::Slot(_)));
            if !unseen || !node.action.checks().is_empty() {
                break;
            }
            conjuncts(condition).into_iter().for_each(|conjunct| limits.require(place, conjunct));
            if *after <= next {
                break;
            }
            next = *after;
        }
        limits
    }

    fn require(&mut self, place: &Place, condition: &Expr) {
        let Expr::Binary(operator, left, right) = condition else { return };
        let (bound, mirrored) = match (&**left, &**right) {
            (Expr::Read(read), Expr::Const(bound)) if read == place => (bound, false),
            (Expr::Const(bound), Expr::Read(read)) if read == place => (bound, true),
            _ => return,
        };
        match (operator, mirrored) {
            (Operator::Less, false) | (Operator::Greater, true) => self.at_most(bound - Int::ONE),
            (Operator::Less, true) | (Operator::Greater, false) => self.at_least(bound + Int::ONE),
            (Operator::LessOrEqual, false) | (Operator::GreaterOrEqual, true) => self.at_most(bound.clone()),
            (Operator::LessOrEqual, true) | (Operator::GreaterOrEqual, false) => self.at_least(bound.clone()),
            (Operator::Equal, _) => {
                self.at_least(bound.clone());
                self.at_most(bound.clone());
            }
            _ => {}
        }
    }

    fn at_least(&mut self, bound: Int) {
        self.low = self.low.take().into_iter().chain([bound]).max();
    }

    fn at_most(&mut self, bound: Int) {
        self.high = self.high.take().into_iter().chain([bound]).min();
    }
}

/// The parts of a condition that must all hold.
pub fn conjuncts(condition: &Expr) -> Vec<&Expr> {
    let (mut pending, mut parts) = (vec![condition], Vec::new());
    while let Some(part) = pending.pop() {
        match part {
            Expr::Binary(Operator::And, left, right) => pending.extend([&**right, &**left]),
            _ => parts.push(part),
        }
    }
    parts
}
