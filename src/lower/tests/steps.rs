//! The shape of the graphs, on which the engines' speed depends.

use super::*;
use crate::program::{Action, CheckKind, Place};

/// The steps of `main`, each as the first letters of its nodes' actions.
fn steps(text: &str) -> String {
    let program = compile_for_tests(text, false);
    let nodes = program.functions[program.main].nodes.iter();
    let shown = nodes.map(|node| {
        let action = format!("{:?}", node.action);
        format!("{}{}", if node.fused { "+" } else { " " }, action.split(' ').next().unwrap())
    });
    shown.collect::<String>().trim().to_owned()
}

fn checks(text: &str) -> Vec<(CheckKind, usize)> {
    let program = compile_for_tests(text, false);
    program.checks.iter().map(|check| (check.kind, program.sources.start(check.span).line as usize)).collect()
}

#[test]
fn a_library_call_on_a_known_object_is_one_step_on_its_slots() {
    let text = "use std::sync; shared m: [Mutex; 2]; fn take(it: Mutex) { it.lock(); } fn main() { take(m[1]); }";
    assert_eq!(steps(text), "Await+Assign Finish");
    let program = compile_for_tests(text, false);
    let store = &program.functions[program.main].nodes[1].action;
    assert!(
        matches!(store, Action::Assign { place: Place::Slot(slot), .. } if program.slots[*slot].name == "m[1].locked")
    );
}

#[test]
fn a_reference_into_an_array_has_only_its_elements_as_candidates() {
    let text = "struct S { n: int } shared a: [S; 2]; shared other: S; impl S { fn clear(self) { self.n = 0; } }
                fn main() { let i: int = *; a[i].clear(); }";
    let program = compile_for_tests(text, false);
    let store = &program.functions[program.main].nodes[2].action;
    assert!(matches!(store, Action::Assign { place: Place::Computed { candidates, .. }, .. } if candidates.len() == 2));
}

#[test]
fn inlining_keeps_the_boundaries_of_steps() {
    let items = "shared x: int; fn f(a: int, b: int) -> int { return a + b + x; }";
    assert_eq!(steps(&format!("{items} fn main() {{ x = f(x, x); }}")), "Assign+Assign Assign Assign Finish");
    assert_eq!(steps(&format!("{items} fn main() {{ let y = f(1, 2); }}")), "Assign Finish");
    assert_eq!(steps(&format!("{items} fn main() {{ atomic {{ x = f(x, 2); }} }}")), "Assign+Assign+Assign Finish");
    assert_eq!(steps("fn main() { main(); }"), "Start Wait Finish");
}

#[test]
fn steps_that_do_nothing_are_left_out() {
    assert_eq!(steps("fn main() { scope { atomic { } } if 1 > 2 { main(); } await true; loop { break; } }"), "Finish");
    assert_eq!(steps("fn main() { loop { continue; } }"), "Skip");
    assert_eq!(steps("fn f() { } fn main() { while * { spawn f(); } }"), "Choose Start Wait Finish");
}

#[test]
fn checks_that_plainly_hold_are_left_out_and_assertions_never_are() {
    let text = "shared a: [0..4; 4]; shared x: int; shared r: 1..4 = 1;
        fn unused() { assert x > 0; a[x] = 0; }
        fn twice(i: int) { a[i] = 0; }
        fn main() {
            for i in 0..4 { let j = (i + 1) % 4; a[j] = min(i + 1, 3); a[r] = x % 4; x = x / r; }
            a[x] = x / a[0];
            twice(x); twice(x + 1);
            if false { assert false; a[x] = 0; }
        }";
    use CheckKind::*;
    assert_eq!(checks(text), [(Assertion, 2), (Index, 3), (Range, 6), (Index, 6), (Division, 6), (Assertion, 8)]);
}

#[test]
fn a_check_in_the_library_stands_at_each_statement_of_the_user() {
    let text =
        "use std::sync; shared m: Mutex; shared c: Condvar;\nfn main() {\nspawn m.unlock();\nc.wait(m);\nm.lock(); }";
    assert_eq!(checks(text), [(CheckKind::Assertion, 3), (CheckKind::Assertion, 4)]);
}
