//! Keeps from Spacer the rules that cannot matter to a check.

use super::rules::{GOAL, Rule};
use crate::engine::trees::derivable;
use crate::logic::Formula;

/// The rules that can take part in a derivation of the goal. For the relations that none of them derives, a meaning
/// that satisfies all the other rules: false if nothing derives it, and otherwise true.
pub fn slice<'a>(all: &[&'a Rule], relations: usize) -> (Vec<&'a Rule>, Vec<Formula>) {
    let mut rules: Vec<&Rule> = all.iter().copied().filter(|rule| rule.is_possible).collect();
    let premises =
        |rule: &Rule| rule.clause.premises.iter().map(|premise| premise.relation.index()).collect::<Vec<_>>();
    let reasons = derivable(
        relations,
        &rules.iter().map(|rule| (rule.clause.head.relation.index(), premises(rule))).collect::<Vec<_>>(),
    );
    rules.retain(|rule| premises(rule).into_iter().all(|premise| reasons[premise].is_some()));

    let (mut useful, mut pending) = (vec![false; relations], vec![GOAL.index()]);
    while let Some(relation) = pending.pop() {
        if !std::mem::replace(&mut useful[relation], true) {
            pending.extend(
                rules
                    .iter()
                    .filter(|rule| rule.clause.head.relation.index() == relation)
                    .flat_map(|rule| premises(rule)),
            );
        }
    }
    rules.retain(|rule| useful[rule.clause.head.relation.index()]);
    (rules, reasons.iter().map(|reason| Formula::constant(reason.is_some())).collect())
}
