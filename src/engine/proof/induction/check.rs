//! The last word on every invariant and summary, however it was found: a fresh solver checks that it is one.

use std::collections::BTreeSet;

use super::obligations::{Facts, Premises, Verdict};
use super::problem::{Fact, Problem};
use crate::logic::Formula;
use crate::smt::{Session, Undecided};

/// With more facts than this, finding out which are needed costs more than it is worth.
const MOST_PRUNED: usize = 600;

/// Facts that are inductive, and the goals that they prove.
#[derive(Default)]
pub struct Verified {
    pub facts: Vec<Fact>,
    /// Each with the positions of the facts that make its failure impossible. The others keep those true.
    pub goals: Vec<(usize, Vec<usize>)>,
}

/// Those of the goals that the facts prove, with the facts that this takes. There are none unless those are inductive.
pub fn verify(problem: &Problem, facts: Vec<Fact>, goals: &[usize], session: &Session) -> Result<Verified, Undecided> {
    let (facts, given) = (Facts::new(facts), Facts::new(problem.given()));
    let prunes = facts.list.len() <= MOST_PRUNED;
    let mut current: Option<((usize, bool), Premises<'_>)> = None;
    let mut support = |(group, step): (usize, usize), is_switched: bool, conclusion: &dyn Fn(&_) -> Formula| {
        let (clauses, key) = (&problem.groups[group], (group, is_switched));
        current.take_if(|(other, _)| *other != key);
        let (_, premises) = current.get_or_insert_with(|| {
            let mut premises = Premises::new(problem, clauses, session);
            if is_switched {
                premises.switch(clauses, &facts, |_| true)
            } else {
                premises.assume(clauses, &facts)
            }
            (key, premises)
        });
        let step = &clauses.steps[step];
        let verdict = premises.check(step, &given, conclusion(step), None)?;
        Ok(if let Verdict::Holds(support) = verdict { Some(support) } else { None })
    };

    let mut proved = Vec::new();
    'goals: for &goal in goals {
        let mut reasons = BTreeSet::new();
        for failure in problem.failures(goal) {
            let Some(support) = support(failure, true, &|_| Formula::FALSE)? else { continue 'goals };
            reasons.extend(support);
        }
        proved.push((goal, reasons));
    }
    // Each round checks the facts that the round before has leant on.
    let mut fresh: BTreeSet<usize> = match prunes || proved.is_empty() {
        true => proved.iter().flat_map(|(_, reasons)| reasons).copied().collect(),
        false => (0..facts.list.len()).collect(),
    };
    let mut needed = fresh.clone();
    while !fresh.is_empty() {
        let checked = std::mem::take(&mut fresh);
        for transition in problem.transitions() {
            let conclusion = |step: &_| facts.after(step, |at| checked.contains(&at));
            let Some(support) = support(transition, prunes, &conclusion)? else { return Ok(Verified::default()) };
            fresh.extend(support.into_iter().filter(|at| needed.insert(*at)));
        }
    }
    let needed: Vec<usize> = needed.into_iter().collect();
    let positions = |reasons: BTreeSet<usize>| reasons.iter().filter_map(|at| needed.binary_search(at).ok()).collect();
    let goals = proved.into_iter().map(|(goal, reasons)| (goal, positions(reasons))).collect();
    Ok(Verified { facts: needed.iter().map(|at| facts.list[*at].clone()).collect(), goals })
}
