//! What each engine has to manage on its own, and what the verdicts have to say.

use std::time::Duration;

use super::*;
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::Engine;
use crate::gtrs::{parse_for_tests, rewriter};
use crate::int::Int;
use crate::lower::compile_for_tests;

/// Far more than any of these needs, so that a slow machine does not fail them.
fn budget() -> Budget {
    Budget::unlimited().within(Duration::from_secs(120))
}

fn with(engine: Engine) -> Options {
    Options { engine: Some(engine), fail_fast: true, ..Options::default() }
}

fn outcome(source: &str, options: &Options) -> Outcome {
    verify(&compile_for_tests(source, source.contains("// deadlock")), options, &budget(), &mut |_| {}).unwrap()
}

/// The length of the counterexample, which has to be short when written down.
fn bug(source: &str, engine: Engine) -> Int {
    let verdicts = outcome(source, &with(engine)).verdicts;
    let Some(Verdict::Violated(_, trace)) = verdicts.iter().find(|verdict| matches!(verdict, Verdict::Violated(..)))
    else {
        panic!("{verdicts:?}")
    };
    assert!(trace.items.len() < 200, "{trace:?}");
    trace.length()
}

fn deep_bug(source: &str) {
    assert!(bug(source, Engine::Presburger) >= Int::from(10).pow(12));
}

fn facts(source: &str) -> Vec<String> {
    let facts = |verdict| match verdict {
        Verdict::Proved(_, proof) => proof.facts,
        other => panic!("{other:?}"),
    };
    outcome(source, &with(Engine::Prover)).verdicts.into_iter().flat_map(facts).collect()
}

fn bounds(source: &str, options: &Options) -> Coverage {
    match outcome(source, options).verdicts.pop() {
        Some(Verdict::Bounded(claims, Reason::Bound)) if claims.len() == 1 => claims[0].coverage.clone(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_shared_parts_of_a_derivation_become_subruns_of_the_trace() {
    for both in
        ["t(d - 1); t(d - 1);", "par { t(d - 1); } and { t(d - 1); }", "let a = fork t(d - 1); t(d - 1); join a;"]
    {
        deep_bug(&format!(
            "shared n: int;
             fn t(d: 0..=40) {{ if d == 0 {{ n += 1; }} else {{ {both} }} }}
             fn main() {{ t(40); assert n < 1 << 40; }}"
        ));
    }
}

#[test]
fn a_tree_whose_frames_outlast_their_phase_is_no_fault_and_gets_no_claim() {
    let source = "shared n: int; shared go: bool;
         fn t(d: 0..=16) { if d == 0 { n += 1; await go; } else { par { t(d - 1); } and { t(d - 1); } } }
         fn main() { spawn t(16); await n == 1 << 16; go = true; assert false; }";
    let verdicts = outcome(source, &Options { phases: Some(4), ..with(Engine::Presburger) }).verdicts;
    let is_found = |verdict: &Verdict<_>| matches!(verdict, Verdict::Unknown(Reason::Unconfirmed(_)));
    assert!(verdicts.iter().any(is_found), "{verdicts:?}");
}

#[test]
fn a_locked_counter_is_accelerated() {
    deep_bug(
        "use std::sync; shared m: Mutex; shared n: int; invariant n < 1_000_000_000_000;
         fn main() { while * { spawn { m.lock(); let seen = n; n = seen + 1; m.unlock(); } } }",
    );
}

#[test]
fn a_semaphore_of_one_is_accelerated() {
    deep_bug(
        "use std::sync; shared s: Semaphore = Semaphore { permits: 1 }; shared n: int;
         fn main() { par for _ in 0..1_000_000_000_000 { s.acquire(); n += 1; s.release(); } assert n < 5; }",
    );
}

#[test]
fn recursion_goes_down_and_comes_back_at_any_depth() {
    deep_bug(
        "shared up: int;
         fn dive() { if * { dive(); up += 1; } }
         fn main() { dive(); assert up != 1_000_000_000_000; }",
    );
}

#[test]
fn a_tree_of_forks_is_joined_at_any_size() {
    deep_bug(
        "shared leaves: int;
         fn solve() { if * { leaves += 1; } else { par { solve(); } and { solve(); } } }
         fn main() { solve(); assert leaves != 1_000_000_000_000; }",
    );
}

#[test]
fn threads_take_turns_through_one_slot() {
    deep_bug(
        "shared full: bool; shared n: int; invariant n < 1_000_000_000_000;
         fn main() { par { loop { await !full; full = true; } } and { loop { await full; n += 1; full = false; } } }",
    );
}

#[test]
fn a_recursion_counts_its_depth_in_a_parameter() {
    deep_bug("fn dive(depth: int) { assert depth < 1_000_000_000_000; dive(depth + 1); } fn main() { dive(0); }");
}

#[test]
fn a_loop_that_copies_a_counter_is_leapt() {
    let source = "shared now: int; shared last: int;
        fn main() { loop { atomic { last = now; now = (now + 7) % 1_000_000_000_000; } assert now > last; } }";
    assert!(bug(source, Engine::Prover) > Int::from(10).pow(11));
}

#[test]
fn a_saturating_counter_keeps_an_inequality() {
    let source = "shared tokens: int; shared sent: int; shared ticks: int; invariant sent <= 10 * ticks;
        fn main() { loop { atomic {
            either { ticks += 1; tokens = min(tokens + 10, 1_000); } or { await tokens > 0; tokens -= 1; sent += 1; }
        } } }";
    assert!(matches!(outcome(source, &with(Engine::Prover)).verdicts[..], [Verdict::Proved(..)]));
}

#[test]
fn counted_loops_end_exactly_at_their_bound() {
    let source = "shared n: int; fn work() { for _ in 0..250_000 { n += 2; n -= 1; } }
        fn main() { par { work(); } and { work(); } assert n == 500_000; }";
    assert!(!facts(source).is_empty());
}

#[test]
fn short_lived_threads_within_each_other_get_distinct_numbers() {
    let source = "shared n: int; fn inner() { n += 1; } fn outer() { spawn inner(); }
        fn main() { loop { scope { spawn outer(); } } } invariant n < 8;";
    assert!(bug(source, Engine::Prover) >= Int::from(24));
}

#[test]
fn a_start_whose_argument_faults_is_replayed() {
    let source = "shared n: int = 5; fn f(v: 0..3) { n = v; } fn main() { spawn f(n); }";
    assert_eq!(bug(source, Engine::Presburger), Int::ONE);
}

#[test]
fn a_deadlock_needs_every_permit() {
    deep_bug(
        "// deadlock
         shared free: int = 1_000_000_000_000;
         fn task() { atomic { await free > 0; free -= 1; } if * { let h = fork task(); join h; } free += 1; }
         fn main() { task(); }",
    );
}

#[test]
fn a_counterexample_has_the_fewest_threads() {
    let length = |limit: u32| {
        bug(
            &format!("shared n: int; invariant n < {limit}; fn main() {{ while * {{ spawn {{ n += 1; }} }} }}"),
            Engine::Presburger,
        )
    };
    // Each thread costs a choice, a start and an increment; at most its end comes on top.
    assert!((Int::from(3_000)..=Int::from(4_002)).contains(&length(1_000)));
}

#[test]
fn leaps_find_what_takes_many_loops_in_a_row() {
    let source = "shared level: int; shared total: int;
        fn main() { for _ in 0..9 {
            while level < 1_000_000_000 { level += 1; }
            while level > 0 { level -= 1; total += 1; }
        } assert total < 9_000_000_000; }";
    assert!(bug(source, Engine::Prover) > Int::from(18_000_000_000_u64));
}

#[test]
fn a_proof_is_explained_in_the_programs_names() {
    let source = "shared inside: int; shared busy: bool; invariant inside <= 1;
        fn worker() { atomic { await !busy; busy = true; }
            inside += 1;
            assert inside == 1;
            inside -= 1;
            busy = false; }
        fn main() { while * { spawn worker(); } }";
    let facts = facts(source);
    assert!(
        facts.iter().any(|fact| fact.contains("inside") && fact.contains("threads of `worker` at line")),
        "{facts:?}"
    );
}

#[test]
fn a_copy_made_under_a_lock_is_tracked() {
    let source = "use std::sync; shared m: Mutex; shared n: int; invariant n >= 0;
        fn main() { while * { spawn { m.lock(); let seen = n; assert seen == n; n = seen + 1; m.unlock(); } } }";
    assert!(!facts(source).is_empty());
}

#[test]
fn cyclic_control_is_bounded_and_never_proved_by_unfolding() {
    let source = "shared on: bool; shared n: int; fn main() { loop { on = !on; n += 1; n -= 1; assert n == 0; } }";
    assert_eq!(bounds(source, &Options { phases: Some(4), ..with(Engine::Presburger) }).runs, Runs::Phases(4));
}

#[test]
fn a_local_that_is_cut_forbids_a_proof_by_unfolding() {
    let source = "shared n: int; fn main() { while * { spawn { let seen = n; n += 1; assert seen < n; } } }";
    let bounds = bounds(source, &Options { phases: Some(3), ..with(Engine::Presburger) });
    assert!(bounds.cuts.iter().any(|cut| matches!(cut, Cut::Registers { .. })), "{bounds:?}");
}

#[test]
fn switches_and_reversals_are_decided_exactly() {
    let source = "shared on: bool; shared n: int;
        fn main() { loop { on = !on; n += 1; n -= 1; if * { break; } } on = !on; on = !on; n += 1; assert n == 0; }";
    let question = |switches, reversals| Options {
        switches: Some(switches),
        reversals: Some(reversals),
        ..with(Engine::Presburger)
    };
    assert!(matches!(outcome(source, &question(3, 2)).verdicts[..], [Verdict::Violated(..)]));
    for (switches, reversals) in [(2, 2), (3, 1)] {
        let bounds = bounds(source, &question(switches, reversals));
        assert_eq!(
            bounds,
            Runs::AnyLength { switches: Some(switches), reversals: Some(reversals), states: None }.into()
        );
    }
}

#[test]
fn a_check_that_nothing_reaches_is_traced_to_its_blocker() {
    let source = "shared n: int; fn main() { assert n == 0; await n > 0; assert n == 7; }";
    let warnings = outcome(source, &Options::default()).warnings;
    let texts: Vec<&str> =
        warnings.iter().flat_map(|each| &each.labels).map(|label| &source[label.span.range()]).collect();
    assert_eq!((warnings[0].code, texts), ("W0100", vec!["assert n == 7;", "await n > 0;"]));
}

#[test]
fn a_where_that_nothing_satisfies_is_pointed_out() {
    let source = "shared a: 0..4 = * where a > 1; shared b: 0..4 = * where b > a + 5; invariant a == b; fn main() { }";
    let warnings = outcome(source, &Options::default()).warnings;
    assert_eq!(warnings.iter().map(|each| each.code).collect::<Vec<_>>(), ["W0101", "W0100"]);
    assert!(source[warnings[0].labels[0].span.range()].contains("b > a + 5"));
}

fn warned(source: &str) -> Vec<(&'static str, &str)> {
    let warnings = outcome(source, &Options::default()).warnings;
    warnings.iter().map(|each| (each.code, &source[each.labels[0].span.range()])).collect()
}

#[test]
fn an_assume_that_no_run_passes_is_pointed_out_once() {
    let worker = "shared inside: int; invariant inside <= 1;
        fn worker() { assume false; inside += 1; inside -= 1; } fn main() { while * { spawn worker(); } }";
    assert_eq!(warned(worker), [("W0102", "assume false;")]);
    let contradiction = "shared x: int; fn main() { x = *; assume x > 5; assume x < 3; assert x == 42; }";
    assert_eq!(warned(contradiction), [("W0100", "assert x == 42;")]);
    assert_eq!(warned(&contradiction.replace("x == 42", "false")), [("W0102", "assume x < 3;")]);
}

#[test]
fn what_is_meant_never_to_be_passed_gets_no_warning() {
    assert_eq!(warned("shared x: 0..3 = *; fn main() { if x > 5 { assert false, \"unreachable\"; } }"), []);
    assert_eq!(warned("shared x: 0..3 = *; fn main() { if x > 1 { assume false; } assert x < 2; }"), []);
    assert_eq!(
        warned("const N = 2; fn f() { assert false; } fn main() { if N > 5 { f(); assert false, \"N\"; } }"),
        []
    );
    let one_copy = "shared x: int; fn need(n: int) { assume x == n; } fn main() { if * { need(0); } else { need(1); } assert x == 0; }";
    assert_eq!(warned(one_copy), []);
}

#[test]
fn a_check_that_is_only_hard_to_reach_gets_no_warning() {
    let source = "shared n: int; fn main() { while * { n += 1; } if n == 1_000_000 { assert n > 0; } }";
    assert_eq!(outcome(source, &Options::default()).warnings, []);
}

/// The length of the witness, or `None` if the unfolding shows that there is none.
fn decided(text: &str) -> Option<Int> {
    let system = parse_for_tests(text);
    match reach(&system, &with(Engine::Presburger), &budget()).unwrap() {
        Verdict::Violated(_, run) => Some(rewriter::check(&system, &run, &budget()).unwrap().length),
        Verdict::Proved(..) => None,
        other => panic!("{other:?}"),
    }
}

/// One case for each place where the reduction departs from the printed paper.
#[test]
fn the_reduction_follows_the_papers_intent() {
    let chain = |reversals: u32, moves: &[&str]| {
        let rules = moves
            .iter()
            .enumerate()
            .map(|(at, each)| format!("rule r: p, a{at} {};", each.replace("->", &format!("-> p, a{} do", at + 1))));
        decided(&format!(
            "counters x; reversals {reversals}; {} init p, a0; target p, a{};",
            rules.collect::<String>(),
            moves.len()
        ))
        .is_some()
    };
    // Keeping a direction is no reversal, across thresholds too; and a rising counter may not fall.
    assert!(chain(0, &["-> x += 1", "when x == 1 -> x += 1", "when x == 2 -> x += 1"]));
    assert!(!chain(0, &["-> x += 2", "-> x -= 1"]));
    assert!(!chain(0, &["-> x -= 2", "-> x += 1"]));
    // A guard holds where a phase starts, not only where it ends.
    assert_eq!(
        decided("counters x; rule r: p, a when x >= 1 -> p, a do x += 1; init p, a; target p, a where x > 3;"),
        None
    );
    // A counter may turn at once, and reversals need phases even when no guard has a constant.
    assert!(chain(1, &["-> x += 1", "-> x -= 1"]));
    let zigzag = ["-> x += 1", "-> x -= 1", "-> x += 1", "-> x -= 1"];
    assert!(chain(3, &zigzag) && !chain(2, &zigzag));
    // The control graph has an edge for each rule that changes the state.
    assert_eq!(decided("rule r: p, a -> q, a; rule r: q, a -> s, a; init p, a; target s, a;"), Some(2.into()));
}

#[test]
fn towers_of_any_height_are_written_mapped_and_consumed() {
    let text = "counters n; automaton Even { z -> e; s(e) -> o; s(o) -> e; accept e; }
        rule guess: p, start -> q, @Even; rule pop: q, s(z) -> q, z do n += 1;
        init p, start; target q, z where n == 1_000_000_000_000;";
    assert_eq!(decided(text), Some(Int::from(10).pow(12) + Int::ONE));
    let text = "counters n; automaton List { nil -> l; a -> e; cons(e, l) -> l; accept l; }
        automaton Done { nil -> l; b -> e; cons(e, l) -> l; accept l; }
        rule flip: p, a -> p, b do n += 1; init p, @List; target p, @Done where n == 1_000_000_000_000;";
    assert_eq!(decided(text), Some(Int::from(10).pow(12)));
}
