use super::*;
use crate::gtrs::random::{self, Kind};
use crate::gtrs::{parse_for_tests, rewriter};

/// What the search says, with a run given by its length once the checker has passed it.
fn outcome(text: &str, switches: Option<u32>) -> String {
    let (system, budget) = (parse_for_tests(text), Budget::unlimited());
    let mut search = Search::new(&system, Limits { switches, configurations: Some(2000), nodes: None }, &budget);
    match search.resume(None).unwrap() {
        Searched::Found(run) => {
            let checked = rewriter::check(&system, &run, &budget).unwrap_or_else(|fault| panic!("{fault}\n{text}"));
            assert!(switches.is_none_or(|most| checked.switches <= most.into()));
            format!("{} steps in {} items", checked.length, run.items.len())
        }
        Searched::Exhausted { beyond_switches: false, .. } => "none".to_owned(),
        Searched::Exhausted { .. } => "none within the switches".to_owned(),
        Searched::Stopped(_) => format!("none within {:?} steps", search.covered_steps()),
    }
}

#[test]
fn a_node_may_be_rewritten_up_to_its_lifespan() {
    let system = "rule t: s0, t0 -> s1, t1; rule t: s1, t1 -> s2, t2; rule wake: s2, old -> s2, new;
                  init s0, par(t0, old); target s2, par(_, new);";
    assert_eq!(outcome(&format!("lifespan 1; {system}"), None), "none");
    assert_eq!(outcome(&format!("lifespan 2; {system}"), None), "3 steps in 3 items");
    let written_while_switching = "lifespan 0; rule r: p, a -> q, b; rule s: q, b -> q, c; init p, a; target q, c;";
    assert_eq!(outcome(written_while_switching, None), "none");
}

#[test]
fn a_zigzag_has_three_reversals() {
    let system = "counters x; rule u: p, a -> p, b do x += 1; rule d: p, b -> p, c do x -= 1;
                  rule u: p, c -> p, d do x += 1; rule d: p, d -> p, e do x -= 1; init p, a; target p, e;";
    assert_eq!(outcome(&format!("reversals 2; {system}"), None), "none");
    assert_eq!(outcome(&format!("reversals 3; {system}"), None), "4 steps in 4 items");
}

#[test]
fn the_limit_on_switches_is_reported_only_if_it_hid_something() {
    let cycle = "finite m: 0..3; rule r: p, a -> p, a do m = (m + 1) % 3; init p, a;";
    assert_eq!(outcome(&format!("{cycle} target p, a where m == 2;"), Some(1)), "none within the switches");
    assert_eq!(outcome(&format!("{cycle} target p, a where m == 2;"), Some(2)), "2 steps in 2 items");
    assert_eq!(outcome(&format!("{cycle} target p, b;"), Some(2)), "none");
    let long_way_is_cheaper = "rule r: p, a -> q, a; rule r: q, a -> r, c; rule r: p, a -> p, b; rule r: p, b -> p, d;
                               rule r: p, d -> r, c; rule r: r, c -> s, c; init p, a; target s, c;";
    assert_eq!(outcome(long_way_is_cheaper, Some(2)), "4 steps in 4 items");
}

#[test]
fn infinite_choices_are_all_tried_in_the_end_and_never_exhausted() {
    let even = "automaton Even { z -> e; s(e) -> o; s(o) -> e; accept e; } rule r: p, a -> q, @Even; init p, a;";
    assert_eq!(outcome(&format!("{even} target q, s(s(s(s(s(s(s(s(z))))))));"), None), "1 steps in 1 items");
    assert_eq!(
        outcome("counters x, y; init p, a where x > 0; target p, a where x == 7 && y == -5;", None),
        "0 steps in 0 items"
    );
    assert_eq!(outcome("counters x; init p, a where x > 0; target p, b;", None), "none within None steps");
    let any =
        "counters x; rule r: p, a -> p, b; rule s: p, b when exists k: true -> p, c do x = k; init p, a; target p, d;";
    assert_eq!(outcome(any, None), "none within Some(1) steps");
    let finite =
        "automaton Two { a -> q; b -> q; f(q, q) -> r; g(u) -> u; a -> u; accept r; } init p, @Two; target p, a;";
    assert_eq!(outcome(finite, None), "none");
}

#[test]
fn regular_stretches_become_repeats() {
    let stack = "counters n; rule push: p, top -> p, s(top) do n += 1; rule turn: p, top when n == 30 -> q, top;
                 rule pop: q, s(top) -> q, top; init p, top; target q, top;";
    assert_eq!(outcome(stack, None), "61 steps in 3 items");
    assert_eq!(
        outcome("counters n; rule r: p, a -> p, a do n += 1; init p, a; target p, b;", None),
        "none within Some(1999) steps"
    );
}

#[test]
fn every_run_found_passes_the_checker() {
    let budget = Budget::unlimited();
    let mut found = 0;
    for seed in 0..200 {
        let text = format!("{} {}", ["", "lifespan 1;"][seed as usize % 2], random::system(seed, Kind::Extended));
        let system = parse_for_tests(&text);
        if let Searched::Found(run) =
            search(&system, Limits { switches: None, configurations: Some(200), nodes: None }, &budget)
        {
            rewriter::check(&system, &run, &budget).unwrap_or_else(|fault| panic!("{fault}\n{text}"));
            found += 1;
        }
    }
    assert!(found >= 30, "{found}");
}
