//! Tells whether a loop, from where a path now stands, ends alike in every order of its rounds.
//!
//! A loop that looks for the one owner of a line, or for the greatest ballot, is symmetric only because of what the
//! state holds. Trying all orders would take too long. So each round is read as a function on the *carry*: the live
//! locals, the failed checks, and the slots that one round changes and another touches. If any two rounds commute on
//! every carry that some rounds can leave, and each changes its own slots regardless of the carry, all orders agree.

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{End, Halt, Listing, Stepper};
use crate::engine::search::symmetry::Loop;
use crate::int::{Int, inclusive_range};
use crate::program::{CheckId, LocalId, NodeId, SlotId};

/// A path that needs to try more rounds counts as one on which the order shows.
const MOST_ROUNDS: usize = 1 << 14;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Carry {
    /// At the increment, outside the loop, or nowhere. Later rounds happen only in the first case.
    at: Result<NodeId, Halt>,
    failed: Vec<CheckId>,
    locals: Vec<Int>,
    slots: Vec<Int>,
}

struct Trial<'t, 'a, 'shared> {
    stepper: &'t mut Stepper<'a, 'shared>,
    listing: Listing<'t>,
    each: &'t Loop,
    /// The path as it stood before the loop.
    locals: Vec<Int>,
    writes: IndexMap<SlotId, Int, FxBuildHasher>,
    copies: IndexMap<SlotId, SlotId, FxBuildHasher>,
    carried: Vec<SlotId>,
    uses: FxHashMap<SlotId, Use>,
}

struct Use {
    /// The only round that touches the slot.
    round: Option<usize>,
    is_changed: bool,
}

impl Stepper<'_, '_> {
    /// May say no where the order does not show. The path is left as it was.
    pub(super) fn rounds_commute(&mut self, listing: Listing, each: &Loop) -> Result<bool, Halt> {
        let (failures, outer) = (std::mem::take(&mut self.failures), self.touched.take());
        let (cuts, node) = (std::mem::take(&mut self.window.cuts), self.node);
        let (locals, writes, copies) = (self.locals.clone(), self.writes.clone(), self.copies.clone());
        let (carried, uses) = Default::default();
        let mut trial = Trial { stepper: self, listing, each, locals, writes, copies, carried, uses };
        let answer = trial.decide();
        trial.restore();
        let touched = outer.map(|outer| outer.into_iter().chain(trial.uses.into_keys()).collect());
        (self.failures, self.touched, self.node) = (failures, touched, node);
        let is_whole = std::mem::replace(&mut self.window.cuts, cuts) == Default::default();
        Ok(answer? && is_whole)
    }
}

impl Trial<'_, '_, '_> {
    fn decide(&mut self) -> Result<bool, Halt> {
        let increment = Ok(self.each.control[2]);
        let indices: Vec<Int> =
            inclusive_range(&self.each.low, &(&self.each.high - Int::ONE)).take(MOST_ROUNDS).collect();
        self.restore();
        let mut carries = IndexSet::<Carry, FxBuildHasher>::from_iter([self.carry(increment)?]);
        // For each carry, the fewest rounds that leave it, and what each further round makes of it.
        let (mut depths, mut table) = (vec![0], Vec::<Vec<usize>>::new());
        let (mut effects, mut is_steady) = (vec![None; indices.len()], true);
        while let Some(carry) = carries.get_index(table.len()).filter(|_| depths[table.len()] < indices.len()).cloned()
        {
            let mut row = vec![table.len(); indices.len()];
            for (round, index) in indices.iter().enumerate().filter(|_| carry.at == increment) {
                self.stepper.tried_rounds += 1;
                if self.stepper.tried_rounds >= MOST_ROUNDS {
                    return Ok(false);
                }
                let (next, changes) = self.try_round(&carry, round, index)?;
                is_steady &= next.at.is_err() || *effects[round].get_or_insert_with(|| changes.clone()) == changes;
                row[round] = carries.insert_full(next).0;
                depths.resize(carries.len(), depths[table.len()] + 1);
            }
            table.push(row);
            let is_shared =
                |(slot, it): &(&SlotId, &Use)| it.is_changed && it.round.is_none() && !self.carried.contains(slot);
            let shared: Vec<SlotId> = self.uses.iter().filter(is_shared).map(|(slot, _)| *slot).collect();
            if !shared.is_empty() {
                self.carried.extend(shared);
                return self.decide();
            }
        }
        let may_leave = carries.iter().any(|carry| carry.at.is_ok() && carry.at != increment);
        let commute_on = |row: &Vec<usize>| {
            (0..row.len()).all(|one| (0..one).all(|other| table[row[one]][other] == table[row[other]][one]))
        };
        Ok(is_steady
            && !(may_leave && effects.iter().flatten().any(|changes| !changes.is_empty()))
            && table.iter().zip(depths).all(|(row, depth)| depth + 2 > indices.len() || commute_on(row)))
    }

    /// Also gives what the round changes apart from the carry.
    fn try_round(&mut self, carry: &Carry, round: usize, index: &Int) -> Result<(Carry, Vec<(SlotId, Int)>), Halt> {
        let [_, test, increment] = self.each.control;
        for (local, value) in self.live_at(increment).into_iter().zip(&carry.locals) {
            self.stepper.locals[local.index()] = value.clone();
        }
        for (&slot, value) in self.carried.iter().zip(&carry.slots) {
            self.stepper.copies.swap_remove(&slot);
            self.stepper.writes.insert(slot, value.clone());
        }
        self.stepper.locals[self.each.index.index()] = index.clone();
        self.stepper.failures = carry.failed.iter().map(|&check| (check, Vec::new())).collect();
        self.stepper.touched = Some(Vec::new());
        let first = self.listing.function.nodes[test].action.successors()[0];
        let next = match self.stepper.run(self.listing, first, Some(self.each)) {
            Ok(End::At(node)) => self.carry(Ok(node))?,
            Ok(End::Start { .. } | End::Finish(_)) => unreachable!("the body of a loop lies within a step"),
            Err(Halt::NotLocal) => return Err(Halt::NotLocal),
            Err(halt) => self.carry(Err(halt))?,
        };

        let mut touched = self.stepper.touched.take().unwrap_or_default();
        touched.sort_unstable();
        touched.dedup();
        let after = self.values(&touched)?;
        self.restore();
        let (before, mut changes) = (self.values(&touched)?, Vec::new());
        for ((slot, after), before) in touched.into_iter().zip(after).zip(before) {
            let known = self.uses.entry(slot).or_insert(Use { round: Some(round), is_changed: false });
            known.round = known.round.filter(|&only| only == round);
            known.is_changed |= after != before;
            changes.extend((after != before && !self.carried.contains(&slot)).then_some((slot, after)));
        }
        Ok((next, changes))
    }

    fn carry(&mut self, at: Result<NodeId, Halt>) -> Result<Carry, Halt> {
        let mut failed: Vec<CheckId> = self.stepper.failures.iter().map(|(check, _)| *check).collect();
        failed.sort_unstable();
        let Ok(node) = at else { return Ok(Carry { at, failed, locals: Vec::new(), slots: Vec::new() }) };
        let locals = self.live_at(node).into_iter().map(|local| self.stepper.locals[local.index()].clone()).collect();
        Ok(Carry { at, failed, locals, slots: self.values(&self.carried.clone())? })
    }

    /// The index counts only outside the loop.
    fn live_at(&self, node: NodeId) -> Vec<LocalId> {
        let counts = |local: &LocalId| *local != self.each.index || node != self.each.control[2];
        self.listing.live[node.index()].iter().copied().filter(counts).collect()
    }

    fn values(&mut self, slots: &[SlotId]) -> Result<Vec<Int>, Halt> {
        slots.iter().map(|&slot| self.stepper.read_slot(slot)).collect()
    }

    fn restore(&mut self) {
        self.stepper.locals.clone_from(&self.locals);
        self.stepper.writes.clone_from(&self.writes);
        self.stepper.copies.clone_from(&self.copies);
        self.stepper.failures.clear();
    }
}
