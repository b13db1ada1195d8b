//! The conditions that no reachable state meets, as a proof of termination comes to need them.

use std::time::{Duration, Instant};

use crate::engine::Certificate;
use crate::engine::proof::induction::{self, Fact, Miner, Outcome, Step};
use crate::engine::proof::threads::clauses::STEPS;
use crate::logic::Formula;
use crate::smt::{Model, Session, Undecided};

const LONGEST_QUERY: Duration = Duration::from_secs(2);

const PREFACE: &str = "
The last obligations are about the end of a fair run that fails the check, in the order in which the proof uses them.
Each may assume what fairness and the earlier ones say of that end. Also trusted: that a move occurs only finitely often
if no cycle of places leads to it, once the moves that lower a ranking function are cut from the cycles.";

/// Each condition is over the variables of the clauses that assume the invariant.
pub struct Lemmas<'a> {
    miner: Miner<'a>,
    pub session: &'a Session,
    /// For each attempt to strengthen the invariant.
    patience: Duration,
    /// Whether some attempt needed more.
    was_hurried: bool,
    recorded: Vec<Step>,
}

/// The facts that a proof rests on, and its certificate if one was asked for.
type Confirmed = (Vec<Fact>, Option<Certificate>);

impl<'a> Lemmas<'a> {
    pub fn new(miner: Miner<'a>, session: &'a Session, patience: Duration) -> Self {
        Lemmas { miner, session, patience, was_hurried: false, recorded: Vec::new() }
    }

    /// A state that meets the condition, unless the invariant excludes all. If it `mines`, the invariant may grow.
    pub fn example(&mut self, condition: &Formula, mines: bool) -> Result<Option<Model>, Undecided> {
        let example = self.miner.admitted(STEPS, condition.clone(), Instant::now() + LONGEST_QUERY)?;
        if example.is_none() || !mines {
            return Ok(example);
        }
        let stubborn = self.miner.exclude(STEPS, condition.clone(), Instant::now() + self.patience);
        self.was_hurried |= stubborn.is_err();
        Ok(stubborn.unwrap_or(example))
    }

    /// Makes a condition without an example part of the proof.
    pub fn record(&mut self, note: String, condition: Formula) {
        if !condition.is_false() {
            self.recorded.push(Step { note, guard: condition, outcome: Outcome::Fails(0) });
        }
    }

    pub fn rule_out(&mut self, note: String, condition: Formula, mines: bool) -> Result<bool, Undecided> {
        let holds = self.example(&condition, mines)?.is_none();
        if holds {
            self.record(note, condition);
        }
        Ok(holds)
    }

    /// That there is no proof, unless more time might give one.
    pub fn failure<T>(&self) -> Result<Option<T>, Undecided> {
        if self.was_hurried { Err(Undecided) } else { Ok(None) }
    }

    /// Has a fresh solver check all that was recorded. Gives the facts that this takes, and a certificate if one is wished.
    pub fn confirm(self, certifies: bool) -> Result<Option<Confirmed>, Undecided> {
        let (facts, mut problem) = (self.miner.invariant(), self.miner.problem);
        problem
            .groups
            .iter_mut()
            .for_each(|group| group.steps.retain(|step| matches!(step.outcome, Outcome::Holds(_))));
        problem.groups[STEPS].steps.extend(self.recorded);
        problem.preface += PREFACE;
        let verified = induction::verify(&problem, facts, &[0], self.session)?;
        if verified.goals.is_empty() {
            return Ok(None);
        }
        let certificate =
            certifies.then(|| induction::certificate(&problem, &verified.facts, 0, self.session)).transpose()?;
        Ok(Some((verified.facts, certificate.map(Into::into))))
    }
}
