//! Why the last state of a run fails its check: the values that the check reads, or who waits where.

use indexmap::{IndexMap, IndexSet};

use super::narrator::Failure;
use super::values::{local_binding, shared_binding};
use super::{Binding, Cause, Doing, Threads, Waiting};
use crate::int::{self, Int};
use crate::program::form::VariableKind;
use crate::program::replay::{Family, Table};
use crate::program::semantics::{Frame, State, Stepper};
use crate::program::{Action, CheckId, CheckKind, Expr, Function, Group, NodeId, Note, Place, Program, SlotId};
use crate::source::Span;

pub fn find(program: &Program, state: &State<Table>, check: Option<CheckId>, failure: Option<Failure<'_>>) -> Cause {
    let slots = &state.slots;
    if let Some(invariant) = program.invariants.iter().find(|invariant| Some(invariant.check) == check) {
        let frame = &Frame::entering(program.main, &program.setup, Vec::new());
        let mut reader = Reader::new(program, slots, &program.setup, frame);
        invariant.condition.walk(&mut |expr| reader.note(expr, check));
        return reader.cause();
    }
    let Some(Failure { function, attempt }) = failure else {
        return Cause { waiting: waiting(program, state, |_| true), ..Cause::default() };
    };
    let mut reader = Reader::new(program, slots, function, &attempt.frame);
    function.nodes[attempt.frame.node].action.walk(&mut |expr| reader.note(expr, check));
    reader.cause()
}

/// The innermost frames of threads, grouped by where they stand and what they read.
pub fn waiting(program: &Program, state: &State<Table>, is_wanted: impl Fn(&Family) -> bool) -> Vec<Waiting> {
    let mut threads = Threads::default();
    let mut places: IndexMap<(Span, bool, Vec<Binding>), Waiting> = IndexMap::new();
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
        let reads = |number: &Int| {
            let frame = &family.member(number);
            let mut reader = Reader::new(program, &state.slots, function, frame);
            for condition in guards(function, frame.node) {
                condition.walk(&mut |expr| reader.note_shared(expr));
            }
            reader.cause().values
        };
        let values = Some(reads(&family.first)).filter(|first| *first == reads(&family.last)).unwrap_or_default();
        let place = places.entry((node.span, joins, values.clone())).or_insert_with(|| {
            let first = threads.of(program, &state.frames, &family.first);
            Waiting {
                first,
                count: Int::ZERO,
                span: node.span,
                doing: if joins { Doing::Joins } else { Doing::Waits },
                values,
            }
        });
        place.count += family.size();
    }
    places.into_values().collect()
}

/// The conditions that the step beginning at a node may have to wait for.
fn guards(function: &Function, start: NodeId) -> Vec<&Expr> {
    let mut nodes = IndexSet::from([start]);
    let mut conditions = Vec::new();
    let mut done = 0;
    while let Some(action) = nodes.get_index(done).map(|node| &function.nodes[*node].action) {
        done += 1;
        if let Action::Await { condition, .. } | Action::Assume { condition, .. } = action {
            conditions.push(condition);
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
    fault: Option<String>,
}

impl<'a> Reader<'a> {
    fn new(program: &'a Program, slots: &'a [Int], function: &'a Function, frame: &'a Frame) -> Self {
        Reader { program, slots, function, frame, values: IndexSet::new(), fault: None }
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
        let variable = self.slot_read(expr).and_then(|slot| self.program.variable_at(slot));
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
        Cause { values: self.values.into_iter().collect(), fault: self.fault, ..Cause::default() }
    }
}
