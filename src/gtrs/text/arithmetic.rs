//! From expressions to linear terms and formulas. A faulty part is reported and read as a constant.

use dashu_base::BitTest;
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::ast::{Expr, ExprKind, Name, Operator, Prefix};
use super::problem::{Kind, Limit, Problem, Problems};
use super::{MOST_DIGITS, MOST_NESTING, MOST_TERMS};
use crate::logic::{Formula, Linear, Term, Unknown, VarId};
use crate::source::Span;

/// Names in the order of their numbers, each with the place of its first occurrence.
pub type Table<'a> = IndexMap<&'a str, Span, FxBuildHasher>;

pub struct Arithmetic<'a, 'p> {
    pub variables: Table<'a>,
    /// The names that the present `exists` binds. They hide variables.
    pub choices: Table<'a>,
    /// Words that a declaration with a syntax error may have declared.
    pub damaged: &'p FxHashSet<&'a str>,
    pub problems: &'p mut Problems,
    /// How many terms of long expressions have been copied.
    pub copied: usize,
}

impl Arithmetic<'_, '_> {
    pub fn formula(&mut self, expr: &Expr) -> Formula {
        match &expr.kind {
            ExprKind::Name(word @ ("true" | "false")) => Formula::constant(*word == "true"),
            ExprKind::Prefixed(prefixes, operand) if !prefixes.contains(&Prefix::Negate) => {
                let formula = self.formula(operand);
                if prefixes.len() % 2 == 1 { !formula } else { formula }
            }
            ExprKind::Chain(first, rest) if rest[0].0 <= Operator::And => {
                let mut parts = vec![self.formula(first)];
                for (_, part) in rest {
                    parts.push(self.formula(part));
                }
                if rest[0].0 == Operator::And { Formula::and(parts) } else { Formula::or(parts) }
            }
            ExprKind::Chain(left, rest) if rest[0].0 < Operator::Add => self.comparison(left, rest),
            _ => {
                self.problems.add(expr.span, Problem::ExpectedCondition);
                Formula::TRUE
            }
        }
    }

    pub fn linear(&mut self, expr: &Expr) -> Linear {
        match &expr.kind {
            ExprKind::Number(value) => Linear::constant(value.clone()),
            ExprKind::Name(text) => match self.choices.get_index_of(text) {
                Some(choice) => Linear::unknown(Unknown::Choice(choice as u32)),
                None => self.variable(Name { text, span: expr.span }).map_or(Linear::constant(1), Linear::var),
            },
            ExprKind::Prefixed(prefixes, operand) if !prefixes.contains(&Prefix::Not) => {
                let value = self.linear(operand);
                if prefixes.len() % 2 == 1 { -value } else { value }
            }
            ExprKind::Chain(first, rest) if rest[0].0 >= Operator::Multiply => {
                let mut product = self.linear(first);
                for (operator, operand) in rest {
                    let right = self.linear(operand);
                    match self.multiply(product, *operator, right) {
                        Ok(next) => product = next,
                        Err(problem) => return self.refuse(operand.span, problem),
                    }
                }
                product
            }
            ExprKind::Chain(first, rest) if rest[0].0 >= Operator::Add => {
                let mut parts = vec![self.linear(first)];
                for (operator, operand) in rest {
                    let part = self.linear(operand);
                    parts.push(if *operator == Operator::Add { part } else { -part });
                }
                Linear::sum(parts)
            }
            _ => self.refuse(expr.span, Problem::ExpectedNumber),
        }
    }

    pub fn variable(&mut self, name: Name) -> Option<VarId> {
        let found = self.variables.get_index_of(name.text).map(VarId::new);
        if found.is_none() && !self.damaged.contains(name.text) && !self.problems.is_full() {
            let known = self.variables.keys().chain(self.choices.keys()).copied().collect();
            self.problems.add(name.span, Problem::Unknown { kind: Kind::Variable, name: name.text, known });
        }
        found
    }

    /// Counts terms that are made without being written out, which would let a short file take any time.
    pub fn may_copy(&mut self, terms: usize) -> bool {
        const SHORT: usize = 16;
        self.copied += terms.saturating_sub(SHORT);
        terms <= SHORT || self.copied <= MOST_TERMS
    }

    fn comparison(&mut self, left: &Expr, rest: &[(Operator, Expr)]) -> Formula {
        if let Some((_, third)) = rest.get(1) {
            self.problems.add(third.span, Problem::ChainedComparison);
        }
        let (left, right) = (self.linear(left), self.linear(&rest[0].1));
        match rest[0].0 {
            Operator::Less => Formula::less(left, right),
            Operator::AtMost => Formula::at_most(left, right),
            Operator::AtLeast => Formula::at_least(left, right),
            Operator::Greater => Formula::less(right, left),
            Operator::Unequal => !Formula::equal(left, right),
            _ => Formula::equal(left, right),
        }
    }

    fn multiply(&mut self, left: Linear, operator: Operator, right: Linear) -> Result<Linear, Problem<'static>> {
        let result = match (operator, left.as_constant(), right.as_constant()) {
            (Operator::Multiply, Some(factor), _) => right.scaled(factor),
            (Operator::Multiply, _, Some(factor)) => left.scaled(factor),
            (Operator::Multiply, ..) => return Err(Problem::Product),
            (Operator::Divide, _, Some(divisor)) if !divisor.is_zero() => left.quotient(divisor),
            (_, _, Some(divisor)) if !divisor.is_zero() => left.remainder(divisor),
            _ => return Err(Problem::Divisor),
        };
        match measure(&result) {
            Measure { terms, .. } if !self.may_copy(terms) => Err(Problem::Limit(Limit::Terms)),
            Measure { depth, .. } if depth > MOST_NESTING => Err(Problem::Limit(Limit::Nesting)),
            // A hexadecimal digit has four bits.
            Measure { bits, .. } if bits > 4 * MOST_DIGITS => Err(Problem::Limit(Limit::Digits)),
            _ => Ok(result),
        }
    }

    fn refuse(&mut self, span: Span, problem: Problem) -> Linear {
        self.problems.add(span, problem);
        Linear::constant(1)
    }
}

struct Measure {
    terms: usize,
    /// Of quotients within quotients.
    depth: usize,
    /// Of the largest factor or constant.
    bits: usize,
}

fn measure(expression: &Linear) -> Measure {
    let mut whole = Measure { terms: expression.terms().len(), depth: 0, bits: expression.constant.bit_len() };
    for (term, factor) in expression.terms() {
        whole.bits = whole.bits.max(factor.bit_len());
        if let Term::Quotient(inner, _) = term {
            let inner = measure(inner);
            whole.terms += inner.terms;
            whole.depth = whole.depth.max(inner.depth + 1);
        }
    }
    whole
}
