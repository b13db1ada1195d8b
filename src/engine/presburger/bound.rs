//! How many phases are enough for all runs within the bounds on switches and reversals.
//!
//! Cut a run at each step that changes the control, reverses a counter, or takes a counter across a threshold of
//! some guard. Between the cuts every counter is monotone and every guard constant, so each piece is a phase.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::toposort;
use petgraph::graph::DiGraph;

use super::Problem;
use super::reversals::reversing_counters;
use super::slice::Slice;
use crate::coverage::Cut;
use crate::engine::effect::{Effect, range_of, state_variable};
use crate::gtrs::System;
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown};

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
    let (switches, limits_switches) = match (longest_route(system, slice), problem.switches) {
        (Some(route), Some(limit)) => (route.min(limit), limit < route),
        (Some(route), None) => (route, false),
        (None, limit) => (limit?, true),
    };
    let mut phases = 1 + u64::from(switches);
    let mut assumptions = Vec::new();
    let assigns = |rule: &Effect| {
        let plain = |(var, value): &(_, Linear)| range_of(system, *var).is_some() && !reads_counter(system, value);
        rule.choices > 0 || !rule.sets.iter().all(plain)
    };
    if slice.rules().any(|(_, effect)| assigns(effect)) {
        let limit = problem.switches?;
        phases += u64::from(limit);
        assumptions.push(Cut::Assignments(limit));
    }
    let reversing = reversing_counters(system, slice);
    let mut forms: BTreeMap<Linear, u64> = reversing.iter().map(|var| (Linear::var(*var), 0)).collect();
    for threshold in thresholds(system, slice) {
        *forms.entry(threshold.without_constant()).or_default() += 1;
    }
    let mut combines = false;
    for (form, thresholds) in forms {
        let counter = form.as_single().map(|(var, _)| var);
        combines |= counter.is_none();
        let turns = counter.is_none_or(|var| reversing.contains(&var));
        let reversals = if turns { u64::from(system.reversals?) } else { 0 };
        phases = phases.saturating_add(thresholds.saturating_mul(reversals + 1) + reversals);
    }
    if combines {
        let limit = system.reversals?;
        assumptions.push(Cut::CombinedReversals(limit));
    }
    if thresholds(system, slice).iter().any(Linear::has_quotient) {
        // A step that changes a quotient by no fixed amount needs a boundary of its own each time.
        return None;
    }
    Some(Complete { phases: u32::try_from(phases).ok()?, limits_switches, assumptions })
}

/// The expressions over counters whose signs, below 0 or not, decide all guards.
pub fn thresholds(system: &System, slice: &Slice) -> BTreeSet<Linear> {
    let mut found = BTreeSet::new();
    for (_, effect) in slice.rules().filter(|(_, effect)| effect.choices == 0) {
        effect.guard.visit_atoms(&mut |atom, expression| {
            if !reads_counter(system, expression) {
                return;
            }
            let below = expression.clone() - Linear::constant(1);
            let sides = if matches!(atom, Formula::NonNegative(_)) { None } else { Some(below) };
            for side in sides.into_iter().chain([expression.clone()]) {
                found.insert(if side.terms()[0].1 < Int::ZERO { Linear::constant(-1) - side } else { side });
            }
        });
    }
    found
}

fn reads_counter(system: &System, expression: &Linear) -> bool {
    let mut reads = false;
    expression.visit_unknowns(&mut |unknown| {
        reads |= matches!(unknown, Unknown::Var(var) if range_of(system, var).is_none())
    });
    reads
}

/// The most changes of control on any run, if the control is weak.
fn longest_route(system: &System, slice: &Slice) -> Option<u32> {
    let mut edges = Vec::new();
    for (rule, effect) in slice.rules() {
        if effect.written().any(|var| var != state_variable(system) && range_of(system, var).is_some()) {
            return None;
        }
        let rule = &system.rules[rule];
        if rule.from != rule.to {
            edges.push((rule.from.0, rule.to.0));
        }
    }
    let graph: DiGraph<(), ()> = DiGraph::from_edges(edges);
    let mut longest = vec![0; system.states.len()];
    for state in toposort(&graph, None).ok()?.into_iter().rev() {
        longest[state.index()] = graph.neighbors(state).map(|next| longest[next.index()] + 1).max().unwrap_or(0);
    }
    Some(longest.into_iter().max().unwrap_or(0))
}
