//! The cheapest proof: no numbers of rule firings add up to a failure, whatever their order.

use std::time::Duration;

use crate::engine::presburger::Problem;
use crate::engine::{Argument, Method, Progress, Reason, TargetBoard, TargetFinding};
use crate::smt::Session;

const TIME_FOR_A_TARGET: Duration = Duration::from_millis(250);

/// Asks once for each target whether the Parikh image of the system's runs meets it, with every guard taken at its
/// most favourable. That adds runs, so a target outside it is unreachable: steps that add 2 never make a total of 7.
pub struct Parikh<'a> {
    problem: Problem<'a>,
    session: &'a Session,
    board: &'a dyn TargetBoard,
    targets: std::ops::Range<usize>,
}

impl<'a> Parikh<'a> {
    pub fn new(system: &'a crate::gtrs::System, session: &'a Session, board: &'a dyn TargetBoard) -> Option<Self> {
        let problem = Problem::new(system, None, &session.budget).ok()?;
        Some(Parikh { problem, session, board, targets: 0..system.targets.len() })
    }
}

impl Method for Parikh<'_> {
    fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
        self.session.budget.check()?;
        let Some(target) = self.targets.find(|target| self.board.is_open(*target)) else { return Ok(Progress::Done) };
        if !self.problem.totals_exclude(&[target], self.session, TIME_FOR_A_TARGET) {
            return Ok(Progress::Stalled);
        }
        let method = "the Parikh image: no totals of rule firings lead to a failure".into();
        self.board
            .report(target, TargetFinding::Unreachable(Argument { method, facts: Vec::new(), certificate: None }));
        Ok(Progress::Advancing)
    }
}
