//! The existential Presburger formula whose solutions are the runs that fit a layout of phases.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::contract::Contraction;
use super::parikh::Image;
use super::phase::{Phase, Values, at};
use super::phased::{Moment, Phased};
use super::query::Query;
use super::reversals::Reversals;
use super::slice::Slice;
use super::{Layout, Problem, Refusal};
use crate::budget::Budget;
use crate::engine::effect::{condition_of, pin, range_of, state_variable};
use crate::gtrs::{ConfigSet, RuleId};
use crate::logic::{Formula, Linear, VarId};

/// The formula, but for the connectivity of the derivation, and where to find a run in its solutions.
pub struct Encoding {
    pub query: Query,
    pub grammar: Phased,
    /// The image is that of the contracted grammar.
    pub contraction: Contraction,
    pub image: Image,
    pub initial_values: Values,
    pub initial_choices: Vec<Linear>,
    /// The choices of the step after each phase.
    pub boundary_choices: Vec<Vec<Linear>>,
    /// For each target of the slice, whether the run ends in it.
    pub target_picks: Vec<Linear>,
    pub target_choices: Vec<Linear>,
}

type Firings = [(RuleId, Linear)];

pub fn encode(problem: &Problem<'_>, slice: &Slice, layout: Layout, budget: &Budget) -> Result<Encoding, Refusal> {
    let grammar = Phased::new(problem, slice, layout, budget)?;
    let mut query = Query::default();
    let contraction = Contraction::new(&grammar, slice, budget)?;
    let image = Image::balanced(&contraction.grammar, &mut query);
    let firings = image.firings(&contraction, &mut query);
    let reversals = Reversals::new(problem.system, slice, layout.phases(), &mut query);
    let mut encoder = Encoder { problem, slice, query, switches: Vec::new() };

    let (initial_values, initial_choices) = encoder.start(&grammar, &image);
    let mut values = initial_values.clone();
    let mut boundary_choices = Vec::new();
    for phase in 0..layout.phases() {
        budget.check_memory(0)?;
        let fired = |boundary| firings.get(&Moment { phase, boundary }).map_or(&[][..], Vec::as_slice);
        let relaxed = layout.relaxed_phase() == Some(phase);
        let mut within = Phase::new(slice, &values, fired(false), relaxed);
        within.require_guards(&mut encoder.query);
        reversals.require_within(phase, &mut within, relaxed, &mut encoder.query);
        let mut end = values.clone();
        slice.variables().for_each(|var| end[var.index()] = within.end(var, &mut encoder.query));
        if relaxed {
            encoder.require_route(&values, &end, fired(false));
        }
        let (next, choices) = encoder.boundary(&end, fired(true));
        if layout.relaxed_phase().is_none_or(|relaxed| phase < relaxed) && phase + 1 < layout.phases() {
            let reversed = reversals.require_across(phase, &initial_values, &end, &next, &mut encoder.query);
            let switched = encoder.count_switch(&end, &next);
            if layout.relaxed_phase().is_some() {
                let crossed = encoder.crosses_threshold(&end, &next);
                encoder.query.require(Formula::or([reversed, switched, crossed]));
            }
        }
        values = next;
        boundary_choices.push(choices);
    }
    if let Some(most) = problem.switches {
        let switches = Linear::sum(std::mem::take(&mut encoder.switches));
        encoder.query.require(Formula::at_most(switches, Linear::constant(most)));
    }
    if layout.relaxed_phase().is_none() {
        encoder.put_empty_phases_first(&firings, layout.phases());
    }
    let (target_picks, target_choices) = encoder.finish(&grammar, &image, &values);
    let query = encoder.query;
    Ok(Encoding {
        query,
        grammar,
        contraction,
        image,
        initial_values,
        initial_choices,
        boundary_choices,
        target_picks,
        target_choices,
    })
}

struct Encoder<'a> {
    problem: &'a Problem<'a>,
    slice: &'a Slice,
    query: Query,
    /// A flag for each boundary that changes the control.
    switches: Vec<Linear>,
}

impl Encoder<'_> {
    fn start(&mut self, grammar: &Phased, image: &Image) -> (Values, Vec<Linear>) {
        let system = self.problem.system;
        let mut known: FxHashMap<VarId, Linear> = FxHashMap::default();
        if let [only] = system.initial.as_slice() {
            let condition = condition_of(system, only);
            known.extend(
                condition.conjuncts().iter().filter_map(pin).map(|(var, value)| (var, Linear::constant(value))),
            );
        }
        let mut values = Values::new();
        for var in (0..=system.variables.len()).map(VarId::new) {
            values.push(known.remove(&var).unwrap_or_else(|| Linear::var(self.query.fresh())));
            self.require_range(var, &values[var.index()]);
        }
        let choices = self.query.integers(system.initial.iter().map(|set| set.choices).max().unwrap_or(0));
        for (index, set) in system.initial.iter().enumerate() {
            let picks = grammar.roots.iter().zip(&image.picks).filter(|(root, _)| root.initial == index);
            let picked = Linear::sum(picks.map(|(_, pick)| pick.clone()));
            self.require_member(picked, set, &values, &choices);
        }
        (values, choices)
    }

    fn finish(&mut self, grammar: &Phased, image: &Image, values: &Values) -> (Vec<Linear>, Vec<Linear>) {
        let sets: Vec<&ConfigSet> = self.slice.targets.iter().map(|&at| &self.problem.system.targets[at]).collect();
        let picks = self.query.one_of(sets.len());
        let choices = self.query.integers(sets.iter().map(|set| set.choices).max().unwrap_or(0));
        for ((target, set), pick) in self.slice.targets.iter().zip(sets).zip(&picks) {
            self.require_member(pick.clone(), set, values, &choices);
            let roots = grammar.roots.iter().zip(&image.picks).filter(|(root, _)| root.targets.contains(target));
            self.query.require(Formula::at_most(pick.clone(), Linear::sum(roots.map(|(_, pick)| pick.clone()))));
        }
        (picks, choices)
    }

    fn require_member(&mut self, picked: Linear, set: &ConfigSet, values: &Values, choices: &[Linear]) {
        let condition = condition_of(self.problem.system, set).substitute(&at(values, choices));
        self.query.require(Formula::positive(picked).implies(condition));
    }

    fn require_range(&mut self, var: VarId, value: &Linear) {
        if let Some((low, high)) = range_of(self.problem.system, var) {
            self.query.require(Formula::within(value, &low, &high));
        }
    }

    /// At most one step, which may be any relation. Gives the values after it, and its choices.
    fn boundary(&mut self, before: &Values, firings: &Firings) -> (Values, Vec<Linear>) {
        let total = Linear::sum(firings.iter().map(|(_, count)| count.clone()));
        self.query.require(Formula::at_most(total, Linear::constant(1)));
        let choices = firings.iter().map(|(rule, _)| self.slice.effect(*rule).choices).max();
        let choices = self.query.integers(choices.unwrap_or(0));
        let mut added: BTreeMap<VarId, Vec<Linear>> = BTreeMap::new();
        let mut set: FxHashMap<VarId, Vec<(&Linear, Linear)>> = FxHashMap::default();
        for (rule, count) in firings {
            let effect = self.slice.effect(*rule);
            for part in effect.guard.substitute(&at(before, &choices)).conjuncts() {
                self.query.require(Formula::positive(count.clone()).implies(part.clone()));
            }
            effect.adds.iter().for_each(|(var, delta)| added.entry(*var).or_default().push(count.scaled(delta)));
            for (var, value) in &effect.sets {
                added.entry(*var).or_default();
                set.entry(*var).or_default().push((count, value.substitute(&at(before, &choices))));
            }
        }
        let mut after = before.clone();
        for (var, deltas) in added {
            let sum = before[var.index()].clone() + Linear::sum(deltas);
            let value = Linear::var(self.query.fresh());
            let mut cases = vec![Formula::equal(value.clone(), sum)];
            for (count, assigned) in set.remove(&var).unwrap_or_default() {
                let fires = Formula::positive(count.clone());
                self.query.require(fires.clone().implies(Formula::equal(value.clone(), assigned)));
                cases.push(fires);
            }
            self.query.require(Formula::or(cases));
            self.require_range(var, &value);
            after[var.index()] = value;
        }
        (after, choices)
    }

    /// Whether the control differs. If there is a limit, that counts, unless only bookkeeping does.
    fn count_switch(&mut self, before: &Values, after: &Values) -> Formula {
        let differs = |among: &dyn Fn(VarId) -> bool| {
            let same = |var: VarId| Formula::equal(before[var.index()].clone(), after[var.index()].clone());
            !Formula::and(self.slice.variables().filter(|var| among(*var)).map(same))
        };
        if self.problem.switches.is_some() {
            let flag = self.query.flag();
            self.query.require(differs(&|var| self.problem.is_switched(var)).implies(Formula::positive(flag.clone())));
            self.switches.push(flag);
        }
        differs(&|var| range_of(self.problem.system, var).is_some())
    }

    fn crosses_threshold(&self, before: &Values, after: &Values) -> Formula {
        Formula::or(self.slice.thresholds.iter().map(|threshold| {
            let [was, is] = [before, after].map(|values| Formula::non_negative(threshold.substitute(&at(values, &[]))));
            Formula::or([Formula::and([was.clone(), !is.clone()]), Formula::and([!was, is])])
        }))
    }

    /// In a relaxed phase, the changes of state form a path, and rules fire only in states on it.
    fn require_route(&mut self, start: &Values, end: &Values, firings: &Firings) {
        let system = self.problem.system;
        self.slice.variables().for_each(|var| self.require_range(var, &end[var.index()]));
        let mut flows = vec![[const { Vec::new() }; 3]; system.states.len()];
        for (rule, count) in firings {
            let rule = &system.rules[*rule];
            flows[rule.from.index()][0].push(count.clone());
            if rule.from != rule.to {
                flows[rule.from.index()][1].push(count.clone());
                flows[rule.to.index()][2].push(count.clone());
            }
        }
        let [first, last] = [start, end].map(|values| {
            let flags = self.query.one_of(system.states.len());
            let state = Linear::sum(flags.iter().enumerate().map(|(state, flag)| flag.scaled(&state.into())));
            self.query.require(Formula::equal(state, values[state_variable(system).index()].clone()));
            flags
        });
        for ((flow, first), last) in flows.into_iter().zip(first).zip(last) {
            let [fired, left, entered] = flow.map(Linear::sum);
            let visits = entered + first;
            self.query.require(Formula::equal(visits.clone(), left + last));
            self.query.require(Formula::positive(fired).implies(Formula::positive(visits)));
        }
    }

    /// A run that needs fewer phases could leave any of them empty. Only one way is kept.
    fn put_empty_phases_first(&mut self, firings: &BTreeMap<Moment, Vec<(RuleId, Linear)>>, phases: u32) {
        let busy = |phase: u32| {
            let fired = firings.range(Moment { phase, boundary: false }..=Moment { phase, boundary: true });
            Formula::positive(Linear::sum(fired.flat_map(|(_, list)| list).map(|(_, count)| count.clone())))
        };
        // Silent rules do not show here, and those after the last boundary need a phase.
        for phase in 1..phases.saturating_sub(1 + u32::from(self.slice.is_silent.contains(&true))) {
            self.query.require(busy(phase - 1).implies(busy(phase)));
        }
    }
}
