//! Traces that are runs, but do not show what they claim, must be refused.

use super::super::{Problem, ReplayError, replay};
use crate::budget::Budget;
use crate::int::Int;
use crate::lower::compile_for_tests;
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::program::{CheckId, CheckKind};

/// A step is its frame, then `>` and the frame that it starts, then `:` and each choice. `+` after a frame is a stride of
/// 1. The endless block follows a `|`.
fn trace(text: &str) -> Trace {
    let frame = |text: &str| FrameRef {
        stride: text.ends_with('+').into(),
        ..FrameRef::fixed(text.trim_end_matches('+').parse::<Int>().unwrap())
    };
    let step = |text: &str| {
        let mut parts = text.split(':');
        let mut frames = parts.next().unwrap().split('>').map(frame);
        Step {
            frame: frames.next().unwrap(),
            child: frames.next(),
            choices: parts.map(|choice| choice.parse().unwrap()).collect(),
        }
    };
    let (finite, forever) = text.split_once('|').unwrap_or((text, ""));
    let items = finite.split_whitespace().map(step).map(Item::Step).collect();
    Trace { items, forever: forever.split_whitespace().map(step).collect(), ..Trace::default() }
}

/// Judges the first check of a kind. `Err(None)` is a trace that is too hard.
fn judge(kind: CheckKind, source: &str, steps: &str) -> Result<(), Option<Problem>> {
    let program = compile_for_tests(source, false);
    let check = CheckId::new(program.checks.iter().position(|check| check.kind == kind).unwrap());
    match replay(&program, &trace(steps), check, &Budget::unlimited()) {
        Ok(_) => Ok(()),
        Err(ReplayError::Invalid(_, problem)) => Err(Some(problem)),
        Err(_) => Err(None),
    }
}

fn termination(source: &str, steps: &str) -> Result<(), Option<Problem>> {
    judge(CheckKind::Termination, &format!("check termination; {source}"), steps)
}

#[test]
fn every_round_of_an_endless_block_has_to_run() {
    let counting = |start: &str, change: &str| {
        termination(&format!("shared n: int = {start}; fn main() {{ while n > 0 {{ {change} }} }}"), "| 0 0")
    };
    for change in ["n += 1;", "n *= 2;", "n = 3 * n + 1;", "n = n % 7 + 1;"] {
        assert_eq!(counting("1", change), Ok(()), "{change}");
    }
    for change in ["n -= 1;", "n /= 2;", "n = (n + 1) % 2_000_000_000;"] {
        assert_eq!(counting("1_000_000_000", change), Err(None), "{change}");
    }
    assert_eq!(termination("shared n: 0..1000; fn main() { loop { n += 1; } }", "| 0"), Err(None));
    assert_eq!(termination("fn main() { loop { } }", "0"), Err(Some(Problem::GoesOn)));
}

#[test]
fn a_counter_may_wrap_or_step_over_its_end_for_ever() {
    let counting = |start: &str, test: &str, change: &str| {
        termination(&format!("shared n: {start}; fn main() {{ while {test} {{ {change} }} }}"), "| 0 0")
    };
    assert_eq!(counting("u32", "n <= 0xFFFF_FFFF", "n += 1;"), Ok(()));
    assert_eq!(counting("u64 = 1_000", "n >= 0", "n -= 1;"), Ok(()));
    assert_eq!(counting("u32", "n < 0xFFFF_FFFF", "n += 1;"), Err(None));
    assert_eq!(counting("int = 1_000_000_001", "n != 0", "n -= 2;"), Ok(()));
    assert_eq!(counting("int = 1_000_000_002", "n != 0", "n -= 2;"), Err(None));
    assert_eq!(counting("u32 = 1_000_000_001", "n != 0", "n -= 3;"), Err(None));
}

#[test]
fn calls_may_pile_up_but_not_run_out() {
    let source = |call: &str| format!("fn down(n: int) {{ if n > 0 {{ down({call}); }} }} fn main() {{ down(1000); }}");
    assert_eq!(termination(&source("n + 1"), "0>1 1 1>2 | 2+ 2+>3+"), Ok(()));
    assert_eq!(termination(&source("n - 1"), "0>1 1 1>2 | 2+ 2+>3+"), Err(None));
}

#[test]
fn a_thread_that_is_owed_a_move_has_to_move() {
    let source = |fairness: &str, other: &str| {
        format!("fairness {fairness}; shared a: bool; fn main() {{ spawn {{ {other} }} loop {{ a = !a; }} }}")
    };
    let unfair = Err(Some(Problem::Unfair(Int::ONE)));
    assert_eq!(termination(&source("weak", "await a;"), "0>1 | 0 0"), Ok(()));
    assert_eq!(termination(&source("strong", "await a;"), "0>1 | 0 0"), unfair);
    assert_eq!(termination(&source("strong", "await a && !a;"), "0>1 | 0 0"), Ok(()));
    assert_eq!(termination(&source("weak", "await a || !a;"), "0>1 | 0 0"), unfair);
    assert_eq!(termination(&source("weak", "assume a;"), "0>1 | 0 0"), unfair);
}

#[test]
fn threads_that_are_left_behind_are_owed_moves_too() {
    let source = |body: &str| format!("shared a: bool; fn main() {{ loop {{ spawn {{ {body} }} }} }}");
    assert_eq!(termination(&source("await a;"), "| 0>1+"), Ok(()));
    assert!(matches!(termination(&source("a = true;"), "| 0>1+"), Err(Some(Problem::Unfair(_)))));
}

#[test]
fn a_thread_may_not_rest_once_a_growing_value_lets_it_move() {
    let source = "shared n: int; fn main() { spawn { await n > 1_000_000; } loop { n += 1; } }";
    assert_eq!(termination(source, "0>1 | 0"), Err(Some(Problem::Unfair(Int::ONE))));
}

#[test]
fn while_any_has_to_end_and_a_fault_is_not_fair() {
    assert_eq!(termination("fn main() { while * { } }", "0:0 | 0:0"), Err(Some(Problem::EndlessChoice)));
    assert_eq!(termination("fn main() { loop { while * { } } }", "| 0:0 0:0 0:1"), Ok(()));
    let faulty = "shared n: 0..1; fn main() { spawn { n += 1; } loop { } }";
    assert_eq!(termination(faulty, "0>1 1 | 0"), Err(Some(Problem::Faulted)));
}

#[test]
fn what_is_owed_must_never_come() {
    let liveness = |item: &str, steps| {
        judge(CheckKind::Liveness, &format!("shared n: int; {item}; fn main() {{ loop {{ n += 1; }} }}"), steps)
    };
    assert_eq!(liveness("eventually n < 0", "| 0"), Ok(()));
    assert_eq!(liveness("eventually n == 1", "0 0 | 0"), Err(Some(Problem::CheckHolds)));
    assert_eq!(liveness("eventually n == 1_000_000", "| 0"), Err(None));
    assert_eq!(liveness("whenever n == 2 eventually n == 1", "0 0 | 0"), Ok(()));
    assert_eq!(liveness("whenever n < 0 eventually false", "| 0"), Err(Some(Problem::CheckHolds)));
    let block =
        |body: &str, steps| judge(CheckKind::Liveness, &format!("shared a: bool; fn main() {{ {body} }}"), steps);
    assert_eq!(block("eventually { loop { a = !a; } }", "0 | 0 0"), Ok(()));
    assert_eq!(block("loop { eventually { a = !a; } }", "| 0 0 0 0"), Err(Some(Problem::CheckHolds)));
}

#[test]
fn a_race_needs_two_threads_that_can_both_move() {
    let race = |other: &str, steps| {
        judge(
            CheckKind::Race,
            &format!("check races; shared a: bool; fn main() {{ spawn {{ a = true; }} {other} }}"),
            steps,
        )
    };
    assert_eq!(race("a = false;", "0>1 0 1"), Ok(()));
    assert_eq!(race("a = false;", "0>1 1 1"), Err(Some(Problem::NoConflict)));
    assert_eq!(race("assert a;", "0>1 0 1"), Err(Some(Problem::NoConflict)));
    assert_eq!(race("atomic { await a; a = false; }", "0>1 1 0"), Err(Some(Problem::Blocked)));
}

#[test]
fn a_thread_is_stuck_only_if_nothing_that_follows_helps_or_excuses_it() {
    let stuck = |daemon: &str| {
        let source =
            format!("check stuck; shared a: bool; shared n: int; fn main() {{ daemon {{ {daemon} }} await a; }}");
        judge(CheckKind::Stuck, &source, "0>1")
    };
    assert_eq!(stuck("loop { n += 1; }"), Ok(()));
    assert_eq!(stuck("while * { } a = true;"), Err(Some(Problem::NotStuck)));
    assert_eq!(stuck("if * { assume a; }"), Err(Some(Problem::Excused)));
}
