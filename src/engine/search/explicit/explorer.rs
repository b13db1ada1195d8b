//! The successors of a state, with partial-order reduction.
//!
//! Every thread of a stored state gets to move. After each such move, threads *run ahead* for as long as one has a
//! single possible move that commutes with everything the others can ever do and that no invariant sees. Such a move
//! can be put first in any run without hiding a failure or a deadlock, and since no stored state is expanded only in
//! part, no thread is put off around a cycle.

use super::canonical::Canonicaliser;
use super::footprint::{Footprint, Futures};
use super::state::{State, Thread};
use super::stepping::moves::{Mover, Moves};
use super::stepping::step::{Blocked, Shared};
use super::stepping::window::Window;
use super::tables::cache::{Cache, Change, Leaf};
use super::tables::codes::Codes;
use super::tables::replica::Replica;
use super::tables::stacks::{GONE, Next, Role, StackId, Stacks};
use super::tables::store::{Offset, Store};
use super::witness::Failures;
use crate::budget::{Budget, Stop};
use crate::program::{Action, Program, SlotId};

/// The most moves that run ahead between two stored states.
const MOST_AHEAD: usize = 64;
/// Threads start ahead of their turn only while there are fewer than this, so that unbounded spawning stays shallow.
const CROWD: u32 = 32;
/// A move that has to be computed costs about as much as this many cached ones.
const MISS_WORK: u64 = 32;
const WORK_BETWEEN_POLLS: u64 = 1 << 15;

/// Which thread moved, and how.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub thread: u32,
    pub branch: u32,
    /// A position in [`Moves::outcomes`].
    pub outcome: u32,
}

/// Receives what a state leads to, and the turns that lead there.
pub trait Sink {
    fn successor(&mut self, state: &mut State, turns: &[Turn]);

    /// Where failures are noted, if they matter, and the stored state at which the turns began.
    fn failures(&mut self) -> Option<(&mut Failures, Offset)>;
}

#[derive(Clone)]
pub struct Explorer<'a> {
    pub mover: Mover<'a>,
    pub state: State,
    /// Grows roughly with the time spent, but is the same in every run.
    pub work: u64,
    /// States with more threads and calls than this are left out, and the least number that was is `refused`. A
    /// search with a cap covers nothing.
    pub cap: Option<u32>,
    pub refused: Option<u32>,
    /// With one, each successor is replaced by the state that stands for its symmetric copies.
    pub canonicaliser: Option<Canonicaliser>,
    next_poll: u64,
    cache: Cache,
    /// What the invariants read.
    watched: Footprint,
    unpacked_futures: Futures,
    turns: Vec<Turn>,
    /// The stacks from which a write or a spawn has run ahead since the last stored state.
    passed: Vec<StackId>,
    branches: Vec<u32>,
}

impl<'a> Explorer<'a> {
    /// Starts in the state before the set-up. Without `reduces`, a move is a single source step.
    pub fn new(program: &'a Program, budget: &'a Budget, window: Window, reduces: bool) -> Self {
        let (mut codes, mut stacks) = (Codes::new(&program.slots), Stacks::new(program));
        let setup = stacks.entry(stacks.setup(), Vec::new(), Role::default());
        let setup = stacks.intern(&setup, &mut codes);
        let nodes = program.functions.iter().flat_map(|function| &function.nodes);
        let joins = nodes.map(|node| if let Action::Wait { joins, .. } = &node.action { joins.len() } else { 0 });
        let conditions = program.invariants.iter().map(|invariant| Footprint::of_condition(&invariant.condition));
        Explorer {
            cache: Cache::new(&codes.widths()),
            state: State::new(&codes.widths(), joins.max().unwrap_or(0), setup),
            mover: Mover { program, codes, stacks, window, budget, merges: reduces, keeps_loops: false },
            work: 0,
            cap: None,
            refused: None,
            canonicaliser: None,
            next_poll: 0,
            watched: conditions.fold(Footprint::default(), |all, one| all | one),
            unpacked_futures: Futures::default(),
            turns: Vec::new(),
            passed: Vec::new(),
            branches: Vec::new(),
        }
    }

    /// Learns the numbers that its clones have given out. Only clones made after a first call take part.
    pub fn synchronise(&mut self) {
        self.mover.codes.synchronise();
        self.mover.stacks.synchronise();
        self.state.trees.synchronise();
    }

    pub fn restart_work(&mut self) {
        (self.work, self.next_poll) = (0, 0);
    }

    /// Tells whether the state was permuted.
    #[inline]
    pub fn canonicalise(&mut self) -> bool {
        self.canonicaliser.as_mut().is_some_and(|it| it.apply(&mut self.state, &mut self.mover))
    }

    /// Asking for room to double covers the growth of any table, and leaves memory to the other engines.
    pub fn check_memory(&self, states: &Store) -> Result<(), Stop> {
        let bytes = self.bytes(states);
        if bytes > Store::MOST_BYTES { Err(Stop::Memory) } else { self.mover.budget.check_memory(bytes) }
    }

    pub fn bytes(&self, states: &Store) -> usize {
        states.bytes() + self.own_bytes()
    }

    pub fn own_bytes(&self) -> usize {
        self.state.bytes() + self.mover.stacks.bytes()
    }

    #[inline]
    pub fn unpack(&mut self, packed: &[u8]) {
        self.state.unpack(packed);
        self.work += 1 + packed.len() as u64 / 16;
    }

    /// Checks and expands the state that was last unpacked. Invariants need not hold before the set-up.
    pub fn visit(&mut self, is_origin: bool, sink: &mut impl Sink) -> Result<(), Stop> {
        self.turns.clear();
        if !is_origin {
            self.check_invariants(sink);
        }
        self.expand(sink)
    }

    pub fn check_invariants(&mut self, sink: &mut impl Sink) {
        for (key, invariant) in (0..).zip(&self.mover.program.invariants) {
            let leaf = self.cache.find(key, &self.state.codes).unwrap_or_else(|| {
                let mut shared = Shared::new(&self.state.codes);
                let mut moves = Moves::default();
                if self.mover.fails(&invariant.condition, &mut shared) {
                    moves.failures.push((invariant.check, Default::default()));
                }
                self.work += MISS_WORK + shared.reads.len() as u64;
                self.cache.insert(key, &self.state.codes, &shared.reads, &moves)
            });
            if !leaf.failures.is_empty()
                && let Some((failures, state)) = sink.failures()
            {
                failures.note(invariant.check, state, &self.turns, None);
            }
        }
    }

    /// Tells the sink of the successors of the state that was last unpacked, of the steps that fail, and of deadlock.
    pub fn expand(&mut self, sink: &mut impl Sink) -> Result<(), Stop> {
        self.cache.trim();
        self.unpacked_futures = self.futures().0;
        let mut blocked = if self.state.threads[0].stack == GONE { Blocked::No } else { Blocked::Yes };
        for thread in 0..self.state.threads.len() {
            if !self.state.threads[thread].twin {
                blocked = blocked.min(self.for_branches(thread, |this, branch| this.try_branch(thread, branch, sink))?);
            }
        }
        self.turns.clear();
        self.report_deadlock(blocked, sink);
        Ok(())
    }

    /// Calls `follow` for each branch of a thread's step that may be enabled, and tells whether they all wait.
    #[inline]
    fn for_branches(
        &mut self,
        thread: usize,
        mut follow: impl FnMut(&mut Self, u32) -> Result<Blocked, Stop>,
    ) -> Result<Blocked, Stop> {
        match &self.mover.stacks[self.state.threads[thread].stack].next {
            Next::Finished => Ok(Blocked::Yes),
            Next::Step | Next::Spawn => follow(self, 0),
            Next::Wait { .. } => {
                if self.gather_results(thread) {
                    follow(self, 0)
                } else {
                    Ok(Blocked::Yes)
                }
            }
            Next::Fan(fan) => {
                let mut blocked = Blocked::Yes;
                if fan.needing.is_empty() {
                    for branch in 0..fan.branches() {
                        blocked = blocked.min(follow(self, branch)?);
                    }
                    return Ok(blocked);
                }
                let mut branches = std::mem::take(&mut self.branches);
                branches.clone_from(&fan.always);
                self.state.for_changed_slots(|slot| {
                    branches.extend(fan.needing.get(&SlotId::new(slot)).into_iter().flatten());
                });
                for &branch in &branches {
                    blocked = blocked.min(follow(self, branch)?);
                }
                self.branches = branches;
                Ok(blocked)
            }
        }
    }

    /// Follows every outcome, and tells whether the branch is blocked.
    #[inline(always)]
    fn try_branch(&mut self, thread: usize, branch: u32, sink: &mut impl Sink) -> Result<Blocked, Stop> {
        let (from, leaf) = (self.state.threads[thread].stack, self.leaf(thread, branch)?);
        if leaf.outcomes.is_empty() && leaf.failures.is_empty() {
            return Ok(leaf.blocked);
        }
        self.follow_leaf(from, leaf, thread, branch, sink)
    }

    #[inline(never)]
    fn follow_leaf(
        &mut self,
        from: StackId,
        leaf: Leaf,
        thread: usize,
        branch: u32,
        sink: &mut impl Sink,
    ) -> Result<Blocked, Stop> {
        self.turns.clear();
        self.report_failures(&leaf, thread, branch, sink);
        for outcome in 0..leaf.outcomes.len() as u32 {
            self.turns.clear();
            self.take(Turn { thread: thread as u32, branch, outcome }, &leaf);
            if self.mover.merges && !self.frees_nobody(from, self.cache.change(leaf.outcomes.start + outcome)) {
                self.run_ahead(sink)?;
            }
            if self.cap.is_none_or(|cap| self.is_within(cap)) {
                self.canonicalise();
                sink.successor(&mut self.state, &self.turns);
            }
            self.state.restore();
            self.poll()?;
        }
        Ok(leaf.blocked)
    }

    /// Goes back to a state, to take one move after another from there.
    pub fn restart(&mut self, packed: &[u8]) {
        self.turns.clear();
        self.unpack(packed);
    }

    /// The moves since the restart.
    pub fn turns(&self) -> &[Turn] {
        &self.turns
    }

    /// Moves a thread, by the last outcome that `picks` accepts. That is given the branch and the stack to come.
    pub fn move_one(
        &mut self,
        thread: usize,
        picks: &mut impl FnMut(u32, StackId) -> bool,
        sink: &mut impl Sink,
    ) -> Result<Result<(), Blocked>, Stop> {
        self.cache.trim();
        self.poll()?;
        let mut picked = None;
        let blocked = self.for_branches(thread, |this, branch| {
            let leaf = this.leaf(thread, branch)?;
            this.report_failures(&leaf, thread, branch, sink);
            this.work += leaf.outcomes.len() as u64;
            for (outcome, at) in (0..).zip(leaf.outcomes.clone()) {
                if picks(branch, this.cache.change(at).stack) {
                    picked = Some((Turn { thread: thread as u32, branch, outcome }, leaf.clone()));
                }
            }
            Ok(leaf.blocked)
        })?;
        Ok(picked.map(|(turn, leaf)| _ = self.take(turn, &leaf)).ok_or(blocked))
    }

    pub fn has_ended(&self, thread: usize) -> bool {
        matches!(self.mover.stacks[self.state.threads[thread].stack].next, Next::Finished)
    }

    /// Tells the sink if the threads all wait, or may.
    pub fn report_deadlock(&self, blocked: Blocked, sink: &mut impl Sink) {
        if let Some(check) = self.mover.program.deadlock.filter(|_| blocked != Blocked::No)
            && let Some((failures, state)) = sink.failures()
        {
            match blocked {
                Blocked::Yes => failures.note(check, state, &self.turns, None),
                _ => failures.suspect(check, state, &self.turns),
            }
        }
    }

    #[inline]
    fn report_failures(&self, leaf: &Leaf, thread: usize, branch: u32, sink: &mut impl Sink) {
        for failure in leaf.failures.clone() {
            let Some((failures, state)) = sink.failures() else { return };
            let failing = Turn { thread: thread as u32, branch, outcome: 0 };
            failures.note(self.cache.failure(failure), state, &self.turns, Some(failing));
        }
    }

    #[inline]
    fn poll(&mut self) -> Result<(), Stop> {
        if self.work < self.next_poll {
            return Ok(());
        }
        self.next_poll = self.work + WORK_BETWEEN_POLLS;
        self.mover.budget.check()
    }

    /// Whether the state has at most so many frames besides `main`.
    fn is_within(&mut self, cap: u32) -> bool {
        let frames = |entry: &Thread| entry.count * (self.mover.stacks[entry.stack].depth + 1);
        let frames = self.state.threads.iter().map(frames).sum::<u32>().saturating_sub(1);
        if frames > cap {
            self.refused = Some(self.refused.map_or(frames, |least| least.min(frames)));
        }
        frames <= cap
    }

    fn run_ahead(&mut self, sink: &mut impl Sink) -> Result<(), Stop> {
        self.passed.clear();
        for _ in 0..MOST_AHEAD {
            let Some((thread, leaf)) = self.independent_move()? else { break };
            self.report_failures(&leaf, thread, 0, sink);
            self.take(Turn { thread: thread as u32, branch: 0, outcome: 0 }, &leaf);
        }
        Ok(())
    }

    /// Tells cheaply that a move has let no thread run ahead. The others could not before it, and they gain nothing
    /// while the mover's future stays the same.
    #[inline]
    fn frees_nobody(&self, from: StackId, change: Change) -> bool {
        let (before, after) = (&self.mover.stacks[from], &self.mover.stacks[change.stack]);
        matches!(before.next, Next::Step | Next::Fan(_))
            && before.outlook.future == after.outlook.future
            && match after.next {
                Next::Step => !self.unpacked_futures.allow(after.outlook),
                Next::Fan(_) => true,
                _ => false,
            }
    }

    /// Also counts the threads other than `main`.
    fn futures(&self) -> (Futures, u32) {
        let stacks = &self.mover.stacks;
        let main = &stacks[self.state.threads[0].stack];
        let (mut futures, mut population) = (Futures::default(), 0);
        // Invariants conflict with every thread, as two threads would.
        futures.add(self.watched, 2);
        // While `main` waits for all the others, nothing that it will do can come before their moves.
        let mut main_is_last = true;
        for entry in &self.state.threads[1..] {
            if entry.count > 0 {
                let stack = &stacks[entry.stack];
                futures.add(stack.outlook.future, entry.count);
                population += entry.count;
                main_is_last &= entry.parent != 0 || main.next.join_of(stack.role).is_some();
            }
        }
        if !main_is_last || population == 0 {
            futures.add(main.outlook.future, 1);
        }
        (futures, population)
    }

    fn independent_move(&mut self) -> Result<Option<(usize, Leaf)>, Stop> {
        let (futures, population) = self.futures();
        for thread in 0..self.state.threads.len() {
            let entry = self.state.threads[thread];
            let stack = &self.mover.stacks[entry.stack];
            if entry.count == 0 || !futures.allow(stack.outlook) {
                continue;
            }
            // A loop that writes or spawns would otherwise use up the allowance after every move of the others.
            let repeats = stack.outlook.step.writes != 0 || matches!(stack.next, Next::Spawn);
            let may_move = match stack.next {
                Next::Step => true,
                Next::Spawn => population < self.cap.unwrap_or(CROWD).min(CROWD),
                Next::Wait { .. } => self.gather_results(thread),
                Next::Fan(_) | Next::Finished => false,
            };
            if may_move && !self.passed.contains(&entry.stack) {
                let leaf = self.leaf(thread, 0)?;
                if leaf.outcomes.len() == 1 {
                    self.passed.extend(repeats.then_some(entry.stack));
                    return Ok(Some((thread, leaf)));
                }
            }
        }
        Ok(None)
    }

    /// Whether the threads that a `Wait` joins have all finished. If so, they are in the result slots.
    #[inline]
    fn gather_results(&mut self, thread: usize) -> bool {
        let stacks = &self.mover.stacks;
        let next = &stacks[self.state.threads[thread].stack].next;
        let joined = || {
            let children =
                self.state.threads[thread + 1..].iter().filter(|it| it.parent == thread as u32 && it.count > 0);
            children.filter_map(|child| Some((next.join_of(stacks[child.stack].role)?, child.stack)))
        };
        if joined().any(|(_, child)| !matches!(stacks[child].next, Next::Finished)) {
            return false;
        }
        self.state.codes[self.mover.result_slot(0).index()..].fill(GONE.0);
        joined().for_each(|(join, child)| self.state.codes[self.mover.result_slot(join).index()] = child.0);
        true
    }

    #[inline(always)]
    fn leaf(&mut self, thread: usize, branch: u32) -> Result<Leaf, Stop> {
        self.work += 1;
        let key = self.mover.stacks[self.state.threads[thread].stack].key + branch;
        match self.cache.find(key, &self.state.codes) {
            Some(leaf) => Ok(leaf),
            None => self.learn(thread, branch, key),
        }
    }

    #[cold]
    fn learn(&mut self, thread: usize, branch: u32, key: u32) -> Result<Leaf, Stop> {
        let mut shared = Shared::new(&self.state.codes).noting_copies();
        let moves = self.mover.moves(self.state.threads[thread].stack, branch, &mut shared)?;
        self.work += MISS_WORK + 8 * moves.steps.len() as u64;
        Ok(self.cache.insert(key, &self.state.codes, &shared.reads, &moves))
    }

    /// Gives the position of the thread after its turn.
    #[inline]
    fn take(&mut self, turn: Turn, leaf: &Leaf) -> usize {
        self.turns.push(turn);
        self.work += 2 + self.state.threads.len() as u64 / 4;
        let thread = turn.thread as usize;
        let stacks = &self.mover.stacks;
        if let next @ Next::Wait { .. } = &stacks[self.state.threads[thread].stack].next {
            for child in self.state.threads[thread + 1..].iter_mut().filter(|child| child.parent == turn.thread) {
                if next.join_of(stacks[child.stack].role).is_some() {
                    child.count = 0;
                }
            }
        }
        let change = self.cache.change(leaf.outcomes.start + turn.outcome);
        self.state.update(self.cache.copies(change), self.cache.writes(change));
        self.state.advance(thread, change.stack, change.child)
    }

    /// The moves among which a turn chose, with their source steps.
    pub fn moves_of(&mut self, turn: Turn) -> Result<Moves, Stop> {
        let stack = self.state.threads[turn.thread as usize].stack;
        self.gather_results(turn.thread as usize);
        self.mover.moves(stack, turn.branch, &mut Shared::new(&self.state.codes))
    }

    /// Takes a turn again, after [`Self::moves_of`]. Gives the position of the thread after it.
    pub fn retake(&mut self, turn: Turn) -> Result<usize, Stop> {
        let leaf = self.leaf(turn.thread as usize, turn.branch)?;
        Ok(self.take(turn, &leaf))
    }
}
