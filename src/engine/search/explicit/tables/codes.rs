//! Gives every integer a 32-bit code, so that the search proper never does arithmetic.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::replica::{Log, Replica};
use crate::int::Int;
use crate::program::{Domain, Slot, SlotId};

/// Stands for one value of a slot or a local. A slot's initial value has code 0, and nearby values have small codes.
pub type Code = u32;

/// Codes from here on number the entries of a table.
const FIRST_LARGE: Code = 1 << 31;
/// A slot has drifted once it has had more values than a byte has. An `int` is suspect sooner, since it need have no end.
const MOST_NARROW_VALUES: usize = 256;
const MOST_VALUES_OF_AN_INT: usize = 32;

#[derive(Clone)]
pub struct Codes<'a> {
    slots: &'a [Slot],
    /// For each slot with few values, the least of them and their number. Its codes count round from the initial one.
    ranges: Vec<Option<(Int, u32)>>,
    large: IndexSet<Int, FxBuildHasher>,
    log: Log<Int>,
    /// Whether a wide slot has had so many values that it is most likely a counter.
    pub has_drifted: bool,
    /// Until then, the codes that each has had.
    seen: FxHashMap<SlotId, Vec<Code>>,
}

impl Replica for Codes<'_> {
    type Entry = Int;

    fn log(&mut self) -> &mut Log<Int> {
        &mut self.log
    }

    fn append(&mut self, value: Int) {
        self.large.insert(value);
    }
}

impl<'a> Codes<'a> {
    pub fn new(slots: &'a [Slot]) -> Self {
        let range = |slot: &Slot| {
            let (low, high) = slot.domain.bounds()?;
            Some((low.clone(), u32::from(u16::try_from(high - low).ok()?) + 1))
        };
        Codes {
            slots,
            ranges: slots.iter().map(range).collect(),
            large: IndexSet::default(),
            log: Log::default(),
            has_drifted: false,
            seen: FxHashMap::default(),
        }
    }

    /// For each slot, the bits that hold all its codes, if it has few.
    pub fn widths(&self) -> Vec<Option<u32>> {
        self.ranges.iter().map(|range| range.as_ref().map(|(_, count)| count.next_power_of_two().ilog2())).collect()
    }

    /// Counts 0, 1, -1, 2, -2 and so on, as far as that fits.
    pub fn encode(&mut self, value: &Int) -> Code {
        match i32::try_from(value) {
            Ok(small) if small.unsigned_abs() < FIRST_LARGE / 2 => 2 * small.unsigned_abs() - Code::from(small > 0),
            _ => FIRST_LARGE + self.find_or_add(|codes| codes.large.get_index_of(value), |_| value.clone()) as Code,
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
        let distance = value - &self.slots[slot.index()].initial;
        let (code, count) = match &self.ranges[slot.index()] {
            None => (self.encode(&distance), u32::MAX),
            Some((low, count)) => {
                assert!(u32::try_from(value - low).is_ok_and(|above| above < *count), "a slot keeps to its domain");
                (i32::try_from(distance).expect("the domain is small").rem_euclid(*count as i32) as Code, *count)
            }
        };
        let domain = &self.slots[slot.index()].domain;
        let is_wide = count as usize > MOST_NARROW_VALUES && !matches!(domain, Domain::Reference(_));
        if is_wide && !self.has_drifted {
            let seen = self.seen.entry(slot).or_default();
            seen.extend((!seen.contains(&code)).then_some(code));
            self.has_drifted =
                seen.len() > if *domain == Domain::Int { MOST_VALUES_OF_AN_INT } else { MOST_NARROW_VALUES };
        }
        code
    }

    /// Whether a code means the same in both slots.
    pub fn are_alike(&self, one: SlotId, other: SlotId) -> bool {
        let coding = |slot: SlotId| (&self.ranges[slot.index()], &self.slots[slot.index()].initial);
        coding(one).cmp(&coding(other)).is_eq()
    }

    pub fn decode_slot(&self, slot: SlotId, code: Code) -> Int {
        let initial = &self.slots[slot.index()].initial;
        let Some((low, count)) = &self.ranges[slot.index()] else { return self.decode(code) + initial };
        let value = initial + code;
        if value >= low + *count { value - *count } else { value }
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
