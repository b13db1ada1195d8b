//! Splits a step with a wide choice into its branches, and finds those that may be enabled.
//!
//! A Petri net is one `atomic` with thousands of guarded branches, of which a state enables a handful. Most guards
//! are false while one of their slots has its initial value, and states list the slots that do not. The choice may
//! stand anywhere in the step, as long as the step does not write those slots first.
//!
//! A step that always begins with a few choices is split by them too. Each branch reads far fewer slots than all
//! together, so the cache meets the same case again far sooner.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::arms::{Indexes, guard};
use crate::int::{Int, inclusive_range};
use crate::program::{Action, Expr, Function, NodeId, Place, Program, SlotId};

const FEWEST_BRANCHES: usize = 4;
/// Whatever comes before the choice is run again for each branch, which pays only if there are many.
const FEWEST_LATER_BRANCHES: usize = 16;

const MOST_PREFIXES: usize = 512;
/// The paths of a step that reads fewer slots are few enough to cache together.
const FEWEST_READS: usize = 5;

/// The paths of a step that make one branch.
#[derive(Clone)]
pub enum Branch {
    /// Those that take this arm, if they come to the choice.
    Arm(NodeId, usize),
    /// Those whose choices begin so.
    Prefix(Vec<Int>),
}

pub struct Fan {
    pub branches: Vec<Branch>,
    /// The branches that must be tried in every state.
    pub always: Vec<u32>,
    /// For each slot, the other branches: they stop at a false `await` while it has its initial value.
    pub needing: FxHashMap<SlotId, Vec<u32>>,
}

impl Fan {
    /// The fan of the step that begins at `start`. A choice that has an index of its own needs none.
    pub fn new(program: &Program, function: &Function, indexes: &Indexes, start: NodeId) -> Option<Fan> {
        let by_arms = Fan::by_arms(program, function, indexes, start);
        let arms = by_arms.as_ref().map_or(1, |fan| fan.branches.len());
        let is_sparse = arms >= FEWEST_LATER_BRANCHES;
        let finer = (!is_sparse).then(|| Fan::by_prefixes(function, indexes, start)).flatten();
        finer.filter(|fan| fan.branches.len() > arms).or(by_arms)
    }

    pub fn branches(&self) -> u32 {
        self.branches.len() as u32
    }

    /// Follows the step for as long as its way depends on choices alone.
    fn by_prefixes(function: &Function, indexes: &Indexes, start: NodeId) -> Option<Fan> {
        let mut reads = 0;
        for node in within_step(function, start, None) {
            function.nodes[node].action.walk(&mut |expr| {
                reads += if let Expr::Read(place) = expr { place.slots().len() } else { 0 };
            });
        }
        (reads >= FEWEST_READS).then_some(())?;
        let (mut branches, mut pending) = (Vec::new(), vec![(start, Vec::new(), true)]);
        while let Some((node, prefix, is_first)) = pending.pop() {
            let room = MOST_PREFIXES.saturating_sub(branches.len() + pending.len());
            let ways: Vec<(NodeId, Option<Int>)> = match &function.nodes[node].action {
                _ if !is_first && !function.nodes[node].fused => Vec::new(),
                Action::Choose { branches } if branches.len() <= room && !indexes.contains_key(&node) => {
                    branches.iter().enumerate().map(|(position, &arm)| (arm, Some(position.into()))).collect()
                }
                Action::Assign { value: Expr::Any(domain), next, .. } => match domain.bounds() {
                    Some((low, high)) if low >= Int::ZERO && &high - &low < room.min(FEWEST_LATER_BRANCHES).into() => {
                        inclusive_range(&low, &high).map(|value| (*next, Some(value))).collect()
                    }
                    _ => Vec::new(),
                },
                Action::Skip { next } | Action::Assign { next, .. } | Action::Await { next, .. } => vec![(*next, None)],
                _ => Vec::new(),
            };
            if ways.is_empty() {
                branches.push(Branch::Prefix(prefix.clone()));
            }
            let longer = |(next, value)| (next, prefix.iter().cloned().chain(value).collect(), false);
            pending.extend(ways.into_iter().rev().map(longer));
        }
        Some(Fan { always: (0..branches.len() as u32).collect(), branches, needing: FxHashMap::default() })
    }

    fn by_arms(program: &Program, function: &Function, indexes: &Indexes, start: NodeId) -> Option<Fan> {
        let arms = |node: NodeId| match &function.nodes[node].action {
            Action::Choose { branches } => &branches[..],
            _ => &[],
        };
        let choice = within_step(function, start, None).into_iter().max_by_key(|node| arms(*node).len())?;
        let before = within_step(function, start, Some(choice));
        let is_first = before.iter().all(|node| matches!(function.nodes[*node].action, Action::Skip { .. }));
        if arms(choice).len() < if is_first { FEWEST_BRANCHES } else { FEWEST_LATER_BRANCHES }
            || indexes.contains_key(&choice)
            || is_met_twice(function, choice)
        {
            return None;
        }
        let written = |node: &NodeId| match &function.nodes[*node].action {
            Action::Assign { place, .. } => place.slots(),
            _ => &[],
        };
        let written: BTreeSet<SlotId> = before.iter().flat_map(written).copied().collect();
        let needed = |arm: &NodeId| guard(function, *arm).into_iter().filter_map(|part| false_initially(program, part));
        let mut needs: Vec<Vec<SlotId>> =
            arms(choice).iter().map(|arm| needed(arm).filter(|slot| !written.contains(slot)).collect()).collect();
        if !is_first {
            // Some branch has to be tried, for the sake of the paths and failures that come before the choice.
            needs[0].clear();
        }
        let mut users = FxHashMap::<SlotId, usize>::default();
        needs.iter().flatten().for_each(|&slot| *users.entry(slot).or_default() += 1);
        let branches = (0..needs.len()).map(|arm| Branch::Arm(choice, arm)).collect();
        let mut fan = Fan { branches, always: Vec::new(), needing: FxHashMap::default() };
        for (branch, slots) in (0..).zip(needs) {
            match slots.into_iter().min_by_key(|slot| users[slot]) {
                Some(slot) => fan.needing.entry(slot).or_default().push(branch),
                None => fan.always.push(branch),
            }
        }
        (is_first || 2 * fan.always.len() < fan.branches.len()).then_some(fan)
    }
}

/// The nodes that a step can run from `start` on, without running `barrier`.
fn within_step(function: &Function, start: NodeId, barrier: Option<NodeId>) -> BTreeSet<NodeId> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![start]);
    while let Some(node) = pending.pop() {
        if Some(node) != barrier && seen.insert(node) {
            pending.extend(
                function.nodes[node].action.successors().into_iter().filter(|next| function.nodes[*next].fused),
            );
        }
    }
    seen
}

fn is_met_twice(function: &Function, choice: NodeId) -> bool {
    let leads_back = |node: &NodeId| function.nodes[*node].action.successors().contains(&choice);
    function.nodes[choice].fused && within_step(function, choice, None).iter().any(leads_back)
}

/// The slot whose initial value makes the condition false, if there is one.
fn false_initially(program: &Program, condition: &Expr) -> Option<SlotId> {
    match condition {
        Expr::Read(Place::Slot(slot)) => program.slots[*slot].initial.is_zero().then_some(*slot),
        Expr::Binary(operator, left, right) => match (&**left, &**right) {
            (Expr::Read(Place::Slot(slot)), Expr::Const(bound)) => {
                operator.apply(program.slots[*slot].initial.clone(), bound.clone()).is_zero().then_some(*slot)
            }
            _ => None,
        },
        _ => None,
    }
}
