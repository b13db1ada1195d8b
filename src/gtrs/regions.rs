//! Follows the guards of a system in its control state.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;

use super::{ConfigSet, Rule, State, StateId, System, increment};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};

/// The most rules that the refined system may have.
const MOST_RULES: usize = 40_000;

/// Predicate abstraction, beside the counters and not in their place. The constants that guards compare a variable with,
/// and 0, cut its values into *regions*, and each state of the new system also says in which region each variable is. A guard
/// that the regions decide is dropped, or its rule is. A step may lead to any region that it could lead to from some
/// value, and a target requires each variable to be in its region. So every run of the original is one of the new
/// system, which may have more.
///
/// The totals of the firings know nothing of order, and cannot tell that a loop `while n > 0 { n -= 1; }` ends with
/// `n == 0`. With regions it ends in the state for `n == 0`, and so the totals have to agree.
pub struct Regions {
    pub system: System,
    /// The original of each of its targets.
    pub targets: Vec<usize>,
}

/// For each variable that guards compare with constants, the least value of each region but the first.
type Cuts = Vec<(VarId, Vec<Int>)>;
/// Both ends are included, and a missing one is no limit.
type Interval = (Option<Int>, Option<Int>);

impl Regions {
    /// There is none if it would be too large, or no guard compares a variable with a constant.
    pub fn new(original: &System) -> Option<Regions> {
        let cuts = cuts(original);
        cuts.first()?;
        let mut system = System { rules: Vec::new(), initial: Vec::new(), targets: Vec::new(), ..original.clone() };
        let mut states: IndexSet<(StateId, Vec<usize>)> = IndexSet::new();
        for set in &original.initial {
            let pinned = |var: VarId| {
                let equations = set.formula.conjuncts().iter().filter_map(|part| match part {
                    Formula::Zero(expression) => expression.as_single().map(|(var, _)| (var, -&expression.constant)),
                    _ => None,
                });
                equations.filter(|(other, _)| *other == var).map(|(_, value)| value).next()
            };
            for regions in combinations(&cuts, |_, var| (pinned(var), pinned(var)))? {
                let formula = Formula::and([set.formula.clone(), condition(&cuts, &regions)]);
                let state = Some(StateId::new(states.insert_full((set.state?, regions)).0));
                system.initial.push(ConfigSet { state, formula, ..set.clone() });
            }
        }
        let (mut from, mut targets) = (0, Vec::new());
        while let Some((state, regions)) = states.get_index(from).cloned() {
            for rule in original.rules.iter().filter(|rule| rule.from == state) {
                let guard = rule.guard.map_atoms(&mut |atom| decided(atom, &cuts, &regions));
                let after = |at: usize, var: VarId| moved(rule, var, interval(&cuts[at].1, regions[at]));
                for next in combinations(&cuts, after)?.into_iter().filter(|_| !guard.is_false()) {
                    let (from, to) = (StateId::new(from), StateId::new(states.insert_full((rule.to, next)).0));
                    system.rules.push(Rule { from, to, guard: guard.clone(), ..rule.clone() });
                }
                (system.rules.len() <= MOST_RULES).then_some(())?;
            }
            for (at, set) in
                original.targets.iter().enumerate().filter(|(_, set)| set.state.is_none_or(|it| it == state))
            {
                let formula = Formula::and([set.formula.clone(), condition(&cuts, &regions)]);
                system.targets.push(ConfigSet { state: Some(StateId::new(from)), formula, ..set.clone() });
                targets.push(at);
            }
            from += 1;
        }
        system.states = (0..states.len()).map(|at| State { name: at.to_string() }).collect();
        Some(Regions { system, targets })
    }
}

/// The variable of a comparison with a constant, and the value at which its expression is 0.
fn comparison(expression: &Linear) -> Option<(VarId, Int)> {
    // Comparisons are normalised, so the factor is 1 or -1.
    expression.as_single().map(|(var, factor)| (var, -(&expression.constant * factor)))
}

fn cuts(system: &System) -> Cuts {
    let mut cuts: BTreeMap<VarId, BTreeSet<Int>> = BTreeMap::new();
    for rule in &system.rules {
        rule.guard.visit_atoms(&mut |atom, expression| {
            let Some((var, root)) = comparison(expression) else { return };
            let holds = |value: Int| atom.holds(&|_| value.clone());
            let turns = |cut: &Int| holds(cut - Int::ONE) != holds(cut.clone());
            cuts.entry(var).or_default().extend([&root + Int::ONE, root].into_iter().filter(turns).chain([Int::ZERO]));
        });
    }
    cuts.into_iter().map(|(var, cuts)| (var, cuts.into_iter().collect())).collect()
}

fn interval(cuts: &[Int], region: usize) -> Interval {
    (region.checked_sub(1).map(|at| cuts[at].clone()), cuts.get(region).map(|next| next - Int::ONE))
}

/// The values that a variable may have after the rule, if it was in the interval.
fn moved(rule: &Rule, var: VarId, (low, high): Interval) -> Interval {
    match rule.updates.iter().find(|(updated, _)| *updated == var) {
        None => (low, high),
        Some((_, value)) => match increment(var, value) {
            Some(delta) => (low.map(|low| low + delta), high.map(|high| high + delta)),
            None => (value.as_constant().cloned(), value.as_constant().cloned()),
        },
    }
}

/// Each way to give every variable a region that meets its interval, unless there are too many.
fn combinations(cuts: &Cuts, values: impl Fn(usize, VarId) -> Interval) -> Option<Vec<Vec<usize>>> {
    let mut all = vec![Vec::new()];
    for (at, (var, cuts)) in cuts.iter().enumerate() {
        let ((low, high), region) = (values(at, *var), |value: Int| cuts.partition_point(|cut| *cut <= value));
        let regions = low.map_or(0, region)..=high.map_or(cuts.len(), region);
        all = all
            .iter()
            .flat_map(|start: &Vec<usize>| regions.clone().map(|last| [&start[..], &[last]].concat()))
            .collect();
        (all.len() <= MOST_RULES).then_some(())?;
    }
    Some(all)
}

fn condition(cuts: &Cuts, regions: &[usize]) -> Formula {
    Formula::and(cuts.iter().zip(regions).flat_map(|((var, cuts), region)| {
        let ((low, high), value) = (interval(cuts, *region), || Linear::var(*var));
        let low = low.map(|low| Formula::at_least(value(), low.into()));
        low.into_iter().chain(high.map(|high| Formula::at_most(value(), high.into())))
    }))
}

/// A comparison with a constant is the same throughout a region, so any of its values decides it.
fn decided(atom: &Formula, cuts: &Cuts, regions: &[usize]) -> Formula {
    let mut member = None;
    atom.visit_atoms(&mut |_, expression| {
        let at = comparison(expression).and_then(|(var, _)| cuts.iter().position(|(other, _)| *other == var));
        member = at.map(|at| interval(&cuts[at].1, regions[at])).and_then(|(low, high)| low.or(high));
    });
    member.map_or_else(|| atom.clone(), |member| Formula::constant(atom.holds(&|_: Unknown| member.clone())))
}
