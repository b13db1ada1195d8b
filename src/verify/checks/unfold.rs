//! The Presburger engine's thread, which shares its time among translations of the program.

use std::cell::OnceCell;
use std::time::{Duration, Instant};

use super::Checker;
use super::translated::Translated;
use crate::abstraction::{self, Abstraction, Acceleration, Precision};
use crate::engine::presburger::{self, Problem, Search};
use crate::smt::Session;
use crate::verify::{Options, Reason};

/// How long the first translation of a program is tried before others get a share of the time.
const FIRST_TRANSLATION_ALONE: Duration = Duration::from_millis(120);

/// A translation of the program, and the search on it.
struct Lane<'a> {
    board: Translated<'a>,
    search: Search<'a>,
    /// The time that it has had, weighted by how little it is trusted.
    spent: Duration,
}

impl Checker<'_> {
    /// Deepens the plain translation and, if that goes on for long, richer ones beside it.
    pub(super) fn unfold(&self, options: &Options, session: &Session) -> Result<(), Reason> {
        let question = (options.switches.is_some() || options.reversals.is_some())
            .then(|| (options.switches, options.reversals.unwrap_or(0)));
        let plain = if question.is_some() { abstraction::Options::paper() } else { abstraction::Options::default() };
        let mut first = abstraction::compile(self.program, &plain, &session.budget)?;
        first.system.reversals = question.map(|(_, reversals)| reversals);
        let richer: [OnceCell<Abstraction>; 2] = Default::default();
        let lane = |abstraction, sets_bounds, spent| -> Result<Lane<'_>, presburger::Refusal> {
            let board = Translated { checker: self, abstraction, precision: Precision::Under, question, sets_bounds };
            // The step that fails a check is one more change of control.
            let problem = Problem::new(
                &abstraction.system,
                options.switches.map(|most| most.saturating_add(1)),
                &session.budget,
            )?;
            Ok(Lane { board, search: Search::new(problem, options.phases), spent })
        };
        let mut lanes = vec![lane(&first, true, Duration::ZERO)?];
        let (mut enriched, mut refusal) = (question.is_some(), None);
        loop {
            if !enriched
                && lanes.first().is_none_or(|lane| lane.spent > FIRST_TRANSLATION_ALONE)
                && self.has_open_checks()
            {
                enriched = true;
                let variants = [
                    abstraction::Options { acceleration: Acceleration::Turns, ..plain },
                    abstraction::Options { banks: 2, ..plain },
                ];
                for (variant, cell) in
                    variants.iter().zip(&richer).filter(|(variant, _)| variant.banks == 1 || !first.cuts.is_empty())
                {
                    let Ok(other) = abstraction::compile(self.program, variant, &session.budget) else { continue };
                    if other.system.rules.len() != first.system.rules.len() {
                        lanes.extend(lane(cell.get_or_init(|| other), false, Duration::ZERO).ok());
                    }
                }
            }
            let Some(next) = (0..lanes.len()).min_by_key(|&at| lanes[at].spent) else { break };
            let (lane, began) = (&mut lanes[next], Instant::now());
            let more = lane.search.step(session, &lane.board);
            lane.spent += began.elapsed() * if lane.board.sets_bounds { 1 } else { 2 };
            if !more {
                refusal = refusal.or(lanes.remove(next).search.refusal);
                enriched |= session.budget.check().is_err();
            }
        }
        refusal.map_or(Ok(()), |refusal| Err(refusal.into()))
    }
}
