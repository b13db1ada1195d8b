//! Breadth-first rewriting, straight from the definitions: ages, reversals and all.
//!
//! A configuration can have infinitely many successors, and a system infinitely many initial configurations. Those
//! come in instalments: a task that could not list everything is deferred, to be done again with a larger *allowance*.
//! Deferred tasks get half of the work, so every run is found in the end, and when no task is left, nothing was cut.

mod breadth;
mod instalment;
mod members;
mod swarm;
mod values;
mod witness;

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::hash::BuildHasher;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

pub use breadth::BreadthFirst;
pub use swarm::swarm;

use crate::budget::{Budget, Stop};
use crate::engine::TargetFinding;
use crate::gtrs::forest::{Forest, Frame, Node, TreeId};
use crate::gtrs::matcher::Matcher;
use crate::gtrs::run::{Membership, Run};
use crate::gtrs::store::Store;
use crate::gtrs::{RuleId, StateId, SymbolId, System, TreeSet};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};
use instalment::{FIRST_ALLOWANCE, Instalment, LAST_ALLOWANCE};
use members::Members;

/// Receives what is found about all targets together.
pub type Report<'a> = &'a dyn Fn(TargetFinding);

/// Looks for a run to a target. Among systems that branch finitely, it finds a shortest one.
#[cfg(test)]
pub fn search(system: &System, limits: Limits, budget: &Budget) -> Searched {
    Search::new(system, limits, budget).resume(None).expect("only a slice of time makes it pause")
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    /// Only runs with at most this many changes of control count.
    pub switches: Option<u32>,
    /// Storing more configurations than this counts as running out of memory, and so does listing an infinite set
    /// that far, since it may never give a new one.
    pub configurations: Option<usize>,
    /// Trees with more nodes are not rewritten, and no task is done again. Such a search covers nothing.
    pub nodes: Option<usize>,
}

#[derive(Clone, Debug)]
pub enum Searched {
    Found(Run),
    /// No run within the limit on switches reaches a target. Unless `beyond_switches`, no run at all does.
    Exhausted {
        configurations: u64,
        beyond_switches: bool,
    },
    Stopped(Stop),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    Breadth,
    Depth,
    /// Breadth first, but taking trees with the same symbols for the same, as they are if the leaves are threads that
    /// are never joined. This may lose runs, so only the swarm does it.
    Unordered,
}

enum Halt {
    Found(usize, Membership),
    Stopped(Stop),
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Self {
        Halt::Stopped(stop)
    }
}

/// A store by its number, and a tree whose stamps say how many more changes of control would end each node's life.
type Configuration = (usize, TreeId);

/// A configuration, and one way to it.
struct Visit {
    configuration: Configuration,
    steps: u64,
    switches: u32,
    origin: Origin,
}

enum Origin {
    Initial(Membership),
    /// The rule rewrote the node with this number, in the order of [`Search::nodes`].
    Step {
        from: usize,
        rule: RuleId,
        node: usize,
        written: TreeId,
        choices: Vec<Int>,
    },
}

#[derive(Clone, Copy)]
enum Task {
    Start,
    Test(usize),
    Expand(usize),
}

/// A node of a tree, with the number of its parent and its own number among the children.
struct Occurrence {
    tree: TreeId,
    parent: Option<(usize, u32)>,
}

/// A way for a rule to change the store.
struct Move {
    choices: Vec<Int>,
    store: usize,
    switched: bool,
}

struct Search<'a> {
    system: &'a System,
    limits: Limits,
    budget: &'a Budget,
    /// Rules by their state and the root of their left side, if it has a fixed one.
    rules: FxHashMap<(StateId, Option<SymbolId>), Vec<RuleId>>,
    forest: Forest,
    matcher: Matcher<'a>,
    /// The members of a set, and how many were asked for.
    members: FxHashMap<&'a TreeSet, (Members, usize)>,
    aged: FxHashMap<TreeId, TreeId>,
    stores: IndexSet<Store, FxBuildHasher>,
    visits: Vec<Visit>,
    /// Switches are counted only under a limit. A configuration is visited again when it is reached with fewer.
    fewest_switches: FxHashMap<Configuration, u32>,
    fresh: VecDeque<Task>,
    deferred: VecDeque<(Task, usize)>,
    /// Whether the present task has listed everything so far.
    is_complete: bool,
    /// The length of the runs that the present task adds.
    depth: u64,
    /// The length of the shortest run that a task has left for later.
    first_gap: u64,
    order: Order,
    /// Under [`Order::Unordered`], a hash of each configuration that has been expanded.
    expanded: FxHashSet<u64>,
    /// The fewest nodes in a tree that had too many.
    refused: Option<usize>,
    work: u64,
    deferred_work: u64,
}

impl<'a> Search<'a> {
    fn new(system: &'a System, limits: Limits, budget: &'a Budget) -> Self {
        let mut rules: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for (index, rule) in system.rules.iter().enumerate() {
            let root = if let TreeSet::Node(symbol, _) = rule.left { Some(symbol) } else { None };
            rules.entry((rule.from, root)).or_default().push(RuleId::new(index));
        }
        Search {
            system,
            limits,
            budget,
            rules,
            forest: Forest::default(),
            matcher: Matcher::new(system, budget),
            members: FxHashMap::default(),
            aged: FxHashMap::default(),
            stores: IndexSet::default(),
            visits: Vec::new(),
            fewest_switches: FxHashMap::default(),
            fresh: VecDeque::from([Task::Start]),
            deferred: VecDeque::new(),
            is_complete: true,
            depth: 0,
            first_gap: u64::MAX,
            order: Order::Breadth,
            expanded: FxHashSet::default(),
            refused: None,
            work: 0,
            deferred_work: 0,
        }
    }

    /// Goes on for a while, or to the end. `None` if there is more to do.
    fn resume(&mut self, slice: Option<Duration>) -> Option<Searched> {
        let began = Instant::now();
        Some(match self.run(|_| slice.is_none_or(|slice| began.elapsed() < slice)) {
            Ok(false) => return None,
            Ok(true) => {
                let beyond_switches = self.fewest_switches.values().any(|&switches| self.is_beyond(switches));
                Searched::Exhausted { configurations: self.fewest_switches.len() as u64, beyond_switches }
            }
            Err(Halt::Found(visit, end)) => Searched::Found(self.witness(visit, end)),
            Err(Halt::Stopped(stop)) => Searched::Stopped(stop),
        })
    }

    /// No run of at most this many steps, within the limit on switches, reaches a target.
    fn covered_steps(&self) -> Option<u64> {
        self.depth.min(self.first_gap).checked_sub(1)
    }

    /// Does tasks for as long as it `goes_on`, and says whether none is left.
    fn run(&mut self, goes_on: impl Fn(&Self) -> bool) -> Result<bool, Halt> {
        loop {
            let is_due = self.fresh.is_empty() || 2 * self.deferred_work < self.work;
            let again = self.deferred.pop_front_if(|_| is_due);
            let first_allowance = FIRST_ALLOWANCE.max(self.limits.nodes.unwrap_or(0));
            let fresh = |fresh: &mut VecDeque<Task>| {
                if self.order == Order::Depth { fresh.pop_back() } else { fresh.pop_front() }
            };
            let next = again.or_else(|| Some((fresh(&mut self.fresh)?, first_allowance)));
            let Some((task, allowance)) = next else { return Ok(true) };
            let before = self.work;
            self.depth = match task {
                Task::Start => 0,
                Task::Test(visit) => self.visits[visit].steps,
                Task::Expand(visit) => self.visits[visit].steps + 1,
            };
            self.spend(1)?;
            self.is_complete = true;
            match task {
                Task::Start => self.start(allowance)?,
                Task::Test(visit) => self.test(visit, allowance)?,
                Task::Expand(visit) => self.expand(visit, allowance)?,
            }
            if !self.is_complete {
                self.defer(task, allowance);
            }
            self.deferred_work += again.map_or(0, |_| self.work - before);
            if self.limits.configurations.is_some_and(|most| allowance > most) {
                return Err(Stop::Memory.into());
            }
            if !goes_on(self) {
                return Ok(false);
            }
        }
    }

    fn defer(&mut self, task: Task, allowance: usize) {
        self.first_gap = self.first_gap.min(self.depth);
        if self.limits.nodes.is_none() {
            self.deferred.push_back((task, (allowance + allowance / 2).min(LAST_ALLOWANCE)));
        }
    }

    fn start(&mut self, allowance: usize) -> Result<(), Halt> {
        let system = self.system;
        let variables = (0..system.variables.len()).map(VarId::new);
        for (index, set) in system.initial.iter().enumerate() {
            let ranges = variables.clone().map(|var| system.variables[var.index()].holds(&Linear::var(var)));
            let formula = Formula::and(ranges.chain([set.formula.clone()]));
            let unknowns: Vec<_> =
                variables.clone().map(Unknown::Var).chain((0..set.choices).map(Unknown::Choice)).collect();
            let Some(state) = set.state else { continue };
            let Instalment { solutions, trees } = self.instalment(&formula, &unknowns, &set.trees, allowance)?;
            for mut values in solutions {
                let choices = values.split_off(system.variables.len());
                let store = self.stores.insert_full(Store::new(system, state, values)).0;
                for &tree in &trees {
                    let origin = Origin::Initial(Membership { set: index, choices: choices.clone() });
                    self.arrive(Visit { configuration: (store, tree), steps: 0, switches: 0, origin })?;
                }
            }
        }
        Ok(())
    }

    fn expand(&mut self, from: usize, allowance: usize) -> Result<(), Halt> {
        let (store, tree) = self.visits[from].configuration;
        let nodes = self.nodes(tree);
        self.spend(nodes.len())?;
        if self.limits.nodes.is_some_and(|most| nodes.len() > most) {
            self.refused = Some(self.refused.map_or(nodes.len(), |least| least.min(nodes.len())));
            return Ok(());
        }
        if self.order == Order::Unordered {
            let mut symbols: Vec<SymbolId> = nodes.iter().map(|node| self.forest.root(node.tree).symbol).collect();
            symbols.sort_unstable();
            if !self.expanded.insert(FxBuildHasher.hash_one((store, symbols))) {
                return Ok(());
            }
        }
        let mut options = FxHashMap::default();
        for (node, occurrence) in nodes.iter().enumerate() {
            if self.forest.least_stamp(occurrence.tree) == 0 {
                continue;
            }
            for rule in self.rules_at(store, occurrence.tree) {
                if !self.matcher.contains(&mut self.forest, &self.system.rules[rule].left, occurrence.tree)? {
                    continue;
                }
                let (moves, trees) = match options.entry(rule) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(entry) => entry.insert(self.moves(store, rule, allowance)?),
                };
                for &written in trees.iter() {
                    let rewritten = self.replace(&nodes, node, written)?;
                    for change in moves.iter() {
                        let visit = self.visit(from, (rule, node, written), rewritten, change);
                        self.arrive(visit)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// The rules for the store's state whose left side may match the tree, going by its root.
    fn rules_at(&mut self, store: usize, tree: TreeId) -> Vec<RuleId> {
        let (state, roots) = (self.stores[store].state, [Some(self.forest.root(tree).symbol), None]);
        roots.iter().filter_map(|root| self.rules.get(&(state, *root))).flatten().copied().collect()
    }

    /// The visit in which a rule has `written` a tree at a node, which makes the whole tree `rewritten`.
    fn visit(
        &mut self,
        from: usize,
        (rule, node, written): (RuleId, usize, TreeId),
        rewritten: TreeId,
        change: &Move,
    ) -> Visit {
        let Visit { steps, switches, .. } = self.visits[from];
        let tree = if change.switched { self.age(rewritten) } else { rewritten };
        let switches = switches.saturating_add((change.switched && self.limits.switches.is_some()).into());
        let origin = Origin::Step { from, rule, node, written, choices: change.choices.clone() };
        Visit { configuration: (change.store, tree), steps: steps + 1, switches, origin }
    }

    /// What the rule can make of the store, and the trees that it can write.
    fn moves(&mut self, store: usize, rule: RuleId, allowance: usize) -> Result<(Vec<Move>, Vec<TreeId>), Stop> {
        let system = self.system;
        let rule = &system.rules[rule];
        let ranges = rule.updates.iter().map(|(var, value)| system.variables[var.index()].holds(value));
        let formula = self.given(store, &Formula::and(ranges.chain([rule.guard.clone()])));
        let unknowns: Vec<_> = (0..rule.choices).map(Unknown::Choice).collect();
        let Instalment { solutions, trees } = self.instalment(&formula, &unknowns, &rule.right, allowance)?;
        let mut moves = Vec::new();
        for choices in solutions {
            let mut next = self.stores[store].clone();
            self.spend(next.values.len())?;
            if let Ok(switched) = next.fire(system, rule, &choices) {
                moves.push(Move { choices, store: self.stores.insert_full(next).0, switched });
            }
        }
        let trees = if moves.is_empty() { Vec::new() } else { trees };
        Ok((moves, trees))
    }

    fn arrive(&mut self, visit: Visit) -> Result<(), Halt> {
        self.spend(1)?;
        if self.fewest_switches.get(&visit.configuration).is_some_and(|&fewest| fewest <= visit.switches) {
            return Ok(());
        }
        if self.limits.configurations.is_some_and(|most| self.fewest_switches.len() >= most) {
            return Err(Stop::Memory.into());
        }
        self.fewest_switches.insert(visit.configuration, visit.switches);
        if self.is_beyond(visit.switches) {
            return Ok(());
        }
        let index = self.visits.len();
        self.visits.push(visit);
        self.fresh.push_back(Task::Expand(index));
        let was_complete = std::mem::replace(&mut self.is_complete, true);
        self.test(index, FIRST_ALLOWANCE)?;
        if !std::mem::replace(&mut self.is_complete, was_complete) {
            self.defer(Task::Test(index), FIRST_ALLOWANCE);
        }
        Ok(())
    }

    /// Ends the search if the visit is to a target.
    fn test(&mut self, visit: usize, allowance: usize) -> Result<(), Halt> {
        let (store, tree) = self.visits[visit].configuration;
        for (index, set) in self.system.targets.iter().enumerate() {
            if set.state.is_some_and(|state| state != self.stores[store].state)
                || !self.matcher.contains(&mut self.forest, &set.trees, tree)?
            {
                continue;
            }
            let unknowns: Vec<_> = (0..set.choices).map(Unknown::Choice).collect();
            let mut found = None;
            let formula = self.given(store, &set.formula);
            let has_tried_all = values::solutions(&formula, &unknowns, allowance, &mut || self.spend(1), |solution| {
                found = Some(solution.into_values().collect());
                ControlFlow::Break(())
            })?;
            self.is_complete &= has_tried_all;
            if let Some(choices) = found {
                return Err(Halt::Found(visit, Membership { set: index, choices }));
            }
        }
        Ok(())
    }

    /// The formula with the store's values put in.
    fn given(&self, store: usize, formula: &Formula) -> Formula {
        formula.substitute(&|unknown| match unknown {
            Unknown::Var(var) => Some(Linear::constant(self.stores[store].values[var.index()].clone())),
            Unknown::Choice(_) => None,
        })
    }

    fn is_beyond(&self, switches: u32) -> bool {
        self.limits.switches.is_some_and(|most| switches > most)
    }

    /// The nodes of a tree, level by level.
    fn nodes(&self, tree: TreeId) -> Vec<Occurrence> {
        let mut nodes = vec![Occurrence { tree, parent: None }];
        let mut next = 0;
        while let Some(children) = nodes.get(next).map(|node| self.forest.parts(node.tree)) {
            nodes.extend((0..).zip(children).map(|(hole, tree)| Occurrence { tree, parent: Some((next, hole)) }));
            next += 1;
        }
        nodes
    }

    fn replace(&mut self, nodes: &[Occurrence], mut node: usize, mut tree: TreeId) -> Result<TreeId, Stop> {
        while let Some((parent, hole)) = nodes[node].parent {
            self.spend(1)?;
            let (frame, _) = Frame::open(self.forest.root(nodes[parent].tree), hole).expect("the node is its child");
            tree = self.forest.plug(&[frame], tree);
            node = parent;
        }
        Ok(tree)
    }

    /// The tree after a change of control.
    fn age(&mut self, tree: TreeId) -> TreeId {
        if self.system.lifespan.is_none() {
            return tree;
        }
        for part in self.forest.bottom_up(tree, |part| self.aged.contains_key(&part)) {
            let Node { symbol, stamp, children } = self.forest.root(part);
            let children = children.iter().map(|child| self.aged[child]).collect();
            let aged = self.forest.node(Node { symbol, stamp: stamp.saturating_sub(1), children });
            self.aged.insert(part, aged);
        }
        self.aged[&tree]
    }

    /// Counts work, and polls the budget now and then.
    fn spend(&mut self, work: usize) -> Result<(), Stop> {
        let before = self.work;
        self.work += work as u64;
        if before > 0 && before / 2048 == self.work / 2048 {
            return Ok(());
        }
        // The tables double when they are full.
        self.budget.check_memory(self.visits.len() * size_of::<Visit>())
    }
}
