//! Reachability through existential Presburger arithmetic, after Hague and Lin.
//!
//! A run is cut into *phases*. Within one the control is fixed and rules fire any number of times; at its end, at
//! most one *boundary* rule fires. The runs of a fixed number of phases are the derivations of a grammar, whose
//! Parikh image, joined with conditions on the counters, goes to the solver. `docs/reduction.md` has the details.

mod bound;
mod contract;
mod deepen;
mod derivation;
mod encoding;
mod grammar;
mod parikh;
mod phase;
mod phased;
mod query;
mod reversals;
mod schedule;
mod share;
mod slice;
mod solve;

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

pub use deepen::Unfolding;
use encoding::Encoding;
use grammar::{Grammar, MOST_PRODUCTIONS, PairId};
use slice::Slice;

use super::Reason;
use super::effect::{Effect, range_of, state_variable};
use super::trees::Pool;
use crate::budget::{Budget, Stop};
use crate::gtrs::pushdown::Pushdown;
use crate::gtrs::regions::Regions;
use crate::gtrs::{Bookkeeping, System};
use crate::logic::{Formula, VarId};
use crate::smt::{Script, Session};

/// The depth of an emitted formula when none is asked for and none is complete.
const DEFAULT_PHASES: u32 = 8;

/// A system, prepared for any number of queries.
pub struct Problem<'a> {
    system: &'a System,
    /// The most changes of control that a run may make.
    switches: Option<u32>,
    pool: Pool,
    grammar: Grammar,
    effects: Vec<Effect>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Layout {
    /// This many phases, each with its boundary; then one for the rules of [final states](Slice::is_final) alone.
    /// Every solution is a run.
    Exact(u32),
    /// This many phases, each ended by a step that no phase could hold; then one in which anything goes as long as
    /// the totals agree; then a last step into a dead end. Every run with so many such steps is a solution.
    Relaxed(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Stopped(Stop),
    TooLarge,
}

impl<'a> Problem<'a> {
    pub fn new(system: &'a System, switches: Option<u32>, budget: &Budget) -> Result<Self, Refusal> {
        let pool = Pool::new(system);
        let grammar = Grammar::new(&pool, budget)?;
        let effects = system.rules.iter().map(|rule| Effect::of(system, rule)).collect();
        Ok(Problem { system, switches, pool, grammar, effects })
    }

    /// Whether the Parikh image alone rules the targets out: whether no derivation has totals that agree with one,
    /// even with each guard taken at its most favourable.
    pub fn totals_exclude(&self, targets: &[usize], session: &Session, time: Duration) -> bool {
        let encoding = encoding::encode(self, &Slice::new(self, targets), Layout::Relaxed(0), &session.budget);
        encoding.is_ok_and(|encoding| {
            matches!(solve::Attempt::new(session, encoding, time, false).solve(&Formula::TRUE), Ok(None))
        })
    }

    /// The same for a pushdown system, with its control and the [regions](Regions) of its counters in its leaf. The
    /// grammar then follows every comparison with a constant, through any number of switches and without phases.
    fn regions_exclude(&self, targets: &[usize], session: &Session, time: Duration) -> bool {
        let Some(regions) = Pushdown::fits(self.system).then(|| Regions::new(self.system)).flatten() else {
            return false;
        };
        let copies: Vec<usize> =
            (0..regions.targets.len()).filter(|at| targets.contains(&regions.targets[*at])).collect();
        let excludes = |pushdown: Pushdown| {
            Problem::new(&pushdown.system, None, &session.budget)
                .is_ok_and(|it| it.totals_exclude(&copies, session, time))
        };
        copies.is_empty() || Pushdown::new(&regions.system, None).is_some_and(excludes)
    }

    /// Whether a change of the variable counts as a switch.
    fn is_switched(&self, var: VarId) -> bool {
        let is_added = |added: &Bookkeeping| var == state_variable(self.system) || added.flags.contains(&var);
        range_of(self.system, var).is_some() && !self.system.bookkeeping.as_ref().is_some_and(is_added)
    }

    /// Each initial set with each group of targets that have the same trees, and their pair.
    fn roots(&self, targets: &[usize]) -> impl Iterator<Item = (usize, Vec<usize>, PairId)> {
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        targets.iter().for_each(|&target| groups.entry(self.pool.targets[target]).or_default().push(target));
        let roots = self.pool.initial.iter().enumerate().flat_map(|(initial, from)| {
            groups.iter().map(move |(goal, group)| (initial, group.clone(), self.grammar.find(*from, *goal)))
        });
        roots.collect::<Vec<_>>().into_iter()
    }

    /// The formula for all targets, connectivity included.
    fn whole_formula(&self, phases: u32, budget: &Budget) -> Result<Encoding, Refusal> {
        let mut encoding = encoding::encode(self, &self.whole_slice(), Layout::Exact(phases.max(1)), budget)?;
        encoding.image.connect(&encoding.contraction.grammar, &mut encoding.query);
        Ok(encoding)
    }

    fn whole_slice(&self) -> Slice {
        Slice::new(self, &(0..self.system.targets.len()).collect::<Vec<_>>())
    }
}

/// An SMT-LIB script that is satisfiable exactly when a run of so many phases reaches a target. Without `phases`,
/// the complete bound is taken if there is one.
pub fn smt_lib(
    system: &System,
    phases: Option<u32>,
    switches: Option<u32>,
    budget: &Budget,
) -> Result<String, Refusal> {
    let problem = Problem::new(system, switches, budget)?;
    let complete = bound::complete_bound(&problem, &problem.whole_slice()).filter(|bound| bound.assumptions.is_empty());
    let phases = phases.or(complete.as_ref().map(|bound| bound.phases)).unwrap_or(DEFAULT_PHASES);
    let mut script = Script::default();
    for constraint in &problem.whole_formula(phases, budget)?.query.constraints {
        budget.check()?;
        script.assert(constraint);
    }
    let unsat = match complete.filter(|bound| phases >= bound.phases) {
        Some(bound) if bound.limits_switches => "no run within the bounds on switches and reversals does",
        Some(_) => "no run does, as this many phases are enough for all",
        None => "no such run does, though a longer one may",
    };
    Ok(format!(
        "; sat: a run that fits an unfolding of depth {phases} reaches a target.\n; unsat: {unsat}.\n{}",
        script.finish()
    ))
}

impl Layout {
    fn phases(self) -> u32 {
        match self {
            Layout::Exact(phases) => phases.saturating_add(1),
            Layout::Relaxed(exact) => exact + 2,
        }
    }

    fn relaxed_phase(self) -> Option<u32> {
        match self {
            Layout::Exact(_) => None,
            Layout::Relaxed(exact) => Some(exact),
        }
    }
}

impl From<Stop> for Refusal {
    fn from(stop: Stop) -> Self {
        Refusal::Stopped(stop)
    }
}

impl From<Refusal> for Reason {
    fn from(refusal: Refusal) -> Self {
        if let Refusal::Stopped(stop) = refusal { Reason::Stopped(stop) } else { Reason::GaveUp(refusal.to_string()) }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Refusal::Stopped(Stop::Memory) => write!(out, "memory ran out while the formula was built"),
            Refusal::Stopped(_) => write!(out, "time ran out while the formula was built"),
            Refusal::TooLarge => {
                write!(out, "the grammar of its runs is over the limit of {MOST_PRODUCTIONS} productions")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::search::rewriting::{Limits, Searched, search};
    use crate::gtrs::{parse_for_tests, random};

    /// Whether the totals alone, and then the totals with regions, rule out the only target.
    fn excluded(system: &System, seconds: u64) -> [bool; 2] {
        let (budget, time) = (Budget::unlimited(), Duration::from_secs(seconds));
        let problem = Problem::new(system, None, &budget).unwrap();
        crate::smt::session(&budget, |session| {
            [problem.totals_exclude(&[0], session, time), problem.regions_exclude(&[0], session, time)]
        })
    }

    #[test]
    fn regions_know_that_a_loop_has_drained_its_counter() {
        let system = |surplus: u8| {
            parse_for_tests(&format!(
                "counters listed, made, freed; reversals unlimited; init p, fill;
                rule add: p, fill -> p, fill do listed += 1, made += 1; rule stop: p, fill -> q, drain;
                rule take: q, drain when listed > 0 -> p, free do listed -= 1; rule free: p, free -> q, drain do freed += 1;
                rule end: q, drain when listed <= {surplus} -> q, done; target q, done where made != freed;"
            ))
        };
        assert_eq!((excluded(&system(0), 60), excluded(&system(1), 60)), ([false, true], [false, false]));
    }

    #[test]
    fn regions_never_rule_out_what_plain_rewriting_reaches() {
        let mut reached = 0;
        for seed in crate::agreement::seeds(0..40) {
            let system = parse_for_tests(&random::pushdown(seed));
            let limits = Limits { configurations: Some(1000), ..Limits::default() };
            if let Searched::Found(_) = search(&system, limits, &Budget::unlimited()) {
                assert_eq!(excluded(&system, 1), [false, false], "seed {seed}");
                reached += 1;
            }
        }
        assert!(reached > 0);
    }
}
