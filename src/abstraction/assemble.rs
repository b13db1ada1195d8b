//! Spells the moves out as a rewrite system, with one target for each check.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::change::{Change, SourceStep};
use super::labels::{LabelId, Value};
use super::lift::Origin;
use super::moves::{Moves, Parent};
use super::roles::Roles;
use super::setup::Start;
use super::variables::{Purpose, Variables};
use super::{Abstraction, Place};
use crate::coverage::Cut;
use crate::gtrs::{
    Automaton, AutomatonId, Bookkeeping, ConfigSet, Rule, State, StateId, Symbol, SymbolId, System, Transition, TreeSet,
};
use crate::logic::{Formula, Linear};
use crate::program::{CheckId, Program};
use crate::source::Span;

const RUNNING: StateId = StateId(0);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    Frame(LabelId),
    Parent(Parent),
    /// A frame that has been seen to wait, once the program is frozen.
    Stuck(LabelId),
    Parked(LabelId),
}

pub struct Assembler<'a> {
    program: &'a Program,
    moves: &'a Moves,
    roles: &'a Roles<'a>,
    variables: &'a Variables,
    nodes: IndexSet<Node, FxBuildHasher>,
    system: System,
    origins: Vec<Origin>,
}

impl<'a> Assembler<'a> {
    pub fn new(program: &'a Program, moves: &'a Moves, roles: &'a Roles<'a>, variables: &'a Variables) -> Self {
        let system = System {
            states: vec![State { name: "running".into() }],
            variables: variables.list.clone(),
            bookkeeping: Some(Bookkeeping { flags: variables.bank_flags() }),
            ..System::default()
        };
        Assembler { program, moves, roles, variables, nodes: IndexSet::default(), system, origins: Vec::new() }
    }

    /// `broken` gives, for each invariant, when it fails.
    pub fn assemble(mut self, starts: Vec<Start>, broken: Vec<(CheckId, Formula, u32)>, cuts: Vec<Cut>) -> Abstraction {
        let main = self.leaf(Node::Frame(LabelId(0)));
        // Each check has a state that its failing step enters.
        for (at, check) in self.program.checks.iter().enumerate() {
            let (kind, position) = (format!("{:?}", check.kind).to_lowercase(), self.position(check.span));
            self.system.states.push(State { name: format!("{kind}_{at}") });
            let (state, note) = (Some(failed(CheckId::new(at))), Some(format!("{kind} at {position}")));
            self.system.targets.push(ConfigSet {
                state,
                trees: TreeSet::Any,
                choices: 0,
                formula: Formula::TRUE,
                note,
            });
        }
        for (check, formula, choices) in broken {
            let target = &mut self.system.targets[check.index()];
            (target.state, target.formula, target.choices) = (Some(RUNNING), formula, choices);
        }
        self.add_moves();
        self.add_parking();
        if let Some(check) = self.program.deadlock {
            self.add_deadlock(check);
        }
        let mut initial_choices = Vec::new();
        for Start { fails, formula, choices, chosen } in starts {
            let state = Some(fails.map_or(RUNNING, failed));
            self.system.initial.push(ConfigSet { state, trees: main.clone(), choices, formula, note: None });
            initial_choices.push(chosen);
        }
        let (symbols, places) = self.nodes.iter().enumerate().map(|(at, node)| self.describe(at, *node)).unzip();
        self.system.symbols = symbols;
        let checks = (0..self.program.checks.len()).map(CheckId::new).collect();
        Abstraction { system: self.system, checks, cuts, places, origins: self.origins, initial_choices }
    }

    fn add_moves(&mut self) {
        for each in &self.moves.list {
            let (left, right) = (self.tree(each.from, each.joins), self.tree(each.to, each.child));
            let name = if each.joins.is_some() {
                "join"
            } else if each.child.is_some() {
                "start"
            } else {
                "step"
            };
            self.add_rule(name, each.from, (RUNNING, left), (RUNNING, right), &each.change);
        }
        for failure in &self.moves.failures {
            let leaf = self.tree(failure.from, None);
            self.add_rule(
                "fail",
                failure.from,
                (RUNNING, leaf.clone()),
                (failed(failure.check), leaf),
                &failure.change,
            );
        }
    }

    fn add_parking(&mut self) {
        for &label in &self.moves.parking {
            let Some(flag) = self.variables.find(Purpose::Parked(label)) else { continue };
            let (free, parked) = (self.tree(label, None), self.leaf(Node::Parked(label)));
            for (name, left, right, before) in [("park", &free, &parked, 0), ("unpark", &parked, &free, 1)] {
                let rule =
                    self.add_rule(name, label, (RUNNING, left.clone()), (RUNNING, right.clone()), &Change::default());
                rule.guard = Formula::equal(Linear::var(flag), Linear::constant(before));
                rule.updates = vec![(flag, Linear::constant(1 - before))];
                self.origins.last_mut().into_iter().for_each(|origin| origin.parks = Some(label));
            }
        }
    }

    /// Deadlock is tested in a state that freezes the program. There each frame that waits can be marked, and the
    /// target is the set of trees in which some frame is marked and no other can go on.
    fn add_deadlock(&mut self, check: CheckId) {
        const FINISHED: usize = 0;
        const STUCK: usize = 1;
        const JOINING: usize = 2;
        let mut transitions: Vec<(Node, Vec<usize>, usize)> = Vec::new();
        for (label, condition) in &self.moves.blocked {
            let (left, right) = (self.tree(*label, None), self.leaf(Node::Stuck(*label)));
            for from in [RUNNING, failed(check)] {
                self.add_rule(
                    "wait",
                    *label,
                    (from, left.clone()),
                    (failed(check), right.clone()),
                    &Change::default(),
                )
                .guard = condition.clone();
            }
        }
        transitions.extend(self.moves.joining.iter().map(|label| (Node::Frame(*label), Vec::new(), JOINING)));
        for node in self.nodes.iter().copied() {
            let pairs: &[(usize, usize, usize)] = match node {
                Node::Parent(Parent::Counted) => &[(FINISHED, FINISHED, FINISHED), (FINISHED, STUCK, STUCK)],
                Node::Parent(Parent::First(..)) => &[(JOINING, STUCK, STUCK)],
                Node::Parent(Parent::Further(..)) => &[(JOINING, STUCK, STUCK), (JOINING, FINISHED, JOINING)],
                Node::Frame(label) if self.moves.label(label).node.is_some() => continue,
                Node::Parked(_) => continue,
                Node::Frame(_) | Node::Stuck(_) => {
                    transitions.push((node, Vec::new(), if matches!(node, Node::Stuck(_)) { STUCK } else { FINISHED }));
                    continue;
                }
            };
            let pairs = pairs.iter().chain(&[(STUCK, FINISHED, STUCK), (STUCK, STUCK, STUCK)]);
            transitions.extend(pairs.map(|&(own, child, whole)| (node, vec![own, child], whole)));
        }
        let transitions = transitions
            .into_iter()
            .map(|(node, children, target)| Transition { symbol: self.symbol(node), children, target })
            .collect();
        let states = ["finished", "stuck", "joining"].map(String::from).to_vec();
        self.system.automata.push(Automaton { name: "Deadlocked".into(), states, transitions, accepting: vec![STUCK] });
        self.system.targets[check.index()].trees = TreeSet::Automaton(AutomatonId(0));
    }

    fn add_rule(
        &mut self,
        name: &str,
        label: LabelId,
        (from, left): (StateId, TreeSet),
        (to, right): (StateId, TreeSet),
        change: &Change,
    ) -> &mut Rule {
        let steps: Vec<SourceStep> = change.steps.clone();
        let note = Some(self.position(self.span(label)));
        let (guard, updates) = (change.guard.formula(), change.writes.clone().into_iter().collect());
        self.origins.push(Origin { steps, parks: None });
        self.system.rules.push(Rule {
            name: name.into(),
            from,
            left,
            choices: change.choices,
            guard,
            to,
            right,
            updates,
            note,
        });
        let last = self.system.rules.len() - 1;
        &mut self.system.rules[last]
    }

    fn tree(&mut self, label: LabelId, beside: Option<(Parent, LabelId)>) -> TreeSet {
        let own = self.leaf(Node::Frame(label));
        match beside {
            Some((parent, child)) => {
                TreeSet::Node(self.symbol(Node::Parent(parent)), vec![own, self.leaf(Node::Frame(child))])
            }
            None => own,
        }
    }

    fn leaf(&mut self, node: Node) -> TreeSet {
        TreeSet::leaf(self.symbol(node))
    }

    fn symbol(&mut self, node: Node) -> SymbolId {
        SymbolId::new(self.nodes.insert_full(node).0)
    }

    fn span(&self, label: LabelId) -> Span {
        let label = self.moves.label(label);
        let function = self.roles.function(label.role);
        label.node.map_or(function.span, |node| function.nodes[node].span)
    }

    fn position(&self, span: Span) -> String {
        let at = self.program.sources.start(span);
        format!("{}:{}:{}", self.program.sources.files[span.file].name, at.line, at.column)
    }

    fn describe(&self, number: usize, node: Node) -> (Symbol, Place) {
        let id = match node {
            Node::Frame(label) | Node::Stuck(label) | Node::Parked(label) => label,
            Node::Parent(Parent::Counted) => {
                return (Symbol { name: "par".into(), rank: 2, note: None }, Place::Inner("threads started".into()));
            }
            Node::Parent(Parent::First(role, _) | Parent::Further(role, _)) => {
                let name = &self.roles.function(role).name;
                return (
                    Symbol { name: format!("par_{number}"), rank: 2, note: Some(format!("`{name}` and a child")) },
                    Place::Inner(format!("unjoined children of `{name}`")),
                );
            }
        };
        let label = self.moves.label(id);
        let function = self.roles.function(label.role);
        let line = self.program.sources.start(self.span(id)).line;
        let known = label.store.values.iter().filter_map(|(local, value)| {
            let Value::Known(value) = value else { return None };
            let name = function.locals.get(local.index()).map_or("result", |local| &local.name);
            Some(format!(", {name} = {}", value.as_constant()?))
        });
        let note = Some(format!("{}{}", self.position(self.span(id)), known.collect::<String>()));
        let (state, place) = match node {
            Node::Stuck(_) => ("stuck".to_owned(), Place::Inner(format!("threads stuck at line {line}"))),
            Node::Parked(_) => ("parked".to_owned(), Place::Line(function.name.clone(), line)),
            _ if label.node.is_none() => ("done".to_owned(), Place::Inner(format!("finished `{}`", function.name))),
            _ => (line.to_string(), Place::Line(function.name.clone(), line)),
        };
        (Symbol { name: format!("{}_{state}_{number}", function.name), rank: 0, note }, place)
    }
}

fn failed(check: CheckId) -> StateId {
    StateId(check.0 + 1)
}
