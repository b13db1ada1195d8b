//! Whatever the compiler accepts, each wait takes the threads that were started last.

use rustc_hash::FxHashSet;

use super::*;
use crate::program::{Action, Function, Group, GroupId};

/// Follows every path with the groups of its unfinished threads, the latest last.
pub fn assert_threads_nest(function: &Function, text: &str) {
    let mut seen = FxHashSet::default();
    let mut pending = vec![(function.entry, Vec::<GroupId>::new())];
    while let Some((at, mut stack)) = pending.pop() {
        let action = &function.nodes[at].action;
        match action {
            Action::Start { group, .. } if function.groups[*group] == Group::Scope && stack.last() == Some(group) => {}
            Action::Start { group, .. } => {
                assert!(function.groups[*group] == Group::Scope || !stack.contains(group), "{text}");
                stack.push(*group);
            }
            Action::Wait { joins, .. } => {
                assert!(
                    joins.iter().all(|join| function.groups[join.group] == Group::Scope || stack.contains(&join.group)),
                    "{text}"
                );
                while stack.pop_if(|last| joins.iter().any(|join| join.group == *last)).is_some() {}
                assert!(joins.iter().all(|join| !stack.contains(&join.group)), "{text}");
            }
            Action::Finish { .. } => assert_eq!(stack, [], "{text}"),
            _ => {}
        }
        let next = action.successors().into_iter().map(|next| (next, stack.clone()));
        pending.extend(next.filter(|state| seen.insert(state.clone())));
    }
}

fn random_block(random: &mut fastrand::Rng, depth: usize, in_loop: bool) -> String {
    let mut handles = Vec::new();
    let mut text = String::from("{ ");
    for at in 0..random.usize(..6) {
        let inner = |random: &mut fastrand::Rng, in_loop| random_block(random, depth + 1, in_loop);
        text += &match random.usize(..if depth < 3 { 15 } else { 9 }) {
            0..=2 => {
                handles.push(at);
                format!("let h{at} = fork f({}); ", ["1", "x"][random.usize(..4) / 3])
            }
            3..=5 if !handles.is_empty() => {
                let taker = ["", "let r = ", "x = "][random.usize(..3)];
                format!("{taker}join h{}; ", handles.swap_remove(random.usize(..handles.len())))
            }
            6 => "spawn f(2); ".to_owned(),
            7 => {
                format!("if * {{ {}; }} ", ["return", "break", "continue"][random.usize(..if in_loop { 3 } else { 1 })])
            }
            8 if random.bool() => "return; ".to_owned(),
            9 => format!("if * {} else {}", inner(random, in_loop), inner(random, in_loop)),
            10 => format!("while * {}", inner(random, true)),
            11 => format!("scope {}", inner(random, in_loop)),
            12 => inner(random, in_loop),
            13 => format!("loop {}", inner(random, true)),
            _ => "x = 0; ".to_owned(),
        };
    }
    text + "} "
}

#[test]
fn random_programs_nest_or_are_refused() {
    let (mut accepted, mut refused) = (0, 0);
    for seed in 0..1_000 {
        let body = random_block(&mut fastrand::Rng::with_seed(seed), 0, false);
        let text = format!("shared x: int; fn f(n: int) -> int {{ return n; }} fn main() {body}");
        let compilation = compile_text(&text, &Options::default());
        assert!(compilation.diagnostics.iter().all(|found| ["E0034", "W0001"].contains(&found.code)), "{text}");
        compilation
            .program
            .iter()
            .flat_map(|program| &program.functions)
            .for_each(|code| assert_threads_nest(code, &text));
        *if compilation.program.is_some() { &mut accepted } else { &mut refused } += 1;
    }
    assert!(accepted > 500 && refused > 20, "{accepted} accepted, {refused} refused");
}

#[test]
fn threads_cross_only_where_the_order_could_be_seen() {
    let items = "shared x: int; shared a: [int; 2]; fn f(n: int) -> int { return n; } fn r(n: 0..2) { }";
    let apart = "let g = fork f(x); let h = fork f(x);";
    for (statements, crosses) in [
        (format!("{apart} x = join g + join h;"), false),
        (format!("{apart} let y = join g; x = join h;"), false),
        (format!("{apart} join g;"), false),
        (format!("{apart} if * {{ return; }} join g; return;"), false),
        (format!("{apart} x = join g; join h;"), true),
        (format!("{apart} let y: 0..2 = join g; join h;"), true),
        (format!("{apart} assert join g > 0;"), true),
        ("for i in 0..2 { let g = fork r(i); spawn r(i); join g; x = 0; }".to_owned(), false),
        ("for i in 0..3 { let g = fork r(i); spawn r(i); join g; x = 0; }".to_owned(), true),
        ("if * { let g = fork f(x); spawn f(x); }".to_owned(), false),
        ("if * { let g = fork f(x); spawn f(x); } x = 0;".to_owned(), true),
        ("let g = fork f(1); while * { spawn f(1); } join g; x = 0;".to_owned(), true),
        ("let g = fork f(1); if * { spawn f(1); return; } join g; x = 0;".to_owned(), false),
    ] {
        check(&format!("{items} fn main() {{ {statements} }} {}", if crosses { "//~ E0034" } else { "" }));
    }
}
