//! What a solver has to refute for facts to be inductive.

use std::collections::BTreeSet;
use std::time::Instant;

use rustc_hash::FxHashMap;

use super::problem::{Fact, Group, Head, Instance, Outcome, Problem, Step};
use crate::engine::effect::pin;
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::smt::{Model, Session, Solver, Undecided};

/// Facts, indexed by the parameters that they read.
#[derive(Default)]
pub struct Facts {
    pub list: Vec<Fact>,
    readers: FxHashMap<VarId, Vec<usize>>,
}

impl Facts {
    pub fn new(list: impl IntoIterator<Item = Fact>) -> Facts {
        let mut facts = Facts::default();
        list.into_iter().for_each(|fact| facts.push(fact));
        facts
    }

    pub fn push(&mut self, fact: Fact) {
        for formula in [&fact.condition, &fact.body] {
            formula.visit_unknowns(&mut |unknown| {
                if let Unknown::Var(var) = unknown {
                    self.readers.entry(var).or_default().push(self.list.len());
                }
            });
        }
        self.list.push(fact);
    }

    /// What the facts say of a group's premises.
    pub fn before(&self, group: &Group) -> Formula {
        Formula::and(self.list.iter().map(|fact| assumed(group, fact)))
    }

    /// What the `wanted` facts say of a step's outcome, but for those that the step plainly keeps.
    pub fn after(&self, step: &Step, wanted: impl Fn(usize) -> bool) -> Formula {
        let is_failure = matches!(step.outcome, Outcome::Fails(_));
        if is_failure {
            Formula::FALSE
        } else {
            Formula::and(self.each_after(step, wanted).into_iter().map(|(_, part)| part))
        }
    }

    /// The same in parts, each with the number of its fact.
    pub fn each_after(&self, step: &Step, wanted: impl Fn(usize) -> bool) -> Vec<(usize, Formula)> {
        let Outcome::Holds(heads) = &step.outcome else { return Vec::new() };
        let threatened = |head: &Head| -> Vec<(usize, Formula)> {
            let touched: BTreeSet<usize> = match head.is_update {
                true => head
                    .instance
                    .arguments
                    .iter()
                    .filter_map(|(var, _)| self.readers.get(var))
                    .flatten()
                    .copied()
                    .collect(),
                false => (0..self.list.len()).collect(),
            };
            let facts = touched.into_iter().filter(|at| wanted(*at)).map(|at| (at, &self.list[at]));
            let facts = facts.filter(|(_, fact)| fact.relation == head.instance.relation && !is_kept(fact, head));
            facts.map(|(at, fact)| (at, head.instance.apply(fact))).collect()
        };
        heads.iter().flat_map(threatened).collect()
    }
}

/// Whether an update makes no comparison of the body false, and none of the condition true.
fn is_kept(fact: &Fact, head: &Head) -> bool {
    let mut kept = head.is_update;
    for (formula, direction) in [(&fact.condition, Int::NEG_ONE), (&fact.body, Int::ONE)] {
        formula.visit_atoms(&mut |atom, expression| {
            kept = kept && {
                let shift = shift(expression, &head.instance);
                let helps = |shift: &Int| matches!(atom, Formula::NonNegative(_)) && shift * &direction > Int::ZERO;
                shift.as_constant().is_some_and(|shift| shift.is_zero() || helps(shift))
            };
        });
    }
    kept
}

/// What the arguments add to an expression. One of thousands of terms costs only what they change.
fn shift(expression: &Linear, instance: &Instance) -> Linear {
    if expression.has_quotient() {
        return expression.substitute(&|unknown| instance.argument(unknown)) - expression.clone();
    }
    let gain = |(var, value): &(VarId, Linear)| (value.clone() - Linear::var(*var)).scaled(&expression.factor(*var));
    Linear::sum(instance.arguments.iter().map(gain))
}

/// Whether each conjunct of the conclusion is a lower bound that a conjunct of a short guard gives outright.
fn is_stated(guard: &Formula, conclusion: &Formula) -> bool {
    let gives = |premise: &Formula, part: &Formula| match (premise, part) {
        (Formula::NonNegative(given), Formula::NonNegative(wanted)) => {
            given.terms() == wanted.terms() && given.constant <= wanted.constant
        }
        _ => false,
    };
    let premises = guard.conjuncts();
    premises.len() <= 64
        && conclusion.conjuncts().iter().all(|part| premises.iter().any(|premise| gives(premise, part)))
}

/// A solver that knows the premises of one group.
pub struct Premises<'a> {
    solver: Solver<'a>,
    /// For each fact that the solver has been told, its switch, unless it holds for good or says nothing here.
    switches: Vec<Option<usize>>,
    /// The values that facts without a switch fix. In a large net, most steps are dead for want of one of these.
    fixed: FxHashMap<VarId, Int>,
    deadline: Option<Instant>,
}

/// The answer about one step.
pub enum Verdict {
    /// It holds, by these facts that have a switch.
    Holds(Vec<usize>),
    Fails(Model),
}

impl<'a> Premises<'a> {
    pub fn new(problem: &Problem, group: &Group, session: &'a Session) -> Self {
        let mut solver = Solver::new(session);
        group.background.iter().for_each(|formula| solver.add(formula));
        problem.given().for_each(|fact| solver.add(&assumed(group, &fact)));
        Premises { solver, switches: Vec::new(), fixed: FxHashMap::default(), deadline: None }
    }

    /// Assumes the facts for good.
    pub fn assume(&mut self, group: &Group, facts: &Facts) {
        for fact in &facts.list {
            let formula = assumed(group, fact);
            self.fixed.extend(pin(&formula));
            self.solver.add(&formula);
        }
    }

    /// Assumes those of the facts that are `active`, until the next call. The list only ever grows.
    pub fn switch(&mut self, group: &Group, facts: &Facts, active: impl Fn(usize) -> bool) {
        self.switches.resize(facts.list.len(), None);
        for at in (0..facts.list.len()).filter(|at| active(*at) && !group.premises.is_empty()) {
            self.switches[at].get_or_insert_with(|| self.solver.add_switched(&assumed(group, &facts.list[at])));
        }
        self.solver.switch_on((0..facts.list.len()).filter(|at| active(*at)).filter_map(|at| self.switches[at]));
    }

    /// Whether the step's guard, with what is `given` of its outcome, implies the conclusion.
    pub fn check(
        &mut self,
        step: &Step,
        given: &Facts,
        conclusion: Formula,
        deadline: Option<Instant>,
    ) -> Result<Verdict, Undecided> {
        let fixed = |unknown| {
            if let Unknown::Var(var) = unknown { self.fixed.get(&var).cloned().map(Linear::constant) } else { None }
        };
        if conclusion.is_true() || is_stated(&step.guard, &conclusion) || step.guard.substitute(&fixed).is_false() {
            return Ok(Verdict::Holds(Vec::new()));
        }
        let given = if matches!(step.outcome, Outcome::Holds(_)) { given.after(step, |_| true) } else { Formula::TRUE };
        if let Some(deadline) = deadline {
            // Telling Z3 a new limit costs as much as most queries.
            let left = deadline.checked_duration_since(Instant::now()).ok_or(Undecided)?;
            let is_near = |known: Instant| known.max(deadline) - known.min(deadline) < left / 4;
            if !self.deadline.is_some_and(is_near) {
                self.deadline = Some(deadline);
                self.solver.limit_each_to(left);
            }
        }
        Ok(match self.solver.solve_or_blame(&Formula::and([step.guard.clone(), given, !conclusion]))? {
            Ok(model) => Verdict::Fails(model),
            Err(core) => {
                let is_blamed = |at: &usize| self.switches[*at].is_some_and(|switch| core.contains(&switch));
                Verdict::Holds((0..self.switches.len()).filter(is_blamed).collect())
            }
        })
    }
}

fn assumed(group: &Group, fact: &Fact) -> Formula {
    Formula::and(
        group.premises.iter().filter(|premise| premise.relation == fact.relation).map(|premise| premise.apply(fact)),
    )
}
