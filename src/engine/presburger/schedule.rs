//! Lays a derivation out in time. Its firings, sorted by their moments, are a run; a pump becomes repeats, and a
//! shared part becomes a subrun for each moment.

use std::collections::BTreeMap;

use super::derivation::{Derivation, MOST_NODES};
use super::phased::{Moment, Phased};
use crate::gtrs::RuleId;
use crate::gtrs::run::{Firing, Item, Lineage, Position, Repeat, Strand, Tree};
use crate::int::Int;

/// The initial tree, the steps and the subruns. `choices` gives the choices of a firing. `None` if a tree that has to be
/// written down is too large.
pub fn schedule(
    grammar: &Phased,
    derivation: &Derivation,
    shared: &[Derivation],
    choices: &dyn Fn(RuleId, Moment) -> Vec<Int>,
) -> Option<(Tree, Vec<Item>, Vec<Vec<Item>>)> {
    let (items, laid_out) = Default::default();
    let mut scheduler = Scheduler { grammar, choices, shared, laid_out, items, strands: Int::ONE };
    let (mut sizes, mut mentions, mut subruns) = (Vec::new(), vec![0; shared.len()], Vec::new());
    shared.iter().chain([derivation]).for_each(|each| each.count_mentions(&mut mentions));
    for (number, part) in shared.iter().enumerate() {
        sizes.push(Some(scheduler.first_size(part, &sizes)).filter(|size| *size <= MOST_NODES)?);
        if mentions[number] > 1 {
            scheduler.lay_out(number, sizes[number] == 1, &mut subruns);
        }
    }
    let derivation = scheduler.with_uniform_copies(derivation);
    scheduler.visit(&derivation, &Position::default(), &Int::ZERO);
    let tree = scheduler.first_tree(&derivation, &Tree::Hole);
    Some((tree, scheduler.items.into_values().flatten().collect(), subruns))
}

struct Scheduler<'a> {
    grammar: &'a Phased,
    choices: &'a dyn Fn(RuleId, Moment) -> Vec<Int>,
    shared: &'a [Derivation],
    /// For each shared part that is named more than once, what it does in each moment.
    laid_out: BTreeMap<usize, Vec<(Moment, Item)>>,
    items: BTreeMap<Moment, Vec<Item>>,
    /// The first unused strand number.
    strands: Int,
}

/// The firings of one copy of a context. Its strands are numbered from 1; 0 is the one by which it is entered.
#[derive(Default)]
struct Round {
    firings: Vec<Relative>,
    strands: usize,
    /// The path to the hole, the strand there, and how many firings come before it.
    hole: (Vec<u32>, usize, usize),
}

struct Relative {
    rule: RuleId,
    moment: Moment,
    path: Vec<u32>,
    written: Tree,
    strand: usize,
    second_child: Option<usize>,
}

impl Scheduler<'_> {
    /// The children of a production's node, and the rest of the run, if the derivation has them.
    fn parts<'d>(&self, at: usize, members: &'d [Derivation]) -> (&'d [Derivation], Option<&'d Derivation>) {
        let production = &self.grammar.productions[at];
        match members.split_last() {
            Some((rest, children)) if production.firing.is_some() || production.symbol.is_none() => {
                (children, Some(rest))
            }
            _ => (members, None),
        }
    }

    /// Strand 0 stands for the one by which a copy is entered. A part that begins with others has no lineages.
    fn lay_out(&mut self, number: usize, begins_as_leaf: bool, subruns: &mut Vec<Vec<Item>>) {
        self.visit(&self.shared[number], &Position::default(), &Int::ZERO);
        let as_one = |(moment, mut body): (Moment, Vec<Item>)| {
            if !begins_as_leaf {
                body = body.into_iter().map(|item| entered_by(item, None)).collect();
            }
            if body.len() == 1 {
                return (moment, body.remove(0));
            }
            subruns.push(body);
            (moment, Item::Subrun { number: subruns.len() - 1, at: Position::default(), strand: Some(Int::ZERO) })
        };
        self.laid_out.insert(number, std::mem::take(&mut self.items).into_iter().map(as_one).collect());
    }

    /// The nodes of the tree with which a shared part begins, given those of the earlier ones.
    fn first_size(&self, part: &Derivation, sizes: &[usize]) -> usize {
        match part {
            Derivation::Apply(at, members) if self.grammar.productions[*at].symbol.is_some() => {
                1 + self.parts(*at, members).0.iter().map(|child| self.first_size(child, sizes)).sum::<usize>()
            }
            Derivation::Apply(_, members) => self.first_size(&members[0], sizes),
            Derivation::Shared(number) => sizes[*number],
            Derivation::Pump { .. } | Derivation::Hole => unreachable!("a shared part has neither pumps nor holes"),
        }
    }

    /// The tree with which a derivation begins.
    fn first_tree(&self, derivation: &Derivation, hole: &Tree) -> Tree {
        match derivation {
            Derivation::Hole => hole.clone(),
            Derivation::Shared(number) => self.first_tree(&self.shared[*number], hole),
            Derivation::Apply(at, members) => match self.grammar.productions[*at].symbol {
                Some(symbol) => Tree::Node(
                    symbol,
                    self.parts(*at, members).0.iter().map(|each| self.first_tree(each, hole)).collect(),
                ),
                None => self.first_tree(&members[0], hole),
            },
            Derivation::Pump { context, count, inner } => {
                let context = self.first_tree(context, &Tree::Hole);
                if !has_hole(&context) {
                    return context;
                }
                Tree::Tower {
                    context: Box::new(context),
                    count: count.clone(),
                    inner: Box::new(self.first_tree(inner, hole)),
                }
            }
        }
    }

    /// Spells out the innermost copy of each pump whose inner derivation might begin or end with another tree than
    /// a further copy would.
    fn with_uniform_copies(&self, derivation: &Derivation) -> Derivation {
        match derivation {
            Derivation::Hole | Derivation::Shared(_) => derivation.clone(),
            Derivation::Apply(at, members) => {
                Derivation::Apply(*at, members.iter().map(|each| self.with_uniform_copies(each)).collect())
            }
            Derivation::Pump { context, count, inner } => {
                let inner = self.with_uniform_copies(inner);
                let same = |tree: &dyn Fn(&Derivation) -> Option<Tree>| {
                    tree(context).is_some_and(|own| Some(own) == tree(&inner))
                };
                let uniform = same(&|each| Some(self.first_tree(each, &Tree::Hole)))
                    && (self.last_tree(context).is_none() || same(&|each| self.last_tree(each)));
                let (count, inner) =
                    if uniform { (count.clone(), inner) } else { (count - Int::ONE, context.filled(&inner)) };
                Derivation::Pump { context: context.clone(), count, inner: Box::new(inner) }
            }
        }
    }

    /// The tree with which a derivation ends, unless that depends on a hole, a shared part or the count of a pump.
    fn last_tree(&self, derivation: &Derivation) -> Option<Tree> {
        match derivation {
            Derivation::Hole | Derivation::Shared(_) => None,
            Derivation::Pump { context, .. } => self.last_tree(context),
            Derivation::Apply(at, members) => match self.parts(*at, members) {
                (_, Some(rest)) => self.last_tree(rest),
                (children, None) => {
                    let children = children.iter().map(|each| self.last_tree(each)).collect::<Option<_>>()?;
                    Some(Tree::Node(self.grammar.productions[*at].symbol?, children))
                }
            },
        }
    }

    /// Schedules a derivation, and gives the strand of the second child of its first tree.
    fn visit(&mut self, derivation: &Derivation, position: &Position, strand: &Int) -> Option<Int> {
        let (at, members) = match derivation {
            Derivation::Apply(at, members) => (*at, members),
            Derivation::Pump { context, count, inner } => {
                self.visit_pump(context, count, inner, position, strand);
                return None;
            }
            Derivation::Shared(number) => {
                let Some(items) = self.laid_out.get(number) else {
                    return self.visit(&self.shared[*number], position, strand);
                };
                for (moment, item) in items {
                    self.items.entry(*moment).or_default().push(entered_by(item.below(position), Some(strand)));
                }
                return None;
            }
            Derivation::Hole => return None,
        };
        let (children, rest) = self.parts(at, members);
        let mut second_child = None;
        for (index, child) in children.iter().enumerate() {
            let own = if index == 0 { strand.clone() } else { self.allocate(&Int::ONE) };
            self.visit(child, &extended(position, &[index as u32], &Int::ONE), &own);
            second_child = second_child.or((index == 1).then_some(own));
        }
        let Some(rest) = rest else { return second_child };
        let Some((rule, moment)) = self.grammar.productions[at].firing else {
            return self.visit(rest, position, strand);
        };
        // The firing comes before all that follows from it, but only the visit tells the new child's strand.
        let slot = self.items.entry(moment).or_default().len();
        let started = self.visit(rest, position, strand);
        let fixed = |base: Int| Strand { base, stride: 0 };
        let firing = Firing {
            rule,
            position: position.clone(),
            written: self.first_tree(rest, &Tree::Hole),
            choices: (self.choices)(rule, moment),
            lineage: Some(Lineage { strand: fixed(strand.clone()), second_child: started.map(fixed) }),
        };
        self.items.entry(moment).or_default().insert(slot, Item::Fire(firing));
        second_child
    }

    fn visit_pump(&mut self, context: &Derivation, count: &Int, inner: &Derivation, position: &Position, entry: &Int) {
        let mut copy = Round::default();
        self.collect(context, &mut Vec::new(), 0, &self.first_tree(context, &Tree::Hole), &mut copy);
        let (stride, hole_strand, before_hole) = copy.hole.clone();
        // Each strand of the context becomes a family, with one member for each copy.
        let families: Vec<Int> = (0..copy.strands).map(|_| self.allocate(count)).collect();
        let strand_in = |strand: usize, index: &Int, stride: i8| match (strand, hole_strand) {
            (0, _) if hole_strand == 0 || index.is_zero() => Strand { base: entry.clone(), stride: 0 },
            (0, _) => Strand { base: &families[hole_strand - 1] + index - Int::ONE, stride },
            _ => Strand { base: &families[strand - 1] + index, stride },
        };
        // Only a moment that rewrites the path to the hole after the hole itself has to wait for the inner copies.
        let consumes = |moment: Moment| {
            copy.firings[before_hole..].iter().any(|each| each.moment == moment && stride.starts_with(&each.path))
        };
        let mut bodies: BTreeMap<(bool, Moment), Vec<&Relative>> = BTreeMap::new();
        for (index, each) in copy.firings.iter().enumerate() {
            bodies.entry((index >= before_hole && consumes(each.moment), each.moment)).or_default().push(each);
        }
        // Where each copy is entered by a strand of the one before, the first is the odd one out and is spelt out.
        let skipped = Int::from(hole_strand != 0);
        let items_of = |body: &[&Relative], upwards: bool| {
            let firings = |prefix: &Position, index: &Int, step: i8| -> Vec<Firing> {
                let firing = |each: &&Relative| Firing {
                    rule: each.rule,
                    position: extended(prefix, &each.path, &Int::ONE),
                    written: each.written.clone(),
                    choices: Vec::new(),
                    lineage: Some(Lineage {
                        strand: strand_in(each.strand, index, step),
                        second_child: each.second_child.map(|strand| strand_in(strand, index, step)),
                    }),
                };
                body.iter().map(firing).collect()
            };
            let (first, step) = if upwards { (count - Int::ONE, -1) } else { (skipped.clone(), 1) };
            let (at, body) = (extended(position, &stride, &skipped), firings(&Position::default(), &first, step));
            let repeat = Item::Repeat(Repeat { count: count - &skipped, at, stride: stride.clone(), upwards, body });
            let single = firings(position, &Int::ZERO, 0).into_iter().filter(|_| skipped.is_one());
            let mut items: Vec<Item> = single.map(Item::Fire).collect();
            items.insert(if upwards { 0 } else { items.len() }, repeat);
            items
        };
        let inner_strand = strand_in(0, count, 0).base;
        let (ascents, descents): (Vec<_>, Vec<_>) = bodies.into_iter().partition(|((upwards, _), _)| *upwards);
        for ((_, moment), body) in descents {
            self.items.entry(moment).or_default().extend(items_of(&body, false));
        }
        self.visit(inner, &extended(position, &stride, count), &inner_strand);
        for ((_, moment), body) in ascents {
            self.items.entry(moment).or_default().extend(items_of(&body, true));
        }
    }

    fn collect(
        &self,
        derivation: &Derivation,
        path: &mut Vec<u32>,
        strand: usize,
        hole: &Tree,
        copy: &mut Round,
    ) -> Option<usize> {
        let Derivation::Apply(at, members) = derivation else {
            copy.hole = (path.clone(), strand, copy.firings.len());
            return None;
        };
        let (children, rest) = self.parts(*at, members);
        let mut second_child = None;
        for (index, child) in children.iter().enumerate() {
            copy.strands += usize::from(index > 0);
            let own = if index == 0 { strand } else { copy.strands };
            path.push(index as u32);
            self.collect(child, path, own, hole, copy);
            path.pop();
            second_child = second_child.or((index == 1).then_some(own));
        }
        let Some(rest) = rest else { return second_child };
        let Some((rule, moment)) = self.grammar.productions[*at].firing else {
            return self.collect(rest, path, strand, hole, copy);
        };
        let (slot, written) = (copy.firings.len(), self.first_tree(rest, hole));
        copy.firings.push(Relative { rule, moment, path: path.clone(), written, strand, second_child: None });
        copy.firings[slot].second_child = self.collect(rest, path, strand, hole, copy);
        second_child
    }

    fn allocate(&mut self, count: &Int) -> Int {
        let first = self.strands.clone();
        self.strands += count;
        first
    }
}

/// An item of a shared part, in a copy that is entered by the strand. The other strands of a copy have no numbers, so
/// an item that names one loses its lineage.
fn entered_by(mut item: Item, entry: Option<&Int>) -> Item {
    match &mut item {
        Item::Subrun { strand, .. } => *strand = strand.take().filter(Int::is_zero).and(entry.cloned()),
        Item::Fire(Firing { lineage, .. }) => {
            let own = lineage.take().filter(|own| own.strand.base.is_zero() && own.second_child.is_none());
            let strand = own.and(entry).map(|base| Strand { base: base.clone(), stride: 0 });
            *lineage = strand.map(|strand| Lineage { strand, second_child: None });
        }
        Item::Repeat(_) => unreachable!("a shared part has no pumps"),
    }
    item
}

fn has_hole(tree: &Tree) -> bool {
    match tree {
        Tree::Hole => true,
        Tree::Node(_, children) => children.iter().any(has_hole),
        Tree::Tower { .. } => false,
    }
}

/// The position followed by `path`, `times` times.
fn extended(position: &Position, path: &[u32], times: &Int) -> Position {
    let mut pieces = position.0.clone();
    match pieces.last_mut() {
        _ if path.is_empty() || times.is_zero() => {}
        Some((last, once)) if once.is_one() && times.is_one() => last.extend(path),
        _ => pieces.push((path.to_vec(), times.clone())),
    }
    Position(pieces)
}
