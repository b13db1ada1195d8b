//! The only home of Z3. Callers give it [`Formula`](crate::logic::Formula)s and get plain data back.

pub mod horn;
mod solver;
mod terms;
mod text;
mod versions;

use std::cell::Cell;
use std::sync::Once;

pub use solver::{Model, Solver, Undecided, minimise};
pub use text::{Script, Writer};

use crate::budget::{self, Budget};

/// The percentage of the memory limit at which a session ends. Z3 is slow to stop, and other work may yet go on.
const MEMORY_SHARE: usize = 90;

thread_local! {
    /// How many errors Z3 has reported on this thread.
    static ERRORS: Cell<u64> = const { Cell::new(0) };
}

/// The version of the Z3 library in use.
pub fn version() -> String {
    z3::full_version().trim_start_matches("Z3 ").to_owned()
}

/// Refuses a library that is not tested. The one that was loaded need not be the one that the build found.
pub fn check_version() -> Result<(), String> {
    let [mut major, mut minor, mut build, mut revision] = [0; 4];
    // SAFETY: the four pointers are valid for writes.
    unsafe { z3_sys::Z3_get_version(&mut major, &mut minor, &mut build, &mut revision) };
    if versions::TESTED.contains(&(major, minor)) {
        return Ok(());
    }
    Err(format!("rplc needs Z3 {}, but the library that was loaded is {major}.{minor}.{build}", versions::tested()))
}

/// Proof that the current thread has a Z3 context of its own, which stops when the budget ends.
///
/// After an interrupt Z3 may drop assertions without a word, so no answer counts once the budget has ended.
pub struct Session {
    pub budget: Budget,
}

/// Runs `work` in a fresh Z3 context.
pub fn session<R: Send + Sync>(budget: &Budget, work: impl FnOnce(&Session) -> R + Send + Sync) -> R {
    // Left to itself, Z3 takes over the signal during each query, and Ctrl-C would end only that query.
    static LEAVE_SIGNALS_ALONE: Once = Once::new();
    LEAVE_SIGNALS_ALONE.call_once(|| z3::set_global_param("ctrl_c", "false"));
    let session = Session { budget: budget.with_memory_share(MEMORY_SHARE) };
    z3::with_z3_config(&z3::Config::new(), || {
        let context = z3::Context::thread_local();
        // SAFETY: the context is alive, and the handler does not unwind.
        unsafe { z3_sys::Z3_set_error_handler(context.get_z3_context(), Some(count_error)) };
        let interrupter = Interrupter(context.get_z3_context());
        // An interrupt that arrives before a check starts is lost, so it is as well that the watchdog repeats it.
        // SAFETY: the watch is dropped before the context.
        let _watch = budget::watch(&session.budget, move |_| unsafe { interrupter.interrupt() })
            .expect("the watchdog's thread starts");
        work(&session)
    })
}

struct Interrupter(z3_sys::Z3_context);

// SAFETY: `Z3_interrupt` is made to be called from another thread.
unsafe impl Send for Interrupter {}

impl Interrupter {
    /// # Safety
    ///
    /// The context must be alive.
    unsafe fn interrupt(&self) {
        unsafe { z3_sys::Z3_interrupt(self.0) }
    }
}

/// Each call into Z3 resets the error code, and one method of the `z3` crate makes several. A handler misses none.
extern "C" fn count_error(_: z3_sys::Z3_context, _: z3_sys::ErrorCode) {
    ERRORS.set(ERRORS.get() + 1);
}

/// The result of some calls into Z3, unless one of them failed. The `z3` crate would go on as if it had not.
fn without_error<T>(calls: impl FnOnce() -> T) -> Option<T> {
    let before = ERRORS.get();
    let result = calls();
    (ERRORS.get() == before).then_some(result)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::solver::Answer;
    use super::*;
    use crate::int::Int;
    use crate::logic::{Formula, Linear, VarId};

    fn x(index: u32) -> Linear {
        Linear::var(VarId(index))
    }

    /// More pigeons than holes, which takes Z3 far longer than any test.
    fn pigeons() -> Formula {
        let placed = (0..40).map(|a| Formula::within(&x(a), &1.into(), &39.into()));
        Formula::and(placed.chain((0..40).flat_map(|a| (0..a).map(move |b| !Formula::equal(x(a), x(b))))))
    }

    #[test]
    fn values_of_any_size_come_back_exactly() {
        let huge = -Int::from(10).pow(60);
        let found = session(&Budget::unlimited(), |session| {
            let mut solver = Solver::new(session);
            solver.add(&Formula::equal(x(0).quotient(&7.into()), Linear::constant(huge.clone())));
            solver.add(&Formula::equal(x(0).remainder(&7.into()), Linear::constant(3)));
            assert_eq!(solver.check(), Answer::Sat);
            solver.model().map(|model| model.value(VarId(0)))
        });
        assert_eq!(found, Some(huge * 7 + 3));
    }

    #[test]
    fn the_loaded_library_is_a_tested_one() {
        assert_eq!(check_version(), Ok(()));
    }

    #[test]
    fn the_budget_and_a_query_limit_both_stop_the_solver() {
        let short = Duration::from_millis(50);
        for (budget, limit) in [(Budget::unlimited().within(short), None), (Budget::unlimited(), Some(short))] {
            let answer = session(&budget, |session| {
                let mut solver = Solver::new(session);
                solver.limit_to(limit);
                solver.add(&pigeons());
                solver.check()
            });
            assert_eq!(answer, Answer::Unknown);
        }
    }
}
