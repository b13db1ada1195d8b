//! The Parikh image of the phased grammar: how often each production can occur in one derivation.

use std::collections::BTreeMap;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::contract::Contraction;
use super::phased::{Moment, Phased};
use super::query::Query;
use crate::gtrs::RuleId;
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};
use crate::smt::Model;

pub struct Image {
    /// One count for each production.
    pub counts: Vec<VarId>,
    /// For each root, 1 if the derivation starts there and 0 if not.
    pub picks: Vec<Linear>,
    /// For each nonterminal, the productions that have it as their head, and in their body.
    expansions: Vec<Vec<usize>>,
    uses: Vec<Vec<usize>>,
}

impl Image {
    /// Requires every nonterminal to be expanded as often as it is produced. That alone still admits cycles of
    /// productions that the derivation never enters.
    pub fn balanced(grammar: &Phased, query: &mut Query) -> Image {
        let counts: Vec<VarId> = grammar.productions.iter().map(|_| query.natural()).collect();
        let picks = query.one_of(grammar.roots.len());
        let mut expansions = vec![Vec::new(); grammar.nonterminals.len()];
        let mut uses = expansions.clone();
        for (at, production) in grammar.productions.iter().enumerate() {
            expansions[production.head].push(at);
            production.body.iter().for_each(|&member| uses[member].push(at));
        }
        let image = Image { counts, picks, expansions, uses };
        for nonterminal in 0..grammar.nonterminals.len() {
            let produced = image.total(&image.uses[nonterminal]) + image.picked(grammar, |root| root == nonterminal);
            query.require(Formula::equal(produced, image.total(&image.expansions[nonterminal])));
        }
        image
    }

    /// How often each rule that is not silent fires at each moment.
    pub fn firings(&self, contraction: &Contraction, query: &mut Query) -> BTreeMap<Moment, Vec<(RuleId, Linear)>> {
        let mut productions: BTreeMap<(Moment, RuleId), Vec<usize>> = BTreeMap::new();
        for (at, firings) in contraction.firings.iter().enumerate() {
            firings.iter().for_each(|(rule, moment)| productions.entry((*moment, *rule)).or_default().push(at));
        }
        let mut firings: BTreeMap<Moment, Vec<_>> = BTreeMap::new();
        for ((moment, rule), list) in productions {
            firings.entry(moment).or_default().push((rule, query.name(self.total(&list))));
        }
        firings
    }

    /// Cuts for the grammar's own cycles. They spare most rounds of [`Image::cuts`], but do not replace them.
    pub fn first_cuts(&self, grammar: &Phased) -> Vec<Formula> {
        let mut sets = components(grammar, 0..grammar.productions.len());
        sets.retain(|set| set.len() > 1);
        let loops = |at: &usize| self.expansions[*at].iter().any(|&each| grammar.productions[each].body.contains(at));
        sets.extend((0..grammar.nonterminals.len()).filter(loops).map(|nonterminal| vec![nonterminal]));
        sets.into_iter().map(|set| self.cut(grammar, set)).collect()
    }

    /// Constraints that rule out the cycles which a solution uses without entering. None if it is a derivation.
    pub fn cuts(&self, grammar: &Phased, model: &Model) -> Vec<Formula> {
        let used: Vec<usize> = (0..self.counts.len()).filter(|&at| model.value(self.counts[at]) > Int::ZERO).collect();
        let root = self.root(model).map(|at| grammar.roots[at].nonterminal);
        let reached = grammar.reached(root.into_iter(), used.iter().copied());
        let stray = used.into_iter().filter(|&at| !reached[grammar.productions[at].head]);
        let cuts = components(grammar, stray).into_iter().map(|set| self.cut(grammar, set));
        cuts.filter(|cut| !model.satisfies(cut)).collect()
    }

    /// Requires connectivity outright: each used nonterminal is a root or is produced from one of lower rank.
    pub fn connect(&self, grammar: &Phased, query: &mut Query) {
        for mut set in components(grammar, 0..grammar.productions.len()) {
            set.sort_unstable();
            let ranks: Vec<Linear> = set.iter().map(|_| Linear::var(query.fresh())).collect();
            for (&nonterminal, rank) in set.iter().zip(&ranks) {
                let entries = self.uses[nonterminal].iter().map(|&at| {
                    let lower = set.binary_search(&grammar.productions[at].head);
                    let ordered = lower.map_or(Formula::TRUE, |head| Formula::less(ranks[head].clone(), rank.clone()));
                    Formula::and([Formula::positive(Linear::var(self.counts[at])), ordered])
                });
                let root = Formula::positive(self.picked(grammar, |root| root == nonterminal));
                let used = Formula::positive(self.total(&self.expansions[nonterminal]));
                query.require(used.implies(Formula::or(entries.chain([root]))));
            }
        }
    }

    /// The root at which a solution starts.
    pub fn root(&self, model: &Model) -> Option<usize> {
        self.picks.iter().position(|pick| model.evaluate(pick).is_one())
    }

    /// If the set of nonterminals is used, it is entered from outside.
    fn cut(&self, grammar: &Phased, mut set: Vec<usize>) -> Formula {
        set.sort_unstable();
        let inside = |nonterminal: usize| set.binary_search(&nonterminal).is_ok();
        let internal = |at: &&usize| inside(grammar.productions[**at].head);
        let (within, entering): (Vec<&usize>, Vec<&usize>) =
            set.iter().flat_map(|&at| &self.uses[at]).partition(internal);
        let entered = self.total(entering) + self.picked(grammar, inside);
        Formula::positive(self.total(within)).implies(Formula::positive(entered))
    }

    fn total<'a>(&self, productions: impl IntoIterator<Item = &'a usize>) -> Linear {
        Linear::sum(productions.into_iter().map(|&at| Linear::var(self.counts[at])))
    }

    fn picked(&self, grammar: &Phased, wanted: impl Fn(usize) -> bool) -> Linear {
        let roots = grammar.roots.iter().zip(&self.picks);
        Linear::sum(roots.filter(|(root, _)| wanted(root.nonterminal)).map(|(_, pick)| pick.clone()))
    }
}

/// The strongly connected sets of nonterminals that hold a cycle of the given productions.
fn components(grammar: &Phased, productions: impl Iterator<Item = usize>) -> Vec<Vec<usize>> {
    let productions = productions.map(|at| &grammar.productions[at]);
    let edges = productions.flat_map(|each| each.body.iter().map(|&member| (each.head as u32, member as u32)));
    let graph: DiGraph<(), ()> = DiGraph::from_edges(edges);
    let cyclic = kosaraju_scc(&graph).into_iter().filter(|set| set.len() > 1 || graph.contains_edge(set[0], set[0]));
    cyclic.map(|set| set.into_iter().map(NodeIndex::index).collect()).collect()
}
