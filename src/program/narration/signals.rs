//! Who sleeps on a condition variable or a futex, and who wakes whom.
//!
//! The library only counts the sleepers, and the wake-ups that none of them has taken yet. So a notification learns whom
//! it woke when a sleeper takes its wake-up, the oldest first. No thread goes to sleep while one is outstanding, so each
//! of them was asleep at the time.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::{Deed, Thread, Told};
use crate::int::Int;
use crate::program::replay::Position;
use crate::program::semantics::{Attempt, Touch};
use crate::program::source_map::ConstructKind;
use crate::program::{Node, Program, SlotId};

/// The fields of `Condvar` and of `Atomic` that count the sleepers, and those that count the wake-ups.
const SLEEPERS: [&str; 2] = [".waiting", "._asleep"];
const WAKE_UPS: [&str; 2] = [".signals", "._woken"];

/// The notifications whose wake-ups have not all been taken, by the slot that counts them.
#[derive(Default)]
pub struct Signals(FxHashMap<SlotId, VecDeque<(Position, Thread, Int)>>);

pub fn is_signal(program: &Program, node: &Node) -> bool {
    program
        .source_map
        .around(node.construct)
        .any(|construct| construct.kind == ConstructKind::Library { is_signal: true })
}

/// Whether the slot counts wake-ups, given that a node for which [`is_signal`] holds reads it.
pub fn counts_wake_ups(program: &Program, slot: SlotId) -> bool {
    WAKE_UPS.iter().any(|field| program.slots[slot].name.ends_with(field))
}

impl Signals {
    /// Words a step that sleeps or wakes. If it takes a wake-up, gives the position of the notification.
    pub fn tell(
        &mut self,
        program: &Program,
        told: &mut Told,
        attempt: &Attempt,
        touches: &[Touch],
        before: &[Int],
    ) -> Option<Position> {
        let nodes = &program.functions[attempt.frame.function].nodes;
        let counter = |fields: [&str; 2]| {
            let is_counter = |touch: &&Touch| {
                fields.iter().any(|field| program.slots[touch.slot].name.ends_with(field))
                    && is_signal(program, &nodes[touch.node])
            };
            touches.iter().find(is_counter).map(|touch| touch.slot)
        };
        let gain = |slot: SlotId| attempt.writes.get(&slot).map_or(Int::ZERO, |after| after - &before[slot.index()]);
        let (sleepers, wake_ups) = (counter(SLEEPERS), counter(WAKE_UPS));
        let is_counter = |name: &str| sleepers.iter().chain(&wake_ups).any(|slot| program.slots[*slot].name == name);
        told.changes.iter_mut().for_each(|change| change.is_internal = is_counter(&change.name));
        told.sees.retain(|binding| !is_counter(&binding.name));
        match (sleepers.map(gain), wake_ups.map(|slot| (slot, gain(slot)))) {
            (Some(more), _) if more > Int::ZERO => told.deed = Deed::Slept,
            (_, Some((slot, count))) if count > Int::ZERO => {
                self.0.entry(slot).or_default().push_back((told.position.clone(), told.thread.clone(), count.clone()));
                told.deed = Deed::Woke { count, threads: Vec::new() };
            }
            (_, Some((slot, count))) if count < Int::ZERO => {
                let waker = self.take(slot);
                told.deed = Deed::Woken(waker.as_ref().map(|(_, thread)| thread.clone()));
                return waker.map(|(position, _)| position);
            }
            (Some(_), _) => told.deed = Deed::Woke { count: Int::ZERO, threads: Vec::new() },
            (None, _) => {}
        }
        None
    }

    fn take(&mut self, slot: SlotId) -> Option<(Position, Thread)> {
        let notifications = self.0.get_mut(&slot)?;
        let (position, thread, left) = notifications.pop_front()?;
        if left > Int::ONE {
            notifications.push_front((position.clone(), thread.clone(), left - Int::ONE));
        }
        Some((position, thread))
    }
}
