//! Each mistake gives one error, on its own line, and the fixes that come with errors work.

use super::*;
use crate::diagnostic::catalogue;

#[test]
fn every_explanation_has_a_wrong_and_a_right_example() {
    // Whether a check is reached is known only to the engines.
    let verifier_only = ["W0100", "W0101", "W0102"];
    for entry in catalogue::all().filter(|entry| entry.code[1..].starts_with('0')) {
        let codes = |mark: &str| -> Vec<&str> {
            let text = entry.example(mark).unwrap_or_else(|| panic!("{} has no {mark} example", entry.code));
            let define = text.lines().find_map(|line| line.strip_prefix("// args: -D ")?.split_once('='));
            let defines = define.iter().map(|&(name, value)| (name.into(), value.into())).collect();
            compile_text(text, &Options { defines, ..Options::default() })
                .diagnostics
                .iter()
                .map(|found| found.code)
                .collect()
        };
        let mut wrong = codes("wrong");
        wrong.dedup();
        assert_eq!(
            wrong,
            if verifier_only.contains(&entry.code) { vec![] } else { vec![entry.code] },
            "{}",
            entry.code
        );
        assert_eq!(codes("right"), [""; 0], "{}", entry.code);
    }
}

#[test]
fn a_syntax_error_hides_no_other_error_and_causes_none() {
    check(
        "shared x: int;
        shared broken: = 3; //~ E0004
        struct Pool { free int } //~ E0004
        impl Pool { fn take(self) { self.free -= 1; } }
        fn first(a: int, b) -> int { //~ E0004
            x = a + b + broken;
            x = true; //~ E0020
        }
        fn second() -> int {
            let y = (1 + ; //~ E0004
            let z = 2 //~ E0004
            if x = y { //~ E0005
                z = missing; //~ E0010
            } else if z > { //~ E0004
                first(1, 2, 3);
            }
            for (i = 0; i < 3; i++) { //~ E0005
                x += i;
                break;
            }
            y + z //~ E0005
        }
        fn third() {
            whlie x > 0 { //~ E0004
                x -= 1;
            }
            if x > 0 x = 1; else x = 2; //~ E0005
            do //~ E0005
            :: x < 3 -> x = x + 1;
            :: else -> break
            od;
            assert x; //~ E0020
        }",
    );
}

#[test]
fn a_lost_brace_is_one_error() {
    check("fn f()\n    let x = 1; //~ E0004\n    f();\n}\nfn g() { f(); h(); } //~ E0010");
    check("fn f() {\n    let x = 1; } //~ E0004\n    x = 2;\n}");
    check("fn f() {\n    if true { //~ E0004\n        f();\n}\n\nfn g() { h(); } //~ E0010");
    check("fn f() { //~ E0004\n    f();\n\nfn g() { h(); } //~ E0010");
    check("fn f() {\n    f();\n    } //~ E0004\n    f();\n}\nfn g() { f(); }");
    check("fn f() {\n    if true //~ E0005\n        f();\n    }\n    f();\n}");
    check("fn f() {\n    if true {\n        f();\n    else { //~ E0004\n        f();\n    }\n}");
    check("fn f() { g(); }\nfn h() {\n/* open //~ E0003\n}\nfn g() { }");
}

#[test]
fn a_faulty_item_causes_no_errors_where_it_is_used() {
    check("#define N 3 //~ E0005\nfn f() { let x = N; }\nfn g() { h(); } //~ E0010");
    check("const N = M; //~ E0010\nshared a: [0..N; N + 1] = [1, 2];\nfn f() { a[0] = N; for i in 0..N { } }");
    check("use std::threads; //~ E0007\nshared t: Thread;\nfn f() { t.start(); g(); } //~ E0010");
    check("use \"nowhere.rpl\"; //~ E0001\nfn f() { g(x); }");
    check("shared w: int;\nfn w() { } //~ E0011\nfn f() { w(); w = 1; }");
    check("const A = B; //~ E0016\nconst B = A;\nshared x: 0..A = B;");
    check("shared n: int;\nfn f() {\nlet n = true; //~ E0012\nn += 1; assert n; }");
    check("struct S { }\nimpl S {\nfn m(self { } //~ E0004\n}\nshared s: S;\nfn f() { s.m(1); }");
    check("fn g() { atomic { loop { } } } //~ E0032\nfn f() { atomic { g(); } }");
}

#[test]
fn the_rules_of_the_language_are_enforced() {
    let items = "use std::sync; enum E { A, B } struct P { n: int } shared p: P; shared q: P; shared x: int; \
                 shared a: [int; 2]; shared e: E; const C = 1; fn g() -> int { return 1; } \
                 fn next() -> int { x += 1; return x; } fn v() { } fn w() { while * { } }";
    for (statements, code) in [
        ("await next() > 0;", "E0028"),
        ("assume next() > 0;", "E0028"),
        ("x = if x > 0 { next() } else { 0 };", "E0028"),
        ("assert forall i in 0..2: next() > i;", "E0028"),
        ("assert forall i in 0..x: true;", "E0022"),
        ("x += *;", "E0026"),
        ("assert *;", "E0026"),
        ("let r: P = *;", "E0026"),
        ("x = 1 / x;", "E0027"),
        ("x = p.n * a[0];", "E0027"),
        ("x = v();", "E0020"),
        ("return 1;", "E0020"),
        ("assert e < E::B;", "E0020 E0020"),
        ("assert p == q;", "E0024"),
        ("x = a;", "E0020"),
        ("C = 2;", "E0025"),
        ("x = _;", "E0010"),
        ("let _ = 1; x = _;", "E0010"),
        ("let h = fork g(); x = h;", "E0033"),
        ("let h = fork g(); while join h > 0 { }", "E0033"),
        ("let h = fork g(); if * { } else if join h > 0 { }", "E0033"),
        ("let h = fork g(); par for i in 0..join h { }", "E0033"),
        ("let h = fork g(); spawn { join h; }", "E0033"),
        ("x = fork g();", "E0033"),
        ("spawn { return; }", "E0031"),
        ("loop { par { break; } }", "E0031"),
        ("atomic { w(); }", "E0032"),
        ("atomic { spawn v(); }", "E0032"),
        ("atomic { for i in 0..x { } }", "E0032"),
        ("match e { E::A => { } E::A => { } _ => { } }", "E0035"),
        ("match x { 0 => { } }", "E0035"),
        ("match (e, x > 0) { (E::A, _) => { } (_, true) => { } }", "E0035"),
        ("let r: 0..2 = 0; match r { 0 | 1 => { } 2 => { } }", "E0035"),
        ("match e { A => { } _ => { } }", "E0035"),
        ("let Some(n) = Some(x) else { x = 0; };", "E0035"),
        ("if let (y, z) = x { }", "E0020"),
        ("let n = None;", "E0040"),
        ("let n: Option<int> = Some(*);", "E0026"),
        ("let n: Option<int> = 1;", "E0020"),
        ("let n: Option<P> = None;", "E0024"),
        ("let n: Option = None;", "E0040"),
        ("let n = (1, 2).2;", "E0013"),
        ("let n = 1.5;", "E0005"),
        ("let n = &x;", "E0024"),
        ("let n = x as bool;", "E0020"),
        ("x = x & a[0];", "E0027"),
        ("let n = new E;", "E0038"),
        ("free p;", "E0038"),
        ("v(new P);", "E0005"),
        ("defer { return; }", "E0037"),
        ("loop { defer { break; } }", "E0037"),
        ("defer { par { } }", "E0037"),
        ("loop { break 'outer; }", "E0031"),
        ("select { v() => { } }", "E0039"),
        ("atomic { detach v(); }", "E0032"),
    ] {
        check(&format!("{items}\nfn f() {{ {statements} }} //~ {code}"));
    }
    check("fn f() -> int { while true { } } //~ E0030");
    check("fn g() -> int { loop { } }\nfn h() -> int { loop { break; } } //~ E0030");
    check("struct S { n: int = * } //~ E0026\nshared a: [int; 2] = [1]; //~ E0029\nshared s: int = s; //~ E0029");
}

#[test]
fn an_error_that_only_some_arguments_cause_counts_where_they_are_used() {
    let items = "struct Box<T> { value: T } shared flag: Box<bool>; shared count: Box<u8>;\n";
    let methods = "impl Box<T> { fn bump(self) { self.value += 1; } }";
    check(&format!("{items}{methods}\nfn f() {{ count.bump(); }}"));
    let found = errors(&format!("{items}{methods}\nfn f() {{ flag.bump(); }}"));
    assert!(matches!(&found[..], [error] if error.labels[1].message.contains("Box<bool>.bump")), "{found:?}");
    check("use std::atomic; shared a: Atomic<bool>;\nfn f() { a.swap(true); }\nfn g() { a.fetch_add(1); } //~ E0020");
    check("struct Ring<const N> { at: 0..N } //~ E0023\nshared fine: Ring<2>; shared empty: Ring<0>;");
    check(
        "struct Box<T> { }\nimpl Box<T> { fn f(self) { missing(); } } //~ E0010\nshared a: Box<u8>; fn g() { a.f(); }",
    );
}

#[test]
fn a_type_may_refer_to_itself_by_way_of_aliases_and_instances() {
    check(
        "use std::channel; type Line = Chan<Ask, 1>; type Link = Option<&Node<u8>>;
        enum Ask { Stop, Again(&Line) } struct Node<T> { value: T, next: Link, own: Option<&Node<T>> }
        shared line: Line; fn f(ask: Ask) { line.send(Ask::Again(line)); let node = new Node<u8>; node.next = node.own; }",
    );
}

#[test]
fn new_words_are_still_names() {
    check(
        "shared type: int; shared forall: [int; 2]; enum E { exists }
        fn match(min: int) -> bool { let exists = min; type = max(exists, forall[0]); return true; }
        fn f(e: E) { if match(1) { type += 1; } match (e) { E::exists => { match(2); } } }",
    );
}

#[test]
fn fixes_give_the_program_that_was_meant() {
    let body = |text: &str| format!("shared x: int; enum E {{ A }} fn work() {{ }} fn f() {{ {text} }}");
    let in_function = [
        ("let mut y = 0;", "let y = 0;"),
        ("x++;", "x += 1;"),
        ("x--;", "x -= 1;"),
        ("go work();", "spawn work();"),
        ("fork work();", "spawn work();"),
        ("y := 1;", "let y = 1;"),
        ("var y = 1;", "let y = 1;"),
        ("int y = 1;", "let y: int = 1;"),
        ("if x = 1 { }", "if x == 1 { }"),
        ("if x > 0 and x < 2 { }", "if x > 0 && x < 2 { }"),
        ("if not true { }", "if ! true { }"),
        ("while x { }", "while x != 0 { }"),
        ("while 1 { }", "while true { }"),
        ("assert 0 <= x < 9;", "assert 0 <= x && x < 9;"),
        ("asert x > 0;", "assert x > 0;"),
        ("wrok();", "work();"),
        ("let e = A;", "let e = E::A;"),
        ("let y: usize = 1;", "let y: u64 = 1;"),
        ("let y: Option<int> = x;", "let y: Option<int> = Some(x);"),
        ("if !x { }", "if x == 0 { }"),
        ("x = ~x;", "x = !x;"),
        ("let y = *;", "let y: int = *;"),
        ("x = (1 + 2;", "x = (1 + 2);"),
        ("x = 1\nx = 2;", "x = 1;\nx = 2;"),
        ("x\u{a0}= 1;", "x = 1;"),
        ("assert x ≥ 0;", "assert x >= 0;"),
        ("assert true, “so it is”;", "assert true, \"so it is\";"),
    ];
    let whole = [
        ("func f() { }", "fn f() { }"),
        ("fn f() -> int { 1 + 2 }", "fn f() -> int { return 1 + 2; }"),
        ("shared n = 0;", "shared n: int = 0;"),
        ("shared int n;", "shared n: int;"),
        ("const N: usize = 4;", "const N = 4;"),
        ("shared m: Mutex;", "use std::sync;\nshared m: Mutex;"),
        ("use std::snyc;", "use std::sync;"),
        ("struct S { };", "struct S { }"),
        ("struct S { } impl S { fn m(&mut self) { } }", "struct S { } impl S { fn m(self) { } }"),
        ("struct S { } impl S { fn m(a: int) { } }", "struct S { } impl S { fn m(self, a: int) { } }"),
        (
            "struct S { n: int } impl S { fn m(self) { n = 1; } }",
            "struct S { n: int } impl S { fn m(self) { self.n = 1; } }",
        ),
    ];
    let cases = in_function.map(|(wrong, right)| (body(wrong), body(right)));
    for (mut text, right) in cases.into_iter().chain(whole.map(|(wrong, right)| (wrong.into(), right.into()))) {
        let [Diagnostic { fix: Some(fix), .. }] = &errors(&text)[..] else { panic!("{text}\n{:#?}", errors(&text)) };
        text.replace_range(fix.span.range(), &fix.replacement);
        assert_eq!(text, right);
        check(&text);
    }
}

#[test]
fn a_let_in_an_arm_of_select_gets_the_right_form() {
    let errors = errors("fn f() { select { let job = jobs.recv() => { } } }");
    assert!(format!("{:?}", errors[0]).contains("select { job = jobs.recv() =>"), "{errors:#?}");
}

#[test]
fn pasted_characters_are_named() {
    assert!(errors("fn f() { assert true, “a”; }")[0].message.contains("smart quote"));
    assert!(errors("fn\u{a0}f() { }")[0].message.contains("no-break space"));
}

#[test]
fn only_items_that_nothing_else_mentions_are_unused() {
    let text = "fn alone() { alone(); } fn _kept() { } const N = 2; shared a: [int; N]; fn main() { a[0] = 1; }";
    let messages: Vec<_> =
        compile_text(text, &Options::default()).diagnostics.into_iter().map(|found| found.message).collect();
    assert_eq!(messages, ["`alone` is never used"]);
}

#[test]
fn many_unused_items_are_summed_up() {
    let text: String = (0..25).map(|at| format!("shared v{at}: int;")).collect();
    let warnings = compile_text(&(text + "fn main() { }"), &Options::default()).diagnostics;
    assert_eq!((warnings.len(), &*warnings[9].message), (10, "`v9` is never used (and 15 more after it)"));
}

#[test]
fn a_channel_without_a_capacity_is_warned_of_at_any_depth() {
    let warns = |items: &str| {
        let compilation = compile_text(&format!("use std::channel; {items} fn main() {{ }}"), &Options::default());
        compilation.diagnostics.iter().any(|found| found.code == "W0004")
    };
    assert!(warns("shared c: [Channel; 2];"));
    assert!(warns("struct S { c: Channel } struct T { s: [S; 2] } shared t: T;"));
    assert!(!warns("struct S { c: Channel } shared s: S = S { c: Channel { capacity: 1 } };"));
    assert!(!warns("struct S { c: Channel = Channel { capacity: 1 } } shared s: S;"));
}
