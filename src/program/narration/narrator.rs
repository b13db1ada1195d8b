//! Watches a replay and writes its steps down.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::values::{self, local_binding, shared_binding, shared_changes, shown_locals, variables_of};
use super::{Change, Deed, Passage, Repeat, Round, Story, Thread, Threads, Told};
use crate::int::Int;
use crate::program::form::VariableKind;
use crate::program::replay::evidence::Evidence;
use crate::program::replay::{OPENING_ROUNDS, Position, Table, Watcher};
use crate::program::semantics::{Attempt, End, Frame, State};
use crate::program::trace::{Item, Step, Trace};
use crate::program::{Action, Function, Group, LocalId, Node, Note, Place, Program, SlotId};
use crate::source::Span;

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
    evidence: Option<Evidence>,
    /// The steps that began the meetings under way, by their channels.
    meetings: FxHashMap<SlotId, Position>,
    /// The steps that have asked for threads that have yet to start, by their statements.
    requests: FxHashMap<Span, VecDeque<Position>>,
}

/// The step that failed the check.
pub struct Failure<'a> {
    pub function: &'a Function,
    pub attempt: Attempt,
}

impl<'a> Narrator<'a> {
    pub fn new(program: &'a Program, trace: &'a Trace) -> Self {
        let (story, threads, repeat_began, meetings, requests) = Default::default();
        Narrator {
            program,
            trace,
            story,
            threads,
            repeat_began,
            ends_repeat: false,
            failure: None,
            evidence: None,
            meetings,
            requests,
        }
    }

    pub fn finish(self) -> (Story, Option<Failure<'a>>, Option<Evidence>) {
        (self.story, self.failure, self.evidence)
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
        let arm = || attempt.path.iter().find(|node| function.nodes[**node].note == Note::Arm);
        let place = if attempt.end == End::Goal { attempt.path.last() } else { arm().or(attempt.path.first()) };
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
            let after = |at: usize| attempt.writes.get(&SlotId::new(at)).unwrap_or(&before.slots[at]);
            told.changes = shared_changes(program, &before.slots, attempt.writes.keys().copied(), &after);
            let earlier = before.frames.member(&number).expect("the frame that steps is live");
            told.locals = local_changes(function, &earlier, attempt);
        }
        if told.failed.is_empty() {
            self.fold_protocols(&mut told, attempt, &before.slots);
        }
        told
    }

    /// Tells the steps of a meeting, or of the start of a detached thread, as their first alone.
    fn fold_protocols(&mut self, told: &mut Told, attempt: &Attempt, before: &[Int]) {
        let program = self.program;
        let notes = || attempt.path.iter().map(|node| program.functions[attempt.frame.function].nodes[*node].note);
        let is_silent = told.changes.is_empty() && told.locals.is_empty();
        if notes().any(|note| note == Note::Requests) {
            self.requests.entry(told.span).or_default().push_back(told.position.clone());
        } else if notes().any(|note| note == Note::Dispatches) {
            if let started @ Deed::Started(..) = std::mem::replace(&mut told.deed, Deed::Hidden)
                && let Some(request) = self.requests.get_mut(&told.span).and_then(VecDeque::pop_front)
            {
                self.amend(&request, |deed| *deed = started);
            }
        } else if notes().any(|note| note == Note::Parks) {
            told.deed = Deed::Parked;
        } else if is_silent && notes().all(|note| matches!(note, Note::Internal | Note::Retains | Note::Adopts)) {
            told.deed = Deed::Hidden;
        }
        let written = variables_of(program, attempt.writes.keys().copied());
        let Some(meeting) = written.into_iter().find(|variable| variable.kind == VariableKind::Meeting) else { return };
        let after = |at: usize| attempt.writes.get(&SlotId::new(at)).unwrap_or(&before[at]);
        let first = meeting.first.index();
        let Some((phase, payload)) = values::variant(&meeting.form, after(first)) else { return };
        let parts = |at: usize| (&program.slots[at].domain, after(at));
        let value = payload.first().map(|(offset, form)| values::value(form, first + offset, &parts));
        told.deed = match (&**phase, value) {
            ("Offered", Some(value)) => Deed::Sent(value, None),
            ("Asked", _) => Deed::Received(None),
            (_, value) => {
                let partner = told.thread.clone();
                if let Some(began) = self.meetings.remove(&meeting.first) {
                    self.amend(&began, |deed| match deed {
                        Deed::Sent(_, receiver) => *receiver = Some(partner),
                        _ => *deed = Deed::Received(value.map(|value| (value, partner))),
                    });
                }
                told.deed = Deed::Hidden;
                return;
            }
        };
        self.meetings.insert(meeting.first, told.position.clone());
    }

    fn amend(&mut self, position: &Position, change: impl FnOnce(&mut Deed)) {
        let told = self.story.passages.iter_mut().rev().find_map(|passage| match passage {
            Passage::Step(told) => Some(&mut **told).filter(|told| told.position == *position),
            Passage::Repeat(repeat) => {
                repeat.rounds.iter_mut().flat_map(|round| &mut round.steps).find(|told| told.position == *position)
            }
        });
        if let Some(told) = told {
            change(&mut told.deed);
        }
    }

    fn deed(&self, child: Option<Int>, attempt: &Attempt, frames: &Table) -> Deed {
        let function = &self.program.functions[attempt.frame.function];
        match &attempt.end {
            End::Fault => return Deed::Stopped,
            End::Started(group, started) => {
                let callee = &self.program.functions[started.function];
                let shown = shown_locals(callee, (0..callee.parameters).map(LocalId::new));
                let arguments = shown.into_iter().map(|id| local_binding(callee, id, &started.locals)).collect();
                return match child.filter(|_| function.groups[*group] != Group::Call) {
                    Some(number) => {
                        Deed::Started(Thread { number, function: callee.name.clone(), is_main: false }, arguments)
                    }
                    None => Deed::Called(arguments),
                };
            }
            End::Finished(result) => {
                let result = result.as_ref().and_then(|number| values::result(function, number));
                let is_call = Threads::caller(self.program, frames, &attempt.frame).is_some();
                return if is_call { Deed::Returned(result) } else { Deed::Ended(result) };
            }
            _ => {}
        }
        let successors = attempt.path.iter().skip(1).copied().chain([attempt.frame.node]);
        let mut nodes: Vec<(&Node, _)> =
            attempt.path.iter().map(|node| &function.nodes[*node]).zip(successors).collect();
        let has_other_work = nodes.iter().filter(|(node, _)| node.note != Note::Internal).count() > 1;
        // Temporaries and counts of references are not what the step is about.
        nodes.retain(|(node, _)| match node.action {
            Action::Assign { place: Place::Local(local), .. } => !function.locals[local].hidden,
            _ => node.note != Note::Internal,
        });
        match (&nodes[..], attempt.end == End::Moved) {
            ([], true) => Deed::Bookkeeping,
            (&[(only, next)], true) => match &only.action {
                _ if only.note == Note::Joins => Deed::Waited,
                _ if only.note == Note::Arm => Deed::Plain,
                // A test among other work, as in a method of the library, need not be that of the statement.
                Action::Branch { .. } | Action::Choose { .. } if has_other_work => Deed::Plain,
                Action::Branch { then, otherwise, .. } if then != otherwise => Deed::Tested(next == *then),
                Action::Choose { branches } => {
                    branches.iter().position(|branch| *branch == next).map_or(Deed::Plain, Deed::Chose)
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
    fn begun(&mut self, setup: &Attempt, state: &State<Table>) {
        let written = variables_of(self.program, setup.writes.keys().copied()).into_iter();
        self.story.initial =
            written.filter_map(|variable| shared_binding(self.program, variable, &state.slots)).collect();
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
                    let repeat =
                        Repeat { is_endless: false, count: count.clone(), rounds: Vec::new(), changes: Box::default() };
                    self.story.passages.push(Passage::Repeat(repeat));
                }
                let is_last = round + Int::ONE == *count;
                self.ends_repeat = is_last && at + 1 == body.len();
                if is_last || *round < Int::from(OPENING_ROUNDS) {
                    let told = self.tell(position, &body[at], round, attempt, before);
                    self.add_to_repeat(round, told);
                } else {
                    // These steps may end what the told ones began.
                    self.meetings.clear();
                    self.requests.clear();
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
            repeat.changes =
                shared_changes(self.program, &self.repeat_began, (0..after.slots.len()).map(SlotId::new), &|at| {
                    &after.slots[at]
                });
        }
    }

    fn concluded(&mut self, evidence: Evidence) {
        self.evidence = Some(evidence);
    }

    fn jumped(&mut self) {
        (self.threads, self.meetings, self.requests) = Default::default();
    }
}

fn local_changes(function: &Function, before: &Frame, attempt: &Attempt) -> Box<[Change]> {
    // The node at which the check fails has assigned nothing.
    let done = &attempt.path[..attempt.path.len() - usize::from(attempt.end == End::Goal)];
    let written = done.iter().flat_map(|node| function.nodes[*node].action.written_locals());
    let change = |id| {
        let (before, after) =
            (local_binding(function, id, &before.locals), local_binding(function, id, &attempt.frame.locals));
        Change { name: after.name, before: before.value, after: after.value }
    };
    shown_locals(function, written).into_iter().map(change).collect()
}
