//! Reads addresses back as elements of arrays and fields of objects, to see which values serve as which indices.

use std::collections::{BTreeMap, BTreeSet};

use super::{Inference, Objects};
use crate::engine::search::symmetry::arrays::Location;
use crate::engine::search::symmetry::domain_of;
use crate::engine::search::symmetry::loops::Access;
use crate::engine::search::symmetry::term::{Head, Term};
use crate::int::Int;
use crate::program::{Domain, Expr, LocalId, Operator, Place};

impl<'a> Inference<'a> {
    pub(super) fn place(&mut self, place: &'a Place, writes: bool) -> (Term, usize) {
        let (arrays, node) = (self.arrays, self.node);
        let mut spans = BTreeMap::new();
        for &(dimension, index) in place.slots().iter().flat_map(|slot| &arrays.slots[slot.index()].indices) {
            let (low, high) = spans.entry(dimension).or_insert((index, index));
            (*low, *high) = (index.min(*low), index.max(*high));
        }
        let locate = |address: i64| arrays.slots.get(usize::try_from(address).ok()?);
        let found = match place {
            Place::Local(local) => return (Term::Local(*local), self.local(self.function, *local)),
            Place::Slot(slot) => self.element(Sum { constant: slot.0.into(), ..Sum::default() }, &locate),
            Place::Computed { address, candidates } => self.sum(address).and_then(|sum| {
                // Without a reference, the constant has to lead into the array itself, and not just into some array.
                let is_own =
                    |at: &Location| candidates.iter().all(|slot| arrays.slots[slot.index()].family == at.family);
                (sum.base.is_some() || locate(sum.constant).is_some_and(is_own)).then(|| self.element(sum, &locate))?
            }),
        };
        // An index that cannot vary is a part of another, which only looks like one.
        let varies = |dimension: &usize| spans.get(dimension).is_some_and(|(low, high)| low < high);
        let found = found.filter(|element| element.computed.iter().all(varies));
        let Element { term, by, constant, .. } = found.unwrap_or_else(|| {
            place.slots().iter().for_each(|slot| self.fix(&arrays.slots[slot.index()]));
            let Place::Computed { address, .. } = place else { unreachable!("a slot is an element of its family") };
            Element::new(Term::Ordered(Head::Address, vec![self.plain(address)]))
        });
        let class = self.slot(place.slots()[0]);
        let mut families = BTreeSet::new();
        for &slot in place.slots() {
            self.classes.union(class, self.slot(slot));
            families.insert(arrays.slots[slot.index()].family);
        }
        // What a reference is known to point at must stay true of the permuted reference.
        for (dimension, (low, high)) in spans.into_iter().filter(|(dimension, _)| !constant.contains(dimension)) {
            self.keep_within(dimension, &low.into(), &high.into());
        }
        self.accesses.extend(families.into_iter().map(|family| Access { node, family, writes, by: by.clone() }));
        (term, class)
    }

    /// The address of one of the objects.
    pub(super) fn reference(&mut self, expr: &'a Expr, objects: &'a Objects) -> Term {
        if let Expr::If(condition, then, otherwise) = expr {
            let parts = vec![self.plain(condition), self.reference(then, objects), self.reference(otherwise, objects)];
            return Term::Ordered(Head::If, parts);
        }
        let arrays = self.arrays;
        let locate = |address: i64| {
            objects.iter().find(|(slot, _)| i64::from(slot.0) == address).map(|(_, name)| &arrays.objects[name])
        };
        // A payload that is not in use holds 0.
        if *expr == Expr::Const(Int::ZERO) && locate(0).is_none() {
            return Term::Number(Int::ZERO);
        }
        self.sum(expr).and_then(|sum| self.element(sum, &locate)).map(|element| element.term).unwrap_or_else(|| {
            objects.iter().for_each(|(_, name)| self.fix(&arrays.objects[name]));
            self.plain(expr)
        })
    }

    fn sum(&self, address: &'a Expr) -> Option<Sum<'a>> {
        let mut sum = Sum::default();
        // The lowering adds one part after another.
        let (mut rest, mut parts) = (address, Vec::new());
        while let Expr::Binary(Operator::Add, left, right) = rest {
            parts.push(&**right);
            rest = left;
        }
        for part in parts.into_iter().chain([rest]).rev() {
            match (part, self.objects_of(part)) {
                (_, Some(base)) => sum.base.replace(base).is_none().then_some(())?,
                // This may be `a[i + 1]`.
                (Expr::Const(_), _) if sum.indices.last().is_some_and(|index| index.1 == 1) => return None,
                (Expr::Const(value), _) => sum.constant += i64::from(i32::try_from(value).ok()?),
                (Expr::Binary(Operator::Multiply, index, stride), _) => {
                    let Expr::Const(stride) = &**stride else { return None };
                    sum.indices.push((index, stride.try_into().ok()?));
                }
                _ => sum.indices.push((part, 1)),
            }
        }
        // The term lists the indices by dimension, which must be the order in which they can fault.
        sum.indices.is_sorted_by(|outer, inner| outer.1 > inner.1).then_some(sum)
    }

    /// Matches the parts of an address with the dimensions of what it leads to.
    fn element(&mut self, sum: Sum<'a>, locate: &dyn Fn(i64) -> Option<&'a Location>) -> Option<Element> {
        let arrays = self.arrays;
        // For each object that the base may be, the dimensions that lie within it, at the address with all indices 0.
        let (mut family, mut starts) = (None, Vec::new());
        let bases = sum.base.map(|(_, objects)| objects.iter().map(|(_, name)| &arrays.objects[name]));
        let bases = bases.map_or(vec![(0, &[][..])], |all| all.map(|at| (at.address, &at.indices[..])).collect());
        for (address, outer) in bases {
            let start = locate(address + sum.constant)?;
            family.get_or_insert(start.family);
            starts.push(start.indices.strip_prefix(outer)?);
        }
        let shape = |start: &[(usize, i64)]| -> Vec<_> {
            start
                .iter()
                .map(|&(at, index)| (arrays.dimensions[at].length, arrays.dimensions[at].stride, index))
                .collect()
        };
        let first = shape(starts.first()?);
        starts.iter().all(|start| shape(start) == first).then_some(())?;
        let mut indices = sum.indices.iter().peekable();
        let fits = |&(_, stride, at): &(i64, i64, i64)| {
            indices.next_if(|&&(_, factor)| at == 0 && factor == stride).map(|index| index.0)
        };
        let matched: Vec<Option<&Expr>> = first.iter().map(fits).collect();
        indices.next().is_none().then_some(())?;

        let mut parts = Vec::from_iter(sum.base.map(|(place, _)| self.place(place, false).0));
        let (mut by, mut computed, mut constant) = (Vec::new(), Vec::new(), Vec::new());
        for (position, index) in matched.into_iter().enumerate() {
            let (dimension, value) = starts[0][position];
            let (term, class) =
                index.map_or((Term::Constant { value, class: dimension }, dimension), |it| self.value(it));
            for start in &starts {
                self.classes.union(class, start[position].0);
                by.extend(if let Term::Local(local) = term { Some((start[position].0, local)) } else { None });
            }
            match index {
                Some(_) => computed.extend(sum.base.is_none().then_some(dimension)),
                None => constant.extend(starts.iter().map(|start| start[position].0)),
            }
            parts.push(term);
        }
        let head = if sum.base.is_some() { Head::Field(family?) } else { Head::Element(family?) };
        Some(Element { term: Term::Ordered(head, parts), by, computed, constant })
    }

    /// If the expression reads a reference: from where, and what it may point at.
    pub(super) fn objects_of(&self, expr: &'a Expr) -> Option<(&'a Place, &'a Objects)> {
        let Expr::Read(place) = expr else { return None };
        let Domain::Reference(objects) = domain_of(self.program, &self.program.functions[self.function], place) else {
            return None;
        };
        Some((place, objects))
    }
}

/// An address: a reference, a constant, and indices with their strides.
#[derive(Default)]
struct Sum<'a> {
    base: Option<(&'a Place, &'a Objects)>,
    constant: i64,
    indices: Vec<(&'a Expr, i64)>,
}

struct Element {
    term: Term,
    /// The dimensions whose index is simply a local.
    by: Vec<(usize, LocalId)>,
    /// The dimensions with a computed index, unless the address begins with a reference; and those with a constant.
    computed: Vec<usize>,
    constant: Vec<usize>,
}

impl Element {
    fn new(term: Term) -> Self {
        Element { term, by: Vec::new(), computed: Vec::new(), constant: Vec::new() }
    }
}
