//! The prover's thread: proofs on ever finer translations of the program, with random runs in the pauses.

use std::cell::OnceCell;
use std::time::Duration;

use super::Checker;
use super::translated::Translated;
use crate::abstraction::{self, Abstraction, Acceleration, Precision};
use crate::engine::leap::Leaper;
use crate::engine::play::Playbook;
use crate::engine::prover;
use crate::smt::Session;
use crate::verify::Reason;

/// How long random runs go on when no method of proof is left.
const LAST_LEAPS: Duration = Duration::from_secs(1);
const ROUNDS_WHILE_FORGETFUL: usize = 3;

impl Checker<'_> {
    pub(super) fn prove(&self, session: &Session) -> Result<(), Reason> {
        let options =
            abstraction::Options { precision: Precision::Over, acceleration: Acceleration::None, ..Default::default() };
        let abstraction = abstraction::compile(self.program, &options, &session.budget)?;
        // What cannot be proved is often false, so the pauses go to random runs on the richest translation.
        let (richest, book) = (OnceCell::new(), OnceCell::new());
        let mut leaper = None;
        let mut leap = |time: Duration| {
            let options = abstraction::Options { acceleration: Acceleration::Turns, ..Default::default() };
            if self.has_open_checks()
                && let Ok(richest) =
                    richest.get_or_init(|| abstraction::compile(self.program, &options, &session.budget))
            {
                let book = book.get_or_init(|| Playbook::new(&richest.system));
                leaper
                    .get_or_insert_with(|| Leaper::new(book, session))
                    .run(time, &self.translated(richest, Precision::Under));
            }
        };
        // A translation that forgets values gets a few rounds, and then gives way to one that forgets less.
        let mut rounds = if abstraction.cuts.is_empty() { usize::MAX } else { ROUNDS_WHILE_FORGETFUL };
        let mut interlude = |slice: Duration| {
            leap(slice / 2);
            rounds -= 1;
            rounds > 0
        };
        prover::prove(&abstraction.system, session, &self.translated(&abstraction, Precision::Over), &mut interlude);
        if !abstraction.cuts.is_empty() && self.has_open_checks() {
            let finer = abstraction::compile(
                self.program,
                &abstraction::Options { summaries: true, ..options },
                &session.budget,
            );
            let finer = finer.as_ref().unwrap_or(&abstraction);
            prover::prove(&finer.system, session, &self.translated(finer, Precision::Over), &mut |slice| {
                leap(slice / 2);
                true
            });
        }
        leap(LAST_LEAPS);
        Ok(())
    }

    fn translated<'a>(&'a self, abstraction: &'a Abstraction, precision: Precision) -> Translated<'a> {
        Translated { checker: self, abstraction, precision, question: None, sets_bounds: false }
    }
}
