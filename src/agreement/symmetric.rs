//! Random programs that are symmetric in their ids, or would be but for one line, searched on one core and on two.

use fastrand::Rng;

use super::oracle::truth;
use super::{Tally, compare, seeds, verdicts};
use crate::budget::Budget;
use crate::engine::search::explicit::{BreadthFirst, Symmetries};
use crate::engine::{Board, Finding, recorder};
use crate::lower::compile_for_tests;
use crate::program::CheckId;

/// What a kind of program is made of.
struct Parts {
    items: &'static str,
    statements: &'static [&'static str],
    conditions: &'static [&'static str],
    invariants: &'static [&'static str],
    odd_lines: &'static [&'static str],
}

const IDS: Parts =
    Parts { items: "", statements: STATEMENTS, conditions: CONDITIONS, invariants: INVARIANTS, odd_lines: ODD_LINES };

/// Values that are cleared, stored references and objects.
const DATA: Parts = Parts {
    items: "struct Item { by: 0..N, below: Option<&Item> } shared top: Option<&Item>; shared last: Option<&Cell>;
        shared holder: Option<0..N>; shared former: Option<0..N>; shared is_full: bool; shared kept: 0..2;",
    statements: &[
        "let item = new Item { by: #, below: top }; top = Some(item);",
        "let item = new Item { by: me }; top = Some(item); assert item.by == me;",
        "let item = new Item { by: # }; top = Some(item); if ? { free item; }",
        "let item = new Item; item.by = #; top = Some(item); if let Some(seen) = top { flag[seen.by] = true; }",
        "if let Some(item) = top { top = item.below; owner = item.by; }",
        "holder = Some(#); former = holder; holder = None;",
        "if let Some(id) = holder { flag[id] = true; } holder = Some(#); holder = None;",
        "atomic { await holder.is_none(); holder = Some(me); } assert ? || ?; holder = None;",
        "atomic { kept = *; is_full = true; } atomic { await is_full; data = kept; kept = 0; is_full = false; }",
        "atomic { let copy = kept; kept = 0; if is_full { data = copy; } is_full = false; } kept = *; is_full = true;",
        "last = Some(mine); if let Some(cell) = last { cell.on = ?; }",
        "last = Some(cells[#]); await ?; last = None;",
    ],
    conditions: &[
        "flag[#]",
        "!flag[#]",
        "holder == Some(#)",
        "holder == former",
        "last != Some(mine)",
        "top.is_none()",
    ],
    invariants: &[
        "true",
        "true",
        "owner == N || !flag[owner]",
        "holder == former || former.is_none()",
        "!is_full || kept == data",
    ],
    odd_lines: &[
        "kept = 0; assert kept == data;",
        "data = *; atomic { if !is_full { assume data != kept; assert data != 0; } }",
        "holder = Some(0); if let Some(id) = holder { assert id == me || ?; }",
        "owner = 0; flag[owner] = true;",
        "next[me] = 0; assert next[me] != me || ?;",
        "last = Some(cells[@]);",
        "assert last != Some(cells[@]);",
    ],
};

/// Loops whose order shows in some states and not in others, and whole arrays.
const LOOPS: Parts = Parts {
    items: "shared count: 0..=N; shared old: [bool; N]; shared rank: [0..3; N];
        fn is_named(id: 0..N) -> bool { for j in 0..N { if next[j] == id { return true; } } return false; }",
    statements: &[
        "flag[#] = true; atomic { for j in 0..N { if flag[j] { owner = j; } } } flag[me] = ?;",
        "atomic { await owner == N; owner = me; flag[me] = true; } atomic { for j in 0..N { if flag[j] { next[me] = j; } } }",
        "flag[me] = ?; atomic { count = 0; for j in 0..N { if flag[j] { count += 1; } } }",
        "flag[#] = true; atomic { for j in 0..N { if flag[j] { flag[j] = false; count += 1; } } }",
        "atomic { for j in 0..N { if !flag[j] { flag[j] = true; next[me] = j; break; } } }",
        "atomic { for j in 0..N { if j == me { break; } if flag[j] { old[me] = true; } } }",
        "atomic { for j in 0..N { if flag[j] { break; } old[j] = true; } }",
        "flag[me] = true; atomic { for j in 0..N { if flag[j] && j != me { owner = me; break; } } }",
        "rank[me] = *; mine.data = *;
         atomic { let best = 0; for j in 0..N { if rank[j] > best { best = rank[j]; data = cells[j].data; } } }",
        "flag[me] = ?; atomic { let n = 0; for j in 0..N { if flag[j] { rank[j] = n; n += 1; } } }",
        "atomic { for j in 0..N { let cell = cells[j]; cell.on = !cell.on; cell.seen[me] = mine.on; } }",
        "atomic { for j in 0..N { let cell = cells[j]; if flag[j] { cell.on = !cell.on; } } }",
        "flag[me] = ?; atomic { for j in 0..N { assert !flag[j] || ?; await !old[j]; } }",
        "atomic { for i in 0..N { for j in 0..N { if next[i] == j { old[j] = flag[i]; } } } }",
        "atomic { for j in 0..N { either { old[j] = flag[j]; } or { await j != me; } } }",
        "next[me] = #; await is_named(#);",
        "flag[me] = true; old = flag; flag = [false; N];",
        "mine.seen = flag; flag = cells[#].seen;",
        "atomic { flag[0] = old[1]; old[0] = flag[1]; flag[1] = old[0]; old[1] = flag[0]; }",
        "old[#] = true; flag = [old[1]; N];",
        "next[#] = #; old[#] = ?;",
        "assert ? || ?;",
    ],
    conditions: &[
        "flag[#]",
        "!flag[#]",
        "old[#]",
        "!old[#]",
        "owner != #",
        "next[#] != #",
        "rank[#] == 0",
        "is_named(#)",
    ],
    invariants: INVARIANTS,
    odd_lines: &[
        "assert owner != me || ?;",
        "assert next[me] == me || next[me] == N || ?;",
        "assert !old[me] || ?;",
        "await owner == N || owner == me;",
        "assert rank[me] == 0 || ?;",
    ],
};

/// In each, `#` becomes some id, and `?` some condition.
const STATEMENTS: &[&str] = &[
    "flag[#] = ?;",
    "flag[me] = true;",
    "owner = #;",
    "owner = N;",
    "next[#] = #;",
    "next[me] = owner;",
    "await ?;",
    "if ? { flag[#] = false; }",
    "flag[next[#]] = true;",
    "atomic { let k: 0..N = *; await k != me; owner = k; }",
    "atomic { let k: 0..N = *; either { flag[k] = ?; } or { await ?; next[k] = me; } }",
    "atomic { for j in 0..N { flag[j] = cells[j].on; } }",
    "atomic { for j in 0..N { if next[j] == me { next[j] = N; } } }",
    "atomic { let n = 0; for j in 0..N { if flag[j] { n += 1; } } assert n != 2; }",
    "mine.on = !mine.on;",
    "toggle(cells[#]);",
    "cells[#].on = ?;",
    "mine.seen[#] = true;",
    "mine.data = *;",
    "data = mine.data;",
    "owner = back(#, true);",
    "spawn { flag[me] = false; }",
    "for at in 1..3 { seat[at] = #; assert seat[at] == me || ?; }",
    "for at in 0..2 { assert seat[at] != me || ?; }",
    "assert ? || ?;",
];

const CONDITIONS: &[&str] = &[
    "flag[#]",
    "!flag[#]",
    "owner == #",
    "owner != N",
    "next[#] != #",
    "!mine.on",
    "!cells[#].seen[#]",
    "data == mine.data",
    "(forall j in 0..N: j == me || !flag[j])",
    "(exists j in 0..N: next[j] == me)",
];

const INVARIANTS: &[&str] = &[
    "forall i in 0..N: forall j in 0..N: i == j || !flag[i] || !flag[j]",
    "forall i in 0..N: next[i] != i",
    "exists i in 0..N: !cells[i].on",
    "owner == N || flag[owner]",
    "forall i in 0..N: next[i] == N || next[next[i]] != i",
];

/// Each treats the ids unequally. `@` becomes some number.
const ODD_LINES: &[&str] = &[
    "assert me != @ || ?;",
    "if me == @ { flag[#] = true; }",
    "flag[@] = true;",
    "owner = @;",
    "cells[@].on = true;",
    "mine.seen[@] = true;",
    "assert !flag[@];",
    "await me < owner;",
    "assert me <= @ || ?;",
    "flag[(me + 1) % N] = true;",
    "for j in 0..N { await !flag[j]; }",
    "atomic { for j in 0..N { if flag[j] { owner = j; } } }",
    "atomic { for j in 0..N { if !flag[j] { flag[j] = true; break; } } }",
    "atomic { for j in 0..N { flag[j] = !flag[me]; } }",
    "atomic { for j in 1..N { flag[j] = true; } }",
    "atomic { for j in 0..N { assert !flag[j]; await j != me; } }",
    "atomic { let k: 1..N = *; owner = k; }",
    "assert forall j in 1..N: !flag[j];",
    "assert exists j in 0..N: j == me || flag[next[j]];",
    "let h = fork back(me, false); owner = join h;",
];

fn generate(parts: &Parts, seed: u64, is_symmetric: bool) -> String {
    let mut random = Rng::with_seed(seed);
    let (ids, count) = (random.usize(2..=3), random.usize(1..=3));
    let pick = |random: &mut Rng, all: &[&'static str]| all[random.usize(..all.len())];
    let mut lines: Vec<_> = (0..count).map(|_| pick(&mut random, parts.statements)).collect();
    if !is_symmetric {
        lines.insert(random.usize(..=count), pick(&mut random, parts.odd_lines));
    }
    let repeats = random.bool() && !lines.iter().any(|line| line.starts_with("spawn") || line.contains("new "));
    let lines: Vec<_> = lines
        .iter()
        .map(|line| if line.starts_with("let item") { format!("if true {{ {line} }}") } else { line.to_string() })
        .collect();
    let (open, close) = if repeats { ("loop {", "}") } else { ("", "") };
    let (around, beside) = if seed % 3 == 2 { ("par {", "} and { data = *; }") } else { ("", "") };
    let mut source = format!(
        "const N = {ids};
        struct Cell {{ seen: [bool; N], on: bool, data: 0..2 }}
        shared flag: [bool; N]; shared next: [0..=N; N] = N; shared owner: 0..=N = N;
        shared cells: [Cell; N]; shared data: 0..2; shared seat: [0..N; 3]; {}
        invariant {};
        fn back(id: 0..N, again: bool) -> 0..N {{ if again {{ return back(id, false); }} await !flag[id]; return id; }}
        fn toggle(cell: Cell) {{ cell.on = !cell.on; }}
        fn work(me: 0..N, mine: Cell, other: 0..N) {{ {open}\n{}\n{close} }}
        fn main() {{ {} {around} for i in 0..N {{ spawn work(i, cells[i], {}); }} {beside} }}\n",
        parts.items,
        pick(&mut random, parts.invariants),
        lines.join("\n"),
        pick(&mut random, &["", "", "flag[0] = true;", "owner = 1;"]),
        pick(&mut random, &["i", "0", "(i + 1) % N"]),
    );
    while let Some(at) = source.find(['#', '?', '@']) {
        let text = match &source[at..=at] {
            "#" => pick(&mut random, &["me", "me", "other"]),
            "?" => pick(&mut random, parts.conditions),
            _ => pick(&mut random, &["0", "1", "2"][..ids]),
        };
        source.replace_range(at..=at, text);
    }
    source
}

pub struct WithCores<'a>(pub &'a dyn Board, pub usize);

impl Board for WithCores<'_> {
    fn is_open(&self, check: CheckId) -> bool {
        self.0.is_open(check)
    }

    fn report(&self, check: CheckId, finding: Finding) {
        self.0.report(check, finding);
    }

    fn cores(&self) -> usize {
        self.1
    }
}

fn agree(parts: &Parts, quick: std::ops::Range<u64>, is_symmetric: bool) {
    let mut tally = Tally::default();
    for seed in seeds(quick) {
        let source = generate(parts, seed, is_symmetric);
        let attempt = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            let program = compile_for_tests(&source, true);
            let truth = truth(&program);
            let search = |cores, permutes| {
                let findings = recorder::record(&program, &Budget::unlimited(), |budget, board| {
                    let board = WithCores(board, cores);
                    let symmetries = if permutes { Symmetries::of(&program) } else { Symmetries::default() };
                    recorder::finish(BreadthFirst::new(&program, &symmetries, budget, &board));
                });
                for finding in findings.iter().filter(|_| is_symmetric && permutes && parts.items.is_empty()) {
                    let Some(Finding::Proved(proof)) = finding else { continue };
                    let names_ids = |fact: &String| fact.starts_with("symmetry") && fact.contains("`flag`");
                    assert!(proof.facts.iter().any(names_ids), "{proof:?}");
                }
                findings
            };
            // The oracle gives up early, so the search without symmetry is a second one.
            let all = [search(1, false), search(1, true), search(2, true)];
            let proved =
                all.each_ref().map(|all| Vec::from_iter(all.iter().map(|it| matches!(it, Some(Finding::Proved(_))))));
            assert!(proved[0] == proved[1] && proved[0] == proved[2], "{proved:?}");
            all.into_iter().for_each(|findings| compare(&program, &truth, &verdicts(findings), &mut tally));
        }));
        assert!(attempt.is_ok(), "seed {seed}:\n{source}");
    }
    eprintln!("{tally:?}");
}

#[test]
fn symmetric_programs_agree() {
    agree(&IDS, 0..16, true);
}

#[test]
fn programs_that_are_symmetric_but_for_one_line_agree() {
    agree(&IDS, 100..124, false);
}

#[test]
fn programs_with_cleared_values_and_objects_agree() {
    agree(&DATA, 0..10, true);
    agree(&DATA, 100..110, false);
}

#[test]
fn programs_with_loops_over_the_ids_and_whole_arrays_agree() {
    agree(&LOOPS, 0..12, true);
    agree(&LOOPS, 100..112, false);
}
