//! The members of the swarm for a rewrite system, and the shrinking of what they find.

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::{Halt, Limits, Move, Occurrence, Order, Origin, Report, Search, Visit};
use crate::budget::{Budget, Stop};
use crate::engine::TargetFinding;
use crate::engine::search::swarm::{Deepening, Member, SHRINKING, Swarm};
use crate::gtrs::forest::TreeId;
use crate::gtrs::run::Membership;
use crate::gtrs::{RuleId, System};
use crate::int::Int;
use crate::walk::{self, Model, Policy, drop_chunks};

const WORK_IN_A_TURN: u64 = 1 << 12;
/// The work after which a member first starts afresh.
const FIRST_ALLOWANCE: u64 = 1 << 17;
/// A member that has stored more visits than this starts afresh.
const MOST_VISITS: usize = 400_000;
/// A random run ends at a tree with more nodes than this.
const MOST_NODES: usize = 400;

pub fn swarm<'a>(system: &'a System, switches: Option<u32>, budget: &'a Budget, report: Report<'a>) -> Swarm<'a> {
    let start = move |nodes| Search::new(system, Limits { switches, nodes, ..Limits::default() }, budget);
    let searches = [(Order::Unordered, 3), (Order::Breadth, 2), (Order::Depth, 1)];
    let searches = searches.map(|(order, weight)| (capped(start, order, report), weight));
    Swarm::new(budget, searches.into_iter().chain([(walks(start, report), 3)]))
}

/// Search among the trees of at most 1, 2, 3, … nodes, and so from the smallest initial trees first.
fn capped<'a>(start: impl Fn(Option<usize>) -> Search<'a> + 'a, order: Order, report: Report<'a>) -> Member<'a> {
    let (mut deepening, mut current) = (Deepening::new(FIRST_ALLOWANCE), None);
    Box::new(move || {
        let search = current.get_or_insert_with(|| Search { order, ..start(Some(deepening.cap)) });
        let end = search.work + WORK_IN_A_TURN;
        let is_exhausted = match search.run(|search| search.work < end) {
            Ok(is_exhausted) => is_exhausted,
            Err(halt) => return search.conclude(halt, report),
        };
        if !is_exhausted && search.work < deepening.allowance && search.visits.len() < MOST_VISITS {
            return Ok(true);
        }
        // A set's trees are listed only up to the cap, so a gap means that there may be larger ones.
        let refused = search.refused.or((search.first_gap < u64::MAX).then_some(deepening.cap + 1));
        let has_more = deepening.advance(is_exhausted, refused) || order != Order::Breadth && !is_exhausted;
        deepening.allowance += u64::from(refused.is_none()) * deepening.allowance;
        current = None;
        Ok(has_more)
    })
}

/// Random runs, in which the rules are the actors.
fn walks<'a>(start: impl Fn(Option<usize>) -> Search<'a> + 'a, report: Report<'a>) -> Member<'a> {
    let (mut random, mut current) = (Rng::with_seed(1), None);
    Box::new(move || {
        let is_new = current.is_none();
        let search = current.get_or_insert_with(|| start(None));
        let mut walk = || {
            if is_new {
                search.start(2 << random.u32(..4))?;
            }
            let (initial, end) = (search.visits.len(), search.work + WORK_IN_A_TURN);
            while initial > 0 && search.work < end {
                let (policy, length) = (Policy::any(&mut random), 32 << random.u64(1..).trailing_zeros().min(6));
                let visit = random.usize(..initial);
                let mut run =
                    Walk { search, visit, nodes: Vec::new(), rules: Vec::new(), places: FxHashMap::default() };
                walk::walk(&mut run, policy, length, &mut random)?;
                search.visits.truncate(initial);
            }
            Ok(())
        };
        if let Err(halt) = walk() {
            return search.conclude(halt, report);
        }
        if search.work > FIRST_ALLOWANCE || search.visits.is_empty() {
            current = None;
        }
        Ok(true)
    })
}

struct Walk<'a, 'b> {
    search: &'a mut Search<'b>,
    visit: usize,
    nodes: Vec<Occurrence>,
    rules: Vec<usize>,
    /// For each of the rules, the nodes that have the root of its left side.
    places: FxHashMap<usize, Vec<usize>>,
}

impl Model for Walk<'_, '_> {
    type End = Halt;

    fn arrive(&mut self) -> Result<(), Halt> {
        let (store, tree) = self.search.visits[self.visit].configuration;
        self.nodes = self.search.nodes(tree);
        self.search.spend(self.nodes.len())?;
        self.places.clear();
        for (node, occurrence) in self.nodes.iter().enumerate().filter(|_| self.nodes.len() <= MOST_NODES) {
            for rule in self.search.rules_at(store, occurrence.tree) {
                self.places.entry(rule.index()).or_default().push(node);
            }
        }
        self.rules = self.places.keys().copied().collect();
        Ok(())
    }

    fn actors(&mut self) -> &mut [usize] {
        &mut self.rules
    }

    fn step(&mut self, at: usize, random: &mut Rng) -> Result<bool, Halt> {
        let (rule, mut places) = (RuleId::new(self.rules[at]), self.places[&self.rules[at]].clone());
        random.shuffle(&mut places);
        let Some(node) = self.search.first_fit(rule, &self.nodes, places)? else { return Ok(false) };
        let store = self.search.visits[self.visit].configuration.0;
        let (moves, trees) = self.search.moves(store, rule, 2 << random.u32(..3))?;
        let (Some(change), Some(written)) = (random.choice(&moves), random.choice(trees)) else { return Ok(false) };
        let next = self.search.take(self.visit, &self.nodes, (rule, node, written), change)?;
        self.visit = next.unwrap_or(self.visit);
        Ok(next.is_some())
    }
}

/// A firing, apart from the run that it came from. The node is where it is tried first.
#[derive(Clone)]
struct Firing {
    rule: RuleId,
    node: usize,
    written: TreeId,
    choices: Vec<Int>,
}

impl Search<'_> {
    /// Reports the run to a target, once it is shrunk. The member then has no more to do.
    fn conclude(&mut self, halt: Halt, report: Report<'_>) -> Result<bool, Stop> {
        match halt {
            Halt::Stopped(stop) => Err(stop),
            Halt::Found(visit, end) => {
                let (visit, end) = self.shrink(visit, end);
                report(TargetFinding::Reached(self.witness(visit, end)));
                Ok(false)
            }
        }
    }

    /// Drops the firings that the run can do without, and starts it from the smallest initial tree that will do.
    fn shrink(&mut self, visit: usize, end: Membership) -> (usize, Membership) {
        let (budget, mut best) = (self.budget.within(SHRINKING), (visit, end));
        let is_initial = |visit: &usize| matches!(self.visits[*visit].origin, Origin::Initial(_));
        let mut starts: Vec<usize> = (0..self.visits.len()).filter(is_initial).collect();
        starts.sort_by_cached_key(|start| self.nodes(self.visits[*start].configuration.1).len());
        for _ in 0..2 {
            let (own, firings) = self.firings(best.0);
            let mut smaller = starts.iter().take_while(|start| **start != own && budget.check().is_ok());
            best = smaller.find_map(|start| self.follow(*start, &firings)).unwrap_or(best);
            let (start, firings) = self.firings(best.0);
            drop_chunks(firings, &budget, |firings| {
                best = self.follow(start, firings)?;
                Some(self.firings(best.0).1)
            });
        }
        best
    }

    /// The initial visit and the firings that lead from there to this one.
    fn firings(&self, mut visit: usize) -> (usize, Vec<Firing>) {
        let mut firings = Vec::new();
        while let Origin::Step { from, rule, node, written, ref choices } = self.visits[visit].origin {
            firings.push(Firing { rule, node, written, choices: choices.clone() });
            visit = from;
        }
        firings.reverse();
        (visit, firings)
    }

    /// Fires each firing wherever it fits, or skips it, until a target is reached.
    fn follow(&mut self, mut visit: usize, firings: &[Firing]) -> Option<(usize, Membership)> {
        let known = self.visits.len();
        let ended = firings.iter().try_for_each(|Firing { rule, node, written, choices }| {
            let (store, tree) = self.visits[visit].configuration;
            let (nodes, mut next) = (self.nodes(tree), self.stores[store].clone());
            let Ok(switched) = next.fire(self.system, &self.system.rules[*rule], choices) else { return Ok(()) };
            let places = Some(*node).filter(|node| *node < nodes.len()).into_iter().chain(0..nodes.len());
            let Some(node) = self.first_fit(*rule, &nodes, places)? else { return Ok(()) };
            let change = Move { choices: choices.clone(), store: self.stores.insert_full(next).0, switched };
            visit = self.take(visit, &nodes, (*rule, node, *written), &change)?.unwrap_or(visit);
            Ok(())
        });
        if let Err(Halt::Found(visit, end)) = ended {
            return Some((visit, end));
        }
        self.visits.truncate(known);
        None
    }

    /// The first of the places at which the rule's left side matches.
    fn first_fit(
        &mut self,
        rule: RuleId,
        nodes: &[Occurrence],
        places: impl IntoIterator<Item = usize>,
    ) -> Result<Option<usize>, Stop> {
        for node in places {
            let (tree, left) = (nodes[node].tree, &self.system.rules[rule].left);
            if self.forest.least_stamp(tree) > 0 && self.matcher.contains(&mut self.forest, left, tree)? {
                return Ok(Some(node));
            }
        }
        Ok(None)
    }

    /// Makes one step, whether or not its configuration is known, unless it is one switch too many.
    fn take(
        &mut self,
        from: usize,
        nodes: &[Occurrence],
        (rule, node, written): (RuleId, usize, TreeId),
        change: &Move,
    ) -> Result<Option<usize>, Halt> {
        let rewritten = self.replace(nodes, node, written)?;
        let visit: Visit = self.visit(from, (rule, node, written), rewritten, change);
        if self.is_beyond(visit.switches) {
            return Ok(None);
        }
        self.visits.push(visit);
        self.test(self.visits.len() - 1, super::FIRST_ALLOWANCE).map(|()| Some(self.visits.len() - 1))
    }
}
