//! The only home of Z3. Callers give it [`Formula`](crate::logic::Formula)s and get plain data back.

pub mod horn;
mod solver;
mod terms;
mod text;

use std::sync::Once;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;

pub use solver::{Model, Solver, Undecided, minimise};
pub use text::Script;

use crate::budget::Budget;

/// How often a running solver's budget is tested.
const POLL: Duration = Duration::from_millis(4);

/// The version of the Z3 library in use.
pub fn version() -> String {
    z3::full_version().trim_start_matches("Z3 ").to_owned()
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
    let session = Session { budget: budget.child() };
    z3::with_z3_config(&z3::Config::new(), || {
        let context = z3::Context::thread_local();
        let handle = context.handle();
        let (running, finished) = crossbeam_channel::bounded::<()>(0);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                // An interrupt that arrives before a check starts is lost, so it is repeated.
                while finished.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                    if session.budget.check_memory(0).is_err() {
                        session.budget.cancel();
                        handle.interrupt();
                    }
                }
            });
            let _running = running;
            work(&session)
        })
    })
}

#[cfg(test)]
mod tests {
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
