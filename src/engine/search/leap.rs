//! Random runs in which a loop leaps to where some guard changes, however far that is.
//!
//! A formula's cost grows exponentially with its phases. Bugs that need many loops one after another, but little
//! choice in each, are found here in milliseconds. Nothing is ever proved this way.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use dashu_base::Abs;

use crate::engine::effect::condition_of;
use crate::engine::play::{Playbook, Player};
use crate::engine::{TargetBoard, TargetFinding};
use crate::gtrs::{RuleId, TreeSet};
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};
use crate::smt::{Session, Solver};

const MOST_STEPS: usize = 400;
const MOST_THREADS: usize = 60;
const MOST_INITIAL_SETS: usize = 8;

/// Rules, each with the most times that it is to fire in a row.
type Plan = Vec<(RuleId, Int)>;

pub struct Leaper<'a> {
    book: &'a Playbook<'a>,
    session: &'a Session,
    starts: Vec<Player<'a>>,
    /// What guards and targets compare with 0.
    expressions: Vec<&'a Linear>,
    /// Beyond every constant of the system.
    far: Int,
    random: fastrand::Rng,
}

impl<'a> Leaper<'a> {
    pub fn new(book: &'a Playbook<'a>, session: &'a Session) -> Self {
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
        Leaper {
            book,
            session,
            starts,
            expressions: expressions.into_iter().collect(),
            far,
            random: fastrand::Rng::with_seed(1),
        }
    }

    /// Tries runs for a while.
    pub fn run(&mut self, time: Duration, board: &dyn TargetBoard) {
        let (began, targets) = (Instant::now(), &self.book.system.targets);
        let mut wanted: Vec<usize> =
            (0..targets.len()).filter(|&target| targets[target].trees == TreeSet::Any).collect();
        while began.elapsed() < time && self.session.budget.check().is_ok() {
            wanted.retain(|target| board.is_open(*target));
            let Some(start) = self.random.choice(&self.starts).filter(|_| !wanted.is_empty()).cloned() else { return };
            if let Some((target, plan)) = self.walk(start.clone(), &wanted) {
                wanted.retain(|other| *other != target);
                let plan = self.shrink(&start, plan, target);
                follow(&start, &plan, target)
                    .into_iter()
                    .for_each(|end| board.report(target, TargetFinding::Reached(end.into_run(target))));
            }
        }
    }

    fn walk(&mut self, mut player: Player<'a>, wanted: &[usize]) -> Option<(usize, Plan)> {
        let system = self.book.system;
        // Each run has favourite rules of its own, so that some runs keep doing what most would soon give up.
        let taste = self.random.u64(..);
        let weight = |rule: &RuleId| 1 << (2 * fastrand::Rng::with_seed(taste ^ u64::from(rule.0)).u32(..3));
        let mut plan = Plan::new();
        while plan.len() < MOST_STEPS && player.threads_started() < MOST_THREADS {
            if let Some(target) = wanted.iter().find(|target| player.meets(**target)) {
                return Some((*target, plan));
            }
            let (ordinary, leaving): (Vec<RuleId>, Vec<RuleId>) =
                player.enabled().into_iter().partition(|rule| system.rules[*rule].from == system.rules[*rule].to);
            let hits = |rule: &RuleId| {
                wanted.iter().any(|target| system.targets[*target].state == Some(system.rules[*rule].to))
            };
            let rule = leaving.into_iter().find(hits).or_else(|| {
                let tickets: Vec<RuleId> =
                    ordinary.iter().flat_map(|rule| std::iter::repeat_n(*rule, weight(rule))).collect();
                self.random.choice(tickets)
            })?;
            let most = self.distance(&player, rule);
            player.fire(rule, &most)?;
            plan.push((rule, most));
        }
        None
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
            for size in [64, 32, 16, 8, 6, 5, 4, 3, 2, 1] {
                let mut at = plan.len();
                while at >= size {
                    let shorter = [&plan[..at - size], &plan[at..]].concat();
                    at -= if works(&shorter) {
                        plan = shorter;
                        size
                    } else {
                        size.div_ceil(4)
                    };
                }
            }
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

/// Follows a plan, skipping what cannot fire, until the target is met.
fn follow<'a>(start: &Player<'a>, plan: &Plan, target: usize) -> Option<Player<'a>> {
    let (mut player, mut steps) = (start.clone(), plan.iter());
    while !player.meets(target) {
        let (rule, most) = steps.next()?;
        player.fire(*rule, most);
    }
    Some(player)
}
