//! Measures a run of a rewrite system.

use super::{Measure, Step, Test};
use crate::gtrs::run::Run;
use crate::gtrs::{self, System};
use crate::logic::{Formula, Linear, Unknown, VarId};

impl Measure {
    pub fn of_system(system: &System, run: &Run) -> Measure {
        let (mut values, mut steps) = (run.values.clone(), Vec::new());
        for firing in run.unrolled() {
            let (rule, before) = (&system.rules[firing.rule], values.clone());
            let value = |term: &Linear| {
                term.evaluate(&|unknown| match unknown {
                    Unknown::Var(var) => before[var.index()].clone(),
                    Unknown::Choice(choice) => firing.choices[choice as usize].clone(),
                })
            };
            let mut step = Step { switches: rule.from != rule.to, assigns: rule.choices > 0, ..Step::default() };
            let mut test = |test: Test, term: &Linear| match term.has_quotient() {
                false => step.tests.push((test, term.clone(), value(term))),
                true => term.visit_unknowns(&mut |unknown| {
                    step.tests.push((Test::Value, Linear::unknown(unknown), value(&Linear::unknown(unknown))));
                }),
            };
            rule.guard.visit_atoms(&mut |atom, term| {
                test(if matches!(atom, Formula::NonNegative(_)) { Test::IsNegative } else { Test::Sign }, term)
            });
            let is_finite = |var: &VarId| system.variables[var.index()].range.is_some();
            rule.updates.iter().filter(|(var, _)| is_finite(var)).for_each(|(_, term)| test(Test::Value, term));
            for (var, term) in &rule.updates {
                values[var.index()] = value(term);
                let delta = &values[var.index()] - &before[var.index()];
                if is_finite(var) {
                    step.switches |= !delta.is_zero();
                } else {
                    step.assigns |= gtrs::increment(*var, term).is_none();
                    step.deltas.extend((!delta.is_zero()).then_some((*var, delta)));
                }
            }
            steps.push(Step { ends_phase: step.switches || step.assigns, ..step });
        }
        Measure { steps, ..Measure::default() }.with_reversals(system.reversals.is_some())
    }
}
