//! Runs of a rewrite system, compressed so that a run of 10^12 steps takes a few lines.

use std::fmt;

use super::{RuleId, StateId, SymbolId, System};
use crate::int::{self, Int};

/// A claimed run from an initial configuration to a target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub start: Membership,
    pub state: StateId,
    pub tree: Tree,
    /// The initial value of each variable.
    pub values: Vec<Int>,
    pub items: Vec<Item>,
    /// What [`Item::Subrun`] stands for: firings and earlier subruns, with positions relative to its own.
    pub subruns: Vec<Vec<Item>>,
    pub end: Membership,
}

/// Which of the system's initial or target sets holds a configuration, and the values of its `exists`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Membership {
    pub set: usize,
    pub choices: Vec<Int>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Fire(Firing),
    Repeat(Repeat),
    /// `strand` is the one at the position, which the subrun's own lineages call 0. Like them, it may be missing.
    Subrun {
        number: usize,
        at: Position,
        strand: Option<Int>,
    },
}

/// `count` rounds of the same firings, whose positions are relative to a cursor.
///
/// In round `i`, from 0, the cursor is `at` followed by `stride` taken `i` times; when `upwards`, taken
/// `count - 1 - i` times. With `C` a context whose hole is at `stride`, a repeat has one of four shapes:
///
/// - it *stays*: the stride is empty, and a round leaves the subtree at the cursor as it found it;
/// - it *grows*, downwards: a round turns `T` into `C[T]`;
/// - it *maps*, downwards: a round turns `C[X]` into `D[X]` and touches nothing at, above or below the hole;
/// - it *shrinks*, upwards: a round turns `C[T]` into `T`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Repeat {
    pub count: Int,
    pub at: Position,
    pub stride: Vec<u32>,
    pub upwards: bool,
    /// Its positions and trees are not compressed.
    pub body: Vec<Firing>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Firing {
    pub rule: RuleId,
    pub position: Position,
    /// The tree of the rule's right side that this firing writes.
    pub written: Tree,
    pub choices: Vec<Int>,
    /// Given by the engines that serve programs. It has no bearing on whether the run is valid.
    pub lineage: Option<Lineage>,
}

/// Where a firing happens, in terms that outlast changes to the tree.
///
/// A *strand* is a node's identity over time: a rewritten subtree and its first child keep the strand, and every
/// other child begins a new one. The root is strand 0. In a compiled program, strands are frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lineage {
    pub strand: Strand,
    /// The strand of the written tree's second child, if it has one.
    pub second_child: Option<Strand>,
}

/// The strand numbered `base + stride * round`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Strand {
    pub base: Int,
    pub stride: i8,
}

/// A path from the root: child numbers from 0, in pieces that are each taken some number of times.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Position(pub Vec<(Vec<u32>, Int)>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Tree {
    Node(SymbolId, Vec<Tree>),
    /// `context` nested `count` times around `inner`. The context has one hole, below its root, and no towers.
    Tower {
        context: Box<Tree>,
        count: Int,
        inner: Box<Tree>,
    },
    Hole,
}

impl Run {
    /// Every firing in turn, with its position counted from the root. There may be too many to collect.
    pub fn unrolled(&self) -> impl Iterator<Item = Firing> + '_ {
        let mut pending: Vec<Box<dyn Iterator<Item = Item> + '_>> = vec![Box::new(self.items.iter().cloned())];
        std::iter::from_fn(move || {
            loop {
                match pending.last_mut()?.next() {
                    None => _ = pending.pop(),
                    Some(Item::Fire(firing)) => return Some(firing),
                    Some(Item::Repeat(repeat)) if repeat.body.is_empty() => {}
                    Some(Item::Repeat(repeat)) => {
                        let rounds = int::inclusive_range(&Int::ZERO, &(&repeat.count - Int::ONE));
                        let round = move |round| repeat.round(&round).map(Item::Fire).collect::<Vec<_>>();
                        pending.push(Box::new(rounds.flat_map(round)));
                    }
                    Some(Item::Subrun { number, at, .. }) => {
                        pending.push(Box::new(self.subruns[number].iter().map(move |item| item.below(&at))))
                    }
                }
            }
        })
    }

    /// The number of firings in each item.
    pub fn lengths(&self) -> Vec<Int> {
        let length = |item: &Item, subruns: &[Int]| match item {
            Item::Fire(_) => Int::ONE,
            Item::Repeat(repeat) => &repeat.count * repeat.body.len(),
            Item::Subrun { number, .. } => subruns[*number].clone(),
        };
        let mut subruns = Vec::new();
        for body in &self.subruns {
            subruns.push(body.iter().map(|item| length(item, &subruns)).sum());
        }
        self.items.iter().map(|item| length(item, &subruns)).collect()
    }
}

impl Item {
    /// The firings that it spells out: for a repeat, those of one round.
    pub fn firings(&self) -> &[Firing] {
        match self {
            Item::Fire(firing) => std::slice::from_ref(firing),
            Item::Repeat(repeat) => &repeat.body,
            Item::Subrun { .. } => &[],
        }
    }

    /// The same, in the subtree at a position.
    pub fn below(&self, prefix: &Position) -> Item {
        let mut item = self.clone();
        let (Item::Fire(Firing { position: own, .. })
        | Item::Repeat(Repeat { at: own, .. })
        | Item::Subrun { at: own, .. }) = &mut item;
        own.0.splice(..0, prefix.0.iter().cloned());
        item
    }
}

impl Repeat {
    pub fn cursor(&self, round: &Int) -> Position {
        let strides = if self.upwards { &self.count - Int::ONE - round } else { round.clone() };
        Position(self.at.0.iter().cloned().chain([(self.stride.clone(), strides)]).collect())
    }

    /// The firings of a round, with their positions counted from the root.
    pub fn round(&self, round: &Int) -> impl Iterator<Item = Firing> + use<'_> {
        let cursor = self.cursor(round);
        self.body.iter().map(move |firing| Firing {
            position: Position([&cursor.0[..], &firing.position.0].concat()),
            ..firing.clone()
        })
    }
}

impl Position {
    /// The position at the end of a path, with each stretch of equal child numbers as one piece.
    pub fn of(path: &[u32]) -> Position {
        Position(path.chunk_by(|a, b| a == b).map(|equal| (vec![equal[0]], equal.len().into())).collect())
    }

    /// The same position as it reads best: equal neighbours are merged, and what is taken only a few times is spelt out.
    pub fn tidied(&self) -> Position {
        let mut merged: Vec<(Vec<u32>, Int)> = Vec::new();
        for (path, count) in self.0.iter().filter(|(path, count)| !path.is_empty() && !count.is_zero()) {
            let is_simple = count.is_one() || path.iter().all(|step| *step == path[0]);
            let pieces = if is_simple { Position::of(path).0 } else { vec![(path.clone(), Int::ONE)] };
            for (path, times) in pieces {
                match merged.last_mut() {
                    Some((last, total)) if *last == path => *total += times * count,
                    _ => merged.push((path, times * count)),
                }
            }
        }
        let spelt_out = |(path, count): (Vec<u32>, Int)| match usize::try_from(&count) {
            Ok(few @ ..=3) => (path.repeat(few), Int::ONE),
            _ => (path, count),
        };
        Position(merged.into_iter().map(spelt_out).collect())
    }

    /// The child numbers one by one. There may be too many to collect.
    pub fn steps(&self) -> impl Iterator<Item = u32> {
        self.0.iter().filter(|(path, count)| !path.is_empty() && *count > Int::ZERO).flat_map(|(path, count)| {
            std::iter::repeat_n(path, usize::try_from(count).unwrap_or(usize::MAX)).flatten().copied()
        })
    }
}

/// `root`, `0.1`, or `(0.1)^1,000.0`.
impl fmt::Display for Position {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pieces = self.tidied().0.into_iter().map(|(path, count)| {
            let path = path.iter().map(u32::to_string).collect::<Vec<_>>().join(".");
            if count.is_one() { path } else { format!("({path})^{}", int::grouped(&count)) }
        });
        let text = pieces.collect::<Vec<_>>().join(".");
        out.write_str(if text.is_empty() { "root" } else { &text })
    }
}

impl Tree {
    /// The tree as in a `.gtrs` file. A tower reads `[f(a, □)]^1,000(b)`.
    pub fn text(&self, system: &System) -> String {
        match self {
            Tree::Node(symbol, children) => {
                super::text::applied(&system.symbols[*symbol].name, children.iter().map(|child| child.text(system)))
            }
            Tree::Tower { context, count, inner } => {
                format!("[{}]^{}({})", context.text(system), int::grouped(count), inner.text(system))
            }
            Tree::Hole => "□".to_owned(),
        }
    }

    /// The child numbers that lead to the first hole outside any tower.
    pub fn path_to_hole(&self) -> Option<Vec<u32>> {
        match self {
            Tree::Hole => Some(Vec::new()),
            Tree::Tower { .. } => None,
            Tree::Node(_, children) => {
                (0..).zip(children).find_map(|(index, child)| Some([vec![index], child.path_to_hole()?].concat()))
            }
        }
    }
}
