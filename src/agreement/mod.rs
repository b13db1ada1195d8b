//! Sets each engine, alone, against unreduced search on the reference semantics, on random programs.
//!
//! `RPLC_SEEDS=0..5000 cargo test --release --lib agreement -- --nocapture` takes a range of seeds in place of the
//! quick slice. An engine may leave a check open, but may never contradict the search or fail internally.

pub mod generate;
pub mod oracle;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use self::generate::generate;
use self::oracle::{Truth, truth};
use crate::budget::Budget;
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::search::explicit::{BreadthFirst, swarm};
use crate::engine::{Engine, Finding, Method, recorder};
use crate::lower::compile_for_tests;
use crate::program::Program;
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

#[test]
fn prover_agrees() {
    agree(200..208, |program, budget| alone(Engine::Prover, program, budget));
}

/// Summaries are a part of the prover, whose other parts would often answer first.
#[test]
fn summaries_agree() {
    agree(300..340, |program, budget| verdicts(recorder::summaries(program, budget)));
}

/// Breadth-first search would mostly answer first. Every run that the swarm reports is replayed.
#[test]
fn the_swarm_agrees() {
    agree(400..440, |program, budget| {
        let budget = budget.within(TIME_OTHERWISE);
        verdicts(recorder::record(program, &budget, |budget, board| recorder::finish(swarm(program, budget, board))))
    });
}

/// A narrow budget ends the search part-way, which is where claims are made.
#[test]
fn the_claims_of_an_unfinished_search_are_true() {
    agree(500..600, |program, budget| {
        verdicts(recorder::record(program, budget, |budget, board| {
            let mut search = BreadthFirst::new(program, budget, board);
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
        Some(Finding::Unconfirmed) | None => Verdict::Unknown(reason()),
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
    let mut tally = Tally::default();
    let mut failed = Vec::new();
    for seed in seeds(quick) {
        let generated = generate(seed);
        let attempt = catch_unwind(AssertUnwindSafe(|| {
            let program = compile_for_tests(&generated.source, generated.deadlock);
            let truth = truth(&program);
            let budget = Budget::unlimited().within(if truth.complete { TIME_IF_FINITE } else { TIME_OTHERWISE });
            compare(&program, &truth, &engine(&program, &budget), &mut tally);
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
    for ((check, verdict), &fails_in) in program.checks.iter().zip(verdicts).zip(&truth.fails_in) {
        let agrees = match verdict {
            Verdict::Proved(..) => fails_in.is_none(),
            Verdict::Violated(..) => fails_in.is_some() || !truth.complete,
            Verdict::Bounded(claims, _) => {
                fails_in.is_none_or(|steps| !claims.iter().any(|claim| covers(&claim.coverage, steps)))
            }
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

/// Whether the claim speaks, for certain, of a run of so many steps that the unreduced search has found.
fn covers(Coverage { runs, cuts }: &Coverage, length: u64) -> bool {
    let is_among = match *runs {
        Runs::Steps { steps, .. } => length <= steps,
        Runs::Phases(phases) => length < phases.into(),
        Runs::AnyLength { switches, reversals, .. } => {
            [switches, reversals].into_iter().flatten().all(|most| length <= most.into())
        }
    };
    // Every window for `*` holds the unreduced search's, and that search stops at numbers of 128 bits.
    is_among && cuts.iter().all(|cut| matches!(cut, Cut::Window(_) | Cut::ProductBits(_)))
}
