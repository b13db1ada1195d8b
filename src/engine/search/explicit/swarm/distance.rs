//! How far a state is from making a comparison come out one way: the branch distance of search-based testing (Korel).
//!
//! `n < 100` is 60 from false when `n` is 40. What depends on a thread's locals counts as no distance.

use crate::engine::search::explicit::explorer::Explorer;
use crate::int::{self, Int};
use crate::program::{Action, Domain, Expr, Operator, Place, Program, SlotId};

const MOST_GOALS: usize = 64;

/// A condition, and the truth that it should come to have.
#[derive(Clone, Copy)]
pub struct Goal<'a>(&'a Expr, bool);

/// To fail each check that compares shared numbers, and then to pass each such guard.
pub fn goals(program: &Program) -> Vec<Goal<'_>> {
    let actions = || program.functions.iter().flat_map(|function| &function.nodes).map(|node| &node.action);
    let assertions = actions().filter_map(|action| match action {
        Action::Assert { condition, .. } => Some(Goal(condition, false)),
        _ => None,
    });
    let guards = actions().filter_map(|action| match action {
        Action::Branch { condition, .. } | Action::Await { condition, .. } => Some(Goal(condition, true)),
        _ => None,
    });
    let reads_number = |Goal(condition, _): &Goal<'_>| {
        let is_number = |slot: &SlotId| matches!(program.slots[*slot].domain, Domain::Int | Domain::Range(..));
        let mut found = false;
        condition.walk(&mut |part| {
            found |= matches!(part, Expr::Read(place) if place.slots().first().is_some_and(is_number))
        });
        found
    };
    let invariants = program.invariants.iter().map(|invariant| Goal(&invariant.condition, false));
    let checks: Vec<Goal<'_>> = invariants.chain(assertions).filter(reads_number).take(MOST_GOALS).collect();
    // Checks come up at least as often as guards.
    let guards = guards.filter(reads_number).take(MOST_GOALS);
    let mixed = guards
        .enumerate()
        .flat_map(|(at, guard)| checks.get(at % checks.len().max(1)).copied().into_iter().chain([guard]));
    checks.iter().copied().chain(mixed).collect()
}

impl Goal<'_> {
    pub fn distance(self, explorer: &mut Explorer<'_>) -> u64 {
        let Goal(condition, wanted) = self;
        explorer.work += 1;
        let gap = match condition {
            Expr::Not(part) => return Goal(part, !wanted).distance(explorer),
            Expr::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
                let [left, right] = [left, right].map(|part| Goal(part, wanted).distance(explorer));
                return if (*operator == Operator::And) == wanted {
                    left.saturating_add(right)
                } else {
                    left.min(right)
                };
            }
            Expr::Binary(operator, left, right) => value(left, explorer)
                .zip(value(right, explorer))
                .map(|(left, right)| gap(*operator, left - right, wanted)),
            _ => value(condition, explorer).map(|value| Int::from(value.is_zero() == wanted)),
        };
        gap.map_or(0, |gap| u64::try_from(gap.max(Int::ZERO)).unwrap_or(u64::MAX))
    }
}

/// How much the difference of a comparison's sides has to change; at most 0 if the comparison is as wanted.
fn gap(operator: Operator, difference: Int, wanted: bool) -> Int {
    match (operator, wanted) {
        (Operator::Less, true) | (Operator::GreaterOrEqual, false) => difference + Int::ONE,
        (Operator::LessOrEqual, true) | (Operator::Greater, false) => difference,
        (Operator::Greater, true) | (Operator::LessOrEqual, false) => Int::ONE - difference,
        (Operator::GreaterOrEqual, true) | (Operator::Less, false) => -difference,
        (Operator::Equal, true) | (Operator::NotEqual, false) => difference.clone().max(-difference),
        _ => difference.is_zero().into(),
    }
}

fn value(expr: &Expr, explorer: &Explorer<'_>) -> Option<Int> {
    let read = |slot: SlotId| explorer.mover.codes.decode_slot(slot, explorer.state.codes[slot.index()]);
    match expr {
        Expr::Const(value) => Some(value.clone()),
        Expr::Read(Place::Slot(slot)) => Some(read(*slot)),
        Expr::Read(_) | Expr::Any(_) => None,
        Expr::Not(part) => Some(value(part, explorer)?.is_zero().into()),
        Expr::Binary(operator, left, right) => Some(operator.apply(value(left, explorer)?, value(right, explorer)?)),
        Expr::Divide { dividend, divisor, remainder, .. } => {
            let divide = if *remainder { int::remainder } else { int::quotient };
            Some(divide(&value(dividend, explorer)?, &value(divisor, explorer).filter(|divisor| !divisor.is_zero())?))
        }
        Expr::If(condition, then, otherwise) => {
            value(if value(condition, explorer)?.is_zero() { otherwise } else { then }, explorer)
        }
        Expr::Within { value: part, .. } => value(part, explorer),
    }
}
