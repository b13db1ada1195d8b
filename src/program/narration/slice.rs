//! Marks the steps that a failure depends on.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::branches::{Branches, Effects};
use super::{Passage, Story, Subrun, Told};
use crate::int::Int;
use crate::program::form::FREED;
use crate::program::properties::Access;
use crate::program::replay::Table;
use crate::program::semantics::Touch;
use crate::program::trace::FrameRef;
use crate::program::{Action, Expr, FunctionId, GroupId, LocalId, Node, NodeId, Note, Place, Program, SlotId, flow};

/// A block whose needs still grow after so many passes is kept whole.
const MOST_PASSES: usize = 32;

/// What a step used and changed.
#[derive(Clone, Debug)]
pub struct Footprint {
    pub frame: Int,
    pub function: FunctionId,
    pub path: Vec<NodeId>,
    /// Where the frame stands afterwards.
    pub next: NodeId,
    pub touches: Vec<Touch>,
    /// The frame that it starts, and whether that is a thread of the user's.
    pub child: Option<(Int, bool)>,
    /// The frame that waits for this one, if the step is its last.
    pub parent: Option<(Int, FunctionId, GroupId)>,
}

/// What the failure itself consists of: the slicing criterion.
#[derive(Default)]
pub struct Criterion {
    pub slots: Vec<SlotId>,
    /// The frames that are to blame where they stand, each with the locals that it reads there.
    pub frames: Vec<(Int, Vec<LocalId>)>,
    /// How many of the last steps are part of it.
    pub last_steps: usize,
}

/// Backward dynamic slicing, with the potential dependences of *relevant slicing*.
///
/// The run is read from its end, with the set of what is still to be explained. A step is needed if it
///
/// - writes a needed variable (data). For a shared one, so is a write that another thread overwrote: a lost update;
/// - is a test that decides whether the next needed step of its frame runs, or starts a needed frame (control);
/// - is a wait, or the last test of a loop, that a needed frame had to get past (synchronisation);
/// - is a test whose other side could have written a needed variable, or starts a thread that still could (omission).
///
/// What a needed step reads is then needed too. In `a = 1; b = 2; if c { a = 3; } assert a == 3;` the test and `a = 1`
/// are needed, and `b = 2` is not.
///
/// A repeat or a subrun is never unrolled. Its steps stand for all that they may read and write in any frame of their
/// function, and are gone through until the needs stop growing, which can only keep more. No verdict rests on any of this.
struct Slicer<'a> {
    program: &'a Program,
    branches: Branches<'a>,
    /// Each with the thread whose later write hides its own earlier ones, if no needed step reads in between.
    slots: FxHashMap<SlotId, Option<Int>>,
    /// The states of the objects that a needed `new` has taken, which a `free` may have offered to it.
    taken: FxHashSet<SlotId>,
    frames: BTreeMap<Int, (FunctionId, Need)>,
    /// The needs of all frames of a function. They come from blocks, and are never met.
    functions: FxHashMap<FunctionId, Need>,
    /// The frames at the end of the run.
    survivors: &'a Table,
}

/// What is needed of a frame, beside its getting to its next needed step.
#[derive(Clone, Default)]
struct Need {
    locals: FxHashSet<LocalId>,
    results: FxHashSet<GroupId>,
    /// The nodes from here to the end of that step.
    ahead: FxHashSet<NodeId>,
}

/// Sets [`Told::is_needed`] throughout a story that ends with these frames.
pub fn mark(program: &Program, story: &mut Story, survivors: &Table, criterion: Criterion) {
    let mut slicer = Slicer {
        program,
        branches: Branches::new(program),
        slots: criterion.slots.into_iter().map(|slot| (slot, None)).collect(),
        taken: FxHashSet::default(),
        frames: BTreeMap::new(),
        functions: FxHashMap::default(),
        survivors,
    };
    for (number, locals) in criterion.frames {
        let Some(frame) = survivors.member(&number) else { continue };
        let need =
            Need { locals: locals.into_iter().collect(), ahead: [frame.node].into_iter().collect(), ..Need::default() };
        slicer.frames.insert(number, (frame.function, need));
    }
    let Story { passages, subruns, .. } = story;
    for passage in passages.iter_mut().chain(subruns.iter_mut().flat_map(|subrun| &mut subrun.passages)) {
        passage.steps_mut().for_each(|told| told.is_needed = false);
    }
    for (from_end, passage) in passages.iter_mut().rev().enumerate() {
        let is_last = from_end < criterion.last_steps;
        match passage {
            Passage::Step(told) => told.is_needed = slicer.step(told, is_last),
            Passage::Repeat(repeat) if repeat.is_endless => {
                // Each of its steps is part of the failure, and its frames are known.
                for told in
                    repeat.rounds.iter_mut().flat_map(|round| &mut round.steps).rev().flat_map(Passage::steps_mut)
                {
                    told.is_needed = slicer.step(told, true);
                }
            }
            _ => slicer.block(passage, subruns, is_last),
        }
    }
    add_sequels(program, passages);
}

/// Adds two kinds of step without which the others would mislead: that which gives back what a needed step has waited for and
/// taken, such as a lock; and that by which one thread of the story overwrites what another has read and goes on using.
fn add_sequels(program: &Program, passages: &mut [Passage]) {
    let mut steps: Vec<&mut Told> = passages.iter_mut().flat_map(Passage::steps_mut).collect();
    let needed = steps.iter().enumerate().filter(|(_, told)| told.is_needed);
    let last_needed: FxHashMap<Int, usize> = needed.map(|(at, told)| (told.thread.number.clone(), at)).collect();
    // The thread that has taken each slot, and the last that has read it.
    let (mut takers, mut readers): (FxHashMap<SlotId, Int>, FxHashMap<SlotId, Int>) = Default::default();
    for (at, told) in steps.iter_mut().enumerate() {
        let Told { footprint: Some(footprint), thread, is_needed, .. } = &mut **told else { continue };
        let (nodes, was_needed) = (&program.functions[footprint.function].nodes, *is_needed);
        let waits = footprint.path.iter().any(|node| matches!(nodes[*node].action, Action::Await { .. }));
        for touch in footprint.touches.iter().filter(|touch| touch.writes && nodes[touch.node].access != Access::None) {
            let is_stale = |reader: Int| reader != thread.number && last_needed[&reader] > at;
            *is_needed |= takers.remove(&touch.slot).is_some_and(|taker| taker == thread.number);
            *is_needed |= readers.remove(&touch.slot).is_some_and(is_stale) && last_needed.contains_key(&thread.number);
            takers.extend((was_needed && waits).then(|| (touch.slot, thread.number.clone())));
        }
        let is_kept =
            |slot: &SlotId| was_needed && !waits && footprint.touches.iter().all(|it| it.slot != *slot || !it.writes);
        readers.extend(inputs(nodes, &footprint.touches).filter(is_kept).map(|slot| (slot, thread.number.clone())));
    }
}

impl Slicer<'_> {
    fn step(&mut self, told: &Told, is_criterion: bool) -> bool {
        let Some(footprint) = &told.footprint else { return true };
        let (id, nodes) = (footprint.function, &self.program.functions[footprint.function].nodes);
        let mut is_needed = is_criterion;
        for touch in footprint.touches.iter().filter(|touch| touch.writes) {
            is_needed |= self.taken.remove(&touch.slot)
                && matches!(&nodes[touch.node].action, Action::Assign { value, .. } if *value == Expr::number(FREED));
            if let Some(hider) = self.slots.get_mut(&touch.slot) {
                is_needed |= hider.replace(told.thread.number.clone()).as_ref() != Some(&told.thread.number);
            }
        }
        if let Some((child, is_thread)) = &footprint.child {
            is_needed |= self.frames.remove(child).is_some();
            let survivor = self.survivors.family(child).filter(|_| *is_thread);
            is_needed |= survivor.is_some_and(|family| self.could_matter(family.frame.function));
        }
        if let Some((parent, function, group)) = &footprint.parent {
            is_needed |= self.frames.get_mut(parent).is_some_and(|(_, need)| need.results.remove(group));
            is_needed |= self.functions.get(function).is_some_and(|need| need.results.contains(group));
        }
        let mut own = self.frames.remove(&footprint.frame).map(|(_, need)| need);
        let successors = footprint.path.iter().skip(1).copied().chain([footprint.next]).collect::<Vec<_>>();
        for (&node, &next) in footprint.path.iter().zip(&successors).rev() {
            is_needed = is_needed || self.node_is_needed(id, node, Some(next), own.as_ref());
            own.iter_mut().for_each(|need| _ = need.ahead.insert(node));
        }
        if is_needed {
            let need = own.get_or_insert_default();
            need.ahead = footprint.path.iter().copied().collect();
            for node in footprint.path.iter().rev().map(|node| &nodes[*node]) {
                need.note_results(node);
                node.action.written_locals().iter().for_each(|local| _ = need.locals.remove(local));
                need.locals.extend(locals_read(&node.action));
            }
            self.slots.extend(inputs(nodes, &footprint.touches).map(|slot| (slot, None)));
            if footprint.path.iter().any(|node| nodes[*node].note == Note::Made) {
                self.taken.extend(footprint.touches.iter().find(|touch| touch.writes).map(|state| state.slot));
            }
            // Each request to the dispatcher stands alone.
            if footprint.child.is_none() && footprint.path.iter().any(|node| nodes[*node].note == Note::Dispatches) {
                own = None;
            }
        }
        self.frames.extend(own.map(|need| (footprint.frame.clone(), (id, need))));
        is_needed
    }

    /// Whether a node matters other than by the shared variables that it writes. `next` is where it went.
    fn node_is_needed(&mut self, id: FunctionId, at: NodeId, next: Option<NodeId>, own: Option<&Need>) -> bool {
        let node = &self.program.functions[id].nodes[at];
        let is_test =
            matches!(node.action, Action::Branch { .. } | Action::Choose { .. }) && node.access != Access::None;
        let test = is_test.then(|| (self.branches.meeting(id, at), self.branches.untaken(id, at, next)));
        let mut needs = own.into_iter().chain(self.functions.get(&id));
        match (&node.action, test) {
            (_, Some((meeting, untaken))) => {
                let decides = |need: &Need| meeting.is_none_or(|meeting| !need.ahead.contains(&meeting));
                self.writes_needed_slot(&untaken)
                    || needs.any(|need| decides(need) || untaken.delays || !need.locals.is_disjoint(&untaken.locals))
            }
            (Action::Await { .. } | Action::Assume { .. }, _) => needs.next().is_some(),
            (Action::Start { function, .. }, _) => self.functions.contains_key(function),
            (action, _) => needs.any(|need| action.written_locals().iter().any(|local| need.locals.contains(local))),
        }
    }

    fn writes_needed_slot(&self, effects: &Effects) -> bool {
        match effects.slots.len() < self.slots.len() {
            true => effects.slots.iter().any(|slot| self.slots.contains_key(slot)),
            false => self.slots.keys().any(|slot| effects.slots.contains(slot)),
        }
    }

    fn could_matter(&mut self, function: FunctionId) -> bool {
        let effects = self.branches.whole(function);
        self.writes_needed_slot(&effects)
    }

    fn block(&mut self, block: &mut Passage, subruns: &mut [Subrun], is_last: bool) {
        self.generalise(block, &Int::ONE);
        let mut used = BTreeSet::new();
        let mut pending = block.subruns_used();
        while let Some(subrun) = pending.pop() {
            if used.insert(subrun) {
                pending.extend(subruns[subrun].passages.iter().flat_map(Passage::subruns_used));
            }
        }
        let surviving: FxHashSet<FunctionId> = self.survivors.families().map(|family| family.frame.function).collect();
        let in_subruns = subruns.iter_mut().enumerate().filter(|(at, _)| used.contains(at));
        let passages = in_subruns.flat_map(|(_, subrun)| &mut subrun.passages).chain([block]);
        let mut open: Vec<&mut Told> = passages.flat_map(Passage::steps_mut).collect();
        // The step that fails in the last round is told last.
        let mut is_criterion = is_last;
        open.reverse();
        for pass in 0..=MOST_PASSES {
            let before = open.len();
            open.retain_mut(|told| {
                let is_forced = std::mem::take(&mut is_criterion) || pass == MOST_PASSES;
                let is_needed = self.repeated_step(told, &surviving, is_forced);
                told.is_needed |= is_needed;
                !is_needed
            });
            if open.len() == before {
                break;
            }
        }
    }

    /// Makes the needs of the frames that a block moves those of their functions.
    fn generalise(&mut self, passage: &Passage, rounds: &Int) {
        let references = match passage {
            Passage::Step(told) => [Some(&told.step.frame), told.step.child.as_ref()],
            Passage::Subrun(used) => [Some(&used.frame), None],
            Passage::Repeat(repeat) => {
                return repeat.first_round().iter().for_each(|inner| self.generalise(inner, &repeat.count));
            }
        };
        let range = |reference: &FrameRef| {
            let (first, last) = (reference.base.clone(), reference.at(&(rounds - Int::ONE)));
            first.clone().min(last.clone())..=first.max(last)
        };
        let parents = passage.steps().filter_map(|told| told.footprint.as_ref()?.parent.as_ref());
        let ranges = references.into_iter().flatten().map(range).chain(parents.map(|(at, ..)| at.clone()..=at.clone()));
        for (_, (function, need)) in ranges.flat_map(|range| self.frames.range(range)) {
            let general = self.functions.entry(*function).or_default();
            general.locals.extend(&need.locals);
            general.results.extend(&need.results);
        }
    }

    fn repeated_step(&mut self, told: &Told, surviving: &FxHashSet<FunctionId>, is_forced: bool) -> bool {
        let Some(footprint) = &told.footprint else { return true };
        let (id, function) = (footprint.function, &self.program.functions[footprint.function]);
        let nodes = flow::step_nodes(function, footprint.path[0]);
        let returns = footprint.parent.as_ref().is_some_and(|(_, parent, group)| {
            self.functions.get(parent).is_some_and(|need| need.results.contains(group))
        });
        let mut matters = |at: &NodeId| match &function.nodes[*at].action {
            Action::Start { function, .. } if surviving.contains(function) && self.could_matter(*function) => true,
            action if action.written_slots().iter().any(|slot| self.slots.contains_key(slot)) => true,
            _ => self.node_is_needed(id, *at, (footprint.path.len() == 1).then_some(footprint.next), None),
        };
        if !(is_forced || returns || nodes.iter().any(&mut matters)) {
            return false;
        }
        let need = self.functions.entry(id).or_default();
        for node in nodes.iter().map(|node| &function.nodes[*node]) {
            need.note_results(node);
            need.locals.extend(locals_read(&node.action));
            let places = node.action.read_places().into_iter().filter(|_| node.access != Access::None);
            self.slots.extend(places.flat_map(Place::slots).map(|slot| (*slot, None)));
        }
        true
    }
}

impl Need {
    fn note_results(&mut self, node: &Node) {
        if let Action::Wait { joins, .. } = &node.action {
            self.results.extend(joins.iter().filter(|join| join.result.is_some()).map(|join| join.group));
        }
    }
}

pub fn locals_read(action: &Action) -> Vec<LocalId> {
    let mut locals = Vec::new();
    action.walk(&mut |expr| locals.extend(if let Expr::Read(Place::Local(id)) = expr { Some(*id) } else { None }));
    locals
}

/// The slots that a step reads before it writes them, apart from the compiler's own work.
pub fn inputs<'a>(nodes: &'a [Node], touches: &'a [Touch]) -> impl Iterator<Item = SlotId> + 'a {
    let mut seen = FxHashSet::default();
    let users = touches.iter().filter(|touch| touch.writes || nodes[touch.node.index()].access != Access::None);
    users.filter(move |touch| seen.insert(touch.slot) && !touch.writes).map(|touch| touch.slot)
}
