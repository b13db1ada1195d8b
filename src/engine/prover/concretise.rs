//! Tries to play a path of the Petri net on the system itself, with its tree and all its guards.

use rustc_hash::FxHashMap;

use super::net::Net;
use crate::gtrs::run::{Firing, Item, Lineage, Membership, Position, Run, Strand, Tree};
use crate::gtrs::{RuleId, System, TreeSet};
use crate::int::Int;
use crate::logic::{Formula, Unknown};
use crate::smt::{Session, Solver};

/// A run that fires the rules from an initial state which satisfies `start`, and ends in the target. Only rules
/// with single trees on both sides and no choices are played.
pub fn concretise(
    system: &System,
    net: &Net,
    target: usize,
    start: &Formula,
    rules: &[RuleId],
    session: &Session,
) -> Option<Run> {
    let mut solver = Solver::new(session);
    net.given.iter().chain([start]).for_each(|fact| solver.add(fact));
    let (set, model) =
        net.initial.iter().enumerate().find_map(|(at, initial)| Some((at, solver.solve_with(initial).ok()??)))?;
    let initial = &system.initial[set];
    let values: Vec<Int> = net.variables().take(system.variables.len()).map(|var| model.value(var)).collect();
    let start =
        Membership { set, choices: (0..initial.choices).map(|choice| model.of(Unknown::Choice(choice))).collect() };
    let end = Membership { set: target, choices: Vec::new() };
    let mut run = Run { start, state: initial.state?, tree: single(&initial.trees)?, values, items: Vec::new(), end };

    let (mut tree, mut values) = (run.tree.clone(), run.values.clone());
    let mut strands: FxHashMap<Vec<u32>, usize> = FxHashMap::default();
    for (number, &id) in rules.iter().enumerate() {
        let rule = &system.rules[id];
        let (written, mut path) = (single(&rule.right)?, Vec::new());
        if rule.choices > 0
            || !rule.guard.holds(&value_in(&values))
            || !replace(&mut tree, &single(&rule.left)?, &written, &mut path)
        {
            return None;
        }
        let updated: Vec<Int> = rule.updates.iter().map(|(_, value)| value.evaluate(&value_in(&values))).collect();
        rule.updates.iter().zip(updated).for_each(|((var, _), value)| values[var.index()] = value);
        let origin = &path[..path.iter().rposition(|child| *child != 0).map_or(0, |at| at + 1)];
        let strand = |number: usize| Strand { base: number.into(), stride: 0 };
        let own = strand(strands.get(origin).copied().unwrap_or(0));
        let starts = matches!(&written, Tree::Node(_, children) if children.len() > 1);
        let second_child = starts.then(|| {
            strands.insert([&path[..], &[1]].concat(), number + 1);
            strand(number + 1)
        });
        let (position, lineage) = (Position(vec![(path, Int::ONE)]), Some(Lineage { strand: own, second_child }));
        run.items.push(Item::Fire(Firing { rule: id, position, written, choices: Vec::new(), lineage }));
    }
    Some(run)
}

fn value_in(values: &[Int]) -> impl Fn(Unknown) -> Int {
    |unknown| if let Unknown::Var(var) = unknown { values[var.index()].clone() } else { Int::ZERO }
}

fn single(trees: &TreeSet) -> Option<Tree> {
    let TreeSet::Node(symbol, children) = trees else { return None };
    Some(Tree::Node(*symbol, children.iter().map(single).collect::<Option<_>>()?))
}

/// Replaces the first occurrence of `old`, and leaves its position in `path`.
fn replace(tree: &mut Tree, old: &Tree, new: &Tree, path: &mut Vec<u32>) -> bool {
    if tree == old {
        *tree = new.clone();
        return true;
    }
    let Tree::Node(_, children) = tree else { return false };
    for (index, child) in (0..).zip(children) {
        path.push(index);
        if replace(child, old, new, path) {
            return true;
        }
        path.pop();
    }
    false
}
