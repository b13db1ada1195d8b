//! One check for each kind, place and message, however many copies inlining makes.

use indexmap::IndexSet;

use crate::program::properties::{Owed, Properties};
use crate::program::{Action, Check, CheckId, CheckKind, Expr, Place, Program};
use crate::source::Span;

#[derive(Default)]
pub struct Checks {
    all: IndexSet<(Span, CheckKind, Option<String>)>,
    /// Those that are reported even if no step has them.
    listed: Vec<CheckId>,
}

impl Checks {
    pub fn at(&mut self, kind: CheckKind, span: Span, message: &Option<String>) -> CheckId {
        CheckId::new(self.all.insert_full((span, kind, message.clone())).0)
    }

    pub fn list(&mut self, kind: CheckKind, span: Span, message: &Option<String>) -> CheckId {
        let check = self.at(kind, span, message);
        self.listed.push(check);
        check
    }

    /// Gives the program the checks that it still mentions, numbered in source order.
    pub fn finish(mut self, mut program: Program) -> Program {
        let mut kept = std::mem::take(&mut self.listed);
        visit_program(&mut program, &mut |check| kept.push(*check));
        kept.sort_unstable();
        kept.dedup();
        kept.sort_by_key(|check| &self.all[check.index()]);
        let mut numbers = vec![CheckId::default(); self.all.len()];
        for (number, check) in kept.into_iter().enumerate() {
            numbers[check.index()] = CheckId::new(number);
            let (span, kind, message) = self.all[check.index()].clone();
            program.checks.push(Check { kind, span, message });
        }
        visit_program(&mut program, &mut |check| *check = numbers[check.index()]);
        program
    }
}

fn visit_program(program: &mut Program, visit: &mut impl FnMut(&mut CheckId)) {
    program.deadlock.iter_mut().for_each(&mut *visit);
    let Properties { watched, stuck, obligations, regions, .. } = &mut program.properties;
    watched.iter_mut().for_each(|watched| visit(&mut watched.check));
    stuck.iter_mut().for_each(|stuck| visit(&mut stuck.check));
    regions.iter_mut().flat_map(|region| &mut region.check).for_each(&mut *visit);
    for obligation in obligations {
        visit(&mut obligation.check);
        if let Owed::Response { trigger, response } = &mut obligation.owed {
            trigger.iter_mut().chain([response]).for_each(|condition| visit_expr(condition, visit));
        }
    }
    for invariant in &mut program.invariants {
        visit(&mut invariant.check);
        visit_expr(&mut invariant.condition, visit);
    }
    for node in program.functions.iter_mut().chain([&mut program.setup]).flat_map(|function| &mut function.nodes) {
        match &mut node.action {
            Action::Assign { place, value, .. } => {
                visit_place(place, visit);
                visit_expr(value, visit);
            }
            Action::Assert { condition, check, .. } => {
                visit(check);
                visit_expr(condition, visit);
            }
            Action::Branch { condition: expr, .. }
            | Action::Await { condition: expr, .. }
            | Action::Assume { condition: expr, .. }
            | Action::Finish { value: Some(expr) } => visit_expr(expr, visit),
            Action::Start { arguments, .. } => arguments.iter_mut().for_each(|argument| visit_expr(argument, visit)),
            Action::Skip { .. } | Action::Choose { .. } | Action::Wait { .. } | Action::Finish { value: None } => {}
        }
    }
}

fn visit_place(place: &mut Place, visit: &mut impl FnMut(&mut CheckId)) {
    if let Place::Computed { address, .. } = place {
        visit_expr(address, visit);
    }
}

fn visit_expr(expr: &mut Expr, visit: &mut impl FnMut(&mut CheckId)) {
    match expr {
        Expr::Const(_) | Expr::Any(_) => {}
        Expr::Read(place) => visit_place(place, visit),
        Expr::Not(part) => visit_expr(part, visit),
        Expr::Binary(_, left, right) => [left, right].into_iter().for_each(|part| visit_expr(part, visit)),
        Expr::If(condition, then, otherwise) => {
            [condition, then, otherwise].into_iter().for_each(|part| visit_expr(part, visit));
        }
        Expr::Divide { dividend, divisor, check, .. } => {
            check.iter_mut().for_each(&mut *visit);
            [dividend, divisor].into_iter().for_each(|part| visit_expr(part, visit));
        }
        Expr::Within { value, check, .. } => {
            visit(check);
            visit_expr(value, visit);
        }
    }
}
