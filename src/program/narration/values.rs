//! The values of the source, from the slots and the locals that hold their parts.

use std::collections::BTreeSet;

use super::{Binding, Change, Value};
use crate::int::Int;
use crate::program::form::{FREED, Form, LIVE, Members, Variable, VariableKind};
use crate::program::{Domain, Function, LocalId, Program, SlotId};

/// Gives a part by its position.
pub type Parts<'a> = &'a dyn Fn(usize) -> (&'a Domain, &'a Int);

/// The value whose parts start at `first`.
pub fn value(form: &Form, first: usize, parts: Parts<'_>) -> Value {
    let list = |members: &Members| -> Vec<String> {
        let text = |value: Value| match value {
            // Commas between thousands would read as more members.
            Value::Int(number) => number.to_string(),
            other => other.to_string(),
        };
        members.iter().map(|(offset, member)| text(value(member, first + offset, parts))).collect()
    };
    Value::Name(match form {
        Form::Scalar => return Value::of(parts(first).0, parts(first).1),
        Form::Tuple(members) => format!("({})", list(members).join(", ")),
        Form::Array(members) => format!("[{}]", list(members).join(", ")),
        Form::Queue(members) => {
            let payloads = members.iter().filter_map(|(offset, option)| {
                variant(option, parts(first + offset).1)?.1.first().map(|(inner, form)| (offset + inner, form.clone()))
            });
            format!("[{}]", list(&payloads.collect()).join(", "))
        }
        Form::Variants(_) => match variant(form, parts(first).1) {
            Some((name, payload)) if payload.is_empty() => name.clone(),
            Some((name, payload)) => format!("{name}({})", list(payload).join(", ")),
            None => "?".to_owned(),
        },
    })
}

pub fn variant<'a>(form: &'a Form, tag: &Int) -> Option<&'a (String, Members)> {
    if let Form::Variants(variants) = form { variants.get(usize::try_from(tag).ok()?) } else { None }
}

/// There is none for what the user does not see, such as a field of an object that is not live.
pub fn shared_value<'a>(
    program: &'a Program,
    variable: &Variable,
    slots: &'a dyn Fn(usize) -> &'a Int,
) -> Option<Value> {
    match variable.kind {
        VariableKind::Field(state) if *slots(state.index()) != LIVE.into() => None,
        VariableKind::Shared | VariableKind::Field(_) => {
            Some(value(&variable.form, variable.first.index(), &|at| (&program.slots[at].domain, slots(at))))
        }
        VariableKind::State => {
            (*slots(variable.first.index()) == FREED.into()).then(|| Value::Name("freed".to_owned()))
        }
        VariableKind::Meeting => None,
    }
}

pub fn shared_binding(program: &Program, variable: &Variable, slots: &[Int]) -> Option<Binding> {
    shared_value(program, variable, &|at| &slots[at]).map(|value| Binding { name: variable.name.clone(), value })
}

/// The variable that a reader of the slot looks at. For the length of a queue, which comes just before it, that is the queue.
pub fn variable_read(program: &Program, slot: SlotId) -> Option<&Variable> {
    let is_queue =
        |next: &&Variable| matches!(*next.form, Form::Queue(_)) && program.slots[slot].name.ends_with(".length");
    program.variable_at(slot).or_else(|| program.variable_at(SlotId(slot.0 + 1)).filter(is_queue))
}

/// The variables that hold these slots, which come in rising order.
pub fn variables_of(program: &Program, slots: impl Iterator<Item = SlotId>) -> Vec<&Variable> {
    let mut variables: Vec<&Variable> = slots.filter_map(|slot| program.variable_at(slot)).collect();
    variables.dedup_by_key(|variable| variable.first);
    variables
}

pub fn shared_changes<'a>(
    program: &'a Program,
    before: &[Int],
    written: impl Iterator<Item = SlotId>,
    after: &'a dyn Fn(usize) -> &'a Int,
) -> Box<[Change]> {
    let changed = variables_of(program, written.filter(|slot| before[slot.index()] != *after(slot.index())));
    let change = |variable: &Variable| {
        let after = shared_value(program, variable, after)?;
        let before = value(&variable.form, variable.first.index(), &|at| (&program.slots[at].domain, &before[at]));
        Some(Change { name: variable.name.clone(), before, after, is_internal: false })
    };
    changed.into_iter().filter_map(change).collect()
}

/// The variable that a local is, or is a part of.
pub fn local_binding(function: &Function, id: LocalId, locals: &[Int]) -> Binding {
    let local = &function.locals[id];
    let (first, form) = local.whole.as_ref().map_or((id, &Form::Scalar), |(first, form)| (*first, form));
    Binding {
        name: local.name.clone(),
        value: value(form, first.index(), &|at| (&function.locals[at].domain, &locals[at])),
    }
}

/// The first local of each of the user's variables that holds one of these.
pub fn shown_locals(function: &Function, locals: impl Iterator<Item = LocalId>) -> BTreeSet<LocalId> {
    let shown = locals.filter(|id| !function.locals[*id].hidden);
    shown.map(|id| function.locals[id].whole.as_ref().map_or(id, |(first, _)| *first)).collect()
}

pub fn result(function: &Function, number: &Int) -> Option<Value> {
    let Some(packing) = &function.packing else { return Some(Value::of(function.result.as_ref()?, number)) };
    let parts: Vec<Int> = packing.digits.iter().map(|digit| digit.of(number)).collect();
    Some(value(&packing.form, 0, &|at| (&packing.digits[at].domain, &parts[at])))
}
