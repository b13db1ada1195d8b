//! The methods for races, stuck threads, termination and liveness, against the definitions and against each other.

pub mod generate;
pub mod oracle;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use self::generate::generate;
use self::oracle::Oracle;
use super::oracle::truth;
use super::{alone, seeds, verdicts};
use crate::budget::Budget;
use crate::engine::{Engine, recorder};
use crate::lower::compile_for_tests;
use crate::program::{CheckId, CheckKind, Program};
use crate::verify::{CheckVerdict, Verdict};

fn within(milliseconds: u64) -> Budget {
    Budget::unlimited().within(Duration::from_millis(milliseconds))
}

#[test]
fn the_graph_decides_progress_as_the_definitions_do() {
    agree(0..150, CheckKind::is_about_progress, true, |program| {
        verdicts(recorder::fair_cycles(program, &Budget::unlimited()))
    });
}

#[test]
fn lassos_agree() {
    agree(200..230, CheckKind::is_about_progress, false, |program| verdicts(recorder::lassos(program, &within(100))));
}

#[test]
fn rankings_agree() {
    agree(300..308, CheckKind::is_about_progress, false, |program| {
        verdicts(recorder::rankings(program, &within(1_500)))
    });
}

/// The probes for races must not change the verdict of any other check either.
#[test]
fn every_engine_agrees_on_races_and_goals() {
    for (engine, quick) in [(Engine::Explicit, 400..450), (Engine::Presburger, 450..454), (Engine::Prover, 454..458)] {
        agree(
            quick,
            |kind| !kind.is_about_progress(),
            engine == Engine::Explicit,
            |program| {
                let mut program = program.clone();
                (program.properties.stuck, program.properties.obligations) = Default::default();
                program
                    .checks
                    .iter_mut()
                    .filter(|it| it.kind.is_about_progress())
                    .for_each(|it| it.kind = CheckKind::Assertion);
                alone(engine, &program, &within(if engine == Engine::Explicit { 60_000 } else { 700 }))
            },
        );
    }
}

/// No oracle knows these programs, but every run that is found has been replayed.
#[test]
fn no_ranking_contradicts_a_run_among_endlessly_many_states() {
    for_seeds(500..508, true, |program, tally| {
        let found =
            [recorder::lassos(program, &within(100)), recorder::fair_cycles(program, &within(100))].map(verdicts);
        for (at, verdict) in verdicts(recorder::rankings(program, &within(1_500))).iter().enumerate() {
            let is_violated = found.iter().any(|found| matches!(found[at], Verdict::Violated(..)));
            let is_proved = [verdict, &found[1][at]].iter().any(|verdict| matches!(verdict, Verdict::Proved(..)));
            assert!(
                !(is_violated && is_proved),
                "line {}: {verdict:?}",
                program.sources.start(program.checks[at].span).line
            );
            tally[if is_proved { 0 } else { 2 - usize::from(is_violated) }] +=
                usize::from(program.checks[at].kind.is_about_progress());
        }
    });
}

fn agree(
    quick: Range<u64>,
    is_compared: fn(CheckKind) -> bool,
    must_decide: bool,
    method: impl Fn(&Program) -> Vec<CheckVerdict>,
) {
    for_seeds(quick, false, |program, tally| {
        let Some(oracle) = Oracle::new(program) else { return };
        let truth = std::cell::LazyCell::new(|| truth(program));
        for (id, verdict) in
            (0..).map(CheckId).zip(method(program)).filter(|(id, _)| is_compared(program.checks[*id].kind))
        {
            let Some(fails) = oracle.fails(id).or_else(|| truth.complete.then(|| truth.fails_in[id.index()].is_some()))
            else {
                continue;
            };
            let (agrees, column) = match verdict {
                Verdict::Proved(..) => (!fails, 0),
                Verdict::Violated(..) => (fails, 1),
                Verdict::Bounded(..) | Verdict::Unknown(_) => (!must_decide, 2),
            };
            let (check, line) = (&program.checks[id], program.sources.start(program.checks[id].span).line);
            assert!(agrees, "line {line}: whether the {:?} check fails is {fails}, but it is {verdict:?}", check.kind);
            tally[column] += 1;
        }
    });
}

fn for_seeds(quick: Range<u64>, is_open: bool, compare: impl Fn(&Program, &mut [usize; 3])) {
    let (mut tally, mut failed) = ([0; 3], Vec::new());
    for seed in seeds(quick) {
        let source = generate(seed, is_open);
        if catch_unwind(AssertUnwindSafe(|| compare(&compile_for_tests(&source, seed % 2 == 0), &mut tally))).is_err() {
            eprintln!("{source}// seed {seed}\n");
            failed.push(seed);
        }
    }
    eprintln!("proved, violated and open: {tally:?}");
    assert!(failed.is_empty(), "the programs of these seeds are printed above: {failed:?}");
}
