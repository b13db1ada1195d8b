//! Races, stuck threads, termination and liveness, straight from their definitions.
//!
//! The graph has every state of the reference semantics, with numbered frames and nothing merged. The programs have no
//! handovers.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use crate::int::Int;
use crate::program::properties::{Fairness, Owed, RegionId};
use crate::program::semantics::explore::initial_states;
use crate::program::semantics::{Attempt, End, Exact, Frame, State, Stepper, paths};
use crate::program::{CheckId, CheckKind, Expr, Group, Node, Note, Program};

const MOST_STATES: usize = 4_000;

pub struct Oracle<'a> {
    program: &'a Program,
    states: IndexSet<State>,
    initial: usize,
    /// For each state and each of its frames, every path through the next step.
    attempts: Vec<BTreeMap<Int, Vec<Attempt>>>,
    edges: Vec<Edge>,
}

struct Edge {
    from: usize,
    to: usize,
    /// A run that has ended stays where it is, by an edge without a frame.
    frame: Option<Int>,
    gets_on: bool,
}

/// A run that takes edges of the first kind infinitely often also takes edges of the second.
type Constraint<'a> = (Box<dyn Fn(&Edge) -> bool + 'a>, Box<dyn Fn(&Edge) -> bool + 'a>);

impl<'a> Oracle<'a> {
    /// There is none for a program with too many states.
    pub fn new(program: &'a Program) -> Option<Self> {
        let start = Some(initial_states(program, 0)).filter(|start| !start.cut)?;
        let states: IndexSet<State> = start.moves.into_iter().filter_map(|each| each.state).collect();
        let mut oracle = Oracle { program, initial: states.len(), states, attempts: Vec::new(), edges: Vec::new() };
        while oracle.attempts.len() < oracle.states.len() {
            (oracle.states.len() <= MOST_STATES).then(|| oracle.expand())?;
        }
        Some(oracle)
    }

    fn expand(&mut self) {
        let (from, known) = (self.attempts.len(), self.edges.len());
        let state = self.states[from].clone();
        let (stepper, mut all) = (Stepper::exact(self.program, &state.slots), BTreeMap::new());
        let unused = (0..).map(|number: usize| Int::from(number)).find(|number| !state.frames.contains_key(number));
        for (number, frame) in state.frames.iter().filter(|(_, frame)| !frame.stopped) {
            let attempts: Vec<Attempt> =
                paths(0, &mut false, |choices| stepper.step(frame, choices)).into_iter().map(|it| it.1).collect();
            let mut add = |next: State, gets_on| {
                self.edges.push(Edge {
                    from,
                    to: self.states.insert_full(next).0,
                    frame: Some(number.clone()),
                    gets_on,
                });
            };
            let function = &self.program.functions[frame.function];
            if function.nodes[frame.node].note == Note::Exit {
                let stopped =
                    state.frames.clone().into_iter().filter(|(number, frame)| frame.stopped && !number.is_zero());
                add(
                    State {
                        slots: state.slots.clone(),
                        frames: stopped.map(|(number, frame)| (number, Frame { parent: None, ..frame })).collect(),
                    },
                    true,
                );
            }
            for attempt in attempts.iter().filter(|attempt| attempt.end.happens()) {
                let mut next = state.clone();
                next.commit(&Exact, number, attempt.clone(), unused.as_ref());
                let shown = |state: &State| crate::program::narration::shared_values(self.program, &state.slots);
                let gets_on = shown(&next) != shown(&state)
                    || matches!(attempt.end, End::Started(group, _) if function.groups[group] != Group::Call)
                    || matches!(attempt.end, End::Finished(_)) && thread(self.program, &state, number) == *number;
                add(next, gets_on);
            }
            all.insert(number.clone(), attempts);
        }
        self.attempts.push(all);
        if self.edges.len() == known {
            self.edges.push(Edge { from, to: from, frame: None, gets_on: false });
        }
    }

    /// There is no answer for the checks that a step or an invariant fails.
    pub fn fails(&self, check: CheckId) -> Option<bool> {
        let nodes = || 0..self.states.len();
        Some(match (self.program.checks[check].kind, self.program.properties.owed(check)) {
            (CheckKind::Race, _) => nodes().any(|node| self.has_race(node, check)),
            (CheckKind::Stuck, _) => self.has_stuck_thread(),
            (_, Some(Owed::Termination)) => self.has_fair_run(|node| !self.states[node].frames.is_empty()),
            (_, Some(Owed::Response { trigger, response })) => {
                let is_triggered =
                    |node: &usize| trigger.as_ref().map_or(*node < self.initial, |it| self.holds(it, *node));
                let is_open = |node: usize| !self.holds(response, node);
                let owing = self.closure(nodes().filter(is_triggered).filter(|node| is_open(*node)), |edge| {
                    is_open(edge.to).then_some((edge.from, edge.to))
                });
                self.has_fair_run(|node| owing.contains(&node))
            }
            (_, Some(Owed::Exit)) => {
                let blocks =
                    self.regions().filter(|region| self.program.properties.regions[*region].check == Some(check));
                let mut visits = blocks.flat_map(|block| self.numbers().into_iter().map(move |number| (number, block)));
                visits.any(|(number, block)| self.has_fair_run(|node| self.is_inside(node, &number, block)))
            }
            _ => return None,
        })
    }

    fn has_race(&self, node: usize, check: CheckId) -> bool {
        let mut accesses = Vec::new();
        for (number, attempts) in &self.attempts[node] {
            for attempt in attempts.iter().filter(|attempt| attempt.end.happens() && attempt.end != End::Fault) {
                for touch in attempt
                    .touches
                    .iter()
                    .filter(|it| self.program.properties.watcher(it.slot).is_some_and(|it| it.check == check))
                {
                    let node = &self.program.functions[attempt.frame.function].nodes[touch.node];
                    accesses.extend(
                        node.is_plain_access(touch.slot, touch.writes).map(|is_plain| (number, *touch, is_plain)),
                    );
                }
            }
        }
        accesses.iter().any(|(number, one, is_plain)| {
            accesses.iter().any(|(rival, other, _)| {
                number != rival && one.slot == other.slot && (one.writes || other.writes) && *is_plain
            })
        })
    }

    fn has_stuck_thread(&self) -> bool {
        let (nodes, backwards) = (|| 0..self.states.len(), |edge: &Edge| Some((edge.to, edge.from)));
        let excuses = |node: &usize| {
            self.states[*node].frames.iter().any(|(number, frame)| frame.stopped || self.is_at_assume(*node, number))
        };
        let excused = self.closure(nodes().filter(excuses), backwards);
        let stuck = self.program.properties.stuck.as_ref().unwrap();
        self.numbers().iter().any(|own| {
            let awaits = |node: &usize| {
                self.frames_of(*node, own).any(|(_, frame)| {
                    self.node(frame).awaits_threads(&self.program.functions[frame.function], |group| {
                        !frame.groups[group.index()].pending.is_zero()
                    })
                })
            };
            let acts = self.edges.iter().filter(|edge| edge.gets_on && self.is_by(edge, own)).map(|edge| edge.from);
            let hopeful = self.closure(nodes().filter(awaits).chain(acts), backwards);
            let is_there = |node: usize| self.frames_of(node, own).any(|(_, frame)| !stuck.exempts(frame.function));
            nodes().any(|node| is_there(node) && !hopeful.contains(&node) && !excused.contains(&node))
        })
    }

    /// Whether some fair run stays among these states from some point on.
    fn has_fair_run(&self, is_allowed: impl Fn(usize) -> bool) -> bool {
        let mut constraints: Vec<Constraint<'_>> = Vec::new();
        for own in self.numbers() {
            let [one, two, three, four, five] = [(); 5].map(|()| own.clone());
            let can_move = move |edge: &Edge| self.edges_from(edge.from).any(|other| self.is_by(other, &one));
            constraints.push(match self.program.properties.fairness {
                Fairness::Weak => (Box::new(|_| true), Box::new(move |edge| self.is_by(edge, &two) || !can_move(edge))),
                Fairness::Strong => (Box::new(can_move), Box::new(move |edge| self.is_by(edge, &two))),
            });
            let is_at_assume = move |edge: &Edge| {
                self.frames_of(edge.from, &three).any(|(number, _)| self.is_at_assume(edge.from, number))
            };
            constraints.push((Box::new(is_at_assume), Box::new(move |edge| self.is_by(edge, &four))));
            for region in self.regions() {
                let [tester, leaver] = [(); 2].map(|()| five.clone());
                let tests = move |edge: &Edge| {
                    let frame =
                        self.states[edge.from].frames.get(&tester).filter(|_| edge.frame.as_ref() == Some(&tester));
                    frame
                        .map(|frame| self.node(frame))
                        .is_some_and(|node| node.note == Note::Retests && node.region == Some(region))
                };
                constraints.push((Box::new(tests), Box::new(move |edge| !self.is_inside(edge.from, &leaver, region))));
            }
        }
        let is_sound = |node: usize| is_allowed(node) && self.states[node].frames.values().all(|frame| !frame.stopped);
        let mut pending =
            vec![self.edges.iter().filter(|edge| is_sound(edge.from) && is_sound(edge.to)).collect::<Vec<_>>()];
        while let Some(edges) = pending.pop() {
            let mut part_of = BTreeMap::new();
            let graph = DiGraph::<(), (), usize>::from_edges(edges.iter().map(|edge| (edge.from, edge.to)));
            for (part, nodes) in kosaraju_scc(&graph).into_iter().enumerate() {
                part_of.extend(nodes.into_iter().map(|node| (node.index(), part)));
            }
            let mut parts: BTreeMap<usize, Vec<&Edge>> = BTreeMap::new();
            for edge in edges.into_iter().filter(|edge| part_of[&edge.from] == part_of[&edge.to]) {
                parts.entry(part_of[&edge.from]).or_default().push(edge);
            }
            for mut part in parts.into_values() {
                let is_broken = |(asks, grants): &&Constraint<'_>| {
                    !part.iter().any(|it| grants(it)) && part.iter().any(|it| asks(it))
                };
                let Some((asks, _)) = constraints.iter().find(is_broken) else { return true };
                part.retain(|edge| !asks(edge));
                pending.push(part);
            }
        }
        false
    }

    fn closure(
        &self,
        seeds: impl Iterator<Item = usize>,
        link: impl Fn(&Edge) -> Option<(usize, usize)>,
    ) -> BTreeSet<usize> {
        let mut links: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        self.edges.iter().filter_map(link).for_each(|(from, to)| links.entry(from).or_default().push(to));
        let (mut pending, mut found): (Vec<usize>, _) = (seeds.collect(), BTreeSet::new());
        while let Some(node) = pending.pop() {
            found.insert(node);
            pending.extend(links.remove(&node).into_iter().flatten());
        }
        found
    }

    fn edges_from(&self, node: usize) -> impl Iterator<Item = &Edge> {
        self.edges[self.edges.partition_point(|edge| edge.from < node)..]
            .iter()
            .take_while(move |edge| edge.from == node)
    }

    fn is_by(&self, edge: &Edge, own: &Int) -> bool {
        edge.frame.as_ref().is_some_and(|number| thread(self.program, &self.states[edge.from], number) == *own)
    }

    fn frames_of(&self, node: usize, own: &Int) -> impl Iterator<Item = (&Int, &Frame)> {
        let state = &self.states[node];
        state.frames.iter().filter(move |(number, _)| thread(self.program, state, number) == *own)
    }

    fn is_at_assume(&self, node: usize, number: &Int) -> bool {
        let ends = || self.attempts[node].get(number).into_iter().flatten().map(|attempt| &attempt.end);
        self.node(&self.states[node].frames[number]).note != Note::Exit
            && !ends().any(End::happens)
            && ends().any(|end| *end == End::Assumes)
    }

    fn is_inside(&self, node: usize, number: &Int, region: RegionId) -> bool {
        let frame = self.states[node].frames.get(number);
        frame.is_some_and(|frame| self.program.properties.regions_of(self.node(frame)).any(|it| it == region))
    }

    fn holds(&self, condition: &Expr, node: usize) -> bool {
        let frame = Frame::entering(self.program.main, &self.program.setup, Vec::new());
        Stepper::exact(self.program, &self.states[node].slots).value(condition, &frame).unwrap().is_one()
    }

    fn node(&self, frame: &Frame) -> &Node {
        &self.program.functions[frame.function].nodes[frame.node]
    }

    fn numbers(&self) -> BTreeSet<Int> {
        self.states.iter().flat_map(|state| state.frames.keys().cloned()).collect()
    }

    fn regions(&self) -> impl Iterator<Item = RegionId> + use<> {
        (0..self.program.properties.regions.len()).map(RegionId::new)
    }
}

/// The number of the first frame of a frame's thread.
fn thread(program: &Program, state: &State, number: &Int) -> Int {
    match &state.frames[number].parent {
        Some((parent, group)) if program.functions[state.frames[parent].function].groups[*group] == Group::Call => {
            thread(program, state, parent)
        }
        _ => number.clone(),
    }
}
