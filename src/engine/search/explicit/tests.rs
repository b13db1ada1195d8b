//! What the search promises beyond right verdicts, which `agreement` tests on random programs.

use super::{Explorer, Failures, Walks, Window, Witness, search};
use crate::budget::{Budget, Stop};
use crate::engine::recorder::record;
use crate::engine::{Board, Bounds, Finding};
use crate::int::Int;
use crate::lower::compile_for_tests;
use crate::program::CheckId;
use crate::program::replay::replay;
use crate::program::trace::Trace;

/// The finding about the program's last check.
fn last(source: &str) -> Finding {
    let program = compile_for_tests(source, false);
    record(search, &program, &Budget::unlimited()).pop().flatten().expect("the search ends with a finding")
}

fn states_of_proof(source: &str) -> usize {
    let Finding::Proved(proof) = last(source) else { panic!("not proved: {source}") };
    proof.method.replace(|letter: char| !letter.is_ascii_digit(), "").parse().unwrap()
}

fn trace(source: &str) -> Trace {
    let Finding::Violated(trace) = last(source) else { panic!("not violated: {source}") };
    trace
}

fn bounds(source: &str) -> Bounds {
    let Finding::Covered(bounds) = last(source) else { panic!("not bounded: {source}") };
    bounds
}

#[test]
fn equal_threads_are_counted() {
    let source = "shared x: int; fn main() { for _ in 0..30 { spawn { x += 1; x -= 1; } } assert x <= 30; }";
    assert!(states_of_proof(source) < 20_000);
}

#[test]
fn threads_on_their_own_elements_are_not_interleaved() {
    let source = "shared a: [0..3; 16]; fn main() { par for i in 0..16 { a[i] = 1; a[i] = 2; } assert a[7] == 2; }";
    assert!(states_of_proof(source) < 50);
}

#[test]
fn an_invariant_sees_the_orders_of_independent_threads() {
    for window in ["a == 1 && b == 2", "a == 2 && b == 1", "a == 0 && b == 2"] {
        let threads = "par { a = 1; a = 2; } and { b = 1; b = 2; }";
        trace(&format!("shared a: int; shared b: int; invariant !({window}); fn main() {{ {threads} }}"));
    }
}

#[test]
fn a_thread_that_loops_on_its_own_puts_off_no_other() {
    let source = "shared a: 0..2; shared b: 0..2;
        fn main() { par { loop { a = 1 - a; } } and { loop { either { } or { } } } and { b = 1; } and { assert b == 0; } }";
    trace(source);
}

#[test]
fn the_shortest_trace_wins_over_the_one_with_fewest_moves() {
    let source = "shared x: int; invariant x < 3;
        fn main() { either { let s = 0; for i in 0..9 { s += i; } x = s; } or { x += 1; x += 1; x += 1; } }";
    assert_eq!(trace(source).length(), 4.into());
}

#[test]
fn a_long_trace_is_folded() {
    let source = "shared n: int; fn dive() { n += 1; assert n < 2000; dive(); } fn main() { dive(); }";
    let trace = trace(source);
    assert!(trace.length() >= 6000.into() && trace.items.len() < 12, "{trace:?}");
}

#[test]
fn stars_try_the_programs_constants() {
    let trace = trace("shared v: int = *; fn main() { assert v + 123_456_789_012_345_678_901 != 0; }");
    assert_eq!(trace.initial, ["-123456789012345678901".parse::<Int>().unwrap()]);
}

#[test]
fn a_star_that_an_assumption_bounds_is_no_cut() {
    assert!(states_of_proof("shared n: int = * where 1000 <= n && n < 1004; fn main() { assert n != 7; }") <= 8);
}

#[test]
fn a_star_that_no_value_survives_still_lets_its_step_happen() {
    trace("shared x: int; invariant x == 0; fn main() { let v: 0..3 = 0; atomic { x = 1; v = *; } assume v > 7; }");
}

#[test]
fn a_number_that_explodes_is_a_cut() {
    let bounds = bounds("fn main() { let x = 3; loop { x = x * x; assert x > 0; } }");
    assert!(bounds.cuts[0].to_string().contains("bits"), "{bounds:?}");
}

#[test]
fn a_wide_choice_tries_every_enabled_branch() {
    let rules = (0..70).map(|at| format!("{{ await p[{at}] >= 1; p[{at}] -= 1; p[{}] += 1; }}", at + 1));
    let net = format!("loop {{ atomic {{ either {} }} }}", rules.collect::<Vec<_>>().join(" or "));
    let trace = trace(&format!("shared p: [int; 71]; invariant p[70] == 0; fn main() {{ p[0] = 1; {net} }}"));
    assert!(trace.length() > 70.into());
}

#[test]
fn an_endless_search_reports_its_depth_and_why_it_stopped() {
    /// Ends the search at its first report.
    struct Impatient(Budget);

    impl Board for Impatient {
        fn is_open(&self, _: CheckId) -> bool {
            true
        }

        fn report(&self, _: CheckId, finding: Finding) {
            assert!(matches!(finding, Finding::Covered(Bounds { steps: Some(_), window: None, .. })), "{finding:?}");
            self.0.cancel();
        }
    }

    let program = compile_for_tests("shared x: int; fn main() { while * { spawn { x += 1; } } assert x >= 0; }", false);
    let budget = Budget::unlimited();
    assert_eq!(search(&program, &budget, &Impatient(budget.clone())), Err(Stop::Cancelled));
    let no_memory = Budget::unlimited().with_memory(1);
    assert_eq!(search(&program, &no_memory, &Impatient(no_memory.clone())), Err(Stop::Memory));
}

#[test]
fn a_walk_finds_a_bug_that_needs_many_tokens_in_many_places() {
    let source = "shared n: int = * where n >= 1; shared done: [int; 3];
        invariant done[0] + done[1] + done[2] < 90;
        fn main() { loop { atomic { let i: 0..3 = *; await done[i] < n; done[i] += 1; } } }";
    let (program, budget) = (compile_for_tests(source, false), Budget::unlimited());
    let explorer = Explorer::new(&program, &budget, Window::edges(&program, 32), true);
    let mut walks = Walks::new(explorer, Failures::of(program.checks.iter().map(|_| true)), 0);
    let failure = walks.walk().unwrap().pop().expect("every walk from the window's edge fails");
    let trace = Witness::of(&mut walks.explorer, &walks.states, &failure).unwrap().into_trace();
    assert!(replay(&program, &trace, failure.check, &budget).is_ok());
}
