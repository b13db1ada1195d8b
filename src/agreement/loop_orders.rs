//! Random loops over three ids, from random states: one that keeps its symmetry must end alike in all six orders.

use fastrand::Rng;

use super::seeds;
use crate::budget::Budget;
use crate::engine::{Finding, recorder};
use crate::lower::compile_for_tests;

/// In each, `?` becomes some condition.
const STATEMENTS: &[&str] = &[
    "if ? { found = j; }",
    "if ? { found = j; break; }",
    "if ? { break; }",
    "if ? { continue; }",
    "if ? { count += 1; }",
    "if ? { count -= 1; }",
    "if ? { own += 1; }",
    "if ? { seen = true; }",
    "seen = ?;",
    "flag[j] = ?;",
    "if ? { rank[j] = count; }",
    "if rank[j] > own { own = rank[j]; seen = flag[j]; }",
    "if ? { count = rank[j]; }",
    "if found != 3 && ? { flag[found] = true; }",
    "let cell = cells[j]; if ? { cell.on = !cell.on; }",
    "for i in 0..3 { if flag[i] && ? { cells[i].on = true; } }",
    "for i in 0..3 { if rank[i] > rank[j] { found = i; } }",
    "await ? || ?;",
    "assert ? || ?;",
    "assume ? || ?;",
];

const CONDITIONS: &[&str] =
    &["flag[j]", "!flag[j]", "rank[j] == 1", "cells[j].on", "j == me", "flag[me]", "seen", "count == 1", "own < 1"];

const ORDERS: [[u8; 3]; 6] = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];

fn findings(state: &str, id: &str, body: &str, ending: &str) -> Vec<Finding> {
    let source = format!(
        "struct Cell {{ on: bool }}
         shared flag: [bool; 3]; shared rank: [0..3; 3]; shared cells: [Cell; 3];
         shared found: 0..=3 = 3; shared count: 0..3; shared seen: bool;
         fn work(me: 0..3) {{ let own = 0; atomic {{ for k in 0..3 {{
             let j: 0..3 = {id}; let uses_all = flag[j] || rank[j] == 0 || cells[j].on; {body}
         }} }} {ending} }}
         fn main() {{ {state} }}"
    );
    recorder::breadth_first(&compile_for_tests(&source, true), &Budget::unlimited()).into_iter().flatten().collect()
}

#[test]
fn a_loop_that_keeps_its_symmetry_ends_alike_in_every_order() {
    let elements = (0..3).flat_map(|at| ["flag[@]", "cells[@].on"].map(|it| it.replace('@', &at.to_string())));
    let numbers = ["found", "count", "own", "rank[0]", "rank[1]", "rank[2]"];
    let values = numbers.iter().flat_map(|name| (0..4).map(move |value| format!("{name} != {value}")));
    let probes: String = elements.chain(values).chain(["seen".into()]).map(|it| format!("assert {it};")).collect();
    let (mut kept, mut lost) = (0, 0);
    for seed in seeds(0..30) {
        let mut random = Rng::with_seed(seed);
        let mut body: String = (0..random.usize(1..=3))
            .map(|_| format!("if true {{ {} }}", STATEMENTS[random.usize(..STATEMENTS.len())]))
            .collect();
        while let Some(at) = body.find('?') {
            body.replace_range(at..=at, CONDITIONS[random.usize(..CONDITIONS.len())]);
        }
        let mut element = |at| {
            let (flag, on, rank) = (random.bool(), random.bool(), random.u8(..3));
            format!("flag[{at}] = {flag}; cells[{at}].on = {on}; rank[{at}] = {rank};")
        };
        let state: String = (0..3).map(&mut element).collect();
        let state = format!("{state} count = {}; spawn work({});", random.u8(..2), random.u8(..3));

        let last = findings(&state, "k", &body, "assert own < 99;");
        let blames_a_line = |it: &Finding| matches!(it, Finding::Proved(proof) if proof.facts.iter().any(|fact| fact.starts_with("no symmetry")));
        if last.iter().any(blames_a_line) {
            lost += 1;
            continue;
        }
        kept += 1;
        let ends = ORDERS.map(|[first, second, third]| {
            let id = format!("if k == 0 {{ {first} }} else if k == 1 {{ {second} }} else {{ {third} }}");
            Vec::from_iter(findings(&state, &id, &body, &probes).iter().map(|it| matches!(it, Finding::Proved(_))))
        });
        assert!(ends.iter().all(|end| *end == ends[0]), "seed {seed}: {state}\n{body}");
    }
    eprintln!("{kept} kept their symmetry, {lost} lost it");
    assert!(kept > 0 && lost > 0);
}
