//! Proofs of termination and liveness for any number of threads, by ranking functions.
//!
//! [`tail`] narrows down what a counterexample could do in the end, [`synthesis`] finds the ranking functions for that,
//! and [`lemmas`] proves and records each fact about reachable states that either relies on.

mod lemmas;
mod synthesis;
mod tail;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use self::lemmas::Lemmas;
use self::tail::{Suspect, Tail};
use super::system::System;
use super::{LEVELS, simulate};
use crate::engine::{Board, Finding, Method, Progress, Proof, Reason, Wishes};
use crate::logic::{Formula, Linear};
use crate::program::instrument::monitored;
use crate::program::properties::{Fairness, Owed};
use crate::program::{CheckId, Note, Program};
use crate::smt::{Session, Undecided};
use crate::symbolic::{Limit, variable_of};

/// The time for each lemma at first. It triples whenever that was not enough.
const FIRST_TURN: Duration = Duration::from_millis(400);

/// Supposes a fair run that fails the check, and shows that fewer and fewer moves can occur in it infinitely often, until
/// no state is left that it could end up in. Each step of that is one component of a lexicographic ranking function.
///
/// Every frame descends from `main`, by its own moves and by being started. A tree with infinitely many nodes, each
/// with finitely many children, has an infinite branch (König). So a move can occur infinitely often only if a cycle of
/// places leads to it that one *line of descent* goes round for ever. A linear function of the shared variables and the
/// frame's locals that no move of the line raises, and no other thread, and that one move lowers while it is bounded,
/// cuts that move from the cycle. Nothing here depends on how many threads there are, or on how deep they recurse.
///
/// Fairness says what holds in the end at a place that no thread leaves any more: it is empty, or its threads wait.
///
/// In `fn fib(n)`, both children get less than `n` and are started only if `n >= 2`. So `n` cuts both starts, no cycle
/// is left, and every run ends. It cannot end in a deadlock, since nothing awaits.
pub struct Rankings<'a> {
    program: &'a Program,
    session: &'a Session,
    board: &'a dyn Board,
    wishes: Wishes,
    /// Each check with a level, and its time.
    tasks: VecDeque<(CheckId, usize, Duration)>,
}

impl<'a> Rankings<'a> {
    pub fn new(program: &'a Program, wishes: Wishes, session: &'a Session, board: &'a dyn Board) -> Self {
        let checks = (0..).map(CheckId).zip(&program.checks).filter(|(_, check)| check.kind.is_about_progress());
        let tasks = checks.map(|(check, _)| (check, 0, FIRST_TURN)).collect();
        Rankings { program, session, board, wishes, tasks }
    }

    fn prove(&self, check: CheckId, level: usize, time: Duration) -> Result<Option<Proof>, Undecided> {
        let (mut program, flag) =
            monitored(self.program, check).map_or((self.program.clone(), None), |(it, flag)| (it, Some(flag)));
        // This makes threads rest just where they wait.
        program.deadlock = Some(check);
        let mut system = match System::new(&program, &self.session.budget) {
            Ok(system) if system.suits(LEVELS[level]) => system,
            Ok(_) | Err(Limit::Paths) => return Ok(None),
            Err(Limit::Stopped(_)) => return Err(Undecided),
        };
        let states = simulate::states(&system, &self.session.budget);
        let (miner, _, subjects) = super::miner(&mut system, &states, LEVELS[level], self.session);
        let deadlock = system.deadlock();
        let (system, mut lemmas) = (&system, Lemmas::new(miner, self.session, time));

        let note = |place: &usize| system.node(*place).map(|node| node.note);
        let is_end =
            |place: &usize| system.places[*place].role == 0 && note(place).is_none_or(|note| note == Note::Exit);
        let is_over =
            Formula::positive(Linear::sum((0..system.places.len()).filter(is_end).map(|place| system.count(place))));
        let is_owed = flag.map_or(Formula::TRUE, |flag| Formula::positive(Linear::var(variable_of(flag))));
        if flag.is_some() {
            let unanswered = Formula::and([system.nobody_moves(), is_owed.clone(), is_over.clone()]);
            if !lemmas.rule_out("The program does not end while the response is owed.".into(), unanswered, true)? {
                return lemmas.failure();
            }
        }
        // From a state with a stuck thread, some strongly fair run goes on, and `main` does not finish in it.
        let owed = program.properties.owed(check);
        let is_strong = owed.is_none() || program.properties.fairness == Fairness::Strong;
        let suspects =
            if owed == Some(&Owed::Exit) { Suspect::in_blocks(system, check) } else { vec![Suspect::Nobody] };
        let mut reasons = indexmap::IndexSet::new();
        for suspect in suspects {
            let mut tail = Tail::new(system, &is_owed, !is_over.clone(), &deadlock, suspect, is_strong);
            if !tail.refute(&mut lemmas)? {
                return lemmas.failure();
            }
            reasons.extend(tail.reasons);
        }
        let Some((facts, certificate)) = lemmas.confirm(self.wishes.certificates)? else { return Ok(None) };
        reasons.extend(super::wording::proof(system, &subjects, &facts).1);
        let method = match owed {
            Some(_) => format!("ranking functions under {} fairness", program.properties.fairness.word()),
            None => "ranking functions, by which `main` can always finish".to_owned(),
        };
        Ok(Some(Proof { method, facts: reasons.into_iter().collect(), certificate }))
    }
}

impl Method for Rankings<'_> {
    fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
        self.session.budget.check()?;
        self.tasks.retain(|(check, ..)| self.board.is_open(*check));
        let Some((check, level, time)) = self.tasks.pop_front() else { return Ok(Progress::Done) };
        let proof = self.prove(check, level, time);
        if !matches!(proof, Ok(Some(_))) && time == FIRST_TURN && level + 1 < LEVELS.len() {
            self.tasks.push_back((check, level + 1, time));
        }
        match proof {
            Ok(proof) => proof.into_iter().for_each(|proof| self.board.report(check, Finding::Proved(proof))),
            Err(Undecided) => self.tasks.push_back((check, level, 3 * time)),
        }
        Ok(if time > FIRST_TURN { Progress::Stalled } else { Progress::Advancing })
    }
}
