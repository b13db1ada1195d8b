//! Plays rules on a concrete configuration and writes down the run.
//!
//! Only rules with a single tree on each side and no choices are played, each at the first place where it fits.

use rustc_hash::FxHashMap;

use super::effect::{Effect, state_variable};
use crate::gtrs::run::{Firing, Item, Lineage, Membership, Position, Repeat, Run, Strand, Tree};
use crate::gtrs::{RuleId, SymbolId, System, TreeSet};
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::smt::Model;

/// The playable rules of a system.
pub struct Playbook<'a> {
    pub system: &'a System,
    plays: Vec<Option<Play>>,
    by_symbol: FxHashMap<SymbolId, Vec<RuleId>>,
}

struct Play {
    left: Tree,
    right: Tree,
    effect: Effect,
}

#[derive(Clone)]
pub struct Player<'a> {
    book: &'a Playbook<'a>,
    run: Run,
    tree: Tree,
    /// The variables, and then the control state.
    values: Vec<Int>,
    /// The strand that begins at each position where one does.
    strands: FxHashMap<Vec<u32>, usize>,
    started: usize,
}

impl<'a> Playbook<'a> {
    pub fn new(system: &'a System) -> Self {
        let mut by_symbol: FxHashMap<SymbolId, Vec<RuleId>> = FxHashMap::default();
        let plays = system.rules.iter().enumerate().map(|(at, rule)| {
            let play =
                Play { left: single(&rule.left)?, right: single(&rule.right)?, effect: Effect::of(system, rule) };
            let TreeSet::Node(symbol, _) = rule.left else { return None };
            (rule.choices == 0).then(|| by_symbol.entry(symbol).or_default().push(RuleId::new(at)))?;
            Some(play)
        });
        Playbook { system, plays: plays.collect(), by_symbol }
    }

    /// Begins in an initial set, with the values that a solution of its condition gives.
    pub fn start(&'a self, set: usize, model: &Model) -> Option<Player<'a>> {
        let initial = &self.system.initial[set];
        let values: Vec<Int> = (0..=self.system.variables.len()).map(|var| model.value(VarId::new(var))).collect();
        let start =
            Membership { set, choices: (0..initial.choices).map(|choice| model.of(Unknown::Choice(choice))).collect() };
        let (tree, first) = (single(&initial.trees)?, values[..self.system.variables.len()].to_vec());
        let run = Run {
            start,
            state: initial.state?,
            tree: tree.clone(),
            values: first,
            items: Vec::new(),
            subruns: Vec::new(),
            end: Membership::default(),
        };
        Some(Player { book: self, run, tree, values, strands: FxHashMap::default(), started: 0 })
    }
}

impl Player<'_> {
    /// The rules that can fire now.
    pub fn enabled(&self) -> Vec<RuleId> {
        let (mut rules, mut pending) = (Vec::new(), vec![&self.tree]);
        while let Some(tree @ Tree::Node(symbol, children)) = pending.pop() {
            let fits = |rule: &&RuleId| {
                self.play(**rule).is_some_and(|play| play.left == *tree && self.holds(&play.effect.guard))
            };
            rules.extend(self.book.by_symbol.get(symbol).into_iter().flatten().filter(fits));
            pending.extend(children);
        }
        rules
    }

    pub fn threads_started(&self) -> usize {
        self.started
    }

    /// Fires a rule as often as it can in a row, up to `most` times, and says how often. A rule fires more than
    /// once only if it keeps the tree, and changes what it reads only by adding constants to counters.
    pub fn fire(&mut self, rule: RuleId, most: &Int) -> Option<Int> {
        let play = self.book.plays[rule.index()].as_ref().filter(|play| self.holds(&play.effect.guard))?;
        let count = self.longest_repeat(rule).map_or(most.clone(), |longest| longest.min(most.clone()));
        let mut path = Vec::new();
        replace(&mut self.tree, &play.left, &play.right, &mut path).then_some(())?;
        // Assignments see the values before the last round.
        play.effect.adds.iter().for_each(|(var, delta)| self.values[var.index()] += delta * (&count - Int::ONE));
        let assigned: Vec<Int> = play.effect.sets.iter().map(|(_, value)| self.evaluate(value)).collect();
        play.effect.sets.iter().zip(assigned).for_each(|((var, _), value)| self.values[var.index()] = value);
        play.effect.adds.iter().for_each(|(var, delta)| self.values[var.index()] += delta);

        let origin = &path[..path.iter().rposition(|child| *child != 0).map_or(0, |at| at + 1)];
        let fixed = |number: usize| Strand { base: number.into(), stride: 0 };
        let strand = fixed(self.strands.get(origin).copied().unwrap_or(0));
        let second_child = matches!(&play.right, Tree::Node(_, children) if children.len() > 1).then(|| {
            self.started += 1;
            self.strands.insert([&path[..], &[1]].concat(), self.started);
            fixed(self.started)
        });
        let (at, lineage) = (Position(vec![(path, Int::ONE)]), Some(Lineage { strand, second_child }));
        let firing = |position| Firing { rule, position, written: play.right.clone(), choices: Vec::new(), lineage };
        self.run.items.push(match count.is_one() {
            true => Item::Fire(firing(at)),
            false => Item::Repeat(Repeat {
                count: count.clone(),
                at,
                stride: Vec::new(),
                upwards: false,
                body: vec![firing(Position::default())],
            }),
        });
        Some(count)
    }

    /// How often an enabled rule can fire in a row; `None` for ever.
    pub fn longest_repeat(&self, rule: RuleId) -> Option<Int> {
        let Some(play) = self.play(rule) else { return Some(Int::ONE) };
        let counts =
            |var: VarId| self.book.system.variables.get(var.index()).is_some_and(|variable| variable.range.is_none());
        let mut read = Vec::new();
        play.effect.guard.visit_unknowns(&mut |unknown| read.push(unknown));
        play.effect.sets.iter().for_each(|(_, value)| value.visit_unknowns(&mut |unknown| read.push(unknown)));
        let idle = |(var, value): &(VarId, Linear)| {
            value.as_constant() == Some(&self.values[var.index()])
                || (!read.contains(&Unknown::Var(*var)) && play.effect.increase(value).is_some())
        };
        let mut steady = play.left == play.right
            && play.effect.adds.iter().all(|(var, _)| counts(*var))
            && play.effect.sets.iter().all(idle);
        let mut rounds = Vec::new();
        play.effect.guard.visit_atoms(&mut |_, expression| match self.crossings(rule, expression) {
            Some(crossings) => rounds.extend(crossings),
            None => steady = false,
        });
        if !steady {
            return Some(Int::ONE);
        }
        let value = |round: &Int, unknown| match unknown {
            Unknown::Var(var) => {
                &self.values[var.index()] + play.effect.added_to(var).map_or(Int::ZERO, |delta| delta * round)
            }
            Unknown::Choice(_) => Int::ZERO,
        };
        rounds.into_iter().filter(|round| !play.effect.guard.holds(&|unknown| value(round, unknown))).min()
    }

    /// The numbers of further firings after which the sign of the expression may have changed. `None` unless each
    /// firing adds the same to it.
    pub fn crossings(&self, rule: RuleId, expression: &Linear) -> Option<Vec<Int>> {
        let shift = self.play(rule)?.effect.increase(expression)?;
        if shift.is_zero() {
            return Some(Vec::new());
        }
        let near = int::quotient(&-self.evaluate(expression), &shift);
        Some([&near - Int::ONE, near.clone(), near + Int::ONE].into_iter().filter(|round| *round > Int::ZERO).collect())
    }

    /// Whether the variables and the state are as the target wants them. Its trees are not looked at.
    pub fn meets(&self, target: usize) -> bool {
        let set = &self.book.system.targets[target];
        let state = &self.values[state_variable(self.book.system).index()];
        set.choices == 0 && set.state.is_none_or(|wanted| *state == Int::from(wanted.0)) && self.holds(&set.formula)
    }

    pub fn into_run(self, target: usize) -> Run {
        Run { end: Membership { set: target, choices: Vec::new() }, ..self.run }
    }

    fn play(&self, rule: RuleId) -> Option<&Play> {
        self.book.plays[rule.index()].as_ref()
    }

    fn value(&self, unknown: Unknown) -> Int {
        if let Unknown::Var(var) = unknown { self.values[var.index()].clone() } else { Int::ZERO }
    }

    fn evaluate(&self, expression: &Linear) -> Int {
        expression.evaluate(&|unknown| self.value(unknown))
    }

    fn holds(&self, formula: &Formula) -> bool {
        formula.holds(&|unknown| self.value(unknown))
    }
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
