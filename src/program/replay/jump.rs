//! Many rounds of a repeat at once, by induction on the round.
//!
//! The round just played suggests how each slot, and each frame that a round touches, moves from round to round.
//! The body then runs once on those lines. If what round `i` leaves is what round `i + 1` was supposed to find, the
//! suggestion is right for every round below the horizon. A poor suggestion costs a jump, never soundness.
//!
//! A *lane* is the frame number that one reference of the body, or one parent, has in each round. A fixed lane
//! finds what it left a round earlier. A moving lane finds what the table holds now, until it reaches the tracks
//! of the lane ahead of it; from there on it finds what that one left. Lanes of different strides must not meet.

use std::collections::BTreeMap;

use dashu_base::Abs;

use super::affine::{Affine, Horizon};
use super::table::Table;
use super::{Position, Summaries};
use crate::int::{self, Int};
use crate::program::semantics::{Frame, Frames, State};
use crate::program::trace::{FrameRef, Item};

/// The state one round ago: the slots, and those frames that the round may have changed.
pub struct Previous {
    slots: Vec<Int>,
    frames: BTreeMap<Int, Option<Frame>>,
}

impl Previous {
    /// Taken before the round is played.
    pub fn of(state: &State<Table>, body: &[Item], round: &Int) -> Previous {
        let mut frames = BTreeMap::new();
        let mut note = |frame: &FrameRef| {
            let number = frame.at(round);
            let found = frames.entry(number).or_insert_with_key(|number| state.frames.member(number));
            if let Some((parent, _)) = found.as_ref().and_then(|frame: &Frame| frame.parent.clone()) {
                frames.entry(parent).or_insert_with_key(|number| state.frames.member(number));
            }
        };
        body.iter().for_each(|item| item.visit_frames(&mut note));
        Previous { slots: state.slots.clone(), frames }
    }
}

/// Plays up to `most` rounds, the first of which is `round`, and says how many. Nothing changes if that is none.
pub fn jump(
    summaries: &mut Summaries<'_>,
    state: &mut State<Table>,
    previous: &Previous,
    body: &[Item],
    round: &Int,
    most: Int,
) -> Option<Int> {
    let horizon = Horizon::new(Some(most));
    let slots: Vec<_> =
        previous.slots.iter().zip(&state.slots).map(|(old, new)| Affine::continuing(old, new)).collect();
    let mut supposed = State {
        slots: slots.clone(),
        frames: Lanes { table: &state.frames, previous, lanes: BTreeMap::new(), clash: false },
    };
    for item in body {
        summaries.play(&horizon, &mut supposed, item, &later(round.clone()), &|| Position::End).ok()?;
    }
    let next = later(Int::ONE);
    if supposed.frames.clash || !slots.iter().zip(&supposed.slots).all(|(found, left)| found.along(&next) == *left) {
        return None;
    }
    let mut lanes: Vec<Lane> = supposed.frames.lanes.into_values().collect();
    keep_strides_apart(&lanes, &horizon)?;
    // By stride, and within a stride the leader first.
    lanes.sort_by_cached_key(|lane| (lane.number.slope.clone(), -(&lane.number.base * &lane.number.slope)));
    for (at, lane) in lanes.iter().enumerate() {
        if !lane.number.slope.is_zero() {
            let leader = lanes[..at].last().filter(|leader| leader.number.slope == lane.number.slope);
            lane.keep_to_supply(&state.frames, leader, &horizon);
        } else if along(&lane.found, &next) != lane.left {
            return None;
        }
    }
    let rounds = horizon.limit().filter(|rounds| *rounds > Int::ONE)?;
    state.slots = slots.iter().map(|slot| slot.at(&rounds)).collect();
    for lane in &lanes {
        lane.leave(&mut state.frames, &(&rounds - Int::ONE));
    }
    Some(rounds)
}

/// The frames of a round whose number is not known, each supposed when it is first asked for.
struct Lanes<'a> {
    table: &'a Table,
    previous: &'a Previous,
    /// By their number in the first round.
    lanes: BTreeMap<Int, Lane>,
    /// Whether two lanes of different strides begin at one frame.
    clash: bool,
}

struct Lane {
    number: Affine,
    /// What a round is supposed to find under that number, and what it then leaves.
    found: Option<Frame<Affine>>,
    left: Option<Frame<Affine>>,
}

impl Lanes<'_> {
    fn lane(&mut self, number: &Affine) -> &mut Lane {
        let lane = self.lanes.entry(number.base.clone()).or_insert_with(|| {
            let earlier = &number.base - &number.slope;
            let before = self.previous.frames.get(&earlier).cloned().unwrap_or_else(|| self.table.member(&earlier));
            let found = self.table.member(&number.base).map(|now| {
                let mut old = before.iter().flat_map(Frame::values);
                now.map(|new| Affine::continuing(old.next().unwrap_or(new), new))
            });
            Lane { number: number.clone(), left: found.clone(), found }
        });
        self.clash |= lane.number != *number;
        lane
    }
}

impl Frames for Lanes<'_> {
    type Value = Affine;

    fn frame(&mut self, number: &Affine) -> Option<Frame<Affine>> {
        self.lane(number).left.clone()
    }

    fn set(&mut self, number: &Affine, frame: Option<Frame<Affine>>) {
        self.lane(number).left = frame;
    }
}

/// Keeps to the rounds in which no lane enters the numbers swept by a lane of another stride.
fn keep_strides_apart(lanes: &[Lane], horizon: &Horizon) -> Option<()> {
    if lanes.iter().any(|lane| (&lane.number.slope).abs() > Int::ONE) {
        return None;
    }
    // The lanes are in the order of their numbers, so the first two to meet are neighbours.
    for pair in lanes.windows(2) {
        let (lower, upper) = (&pair[0].number, &pair[1].number);
        let (gap, closing) = (&upper.base - &lower.base, &lower.slope - &upper.slope);
        if closing > Int::ZERO {
            horizon.lower(int::quotient(&(gap - Int::ONE), &closing) + Int::ONE);
        }
    }
    Some(())
}

impl Lane {
    /// Keeps to the rounds in which this moving lane really finds what it is supposed to.
    fn keep_to_supply(&self, table: &Table, leader: Option<&Lane>, horizon: &Horizon) {
        let distance = leader.map(|leader| (&leader.number.base - &self.number.base).abs());
        if let Some((leader, distance)) = leader.zip(distance.clone())
            && along(&self.found, &later(distance.clone())) != leader.left
        {
            horizon.lower(distance);
        }
        let Some(from_table) = [horizon.limit(), distance].into_iter().flatten().min() else { return };
        let upwards = self.number.slope > Int::ZERO;
        let mut round = Int::ZERO;
        while round < from_table {
            let number = self.number.at(&round);
            let agrees_for = match (table.family(&number), &self.found) {
                (None, None) => {
                    table.neighbour(&number, upwards).map_or(from_table.clone(), |live| (live - &number).abs())
                }
                (Some(family), Some(found)) if family.frame.map(|value| value.along(&self.number)) == *found => {
                    (if upwards { &family.last - &number } else { &number - &family.first }) + Int::ONE
                }
                (Some(family), Some(found)) if family.member(&number) == found.map(|value| value.at(&round)) => {
                    Int::ONE
                }
                _ => return horizon.lower(round),
            };
            round += agrees_for;
        }
    }

    /// Writes what the rounds up to `last` leave in this lane.
    fn leave(&self, table: &mut Table, last: &Int) {
        let Affine { base, slope } = &self.number;
        let end = self.number.at(last);
        // The round as a line in the frame's number.
        let round =
            if slope.is_zero() { last.clone().into() } else { Affine { base: -(base * slope), slope: slope.clone() } };
        table.fill(base.min(&end), base.max(&end), along(&self.left, &round));
    }
}

/// The round that comes `rounds` after the parameter.
fn later(rounds: Int) -> Affine {
    Affine { base: rounds, slope: Int::ONE }
}

fn along(frame: &Option<Frame<Affine>>, parameter: &Affine) -> Option<Frame<Affine>> {
    frame.as_ref().map(|frame| frame.map(|value| value.along(parameter)))
}
