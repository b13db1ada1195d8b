//! Whose turn it is: stride scheduling (Waldspurger and Weihl) over several cores.
//!
//! Each method has a weight, and a *virtual time* that advances by the time it runs divided by that weight. A free
//! core goes to the method that is furthest behind, so with weights 4, 2 and 2 on one core the first gets half the
//! time. Two rules are added. A method whose share is a whole core or more never loses its core. And since a solver
//! cannot pause within a query, one method that can pause at once may run beside a query that is overdue.
//!
//! A parallel method counts as one core here, and also takes those that are [spare](Queue::spare). While one that
//! *leads* is closing in on its end, all others share a fourteenth of the time, and save up for each turn: the next in
//! line starts only when that share covers what they have had and what its turn is expected to take.

use std::time::{Duration, Instant};

use crate::engine::Progress;
use crate::verify::MethodName;

/// A slice is a quarter of the time that the method has had, within these limits.
const SHORTEST_SLICE: Duration = Duration::from_millis(1);
const LONGEST_SLICE: Duration = Duration::from_millis(20);
const OVERDUE: Duration = Duration::from_millis(30);
/// Beside a leader, the others get one part in so many of what all cores offer.
const PARTS: u32 = 14;

/// What the scheduler knows of a method.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub method: MethodName,
    /// Its weight while it is advancing, and while it is stalled.
    pub weights: [u32; 2],
    /// It starts only when the named method has ended or has had so much time.
    pub follows: Option<(&'static str, Duration)>,
    /// Whether it can run out of things to try. Random search cannot.
    pub ends: bool,
    /// Whether it keeps to its slices.
    pub is_punctual: bool,
    /// How long a turn is expected to take, if it does not.
    pub turn: Duration,
    /// Whether it gets nearly all the time of all cores while it is closing.
    pub leads: bool,
}

pub struct Queue {
    entries: Vec<Entry>,
    cores: usize,
    /// Whether nothing may run beside an overdue query, because the user has limited the cores.
    pub is_strict: bool,
}

struct Entry {
    plan: Plan,
    state: State,
    weight: u32,
    progress: Progress,
    spent: Duration,
    virtual_time: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Ready,
    RunningSince(Instant),
    Blocked,
    Ended,
}

impl Queue {
    pub fn new(plans: impl Iterator<Item = Plan>, cores: usize) -> Queue {
        let (spent, virtual_time) = Default::default();
        let entry = |plan: Plan| Entry {
            plan,
            state: State::Ready,
            weight: plan.weights[0],
            progress: Progress::Closing,
            spent,
            virtual_time,
        };
        Queue { entries: plans.map(entry).collect(), cores, is_strict: false }
    }

    pub fn plan(&self, task: usize) -> &Plan {
        &self.entries[task].plan
    }

    pub fn unfinished(&self) -> impl Iterator<Item = &Plan> {
        self.entries.iter().filter(|entry| entry.state != State::Ended).map(|entry| &entry.plan)
    }

    /// The next method to run and its slice, unless the cores are busy or no method is ready.
    pub fn grant(&mut self, now: Instant) -> Option<(usize, Duration)> {
        let running = || self.entries.iter().filter(|entry| matches!(entry.state, State::RunningSince(_)));
        let is_waiting = |entry: &Entry| entry.state == State::Ready && self.may_start(entry, now);
        let leader = self.leader();
        let follower = leader.and_then(|leader| {
            let others = || self.entries.iter().filter(|entry| !entry.plan.leads);
            let share = leader.time(now) * self.cores as u32 / PARTS;
            let spent: Duration = others().map(|entry| entry.time(now)).sum();
            let next = others().filter(|it| is_waiting(it)).min_by_key(|it| it.virtual_time + it.plan.turn / it.weight);
            next.filter(|next| spent + next.plan.turn <= share)
        });
        let is_ready = |entry: &Entry| {
            let has_share = leader.is_none() || entry.plan.leads || follower.is_some_and(|it| std::ptr::eq(it, entry));
            has_share && is_waiting(entry)
        };
        let total: u32 =
            running().chain(self.entries.iter().filter(|each| is_ready(each))).map(|each| each.weight).sum();
        let owns_core = |entry: &Entry| entry.weight as usize * self.cores >= total as usize;
        let overdue = running().filter(|entry| entry.running_for(now) > OVERDUE && !entry.plan.is_punctual);
        let overdue = overdue.map(|entry| entry.virtual_time + entry.running_for(now) / entry.weight).max();
        let fits = |entry: &Entry| match running().count().checked_sub(self.cores) {
            None => true,
            Some(0) if !self.is_strict => {
                entry.plan.is_punctual && overdue.is_some_and(|ahead| owns_core(entry) || entry.virtual_time < ahead)
            }
            Some(_) => false,
        };
        let candidates = self.entries.iter().enumerate().filter(|(_, entry)| is_ready(entry) && fits(entry));
        let (task, _) = candidates.min_by_key(|(_, entry)| (!owns_core(entry), entry.virtual_time))?;
        let entry = &mut self.entries[task];
        entry.state = State::RunningSince(now);
        Some((task, (entry.spent / 4).clamp(SHORTEST_SLICE, LONGEST_SLICE)))
    }

    /// The cores on which no method runs.
    pub fn spare(&self) -> usize {
        self.cores.saturating_sub(self.entries.iter().filter(|it| matches!(it.state, State::RunningSince(_))).count())
    }

    fn leader(&self) -> Option<&Entry> {
        self.entries.iter().find(|it| it.plan.leads && it.state != State::Ended && it.progress == Progress::Closing)
    }

    pub fn pause(&mut self, task: usize, progress: Progress, now: Instant) {
        self.block(task, now);
        let entry = &mut self.entries[task];
        entry.progress = progress;
        entry.weight = entry.plan.weights[usize::from(progress == Progress::Stalled)];
        entry.state = if progress == Progress::Done { State::Ended } else { State::Ready };
    }

    pub fn block(&mut self, task: usize, now: Instant) {
        let entry = &mut self.entries[task];
        let time = entry.running_for(now);
        entry.spent += time;
        entry.virtual_time += time / entry.weight;
        entry.state = State::Blocked;
    }

    fn may_start(&self, entry: &Entry, now: Instant) -> bool {
        entry.plan.follows.is_none_or(|(name, lead)| {
            let leader = self.entries.iter().find(|other| other.plan.method.name == name);
            leader.is_none_or(|leader| leader.state == State::Ended || leader.time(now) >= lead)
        })
    }
}

impl Entry {
    fn time(&self, now: Instant) -> Duration {
        self.spent + self.running_for(now)
    }

    fn running_for(&self, now: Instant) -> Duration {
        if let State::RunningSince(start) = self.state { now.saturating_duration_since(start) } else { Duration::ZERO }
    }
}
