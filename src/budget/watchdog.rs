//! The one thread that measures the process's memory, and acts for work that cannot poll its budget.
//!
//! It runs for as long as anything is watched.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{Budget, Stop};

/// How often memory is measured and budgets are tested.
pub const TICK: Duration = Duration::from_millis(4);
/// How long work may outlast its budget before it is overdue.
pub const GRACE: Duration = Duration::from_millis(700);

static RESIDENT: AtomicUsize = AtomicUsize::new(0);
static WATCHED: Mutex<Watched> = Mutex::new(Watched { entries: Vec::new(), last_number: 0, has_thread: false });

struct Watched {
    entries: Vec<Entry>,
    last_number: u64,
    has_thread: bool,
}

struct Entry {
    number: u64,
    budget: Budget,
    ended: Option<Instant>,
    action: Box<dyn FnMut(Ended) + Send>,
}

/// How a watched budget has ended.
#[derive(Clone, Copy)]
pub struct Ended {
    pub stop: Stop,
    /// Whether the grace is over, or memory is a tenth over its limit.
    pub is_overdue: bool,
}

/// Once this is dropped, its action is not running and never runs again.
pub struct Watch(u64);

/// Calls `action` every few milliseconds from when the budget ends. It must not block.
pub fn watch(budget: &Budget, action: impl FnMut(Ended) + Send + 'static) -> io::Result<Watch> {
    // An overdue thread could be suspended in the allocator while it holds the lock.
    super::checkpoint();
    let (budget, action) = (budget.clone(), Box::new(action));
    let mut watched = watched();
    if !watched.has_thread {
        std::thread::Builder::new().name("watchdog".to_owned()).spawn(patrol)?;
        watched.has_thread = true;
    }
    watched.last_number += 1;
    let number = watched.last_number;
    watched.entries.push(Entry { number, budget, ended: None, action });
    Ok(Watch(number))
}

impl Drop for Watch {
    fn drop(&mut self) {
        watched().entries.retain(|entry| entry.number != self.0);
    }
}

fn patrol() {
    loop {
        std::thread::sleep(TICK);
        measure();
        let mut watched = watched();
        if watched.entries.is_empty() {
            watched.has_thread = false;
            return;
        }
        for entry in &mut watched.entries {
            if let Err(stop) = entry.budget.check() {
                let is_late = entry.ended.get_or_insert_with(Instant::now).elapsed() >= GRACE;
                (entry.action)(Ended { stop, is_overdue: is_late || entry.budget.is_far_over_memory() });
            }
        }
    }
}

fn watched() -> MutexGuard<'static, Watched> {
    WATCHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether some work is still winding down after the end of its budget.
pub fn has_stragglers() -> bool {
    watched().entries.iter().any(|entry| entry.budget.check().is_err())
}

/// The bytes that the process had resident when that was last measured.
#[inline]
pub fn resident() -> usize {
    RESIDENT.load(Relaxed)
}

pub fn measure() -> usize {
    let bytes = memory_stats::memory_stats().map_or(0, |usage| usage.physical_mem);
    RESIDENT.store(bytes, Relaxed);
    bytes
}

/// Hands freed memory back to the system, so that it no longer counts as resident.
pub fn trim() {
    // SAFETY: `malloc_trim` has no preconditions, and takes the allocator's locks.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
    measure();
}
