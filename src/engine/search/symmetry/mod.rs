//! Infers which values of a program are interchangeable. [`arrays`] recovers the arrays, [`sorts`] groups the values
//! and finds what tells them apart, [`term`] compares expressions, and [`loops`] finds the loops whose order is free.
//! [`blanks`] and [`pools`] add the values that are reset and the objects that `new` makes. [`unused`] finds the
//! elements that need no renaming.

mod arrays;
mod blanks;
mod loops;
mod pools;
mod sorts;
mod term;
mod unused;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashMap;

use self::arrays::{Arrays, Location};
use self::blanks::{Blanks, Variable};
use self::pools::Pool;
use self::sorts::Inference;
use crate::int::Int;
use crate::program::instrument::RACE_MARK;
use crate::program::{Action, CheckKind, Domain, Function, FunctionId, Group, LocalId, NodeId, Place, Program, SlotId};
use crate::source::Span;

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
#[derive(Clone, Default)]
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

#[derive(Clone)]
pub struct Sort {
    name: String,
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

/// The symmetry of a program as it is written, and perhaps a wider one that serves only for proofs.
///
/// The wider one also covers [`pools`] and [`blanks`]. A run cannot be followed back through it, so a search that
/// meets any failure under it starts again with the other.
#[derive(Default)]
pub struct Symmetries {
    pub plain: Arc<Symmetry>,
    pub wider: Option<Arc<Symmetry>>,
    /// The program to search under the wider one, if that differs. It has one more check.
    pub blanked: Option<Program>,
}

/// A class of which a constant singles out the least value.
struct SingledOut {
    name: String,
    least: i64,
    variables: Vec<Variable>,
}

impl Symmetries {
    pub fn of(program: &Program) -> Symmetries {
        let nodes: usize = program.functions.iter().map(|function| function.nodes.len()).sum();
        let is_small = program.slots.len() <= MOST_SLOTS && nodes <= MOST_NODES;
        let Some(arrays) = is_small.then(|| Arrays::of(program)).flatten() else { return Symmetries::default() };
        let prologue = prologue(program);
        if prologue.iter().all(|&is_prologue| is_prologue) {
            return Symmetries::default();
        }
        let (mut plain, mut classes) = Symmetry::infer(program, &arrays, &prologue);
        let (mut wider, mut blanked) = (plain.clone(), None);
        while let Some(blanks) = Blanks::find(program, &arrays, &prologue, classes.iter().flat_map(|it| &it.variables))
        {
            let (symmetry, tried) = (Symmetry::infer(&blanks.written(), &arrays, &prologue).0, classes.len());
            classes.retain(|SingledOut { name, least, .. }| {
                symmetry.values(name).is_some_and(|own| own.start == *least && plain.values(name) != Some(own))
            });
            if classes.len() == tried {
                (wider, blanked) = (symmetry, Some(blanks.guarded()));
                break;
            }
        }
        for pool in Pool::all(program) {
            match pool.leak(program) {
                None => wider.add_pool(&pool, &arrays),
                Some(span) => {
                    let note = blame(program, span, &pool.name);
                    plain.notes.push(note.clone());
                    wider.notes.push(note);
                }
            }
        }
        let is_wider = blanked.is_some() || wider.sorts.len() > plain.sorts.len();
        Symmetries { plain: Arc::new(plain), wider: is_wider.then(|| Arc::new(wider)), blanked }
    }
}

fn blame(program: &Program, span: Span, name: &str) -> String {
    let (file, line) = (&program.sources.files[span.file].name, program.sources.start(span).line);
    let checks_races = program.checks.iter().any(|check| check.kind == CheckKind::Race);
    format!(
        "no symmetry: {file}:{line} tells {name} apart{}",
        if checks_races { " while races are checked" } else { "" }
    )
}

fn domain_of<'a>(program: &'a Program, function: &'a Function, place: &Place) -> &'a Domain {
    match place {
        Place::Local(local) => &function.locals[*local].domain,
        _ => &program.slots[place.slots()[0]].domain,
    }
}

impl Symmetry {
    fn infer(program: &Program, arrays: &Arrays, prologue: &[bool]) -> (Symmetry, Vec<SingledOut>) {
        let mut symmetry = Symmetry { prologue: prologue.to_vec(), ..Symmetry::default() };
        let inference = Inference::run(program, arrays, prologue);
        let mut singled_out = BTreeMap::new();
        let mut sort_of = FxHashMap::default();
        for candidate in inference.candidates() {
            let (first, name) = (symmetry.members(), &candidate.name);
            if let Some(least) = candidate.singled_out {
                singled_out.insert(candidate.class, SingledOut { name: name.clone(), least, variables: Vec::new() });
            }
            match candidate.values {
                Ok(values) if first as i64 + values.end - values.start < Member::MAX.into() => {
                    symmetry.notes.push(format!("symmetry: {values:?} are interchangeable as {name}"));
                    sort_of.insert(candidate.class, symmetry.sorts.len());
                    symmetry.sorts.push(Sort { name: name.clone(), values, first: first as Member });
                }
                Err(_) if name.contains(&format!("`{RACE_MARK}")) => {}
                Err(Some(span)) => symmetry.notes.push(blame(program, span, name)),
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
        let is_unused = unused::unused_slots(program);
        let describe = |(slot, at): (usize, &Location)| {
            let indices = indices(at);
            let is_inert = is_unused[slot] && indices.is_empty();
            (indices, sort(inference.slot(SlotId::new(slot))).filter(|_| !is_inert))
        };
        symmetry.slots = arrays.slots.iter().enumerate().map(describe).collect();
        symmetry.objects = arrays.objects.iter().map(|(name, at)| (name.clone(), indices(at))).collect();
        let mut note = |class: usize, variable: Variable| {
            singled_out.entry(inference.root(class)).and_modify(|class| class.variables.push(variable));
        };
        for (slot, at) in (0..).map(SlotId).zip(&arrays.slots) {
            note(inference.slot(slot), Variable::Family(at.family));
        }
        for (id, function) in (0..).map(FunctionId).zip(&program.functions) {
            let locals = (0..function.locals.len()).map(LocalId::new);
            locals.clone().for_each(|local| note(inference.local(id, local), Variable::Local(id, local)));
            symmetry.locals.extend(locals.filter_map(|local| Some(((id, local), sort(inference.local(id, local))?))));
        }
        symmetry.choices = inference.choices.iter().filter_map(|&(site, class)| Some((site, sort(class)?))).collect();
        (symmetry, singled_out.into_values().collect())
    }

    fn values(&self, name: &str) -> Option<&Range<i64>> {
        self.sorts.iter().find(|sort| sort.name == name).map(|sort| &sort.values)
    }

    /// Makes the objects a sort, provided that the other sorts act on each of them alike.
    fn add_pool(&mut self, pool: &Pool, arrays: &Arrays) {
        let (first, slots) = (self.members(), pool.slots());
        let is_alike = slots.clone().skip(pool.stride).all(|slot| self.slots[slot] == self.slots[slot - pool.stride]);
        if !is_alike || pool.objects as i64 > LARGEST_SORT || first + pool.objects >= Member::MAX.into() {
            return;
        }
        let index = |slot: usize| ((first + (slot - pool.first) / pool.stride) as Member, pool.stride as i64);
        slots.clone().for_each(|slot| self.slots[slot].0.insert(0, index(slot)));
        for (name, indices) in &mut self.objects {
            let address = arrays.objects[name].address as usize;
            if slots.contains(&address) {
                indices.insert(0, index(address));
            }
        }
        self.notes.push(format!("symmetry: {} are interchangeable", pool.name));
        self.sorts.push(Sort { name: pool.name.clone(), values: 0..pool.objects as i64, first: first as Member });
    }

    /// The members in a reference to the object of this name.
    pub fn in_object(&self, name: &str) -> &Indices {
        &self.objects[name]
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
