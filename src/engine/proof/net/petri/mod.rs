//! The monotone part of a net, as a Petri net.
//!
//! A place is a quantity that is never negative: a count of nodes, a counter, or a finite variable's distance from
//! one end of its range. Guards keep only their lower bounds on places, so again there may be more runs, never fewer.

pub mod backward;
mod cuts;
mod weights;

use std::collections::BTreeMap;

use super::Net;
use crate::budget::{self, Budget, Stop};
use crate::engine::effect::Effect;
use crate::gtrs::RuleId;
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Unknown, VarId};

/// The most cases into which one guard or assignment is split.
const MOST_CASES: usize = 4_096;
/// Once the cases of all steps hold this many bounds, the remaining guards are not multiplied out.
const MOST_BOUNDS: usize = 100_000;
/// Amounts beyond this are left out, so that machine words never overflow.
const LARGEST: i64 = 1 << 32;

/// Places in ascending order, each with an amount.
pub type Marking = Vec<(usize, i64)>;

pub struct Petri {
    pub places: Vec<Place>,
    /// Only those that can ever fire, as far as signs tell.
    pub transitions: Vec<Transition>,
    /// For each variable, the places that rise and fall with it.
    sides: Vec<[Option<usize>; 2]>,
}

pub struct Place {
    pub quantity: Linear,
    /// The least and the greatest initial amount.
    pub least: i64,
    pub most: Option<i64>,
    /// Whether it can ever hold anything.
    pub live: bool,
}

pub struct Transition {
    pub rule: RuleId,
    pub needs: Marking,
    pub changes: Marking,
}

/// Bounds on variables: a conjunction that some formula implies.
type Cube = BTreeMap<VarId, (Option<Int>, Option<Int>)>;

/// What a step adds to each variable that it writes, where that is a constant.
type Adds = Vec<(VarId, Option<Int>)>;

impl Petri {
    pub fn new(net: &Net, budget: &Budget) -> Result<Petri, Stop> {
        let mut steps: Vec<(RuleId, Cube, Adds)> = Vec::new();
        let mut bounds = 0;
        for (rule, effect) in &net.transitions {
            budget.check()?;
            for (cube, adds) in additive_cases(net, effect, if bounds < MOST_BOUNDS { MOST_CASES } else { 1 }) {
                bounds += cube.len();
                steps.push((*rule, cube, adds));
            }
        }
        let starts = cubes_of_any(&net.initial, MOST_CASES);
        // A variable that no step and no target speaks of needs no place.
        let mut usable = vec![false; net.ranges.len()];
        let mut note = |unknown| {
            if let Unknown::Var(var) = unknown {
                usable[var.index()] = true;
            }
        };
        net.targets.iter().flatten().for_each(|goal| goal.formula.visit_unknowns(&mut note));
        let spoken_of = steps.iter().flat_map(|(_, cube, adds)| cube.keys().chain(adds.iter().map(|(var, _)| var)));
        spoken_of.for_each(|var| note(Unknown::Var(*var)));
        for (_, cube, adds) in &steps {
            for (var, delta) in adds {
                let bounded = net.ranges[var.index()].is_some();
                let stays = |delta: &Int| {
                    bounded || *delta >= Int::ZERO || cube.get(var).is_some_and(|(low, _)| *low >= Some(-delta))
                };
                usable[var.index()] &= delta.as_ref().is_some_and(|delta| small(delta).is_some() && stays(delta));
            }
        }
        let mut petri = Petri { places: Vec::new(), transitions: Vec::new(), sides: Vec::new() };
        for var in net.variables() {
            budget.check()?;
            let sides = if usable[var.index()] { petri.add_places(net, var, &starts) } else { [None; 2] };
            petri.sides.push(sides);
        }
        for (rule, cube, adds) in steps {
            budget.check()?;
            let mut changes = Marking::new();
            for (var, delta) in adds {
                let (Some(delta), [rising, falling]) = (delta.as_ref().and_then(small), petri.sides[var.index()])
                else {
                    continue;
                };
                changes
                    .extend(rising.map(|place| (place, delta)).into_iter().chain(falling.map(|place| (place, -delta))));
            }
            changes.retain(|(_, delta)| *delta != 0);
            changes.sort_unstable();
            let taken = changes.iter().map(|(place, delta)| (*place, -delta));
            let needs = join(petri.marking(&cube).into_iter().chain(taken));
            petri.transitions.push(Transition { rule, needs, changes });
        }
        petri.drop_dead_transitions();
        Ok(petri)
    }

    /// Markings of which every state that satisfies the formula covers one.
    pub fn markings(&self, formula: &Formula) -> Vec<Marking> {
        cubes(formula, MOST_CASES).iter().map(|cube| self.marking(cube)).collect()
    }

    pub fn covered(&self, marking: &Marking) -> Formula {
        Formula::and(
            marking.iter().map(|(place, amount)| {
                Formula::at_least(self.places[*place].quantity.clone(), Linear::constant(*amount))
            }),
        )
    }

    /// That no place is negative, and that the dead ones are empty.
    pub fn signs(&self) -> impl Iterator<Item = Formula> {
        self.places
            .iter()
            .map(|place| if place.live { Formula::non_negative } else { Formula::zero }(place.quantity.clone()))
    }

    fn add_places(&mut self, net: &Net, var: VarId, starts: &[Cube]) -> [Option<usize>; 2] {
        let (floor, ceiling) = net.ranges[var.index()].clone().unzip();
        let floor_known = floor.clone().or(net.is_count(var).then_some(Int::ZERO));
        let bounds = || starts.iter().map(|cube| cube.get(&var).cloned().unwrap_or_default());
        let low = bounds().map(|(low, _)| low.max(floor_known.clone())).min().flatten();
        let highs: Option<Vec<Int>> = bounds().map(|(_, high)| high.into_iter().chain(ceiling.clone()).min()).collect();
        let high = highs.and_then(|highs| highs.into_iter().max());
        let mut add = |quantity: Linear, least: Option<Int>, most: Option<Int>| {
            let least = small(&least?).filter(|least| *least >= 0)?;
            self.places.push(Place { quantity, least, most: most.as_ref().and_then(small), live: true });
            Some(self.places.len() - 1)
        };
        let floor = floor.unwrap_or_default();
        let rising = add(
            Linear::var(var) - Linear::constant(floor.clone()),
            low.as_ref().map(|low| low - &floor),
            high.as_ref().map(|high| high - &floor),
        );
        let falling = ceiling.and_then(|top| {
            add(
                Linear::constant(top.clone()) - Linear::var(var),
                high.map(|high| &top - high),
                low.map(|low| &top - low),
            )
        });
        [rising, falling]
    }

    fn marking(&self, cube: &Cube) -> Marking {
        let ends = cube.iter().flat_map(|(var, (low, high))| self.sides[var.index()].into_iter().zip([low, high]));
        join(ends.filter_map(|(place, end)| {
            let (place, end) = (place?, end.as_ref()?);
            Some((place, small(&self.places[place].quantity.evaluate(&|_| end.clone()))?))
        }))
    }

    fn drop_dead_transitions(&mut self) {
        let marked =
            self.places.iter().enumerate().filter(|(_, place)| place.most != Some(0)).map(|(at, _)| (at, Vec::new()));
        let fills = self.transitions.iter().flat_map(|transition| {
            let needs: Vec<usize> = transition.needs.iter().map(|(place, _)| *place).collect();
            transition.changes.iter().filter(|(_, delta)| *delta > 0).map(move |(place, _)| (*place, needs.clone()))
        });
        let live = crate::engine::trees::derivable(self.places.len(), &marked.chain(fills).collect::<Vec<_>>());
        self.places.iter_mut().zip(&live).for_each(|(place, live)| place.live = live.is_some());
        self.transitions
            .retain(|each| !each.changes.is_empty() && each.needs.iter().all(|(place, _)| live[*place].is_some()));
    }
}

/// The least marking that covers all the amounts.
pub fn join(amounts: impl Iterator<Item = (usize, i64)>) -> Marking {
    let mut marking: Marking = amounts.filter(|(_, amount)| *amount > 0).collect();
    marking.sort_unstable_by_key(|(place, amount)| (*place, -amount));
    marking.dedup_by_key(|(place, _)| *place);
    marking
}

pub fn amount(marking: &Marking, place: usize) -> i64 {
    marking.binary_search_by_key(&place, |(place, _)| *place).map_or(0, |at| marking[at].1)
}

fn small(value: &Int) -> Option<i64> {
    i64::try_from(value).ok().filter(|value| (-LARGEST..=LARGEST).contains(value))
}

/// The cases of a step, each with what it adds.
fn additive_cases(net: &Net, effect: &Effect, most: usize) -> Vec<(Cube, Adds)> {
    let adds: Vec<_> = effect.adds.iter().map(|(var, delta)| (*var, Some(delta.clone()))).collect();
    let mut cases: Vec<_> = cubes(&effect.guard, most).into_iter().map(|cube| (cube, adds.clone())).collect();
    for (var, value) in &effect.sets {
        let few = |(low, high): &&(Int, Int)| (high - low + Int::ONE) * cases.len() <= Int::from(64);
        let (Some((low, high)), Some(new)) = (net.ranges[var.index()].as_ref().filter(few), value.as_constant()) else {
            cases.iter_mut().for_each(|(_, adds)| adds.push((*var, None)));
            continue;
        };
        let split = cases.iter().flat_map(|(cube, adds)| {
            int::inclusive_range(low, high).filter_map(move |old| {
                let cube = meet(cube.clone(), &Cube::from([(*var, (Some(old.clone()), Some(old.clone())))]))?;
                Some((cube, adds.iter().cloned().chain([(*var, Some(new - old))]).collect()))
            })
        });
        cases = split.collect();
    }
    cases
}

/// Cubes of which every state that satisfies the formula satisfies one. A conjunct that would multiply them to more
/// than `most` is left out.
fn cubes(formula: &Formula, most: usize) -> Vec<Cube> {
    let bounded = |expression: &Linear, ends: &[(bool, i8)]| {
        let Some((var, factor)) = expression.as_single() else { return vec![Cube::new()] };
        // Atoms are normalised, so the factor is 1 or -1.
        let end = |at_least: bool, offset: i8| {
            let end = Some((Int::from(offset) - &expression.constant) * factor);
            if at_least == factor.is_one() { (end, None) } else { (None, end) }
        };
        ends.iter().map(|(at_least, offset)| Cube::from([(var, end(*at_least, *offset))])).collect()
    };
    match formula {
        Formula::NonNegative(expression) => bounded(expression, &[(true, 0)]),
        Formula::NonZero(expression) => bounded(expression, &[(true, 1), (false, -1)]),
        Formula::Zero(expression) => {
            bounded(expression, &[(true, 0), (false, 0)]).iter().try_fold(Cube::new(), meet).into_iter().collect()
        }
        Formula::Or(parts) => cubes_of_any(parts, most),
        Formula::And(parts) => {
            parts.iter().map(|part| cubes(part, most)).fold(vec![Cube::new()], |sofar, part| match part.as_slice() {
                [only] => sofar.into_iter().filter_map(|cube| meet(cube, only)).collect(),
                _ if sofar.len() > 1 && sofar.len() * part.len() > most => sofar,
                _ => sofar.iter().flat_map(|cube| part.iter().filter_map(|other| meet(cube.clone(), other))).collect(),
            })
        }
    }
}

fn cubes_of_any(formulas: &[Formula], most: usize) -> Vec<Cube> {
    let mut all = Vec::new();
    for formula in formulas {
        all.extend(cubes(formula, most.saturating_sub(all.len())));
    }
    all
}

fn meet(mut cube: Cube, other: &Cube) -> Option<Cube> {
    budget::checkpoint();
    for (var, (other_low, other_high)) in other {
        let (low, high) = cube.entry(*var).or_default();
        *low = low.take().max(other_low.clone());
        *high = high.take().into_iter().chain(other_high.clone()).min();
        if high.is_some() && low > high {
            return None;
        }
    }
    Some(cube)
}
