//! Backward search over upward-closed sets of markings, which always ends, pruned by the cuts.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::time::{Duration, Instant};

use super::cuts::Cuts;
use super::{Marking, Petri, amount, join};
use crate::engine::proof::net::Net;
use crate::gtrs::RuleId;
use crate::logic::Formula;
use crate::smt::{Session, Undecided};

pub struct Backward<'a> {
    petri: &'a Petri,
    session: &'a Session,
    cuts: Cuts<'a>,
    /// For each place, the transitions that add to it, and an estimate of how many steps it takes to fill.
    producers: Vec<Vec<usize>>,
    distances: Vec<u64>,
    nodes: Vec<Node>,
    /// Every node is in both, and they take turns. The nearest to the start come first in one, which finds runs;
    /// the smallest in the other, which cover the most and so end the search soonest.
    queues: [BinaryHeap<Reverse<(i64, u64, usize)>>; 2],
    turn: usize,
    taken: Vec<bool>,
    /// The nodes that have been expanded, filed under one of their places.
    expanded: Vec<Vec<usize>>,
    /// How many markings to expand without asking for a new cut, and how many in a row had none.
    skips: u32,
    misses: u32,
}

/// A marking from which the goal can be covered.
struct Node {
    marking: Marking,
    /// The rule to fire, and the node that this leads to unless it is the last.
    step: Option<RuleId>,
    next: Option<usize>,
}

pub enum Found {
    /// An invariant that excludes the goal.
    Invariant(Vec<Formula>),
    /// What an initial state has to satisfy, and the rules that lead from there to the goal in the Petri net.
    Path(Formula, Vec<RuleId>),
}

impl<'a> Backward<'a> {
    pub fn new(net: &Net, petri: &'a Petri, target: usize, session: &'a Session) -> Result<Self, Undecided> {
        let mut goals = Vec::new();
        for goal in &net.targets[target] {
            session.budget.check().map_err(|_| Undecided)?;
            let markings = petri.markings(&goal.formula).into_iter();
            goals.extend(markings.map(|marking| Node { marking, step: goal.last_step, next: None }));
        }
        let cuts = Cuts::new(petri, &goals.iter().map(|goal| goal.marking.clone()).collect::<Vec<_>>(), session)?;
        let mut producers = vec![Vec::new(); petri.places.len()];
        for (at, transition) in petri.transitions.iter().enumerate() {
            transition.changes.iter().filter(|(_, delta)| *delta > 0).for_each(|(place, _)| producers[*place].push(at));
        }
        let (nodes, queues, expanded) = (Vec::new(), Default::default(), vec![Vec::new(); petri.places.len()]);
        let mut search = Backward {
            petri,
            session,
            cuts,
            producers,
            distances: distances(petri),
            nodes,
            queues,
            turn: 0,
            taken: Vec::new(),
            expanded,
            skips: 0,
            misses: 0,
        };
        goals.into_iter().for_each(|goal| search.enqueue(goal));
        Ok(search)
    }

    /// Searches for a while. After a time-out, a further call goes on.
    pub fn run(&mut self, time: Duration) -> Result<Found, Undecided> {
        let began = Instant::now();
        while let Some(at) = self.next_node() {
            let marking = self.nodes[at].marking.clone();
            if marking.iter().all(|(place, amount)| self.petri.places[*place].most.is_none_or(|most| *amount <= most)) {
                let path = std::iter::successors(Some(at), |at| self.nodes[*at].next);
                return Ok(Found::Path(
                    self.petri.covered(&marking),
                    path.filter_map(|at| self.nodes[at].step).collect(),
                ));
            }
            if self.is_known(&marking) || self.finds_cut(&marking)? {
                continue;
            }
            self.expand(at, &marking);
            if began.elapsed() > time || self.session.budget.check().is_err() {
                return Err(Undecided);
            }
        }
        let needed = self.expanded.iter().flatten().filter(|&&at| {
            !self.cuts.excludes(&self.nodes[at].marking) && !self.covers_other(&self.nodes[at].marking, Some(at))
        });
        let uncovered = needed.map(|&at| !self.petri.covered(&self.nodes[at].marking));
        Ok(Found::Invariant(self.petri.signs().chain(self.cuts.facts.iter().cloned()).chain(uncovered).collect()))
    }

    fn next_node(&mut self) -> Option<usize> {
        self.turn = 1 - self.turn;
        let found = std::iter::from_fn(|| self.queues[self.turn].pop())
            .map(|Reverse((.., at))| at)
            .find(|at| !self.taken[*at])?;
        self.taken[found] = true;
        Some(found)
    }

    /// The solver is asked less and less often for as long as it finds nothing.
    fn finds_cut(&mut self, marking: &Marking) -> Result<bool, Undecided> {
        if self.skips > 0 {
            self.skips -= 1;
            return Ok(false);
        }
        let found = self.cuts.learn(marking)?;
        self.misses = if found { 0 } else { self.misses + 1 };
        self.skips = self.misses * self.misses / 16;
        Ok(found)
    }

    fn expand(&mut self, at: usize, marking: &Marking) {
        if let Some((place, _)) = marking.iter().min_by_key(|(place, _)| self.expanded[*place].len()) {
            self.expanded[*place].push(at);
        }
        let helpful: BTreeSet<usize> = marking.iter().flat_map(|(place, _)| &self.producers[*place]).copied().collect();
        for transition in helpful.into_iter().map(|at| &self.petri.transitions[at]) {
            let before = marking.iter().map(|(place, wanted)| (*place, wanted - amount(&transition.changes, *place)));
            let marking = join(before.chain(transition.needs.iter().copied()));
            self.enqueue(Node { marking, step: Some(transition.rule), next: Some(at) });
        }
    }

    fn enqueue(&mut self, node: Node) {
        if !self.is_known(&node.marking) {
            let missing = |(place, amount): &(usize, i64)| {
                let spare = self.petri.places[*place].most.unwrap_or(i64::MAX);
                (amount.saturating_sub(spare).max(0) as u64).saturating_mul(self.distances[*place])
            };
            let tokens: i64 = node.marking.iter().map(|(_, amount)| amount).sum();
            let cost = node.marking.iter().map(missing).fold(0, u64::saturating_add);
            self.queues[0].push(Reverse((0, cost, self.nodes.len())));
            self.queues[1].push(Reverse((tokens, cost, self.nodes.len())));
            self.taken.push(false);
            self.nodes.push(node);
        }
    }

    fn is_known(&self, marking: &Marking) -> bool {
        self.cuts.excludes(marking) || self.covers_other(marking, None)
    }

    fn covers_other(&self, marking: &Marking, except: Option<usize>) -> bool {
        crate::budget::checkpoint();
        let mut candidates =
            marking.iter().flat_map(|(place, _)| &self.expanded[*place]).filter(|at| Some(**at) != except);
        candidates.any(|&at| self.nodes[at].marking.iter().all(|(place, least)| amount(marking, *place) >= *least))
    }
}

/// For each place, the least number of rounds in which it can be filled if nothing is ever used up.
fn distances(petri: &Petri) -> Vec<u64> {
    let mut users = vec![Vec::new(); petri.places.len()];
    let mut missing: Vec<usize> = petri.transitions.iter().map(|transition| transition.needs.len()).collect();
    for (at, transition) in petri.transitions.iter().enumerate() {
        transition.needs.iter().for_each(|(place, _)| users[*place].push(at));
    }
    let filled_by =
        |at: usize| petri.transitions[at].changes.iter().filter(|(_, delta)| *delta > 0).map(|(place, _)| *place);
    let mut frontier: Vec<usize> = (0..users.len()).filter(|&at| petri.places[at].most != Some(0)).collect();
    frontier.extend((0..missing.len()).filter(|&at| missing[at] == 0).flat_map(filled_by));
    let mut distances = vec![0; users.len()];
    for round in 1.. {
        if frontier.is_empty() {
            break;
        }
        for place in std::mem::take(&mut frontier) {
            if distances[place] == 0 {
                distances[place] = round;
                for &user in &users[place] {
                    missing[user] -= 1;
                    frontier.extend(filled_by(user).filter(|_| missing[user] == 0));
                }
            }
        }
    }
    distances
}
