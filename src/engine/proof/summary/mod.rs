//! Proves programs without threads by function summaries and loop invariants, which Z3's Spacer finds.
//!
//! This is the one engine that handles recursion over `int` parameters for all values. Spacer only suggests: a
//! solution is checked clause by clause in a fresh solver, and a derivation is run on the reference semantics.

mod body;
mod facts;
mod layout;
mod refute;
mod rules;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use self::rules::{GOAL, Rule, Rules};
use crate::budget::{Budget, Stop};
use crate::engine::{Board, Finding, Method, Progress, Proof, Reason};
use crate::logic::{Formula, Unknown};
use crate::program::{CheckId, Program};
use crate::smt::horn::{self, Answer, Atom, Style};
use crate::smt::{Solver, session};

/// Each check gets this long at first, and then in turns four times as long, so that a hard one starves no other.
const FIRST_TURN: Duration = Duration::from_millis(250);
const STYLES: [Style; 2] = [Style::Global, Style::Local];

pub struct Summaries<'a> {
    rules: Rules<'a>,
    budget: &'a Budget,
    board: &'a dyn Board,
    /// What is still to be tried, each with the time for its next turn.
    tasks: VecDeque<(CheckId, Style, Duration)>,
}

impl<'a> Summaries<'a> {
    /// `None` for a program with threads.
    pub fn new(program: &'a Program, budget: &'a Budget, board: &'a dyn Board) -> Result<Option<Self>, Stop> {
        let Some(regions) = layout::regions(program) else { return Ok(None) };
        let mut rules = Rules::new(program, regions, budget)?;
        session(budget, |session| {
            let mut solver = Solver::new(session);
            rules.rules.retain(|rule| !matches!(solver.solve_with(&rule.clause.constraint), Ok(None)));
        });
        let tasks =
            (0..program.checks.len()).flat_map(|check| STYLES.map(|style| (CheckId::new(check), style, FIRST_TURN)));
        Ok(Some(Summaries { rules, budget, board, tasks: tasks.collect() }))
    }
}

impl Method for Summaries<'_> {
    fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
        self.budget.check_memory(0)?;
        self.tasks.retain(|(check, ..)| self.board.is_open(*check));
        let Some((check, style, turn)) = self.tasks.pop_front() else { return Ok(Progress::Done) };
        let allowed = self.budget.within(turn);
        let Some(finding) = decide(&self.rules, check, style, &allowed, self.budget) else {
            self.tasks.extend(allowed.check().is_err().then_some((check, style, turn.saturating_mul(4))));
            return Ok(Progress::Stalled);
        };
        self.board.report(check, finding);
        Ok(Progress::Advancing)
    }
}

fn decide(all: &Rules, check: CheckId, style: Style, turn: &Budget, budget: &Budget) -> Option<Finding> {
    let rules = all.concerning(check);
    if rules.is_empty() {
        let method = "following every path of the program's one thread".to_owned();
        return Some(Finding::Proved(Proof { method, facts: Vec::new() }));
    }
    let arities: Vec<_> = all.relations.values().copied().collect();
    let clauses: Vec<_> = rules.iter().map(|rule| &rule.clause).collect();
    match session(turn, |session| horn::solve(session, &arities, &clauses, GOAL, style)) {
        Answer::Underivable(solution) => is_solution(&rules, &solution, budget).then(|| {
            let method = "function summaries and loop invariants".to_owned();
            Finding::Proved(Proof { method, facts: facts::describe(all, &solution) })
        }),
        Answer::Derivable(facts) => {
            let choices = session(budget, |session| refute::choices(session, &rules, facts))?;
            refute::trace(all.program, check, choices, budget).map(Finding::Violated)
        }
        Answer::Unknown => None,
    }
}

/// Whether every rule holds when the relations mean these formulas, and the goal does not.
fn is_solution(rules: &[&Rule], solution: &[Formula], budget: &Budget) -> bool {
    let meaning = |atom: &Atom| {
        solution[atom.relation.index()].substitute(&|unknown| match unknown {
            Unknown::Var(argument) => atom.arguments.get(argument.index()).cloned(),
            Unknown::Choice(_) => None,
        })
    };
    solution[GOAL.index()].is_false()
        && session(budget, |session| {
            let mut solver = Solver::new(session);
            rules.iter().all(|Rule { clause, .. }| {
                let premises = clause.premises.iter().map(meaning);
                let broken = Formula::and(premises.chain([clause.constraint.clone(), !meaning(&clause.head)]));
                matches!(solver.solve_with(&broken), Ok(None))
            })
        })
}
