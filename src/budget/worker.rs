//! Threads that work within a budget, and what becomes of one that does not poll it.
//!
//! Once such a thread is overdue, three things happen:
//!
//! - It unwinds from its next [`checkpoint`], which frees its memory. The constructors that heavy loops use have one.
//! - Its supervisor, if it has one, stops waiting for it: see [`supervise`].
//! - If it meets no checkpoint and goes on allocating, the [`Allocator`] suspends it. Only the binary has that.
//!
//! None of these yields a result, so none can turn unfinished work into a proof.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::OnceCell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;

use super::watchdog::{self, Ended};
use super::{Budget, Stop};

/// Deep enough for any input within the documented limits.
pub const STACK_BYTES: usize = 64 << 20;
/// How long a supervisor waits for news before it calls its listener with none.
const HEARTBEAT: Duration = Duration::from_millis(50);

/// How many workers are overdue. While there are none, a checkpoint or an allocation costs one load more.
static OVERDUE: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static CURRENT: OnceCell<Arc<Worker>> = const { OnceCell::new() };
}

struct Worker {
    budget: Budget,
    overdue: OnceLock<Stop>,
    /// The bytes that it has asked for since it became overdue.
    allocated: AtomicUsize,
}

impl Drop for Worker {
    fn drop(&mut self) {
        OVERDUE.fetch_sub(usize::from(self.overdue.get().is_some()), Relaxed);
    }
}

/// Starts a thread, with a big stack, that works within the budget.
///
/// If it becomes overdue it may unwind, with no message. [`catch`] tells that from a panic.
pub fn spawn<T: Send + 'static>(
    name: &str,
    budget: &Budget,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    let worker = Arc::new(Worker { budget: budget.clone(), overdue: OnceLock::new(), allocated: AtomicUsize::new(0) });
    let watched = worker.clone();
    let watch = watchdog::watch(budget, move |Ended { stop, is_overdue }| {
        if is_overdue && watched.overdue.set(stop).is_ok() {
            OVERDUE.fetch_add(1, Relaxed);
        }
    })?;
    thread::Builder::new().name(name.to_owned()).stack_size(STACK_BYTES).spawn(move || {
        let _watch = watch;
        CURRENT.with(|current| _ = current.set(worker));
        work()
    })
}

/// Unwinds if this thread is overdue, as salsa cancels a query.
#[inline]
pub fn checkpoint() {
    if OVERDUE.load(Relaxed) > 0 {
        unwind_if_overdue();
    }
}

#[cold]
fn unwind_if_overdue() {
    if let Ok(Some(stop)) = CURRENT.try_with(|current| current.get()?.overdue.get().copied())
        && cfg!(panic = "unwind")
        && !thread::panicking()
    {
        resume_unwind(Box::new(stop));
    }
}

/// Runs `work`, and says why if a [`checkpoint`] ended it. A panic passes through.
///
/// After an error, whatever `work` was changing may be half changed, and must be dropped.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, Stop> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| *payload.downcast().unwrap_or_else(|it| resume_unwind(it)))
}

/// Why supervised work has no result.
#[derive(Debug)]
pub enum Unfinished {
    Overdue(Stop),
    /// The panic hook has said why.
    Panicked,
    NoThread(io::Error),
}

enum Message<News, T> {
    News(News),
    End(Result<T, Unfinished>),
}

/// Runs `work` on a thread of its own, and waits until it ends or is overdue, whatever it is doing.
///
/// `listen` runs on the calling thread. It gets all that the work tells, and `None` now and then in between.
pub fn supervise<News: Send + 'static, T: Send + 'static>(
    budget: &Budget,
    work: impl FnOnce(&dyn Fn(News)) -> T + Send + 'static,
    mut listen: impl FnMut(Option<News>),
) -> Result<T, Unfinished> {
    budget.reclaim_memory();
    let (sender, messages) = crossbeam_channel::unbounded();
    let mut alarm = Some(sender.clone());
    let _watch = watchdog::watch(budget, move |Ended { stop, is_overdue }| {
        if let Some(alarm) = alarm.take_if(|_| is_overdue) {
            let _ = alarm.send(Message::End(Err(Unfinished::Overdue(stop))));
        }
    })
    .map_err(Unfinished::NoThread)?;
    spawn("work", budget, move || {
        let tell = |news| _ = sender.send(Message::News(news));
        let ending = catch_unwind(AssertUnwindSafe(|| catch(|| work(&tell)).map_err(Unfinished::Overdue)));
        let _ = sender.send(Message::End(ending.unwrap_or(Err(Unfinished::Panicked))));
    })
    .map_err(Unfinished::NoThread)?;
    loop {
        match messages.recv_timeout(HEARTBEAT) {
            Ok(Message::News(news)) => listen(Some(news)),
            Ok(Message::End(ending)) => return ending,
            Err(RecvTimeoutError::Timeout) => listen(None),
            Err(RecvTimeoutError::Disconnected) => return Err(Unfinished::Panicked),
        }
    }
}

/// The system's allocator, which also suspends an overdue worker for as long as memory is a tenth over its limit.
///
/// An allocator may not unwind, so the worker keeps what it has. It is first allowed a twentieth of the limit, in
/// which it will most likely meet a poll or a checkpoint.
pub struct Allocator;

impl Allocator {
    #[inline]
    fn admit(bytes: usize) {
        if OVERDUE.load(Relaxed) > 0 {
            Allocator::suspend_if_overdue(bytes);
        }
    }

    #[cold]
    fn suspend_if_overdue(bytes: usize) {
        let _ = CURRENT.try_with(|current| {
            let Some(worker) = current.get().filter(|worker| worker.overdue.get().is_some()) else { return };
            let allocated = worker.allocated.fetch_add(bytes, Relaxed).saturating_add(bytes);
            while allocated > worker.budget.memory / 20 && worker.budget.is_far_over_memory() && !thread::panicking() {
                thread::sleep(HEARTBEAT);
            }
        });
    }
}

// SAFETY: every call is passed on to `System` as it is. `admit` neither allocates nor unwinds.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        Allocator::admit(layout.size());
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        Allocator::admit(layout.size());
        unsafe { System.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        Allocator::admit(size.saturating_sub(layout.size()));
        unsafe { System.realloc(block, layout, size) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
