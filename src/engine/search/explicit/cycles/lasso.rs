//! Turns a fair part of the graph into a run of numbered frames: a way there, and a block that repeats for ever.
//!
//! A cycle of the graph may bring threads that are alike back in another order. Each of them does on the cycle all that
//! fairness asks of it, so the block is as many rounds of the cycle as it takes for the order to return.

use std::collections::{BTreeSet, VecDeque};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::graph::{EdgeIndex, Graph, Kind, Label, NOBODY, NodeIndex, Part, Status};
use super::space::Space;
use crate::budget::{Budget, Stop};
use crate::engine::search::explicit::stepping::moves::{Effect, SourceStep};
use crate::int::Int;
use crate::program::trace::compress::compress_at;
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::program::{FunctionId, NodeId};

/// The most steps in the rounds of a cycle.
const MOST_STEPS: usize = 200_000;

/// A cycle, with the thread that takes each edge.
pub struct Tour {
    pub start: NodeIndex,
    /// The threads at the start. Those that the tour starts follow them in the numbering.
    pub cast: Vec<Kind>,
    pub hops: Vec<Hop>,
    /// For each thread of the cast, the one that has its kind at the end.
    pub heirs: Vec<usize>,
}

#[derive(Clone, Copy)]
pub struct Hop {
    pub node: NodeIndex,
    pub edge: EdgeIndex,
    pub thread: usize,
}

/// The shortest way from before the set-up.
pub fn way_to(space: &Space<'_>, node: NodeIndex) -> Vec<(NodeIndex, EdgeIndex)> {
    let back = |node: NodeIndex| (node != 0).then(|| space.first_ways[node as usize]);
    let mut way: Vec<_> = std::iter::successors(back(node), |(node, _)| back(*node)).collect();
    way.reverse();
    way
}

/// A cycle on which each thread moves, or if it is `resting` waits at some point, and leaves each `while *` that it can.
pub fn tour(space: &Space<'_>, graph: &Graph, part: &Part, resting: &[Kind]) -> Result<Tour, Stop> {
    let start = part.nodes[0];
    let cast: Vec<Kind> =
        graph.tokens_of(start).iter().flat_map(|token| vec![token.kind; token.count() as usize]).collect();
    let mut guide = Guide {
        budget: space.mover.budget,
        graph,
        edges: part.edges.iter().map(|(_, edge)| *edge).collect(),
        at: start,
        kinds: cast.clone(),
        hops: Vec::new(),
    };
    let has_tests = part.edges.iter().any(|(_, edge)| space.threads.facts(graph.label(*edge).from).retests.is_some());
    for (thread, &kind) in cast.iter().enumerate() {
        let waits = |node: NodeIndex| graph.token(node, kind).is_some_and(|token| token.status == Status::Waits);
        if resting.contains(&kind) {
            if !waits(start) && !guide.hops.iter().any(|hop| waits(graph.target(hop.edge))) {
                guide.lead(Some(thread), |node, _, _| waits(node))?;
            }
            continue;
        }
        if guide.hops.iter().all(|hop| hop.thread != thread) {
            guide.lead(Some(thread), |_, _, has_moved| has_moved)?;
        }
        let regions = &space.mover.program.properties.regions;
        for visit in
            space.threads.facts(kind).visits.iter().filter(|(_, region)| has_tests && regions[*region].check.is_none())
        {
            let is_outside = |kind: Kind| !space.threads.facts(kind).visits.contains(visit);
            if !guide.hops.iter().any(|hop| hop.thread == thread && is_outside(graph.label(hop.edge).to)) {
                guide.lead(Some(thread), |_, kind, _| is_outside(kind))?;
            }
        }
    }
    if guide.at != start {
        guide.lead(None, |node, _, _| node == start)?;
    }
    // A thread that has come back as it was keeps its part.
    let mut spare: Vec<usize> = (0..guide.kinds.len()).filter(|at| cast.get(*at) != Some(&guide.kinds[*at])).collect();
    let mut heir = |(thread, kind): (usize, &Kind)| match guide.kinds[thread] == *kind {
        true => thread,
        false => {
            spare.swap_remove(spare.iter().position(|at| guide.kinds[*at] == *kind).expect("the state is the same"))
        }
    };
    Ok(Tour { start, heirs: cast.iter().enumerate().map(&mut heir).collect(), cast, hops: guide.hops })
}

struct Guide<'a> {
    budget: &'a Budget,
    graph: &'a Graph,
    edges: FxHashSet<EdgeIndex>,
    at: NodeIndex,
    /// For each thread so far.
    kinds: Vec<Kind>,
    hops: Vec<Hop>,
}

impl Guide<'_> {
    /// Goes on by the shortest way, if there is one, to an edge after which `is_goal` holds of the node, of the thread's
    /// kind, and of whether it took that edge.
    fn lead(&mut self, thread: Option<usize>, is_goal: impl Fn(NodeIndex, Kind, bool) -> bool) -> Result<(), Stop> {
        let (graph, first) = (self.graph, (self.at, thread.map_or(NOBODY, |thread| self.kinds[thread])));
        let (mut seen, mut ways) = (IndexSet::<_, FxBuildHasher>::from_iter([first]), vec![(0, 0, false)]);
        let mut next = 0;
        let mut last = 'search: loop {
            let Some(&(node, kind)) = seen.get_index(next) else { return Ok(()) };
            if next % 4096 == 0 {
                self.budget.check_memory(0)?;
            }
            for edge in graph.edges_of(node).filter(|edge| self.edges.contains(edge)) {
                let own = graph.token(node, kind).map(|token| token.fates(graph.label(edge)));
                for (later, moves) in own.into_iter().flatten().chain((kind == NOBODY).then_some((NOBODY, false))) {
                    if is_goal(graph.target(edge), later, moves) {
                        break 'search (next, edge, moves);
                    }
                    ways.extend(seen.insert((graph.target(edge), later)).then_some((next, edge, moves)));
                }
            }
            next += 1;
        };
        let mut way = VecDeque::from([last]);
        while last.0 != 0 {
            last = ways[last.0];
            way.push_front(last);
        }
        for (_, edge, moves) in way {
            let Label { from, to, child, .. } = graph.label(edge);
            let another = || (0..self.kinds.len()).find(|other| self.kinds[*other] == from && Some(*other) != thread);
            let mover = thread.filter(|_| moves).or_else(another).expect("a thread of the kind is there");
            self.hops.push(Hop { node: self.at, edge, thread: mover });
            self.kinds[mover] = to;
            self.kinds.extend((child != NOBODY).then_some(child));
            self.at = graph.target(edge);
        }
        Ok(())
    }
}

/// There is none if the cycle takes too many rounds to come back to the same frames.
pub fn trace(
    space: &mut Space<'_>,
    way: &[(NodeIndex, EdgeIndex)],
    tour: Option<&Tour>,
) -> Result<Option<Trace>, Stop> {
    let mut run = Run::default();
    let mut threads: FxHashMap<Kind, Vec<Frames>> = FxHashMap::default();
    threads.insert(space.graph.tokens_of(0)[0].kind, vec![vec![0]]);
    for &(node, edge) in way {
        let label = space.graph.label(edge);
        let mut frames = threads.get_mut(&label.from).and_then(Vec::pop).expect("a thread of the kind is there");
        let (moves, route) = space.steps_of(node, edge)?;
        let child = run.take(&mut frames, [route.own, route.child].map(|last| moves.steps_to(last)));
        threads.entry(label.to).or_default().push(frames);
        threads.entry(label.child).or_default().push(child);
    }
    let mut prefix = run.steps.len();
    if let Some(Tour { cast, hops, heirs, .. }) = tour.filter(|tour| !tour.hops.is_empty()) {
        let mut steps = Vec::new();
        for hop in hops {
            steps.push((hop.thread, space.graph.label(hop.edge).child, space.steps_of(hop.node, hop.edge)?));
        }
        let mut member = |kind: &Kind| threads.get_mut(&(kind & !1)).and_then(Vec::pop).expect("the cast is there");
        let (mut cast, mut seen): (Vec<Frames>, _) = (cast.iter().map(&mut member).collect(), FxHashMap::default());
        let limit = prefix + MOST_STEPS;
        prefix = loop {
            if let Some(first) = seen.insert(cast.clone(), run.steps.len()) {
                break first;
            } else if run.steps.len() > limit {
                return Ok(None);
            }
            for (thread, child, (moves, route)) in &steps {
                let started = run.take(&mut cast[*thread], [route.own, route.child].map(|last| moves.steps_to(last)));
                cast.extend((*child != NOBODY).then_some(started));
            }
            cast = heirs.iter().map(|heir| cast[*heir].clone()).collect();
        };
    }
    let forever = run.steps.split_off(prefix);
    let items = run.steps.into_iter().map(Item::Step).collect();
    let finite = compress_at(Trace { initial: run.initial, items, ..Trace::default() }, &run.places[..prefix]);
    Ok(Some(Trace { forever, ..finite }))
}

/// The numbers of one thread's frames.
type Frames = Vec<usize>;

#[derive(Default)]
struct Run {
    initial: Vec<Int>,
    steps: Vec<Step>,
    places: Vec<(FunctionId, NodeId)>,
    /// A new frame gets the least number that is free, so that the numbers repeat too.
    greatest: usize,
    freed: BTreeSet<usize>,
}

impl Run {
    /// Takes the steps of a thread, and then those of the thread that it starts. Gives the frames of that one.
    fn take(&mut self, own: &mut Frames, [steps, first_steps]: [Vec<&SourceStep>; 2]) -> Frames {
        let mut child = Frames::new();
        steps.into_iter().for_each(|step| child.extend(self.step(own, step)));
        first_steps.into_iter().for_each(|step| _ = self.step(&mut child, step));
        child
    }

    /// Gives the frame of the thread that the step starts.
    fn step(&mut self, frames: &mut Frames, SourceStep { place, choices, effect, .. }: &SourceStep) -> Option<usize> {
        let choices = choices.iter().map(|(_, value)| value.clone()).collect();
        let frame = *frames.last().expect("a thread that steps has a frame");
        let child = matches!(effect, Effect::Call | Effect::Spawn).then(|| {
            self.freed.pop_first().unwrap_or_else(|| {
                self.greatest += 1;
                self.greatest
            })
        });
        match effect {
            Effect::SetUp => {
                self.initial = choices;
                return None;
            }
            Effect::Call => frames.extend(child),
            Effect::Finish => self.freed.extend(frames.pop()),
            Effect::None | Effect::Spawn | Effect::Join => {}
        }
        self.steps.push(Step { frame: FrameRef::fixed(frame), choices, child: child.map(FrameRef::fixed) });
        self.places.push(*place);
        child.filter(|_| *effect == Effect::Spawn)
    }
}
