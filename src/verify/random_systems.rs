//! Sets [`reach`] against plain rewriting on random systems.
//!
//! `RPLC_SEEDS=0..1000` names the seeds for a long run, which also requires that 95% of the weakly synchronised
//! systems are decided within 5 seconds.

use std::time::Duration;

use super::{Options, Verdict, reach};
use crate::agreement::measure::Measure;
use crate::budget::Budget;
use crate::engine::Engine;
use crate::engine::search::rewriting::{Limits, Searched, search};
use crate::gtrs::random::{self, Kind};
use crate::gtrs::{parse_for_tests, rewriter};

const QUICK_SEEDS: std::ops::Range<u64> = 0..36;

#[test]
fn the_engines_together_agree_with_plain_rewriting() {
    let share = compare(None);
    assert!(share.is_none_or(|share| share >= 0.95));
}

#[test]
fn the_presburger_engine_agrees_with_plain_rewriting() {
    compare(Some(Engine::Presburger));
}

#[test]
fn pushdown_systems_agree_with_plain_rewriting() {
    let (seeds, mut decided) = (crate::agreement::seeds(0..40), 0);
    for seed in seeds.clone() {
        let (text, switches) = (random::pushdown(seed), (seed % 2 == 1).then_some((seed / 2 % 5) as u32));
        let options = Options { engine: Some(Engine::Presburger), switches, ..Options::default() };
        match agrees(&text, &options, Duration::from_millis(300)) {
            Ok(is_decided) => decided += u64::from(is_decided),
            Err(why) => panic!("seed {seed}, switches {switches:?}: {why}\n{text}"),
        }
    }
    assert!(decided > 0);
}

/// With just the phases and switches that a run needs, a bound that is off by one gives an untrue claim.
#[test]
fn the_bounds_that_a_run_needs_are_enough() {
    for seed in crate::agreement::seeds(100..140) {
        let text = random::system(seed, [Kind::Weak, Kind::Cyclic, Kind::Extended][seed as usize % 3]);
        let (system, limits) = (parse_for_tests(&text), Limits { configurations: Some(1000), ..Limits::default() });
        let Searched::Found(run) = search(&system, limits, &Budget::unlimited()) else { continue };
        let measure = Measure::of_system(&system, &run);
        for (phases, switches) in [(Some(measure.phases() as u32), None), (None, Some(measure.switches() as u32))] {
            let options = Options { engine: Some(Engine::Presburger), phases, switches, ..Options::default() };
            if let Err(why) = agrees(&text, &options, Duration::from_millis(300)) {
                panic!("seed {seed}, phases {phases:?}, switches {switches:?}: {why}\n{text}");
            }
        }
    }
}

/// In a long run, returns the share of weak systems that were decided.
fn compare(engine: Option<Engine>) -> Option<f64> {
    let seeds = crate::agreement::seeds(QUICK_SEEDS);
    let is_long_run = seeds != QUICK_SEEDS;
    let time = Duration::from_millis(if is_long_run { 5000 } else { 300 });
    let (mut weak, mut undecided) = (0, Vec::new());
    for seed in seeds {
        let kind = [Kind::Weak, Kind::Cyclic, Kind::Weak, Kind::Extended][seed as usize % 4];
        let switches = (kind != Kind::Weak).then_some((seed / 4 % 4) as u32);
        let is_decided = agrees(&random::system(seed, kind), &Options { engine, switches, ..Options::default() }, time)
            .unwrap_or_else(|why| panic!("seed {seed}, switches {switches:?}: {why}\n{}", random::system(seed, kind)));
        if kind == Kind::Weak {
            weak += 1;
            undecided.extend((!is_decided).then_some(seed));
        }
    }
    let share = 1.0 - undecided.len() as f64 / f64::from(weak);
    println!(
        "{engine:?}: {:.1}% of {weak} weak systems decided within {time:?}; not seeds {undecided:?}",
        100.0 * share
    );
    is_long_run.then_some(share)
}

/// Whether the verdict is definite, or how plain rewriting contradicts it.
fn agrees(text: &str, options: &Options, time: Duration) -> Result<bool, String> {
    let (system, unlimited) = (parse_for_tests(text), Budget::unlimited());
    let limits = |switches| Limits { switches, configurations: Some(1000), nodes: None };
    let plain = |switches| search(&system, limits(switches), &unlimited);
    let check = |run| rewriter::check(&system, &run, &unlimited).map_err(|rejection| rejection.to_string());
    match reach(&system, options, &unlimited.within(time)).map_err(|fault| fault.0)? {
        Verdict::Violated(_, run) => {
            let switches = check(run)?.switches;
            if options.switches.is_some_and(|most| switches > most.into()) {
                return Err(format!("the witness has {switches} switches"));
            }
            match plain(options.switches) {
                Searched::Exhausted { .. } => Err("reachable, but plain rewriting ends without a target".to_owned()),
                _ => Ok(true),
            }
        }
        Verdict::Proved(engine, proof) => match plain(None) {
            Searched::Found(run) => Err(format!("unreachable by {engine:?}, {}, but there is {run:?}", proof.method)),
            _ => Ok(true),
        },
        Verdict::Bounded(claims, _) => {
            for switches in [None, options.switches] {
                let Searched::Found(run) = plain(switches) else { continue };
                let measure = Measure::of_system(&system, &run);
                if let Some(claim) = claims.iter().find(|claim| measure.is_covered_by(&claim.coverage)) {
                    return Err(format!("{claim:?} covers {run:?}"));
                }
            }
            Ok(false)
        }
        Verdict::Unknown(_) => Ok(false),
    }
}
