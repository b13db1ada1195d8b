//! All the tree sets of a system as one automaton, in which each set is a single state.

use rustc_hash::FxHashMap;

use crate::budget;
use crate::gtrs::{SymbolId, System, TreeSet};
use crate::id::define_id;

define_id!(
    /// A state of the pooled automaton, and so a regular set of trees.
    Language => Vec<Shape>
);

/// One way to build a tree of a language.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Shape {
    pub symbol: SymbolId,
    pub children: Vec<Language>,
}

/// A shape is listed only if it has a finite tree, so a language is empty exactly when it has no shapes.
pub struct Pool {
    pub shapes: Vec<Vec<Shape>>,
    /// The left and right side of each rule.
    pub sides: Vec<(Language, Language)>,
    pub initial: Vec<Language>,
    pub targets: Vec<Language>,
}

impl Language {
    pub const ANY: Language = Language(0);
}

impl Pool {
    pub fn new(system: &System) -> Pool {
        let every = system.symbols.iter().enumerate();
        let any =
            every.map(|(at, symbol)| Shape { symbol: SymbolId::new(at), children: vec![Language::ANY; symbol.rank] });
        let mut builder = Builder { shapes: vec![any.collect()], nodes: FxHashMap::default(), automata: Vec::new() };
        for automaton in &system.automata {
            let first = builder.shapes.len();
            let accepted = first + automaton.states.len();
            builder.shapes.resize(accepted + 1, Vec::new());
            let mut accepting = vec![false; automaton.states.len()];
            automaton.accepting.iter().for_each(|&state| accepting[state] = true);
            for transition in &automaton.transitions {
                let children = transition.children.iter().map(|child| Language::new(first + child)).collect();
                let shape = Shape { symbol: transition.symbol, children };
                if accepting[transition.target] {
                    builder.shapes[accepted].push(shape.clone());
                }
                builder.shapes[first + transition.target].push(shape);
            }
            builder.automata.push(match automaton.accepting.as_slice() {
                [only] => Language::new(first + only),
                _ => Language::new(accepted),
            });
        }
        let sides = system.rules.iter().map(|rule| (builder.add(&rule.left), builder.add(&rule.right))).collect();
        let initial = system.initial.iter().map(|set| builder.add(&set.trees)).collect();
        let targets = system.targets.iter().map(|set| builder.add(&set.trees)).collect();
        Pool { shapes: without_endless_shapes(builder.shapes), sides, initial, targets }
    }

    /// The shapes of a language that have this symbol at the root.
    pub fn shapes_with(&self, language: Language, symbol: SymbolId) -> &[Shape] {
        let shapes = &self.shapes[language];
        let first = shapes.partition_point(|shape| shape.symbol < symbol);
        &shapes[first..shapes.partition_point(|shape| shape.symbol <= symbol)]
    }

    /// Whether every tree of the language is a single leaf.
    pub fn is_flat(&self, language: Language) -> bool {
        self.shapes[language].iter().all(|shape| shape.children.is_empty())
    }
}

struct Builder {
    shapes: Vec<Vec<Shape>>,
    nodes: FxHashMap<Shape, Language>,
    automata: Vec<Language>,
}

impl Builder {
    fn add(&mut self, set: &TreeSet) -> Language {
        match set {
            TreeSet::Any => Language::ANY,
            TreeSet::Automaton(automaton) => self.automata[automaton.index()],
            TreeSet::Node(symbol, children) => {
                let shape = Shape { symbol: *symbol, children: children.iter().map(|child| self.add(child)).collect() };
                *self.nodes.entry(shape).or_insert_with_key(|shape| {
                    self.shapes.push(vec![shape.clone()]);
                    Language::new(self.shapes.len() - 1)
                })
            }
        }
    }
}

fn without_endless_shapes(mut shapes: Vec<Vec<Shape>>) -> Vec<Vec<Shape>> {
    let heads = shapes.iter().enumerate().flat_map(|(head, list)| list.iter().map(move |shape| (head, shape)));
    let clauses: Vec<_> =
        heads.map(|(head, shape)| (head, shape.children.iter().map(|c| c.index()).collect())).collect();
    let inhabited = derivable(shapes.len(), &clauses);
    for list in &mut shapes {
        list.retain(|shape| shape.children.iter().all(|child| inhabited[child.index()].is_some()));
        list.sort();
        list.dedup();
    }
    shapes
}

/// Solves Horn clauses `(head, body)` in linear time. For each fact, gives a clause that derives it at the least
/// height, if any does.
pub fn derivable(facts: usize, clauses: &[(usize, Vec<usize>)]) -> Vec<Option<usize>> {
    let mut users = vec![Vec::new(); facts];
    let mut missing: Vec<usize> = clauses.iter().map(|(_, body)| body.len()).collect();
    for (at, (_, body)) in clauses.iter().enumerate() {
        budget::checkpoint();
        body.iter().for_each(|&fact| users[fact].push(at));
    }
    let mut ready: std::collections::VecDeque<usize> = (0..clauses.len()).filter(|&at| missing[at] == 0).collect();
    let mut reason = vec![None; facts];
    while let Some(at) = ready.pop_front() {
        let head = clauses[at].0;
        if reason[head].is_none() {
            reason[head] = Some(at);
            for &user in &users[head] {
                missing[user] -= 1;
                if missing[user] == 0 {
                    ready.push_back(user);
                }
            }
        }
    }
    reason
}
