//! The body of a clause, while its path is being followed.

use crate::logic::{Linear, VarId};
use crate::program::{Program, SlotId};
use crate::smt::horn::Atom;
use crate::symbolic::{Environment, Interval, Path, variable_of};

/// A part of a run, in the order of execution.
#[derive(Clone, Debug)]
pub enum Piece {
    Choice(Linear),
    /// The run that derives the premise at this position.
    Premise(usize),
}

/// What is known on arrival at a node. The clause's variables are the path's choices.
#[derive(Clone, Default)]
pub struct Body {
    pub path: Path,
    pub inputs: Vec<Linear>,
    /// Whether a slot may have changed since the invariants were evaluated.
    pub unchecked: bool,
    pub premises: Vec<Atom>,
    pub pieces: Vec<Piece>,
}

/// A slot that a path has no term for has its initial value, or is of no concern to the region.
pub struct InitialValues<'a>(pub &'a Program);

impl Body {
    /// The body after its path has gone on.
    pub fn continued(&self, mut path: Path) -> Body {
        let pieces = self.pieces.iter().cloned().chain(path.chosen.drain(..).map(Piece::Choice)).collect();
        Body { path, inputs: self.inputs.clone(), unchecked: self.unchecked, premises: self.premises.clone(), pieces }
    }

    pub fn premise(&mut self, atom: Atom) {
        self.pieces.push(Piece::Premise(self.premises.len()));
        self.premises.push(atom);
    }

    /// Gives each slot a value of which nothing is known.
    pub fn forget(&mut self, slots: &[SlotId]) {
        for &slot in slots {
            let value = self.path.fresh();
            self.path.writes.insert(variable_of(slot), value);
        }
    }
}

impl Environment for InitialValues<'_> {
    fn slot(&self, slot: SlotId) -> Linear {
        Linear::constant(self.0.slots[slot].initial.clone())
    }

    fn bounds(&self, _: VarId) -> Interval {
        Interval::default()
    }
}
