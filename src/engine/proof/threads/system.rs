//! A program as threads that move between places, with their locals as variables.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::Level;
use super::moves;
use super::roles::{Role, roles};
use crate::budget::Budget;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::program::properties::RegionId;
use crate::program::{Action, CheckId, LocalId, Node, NodeId, Program, SlotId};
use crate::source::Span;
use crate::symbolic::Limit;

/// A larger program is left to other methods. With more places for many threads, views are of one thread only.
const MOST_SLOTS: usize = 100;
pub const MOST_PLACES: usize = 150;
pub const MOST_MOVES: usize = 1_500;
const MOST_PAIRED_PLACES: usize = 40;
const MOST_SUMS: usize = 60;

pub struct System<'a> {
    pub program: &'a Program,
    pub roles: Vec<Role<'a>>,
    /// `main`'s entry is the first.
    pub places: IndexSet<Place, FxBuildHasher>,
    /// The slots come first.
    pub variables: IndexSet<Variable, FxBuildHasher>,
    /// Those below this are all that a fact can mention.
    pub arity: usize,
    /// For each slot, whether only the set-up writes it, and whether nothing does.
    pub is_parameter: Vec<bool>,
    pub is_constant: Vec<bool>,
    /// The ways through the set-up: a guard, and the value of each slot.
    pub starts: Vec<(Formula, BTreeMap<VarId, Linear>)>,
    pub moves: Vec<Move>,
    pub failures: Vec<Failure>,
    /// The places at an `await`, each with a condition that holds whenever its thread waits there.
    pub waits: Vec<(usize, Formula)>,
    /// What the program tests, over the locals of [`Thread::Actor`]. Those of assertions and invariants come first.
    pub conditions: Vec<Formula>,
}

/// Where a thread can rest: before a step that others may notice, or, without a node, when it has finished.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Place {
    pub role: usize,
    pub node: Option<NodeId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    Slot(SlotId),
    /// Of a thread, in a role.
    Local(Thread, usize, LocalId),
    /// The number of the place at which a thread stands, or -1 if there is no such thread.
    Place(Thread),
    /// How many threads stand at a place, and the sum of a local over them.
    Count(usize),
    Sum(usize, LocalId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Thread {
    /// The only one of its role.
    Single,
    /// Those in view.
    First,
    Second,
    /// The one that moves, and a finished one that it joins.
    Actor,
    Joined,
    /// Some thread at a place other than the actor, if there is one.
    Witness(usize),
    /// One at a place whose local has the sign of the sum without the named threads, if that is not 0.
    Signed(usize, LocalId),
}

/// One step that other threads may notice, with the silent steps around it.
#[derive(Clone)]
pub struct Move {
    pub from: usize,
    /// Leaves out that the thread stands there.
    pub guard: Formula,
    pub choices: u32,
    /// The new values of everything that is shared, counts and sums included.
    pub updates: BTreeMap<VarId, Linear>,
    /// Where the thread ends up, and the threads that it starts, each with the locals that it then holds.
    pub own: Arrival,
    pub started: Vec<Arrival>,
    /// The place of the finished thread that it takes away.
    pub joined: Option<usize>,
    /// The roles that must have no thread left.
    pub awaited: Vec<usize>,
}

pub type Arrival = (usize, Vec<(LocalId, Linear)>);

pub struct Failure {
    pub check: CheckId,
    pub source: Source,
    pub guard: Formula,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    SetUp,
    Invariant,
    /// A move from this place, which may join a thread at the other.
    Move(usize, Option<usize>),
}

impl<'a> System<'a> {
    /// A program that is too large has too many [`Limit::Paths`].
    pub fn new(program: &'a Program, budget: &Budget) -> Result<Self, Limit> {
        if program.slots.len() > MOST_SLOTS {
            return Err(Limit::Paths);
        }
        let unwritten = |functions: &mut dyn Iterator<Item = &crate::program::Function>| {
            let mut unwritten = vec![true; program.slots.len()];
            for node in functions.flat_map(|function| &function.nodes) {
                if let Action::Assign { place, .. } = &node.action {
                    place.slots().iter().for_each(|slot| unwritten[slot.index()] = false);
                }
            }
            unwritten
        };
        let (places, starts, moves, failures, waits, conditions) = Default::default();
        let mut system = System {
            program,
            roles: roles(program),
            places,
            variables: (0..program.slots.len()).map(|slot| Variable::Slot(SlotId::new(slot))).collect(),
            arity: 0,
            is_parameter: unwritten(&mut program.functions.iter()),
            is_constant: unwritten(&mut program.functions.iter().chain([&program.setup])),
            starts,
            moves,
            failures,
            waits,
            conditions,
        };
        moves::explore(&mut system, budget)?;
        system.add_counting();
        Ok(system)
    }

    /// Makes the variables that facts may mention, and lets each move keep the counts and sums.
    fn add_counting(&mut self) {
        for place in 0..self.places.len() {
            self.intern(Variable::Count(place));
            for local in self.held_apart(place) {
                self.intern(Variable::Sum(place, local));
                [Thread::First, Thread::Second].into_iter().for_each(|thread| _ = self.local(thread, place, local));
            }
        }
        for thread in [Thread::First, Thread::Second, Thread::Actor, Thread::Joined] {
            self.intern(Variable::Place(thread));
        }
        self.arity = self.variables.len();
        let held: Vec<VarId> = (0..self.places.len()).flat_map(|place| self.held_by_single(place)).collect();
        for mut each in std::mem::take(&mut self.moves) {
            each.updates.retain(|var, _| var.index() < self.program.slots.len() || held.contains(var));
            let left = [(Thread::Actor, Some(each.from)), (Thread::Joined, each.joined)];
            let left = left.into_iter().filter_map(|(thread, place)| Some((self.standing(thread, place?), -1)));
            let arrived = each.started.iter().chain([&each.own]).map(|arrival| (arrival.clone(), 1));
            for ((place, locals), sign) in left.collect::<Vec<_>>().into_iter().chain(arrived) {
                let sums = locals.into_iter().map(|(local, value)| (Variable::Sum(place, local), value));
                for (variable, value) in sums.chain([(Variable::Count(place), Linear::constant(1))]) {
                    let var = self.var(variable);
                    let total =
                        each.updates.remove(&var).unwrap_or_else(|| Linear::var(var)) + value.scaled(&sign.into());
                    each.updates.insert(var, total);
                }
            }
            for &role in &each.awaited {
                each.guard = Formula::and([each.guard, !Formula::positive(self.running([role]))]);
                // A single thread that has been joined is gone, so that its role can start again.
                let finished =
                    self.places.get_index_of(&Place { role, node: None }).filter(|_| self.roles[role].is_single);
                each.updates.extend(finished.map(|place| (self.var(Variable::Count(place)), Linear::default())));
            }
            each.updates.retain(|var, value| *value != Linear::var(*var));
            self.moves.push(each);
        }
    }

    /// Whether a level has anything to add to those before it, at a bearable cost.
    pub fn suits(&self, level: Level) -> bool {
        let crowded = (0..self.places.len()).filter(|place| self.is_in_view(*place));
        let sums = self.variables.iter().filter(|variable| matches!(variable, Variable::Sum(..))).count();
        // Of threads that hold nothing, their numbers say all.
        let differ = crowded.clone().any(|place| !self.held_apart(place).is_empty());
        let singles = self.roles.iter().filter(|role| role.is_single).count();
        let has_pairs =
            (differ || singles > 2 || level.sums && self.roles.len() > 1) && crowded.count() <= MOST_PAIRED_PLACES;
        (!level.pairs || has_pairs) && (!level.sums || sums <= MOST_SUMS)
    }

    pub fn intern(&mut self, variable: Variable) -> VarId {
        VarId::new(self.variables.insert_full(variable).0)
    }

    /// A variable that has been made.
    pub fn var(&self, variable: Variable) -> VarId {
        VarId::new(self.variables.get_index_of(&variable).expect("the variables of every place are made at the start"))
    }

    pub fn variable(&self, unknown: Unknown) -> Option<Variable> {
        if let Unknown::Var(var) = unknown { Some(self.variables[var.index()]) } else { None }
    }

    /// A local of the thread that stands at a place, which is `thread` unless its role has only one.
    pub fn local(&mut self, thread: Thread, place: usize, local: LocalId) -> VarId {
        let role = self.places[place].role;
        self.intern(Variable::Local(if self.roles[role].is_single { Thread::Single } else { thread }, role, local))
    }

    /// A thread at a place, with its own variables for its locals.
    pub fn standing(&mut self, thread: Thread, place: usize) -> Arrival {
        (
            place,
            self.held_apart(place)
                .into_iter()
                .map(|local| (local, Linear::var(self.local(thread, place, local))))
                .collect(),
        )
    }

    pub fn is_single(&self, place: usize) -> bool {
        self.roles[self.places[place].role].is_single
    }

    /// Whether facts speak of each thread at the place. A finished one matters only if it is to be joined.
    pub fn is_in_view(&self, place: usize) -> bool {
        let Place { role, node } = self.places[place];
        !self.is_single(place) && (node.is_some() || self.roles[role].keeps_result())
    }

    /// The locals that each of the many threads at a place holds.
    pub fn held_apart(&self, place: usize) -> Vec<LocalId> {
        let Place { role, node } = self.places[place];
        if self.is_single(place) { Vec::new() } else { self.roles[role].holds(node) }
    }

    /// The variables that the single thread at a place holds.
    pub fn held_by_single(&self, place: usize) -> Vec<VarId> {
        let Place { role, node } = self.places[place];
        let locals = self.roles[role].holds(node).into_iter().filter(|_| self.is_single(place));
        locals.map(|local| self.var(Variable::Local(Thread::Single, role, local))).collect()
    }

    pub fn node(&self, place: usize) -> Option<&'a Node> {
        let Place { role, node } = self.places[place];
        node.map(|node| &self.roles[role].function.nodes[node])
    }

    /// The regions that hold a place, from the inside out.
    pub fn regions(&self, place: usize) -> impl Iterator<Item = RegionId> {
        self.node(place).into_iter().flat_map(|node| self.program.properties.regions_of(node))
    }

    /// The statement that a thread at the place is about to run.
    pub fn span(&self, place: usize) -> Option<Span> {
        self.node(place).map(|node| node.span)
    }

    pub fn count(&self, place: usize) -> Linear {
        Linear::var(self.var(Variable::Count(place)))
    }

    /// How many threads of the roles have not finished.
    pub fn running(&self, roles: impl IntoIterator<Item = usize>) -> Linear {
        let places = |role| {
            (0..self.places.len()).filter(move |at| self.places[*at].role == role && self.places[*at].node.is_some())
        };
        Linear::sum(roles.into_iter().flat_map(places).map(|place| self.count(place)))
    }

    /// That the thread stands at the place; for a single thread, that it does.
    pub fn stands(&self, thread: Thread, place: usize) -> Formula {
        match self.is_single(place) {
            true => Formula::positive(self.count(place)),
            false => Formula::equal(Linear::var(self.var(Variable::Place(thread))), Linear::constant(place)),
        }
    }

    /// The formula with the actor's locals read as those of another thread.
    pub fn recast(&self, formula: &Formula, thread: Thread) -> Formula {
        formula.substitute(&|unknown| match self.variable(unknown)? {
            Variable::Local(Thread::Actor, role, local) => {
                Some(Linear::var(self.var(Variable::Local(thread, role, local))))
            }
            _ => None,
        })
    }
}
