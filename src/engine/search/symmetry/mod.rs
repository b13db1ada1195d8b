//! Infers which values of a program are interchangeable. [`arrays`] recovers the arrays, [`sorts`] groups the values
//! and finds what tells them apart, [`term`] compares expressions, and [`loops`] finds the loops whose order is free.
//! [`blanks`] and [`pools`] add the values that are reset and the objects that `new` makes. [`unused`] finds the
//! elements that need no renaming.

mod arrays;
mod blanks;
mod loops;
mod pools;
mod prologues;
mod sorts;
mod term;
mod unused;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::arrays::{Arrays, Location};
use self::blanks::{Blanks, Variable};
pub use self::loops::Loop;
use self::loops::Order;
use self::pools::Pool;
use self::prologues::Prologues;
use self::sorts::Inference;
use crate::int::Int;
use crate::program::instrument::RACE_MARK;
use crate::program::{CheckKind, Domain, Function, FunctionId, LocalId, NodeId, Place, Program, SlotId};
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
/// This speaks only of what a state can still do. So the set-up and the [`Prologues`], which count through the ids to
/// start the threads, may do anything: states are permuted only once every frame has left them.
#[derive(Clone, Default)]
pub struct Symmetry {
    pub sorts: Vec<Sort>,
    /// What was found and what was not, in words.
    pub notes: Vec<String>,
    /// For each slot, how it moves, and the sort that it holds.
    pub slots: Vec<(Indices, Option<usize>)>,
    /// The loops over a sort whose order the search has to find free each time that it runs them.
    pub doubtful: Vec<(FunctionId, Loop)>,
    /// How each object moves, by its name.
    objects: FxHashMap<String, Indices>,
    locals: FxHashMap<(FunctionId, LocalId), usize>,
    choices: FxHashMap<(FunctionId, NodeId), usize>,
    prologues: Prologues,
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

/// The symmetry of a program as it is written, and wider ones that serve only for proofs.
///
/// The wider ones also cover [`pools`], [`blanks`] and more [`loops`]. A run cannot be followed back through them, so a
/// search that meets a failure under one looks for it again with the plain one. The check after the last guards what
/// a symmetry assumes: if that fails, the search goes on with the next.
#[derive(Default)]
pub struct Symmetries {
    pub plain: Arc<Symmetry>,
    /// The widest comes first.
    pub wider: Vec<Wider>,
}

pub struct Wider {
    pub symmetry: Arc<Symmetry>,
    /// The program to search under it, if that differs.
    pub blanked: Option<Program>,
}

/// A symmetry, and what might widen it.
struct Inferred {
    symmetry: Symmetry,
    singled_out: Vec<SingledOut>,
    /// Whether there are loops whose order is free only for a proof, and whether one of them runs through a sort.
    has_loops: bool,
    needs_loops: bool,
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
        let Some(prologues) = Prologues::of(program) else { return Symmetries::default() };
        let (mut variants, mut plain) = (Vec::new(), Symmetry::default());
        for frees_loops in [false, true] {
            let infer = |program: &Program| Symmetry::infer(program, &arrays, &prologues, frees_loops);
            let mut written = infer(program);
            let (mut classes, has_loops) = (std::mem::take(&mut written.singled_out), written.has_loops);
            let mut blanked = None;
            while let Some(blanks) =
                Blanks::find(program, &arrays, &prologues, classes.iter().flat_map(|it| &it.variables))
            {
                let (inferred, tried) = (infer(&blanks.written()), classes.len());
                classes.retain(|SingledOut { name, least, .. }| {
                    let own = inferred.symmetry.values(name);
                    own.is_some_and(|own| own.start == *least) && written.symmetry.values(name) != own
                });
                if classes.len() == tried {
                    blanked = Some((inferred, Some(blanks.guarded())));
                    break;
                }
            }
            if !frees_loops {
                plain = written.symmetry.clone();
            }
            let both = [(written, None)].into_iter().chain(blanked);
            variants.extend(both.filter(|(it, _)| it.needs_loops == frees_loops).map(|it| (it.0.symmetry, it.1)));
            if !has_loops {
                break;
            }
        }
        for pool in Pool::all(program) {
            let wider = variants.iter_mut().map(|(symmetry, _)| symmetry);
            match pool.leak(program) {
                None => wider.for_each(|symmetry| symmetry.add_pool(&pool, &arrays)),
                Some(span) => wider.chain([&mut plain]).for_each(|it| it.notes.push(blame(program, span, &pool.name))),
            }
        }
        if variants[0].0.sorts.len() == plain.sorts.len() {
            variants.remove(0);
        }
        let wider = variants.into_iter().rev().map(|(it, blanked)| Wider { symmetry: Arc::new(it), blanked });
        Symmetries { plain: Arc::new(plain), wider: wider.collect() }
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

fn predecessors(function: &Function) -> Vec<Vec<NodeId>> {
    let mut before = vec![Vec::new(); function.nodes.len()];
    for (at, node) in (0..).map(NodeId).zip(&function.nodes) {
        node.action.successors().iter().for_each(|next| before[next.index()].push(at));
    }
    before
}

fn domain_of<'a>(program: &'a Program, function: &'a Function, place: &Place) -> &'a Domain {
    match place {
        Place::Local(local) => &function.locals[*local].domain,
        _ => &program.slots[place.slots()[0]].domain,
    }
}

impl Symmetry {
    fn infer(program: &Program, arrays: &Arrays, prologues: &Prologues, frees_loops: bool) -> Inferred {
        let mut symmetry = Symmetry { prologues: prologues.clone(), ..Symmetry::default() };
        let inference = Inference::run(program, arrays, prologues, frees_loops);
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
        let loops = || inference.loops.iter().filter(|(id, each, _)| sort(inference.local(*id, each.index)).is_some());
        let doubtful = loops().filter(|(.., order)| *order == Order::Doubtful);
        symmetry.doubtful = doubtful.map(|(id, each, _)| (*id, each.clone())).collect();
        let (has_loops, needs_loops) = (!inference.loops.is_empty(), loops().next().is_some());
        Inferred { symmetry, singled_out: singled_out.into_values().collect(), has_loops, needs_loops }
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
        function.index() < program.functions.len() && !self.prologues.has(function, node)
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
