//! Derives the acyclic end of a solution from the bottom up, so that equal parts are built once.
//!
//! A fork tree of depth 40 has no cycle to pump, and 2^40 leaves. But all its subtrees of one depth are alike.

use std::collections::{BTreeMap, VecDeque};

use super::derivation::{Counts, Derivation};
use super::phased::Phased;
use crate::budget::Budget;
use crate::int::Int;

/// The most productions that may be spelt out here.
const MOST_PARTS: usize = 2_000;

/// Finished derivations that wait to become members of others.
#[derive(Default)]
pub struct Supplies {
    /// What [`Derivation::Shared`] stands for. None has a pump, and each names only earlier ones.
    pub shared: Vec<Derivation>,
    /// For each nonterminal, its derivations with their numbers of copies.
    stocks: BTreeMap<usize, VecDeque<(Derivation, Int)>>,
    parts: usize,
}

impl Supplies {
    /// Takes the productions that lead to no cycle out of the counts. `adorn` gets one derivation of each nonterminal,
    /// and may put pumps around it. `None` if there are too many different parts, or no time.
    pub fn new(
        grammar: &Phased,
        counts: &mut Counts,
        mut adorn: impl FnMut(usize, Derivation) -> Derivation,
        budget: &Budget,
    ) -> Option<Supplies> {
        let (mut supplies, mut waiting) = (Supplies::default(), BTreeMap::<usize, Vec<usize>>::new());
        counts.keys().for_each(|&at| waiting.entry(grammar.productions[at].head).or_default().push(at));
        loop {
            budget.check().ok()?;
            let is_ready = |&at: &usize| grammar.productions[at].body.iter().all(|it| supplies.stocks.contains_key(it));
            let Some(head) = waiting.iter().find(|(_, own)| own.iter().all(is_ready)).map(|(head, _)| *head) else {
                return Some(supplies);
            };
            let mut stock = VecDeque::new();
            for at in waiting.remove(&head)? {
                supplies.assemble(at, &grammar.productions[at].body, counts.remove(&at)?, &mut stock)?;
            }
            let one = take(&mut stock, &Int::ONE)?;
            match (adorn(head, one), stock.front_mut()) {
                (Derivation::Shared(own), Some((Derivation::Shared(next), copies))) if own == *next => *copies += 1,
                (one, _) => stock.push_front((one, Int::ONE)),
            }
            supplies.stocks.insert(head, stock);
        }
    }

    /// One derivation of the nonterminal, if it is among those that were built.
    pub fn take_one(&mut self, nonterminal: usize) -> Option<Derivation> {
        take(self.stocks.get_mut(&nonterminal)?, &Int::ONE)
    }

    /// Uses a production `count` times, in as few different ways as the stocks of its members allow.
    fn assemble(
        &mut self,
        at: usize,
        body: &[usize],
        mut count: Int,
        stock: &mut VecDeque<(Derivation, Int)>,
    ) -> Option<()> {
        while count > Int::ZERO {
            self.parts = Some(self.parts + 1).filter(|parts| *parts <= MOST_PARTS)?;
            let mut copies = count.clone();
            for member in body {
                let uses = body.iter().filter(|other| *other == member).count();
                copies = copies.min((&self.stocks[member].front()?.1 / uses).max(Int::ONE));
            }
            let members = body.iter().map(|member| take(self.stocks.get_mut(member)?, &copies));
            let mut derivation = Derivation::Apply(at, members.collect::<Option<_>>()?);
            if !copies.is_one() {
                let name = Derivation::Shared(self.shared.len());
                self.shared.push(std::mem::replace(&mut derivation, name));
            }
            count -= &copies;
            stock.push_back((derivation, copies));
        }
        Some(())
    }
}

/// The first derivation has at least that many copies.
fn take(stock: &mut VecDeque<(Derivation, Int)>, copies: &Int) -> Option<Derivation> {
    let (derivation, left) = stock.pop_front()?;
    if left > *copies {
        stock.push_front((derivation.clone(), left - copies));
    }
    Some(derivation)
}
