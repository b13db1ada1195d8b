//! Finds where the conjuncts of an assertion or an invariant stand, so that a report can point at the one that fails.

use super::Checker;
use crate::sema::hir::{Conjunct, Expr};
use crate::source::Span;
use crate::syntax::ast::{ExprId, ExprKind, Operator};

impl Checker<'_> {
    /// Notes an operand of `&&`, or the body of a quantifier, once it has been checked.
    pub(super) fn note_conjunct(&mut self, id: ExprId, checked: &Expr) {
        self.state.conjunct_counts.insert(id, checked.count_conjuncts());
    }

    /// One for each conjunct of the checked condition; or none, if they do not line up with those that are written.
    pub(super) fn conjuncts(&mut self, id: ExprId, checked: &Expr) -> Vec<Conjunct> {
        self.note_conjunct(id, checked);
        let mut found = Vec::new();
        if self.split(id, &[], &mut found) { found } else { Vec::new() }
    }

    fn split(&self, id: ExprId, variables: &[Span], found: &mut Vec<Conjunct>) -> bool {
        let Some(&count) = self.state.conjunct_counts.get(&id) else { return false };
        let before = found.len();
        let is_split = match &self.unit.ast.bare(id).kind {
            ExprKind::Chain(first, links) if matches!(links[..], [(Operator::And, _), ..]) => {
                let mut operands = std::iter::once(*first).chain(links.iter().map(|link| link.1));
                operands.all(|operand| self.split(operand, variables, found))
            }
            ExprKind::Quantifier { all: true, variable, body, .. } => {
                self.split(*body, &[variables, &[variable.span]].concat(), found)
            }
            _ => {
                found.resize(before + count, Conjunct { span: self.span(id), variables: variables.to_vec() });
                true
            }
        };
        is_split && found.len() == before + count
    }
}
