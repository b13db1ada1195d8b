//! The process: its threads, its memory, Ctrl-C, panics and the exit code.

use std::io::Write;
use std::thread::{self, JoinHandle};

use super::console::Console;
use crate::budget::{self, Budget};
use crate::report::{Status, escape};

/// Deep enough for any input within the documented limits.
const STACK_BYTES: usize = 64 << 20;
/// The most that `--memory` defaults to.
const DEFAULT_MEMORY_BYTES: u64 = 4 << 30;
/// What shells give for a process that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

/// How a command ends, from the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exit {
    Success,
    Undecided,
    Failure,
    Error,
    Internal,
}

impl Exit {
    pub fn of(status: Status, accept_bounded: bool) -> Exit {
        match status {
            Status::Proved => Exit::Success,
            Status::Bounded if accept_bounded => Exit::Success,
            Status::Bounded | Status::Unknown => Exit::Undecided,
            Status::Violated => Exit::Failure,
            Status::Error => Exit::Error,
        }
    }

    /// Turns a success into an error if `--deny-warnings` has met a warning.
    pub fn denying(self, is_denied: bool, console: &Console) -> Exit {
        match self {
            Exit::Success if is_denied => console.error("there is a warning, and --deny-warnings allows none"),
            other => other,
        }
    }

    fn code(self) -> i32 {
        match self {
            Exit::Success => 0,
            Exit::Failure => 1,
            Exit::Error => 2,
            Exit::Undecided => 3,
            Exit::Internal => 4,
        }
    }
}

/// Starts a thread with a big stack.
pub fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    thread::Builder::new().stack_size(STACK_BYTES).spawn(work).unwrap_or_else(|error| {
        let _ = writeln!(std::io::stderr(), "error: cannot start a thread: {error}");
        leave(Exit::Internal)
    })
}

/// Does a command's work within its budget, whatever the work is doing, and prints the results that it hands over.
pub fn supervise(
    what: &str,
    budget: &Budget,
    console: &Console,
    work: impl FnOnce(&Console, &Budget, &dyn Fn(String)) -> Exit + Send + 'static,
) -> Exit {
    let (its_console, its_budget) = (console.for_worker(), budget.clone());
    let print = |text: Option<String>| console.print(&text.unwrap_or_default());
    budget::supervise(budget, move |print| work(&its_console, &its_budget, print), print)
        .unwrap_or_else(|why| console.unfinished(what, why))
}

/// A budget that Ctrl-C cancels. A second Ctrl-C ends the process. Call this at most once.
pub fn interruptible() -> Budget {
    let budget = Budget::unlimited();
    let handle = budget.clone();
    // If the handler cannot be set, Ctrl-C just ends the process.
    let _ = ctrlc::set_handler(move || match handle.check() {
        Ok(()) => handle.cancel(),
        Err(_) => terminate(INTERRUPTED),
    });
    budget
}

/// Half of what the machine, the container and `ulimit -v` allow, and at most 4 GiB.
pub fn default_memory() -> usize {
    let limits = [
        figure("/proc/meminfo", "MemTotal:").map(|kibibytes| kibibytes << 10),
        figure("/sys/fs/cgroup/memory.max", ""),
        address_space(),
    ];
    let bytes = limits.into_iter().flatten().map(|limit| limit / 2).fold(DEFAULT_MEMORY_BYTES, u64::min);
    usize::try_from(bytes).unwrap_or(usize::MAX)
}

/// Sets the heap of each later thread up at once, where glibc would grow it by a system call for each page. Freed
/// memory then stays with the process, so this is not for a command that has a limit on memory.
pub fn grow_heaps_at_once() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if address_space().is_none_or(|bytes| bytes >= 2 * DEFAULT_MEMORY_BYTES) {
        // SAFETY: this only sets a parameter of the allocator, and no other thread has started.
        unsafe { libc::mallopt(libc::M_TOP_PAD, 64 << 20) };
    }
}

/// glibc reserves 64 MiB of addresses for each thread that allocates, which `ulimit -v` counts as memory.
pub fn fit_address_space() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if address_space().is_some_and(|bytes| bytes < 2 * DEFAULT_MEMORY_BYTES) {
        // SAFETY: this only sets a parameter of the allocator, and no other thread has started.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

fn address_space() -> Option<u64> {
    figure("/proc/self/limits", "Max address space")
}

/// The number that follows a label in one of Linux's status files.
fn figure(path: &str, label: &str) -> Option<u64> {
    std::fs::read_to_string(path).ok()?.split_once(label)?.1.split_whitespace().next()?.parse().ok()
}

/// Makes a panic on any thread say that the fault is ours.
pub fn report_panics() {
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(|place| format!(" at {place}")).unwrap_or_default();
        let what = format!("{}{place}", panic.payload_as_str().unwrap_or("a panic"));
        let backtrace = std::backtrace::Backtrace::capture();
        let _ = std::io::stderr().write_all(internal_fault(&what).as_bytes());
        if backtrace.status() == std::backtrace::BacktraceStatus::Captured {
            let _ = writeln!(std::io::stderr(), "{backtrace}");
        }
    }));
}

pub fn internal_fault(what: &str) -> String {
    format!(
        "internal error: {}\nThis is a fault in rplc, and says nothing about your program. Please report it, with the \
         input and the output of `rplc --version`.\n",
        escape::lines(what)
    )
}

pub fn leave(exit: Exit) -> ! {
    let _ = std::io::stdout().flush();
    terminate(exit.code())
}

/// Ends the process without running Z3's static destructors, which a solver that is still winding down would trip on.
fn terminate(code: i32) -> ! {
    // SAFETY: `_exit` has no preconditions, and may be called from any thread.
    unsafe { libc::_exit(code) }
}
