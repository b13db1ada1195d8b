//! Runs two calls in lockstep, so that one summary can relate their results (predicate pairing; De Angelis et al.).
//!
//! No linear summary of `fib` says that `forked(n) == plain(n)`. But a new relation for "`forked(n)` gives `a` and
//! `plain(n)` gives `b`" has the summary `a == b`. Its clauses are all pairs of a clause for each, in which the calls
//! with equal arguments are paired again. It holds of exactly the pairs of what the two hold of, so nothing changes.

use indexmap::IndexSet;

use super::rules::{Relation, Rule, Rules};
use crate::logic::{Formula, Linear, Term, Unknown};
use crate::smt::horn::{Atom, Clause, RelationId};

const MOST_PAIRS: usize = 24;
const MOST_RULES: usize = 600;

/// Its arguments are all of the left's, and those of the right that are not `same` as one of them.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Pair {
    pub left: RelationId,
    pub right: RelationId,
    pub same: Vec<(usize, usize)>,
}

pub struct Paired {
    /// Numbered after the program's own relations.
    pub pairs: IndexSet<Pair>,
    pub rules: Vec<Rule>,
}

/// The rules, with the calls that lead up to a failure paired. `None` if there are no two, or too many pairs.
pub fn paired(all: &Rules<'_>) -> Option<Paired> {
    let (mut pairing, mut rules) = (Pairing { all, pairs: IndexSet::new() }, all.rules.clone());
    for rule in rules.iter_mut().filter(|rule| rule.fails.is_some() && rule.is_possible) {
        let is_call = |atom: &Atom| matches!(all.relation(atom.relation), Relation::Returns(_));
        let (mut calls, others): (Vec<Atom>, _) =
            std::mem::take(&mut rule.clause.premises).into_iter().partition(is_call);
        rule.clause.premises = others;
        while !calls.is_empty() {
            let first = calls.remove(0);
            rule.clause.premises.push(pairing.with_partner(first, &mut calls));
        }
    }
    let mut next = 0;
    while let Some(pair) = pairing.pairs.get_index(next).cloned() {
        let defining =
            |relation| all.rules.iter().filter(move |rule| rule.is_possible && rule.clause.head.relation == relation);
        for (left, right) in defining(pair.left).flat_map(|left| defining(pair.right).map(move |right| (left, right))) {
            let clause = pairing.product(&pair, &left.clause, &right.clause);
            rules.push(Rule { is_possible: !clause.constraint.is_false(), clause, fails: None, pieces: Vec::new() });
        }
        next += 1;
        if pairing.pairs.len() > MOST_PAIRS || rules.len() > MOST_RULES {
            return None;
        }
    }
    (next > 0).then_some(Paired { pairs: pairing.pairs, rules })
}

struct Pairing<'a> {
    all: &'a Rules<'a>,
    pairs: IndexSet<Pair>,
}

impl Pairing<'_> {
    fn product(&mut self, pair: &Pair, left: &Clause, right: &Clause) -> Clause {
        let mut offset = 0;
        let mut note = |unknown| {
            if let Unknown::Choice(at) = unknown {
                offset = offset.max(at + 1)
            }
        };
        left.constraint.visit_unknowns(&mut note);
        left.premises
            .iter()
            .chain([&left.head])
            .flat_map(|atom| &atom.arguments)
            .for_each(|each| each.visit_unknowns(&mut note));
        // The right's variables become new ones, but for the inputs that it shares.
        let shared = |unknown| {
            let is_it = |(_, at): &&(usize, usize)| right.head.arguments[*at] == Linear::unknown(unknown);
            pair.same.iter().find(is_it).map(|(at, _)| left.head.arguments[*at].clone())
        };
        let rename = |unknown| match unknown {
            Unknown::Choice(at) => shared(unknown).or(Some(Linear::unknown(Unknown::Choice(offset + at)))),
            Unknown::Var(_) => None,
        };
        let renamed = |atom: &Atom| Atom {
            arguments: atom.arguments.iter().map(|each| each.substitute(&rename)).collect(),
            ..*atom
        };
        let head = renamed(&right.head);
        let equal = pair
            .same
            .iter()
            .map(|(one, other)| Formula::equal(left.head.arguments[*one].clone(), head.arguments[*other].clone()));
        let constraint = Formula::and(equal.chain([left.constraint.clone(), right.constraint.substitute(&rename)]));
        let mut partners: Vec<Atom> = right.premises.iter().map(renamed).collect();
        let mut premises: Vec<Atom> =
            left.premises.iter().map(|premise| self.with_partner(premise.clone(), &mut partners)).collect();
        premises.extend(partners);
        Clause { premises, constraint, head: self.atom(pair.clone(), left.head.clone(), head) }
    }

    /// The atom, paired with the partner of its kind that shares the most inputs with it, if there is one.
    fn with_partner(&mut self, atom: Atom, partners: &mut Vec<Atom>) -> Atom {
        let kind = |atom: &Atom| std::mem::discriminant(&self.all.relation(atom.relation));
        let options = partners.iter().enumerate().rev().filter(|(_, partner)| kind(partner) == kind(&atom));
        let Some((at, same)) =
            options.map(|(at, partner)| (at, self.same(&atom, partner))).max_by_key(|(_, same)| same.len())
        else {
            return atom;
        };
        let partner = partners.remove(at);
        self.atom(Pair { left: atom.relation, right: partner.relation, same }, atom, partner)
    }

    fn same(&self, left: &Atom, right: &Atom) -> Vec<(usize, usize)> {
        let inputs = |atom: &Atom| 0..self.all.inputs(atom.relation);
        let varies = |value: &Linear| matches!(value.terms().first(), Some((Term::Unknown(_), _)));
        let twin = |at: usize| {
            inputs(left).find(|other| left.arguments[*other] == right.arguments[at] && varies(&right.arguments[at]))
        };
        inputs(right).filter_map(|at| Some((twin(at)?, at))).collect()
    }

    fn atom(&mut self, pair: Pair, left: Atom, right: Atom) -> Atom {
        let arguments = pair.arguments(left.arguments, right.arguments);
        Atom { relation: RelationId::new(self.all.relations.len() + self.pairs.insert_full(pair).0), arguments }
    }
}

impl Pair {
    pub fn arguments<T>(&self, left: Vec<T>, right: Vec<T>) -> Vec<T> {
        let own = right.into_iter().enumerate().filter(|(at, _)| self.same.iter().all(|(_, other)| other != at));
        left.into_iter().chain(own.map(|(_, argument)| argument)).collect()
    }
}
