//! Infers which values of a program are interchangeable. [`arrays`] recovers the arrays, [`sorts`] groups the values
//! and finds what tells them apart, [`term`] compares expressions, and [`loops`] finds the loops whose order is free.

mod arrays;
mod loops;
mod sorts;
mod term;

use std::ops::Range;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashMap;

use self::arrays::{Arrays, Location};
use self::sorts::Inference;
use crate::int::Int;
use crate::program::{Action, Domain, FunctionId, Group, LocalId, NodeId, Program, SlotId};

/// One interchangeable value. The members of all sorts are numbered together.
pub type Member = u8;

const MOST_SLOTS: usize = 4096;
const MOST_NODES: usize = 20_000;
const LARGEST_SORT: i64 = 64;
/// Members, and the initial values of the slots that hold them, are no further from 0.
const LARGEST_VALUE: i64 = 1000;

/// Sets of values that the program treats alike: the scalarsets of Ip and Dill, but inferred.
///
/// A permutation of a sort acts on a state by moving the array elements that the sort indexes, and by renaming the
/// values and references that variables hold. If values are only copied, compared for equality, used as indices,
/// chosen, or run through in an order that does not matter, then the permuted state has the permuted steps and fails
/// the same checks. So a search needs only one of the two. With `par for me in 0..3 { owner = me; busy[me] = true; }`,
/// the state in which only thread 0 has run stands for those of threads 1 and 2.
///
/// This speaks only of what a state can still do. So the set-up and the *prologue* of `main`, which counts through the
/// ids to start the threads, may do anything: states are permuted only once `main` has left it.
#[derive(Default)]
pub struct Symmetry {
    pub sorts: Vec<Sort>,
    /// What was found and what was not, in words.
    pub notes: Vec<String>,
    /// For each slot, how it moves, and the sort that it holds.
    pub slots: Vec<(Indices, Option<usize>)>,
    /// How each object moves, by its name.
    objects: FxHashMap<String, Indices>,
    locals: FxHashMap<(FunctionId, LocalId), usize>,
    choices: FxHashMap<(FunctionId, NodeId), usize>,
    prologue: Vec<bool>,
}

pub struct Sort {
    pub values: Range<i64>,
    pub first: Member,
}

/// The members among the indices of a slot or an object, each with its stride.
pub type Indices = Vec<(Member, i64)>;

impl Sort {
    pub fn members(&self) -> Range<usize> {
        self.first.into()..usize::from(self.first) + (self.values.end - self.values.start) as usize
    }

    fn member(&self, value: i64) -> Option<Member> {
        self.values.contains(&value).then(|| self.first + (value - self.values.start) as Member)
    }

    fn indices(&self, value: &Int) -> Indices {
        i64::try_from(value).ok().and_then(|value| self.member(value)).map(|member| (member, 1)).into_iter().collect()
    }
}

/// What a permutation adds to a value or an address with these indices.
#[inline]
pub fn shift(indices: &[(Member, i64)], permutation: &[Member]) -> i64 {
    indices.iter().map(|&(at, stride)| (i64::from(permutation[usize::from(at)]) - i64::from(at)) * stride).sum()
}

impl Symmetry {
    pub fn of(program: &Program) -> Symmetry {
        let nodes: usize = program.functions.iter().map(|function| function.nodes.len()).sum();
        let is_small = program.slots.len() <= MOST_SLOTS && nodes <= MOST_NODES;
        let Some(arrays) = is_small.then(|| Arrays::of(program)).flatten() else { return Symmetry::default() };
        let mut symmetry = Symmetry { prologue: prologue(program), ..Symmetry::default() };
        if symmetry.prologue.iter().all(|&is_prologue| is_prologue) {
            return symmetry;
        }
        let inference = Inference::run(program, &arrays, &symmetry.prologue);
        let mut sort_of = FxHashMap::default();
        for candidate in inference.candidates() {
            let (first, name) = (symmetry.members(), &candidate.name);
            match candidate.values {
                Ok(values) if first as i64 + values.end - values.start < Member::MAX.into() => {
                    symmetry.notes.push(format!("symmetry: {values:?} are interchangeable as {name}"));
                    sort_of.insert(candidate.class, symmetry.sorts.len());
                    symmetry.sorts.push(Sort { values, first: first as Member });
                }
                Err(Some(span)) => {
                    let (file, line) = (&program.sources.files[span.file].name, program.sources.start(span).line);
                    symmetry.notes.push(format!("no symmetry: {file}:{line} tells {name} apart"));
                }
                _ => {}
            }
        }

        let sort = |class: usize| sort_of.get(&inference.root(class)).copied();
        let indices = |location: &Location| -> Indices {
            let member = |&(dimension, index): &(usize, i64)| {
                Some((symmetry.sorts[sort(dimension)?].member(index)?, arrays.dimensions[dimension].stride))
            };
            location.indices.iter().filter_map(member).collect()
        };
        let held = |slot: usize| sort(inference.slot(SlotId::new(slot)));
        symmetry.slots = arrays.slots.iter().enumerate().map(|(slot, at)| (indices(at), held(slot))).collect();
        symmetry.objects = arrays.objects.iter().map(|(name, at)| (name.clone(), indices(at))).collect();
        for (id, function) in (0..).map(FunctionId).zip(&program.functions) {
            let locals = (0..function.locals.len()).map(LocalId::new);
            symmetry.locals.extend(locals.filter_map(|local| Some(((id, local), sort(inference.local(id, local))?))));
        }
        symmetry.choices = inference.choices.iter().filter_map(|&(site, class)| Some((site, sort(class)?))).collect();
        symmetry
    }

    pub fn members(&self) -> usize {
        self.sorts.last().map_or(0, |sort| sort.members().end)
    }

    /// Whether a frame that stands here has only symmetric steps ahead. The set-up is the function after the last.
    pub fn holds_at(&self, program: &Program, function: FunctionId, node: NodeId) -> bool {
        function.index() < program.functions.len() && !(function == program.main && self.prologue[node.index()])
    }

    /// The members in the value of a local.
    pub fn in_local(&self, program: &Program, function: FunctionId, local: LocalId, value: &Int) -> Indices {
        if let Domain::Reference(objects) = &program.functions[function].locals[local].domain {
            let object = objects.iter().find(|(slot, _)| Int::from(slot.0) == *value);
            return object.map_or(Vec::new(), |(_, name)| self.objects[name].clone());
        }
        self.locals.get(&(function, local)).map_or(Vec::new(), |&sort| self.sorts[sort].indices(value))
    }

    /// The members in a value that a node has chosen.
    pub fn in_choice(&self, function: FunctionId, node: NodeId, value: &Int) -> Indices {
        self.choices.get(&(function, node)).map_or(Vec::new(), |&sort| self.sorts[sort].indices(value))
    }
}

/// The nodes of `main` from which it may yet start a thread; or if it starts none, those before its last loop. No
/// other node leads back to them.
fn prologue(program: &Program) -> Vec<bool> {
    let main = &program.functions[program.main];
    let mut prologue = vec![false; main.nodes.len()];
    let mut actions = program.functions.iter().flat_map(|function| &function.nodes).map(|node| &node.action);
    if actions.any(|action| matches!(action, Action::Start { function, .. } if *function == program.main)) {
        return prologue;
    }
    let successors = |at: usize| main.nodes[at].action.successors().into_iter().map(NodeId::index);
    let mut graph = DiGraph::<(), (), usize>::default();
    main.nodes.iter().for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges((0..main.nodes.len()).flat_map(|at| successors(at).map(move |next| (at, next))));
    let spawns =
        |at: usize| matches!(main.nodes[at].action, Action::Start { group, .. } if main.groups[group] != Group::Call);
    let has_threads = (0..main.nodes.len()).any(spawns);
    let mut is_endless = vec![false; main.nodes.len()];
    // Each component comes after those that it leads to.
    for component in kosaraju_scc(&graph) {
        let mut nodes: Vec<usize> = component.iter().map(|node| node.index()).collect();
        nodes.sort_unstable();
        let exits = nodes.iter().flat_map(|&at| successors(at)).filter(|next| nodes.binary_search(next).is_err());
        let exits: Vec<usize> = exits.collect();
        let is_before = nodes.iter().any(|&at| spawns(at)) || exits.iter().any(|&at| prologue[at] || is_endless[at]);
        let never_ends = !has_threads && exits.is_empty() && successors(nodes[0]).next().is_some();
        nodes.iter().for_each(|&at| (prologue[at], is_endless[at]) = (is_before, never_ends));
    }
    prologue
}
