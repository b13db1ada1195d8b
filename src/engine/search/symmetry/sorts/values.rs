//! What an expression does with the values that it reads.

use super::{Inference, small};
use crate::engine::search::symmetry::term::{Head, Term};
use crate::int::Int;
use crate::program::{Domain, Expr, Operator};

impl<'a> Inference<'a> {
    /// A value that goes into a variable.
    pub(super) fn flow(&mut self, value: &'a Expr, class: usize, domain: &'a Domain) -> Term {
        if let Domain::Reference(objects) = domain {
            return self.reference(value, objects);
        }
        let (term, source) = self.value(value);
        self.classes.union(class, source);
        term
    }

    /// A value that matters as a number.
    pub(super) fn plain(&mut self, expr: &'a Expr) -> Term {
        let (term, class) = self.value(expr);
        self.break_class(class);
        term
    }

    pub(super) fn value(&mut self, expr: &'a Expr) -> (Term, usize) {
        let term = match expr {
            Expr::Const(value) => {
                let class = self.classes.new_set();
                return (
                    small(value).map_or(Term::Number(value.clone()), |value| Term::Constant { value, class }),
                    class,
                );
            }
            Expr::Read(place) => match self.objects_of(expr) {
                None => return self.place(place, false),
                Some((_, objects)) => {
                    objects.iter().for_each(|(_, name)| self.fix(&self.arrays.objects[name]));
                    self.place(place, false).0
                }
            },
            Expr::If(condition, then, otherwise) => {
                // A pure call that returns from a loop gives one value under the first of many conditions.
                let (mut conditions, mut otherwise) = (operands(condition, Operator::Or), otherwise);
                while let Expr::If(further, same, rest) = &**otherwise
                    && same == then
                {
                    conditions.extend(operands(further, Operator::Or));
                    otherwise = rest;
                }
                let (condition, (then, class)) = (self.chain(Operator::Or, conditions), self.value(then));
                let otherwise = self.flow(otherwise, class, &Domain::Int);
                return (Term::Ordered(Head::If, vec![condition, then, otherwise]), class);
            }
            Expr::Within { value, low, high, check } => {
                let (term, class) = self.value(value);
                self.keep_within(class, low, high);
                let parts = vec![term, Term::Number(low.clone()), Term::Number(high.clone())];
                return (Term::Ordered(Head::Within(*check), parts), class);
            }
            Expr::Any(_) => Term::Ordered(Head::Any, Vec::new()),
            Expr::Not(part) => Term::Ordered(Head::Not, vec![self.plain(part)]),
            Expr::Divide { dividend, divisor, remainder, check } => {
                Term::Ordered(Head::Divide(*remainder, *check), vec![self.plain(dividend), self.plain(divisor)])
            }
            Expr::Binary(operator, left, right) => self.binary(expr, *operator, left, right),
        };
        let class = self.classes.new_set();
        self.break_class(class);
        (term, class)
    }

    /// Operands may change places, but not with one that can fault.
    fn chain(&mut self, operator: Operator, parts: Vec<&'a Expr>) -> Term {
        let head = Head::Operator(operator as u8);
        let parts: Vec<_> = parts.into_iter().map(|part| (part, can_fault(part))).collect();
        let runs = parts.chunk_by(|one, next| !one.1 && !next.1);
        let run = |run: &[(&'a Expr, bool)]| Term::Unordered(head, run.iter().map(|at| self.plain(at.0)).collect());
        Term::Ordered(head, runs.map(run).collect())
    }

    fn binary(&mut self, whole: &'a Expr, operator: Operator, left: &'a Expr, right: &'a Expr) -> Term {
        use Operator::*;
        let head = Head::Operator(operator as u8);
        match (operator, left, right) {
            (And | Or | Add | Min | Max, ..) => self.chain(operator, operands(whole, operator)),
            (Equal | NotEqual, ..) => {
                let parts = match self.objects_of(left).or(self.objects_of(right)) {
                    Some((_, objects)) => vec![self.reference(left, objects), self.reference(right, objects)],
                    None => {
                        let (left, class) = self.value(left);
                        vec![left, self.flow(right, class, &Domain::Int)]
                    }
                };
                if can_fault(whole) { Term::Ordered(head, parts) } else { Term::Unordered(head, parts) }
            }
            (Less | LessOrEqual | Greater | GreaterOrEqual, value, Expr::Const(bound))
            | (Less | LessOrEqual | Greater | GreaterOrEqual, Expr::Const(bound), value) => {
                let (is_mirrored, (term, class)) = (!std::ptr::eq(value, left), self.value(value));
                let is_above = matches!(operator, LessOrEqual | Greater) != is_mirrored;
                self.separate(class, &(bound + Int::from(is_above)));
                let mut parts = vec![term, Term::Number(bound.clone())];
                parts.rotate_left(is_mirrored.into());
                Term::Ordered(head, parts)
            }
            _ => Term::Ordered(head, vec![self.plain(left), self.plain(right)]),
        }
    }
}

fn can_fault(expr: &Expr) -> bool {
    let mut found = false;
    expr.walk(&mut |part| found |= matches!(part, Expr::Within { .. } | Expr::Divide { check: Some(_), .. }));
    found
}

/// The operands of a chain of one operator, from left to right.
pub(super) fn operands(expr: &Expr, operator: Operator) -> Vec<&Expr> {
    let (mut pending, mut parts) = (vec![expr], Vec::new());
    while let Some(part) = pending.pop() {
        match part {
            Expr::Binary(inner, left, right) if *inner == operator => pending.extend([&**right, &**left]),
            _ => parts.push(part),
        }
    }
    parts
}
