//! The trees of a regular set, small ones first.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::budget::{Budget, Stop};
use crate::gtrs::forest::{Forest, MOST_LEVELS, MOST_NODES, Node, TreeId};
use crate::gtrs::{AutomatonId, SymbolId, System, Transition, TreeSet};

pub struct Members {
    pub trees: Vec<TreeId>,
    /// Whether these are all.
    pub is_complete: bool,
}

/// Lists at most `most` trees of the set, with every node stamped alike. Each tree that is small enough to be
/// exported is listed once `most` is large.
pub fn members(
    system: &System,
    forest: &mut Forest,
    set: &TreeSet,
    stamp: u64,
    most: usize,
    budget: &Budget,
) -> Result<Members, Stop> {
    let mut grammar = Grammar { system, transitions: Vec::new(), states: 0, shared: FxHashMap::default() };
    let root = grammar.add(set);
    let mut found = vec![IndexSet::<(usize, TreeId), FxBuildHasher>::default(); grammar.states];
    let mut is_cut = vec![false; grammar.states];
    // Each level makes the trees of that height: those with a child from the level before.
    let mut old = vec![0; grammar.states];
    for level in 0.. {
        let known: Vec<usize> = found.iter().map(IndexSet::len).collect();
        if level > 0 && known == old {
            break;
        }
        budget.check_memory(0)?;
        for Transition { symbol, children, target } in &grammar.transitions {
            let pivots = if children.is_empty() { usize::from(level == 0) } else { children.len() };
            for pivot in (0..pivots).filter(|&pivot| children.get(pivot).is_none_or(|&state| old[state] < known[state]))
            {
                let range = |(at, &state): (usize, &usize)| {
                    (if at == pivot { old[state] } else { 0 })..(if at < pivot { old[state] } else { known[state] })
                };
                for picks in combinations(children.iter().enumerate().map(range).collect()).take(most + 1) {
                    let (sizes, trees): (Vec<usize>, _) =
                        children.iter().zip(picks).map(|(&state, pick)| found[state][pick]).unzip();
                    let entry = (
                        1 + sizes.iter().sum::<usize>(),
                        forest.node(Node { symbol: *symbol, stamp, children: trees }),
                    );
                    if found[*target].len() < most && entry.0 <= MOST_NODES && level < MOST_LEVELS {
                        found[*target].insert(entry);
                    } else if !found[*target].contains(&entry) {
                        is_cut[*target] = true;
                        break;
                    }
                }
            }
        }
        old = known;
    }
    // A cut matters only if it is passed on to the root by transitions that can be taken.
    while let Some(spreading) = grammar.transitions.iter().find(|Transition { children, target, .. }| {
        !is_cut[*target]
            && children.iter().any(|&state| is_cut[state])
            && children.iter().all(|&state| is_cut[state] || !found[state].is_empty())
    }) {
        budget.check()?;
        is_cut[spreading.target] = true;
    }
    found[root].sort();
    Ok(Members { trees: found[root].iter().map(|(_, tree)| *tree).collect(), is_complete: !is_cut[root] })
}

/// Every way to pick one number from each range.
fn combinations(ranges: Vec<std::ops::Range<usize>>) -> impl Iterator<Item = Vec<usize>> {
    let first = ranges.iter().map(|range| range.clone().next()).collect();
    std::iter::successors(first, move |picks: &Vec<usize>| {
        let turning = (0..picks.len()).rfind(|&at| picks[at] + 1 < ranges[at].end)?;
        let restarted = ranges[turning + 1..].iter().map(|range| range.start);
        Some(picks[..turning].iter().copied().chain([picks[turning] + 1]).chain(restarted).collect())
    })
}

/// One automaton for a tree set and everything it mentions.
struct Grammar<'a> {
    system: &'a System,
    transitions: Vec<Transition>,
    states: usize,
    /// The state of each named automaton, and under `None` that of all trees.
    shared: FxHashMap<Option<AutomatonId>, usize>,
}

impl Grammar<'_> {
    /// Returns a state that accepts just the set.
    fn add(&mut self, set: &TreeSet) -> usize {
        let target = self.states;
        let automaton = match set {
            TreeSet::Node(symbol, children) => {
                self.states += 1;
                let children = children.iter().map(|child| self.add(child)).collect();
                self.transitions.push(Transition { symbol: *symbol, children, target });
                return target;
            }
            TreeSet::Automaton(automaton) => Some(*automaton),
            TreeSet::Any => None,
        };
        if let Some(&state) = self.shared.get(&automaton) {
            return state;
        }
        self.shared.insert(automaton, target);
        self.states += 1;
        let Some(automaton) = automaton.map(|automaton| &self.system.automata[automaton]) else {
            for (index, symbol) in self.system.symbols.iter().enumerate() {
                self.transitions.push(Transition {
                    symbol: SymbolId::new(index),
                    children: vec![target; symbol.rank],
                    target,
                });
            }
            return target;
        };
        let first = self.states;
        self.states += automaton.states.len();
        for transition in &automaton.transitions {
            let children: Vec<usize> = transition.children.iter().map(|state| first + state).collect();
            if automaton.accepting.contains(&transition.target) {
                self.transitions.push(Transition { symbol: transition.symbol, children: children.clone(), target });
            }
            self.transitions.push(Transition {
                symbol: transition.symbol,
                children,
                target: first + transition.target,
            });
        }
        target
    }
}
