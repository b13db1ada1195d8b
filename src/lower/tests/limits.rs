//! Input at the limits compiles, and input past them is refused by name.

use super::*;
use crate::diagnostic::limit::{self, Limit};

fn in_main(statements: String) -> String {
    format!("shared x: int; shared b: bool; shared a: [0..2; 2]; fn main() {{ {statements} }}")
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|at| line(at) + "\n").collect()
}

#[track_caller]
fn refuses(limit: Limit, text: String) {
    let compilation = compile_text(&text, &Options::default());
    let errors: Vec<_> = compilation.diagnostics.iter().filter(|found| found.is_error()).collect();
    assert!(
        matches!(errors[..], [error] if error.message.ends_with(limit.what) && error.span().is_some()),
        "{errors:?}"
    );
    if [limit::SIZE, limit::SLOTS, limit::PURE_DEPTH].contains(&limit) {
        assert_eq!(super::errors(&text), [errors[0].clone()], "a check meets what the lowering refuses");
    }
}

fn nested(depth: usize) -> [String; 6] {
    let wrap = |open: &str, core: &str, close: &str| format!("{}{core}{}", open.repeat(depth), close.repeat(depth));
    [
        format!("x = {};", wrap("(", "x", ")")),
        format!("x = {};", wrap("a[", "0", "]")),
        format!("b = {};", wrap("!", "b", "")),
        format!("x = {};", wrap("", "x", " / 2")),
        wrap("if b { ", "x = 1;", "}"),
        wrap("spawn { ", "x = 1;", "}"),
    ]
    .map(in_main)
}

#[test]
fn nesting_is_bounded() {
    with_big_stack(|| {
        nested(limit::NESTING.most - 2).iter().for_each(|text| _ = compile_for_tests(text, false));
        nested(5_000).into_iter().for_each(|text| refuses(limit::NESTING, text));
        refuses(
            limit::NESTING,
            lines(300, |at| format!("type T{at} = [T{}; 1];", at + 1)) + "type T300 = int; fn main() { }",
        );
    });
}

#[test]
fn long_chains_stay_shallow() {
    // These run on the small stack of a test.
    compile_for_tests(&in_main(format!("x = x{};", " - x".repeat(5_000))), false);
    compile_for_tests(&in_main(format!("assert b{};", " => b".repeat(5_000))), false);
    compile_for_tests(&in_main(format!("if b {{ }}{}", " else if b { }".repeat(5_000))), false);
    compile_for_tests(
        &(lines(3_000, |at| format!("const C{at} = C{} + 1;", at + 1)) + "const C3000 = 0; fn main() { }"),
        false,
    );
    refuses(limit::CHAIN, in_main(format!("x = 1{};", "+1".repeat(limit::CHAIN.most))));
}

#[test]
fn calls_that_would_inline_without_end_are_made_or_refused() {
    with_big_stack(|| {
        let doubling = lines(40, |at| format!("fn f{at}() {{ f{0}(); f{0}(); }}", at + 1)) + "fn f40() { x += 1; }";
        let size = |program: Program| program.functions.iter().map(|function| function.nodes.len()).sum::<usize>();
        assert!(size(compile_for_tests(&(in_main("f0();".into()) + &doubling), false)) < 5_000);
        refuses(limit::ATOMIC_LENGTH, in_main("atomic { f0(); }".into()) + &doubling);
        let chain =
            |length| lines(length, |at| format!("fn f{at}() {{ f{}(); }}", at + 1)) + &format!("fn f{length}() {{ }}");
        compile_for_tests(&(in_main("f0();".into()) + &chain(3_000)), false);
        compile_for_tests(&(in_main("atomic { f0(); }".into()) + &chain(1_000)), false);
        refuses(limit::ATOMIC_DEPTH, in_main("atomic { f0(); }".into()) + &chain(3_000));
    });
}

#[test]
fn sizes_are_bounded() {
    refuses(limit::DIGITS, in_main(format!("x = {};", "9".repeat(limit::DIGITS.most + 1))));
    refuses(
        limit::DIGITS,
        lines(40, |at| format!("const C{at} = C{0} * C{0};", at + 1)) + "const C40 = 2; fn main() { }",
    );
    refuses(limit::SLOTS, "shared a: [[[int; 100_000]; 100_000]; 100_000]; fn main() { }".into());
    refuses(limit::ATOMIC_PATHS, in_main("atomic { for i in 0..40 { if * { x += 1; } } }".into()));
    refuses(limit::ATOMIC_LENGTH, in_main("atomic { for i in 0..1_000_000_000_000 { } }".into()));
    for range in
        ["0..if forall j in 0..2: j >= 0 { N } else { 0 }", "(if exists j in 0..2: j > 0 { -N } else { 0 })..0"]
    {
        let (n, long) = ("const N = 1_000_000_000_000;", format!("for i in {range} {{ x += 1; }}"));
        refuses(limit::ATOMIC_LENGTH, in_main(format!("atomic {{ {long} }}")) + n);
        refuses(limit::ATOMIC_LENGTH, in_main("atomic { f(); }".into()) + &format!("fn f() {{ {long} }} {n}"));
        compile_for_tests(&(in_main(format!("atomic {{ {long} }}")) + "const N = 1_000;"), false);
    }
    refuses(
        limit::ATOMIC_PATHS,
        in_main("atomic { for i in 0..1 { break; } for i in 0..40 { if * { x += 1; } } }".into()),
    );
    refuses(limit::SIZE, in_main("assert forall i in 0..1_000_000_000_000: true;".into()));
    compile_for_tests(&in_main("atomic { for i in 0..1_000 { if * { return; } if b { x += 1; } } }".into()), false);
    compile_for_tests(
        "shared a: [[[int; 0]; 100_000]; 100_000]; shared r: 0..1_000_000_000_000_000_000_000;
        fn main() { a[0][0][0] = r; }",
        false,
    );
}

#[test]
fn sizes_that_multiply_are_bounded() {
    with_big_stack(|| {
        let doubling = |line: fn(usize) -> String| lines(60, line) + "fn main() { }";
        refuses(limit::TYPE, doubling(|at| format!("type T{} = (T{at}, T{at});", at + 1)) + "type T0 = int;");
        refuses(
            limit::PARTS,
            in_main("let x0 = 1;".to_owned() + &lines(60, |at| format!("let x{} = [x{at}, x{at}];", at + 1))),
        );
        refuses(limit::PARTS, "shared a: [int; 2_000]; fn main() { let b = a; }".into());
        refuses(
            limit::NESTING,
            format!("shared a: {}int{}; fn main() {{ }}", "Option<".repeat(5_000), ">".repeat(5_000)),
        );
        refuses(limit::INSTANCES, "struct L<const N> { next: Option<&L<N + 1>> } shared l: L<0>; fn main() { }".into());
        refuses(
            limit::SLOTS,
            "struct Big { a: [int; 200_000] } fn main() { let a = new Big; let b = new Big; }".into(),
        );
        let chain = format!("n{}", ".next.unwrap()".repeat(60));
        refuses(limit::SIZE, format!("struct N {{ next: Option<&N> }} shared n: N; fn main() {{ let m = {chain}; }}"));
        let (subject, pattern) = (["x"; 40].join(", "), ["0 | 1"; 40].join(", "));
        refuses(limit::CASES, in_main(format!("match ({subject}) {{ ({pattern}) => {{ }} _ => {{ }} }}")));
        let sum = "fn sum() -> int { for i in 0..5_000 { if x == i { return i; } } return 0; }";
        refuses(limit::PURE_DEPTH, in_main("await sum() > 0;".into()) + sum);
    });
}

#[test]
fn the_budget_ends_a_compilation() {
    let budget = Budget::unlimited();
    budget.cancel();
    let compilation = compile(
        Path::new("test.rpl"),
        Some("use std::sync; fn main() { }"),
        &Options::default(),
        &source::Disk,
        &budget,
    );
    assert_eq!(
        (compilation.stopped, compilation.program, compilation.diagnostics),
        (Some(Stop::Cancelled), None, vec![])
    );
}
