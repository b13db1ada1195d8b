//! What the search promises beyond right verdicts, which `agreement` tests on random programs.

use std::time::Duration;

use super::{BreadthFirst, swarm};
use crate::budget::{Budget, Stop};
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::recorder::{breadth_first, record};
use crate::engine::{Finding, Method, Progress, Reason};
use crate::int::Int;
use crate::lower::compile_for_tests;
use crate::program::CheckId;
use crate::program::trace::Trace;

fn compile(source: &str) -> crate::program::Program {
    compile_for_tests(source, source.contains("// deadlock"))
}

/// The finding about the program's last check.
fn last(source: &str) -> Finding {
    let program = compile(source);
    breadth_first(&program, &Budget::unlimited()).pop().flatten().expect("the search ends with a finding")
}

fn states_of_proof(source: &str) -> usize {
    let Finding::Proved(proof) = last(source) else { panic!("not proved: {source}") };
    proof.method.replace(|letter: char| !letter.is_ascii_digit(), "").parse().unwrap()
}

fn trace(source: &str) -> Trace {
    let Finding::Violated(trace) = last(source) else { panic!("not violated: {source}") };
    trace
}

fn bounds(source: &str) -> Coverage {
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
fn a_proof_names_its_symmetry_or_the_line_that_broke_it() {
    let facts = |line: &str| {
        let source = format!(
            "shared a: [bool; 4]; shared last: 0..4; invariant a[last] || !a[last];
             fn main() {{ par for me in 0..4 {{ loop {{ a[me] = !a[me]; last = me;\n{line} }} }} }}"
        );
        let Finding::Proved(proof) = last(&source) else { panic!("not proved: {source}") };
        (proof.facts.join("; "), states_of_proof(&source))
    };
    let ((all, few), (some, more), (none, most)) = (facts(""), facts("a[0] = a[0];"), facts("last = 3 - me;"));
    assert_eq!(all, "symmetry: 0..4 are interchangeable as the indices of `a`");
    assert_eq!(some, "symmetry: 1..4 are interchangeable as the indices of `a`");
    assert!(none.starts_with("no symmetry: ") && none.ends_with(":3 tells the indices of `a` apart"), "{none}");
    assert!(few < more && 10 * few < most, "{few}, {more}, {most}");
}

#[test]
fn an_element_that_no_step_touches_names_no_thread() {
    let states = |first: u8, end: u8, length: u8| {
        states_of_proof(&format!(
            "shared last: [0..4; {length}]; shared busy: [bool; 4]; invariant busy[last[{first}]] || true;
             fn main() {{ par for me in 0..4 {{ loop {{ for at in {first}..{end} {{ last[at] = me; busy[me] = *; }} }} }} }}"
        ))
    };
    assert!(states(1, 3, 3) < states(0, 2, 2) * 3 / 2);
}

fn facts(source: &str) -> String {
    let Finding::Proved(proof) = last(source) else { panic!("not proved: {source}") };
    proof.facts.join("; ")
}

#[test]
fn a_value_that_only_clears_stays_interchangeable_until_it_is_looked_at() {
    let source = |guard: &str| {
        format!(
            "shared sent: 0..3; shared wire: 0..3; shared is_full: bool;
             fn main() {{ loop {{
                 atomic {{ sent = *; wire = sent; is_full = true; }}
                 either {{ atomic {{ wire = 0; is_full = false; }} }} or {{ }}
                 assert {guard};
             }} }}"
        )
    };
    assert!(facts(&source("!is_full || wire == sent")).contains("0..3 are interchangeable"));
    assert!(facts(&source("wire == sent || !is_full")).contains("1..3 are interchangeable"));
    // Each fails only because the cleared value is 0, or only because it is not the other one.
    trace(&source("is_full || wire != sent"));
    trace(&source("is_full || wire == sent"));
}

#[test]
fn objects_are_interchangeable_unless_a_reference_is_hidden_in_a_number() {
    let source = |push: &str| {
        format!(
            "struct Node {{ next: Option<&Node>, is_linked: bool }} shared top: Option<&Node>;
             fn make() -> (&Node, bool) {{ let node = new Node; return (node, true); }}
             fn main() {{ par for _ in 0..3 {{ {push}
                 atomic {{ node.next = top; top = Some(node); }} node.is_linked = true; assert top.is_some();
             }} }}"
        )
    };
    let (plain, packed) = (source("let node = new Node;"), source("let h = fork make(); let (node, _) = join h;"));
    assert!(facts(&plain).contains("the objects of `Node` are interchangeable"), "{}", facts(&plain));
    assert!(facts(&packed).contains(":2 tells the objects of `Node` apart"), "{}", facts(&packed));
    assert!(states_of_proof(&plain) < 30, "{}", states_of_proof(&plain));
}

#[test]
fn stored_references_to_elements_are_renamed() {
    let source = "struct Node { is_busy: bool } shared last: Option<&Node>; shared nodes: [Node; 4];
        fn main() { par for me in 0..4 { loop {
            last = Some(nodes[me]);
            if let Some(other) = last { other.is_busy = !other.is_busy; }
            assert last.is_some();
        } } }";
    assert!(facts(source).contains("0..4 are interchangeable as the indices of `nodes`"), "{}", facts(source));
}

/// Four threads, of which one at a time is the owner while it runs the line.
fn with_owner(line: &str) -> String {
    format!(
        "use std::channel; const N = 4; shared flag: [bool; N]; shared old: [bool; N]; shared found: 0..=N = N;
         shared count: 0..=N; shared inbox: [Chan<bool, 1>; N];
         fn is_free() -> bool {{ for j in 0..N {{ if flag[j] {{ return false; }} }} return true; }}
         fn work(me: 0..N) {{ atomic {{ await is_free(); flag[me] = true; }} {line} assert flag[me]; flag[me] = false; }}
         fn main() {{ par {{ par for me in 0..N {{ work(me); }} }} and {{ count = 0; }} }}"
    )
}

#[test]
fn loops_and_whole_arrays_keep_the_symmetry_where_their_order_does_not_show() {
    for line in [
        "atomic { for j in 0..N { if flag[j] { found = j; } } } assert found == me;",
        "atomic { for j in 0..N { if flag[j] { found = j; break; } } } assert found == me;",
        "old[me] = true; atomic { count = 0; for j in 0..N { if old[j] { count += 1; } } }",
        "atomic { let most = 0; for j in 0..N { if old[j] { most = max(most, 2); } else { most = max(most, 1); } } }",
        "atomic { for j in 0..N { old[j] = *; } }",
        "old = flag; assert old[me]; old = [false; N];",
        "inbox[me].send(true); inbox[me].recv();",
    ] {
        let facts = facts(&with_owner(line));
        assert!(facts.contains("0..4 are interchangeable as the indices of `flag`"), "{line}: {facts}");
    }
}

#[test]
fn one_failure_does_not_cost_the_other_checks_their_symmetry() {
    let line = "assert false; atomic { for j in 0..N { if flag[j] { found = j; } } } count = *; old[me] = *;";
    let program = compile(&with_owner(line).replace("N = 4", "N = 7"));
    let findings = breadth_first(&program, &Budget::unlimited());
    let [Some(Finding::Violated(_)), Some(Finding::Proved(proof))] = &findings[..] else { panic!("{findings:?}") };
    assert!(proof.facts.concat().contains("0..7 are interchangeable as the indices of `flag`"), "{proof:?}");
}

#[test]
fn a_loop_whose_order_shows_loses_the_symmetry() {
    for line in [
        "old[me] = true; atomic { for j in 0..N { if old[j] { found = j; } } }",
        "atomic { for j in 0..N { if !flag[j] { found = j; break; } } }",
        "atomic { for j in 0..N { if flag[j] { break; } old[j] = true; } }",
        "atomic { let is_past = false; for j in 0..N { old[j] = is_past; is_past = is_past || flag[j]; } }",
        "atomic { for j in 0..N { old[j] = !old[me]; } }",
    ] {
        let facts = facts(&with_owner(line));
        assert!(facts.contains(":4 tells the indices of `flag` apart"), "{line}: {facts}");
    }
}

#[test]
fn copies_within_a_step_see_its_earlier_writes() {
    let source = "shared a: [0..4; 3] = [1, 1, 1]; shared b: 0..4 = 1; shared c: 0..4 = 2;
        fn main() { a[0] = 0; a[1] = 2; a[2] = 3;
            atomic { b = a[0]; a[0] = a[1]; a[1] = b; b = a[2]; a[2] = 1; c = a[1]; a[2] = a[2]; }
            assert a[0] == 2 && a[1] == 0 && a[2] == 1 && b == 3 && c == 0; }";
    assert!(states_of_proof(source) > 0);
}

#[test]
fn the_symmetric_models_of_the_benchmark_are_seen_to_be() {
    let german = include_str!("../../../../benches/peers/models/german.rpl");
    for source in [german, include_str!("../../../../benches/peers/models/mcs_lock.rpl")] {
        let symmetry = super::Symmetries::of(&compile(source)).plain;
        assert!(symmetry.members() >= 5, "{:?}", symmetry.notes);
    }
    let facts = facts(&german.replace("const N = 5", "const N = 2"));
    assert!(facts.contains("0..2 are interchangeable as the values"), "{facts}");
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
fn a_wide_choice_is_indexed_wherever_it_stands() {
    let arms =
        |arm: fn(usize) -> String| (0..40).map(|at| format!("{{ {} }}", arm(at))).collect::<Vec<_>>().join(" or ");
    let table = arms(|at| format!("await s == {} && l == {at}; s = {}; l = {};", at % 5, (at + 1) % 5, at + 1));
    let net = arms(|at| format!("await p[{at}] >= 1; p[{at}] -= 1; p[{}] += 1;", at + 1));
    for (choice, done) in [(table, "l == 40"), (net, "p[40] == 1")] {
        let program = |step: &str| {
            format!(
                "shared s: 0..5; shared p: [int; 41]; shared on: bool = true;
                fn main() {{ let l = 0; p[0] = 1; loop {{ atomic {{ {step} }} }} }}"
            )
        };
        // The check before the choice fails only in the state in which no arm can pass.
        assert!(trace(&program(&format!("assert !({done}); either {choice}"))).length() > 40.into());
        assert!(
            trace(&program(&format!("if {done} {{ assert false; }} else if on {{ either {choice} }}"))).length()
                > 40.into()
        );
        assert!(
            trace(&format!("// deadlock\n{}", program(&format!("if on {{ either {choice} }}")))).length() > 40.into()
        );
        assert!(states_of_proof(&program(&format!("assert s < 5; if on {{ either {choice} }}"))) < 50);
    }
}

#[test]
fn an_arm_may_be_enabled_by_its_own_step() {
    let arms = (0..20).map(|at| format!("{{ await p[{at}] >= 1; hit = {at}; }}")).collect::<Vec<_>>().join(" or ");
    trace(&format!(
        "shared p: [int; 20]; shared hit: int; invariant hit != 7; fn main() {{ atomic {{ p[7] = 1; either {arms} }} }}"
    ));
}

#[test]
fn a_step_is_not_called_blocked_after_only_some_of_its_paths() {
    let program = |step: &str| format!("// deadlock\nshared go: bool; fn main() {{ atomic {{ {step} }} }}");
    states_of_proof(&program("let x: 0..4 = *; assume x < 2; await go;"));
    trace(&program("let x: int = *; await go && x > 0;"));
    let program = compile(&program("let x: int = *; await x + x == 1_000_000;"));
    let findings = record(&program, &Budget::unlimited(), |budget, board| {
        let symmetries = super::Symmetries::of(&program);
        let mut search = BreadthFirst::new(&program, &symmetries, budget, board);
        search.resume(Duration::ZERO).unwrap();
    });
    assert!(
        matches!(&findings[..], [Some(Finding::Covered(Coverage { cuts, .. }))] if *cuts == [Cut::Window(1.into())])
    );
}

#[test]
fn an_endless_search_claims_its_depth_and_says_why_it_stopped() {
    let program = compile("shared x: int; fn main() { while * { spawn { x += 1; } } assert x >= 0; }");
    let findings = record(&program, &Budget::unlimited(), |budget, board| {
        let symmetries = super::Symmetries::of(&program);
        let mut search = BreadthFirst::new(&program, &symmetries, budget, board);
        assert_eq!(search.resume(Duration::ZERO), Ok(Progress::Advancing));
        budget.cancel();
        assert_eq!(search.resume(Duration::ZERO), Err(Reason::Stopped(Stop::Cancelled)));
        search.hand_in();
    });
    assert!(
        matches!(&findings[..], [Some(Finding::Covered(Coverage { runs: Runs::Steps { .. }, cuts }))] if cuts.is_empty())
    );
    record(&program, &Budget::unlimited().with_memory(1), |budget, board| {
        assert_eq!(
            BreadthFirst::new(&program, &Default::default(), budget, board).resume(Duration::ZERO),
            Err(Reason::Stopped(Stop::Memory))
        );
    });
}

/// The swarm's trace for the program's only check that can fail.
fn swarm_trace(source: &str) -> Trace {
    let program = compile(source);
    let findings = record(&program, &Budget::unlimited(), |budget, board| {
        let mut swarm = swarm(&program, budget, board);
        while (0..program.checks.len()).all(|check| board.is_open(CheckId::new(check))) {
            swarm.resume(Duration::ZERO).expect("the swarm finds it in time");
        }
    });
    let Some(Finding::Violated(trace)) = findings.into_iter().flatten().next() else {
        panic!("not violated: {source}")
    };
    trace
}

#[test]
fn the_swarm_finds_a_bug_that_needs_many_tokens_in_many_places() {
    swarm_trace(
        "shared n: int = * where n >= 1; shared done: [int; 3]; invariant done[0] + done[1] + done[2] < 90;
         fn main() { loop { atomic { let i: 0..3 = *; await done[i] < n; done[i] += 1; } } }",
    );
}

#[test]
fn the_swarm_steers_a_value_against_the_drift() {
    let trace = swarm_trace(
        "shared n: int; shared noise: int; invariant n < 60;
         fn main() { loop { atomic { let k: 0..200 = *; noise = (noise + k) % 3; n = if k == 7 { n + 1 } else { n - 9 }; } } }",
    );
    assert!(trace.length() <= 130.into(), "{trace:?}");
}

#[test]
fn the_swarm_finds_one_preemption_among_many_threads_and_drops_the_others() {
    let trace = swarm_trace(
        "shared stage: [int; 30]; shared inside: int; shared busy: bool;
         fn main() { for me in 0..30 { spawn {
             for _ in 0..20 { stage[me] += 1; stage[(me + 1) % 30] += 1; }
             await !busy; busy = true; inside += 1; assert inside == 1; inside -= 1; busy = false;
         } } }",
    );
    assert!(trace.length() < 300.into(), "{trace:?}");
}
