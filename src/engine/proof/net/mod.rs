//! The counting view of a system: its variables, its control state, and how many nodes carry each symbol.
//!
//! Counting forgets the shape of the tree, so the net has every run of the system and perhaps more. What is known
//! of the shape comes back as facts that hold in every reachable configuration.

mod atoms;
mod coverability;
mod invariants;
mod parikh;
mod petri;
mod view;
mod walk;

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::dominators;
use petgraph::graph::{DiGraph, NodeIndex};

pub use coverability::Coverability;
pub use invariants::Invariants;
pub use parikh::Parikh;
pub use petri::Petri;
pub use view::Prover;

use crate::engine::effect::{Effect, condition_of, range_of};
use crate::engine::trees::{Language, Pool};
use crate::gtrs::{ConfigSet, RuleId, SymbolId, System, TreeSet};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};

pub struct Net {
    /// For each variable of the net, its range if it is part of the control.
    pub ranges: Vec<Option<(Int, Int)>>,
    /// The variable that counts symbol 0.
    pub first_count: usize,
    pub initial: Vec<Formula>,
    pub transitions: Vec<(RuleId, Effect)>,
    /// For each target, the ways to be in it, or one step from it if its state is a dead end.
    pub targets: Vec<Vec<Goal>>,
    /// True of every reachable configuration, by construction.
    pub given: Vec<Formula>,
}

pub struct Goal {
    pub formula: Formula,
    pub last_step: Option<RuleId>,
}

/// How many nodes of a tree carry each symbol, in terms of choices that obey `condition`.
#[derive(Default)]
struct Census {
    counts: BTreeMap<SymbolId, Linear>,
    condition: Vec<Formula>,
}

impl Net {
    pub fn new(system: &System) -> Net {
        let first_count = system.variables.len() + 1;
        let ranges = (0..first_count + system.symbols.len())
            .map(|at| if at < first_count { range_of(system, VarId::new(at)) } else { None })
            .collect();
        let mut net = Net {
            ranges,
            first_count,
            initial: Vec::new(),
            transitions: Vec::new(),
            targets: Vec::new(),
            given: Vec::new(),
        };
        let pool = Pool::new(system);
        net.initial = system
            .initial
            .iter()
            .zip(&pool.initial)
            .map(|(set, trees)| net.member(system, &pool, set, *trees, 0))
            .collect();

        let mut dead_end = vec![true; system.states.len()];
        system.rules.iter().for_each(|rule| dead_end[rule.from.index()] = false);
        let mut last_steps = vec![Vec::new(); system.states.len()];
        for (at, rule) in system.rules.iter().enumerate() {
            let step = (RuleId::new(at), net.transition(Effect::of(system, rule), &pool, pool.sides[at]));
            if dead_end[rule.to.index()] { last_steps[rule.to.index()].push(step) } else { net.transitions.push(step) }
        }
        for (set, trees) in system.targets.iter().zip(&pool.targets) {
            let states = set.state.map_or(&last_steps[..], |state| &last_steps[state.index()..=state.index()]);
            let before = states.iter().flatten().map(|(rule, effect)| {
                let inside =
                    net.member(system, &pool, set, *trees, effect.choices).substitute(&|unknown| effect.after(unknown));
                Goal { formula: Formula::and([effect.guard.clone(), inside]), last_step: Some(*rule) }
            });
            let inside = Goal { formula: net.member(system, &pool, set, *trees, 0), last_step: None };
            net.targets.push(before.chain([inside]).collect());
        }
        net.given = net.variables().filter_map(|var| net.domain(var)).chain(net.ancestry(system)).collect();
        net
    }

    pub fn variables(&self) -> impl Iterator<Item = VarId> + use<> {
        (0..self.ranges.len()).map(VarId::new)
    }

    pub fn is_count(&self, var: VarId) -> bool {
        var.index() >= self.first_count
    }

    pub fn is_counter(&self, var: VarId) -> bool {
        !self.is_count(var) && self.ranges[var.index()].is_none()
    }

    fn count(&self, symbol: SymbolId) -> VarId {
        VarId::new(self.first_count + symbol.index())
    }

    fn domain(&self, var: VarId) -> Option<Formula> {
        match &self.ranges[var.index()] {
            Some((low, high)) => Some(Formula::within(&Linear::var(var), low, high)),
            None => self.is_count(var).then(|| Formula::non_negative(Linear::var(var))),
        }
    }

    /// Membership in a configuration set, with its choices numbered from `first_choice`.
    fn member(&self, system: &System, pool: &Pool, set: &ConfigSet, trees: Language, first_choice: u32) -> Formula {
        let shift = |unknown| match unknown {
            Unknown::Choice(choice) => Some(Linear::unknown(Unknown::Choice(first_choice + choice))),
            Unknown::Var(_) => None,
        };
        let condition = condition_of(system, set).substitute(&shift);
        if trees == Language::ANY {
            return condition;
        }
        let mut census = census(pool, trees, &mut (first_choice + set.choices));
        let counts = (0..system.symbols.len()).map(SymbolId::new).map(|symbol| {
            Formula::equal(Linear::var(self.count(symbol)), census.counts.remove(&symbol).unwrap_or_default())
        });
        Formula::and(counts.collect::<Vec<_>>().into_iter().chain(census.condition).chain([condition]))
    }

    fn transition(&self, mut effect: Effect, pool: &Pool, (left, right): (Language, Language)) -> Effect {
        let [left, right] = [left, right].map(|side| census(pool, side, &mut effect.choices));
        let mut guard = vec![effect.guard.clone()];
        for symbol in left.counts.keys().chain(right.counts.keys()).collect::<BTreeSet<_>>() {
            let [taken, given] = [&left, &right].map(|side| side.counts.get(symbol).cloned().unwrap_or_default());
            let (var, change) = (self.count(*symbol), given - taken.clone());
            guard.extend((taken != Linear::default()).then(|| Formula::at_least(Linear::var(var), taken)));
            match change.as_constant() {
                Some(delta) => effect.adds.extend((!delta.is_zero()).then(|| (var, delta.clone()))),
                None => effect.sets.push((var, Linear::var(var) + change)),
            }
        }
        // No rule takes a finite variable out of its range.
        let in_range = effect.written().filter(|var| !self.is_count(*var)).filter_map(|var| self.domain(var));
        guard.extend(in_range.map(|domain| domain.substitute(&|unknown| effect.after(unknown))));
        effect.guard = Formula::and(guard.into_iter().chain(left.condition).chain(right.condition));
        effect
    }

    /// Where every node with one symbol lies beneath a node with another, the first is absent when the second is.
    /// This is what tells that a call which has returned has left no frames behind.
    fn ancestry(&self, system: &System) -> Vec<Formula> {
        let root = system.symbols.len();
        let mut parents: Vec<BTreeSet<usize>> = vec![BTreeSet::new(); root];
        let mut heirs = vec![Vec::new(); root];
        for set in &system.initial {
            let Some(top) = record_parents(&set.trees, &mut parents) else { return Vec::new() };
            parents[top].insert(root);
        }
        for rule in &system.rules {
            let (TreeSet::Node(left, _), Some(right)) = (&rule.left, record_parents(&rule.right, &mut parents)) else {
                return Vec::new();
            };
            heirs[left.index()].push(right);
        }
        let mut pending: Vec<(usize, usize)> = parents
            .iter()
            .enumerate()
            .flat_map(|(symbol, set)| set.iter().map(move |parent| (symbol, *parent)))
            .collect();
        while let Some((symbol, parent)) = pending.pop() {
            pending
                .extend(heirs[symbol].iter().filter(|heir| parents[**heir].insert(parent)).map(|heir| (*heir, parent)));
        }
        let edges = parents
            .iter()
            .enumerate()
            .flat_map(|(symbol, set)| set.iter().map(move |parent| (*parent as u32, symbol as u32)));
        let graph: DiGraph<(), ()> = DiGraph::from_edges(edges.chain([(root as u32, root as u32)]));
        let dominators = dominators::simple_fast(&graph, NodeIndex::new(root));
        let mut beneath: BTreeMap<BTreeSet<usize>, Vec<usize>> = BTreeMap::new();
        for (symbol, mut parents) in parents.into_iter().enumerate() {
            let dominator = dominators.immediate_dominator(NodeIndex::new(symbol)).map(NodeIndex::index);
            parents.remove(&symbol);
            for above in BTreeSet::from([parents, dominator.into_iter().collect()])
                .into_iter()
                .filter(|above| !above.contains(&root))
            {
                beneath.entry(above).or_default().push(symbol);
            }
        }
        let present = |symbols: &mut dyn Iterator<Item = usize>| {
            Formula::positive(Linear::sum(symbols.map(|symbol| Linear::var(self.count(SymbolId::new(symbol))))))
        };
        beneath
            .into_iter()
            .map(|(above, below)| present(&mut below.into_iter()).implies(present(&mut above.into_iter())))
            .collect()
    }
}

/// Notes the parent of each node of a single tree, and gives its top symbol. `None` for any other set of trees.
fn record_parents(trees: &TreeSet, parents: &mut [BTreeSet<usize>]) -> Option<usize> {
    let TreeSet::Node(symbol, children) = trees else { return None };
    for child in children {
        let child = record_parents(child, parents)?;
        parents[child].insert(symbol.index());
    }
    Some(symbol.index())
}

/// The Parikh image of a language, without connectivity. It takes its choices from `choices` on.
fn census(pool: &Pool, language: Language, choices: &mut u32) -> Census {
    let mut census = Census::default();
    // The part of the tree that is fixed is counted outright.
    let (mut fixed, mut open) = (vec![language], Vec::new());
    let mut room = MOST_FIXED_NODES;
    while let Some(language) = fixed.pop() {
        match pool.shapes[language].as_slice() {
            [only] if room > 0 => {
                room -= 1;
                census.counts.entry(only.symbol).or_default().constant += Int::ONE;
                fixed.extend(&only.children);
            }
            _ => open.push((language, Linear::constant(1))),
        }
    }
    let mut balances: BTreeMap<Language, Vec<Linear>> = BTreeMap::new();
    while let Some((language, demand)) = open.pop() {
        let balance = balances.entry(language).or_insert_with(|| {
            let uses = pool.shapes[language].iter().map(|shape| {
                *choices += 1;
                let uses = Linear::unknown(Unknown::Choice(*choices - 1));
                census.condition.push(Formula::non_negative(uses.clone()));
                let count = census.counts.entry(shape.symbol).or_default();
                *count = count.clone() + uses.clone();
                open.extend(shape.children.iter().map(|child| (*child, uses.clone())));
                -uses
            });
            uses.collect()
        });
        balance.push(demand);
    }
    census.condition.extend(balances.into_values().map(|balance| Formula::zero(Linear::sum(balance))));
    census
}

const MOST_FIXED_NODES: usize = 10_000;
