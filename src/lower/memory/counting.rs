//! Reference counting, as a pass over a finished graph. It gives objects back to their pools, so that a program which
//! keeps making objects and dropping them has finitely many states.
//!
//! A reference is counted while it is in a slot, in a local that is live between two steps, or on its way to another
//! frame. Within a step, an object whose count falls to 0 may still be used through a temporary. So the step only
//! notes that, and ends in a *sweep*, which clears such objects until there are none. A cycle is never cleared.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::layout::Layout;
use super::pool::{COUNT, Pool, STATE};
use crate::lower::fold::{binary, constant};
use crate::lower::writer::read;
use crate::program::flow::live_locals;
use crate::program::form::UNUSED;
use crate::program::properties::RegionId;
use crate::program::{Action, Domain, Expr, Function, Local, LocalId, Node, NodeId, Note, Place};
use crate::source::Span;
use crate::syntax::ast::Operator;

/// Gives up once the function has grown by more than `room` nodes.
pub fn count_references(function: &mut Function, layout: &Layout, room: usize) {
    let live = live_locals(function);
    let owners = owners(function, &live, layout);
    let (span, written, most) = (function.span, function.nodes.len(), function.nodes.len() + room);
    let mut counter = Counter { function, layout, span, region: None, needs_sweep: LocalId::default() };
    counter.needs_sweep = counter.temporary(Domain::Bool);
    for at in (0..written).map(NodeId::new) {
        counter.node(at, &live, &owners);
    }
    let entry = counter.function.entry;
    let parameters = (0..counter.function.parameters).map(LocalId::new);
    let unread = parameters.filter(|local| owners.contains(local) && !live[entry.index()].contains(local));
    (counter.span, counter.region) = (span, None);
    counter.function.entry = counter.adjust(unread.map(|local| (local, -1)).collect(), entry, true);
    counter.sweeps(most);
}

/// The locals that hold a count while they are live.
fn owners(function: &Function, live: &[BTreeSet<LocalId>], layout: &Layout) -> BTreeSet<LocalId> {
    let mut owners: BTreeSet<LocalId> = (0..function.parameters).map(LocalId::new).collect();
    for (node, live) in function.nodes.iter().zip(live) {
        owners.extend(live.iter().filter(|_| !node.fused));
        owners.extend(
            node.action.written_locals().into_iter().filter(|_| matches!(node.note, Note::Made | Note::Adopts)),
        );
    }
    for node in function.nodes.iter().filter(|node| node.note == Note::Retains) {
        node.action.written_locals().iter().for_each(|local| _ = owners.remove(local));
    }
    owners.retain(|local| layout.is_counted(&function.locals[*local].domain));
    owners
}

/// Adds nodes from the last to the first, each in front of a given successor.
struct Counter<'a> {
    function: &'a mut Function,
    layout: &'a Layout,
    span: Span,
    region: Option<RegionId>,
    /// False between steps.
    needs_sweep: LocalId,
}

impl Counter<'_> {
    fn temporary(&mut self, domain: Domain) -> LocalId {
        self.function.locals.push(Local { name: "count".to_owned(), domain, hidden: true, whole: None });
        LocalId::new(self.function.locals.len() - 1)
    }

    fn add(&mut self, action: Action) -> NodeId {
        self.function.nodes.push(Node { region: self.region, ..Node::internal(action, self.span) });
        NodeId::new(self.function.nodes.len() - 1)
    }

    fn assign(&mut self, place: Place, value: Expr, next: NodeId) -> NodeId {
        self.add(Action::Assign { place, value, next })
    }

    fn node(&mut self, at: NodeId, live: &[BTreeSet<LocalId>], owners: &BTreeSet<LocalId>) {
        let mut node = self.function.nodes[at].clone();
        (self.span, self.region) = (node.span, node.region);
        // Copies to make before the node, and changes of counts after it.
        let (mut copies, mut changes) = (Vec::new(), Vec::new());
        let mut held: BTreeSet<LocalId> = live[at.index()].intersection(owners).copied().collect();
        match &mut node.action {
            Action::Assign { place: Place::Local(local), .. } if node.note == Note::Retains => {
                changes.push((*local, 1))
            }
            Action::Assign { place: Place::Local(local), .. } if owners.contains(local) => {
                changes.extend((node.note != Note::Adopts).then_some((*local, 1)));
                if !held.insert(*local) {
                    let old = self.temporary(self.function.locals[*local].domain.clone());
                    copies.push((old, read(*local)));
                    changes.push((old, -1));
                }
            }
            Action::Assign { place, value, .. } => {
                let domain = place.slots().first().map(|slot| &self.layout.slots[*slot].domain);
                if let Some(domain) = domain.filter(|domain| self.layout.is_counted(domain)) {
                    let (old, new) = (self.temporary(domain.clone()), self.temporary(domain.clone()));
                    copies.extend([(old, Expr::Read(place.clone())), (new, std::mem::replace(value, read(new)))]);
                    changes.extend([(new, 1), (old, -1)]);
                }
            }
            _ => {}
        }
        let stands_alone = matches!(node.action, Action::Start { .. } | Action::Wait { .. });
        for next in node.action.successors_mut() {
            let dead = held.difference(&live[next.index()]).map(|local| (*local, -1));
            *next = self.adjust(changes.iter().copied().chain(dead).collect(), *next, stands_alone);
        }
        while let Some((local, value)) = copies.pop() {
            let (fused, next) = (node.fused, NodeId::new(self.function.nodes.len()));
            let access = node.access.clone();
            self.function.nodes.push(Node { fused: true, ..node });
            let action = Action::Assign { place: Place::Local(local), value, next };
            node = Node {
                fused,
                access,
                region: self.region,
                construct: node.construct,
                ..Node::internal(action, self.span)
            };
        }
        self.function.nodes[at] = node;
    }

    /// Adds to the counts of the objects that these locals refer to, in a step of its own if `is_step`.
    fn adjust(&mut self, changes: Vec<(LocalId, i8)>, after: NodeId, is_step: bool) -> NodeId {
        let mut next = after;
        for (local, change) in changes.into_iter().rev() {
            next = self.change(&read(local), &self.function.locals[local].domain.clone(), change, next);
        }
        if is_step && next != after {
            self.function.nodes[next].fused = false;
        }
        next
    }

    fn change(&mut self, reference: &Expr, domain: &Domain, change: i8, after: NodeId) -> NodeId {
        let Domain::Reference(objects) = domain else { return after };
        let mut otherwise = after;
        for pool in self.layout.pools.iter().filter(|pool| pool.is_counted) {
            let Some(count) = pool.header_of(reference, objects.iter().map(|(slot, _)| *slot), COUNT) else { continue };
            let mut then = after;
            if change < 0 {
                let is_last = binary(Operator::Equal, Expr::Read(count.clone()), constant(0));
                then = self.assign(
                    Place::Local(self.needs_sweep),
                    binary(Operator::Or, read(self.needs_sweep), is_last),
                    then,
                );
            }
            then = self.assign(count.clone(), binary(Operator::Add, Expr::Read(count), constant(change)), then);
            otherwise = self.add(Action::Branch { condition: pool.holds(reference), then, otherwise });
        }
        otherwise
    }

    /// Puts a sweep at the end of each step that lowers a count.
    fn sweeps(&mut self, most: usize) {
        let nodes = &self.function.nodes;
        let notes = |at: &usize| nodes[*at].action.written_locals() == [self.needs_sweep];
        let mut pending: Vec<usize> = (0..nodes.len()).filter(notes).collect();
        let mut affected: BTreeSet<usize> = pending.iter().copied().collect();
        while let Some(at) = pending.pop() {
            let fused = nodes[at].action.successors().into_iter().filter(|next| nodes[*next].fused);
            pending.extend(fused.map(NodeId::index).filter(|next| affected.insert(*next)));
        }
        let header = self.temporary(Domain::Range(0.into(), self.layout.slots.len().into()));
        let mut sweeps = FxHashMap::default();
        for at in affected {
            let mut action = self.function.nodes[at].action.clone();
            self.span = self.function.nodes[at].span;
            for next in action.successors_mut() {
                if !self.function.nodes[*next].fused && self.function.nodes.len() <= most {
                    *next = *sweeps.entry(*next).or_insert_with(|| self.sweep(header, *next));
                }
            }
            self.function.nodes[at].action = action;
        }
    }

    /// `while needs_sweep { needs_sweep = false; … }`, with a loop over each pool inside.
    fn sweep(&mut self, header: LocalId, after: NodeId) -> NodeId {
        let again = self.add(Action::Skip { next: after });
        let mut next = again;
        for pool in self.layout.pools.iter().filter(|pool| pool.is_counted) {
            next = self.sweep_pool(pool, header, next);
        }
        let then = self.assign(Place::Local(self.needs_sweep), constant(false), next);
        self.function.nodes[again].action =
            Action::Branch { condition: read(self.needs_sweep), then, otherwise: after };
        again
    }

    fn sweep_pool(&mut self, pool: &Pool, header: LocalId, after: NodeId) -> NodeId {
        let slot = |offset: usize| {
            let address = Box::new(binary(Operator::Add, read(header), constant(offset)));
            Place::Computed { address, candidates: pool.column(offset) }
        };
        let test = self.add(Action::Skip { next: after });
        let onwards =
            self.assign(Place::Local(header), binary(Operator::Add, read(header), constant(pool.stride)), test);
        let mut clear = self.assign(slot(STATE), constant(UNUSED), onwards);
        for (offset, blank) in &pool.fields {
            clear = self.assign(slot(*offset), constant(blank.clone()), clear);
            clear = self.change(&Expr::Read(slot(*offset)), &self.layout.slots[pool.first + offset].domain, -1, clear);
        }
        let is_dropped = binary(Operator::Equal, Expr::Read(slot(COUNT)), constant(0));
        let condition =
            binary(Operator::And, is_dropped, binary(Operator::NotEqual, Expr::Read(slot(STATE)), constant(UNUSED)));
        let then = self.add(Action::Branch { condition, then: clear, otherwise: onwards });
        let condition = binary(Operator::Less, read(header), constant(pool.end()));
        self.function.nodes[test].action = Action::Branch { condition, then, otherwise: after };
        self.assign(Place::Local(header), constant(pool.first), test)
    }
}
