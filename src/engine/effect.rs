//! A rule's effect on numbers alone, with the named control state as one more finite variable.

use crate::gtrs::{self, ConfigSet, Rule, StateId, System};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};

#[derive(Clone, Debug)]
pub struct Effect {
    pub guard: Formula,
    pub choices: u32,
    /// Updates that add a constant other than 0, counting those that set a variable whose value the guard fixes.
    pub adds: Vec<(VarId, Int)>,
    /// All other updates.
    pub sets: Vec<(VarId, Linear)>,
}

/// The variable that stands for the control state. It follows the system's own.
pub fn state_variable(system: &System) -> VarId {
    VarId::new(system.variables.len())
}

/// The range of a variable that is part of the control.
pub fn range_of(system: &System, var: VarId) -> Option<(Int, Int)> {
    match system.variables.get(var.index()) {
        Some(variable) => variable.range.clone(),
        None => Some((Int::ZERO, Int::from(system.states.len()) - Int::ONE)),
    }
}

pub fn in_state(system: &System, state: StateId) -> Formula {
    Formula::equal(Linear::var(state_variable(system)), Linear::constant(state.0))
}

/// What a configuration set says of the variables and the control state.
pub fn condition_of(system: &System, set: &ConfigSet) -> Formula {
    Formula::and(set.state.map(|state| in_state(system, state)).into_iter().chain([set.formula.clone()]))
}

impl Effect {
    pub fn of(system: &System, rule: &Rule) -> Effect {
        let guard = Formula::and([in_state(system, rule.from), rule.guard.clone()]);
        let control = (state_variable(system), Linear::constant(rule.to.0));
        let (mut adds, mut sets) = (Vec::new(), Vec::new());
        for (var, value) in rule.updates.iter().chain([&control]) {
            let jump = || Some(value.as_constant()? - pinned(&guard, *var)?);
            match gtrs::increment(*var, value).cloned().or_else(jump) {
                Some(delta) if delta.is_zero() => {}
                Some(delta) => adds.push((*var, delta)),
                None => sets.push((*var, value.clone())),
            }
        }
        Effect { guard, choices: rule.choices, adds, sets }
    }

    pub fn written(&self) -> impl Iterator<Item = VarId> {
        self.adds.iter().map(|(var, _)| *var).chain(self.sets.iter().map(|(var, _)| *var))
    }

    pub fn added_to(&self, var: VarId) -> Option<&Int> {
        self.adds.binary_search_by_key(&var, |(var, _)| *var).ok().map(|at| &self.adds[at].1)
    }

    /// What the step's additions alone add to an expression, if that is a constant.
    pub fn increase(&self, expression: &Linear) -> Option<Int> {
        if !expression.has_quotient() {
            return Some(self.adds.iter().map(|(var, delta)| expression.factor(*var) * delta).sum());
        }
        let added = |unknown| match unknown {
            Unknown::Var(var) if self.added_to(var).is_some() => self.after(unknown),
            _ => None,
        };
        (expression.substitute(&added) - expression.clone()).as_constant().cloned()
    }

    /// What the whole step adds to an expression, if that is a constant.
    pub fn shift(&self, expression: &Linear) -> Option<Int> {
        if self.sets.is_empty() {
            return self.increase(expression);
        }
        (expression.substitute(&|unknown| self.after(unknown)) - expression.clone()).as_constant().cloned()
    }

    /// The new value of an unknown in terms of the old ones, if it changes.
    pub fn after(&self, unknown: Unknown) -> Option<Linear> {
        let Unknown::Var(var) = unknown else { return None };
        if let Some(delta) = self.added_to(var) {
            return Some(Linear::var(var) + Linear::constant(delta.clone()));
        }
        self.sets.binary_search_by_key(&var, |(var, _)| *var).ok().map(|at| self.sets[at].1.clone())
    }
}

/// The value that one conjunct of the formula gives the variable.
pub fn pinned(formula: &Formula, var: VarId) -> Option<Int> {
    formula.conjuncts().iter().filter_map(pin).find(|(pinned, _)| *pinned == var).map(|(_, value)| value)
}

/// The variable and the value, if the formula is `variable == value`.
pub fn pin(formula: &Formula) -> Option<(VarId, Int)> {
    let Formula::Zero(expression) = formula else { return None };
    expression.as_single().map(|(var, _)| (var, -&expression.constant))
}
