//! Gives every integer a 32-bit code, so that the search proper never does arithmetic.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::int::Int;
use crate::program::{Slot, SlotId};

/// Stands for one value of a slot or a local. A slot's initial value has code 0, and nearby values have small codes.
pub type Code = u32;

/// Codes from here on number the entries of a table.
const FIRST_LARGE: Code = 1 << 31;

pub struct Codes<'a> {
    slots: &'a [Slot],
    large: IndexSet<Int, FxBuildHasher>,
}

impl<'a> Codes<'a> {
    pub fn new(slots: &'a [Slot]) -> Self {
        Codes { slots, large: IndexSet::default() }
    }

    /// Counts 0, 1, -1, 2, -2 and so on, as far as that fits.
    pub fn encode(&mut self, value: &Int) -> Code {
        match i32::try_from(value) {
            Ok(small) if small.unsigned_abs() < FIRST_LARGE / 2 => 2 * small.unsigned_abs() - Code::from(small > 0),
            _ => FIRST_LARGE + self.large.insert_full(value.clone()).0 as Code,
        }
    }

    pub fn decode(&self, code: Code) -> Int {
        match code.checked_sub(FIRST_LARGE) {
            Some(position) => self.large[position as usize].clone(),
            None if code % 2 == 1 => Int::from(code / 2 + 1),
            None => -Int::from(code / 2),
        }
    }

    pub fn encode_slot(&mut self, slot: SlotId, value: &Int) -> Code {
        self.encode(&(value - &self.slots[slot.index()].initial))
    }

    pub fn decode_slot(&self, slot: SlotId, code: Code) -> Int {
        self.decode(code) + &self.slots[slot.index()].initial
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_around_every_boundary_come_back() {
        let mut codes = Codes::new(&[]);
        for bits in [0, 30, 31, 32, 64, 200] {
            for offset in -2..=2 {
                for value in [(Int::ONE << bits) + offset, -(Int::ONE << bits) + offset] {
                    let code = codes.encode(&value);
                    assert_eq!(codes.decode(code), value);
                }
            }
        }
    }
}
