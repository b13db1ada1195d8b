//! Pairs of programs that differ in one point, on which the proof of the first depends.

use std::time::Duration;

use crate::budget::Budget;
use crate::engine::{Finding, recorder};
use crate::lower::compile_for_tests;

/// `$` stands for the first text in a program that is proved, and for the second in one that has a counterexample.
fn check(source: &str, right: &str, wrong: &str) {
    let is_proved = |text: &str, seconds| {
        let program = compile_for_tests(&source.replace('$', text), false);
        let findings = recorder::rankings(&program, &Budget::unlimited().within(Duration::from_secs(seconds)));
        let mut own = findings.iter().zip(&program.checks).filter(|(_, check)| check.kind.is_about_progress());
        own.all(|(finding, _)| matches!(finding, Some(Finding::Proved(_))))
    };
    assert!(is_proved(right, 60), "{right}");
    assert!(!is_proved(wrong, 2), "{wrong}");
}

#[test]
fn another_thread_must_not_raise_the_function() {
    let source = "check termination; shared n: int = *; shared m: int;
                  fn main() { daemon { loop { $ += 1; } } while n > 0 { n -= 1; } }";
    check(source, "m", "n");
}

#[test]
fn each_child_of_a_recursion_must_get_less() {
    let source = "check termination;
                  fn f(n: int) { if n > 0 { par { f(n - 1); } and { f($); } } } fn main() { f(*); }";
    check(source, "n - 2", "n");
}

#[test]
fn a_function_has_to_be_bounded() {
    check("check termination; shared n: int = *; fn main() { while n $ 0 { n -= 1; } }", ">", "!=");
}

#[test]
fn a_loop_may_count_up_to_any_bound() {
    check(
        "check termination; shared s: int; fn main() { let n: int = *; par for _ in 0..n { $ { s += 1; } } }",
        "",
        "loop",
    );
    let search = "check termination; fn main() { let low = 0; let high: int = *;
                  while low < high { let middle = (low + high) / 2; if * { low = $; } else { high = middle; } } }";
    check(search, "middle + 1", "middle");
}

#[test]
fn weak_fairness_owes_a_move_only_at_a_condition_that_stays() {
    let source = "shared open: bool; shared n: int;
                  fn main() { daemon { open = true; loop { n += 1; $ } } eventually { await open; } }";
    check(source, "", "open = !open;");
}

#[test]
fn a_loop_of_any_rounds_ends_only_if_it_is_not_entered_again() {
    check("check termination; shared n: int; fn main() { $ { while * { spawn { n += 1; } } } }", "", "loop");
}

#[test]
fn a_run_that_ends_must_not_owe_a_response() {
    let source = "shared n: int = * where n > 0; eventually n == 0; fn main() { while n > $ { n -= 1; } }";
    check(source, "0", "1");
}

#[test]
fn a_run_must_not_end_in_a_deadlock() {
    check(
        "check termination; shared n: int = * where n >= 0; fn main() { while n > 0 { n -= 1; } await n == $; }",
        "0",
        "1",
    );
}
