//! Why the last state of a run fails its check: the values that the check reads, or who waits where.

use indexmap::{IndexMap, IndexSet};

use super::narrator::Failure;
use super::slice::{Criterion, locals_read};
use super::values::{local_binding, shared_binding, variable_read};
use super::{Binding, CallStack, Cause, Doing, FailedConjunct, Threads, Value, Waiting, signals};
use crate::int::{self, Int};
use crate::program::form::VariableKind;
use crate::program::properties::Owed;
use crate::program::replay::{Family, Table};
use crate::program::semantics::{Frame, State, Stepper};
use crate::program::source_map::{Conjunct, ConstructKind};
use crate::program::{
    Action, CheckId, CheckKind, Expr, Function, Group, NodeId, Note, Operator, Place, Program, SlotId,
};
use crate::source::Span;

pub fn find(
    program: &Program,
    state: &State<Table>,
    check: Option<CheckId>,
    failure: Option<Failure<'_>>,
    criterion: &mut Criterion,
) -> Cause {
    let slots = &state.slots;
    if let Some(invariant) = program.invariants.iter().find(|invariant| Some(invariant.check) == check) {
        let frame = &Frame::entering(program.main, &program.setup, Vec::new());
        let mut reader = Reader::new(program, slots, &program.setup, frame);
        let written = program.source_map.invariants.get(&program.checks[invariant.check].span);
        reader.condition(&invariant.condition, written.map_or(&[], Vec::as_slice), check);
        criterion.slots.extend(&reader.slots_read);
        return reader.cause();
    }
    let Some(Failure { function, frame, attempt }) = failure else {
        return Cause { waiting: waiting(program, state, |_| true, criterion), ..Cause::default() };
    };
    let mut reader = Reader::new(program, slots, function, &attempt.frame);
    let node = &function.nodes[attempt.frame.node];
    match (&node.action, program.source_map.around(node.construct).next().map(|construct| &construct.kind)) {
        (Action::Assert { condition, .. }, Some(ConstructKind::Assertion(written))) => {
            reader.condition(condition, written, check)
        }
        (action, _) => action.walk(&mut |expr| reader.note(expr, check)),
    }
    if reader.fault.is_none() && program.source_map.is_in_library(node) {
        reader.fault = Some("not allowed".to_owned());
    }
    let thread = frame.map(|number| {
        let stack = CallStack::of(program, &state.frames, &number, attempt.frame.node);
        (Threads::default().of(program, &state.frames, &number), stack)
    });
    Cause { thread, ..reader.cause() }
}

/// How many of the last steps of a run fail the check themselves.
pub fn failing_steps(program: &Program, check: CheckId) -> usize {
    match program.checks[check].kind {
        CheckKind::Race => 2,
        kind if kind == CheckKind::Deadlock || kind.is_about_progress() => 0,
        _ => 1,
    }
}

/// The slots that a check watches in every state.
pub fn observed_slots(program: &Program, check: CheckId) -> Vec<SlotId> {
    let own = program.invariants.iter().filter(|invariant| invariant.check == check);
    let mut conditions: Vec<&Expr> = own.map(|invariant| &invariant.condition).collect();
    if let Some(Owed::Response { trigger, response }) = program.properties.owed(check) {
        conditions.extend(trigger.iter().chain([response]));
    }
    let mut slots = IndexSet::new();
    for condition in conditions {
        condition.walk(&mut |expr| slots.extend(if let Expr::Read(place) = expr { place.slots() } else { &[] }));
    }
    slots.into_iter().copied().collect()
}

/// The innermost frames of threads, grouped by where they stand, how they came there and what they read.
pub fn waiting(
    program: &Program,
    state: &State<Table>,
    is_wanted: impl Fn(&Family) -> bool,
    criterion: &mut Criterion,
) -> Vec<Waiting> {
    let mut threads = Threads::default();
    let mut places: IndexMap<(Span, bool, Vec<Binding>, CallStack), Waiting> = IndexMap::new();
    for family in state.frames.families().filter(|family| is_wanted(family)) {
        let function = &program.functions[family.frame.function];
        let node = &function.nodes[family.frame.node];
        let joins = match &node.action {
            Action::Wait { joins, .. } if joins.iter().any(|join| function.groups[join.group] == Group::Call) => {
                continue;
            }
            _ if node.note == Note::Dispatches => continue,
            action => matches!(action, Action::Wait { .. }) || node.note == Note::Joins,
        };
        let guards = guards(function, family.frame.node);
        let reads = |number: &Int| {
            let frame = &family.member(number);
            let mut reader = Reader::new(program, &state.slots, function, frame);
            guards.iter().for_each(|guard| guard.walk(&mut |expr| reader.note_shared(expr)));
            (reader.slots_read.clone(), reader.cause().values)
        };
        let ((slots, mut values), (last_slots, last_values)) = (reads(&family.first), reads(&family.last));
        let sleeps =
            signals::is_signal(program, node) && slots.iter().any(|slot| signals::counts_wake_ups(program, *slot));
        if sleeps || values != last_values {
            values.clear();
        }
        let meets =
            slots.iter().any(|slot| program.variable_at(*slot).is_some_and(|it| it.kind == VariableKind::Meeting));
        // A channel that is closed keeps nobody waiting.
        values.retain(|binding| !(meets && binding.name.ends_with(".closed")));
        if !joins {
            let locals: Vec<_> = guards.iter().flat_map(|guard| locals_read(guard)).collect();
            criterion.frames.extend([&family.first, &family.last].map(|number| (number.clone(), locals.clone())));
            criterion.slots.extend(slots.into_iter().chain(last_slots));
        }
        let stack = CallStack::of(program, &state.frames, &family.first, family.frame.node);
        let place = places.entry((node.span, joins, values.clone(), stack.clone())).or_insert_with(|| Waiting {
            first: threads.of(program, &state.frames, &family.first),
            count: Int::ZERO,
            span: node.span,
            doing: match () {
                _ if joins => Doing::Joins,
                _ if sleeps => Doing::Sleeps,
                _ if meets => Doing::Meets,
                _ => Doing::Waits,
            },
            values,
            last_writer: None,
            stack,
        });
        place.count += family.size();
    }
    places.into_values().collect()
}

/// The conditions that the step beginning at a node may have to wait for.
fn guards(function: &Function, start: NodeId) -> Vec<&Action> {
    let mut nodes = IndexSet::from([start]);
    let mut conditions = Vec::new();
    let mut done = 0;
    while let Some(action) = nodes.get_index(done).map(|node| &function.nodes[*node].action) {
        done += 1;
        if let Action::Await { .. } | Action::Assume { .. } = action {
            conditions.push(action);
        }
        nodes.extend(action.successors().into_iter().filter(|next| function.nodes[*next].fused));
    }
    conditions
}

/// Collects what expressions read in one frame.
struct Reader<'a> {
    program: &'a Program,
    slots: &'a [Int],
    function: &'a Function,
    frame: &'a Frame,
    values: IndexSet<Binding>,
    slots_read: Vec<SlotId>,
    fault: Option<String>,
    conjunct: Option<FailedConjunct>,
}

impl<'a> Reader<'a> {
    fn new(program: &'a Program, slots: &'a [Int], function: &'a Function, frame: &'a Frame) -> Self {
        let (values, slots_read) = Default::default();
        Reader { program, slots, function, frame, values, slots_read, fault: None, conjunct: None }
    }

    /// Reads the first conjunct that fails. `written` has one entry for each conjunct, or none at all.
    fn condition(&mut self, condition: &Expr, written: &[Conjunct], failed: Option<CheckId>) {
        let conjuncts = condition.conjuncts();
        let at = conjuncts.iter().position(|conjunct| self.value(conjunct).is_none_or(|value| value.is_zero()));
        let Some((at, Conjunct { span, instance })) = at.and_then(|at| Some((at, written.get(at)?))) else {
            return self.reasons(condition, failed);
        };
        self.reasons(conjuncts[at], failed);
        if !instance.is_empty() || written.iter().any(|other| other.span != *span) {
            let text = |span: Span| self.program.sources.text(span).to_owned();
            let binding = |(name, value): &(Span, Int)| Binding { name: text(*name), value: Value::Int(value.clone()) };
            let instance = instance.iter().map(binding).collect();
            self.conjunct = Some(FailedConjunct { span: *span, text: text(*span), instance });
        }
    }

    /// Reads the parts of a condition that give it its value, or its fault.
    fn reasons(&mut self, condition: &Expr, failed: Option<CheckId>) {
        match condition {
            Expr::Not(part) => self.reasons(part, failed),
            Expr::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
                let decides = |side| self.value(side).is_none_or(|it| it.is_zero() == (*operator == Operator::And));
                let sides = [&**left, &**right];
                let parts = sides.into_iter().find(|side| decides(side)).map_or(sides.to_vec(), |side| vec![side]);
                parts.into_iter().for_each(|part| self.reasons(part, failed));
            }
            Expr::If(test, then, otherwise) => {
                self.reasons(test, failed);
                if let Some(value) = self.value(test) {
                    self.reasons(if value.is_zero() { otherwise } else { then }, failed);
                }
            }
            _ => condition.walk(&mut |expr| self.note(expr, failed)),
        }
    }

    fn note(&mut self, expr: &Expr, failed: Option<CheckId>) {
        self.note_shared(expr);
        let fault = match expr {
            Expr::Read(Place::Local(id)) if !self.function.locals[*id].hidden => {
                self.values.insert(local_binding(self.function, *id, &self.frame.locals));
                None
            }
            Expr::Within { value, low, high, check } if Some(*check) == failed => {
                let outside = self.value(value).filter(|value| value < low || value > high);
                let [low, high] = [low, high].map(int::grouped);
                outside.map(|number| match self.program.checks[*check].kind {
                    CheckKind::Unwrap => "it is `None`".to_owned(),
                    CheckKind::Memory => self.memory_fault(value),
                    CheckKind::Range => format!("{} is outside {low}..={high}", int::grouped(&number)),
                    CheckKind::Invariant if low == "1" && high == "1" => "it cannot be evaluated".to_owned(),
                    CheckKind::Invariant => format!("{} is outside {low}..={high}", int::grouped(&number)),
                    _ => format!("the index {} is outside {low}..={high}", int::grouped(&number)),
                })
            }
            Expr::Divide { divisor, check, .. } if *check == failed => {
                self.value(divisor).filter(Int::is_zero).map(|_| "the divisor is 0".to_owned())
            }
            _ => None,
        };
        self.fault = self.fault.take().or(fault);
    }

    /// `state` reads the state of the object.
    fn memory_fault(&self, state: &Expr) -> String {
        let mut freed = None;
        state.walk(&mut |expr| {
            let variable = self.slot_read(expr).and_then(|slot| self.program.variable_at(slot));
            let object = variable.filter(|variable| variable.kind == VariableKind::State);
            freed = freed.take().or(object.and_then(|object| shared_binding(self.program, object, self.slots)));
        });
        freed.map_or("`new` did not make this object".to_owned(), |object| format!("{} has been freed", object.name))
    }

    fn note_shared(&mut self, expr: &Expr) {
        let slot = self.slot_read(expr);
        self.slots_read.extend(slot);
        let variable = slot.and_then(|slot| variable_read(self.program, slot));
        let variable = variable.filter(|variable| variable.kind != VariableKind::State);
        self.values.extend(variable.and_then(|variable| shared_binding(self.program, variable, self.slots)));
    }

    fn slot_read(&self, expr: &Expr) -> Option<SlotId> {
        match expr {
            Expr::Read(Place::Slot(slot)) => Some(*slot),
            Expr::Read(Place::Computed { address, candidates }) => {
                let address = u32::try_from(self.value(address)?).ok()?;
                Some(SlotId(address)).filter(|slot| candidates.contains(slot))
            }
            _ => None,
        }
    }

    fn value(&self, expr: &Expr) -> Option<Int> {
        Stepper::exact(self.program, self.slots).value(expr, self.frame)
    }

    fn cause(self) -> Cause {
        Cause {
            values: self.values.into_iter().collect(),
            fault: self.fault,
            conjunct: self.conjunct,
            ..Cause::default()
        }
    }
}
