//! Turns a path of stored states back into source steps of numbered frames.
//!
//! Stored states know neither how they were reached nor which thread is which. So each state on the path is expanded
//! again to find the turns to the next, and a name follows each thread through the sorting of siblings. Where a
//! state was permuted, the run goes on from the real one: its later choices are permuted back.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::canonical::Canonicaliser;
use super::explorer::{Explorer, Sink, Turn};
use super::state::{State, Thread, Tree};
use super::stepping::moves::{Effect, Moves, Route, SourceStep};
use super::tables::stacks::GONE;
use super::tables::store::{Offset, Store};
use crate::budget::Stop;
use crate::engine::search::symmetry::{Member, Symmetry, shift};
use crate::int::Int;
use crate::program::CheckId;
use crate::program::trace::schedule::{Schedule, Scheduled};

/// The state before the set-up, from which all others descend.
pub const ORIGIN: Offset = 0;

/// A failed check: a stored state, and the turns from there.
#[derive(Clone)]
pub struct Failure {
    pub check: CheckId,
    pub state: Offset,
    pub turns: Vec<Turn>,
    /// The turn that fails the check, which has no outcome. There is none if the state after the others does.
    pub failing: Option<Turn>,
    /// Whether the state is a deadlock only as far as its paths were tried.
    pub is_suspicion: bool,
}

/// Collects the first failure of each check that is wanted.
#[derive(Clone)]
pub struct Failures {
    wanted: Vec<bool>,
    news: Vec<Failure>,
    /// Below 0 once one has been passed over.
    suspicions_left: i64,
}

impl Failures {
    pub fn of(wanted: impl Iterator<Item = bool>, suspicions: u32) -> Self {
        Failures { wanted: wanted.collect(), news: Vec::new(), suspicions_left: suspicions.into() }
    }

    /// Also wants the check after the last.
    pub fn and_one_more(mut self) -> Self {
        self.wanted.push(true);
        self
    }

    pub fn note(&mut self, check: CheckId, state: Offset, turns: &[Turn], failing: Option<Turn>) {
        if std::mem::take(&mut self.wanted[check.index()]) {
            self.news.push(Failure { check, state, turns: turns.to_vec(), failing, is_suspicion: false });
        }
    }

    pub fn suspect(&mut self, check: CheckId, state: Offset, turns: &[Turn]) {
        self.suspicions_left -= 1;
        if self.wanted[check.index()] && self.suspicions_left >= 0 {
            self.news.push(Failure { check, state, turns: turns.to_vec(), failing: None, is_suspicion: true });
        }
    }

    /// Takes over what a clone has collected.
    pub fn include(&mut self, other: &mut Failures) {
        for Failure { check, state, turns, failing, is_suspicion } in other.take() {
            if is_suspicion { self.suspect(check, state, &turns) } else { self.note(check, state, &turns, failing) }
        }
        self.suspicions_left = self.suspicions_left.min(other.suspicions_left);
    }

    pub fn has_passed_over_a_suspicion(&self) -> bool {
        self.suspicions_left < 0
    }

    pub fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    pub fn take(&mut self) -> Vec<Failure> {
        std::mem::take(&mut self.news)
    }
}

/// A run that fails a check, step by step.
pub struct Witness {
    initial: Vec<Int>,
    steps: Vec<Taken>,
    threads: Vec<Named>,
    /// How many frames have been started. They are numbered from 1.
    started: usize,
    /// Once a state has been permuted: for each member of the stored state, that of the real one.
    real: Option<(Arc<Symmetry>, Vec<Member>)>,
}

struct Taken {
    thread: usize,
    step: Scheduled,
    effect: Effect,
    /// Whether the step was the search's own decision, rather than merged or run ahead.
    decided: bool,
}

struct Named {
    parent: usize,
    first_frame: usize,
    frames: Vec<usize>,
}

impl Witness {
    pub fn of(explorer: &mut Explorer, states: &Store, failure: &Failure) -> Result<Witness, Stop> {
        let earlier = |&state: &_| (state != ORIGIN).then(|| states.note(state));
        let mut path: Vec<_> = std::iter::successors(Some(failure.state), earlier).collect();
        path.reverse();

        let mut witness = Witness::new();
        // For each entry of the explorer's state, the threads that it stands for.
        let mut names = vec![vec![0]];
        explorer.state.unpack(states.get(ORIGIN));
        for (count, &next) in path[1..].iter().enumerate() {
            if count % 256 == 255 {
                explorer.mover.budget.check_memory(size_of_val(&witness.steps[..]))?;
            }
            let mut seeker = Seeker { target: states.get(next), turns: None };
            explorer.expand(&mut seeker)?;
            witness.retrace(explorer, &seeker.turns.expect("a state's note leads to it"), &mut names, false)?;
            if explorer.canonicalise()
                && let Some(Canonicaliser { symmetry, permutation, .. }) = &explorer.canonicaliser
            {
                let mut real = vec![0; permutation.len()];
                for (member, &image) in permutation.iter().enumerate() {
                    real[usize::from(image)] = witness.real.as_ref().map_or(member as Member, |(_, real)| real[member]);
                }
                witness.real = Some((symmetry.clone(), real));
            }
            let unsorted = explorer.state.named_threads();
            explorer.state.unpack(states.get(next));
            names = rename(&unsorted, names, &explorer.state.threads);
        }
        witness.finish(explorer, failure, names, false)
    }

    /// The witness of a failure whose turns begin at the explorer's present state, which is the origin.
    pub fn of_run(explorer: &mut Explorer, failure: &Failure) -> Result<Witness, Stop> {
        Witness::new().finish(explorer, failure, vec![vec![0]], true)
    }

    fn new() -> Witness {
        let main = Named { parent: 0, first_frame: 0, frames: vec![0] };
        Witness { initial: Vec::new(), steps: Vec::new(), threads: vec![main], started: 0, real: None }
    }

    fn finish(
        mut self,
        explorer: &mut Explorer,
        failure: &Failure,
        mut names: Vec<Vec<usize>>,
        all_decided: bool,
    ) -> Result<Witness, Stop> {
        self.retrace(explorer, &failure.turns, &mut names, all_decided)?;
        if let Some(last) = failure.failing {
            let moves = explorer.moves_of(last)?;
            let route = moves.failures.iter().find(|(check, _)| *check == failure.check).expect("it failed before").1;
            let thread = *names[last.thread as usize].last().expect("the entry stands for a thread");
            self.append(thread, &moves, route, all_decided || failure.turns.is_empty());
            self.steps.last_mut().into_iter().for_each(|step| step.decided = true);
        }
        if explorer.mover.program.deadlock != Some(failure.check) {
            self.drop_idle_steps();
        }
        Ok(self)
    }

    fn retrace(
        &mut self,
        explorer: &mut Explorer,
        turns: &[Turn],
        names: &mut Vec<Vec<usize>>,
        all_decided: bool,
    ) -> Result<(), Stop> {
        for (position, &turn) in turns.iter().enumerate() {
            let moves = explorer.moves_of(turn)?;
            let outcome = &moves.outcomes[turn.outcome as usize];
            let entry = turn.thread as usize;
            let thread = *names[entry].last().expect("the entry stands for a thread");
            self.append(thread, &moves, outcome.route, all_decided || position == 0);
            if explorer.retake(turn)? != entry {
                names[entry].pop();
                names.push(vec![thread]);
            }
            if outcome.child != GONE {
                names.push(vec![self.threads.len() - 1]);
            }
        }
        Ok(())
    }

    fn append(&mut self, thread: usize, moves: &Moves, route: Route, decided: bool) {
        for (position, step) in moves.steps_to(route.own).into_iter().enumerate() {
            self.push(thread, step, decided && position == 0);
        }
        for step in moves.steps_to(route.child) {
            self.push(self.threads.len() - 1, step, false);
        }
    }

    fn push(&mut self, thread: usize, step: &SourceStep, decided: bool) {
        let SourceStep { place, effect, .. } = *step;
        let frame = *self.threads[thread].frames.last().expect("a thread that steps has a frame");
        let child = matches!(effect, Effect::Call | Effect::Spawn).then(|| {
            self.started += 1;
            self.started
        });
        let real = |(node, value): &(_, Int)| match &self.real {
            Some((symmetry, real)) => value + shift(&symmetry.in_choice(place.0, *node, value), real),
            None => value.clone(),
        };
        let choices = step.choices.iter().map(real).collect();
        match effect {
            Effect::SetUp => return self.initial = choices,
            Effect::Call => self.threads[thread].frames.push(self.started),
            Effect::Spawn => {
                self.threads.push(Named { parent: thread, first_frame: self.started, frames: vec![self.started] });
            }
            Effect::Finish => drop(self.threads[thread].frames.pop()),
            Effect::None | Effect::Join => {}
        }
        let step = Scheduled { frame, child, place, choices };
        self.steps.push(Taken { thread, step, effect, decided });
    }

    /// Drops the steps that were merged or ran ahead and that nothing later builds on. They commute with all that
    /// other threads do, so only a thread's own later steps, its children and a join can need them.
    fn drop_idle_steps(&mut self) {
        let thread_of: FxHashMap<_, _> =
            self.threads.iter().zip(0..).map(|(named, at)| (named.first_frame, at)).collect();
        let mut needed = vec![false; self.threads.len()];
        let mut joins = vec![false; self.threads.len()];
        self.steps.reverse();
        self.steps.retain(|step| {
            let named = &self.threads[step.thread];
            needed[step.thread] |= step.decided
                || match (step.effect, step.step.child) {
                    (Effect::Spawn, Some(child)) => needed[thread_of[&child]],
                    (Effect::Finish, _) => step.step.frame == named.first_frame && joins[named.parent],
                    _ => false,
                };
            joins[step.thread] |= needed[step.thread] && step.effect == Effect::Join;
            needed[step.thread]
        });
        self.steps.reverse();
    }

    pub fn into_schedule(self) -> Schedule {
        Schedule { initial: self.initial, steps: self.steps.into_iter().map(|taken| taken.step).collect() }
    }
}

/// Carries names from the entries of a state to those of the same state, packed and unpacked.
fn rename(before: &[Thread], mut names: Vec<Vec<usize>>, after: &[Thread]) -> Vec<Vec<usize>> {
    let mut unmatched = FxHashMap::<(u32, Tree), Vec<usize>>::default();
    for (at, entry) in before.iter().enumerate().skip(1).filter(|(_, entry)| entry.count > 0) {
        unmatched.entry((entry.parent, entry.tree)).or_default().push(at);
    }
    let mut origins = vec![0];
    let mut renamed = vec![std::mem::take(&mut names[0])];
    for entry in &after[1..] {
        let equal = unmatched.entry((origins[entry.parent as usize], entry.tree)).or_default();
        let (mut merged, mut origin) = (Vec::new(), 0);
        while merged.len() < entry.count as usize {
            origin = equal.pop().expect("packing keeps every thread");
            // Appending the shorter list keeps a run with many equal threads linear.
            let mut more = std::mem::take(&mut names[origin]);
            if more.len() >= merged.len() {
                std::mem::swap(&mut more, &mut merged);
            }
            merged.extend(more);
        }
        origins.push(origin as u32);
        renamed.push(merged);
    }
    renamed
}

/// Looks for the turns that lead to one successor.
struct Seeker<'a> {
    target: &'a [u8],
    turns: Option<Vec<Turn>>,
}

impl Sink for Seeker<'_> {
    fn successor(&mut self, state: &mut State, turns: &[Turn]) {
        if self.turns.is_none() && state.pack() == self.target {
            self.turns = Some(turns.to_vec());
        }
    }

    fn failures(&mut self) -> Option<(&mut Failures, Offset)> {
        None
    }
}
