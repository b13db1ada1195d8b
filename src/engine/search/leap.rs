//! Random runs in which a loop leaps to where some guard changes, however far that is.
//!
//! A formula's cost grows exponentially with its phases. Bugs that need many loops one after another, but little
//! choice in each, are found here in milliseconds. Nothing is ever proved this way.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use dashu_base::Abs;

use crate::engine::effect::condition_of;
use crate::engine::play::{Playbook, Player};
use crate::engine::{Method, Progress, Reason, TargetBoard, TargetFinding};
use crate::gtrs::{RuleId, TreeSet};
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};
use crate::smt::{Session, Solver};
use crate::walk::{self, Model, Policy, drop_chunks};

/// After this much time without a find, leaps count as stalled.
const PROMISING: Duration = Duration::from_millis(200);
const MOST_STEPS: usize = 400;
const MOST_THREADS: usize = 60;
const MOST_INITIAL_SETS: usize = 8;

/// Rules, each with the most times that it is to fire in a row.
type Plan = Vec<(RuleId, Int)>;

/// This is acceleration by simulation. In `while n < 1_000_000 { n += 1; }` a run takes the loop's rule once, or
/// 1,000,000 times in one leap, since no guard can tell the numbers between apart.
pub struct Leaps<'a> {
    book: &'a Playbook<'a>,
    session: &'a Session,
    board: &'a dyn TargetBoard,
    /// The targets that have not been met.
    wanted: Vec<usize>,
    starts: Vec<Player<'a>>,
    /// What guards and targets compare with 0.
    expressions: Vec<&'a Linear>,
    /// Beyond every constant of the system.
    far: Int,
    random: fastrand::Rng,
    spent: Duration,
}

impl<'a> Leaps<'a> {
    pub fn new(book: &'a Playbook<'a>, session: &'a Session, board: &'a dyn TargetBoard) -> Self {
        let system = book.system;
        let mut expressions = BTreeSet::new();
        for formula in system.rules.iter().map(|rule| &rule.guard).chain(system.targets.iter().map(|set| &set.formula))
        {
            formula.visit_atoms(&mut |_, expression| _ = expressions.insert(expression));
        }
        let largest = expressions.iter().map(|expression| expression.constant.clone().abs()).max().unwrap_or_default();
        let far: Int = (largest + Int::ONE) * 16;
        // Parameters start as the solver likes them, and also large.
        let total = Linear::sum((0..system.variables.len()).map(|var| Linear::var(VarId::new(var))));
        let (mut solver, mut starts) = (Solver::new(session), Vec::new());
        solver.limit_to(Some(Duration::from_secs(1)));
        for (set, initial) in system.initial.iter().enumerate().take(MOST_INITIAL_SETS) {
            for size in [Formula::TRUE, Formula::at_least(total.clone(), Linear::constant(far.clone()))] {
                let model = solver.solve_with(&Formula::and([condition_of(system, initial), size])).ok().flatten();
                starts.extend(model.and_then(|model| book.start(set, &model)));
            }
        }
        Leaps {
            book,
            session,
            board,
            wanted: (0..system.targets.len()).filter(|&target| system.targets[target].trees == TreeSet::Any).collect(),
            starts,
            expressions: expressions.into_iter().collect(),
            far,
            random: fastrand::Rng::with_seed(1),
            spent: Duration::ZERO,
        }
    }

    /// One random run, and the target that it meets.
    fn walk(&mut self, player: Player<'a>) -> Option<(usize, Plan)> {
        let mut random = self.random.fork();
        let mut run = Run { leaps: self, player, plan: Plan::new(), rules: Vec::new() };
        let target = walk::walk(&mut run, Policy::Favourites, MOST_STEPS, &mut random).err()??;
        Some((target, run.plan))
    }

    fn distance(&mut self, player: &Player<'_>, rule: RuleId) -> Int {
        match self.random.u8(..8) {
            _ if player.longest_repeat(rule) == Some(Int::ONE) => Int::ONE,
            0 => Int::ONE,
            1..=3 => {
                let crossings: Vec<Int> =
                    self.expressions.iter().filter_map(|each| player.crossings(rule, each)).flatten().collect();
                self.random.choice(crossings).unwrap_or_else(|| self.far.clone())
            }
            _ => player.longest_repeat(rule).unwrap_or_default().max(self.far.clone()),
        }
    }

    /// Leaves out what the plan can do without, and then shortens each leap as far as it can.
    fn shrink(&self, start: &Player<'a>, mut plan: Plan, target: usize) -> Plan {
        let works = |plan: &Plan| self.session.budget.check().is_ok() && follow(start, plan, target).is_some();
        for _ in 0..2 {
            plan = drop_chunks(plan, &self.session.budget, |plan| follow(start, plan, target).map(|_| plan.to_vec()));
            for at in 0..plan.len() {
                let (mut fails, mut suffices) = (Int::ZERO, plan[at].1.clone());
                while &suffices - &fails > Int::ONE {
                    plan[at].1 = (&fails + &suffices) / 2;
                    *(if works(&plan) { &mut suffices } else { &mut fails }) = plan[at].1.clone();
                }
                plan[at].1 = suffices;
            }
        }
        plan
    }
}

impl Method for Leaps<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        let began = Instant::now();
        loop {
            self.session.budget.check()?;
            self.wanted.retain(|target| self.board.is_open(*target));
            let start = self.random.choice(&self.starts).filter(|_| !self.wanted.is_empty());
            let Some(start) = start.cloned() else { return Ok(Progress::Done) };
            if let Some((target, plan)) = self.walk(start.clone()) {
                self.wanted.retain(|other| *other != target);
                let end = follow(&start, &self.shrink(&start, plan, target), target);
                end.into_iter().for_each(|end| self.board.report(target, TargetFinding::Reached(end.into_run(target))));
            }
            if began.elapsed() >= slice {
                self.spent += began.elapsed();
                return Ok(if self.spent < PROMISING { Progress::Advancing } else { Progress::Stalled });
            }
        }
    }
}

struct Run<'a, 'b> {
    leaps: &'a mut Leaps<'b>,
    player: Player<'b>,
    plan: Plan,
    rules: Vec<usize>,
}

impl Model for Run<'_, '_> {
    /// The target that is met, if any.
    type End = Option<usize>;

    fn arrive(&mut self) -> Result<(), Option<usize>> {
        let (system, wanted) = (self.leaps.book.system, &self.leaps.wanted);
        let met = wanted.iter().find(|target| self.player.meets(**target));
        if met.is_some() || self.player.threads_started() >= MOST_THREADS {
            return Err(met.copied());
        }
        let (ordinary, leaving): (Vec<RuleId>, Vec<RuleId>) =
            self.player.enabled().into_iter().partition(|rule| system.rules[*rule].from == system.rules[*rule].to);
        let hits =
            |rule: &RuleId| wanted.iter().any(|target| system.targets[*target].state == Some(system.rules[*rule].to));
        self.rules =
            leaving.into_iter().find(hits).map_or(ordinary, |rule| vec![rule]).into_iter().map(RuleId::index).collect();
        Ok(())
    }

    fn actors(&mut self) -> &mut [usize] {
        &mut self.rules
    }

    fn step(&mut self, at: usize, _: &mut fastrand::Rng) -> Result<bool, Option<usize>> {
        let rule = RuleId::new(self.rules[at]);
        let most = self.leaps.distance(&self.player, rule);
        self.player.fire(rule, &most).ok_or(None)?;
        self.plan.push((rule, most));
        Ok(true)
    }
}

/// Follows a plan, skipping what cannot fire, until the target is met.
fn follow<'a>(start: &Player<'a>, plan: &[(RuleId, Int)], target: usize) -> Option<Player<'a>> {
    let (mut player, mut steps) = (start.clone(), plan.iter());
    while !player.meets(target) {
        let (rule, most) = steps.next()?;
        player.fire(*rule, most);
    }
    Some(player)
}
