//! Builds the graph of states breadth first.
//!
//! Dead locals are forgotten, equal threads are counted, and private steps are merged, but for those that enter a region
//! or close a private loop. A thread that takes a private step can always move, so in a fair run it does, and it makes
//! no difference when. Within a handover only the steps that complete it are taken.

use super::Subject;
use super::graph::{EdgeIndex, Graph, Kind, Label, NOBODY, NodeIndex, Status, Token};
use super::threads::{Local, Threads};
use crate::budget::{Budget, Stop};
use crate::coverage::Cut;
use crate::engine::search::explicit::stepping::moves::{Mover, Moves, Route};
use crate::engine::search::explicit::stepping::step::{Blocked, Shared};
use crate::engine::search::explicit::stepping::window::Window;
use crate::engine::search::explicit::tables::cache::{Cache, Leaf};
use crate::engine::search::explicit::tables::codes::{Code, Codes};
use crate::engine::search::explicit::tables::stacks::{GONE, Next, Role, Stacks};
use crate::engine::search::explicit::tables::store::{Offset, Store, Writer, take};
use crate::int::Int;
use crate::program::{Action, CheckKind, SlotId};

/// How many states are expanded at a time.
const BATCH: usize = 256;

pub struct Space<'a> {
    pub mover: Mover<'a>,
    pub threads: Threads,
    /// Node 0 is the state before the set-up.
    pub graph: Graph,
    /// For each node, the edge that first led to it, and where that begins.
    pub first_ways: Vec<(NodeIndex, EdgeIndex)>,
    /// For each of the program's invariants and each node, whether it holds.
    pub truths: Vec<Vec<bool>>,
    /// The nodes at which a step faults, in rising order.
    pub faulty: Vec<NodeIndex>,
    is_tally: Vec<bool>,
    cache: Cache,
    states: Store,
    offsets: Vec<Offset>,
    /// The state that is being expanded: the slots and those for results, and the kinds in order with their numbers.
    codes: Vec<Code>,
    population: Vec<(Kind, u32)>,
    successors: Successors,
}

/// What one state leads to.
#[derive(Default)]
struct Successors {
    list: Vec<Successor>,
    bytes: Vec<u8>,
    length: usize,
    tokens: Vec<Token>,
    has_fault: bool,
    /// Room for one of them, and for the slots that it overwrites.
    population: Vec<(Kind, u32)>,
    overwritten: Vec<(SlotId, Code)>,
}

struct Successor {
    label: Label,
    /// The branch and the outcome of the thread's step. The end of the program has none.
    turn: Option<(u32, u32)>,
    bytes: std::ops::Range<usize>,
    hash: u32,
}

impl<'a> Space<'a> {
    pub fn new(Subject { program, tallies, .. }: &'a Subject<'a>, budget: &'a Budget, radius: u32) -> Self {
        let (mut codes, mut stacks) = (Codes::new(&program.slots), Stacks::new(program));
        let setup = stacks.entry(stacks.setup(), Vec::new(), Role::default());
        let stack = stacks.intern(&setup, &mut codes);
        let nodes = program.functions.iter().flat_map(|function| &function.nodes);
        let joins = nodes.map(|node| if let Action::Wait { joins, .. } = &node.action { joins.len() } else { 0 });
        let window = Window::new(program, radius);
        let mut space = Space {
            cache: Cache::new(&codes.widths()),
            mover: Mover { program, codes, stacks, window, budget, merges: true, keeps_loops: true },
            threads: Threads::new(),
            graph: Graph::default(),
            first_ways: Vec::new(),
            truths: vec![Vec::new(); program.invariants.len()],
            faulty: Vec::new(),
            is_tally: (0..program.slots.len()).map(|slot| tallies.contains(&SlotId::new(slot))).collect(),
            states: Store::new(),
            offsets: Vec::new(),
            codes: vec![0; program.slots.len() + joins.max().unwrap_or(0)],
            population: Vec::new(),
            successors: Successors::default(),
        };
        let main = space.threads.kind(Local { stack, parent: 0, family: 1 }, &space.mover);
        space.successors.population.push((main, 1));
        space.pack(Label { from: NOBODY, to: NOBODY, child: NOBODY, gets_on: false }, None);
        space.store(0, (0, 0));
        space
    }

    pub fn is_exhausted(&self) -> bool {
        self.graph.nodes() == self.offsets.len()
    }

    pub fn cuts(&self) -> Vec<Cut> {
        self.mover.window.describe()
    }

    /// Expands some more states.
    pub fn grow(&mut self) -> Result<(), Stop> {
        let bytes = self.states.bytes() + self.graph.bytes() + self.threads.bytes() + self.mover.stacks.bytes();
        if self.states.bytes().max(self.graph.bytes() / 4) > Store::MOST_BYTES {
            return Err(Stop::Memory);
        }
        self.mover.budget.check_memory(bytes)?;
        for node in (self.graph.nodes()..self.offsets.len()).take(BATCH).map(|node| node as NodeIndex) {
            self.expand(node)?;
            self.evaluate_conditions();
            self.states.prefetch(self.successors.list.iter().map(|successor| successor.hash));
            for at in 0..self.successors.list.len() {
                let target = self.store(at, (node, self.graph.edges.len() as EdgeIndex));
                self.graph.add_edge(target, self.successors.list[at].label);
            }
            let Successors { tokens, has_fault, .. } = &self.successors;
            if tokens.iter().all(|token| token.status == Status::Waits) {
                self.graph.add_edge(node, Label { from: NOBODY, to: NOBODY, child: NOBODY, gets_on: false });
            }
            self.faulty.extend(has_fault.then_some(node));
            self.graph.tokens.extend_from_slice(tokens);
            self.graph.end_node();
        }
        Ok(())
    }

    /// The steps of an edge. The end of the program has none, and neither has the edge of a state where nothing moves.
    pub fn steps_of(&mut self, node: NodeIndex, edge: EdgeIndex) -> Result<(Moves, Route), Stop> {
        self.expand(node)?;
        let successor = self.successors.list.get((edge - self.graph.edges_of(node).start) as usize);
        let Some(&Successor { label, turn: Some((branch, outcome)), .. }) = successor else {
            return Ok(Default::default());
        };
        let local = self.threads.local(label.from);
        self.gather_results(local);
        let moves = self.mover.moves(local.stack, branch, &mut Shared::new(&self.codes))?;
        let route = moves.outcomes[outcome as usize].route;
        Ok((moves, route))
    }

    fn store(&mut self, successor: usize, way: (NodeIndex, EdgeIndex)) -> NodeIndex {
        let Successor { bytes, hash, .. } = &self.successors.list[successor];
        let (offset, is_new) =
            self.states.insert(*hash, &self.successors.bytes[bytes.clone()], self.offsets.len() as u32);
        if is_new {
            self.offsets.push(offset);
            self.first_ways.push(way);
        }
        self.states.note(offset)
    }

    fn evaluate_conditions(&mut self) {
        for (key, invariant) in (0..).zip(&self.mover.program.invariants) {
            let leaf = self.cache.find(key, &self.codes).unwrap_or_else(|| {
                let (mut shared, mut moves) = (Shared::new(&self.codes), Moves::default());
                if self.mover.fails(&invariant.condition, &mut shared) {
                    moves.failures.push((invariant.check, Route::default()));
                }
                self.cache.insert(key, &self.codes, &shared.reads, &moves)
            });
            self.truths[key as usize].push(leaf.failures.is_empty());
        }
    }

    fn expand(&mut self, node: NodeIndex) -> Result<(), Stop> {
        self.cache.trim();
        let (program, mut bytes) = (self.mover.program, self.states.get(self.offsets[node as usize]));
        self.codes[..program.slots.len()].fill_with(|| take(&mut bytes) as Code);
        self.population.clear();
        while !bytes.is_empty() {
            let number = take(&mut bytes) as u32;
            self.population.push((number & !1, if number % 2 == 1 { take(&mut bytes) as u32 } else { 1 }));
        }
        let successors = &mut self.successors;
        (successors.length, successors.has_fault) = (0, false);
        successors.list.clear();
        successors.tokens.clear();
        let is_in_handover = program.properties.handovers.iter().any(|slot| self.codes[slot.index()] != 0);
        for at in 0..self.population.len() {
            let (kind, count) = self.population[at];
            if !self.threads.facts(kind).has_finished {
                let status = self.move_thread(kind, is_in_handover)?;
                let status = if is_in_handover { Status::Passing } else { status };
                self.successors.tokens.push(Token::new(kind, status, count));
            }
        }
        Ok(())
    }

    fn move_thread(&mut self, kind: Kind, is_in_handover: bool) -> Result<Status, Stop> {
        let (local, program) = (self.threads.local(kind), self.mover.program);
        if self.threads.facts(kind).ends_program {
            if !is_in_handover {
                self.successors.population.clear();
                self.pack(Label { from: kind, to: NOBODY, child: NOBODY, gets_on: true }, None);
            }
            return Ok(Status::Ready);
        }
        let branches = match &self.mover.stacks[local.stack].next {
            Next::Fan(fan) => fan.branches(),
            Next::Wait { .. } => u32::from(self.gather_results(local)),
            _ => 1,
        };
        let (mut is_ready, mut blocked) = (false, Blocked::Yes);
        for branch in 0..branches {
            let leaf = self.leaf(local, branch)?;
            let faults = leaf.failures.clone().any(|at| {
                !matches!(program.checks[self.cache.failure(at)].kind, CheckKind::Assertion | CheckKind::Goal)
            });
            self.successors.has_fault |= faults;
            (is_ready, blocked) = (is_ready || faults || !leaf.outcomes.is_empty(), blocked.min(leaf.blocked));
            for (outcome, at) in (0..).zip(leaf.outcomes) {
                let is_busy =
                    |slot: &SlotId| self.codes[slot.index()] != 0 && program.properties.handovers.contains(slot);
                let completes = || self.cache.writes(self.cache.change(at)).iter().any(|(slot, _)| is_busy(slot));
                if !is_in_handover || self.threads.facts(kind).dispatches || completes() {
                    self.add_successor(kind, at, (branch, outcome));
                }
            }
        }
        Ok(match blocked {
            _ if is_ready => Status::Ready,
            Blocked::Yes => Status::Waits,
            Blocked::No | Blocked::Perhaps => Status::Assumes,
        })
    }

    fn leaf(&mut self, local: Local, branch: u32) -> Result<Leaf, Stop> {
        let key = self.mover.stacks[local.stack].key + branch;
        if let Some(leaf) = self.cache.find(key, &self.codes) {
            return Ok(leaf);
        }
        let mut shared = Shared::new(&self.codes);
        let moves = self.mover.moves(local.stack, branch, &mut shared)?;
        Ok(self.cache.insert(key, &self.codes, &shared.reads, &moves))
    }

    /// The position of the join that a thread's `Wait` has for a thread of this kind.
    fn join_of(&self, parent: Local, kind: Kind) -> Option<usize> {
        let child = self.threads.local(kind);
        let join = self.mover.stacks[parent.stack].next.join_of(self.mover.stacks[child.stack].role);
        join.filter(|_| child.parent == parent.family && parent.family != 0)
    }

    /// Whether the threads that a `Wait` joins have all finished. If so, they are in the slots for results.
    fn gather_results(&mut self, parent: Local) -> bool {
        self.codes[self.mover.result_slot(0).index()..].fill(GONE.0);
        for at in 0..self.population.len() {
            let kind = self.population[at].0;
            let Some(join) = self.join_of(parent, kind) else { continue };
            if !self.threads.facts(kind).has_finished {
                return false;
            }
            self.codes[self.mover.result_slot(join).index()] = self.threads.local(kind).stack.0;
        }
        true
    }

    fn add_successor(&mut self, from: Kind, outcome: u32, turn: (u32, u32)) {
        let (change, mut local) = (self.cache.change(outcome), self.threads.local(from));
        let next = &self.mover.stacks[local.stack].next;
        let (joins, mut gets_on) = (matches!(next, Next::Wait { .. }), matches!(next, Next::Spawn));
        let mut population = std::mem::take(&mut self.successors.population);
        population.clone_from(&self.population);
        if joins {
            population.retain(|(kind, _)| self.join_of(local, *kind).is_none());
        }
        let mut child = NOBODY;
        if change.child != GONE {
            let is_free = |family: &u32| population.iter().all(|(kind, _)| self.threads.local(*kind).family != *family);
            local.family =
                Some(local.family).filter(|own| *own != 0).or_else(|| (1..).find(is_free)).unwrap_or_default();
            child = self.threads.kind(Local { stack: change.child, parent: local.family, family: 0 }, &self.mover);
        }
        let to = self.threads.kind(Local { stack: change.stack, ..local }, &self.mover);
        for (kind, difference) in [(from, -1), (to, 1), (child, 1)].into_iter().filter(|(kind, _)| *kind != NOBODY) {
            match population.binary_search_by_key(&kind, |(kind, _)| *kind) {
                Ok(at) if population[at].1 == 1 && difference < 0 => _ = population.remove(at),
                Ok(at) => population[at].1 = population[at].1.wrapping_add_signed(difference),
                Err(at) => population.insert(at, (kind, 1)),
            }
        }
        self.successors.population = population;

        let (writes, overwritten) = (self.cache.writes(change), &mut self.successors.overwritten);
        overwritten
            .extend(writes.iter().map(|&(slot, code)| (slot, std::mem::replace(&mut self.codes[slot.index()], code))));
        if let Some(stuck) = &self.mover.program.properties.stuck {
            let value = |slot: SlotId, code: Code| -> Int { self.mover.codes.decode_slot(slot, code) };
            let after = |slot: SlotId| value(slot, self.codes[slot.index()]);
            let before = |slot| {
                overwritten.iter().find(|(it, _)| *it == slot).map_or_else(|| after(slot), |it| value(slot, it.1))
            };
            gets_on |=
                writes.iter().any(|(slot, _)| self.is_tally[slot.index()] || stuck.is_change(*slot, before, after));
        }
        self.pack(
            Label { from, to: self.threads.running(to), child: self.threads.running(child), gets_on },
            Some(turn),
        );
        self.successors.overwritten.drain(..).for_each(|(slot, code)| self.codes[slot.index()] = code);
    }

    /// Lists the state with the present slots and the successor's threads.
    fn pack(&mut self, label: Label, turn: Option<(u32, u32)>) {
        let (slots, Successors { list, bytes, length, population, .. }) =
            (self.mover.program.slots.len(), &mut self.successors);
        let mut writer = Writer::at(bytes, *length, slots + 2 * population.len());
        self.codes[..slots].iter().for_each(|code| writer.put((*code).into()));
        for &(kind, count) in &*population {
            writer.put((kind | u32::from(count > 1)).into());
            if count > 1 {
                writer.put(count.into());
            }
        }
        let packed = writer.finish();
        list.push(Successor { label, turn, bytes: *length..*length + packed.len(), hash: Store::hash(packed) });
        *length += packed.len();
    }
}
