//! Lowers statements to steps.

use super::fold::{self, binary, constant};
use super::lowering::Halt;
use super::writer::{Writer, read};
use crate::program::properties::{Region, RegionId};
use crate::program::source_map::ConstructKind;
use crate::program::{Action, CheckId, CheckKind, Domain, Expr, NodeId, Note};
use crate::sema::definitions::Type;
use crate::sema::hir::{self, Cleanup, Exit, Kind};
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
            self.graph.atomic_reads.clear();
            self.graph.plain_reads.clear();
            let observed = std::mem::replace(&mut self.graph.context.observes, statement.observes);
            match &statement.kind {
                Kind::Call(call, result) => self.call(call, *result),
                Kind::If(arms, otherwise) => self.if_statement(arms, otherwise),
                Kind::While(guarded)
                    if self.program.checks_progress && matches!(guarded.condition, hir::Expr::Any(_)) =>
                {
                    self.any_rounds(guarded)
                }
                Kind::Eventually(body) => self.eventually(body),
                Kind::While(guarded) => self.repeat(Some(guarded), &guarded.body),
                Kind::Loop(body) => self.repeat(None, body),
                Kind::For(index, bounds, body) => self.for_loop(*index, bounds, body),
                Kind::Match(arms) => self.match_statement(arms),
                Kind::Select(select) => self.select(select),
                Kind::Step(inner) => self.one_step(|writer| writer.statements(inner)),
                Kind::RunDeferred => self.instance.deferred.pop().map_or(Ok(()), |(block, ..)| self.block(block)),
                Kind::Either(blocks) => self.either(blocks),
                Kind::Atomic(body) => self.atomic(body),
                Kind::Scope(id, body) => {
                    self.instance.regions.insert(hir::Group::Scope(*id), self.graph.context.region);
                    self.block(body)
                }
                Kind::Block(body) => self.block(body),
                simple => self.simple(simple),
            }?;
            self.graph.context.observes = observed;
        }
        Ok(())
    }

    /// Kept apart from [`Writer::statements`], whose stack frame is paid for at every level of nesting.
    fn simple(&mut self, kind: &'a Kind) -> Result<(), Halt> {
        match kind {
            Kind::Let(local, value) => {
                let (binding, source) = (self.binding(value)?, self.source_local(*local));
                // A user's number keeps its step, so that traces show it.
                let is_silent =
                    source.name.is_none() || (matches!(source.ty, Type::Reference(_)) && source.whole.is_none());
                if is_silent && !source.assigned && matches!(binding.value, Expr::Const(_)) {
                    self.bind(*local, binding);
                } else {
                    let local = self.declare(*local, binding.objects);
                    self.assign(local, binding.value);
                }
            }
            Kind::AssignLocal(local, value) => {
                let value = self.expr(value)?;
                self.assign(self.instance.places[local], value);
            }
            Kind::Store(place, value) => {
                let (place, value) = (self.place(place)?, self.expr(value)?);
                self.store(place, value);
            }
            Kind::Assert(condition, message) => {
                self.charge(message.as_ref().map_or(0, |message| message.len() / 1024))?;
                let written = self.instance.body.and_then(|body| body.conjuncts.get(&self.site));
                let (condition, conjuncts) = self.condition(condition, written.map_or(&[], Vec::as_slice))?;
                let check = self.check(CheckKind::Assertion, message);
                self.inside((!conjuncts.is_empty()).then_some(ConstructKind::Assertion(conjuncts)), |writer| {
                    writer.emit(|next| Action::Assert { condition, check, next })
                });
            }
            Kind::Reachable(condition, message) => {
                self.charge(message.as_ref().map_or(0, |message| message.len() / 1024))?;
                let (condition, check) = (fold::not(self.expr(condition)?), self.check(CheckKind::Goal, message));
                self.emit(|next| Action::Assert { condition, check, next });
            }
            Kind::Await(condition) | Kind::Assume(condition) => match self.expr(condition)? {
                Expr::Const(value) if !value.is_zero() => {}
                condition if matches!(kind, Kind::Await(_)) => self.emit(|next| Action::Await { condition, next }),
                condition => self.emit(|next| Action::Assume { condition, next }),
            },
            Kind::Start(group, thread) => self.start(*group, thread)?,
            Kind::Wait(joins) => self.wait(joins)?,
            Kind::Detach(launch, thread) => self.detach(*launch, thread)?,
            Kind::New(local, owner, initial) => self.new_object(*local, *owner, initial)?,
            Kind::Free(reference, owner) => self.free(reference, *owner)?,
            Kind::Defer(block) => self.instance.deferred.push((block, self.graph.open_steps(), self.graph.context)),
            Kind::Diverged => {}
            Kind::Leave(Exit::Return(parts), cleanups) => self.return_statement(parts, cleanups)?,
            Kind::Leave(exit @ (Exit::Break(inner) | Exit::Continue(inner)), cleanups) => {
                self.clean_up(cleanups)?;
                let &(again, after) = self.instance.loops.iter().nth_back(*inner).expect("jumps stand in loops");
                self.jump(if let Exit::Break(_) = exit { after } else { again });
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

    fn wait(&mut self, joins: &[hir::Join]) -> Result<(), Halt> {
        if !joins.is_empty() {
            let awaited = |join: &hir::Join| {
                let result = if let hir::Group::Fork(handle) = join.group {
                    self.instance.results.get(&handle).copied()
                } else {
                    None
                };
                (self.group(join.group), result.unwrap_or(&Type::Nothing), join.result)
            };
            let awaited = joins.iter().map(awaited).collect();
            self.wait_for(awaited)?;
        }
        self.charge(joins.len())
    }

    /// A block that was put off outside an `atomic` is no part of its step. Likewise, what a jump out of a region has to
    /// do for the code around it happens outside.
    pub fn clean_up(&mut self, cleanups: &[Cleanup]) -> Result<(), Halt> {
        let (site, context, mut pending) = (self.site, self.graph.context, self.instance.deferred.len());
        for cleanup in cleanups {
            match cleanup {
                Cleanup::Wait(joins) => {
                    let known = joins.last().and_then(|join| self.instance.regions.get(&join.group));
                    self.graph.context.region = *known.unwrap_or(&self.instance.region);
                    self.wait(joins)?;
                }
                Cleanup::Deferred => {
                    pending -= 1;
                    let (block, open, around) = self.instance.deferred[pending];
                    self.graph.context = around;
                    let inner = self.graph.set_open_steps(open);
                    self.block(block)?;
                    self.graph.set_open_steps(inner);
                    self.site = site;
                }
            }
        }
        self.graph.context = context;
        Ok(())
    }

    fn atomic(&mut self, body: &'a hir::Block) -> Result<(), Halt> {
        self.inside((!self.instance.is_library).then_some(ConstructKind::Atomic), |writer| {
            writer.accessing(writer.accesses_in_atomic(), |writer| writer.one_step(|writer| writer.block(body)))
        })
    }

    fn eventually(&mut self, body: &'a hir::Block) -> Result<(), Halt> {
        let (outer, check) = (self.graph.context.region, self.check(CheckKind::Liveness, &None));
        self.enter_region(Some(check), |next| Action::Skip { next });
        self.block(body)?;
        self.graph.context.region = outer;
        Ok(())
    }

    /// `while *` with its first test apart, which takes the same steps as any other `while`.
    fn any_rounds(&mut self, guarded: &'a hir::Guarded) -> Result<(), Halt> {
        let (outer, again, after) = (self.graph.context.region, self.graph.label(), self.graph.label());
        self.stand_at(guarded.head);
        self.enter_region(None, |round| Action::Choose { branches: vec![round, after] });
        let round = self.graph.here();
        self.round(&guarded.body, again, after)?;
        self.graph.continue_at(again);
        self.noting(Note::Retests, |writer| writer.emit(|_| Action::Choose { branches: vec![round, after] }));
        self.graph.continue_at(after);
        self.graph.context.region = outer;
        Ok(())
    }

    /// Emits the step before a new region, and goes on inside.
    fn enter_region(&mut self, check: Option<CheckId>, action: impl FnOnce(NodeId) -> Action) {
        let region = RegionId::new(self.program.regions.len());
        self.program.regions.push(Region { check, outer: self.graph.context.region });
        self.noting(Note::Enters(region), |writer| writer.emit(action));
        self.graph.context.region = Some(region);
    }

    /// Goes on where the condition holds, and jumps to `otherwise` where it does not.
    pub fn branch(&mut self, condition: Expr, otherwise: NodeId) {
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
        self.one_step(|writer| {
            writer.statements(&guarded.reads)?;
            let condition = writer.expr(&guarded.condition)?;
            writer.branch(condition, otherwise);
            writer.statements(&guarded.bindings)
        })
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

    fn match_statement(&mut self, arms: &'a [hir::Guarded]) -> Result<(), Halt> {
        let starts: Vec<NodeId> = arms.iter().map(|_| self.graph.label()).collect();
        let mut previous = None;
        self.graph.begin_step();
        for (at, (arm, &start)) in arms.iter().zip(&starts).enumerate() {
            self.statements(&arm.reads)?;
            let next = self.graph.label();
            // The last arm needs no test, unless it is the only one: the subject is always evaluated.
            let condition = if at + 1 < arms.len() || at == 0 { self.expr(&arm.condition)? } else { constant(true) };
            self.test_arm(arm, condition, next, &mut previous);
            if at + 1 == arms.len() {
                self.jump(next);
                self.graph.continue_at(next);
            }
            self.statements(&arm.bindings)?;
            self.jump(start);
            if at + 1 < arms.len() {
                self.graph.continue_at(next);
            }
        }
        self.graph.end_step();
        self.alternatives(&starts, arms.iter().map(|arm| &arm.body))
    }

    /// Blocks that begin at the labels, and meet again after the last.
    pub fn alternatives(
        &mut self,
        starts: &[NodeId],
        blocks: impl Iterator<Item = &'a hir::Block>,
    ) -> Result<(), Halt> {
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
        self.loops += 1;
        if let Some(guarded) = guard {
            self.guard(guarded, after)?;
        }
        self.loops -= 1;
        self.round(body, again, after)?;
        self.graph.continue_at(after);
        Ok(())
    }

    /// The body of a loop, and the jump to what comes between two rounds.
    fn round(&mut self, body: &'a hir::Block, again: NodeId, after: NodeId) -> Result<(), Halt> {
        let head = self.site;
        self.instance.loops.push((again, after));
        self.loops += 1;
        self.block(body)?;
        self.loops -= 1;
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
}
