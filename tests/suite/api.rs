//! `rplc::Program`, as another crate uses it.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rplc::{Error, Options, Program, Report, Verdict};

use crate::support::Folder;

/// Threads and memory are counted for the whole process, so these tests take turns.
fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn patient() -> Options {
    Options::default().timeout(Duration::from_secs(120))
}

#[test]
fn checks_come_with_verdicts_and_traces_that_the_command_replays() {
    let _turn = turn();
    let folder = Folder::new();
    folder.write("lib.rpl", "shared x: int;\nfn bump() { x += 1; assert x < MOST, \"room\"; }");
    let text = "use \"lib.rpl\";\r\nconst MOST = 9;\r\nreachable x == 1;\r\nreachable x == 7;\r\nfn main() { bump(); bump(); }";
    let program = Program::new(text).path(folder.write("main.rpl", text)).define("MOST", 5).define("MOST", 2);
    let report = program.verify(&patient()).unwrap();
    let last = |check: &rplc::Check<'_>| check.trace().and_then(|trace| trace.final_value("x"));
    let checks: Vec<_> =
        report.checks().map(|check| (check.kind(), check.line(), check.verdict(), last(&check))).collect();
    let expected = [
        ("goal", 3, Verdict::Proved, Some("1".to_owned())),
        ("goal", 4, Verdict::Violated, None),
        ("assertion", 2, Verdict::Violated, Some("2".to_owned())),
    ];
    assert_eq!((report.verdict(), checks), (Verdict::Violated, expected.into()));
    let failed = report.checks().last().unwrap();
    assert!(failed.file().ends_with("lib.rpl") && failed.message() == Some("room"), "{failed:?}");
    let trace = failed.trace().unwrap();
    assert!(trace.length().to_i128() >= Some(2) && trace.to_string().contains("x += 1"), "{trace}");
    assert!(report.to_string().ends_with("violated (2 violated, 1 proved)"), "{report}");

    folder.write("report.json", report.to_json());
    let replayed = folder.rplc(["replay", "main.rpl", "report.json"]);
    assert_eq!(replayed.code, 0, "{replayed:?}");
}

#[test]
fn errors_and_warnings_are_drawn_on_their_lines() {
    let _turn = turn();
    for (text, code) in [("fn main() { asert true; }", "E0004"), ("", "E0017"), (&"(".repeat(9_000), "E000")] {
        let refused = Program::new(text).verify(&patient());
        assert!(matches!(&refused, Err(Error::Invalid(why)) if why.contains(code)), "{refused:?}");
    }
    let report = Program::new("const SPARE = 1; fn main() { }").verify(&patient()).unwrap();
    assert!(
        matches!(&report.warnings()[..], [one] if one.contains("W0001") && one.contains("<program>:1")),
        "{report}"
    );
}

#[test]
fn limits_end_the_work_and_leave_no_thread_working() {
    let _turn = turn();
    let is_open = |report: &Report| matches!(report.verdict(), Verdict::Bounded | Verdict::Unknown);
    let collatz = "fn main() {
        let start: int = *;
        assume start > 4;
        let n = start;
        while n > 1 { if n % 2 == 0 { n = n / 2; } else { n = 3 * n + 1; } assert n != start; }
    }";
    let report = Program::new(collatz).verify(&Options::default().timeout(Duration::from_secs(1))).unwrap();
    assert!(is_open(&report) && report.to_string().contains("time"), "{report}");
    assert_no_work_goes_on();

    let large = "shared x: int; fn main() { assert forall i in 0..390_000: x != i + 1; }";
    let report = Program::new(large).verify(&patient().memory(60 << 20)).unwrap();
    assert!(is_open(&report) && report.to_string().contains("memory"), "{report}");
    assert_no_work_goes_on();
}

/// The watchdog's thread ends when no working thread is left for it to watch, and not before. Z3's idle timers stay, and
/// bear the names of the threads that started them, so those names would not tell.
fn assert_no_work_goes_on() {
    let has_thread = |name: &str| {
        let mut tasks = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        tasks.any(|task| std::fs::read_to_string(task.path().join("comm")).is_ok_and(|own| own.trim() == name))
    };
    let ends = (0..2_000).any(|_| {
        std::thread::sleep(Duration::from_millis(5));
        !has_thread("watchdog")
    });
    assert!(ends);
}
