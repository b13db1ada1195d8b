//! Linear expressions over integers, closed under division by a constant.

use std::ops::{Add, Neg, Sub};

use dashu_base::{Gcd, Signed};

use crate::budget;
use crate::id::define_id;
use crate::int::{self, Int};

define_id!(
    /// A variable of a rewrite system, or of a query to the solver.
    VarId
);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Unknown {
    Var(VarId),
    /// An integer that the enclosing rule or configuration set chooses: its `exists`.
    Choice(u32),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Term {
    Unknown(Unknown),
    /// Rounded down. The divisor is at least 2.
    Quotient(Box<Linear>, Int),
    /// Of two terms, in order. Only proofs make these, and no rewrite system has one.
    Product(Box<[Term; 2]>),
}

/// A constant plus multiples of terms, which are sorted and distinct and have no factor 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Linear {
    terms: Vec<(Term, Int)>,
    pub constant: Int,
}

impl Linear {
    pub fn constant(value: impl Into<Int>) -> Self {
        Linear { terms: Vec::new(), constant: value.into() }
    }

    pub fn var(var: VarId) -> Self {
        Self::unknown(Unknown::Var(var))
    }

    pub fn unknown(unknown: Unknown) -> Self {
        Linear { terms: vec![(Term::Unknown(unknown), Int::ONE)], constant: Int::ZERO }
    }

    pub fn from_terms(mut parts: Vec<(Term, Int)>, constant: Int) -> Self {
        budget::checkpoint();
        parts.sort_by(|a, b| a.0.cmp(&b.0));
        let mut terms: Vec<(Term, Int)> = Vec::with_capacity(parts.len());
        for (term, factor) in parts {
            match terms.last_mut() {
                Some((last, sum)) if *last == term => *sum += factor,
                _ => terms.push((term, factor)),
            }
        }
        terms.retain(|(_, factor)| !factor.is_zero());
        Linear { terms, constant }
    }

    pub fn sum(parts: impl IntoIterator<Item = Linear>) -> Self {
        let (mut terms, mut constant) = (Vec::new(), Int::ZERO);
        for part in parts {
            terms.extend(part.terms);
            constant += part.constant;
        }
        Self::from_terms(terms, constant)
    }

    pub fn terms(&self) -> &[(Term, Int)] {
        &self.terms
    }

    pub fn as_constant(&self) -> Option<&Int> {
        self.terms.is_empty().then_some(&self.constant)
    }

    /// The variable and its factor, if the expression is `factor * variable + constant`.
    pub fn as_single(&self) -> Option<(VarId, &Int)> {
        match self.terms.as_slice() {
            [(Term::Unknown(Unknown::Var(var)), factor)] => Some((*var, factor)),
            _ => None,
        }
    }

    /// The factor of a variable, outside quotients.
    pub fn factor(&self, var: VarId) -> Int {
        let term = Term::Unknown(Unknown::Var(var));
        self.terms.binary_search_by(|(other, _)| other.cmp(&term)).map_or(Int::ZERO, |at| self.terms[at].1.clone())
    }

    /// Whether some term is more than an unknown.
    pub fn has_quotient(&self) -> bool {
        matches!(self.terms.last(), Some((Term::Quotient(..) | Term::Product(_), _)))
    }

    pub fn without_constant(&self) -> Linear {
        Linear { terms: self.terms.clone(), constant: Int::ZERO }
    }

    pub fn scaled(&self, by: &Int) -> Linear {
        if by.is_zero() {
            return Linear::default();
        }
        let terms = self.terms.iter().map(|(term, factor)| (term.clone(), factor * by)).collect();
        Linear { terms, constant: &self.constant * by }
    }

    /// The product, multiplied out.
    pub fn times(&self, other: &Linear) -> Linear {
        let pairs = self.terms.iter().flat_map(|left| other.terms.iter().map(move |right| (left, right)));
        let product = |((left, one), (right, other)): (&(Term, Int), &(Term, Int))| {
            (Term::Product(Box::new([left.min(right).clone(), left.max(right).clone()])), one * other)
        };
        let products = Linear::from_terms(pairs.map(product).collect(), Int::ZERO);
        Linear::sum([products, self.scaled(&other.constant), other.without_constant().scaled(&self.constant)])
    }

    /// The Euclidean quotient. The divisor is not 0.
    pub fn quotient(&self, divisor: &Int) -> Linear {
        if divisor.is_negative() {
            return -self.quotient(&-divisor);
        }
        // Whole multiples of the divisor move out, so `(x + 2) / 2` and `x / 2 + 1` get the same form.
        let (whole, rest): (Vec<_>, Vec<_>) =
            self.terms.iter().cloned().partition(|(_, factor)| int::remainder(factor, divisor).is_zero());
        let mut terms: Vec<(Term, Int)> = whole.into_iter().map(|(term, factor)| (term, factor / divisor)).collect();
        if !rest.is_empty() {
            let inner = Linear { terms: rest, constant: int::remainder(&self.constant, divisor) };
            terms.push((Term::Quotient(Box::new(inner), divisor.clone()), Int::ONE));
        }
        Self::from_terms(terms, int::quotient(&self.constant, divisor))
    }

    /// The Euclidean remainder. The divisor is not 0.
    pub fn remainder(&self, divisor: &Int) -> Linear {
        self.clone() - self.quotient(divisor).scaled(divisor)
    }

    /// The greatest common divisor of the factors; 0 for a constant.
    pub(super) fn common_factor(&self) -> Int {
        self.terms.iter().fold(Int::ZERO, |common, (_, factor)| Int::from((&common).gcd(factor)))
    }

    /// Replaces the unknowns for which `replace` has an answer, all at once.
    pub fn substitute(&self, replace: &impl Fn(Unknown) -> Option<Linear>) -> Linear {
        let parts = self.terms.iter().map(|(term, factor)| match term {
            Term::Unknown(unknown) => replace(*unknown).unwrap_or_else(|| Linear::unknown(*unknown)).scaled(factor),
            Term::Quotient(inner, divisor) => inner.substitute(replace).quotient(divisor).scaled(factor),
            Term::Product(terms) => {
                let [left, right] = terms.each_ref().map(|term| Linear::from(term.clone()).substitute(replace));
                left.times(&right).scaled(factor)
            }
        });
        Linear::sum(parts.chain([Linear::constant(self.constant.clone())]))
    }

    pub fn evaluate(&self, value: &impl Fn(Unknown) -> Int) -> Int {
        self.terms.iter().fold(self.constant.clone(), |sum, (term, factor)| match term.evaluate(value) {
            term if factor.is_one() => sum + term,
            term if *factor == Int::NEG_ONE => sum - term,
            term => sum + term * factor,
        })
    }

    pub fn visit_unknowns(&self, visit: &mut impl FnMut(Unknown)) {
        self.terms.iter().for_each(|(term, _)| term.visit_unknowns(visit));
    }
}

impl Term {
    fn evaluate(&self, value: &impl Fn(Unknown) -> Int) -> Int {
        match self {
            Term::Unknown(unknown) => value(*unknown),
            Term::Quotient(inner, divisor) => int::quotient(&inner.evaluate(value), divisor),
            Term::Product(terms) => terms[0].evaluate(value) * terms[1].evaluate(value),
        }
    }

    fn visit_unknowns(&self, visit: &mut impl FnMut(Unknown)) {
        match self {
            Term::Unknown(unknown) => visit(*unknown),
            Term::Quotient(inner, _) => inner.visit_unknowns(visit),
            Term::Product(terms) => terms.iter().for_each(|term| term.visit_unknowns(visit)),
        }
    }
}

impl From<Int> for Linear {
    fn from(constant: Int) -> Linear {
        Linear::constant(constant)
    }
}

impl From<Term> for Linear {
    fn from(term: Term) -> Linear {
        Linear { terms: vec![(term, Int::ONE)], constant: Int::ZERO }
    }
}

impl Add for Linear {
    type Output = Linear;

    fn add(self, other: Linear) -> Linear {
        Linear::sum([self, other])
    }
}

impl Sub for Linear {
    type Output = Linear;

    fn sub(self, other: Linear) -> Linear {
        Linear::sum([self, -other])
    }
}

impl Neg for Linear {
    type Output = Linear;

    fn neg(self) -> Linear {
        self.scaled(&Int::NEG_ONE)
    }
}
