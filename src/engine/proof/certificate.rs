//! The last word on every invariant, however it was found: a fresh solver checks that it is one.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::net::Net;
use crate::engine::effect::{Effect, pin};
use crate::engine::{Argument, TargetBoard, TargetFinding};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::smt::{Session, Solver, Undecided};

/// Reports every open target that the facts exclude, if they are an invariant.
pub fn conclude(
    net: &Net,
    background: &Formula,
    facts: Vec<Formula>,
    method: &str,
    session: &Session,
    board: &dyn TargetBoard,
) -> Result<(), Undecided> {
    let open: Vec<usize> = (0..net.targets.len()).filter(|target| board.is_open(*target)).collect();
    for (target, facts) in certify(net, background, facts, &open, session)? {
        board.report(target, TargetFinding::Unreachable(Argument { method: method.into(), facts }));
    }
    Ok(())
}

/// Formulas, indexed by the variables that they read.
#[derive(Default)]
pub struct Facts {
    pub list: Vec<Formula>,
    readers: FxHashMap<VarId, Vec<usize>>,
}

impl Facts {
    pub fn new(formulas: impl IntoIterator<Item = Formula>) -> Facts {
        let mut facts = Facts::default();
        formulas.into_iter().for_each(|formula| facts.push(formula));
        facts
    }

    pub fn push(&mut self, formula: Formula) {
        formula.visit_unknowns(&mut |unknown| {
            if let Unknown::Var(var) = unknown {
                self.readers.entry(var).or_default().push(self.list.len());
            }
        });
        self.list.push(formula);
    }

    /// What the facts from number `first` on say of the values before a step, for them to hold after it. Those
    /// that the step plainly keeps true are left out.
    pub fn after(&self, effect: &Effect, first: usize) -> Formula {
        let touched: BTreeSet<usize> =
            effect.written().filter_map(|var| self.readers.get(&var)).flatten().copied().collect();
        let threatened = touched.range(first..).map(|&at| &self.list[at]).filter(|fact| !is_kept(fact, effect));
        Formula::and(threatened.map(|fact| fact.substitute(&|unknown| effect.after(unknown))))
    }
}

/// Whether the step makes no comparison in the formula false.
fn is_kept(fact: &Formula, effect: &Effect) -> bool {
    let mut kept = true;
    fact.visit_atoms(&mut |atom, expression| {
        let shift = effect.shift(expression);
        kept &= shift
            .is_some_and(|shift| shift.is_zero() || (shift > Int::ZERO && matches!(atom, Formula::NonNegative(_))));
    });
    kept
}

/// The targets that the facts exclude, each with the facts that do so, if together they are an inductive invariant.
/// The `background` holds by construction.
pub fn certify(
    net: &Net,
    background: &Formula,
    facts: Vec<Formula>,
    targets: &[usize],
    session: &Session,
) -> Result<Vec<(usize, Vec<Formula>)>, Undecided> {
    let (facts, given) = (Facts::new(facts), Facts::new(net.given.iter().cloned()));
    let mut solver = Solver::new(session);
    net.given.iter().for_each(|fact| solver.add(fact));
    let broken = !Formula::and(facts.list.iter().cloned());
    for initial in &net.initial {
        if solver.solve_with(&Formula::and([initial.clone(), broken.clone()]))?.is_some() {
            return Ok(Vec::new());
        }
    }
    solver.add(background);
    let inductive = solver.scoped(|solver| {
        facts.list.iter().for_each(|fact| solver.add(fact));
        // In a large net most steps are dead for want of something that the facts fix at 0.
        let fixed: FxHashMap<VarId, Int> = facts.list.iter().filter_map(pin).collect();
        let value = |unknown| {
            if let Unknown::Var(var) = unknown { fixed.get(&var).cloned().map(Linear::constant) } else { None }
        };
        for (_, effect) in net.transitions.iter().filter(|(_, effect)| !effect.guard.substitute(&value).is_false()) {
            if !solver.is_unsat(&Formula::and([
                effect.guard.clone(),
                given.after(effect, 0),
                !facts.after(effect, 0),
            ]))? {
                return Ok(false);
            }
        }
        Ok(true)
    })?;
    let mut excluded = Vec::new();
    for &target in targets.iter().filter(|_| inductive) {
        let core = solver.scoped(|solver| {
            solver.add(&net.bad(target));
            solver.refuting(&facts.list)
        })?;
        excluded.extend(core.map(|core| (target, core.into_iter().map(|at| facts.list[at].clone()).collect())));
    }
    Ok(excluded)
}
