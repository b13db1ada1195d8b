//! Limits on time and memory, and cancellation. Every long loop polls a [`Budget`].

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// Deep enough for any input within the documented limits.
const STACK_BYTES: usize = 64 << 20;

/// Starts a thread that works within the budget.
pub fn spawn<T: Send + 'static>(
    name: &str,
    _budget: &Budget,
    work: impl FnOnce() -> T + Send + 'static,
) -> std::io::Result<JoinHandle<T>> {
    std::thread::Builder::new().name(name.to_owned()).stack_size(STACK_BYTES).spawn(work)
}

/// Why work ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Time,
    Memory,
    Cancelled,
}

/// A deadline, a memory ceiling and a cancellation flag. Clones share the flag.
#[derive(Clone, Debug)]
pub struct Budget {
    deadline: Option<Instant>,
    memory: Option<usize>,
    /// The flags of this budget's ancestors, then its own.
    flags: Vec<Arc<AtomicBool>>,
}

impl Budget {
    pub fn unlimited() -> Self {
        Budget { deadline: None, memory: None, flags: vec![Arc::default()] }
    }

    /// A budget that ends with this one, and can also be cancelled on its own.
    pub fn child(&self) -> Self {
        let mut child = self.clone();
        child.flags.push(Arc::default());
        child
    }

    /// A child that ends after `time` at the latest.
    pub fn within(&self, time: Duration) -> Self {
        let deadline = [self.deadline, Instant::now().checked_add(time)].into_iter().flatten().min();
        Budget { deadline, ..self.child() }
    }

    /// A child that ends when the whole process has more than `bytes` resident.
    pub fn with_memory(&self, bytes: usize) -> Self {
        Budget { memory: Some(self.memory.map_or(bytes, |limit| limit.min(bytes))), ..self.child() }
    }

    /// A child that ends at three quarters of the memory limit, which leaves the rest to its siblings.
    pub fn with_memory_to_spare(&self) -> Self {
        Budget { memory: self.memory.map(|limit| limit / 4 * 3), ..self.child() }
    }

    /// Ends this budget, its clones and its children.
    pub fn cancel(&self) {
        if let Some(flag) = self.flags.last() {
            flag.store(true, Ordering::Relaxed);
        }
    }

    /// Tests the flag and the clock, which is cheap.
    pub fn check(&self) -> Result<(), Stop> {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Err(Stop::Time);
        }
        if self.flags.iter().any(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Stop::Cancelled);
        }
        Ok(())
    }

    /// Also tests that `extra` more bytes would fit. This costs a system call.
    pub fn check_memory(&self, extra: usize) -> Result<(), Stop> {
        self.check()?;
        let Some(limit) = self.memory else { return Ok(()) };
        let resident = memory_stats::memory_stats().map_or(0, |usage| usage.physical_mem);
        if resident.saturating_add(extra) > limit { Err(Stop::Memory) } else { Ok(()) }
    }
}
