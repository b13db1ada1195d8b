//! Tidying and slicing, on random runs.

use super::*;
use crate::program::semantics::random;
use crate::program::trace::compress::compress_at;

#[test]
fn a_tidied_run_fails_in_the_same_state_with_its_threads_in_starting_order() {
    let (budget, mut told) = (Budget::unlimited(), 0);
    for seed in crate::agreement::seeds(0..60) {
        let program = crate::lower::compile_for_tests(SOURCES[seed as usize % SOURCES.len()], false);
        let run =
            random::run(&program, random::Options { seed, max_steps: 300, stops_at: random::Stops::Failure }, &budget);
        let random::Ending::Failed(check) = run.ending else { continue };
        let trace = compress_at(run.trace, &run.places);
        let plain = narrate(&program, trace.clone(), Some(check), &budget).unwrap();
        let tidy = narrate_tidied(&program, &trace, check, &budget).unwrap();
        assert_eq!(tidy.state, plain.state, "seed {seed}");
        assert!(switches(&tidy) <= switches(&plain), "seed {seed}");
        let started = steps(&tidy)
            .filter_map(|told| if let Deed::Started(child, _) = &told.deed { Some(&child.number) } else { None });
        assert!(started.zip(1..).all(|(number, expected)| *number == Int::from(expected)), "seed {seed}");
        assert!(steps(&tidy).last().unwrap().is_needed, "seed {seed}");
        assert!(steps(&tidy).all(|told| !told.is_needed || told.changes.iter().all(|change| change.name != "noise")));
        told += 1;
    }
    assert!(told >= 20, "only {told} runs failed");
}

const SOURCES: [&str; 2] = [
    "shared n: int; shared noise: int;
     fn add(depth: int) { if depth > 0 { add(depth - 1); return; } let seen = n; noise += 1; n = seen + 1; }
     fn main() { add(1); par for _ in 0..3 { add(2); } assert n == 4; }",
    "shared inside: int; shared noise: int; invariant inside < 2;
     fn enter() { noise += 1; inside += 1; noise -= 1; inside -= 1; }
     fn main() { spawn { detach enter(); } spawn enter(); enter(); }",
];

fn steps(story: &Story) -> impl Iterator<Item = &Told> {
    story.passages.iter().flat_map(Passage::steps)
}

fn switches(story: &Story) -> usize {
    steps(story).zip(steps(story).skip(1)).filter(|(one, next)| one.thread != next.thread).count()
}
