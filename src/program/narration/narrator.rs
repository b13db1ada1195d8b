//! Watches a replay and writes its steps down.

use std::collections::BTreeSet;

use super::{Binding, Change, Deed, Passage, Repeat, Round, Story, Thread, Threads, Told, Value};
use crate::int::Int;
use crate::program::replay::{OPENING_ROUNDS, Position, Table, Watcher};
use crate::program::semantics::{Attempt, End, Frame, State};
use crate::program::trace::{Item, Step, Trace};
use crate::program::{Action, Domain, Function, Group, Place, Program};

pub struct Narrator<'a> {
    program: &'a Program,
    trace: &'a Trace,
    story: Story,
    threads: Threads,
    /// The slots when the current repeat began.
    repeat_began: Vec<Int>,
    /// Whether the step being taken is the last of its repeat.
    ends_repeat: bool,
    failure: Option<Failure<'a>>,
}

/// The step that failed the check.
pub struct Failure<'a> {
    pub function: &'a Function,
    pub attempt: Attempt,
}

impl<'a> Narrator<'a> {
    pub fn new(program: &'a Program, trace: &'a Trace) -> Self {
        let (story, threads, repeat_began) = Default::default();
        Narrator { program, trace, story, threads, repeat_began, ends_repeat: false, failure: None }
    }

    pub fn finish(self) -> (Story, Option<Failure<'a>>) {
        (self.story, self.failure)
    }

    fn tell(
        &mut self,
        position: &Position,
        step: &Step,
        round: &Int,
        attempt: &Attempt,
        before: &State<Table>,
    ) -> Told {
        let program = self.program;
        let function = &program.functions[attempt.frame.function];
        let number = step.frame.at(round);
        let place = if attempt.end == End::Goal { attempt.path.last() } else { attempt.path.first() };
        let mut told = Told {
            position: position.clone(),
            step: step.clone(),
            thread: self.threads.of(program, &before.frames, &number),
            function: function.name.clone(),
            span: place.map_or(function.span, |node| function.nodes[*node].span),
            deed: self.deed(step.child.as_ref().map(|child| child.at(round)), attempt, &before.frames),
            changes: Box::default(),
            locals: Box::default(),
            failed: attempt.failed.iter().map(|check| program.checks[*check].kind).collect(),
        };
        if attempt.end != End::Fault {
            let writes = attempt.writes.iter().map(|(slot, value)| (slot.index(), value));
            told.changes = slot_changes(program, &before.slots, writes);
            let earlier = before.frames.member(&number).expect("the frame that steps is live");
            told.locals = local_changes(function, &earlier, attempt);
        }
        told
    }

    fn deed(&self, child: Option<Int>, attempt: &Attempt, frames: &Table) -> Deed {
        let function = &self.program.functions[attempt.frame.function];
        match &attempt.end {
            End::Fault => return Deed::Stopped,
            End::Started(group, started) => {
                let callee = &self.program.functions[started.function];
                let parameters = callee.locals.iter().zip(&started.locals).take(callee.parameters);
                let shown = parameters.filter(|(local, _)| !local.hidden);
                let arguments = shown.map(|(local, value)| Binding::new(&local.name, &local.domain, value)).collect();
                return match child.filter(|_| function.groups[*group] != Group::Call) {
                    Some(number) => {
                        Deed::Started(Thread { number, function: callee.name.clone(), is_main: false }, arguments)
                    }
                    None => Deed::Called(arguments),
                };
            }
            End::Finished(result) => {
                let result =
                    function.result.as_ref().zip(result.as_ref()).map(|(domain, value)| Value::of(domain, value));
                let is_call = Threads::caller(self.program, frames, &attempt.frame).is_some();
                return if is_call { Deed::Returned(result) } else { Deed::Ended(result) };
            }
            _ => {}
        }
        let next = attempt.frame.node;
        match (&attempt.path[..], attempt.end == End::Moved) {
            ([only], true) => match &function.nodes[*only].action {
                Action::Branch { then, otherwise, .. } if then != otherwise => Deed::Tested(next == *then),
                Action::Choose { branches } => {
                    branches.iter().position(|branch| *branch == next).map_or(Deed::Plain, Deed::Chose)
                }
                Action::Assign { place: Place::Local(local), .. } if function.locals[*local].hidden => {
                    Deed::Bookkeeping
                }
                Action::Skip { .. } => Deed::Bookkeeping,
                Action::Wait { .. } => Deed::Waited,
                _ => Deed::Plain,
            },
            _ => Deed::Plain,
        }
    }

    fn add_to_repeat(&mut self, round: &Int, told: Told) {
        if let Some(Passage::Repeat(repeat)) = self.story.passages.last_mut() {
            match repeat.rounds.last_mut().filter(|last| last.number == *round) {
                Some(last) => last.steps.push(told),
                None => repeat.rounds.push(Round { number: round.clone(), steps: vec![told] }),
            }
        }
    }
}

impl Watcher for Narrator<'_> {
    fn begun(&mut self, setup: &Attempt, _state: &State<Table>) {
        let written = setup.writes.iter().map(|(slot, value)| (&self.program.slots[*slot], value));
        self.story.initial = written.map(|(slot, value)| Binding::new(&slot.name, &slot.domain, value)).collect();
        if setup.end == End::Goal {
            self.failure = Some(Failure { function: &self.program.setup, attempt: setup.clone() });
        }
    }

    fn stepping(&mut self, position: &Position, number: &Int, attempt: &Attempt, before: &State<Table>) {
        let (item, round, at) = match position {
            Position::Item(item) => (*item, &Int::ZERO, 0),
            Position::InRepeat { item, round, step } => (*item, round, *step),
            Position::Setup | Position::End => return,
        };
        match &self.trace.items[item] {
            Item::Step(step) => {
                let told = self.tell(position, step, round, attempt, before);
                self.story.passages.push(Passage::Step(Box::new(told)));
            }
            Item::Repeat { count, body } => {
                if round.is_zero() && at == 0 {
                    self.repeat_began = before.slots.clone();
                    let repeat = Repeat { count: count.clone(), rounds: Vec::new(), changes: Box::default() };
                    self.story.passages.push(Passage::Repeat(repeat));
                }
                let is_last = round + Int::ONE == *count;
                self.ends_repeat = is_last && at + 1 == body.len();
                if is_last || *round < Int::from(OPENING_ROUNDS) {
                    let told = self.tell(position, &body[at], round, attempt, before);
                    self.add_to_repeat(round, told);
                }
            }
        }
        match attempt.end {
            End::Finished(_) => self.threads.forget(number),
            End::Goal => {
                let function = &self.program.functions[attempt.frame.function];
                self.failure = Some(Failure { function, attempt: attempt.clone() });
            }
            _ => {}
        }
    }

    fn stepped(&mut self, after: &State<Table>) {
        if std::mem::take(&mut self.ends_repeat)
            && let Some(Passage::Repeat(repeat)) = self.story.passages.last_mut()
        {
            repeat.changes = slot_changes(self.program, &self.repeat_began, after.slots.iter().enumerate());
        }
    }

    fn jumped(&mut self) {
        self.threads = Threads::default();
    }
}

fn slot_changes<'a>(program: &Program, before: &[Int], after: impl Iterator<Item = (usize, &'a Int)>) -> Box<[Change]> {
    let changed = after.filter(|(slot, value)| before[*slot] != **value);
    changed.map(|(at, value)| change(&program.slots[at].name, &program.slots[at].domain, &before[at], value)).collect()
}

fn local_changes(function: &Function, before: &Frame, attempt: &Attempt) -> Box<[Change]> {
    // The node at which the check fails has assigned nothing.
    let done = &attempt.path[..attempt.path.len() - usize::from(attempt.end == End::Goal)];
    let written: BTreeSet<_> = done.iter().flat_map(|node| function.nodes[*node].action.written_locals()).collect();
    let shown = written.into_iter().map(|id| (id.index(), &function.locals[id])).filter(|(_, local)| !local.hidden);
    shown.map(|(at, local)| change(&local.name, &local.domain, &before.locals[at], &attempt.frame.locals[at])).collect()
}

fn change(name: &str, domain: &Domain, before: &Int, after: &Int) -> Change {
    Change { name: name.to_owned(), before: Value::of(domain, before), after: Value::of(domain, after) }
}
