//! Turns the counts of a solution into a derivation of small size, in which large counts become pumps, or else
//! parts that are shared.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};

use super::phased::Phased;
use super::share::Supplies;
use crate::budget::Budget;
use crate::engine::trees::derivable;
use crate::int::Int;

/// The most productions that a derivation may spell out.
pub const MOST_NODES: usize = 20_000;
/// Fewer copies than this are spelt out.
const FEWEST_COPIES: u32 = 3;

#[derive(Clone, Debug)]
pub enum Derivation {
    /// A production, and a derivation for each member of its body.
    Apply(usize, Vec<Derivation>),
    /// `count` nested copies of a context around `inner`. The context has one hole and no pumps.
    Pump {
        context: Box<Derivation>,
        count: Int,
        inner: Box<Derivation>,
    },
    Hole,
    /// One of the parts that occur many times, by its number.
    Shared(usize),
}

/// How often each production is used. No count is 0.
pub type Counts = BTreeMap<usize, Int>;

/// A cycle of productions: each with the position in its body of the next one's head, and the other members derived.
struct Cycle {
    spine: Vec<(usize, usize, Vec<Derivation>)>,
    count: Int,
}

/// A derivation from `root` with the given counts, which are balanced and connected. A pump is put only at a
/// nonterminal that is `flat`, if its cycle has one. Also gives the shared parts, of which there are some only if the
/// derivation would otherwise be too large. `None` if there is no small derivation or no time.
pub fn derive(
    grammar: &Phased,
    root: usize,
    counts: Counts,
    flat: &dyn Fn(usize) -> bool,
    budget: &Budget,
) -> Option<(Derivation, Vec<Derivation>)> {
    let mut builder =
        Builder { grammar, root, counts, flat, cycles: Vec::new(), supplies: Supplies::default(), budget };
    while builder.extract_cycle().is_some() {}
    let is_small = |counts: &Counts| counts.values().sum::<Int>() <= Int::from(MOST_NODES);
    if !is_small(&builder.counts) {
        let mut counts = std::mem::take(&mut builder.counts);
        let adorn = |head, inner| pumped(builder.pumps_at(head), inner);
        builder.supplies = Supplies::new(grammar, &mut counts, adorn, budget)?;
        builder.counts = Some(counts).filter(is_small)?;
    }
    Some((builder.expand(&mut vec![root])?, builder.supplies.shared))
}

struct Builder<'a> {
    grammar: &'a Phased,
    root: usize,
    /// What is not yet part of a cycle or of the tree.
    counts: Counts,
    flat: &'a dyn Fn(usize) -> bool,
    cycles: Vec<Cycle>,
    supplies: Supplies,
    budget: &'a Budget,
}

impl Builder<'_> {
    /// Takes as many copies of one cycle out of the counts as leave a derivation, trying the largest counts first.
    fn extract_cycle(&mut self) -> Option<()> {
        let levels: BTreeSet<Int> =
            self.counts.values().filter(|count| **count >= FEWEST_COPIES.into()).cloned().collect();
        for level in levels.into_iter().rev() {
            self.budget.check().ok()?;
            let allowed: Vec<usize> =
                self.counts.iter().filter(|(_, count)| **count >= level).map(|(at, _)| *at).collect();
            let heads: BTreeSet<usize> = allowed.iter().map(|&at| self.grammar.productions[at].head).collect();
            let shortest = self.shortest_derivations(&allowed);
            for head in heads {
                if self.cycle_through(head, &allowed, &shortest).is_some_and(|cycle| self.take(cycle)) {
                    return Some(());
                }
            }
        }
        None
    }

    /// For each nonterminal that the productions can finish, the first production of a shallow way to do so.
    fn shortest_derivations(&self, allowed: &[usize]) -> FxHashMap<usize, usize> {
        let productions = allowed.iter().map(|&at| &self.grammar.productions[at]);
        let clauses: Vec<_> = productions.map(|each| (each.head, each.body.clone())).collect();
        let reasons = derivable(self.grammar.nonterminals.len(), &clauses);
        clauses.iter().filter_map(|(head, _)| Some((*head, allowed[reasons[*head]?]))).collect()
    }

    fn cycle_through(&self, start: usize, allowed: &[usize], shortest: &FxHashMap<usize, usize>) -> Option<Cycle> {
        let productions = &self.grammar.productions;
        let mut came_by: FxHashMap<usize, (usize, usize)> = FxHashMap::default();
        let mut queue = VecDeque::from([start]);
        while !came_by.contains_key(&start) {
            let head = queue.pop_front()?;
            for &at in allowed.iter().filter(|&&at| productions[at].head == head) {
                let body = &productions[at].body;
                for (position, &next) in body.iter().enumerate() {
                    let finishes =
                        |(other, member): (usize, &usize)| other == position || shortest.contains_key(member);
                    if body.iter().enumerate().all(finishes) && !came_by.contains_key(&next) {
                        came_by.insert(next, (at, position));
                        queue.push_back(next);
                    }
                }
            }
        }
        let (mut spine, mut nonterminal, mut room) = (Vec::new(), start, MOST_NODES);
        while spine.is_empty() || nonterminal != start {
            let (at, position) = came_by[&nonterminal];
            let members = productions[at].body.iter().enumerate().map(|(other, &member)| {
                if other == position { Some(Derivation::Hole) } else { self.finish(member, shortest, &mut room) }
            });
            spine.push((at, position, members.collect::<Option<_>>()?));
            nonterminal = productions[at].head;
        }
        spine.reverse();
        Some(Cycle { spine, count: Int::ZERO })
    }

    fn finish(&self, nonterminal: usize, shortest: &FxHashMap<usize, usize>, room: &mut usize) -> Option<Derivation> {
        *room = room.checked_sub(1)?;
        let at = shortest[&nonterminal];
        let members = self.grammar.productions[at].body.iter().map(|&member| self.finish(member, shortest, room));
        Some(Derivation::Apply(at, members.collect::<Option<_>>()?))
    }

    /// Moves the cycle out of the counts, if enough copies of it fit.
    fn take(&mut self, mut cycle: Cycle) -> bool {
        let mut used = Counts::new();
        for (at, _, members) in &cycle.spine {
            tally(&Derivation::Apply(*at, members.clone()), &mut used);
        }
        let most = used.iter().map(|(at, each)| &self.counts[at] / each).min().unwrap_or_default();
        // With one copy left behind, every production stays in use, so what remains is still connected.
        for count in [most.clone(), most - Int::ONE].into_iter().filter(|count| *count >= FEWEST_COPIES.into()) {
            let mut rest = self.counts.clone();
            used.iter().for_each(|(at, each)| *rest.entry(*at).or_default() -= each * &count);
            rest.retain(|_, count| !count.is_zero());
            let heads: FxHashSet<usize> = rest.keys().map(|&at| self.grammar.productions[at].head).collect();
            let anchored = |cycle: &Cycle| self.anchors(cycle).iter().any(|(_, head)| heads.contains(head));
            if self.connected(&rest, &[self.root]) && self.cycles.iter().chain([&cycle]).all(anchored) {
                cycle.count = count;
                self.counts = rest;
                self.cycles.push(cycle);
                return true;
            }
        }
        false
    }

    /// The positions on the spine at which the cycle may be entered, with their nonterminals.
    fn anchors(&self, cycle: &Cycle) -> Vec<(usize, usize)> {
        let mut heads: Vec<_> =
            cycle.spine.iter().map(|(at, ..)| self.grammar.productions[*at].head).enumerate().collect();
        if heads.iter().any(|(_, head)| (self.flat)(*head)) {
            heads.retain(|(_, head)| (self.flat)(*head));
        }
        heads
    }

    fn connected(&self, counts: &Counts, sources: &[usize]) -> bool {
        let reached = self.grammar.reached(sources.iter().copied(), counts.keys().copied());
        counts.keys().all(|&at| reached[self.grammar.productions[at].head])
    }

    /// Derives the last of the `open` nonterminals, so that the others can still use up the counts.
    fn expand(&mut self, open: &mut Vec<usize>) -> Option<Derivation> {
        self.budget.check().ok()?;
        let head = open.pop()?;
        if let Some(supplied) = self.supplies.take_one(head) {
            return Some(supplied);
        }
        let (pumps, productions) = (self.pumps_at(head), &self.grammar.productions);
        let options: Vec<usize> = self.counts.keys().copied().filter(|&at| productions[at].head == head).collect();
        let keeps_connected = |at: &usize| {
            let sources: Vec<usize> = open.iter().chain(&productions[*at].body).copied().collect();
            self.connected(&without_one(self.counts.clone(), *at), &sources)
        };
        let chosen = if let [only] = options[..] { only } else { options.into_iter().find(keeps_connected)? };
        self.counts = without_one(std::mem::take(&mut self.counts), chosen);
        open.extend(productions[chosen].body.iter().rev());
        let members = productions[chosen].body.iter().map(|_| self.expand(open)).collect::<Option<_>>()?;
        Some(pumped(pumps, Derivation::Apply(chosen, members)))
    }

    /// Takes the cycles that can be entered at a nonterminal, each with the position of that on its spine.
    fn pumps_at(&mut self, head: usize) -> Vec<(Cycle, usize)> {
        let mut pumps = Vec::new();
        for cycle in std::mem::take(&mut self.cycles) {
            match self.anchors(&cycle).into_iter().find(|(_, anchor)| *anchor == head) {
                Some((position, _)) => pumps.push((cycle, position)),
                None => self.cycles.push(cycle),
            }
        }
        pumps
    }
}

fn pumped(pumps: Vec<(Cycle, usize)>, inner: Derivation) -> Derivation {
    pumps.into_iter().fold(inner, |inner, (cycle, at)| cycle.around(at, inner))
}

impl Cycle {
    fn around(mut self, entry: usize, inner: Derivation) -> Derivation {
        self.spine.rotate_left(entry);
        let context = self.spine.into_iter().rev().fold(Derivation::Hole, |below, (at, position, mut members)| {
            members[position] = below;
            Derivation::Apply(at, members)
        });
        Derivation::Pump { context: Box::new(context), count: self.count, inner: Box::new(inner) }
    }
}

impl Derivation {
    /// Counts each place at which it names a shared part.
    pub fn count_mentions(&self, mentions: &mut [usize]) {
        match self {
            Derivation::Apply(_, members) => members.iter().for_each(|member| member.count_mentions(mentions)),
            Derivation::Pump { inner, .. } => inner.count_mentions(mentions),
            Derivation::Shared(number) => mentions[*number] += 1,
            Derivation::Hole => {}
        }
    }

    /// This context with its hole filled.
    pub fn filled(&self, inner: &Derivation) -> Derivation {
        match self {
            Derivation::Apply(at, members) => {
                Derivation::Apply(*at, members.iter().map(|each| each.filled(inner)).collect())
            }
            Derivation::Hole => inner.clone(),
            Derivation::Pump { .. } | Derivation::Shared(_) => self.clone(),
        }
    }
}

fn without_one(mut counts: Counts, production: usize) -> Counts {
    if let Some(count) = counts.remove(&production).filter(|count| !count.is_one()) {
        counts.insert(production, count - Int::ONE);
    }
    counts
}

fn tally(derivation: &Derivation, counts: &mut Counts) {
    if let Derivation::Apply(at, members) = derivation {
        *counts.entry(*at).or_default() += Int::ONE;
        members.iter().for_each(|member| tally(member, counts));
    }
}
