//! Runs whose measure is plain from the manual. The engine must find each at exactly that many phases.

use super::Measure;
use crate::agreement::oracle::truth;
use crate::budget::Budget;
use crate::engine::Engine;
use crate::engine::search::rewriting::{Limits, Searched, search};
use crate::gtrs::parse_for_tests;
use crate::lower::compile_for_tests;
use crate::program::CheckId;
use crate::verify::{Options, Verdict, reach, verify};

fn unfolding(phases: usize) -> Options {
    Options { engine: Some(Engine::Presburger), phases: Some(phases as u32), ..Options::default() }
}

/// The phases, switches and reversals of the shortest run that fails the program's last check.
fn program(source: &str) -> [usize; 3] {
    let program = compile_for_tests(source, source.contains("await"));
    let check = CheckId::new(program.checks.len() - 1);
    let measure = truth(&program).measures(&program, check, false).next().unwrap();
    let is_found = |phases| {
        let outcome = verify(&program, &unfolding(phases), &Budget::unlimited(), &mut |_| {}).unwrap();
        matches!(outcome.verdicts[check.index()], Verdict::Violated(..))
    };
    summary(&measure, is_found)
}

fn system(text: &str) -> [usize; 3] {
    let (system, budget) = (parse_for_tests(text), Budget::unlimited());
    let Searched::Found(run) = search(&system, Limits::default(), &budget) else { panic!("there is no run") };
    let is_found = |phases| matches!(reach(&system, &unfolding(phases), &budget).unwrap(), Verdict::Violated(..));
    summary(&Measure::of_system(&system, &run), is_found)
}

fn summary(measure: &Measure, is_found: impl Fn(usize) -> bool) -> [usize; 3] {
    let phases = measure.phases();
    assert!(is_found(phases), "not found in {phases} phases");
    assert!(phases == 1 || !is_found(phases - 1), "found in fewer than {phases} phases");
    [phases, measure.switches(), measure.reversals()]
}

#[test]
fn the_failing_step_ends_the_last_phase() {
    assert_eq!(program("fn main() { assert false; }"), [1, 0, 0]);
    assert_eq!(program("shared go: bool; fn main() { go = true; assert !go; }"), [2, 1, 0]);
    assert_eq!(program("shared go: bool; invariant !go; fn main() { go = true; }"), [1, 1, 0]);
    assert_eq!(
        program("shared go: bool; shared n: int; invariant n == 0; fn main() { go = true; assume go; n += 1; }"),
        [2, 1, 0]
    );
}

#[test]
fn a_deadlock_takes_one_step_however_many_threads_wait() {
    assert_eq!(program("shared go: bool; fn main() { spawn { await go; } spawn { await go; } await go; }"), [1, 0, 0]);
    assert_eq!(program("shared go: bool; fn main() { spawn { await !go; } go = true; await !go; }"), [2, 1, 0]);
}

#[test]
fn assignments_and_choices_end_a_phase_but_additions_do_not() {
    let counting = |steps: &str| program(&format!("shared x: int; shared y: int; fn main() {{ {steps} }}"));
    assert_eq!(counting("x += 2; y += 1; x -= 1; assert x != y;"), [1, 0, 1]);
    assert_eq!(counting("x = y + 1; y = x + 1; x += y; assert x != 3;"), [4, 0, 0]);
    assert_eq!(counting("x = *; assert x != 1;"), [2, 0, 0]);
    assert_eq!(counting("x += 2; assume x > 0; x -= 3; assume x < 0; x += 2; assert x != 1;"), [3, 0, 2]);
}

#[test]
fn a_phase_of_a_system_includes_the_step_that_ends_it() {
    let rules = "counters x; reversals 1; rule go: p, a -> q, b; rule up: q, b -> q, b do x += 1; init p, a;";
    assert_eq!(system(&format!("{rules} target q, b;")), [1, 1, 0]);
    assert_eq!(system(&format!("{rules} target q, b where x == 3;")), [2, 1, 0]);
    let back = "rule down: q, b when x == 2 -> q, c do x -= 1; rule copy: q, c -> q, d do x = 3 - 3 * x;";
    assert_eq!(system(&format!("{rules} {back} target q, d;")), [3, 1, 1]);
}

#[test]
fn a_reversal_ends_a_phase_where_reversals_are_limited() {
    let rules = "counters x; rule up: p, a -> p, b do x += 2; rule down: p, b -> p, b do x -= 1;
        init p, a; target p, b where x == -4;";
    assert_eq!(system(&format!("reversals 1; {rules}")), [2, 0, 1]);
    assert_eq!(system(&format!("reversals unlimited; {rules}")), [1, 0, 1]);
}
