//! Tables that number things, of which each worker has a copy with the same numbers.
//!
//! Looking up costs no lock. A worker that misses locks a common log, copies what the others have added, and adds its
//! own entry only if it is still missing. So every copy is a prefix of one sequence.

use std::sync::{Arc, Mutex, PoisonError};

/// The entries since the table was first copied, and how many of them this copy has.
#[derive(Clone)]
pub struct Log<Entry>(Option<Arc<Mutex<Vec<Entry>>>>, usize);

impl<Entry> Default for Log<Entry> {
    fn default() -> Self {
        Log(None, 0)
    }
}

pub trait Replica: Sized {
    type Entry: Clone;

    fn log(&mut self) -> &mut Log<Self::Entry>;

    fn append(&mut self, entry: Self::Entry);

    /// Copies what the others have added. From now on, clones of this table keep to the same numbers.
    fn synchronise(&mut self) {
        self.log().0.get_or_insert_default();
        self.extend(|_| None);
    }

    #[inline]
    fn find_or_add<T>(&mut self, find: impl Fn(&Self) -> Option<T>, make: impl FnOnce(&mut Self) -> Self::Entry) -> T {
        find(self).unwrap_or_else(|| {
            self.extend(|table| find(table).is_none().then(|| make(table)));
            find(self).expect("it has been added")
        })
    }

    fn extend(&mut self, make: impl FnOnce(&mut Self) -> Option<Self::Entry>) {
        let Some(shared) = self.log().0.clone() else {
            return make(self).into_iter().for_each(|entry| self.append(entry));
        };
        let mut entries = shared.lock().unwrap_or_else(PoisonError::into_inner);
        entries[self.log().1..].iter().for_each(|entry| self.append(entry.clone()));
        if let Some(entry) = make(self) {
            entries.push(entry.clone());
            self.append(entry);
        }
        self.log().1 = entries.len();
    }
}
