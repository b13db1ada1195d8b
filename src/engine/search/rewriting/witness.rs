//! From a visit back to the run that led to it, with regular stretches written as repeats.

use super::{Origin, Search};
use crate::gtrs::forest::TreeId;
use crate::gtrs::run::{Firing, Item, Membership, Position, Repeat, Run, Tree};

/// The longest body that is looked for.
const LONGEST_BODY: usize = 16;
/// Fewer rounds read better written out.
const FEWEST_ROUNDS: usize = 4;

/// A firing, with its position kept apart as a path.
type Step = (Firing, Vec<u32>);

impl Search<'_> {
    pub(super) fn witness(&self, mut visit: usize, end: Membership) -> Run {
        let mut steps = Vec::new();
        let start = loop {
            match self.visits[visit].origin {
                Origin::Initial(ref start) => break start.clone(),
                Origin::Step { from, rule, node, written, ref choices } => {
                    let nodes = self.nodes(self.visits[from].configuration.1);
                    let upwards = std::iter::successors(nodes[node].parent, |(parent, _)| nodes[*parent].parent);
                    let mut path: Vec<u32> = upwards.map(|(_, hole)| hole).collect();
                    path.reverse();
                    let (written, choices) = (self.export(written), choices.clone());
                    steps.push((Firing { rule, position: Position::default(), written, choices, lineage: None }, path));
                    visit = from;
                }
            }
        };
        steps.reverse();
        let (store, tree) = self.visits[visit].configuration;
        let tree = self.export(tree);
        let store = &self.stores[store];
        Run {
            start,
            state: store.state,
            tree,
            values: store.values.clone(),
            items: compress(&steps),
            subruns: Vec::new(),
            end,
        }
    }

    fn export(&self, tree: TreeId) -> Tree {
        self.forest.export(tree).expect("only small trees are listed as members")
    }
}

fn compress(mut steps: &[Step]) -> Vec<Item> {
    let mut items = Vec::new();
    while let Some((firing, path)) = steps.first() {
        let (item, length) = (1..=LONGEST_BODY)
            .find_map(|body| leading_repeat(steps, body))
            .unwrap_or_else(|| (Item::Fire(Firing { position: Position::of(path), ..firing.clone() }), 1));
        items.push(item);
        steps = &steps[length..];
    }
    items
}

/// A repeat with a body of `length` firings that the steps begin with, and how many steps it covers.
fn leading_repeat(steps: &[Step], length: usize) -> Option<(Item, usize)> {
    let rounds = steps.chunks_exact(length);
    let (first, second) = (rounds.clone().next()?, rounds.clone().nth(1)?);
    let (from, to) = (cursor(first), cursor(second));
    let upwards = to.len() < from.len();
    let stride = if upwards { from.strip_prefix(to) } else { to.strip_prefix(from) }?;
    let follows = |(before, after): &(&[Step], &[Step])| {
        let (upper, lower) = if upwards { (after, before) } else { (before, after) };
        let (top, bottom) = (cursor(upper), cursor(lower));
        bottom.strip_prefix(top) == Some(stride)
            && upper.iter().zip(*lower).all(|(a, b)| a.0 == b.0 && a.1[top.len()..] == b.1[bottom.len()..])
    };
    let count = 1 + rounds.clone().zip(rounds.skip(1)).take_while(follows).count();
    if count < FEWEST_ROUNDS {
        return None;
    }
    let at = Position::of(if upwards { &from[..from.len() - (count - 1) * stride.len()] } else { from });
    let body =
        first.iter().map(|(firing, path)| Firing { position: Position::of(&path[from.len()..]), ..firing.clone() });
    let repeat = Repeat { count: count.into(), at, stride: stride.to_vec(), upwards, body: body.collect() };
    Some((Item::Repeat(repeat), count * length))
}

/// The lowest node above all the steps of a round.
fn cursor(round: &[Step]) -> &[u32] {
    round
        .iter()
        .fold(&round[0].1, |common, (_, path)| &common[..common.iter().zip(path).take_while(|(a, b)| a == b).count()])
}
