//! A guarded update of the variables, with the source steps that it stands for.

use std::collections::BTreeMap;

use super::labels::LabelId;
use super::variables::Variables;
use crate::gtrs;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::symbolic::{Guard, Path};

#[derive(Clone, Debug, Default)]
pub struct Change {
    pub guard: Guard,
    /// New values in terms of the old ones.
    pub writes: BTreeMap<VarId, Linear>,
    pub choices: u32,
    pub steps: Vec<SourceStep>,
}

#[derive(Clone, Debug)]
pub struct SourceStep {
    pub actor: Actor,
    /// What the step chooses, in terms of the change's own choices.
    pub choices: Vec<Linear>,
    pub starts: Option<Actor>,
}

/// A frame, relative to the subtree that a rule rewrites.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Actor {
    Own,
    /// The frame that the rule adds to the tree.
    Child,
    /// A frame that starts and finishes within the rule.
    Transient,
    /// The frame that is parked at this label.
    Parked(LabelId),
}

impl Change {
    /// What a path does, which has taken these steps. What it has chosen belongs to the last of them.
    pub fn new(path: Path, mut steps: Vec<SourceStep>, variables: &Variables) -> Change {
        if let Some(last) = steps.last_mut() {
            last.choices = path.chosen;
        }
        Change { guard: path.guard, writes: path.writes, choices: path.choices, steps }.simplified(variables)
    }

    /// This change and then `next`, unless their guards are seen to conflict. `next` makes no choices.
    pub fn then(&self, next: &Change, variables: &Variables) -> Option<Change> {
        let current = |unknown| match unknown {
            Unknown::Var(var) => self.writes.get(&var).cloned(),
            Unknown::Choice(_) => None,
        };
        let mut guard = self.guard.clone();
        guard.assume(&next.guard.formula().substitute(&current), variables).then_some(())?;
        let mut writes = self.writes.clone();
        writes.extend(next.writes.iter().map(|(var, value)| (*var, value.substitute(&current))));
        let steps = self.steps.iter().chain(&next.steps).cloned().collect();
        Some(Change { guard, writes, choices: self.choices, steps }.simplified(variables))
    }

    /// The same change, with as few choices and writes, and as many plain increments, as can be seen.
    fn simplified(mut self, variables: &Variables) -> Change {
        if self.choices > 0 {
            self.drop_needless_choices(variables);
        }
        let guard = &self.guard;
        self.writes.retain(|var, value| {
            *value = guard.resolve(value);
            if let (Some(before), Some(_)) = (guard.fixed(Unknown::Var(*var)), value.as_constant()) {
                if before == *value {
                    return false;
                }
                if variables.is_counter(*var) {
                    *value = Linear::var(*var) + value.clone() - before;
                }
            }
            *value != Linear::var(*var)
        });
        self
    }

    /// Whether the change can happen any number of times in one phase.
    pub fn is_repeatable(&self, variables: &Variables) -> bool {
        let idle = |var: VarId, value: &Linear| {
            value.as_constant().is_some()
                && !self.guard.simplify(&Formula::equal(Linear::var(var), value.clone()), variables).is_false()
        };
        let counts = |var: VarId, value: &Linear| variables.is_counter(var) && gtrs::increment(var, value).is_some();
        self.choices == 0 && self.writes.iter().all(|(var, value)| counts(*var, value) || idle(*var, value))
    }

    /// The same change, with one actor's steps taken by another.
    pub fn with_actor(mut self, from: Actor, to: Actor) -> Change {
        for step in &mut self.steps {
            for actor in std::iter::once(&mut step.actor).chain(&mut step.starts).filter(|actor| **actor == from) {
                *actor = to;
            }
        }
        self
    }

    /// Fixes each choice whose value makes no difference, and renumbers the rest.
    fn drop_needless_choices(&mut self, variables: &Variables) {
        let mut needed = vec![false; self.choices as usize];
        let mut need = |unknown| {
            if let Unknown::Choice(choice) = unknown {
                needed[choice as usize] = self.guard.fixed(unknown).is_none();
            }
        };
        self.guard.visit_related(&mut need);
        self.writes.values().for_each(|value| value.visit_unknowns(&mut need));
        self.choices = 0;
        let mut values = Vec::new();
        for (choice, needed) in (0..).zip(needed) {
            let any = self.guard.range(&Linear::unknown(Unknown::Choice(choice)), variables).nearest_to_zero();
            values.push(if needed { Linear::unknown(Unknown::Choice(self.choices)) } else { Linear::constant(any) });
            self.choices += u32::from(needed);
        }
        let replace = |unknown| match unknown {
            Unknown::Choice(choice) => Some(values[choice as usize].clone()),
            Unknown::Var(_) => None,
        };
        let condition = std::mem::take(&mut self.guard).formula().substitute(&replace);
        if !self.guard.assume(&condition, variables) {
            self.guard = Guard::never();
        }
        let chosen = self.steps.iter_mut().flat_map(|step| &mut step.choices);
        chosen.chain(self.writes.values_mut()).for_each(|value| *value = value.substitute(&replace));
    }
}
