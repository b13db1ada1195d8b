//! How many phases are enough for all runs within the bounds on switches and reversals.
//!
//! Cut a run at each step that changes the control, chooses, assigns or reverses a counter, or takes a counter across a
//! threshold. Between the cuts every counter is monotone and every guard constant, so each piece is a phase.

use std::collections::BTreeMap;

use petgraph::algo::toposort;
use petgraph::graph::DiGraph;

use super::Problem;
use super::reversals::reversing_counters;
use super::slice::Slice;
use crate::coverage::Cut;
use crate::engine::effect::{Effect, range_of, state_variable};
use crate::gtrs::System;
use crate::int::Int;
use crate::logic::{Linear, Unknown, VarId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Complete {
    pub phases: u32,
    /// Whether the limit on switches leaves some runs out.
    pub limits_switches: bool,
    /// Where the system goes beyond the paper's rules, what else is assumed of a run.
    pub assumptions: Vec<Cut>,
}

pub fn complete_bound(problem: &Problem<'_>, slice: &Slice) -> Option<Complete> {
    let system = problem.system;
    if slice.thresholds.iter().any(Linear::has_quotient) {
        // A step that changes a quotient by no fixed amount needs a boundary of its own each time.
        return None;
    }
    let (mut changes, limits_switches) = most_switches(problem, slice)?;
    let (mut assignments, mut assumptions) = (0, Vec::new());
    let is_counter = |var: VarId| range_of(system, var).is_none();
    let has_flags = system.bookkeeping.iter().flat_map(|added| &added.flags).any(|flag| slice.relevant[flag.index()]);
    let assigns = |rule: &Effect| rule.choices > 0 || rule.sets.iter().any(|(var, _)| is_counter(*var));
    if has_flags || slice.rules().any(|(_, rule)| assigns(rule)) {
        // As many as there may be changes of control, of which a program's failing step is one.
        let limit = problem.switches?.saturating_add(system.bookkeeping.is_some().into());
        assignments = u64::from(limit);
        assumptions.push(Cut::Assignments(limit));
        // A flag rises with an assignment, and falls no more often than it rises.
        changes += if has_flags { assignments } else { 0 };
    }

    // For each sum of counters, how many thresholds it has, and how many of those move with the control.
    let reversing = reversing_counters(system, slice);
    let mut sums: BTreeMap<Linear, (u64, u64)> = reversing.iter().map(|var| (Linear::var(*var), (0, 0))).collect();
    for threshold in &slice.thresholds {
        let control = |unknown| matches!(unknown, Unknown::Var(var) if !is_counter(var)).then(Linear::default);
        let sum = threshold.substitute(&control).without_constant();
        let moves = sum.terms().len() < threshold.terms().len();
        let (all, moving) = sums.entry(if sum.terms()[0].1 < Int::ZERO { -sum } else { sum }).or_default();
        (*all, *moving) = (*all + 1, *moving + u64::from(moves));
    }
    if sums.keys().any(|sum| sum.as_single().is_none()) {
        assumptions.push(Cut::CombinedReversals(system.reversals?));
    }
    let mut boundaries = changes + assignments;
    for (sum, (thresholds, moving)) in sums {
        let turns = sum.as_single().is_none_or(|(var, _)| reversing.contains(&var));
        let reversals = if turns { u64::from(system.reversals?) } else { 0 };
        let crossings = thresholds.checked_mul(reversals + 1)?.checked_add(moving.checked_mul(changes)?)?;
        boundaries = boundaries.checked_add(crossings)?.checked_add(reversals)?;
    }
    // The step into a final state is the last boundary, and no phase has to follow it.
    let is_final = |target: &usize| system.targets[*target].state.is_some_and(|state| slice.is_final[state.index()]);
    let phases = boundaries.checked_add((!slice.targets.iter().all(is_final)).into())?.max(1);
    Some(Complete { phases: u32::try_from(phases).ok()?, limits_switches, assumptions })
}

/// The most changes of state and of counted variables on any run, and whether it is the limit that says so.
fn most_switches(problem: &Problem<'_>, slice: &Slice) -> Option<(u64, bool)> {
    let system = problem.system;
    let (route, limit) = (longest_route(system, slice).map(u64::from), problem.switches.map(u64::from));
    let mut written = slice.rules().flat_map(|(_, effect)| effect.written());
    let switches_variables = written.any(|var| var != state_variable(system) && problem.is_switched(var));
    Some(match (system.bookkeeping.is_some(), switches_variables, route, limit) {
        (true, true, ..) => (route? + limit?, true),
        (true, false, ..) => (route?, false),
        (false, false, Some(route), Some(limit)) => (route.min(limit), limit < route),
        (false, false, Some(route), None) => (route, false),
        (false, ..) => (limit?, true),
    })
}

/// The most changes of state on any run, unless the states form a cycle.
fn longest_route(system: &System, slice: &Slice) -> Option<u32> {
    let rules = slice.rules().map(|(rule, _)| &system.rules[rule]);
    let edges = rules.filter(|rule| rule.from != rule.to).map(|rule| (rule.from.0, rule.to.0));
    let graph: DiGraph<(), ()> = DiGraph::from_edges(edges);
    let mut longest = vec![0; system.states.len()];
    for state in toposort(&graph, None).ok()?.into_iter().rev() {
        longest[state.index()] = graph.neighbors(state).map(|next| longest[next.index()] + 1).max().unwrap_or(0);
    }
    Some(longest.into_iter().max().unwrap_or(0))
}
