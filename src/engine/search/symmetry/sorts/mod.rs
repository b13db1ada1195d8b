//! Groups variables and array indices into classes by how values flow, and finds what tells their values apart.
//!
//! A *boundary* at `k` says that `k - 1` and `k` cannot be swapped. Swaps of neighbours generate all permutations, so
//! the values between two boundaries are interchangeable. A class that takes part in arithmetic is *broken*.

mod assignments;
mod places;
mod values;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use petgraph::unionfind::UnionFind;

use self::values::operands;
use super::arrays::{Arrays, Location};
use super::loops::{Access, Loop, Order};
use super::prologues::Prologues;
use super::term::{Head, Term};
use super::{LARGEST_SORT, LARGEST_VALUE, domain_of};
use crate::int::Int;
use crate::program::flow::live_locals;
use crate::program::{Action, Domain, Expr, FunctionId, Group, LocalId, NodeId, Operator, Program, SlotId};
use crate::source::Span;

/// Bounds the terms that are compared. A swap that was not tried is a boundary.
const ALLOWANCE: usize = 1 << 20;
/// The search tries a `*` with up to so many values in full.
const WIDEST_CHOICE: i64 = 256;

type Objects = [(SlotId, String)];

/// The classes are numbered: dimensions, families, each function's locals and its result, and then temporaries.
pub struct Inference<'a> {
    program: &'a Program,
    arrays: &'a Arrays,
    classes: UnionFind<usize>,
    first_locals: Vec<usize>,
    boundaries: Vec<(usize, i64, Option<Span>)>,
    broken: Vec<(usize, Option<Span>)>,
    /// Each must stay the same under a swap.
    terms: Vec<(Term, Option<Span>)>,
    pub choices: Vec<((FunctionId, NodeId), usize)>,
    /// The loops whose order is free only for a proof, and whether they are taken to be.
    pub loops: Vec<(FunctionId, Loop, Order)>,
    frees_loops: bool,
    accesses: Vec<Access>,
    function: FunctionId,
    node: NodeId,
    span: Option<Span>,
}

/// A class that could be a sort: its interchangeable values, or else the place to blame.
pub struct Candidate {
    pub class: usize,
    pub name: String,
    pub values: Result<Range<i64>, Option<Span>>,
    /// Its least value, if only a constant may keep that apart from the next.
    pub singled_out: Option<i64>,
}

impl<'a> Inference<'a> {
    pub fn run(program: &'a Program, arrays: &'a Arrays, prologues: &Prologues, frees_loops: bool) -> Self {
        let (mut count, mut first_locals) = (arrays.dimensions.len() + arrays.families.len(), Vec::new());
        for function in &program.functions {
            first_locals.push(count);
            count += function.locals.len() + 1;
        }
        let (boundaries, broken, terms, choices, loops, accesses) = Default::default();
        let (classes, function, node, span) = (UnionFind::new(count), program.main, NodeId(0), None);
        #[rustfmt::skip]
        let mut this = Inference {
            program, arrays, classes, first_locals, boundaries, broken, terms, choices, loops, frees_loops, accesses,
            function, node, span,
        };
        this.declarations();
        for invariant in &program.invariants {
            this.span = Some(program.checks[invariant.check].span);
            // A conjunct fails the invariant whether it is false or faults, so their order never matters.
            let parts = operands(&invariant.condition, Operator::And).into_iter().map(|part| this.plain(part));
            let term = Term::Unordered(Head::Operator(Operator::And as u8), parts.collect());
            this.terms.push((term, this.span));
        }
        for id in (0..program.functions.len()).map(FunctionId::new) {
            this.code(id, prologues);
        }
        let (terms, mut allowance) = (std::mem::take(&mut this.terms), ALLOWANCE);
        while !this.try_swaps(&terms, &mut allowance) {}
        this
    }

    pub fn root(&self, class: usize) -> usize {
        self.classes.find(class)
    }

    pub fn slot(&self, slot: SlotId) -> usize {
        self.arrays.dimensions.len() + self.arrays.slots[slot.index()].family
    }

    pub fn local(&self, function: FunctionId, local: LocalId) -> usize {
        self.first_locals[function.index()] + local.index()
    }

    fn result(&self, function: FunctionId) -> usize {
        self.first_locals[function.index()] + self.program.functions[function].locals.len()
    }

    /// The classes whose values come from somewhere: indices, choices and arguments.
    pub fn candidates(&self) -> Vec<Candidate> {
        let mut names = BTreeMap::new();
        for (class, (name, dimension)) in self.arrays.dimensions.iter().enumerate() {
            let indices = Some(0..dimension.length);
            names.entry(self.root(class)).or_insert_with(|| (format!("the indices of `{name}`"), indices));
        }
        let mut sources: BTreeSet<usize> = self.choices.iter().map(|&(_, class)| self.root(class)).collect();
        for (id, function) in (0..).map(FunctionId).zip(&self.program.functions) {
            sources.extend((0..function.parameters).map(|local| self.root(self.local(id, LocalId::new(local)))));
        }
        for (family, name) in self.arrays.families.keys().enumerate() {
            let class = self.root(self.arrays.dimensions.len() + family);
            if sources.contains(&class) {
                names.entry(class).or_insert_with(|| (format!("the values of `{name}`"), None));
            }
        }
        let mut boundaries = BTreeMap::<usize, BTreeMap<i64, Option<Span>>>::new();
        for &(class, at, span) in &self.boundaries {
            let known = boundaries.entry(self.root(class)).or_default().entry(at).or_default();
            *known = known.or(span);
        }
        let broken: BTreeMap<_, _> = self.broken.iter().rev().map(|&(class, span)| (self.root(class), span)).collect();
        let candidate = |(class, (name, indices)): (usize, (String, Option<Range<i64>>))| {
            let own = boundaries.remove(&class).unwrap_or_default();
            let within = indices.clone().unwrap_or(-LARGEST_VALUE..LARGEST_VALUE);
            let gaps = own.keys().zip(own.keys().skip(1)).map(|(&start, &end)| start..end);
            let widest = gaps
                .filter(|gap| within.start <= gap.start && gap.end <= within.end.min(LARGEST_VALUE))
                .filter(|gap| (2..=LARGEST_SORT).contains(&(gap.end - gap.start)))
                .max_by_key(|gap| gap.end - gap.start);
            let inner = own.iter().filter(|(at, _)| within.start < **at && **at < within.end).find_map(|(_, at)| *at);
            let values = match broken.get(&class) {
                Some(span) => Err(*span),
                None => widest.ok_or(inner),
            };
            let is_worth_blame = indices.is_some_and(|indices| indices.end > 1);
            let least = own.keys().next().filter(|_| own.len() > 2 && !broken.contains_key(&class));
            let singled_out = least.copied().filter(|least| own.contains_key(&(least + 1)));
            Candidate { class, name, values: values.map_err(|span| span.filter(|_| is_worth_blame)), singled_out }
        };
        names.into_iter().map(candidate).collect()
    }

    fn declarations(&mut self) {
        let (program, arrays) = (self.program, self.arrays);
        for (class, dimension) in arrays.dimensions.values().enumerate() {
            self.keep_within(class, &Int::ZERO, &(dimension.length - 1).into());
        }
        let mut initials = vec![None; arrays.families.len()];
        for ((id, slot), location) in (0..).map(SlotId).zip(&program.slots).zip(&arrays.slots) {
            self.keep_in_domain(self.slot(id), &slot.domain);
            if small(&slot.initial).is_none() {
                self.break_class(self.slot(id));
            }
            // The search stores a value by its distance from the initial one, and moves it as it is.
            if *initials[location.family].get_or_insert((&slot.initial, &slot.domain)) != (&slot.initial, &slot.domain)
            {
                self.fix(location);
            }
        }
        for (id, function) in (0..).map(FunctionId).zip(&program.functions) {
            for (local, declared) in (0..).map(LocalId).zip(&function.locals) {
                self.keep_in_domain(self.local(id, local), &declared.domain);
            }
        }
    }

    fn code(&mut self, id: FunctionId, prologues: &Prologues) {
        let function = &self.program.functions[id];
        let is_exempt = |node: NodeId| prologues.has(id, node);
        let mut loops = Loop::all(function);
        loops.retain(|each| !is_exempt(each.control[1]));
        let control: BTreeSet<NodeId> = loops.iter().flat_map(|each| each.control).collect();
        self.function = id;
        self.accesses.clear();
        let mut terms = BTreeMap::new();
        for (at, node) in (0..).map(NodeId).zip(&function.nodes) {
            if !is_exempt(at) && !control.contains(&at) {
                (self.node, self.span) = (at, Some(node.span));
                terms.insert(at, self.action(&node.action));
            }
        }
        assignments::combine(function, &mut terms);
        for (at, terms) in terms {
            self.terms.extend(terms.into_iter().map(|term| (term, Some(function.nodes[at].span))));
        }
        let live = if loops.is_empty() { Vec::new() } else { live_locals(function) };
        for each in loops {
            self.span = Some(function.nodes[each.control[1]].span);
            self.keep_within(self.local(id, each.index), &each.low, &(&each.high - Int::ONE));
            let order = each.order(function, &live, &self.accesses);
            let is_for_proofs = matches!(order, Order::FreeButForChoices | Order::Doubtful);
            if order == Order::Fixed || is_for_proofs && !self.frees_loops {
                self.break_class(self.local(id, each.index));
            }
            self.loops.extend(is_for_proofs.then_some((id, each, order)));
        }
    }

    fn action(&mut self, action: &'a Action) -> Vec<Term> {
        let (program, id) = (self.program, self.function);
        let function = &program.functions[id];
        match action {
            Action::Skip { .. } | Action::Choose { .. } | Action::Finish { value: None } => Vec::new(),
            Action::Assign { place, value, .. } => {
                let (target, class) = self.place(place, true);
                let domain = domain_of(program, function, place);
                if let Expr::Any(choice) = value
                    && !matches!(domain, Domain::Reference(_))
                    && !matches!(choice, Domain::Reference(_))
                    && choice.bounds().is_some_and(|(low, high)| high - low < WIDEST_CHOICE.into())
                {
                    self.keep_in_domain(class, choice);
                    self.choices.push(((id, self.node), class));
                    return vec![target];
                }
                vec![target, self.flow(value, class, domain)]
            }
            Action::Branch { condition, .. }
            | Action::Assert { condition, .. }
            | Action::Await { condition, .. }
            | Action::Assume { condition, .. } => vec![self.plain(condition)],
            Action::Start { function: callee, arguments, .. } => {
                let parameters = (0..).map(LocalId).zip(&program.functions[*callee].locals);
                let pass = |((local, declared), value): ((_, &'a crate::program::Local), _)| {
                    self.flow(value, self.local(*callee, local), &declared.domain)
                };
                parameters.zip(arguments).map(pass).collect()
            }
            Action::Finish { value: Some(value) } => {
                vec![self.flow(value, self.result(id), function.result.as_ref().unwrap_or(&Domain::Int))]
            }
            Action::Wait { joins, .. } => {
                for (join, local) in joins.iter().filter_map(|join| Some((join, join.result?))) {
                    for node in &function.nodes {
                        let Action::Start { function: callee, group, .. } = node.action else { continue };
                        if group != join.group {
                            continue;
                        }
                        self.classes.union(self.local(id, local), self.result(callee));
                        let domains = [Some(&function.locals[local].domain), program.functions[callee].result.as_ref()];
                        let has_reference = domains.iter().any(|domain| matches!(domain, Some(Domain::Reference(_))));
                        // The search does not rename the result of a thread that waits to be joined.
                        if function.groups[group] != Group::Call || has_reference && domains[0] != domains[1] {
                            self.break_class(self.result(callee));
                            domains.into_iter().flatten().for_each(|domain| self.fix_objects(domain));
                        }
                    }
                }
                Vec::new()
            }
        }
    }

    /// Puts a boundary beside each constant, unless the swap with its neighbour leaves the term as it is.
    ///
    /// In `forall i: next[i] != i`, indices and values can only be swapped together. Then this joins their classes,
    /// and gives `false` to start again.
    fn try_swaps(&mut self, terms: &[(Term, Option<Span>)], allowance: &mut usize) -> bool {
        let broken: BTreeSet<usize> = self.broken.iter().map(|&(class, _)| self.root(class)).collect();
        let mut known: BTreeSet<_> = self.boundaries.iter().map(|&(class, at, _)| (self.root(class), at)).collect();
        let mut found = Vec::new();
        for (term, span) in terms {
            let (mut swaps, size) = (BTreeSet::new(), term.size());
            *allowance = allowance.saturating_sub(size);
            let original = term.renamed(&mut |class, value| {
                let class = self.root(class);
                swaps.extend([(class, value), (class, value + 1)].into_iter().filter(|_| !broken.contains(&class)));
                value
            });
            let mut survives = |classes: &[usize], at: i64| {
                let mut swap = |class: usize, value: i64| {
                    let is_swapped = (at - 1..=at).contains(&value) && classes.contains(&self.root(class));
                    if is_swapped { 2 * at - 1 - value } else { value }
                };
                *allowance = allowance.saturating_sub(size);
                *allowance > 0 && term.renamed(&mut swap) == original
            };
            for &(class, at) in &swaps {
                if known.contains(&(class, at)) || survives(&[class], at) {
                    continue;
                }
                let together: Vec<usize> = swaps.iter().filter(|swap| swap.1 == at).map(|swap| swap.0).collect();
                if together.len() > 1 && survives(&together, at) {
                    together.iter().for_each(|&other| _ = self.classes.union(class, other));
                    return false;
                }
                known.insert((class, at));
                found.push((class, at, *span));
            }
        }
        self.boundaries.extend(found);
        true
    }

    fn separate(&mut self, class: usize, at: &Int) {
        self.boundaries.extend(small(at).map(|at| (class, at, self.span)));
    }

    fn keep_within(&mut self, class: usize, low: &Int, high: &Int) {
        self.separate(class, low);
        self.separate(class, &(high + Int::ONE));
    }

    fn keep_in_domain(&mut self, class: usize, domain: &Domain) {
        domain.bounds().into_iter().for_each(|(low, high)| self.keep_within(class, &low, &high));
    }

    fn break_class(&mut self, class: usize) {
        self.broken.push((class, self.span));
    }

    /// Keeps a slot or an object where it is.
    fn fix(&mut self, location: &Location) {
        location.indices.iter().for_each(|&(dimension, _)| self.break_class(dimension));
    }

    fn fix_objects(&mut self, domain: &Domain) {
        if let Domain::Reference(objects) = domain {
            objects.iter().for_each(|(_, name)| self.fix(&self.arrays.objects[name]));
        }
    }
}

fn small(value: &Int) -> Option<i64> {
    i64::try_from(value).ok().filter(|value| (-LARGEST_VALUE..=LARGEST_VALUE).contains(value))
}
