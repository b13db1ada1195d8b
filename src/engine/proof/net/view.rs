//! A net as Horn clauses over one relation, and what follows for its targets from facts that solve them.

use super::Net;
use crate::engine::proof::induction::{self, Fact, Group, Head, Instance, Outcome, Problem, Relation, Step};
use crate::engine::{Argument, TargetBoard, TargetFinding, Wishes};
use crate::gtrs::System;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::smt::{Session, Undecided};

const PREFACE: &str = "\
An inductive invariant of a rewrite system, over its variables, its control state, and the number of nodes that carry
each symbol. Trusted: that these steps are the system's rules, counted; for a program, its translation to that system.";

/// With `totals`, the relation also has the number of times that each step has been taken, and the state equation.
pub fn problem(system: &System, net: &Net, totals: bool) -> Problem {
    let equation = totals.then(|| net.state_equation());
    let holds = |instance, is_update| Outcome::Holds(vec![Head { instance, is_update }]);
    let start = |guard: &Formula| {
        let instance = Instance::new(0, equation.iter().flat_map(|equation| equation.initially.clone()));
        Step { note: "The invariant holds at the start.".into(), guard: guard.clone(), outcome: holds(instance, false) }
    };
    let transitions = net.transitions.iter().enumerate().map(|(at, (rule, effect))| {
        let own = effect.written().filter_map(|var| Some((var, effect.after(Unknown::Var(var))?)));
        let instance = Instance::new(0, own.chain(equation.iter().flat_map(|equation| equation.updates[at].clone())));
        let place = system.rules[*rule].note.as_ref().map(|note| format!(" ({note})")).unwrap_or_default();
        let note = format!("Rule {}, `{}`{place}, keeps the invariant.", rule.0 + 1, system.rules[*rule].name);
        Step { note, guard: effect.guard.clone(), outcome: holds(instance, true) }
    });
    let failures = net.targets.iter().enumerate().flat_map(|(target, goals)| {
        let note = format!("No such state is in target {}, or one step from it.", target + 1);
        goals.iter().map(move |goal| Step {
            note: note.clone(),
            guard: goal.formula.clone(),
            outcome: Outcome::Fails(target),
        })
    });
    let note = "From here on, the invariant is assumed of a state.".to_owned();
    let steps = Group {
        note,
        premises: vec![Instance::new(0, [])],
        steps: transitions.chain(failures).collect(),
        ..Group::default()
    };
    let starts = Group { steps: net.initial.iter().map(start).collect(), ..Group::default() };

    let names = system.variables.iter().map(|variable| variable.name.clone()).chain(["state".to_owned()]);
    let variables = names.chain(system.symbols.iter().map(|symbol| format!("count {}", symbol.name))).collect();
    let given = net.given.iter().cloned().chain(equation.into_iter().flat_map(|equation| equation.facts)).collect();
    let relations = vec![Relation { name: "invariant".into(), given }];
    Problem { preface: PREFACE.into(), variables, arity: net.ranges.len(), relations, groups: vec![starts, steps] }
}

/// Where a method about a net sends its proofs.
#[derive(Clone, Copy)]
pub struct Prover<'a> {
    pub system: &'a System,
    pub net: &'a Net,
    pub wishes: Wishes,
    pub session: &'a Session,
    pub board: &'a dyn TargetBoard,
}

impl Prover<'_> {
    /// Reports every open target that the facts exclude, if they are an invariant.
    pub fn conclude(&self, problem: &Problem, facts: Vec<Fact>, method: &str) -> Result<(), Undecided> {
        let open: Vec<usize> = (0..self.net.targets.len()).filter(|target| self.board.is_open(*target)).collect();
        let verified = induction::verify(problem, facts, &open, self.session)?;
        for (target, reasons) in verified.goals {
            let certificate = || induction::certificate(problem, &verified.facts, target, self.session);
            let certificate = self.wishes.certificates.then(certificate).transpose()?.map(Into::into);
            let facts = reasons.into_iter().map(|at| verified.facts[at].body.clone()).collect();
            self.board
                .report(target, TargetFinding::Unreachable(Argument { method: method.into(), facts, certificate }));
        }
        Ok(())
    }
}

/// Each variable is its initial value plus what all steps have added, in terms of further variables that keep count.
pub struct StateEquation {
    facts: Vec<Formula>,
    /// The values of the further variables at the start, and after each transition.
    initially: Vec<(VarId, Linear)>,
    updates: Vec<Vec<(VarId, Linear)>>,
}

impl Net {
    fn state_equation(&self) -> StateEquation {
        let size = self.ranges.len();
        let mut initially: Vec<(VarId, Linear)> = Vec::new();
        let mut further = |start: Linear| {
            initially.push((VarId::new(size + initially.len()), start));
            VarId::new(size + initially.len() - 1)
        };
        let firsts: Vec<Linear> = self.variables().map(|var| Linear::var(further(Linear::var(var)))).collect();
        let mut sums: Vec<Vec<Linear>> = firsts.iter().map(|first| vec![first.clone()]).collect();
        let (mut facts, mut updates) = (Vec::new(), Vec::new());
        for (_, effect) in &self.transitions {
            let counter = further(Linear::default());
            let (fired, mut own) = (Linear::var(counter), vec![(counter, Linear::var(counter) + Linear::constant(1))]);
            facts.push(Formula::non_negative(fired.clone()));
            for (var, value) in &effect.sets {
                // An assignment whose guard limits what it adds, as in a saturating counter, still says something.
                let (change, sum) = (value.clone() - Linear::var(*var), further(Linear::default()));
                let total = Linear::var(sum);
                let limits = effect.guard.conjuncts().iter().flat_map(|part| [(part, 1), (part, -1)]).filter_map(
                    |(part, sign)| {
                        let Formula::NonNegative(limit) = part else { return None };
                        let slack = (limit.clone() - change.scaled(&sign.into())).as_constant()?.clone();
                        Some(Formula::non_negative(total.scaled(&sign.into()) + fired.scaled(&slack)))
                    },
                );
                facts.extend(limits);
                facts.push(Formula::or([Formula::positive(fired.clone()), Formula::zero(total.clone())]));
                own.push((sum, total.clone() + change));
                sums[var.index()].push(total);
            }
            effect.adds.iter().for_each(|(var, delta)| sums[var.index()].push(fired.scaled(delta)));
            updates.push(own);
        }
        let mut choices = 0;
        for initial in &self.initial {
            initial.visit_unknowns(&mut |unknown| {
                if let Unknown::Choice(at) = unknown {
                    choices = choices.max(at + 1)
                }
            });
        }
        let chosen: Vec<VarId> = (0..choices).map(|at| further(Linear::unknown(Unknown::Choice(at)))).collect();
        let at_first = |unknown| match unknown {
            Unknown::Var(var) => Some(firsts[var.index()].clone()),
            Unknown::Choice(at) => Some(Linear::var(chosen[at as usize])),
        };
        facts.extend_from_slice(
            Formula::or(self.initial.iter().map(|initial| initial.substitute(&at_first))).conjuncts(),
        );
        facts.extend(self.variables().zip(sums).map(|(var, sum)| Formula::equal(Linear::var(var), Linear::sum(sum))));
        StateEquation { facts, initially, updates }
    }
}
