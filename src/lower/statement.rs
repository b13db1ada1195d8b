//! Lowers statements to steps.

use super::expr::tested_arms;
use super::fold::{self, binary, constant};
use super::lowering::Halt;
use super::writer::{Writer, read};
use crate::program::{Action, CheckKind, Domain, Expr, Join, NodeId, Place};
use crate::sema::definitions::Type;
use crate::sema::hir::{self, Exit, Kind};
use crate::syntax::ast::Operator;

impl<'a> Writer<'a, '_> {
    pub fn block(&mut self, block: &'a hir::Block) -> Result<(), Halt> {
        self.depth += 1;
        self.statements(&block.statements)?;
        self.depth -= 1;
        Ok(())
    }

    fn statements(&mut self, statements: &'a [hir::Statement]) -> Result<(), Halt> {
        for statement in statements {
            self.stand_at(statement.span);
            self.charge(2)?;
            match &statement.kind {
                Kind::Call(call, result) => self.call(call, *result),
                Kind::If(arms, otherwise) => self.if_statement(arms, otherwise),
                Kind::While(guarded) => self.repeat(Some(guarded), &guarded.body),
                Kind::Loop(body) => self.repeat(None, body),
                Kind::For(index, bounds, body) => self.for_loop(*index, bounds, body),
                Kind::Match(subject, arms) => self.match_statement(subject, arms),
                Kind::Either(blocks) => self.either(blocks),
                Kind::Atomic(body) => self.one_step(|writer| writer.block(body)),
                Kind::Scope(_, body) | Kind::Block(body) => self.block(body),
                simple => self.simple(simple),
            }?;
        }
        Ok(())
    }

    /// Kept apart from [`Writer::statements`], whose stack frame is paid for at every level of nesting.
    fn simple(&mut self, kind: &'a Kind) -> Result<(), Halt> {
        match kind {
            Kind::Let(local, value) => {
                let (binding, source) = (self.binding(value)?, self.source_local(*local));
                // A user's number keeps its step, so that traces show it.
                let is_silent = source.name.is_none() || matches!(source.ty, Type::Struct(_));
                if is_silent && !source.assigned && matches!(binding.value, Expr::Const(_)) {
                    self.bind(*local, binding);
                } else {
                    let local = self.declare(*local, binding.objects);
                    self.assign(local, binding.value);
                }
            }
            Kind::AssignLocal(local, value) => {
                let value = self.expr(value)?;
                let Expr::Read(Place::Local(local)) = self.instance.bindings[local].value else {
                    unreachable!("a local that is assigned has a place in the frame");
                };
                self.assign(local, value);
            }
            Kind::Store(place, value) => {
                let (place, value) = (self.place(place)?, self.expr(value)?);
                self.emit(|next| Action::Assign { place, value, next });
            }
            Kind::Assert(condition, message) => {
                self.charge(message.as_ref().map_or(0, |message| message.len() / 1024))?;
                let (condition, check) = (self.expr(condition)?, self.check(CheckKind::Assertion, message));
                self.emit(|next| Action::Assert { condition, check, next });
            }
            Kind::Await(condition) | Kind::Assume(condition) => match self.expr(condition)? {
                Expr::Const(value) if !value.is_zero() => {}
                condition if matches!(kind, Kind::Await(_)) => self.emit(|next| Action::Await { condition, next }),
                condition => self.emit(|next| Action::Assume { condition, next }),
            },
            Kind::Start(group, thread) => self.start(*group, thread)?,
            Kind::Wait(joins) => self.wait(joins)?,
            Kind::Leave(Exit::Return(value), joins) => self.return_statement(value.as_ref(), joins)?,
            Kind::Leave(exit, joins) => {
                self.wait(joins)?;
                let &(again, after) = self.instance.loops.last().expect("`break` and `continue` stand in loops");
                self.jump(if *exit == Exit::Break { after } else { again });
            }
            _ => unreachable!("statements with blocks and calls are lowered by the caller"),
        }
        Ok(())
    }

    pub fn one_step<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        self.graph.begin_step();
        let result = write(self);
        self.graph.end_step();
        result
    }

    pub fn wait(&mut self, joins: &[hir::Join]) -> Result<(), Halt> {
        if !joins.is_empty() {
            let lower = |join: &hir::Join| Join {
                group: self.group(join.group),
                result: join.result.map(|local| self.declare(local, None)),
            };
            let joins: Vec<Join> = joins.iter().map(lower).collect();
            self.emit(|next| Action::Wait { joins, next });
        }
        self.charge(joins.len())
    }

    /// Goes on where the condition holds, and jumps to `otherwise` where it does not.
    fn branch(&mut self, condition: Expr, otherwise: NodeId) {
        match condition {
            Expr::Const(value) if value.is_zero() => self.jump(otherwise),
            Expr::Const(_) => {}
            Expr::Any(_) => self.emit(|then| Action::Choose { branches: vec![then, otherwise] }),
            _ => self.emit(|then| Action::Branch { condition, then, otherwise }),
        }
    }

    fn guard(&mut self, guarded: &'a hir::Guarded, otherwise: NodeId) -> Result<(), Halt> {
        self.statements(&guarded.calls)?;
        self.stand_at(guarded.head);
        let condition = self.expr(&guarded.condition)?;
        self.branch(condition, otherwise);
        Ok(())
    }

    fn if_statement(&mut self, arms: &'a [hir::Guarded], otherwise: &'a hir::Block) -> Result<(), Halt> {
        let after = self.graph.label();
        for arm in arms {
            let next = self.graph.label();
            self.guard(arm, next)?;
            self.block(&arm.body)?;
            self.jump(after);
            self.graph.continue_at(next);
        }
        self.block(otherwise)?;
        self.jump(after);
        self.graph.continue_at(after);
        Ok(())
    }

    fn either(&mut self, blocks: &'a [hir::Block]) -> Result<(), Halt> {
        if let [only] = blocks {
            return self.block(only);
        }
        let starts: Vec<NodeId> = blocks.iter().map(|_| self.graph.label()).collect();
        self.emit(|_| Action::Choose { branches: starts.clone() });
        self.alternatives(&starts, blocks.iter())
    }

    fn match_statement(&mut self, subject: &hir::Expr, arms: &'a [hir::Arm<hir::Block>]) -> Result<(), Halt> {
        let starts: Vec<NodeId> = arms.iter().map(|_| self.graph.label()).collect();
        self.graph.begin_step();
        for (arm, &start) in tested_arms(arms).iter().zip(&starts) {
            let (condition, next) = (self.is_one_of(subject, &arm.variants)?, self.graph.label());
            self.branch(condition, next);
            self.jump(start);
            self.graph.continue_at(next);
        }
        self.jump(starts[starts.len() - 1]);
        self.graph.end_step();
        self.alternatives(&starts, arms.iter().map(|arm| &arm.body))
    }

    /// Blocks that begin at the labels, and meet again after the last.
    fn alternatives(&mut self, starts: &[NodeId], blocks: impl Iterator<Item = &'a hir::Block>) -> Result<(), Halt> {
        let after = self.graph.label();
        for (&start, block) in starts.iter().zip(blocks) {
            self.graph.continue_at(start);
            self.charge(1)?;
            self.block(block)?;
            self.jump(after);
        }
        self.graph.continue_at(after);
        Ok(())
    }

    fn repeat(&mut self, guard: Option<&'a hir::Guarded>, body: &'a hir::Block) -> Result<(), Halt> {
        let (again, after) = (self.graph.here(), self.graph.label());
        if let Some(guarded) = guard {
            self.guard(guarded, after)?;
        }
        self.round(body, again, after)?;
        self.graph.continue_at(after);
        Ok(())
    }

    /// The body of a loop, and the jump to what comes between two rounds.
    fn round(&mut self, body: &'a hir::Block, again: NodeId, after: NodeId) -> Result<(), Halt> {
        let head = self.site;
        self.instance.loops.push((again, after));
        self.block(body)?;
        self.instance.loops.pop();
        self.site = head;
        self.jump(again);
        Ok(())
    }

    fn for_loop(&mut self, index: hir::LocalId, bounds: &hir::Bounds, body: &'a hir::Block) -> Result<(), Halt> {
        let (low, mut high) = (self.expr(&bounds.low)?, self.expr(&bounds.high)?);
        let comparison = if bounds.inclusive { Operator::LessOrEqual } else { Operator::Less };
        if let (Expr::Const(low), Expr::Const(high)) = (&low, &high)
            && comparison.apply(low, high).is_some_and(|enters| enters.is_zero())
        {
            return Ok(());
        }
        let index = self.declare(index, None);
        self.one_step(|writer| {
            writer.assign(index, low);
            if !matches!(high, Expr::Const(_)) {
                let bound = writer.temporary("bound", Domain::Int);
                writer.assign(bound, std::mem::replace(&mut high, read(bound)));
            }
        });
        let (test, again, after) = (self.graph.here(), self.graph.label(), self.graph.label());
        self.branch(binary(comparison, read(index), high), after);
        self.round(body, again, after)?;
        self.graph.continue_at(again);
        self.assign(index, binary(Operator::Add, read(index), constant(1)));
        self.jump(test);
        self.graph.continue_at(after);
        self.charge(8)
    }

    fn return_statement(&mut self, value: Option<&hir::Expr>, joins: &[hir::Join]) -> Result<(), Halt> {
        let value = value.map(|value| self.expr(value)).transpose()?;
        let mut value = value.zip(self.instance.result.clone());
        match self.instance.returns_to {
            Some((after, wanted)) => {
                if let Some((value, domain)) = value.filter(|(value, _)| wanted.is_some() || fold::can_fault(value)) {
                    let result = wanted.unwrap_or_else(|| self.temporary("result", domain));
                    self.assign(result, value);
                }
                self.wait(joins)?;
                self.jump(after);
            }
            None => {
                // `Finish` is a step of its own, and comes after the wait.
                let finish_is_late = self.graph.in_step() || !joins.is_empty();
                if let Some((value, domain)) =
                    value.as_mut().filter(|(value, _)| finish_is_late && !fold::is_private(value))
                {
                    let result = self.temporary("result", domain.clone());
                    self.assign(result, std::mem::replace(value, read(result)));
                }
                self.wait(joins)?;
                self.emit(|_| Action::Finish { value: value.map(|(value, _)| value) });
            }
        }
        Ok(())
    }
}
