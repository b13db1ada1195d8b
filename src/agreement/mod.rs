//! Sets each engine, alone, against unreduced search on the reference semantics, on random programs.
//!
//! `RPLC_SEEDS=0..5000 cargo test --release --lib agreement -- --nocapture` takes a range of seeds in place of the
//! quick slice. An engine may leave a check open, but may never contradict the search or fail internally.

mod direct;
pub mod generate;
mod holders;
mod loop_orders;
pub mod measure;
mod mutants;
pub mod oracle;
pub mod properties;
mod symmetric;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use self::generate::{Generated, generate};
use self::measure::Measure;
use self::oracle::{Truth, truth};
use crate::budget::Budget;
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::search::explicit::{BreadthFirst, Symmetries, swarm};
use crate::engine::{Engine, Finding, Method, recorder};
use crate::lower::compile_for_tests;
use crate::program::{CheckId, Program};
use crate::verify::{CheckVerdict, Claim, MethodName, Options, Reason, Verdict, verify};

const PHASES: u32 = 4;
/// For a program of which the search saw every run, and for any other.
const TIME_IF_FINITE: Duration = Duration::from_secs(1);
const TIME_OTHERWISE: Duration = Duration::from_millis(100);

#[test]
fn explicit_engine_agrees() {
    agree(0..100, |program, budget| alone(Engine::Explicit, program, budget));
}

#[test]
fn presburger_engine_agrees() {
    agree(100..108, |program, budget| alone(Engine::Presburger, program, budget));
}

/// With just the phases that some failing run needs, a definition that is off by one gives an untrue claim.
#[test]
fn the_phases_that_a_run_needs_are_enough() {
    agree_knowing(generate, 600..624, |program, truth, budget| {
        let Some(run) = failing_runs(program, truth, false).min_by_key(Measure::phases) else { return Vec::new() };
        unfold(program, Options { phases: Some(run.phases() as u32), ..Options::default() }, budget)
    });
}

#[test]
fn the_switches_and_reversals_that_a_run_needs_are_enough() {
    agree_knowing(generate, 700..724, |program, truth, budget| {
        let Some(run) = failing_runs(program, truth, true).min_by_key(Measure::switches) else { return Vec::new() };
        let [switches, reversals] = [run.switches(), run.reversals()].map(|needed| Some(needed as u32));
        unfold(program, Options { switches, reversals, ..Options::default() }, budget)
    });
}

fn failing_runs(program: &Program, truth: &Truth, counts_switches: bool) -> impl Iterator<Item = Measure> {
    (0..program.checks.len()).flat_map(move |check| truth.measures(program, CheckId::new(check), counts_switches))
}

fn unfold(program: &Program, options: Options, budget: &Budget) -> Vec<CheckVerdict> {
    let options = Options { engine: Some(Engine::Presburger), ..options };
    verify(program, &options, budget, &mut |_| {}).expect("no internal error").verdicts
}

#[test]
fn prover_agrees() {
    agree(200..208, |program, budget| alone(Engine::Prover, program, budget));
}

/// Summaries are a part of the prover, whose other parts would often answer first.
#[test]
fn summaries_agree() {
    agree(300..340, |program, budget| verdicts(recorder::summaries(program, budget)));
}

#[test]
fn thread_views_agree() {
    agree(800..812, |program, budget| verdicts(recorder::thread_views(program, budget)));
}

/// Few of these programs are finite, so the time is not that for the others.
#[test]
fn proofs_about_held_values_agree() {
    for method in [recorder::thread_views, recorder::summaries] {
        let budget = || Budget::unlimited().within(4 * TIME_OTHERWISE);
        agree_knowing(holders::generate, 0..16, |program, _, _| verdicts(method(program, &budget())));
    }
}

#[test]
fn the_engines_agree_on_values_objects_and_channels() {
    for (engine, quick) in [(Engine::Explicit, 0..30), (Engine::Presburger, 30..36), (Engine::Prover, 36..42)] {
        agree_knowing(direct::source, quick, |program, _, budget| alone(engine, program, budget));
    }
}

/// Breadth-first search would mostly answer first. Every run that the swarm reports is replayed.
#[test]
fn the_swarm_agrees() {
    agree(400..440, |program, budget| {
        let budget = budget.within(TIME_OTHERWISE);
        verdicts(recorder::record(program, &budget, |budget, board| recorder::finish(swarm(program, budget, board))))
    });
}

/// These programs have recursion, nested threads and large numbers, which the workers must all number alike.
#[test]
fn the_search_on_three_cores_agrees() {
    agree(800..840, |program, budget| {
        verdicts(recorder::record(program, budget, |budget, board| {
            recorder::finish(BreadthFirst::new(
                program,
                &Symmetries::of(program),
                budget,
                &symmetric::WithCores(board, 3),
            ));
        }))
    });
}

/// A narrow budget ends the search part-way, which is where claims are made.
#[test]
fn the_claims_of_an_unfinished_search_are_true() {
    agree(500..600, |program, budget| {
        verdicts(recorder::record(program, budget, |budget, board| {
            let symmetries = Symmetries::of(program);
            let mut search = BreadthFirst::new(program, &symmetries, budget, board);
            search.resume(Duration::ZERO).ok();
            search.hand_in();
        }))
    });
}

fn verdicts(findings: Vec<Option<Finding>>) -> Vec<CheckVerdict> {
    let (method, reason) = (MethodName { engine: Engine::Prover, name: "tested" }, || Reason::GaveUp(String::new()));
    let verdict = |finding| match finding {
        Some(Finding::Proved(proof)) => Verdict::Proved(method, proof),
        Some(Finding::Violated(trace)) => Verdict::Violated(method, trace),
        Some(Finding::Covered(coverage)) => Verdict::Bounded(vec![Claim { method, coverage }], reason()),
        Some(Finding::Unconfirmed | Finding::Obstacle(_)) | None => Verdict::Unknown(reason()),
    };
    findings.into_iter().map(verdict).collect()
}

fn alone(engine: Engine, program: &Program, budget: &Budget) -> Vec<CheckVerdict> {
    let options = Options { engine: Some(engine), phases: Some(PHASES), ..Options::default() };
    verify(program, &options, budget, &mut |_| {}).expect("no internal error").verdicts
}

pub fn seeds(quick: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("RPLC_SEEDS") else { return quick };
    let parse = |(first, end): (&str, &str)| Some(first.parse().ok()?..end.parse().ok()?);
    range.split_once("..").and_then(parse).expect("RPLC_SEEDS is a range such as 0..5000")
}

#[derive(Debug, Default)]
struct Tally {
    programs: usize,
    searched_in_full: usize,
    proved: usize,
    violated: usize,
    open: usize,
    /// The open checks that the unreduced search decided.
    missed: usize,
}

fn agree(quick: Range<u64>, engine: impl Fn(&Program, &Budget) -> Vec<CheckVerdict>) {
    agree_knowing(generate, quick, |program, _, budget| engine(program, budget));
}

fn agree_knowing(
    generate: fn(u64) -> Generated,
    quick: Range<u64>,
    engine: impl Fn(&Program, &Truth, &Budget) -> Vec<CheckVerdict>,
) {
    let mut tally = Tally::default();
    let mut failed = Vec::new();
    for seed in seeds(quick) {
        let generated = generate(seed);
        let attempt = catch_unwind(AssertUnwindSafe(|| {
            let program = direct::with_room(compile_for_tests(&generated.source, generated.deadlock));
            let truth = truth(&program);
            let budget = Budget::unlimited().within(if truth.complete { TIME_IF_FINITE } else { TIME_OTHERWISE });
            compare(&program, &truth, &engine(&program, &truth, &budget), &mut tally);
        }));
        if attempt.is_err() {
            let flags = if generated.deadlock { "--deadlock" } else { "" };
            eprintln!("{}// seed {seed}\n// args: {flags}\n", generated.source);
            failed.push(seed);
        }
    }
    eprintln!("{tally:?}");
    assert!(failed.is_empty(), "the programs of these seeds are printed above: {failed:?}");
}

fn compare(program: &Program, truth: &Truth, verdicts: &[CheckVerdict], tally: &mut Tally) {
    tally.programs += 1;
    tally.searched_in_full += usize::from(truth.complete);
    for (id, verdict) in (0..).map(CheckId).zip(verdicts) {
        let (check, fails_in) = (&program.checks[id], truth.fails_in[id.index()]);
        let agrees = match verdict {
            Verdict::Proved(..) => fails_in.is_none(),
            Verdict::Violated(..) => fails_in.is_some() || !truth.complete,
            Verdict::Bounded(claims, _) => claims.iter().all(|Claim { coverage, .. }| {
                !truth.measures(program, id, counts_switches(coverage)).any(|run| run.is_covered_by(coverage))
            }),
            Verdict::Unknown(_) => true,
        };
        let line = program.sources.start(check.span).line;
        assert!(agrees, "line {line}: the {:?} check fails in {fails_in:?} steps, but is {verdict:?}", check.kind);
        match verdict {
            Verdict::Proved(..) => tally.proved += 1,
            Verdict::Violated(..) => tally.violated += 1,
            Verdict::Bounded(..) | Verdict::Unknown(_) => {
                tally.open += 1;
                tally.missed += usize::from(truth.complete || fails_in.is_some());
            }
        }
    }
}

/// Whether the claim answers `--switches` or `--reversals`, under which every range is finite state.
fn counts_switches(Coverage { runs, cuts }: &Coverage) -> bool {
    matches!(runs, Runs::AnyLength { reversals: Some(_), .. })
        || cuts.iter().any(|cut| matches!(cut, Cut::Reversals(_)))
}
