//! Programs that only summaries decide.

use super::rules::Rules;
use super::{confirm, facts, layout, problem};
use crate::budget::Budget;
use crate::engine::Finding;
use crate::engine::recorder::summaries;
use crate::logic::Formula;
use crate::lower::compile_for_tests;
use crate::smt::session;

const ADD: &str = "fn add(a: int, b: int) -> int {
    if b > 0 { return add(a + 1, b - 1); }
    if b < 0 { return add(a - 1, b + 1); }
    return a;
}";

fn findings(source: &str) -> Vec<Option<Finding>> {
    summaries(&compile_for_tests(source, false), &Budget::unlimited())
}

fn verdicts(source: &str) -> Vec<&'static str> {
    let word = |finding| match finding {
        Some(Finding::Proved(_)) => "proved",
        Some(Finding::Violated(_)) => "violated",
        Some(_) | None => "open",
    };
    findings(source).into_iter().map(word).collect()
}

#[test]
fn nested_recursion_is_proved_for_all_integers() {
    let source = "fn m(n: int) -> int { if n > 100 { return n - 10; } return m(m(n + 11)); }
        fn main() { let n: int = *; let r = m(n); assert n <= 101 => r == 91; assert n != 98 || r != 91; }";
    assert_eq!(verdicts(source), ["proved", "violated"]);
}

#[test]
fn a_proof_names_the_programs_variables() {
    let source = format!("{ADD} fn main() {{ let a: int = *; let b: int = *; assert add(a, b) == a + b; }}");
    let [Some(Finding::Proved(proof))] = &findings(&source)[..] else { panic!("not proved") };
    assert!(
        proof.facts.iter().any(|fact| fact.starts_with("when `add` returns,") && fact.contains("result")),
        "{proof:?}"
    );
}

#[test]
fn shared_state_runs_through_calls_and_invariants_see_each_step() {
    let source = "shared open: int; shared done: int;
        invariant open >= 0;
        invariant open != 3 || done != 1;
        fn visit() { if * { open += 1; visit(); visit(); atomic { open -= 2; done += 1; open += 1; } } }
        fn main() { visit(); assert open == 0; }";
    assert_eq!(verdicts(source), ["proved", "violated", "proved"]);
}

#[test]
fn a_loop_gets_an_invariant() {
    let source = "shared n: int = * where n >= 0;
        fn main() { let sum = 0; for _ in 0..n { sum += 2; } assert sum == 2 * n; assert sum != 6; }";
    assert_eq!(verdicts(source), ["proved", "violated"]);
}

#[test]
fn a_failure_that_only_the_abstraction_of_products_has_is_not_reported() {
    assert_eq!(verdicts("fn main() { let x: int = *; assert x * x >= 0; }"), ["open"]);
}

#[test]
fn only_threads_that_do_not_interfere_are_read_as_calls() {
    let program = |child: &str, parent: &str, check: &str| {
        format!(
            "shared x: int; shared y: int; fn main() {{ scope {{ spawn {{ {child} }} {parent} }} assert {check}; }}"
        )
    };
    assert_eq!(verdicts(&program("x += 1;", "x -= 3; y = 1;", "x == -2")), ["proved"]);
    assert_eq!(verdicts(&program("x = max(x, 4);", "x = max(7, x);", "x == 7")), ["proved"]);
    // Each of these holds if the child runs first.
    assert_eq!(verdicts(&program("x += 1;", "y = x;", "y == 1")), ["open"]);
    assert_eq!(verdicts(&program("x += 1;", "x = max(x, 1);", "x == 1")), ["open"]);
    assert_eq!(verdicts(&program("x += 1;", "x = 5 - x;", "x == 4")), ["open"]);
    assert_eq!(verdicts(&program("x += 1;", "x += x;", "x == 2")), ["open"]);
    assert_eq!(verdicts(&format!("invariant y <= x; {}", program("x += 1;", "y += 1;", "x == 1"))), ["open", "open"]);
}

#[test]
fn a_thread_that_never_ends_does_not_hide_its_parents_failure() {
    assert_eq!(verdicts("fn main() { let n: int = *; spawn { loop { } } assert n != 3; }"), ["open"]);
}

#[test]
fn two_functions_are_related_in_lockstep() {
    let source = "fn one(n: int) -> int { if n < 2 { return n; } let far = fork one(n - 2); let near = one(n - 1); return near + join far; }
        fn other(n: int) -> int { if n < 2 { return n; } return other(n - 1) + other(n - 2); }
        fn main() { let n: int = *; assert one(n) == other(n); }";
    assert_eq!(verdicts(source), ["proved"]);
}

#[test]
fn a_false_solution_is_rejected() {
    let program = compile_for_tests(&format!("{ADD} fn main() {{ assert add(1, 2) == 3; }}"), false);
    let budget = Budget::unlimited();
    let all = Rules::new(&program, layout::regions(&program).unwrap(), &budget).unwrap();
    let problem = problem(&Vec::from_iter(&all.rules), &facts::signatures(&all, &[]));
    for meaning in [Formula::TRUE, Formula::FALSE] {
        let solution = vec![meaning; all.relations.len()];
        assert!(session(&budget, |session| confirm(&problem, &solution, Default::default(), session)).is_none());
    }
}
