//! Permutes a state into the one that stands for all its symmetric copies.
//!
//! Each member gets a signature from what the state says about it, and the members are sorted by it. Where facts link
//! several members, signatures are refined by those of the neighbours (colour refinement), and a tie that remains is
//! broken by picking one. Signatures only choose the permutation, so a poor choice costs states and never a verdict.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::state::State;
use super::stepping::moves::Mover;
use super::tables::codes::Code;
use super::tables::stacks::{GONE, Next, StackId};
use crate::engine::search::symmetry::{Indices, Member, Symmetry, shift};
use crate::int::Int;
use crate::program::{Domain, SlotId};

/// A state with a deeper stack, or with more members in one fact, is stored as it is.
const DEEPEST: u32 = 16;
const MOST_MEMBERS: usize = 8;
const NO_MEMBER: Member = Member::MAX;

#[derive(Clone)]
pub struct Canonicaliser {
    pub symmetry: Arc<Symmetry>,
    /// Where the last state's members went.
    pub permutation: Vec<Member>,
    /// The slots of each member that have no other index and hold no member, in the same order throughout a sort.
    rows: Vec<Vec<SlotId>>,
    /// The other slots that move or hold members.
    cells: Vec<Cell>,
    /// The slots that hold references to objects that move.
    pointers: Vec<Pointer>,
    /// For each sort, the cells that hold it and stay in place. Empty unless they could name nearly all members.
    anchors: Vec<Vec<usize>>,
    /// By stack, once it has been met; `None` within if it must not be permuted.
    stacks: Vec<Option<Option<Fact>>>,
    images: FxHashMap<(StackId, u64), StackId>,
    signatures: Vec<u64>,
    refined: Vec<u64>,
    links: Vec<Fact>,
    order: Vec<Member>,
    writes: Vec<(SlotId, Code)>,
}

#[derive(Clone)]
struct Cell {
    slot: SlotId,
    indices: Indices,
    fact: Fact,
    /// The member that each code stands for, and the reverse.
    members: Vec<Member>,
    codes: Vec<Code>,
}

#[derive(Clone)]
struct Pointer {
    slot: SlotId,
    indices: Indices,
    fact: Fact,
    initial: usize,
    /// By address, the members in a reference.
    referents: Arc<[Indices]>,
}

/// Something that a state says about some members. The hash is the same for all its symmetric copies.
#[derive(Clone, Copy, Default)]
struct Fact {
    hash: u64,
    members: [Member; MOST_MEMBERS],
    count: usize,
}

impl Fact {
    #[inline]
    fn mention(&mut self, member: Member) -> Option<()> {
        let position = self.members().iter().position(|&known| known == member).unwrap_or(self.count);
        *self.members.get_mut(position)? = member;
        self.count = self.count.max(position + 1);
        self.hash = mix(self.hash, !(position as u64));
        Some(())
    }

    #[inline]
    fn members(&self) -> &[Member] {
        &self.members[..self.count]
    }
}

#[inline]
fn mix(hash: u64, more: u64) -> u64 {
    let product = (hash.rotate_left(5) ^ more ^ 0x243f_6a88_85a3_08d3).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 29
}

impl Canonicaliser {
    pub fn new(symmetry: Arc<Symmetry>, mover: &mut Mover) -> Self {
        let count = symmetry.members();
        let (mut rows, mut cells) = (vec![Vec::new(); count], Vec::new());
        let (mut pointers, mut anchors) = (Vec::new(), vec![Vec::new(); symmetry.sorts.len()]);
        let mut tables = FxHashMap::<_, Arc<[Indices]>>::default();
        let mut firsts = vec![0; count];
        symmetry.sorts.iter().for_each(|sort| firsts[sort.members()].fill(sort.first));
        for (slot, (indices, sort)) in (0..).map(SlotId).zip(&symmetry.slots) {
            let declared = &mover.program.slots[slot];
            let mut fact = Fact { hash: (i64::from(slot.0) + shift(indices, &firsts)) as u64, ..Fact::default() };
            indices.iter().for_each(|&(member, _)| _ = fact.mention(member));
            if let Domain::Reference(objects) = &declared.domain
                && objects.iter().any(|(_, name)| !symmetry.in_object(name).is_empty())
            {
                let referents = tables.entry(objects.as_ptr()).or_insert_with(|| {
                    let mut table = vec![Vec::new(); objects.iter().map(|(at, _)| at.index() + 1).max().unwrap_or(0)];
                    objects.iter().for_each(|(at, name)| table[at.index()].clone_from(symmetry.in_object(name)));
                    table.into()
                });
                let initial = usize::try_from(&declared.initial).expect("a reference is a slot");
                pointers.push(Pointer { slot, indices: indices.clone(), fact, initial, referents: referents.clone() });
                continue;
            }
            let bounds = declared.domain.bounds();
            let can_hold = |value: Int| bounds.as_ref().is_none_or(|(low, high)| *low <= value && value <= *high);
            let held = sort.filter(|&sort| can_hold(symmetry.sorts[sort].values.start.into()));
            let sort = held.map(|sort| &symmetry.sorts[sort]);
            match (&indices[..], sort) {
                ([], None) => {}
                (&[(member, _)], None) => rows[usize::from(member)].push(slot),
                _ => {
                    held.iter().filter(|_| indices.is_empty()).for_each(|&sort| anchors[sort].push(cells.len()));
                    let (mut members, mut codes) = (Vec::new(), vec![0; count]);
                    for (member, value) in sort.into_iter().flat_map(|sort| sort.members().zip(sort.values.clone())) {
                        codes[member] = mover.codes.encode_slot(slot, &value.into());
                        members.resize(members.len().max(codes[member] as usize + 1), NO_MEMBER);
                        members[codes[member] as usize] = member as Member;
                    }
                    cells.push(Cell { slot, indices: indices.clone(), fact, members, codes });
                }
            }
        }
        if symmetry.sorts.iter().zip(&anchors).any(|(sort, anchors)| anchors.len() + 1 < sort.members().len()) {
            anchors.clear();
        }
        let (stacks, images, links, order, writes) = Default::default();
        let (permutation, signatures, refined) = (vec![0; count], vec![0; count], vec![0; count]);
        Canonicaliser {
            symmetry,
            permutation,
            rows,
            cells,
            pointers,
            anchors,
            stacks,
            images,
            signatures,
            refined,
            links,
            order,
            writes,
        }
    }

    /// Permutes the state, and tells whether it changed. Threads keep their positions.
    pub fn apply(&mut self, state: &mut State, mover: &mut Mover) -> bool {
        if !self.rank_by_anchors(state) {
            if self.sign(state, mover).is_none() {
                return false;
            }
            self.rank();
        }
        if self.permutation.iter().enumerate().all(|(from, &to)| from == usize::from(to))
            || state.threads.iter().any(|thread| thread.count > 0 && self.fact(thread.stack, mover).is_none())
        {
            return false;
        }
        self.writes.clear();
        for (from, &to) in self.permutation.iter().enumerate().filter(|&(from, &to)| from != usize::from(to)) {
            for (from, &to) in self.rows[from].iter().zip(&self.rows[usize::from(to)]) {
                if state.codes[from.index()] != state.codes[to.index()] {
                    self.writes.push((to, state.codes[from.index()]));
                }
            }
        }
        for cell in &self.cells {
            let mut code = state.codes[cell.slot.index()];
            if let Some(member) = cell.member(code) {
                code = cell.codes[usize::from(self.permutation[usize::from(member)])];
            }
            let to = SlotId((i64::from(cell.slot.0) + shift(&cell.indices, &self.permutation)) as u32);
            if code != state.codes[to.index()] {
                self.writes.push((to, code));
            }
        }
        for pointer in &self.pointers {
            let address = pointer.address(state);
            let moved = (address as i64 + shift(&pointer.referents[address], &self.permutation)) as usize;
            let to = SlotId((i64::from(pointer.slot.0) + shift(&pointer.indices, &self.permutation)) as u32);
            self.writes.push((to, pointer.code(moved)));
        }
        self.writes.iter().for_each(|&(slot, code)| state.write(slot, code));
        state.replace_stacks(|stack| self.image(stack, mover));
        true
    }

    /// Numbers the members in the order in which the anchors name them, if that leaves no choice. This is the usual
    /// case for data values, and far quicker than signatures.
    #[inline]
    fn rank_by_anchors(&mut self, state: &State) -> bool {
        for (sort, anchors) in self.symmetry.sorts.iter().zip(&self.anchors) {
            let (mut next, last, mut named) = (sort.first, sort.members().end as Member - 1, 0u64);
            let mut members =
                anchors.iter().filter_map(|&at| self.cells[at].member(state.codes[self.cells[at].slot.index()]));
            while next < last {
                let Some(member) = members.find(|member| named >> (member - sort.first) & 1 == 0) else { return false };
                self.permutation[usize::from(member)] = next;
                (next, named) = (next + 1, named | 1 << (member - sort.first));
            }
            self.permutation[usize::from(sort.first) + named.trailing_ones() as usize] = last;
        }
        !self.anchors.is_empty()
    }

    fn sign(&mut self, state: &State, mover: &Mover) -> Option<()> {
        self.links.clear();
        for (signature, row) in self.signatures.iter_mut().zip(&self.rows) {
            let fold = |hash: u64, slot: &SlotId| hash.rotate_left(5) ^ u64::from(state.codes[slot.index()]);
            *signature = row.chunks(12).fold(0, |hash, slots| mix(hash, slots.iter().fold(0, fold)));
        }
        for thread in state.threads.iter().filter(|thread| thread.count > 0) {
            let fact = self.fact(thread.stack, mover)?;
            note(&mut self.signatures, &mut self.links, fact, thread.count.into());
        }
        for cell in &self.cells {
            let (mut fact, code) = (cell.fact, state.codes[cell.slot.index()]);
            match cell.member(code) {
                Some(member) => fact.mention(member)?,
                None if code == 0 => continue,
                None => fact.hash = mix(fact.hash, code.into()),
            }
            note(&mut self.signatures, &mut self.links, fact, 1);
        }
        for pointer in &self.pointers {
            let (mut fact, address) = (pointer.fact, pointer.address(state));
            let mut origin = address as i64;
            for &(member, stride) in &pointer.referents[address] {
                origin -= i64::from(member) * stride;
                fact.mention(member)?;
            }
            fact.hash = mix(fact.hash, origin as u64);
            note(&mut self.signatures, &mut self.links, fact, 1);
        }
        Some(())
    }

    /// Sorts the members, and refines the signatures for as long as linked members are tied.
    fn rank(&mut self) {
        self.order.clear();
        self.order.extend(0..self.signatures.len() as Member);
        let mut ties_before = usize::MAX;
        for _ in 0..=2 * self.order.len() {
            let signature = |member: &Member| self.signatures[usize::from(*member)];
            let is_linked = |member: &Member| self.links.iter().any(|link| link.members().contains(member));
            let (mut ties, mut tied) = (0, None);
            for sort in &self.symmetry.sorts {
                let order = &mut self.order[sort.members()];
                order.sort_unstable_by_key(|member| (signature(member), *member));
                for pair in order.windows(2).filter(|pair| signature(&pair[0]) == signature(&pair[1])) {
                    ties += 1;
                    tied = tied.or_else(|| Some(pair[0]).filter(is_linked));
                }
            }
            let Some(tied) = tied else { break };
            if std::mem::replace(&mut ties_before, ties) == ties {
                self.signatures[usize::from(tied)] = mix(self.signatures[usize::from(tied)], 1);
            }
            self.refined.copy_from_slice(&self.signatures);
            for link in &self.links {
                let hash =
                    link.members().iter().fold(link.hash, |hash, &at| mix(hash, self.signatures[usize::from(at)]));
                credit(&mut self.refined, link.members(), hash, 1);
            }
            std::mem::swap(&mut self.signatures, &mut self.refined);
        }
        (0..).zip(&self.order).for_each(|(rank, &member)| self.permutation[usize::from(member)] = rank);
    }

    #[inline]
    fn fact(&mut self, stack: StackId, mover: &Mover) -> Option<Fact> {
        if let Some(&Some(known)) = self.stacks.get(stack.index()) {
            return known;
        }
        let fact = self.describe(stack, mover);
        self.stacks.resize(self.stacks.len().max(stack.index() + 1), None);
        *self.stacks[stack.index()].insert(fact)
    }

    #[cold]
    fn describe(&mut self, stack: StackId, mover: &Mover) -> Option<Fact> {
        if stack == GONE || matches!(mover.stacks[stack].next, Next::Finished) {
            return Some(Fact::default());
        }
        let frame = mover.stacks.frame(stack, &mover.codes);
        (frame.depth <= DEEPEST && self.symmetry.holds_at(mover.program, frame.function, frame.node)).then_some(())?;
        let mut fact = self.fact(frame.caller.unwrap_or(GONE), mover)?;
        fact.hash = mix(fact.hash, FxBuildHasher.hash_one((frame.function, frame.node, frame.role.group)));
        for &local in mover.stacks.live(&frame) {
            let value = &frame.locals[local.index()];
            let indices = self.symmetry.in_local(mover.program, frame.function, local, value);
            let origin = value - indices.iter().map(|&(member, stride)| i64::from(member) * stride).sum::<i64>();
            fact.hash = mix(fact.hash, FxBuildHasher.hash_one(origin));
            indices.iter().try_for_each(|&(member, _)| fact.mention(member))?;
        }
        Some(fact)
    }

    #[inline]
    fn image(&mut self, stack: StackId, mover: &mut Mover) -> StackId {
        let fact = self.fact(stack, mover).expect("the state has been signed");
        let (mut key, mut moves) = (0, false);
        for &member in fact.members() {
            let image = self.permutation[usize::from(member)];
            (key, moves) = (key << 8 | u64::from(image), moves || image != member);
        }
        if !moves {
            return stack;
        }
        self.images.get(&(stack, key)).copied().unwrap_or_else(|| self.permute(stack, key, mover))
    }

    #[cold]
    fn permute(&mut self, stack: StackId, key: u64, mover: &mut Mover) -> StackId {
        let mut frame = mover.stacks.frame(stack, &mover.codes);
        frame.caller = frame.caller.map(|caller| self.image(caller, mover));
        for &local in mover.stacks.live(&frame) {
            let value = &mut frame.locals[local.index()];
            *value += shift(&self.symmetry.in_local(mover.program, frame.function, local, value), &self.permutation);
        }
        let image = mover.stacks.intern(&frame, &mut mover.codes);
        self.images.insert((stack, key), image);
        image
    }
}

impl Cell {
    #[inline]
    fn member(&self, code: Code) -> Option<Member> {
        self.members.get(code as usize).copied().filter(|&member| member != NO_MEMBER)
    }
}

/// The codes of a slot count round from its initial value.
impl Pointer {
    #[inline]
    fn address(&self, state: &State) -> usize {
        let address = state.codes[self.slot.index()] as usize + self.initial;
        address.checked_sub(self.referents.len()).unwrap_or(address)
    }

    #[inline]
    fn code(&self, address: usize) -> Code {
        address.checked_sub(self.initial).unwrap_or(address + self.referents.len() - self.initial) as Code
    }
}

#[inline]
fn note(signatures: &mut [u64], links: &mut Vec<Fact>, fact: Fact, times: u64) {
    credit(signatures, fact.members(), fact.hash, times);
    if fact.count > 1 {
        links.push(fact);
    }
}

/// Adds, so that the order of the facts does not matter.
#[inline]
fn credit(signatures: &mut [u64], members: &[Member], hash: u64, times: u64) {
    for (position, &member) in (0..).zip(members) {
        let signature = &mut signatures[usize::from(member)];
        *signature = signature.wrapping_add(mix(hash, position).wrapping_mul(times));
    }
}
