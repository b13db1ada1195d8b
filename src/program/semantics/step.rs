//! What one step of one frame would do. Nothing here changes a state.

use std::collections::BTreeMap;

use super::{Arithmetic, Exact, Frame};
use crate::int::Int;
use crate::program::{Action, CheckId, Expr, Function, GroupId, NodeId, Operator, Place, Program, SlotId};

/// A step, as far as it got.
#[derive(Clone, Debug)]
pub struct Attempt<V = Int> {
    pub end: End<V>,
    /// The stepping frame, with its locals as they are at the end.
    pub frame: Frame<V>,
    pub writes: BTreeMap<SlotId, V>,
    /// The checks that failed on the way, whatever the end.
    pub failed: Vec<CheckId>,
    /// Each read and each write of a slot, if the program is checked for races.
    pub touches: Vec<Touch>,
    /// The nodes that were entered, in order.
    pub path: Vec<NodeId>,
    /// How many of the choices were consumed.
    pub chosen: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Touch {
    pub node: NodeId,
    pub slot: SlotId,
    pub writes: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum End<V = Int> {
    /// The frame goes on at its new node.
    Moved,
    /// It goes on, and this new frame runs too. The child's parent is filled in when the step is committed.
    Started(GroupId, Frame<V>),
    Finished(Option<V>),
    /// The step is undone and the frame stops for good.
    Fault,
    /// At a false `await`, or waiting for frames.
    Waits,
    /// At a false `assume`.
    Assumes,
    /// The goal failed, and the step was not followed any further.
    Goal,
    /// The choices ran out, and the next one is of this kind.
    Needs(Choice),
    /// The last choice consumed is not among these.
    Refuses(Choice),
}

/// The values that a `*` or an `either` may take: those within the bounds, or without bounds any integer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice(pub Option<(Int, Int)>);

/// Gives the value for a step's choice at some position, if it has one.
pub type Chooser<'a, V> = dyn FnMut(usize, &Choice) -> Option<V> + 'a;

impl<V> End<V> {
    /// Whether the step leads to a next state.
    pub fn happens(&self) -> bool {
        matches!(self, End::Moved | End::Started(..) | End::Finished(_) | End::Fault)
    }
}

/// Runs steps against the given shared state.
pub struct Stepper<'a, A: Arithmetic> {
    pub program: &'a Program,
    pub arithmetic: &'a A,
    pub slots: &'a [A::Value],
    /// A step ends the moment that this check fails, so that the attempt shows the state at that moment.
    pub goal: Option<CheckId>,
}

impl<'a> Stepper<'a, Exact> {
    pub fn exact(program: &'a Program, slots: &'a [Int]) -> Self {
        Stepper { program, arithmetic: &Exact, slots, goal: None }
    }
}

impl<A: Arithmetic> Stepper<'_, A> {
    /// The next step of a frame that has not stopped.
    pub fn step(&self, frame: &Frame<A::Value>, choices: &[A::Value]) -> Attempt<A::Value> {
        self.ask(Some(frame), &mut |at, _| choices.get(at).cloned())
    }

    /// The program's set-up, which succeeds by ending in [`End::Finished`].
    pub fn setup(&self, choices: &[A::Value]) -> Attempt<A::Value> {
        self.ask(None, &mut |at, _| choices.get(at).cloned())
    }

    /// The value of an expression without `*` in a frame, or `None` if it faults.
    pub fn value(&self, expr: &Expr, frame: &Frame<A::Value>) -> Option<A::Value> {
        self.begin(frame.clone(), &mut |_, _| None).value(expr).ok()
    }

    /// The reads and writes of a step, whether or not the program is checked for races.
    pub fn touches(&self, frame: &Frame<A::Value>, choices: &[A::Value]) -> Vec<Touch> {
        let chooser = &mut |at: usize, _: &Choice| choices.get(at).cloned();
        let running = Running { records_touches: true, ..self.begin(frame.clone(), chooser) };
        running.run(&self.program.functions[frame.function]).touches
    }

    /// The next step of a frame, or without one the set-up, whose choices are made as they come up.
    pub fn ask(&self, frame: Option<&Frame<A::Value>>, chooser: &mut Chooser<'_, A::Value>) -> Attempt<A::Value> {
        let (function, frame) = match frame {
            Some(frame) => (&self.program.functions[frame.function], frame.clone()),
            None => (&self.program.setup, Frame::entering(self.program.main, &self.program.setup, Vec::new())),
        };
        self.begin(frame, chooser).run(function)
    }

    fn begin<'a>(&'a self, frame: Frame<A::Value>, chooser: &'a mut Chooser<'a, A::Value>) -> Running<'a, A> {
        let (writes, failed, touches, path) = Default::default();
        Running {
            stepper: self,
            chooser,
            records_touches: !self.program.properties.watched.is_empty(),
            attempt: Attempt { end: End::Moved, frame, writes, failed, touches, path, chosen: 0 },
        }
    }
}

struct Running<'a, A: Arithmetic> {
    stepper: &'a Stepper<'a, A>,
    chooser: &'a mut Chooser<'a, A::Value>,
    records_touches: bool,
    attempt: Attempt<A::Value>,
}

/// A result within a step, unless the step ends first.
type Flow<T, A> = Result<T, End<<A as Arithmetic>::Value>>;

enum Address {
    Local(usize),
    Slot(SlotId),
}

impl<A: Arithmetic> Running<'_, A> {
    fn run(mut self, function: &Function) -> Attempt<A::Value> {
        loop {
            let node = self.attempt.frame.node;
            self.attempt.path.push(node);
            match self.act(&function.nodes[node].action) {
                Ok(next) => self.attempt.frame.node = next,
                Err(end) => return Attempt { end, ..self.attempt },
            }
            if !function.nodes[self.attempt.frame.node].fused {
                return self.attempt;
            }
        }
    }

    /// Performs the action and gives the next node.
    fn act(&mut self, action: &Action) -> Flow<NodeId, A> {
        crate::budget::checkpoint();
        match action {
            Action::Skip { next } => Ok(*next),
            Action::Assign { place, value, next } => {
                let address = self.address(place)?;
                let value = self.value(value)?;
                match address {
                    Address::Local(local) => self.attempt.frame.locals[local] = value,
                    Address::Slot(slot) => {
                        self.touch(slot, true);
                        self.attempt.writes.insert(slot, value);
                    }
                }
                Ok(*next)
            }
            Action::Branch { condition, then, otherwise } => {
                Ok(if self.holds(condition)? { *then } else { *otherwise })
            }
            Action::Choose { branches } => {
                let choice = self.choose(Choice(Some((Int::ZERO, Int::from(branches.len()) - Int::ONE))))?;
                Ok(branches[self.index(&choice)?])
            }
            Action::Assert { condition, check, next } => {
                if !self.holds(condition)? {
                    self.fail(*check)?;
                }
                Ok(*next)
            }
            Action::Await { condition, next } => self.holds(condition)?.then_some(*next).ok_or(End::Waits),
            Action::Assume { condition, next } => self.holds(condition)?.then_some(*next).ok_or(End::Assumes),
            Action::Start { function, arguments, group, next } => {
                let arguments = arguments.iter().map(|argument| self.value(argument)).collect::<Result<_, _>>()?;
                let child = Frame::entering(*function, &self.stepper.program.functions[*function], arguments);
                let pending = &mut self.attempt.frame.groups[group.index()].pending;
                *pending = self.stepper.arithmetic.add(pending, &Int::ONE.into());
                self.attempt.frame.node = *next;
                Err(End::Started(*group, child))
            }
            Action::Wait { joins, next } => {
                if joins.iter().any(|join| self.is_true(&self.attempt.frame.groups[join.group.index()].pending)) {
                    return Err(End::Waits);
                }
                let frame = &mut self.attempt.frame;
                for join in joins {
                    let result = std::mem::replace(&mut frame.groups[join.group.index()].result, Int::ZERO.into());
                    if let Some(local) = join.result {
                        frame.locals[local.index()] = result;
                    }
                }
                Ok(*next)
            }
            Action::Finish { value } => Err(End::Finished(value.as_ref().map(|value| self.value(value)).transpose()?)),
        }
    }

    fn value(&mut self, expr: &Expr) -> Flow<A::Value, A> {
        let arithmetic = self.stepper.arithmetic;
        Ok(match expr {
            Expr::Const(value) => value.clone().into(),
            Expr::Read(place) => match self.address(place)? {
                Address::Local(local) => self.attempt.frame.locals[local].clone(),
                Address::Slot(slot) => {
                    self.touch(slot, false);
                    self.attempt.writes.get(&slot).unwrap_or(&self.stepper.slots[slot.index()]).clone()
                }
            },
            Expr::Any(domain) => self.choose(Choice(domain.bounds()))?,
            Expr::Not(operand) => Int::from(!self.holds(operand)?).into(),
            Expr::Binary(operator, left, right) => self.binary(*operator, left, right)?,
            Expr::Divide { dividend, divisor, remainder, check } => {
                let dividend = self.value(dividend)?;
                let divisor = self.value(divisor)?;
                let divisor = self.pin(&divisor)?;
                if divisor.is_zero() {
                    self.fail(check.expect("a division without a check has a divisor that is not 0"))?;
                    return Err(End::Fault);
                }
                let (quotient, rest) = arithmetic.divide(&dividend, &divisor);
                if *remainder { rest } else { quotient }
            }
            Expr::If(condition, then, otherwise) => {
                let side = if self.holds(condition)? { then } else { otherwise };
                self.value(side)?
            }
            Expr::Within { value, low, high, check } => {
                let value = self.value(value)?;
                if !self.lies_within(&value, low, high) {
                    self.fail(*check)?;
                    return Err(End::Fault);
                }
                value
            }
        })
    }

    fn binary(&mut self, operator: Operator, left: &Expr, right: &Expr) -> Flow<A::Value, A> {
        let truth = |holds: bool| A::Value::from(Int::from(holds));
        let left = self.value(left)?;
        match operator {
            Operator::And if !self.is_true(&left) => return Ok(truth(false)),
            Operator::Or if self.is_true(&left) => return Ok(truth(true)),
            _ => {}
        }
        let right = self.value(right)?;
        let arithmetic = self.stepper.arithmetic;
        let at_most = |left, right| arithmetic.is_at_most(left, right);
        Ok(match operator {
            Operator::Add => arithmetic.add(&left, &right),
            Operator::Subtract => arithmetic.subtract(&left, &right),
            Operator::Multiply => arithmetic.multiply(&left, &right),
            Operator::BitAnd => (self.pin(&left)? & self.pin(&right)?).into(),
            Operator::Min => (if at_most(&left, &right) { &left } else { &right }).clone(),
            Operator::Max => (if at_most(&right, &left) { &left } else { &right }).clone(),
            Operator::Equal => truth(arithmetic.are_equal(&left, &right)),
            Operator::NotEqual => truth(!arithmetic.are_equal(&left, &right)),
            Operator::Less => truth(!at_most(&right, &left)),
            Operator::LessOrEqual => truth(at_most(&left, &right)),
            Operator::Greater => truth(!at_most(&left, &right)),
            Operator::GreaterOrEqual => truth(at_most(&right, &left)),
            Operator::And | Operator::Or => truth(self.is_true(&right)),
        })
    }

    fn address(&mut self, place: &Place) -> Flow<Address, A> {
        Ok(match place {
            Place::Local(local) => Address::Local(local.index()),
            Place::Slot(slot) => Address::Slot(*slot),
            Place::Computed { address, .. } => {
                let address = self.value(address)?;
                Address::Slot(SlotId::new(self.index(&address)?))
            }
        })
    }

    fn touch(&mut self, slot: SlotId, writes: bool) {
        if self.records_touches {
            self.attempt.touches.push(Touch { node: self.attempt.frame.node, slot, writes });
        }
    }

    fn choose(&mut self, choice: Choice) -> Flow<A::Value, A> {
        let Some(value) = (self.chooser)(self.attempt.chosen, &choice) else { return Err(End::Needs(choice)) };
        self.attempt.chosen += 1;
        match &choice.0 {
            Some((low, high)) if !self.lies_within(&value, low, high) => Err(End::Refuses(choice)),
            _ => Ok(value),
        }
    }

    fn fail(&mut self, check: CheckId) -> Flow<(), A> {
        self.attempt.failed.push(check);
        if self.stepper.goal == Some(check) { Err(End::Goal) } else { Ok(()) }
    }

    fn holds(&mut self, condition: &Expr) -> Flow<bool, A> {
        let value = self.value(condition)?;
        Ok(self.is_true(&value))
    }

    fn is_true(&self, value: &A::Value) -> bool {
        self.stepper.arithmetic.compare(value, &Int::ZERO.into()).is_ne()
    }

    fn lies_within(&self, value: &A::Value, low: &Int, high: &Int) -> bool {
        let arithmetic = self.stepper.arithmetic;
        arithmetic.is_at_most(&low.clone().into(), value) && arithmetic.is_at_most(value, &high.clone().into())
    }

    fn pin(&self, value: &A::Value) -> Flow<Int, A> {
        self.stepper.arithmetic.pin(value).ok_or(End::Needs(Choice(None)))
    }

    fn index(&self, value: &A::Value) -> Flow<usize, A> {
        Ok(usize::try_from(self.pin(value)?).expect("addresses and branches are checked before use"))
    }
}
