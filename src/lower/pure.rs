//! Writes the call of a pure function out as one expression, by running its body on expressions in place of values.
//!
//! The result is a chain of `if`s, with one link for each `return` and for each value that might fault, in the order of
//! the code. What follows a link is evaluated only if that was not taken, so a `return` needs no further care.
//! `fn f(i: int) -> int { if i < 0 { return 0; } let x = a[i]; return x + 1; }` becomes
//! `if i < 0 { 0 } else if a[i] * 0 != 0 { 0 } else { a[i] + 1 }`.

use super::fold::{self, binary, connect, constant};
use super::lowering::Halt;
use super::writer::{Binding, Instance, Writer};
use crate::diagnostic::limit;
use crate::int::{Int, inclusive_range};
use crate::program::{self, Expr, Place};
use crate::sema::definitions::FunctionId;
use crate::sema::hir::{self, Cleanup, Exit, Kind};
use crate::syntax::ast::Operator;

#[derive(Default)]
struct Evaluation {
    /// Each with its condition. One that is there to fault has no result.
    links: Vec<(Expr, Vec<Expr>)>,
    /// The conditions of the branches around the statement.
    path: Vec<Expr>,
    /// For each loop around it, whether it has been left, and then whether its round has.
    left: Vec<Expr>,
    has_returned: bool,
    /// The blocks that have been put off, the latest last.
    deferred: Vec<hir::Block>,
}

impl Writer<'_, '_> {
    /// The parts of the result.
    pub fn pure(&mut self, function: FunctionId, arguments: Vec<Binding>) -> Result<Vec<Expr>, Halt> {
        let (callee, body) = (&self.program.definitions.functions[function], self.program.bodies[function.index()]);
        let instance = Instance { body: Some(body), is_library: callee.library, ..Instance::default() };
        let (caller, site) = (std::mem::replace(&mut self.instance, instance), self.site);
        let mut run = Evaluation::default();
        for (at, argument) in arguments.into_iter().enumerate() {
            self.give(&mut run, hir::LocalId::new(at), argument)?;
        }
        self.accessing(self.accesses_in(body), |writer| writer.run(&mut run, &body.block.statements))?;
        (self.instance, self.site) = (caller, site);
        let mut result = vec![constant(0); self.program.definitions.size(&callee.result)];
        let mut is_last = true;
        for (condition, parts) in run.links.into_iter().rev() {
            // Every path returns, so the last `return` needs no test, unless that might fault.
            let is_certain = std::mem::take(&mut is_last) && !parts.is_empty() && !fold::can_fault(&condition);
            let mut parts = parts.into_iter();
            for rest in &mut result {
                let (own, otherwise) = (parts.next().unwrap_or(constant(0)), std::mem::replace(rest, constant(0)));
                *rest = if is_certain { own } else { fold::conditional(self.copy(&condition)?, own, otherwise) };
            }
        }
        result.iter().try_for_each(|part| self.mind_depth(depth(part)))?;
        Ok(result)
    }

    fn mind_depth(&self, depth: usize) -> Result<(), Halt> {
        if depth > limit::PURE_DEPTH.most {
            Err(Halt::Refused(limit::PURE_DEPTH.exceeded(self.site).into()))
        } else {
            Ok(())
        }
    }

    /// Whether the current statement runs, given that the function has not returned.
    fn is_reached(&mut self, run: &Evaluation) -> Result<Expr, Halt> {
        let stays = run.left.iter().map(|left| fold::not(left.clone()));
        self.copy(&connect(Operator::And, stays.chain(run.path.iter().cloned()).collect()))
    }

    fn link(&mut self, run: &mut Evaluation, condition: Expr, parts: Vec<Expr>) -> Result<(), Halt> {
        let condition = binary(Operator::And, self.is_reached(run)?, condition);
        run.has_returned |= condition == constant(true);
        if condition != constant(false) {
            run.links.push((condition, parts));
        }
        self.mind_depth(run.links.len())
    }

    /// Sees to it that the value's faults happen now, whether or not it is used.
    fn meet_faults(&mut self, run: &mut Evaluation, value: &Expr) -> Result<(), Halt> {
        let zero = fold::zero_after(self.copy(value)?);
        self.mind_depth(depth(value))?;
        self.link(run, binary(Operator::NotEqual, zero, constant(0)), Vec::new())
    }

    fn give(&mut self, run: &mut Evaluation, local: hir::LocalId, binding: Binding) -> Result<(), Halt> {
        self.meet_faults(run, &binding.value)?;
        let objects = binding.objects.filter(|_| !self.source_local(local).assigned);
        self.bind(local, Binding { objects, ..binding });
        Ok(())
    }

    fn run(&mut self, run: &mut Evaluation, statements: &[hir::Statement]) -> Result<(), Halt> {
        self.depth += 1;
        self.mind_depth(self.depth)?;
        let outer = run.deferred.len();
        for statement in statements {
            if run.has_returned || self.is_reached(run)? == constant(false) {
                break;
            }
            self.stand_at(statement.span);
            self.run_one(run, &statement.kind)?;
        }
        run.deferred.truncate(outer);
        self.depth -= 1;
        Ok(())
    }

    fn run_cleanups(&mut self, run: &mut Evaluation, cleanups: &[Cleanup]) -> Result<(), Halt> {
        let count = cleanups.iter().filter(|cleanup| **cleanup == Cleanup::Deferred).count();
        let blocks: Vec<hir::Block> = run.deferred.iter().rev().take(count).cloned().collect();
        blocks.iter().try_for_each(|block| self.run(run, &block.statements))
    }

    fn run_one(&mut self, run: &mut Evaluation, kind: &Kind) -> Result<(), Halt> {
        match kind {
            Kind::Let(local, value) => self.binding(value).and_then(|binding| self.give(run, *local, binding)),
            Kind::AssignLocal(local, value) => self.expr(value).and_then(|value| self.update(run, *local, value)),
            Kind::Call(call, result) => {
                let arguments = self.bindings(&call.arguments)?;
                for (at, part) in self.pure(call.function, arguments)?.into_iter().enumerate() {
                    match result.map(|first| hir::LocalId::new(first.index() + at)) {
                        Some(local) => self.give(run, local, part.into())?,
                        None => self.meet_faults(run, &part)?,
                    }
                }
                Ok(())
            }
            Kind::If(arms, otherwise) => self.run_arms(run, arms, Some(otherwise)),
            Kind::Match(arms) => self.run_arms(run, arms, None),
            Kind::For(index, bounds, body) => self.run_loop(run, *index, bounds, body),
            Kind::Leave(Exit::Return(parts), cleanups) => {
                let parts = parts.iter().map(|part| self.expr(part)).collect::<Result<Vec<_>, _>>()?;
                let has_sequel = parts.len() > 1 || cleanups.contains(&Cleanup::Deferred);
                parts.iter().filter(|_| has_sequel).try_for_each(|part| self.meet_faults(run, part))?;
                self.run_cleanups(run, cleanups)?;
                self.link(run, constant(true), parts)
            }
            Kind::Leave(exit @ (Exit::Break(inner) | Exit::Continue(inner)), cleanups) => {
                self.run_cleanups(run, cleanups)?;
                let at = run.left.len() - 2 * inner - if let Exit::Break(_) = exit { 2 } else { 1 };
                let earlier = std::mem::replace(&mut run.left[at], constant(false));
                run.left[at] = binary(Operator::Or, earlier, self.is_reached(run)?);
                self.mind_depth(depth(&run.left[at]))
            }
            Kind::Defer(block) => {
                run.deferred.push(block.clone());
                Ok(())
            }
            Kind::RunDeferred => run.deferred.pop().map_or(Ok(()), |block| self.run(run, &block.statements)),
            Kind::Step(statements) => self.run(run, statements),
            Kind::Atomic(body) => self.accessing(self.accesses_in_atomic(), |writer| writer.run(run, &body.statements)),
            _ => kind.blocks().into_iter().try_for_each(|block| self.run(run, &block.statements)),
        }
    }

    fn update(&mut self, run: &mut Evaluation, local: hir::LocalId, new: Expr) -> Result<(), Halt> {
        self.meet_faults(run, &new)?;
        let (is_reached, old) = (self.is_reached(run)?, self.expr(&hir::Expr::Local(local))?);
        let value = match new {
            // A count must not double in size with each round.
            Expr::Binary(operator @ (program::Operator::Add | program::Operator::Subtract), base, amount)
                if *base == old =>
            {
                Expr::Binary(operator, base, Box::new(fold::conditional(is_reached, *amount, constant(0))))
            }
            // Nor must the largest or least value so far.
            _ if let Some(extreme) = extreme(&is_reached, &new, &old) => binary(extreme, old, new),
            _ => fold::conditional(is_reached, new, old),
        };
        self.bind(local, value.into());
        Ok(())
    }

    /// Without `otherwise`, the last arm takes what is left.
    fn run_arms(
        &mut self,
        run: &mut Evaluation,
        arms: &[hir::Guarded],
        otherwise: Option<&hir::Block>,
    ) -> Result<(), Halt> {
        let outer = run.path.len();
        for (at, arm) in arms.iter().enumerate() {
            self.mind_depth(at)?;
            self.run(run, &arm.calls)?;
            self.stand_at(arm.head);
            self.run(run, &arm.reads)?;
            if run.has_returned || self.is_reached(run)? == constant(false) {
                break;
            }
            let mut condition = self.expr(&arm.condition)?;
            self.meet_faults(run, &condition)?;
            if otherwise.is_none() && at + 1 == arms.len() {
                condition = constant(true);
            }
            run.path.push(condition);
            self.run(run, &arm.bindings)?;
            self.run(run, &arm.body.statements)?;
            let taken = run.path.pop();
            run.path.extend(taken.map(fold::not));
        }
        otherwise.into_iter().try_for_each(|block| self.run(run, &block.statements))?;
        run.path.truncate(outer);
        Ok(())
    }

    fn run_loop(
        &mut self,
        run: &mut Evaluation,
        index: hir::LocalId,
        bounds: &hir::Bounds,
        body: &hir::Block,
    ) -> Result<(), Halt> {
        let (Expr::Const(low), Expr::Const(high)) = (self.expr(&bounds.low)?, self.expr(&bounds.high)?) else {
            return Err(Halt::Refused(limit::DIGITS.exceeded(self.site).into()));
        };
        run.left.push(constant(false));
        for value in inclusive_range(&low, &(high - Int::from(!bounds.inclusive))) {
            self.charge(1)?;
            self.bind(index, constant(value).into());
            run.left.push(constant(false));
            self.run(run, &body.statements)?;
            run.left.pop();
        }
        run.left.pop();
        Ok(())
    }
}

/// `Max` or `Min`, if that is what `if condition { new } else { old }` gives.
fn extreme(condition: &Expr, new: &Expr, old: &Expr) -> Option<Operator> {
    use program::Operator::{Greater, GreaterOrEqual, Less, LessOrEqual};
    let (larger, smaller) = match condition {
        Expr::Binary(Greater | GreaterOrEqual, left, right) => (&**left, &**right),
        Expr::Binary(Less | LessOrEqual, left, right) => (&**right, &**left),
        _ => return None,
    };
    [((new, old), Operator::Max), ((old, new), Operator::Min)]
        .into_iter()
        .find_map(|(sides, operator)| (sides == (larger, smaller)).then_some(operator))
}

fn depth(expr: &Expr) -> usize {
    1 + match expr {
        Expr::Read(Place::Computed { address: part, .. }) | Expr::Not(part) | Expr::Within { value: part, .. } => {
            depth(part)
        }
        Expr::Binary(_, left, right) | Expr::Divide { dividend: left, divisor: right, .. } => {
            depth(left).max(depth(right))
        }
        Expr::If(condition, then, otherwise) => depth(condition).max(depth(then)).max(depth(otherwise)),
        Expr::Const(_) | Expr::Any(_) | Expr::Read(_) => 0,
    }
}
