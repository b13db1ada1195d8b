//! The live frames of a replay, of which there may be 10^12, as families of consecutive numbers.

use std::collections::BTreeMap;

use super::affine::Affine;
use crate::int::Int;
use crate::program::semantics::{Frame, Frames};

/// Disjoint families, by their first number.
#[derive(Clone, Debug, Default)]
pub struct Table(BTreeMap<Int, Family>);

/// The frames numbered `first..=last`: alike, but for values that are linear in the frame's number.
#[derive(Clone, Debug)]
pub struct Family {
    pub first: Int,
    pub last: Int,
    pub frame: Frame<Affine>,
}

impl Family {
    pub fn member(&self, number: &Int) -> Frame {
        self.frame.map(|value| value.at(number))
    }

    pub fn holds(&self, number: &Int) -> bool {
        (&self.first..=&self.last).contains(&number)
    }

    pub fn size(&self) -> Int {
        &self.last - &self.first + Int::ONE
    }
}

impl Table {
    /// In the order of their numbers.
    pub fn families(&self) -> impl ExactSizeIterator<Item = &Family> {
        self.0.values()
    }

    pub fn family(&self, number: &Int) -> Option<&Family> {
        self.0.range(..=number).next_back().map(|(_, family)| family).filter(|family| family.holds(number))
    }

    pub fn member(&self, number: &Int) -> Option<Frame> {
        self.family(number).map(|family| family.member(number))
    }

    /// The nearest live number above or below one that is not live.
    pub fn neighbour(&self, number: &Int, upwards: bool) -> Option<&Int> {
        if upwards {
            self.0.range(number..).next().map(|(first, _)| first)
        } else {
            self.0.range(..number).next_back().map(|(_, family)| &family.last)
        }
    }

    /// Replaces the frames `first..=last` by a family, or removes them.
    pub fn fill(&mut self, first: &Int, last: &Int, frame: Option<Frame<Affine>>) {
        self.split_before(first);
        self.split_before(&(last + Int::ONE));
        while let Some(inside) = self.0.range(first..=last).next().map(|(number, _)| number.clone()) {
            self.0.remove(&inside);
        }
        if let Some(frame) = frame {
            self.0.insert(first.clone(), Family { first: first.clone(), last: last.clone(), frame });
        }
    }

    fn split_before(&mut self, number: &Int) {
        if let Some((_, lower)) = self.0.range_mut(..number).next_back().filter(|(_, lower)| lower.last >= *number) {
            let upper = Family { first: number.clone(), ..lower.clone() };
            lower.last = number - Int::ONE;
            self.0.insert(number.clone(), upper);
        }
    }
}

impl Frames for Table {
    type Value = Int;

    fn frame(&mut self, number: &Int) -> Option<Frame> {
        self.member(number)
    }

    fn set(&mut self, number: &Int, frame: Option<Frame>) {
        let frame = frame.map(|frame| frame.map(|value| Affine::from(value.clone())));
        match (self.0.get_mut(number), frame) {
            (Some(single), Some(frame)) if single.last == *number => single.frame = frame,
            (_, frame) => self.fill(number, number, frame),
        }
    }
}
