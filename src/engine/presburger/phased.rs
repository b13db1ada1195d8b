//! The grammar over the unfolded control: each pair gets the phase in which it starts and the one by which it ends.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::grammar::{MOST_PRODUCTIONS, PairId};
use super::slice::Slice;
use super::{Layout, Problem, Refusal};
use crate::budget::Budget;
use crate::engine::effect::range_of;
use crate::engine::trees::derivable;
use crate::gtrs::{RuleId, SymbolId};

/// When a rule fires. The order is the order in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Moment {
    pub phase: u32,
    /// As the one step after the phase, rather than as one of the many within it.
    pub boundary: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Nonterminal {
    pub pair: PairId,
    pub start: u32,
    pub deadline: u32,
}

#[derive(Clone, Debug)]
pub struct Production {
    pub head: usize,
    /// `None` when the tree only waits for the next phase, in which the one member of the body takes over.
    pub symbol: Option<SymbolId>,
    pub firing: Option<(RuleId, Moment)>,
    /// The children, and then the rest of the run if a rule fires.
    pub body: Vec<usize>,
}

/// Where a derivation may start: from an initial set, towards the targets that share one language.
#[derive(Clone)]
pub struct Root {
    pub initial: usize,
    pub targets: Vec<usize>,
    pub nonterminal: usize,
}

/// Every production is reachable from a root and derives a finite run.
pub struct Phased {
    pub nonterminals: IndexSet<Nonterminal, FxBuildHasher>,
    pub productions: Vec<Production>,
    pub roots: Vec<Root>,
}

impl Phased {
    pub fn new(problem: &Problem<'_>, slice: &Slice, layout: Layout, budget: &Budget) -> Result<Phased, Refusal> {
        let mut phased = Phased { nonterminals: IndexSet::default(), productions: Vec::new(), roots: Vec::new() };
        for (initial, targets, pair) in problem.roots(&slice.targets) {
            let nonterminal = phased.intern(pair, 0, layout.phases() - 1);
            phased.roots.push(Root { initial, targets, nonterminal });
        }
        let mut head = 0;
        while let Some(&Nonterminal { pair, start, deadline }) = phased.nonterminals.get_index(head) {
            budget.check()?;
            let mut idles = false;
            // What only silent rules can do is done at once.
            let deadline = if slice.is_inert[pair.index()] { start } else { deadline };
            for production in &slice.productions[pair] {
                let symbol = Some(production.symbol);
                let Some((rule, rest)) = production.rewrite else {
                    let body = production.children.iter().map(|child| phased.intern(*child, start, deadline)).collect();
                    phased.productions.push(Production { head, symbol, firing: None, body });
                    continue;
                };
                // A leaf idles from phase to phase, which is cheaper than a production for each later phase.
                let is_silent = slice.is_silent[rule.index()];
                idles |= production.children.is_empty() && !is_silent;
                let is_due = production.children.iter().all(|child| is_silent && slice.is_inert[child.index()]);
                let last = if is_due { start } else { deadline };
                for moment in (start..=last).flat_map(|phase| [false, true].map(|boundary| Moment { phase, boundary }))
                {
                    if phased.productions.len() > MOST_PRODUCTIONS {
                        return Err(Refusal::TooLarge);
                    }
                    if moment.phase % 1024 == 1023 {
                        budget.check()?;
                    }
                    let next = moment.phase + u32::from(moment.boundary);
                    if next <= deadline && may_fire(problem, slice, layout, rule, moment) {
                        let mut body: Vec<usize> = production
                            .children
                            .iter()
                            .map(|child| phased.intern(*child, start, moment.phase))
                            .collect();
                        body.push(phased.intern(rest, next, deadline));
                        phased.productions.push(Production { head, symbol, firing: Some((rule, moment)), body });
                    }
                }
            }
            if idles && start < deadline {
                let body = vec![phased.intern(pair, start + 1, deadline)];
                phased.productions.push(Production { head, symbol: None, firing: None, body });
            }
            if phased.productions.len() > MOST_PRODUCTIONS {
                return Err(Refusal::TooLarge);
            }
            head += 1;
        }
        phased.trim();
        Ok(phased)
    }

    /// The nonterminals that can be reached from `sources` through the given productions.
    pub fn reached(&self, sources: impl Iterator<Item = usize>, through: impl Iterator<Item = usize>) -> Vec<bool> {
        let mut next = vec![Vec::new(); self.nonterminals.len()];
        through.map(|at| &self.productions[at]).for_each(|each| next[each.head].extend(&each.body));
        let mut reached = vec![false; next.len()];
        let mut pending: Vec<usize> = sources.collect();
        while let Some(nonterminal) = pending.pop() {
            if !std::mem::replace(&mut reached[nonterminal], true) {
                pending.extend(&next[nonterminal]);
            }
        }
        reached
    }

    fn intern(&mut self, pair: PairId, start: u32, deadline: u32) -> usize {
        self.nonterminals.insert_full(Nonterminal { pair, start, deadline }).0
    }

    fn trim(&mut self) {
        let clauses: Vec<_> = self.productions.iter().map(|each| (each.head, each.body.clone())).collect();
        let productive = derivable(self.nonterminals.len(), &clauses);
        self.productions.retain(|each| each.body.iter().all(|&member| productive[member].is_some()));
        self.roots.retain(|root| productive[root.nonterminal].is_some());
        let reached = self.reached(self.roots.iter().map(|root| root.nonterminal), 0..self.productions.len());
        self.productions.retain(|each| reached[each.head]);
    }
}

fn may_fire(problem: &Problem<'_>, slice: &Slice, layout: Layout, id: RuleId, moment: Moment) -> bool {
    let (rule, effect) = (&problem.system.rules[id], slice.effect(id));
    let phases_after = layout.phases() - 1 - moment.phase - u32::from(moment.boundary);
    // Phases may be empty, so a step into a dead end can always be put off to the last boundary.
    if slice.dead_end[rule.to.index()] {
        return moment.boundary && phases_after == 0;
    }
    match layout.relaxed_phase() {
        Some(relaxed) if moment.phase >= relaxed => return moment == Moment { phase: relaxed, boundary: false },
        Some(_) => {}
        None if moment.phase + 1 == layout.phases() && !slice.is_final[rule.from.index()] => return false,
        None if slice.distances[rule.to.index()].1 > phases_after => return false,
        None => {}
    }
    if slice.distances[rule.from.index()].0 > moment.phase {
        return false;
    }
    if moment.boundary {
        // A step that neither reads nor writes can move into the phase before.
        return effect.written().next().is_some() || !rule.guard.is_true() || effect.choices > 0;
    }
    effect.choices == 0 && effect.adds.iter().all(|(var, _)| range_of(problem.system, *var).is_none())
}
