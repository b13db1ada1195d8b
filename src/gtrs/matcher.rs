//! Membership of trees in regular sets, by the subset construction, with every result remembered.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::forest::{Forest, Frame, Nest, Shape, TreeId};
use super::{AutomatonId, SymbolId, System, Transition, TreeSet};
use crate::budget::{Budget, Stop};
use crate::int::Int;

/// Serves one system and one forest.
pub struct Matcher<'a> {
    system: &'a System,
    budget: &'a Budget,
    transitions: FxHashMap<(AutomatonId, SymbolId), Vec<&'a Transition>>,
    reached: FxHashMap<(AutomatonId, TreeId), States>,
}

/// States of an automaton, sorted.
type States = Vec<usize>;

impl<'a> Matcher<'a> {
    pub fn new(system: &'a System, budget: &'a Budget) -> Self {
        let mut transitions: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for (index, automaton) in system.automata.iter().enumerate() {
            for transition in &automaton.transitions {
                transitions.entry((AutomatonId::new(index), transition.symbol)).or_default().push(transition);
            }
        }
        Matcher { system, budget, transitions, reached: FxHashMap::default() }
    }

    pub fn contains(&mut self, forest: &mut Forest, set: &TreeSet, tree: TreeId) -> Result<bool, Stop> {
        match set {
            TreeSet::Any => Ok(true),
            TreeSet::Automaton(automaton) => self.accepts(forest, *automaton, tree),
            TreeSet::Node(symbol, sets) => {
                let root = forest.root(tree);
                if root.symbol != *symbol {
                    return Ok(false);
                }
                for (set, child) in sets.iter().zip(root.children) {
                    if !self.contains(forest, set, child)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
        }
    }

    fn accepts(&mut self, forest: &Forest, automaton: AutomatonId, tree: TreeId) -> Result<bool, Stop> {
        for part in forest.bottom_up(tree, |part| self.reached.contains_key(&(automaton, part))) {
            let states = match forest.shape(part) {
                Shape::Node(node) => self.step(automaton, node.symbol, &self.reached_by(automaton, &node.children)),
                Shape::Tower(nest, inner) => self.climb(automaton, nest, self.reached[&(automaton, *inner)].clone())?,
            };
            self.reached.insert((automaton, part), states);
        }
        let states = &self.reached[&(automaton, tree)];
        Ok(self.system.automata[automaton].accepting.iter().any(|state| states.binary_search(state).is_ok()))
    }

    /// The states at the top of a tower. There are finitely many sets of states, so they come to repeat.
    fn climb(&self, automaton: AutomatonId, nest: &Nest, mut states: States) -> Result<States, Stop> {
        let mut seen = IndexSet::<States, FxBuildHasher>::default();
        while Int::from(seen.len()) < nest.count {
            self.budget.check()?;
            if let Some(first) = seen.get_index_of(&states) {
                let into_cycle = (&nest.count - first) % Int::from(seen.len() - first);
                return Ok(seen[first + usize::try_from(into_cycle).expect("less than a length")].clone());
            }
            seen.insert(states.clone());
            for Frame { rest, hole } in nest.frames.iter().rev() {
                let mut children = self.reached_by(automaton, &rest.children);
                children.insert(*hole as usize, &states);
                states = self.step(automaton, rest.symbol, &children);
            }
        }
        Ok(states)
    }

    fn reached_by(&self, automaton: AutomatonId, trees: &[TreeId]) -> Vec<&States> {
        trees.iter().map(|tree| &self.reached[&(automaton, *tree)]).collect()
    }

    fn step(&self, automaton: AutomatonId, symbol: SymbolId, children: &[&States]) -> States {
        let applies = |transition: &&&Transition| {
            transition.children.iter().zip(children).all(|(state, states)| states.binary_search(state).is_ok())
        };
        let candidates = self.transitions.get(&(automaton, symbol)).into_iter().flatten();
        let mut states: States = candidates.filter(applies).map(|transition| transition.target).collect();
        states.sort_unstable();
        states.dedup();
        states
    }
}
