//! The state of symbolic execution.

use std::collections::BTreeMap;

use super::guard::Guard;
use crate::logic::{Linear, Unknown, VarId};
use crate::program::{LocalId, SlotId};

/// One way through some code, as far as it has got.
#[derive(Clone, Debug, Default)]
pub struct Path {
    /// The path condition.
    pub guard: Guard,
    /// A local that is missing is 0.
    pub locals: BTreeMap<LocalId, Linear>,
    /// The values of slots, under [`variable_of`], and of any further variables that the caller keeps.
    pub writes: BTreeMap<VarId, Linear>,
    /// How many [`Unknown::Choice`]s the terms may speak of.
    pub choices: u32,
    /// What a trace has to give for each `*` and `either` on the way, in order.
    pub chosen: Vec<Linear>,
}

impl Path {
    /// An unknown of which nothing has been said yet.
    pub fn fresh(&mut self) -> Linear {
        self.choices += 1;
        Linear::unknown(Unknown::Choice(self.choices - 1))
    }

    pub fn local(&self, local: LocalId) -> Linear {
        self.locals.get(&local).map(|value| self.guard.resolve(value)).unwrap_or_default()
    }

    /// The value of a variable that stands for itself until it is written.
    pub fn read(&self, var: VarId) -> Linear {
        self.guard.resolve(self.writes.get(&var).unwrap_or(&Linear::var(var)))
    }

    pub fn add(&mut self, var: VarId, delta: i32) {
        self.writes.insert(var, self.read(var) + Linear::constant(delta));
    }
}

/// The first variables are the slots.
pub fn variable_of(slot: SlotId) -> VarId {
    VarId(slot.0)
}
