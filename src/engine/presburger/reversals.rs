//! The bound on reversals: each counter has one direction in each phase, and changes it a limited number of times.

use super::phase::{Movement, Phase, Values};
use super::query::Query;
use super::slice::Slice;
use crate::engine::effect::range_of;
use crate::gtrs::System;
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};

pub struct Reversals {
    counters: Vec<Counter>,
}

struct Counter {
    var: VarId,
    /// For each phase, whether the counter may rise, rather than fall.
    rising: Vec<Formula>,
    /// For each phase, whether it turns after it, or within it if the phase is relaxed.
    turns: Vec<Linear>,
}

/// The counters of the slice that can both rise and fall.
pub fn reversing_counters(system: &System, slice: &Slice) -> Vec<VarId> {
    let mut moves = vec![[false; 2]; slice.relevant.len()];
    for (_, effect) in slice.rules() {
        effect.adds.iter().for_each(|(var, delta)| moves[var.index()][usize::from(*delta > Int::ZERO)] = true);
        effect.sets.iter().for_each(|(var, _)| moves[var.index()] = [true; 2]);
    }
    slice.variables().filter(|var| moves[var.index()] == [true; 2] && range_of(system, *var).is_none()).collect()
}

impl Reversals {
    pub fn new(system: &System, slice: &Slice, phases: u32, query: &mut Query) -> Reversals {
        let Some(most) = system.reversals else { return Reversals { counters: Vec::new() } };
        let counters = reversing_counters(system, slice).into_iter().map(|var| {
            let rising = (0..phases).map(|_| Formula::positive(query.flag())).collect();
            let turns: Vec<Linear> = (0..phases).map(|_| query.flag()).collect();
            query.require(Formula::at_most(Linear::sum(turns.iter().cloned()), Linear::constant(most)));
            Counter { var, rising, turns }
        });
        Reversals { counters: counters.collect() }
    }

    pub fn require_within(&self, phase: u32, within: &mut Phase<'_>, relaxed: bool, query: &mut Query) {
        for counter in &self.counters {
            let Movement { up, down, .. } = within.movement(&Linear::var(counter.var), query);
            let keeps =
                keeps_direction(&counter.rising[phase as usize], Formula::positive(up), Formula::positive(down));
            let turns = if relaxed { Formula::positive(counter.turns[phase as usize].clone()) } else { Formula::FALSE };
            query.require(Formula::or([keeps, turns]));
        }
    }

    /// The step after a phase goes the way of the next phase. Gives the condition under which it is a reversal.
    pub fn require_across(
        &self,
        phase: u32,
        first: &Values,
        before: &Values,
        after: &Values,
        query: &mut Query,
    ) -> Formula {
        let mut reversals = Vec::new();
        for counter in &self.counters {
            let [first, before, after] = [first, before, after].map(|values| &values[counter.var.index()]);
            let (was, is) = (&counter.rising[phase as usize], &counter.rising[phase as usize + 1]);
            let (rose, fell) =
                (Formula::less(before.clone(), after.clone()), Formula::less(after.clone(), before.clone()));
            query.require(keeps_direction(is, rose.clone(), fell.clone()));
            let turned = Formula::positive(counter.turns[phase as usize].clone());
            let reversal = Formula::or([Formula::and([was.clone(), fell]), Formula::and([!was.clone(), rose])]);
            query.require(Formula::or([turned.clone(), keeps_direction(was, is.clone(), !is.clone())]));
            // Directions change only where the counter really turns, which leaves one choice of them for each run.
            let earlier = Formula::positive(Linear::sum(counter.turns[..phase as usize].iter().cloned()));
            let has_moved = Formula::or([earlier, !Formula::equal(first.clone(), before.clone())]);
            query.require(turned.clone().implies(Formula::and([reversal, has_moved])));
            reversals.push(turned);
        }
        Formula::or(reversals)
    }
}

fn keeps_direction(rising: &Formula, rises: Formula, falls: Formula) -> Formula {
    Formula::and([rises.implies(rising.clone()), falls.implies(!rising.clone())])
}
