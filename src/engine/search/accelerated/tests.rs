//! The method alone, on one program of each kind that it is for. The recorder replays every trace.

use super::*;
use crate::engine::recorder::{finish, record};
use crate::lower::compile_for_tests;
use crate::program::CheckKind;
use crate::program::trace::Item;

/// The trace for the program's one assertion or invariant.
fn trace(source: &str) -> Trace {
    let program = compile_for_tests(source, false);
    let is_meant = |at: &usize| matches!(program.checks[*at].kind, CheckKind::Assertion | CheckKind::Invariant);
    let check = (0..program.checks.len()).find(is_meant).unwrap();
    let survey = AcceleratedRuns::survey(&program);
    let mut findings = record(&program, &Budget::unlimited(), |budget, board| {
        let mut method = AcceleratedRuns::new(&survey, budget, board);
        while board.is_open(CheckId::new(check)) && method.resume(Duration::ZERO).is_ok_and(|it| it != Progress::Done) {
        }
        method.hand_in();
    });
    match findings.swap_remove(check) {
        Some(Finding::Violated(trace)) => trace,
        other => panic!("{other:?}"),
    }
}

fn size(items: &[Item]) -> usize {
    items.iter().map(|item| if let Item::Repeat { body, .. } = item { 1 + size(body) } else { 1 }).sum()
}

fn is_deep_and_short(trace: &Trace, steps: u128, items: usize) {
    let written = size(&trace.items) + trace.subruns.iter().map(|body| size(body)).sum::<usize>();
    assert!(trace.length() >= Int::from(steps) && written <= items, "{written} items for {} steps", trace.length());
}

#[test]
fn three_nested_loops_stop_at_the_one_value_that_breaks_an_invariant() {
    let trace = trace(
        "shared n: int; invariant n != 123_456_789_012_345_678;
        fn main() { for _ in 0..1_000_000 { for _ in 0..1_000_000 { for _ in 0..1_000_000 { n += 1; } } } }",
    );
    is_deep_and_short(&trace, 123_456_789_012_345_678, 120);
}

#[test]
fn a_fork_tree_is_one_subrun_for_each_level() {
    let trace = trace(
        "fn size(depth: int) -> int {
            if depth == 0 { return 1; }
            let left = fork size(depth - 1); let right = fork size(depth - 1);
            let a = join left; let b = join right;
            return a + b + 1;
        }
        fn main() { assert size(60) < 1 << 60; }",
    );
    is_deep_and_short(&trace, 1 << 60, 60 * 20);
    assert!(trace.subruns.len() <= 60);
}

#[test]
fn a_recursion_that_halves_a_range_has_a_subrun_for_each_length() {
    let trace = trace(
        "fn count(low: int, high: int) -> int {
            if high - low <= 1 { return high - low; }
            let middle = (low + high) / 2;
            let left = fork count(low, middle); let right = count(middle, high);
            return (join left) + right;
        }
        fn main() { assert count(0, 1_000_000_007) < 1_000_000_000; }",
    );
    is_deep_and_short(&trace, 1_000_000_000, 60 * 20);
}

#[test]
fn a_recursion_with_a_loop_at_each_level_goes_a_billion_deep() {
    let trace = trace(
        "shared n: int;
        fn down(left: int) -> int { if left == 0 { return 0; } for _ in 0..1_000 { n += 1; } return down(left - 1) + 2; }
        fn main() { let sum = down(1_000_000_000); assert sum + n < 1_000_000_000_000; }",
    );
    is_deep_and_short(&trace, 1_000_000_000_000, 80);
}

#[test]
fn remainders_and_growing_sums_are_skipped_over() {
    let trace = trace(
        "shared sum: int; shared flushes: int;
        fn main() {
            for i in 0..1_000_000_000_000 { sum += i; if i % 1_000 == 0 { flushes += 1; } }
            assert sum < flushes * 1_000_000;
        }",
    );
    is_deep_and_short(&trace, 1_000_000_000_000, 120);
}

#[test]
fn an_inner_loop_may_grow_or_shrink_with_the_outer() {
    for inner in ["0..i", "i..1_000_000_000"] {
        let main =
            format!("for i in 0..1_000_000_000 {{ for _ in {inner} {{ pairs += 1; }} }} assert pairs < 1 << 58;");
        is_deep_and_short(&trace(&format!("shared pairs: int; fn main() {{ {main} }}")), 1 << 58, 150);
    }
}

#[test]
fn two_threads_take_a_counter_full_circle_while_a_third_sleeps() {
    let trace = trace(
        "shared tag: u32; shared turn: bool; shared laps: int;
        fn main() {
            spawn { loop { await !turn; tag += 1; turn = true; } }
            spawn { loop { await turn; laps += 1; turn = false; } }
            let seen = tag; let before = laps;
            atomic { if tag == seen { assert laps < before + 9; } }
        }",
    );
    is_deep_and_short(&trace, 1 << 32, 200);
}

#[test]
fn the_tag_of_a_lock_free_stack_comes_full_circle_at_32_bits() {
    let narrow = include_str!("../../../../tests/corpus/reported/aba_tag_wrap_bug.rpl");
    is_deep_and_short(&trace(&narrow.replace("0xF;", "0xFFFF_FFFF;").replace("u8", "u32")), 1 << 32, 600);
}

#[test]
fn a_program_in_which_nothing_repeats_is_soon_left_alone() {
    let program = compile_for_tests("shared n: int; fn main() { spawn { n += 1; } assert n < 2; }", false);
    let survey = AcceleratedRuns::survey(&program);
    let findings = record(&program, &Budget::unlimited(), |budget, board| {
        finish(AcceleratedRuns::new(&survey, budget, board));
        assert!(budget.check().is_ok());
    });
    assert!(findings.iter().all(Option::is_none));
}

#[test]
fn whatever_is_found_in_the_deep_programs_replays() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/corpus/deep");
    let (runs, mut found) = (crate::agreement::seeds(0..2), 0);
    for file in std::fs::read_dir(folder).unwrap() {
        let program = compile_for_tests(&std::fs::read_to_string(file.unwrap().path()).unwrap(), true);
        let survey = AcceleratedRuns::survey(&program);
        let findings = record(&program, &Budget::unlimited(), |budget, board| {
            let mut method = AcceleratedRuns::new(&survey, budget, board);
            runs.clone().for_each(|_| _ = method.resume(Duration::ZERO));
            method.hand_in();
        });
        found += findings.iter().flatten().count();
    }
    assert!(found > 0, "{found}");
}
