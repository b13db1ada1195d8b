//! Shrinks a phased grammar before the solver sees it, and keeps the totals of the firings that it can derive.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::derivation::Counts;
use super::phased::{Moment, Phased, Production};
use super::slice::Slice;
use crate::budget::{Budget, Stop};
use crate::engine::trees::derivable;
use crate::gtrs::RuleId;
use crate::int::Int;

/// A nonterminal is not substituted away if that takes more pairs of productions, or makes one longer than this.
const MOST_PAIRS: usize = 600;
const LONGEST: usize = 12;

/// Only the firings of rules that read or write something matter to the counters. So a nonterminal that can derive no
/// such firing keeps one derivation, and a nonterminal that is not recursive is substituted into its uses wherever that
/// leaves no more productions, as in the elimination of states from an automaton. A hundred rules that only move a leaf
/// from one increment to the next become one production. Each production remembers those that it is made of, so a
/// solution is still one of the full grammar.
pub struct Contraction {
    /// With the nonterminals and the roots of the full grammar.
    pub grammar: Phased,
    /// For each of its productions, the firings that matter, and how many steps it stands for.
    pub firings: Vec<Vec<(RuleId, Moment)>>,
    pub steps: Vec<Int>,
    recipes: Vec<usize>,
    /// The first recipes are the full grammar's productions. Each later one is a list of earlier ones.
    parts: Vec<Vec<usize>>,
}

/// A production up to the order of its body and its firings.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Shape {
    head: usize,
    body: Vec<usize>,
    firings: Vec<(RuleId, Moment)>,
}

#[derive(Default)]
struct Work {
    /// The productions that are left, each as its recipe.
    left: FxHashMap<Shape, usize>,
    /// By recipe.
    shapes: Vec<Shape>,
    parts: Vec<Vec<usize>>,
    steps: Vec<Int>,
    /// For each nonterminal, the recipes that are left with it as their head, and in their body.
    expansions: Vec<BTreeSet<usize>>,
    uses: Vec<BTreeSet<usize>>,
}

impl Contraction {
    pub fn new(full: &Phased, slice: &Slice, budget: &Budget) -> Result<Contraction, Stop> {
        let none = vec![BTreeSet::new(); full.nonterminals.len()];
        let mut work = Work { expansions: none.clone(), uses: none, ..Work::default() };
        for Production { head, symbol, firing, body } in &full.productions {
            let firings = firing.iter().copied().filter(|(rule, _)| !slice.is_silent[rule.index()]).collect();
            work.shapes.push(Shape { head: *head, body: body.clone(), firings });
            work.steps.push((firing.is_some() || body.len() > usize::from(symbol.is_none())).into());
            work.parts.push(Vec::new());
        }
        let recipes = match slice.is_silent.contains(&true) {
            true => work.contract(full, budget)?,
            false => (0..full.productions.len()).collect(),
        };
        let production =
            |shape: &Shape| Production { head: shape.head, symbol: None, firing: None, body: shape.body.clone() };
        let productions = recipes.iter().map(|recipe| production(&work.shapes[*recipe])).collect();
        Ok(Contraction {
            grammar: Phased { nonterminals: full.nonterminals.clone(), productions, roots: full.roots.clone() },
            firings: recipes.iter().map(|recipe| work.shapes[*recipe].firings.clone()).collect(),
            steps: recipes.iter().map(|recipe| work.steps[*recipe].clone()).collect(),
            recipes,
            parts: work.parts,
        })
    }

    /// The counts of the full grammar's productions, from those of these.
    pub fn expand(&self, counts: impl Iterator<Item = Int>) -> Counts {
        let mut counts: Counts =
            self.recipes.iter().copied().zip(counts).filter(|(_, count)| !count.is_zero()).collect();
        while let Some(last) = counts.last_entry().filter(|last| !self.parts[*last.key()].is_empty()) {
            let (recipe, count) = last.remove_entry();
            self.parts[recipe].iter().for_each(|part| *counts.entry(*part).or_default() += &count);
        }
        counts
    }
}

impl Work {
    fn contract(&mut self, full: &Phased, budget: &Budget) -> Result<Vec<usize>, Stop> {
        let size = full.nonterminals.len();
        let clauses: Vec<_> = self.shapes.iter().map(|shape| (shape.head, shape.body.clone())).collect();
        let shortest = derivable(size, &clauses);
        let ways_to_fire = self.shapes.iter().flat_map(|shape| {
            let own = (!shape.firings.is_empty()).then(Vec::new);
            shape.body.iter().map(|member| vec![*member]).chain(own).map(|body| (shape.head, body))
        });
        let fires = derivable(size, &ways_to_fire.collect::<Vec<_>>());
        for (recipe, (head, _)) in clauses.iter().enumerate() {
            if fires[*head].is_some() || shortest[*head] == Some(recipe) {
                self.shapes[recipe].body.sort_unstable();
                self.keep(recipe);
            }
        }
        let mut pending: BTreeSet<usize> = (0..size).collect();
        // The last to be made lie deepest, and once they are gone their users are simpler.
        while let Some(nonterminal) = pending.pop_last() {
            budget.check()?;
            if full.roots.iter().all(|root| root.nonterminal != nonterminal) {
                pending.extend(self.eliminate(nonterminal).into_iter().flatten());
            }
        }
        let mut recipes: Vec<usize> = self.left.values().copied().collect();
        recipes.sort_unstable();
        Ok(recipes)
    }

    /// Substitutes the nonterminal into its uses, if that is worth it. Gives those that may now be worth it too.
    fn eliminate(&mut self, nonterminal: usize) -> Option<Vec<usize>> {
        let (expansions, uses) = (&self.expansions[nonterminal], &self.uses[nonterminal]);
        (expansions.len() * uses.len() <= MOST_PAIRS.max(uses.len()) && expansions.is_disjoint(uses)).then_some(())?;
        let mut made: Vec<(Shape, Vec<usize>)> = Vec::new();
        let mut fresh = rustc_hash::FxHashSet::default();
        for (&user, &expansion) in
            uses.iter().flat_map(|user| expansions.iter().map(move |expansion| (user, expansion)))
        {
            let (mut shape, inner) = (self.shapes[user].clone(), &self.shapes[expansion]);
            let copies = shape.body.extract_if(.., |member| *member == nonterminal).count();
            // Two copies could be expanded in different ways.
            (copies == 1 || expansions.len() == 1).then_some(())?;
            shape.body.extend(inner.body.repeat(copies));
            shape.firings.extend(inner.firings.repeat(copies));
            let is_empty = inner.body.is_empty() && inner.firings.is_empty();
            (is_empty || shape.body.len() + shape.firings.len() <= LONGEST).then_some(())?;
            shape.body.sort_unstable();
            shape.firings.sort_unstable();
            if !shape.is_idle() && !self.left.contains_key(&shape) && fresh.insert(shape.clone()) {
                made.push((shape, [vec![user], vec![expansion; copies]].concat()));
                (made.len() <= expansions.len() + uses.len()).then_some(())?;
            }
        }
        let mut neighbours = Vec::new();
        for recipe in expansions.iter().chain(uses).copied().collect::<Vec<_>>() {
            let shape = &self.shapes[recipe];
            self.left.remove(shape);
            self.expansions[shape.head].remove(&recipe);
            shape.body.iter().for_each(|member| _ = self.uses[*member].remove(&recipe));
            neighbours.extend(shape.body.iter().chain([&shape.head]).filter(|other| **other != nonterminal));
        }
        for (shape, parts) in made {
            self.steps.push(parts.iter().map(|part| &self.steps[*part]).sum());
            self.parts.push(parts);
            self.shapes.push(shape);
            self.keep(self.shapes.len() - 1);
        }
        Some(neighbours)
    }

    fn keep(&mut self, recipe: usize) {
        let shape = &self.shapes[recipe];
        if !shape.is_idle() && *self.left.entry(shape.clone()).or_insert(recipe) == recipe {
            self.expansions[shape.head].insert(recipe);
            shape.body.iter().for_each(|member| _ = self.uses[*member].insert(recipe));
        }
    }
}

impl Shape {
    /// Whether it only leads back to its head.
    fn is_idle(&self) -> bool {
        self.firings.is_empty() && self.body == [self.head]
    }
}
