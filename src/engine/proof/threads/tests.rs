//! What the views prove, what they must not, and how they put it.

use crate::budget::Budget;
use crate::engine::recorder::thread_views;
use crate::engine::{Finding, Proof};
use crate::lower::compile_for_tests;

fn last(source: &str) -> Option<Finding> {
    thread_views(&compile_for_tests(source, source.contains("// deadlock")), &Budget::unlimited()).pop().flatten()
}

fn proof(source: &str) -> Proof {
    match last(source) {
        Some(Finding::Proved(proof)) => proof,
        other => panic!("{other:?}: {source}"),
    }
}

const TICKETS: &str = "shared next: int; shared serving: int; shared busy: bool;
    fn client() {
        let ticket = 0;
        atomic { ticket = next; next += 1; }
        await serving == ticket;
        busy = true;
        assert busy;
        busy = false;
        serving += 1;
    }
    fn main() { while * { spawn client(); } }";

#[test]
fn a_ticket_lock_needs_two_threads_in_view() {
    let Proof { method, facts, .. } = proof(TICKETS);
    assert!(method.contains("two threads"), "{method}");
    let says = |fact: &String| {
        fact.starts_with("any two threads of `client` at line") && fact.ends_with("different `ticket`s")
    };
    assert!(facts.iter().any(says), "{facts:#?}");
}

#[test]
fn a_sum_over_threads_has_the_sign_of_its_parts() {
    proof(
        "shared pot: int; invariant pot >= 0;
         fn save() { let mine = 0; loop { atomic { either { pot += 1; mine += 1; } or { await mine > 0; pot -= 1; mine -= 1; } } } }
         fn main() { while * { spawn save(); } }",
    );
}

#[test]
fn a_share_is_at_most_the_total_only_if_no_share_is_negative() {
    let source = |share: &str| {
        format!(
            "shared used: int;
             fn job(n: int) {{ assume {share}; used += n; assert used >= n; used -= n; }}
             fn main() {{ while * {{ spawn job(*); }} }}"
        )
    };
    proof(&source("n > 0"));
    assert!(!matches!(last(&source("n > -2")), Some(Finding::Proved(_))));
}

#[test]
fn a_result_is_joined_from_a_call_with_the_same_arguments() {
    proof(
        "shared best: int;
         fn climb(from: int) -> int { if * { atomic { if best < from { best = from; } } return from; }
             let other = fork climb(from + 1); let own = climb(from); return max(own, join other); }
         fn main() { let start: int = *; let top = climb(start); assert start <= top && top <= best; }",
    );
}

#[test]
fn products_and_remainders_come_from_the_same_samples() {
    proof(
        "fn main() { let n: int = *; assume n >= 0; let sum = 0; for i in 0..n { sum += 2 * i + 1; } assert sum == n * n; }",
    );
    proof("shared x: int; invariant x != 7; fn main() { while * { spawn { let step: int = *; x += 2 * step; } } }");
}

#[test]
fn no_thread_waits_for_ever_while_one_holds_the_permit() {
    proof(
        "// deadlock
         shared free: int = 3;
         fn job(size: int) { assume 0 < size && size <= 3; atomic { await free >= size; free -= size; } free += size; }
         fn main() { while * { spawn job(*); } }",
    );
}

#[test]
fn a_check_that_stays_open_has_a_state_and_a_step_in_its_way() {
    let source = "shared x: int; shared y: int;
        fn main() { while * { spawn {
            let seen = y;
            x = seen;
        } } }
        fn unused() { y = 1; }
        invariant x < 9;"
        .replace("let seen = y;", "y += 1; let seen = y;");
    let Some(Finding::Obstacle(lines)) = last(&source) else { panic!("no obstacle") };
    assert!(lines.iter().any(|line| line.contains("at line 4, with seen = ")), "{lines:#?}");
    assert!(
        lines.last().unwrap().ends_with("at line 4 then leads to a state in which the check can fail."),
        "{lines:#?}"
    );
}
