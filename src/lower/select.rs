//! Lowers `select`, from the internal methods of `Chan` in `stdlib/channel.rpl`.
//!
//! With a buffer, an arm is one guarded step. Without one, threads need no names to meet: the channel counts those that
//! are parked on each side. A thread that finds a partner there leaves an offer or a request in the channel, and any one
//! of the parked threads completes it. Until then no thread that could be affected takes a step of its `select`, and
//! the completing step is always enabled. So it can be moved right behind the first, and no run can tell the two apart.
//!
//! A thread that is parked at two such channels must not be counted on by two meetings at once. So all meetings at the
//! *contested* kinds of channel, which occur in such a `select`, take turns.

use super::fold::{self, binary, connect, constant};
use super::graph::Accesses;
use super::lowering::Halt;
use super::survey::has_buffer;
use super::writer::{Binding, Writer};
use crate::program::form::LIVE;
use crate::program::{Action, Domain, Expr, LocalId, NodeId, Note, Place};
use crate::sema::definitions::{FunctionId, Type};
use crate::sema::hir::{Communication, Select};
use crate::source::Span;
use crate::syntax::ast::Operator;

/// An arm whose channel and value have been evaluated.
struct Operation<'a> {
    arm: &'a Communication,
    channel: Binding,
    sent: Vec<Expr>,
    received: Option<Vec<LocalId>>,
    /// 0 to send, and 1 to receive.
    side: Expr,
    meets: bool,
    /// The flag that meetings take turns with.
    turn: Option<Place>,
    body: NodeId,
}

/// One way for a step to go.
#[derive(Clone, Copy)]
enum Way<'o, 'a> {
    /// By the buffer, or because the channel is closed.
    Take(&'o Operation<'a>),
    Begin(&'o Operation<'a>, NodeId),
    Complete(&'o Operation<'a>),
    Park(NodeId),
    FallBack(NodeId, Span),
    Go(NodeId),
}

impl<'a> Writer<'a, '_> {
    pub fn select(&mut self, select: &'a Select) -> Result<(), Halt> {
        let head = self.site;
        let operations =
            self.one_step(|writer| select.arms.iter().map(|arm| writer.operation(arm)).collect::<Result<Vec<_>, _>>())?;
        let accesses = std::mem::replace(&mut self.graph.context.accesses, Accesses::Atomic);
        let (arrive, parked, fallback) = (self.graph.here(), self.graph.label(), self.graph.label());
        let [default, timeout] = [false, true].map(|is_timeout| {
            let own = select.fallback.as_ref().filter(|own| own.is_timeout == is_timeout);
            own.map(|own| Way::FallBack(fallback, own.span))
        });
        let is_choice = operations.len() > 1 || timeout.is_some();
        // Where every receiver is prepared to park, a plain sender can wait for one unseen, which saves states.
        // It then can move whenever a receiver is parked, which would owe it moves that a parked sender is not owed.
        let is_seen = |arm: &Communication| {
            is_choice
                || self.program.checks_progress
                || arm.sent.is_none()
                || self.program.survey.polled.contains(&arm.owner)
        };
        let parks = default.is_none() && operations.iter().any(|operation| operation.meets && is_seen(operation.arm));

        let (mut ways, mut is_quiet, mut asking) = (Vec::new(), Vec::new(), Vec::new());
        for operation in &operations {
            ways.push((self.ask(operation, "_is_ready", true)?, Way::Take(operation)));
            if operation.meets {
                let answered = self.graph.label();
                asking.extend(operation.arm.sent.is_none().then_some((operation, answered)));
                ways.push((self.ask(operation, "_has_partner", true)?, Way::Begin(operation, answered)));
                is_quiet.push(self.ask(operation, "_is_idle", false)?);
                is_quiet.extend(operation.turn.clone().map(|turn| fold::not(Expr::Read(turn))));
            }
        }
        if let Some(way) = default.or(parks.then_some(Way::Park(parked))) {
            let none = fold::not(connect(Operator::Or, ways.iter().map(|(condition, _)| condition.clone()).collect()));
            ways.push((if is_choice { none } else { constant(true) }, way));
        }
        ways.extend(timeout.map(|way| (constant(true), way)));
        self.site = head;
        self.graph.begin_step();
        self.noting(Note::Internal, |writer| writer.announce(&operations))?;
        self.wait_until(connect(Operator::And, is_quiet));
        self.ways(ways, is_choice, &operations, false)?;
        self.graph.end_step();

        for (operation, answered) in asking {
            self.graph.continue_at(answered);
            let is_answered = self.ask(operation, "_is_answered", false)?;
            self.graph.begin_step();
            self.wait_until(is_answered);
            self.perform(operation, "_accept", Vec::new())?;
            self.jump(operation.body);
            self.graph.end_step();
        }
        if parks {
            self.graph.continue_at(parked);
            let ways = self.ways_to_wake(&operations, arrive, timeout)?;
            self.site = head;
            self.one_step(|writer| writer.ways(ways, is_choice, &operations, true))?;
        }
        (self.site, self.graph.context.accesses) = (head, accesses);
        let starts: Vec<NodeId> = operations.iter().map(|operation| operation.body).chain([fallback]).collect();
        let bodies = select.arms.iter().map(|arm| &arm.body).chain(select.fallback.as_ref().map(|own| &own.body));
        self.alternatives(&starts, bodies)
    }

    fn operation(&mut self, arm: &'a Communication) -> Result<Operation<'a>, Halt> {
        self.stand_at(arm.span);
        let mut channel = self.binding(&arm.channel)?;
        channel.value = self.evaluated(channel.value, self.domain(&Type::Reference(arm.owner)));
        let mut sent = Vec::new();
        let parameters = &self.program.bodies[self.method(arm, "_put").index()].locals[1..];
        for (part, parameter) in arm.sent.iter().flatten().zip(parameters) {
            sent.push(self.expr(part).map(|value| self.evaluated(value, self.domain(&parameter.ty)))?);
        }
        let result = &self.program.definitions.functions[self.method(arm, "_take")].result;
        let turn = self.program.survey.contested.contains(&arm.owner).then(|| {
            let layout = &mut self.program.layout;
            Place::Slot(
                *self.program.turn.get_or_insert_with(|| layout.add_slot("select.busy".to_owned(), Domain::Bool)),
            )
        });
        Ok(Operation {
            arm,
            channel,
            sent,
            received: arm.received.map(|first| self.declare_parts(first, result)),
            side: constant(arm.sent.is_none()),
            meets: !has_buffer(self.program.definitions, arm.owner),
            turn,
            body: self.graph.label(),
        })
    }

    fn announce(&mut self, operations: &[Operation<'_>]) -> Result<(), Halt> {
        let head = self.site;
        let mut sends = operations.iter().filter(|operation| operation.arm.sent.is_some()).peekable();
        // The step stands at its first node.
        if sends.peek().is_some() && !self.instance.is_library {
            self.emit(|next| Action::Skip { next });
        }
        sends.try_for_each(|operation| self.perform(operation, "_announce", Vec::new()))?;
        self.site = head;
        Ok(())
    }

    fn method(&self, arm: &Communication, name: &str) -> FunctionId {
        self.program.definitions.structs[arm.owner].methods[name]
    }

    /// The result of a pure method, which may take the side.
    fn ask(&mut self, operation: &Operation<'_>, name: &str, takes_side: bool) -> Result<Expr, Halt> {
        self.stand_at(operation.arm.span);
        let arguments = [operation.channel.clone(), operation.side.clone().into()];
        Ok(self.pure(self.method(operation.arm, name), arguments[..1 + usize::from(takes_side)].to_vec())?.remove(0))
    }

    /// Inlines a method. One without arguments that has a result gives the value received.
    fn perform(&mut self, operation: &Operation<'_>, name: &str, arguments: Vec<Expr>) -> Result<(), Halt> {
        self.stand_at(operation.arm.span);
        let result = operation.received.clone().filter(|_| matches!(name, "_take" | "_accept"));
        let arguments = std::iter::once(operation.channel.clone()).chain(arguments.into_iter().map(Binding::from));
        self.inline(self.method(operation.arm, name), arguments.collect(), result)
    }

    /// `arrive` is where a thread whose channel has been freed goes to meet its fault.
    fn ways_to_wake<'o>(
        &mut self,
        operations: &'o [Operation<'a>],
        arrive: NodeId,
        timeout: Option<Way<'o, 'a>>,
    ) -> Result<Vec<(Expr, Way<'o, 'a>)>, Halt> {
        let (mut ways, mut freed) = (Vec::new(), Vec::new());
        for operation in operations {
            if operation.meets {
                ways.push((self.ask(operation, "_is_wanted", true)?, Way::Complete(operation)));
            }
            let state = self.state_of(&operation.channel, operation.arm.owner)?;
            freed.extend(state.map(|state| binary(Operator::NotEqual, state, constant(LIVE))));
        }
        let is_spare = fold::not(connect(Operator::Or, ways.iter().map(|(wanted, _)| wanted.clone()).collect()));
        let is_freed = connect(Operator::Or, freed);
        ways.push((binary(Operator::And, is_spare.clone(), is_freed.clone()), Way::Go(arrive)));
        ways.extend(timeout.map(|way| (is_spare.clone(), way)));
        let may_look = binary(Operator::And, is_spare, fold::not(is_freed));
        for operation in operations {
            let is_ready = self.ask(operation, "_is_ready", true)?;
            ways.push((binary(Operator::And, self.copy(&may_look)?, is_ready), Way::Take(operation)));
        }
        Ok(ways)
    }

    /// Any way whose condition holds; or, unless it `is_choice`, the first. The step waits for one.
    fn ways(
        &mut self,
        mut ways: Vec<(Expr, Way<'_, 'a>)>,
        is_choice: bool,
        all: &[Operation<'a>],
        is_parked: bool,
    ) -> Result<(), Halt> {
        ways.retain(|(condition, _)| *condition != constant(false));
        if ways.is_empty() {
            let here = self.graph.here();
            ways.push((constant(false), Way::Go(here)));
        }
        let (head, is_choice) = (self.site, is_choice && ways.len() > 1);
        let starts: Vec<NodeId> = ways.iter().map(|_| self.graph.label()).collect();
        if is_choice {
            self.emit(|_| Action::Choose { branches: starts.clone() });
        } else {
            self.jump(starts[0]);
        }
        for (at, (condition, way)) in ways.into_iter().enumerate() {
            self.graph.continue_at(starts[at]);
            self.site = head;
            if let Way::Take(operation) | Way::Begin(operation, _) = way
                && fold::can_fault(&condition)
                && !is_parked
            {
                self.stand_at(operation.arm.span);
            }
            match starts.get(at + 1).filter(|_| !is_choice) {
                Some(next) => self.noting(Note::Internal, |writer| writer.branch(condition, *next)),
                None => self.wait_until(condition),
            }
            if is_parked {
                self.count_parked(all, -1)?;
            }
            self.site = head;
            self.go(way, all)?;
        }
        Ok(())
    }

    fn count_parked(&mut self, operations: &[Operation<'_>], change: i8) -> Result<(), Halt> {
        let mut meeting = operations.iter().filter(|operation| operation.meets);
        meeting
            .try_for_each(|operation| self.perform(operation, "_park", vec![operation.side.clone(), constant(change)]))
    }

    fn go(&mut self, way: Way<'_, 'a>, all: &[Operation<'a>]) -> Result<(), Halt> {
        let (operation, [if_sending, if_receiving], mut next, is_busy) = match way {
            Way::Take(operation) => (operation, ["_put", "_take"], operation.body, None),
            Way::Begin(operation, answered) => (operation, ["_offer", "_ask"], answered, Some(true)),
            Way::Complete(operation) => (operation, ["_answer", "_accept"], operation.body, Some(false)),
            Way::Park(next) | Way::FallBack(next, _) | Way::Go(next) => {
                if let Way::Park(_) = way {
                    self.noting(Note::Parks, |writer| writer.count_parked(all, 1))?;
                } else if let Way::FallBack(_, span) = way {
                    self.stand_at(span);
                    self.noting(Note::Arm, |writer| writer.emit(|next| Action::Skip { next }));
                }
                self.jump(next);
                return Ok(());
            }
        };
        if operation.arm.sent.is_some() {
            next = operation.body;
        }
        let name = if operation.arm.sent.is_some() { if_sending } else { if_receiving };
        self.noting(Note::Arm, |writer| writer.perform(operation, name, operation.sent.clone()))?;
        if let Some((turn, is_busy)) = operation.turn.clone().zip(is_busy) {
            self.store(turn, constant(is_busy));
        }
        self.jump(next);
        Ok(())
    }
}
