//! Watches a replay and writes its steps down.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::signals::{self, Signals};
use super::slice::{self, Footprint};
use super::stack::inlined_calls;
use super::values::{self, local_binding, shared_binding, shared_changes, shown_locals, variables_of};
use super::{Binding, Change, Deed, Passage, Repeat, Round, Story, Subrun, Thread, Threads, Told, Use};
use crate::int::Int;
use crate::program::form::VariableKind;
use crate::program::properties::Access;
use crate::program::replay::evidence::Evidence;
use crate::program::replay::{Position, Table, Watcher};
use crate::program::semantics::{Attempt, End, Frame, State, Stepper, Touch};
use crate::program::source_map::{Construct, ConstructKind};
use crate::program::trace::{Item, Step, Trace};
use crate::program::{Action, CheckId, Function, Group, LocalId, Node, NodeId, Note, Place, Program, SlotId};
use crate::source::Span;

/// So many of the first rounds of a repeat are told, unless the replay jumps over them because they are regular.
const TOLD_ROUNDS: u8 = 16;

pub struct Narrator<'a> {
    program: &'a Program,
    check: Option<CheckId>,
    trace: &'a Trace,
    story: Story,
    threads: Threads,
    /// The repeats and subruns that are being played, each with the slots when it began. One that stands in a round
    /// that is not told has no passage.
    open: Vec<(Option<Passage>, Vec<Int>)>,
    failure: Option<Failure<'a>>,
    evidence: Option<Evidence>,
    /// The steps that began the meetings under way, by their channels.
    meetings: FxHashMap<SlotId, Position>,
    /// The steps that have asked for threads that have yet to start, by their statements.
    requests: FxHashMap<Span, VecDeque<Position>>,
    signals: Signals,
}

/// The step that failed the check.
pub struct Failure<'a> {
    pub function: &'a Function,
    /// The set-up has none.
    pub frame: Option<Int>,
    pub attempt: Attempt,
}

impl<'a> Narrator<'a> {
    pub fn new(program: &'a Program, trace: &'a Trace, check: Option<CheckId>) -> Self {
        let (threads, open, meetings, requests, signals) = Default::default();
        let story = Story { subruns: vec![Subrun::default(); trace.subruns.len()], ..Story::default() };
        Narrator {
            program,
            check,
            trace,
            story,
            threads,
            open,
            failure: None,
            evidence: None,
            meetings,
            requests,
            signals,
        }
    }

    pub fn finish(mut self) -> (Story, Option<Failure<'a>>, Option<Evidence>) {
        // A replay that broke off has left blocks open.
        while let Some((passage, _)) = self.open.pop() {
            passage.into_iter().for_each(|passage| self.add(passage));
        }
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
        let place = &function.nodes[*place.expect("a step has a node")];
        let earlier = before.frames.member(&number).expect("the frame that steps is live");
        let goal = self.check.filter(|_| attempt.end == End::Goal);
        let touches = Stepper { goal, ..Stepper::exact(program, &before.slots) }.touches(&earlier, &step.choices);
        let mut inputs: Vec<SlotId> = slice::inputs(&function.nodes, &touches).collect();
        inputs.sort_unstable();
        let mut seen: Vec<_> = inputs.into_iter().filter_map(|slot| values::variable_read(program, slot)).collect();
        seen.dedup_by_key(|variable| variable.first);
        let mut told = Told {
            position: position.clone(),
            step: step.clone(),
            thread: self.thread(&before.frames, &number),
            function: function.name.clone(),
            span: place.span,
            statement: place.span,
            node: earlier.node,
            calls: inlined_calls(program, place.construct),
            deed: self.deed(step.child.as_ref().map(|child| child.at(round)), attempt, &before.frames),
            changes: Box::default(),
            locals: Box::default(),
            sees: seen.into_iter().filter_map(|variable| shared_binding(program, variable, &before.slots)).collect(),
            failed: attempt.failed.iter().map(|check| program.checks[*check].kind).collect(),
            is_private: touches.iter().all(|touch| function.nodes[touch.node].access == Access::None),
            is_needed: true,
            footprint: None,
        };
        if let Some(atomic) = atomic_statement(program, place).filter(|_| attempt.end != End::Goal) {
            told.statement = atomic.span;
            told.calls = inlined_calls(program, atomic.outer);
            // The outcome of a test inside is not that of the whole.
            if let Deed::Tested(_) | Deed::Chose(_) | Deed::Matched(_) = told.deed {
                told.deed = Deed::Plain;
            }
        }
        told.calls.reverse();
        if attempt.end != End::Fault {
            let after = |at: usize| attempt.writes.get(&SlotId::new(at)).unwrap_or(&before.slots[at]);
            told.changes = shared_changes(program, &before.slots, attempt.writes.keys().copied(), &after);
            told.locals = local_changes(function, &earlier, attempt);
        }
        if told.failed.is_empty() {
            self.fold_protocols(&mut told, attempt, &before.slots);
            if let Some(waker) = self.signals.tell(program, &mut told, attempt, &touches, &before.slots) {
                self.amend(&waker, |deed| {
                    if let Deed::Woke { threads, .. } = deed {
                        threads.push(told.thread.clone());
                    }
                });
            }
        }
        told.footprint = self.check.map(|_| Box::new(self.footprint(&told, round, attempt, touches, &before.frames)));
        told
    }

    fn footprint(&self, told: &Told, round: &Int, attempt: &Attempt, touches: Vec<Touch>, frames: &Table) -> Footprint {
        let is_dispatcher =
            |started: &Frame| self.program.functions[started.function].nodes[started.node].note == Note::Dispatches;
        let is_thread = match &attempt.end {
            End::Started(group, started) => {
                self.program.functions[attempt.frame.function].groups[*group] != Group::Call && !is_dispatcher(started)
            }
            _ => false,
        };
        let parent = attempt.frame.parent.clone().filter(|_| matches!(attempt.end, End::Finished(_)));
        Footprint {
            frame: told.step.frame.at(round),
            function: attempt.frame.function,
            path: attempt.path.clone(),
            next: attempt.frame.node,
            touches,
            child: told.step.child.as_ref().map(|child| (child.at(round), is_thread)),
            parent: parent
                .and_then(|(parent, group)| Some((parent.clone(), frames.family(&parent)?.frame.function, group))),
        }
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

    /// Changes a step that has been told.
    fn amend(&mut self, position: &Position, change: impl FnOnce(&mut Deed)) {
        fn find<'a>(passage: &'a mut Passage, position: &Position) -> Option<&'a mut Told> {
            match passage {
                Passage::Step(told) => Some(&mut **told).filter(|told| told.position == *position),
                Passage::Repeat(repeat) => {
                    repeat.rounds.iter_mut().flat_map(|round| &mut round.steps).find_map(|inner| find(inner, position))
                }
                Passage::Subrun(_) => None,
            }
        }
        let Story { passages, subruns, .. } = &mut self.story;
        let open = self.open.iter_mut().rev().flat_map(|(passage, _)| passage);
        let in_subruns = subruns.iter_mut().flat_map(|subrun| &mut subrun.passages);
        let mut all = open.chain(passages.iter_mut().rev()).chain(in_subruns);
        if let Some(told) = all.find_map(|passage| find(passage, position)) {
            change(&mut told.deed);
        }
    }

    fn thread(&mut self, frames: &Table, number: &Int) -> Thread {
        let thread = self.threads.of(self.program, frames, number);
        let is_in_subrun = self.open.iter().any(|(passage, _)| matches!(passage, Some(Passage::Subrun(_))));
        Thread { is_main: thread.is_main && !is_in_subrun, ..thread }
    }

    fn deed(&self, child: Option<Int>, attempt: &Attempt, frames: &Table) -> Deed {
        let function = &self.program.functions[attempt.frame.function];
        match &attempt.end {
            End::Fault => return Deed::Stopped,
            End::Started(group, started) => {
                let callee = &self.program.functions[started.function];
                let arguments = arguments(callee, &started.locals);
                return match child.filter(|_| function.groups[*group] != Group::Call) {
                    Some(number) => {
                        Deed::Started(Thread { number, function: callee.title.clone(), is_main: false }, arguments)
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
        if let Some(pattern) = nodes.iter().rev().find_map(|(node, next)| self.arm_taken(node, *next)) {
            return pattern.map_or(Deed::Plain, Deed::Matched);
        }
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
                Action::Choose { branches } if signals::is_signal(self.program, only) => {
                    if branches[0] == next {
                        Deed::Bookkeeping
                    } else {
                        Deed::WokeSpuriously
                    }
                }
                Action::Branch { .. } | Action::Choose { .. } if self.program.source_map.is_in_library(only) => {
                    Deed::Plain
                }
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

    /// For a test of a `match`, the pattern of the arm that this outcome of it leads to, if that is settled.
    fn arm_taken(&self, node: &Node, next: NodeId) -> Option<Option<Span>> {
        let (Action::Branch { then: holds, .. }, &ConstructKind::Arm { then, otherwise }) =
            (&node.action, &self.program.source_map.around(node.construct).next()?.kind)
        else {
            return None;
        };
        (!self.program.source_map.is_in_library(node)).then_some(if next == *holds { Some(then) } else { otherwise })
    }

    fn is_told(&self, position: &Position) -> bool {
        match (position.round(), self.open.last()) {
            (Some(round), Some((Some(Passage::Repeat(repeat)), _))) => {
                *round < Int::from(TOLD_ROUNDS) || round + Int::ONE == repeat.count
            }
            _ => true,
        }
    }

    /// Puts a passage where its position says.
    fn add(&mut self, passage: Passage) {
        match (passage.position(), passage.position().round(), self.open.last_mut()) {
            (_, Some(round), Some((Some(Passage::Repeat(repeat)), _))) => {
                match repeat.rounds.last_mut().filter(|last| last.number == *round) {
                    Some(last) => last.steps.push(passage),
                    None => repeat.rounds.push(Round { number: round.clone(), steps: vec![passage] }),
                }
            }
            (Position::InSubrun { subrun, .. }, ..) => self.story.subruns[*subrun].passages.push(passage),
            _ => self.story.passages.push(passage),
        }
    }

    /// A repeat or the use of a subrun, as it begins.
    fn begin(&mut self, position: &Position, before: &State<Table>) -> Option<Passage> {
        let (position, changes) = (position.clone(), Box::default());
        match position.item(self.trace)? {
            Item::Step(_) => None,
            Item::Repeat { count, growth, .. } => {
                let count = count + growth * position.round().unwrap_or(&Int::ZERO);
                let (growth, rounds) = (growth.clone(), Vec::new());
                Some(Passage::Repeat(Repeat { position, is_endless: false, count, growth, rounds, changes }))
            }
            Item::Subrun { subrun, frame } => {
                let number = frame.at(position.round().unwrap_or(&Int::ZERO));
                let found = before.frames.member(&number)?;
                let function = &self.program.functions[found.function];
                let used = Box::new(Use {
                    position,
                    subrun: *subrun,
                    frame: frame.clone(),
                    thread: self.thread(&before.frames, &number),
                    function: function.name.clone(),
                    title: function.title.clone(),
                    span: function.nodes[found.node].span,
                    arguments: arguments(function, &found.locals),
                    changes,
                });
                self.story.subruns[*subrun].first_use.get_or_insert_with(|| used.clone());
                Some(Passage::Subrun(used))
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
            self.failure = Some(Failure { function: &self.program.setup, frame: None, attempt: setup.clone() });
        }
    }

    fn stepping(&mut self, position: &Position, number: &Int, attempt: &Attempt, before: &State<Table>) {
        let Some(Item::Step(step)) = position.item(self.trace) else { return };
        if self.is_told(position) {
            let told = self.tell(position, step, position.round().unwrap_or(&Int::ZERO), attempt, before);
            self.add(Passage::Step(Box::new(told)));
        } else {
            // These steps may end what the told ones began.
            (self.meetings, self.requests, self.signals) = Default::default();
        }
        match attempt.end {
            End::Finished(_) => self.threads.forget(number),
            End::Goal => {
                let function = &self.program.functions[attempt.frame.function];
                self.failure = Some(Failure { function, frame: Some(number.clone()), attempt: attempt.clone() });
            }
            _ => {}
        }
    }

    fn entering(&mut self, position: &Position, before: &State<Table>) {
        let passage = self.is_told(position).then(|| self.begin(position, before)).flatten();
        if let Some(Passage::Subrun(_)) = passage {
            (self.threads, self.signals) = Default::default();
        }
        self.open.push((passage, before.slots.clone()));
    }

    fn left(&mut self, _: &Position, after: &State<Table>) {
        let Some((Some(mut passage), began)) = self.open.pop() else { return };
        let all = (0..after.slots.len()).map(SlotId::new);
        let changes = shared_changes(self.program, &began, all, &|at| &after.slots[at]);
        match &mut passage {
            Passage::Repeat(repeat) => repeat.changes = changes,
            Passage::Subrun(used) => (used.changes, (self.threads, self.signals)) = (changes, Default::default()),
            Passage::Step(_) => {}
        }
        self.add(passage);
    }

    fn concluded(&mut self, evidence: Evidence) {
        self.evidence = Some(evidence);
    }

    fn jumped(&mut self) {
        (self.threads, self.meetings, self.requests, self.signals) = Default::default();
    }
}

/// The outermost `atomic` block that holds a node; or the call, if that block is all of a function.
fn atomic_statement<'a>(program: &'a Program, node: &Node) -> Option<&'a Construct> {
    let map = &program.source_map;
    let block = map.around(node.construct).filter(|construct| construct.kind == ConstructKind::Atomic).last()?;
    let call = block.outer.map(|outer| &map.constructs[outer]);
    call.filter(|call| matches!(call.kind, ConstructKind::Call { is_one_step: true, .. })).or(Some(block))
}

fn arguments(function: &Function, locals: &[Int]) -> Vec<Binding> {
    let shown = shown_locals(function, (0..function.parameters).map(LocalId::new));
    shown.into_iter().map(|id| local_binding(function, id, locals)).collect()
}

fn local_changes(function: &Function, before: &Frame, attempt: &Attempt) -> Box<[Change]> {
    // The node at which the check fails has assigned nothing.
    let done = &attempt.path[..attempt.path.len() - usize::from(attempt.end == End::Goal)];
    let written = done.iter().flat_map(|node| function.nodes[*node].action.written_locals());
    let change = |id| {
        let (before, after) =
            (local_binding(function, id, &before.locals), local_binding(function, id, &attempt.frame.locals));
        Change { name: after.name, before: before.value, after: after.value, is_internal: false }
    };
    shown_locals(function, written).into_iter().map(change).collect()
}
