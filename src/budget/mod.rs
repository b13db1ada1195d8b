//! Limits on time and memory, and cancellation.
//!
//! Every long loop polls a [`Budget`], and so ends in good order, with what it has found. One [`watchdog`] thread
//! measures the memory for all of them, and tells when work is *overdue*: it has gone on well past the end of its
//! budget. [`worker`] has the means to stop such work, and to do without it.

#[cfg(test)]
mod tests;
mod watchdog;
mod worker;

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub use watchdog::watch;
pub use worker::{Allocator, STACK_BYTES, Unfinished, catch, checkpoint, spawn, supervise};

/// Why work ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Time,
    Memory,
    Cancelled,
}

/// A deadline, a memory ceiling and a cancellation flag, which clones share. A budget that has ended stays ended.
#[derive(Clone, Debug)]
pub struct Budget {
    deadline: Option<Instant>,
    /// The limit for the whole process, in bytes. A level's ceiling may be lower.
    memory: usize,
    /// Those of this budget's ancestors, then its own.
    levels: Vec<Arc<Level>>,
    on_poll: Option<Hook>,
}

#[derive(Clone)]
struct Hook(Arc<dyn Fn() + Send + Sync>);

impl std::fmt::Debug for Hook {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Hook")
    }
}

#[derive(Debug)]
struct Level {
    ceiling: usize,
    state: AtomicU8,
}

const OPEN: u8 = 0;
const CANCELLED: u8 = 1;
const OUT_OF_MEMORY: u8 = 2;

impl Budget {
    pub fn unlimited() -> Self {
        Budget { deadline: None, memory: usize::MAX, levels: Vec::new(), on_poll: None }.child()
    }

    /// The same limits, with something to do at each poll.
    pub fn on_poll(&self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        Budget { on_poll: Some(Hook(Arc::new(hook))), ..self.clone() }
    }

    /// A budget that ends with this one, and can also be cancelled on its own.
    pub fn child(&self) -> Self {
        self.with_ceiling(usize::MAX)
    }

    /// A child that ends after `time` at the latest.
    pub fn within(&self, time: Duration) -> Self {
        let deadline = [self.deadline, Instant::now().checked_add(time)].into_iter().flatten().min();
        Budget { deadline, ..self.child() }
    }

    /// A child that ends when the whole process has more than `bytes` resident.
    pub fn with_memory(&self, bytes: usize) -> Self {
        // The last measurement may be of work that is long over.
        watchdog::measure();
        Budget { memory: self.memory.min(bytes), ..self.with_ceiling(bytes) }
    }

    /// A child that ends at three quarters of the memory limit, which leaves the rest to its siblings.
    pub fn with_memory_to_spare(&self) -> Self {
        self.with_memory_share(75)
    }

    /// A child that ends, alone, at this many percent of the memory limit.
    pub fn with_memory_share(&self, percent: usize) -> Self {
        let ceiling = self.memory / 100 * percent;
        if watchdog::resident() > ceiling {
            watchdog::trim();
        }
        self.with_ceiling(ceiling)
    }

    fn with_ceiling(&self, ceiling: usize) -> Self {
        let mut child = self.clone();
        child.levels.push(Arc::new(Level { ceiling, state: AtomicU8::new(OPEN) }));
        child
    }

    /// Ends this budget, its clones and its children.
    pub fn cancel(&self) {
        if let Some(level) = self.levels.last() {
            level.state.fetch_max(CANCELLED, Relaxed);
        }
    }

    /// Tests the flags, the clock and the watchdog's last measurement of memory, which is cheap.
    pub fn check(&self) -> Result<(), Stop> {
        if let Some(Hook(hook)) = &self.on_poll {
            hook();
        }
        let resident = watchdog::resident();
        let (mut state, mut exceeded) = (OPEN, None);
        for level in &self.levels {
            state = state.max(level.state.load(Relaxed));
            exceeded = exceeded.or((resident > level.ceiling).then_some(level));
        }
        match (state, exceeded) {
            (OUT_OF_MEMORY, _) => Err(Stop::Memory),
            _ if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) => Err(Stop::Time),
            (CANCELLED, _) => Err(Stop::Cancelled),
            (_, Some(outermost)) => {
                outermost.state.store(OUT_OF_MEMORY, Relaxed);
                Err(Stop::Memory)
            }
            (_, None) => Ok(()),
        }
    }

    /// Also tests that `extra` more bytes would fit; if they would not, the budget goes on. This costs a system call.
    pub fn check_memory(&self, extra: usize) -> Result<(), Stop> {
        if self.memory == usize::MAX {
            return self.check();
        }
        let needed = watchdog::measure().saturating_add(extra);
        self.check()?;
        if self.levels.iter().any(|level| needed > level.ceiling) { Err(Stop::Memory) } else { Ok(()) }
    }

    /// Before the first check, sees to it that what earlier work took does not count against this budget.
    pub fn reclaim_memory(&self) {
        let began = Instant::now();
        while watchdog::measure() > self.memory / 4 {
            let is_being_freed = watchdog::has_stragglers();
            watchdog::trim();
            let is_late = began.elapsed() > watchdog::GRACE || self.deadline.is_some_and(|end| Instant::now() >= end);
            if !is_being_freed || is_late {
                break;
            }
            std::thread::sleep(5 * watchdog::TICK);
        }
    }

    /// Whether the process is a tenth over the memory limit.
    fn is_far_over_memory(&self) -> bool {
        watchdog::resident() > self.memory.saturating_add(self.memory / 10)
    }
}
