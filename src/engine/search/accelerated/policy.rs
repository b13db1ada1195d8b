//! How a run schedules and chooses, and what it keeps an eye on while it skips.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, Hasher};

use dashu_base::Abs;
use fastrand::Rng;
use rustc_hash::{FxBuildHasher, FxHasher};

use crate::int::{self, Int};
use crate::program::replay::{Sampled, Table};
use crate::program::semantics::{Choice, End, Frame, Stepper};
use crate::program::{Action, CheckId, Expr, FunctionId, NodeId, Place, Program, flow};

/// How many frames may sleep, how many of their steps are looked ahead, and how many conditions are watched.
const SLEEPERS: usize = 2;
const LOOKAHEAD: usize = 4;
const CONDITIONS: usize = 4;
/// A choice among more values than this takes one of the program's numbers.
const FEW_VALUES: u8 = 64;

/// What all runs want to know of the program.
pub struct Survey<'a> {
    pub program: &'a Program,
    /// The magnitudes of its constants, in rising order.
    constants: Vec<Int>,
    /// Beyond all of them.
    pub far: Int,
    pub is_recursive: Vec<bool>,
    /// Whether some recursion goes down two ways.
    branches: bool,
    /// Those of its assertions and waits that read only shared variables.
    conditions: Vec<&'a Expr>,
}

impl<'a> Survey<'a> {
    pub fn new(program: &'a Program) -> Self {
        let (mut constants, mut conditions) = (BTreeSet::from([Int::ONE]), Vec::new());
        let mut note = |expr: &Expr| match expr {
            Expr::Const(value) | Expr::Within { high: value, .. } if !value.is_zero() => {
                _ = constants.insert(value.abs())
            }
            _ => {}
        };
        program.invariants.iter().for_each(|invariant| invariant.condition.walk(&mut note));
        for node in program.functions.iter().chain([&program.setup]).flat_map(|function| &function.nodes) {
            node.action.walk(&mut note);
            if let Action::Assert { condition, .. } | Action::Await { condition, .. } = &node.action {
                let mut is_shared = true;
                condition.walk(&mut |part| is_shared &= !matches!(part, Expr::Read(Place::Local(_)) | Expr::Any(_)));
                conditions.extend(is_shared.then_some(condition));
            }
        }
        constants.extend(program.slots.iter().map(|slot| (&slot.initial).abs()).filter(|value| !value.is_zero()));
        let is_recursive = flow::recursive_functions(program);
        let recurs =
            |action: &Action| matches!(action, Action::Start { function, .. } if is_recursive[function.index()]);
        let branches = program.functions.iter().zip(&is_recursive).filter(|(_, is)| **is).any(|(function, _)| {
            let sites = function.nodes.iter().filter(|node| recurs(&node.action));
            let mut onward = sites.map(|site| flow::reachable(function, site.action.successors(), |_, _| true));
            onward.any(|nodes| nodes.iter().any(|node| recurs(&function.nodes[*node].action)))
        });
        let far = (constants.last().cloned().unwrap_or_default() + 64) * 16;
        Survey { program, constants: constants.into_iter().collect(), far, is_recursive, branches, conditions }
    }

    /// A number that may matter: a constant or the quotient of two, give or take 1, or one beyond them all.
    pub fn number(&self, random: &mut Rng) -> Int {
        // The larger of two, since small constants are many and say little.
        let mut constant =
            || &self.constants[random.usize(..self.constants.len()).max(random.usize(..self.constants.len()))];
        let (one, other) = (constant(), constant());
        match random.u8(..4) {
            0 => self.far.clone(),
            1 => int::quotient(one.max(other), random.choice(&self.constants).unwrap_or(other)) + random.i8(0..=1),
            _ => one + random.i8(-1..=1),
        }
    }
}

/// Decides each step by where the threads stand and by nothing else, so that a run becomes periodic.
#[derive(Clone)]
pub struct Policy {
    pub seed: u64,
    pub switching: Switching,
    /// Whether a new thread runs before the one that started it goes on.
    pub is_child_first: bool,
    /// These frames move only when no other can, and so do those about to assert if checks are postponed.
    pub sleepers: Vec<Int>,
    pub postpones_checks: bool,
}

/// When the next thread gets its turn, apart from when one ends or has to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Switching {
    Never,
    AfterWrites,
    /// After a step back to an earlier node, which most often ends a round.
    AfterRounds,
    /// On reaching some of the nodes.
    AtPlaces,
    Always,
}

impl Policy {
    /// Each thread runs as a call would.
    pub fn sequential() -> Policy {
        let (switching, sleepers) = (Switching::Never, Vec::new());
        Policy { seed: 0, switching, is_child_first: true, sleepers, postpones_checks: false }
    }

    pub fn random(frames: &Table, random: &mut Rng) -> Policy {
        use Switching::*;
        let live: Vec<&Int> = frames.families().take(64).map(|family| &family.first).collect();
        let sleepers = (0..random.usize(..=SLEEPERS)).filter_map(|_| random.choice(&live).copied().cloned()).collect();
        Policy {
            seed: random.u64(..),
            switching: [Never, Never, Never, AfterWrites, AfterWrites, AfterRounds, AtPlaces, Always]
                [random.usize(..8)],
            is_child_first: random.bool(),
            sleepers,
            postpones_checks: random.bool(),
        }
    }

    pub fn switches(&self, function: FunctionId, [from, to]: [NodeId; 2], has_written: bool) -> bool {
        match self.switching {
            Switching::Never => false,
            Switching::AfterWrites => has_written,
            Switching::AfterRounds => to <= from,
            Switching::AtPlaces => generator((self.seed, function, to, 0)).u8(..3) == 0,
            Switching::Always => true,
        }
    }
}

/// Whether a run keeps the calls that have returned as subruns, or else takes a recursion for a loop over its frames.
pub fn keeps_subruns(survey: &Survey<'_>, is_first: bool, random: &mut Rng) -> bool {
    survey.branches != (!is_first && random.u8(..4) == 0)
}

/// The value of a choice, which `key` fixes. Each try after a step was blocked begins with the next value.
pub fn choose(survey: &Survey<'_>, key: impl Hash, at: usize, tries: u64, Choice(bounds): &Choice) -> Int {
    let size = bounds.as_ref().map(|(low, high)| high - low + Int::ONE);
    let is_narrow = size.as_ref().is_some_and(|size| *size <= Int::from(FEW_VALUES));
    let random = &mut generator((key, at, if at == 0 && is_narrow { 0 } else { tries }));
    let value = match random.u8(..8) {
        // The first branch is the one that stays in a loop.
        0..=2 if is_narrow => Int::from(tries),
        _ if is_narrow => Int::from(random.u32(..)) + tries,
        0 => Int::from(random.i8(-2..=8)),
        1 => bounds.as_ref().map_or_else(|| -survey.number(random), |(_, high)| high.clone()),
        _ => survey.number(random),
    };
    match bounds.as_ref().zip(size) {
        Some(((low, _), size)) => int::remainder(&(value - low), &size) + low,
        None => value,
    }
}

fn generator(key: impl Hash) -> Rng {
    Rng::with_seed(FxBuildHasher.hash_one(key))
}

/// What is computed after each write, beside the steps themselves. It goes into every summary, so that no skip passes a
/// state in which an invariant breaks, a condition turns, or a sleeping thread would act otherwise.
#[derive(Clone)]
pub struct Watch<'a> {
    program: &'a Program,
    invariants: Vec<(&'a Expr, CheckId)>,
    conditions: Vec<&'a Expr>,
    sleepers: Vec<Frame>,
    no_locals: Frame,
}

impl<'a> Watch<'a> {
    pub fn of_invariants(program: &'a Program, wanted: &[bool]) -> Self {
        let invariants = program.invariants.iter().filter(|invariant| wanted[invariant.check.index()]);
        Watch {
            program,
            invariants: invariants.map(|invariant| (&invariant.condition, invariant.check)).collect(),
            conditions: Vec::new(),
            sleepers: Vec::new(),
            no_locals: Frame::entering(program.main, &program.setup, Vec::new()),
        }
    }

    pub fn also(mut self, survey: &Survey<'a>, sleepers: Vec<Frame>, random: &mut Rng) -> Self {
        self.conditions = random.choose_multiple(survey.conditions.iter().copied(), CONDITIONS);
        Watch { sleepers, ..self }
    }

    pub fn has_sleepers(&self) -> bool {
        !self.sleepers.is_empty()
    }

    /// A digest of all the answers, or the invariant that is broken.
    pub fn look<A: Sampled>(&self, arithmetic: &A, slots: &[A::Value]) -> Result<u64, CheckId> {
        let mut digest = FxHasher::default();
        let lifted = |frame: &Frame| frame.map(|value| A::Value::from(value.clone()));
        let (stepper, no_locals) =
            (Stepper { program: self.program, arithmetic, slots, goal: None }, lifted(&self.no_locals));
        let holds = |condition: &Expr| {
            stepper
                .value(condition, &no_locals)
                .is_some_and(|value| arithmetic.compare(&value, &Int::ZERO.into()).is_ne())
        };
        if let Some((_, check)) = self.invariants.iter().find(|(condition, _)| !holds(condition)) {
            return Err(*check);
        }
        self.conditions.iter().for_each(|condition| holds(condition).hash(&mut digest));
        for sleeper in &self.sleepers {
            let mut frame = lifted(sleeper);
            for _ in 0..LOOKAHEAD {
                let least = |Choice(bounds): &Choice| bounds.clone().unwrap_or_default().0.into();
                let attempt = stepper.ask(Some(&frame), &mut |_, choice| Some(least(choice)));
                (&attempt.path, attempt.frame.node, &attempt.failed).hash(&mut digest);
                if !matches!(attempt.end, End::Moved) || !attempt.writes.is_empty() {
                    break;
                }
                frame = attempt.frame;
            }
        }
        Ok(digest.finish())
    }
}
