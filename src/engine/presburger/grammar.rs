//! The grammar of a system's runs, before phases are added.
//!
//! A nonterminal is a *pair* of languages: some tree of the first is rewritten into some tree of the second. A
//! production first rewrites below the root, and then either stops or applies one rule at the root and goes on with
//! what the rule wrote.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Refusal;
use crate::budget::Budget;
use crate::engine::trees::{Language, Pool, Shape, derivable};
use crate::gtrs::{RuleId, SymbolId};
use crate::id::define_id;

/// The most productions that a grammar may have, with or without phases.
pub const MOST_PRODUCTIONS: usize = 1_000_000;

define_id!(PairId => Vec<Production>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Production {
    pub symbol: SymbolId,
    pub children: Vec<PairId>,
    /// The rule that then rewrites the root, and the pair for the rest of the run.
    pub rewrite: Option<(RuleId, PairId)>,
}

/// Every listed production derives a finite run.
pub struct Grammar {
    pairs: IndexSet<(Language, Language), FxBuildHasher>,
    pub productions: Vec<Vec<Production>>,
}

impl Production {
    pub fn body(&self) -> impl Iterator<Item = PairId> {
        self.children.iter().copied().chain(self.rewrite.map(|(_, rest)| rest))
    }
}

impl Grammar {
    /// The pairs that lead from an initial set to a target, and all that they need.
    pub fn new(pool: &Pool, budget: &Budget) -> Result<Grammar, Refusal> {
        let mut rules_at: FxHashMap<SymbolId, Vec<(RuleId, &Shape)>> = FxHashMap::default();
        for (at, (left, _)) in pool.sides.iter().enumerate() {
            budget.check()?;
            for shape in &pool.shapes[*left] {
                rules_at.entry(shape.symbol).or_default().push((RuleId::new(at), shape));
            }
        }
        let mut grammar = Grammar { pairs: IndexSet::default(), productions: Vec::new() };
        for &from in &pool.initial {
            budget.check()?;
            pool.targets.iter().for_each(|&goal| _ = grammar.intern(from, goal));
        }
        let mut size = 0;
        while let Some(&(from, goal)) = grammar.pairs.get_index(grammar.productions.len()) {
            let mut list = Vec::new();
            // One pair alone can have a production for each two shapes.
            for shape in &pool.shapes[from] {
                budget.check()?;
                let ends = pool.shapes_with(goal, shape.symbol);
                let rules = rules_at.get(&shape.symbol).map_or(&[][..], Vec::as_slice);
                size += ends.len() + rules.len();
                if size > MOST_PRODUCTIONS {
                    return Err(Refusal::TooLarge);
                }
                for end in ends {
                    list.push(Production { symbol: shape.symbol, children: grammar.zip(shape, end), rewrite: None });
                }
                for (rule, left) in rules {
                    let rewrite = Some((*rule, grammar.intern(pool.sides[rule.index()].1, goal)));
                    list.push(Production { symbol: shape.symbol, children: grammar.zip(shape, left), rewrite });
                }
            }
            grammar.productions.push(list);
        }
        keep_productive(&mut grammar.productions);
        Ok(grammar)
    }

    pub fn find(&self, from: Language, goal: Language) -> PairId {
        PairId::new(self.pairs.get_index_of(&(from, goal)).expect("every initial set is paired with every target"))
    }

    pub fn languages(&self, pair: PairId) -> (Language, Language) {
        self.pairs[pair.index()]
    }

    fn intern(&mut self, from: Language, goal: Language) -> PairId {
        PairId::new(self.pairs.insert_full((from, goal)).0)
    }

    fn zip(&mut self, from: &Shape, goal: &Shape) -> Vec<PairId> {
        from.children.iter().zip(&goal.children).map(|(from, goal)| self.intern(*from, *goal)).collect()
    }
}

/// Drops the productions that derive no finite run.
pub fn keep_productive(productions: &mut [Vec<Production>]) {
    let all = productions.iter().enumerate().flat_map(|(head, list)| list.iter().map(move |each| (head, each)));
    let clauses: Vec<_> = all.map(|(head, each)| (head, each.body().map(PairId::index).collect())).collect();
    let productive = derivable(productions.len(), &clauses);
    for list in productions {
        list.retain(|production| production.body().all(|pair| productive[pair.index()].is_some()));
    }
}
