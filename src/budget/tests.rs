//! Limits hold for workers that never poll.

use std::process::Command;
use std::sync::atomic::AtomicUsize;
use std::thread::sleep;

use super::*;
use crate::logic::Formula;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const MEGABYTE: usize = 1 << 20;

/// Runs the calling test again in a process of its own, as memory is measured for the whole process.
fn alone(test: impl FnOnce()) {
    if std::env::var_os("RPLC_TEST_ALONE").is_some() {
        return test();
    }
    let mut again = Command::new(std::env::current_exe().unwrap());
    again.args(["--exact", std::thread::current().name().unwrap()]).env("RPLC_TEST_ALONE", "1");
    let report = String::from_utf8(again.output().unwrap().stdout).unwrap();
    assert!(report.contains("1 passed"), "{report}");
}

/// Grows by up to a gigabyte, slowly enough for a watchdog on a busy machine.
fn grow(mut each_round: impl FnMut()) {
    let mut kept = Vec::new();
    for _ in 0..4_000 {
        kept.push(vec![1u8; MEGABYTE / 4]);
        each_round();
        sleep(Duration::from_micros(500));
    }
}

fn overdue<T: Send + 'static>(budget: &Budget, work: impl FnOnce() -> T + Send + 'static) -> Option<Stop> {
    match supervise(budget, |_| work(), |_: Option<()>| {}) {
        Err(Unfinished::Overdue(stop)) => Some(stop),
        _ => None,
    }
}

#[test]
fn a_lower_ceiling_ends_only_its_own_budget_and_for_good() {
    alone(|| {
        let whole = Budget::unlimited().with_memory(400 * MEGABYTE);
        let (thrifty, sibling) = (whole.with_memory_share(25), whole.child());
        assert_eq!((thrifty.check_memory(200 * MEGABYTE), thrifty.check()), (Err(Stop::Memory), Ok(())));
        let block = std::hint::black_box(vec![1u8; 120 * MEGABYTE]);
        assert_eq!(thrifty.child().check_memory(0), Err(Stop::Memory));
        drop(block);
        assert_eq!(whole.with_memory_share(25).check(), Ok(()));
        assert_eq!((sibling.check(), whole.check()), (Ok(()), Ok(())));
        assert_eq!(thrifty.within(Duration::ZERO).check(), Err(Stop::Memory));
    });
}

#[test]
fn a_worker_that_is_stuck_is_not_waited_for() {
    let (_release, stuck) = crossbeam_channel::bounded::<()>(0);
    assert_eq!(overdue(&Budget::unlimited().within(Duration::ZERO), move || stuck.recv()), Some(Stop::Time));
}

#[test]
fn news_and_panics_reach_the_supervisor() {
    let mut heard = Vec::new();
    let work = |tell: &dyn Fn(u8)| {
        [1, 2].into_iter().for_each(tell);
        panic!("on purpose")
    };
    let ending: Result<(), _> = supervise(&Budget::unlimited(), work, |news| heard.extend(news));
    assert!(matches!(ending, Err(Unfinished::Panicked)));
    assert_eq!(heard, [1, 2]);
}

#[test]
fn a_loop_that_builds_formulas_unwinds_and_can_be_joined() {
    let endless = || {
        loop {
            Formula::and([]);
            sleep(watchdog::TICK);
        }
    };
    let budget = Budget::unlimited();
    let worker = spawn("endless", &budget, move || catch::<()>(endless)).unwrap();
    budget.cancel();
    assert_eq!(worker.join().unwrap(), Err(Stop::Cancelled));
}

#[test]
fn what_an_unwound_worker_took_is_free_for_the_next() {
    alone(|| {
        let budget = || Budget::unlimited().with_memory(100 * MEGABYTE);
        assert_eq!(overdue(&budget(), || grow(checkpoint)), Some(Stop::Memory));
        let next = budget();
        next.reclaim_memory();
        assert_eq!(next.check_memory(50 * MEGABYTE), Ok(()));
    });
}

#[test]
fn a_worker_with_no_checkpoint_is_kept_from_growing() {
    static ROUNDS: AtomicUsize = AtomicUsize::new(0);
    alone(|| {
        let budget = Budget::unlimited().with_memory(200 * MEGABYTE);
        assert_eq!(overdue(&budget, || grow(|| _ = ROUNDS.fetch_add(1, Relaxed))), Some(Stop::Memory));
        let mut before = 0;
        while std::mem::replace(&mut before, ROUNDS.load(Relaxed)) < before {
            sleep(Duration::from_millis(200));
        }
        let resident = watchdog::measure();
        assert!((200 * MEGABYTE..=240 * MEGABYTE).contains(&resident), "{resident}");
    });
}
