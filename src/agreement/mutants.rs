//! Breaks each safe program of the corpus in small ways. What a search can then make fail, no method may prove.
//!
//! A mutant is all but safe, so it is where a gap in a proof's argument is most likely to show.

use std::path::Path;
use std::time::Duration;

use super::seeds;
use crate::budget::Budget;
use crate::engine::{Engine, Finding, recorder};
use crate::lower::{self, compile};
use crate::program::Program;
use crate::source::Disk;
use crate::verify::{Options, Verdict, verify};

const FOLDERS: [&str; 5] =
    ["unbounded", "published/threads", "published/relations", "published/recursion", "published/deadlock"];
const SEARCHING: Duration = Duration::from_millis(60);
const TRIES: usize = 12;

const MUTATIONS: [(&str, &str); 22] = [
    (" < ", " <= "),
    (" <= ", " < "),
    (" > ", " >= "),
    (" >= ", " > "),
    (" == ", " != "),
    (" == ", " >= "),
    (" != ", " == "),
    (" += ", " -= "),
    (" -= ", " += "),
    (" += ", " = "),
    (" + ", " - "),
    (" - ", " + "),
    (" && ", " || "),
    ("1;", "2;"),
    ("1)", "2)"),
    (" 0", " 1"),
    ("true", "false"),
    ("false", "true"),
    ("max(", "min("),
    ("atomic {", "{"),
    ("await ", "await true || "),
    ("assume ", "assume true || "),
];

/// A seed gives each file one mutant that fails, if a few tries find one.
#[test]
fn no_mutant_that_fails_is_proved() {
    let (seeds, corpus) = (seeds(0..1), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/corpus"));
    let proving = Duration::from_millis(if seeds == (0..1) { 100 } else { 500 });
    let files = FOLDERS
        .iter()
        .flat_map(|folder| std::fs::read_dir(corpus.join(folder)).unwrap())
        .map(|entry| entry.unwrap().path());
    let (mut sources, mut tested) = (files.map(|path| std::fs::read_to_string(path).unwrap()).collect::<Vec<_>>(), 0);
    sources.retain(|source| !source.contains("//~ violated"));
    for (source, seed) in sources.iter().flat_map(|source| seeds.clone().map(move |seed| (source, seed))) {
        let mut random = fastrand::Rng::with_seed(seed);
        let Some((mutant, program, failing)) = (0..TRIES).find_map(|_| failing_mutant(source, &mut random)) else {
            continue;
        };
        tested += 1;
        let budget = || Budget::unlimited().within(proving);
        let mut proved: Vec<Vec<bool>> = [recorder::thread_views, recorder::summaries]
            .map(|method| {
                method(&program, &budget()).iter().map(|finding| matches!(finding, Some(Finding::Proved(_)))).collect()
            })
            .into();
        proved.push(outcome(&program, Engine::Prover, &budget(), |verdict| matches!(verdict, Verdict::Proved(..))));
        assert!(
            proved.iter().all(|proved| proved.iter().zip(&failing).all(|(proved, fails)| !(*proved && *fails))),
            "{mutant}"
        );
    }
    println!("{tested} failing mutants of {} programs", sources.len());
    assert!(2 * tested >= sources.len() * seeds.count(), "only {tested} mutants fail");
}

/// A mutant, and for each of its checks whether a search fails it, if it fails one.
fn failing_mutant(source: &str, random: &mut fastrand::Rng) -> Option<(String, Program, Vec<bool>)> {
    let is_code = |at: usize| !source[..at].rsplit('\n').next().is_some_and(|line| line.contains("//"));
    let sites = MUTATIONS.iter().flat_map(|(old, new)| source.match_indices(old).map(move |(at, _)| (at, old, new)));
    let (at, old, new) = random.choice(sites.filter(|(at, ..)| is_code(*at)).collect::<Vec<_>>())?;
    let mutant = format!("{}{new}{}", &source[..at], &source[at + old.len()..]);
    let asked = lower::Asked { deadlock: source.contains("--deadlock"), ..lower::Asked::default() };
    let options = lower::Options { asked, ..lower::Options::default() };
    let program = compile(Path::new("mutant.rpl"), Some(&mutant), &options, &Disk, &Budget::unlimited()).program?;
    let budget = Budget::unlimited().within(SEARCHING);
    let failing = outcome(&program, Engine::Explicit, &budget, |verdict| matches!(verdict, Verdict::Violated(..)));
    failing.contains(&true).then_some((mutant, program, failing))
}

fn outcome(
    program: &Program,
    engine: Engine,
    budget: &Budget,
    is: fn(&crate::verify::CheckVerdict) -> bool,
) -> Vec<bool> {
    let options = Options { engine: Some(engine), ..Options::default() };
    verify(program, &options, budget, &mut |_| {}).expect("no internal error").verdicts.iter().map(is).collect()
}
