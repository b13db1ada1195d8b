//! Deepens the unfolding, and shares the time among the targets so that a hard one cannot starve the rest.

use std::time::{Duration, Instant};

use super::bound::{Complete, complete_bound};
use super::encoding::encode;
use super::slice::Slice;
use super::solve::Attempt;
use super::{Layout, Problem, Refusal};
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::{Argument, Method, Progress, Reason, TargetBoard, TargetFinding};
use crate::logic::Formula;
use crate::smt::{Session, Undecided};

/// The time that a query gets at first.
const FIRST_SLICE: Duration = Duration::from_millis(400);
/// When the regions of a pushdown system are tried, and for how long.
const BEFORE_REGIONS: Duration = Duration::from_millis(100);
const REGIONS_TIME: Duration = Duration::from_secs(3);

/// Asks for runs of 1, 2, 3, … phases, one query at a time. A depth without a solution is covered, and the complete
/// depth, where there is one, is a proof.
pub struct Unfolding<'a> {
    problem: Problem<'a>,
    session: &'a Session,
    board: &'a dyn TargetBoard,
    most_phases: u32,
    jobs: Vec<Job>,
    /// Why some target was given up, if one was.
    refusal: Option<Refusal>,
}

/// Targets that are asked about together, until that proves too slow.
#[derive(Clone)]
struct Job {
    targets: Vec<usize>,
    /// No run of this many phases reaches them.
    refuted: u32,
    /// The depth to try next. Refuting is the costly side, so after a time-out a deeper one is tried, where a run
    /// may be easy to find, before coming back with more time.
    depth: u32,
    slice: Duration,
    spent: Duration,
    /// Neither of Z3's two is always the faster, so each return to a depth tries the other.
    older_simplex: bool,
    has_tried_regions: bool,
}

impl Method for Unfolding<'_> {
    /// Makes one query, for the targets that have had the least time.
    fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
        self.session.budget.check()?;
        self.jobs.iter_mut().for_each(|job| job.targets.retain(|target| self.board.is_open(*target)));
        self.jobs.retain(|job| !job.targets.is_empty() && job.refuted < self.most_phases);
        let Some(next) = (0..self.jobs.len()).min_by_key(|&at| self.jobs[at].spent) else {
            return self.refusal.map_or(Ok(Progress::Done), |refusal| Err(refusal.into()));
        };
        let (job, began, before) = (self.jobs.swap_remove(next), Instant::now(), self.jobs.len());
        let allowed = job.slice;
        if let Err(refusal) = self.advance(job, self.session, self.board) {
            self.refusal = Some(refusal);
        }
        self.jobs[before..].iter_mut().for_each(|job| job.spent += began.elapsed());
        Ok(if began.elapsed() < allowed { Progress::Advancing } else { Progress::Stalled })
    }
}

impl<'a> Unfolding<'a> {
    pub fn new(
        problem: Problem<'a>,
        most_phases: Option<u32>,
        session: &'a Session,
        board: &'a dyn TargetBoard,
    ) -> Self {
        let targets = (0..problem.system.targets.len()).collect();
        let (slice, spent) = (FIRST_SLICE, Duration::ZERO);
        // The user's number of phases is a question about phases.
        let has_tried_regions = most_phases.is_some();
        let job = Job { targets, refuted: 0, depth: 1, slice, spent, older_simplex: true, has_tried_regions };
        let most_phases = most_phases.unwrap_or(u32::MAX);
        Unfolding { problem, session, board, most_phases, jobs: vec![job], refusal: None }
    }

    /// Makes the job's next query, and queues what remains of the job.
    fn advance(&mut self, mut job: Job, session: &Session, board: &dyn TargetBoard) -> Result<(), Refusal> {
        if job.spent >= BEFORE_REGIONS
            && !std::mem::replace(&mut job.has_tried_regions, true)
            && self.problem.regions_exclude(&job.targets, session, REGIONS_TIME)
        {
            let method = "the Parikh image, with the control and the outcomes of the guards in the leaf".to_owned();
            let argument = Argument { method, facts: Vec::new(), certificate: None };
            job.targets.iter().for_each(|target| board.report(*target, TargetFinding::Unreachable(argument.clone())));
            return Ok(());
        }
        let slice = Slice::new(&self.problem, &job.targets);
        let complete = complete_bound(&self.problem, &slice);
        let deepest = complete.as_ref().map_or(u32::MAX, |bound| bound.phases).min(self.most_phases);
        let depth = job.depth.min(deepest);
        let encoding = match encode(&self.problem, &slice, Layout::Exact(depth), &session.budget) {
            Err(Refusal::TooLarge) if depth > job.refuted + 1 => {
                self.jobs.push(Job { depth: job.refuted + 1, slice: job.slice * 3, ..job });
                return Ok(());
            }
            encoding => encoding?,
        };
        let mut attempt = Attempt::new(session, encoding, job.slice, job.older_simplex);
        match attempt.solve(&Formula::TRUE) {
            Ok(Some(model)) => {
                let model = attempt.shrink(model);
                let target = job.targets.remove(attempt.target(&model));
                self.jobs.push(job);
                let run = attempt.run(&self.problem, &slice, &model);
                board.report(target, run.map_or(TargetFinding::Unconfirmed, TargetFinding::Reached));
            }
            Ok(None) => {
                match complete
                    .filter(|bound| depth >= bound.phases || self.ends_early(&slice, bound, depth, &job, session))
                {
                    Some(bound) => {
                        job.targets.iter().for_each(|target| board.report(*target, self.conclusion(&bound, depth)))
                    }
                    None => {
                        let covered = Coverage::from(Runs::Phases(depth)).and(self.problem.switches.map(Cut::Switches));
                        job.targets
                            .iter()
                            .for_each(|target| board.report(*target, TargetFinding::Covered(covered.clone())));
                        self.jobs.push(Job { refuted: depth, depth: deeper(depth), ..job });
                    }
                }
            }
            Err(Undecided) if job.targets.len() > 1 => {
                let half = job.targets.split_off(job.targets.len() / 2);
                self.jobs.extend([Job { targets: half, ..job.clone() }, job]);
            }
            Err(Undecided) if depth < deepest && depth < 2 * (job.refuted + 1) => {
                self.jobs.push(Job { depth: depth + depth.div_ceil(2), ..job });
            }
            Err(Undecided) => self.jobs.push(Job {
                depth: job.refuted + 1,
                slice: job.slice * 2,
                older_simplex: !job.older_simplex,
                ..job
            }),
        }
        Ok(())
    }

    /// Whether the runs that need more than `refuted` phases can be ruled out all at once, long before the
    /// complete bound.
    fn ends_early(&self, slice: &Slice, bound: &Complete, refuted: u32, job: &Job, session: &Session) -> bool {
        bound.assumptions.is_empty()
            && encode(&self.problem, slice, Layout::Relaxed(refuted), &session.budget).is_ok_and(|encoding| {
                matches!(Attempt::new(session, encoding, job.slice, job.older_simplex).solve(&Formula::TRUE), Ok(None))
            })
    }

    fn conclusion(&self, bound: &Complete, phases: u32) -> TargetFinding {
        if bound.limits_switches || !bound.assumptions.is_empty() {
            let (switches, reversals) = (self.problem.switches, self.problem.system.reversals);
            let runs = Runs::AnyLength { switches, reversals, states: None };
            return TargetFinding::Covered(Coverage { runs, cuts: bound.assumptions.clone() });
        }
        let method = format!("unfolding the weak control completely, to depth {phases}");
        TargetFinding::Unreachable(Argument { method, facts: Vec::new(), certificate: None })
    }
}

fn deeper(depth: u32) -> u32 {
    depth.saturating_add(1 + depth / 5)
}
