//! Moves the control state of a pushdown system into its one leaf.

use indexmap::IndexSet;
use rustc_hash::FxHashMap;

use super::run::{Item, Run, Tree};
use super::{Automaton, AutomatonId, ConfigSet, Rule, State, StateId, Symbol, SymbolId, System, Transition, TreeSet};
use super::{Variable, increment};
use crate::logic::{Formula, Linear, VarId};

/// Where no symbol has two children, a tree is a stack and every rule rewrites its one leaf. So the leaf can carry
/// the control state: `p, f(a) -> q, b` becomes `f(a.p) -> b.q`. The new system has the same rules and runs, and one
/// state. A grammar then follows the control exactly, and a change of state costs no phase.
pub struct Pushdown {
    pub system: System,
    /// What each of the new leaves stands for. They follow the symbols of the original.
    leaves: IndexSet<(SymbolId, StateId)>,
    /// The state of each initial set, and the numbers of symbols and of variables, in the original.
    initial_states: Vec<StateId>,
    symbols: usize,
    variables: usize,
}

impl Pushdown {
    /// With a limit on `switches`, one more counter counts them, and no target has it beyond the limit.
    ///
    /// There is none unless the system is a pushdown system, and with a limit, one that has only the paper's counters.
    pub fn new(original: &System, switches: Option<u32>) -> Option<Pushdown> {
        let only_adds =
            |rule: &Rule| rule.choices == 0 && rule.updates.iter().all(|(var, new)| increment(*var, new).is_some());
        let is_plain = original.variables.iter().all(|it| it.range.is_none()) && original.rules.iter().all(only_adds);
        (Pushdown::fits(original) && (is_plain || switches.is_none())).then_some(())?;
        let mut pushdown = Pushdown {
            system: System {
                states: vec![State { name: "any".into() }],
                automata: Vec::new(),
                rules: Vec::new(),
                ..original.clone()
            },
            leaves: IndexSet::new(),
            initial_states: original.initial.iter().map(|set| set.state).collect::<Option<_>>()?,
            symbols: original.symbols.len(),
            variables: original.variables.len(),
        };
        let counter = VarId::new(original.variables.len());
        let counts = |formula: fn(Linear, Linear) -> Formula, bound: Option<u32>| {
            bound.map_or(Formula::TRUE, |bound| formula(Linear::var(counter), Linear::constant(bound)))
        };
        pushdown.system.variables.extend(switches.map(|_| Variable { name: "switches".into(), range: None }));
        let mut automata = FxHashMap::default();
        for rule in &original.rules {
            let [left, right] = [(&rule.left, rule.from), (&rule.right, rule.to)]
                .map(|(trees, state)| pushdown.marked(original, trees, Some(state), &mut automata));
            let mut rule = Rule { left, right, ..rule.clone() };
            if switches.is_some() && rule.from != rule.to {
                rule.updates.push((counter, Linear::var(counter) + Linear::constant(1)));
            }
            pushdown.system.rules.push(Rule { from: StateId(0), to: StateId(0), ..rule });
        }
        let mut sets = |sets: &[ConfigSet], condition: Formula| -> Vec<ConfigSet> {
            let set = |set: &ConfigSet| ConfigSet {
                state: Some(StateId(0)),
                trees: pushdown.marked(original, &set.trees, set.state, &mut automata),
                formula: Formula::and([set.formula.clone(), condition.clone()]),
                ..set.clone()
            };
            sets.iter().map(set).collect()
        };
        let initial = sets(&original.initial, counts(Formula::equal, switches.map(|_| 0)));
        let targets = sets(&original.targets, counts(Formula::at_most, switches));
        (pushdown.system.initial, pushdown.system.targets) = (initial, targets);
        Some(pushdown)
    }

    pub fn fits(system: &System) -> bool {
        system.symbols.iter().all(|symbol| symbol.rank <= 1)
            && system.lifespan.is_none()
            && system.bookkeeping.is_none()
    }

    /// The same run, in the original.
    pub fn original_run(&self, mut run: Run) -> Run {
        run.state = self.initial_states[run.start.set];
        run.values.truncate(self.variables);
        self.unmark(&mut run.tree);
        for item in run.items.iter_mut().chain(run.subruns.iter_mut().flatten()) {
            let firings = match item {
                Item::Fire(firing) => std::slice::from_mut(firing),
                Item::Repeat(repeat) => &mut repeat.body,
                Item::Subrun { .. } => continue,
            };
            firings.iter_mut().for_each(|firing| self.unmark(&mut firing.written));
        }
        run
    }

    fn unmark(&self, tree: &mut Tree) {
        match tree {
            Tree::Node(symbol, children) => {
                *symbol = symbol.index().checked_sub(self.symbols).map_or(*symbol, |leaf| self.leaves[leaf].0);
                children.iter_mut().for_each(|child| self.unmark(child));
            }
            Tree::Tower { context, inner, .. } => [context, inner].into_iter().for_each(|part| self.unmark(part)),
            Tree::Hole => {}
        }
    }

    /// The trees with the state, or with any, in their leaves.
    fn marked(
        &mut self,
        original: &System,
        trees: &TreeSet,
        state: Option<StateId>,
        automata: &mut FxHashMap<(TreeSet, Option<StateId>), AutomatonId>,
    ) -> TreeSet {
        let one_state =
            |transitions| Automaton { name: "any".into(), states: vec!["q".into()], transitions, accepting: vec![0] };
        let any = |symbol: SymbolId| Transition { symbol, children: vec![0; original.symbols[symbol].rank], target: 0 };
        let key = (trees.clone(), state);
        let mut automaton = match (trees, state) {
            (TreeSet::Node(symbol, children), _) if let [child] = &children[..] => {
                return TreeSet::Node(*symbol, vec![self.marked(original, child, state, automata)]);
            }
            (TreeSet::Node(symbol, _), Some(state)) => return TreeSet::leaf(self.leaf(original, *symbol, state)),
            _ if let Some(known) = automata.get(&key) => return TreeSet::Automaton(*known),
            (TreeSet::Node(symbol, _), None) => one_state(vec![any(*symbol)]),
            (TreeSet::Any, _) => one_state((0..self.symbols).map(SymbolId::new).map(any).collect()),
            (TreeSet::Automaton(automaton), _) => original.automata[*automaton].clone(),
        };
        let states = state.map_or(0..original.states.len(), |state| state.index()..state.index() + 1);
        let leaves: Vec<_> = automaton.transitions.extract_if(.., |it| it.children.is_empty()).collect();
        for (leaf, state) in leaves.iter().flat_map(|leaf| states.clone().map(move |state| (leaf, state))) {
            let symbol = self.leaf(original, leaf.symbol, StateId::new(state));
            automaton.transitions.push(Transition { symbol, ..leaf.clone() });
        }
        self.system.automata.push(automaton);
        TreeSet::Automaton(*automata.entry(key).or_insert(AutomatonId::new(self.system.automata.len() - 1)))
    }

    fn leaf(&mut self, original: &System, symbol: SymbolId, state: StateId) -> SymbolId {
        let (at, is_new) = self.leaves.insert_full((symbol, state));
        let name = format!("{}.{}", original.symbols[symbol].name, original.states[state].name);
        self.system.symbols.extend(is_new.then_some(Symbol { name, rank: 0, note: None }));
        SymbolId::new(self.symbols + at)
    }
}

/// Whether the control can come back to a state that it has left.
pub fn has_cycle(system: &System) -> bool {
    let edges = system.rules.iter().filter(|rule| rule.from != rule.to).map(|rule| (rule.from.0, rule.to.0));
    petgraph::algo::is_cyclic_directed(&petgraph::graph::DiGraph::<(), ()>::from_edges(edges))
}
