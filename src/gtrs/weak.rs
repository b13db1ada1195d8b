//! Weak synchronisation: the test for it, and the unfolding that brings it about.

use std::fmt;

use indexmap::IndexSet;
use petgraph::algo::toposort;
use petgraph::graph::DiGraph;
use rustc_hash::FxBuildHasher;

use super::{ConfigSet, Rule, State, StateId, System};
use crate::budget::{Budget, Stop};
use crate::logic::{Formula, Linear};

const MOST_RULES: usize = 1_000_000;

/// Whether the control graph is a DAG with self-loops, and no self-loop can change a finite variable.
pub fn is_weak(system: &System) -> bool {
    let (loops, edges): (Vec<&Rule>, Vec<&Rule>) = system.rules.iter().partition(|rule| rule.from == rule.to);
    let graph = DiGraph::<(), ()>::from_edges(edges.iter().map(|rule| (rule.from.0, rule.to.0)));
    loops.iter().all(|rule| keeps_finite_variables(system, rule).is_true()) && toposort(&graph, None).is_ok()
}

/// The weak system whose runs are those of `system` with at most `switches` changes of control.
///
/// Its states pair a state with the number of changes so far. The finite variables stay variables, since listing
/// their values could take exponential space; only the rules between two states change them.
pub fn unfold(system: &System, switches: u32, budget: &Budget) -> Result<System, Refusal> {
    let mut leaving = vec![Vec::new(); system.states.len()];
    for rule in &system.rules {
        leaving[rule.from.index()].extend(cases(system, rule));
    }
    let mut states = IndexSet::<(StateId, u32), FxBuildHasher>::default();
    let at_start = |set: &ConfigSet| {
        let state = set.state.map(|state| StateId::new(states.insert_full((state, 0)).0));
        ConfigSet { state, ..set.clone() }
    };
    let initial = system.initial.iter().map(at_start).collect();

    let mut rules = Vec::new();
    let mut copies = vec![Vec::new(); system.states.len()];
    let mut from = StateId(0);
    while let Some(&(state, used)) = states.get_index(from.index()) {
        budget.check().map_err(Refusal::Stopped)?;
        copies[state.index()].push(from);
        for (rule, changes) in leaving[state.index()].iter().filter(|(_, changes)| !changes || used < switches) {
            let to = StateId::new(states.insert_full((rule.to, used + u32::from(*changes))).0);
            rules.push(Rule { from, to, ..rule.clone() });
        }
        if rules.len() > MOST_RULES {
            return Err(Refusal::TooLarge);
        }
        from.0 += 1;
    }

    let mut targets = Vec::new();
    for set in &system.targets {
        budget.check().map_err(Refusal::Stopped)?;
        match set.state {
            Some(state) => {
                targets.extend(copies[state.index()].iter().map(|copy| ConfigSet { state: Some(*copy), ..set.clone() }))
            }
            None => targets.push(set.clone()),
        }
    }
    let states = states.iter().map(|(state, used)| State { name: format!("{}_{used}", system.states[*state].name) });
    Ok(System { states: states.collect(), rules, initial, targets, ..system.clone() })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    TooLarge,
    Stopped(Stop),
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Refusal::TooLarge => {
                write!(out, "the unfolding passes the limit of {MOST_RULES} rules; try fewer --switches")
            }
            Refusal::Stopped(Stop::Memory) => write!(out, "the unfolding did not end within --memory"),
            Refusal::Stopped(_) => write!(out, "the unfolding did not end within --timeout"),
        }
    }
}

/// The rule, split by whether it changes control.
fn cases(system: &System, rule: &Rule) -> Vec<(Rule, bool)> {
    if rule.from != rule.to {
        return vec![(rule.clone(), true)];
    }
    let keeps = keeps_finite_variables(system, rule);
    let only_if = |condition| Rule { guard: Formula::and([rule.guard.clone(), condition]), ..rule.clone() };
    let mut staying = only_if(keeps.clone());
    staying.updates.retain(|(var, _)| system.variables[var.index()].range.is_none());
    [(staying, false), (only_if(!keeps), true)].into_iter().filter(|(rule, _)| !rule.guard.is_false()).collect()
}

fn keeps_finite_variables(system: &System, rule: &Rule) -> Formula {
    let finite = rule.updates.iter().filter(|(var, _)| system.variables[var.index()].range.is_some());
    Formula::and(finite.map(|(var, value)| Formula::equal(Linear::var(*var), value.clone())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::search::rewriting::{Limits, Searched, search};
    use crate::gtrs::{parse_for_tests, print, random};

    #[test]
    fn cycles_of_states_or_of_finite_values_are_not_weak() {
        let with = |rules| is_weak(&parse_for_tests(&format!("finite m: 0..2; {rules} init p, a; target p, a;")));
        assert!(with("rule r: p, a -> p, a do m += 0; rule r: p, a -> q, a do m = 1;"));
        assert!(!with("rule r: p, a -> q, a; rule r: q, a -> p, a;"));
        assert!(!with("rule r: p, a -> p, a do m = 1 - m;"));
    }

    #[test]
    fn the_unfolding_is_weak_and_has_the_runs_within_the_switches() {
        let budget = Budget::unlimited();
        let reaches = |system: &System, switches| match search(
            system,
            Limits { switches, configurations: Some(150), nodes: None },
            &budget,
        ) {
            Searched::Found(_) => Some(true),
            Searched::Exhausted { .. } => Some(false),
            Searched::Stopped { .. } => None,
        };
        let mut compared = 0;
        for seed in 0..150 {
            let system = parse_for_tests(&random::system(seed, random::Kind::Extended));
            let switches = seed as u32 % 3;
            let unfolded = parse_for_tests(&print(&unfold(&system, switches, &budget).unwrap()));
            assert!(is_weak(&unfolded), "seed {seed}");
            if let Some((limited, weak)) = reaches(&system, Some(switches)).zip(reaches(&unfolded, None)) {
                assert_eq!(limited, weak, "seed {seed}");
                compared += 1;
            }
        }
        assert!(compared > 50, "{compared}");
    }
}
