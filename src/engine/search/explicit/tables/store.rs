//! An append-only set of byte strings, and the variable-length numbers that they are made of.

use std::hash::Hasher;

use rustc_hash::FxHasher;

/// Where a string lies in its store. Later strings have greater offsets.
pub type Offset = u32;

/// Keeps every string in full, each with a 32-bit note, so that equal hashes never hide a string.
#[derive(Clone)]
pub struct Store {
    /// For each string: its note, its length and its bytes.
    records: Vec<u8>,
    /// Open addressing. An entry is the hash above the offset plus one, or 0 when free.
    table: Vec<u64>,
    count: usize,
}

const NOTE_BYTES: usize = size_of::<u32>();

impl Store {
    /// Offsets have 32 bits. The search stops well before they run out.
    pub const MOST_BYTES: usize = 3 << 30;

    pub fn new() -> Self {
        Store { records: Vec::new(), table: vec![0; 256], count: 0 }
    }

    #[inline]
    pub fn hash(string: &[u8]) -> u32 {
        let mut hasher = FxHasher::default();
        hasher.write(string);
        hasher.finish() as u32
    }

    #[inline]
    pub fn find(&self, hash: u32, string: &[u8]) -> Option<Offset> {
        self.probe(hash, string).ok()
    }

    /// The string's offset, or else the free entry for it.
    #[inline]
    fn probe(&self, hash: u32, string: &[u8]) -> Result<Offset, usize> {
        let mask = self.table.len() - 1;
        let mut at = hash as usize & mask;
        while self.table[at] != 0 {
            let entry = self.table[at];
            let offset = entry as u32 - 1;
            if (entry >> 32) as u32 == hash && self.get(offset) == string {
                return Ok(offset);
            }
            at = (at + 1) & mask;
        }
        Err(at)
    }

    /// Adds the string with the note, unless it is there already. Also tells whether it is new.
    pub fn insert(&mut self, hash: u32, string: &[u8], note: u32) -> (Offset, bool) {
        let at = match self.probe(hash, string) {
            Ok(offset) => return (offset, false),
            Err(free) => free,
        };
        let offset = self.end();
        self.records.extend_from_slice(&note.to_le_bytes());
        let mut length = Writer { buffer: &mut [0; Writer::LONGEST_NUMBER], length: 0 };
        length.put(string.len() as u64);
        self.records.extend_from_slice(length.finish());
        self.records.extend_from_slice(string);
        self.table[at] = u64::from(hash) << 32 | u64::from(offset + 1);
        self.count += 1;
        if self.count * 3 > self.table.len() * 2 {
            self.grow();
        }
        (offset, true)
    }

    /// Reads the entries that the hashes will probe, and then the strings that those lead to. The reads do not depend
    /// on each other, so their cache misses overlap.
    pub fn prefetch(&self, hashes: impl Iterator<Item = u32> + Clone) {
        let entry = |hash: u32| self.table[hash as usize & (self.table.len() - 1)];
        std::hint::black_box(hashes.clone().fold(0, |sum, hash| sum ^ entry(hash)));
        let string = |hash: u32| if (entry(hash) >> 32) as u32 == hash { entry(hash) as u32 as usize } else { 0 };
        std::hint::black_box(
            hashes.fold(0, |sum, hash| sum ^ self.records.get(string(hash) + NOTE_BYTES).unwrap_or(&0)),
        );
    }

    fn grow(&mut self) {
        let mut table = vec![0; self.table.len() * 2];
        #[cfg(target_os = "linux")]
        ask_for_huge_pages(&mut table);
        let mask = table.len() - 1;
        for &entry in self.table.iter().filter(|&&entry| entry != 0) {
            let mut at = (entry >> 32) as usize & mask;
            while table[at] != 0 {
                at = (at + 1) & mask;
            }
            table[at] = entry;
        }
        self.table = table;
    }

    #[inline]
    pub fn get(&self, offset: Offset) -> &[u8] {
        self.get_and_next(offset).0
    }

    /// The string, and the offset of the one added after it.
    #[inline]
    pub fn get_and_next(&self, offset: Offset) -> (&[u8], Offset) {
        let mut rest = &self.records[offset as usize + NOTE_BYTES..];
        let length = take(&mut rest) as usize;
        (&rest[..length], (self.records.len() - rest.len() + length) as Offset)
    }

    pub fn note(&self, offset: Offset) -> u32 {
        u32::from_le_bytes(*self.records[offset as usize..].first_chunk().expect("a record starts with its note"))
    }

    /// The offset that the next new string will get.
    pub fn end(&self) -> Offset {
        Offset::try_from(self.records.len()).expect("the search stops at `MOST_BYTES`")
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn bytes(&self) -> usize {
        self.records.len() + size_of_val(&self.table[..])
    }
}

/// A large table is probed at random, so with small pages nearly every probe would miss the address cache too.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages(table: &mut [u64]) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = table.as_ptr().align_offset(HUGE_PAGE);
    if let Some(aligned) = table.get_mut(skipped..) {
        let bytes = size_of_val(aligned) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within the table, and this advice changes no contents.
        unsafe { libc::madvise(aligned.as_mut_ptr().cast(), bytes, libc::MADV_HUGEPAGE) };
    }
}

/// Writes numbers, seven bits to a byte. Unlike a `Vec`, it keeps its length in a register.
pub struct Writer<'a> {
    buffer: &'a mut [u8],
    length: usize,
}

impl<'a> Writer<'a> {
    const LONGEST_NUMBER: usize = 10;

    /// Overwrites the buffer, which is first made large enough for this many numbers.
    #[inline]
    pub fn new(buffer: &'a mut Vec<u8>, numbers: usize) -> Self {
        Writer::at(buffer, 0, numbers)
    }

    #[inline]
    pub fn at(buffer: &'a mut Vec<u8>, start: usize, numbers: usize) -> Self {
        let room = start + numbers * Self::LONGEST_NUMBER;
        if buffer.len() < room {
            buffer.resize(room.next_multiple_of(1 << 12), 0);
        }
        Writer { buffer: &mut buffer[start..], length: 0 }
    }

    /// Writes the first so many bytes of the words, which count as one number each.
    #[inline(always)]
    pub fn put_words(&mut self, words: &[u64], bytes: usize) {
        for (target, word) in self.buffer[self.length..].chunks_exact_mut(8).zip(words) {
            target.copy_from_slice(&word.to_le_bytes());
        }
        self.length += bytes;
    }

    #[inline(always)]
    pub fn put(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.buffer[self.length] = number as u8 | 0x80;
            self.length += 1;
            number >>= 7;
        }
        self.buffer[self.length] = number as u8;
        self.length += 1;
    }

    #[inline]
    pub fn finish(self) -> &'a [u8] {
        &self.buffer[..self.length]
    }
}

/// Removes the number that [`Writer::put`] wrote from the front.
#[inline]
pub fn take(bytes: &mut &[u8]) -> u64 {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte = bytes[0];
        *bytes = &bytes[1..];
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return number;
        }
        shift += 7;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_with_one_hash_stay_apart() {
        let mut store = Store::new();
        let string = |number: u32| {
            let mut bytes = Vec::new();
            let mut writer = Writer::new(&mut bytes, 1);
            writer.put(u64::from(number) << 20);
            writer.finish().to_vec()
        };
        let offsets: Vec<_> = (0..500).map(|number| store.insert(7, &string(number), number).0).collect();
        assert_eq!(store.count(), 500);
        for (number, offset) in (0..).zip(offsets) {
            assert_eq!(store.insert(7, &string(number), 0), (offset, false));
            assert_eq!((take(&mut store.get(offset)), store.note(offset)), (u64::from(number) << 20, number));
        }
    }
}
