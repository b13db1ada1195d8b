//! One state of the program: unpacked for changing, and packed into a canonical string for storing.
//!
//! The string begins with a bit field for each slot that has few values; a write patches its field. It goes on with
//! those of the other slots that differ from their initial values, then `main`'s stack and its children. Children
//! are sorted and equal ones counted, so that states which differ only by a swap of siblings are one state. A child
//! that has children of its own is hash-consed in the same form.

use super::tables::codes::Code;
use super::tables::replica::{Log, Replica};
use super::tables::stacks::{GONE, StackId};
use super::tables::store::{Offset, Store, Writer, take};
use crate::program::SlotId;

/// Names a thread with all its descendants: twice its stack if it has none, else twice an offset plus 1.
pub type Tree = u64;

const STALE: Tree = Tree::MAX;
const NONE: u32 = u32::MAX;
/// A gap between slots shares a byte with the code, unless it is this wide or wider.
const WIDE_GAP: u64 = 3;
/// A program whose fields would take more bits has none. It is most likely a net, in which few slots are in use.
const MOST_FIELD_BITS: u32 = 512;

/// Up to so many slots are quicker to copy back than to keep a list of what was overwritten.
const MOST_DENSE_SLOTS: usize = 256;

/// Where a slot lies in [`State::words`]. The mask is 0 if it is not there.
#[derive(Clone, Copy, Default)]
struct Field {
    word: u32,
    shift: u32,
    mask: u64,
}

/// The threads that have children.
#[derive(Clone)]
pub struct Trees(Store, Log<Box<[u8]>>);

impl Replica for Trees {
    type Entry = Box<[u8]>;

    fn log(&mut self) -> &mut Log<Box<[u8]>> {
        &mut self.1
    }

    fn append(&mut self, family: Box<[u8]>) {
        self.0.insert(Store::hash(&family), &family, 0);
    }
}

/// One thread, or several equal siblings without children.
#[derive(Clone, Copy)]
pub struct Thread {
    pub stack: StackId,
    /// An earlier position in [`State::threads`].
    pub parent: u32,
    /// 0 once the thread is gone.
    pub count: u32,
    /// Whether an earlier entry has the same moves, up to a swap of siblings.
    pub twin: bool,
    /// Stale from a change until it is needed.
    pub tree: Tree,
}

#[derive(Clone)]
pub struct State {
    /// The slots, followed by those in which joins find their results.
    pub codes: Vec<Code>,
    fields: Vec<Field>,
    words: Vec<u64>,
    field_bytes: usize,
    /// A bit for each slot without a field whose code is not 0. Empty if all have fields.
    changed: Vec<u64>,
    /// The slots that have fields.
    packed_slots: Vec<u32>,
    /// `main` comes first. Entries keep their positions until the next unpacking.
    pub threads: Vec<Thread>,
    /// The threads at the last unpacking, and the slots overwritten since.
    unpacked: Vec<Thread>,
    overwritten: Vec<(SlotId, Code)>,
    /// If the slots are few and all have fields, their codes and words at the last unpacking, in place of that list.
    dense: Option<(Vec<Code>, Vec<u64>)>,
    copied: Vec<Code>,
    pub trees: Trees,
    /// For each thread its first child and its next sibling, while packing.
    family: Vec<(u32, u32)>,
    siblings: Vec<(Tree, u32)>,
    scratch: Vec<u8>,
}

impl State {
    /// `widths` has the bits that each slot needs, if they are few.
    pub fn new(widths: &[Option<u32>], result_slots: usize, main: StackId) -> Self {
        let (slots, has_fields) = (widths.len(), widths.iter().flatten().sum::<u32>() <= MOST_FIELD_BITS);
        let (mut fields, mut packed_slots, mut end) = (vec![Field::default(); slots], Vec::new(), 0u32);
        for (slot, width) in widths.iter().enumerate().filter(|_| has_fields) {
            let Some(width) = width.map(|width| width.max(1)) else { continue };
            let start = if end % 64 + width > 64 { end.next_multiple_of(64) } else { end };
            fields[slot] = Field { word: start / 64, shift: start % 64, mask: ((1 << width) - 1) << (start % 64) };
            packed_slots.push(slot as u32);
            end = start + width;
        }
        let is_dense = packed_slots.len() == slots && (1..=MOST_DENSE_SLOTS).contains(&slots);
        State {
            codes: vec![0; slots + result_slots],
            dense: is_dense.then(|| (vec![0; slots], vec![0; end.div_ceil(64) as usize])),
            copied: Vec::new(),
            fields,
            words: vec![0; end.div_ceil(64) as usize],
            field_bytes: end.div_ceil(8) as usize,
            changed: vec![0; if packed_slots.len() == slots { 0 } else { slots.div_ceil(64) }],
            packed_slots,
            threads: vec![Thread { stack: main, parent: NONE, count: 1, twin: false, tree: STALE }],
            unpacked: Vec::new(),
            overwritten: Vec::new(),
            trees: Trees(Store::new(), Log::default()),
            family: Vec::new(),
            siblings: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Gives each target of a copy the value that its source has now, and then writes the other slots.
    #[inline(always)]
    pub fn update(&mut self, copies: &[(SlotId, SlotId)], writes: &[(SlotId, Code)]) {
        if !copies.is_empty() {
            let mut copied = std::mem::take(&mut self.copied);
            copied.clear();
            copied.extend(copies.iter().map(|(_, from)| self.codes[from.index()]));
            copies.iter().zip(&copied).for_each(|(&(to, _), &code)| self.write(to, code));
            self.copied = copied;
        }
        writes.iter().for_each(|&(slot, code)| self.write(slot, code));
    }

    #[inline(always)]
    pub fn write(&mut self, slot: SlotId, code: Code) {
        if self.dense.is_some() {
            return self.set(slot, code);
        }
        let old = self.codes[slot.index()];
        if old != code {
            self.overwritten.push((slot, old));
            self.set(slot, code);
        }
    }

    #[inline(always)]
    fn set(&mut self, slot: SlotId, code: Code) {
        self.codes[slot.index()] = code;
        let field = self.fields[slot.index()];
        if field.mask != 0 {
            let word = &mut self.words[field.word as usize];
            return *word = *word & !field.mask | u64::from(code) << field.shift;
        }
        let (word, bit) = (&mut self.changed[slot.index() / 64], slot.0 % 64);
        *word = *word & !(1 << bit) | u64::from(code != 0) << bit;
    }

    /// Visits the slots that do not have their initial values.
    #[inline]
    pub fn for_changed_slots(&self, mut visit: impl FnMut(usize)) {
        self.packed_slots.iter().map(|&slot| slot as usize).filter(|&slot| self.codes[slot] != 0).for_each(&mut visit);
        for_bits(&self.changed, visit);
    }

    #[inline]
    pub fn replace_stacks(&mut self, mut replace: impl FnMut(StackId) -> StackId) {
        for thread in self.threads.iter_mut().filter(|thread| thread.count > 0) {
            (thread.stack, thread.tree) = (replace(thread.stack), STALE);
        }
    }

    /// Moves one thread of an entry to another stack, and adds its new child. Gives the thread's position, which is
    /// a new one if it leaves equal siblings behind.
    #[inline]
    pub fn advance(&mut self, mut thread: usize, stack: StackId, child: StackId) -> usize {
        let entry = self.threads[thread];
        if entry.count > 1 {
            self.threads[thread].count -= 1;
            thread = self.threads.len();
            self.threads.push(entry);
        }
        self.threads[thread] = Thread { stack, count: u32::from(stack != GONE), tree: STALE, ..entry };
        let mut ancestor = entry.parent;
        while let Some(entry) = self.threads.get_mut(ancestor as usize).filter(|entry| entry.tree != STALE) {
            entry.tree = STALE;
            ancestor = entry.parent;
        }
        if child != GONE {
            self.threads.push(Thread { stack: child, parent: thread as u32, count: 1, twin: false, tree: STALE });
        }
        thread
    }

    /// Goes back to the state that was last unpacked.
    #[inline]
    pub fn restore(&mut self) {
        if let Some((codes, words)) = &self.dense {
            self.codes[..codes.len()].copy_from_slice(codes);
            match (&mut self.words[..], &words[..]) {
                ([word], [saved]) => *word = *saved,
                (all, saved) => all.copy_from_slice(saved),
            }
        }
        while let Some((slot, code)) = self.overwritten.pop() {
            self.set(slot, code);
        }
        self.threads.clear();
        self.threads.extend_from_slice(&self.unpacked);
    }

    /// The canonical string.
    pub fn pack(&mut self) -> &[u8] {
        let mut scratch = std::mem::take(&mut self.scratch);
        let length = self.pack_into(&mut scratch, 0);
        self.scratch = scratch;
        &self.scratch[..length]
    }

    /// Writes the canonical string from a position on, and gives its length. The buffer grows as needed.
    #[inline]
    pub fn pack_into(&mut self, buffer: &mut Vec<u8>, start: usize) -> usize {
        self.siblings.clear();
        let mut is_flat = true;
        self.siblings.extend(self.threads[1..].iter().map(|thread| {
            is_flat &= thread.parent == 0;
            (leaf(thread.stack), thread.count)
        }));
        if !is_flat {
            self.name_trees();
        }

        let mut writer = Writer::at(buffer, start, 2 * (self.codes.len() + self.threads.len()));
        writer.put_words(&self.words, self.field_bytes);
        let mut expected = 0;
        for_bits(&self.changed, |slot| {
            let gap = (slot - expected) as u64;
            writer.put(u64::from(self.codes[slot]) << 2 | gap.min(WIDE_GAP));
            if gap >= WIDE_GAP {
                writer.put(gap);
            }
            expected = slot + 1;
        });
        if !self.changed.is_empty() {
            writer.put(0);
        }
        put_family(writer, self.threads[0].stack, &mut self.siblings).len()
    }

    /// The entries, with every [`Thread::tree`] up to date.
    pub fn named_threads(&mut self) -> Vec<Thread> {
        self.name_trees();
        self.threads.clone()
    }

    /// Brings every [`Thread::tree`] up to date, from the leaves upwards, and leaves `main`'s children in `siblings`.
    fn name_trees(&mut self) {
        self.family.clear();
        self.family.resize(self.threads.len(), (NONE, NONE));
        for at in (1..self.threads.len()).rev() {
            let thread = self.threads[at];
            if thread.count == 0 {
                continue;
            }
            if thread.tree == STALE {
                self.gather_children(at);
                self.threads[at].tree = if self.siblings.is_empty() {
                    leaf(thread.stack)
                } else {
                    let writer = Writer::new(&mut self.scratch, 1 + 2 * self.siblings.len());
                    let family = put_family(writer, thread.stack, &mut self.siblings);
                    let hash = Store::hash(family);
                    Tree::from(self.trees.find_or_add(|trees| trees.0.find(hash, family), |_| family.into())) << 1 | 1
                };
            }
            self.family[at].1 = std::mem::replace(&mut self.family[thread.parent as usize].0, at as u32);
        }
        self.gather_children(0);
    }

    fn gather_children(&mut self, parent: usize) {
        self.siblings.clear();
        let mut child = self.family[parent].0;
        while let Some(thread) = self.threads.get(child as usize) {
            self.siblings.push((thread.tree, thread.count));
            child = self.family[child as usize].1;
        }
    }

    pub fn unpack(&mut self, mut bytes: &[u8]) {
        // Filling even an empty list is a call, and a slow one.
        if !self.changed.is_empty() {
            for_bits(&self.changed, |slot| self.codes[slot] = 0);
            self.changed.fill(0);
        }
        self.overwritten.clear();
        let fields;
        (fields, bytes) = bytes.split_at(self.field_bytes);
        for (word, bytes) in self.words.iter_mut().zip(fields.chunks(8)) {
            *word = bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        }
        for &slot in &self.packed_slots {
            let Field { word, shift, mask } = self.fields[slot as usize];
            self.codes[slot as usize] = ((self.words[word as usize] & mask) >> shift) as Code;
        }
        if let Some((codes, words)) = &mut self.dense {
            codes.copy_from_slice(&self.codes[..self.fields.len()]);
            words.copy_from_slice(&self.words);
        }
        let mut expected = 0;
        while !self.changed.is_empty()
            && let number @ 1.. = take(&mut bytes)
        {
            let gap = if number & 3 == WIDE_GAP { take(&mut bytes) } else { number & 3 };
            let slot = expected + gap as u32;
            self.set(SlotId(slot), (number >> 2) as Code);
            expected = slot + 1;
        }

        self.threads.clear();
        self.threads.push(Thread { stack: GONE, parent: NONE, count: 1, twin: false, tree: STALE });
        take_family(bytes, 0, &mut self.threads);
        let mut at = 1;
        while let Some(thread) = self.threads.get(at) {
            if thread.tree % 2 == 1 {
                take_family(self.trees.0.get((thread.tree >> 1) as Offset), at, &mut self.threads);
            }
            at += 1;
        }
        self.unpacked.clone_from(&self.threads);
    }

    pub fn bytes(&self) -> usize {
        self.trees.0.bytes()
    }
}

#[inline(always)]
fn for_bits(words: &[u64], mut visit: impl FnMut(usize)) {
    for (position, mut word) in words.iter().copied().enumerate() {
        while word != 0 {
            visit(position * 64 + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
}

#[inline]
fn leaf(stack: StackId) -> Tree {
    Tree::from(stack.0) << 1
}

/// Finishes a string with a thread's stack and its children, of which those that are gone have count 0.
#[inline(always)]
fn put_family<'a>(mut writer: Writer<'a>, parent: StackId, children: &mut [(Tree, u32)]) -> &'a [u8] {
    writer.put(parent.0.into());
    children.sort_unstable_by_key(|&(tree, _)| tree);
    let mut count = 0;
    for (at, &(tree, more)) in children.iter().enumerate() {
        count += more;
        if count > 0 && children.get(at + 1).is_none_or(|next| next.0 != tree) {
            writer.put(tree << 1 | u64::from(count > 1));
            if count > 1 {
                writer.put(count.into());
            }
            count = 0;
        }
    }
    writer.finish()
}

/// Sets the parent's stack and appends its children. Those with children of their own get an entry each.
fn take_family(mut bytes: &[u8], parent: usize, threads: &mut Vec<Thread>) {
    threads[parent].stack = StackId(take(&mut bytes) as u32);
    let twin = threads[parent].twin;
    while !bytes.is_empty() {
        let number = take(&mut bytes);
        let (tree, count) = (number >> 1, if number % 2 == 1 { take(&mut bytes) as u32 } else { 1 });
        let child = Thread { stack: StackId((tree >> 1) as u32), parent: parent as u32, count, twin, tree };
        if tree % 2 == 0 {
            threads.push(child);
        } else {
            threads.extend((0..count).map(|copy| Thread { count: 1, twin: twin || copy > 0, ..child }));
        }
    }
}
