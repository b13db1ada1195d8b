use super::*;
use crate::diagnostic::catalogue;
use crate::gtrs::random::{self, Kind};

const ENDS: &str = "init p, a; target p, a;";

/// Each diagnostic's code, with the text that it stands on.
fn found(text: &str) -> Vec<(&'static str, &str)> {
    parse(text)
        .diagnostics
        .iter()
        .map(|found| (found.code, &text[found.span().expect("has a place").range()]))
        .collect()
}

fn hint(text: &str) -> String {
    parse(text).diagnostics[0].hint.clone().expect("has a hint")
}

#[test]
fn the_catalogue_examples_are_wrong_and_right() {
    let entries: Vec<_> = catalogue::all().filter(|entry| entry.code[1..].starts_with('1')).collect();
    assert_eq!(entries.len(), 13);
    for entry in entries {
        let codes: Vec<_> = found(entry.example("wrong").unwrap()).into_iter().map(|(code, _)| code).collect();
        assert_eq!(codes, [entry.code]);
        assert_eq!(found(entry.example("right").unwrap()), [], "{}", entry.code);
    }
}

#[test]
fn no_word_is_reserved() {
    let system = parse_for_tests(
        "counters exists, do, true; automaton accept { accept -> states; states(states) -> accept; accept accept; }
         rule rule: when, when when exists > 0 && true -> do, do do do += true;
         init init, where where exists exists: exists == do; target target, @accept;",
    );
    assert_eq!((system.variables.len(), system.symbols.len(), system.states.len()), (3, 5, 4));
    assert_eq!(parse_for_tests(&print(&system)), system);
}

#[test]
fn arithmetic_has_the_usual_precedence_and_euclidean_division() {
    let formula =
        "1 + 2 * 3 == 0b111 && -7 / 2 == -4 && -7 % -2 == 1 && 0xf_f - 5 - 50 == 200 && !!true || false && false";
    assert!(parse_for_tests(&format!("init p, a; target p, a where {formula};")).targets[0].formula.is_true());
}

#[test]
fn independent_errors_come_together_and_cause_no_others() {
    let text = "counters x y;\nrule r: p, a -> p, f(a) do y += 1\nrule s: p a -> q, b;\n\
                automaton A { a -> ; f(q, q) -> q; f -> q; }\ninti p, a;\ntarget p, @B where z > 0;";
    let expected = [
        ("E1004", "y"),
        ("E1004", "1"),
        ("E1004", "a"),
        ("E1004", ";"),
        ("E1008", "f"),
        ("E1004", "inti"),
        ("E1006", "B"),
        ("E1006", "z"),
    ];
    assert_eq!(found(text), expected);
    assert_eq!(found("automaton A { a -> q;\nrule r: p, a -> p, a;\ninit p, a;\ntarget p, @A;").len(), 1);
    assert_eq!(found(""), [("E1009", ""), ("E1009", "")]);
}

#[test]
fn hints_name_what_was_meant() {
    assert_eq!(hint(&format!("counters forks; {ENDS} target p, a where fork > 0;")), "did you mean `forks`?");
    assert_eq!(hint(&format!("{ENDS} rlue r: p, a -> p, a;")), "did you mean `rule`?");
    assert_eq!(hint(&format!("counters x; {ENDS} target p, a where x = 0;")), "compare with `==`");
    assert_eq!(hint("rule r: p, task -> p, done; init p, task; target p, dome;"), "did you mean `done`?");
}

#[test]
fn limits_refuse_what_is_past_them_and_long_chains_are_fine() {
    let with = |formula: String| format!("counters x; init p, a; target p, a where {formula};");
    let nested = |depth| with(format!("{}x{} > 0", "(1 + 2 * -".repeat(depth), ")".repeat(depth)));
    let tower = |depth| format!("init p, a; target p, {}a{};", "s(".repeat(depth), ")".repeat(depth));
    let names: Vec<String> = (0..2000).map(|number| format!("x{number}")).collect();
    let refused = [
        nested(MOST_NESTING + 1),
        tower(100_000),
        with(format!("x > {}", "9".repeat(MOST_DIGITS + 1))),
        with(format!("x{} > 0", " / 2".repeat(MOST_NESTING + 1))),
        with(format!("x{} > 0", " * 0xffffffffffffffff".repeat(1000))),
        with(format!("x{} > 0", (0..60).map(|n| format!(" % {}", 1000 - n)).collect::<String>())),
        format!(
            "counters {}; {ENDS} target p, a where ({}){} > 0;",
            names.join(", "),
            names.join(" + "),
            " * 1".repeat(2000)
        ),
        format!("alphabet f/99999999999999999999; {ENDS}"),
    ];
    for text in &refused {
        assert_eq!(found(text).iter().map(|(code, _)| *code).collect::<Vec<_>>(), ["E1005"], "{text:.80}");
    }
    for text in [
        nested(MOST_NESTING),
        tower(MOST_NESTING),
        with(format!("{}x{} > 0", "-".repeat(20_000), " + x".repeat(20_000))),
    ] {
        let system = parse_for_tests(&text);
        assert_eq!(parse_for_tests(&print(&system)), system);
    }
}

#[test]
fn printed_systems_read_back_the_same() {
    for seed in 0..300 {
        let system = parse_for_tests(&random::system(seed, Kind::Extended));
        assert_eq!(parse_for_tests(&print(&system)), system, "seed {seed}:\n{}", print(&system));
    }
}

#[test]
fn any_names_and_notes_are_printed_safely() {
    let original = parse_for_tests(
        "counters a, b, c, d, e; finite f: 2..5; reversals unlimited; lifespan 3;
         rule r: p, s when exists k: a % 8 == k -> q, t do a = k, f -= 1; init p, s; target _, t;",
    );
    let mut system = original.clone();
    for (variable, name) in system.variables.iter_mut().zip(["pool.free[2]", "pool_free_2", "", "_", "k", "k"]) {
        variable.name = name.to_owned();
    }
    system.rules[0].name = "1 → 2".to_owned();
    system.rules[0].note = Some("a.rpl:3\ninit q, t;\u{1b}[2J".to_owned());
    system.symbols[0].note = Some("/* start".to_owned());
    let text = print(&system);
    assert!(text.starts_with("counters pool_free_2_2, pool_free_2, n, n_, k;\nfinite k_2: 2..=4;\n"), "{text}");
    assert!(text.contains("rule n1_2: p, s when exists k_3: pool_free_2_2 % 8 == k_3 -> q, t do"), "{text}");
    assert!(text.contains("; // a.rpl:3 init q, t; [2J\n"), "{text}");
    let read = parse_for_tests(&text);
    assert_eq!(
        (&read.rules[0].updates, &read.initial, read.reversals),
        (&original.rules[0].updates, &original.initial, None)
    );
}

#[test]
fn mutated_files_give_a_system_or_errors_in_the_text() {
    let pieces = [
        "(", ")", "{", "}", ";", ",", "/*", "->", "_", "@", "é", "\u{a0}", "0x", "%", "!", "\n", "exists", "rule",
        "😀", "0",
    ];
    for seed in 0..1500 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut text = random::system(seed, Kind::Extended);
        for _ in 0..random.usize(1..4) {
            let start = text.floor_char_boundary(random.usize(0..=text.len()));
            let end = text.floor_char_boundary(start + random.choice([0, 1, 3, 20, 1000]).unwrap());
            text.replace_range(start..end, if random.bool() { "" } else { random.choice(pieces).unwrap() });
        }
        let Parsed { system, diagnostics } = parse(&text);
        assert_eq!(system.is_none(), diagnostics.iter().any(Diagnostic::is_error), "{text}");
        assert!(diagnostics.iter().flat_map(|found| &found.labels).all(|label| text.get(label.span.range()).is_some()));
        if let Some(system) = system {
            assert_eq!(parse_for_tests(&print(&system)), system, "{text}");
        }
    }
}
