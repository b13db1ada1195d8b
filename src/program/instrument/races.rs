//! Races as assertions, so that every engine finds them and proves them absent.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Ghosts, add_slot, read};
use crate::budget::Budget;
use crate::int::Int;
use crate::program::replay::{self, Position, ReplayError, Table, Watcher};
use crate::program::semantics::{Attempt, State};
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::program::{
    Action, CheckId, CheckKind, Domain, Expr, Function, FunctionId, LocalId, Node, NodeId, Operator, Place, Program,
    SlotId, flow,
};

const READ: u8 = 1;
const WRITTEN: u8 = 2;

/// Begins the name of the slot that marks accesses to a variable.
pub const RACE_MARK: &str = "race.";

/// A program in which a thread may *try* its next step in place of taking it.
///
/// Each slot that two accesses could conflict on has a *shadow*. A thread that tries its step first marks the shadows of
/// its plain accesses, takes its writes back, and stays where it is for good. From then on no step may write, so the
/// shared state stays the one in which it could move. A thread that tries its step second asserts, once that step has
/// run to its end, that it met no mark that it conflicts with. So the assertion fails just in the states with a race.
///
/// With `x += 1` in two threads, one marks the shadow of `x` as written, and the other finds the mark.
pub struct RaceProbes {
    pub program: Program,
    /// The nodes that choose between taking a step and trying it, each with what its branches do.
    choices: FxHashMap<(FunctionId, NodeId), Vec<Way>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    Take,
    /// Only goes on to a step that has to stand alone.
    Approach,
    TryFirst,
    TrySecond,
}

/// A read or a write that a node makes if a condition holds.
struct Touch<'a> {
    when: Expr,
    place: &'a Place,
    writes: bool,
    is_plain: bool,
}

struct Shadows<'a> {
    original: &'a Program,
    contested: BTreeSet<SlotId>,
    /// Stretches of slots, each with the shadow of its first.
    stretches: Vec<(Range<u32>, u32)>,
    /// Whether a thread has tried its step.
    is_tried: SlotId,
}

impl RaceProbes {
    /// There are none if no two accesses conflict, whatever the state.
    pub fn new(original: &Program) -> Option<RaceProbes> {
        let contested = contested(original);
        contested.first()?;
        let mut program = original.clone();
        program.properties.watched.clear();
        let is_tried = add_slot(&mut program, "race.tried".to_owned(), Domain::Bool);
        let mut shadows = Shadows { original, contested, stretches: Vec::new(), is_tried };
        shadows.lay_out(&mut program);
        let mut choices = FxHashMap::default();
        for (id, (source, function)) in (0..).map(FunctionId).zip(original.functions.iter().zip(&mut program.functions))
        {
            for start in (0..source.nodes.len()).map(NodeId::new).filter(|node| !source.nodes[*node].fused) {
                let ways = shadows.rewrite(source, &mut Ghosts { function, beside: start });
                choices.extend((ways.len() > 1).then_some(((id, start), ways)));
            }
        }
        Some(RaceProbes { program, choices })
    }

    /// Whether a run may take up to twice as many steps here.
    pub fn adds_steps(&self) -> bool {
        self.choices.values().any(|ways| ways[0] == Way::Approach)
    }

    /// The run of the original program. For a race, it ends with the two steps that were tried.
    pub fn project(&self, mut trace: Trace, check: CheckId, budget: &Budget) -> Result<Trace, ReplayError> {
        let mut seen = Ways { probes: self, trace: &trace, by_step: FxHashMap::default() };
        replay::play(&self.program, &trace, Some(check), budget, &mut seen)?;
        let (ways, mut tried) = (seen.by_step, Vec::new());
        let mut keeps = |position: Position, step: &mut Step| {
            let Some(way) = ways.get(&position) else { return true };
            step.choices.remove(0);
            if let Way::TryFirst | Way::TrySecond = way {
                let frame = FrameRef::fixed(step.frame.base.clone());
                tried.push(Item::Step(Step { frame, choices: step.choices.clone(), child: None }));
            }
            *way == Way::Take
        };
        retain_steps(&mut trace.items, &Position::Item, &mut keeps);
        for (subrun, body) in trace.subruns.iter_mut().enumerate() {
            retain_steps(body, &|step| Position::InSubrun { subrun, step }, &mut keeps);
        }
        trace.items.extend(tried.into_iter().filter(|_| self.program.checks[check].kind == CheckKind::Race));
        Ok(trace)
    }
}

/// A step in a repeat is given with its position in the first round.
fn retain_steps(
    items: &mut Vec<Item>,
    position: &dyn Fn(usize) -> Position,
    keeps: &mut dyn FnMut(Position, &mut Step) -> bool,
) {
    let mut positions = (0..).map(position);
    items.retain_mut(|item| match (positions.next(), item) {
        (Some(position), Item::Step(step)) => keeps(position, step),
        (Some(position), Item::Repeat { body, .. }) => {
            retain_steps(body, &|at| position.inside(&Int::ZERO, at), keeps);
            !body.is_empty()
        }
        _ => true,
    });
}

struct Ways<'a> {
    probes: &'a RaceProbes,
    trace: &'a Trace,
    by_step: FxHashMap<Position, Way>,
}

impl Watcher for Ways<'_> {
    fn stepping(&mut self, position: &Position, _: &Int, attempt: &Attempt, _: &State<Table>) {
        let Some(ways) = self.probes.choices.get(&(attempt.frame.function, attempt.path[0])) else { return };
        if let Some(Item::Step(step)) = position.item(self.trace).filter(|_| position.round().is_none_or(Int::is_zero))
        {
            let way = ways[usize::try_from(&step.choices[0]).expect("the step has taken a branch")];
            self.by_step.insert(position.clone(), way);
        }
    }
}

/// The watched slots with a write and a plain access, which may be the same.
fn contested(program: &Program) -> BTreeSet<SlotId> {
    let (mut written, mut plain) = (BTreeSet::new(), BTreeSet::new());
    let nodes = program.functions.iter().flat_map(|function| &function.nodes);
    for touch in nodes.filter(|_| !program.properties.watched.is_empty()).flat_map(touches) {
        written.extend(touch.place.slots().iter().filter(|_| touch.writes));
        plain.extend(touch.place.slots().iter().filter(|_| touch.is_plain));
    }
    written.intersection(&plain).copied().filter(|slot| program.properties.watcher(*slot).is_some()).collect()
}

fn touches(node: &Node) -> Vec<Touch<'_>> {
    fn visit<'a>(expr: &'a Expr, when: &Expr, found: &mut Vec<(Expr, &'a Place, bool)>) {
        let mut guarded = |part: &'a Expr, condition: &Expr, holds: bool| {
            let mut reads = false;
            part.walk(&mut |inner| reads |= matches!(inner, Expr::Read(place) if !place.slots().is_empty()));
            if reads {
                let condition = if holds { condition.clone() } else { condition.clone().negated() };
                visit(part, &when.clone().and(condition), found);
            }
        };
        match expr {
            Expr::Const(_) | Expr::Any(_) | Expr::Read(Place::Local(_)) => {}
            Expr::Read(place) => {
                if let Place::Computed { address, .. } = place {
                    visit(address, when, found);
                }
                found.push((when.clone(), place, false));
            }
            Expr::Not(part) | Expr::Within { value: part, .. } => visit(part, when, found),
            Expr::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
                guarded(right, left, *operator == Operator::And);
                visit(left, when, found);
            }
            Expr::Binary(_, left, right) | Expr::Divide { dividend: left, divisor: right, .. } => {
                visit(left, when, found);
                visit(right, when, found);
            }
            Expr::If(condition, then, otherwise) => {
                guarded(then, condition, true);
                guarded(otherwise, condition, false);
                visit(condition, when, found);
            }
        }
    }
    let (mut found, always) = (Vec::new(), Expr::number(true));
    node.action.operands().into_iter().for_each(|operand| visit(operand, &always, &mut found));
    if let Action::Assign { place, .. } = &node.action {
        found.push((always, place, true));
    }
    let classify = |(when, place, writes): (Expr, &'_ Place, bool)| {
        let kinds: Option<Vec<bool>> = place.slots().iter().map(|slot| node.is_plain_access(*slot, writes)).collect();
        kinds.filter(|kinds| !kinds.is_empty()).map(|kinds| (when, writes, kinds.contains(&true)))
    };
    let touch = |each: (Expr, _, bool)| {
        let place = each.1;
        classify(each).map(|(when, writes, is_plain)| Touch { when, place, writes, is_plain })
    };
    found.into_iter().filter_map(touch).collect()
}

impl Shadows<'_> {
    /// The shadows of the slots that one place may be are as far apart as those slots.
    fn lay_out(&mut self, program: &mut Program) {
        let nodes = self.original.functions.iter().flat_map(|function| &function.nodes);
        let spans = nodes.flat_map(|node| self.contested_touches(node)).map(|touch| touch.place.slots());
        let spans: BTreeSet<(u32, u32)> = spans.map(|slots| (slots[0].0, slots[slots.len() - 1].0 + 1)).collect();
        for (start, end) in spans {
            match self.stretches.last_mut().filter(|(last, _)| start < last.end) {
                Some((last, _)) => last.end = last.end.max(end),
                None => self.stretches.push((start..end, 0)),
            }
        }
        for (stretch, first) in &mut self.stretches {
            *first = program.slots.len() as u32;
            for slot in stretch.clone().map(SlotId) {
                let name = format!("{RACE_MARK}{}", self.original.slots[slot].name);
                add_slot(program, name, Domain::Range(Int::ZERO, WRITTEN.into()));
            }
        }
    }

    fn contested_touches<'n>(&self, node: &'n Node) -> Vec<Touch<'n>> {
        let mut touches = touches(node);
        touches.retain(|touch| touch.place.slots().iter().any(|slot| self.contested.contains(slot)));
        touches
    }

    fn shadow(&self, place: &Place) -> Place {
        let (stretch, first) = &self.stretches[self.stretches.partition_point(|(it, _)| it.end <= place.slots()[0].0)];
        let shifted = |slot: &SlotId| SlotId(slot.0 + first - stretch.start);
        match place {
            Place::Computed { address, candidates } => Place::Computed {
                address: Box::new(Expr::binary(
                    Operator::Add,
                    (**address).clone(),
                    Expr::number(first - stretch.start),
                )),
                candidates: candidates.iter().map(shifted).collect(),
            },
            _ => Place::Slot(shifted(&place.slots()[0])),
        }
    }

    /// Rewrites the step that begins at `ghosts.beside`, and says what it then chooses among.
    fn rewrite(&self, source: &Function, ghosts: &mut Ghosts<'_>) -> Vec<Way> {
        let start = ghosts.beside;
        let nodes = flow::step_nodes(source, start);
        let touches: Vec<Touch<'_>> =
            nodes.iter().flat_map(|node| self.contested_touches(&source.nodes[*node])).collect();
        let writes = nodes.iter().any(|node| !source.nodes[*node].action.written_slots().is_empty());
        if touches.is_empty() && !writes {
            return Vec::new();
        }
        let mut taken = ghosts.make_room();
        if writes {
            taken = ghosts.wait(read(self.is_tried).negated(), taken);
        }
        let mut ways = vec![(if source.nodes[start].action.stands_alone() { Way::Approach } else { Way::Take }, taken)];
        let needed = self.needed(source, &nodes);
        if touches.iter().any(|touch| touch.is_plain) {
            ways.push((Way::TryFirst, self.first_try(source, &needed, ghosts)));
        }
        if !touches.is_empty() {
            ways.push((Way::TrySecond, self.second_try(source, &needed, &touches, ghosts)));
        }
        let (ways, branches): (Vec<Way>, Vec<NodeId>) = ways.into_iter().unzip();
        ghosts.function.nodes[start].action =
            if ways.len() == 1 { Action::Skip { next: taken } } else { Action::Choose { branches } };
        ways
    }

    /// The nodes of a step after which it may yet access a contested slot, choose, or turn out not to happen.
    fn needed(&self, source: &Function, nodes: &BTreeSet<NodeId>) -> BTreeSet<NodeId> {
        let matters = |node: &NodeId| {
            let action = &source.nodes[*node].action;
            matches!(action, Action::Await { .. } | Action::Assume { .. } | Action::Choose { .. })
                || action.operands().iter().any(|operand| matches!(operand, Expr::Any(_)))
                || !action.checks().is_empty()
                || !self.contested_touches(&source.nodes[*node]).is_empty()
        };
        let mut before: BTreeMap<NodeId, Vec<NodeId>> = BTreeMap::new();
        for &node in nodes {
            let within = source.nodes[node].action.successors().into_iter().filter(|next| source.nodes[*next].fused);
            within.for_each(|next| before.entry(next).or_default().push(node));
        }
        let (mut pending, mut needed): (Vec<NodeId>, _) =
            (nodes.iter().copied().filter(matters).collect(), BTreeSet::new());
        while let Some(node) = pending.pop() {
            if needed.insert(node) {
                pending.extend(before.remove(&node).into_iter().flatten());
            }
        }
        needed
    }

    fn first_try(&self, source: &Function, needed: &BTreeSet<NodeId>, ghosts: &mut Ghosts<'_>) -> NodeId {
        let stay = dead_end(ghosts);
        let mut end = ghosts.assign(Place::Slot(self.is_tried), Expr::number(true), stay);
        let kept = writes_that_are_read(source, needed);
        let overwritten: BTreeSet<SlotId> =
            kept.iter().flat_map(|node| source.nodes[*node].action.written_slots()).copied().collect();
        let saved: Vec<(SlotId, LocalId)> = overwritten
            .into_iter()
            .map(|slot| (slot, ghosts.local(self.original.slots[slot].domain.clone())))
            .collect();
        for &(slot, local) in &saved {
            end = ghosts.assign(Place::Slot(slot), Expr::Read(Place::Local(local)), end);
        }
        let mut first = self.copy(source, needed, &kept, end, ghosts, |ghosts, touch, next| {
            let shadow = self.shadow(touch.place);
            match (touch.is_plain, touch.writes) {
                (false, _) => next,
                (true, true) => ghosts.assign(shadow, Expr::number(WRITTEN), next),
                (true, false) => {
                    let is_unmarked = Expr::binary(Operator::Equal, Expr::Read(shadow.clone()), Expr::number(0));
                    let mark = ghosts.assign(shadow, Expr::number(READ), next);
                    ghosts.branch(is_unmarked, mark, next)
                }
            }
        });
        for (slot, local) in saved {
            first = ghosts.assign(Place::Local(local), read(slot), first);
        }
        let is_idle = |slot: &SlotId| Expr::binary(Operator::Equal, read(*slot), Expr::number(0));
        let conditions = self.original.properties.handovers.iter().map(is_idle);
        conditions.chain([read(self.is_tried).negated()]).fold(first, |next, condition| ghosts.wait(condition, next))
    }

    fn second_try(
        &self,
        source: &Function,
        needed: &BTreeSet<NodeId>,
        touches: &[Touch<'_>],
        ghosts: &mut Ghosts<'_>,
    ) -> NodeId {
        let watchers = |touch: &Touch<'_>| -> BTreeSet<(u32, u32, CheckId)> {
            let watched = touch.place.slots().iter().filter_map(|slot| self.original.properties.watcher(*slot));
            watched.map(|watched| (watched.slots.start, watched.slots.end, watched.check)).collect()
        };
        let checks: BTreeSet<CheckId> = touches.iter().flat_map(watchers).map(|(.., check)| check).collect();
        let flags: BTreeMap<CheckId, LocalId> =
            checks.into_iter().map(|check| (check, ghosts.local(Domain::Bool))).collect();
        let stay = dead_end(ghosts);
        let mut end = ghosts.wait(Expr::number(false), stay);
        for (&check, &flag) in &flags {
            end = ghosts.add(Action::Assert { condition: Expr::Read(Place::Local(flag)).negated(), check, next: end });
        }
        let kept = writes_that_are_read(source, needed);
        let mut first = self.copy(source, needed, &kept, end, ghosts, |ghosts, touch, next| {
            let (watchers, mut conflict) = (watchers(touch), next);
            for &(start, _, check) in &watchers {
                let flag = ghosts.assign(Place::Local(flags[&check]), Expr::number(true), next);
                conflict = match touch.place {
                    Place::Computed { address, .. } if conflict != next => {
                        let is_its = Expr::binary(Operator::GreaterOrEqual, (**address).clone(), Expr::number(start));
                        ghosts.branch(is_its, flag, conflict)
                    }
                    _ => flag,
                };
            }
            let least = Expr::number(if touch.writes { READ } else { WRITTEN });
            ghosts.branch(
                Expr::binary(Operator::GreaterOrEqual, Expr::Read(self.shadow(touch.place)), least),
                conflict,
                next,
            )
        });
        for flag in flags.into_values() {
            first = ghosts.assign(Place::Local(flag), Expr::number(false), first);
        }
        ghosts.wait(read(self.is_tried), first)
    }

    /// A copy of the step that makes the same choices, only waits where the step would not happen, fails no check, and
    /// stores only at the `kept` nodes. Each access first runs what `record` puts in front of a node.
    fn copy(
        &self,
        source: &Function,
        needed: &BTreeSet<NodeId>,
        kept: &FxHashSet<NodeId>,
        end: NodeId,
        ghosts: &mut Ghosts<'_>,
        record: impl Fn(&mut Ghosts<'_>, &Touch<'_>, NodeId) -> NodeId,
    ) -> NodeId {
        let heads: BTreeMap<NodeId, NodeId> =
            needed.iter().map(|node| (*node, ghosts.add(Action::Skip { next: end }))).collect();
        for (&at, &head) in &heads {
            let node = &source.nodes[at];
            let mut action = node.action.clone();
            for next in action.successors_mut() {
                *next = heads.get(next).copied().filter(|_| source.nodes[*next].fused).unwrap_or(end);
            }
            let mut next = match action {
                Action::Assume { condition, next } => ghosts.wait(condition, next),
                Action::Assign { place: Place::Local(_), .. }
                | Action::Branch { .. }
                | Action::Choose { .. }
                | Action::Await { .. } => ghosts.add(action),
                _ if kept.contains(&at) => ghosts.add(action),
                _ => action.operands().into_iter().rev().fold(
                    action.successors().first().copied().unwrap_or(end),
                    |next, operand| match operand {
                        Expr::Any(domain) => {
                            let local = ghosts.local(domain.clone());
                            ghosts.assign(Place::Local(local), operand.clone(), next)
                        }
                        _ => next,
                    },
                ),
            };
            for touch in self.contested_touches(node) {
                let recorded = record(ghosts, &touch, next);
                next = if recorded == next { next } else { ghosts.branch(touch.when, recorded, next) };
            }
            let next = ghosts.wait(node.action.is_defined(), next);
            ghosts.function.nodes[head].action = Action::Skip { next };
        }
        heads[&ghosts.beside]
    }
}

/// A step that never happens, and that keeps the state from being a deadlock.
fn dead_end(ghosts: &mut Ghosts<'_>) -> NodeId {
    let stay = NodeId::new(ghosts.function.nodes.len());
    ghosts.add(Action::Assume { condition: Expr::number(false), next: stay });
    ghosts.function.nodes[stay].fused = false;
    stay
}

/// The nodes that write a slot which the rest of their step may read.
fn writes_that_are_read(source: &Function, needed: &BTreeSet<NodeId>) -> FxHashSet<NodeId> {
    let is_read = |node: &NodeId| {
        let (action, follows) =
            (&source.nodes[*node].action, |next: NodeId| source.nodes[next].fused && needed.contains(&next));
        let written = action.written_slots();
        !written.is_empty() && {
            let onward = action.successors().into_iter().filter(|next| follows(*next)).collect();
            let later = flow::reachable(source, onward, |_, next| follows(next));
            let mut read =
                later.iter().flat_map(|node| source.nodes[*node].action.read_places()).flat_map(Place::slots);
            read.any(|slot| written.binary_search(slot).is_ok())
        }
    };
    needed.iter().copied().filter(is_read).collect()
}
