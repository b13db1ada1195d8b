//! Runs of a rewrite system, compressed so that a run of 10^12 steps takes a few lines.

use super::{RuleId, StateId, SymbolId};
use crate::int::Int;

/// A claimed run from an initial configuration to a target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub start: Membership,
    pub state: StateId,
    pub tree: Tree,
    /// The initial value of each variable.
    pub values: Vec<Int>,
    pub items: Vec<Item>,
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

impl Item {
    /// The firings of one round.
    pub fn firings(&self) -> &[Firing] {
        match self {
            Item::Fire(firing) => std::slice::from_ref(firing),
            Item::Repeat(repeat) => &repeat.body,
        }
    }

    /// The number of firings in all rounds.
    pub fn length(&self) -> Int {
        match self {
            Item::Fire(_) => Int::ONE,
            Item::Repeat(repeat) => &repeat.count * repeat.body.len(),
        }
    }
}

impl Repeat {
    /// The firings of a round, with their positions counted from the root.
    pub fn round(&self, round: &Int) -> impl Iterator<Item = Firing> {
        let strides = if self.upwards { &self.count - Int::ONE - round } else { round.clone() };
        self.body.iter().map(move |firing| {
            let pieces = [&self.at.0[..], &[(self.stride.clone(), strides.clone())], &firing.position.0].concat();
            Firing { position: Position(pieces), ..firing.clone() }
        })
    }
}

impl Position {
    /// The position at the end of a path, with each stretch of equal child numbers as one piece.
    pub fn of(path: &[u32]) -> Position {
        Position(path.chunk_by(|a, b| a == b).map(|equal| (vec![equal[0]], equal.len().into())).collect())
    }

    /// The child numbers one by one. There may be too many to collect.
    pub fn steps(&self) -> impl Iterator<Item = u32> {
        self.0.iter().filter(|(path, count)| !path.is_empty() && *count > Int::ZERO).flat_map(|(path, count)| {
            std::iter::repeat_n(path, usize::try_from(count).unwrap_or(usize::MAX)).flatten().copied()
        })
    }
}

impl Tree {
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
