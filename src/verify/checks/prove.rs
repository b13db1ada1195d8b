//! The prover's thread: proofs on ever finer translations of the program, with random runs in the pauses.

use std::cell::OnceCell;
use std::time::Duration;

use super::Checker;
use super::translated::Translated;
use crate::abstraction::{Abstraction, Acceleration, Options, Precision, compile};
use crate::engine::play::Playbook;
use crate::engine::proof;
use crate::engine::search::leap::Leaper;
use crate::smt::Session;
use crate::verify::Reason;

/// How long random runs go on before the first proof is tried, and when no method of proof is left.
const FIRST_LEAPS: Duration = Duration::from_millis(15);
const LAST_LEAPS: Duration = Duration::from_secs(1);
/// With more rules than this, the first random runs would cost too much to prepare.
const FEW_RULES: usize = 200;
/// How many rounds a translation that forgets values gets, before it gives way to one that forgets less.
const ROUNDS_WHILE_FORGETFUL: usize = 3;

impl Checker<'_> {
    pub(super) fn prove(&self, session: &Session) -> Result<(), Reason> {
        let plain = Options { precision: Precision::Over, acceleration: Acceleration::None, ..Options::default() };
        let first = compile(self.program, &plain, &session.budget)?;

        // What cannot be proved is often false, so the pauses go to random runs on the richest translation.
        let (richest, book) = (OnceCell::new(), OnceCell::new());
        let mut leaper = None;
        let mut leap = |time: Duration| {
            let rich = Options { acceleration: Acceleration::Turns, ..Options::default() };
            if self.has_open_checks()
                && let Ok(richest) = richest.get_or_init(|| compile(self.program, &rich, &session.budget))
            {
                let book = book.get_or_init(|| Playbook::new(&richest.system));
                let leaper = leaper.get_or_insert_with(|| Leaper::new(book, session));
                leaper.run(time, &self.translated(richest, Precision::Under));
            }
        };
        if first.system.rules.len() <= FEW_RULES {
            leap(FIRST_LEAPS);
        }

        let mut attempt = |abstraction: &Abstraction, mut rounds: usize| {
            let board = self.translated(abstraction, Precision::Over);
            proof::prove(&abstraction.system, session, &board, &mut |slice| {
                leap(slice / 2);
                rounds -= 1;
                rounds > 0
            });
        };
        let forgets = !first.cuts.is_empty();
        attempt(&first, if forgets { ROUNDS_WHILE_FORGETFUL } else { usize::MAX });
        if forgets && self.has_open_checks() {
            let finer = compile(self.program, &Options { summaries: true, ..plain }, &session.budget);
            attempt(finer.as_ref().unwrap_or(&first), usize::MAX);
        }
        leap(LAST_LEAPS);
        Ok(())
    }

    fn translated<'a>(&'a self, abstraction: &'a Abstraction, precision: Precision) -> Translated<'a> {
        Translated { checker: self, abstraction, precision, question: None, sets_bounds: false }
    }
}
