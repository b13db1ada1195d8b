//! The objects that `new` takes from one pool are interchangeable.
//!
//! The source can only copy, compare and follow a reference to one. The compiler's own code treats them alike too,
//! except that `new` takes the first unused object; but all unused objects are equal, and nothing refers to them.
//! What remains to be seen is that every such reference in a state stands where a permutation will find it.

use std::collections::BTreeSet;
use std::ops::Range;

use super::domain_of;
use crate::program::flow::live_locals;
use crate::program::form::VariableKind;
use crate::program::{Action, CheckKind, Domain, Expr, Function, Group, LocalId, Operator, Place, Program};
use crate::source::Span;

pub struct Pool {
    /// In words.
    pub name: String,
    pub first: usize,
    pub stride: usize,
    pub objects: usize,
}

impl Pool {
    /// Those with several objects.
    pub fn all(program: &Program) -> Vec<Pool> {
        // The check for races watches particular slots.
        if program.checks.iter().any(|check| check.kind == CheckKind::Race) {
            return Vec::new();
        }
        let headers = program.variables.iter().filter(|variable| variable.kind == VariableKind::State);
        let headers: Vec<_> = headers.filter_map(|it| Some((it.name.rsplit_once('#')?, it.first.index()))).collect();
        let pools = headers.chunk_by(|_, ((_, number), _)| *number != "1").filter_map(|objects| {
            let &[((owner, _), first), (_, second), ..] = objects else { return None };
            let name = format!("the objects of `{owner}`");
            Some(Pool { name, first, stride: second - first, objects: objects.len() })
        });
        pools.collect()
    }

    pub fn slots(&self) -> Range<usize> {
        self.first..self.first + self.objects * self.stride
    }

    /// Where a reference into the pool outlasts its step as a plain number, or as the result of a thread.
    pub fn leak(&self, program: &Program) -> Option<Span> {
        program.functions.iter().find_map(|function| Leaks::new(self, program, function).first())
    }

    fn is_reached_by(&self, domain: &Domain) -> bool {
        matches!(domain, Domain::Reference(all) if all.iter().any(|(slot, _)| self.slots().contains(&slot.index())))
    }
}

struct Leaks<'a> {
    pool: &'a Pool,
    program: &'a Program,
    function: &'a Function,
    /// The locals that are no references, and may be computed from one.
    tainted: BTreeSet<LocalId>,
}

impl<'a> Leaks<'a> {
    fn new(pool: &'a Pool, program: &'a Program, function: &'a Function) -> Self {
        let mut leaks = Leaks { pool, program, function, tainted: BTreeSet::new() };
        loop {
            let known = leaks.tainted.len();
            for node in &function.nodes {
                if let Action::Assign { place: Place::Local(local), value, .. } = &node.action
                    && leaks.hides(value, &function.locals[*local].domain)
                {
                    leaks.tainted.insert(*local);
                }
            }
            if leaks.tainted.len() == known {
                return leaks;
            }
        }
    }

    fn first(&self) -> Option<Span> {
        let (program, function) = (self.program, self.function);
        let live = if self.tainted.is_empty() { Vec::new() } else { live_locals(function) };
        let mut between_steps = function.nodes.iter().zip(&live).filter(|(node, _)| !node.fused);
        let held = between_steps.find(|(_, live)| !live.is_disjoint(&self.tainted)).map(|(node, _)| node);
        let passes_on = |action: &Action| match action {
            Action::Assign { place: Place::Local(_), .. } => false,
            Action::Assign { place, value, .. } => self.hides(value, domain_of(program, function, place)),
            Action::Start { function: callee, arguments, group, .. } => {
                let callee = &program.functions[*callee];
                let is_kept = function.groups[*group] != Group::Call;
                arguments.iter().zip(&callee.locals).any(|(value, local)| self.hides(value, &local.domain))
                    || is_kept && callee.result.as_ref().is_some_and(|domain| self.pool.is_reached_by(domain))
            }
            Action::Finish { value: Some(value) } => {
                self.hides(value, function.result.as_ref().unwrap_or(&Domain::Int))
            }
            _ => false,
        };
        held.or_else(|| function.nodes.iter().find(|node| passes_on(&node.action))).map(|node| node.span)
    }

    fn hides(&self, value: &Expr, target: &Domain) -> bool {
        !self.pool.is_reached_by(target) && self.carries(value)
    }

    /// Whether the value may depend on which object of the pool a reference leads to.
    fn carries(&self, expr: &Expr) -> bool {
        use Operator::*;
        match expr {
            Expr::Read(Place::Local(local)) if self.tainted.contains(local) => true,
            Expr::Read(place) => self.pool.is_reached_by(domain_of(self.program, self.function, place)),
            Expr::Binary(Add | Subtract | Multiply | BitAnd | Min | Max, left, right)
            | Expr::Divide { dividend: left, divisor: right, .. }
            | Expr::If(_, left, right) => self.carries(left) || self.carries(right),
            Expr::Within { value, .. } => self.carries(value),
            Expr::Const(_) | Expr::Any(_) | Expr::Not(_) | Expr::Binary(..) => false,
        }
    }
}
