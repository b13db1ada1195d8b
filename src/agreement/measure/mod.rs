//! How many phases, switches and reversals a run needs, worked out from the definitions in `docs/verdicts.md` and
//! `docs/gtrs.md` with none of the engine's code. Where the manual says that a step *may* end a phase, it does here.

mod programs;
mod systems;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::collections::BTreeMap;

use dashu_base::Abs;

use crate::coverage::{Coverage, Cut, Runs};
use crate::int::Int;
use crate::logic::{Linear, Unknown, VarId};

/// A run, as far as claims of coverage care.
#[derive(Debug, Default)]
pub struct Measure {
    steps: Vec<Step>,
    /// The greatest magnitude of an operand in a product or a quotient of two values that are not constants.
    widest_factor: Int,
    /// For each function's name, how many of its frames may have held locals at once.
    frames: BTreeMap<String, usize>,
    has_wide_locals: bool,
    is_deadlock: bool,
}

#[derive(Debug, Default)]
struct Step {
    /// Whether it ends a phase, whatever the other steps are.
    ends_phase: bool,
    switches: bool,
    /// Whether it chooses a value, or assigns to a counter other than by adding a constant.
    assigns: bool,
    /// What it adds to each counter that it changes.
    deltas: BTreeMap<VarId, Int>,
    /// Terms over the variables before the step, each with its value then.
    tests: Vec<(Test, Linear, Int)>,
}

/// What the other steps of a phase must not change about a term.
#[derive(Clone, Copy, Debug)]
enum Test {
    IsNegative,
    Sign,
    /// Nor may the step itself.
    Value,
}

impl Measure {
    /// Whether the run is certainly among those that a claim says are free of failures.
    pub fn is_covered_by(&self, claim: &Coverage) -> bool {
        let within = match claim.runs {
            Runs::Phases(most) => self.phases() <= most as usize,
            Runs::AnyLength { switches, reversals, .. } => {
                switches.map(Cut::Switches).into_iter().chain(reversals.map(Cut::Reversals)).all(|cut| self.meets(&cut))
            }
            Runs::Steps { steps, .. } => (self.steps.len() - usize::from(self.is_deadlock)) as u64 <= steps,
        };
        within && claim.cuts.iter().all(|cut| self.meets(cut))
    }

    /// Any part of a phase is a phase, so making each as long as it can be gives the fewest.
    pub fn phases(&self) -> usize {
        let (mut phases, mut rest) = (0, &self.steps[..]);
        while !rest.is_empty() {
            let free = (1..=rest.len()).take_while(|&length| commute(&rest[..length])).count();
            rest = rest.get(free + 1..).unwrap_or_default();
            phases += 1;
        }
        phases.max(1)
    }

    pub fn switches(&self) -> usize {
        self.steps.iter().filter(|step| step.switches).count()
    }

    /// Those of the counter that has the most.
    pub fn reversals(&self) -> usize {
        let turns = self.turns();
        turns.iter().map(|(_, var)| turns.iter().filter(|(_, other)| other == var).count()).max().unwrap_or(0)
    }

    /// Each reversal, as the position of its step and its counter.
    fn turns(&self) -> Vec<(usize, VarId)> {
        let (mut rose, mut turns) = (BTreeMap::new(), Vec::new());
        for (at, step) in self.steps.iter().enumerate() {
            for (var, delta) in &step.deltas {
                let rises = *delta > Int::ZERO;
                turns.extend((rose.insert(*var, rises) == Some(!rises)).then_some((at, *var)));
            }
        }
        turns
    }

    /// Where reversals are limited, each ends a phase.
    fn with_reversals(mut self, are_limited: bool) -> Measure {
        self.turns().into_iter().for_each(|(at, _)| self.steps[at].ends_phase |= are_limited);
        self
    }

    /// False also where the run does not tell.
    fn meets(&self, cut: &Cut) -> bool {
        let count = |counts: fn(&&Step) -> bool| self.steps.iter().filter(counts).count();
        match cut {
            Cut::Switches(most) => self.switches() <= *most as usize,
            Cut::Reversals(most) => self.reversals() <= *most as usize,
            Cut::Assignments(most) => count(|step| step.assigns) <= *most as usize,
            Cut::CombinedReversals(most) => count(|step| !step.deltas.is_empty()) <= *most as usize + 1,
            Cut::Factors(most) => (&self.widest_factor).abs() <= Int::from(*most),
            Cut::Registers { function, frames } => self.frames.get(function).is_none_or(|n| *n <= usize::from(*frames)),
            Cut::LocalsAsCounters => !self.has_wide_locals,
            Cut::PlainWaits => !self.is_deadlock,
            // Every window for `*` holds the unreduced search's, and that search stops at numbers of 128 bits.
            Cut::Window(_) | Cut::ProductBits(_) => true,
            _ => false,
        }
    }
}

/// Whether these steps fit in one phase, before its last step.
fn commute(steps: &[Step]) -> bool {
    let holds_in_any_order = |own: usize, (test, term, value): &(Test, Linear, Int)| {
        let (mut lowest, mut highest) = (value.clone(), value.clone());
        for (at, step) in steps.iter().enumerate().filter(|(at, _)| *at != own || matches!(test, Test::Value)) {
            let delta = term.without_constant().evaluate(&|unknown| match unknown {
                Unknown::Var(var) => step.deltas.get(&var).cloned().unwrap_or_default(),
                Unknown::Choice(_) => Int::ZERO,
            });
            // In another order, an earlier step has not happened yet, or a later one has.
            let change = if at < own { -delta } else { delta };
            *(if change < Int::ZERO { &mut lowest } else { &mut highest }) += change;
        }
        let [low, high] = [&lowest, &highest].map(|end| end.cmp(&Int::ZERO));
        match test {
            Test::IsNegative => (low == Ordering::Less) == (high == Ordering::Less),
            Test::Sign => low == high,
            Test::Value => lowest == highest,
        }
    };
    let fits =
        |(at, step): (usize, &Step)| !step.ends_phase && step.tests.iter().all(|test| holds_in_any_order(at, test));
    steps.iter().enumerate().all(fits)
}
