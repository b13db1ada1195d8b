//! How slots and locals are read as the values of the source, such as `Some(Node#2)`.

use std::sync::Arc;

use super::{Domain, Program, SlotId};
use crate::int::{self, Int};

/// The states of an object in a pool.
pub const UNUSED: u8 = 0;
pub const LIVE: u8 = 1;
pub const FREED: u8 = 2;

/// A shared variable, a field or an element that is shown as one value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variable {
    pub name: String,
    pub first: SlotId,
    pub size: usize,
    pub form: Arc<Form>,
    pub kind: VariableKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VariableKind {
    Shared,
    /// Part of an object that `new` makes, whose state is in this slot.
    Field(SlotId),
    /// The state of such an object.
    State,
    /// The meeting under way at a channel without a buffer: `_Meeting` of `stdlib/channel.rpl`.
    Meeting,
}

/// Each member with its offset among the parts.
pub type Members = Vec<(usize, Arc<Form>)>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Form {
    Scalar,
    Tuple(Members),
    Array(Members),
    /// An array of `Option`s, shown as the list of their payloads.
    Queue(Members),
    /// The first part says which.
    Variants(Vec<(String, Members)>),
}

impl Program {
    pub fn variable_at(&self, slot: SlotId) -> Option<&Variable> {
        let after = self.variables.partition_point(|variable| variable.first <= slot);
        self.variables
            .get(after.checked_sub(1)?)
            .filter(|variable| slot.index() < variable.first.index() + variable.size)
    }
}

/// Several parts as the digits of one integer, each in its own base. One `int` can be the leading digit, which has no
/// bound. Any other has to lie within [`Packing::BITS`] bits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packing {
    pub form: Arc<Form>,
    pub digits: Vec<Digit>,
    pub domain: Domain,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Digit {
    pub domain: Domain,
    pub weight: Int,
    /// The part's value for the digit 0.
    pub low: Int,
    /// The leading digit has none.
    pub base: Option<Int>,
}

impl Packing {
    pub const BITS: usize = 128;

    pub fn new(form: Arc<Form>, domains: Vec<Domain>) -> Packing {
        let leading = domains.iter().rposition(|domain| *domain == Domain::Int);
        let half = Int::ONE << (Packing::BITS - 1);
        let (mut digits, mut weight) = (Vec::new(), Int::ONE);
        for (at, domain) in domains.into_iter().enumerate() {
            let (low, high) = domain.bounds().unwrap_or((-&half, &half - Int::ONE));
            let base = (Some(at) != leading).then(|| high - &low + Int::ONE);
            let next = base.iter().fold(weight.clone(), |weight, base| weight * base);
            digits.push(Digit { domain, weight: std::mem::replace(&mut weight, next), low, base });
        }
        let Some(leading) = leading else {
            return Packing { form, digits, domain: Domain::Range(Int::ZERO, weight - Int::ONE) };
        };
        (digits[leading].weight, digits[leading].low) = (weight, Int::ZERO);
        Packing { form, digits, domain: Domain::Int }
    }
}

impl Digit {
    pub fn of(&self, packed: &Int) -> Int {
        let shifted = int::quotient(packed, &self.weight);
        self.base.iter().fold(shifted, |shifted, base| int::remainder(&shifted, base)) + &self.low
    }
}
