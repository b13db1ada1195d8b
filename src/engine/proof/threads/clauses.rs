//! The obligations of a view, as Horn clauses over three relations: the shared state, one thread, and two threads.
//!
//! Each clause names a few distinct threads: those in view, the one that moves, and a witness for each place that has
//! some other thread. The invariant is assumed of each and of each pair, and the counts include them all.

use std::collections::BTreeMap;

use super::Level;
use super::system::{Arrival, Move, Source, System, Thread, Variable};
use super::wording;
use crate::engine::proof::induction::{Group, Head, Instance, Outcome, Problem, Relation, Step};
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};
use crate::program::LocalId;

/// The group of the clauses that assume the invariant.
pub const STEPS: usize = 1;

pub const SHARED: usize = 0;
pub const ONE: usize = 1;
pub const TWO: usize = 2;

const PREFACE: &str = "\
A thread-modular invariant, for any number of threads. `shared` holds of every reachable state, `one_thread` of each
thread in it, and `two_threads` of each two. A thread's `place` is where it stands, or -1 if there is no such thread.
A `count` is the number of threads at a place, and a `sum` that of a local over them.
Trusted: that these moves are the program's, with silent steps merged, and that counts and sums mean what they say.";

/// For each step of the second group, the place of the thread that takes it.
pub type Origins = Vec<Option<usize>>;

/// What stands for a thread's place and locals, with the locals by role.
#[derive(Clone)]
struct Named {
    place: Linear,
    locals: Vec<(Variable, Linear)>,
}

pub fn problem(system: &mut System<'_>, level: Level) -> (Problem, Origins) {
    let mut builder = Builder { system, level };
    let (start, (steps, origins)) = (builder.start(), builder.steps().into_iter().unzip());
    let note = "From here on, the invariant is assumed of a state, and of some distinct threads in it.".to_owned();
    let group = Group { note, steps, ..builder.premises() };
    let system = builder.system;
    let relation = |name: &str, given| Relation { name: name.into(), given };
    let relations = vec![
        relation("shared", given(system)),
        relation("one thread", Vec::new()),
        relation("two threads", Vec::new()),
    ];
    let variables = system.variables.iter().map(|variable| wording::plain_name(system, *variable)).collect();
    (
        Problem { preface: PREFACE.into(), variables, arity: system.arity, relations, groups: vec![start, group] },
        origins,
    )
}

/// The ranges of the slots and the counts.
fn given(system: &System<'_>) -> Vec<Formula> {
    let slots = system.program.slots.iter().enumerate().filter_map(|(at, slot)| {
        slot.domain.bounds().map(|(low, high)| Formula::within(&Linear::var(VarId::new(at)), &low, &high))
    });
    let places = || 0..system.places.len();
    let singles = (0..system.roles.len()).filter(|role| system.roles[*role].is_single).map(|role| {
        let counts = places().filter(|place| system.places[*place].role == role).map(|place| system.count(place));
        Formula::at_most(Linear::sum(counts), Linear::constant(1))
    });
    slots.chain(places().map(|place| Formula::non_negative(system.count(place)))).chain(singles).collect()
}

struct Builder<'s, 'a> {
    system: &'s mut System<'a>,
    level: Level,
}

impl Builder<'_, '_> {
    fn start(&self) -> Group {
        let system = &*self.system;
        let initial = |(guard, slots): &(Formula, BTreeMap<VarId, Linear>)| {
            let value = |var: VarId| match system.variables[var.index()] {
                Variable::Slot(_) => slots[&var].clone(),
                variable => Linear::constant(variable == Variable::Count(0)),
            };
            let instance = Instance::new(SHARED, (0..system.arity).map(VarId::new).map(|var| (var, value(var))));
            let outcome = Outcome::Holds(vec![Head { instance, is_update: false }]);
            Step { note: "The invariant holds at the start.".into(), guard: guard.clone(), outcome }
        };
        let failures = system.failures.iter().filter(|failure| failure.source == Source::SetUp).map(|failure| Step {
            note: "No initialiser fails the check.".into(),
            guard: failure.guard.clone(),
            outcome: Outcome::Fails(failure.check.index()),
        });
        Group { steps: system.starts.iter().map(initial).chain(failures).collect(), ..Group::default() }
    }

    fn in_view(&self) -> Vec<usize> {
        (0..self.system.places.len()).filter(|place| self.system.is_in_view(*place)).collect()
    }

    /// The threads that the clauses are about, beside the actor.
    fn observers(&self) -> &'static [Thread] {
        match (self.in_view().is_empty(), self.level.pairs) {
            (true, _) => &[],
            (false, false) => &[Thread::First],
            (false, true) => &[Thread::First, Thread::Second],
        }
    }

    fn premises(&mut self) -> Group {
        let mut group = Group { premises: vec![Instance::new(SHARED, [])], ..Group::default() };
        let Some(_) = self.observers().first() else { return group };
        let threads: Vec<Thread> = self.observers().iter().copied().chain([Thread::Actor]).collect();
        let named: Vec<Named> = threads.iter().map(|thread| self.anywhere(*thread)).collect();
        let actor = self.anywhere(Thread::Actor);
        for (at, first) in named.iter().enumerate() {
            group.premises.push(self.instance(&[first], &BTreeMap::new()));
            let others = named.iter().enumerate().filter(|(other, _)| *other != at && self.level.pairs);
            group.premises.extend(others.map(|(_, second)| self.instance(&[first, second], &BTreeMap::new())));
        }
        if self.system.moves.iter().any(|each| each.joined.is_some()) {
            let joined = self.anywhere(Thread::Joined);
            group.premises.push(self.instance(&[&joined], &BTreeMap::new()));
        }
        for place in self.in_view() {
            group.background.extend(self.counting(place, &threads));
            let (count, is_actors) = (self.system.count(place), self.system.stands(Thread::Actor, place));
            let has_another = Formula::and([
                Formula::positive(count.clone()),
                is_actors.implies(Formula::at_least(count, Linear::constant(2))),
            ]);
            let witness = self.at(Thread::Witness(place), place);
            let pairs = [[&witness, &actor], [&actor, &witness]];
            let views = pairs.iter().filter(|_| self.level.pairs).map(|pair| &pair[..]).chain([&pairs[0][..1]]);
            group.premises.extend(
                views.map(|view| Instance { when: has_another.clone(), ..self.instance(view, &BTreeMap::new()) }),
            );
            for local in if self.level.sums { self.system.held_apart(place) } else { Vec::new() } {
                self.assume_signed(place, local, &threads, &mut group);
            }
        }
        group
    }

    /// Unless the unnamed threads at a place have a sum of 0, one of them has a local with its sign. So where each
    /// thread holds a share that is not negative, the named ones hold at most the total.
    fn assume_signed(&mut self, place: usize, local: LocalId, named: &[Thread], group: &mut Group) {
        let thread = Thread::Signed(place, local);
        let value = Linear::var(self.system.local(thread, place, local));
        let mut cases = vec![(Formula::TRUE, Linear::var(self.system.var(Variable::Sum(place, local))))];
        for &each in named {
            let (is_there, own) = (self.system.stands(each, place), Linear::var(self.system.local(each, place, local)));
            let split = |(case, rest): (Formula, Linear)| {
                let there = (Formula::and([case.clone(), is_there.clone()]), rest.clone() - own.clone());
                [there, (Formula::and([case, !is_there.clone()]), rest)]
            };
            cases = cases.into_iter().flat_map(split).collect();
        }
        let mut exists = Vec::new();
        for (case, rest) in cases {
            for (rest, value) in [(rest.clone(), value.clone()), (-rest, -value.clone())] {
                let has_sign = Formula::and([case.clone(), Formula::positive(rest)]);
                group.background.push(has_sign.clone().implies(Formula::positive(value)));
                exists.push(has_sign);
            }
        }
        let witness = self.at(thread, place);
        group.premises.push(Instance { when: Formula::or(exists), ..self.instance(&[&witness], &BTreeMap::new()) });
    }

    /// The threads at a place include those that are named. If there are no others, their locals make up the sums.
    fn counting(&mut self, place: usize, threads: &[Thread]) -> Vec<Formula> {
        let mut axioms = Vec::new();
        for subset in 0..1u32 << threads.len() {
            let there: Vec<Thread> =
                (0..threads.len()).filter(|at| subset >> at & 1 == 1).map(|at| threads[at]).collect();
            let are_there = Formula::and(there.iter().map(|thread| self.system.stands(*thread, place)));
            let others = self.system.count(place) - Linear::constant(there.len());
            axioms.push(are_there.clone().implies(Formula::non_negative(others.clone())));
            let sums: Vec<Formula> = (self.system.held_apart(place).into_iter().filter(|_| self.level.sums))
                .map(|local| {
                    let total =
                        Linear::sum(there.iter().map(|thread| Linear::var(self.system.local(*thread, place, local))));
                    Formula::equal(Linear::var(self.system.var(Variable::Sum(place, local))), total)
                })
                .collect();
            axioms.push(Formula::and([are_there, !Formula::positive(others)]).implies(Formula::and(sums)));
        }
        axioms.retain(|axiom| !axiom.is_true());
        axioms
    }

    fn steps(&mut self) -> Vec<(Step, Option<usize>)> {
        let mut steps = Vec::new();
        for each in self.system.moves.clone() {
            let note = format!("{} keeps the invariant.", wording::step(self.system, each.from));
            let guard = Formula::and([self.system.leaves(each.from, each.joined), each.guard.clone()]);
            steps.push((Step { note, guard, outcome: Outcome::Holds(self.heads(&each)) }, Some(each.from)));
        }
        for failure in &self.system.failures {
            let (note, there, from) = match failure.source {
                Source::SetUp => continue,
                Source::Invariant => ("No such state fails the check.".into(), self.system.nobody_moves(), None),
                Source::Move(from, joined) => (
                    format!("{} does not fail the check.", wording::step(self.system, from)),
                    self.system.leaves(from, joined),
                    Some(from),
                ),
            };
            let guard = Formula::and([there, failure.guard.clone()]);
            steps.push((Step { note, guard, outcome: Outcome::Fails(failure.check.index()) }, from));
        }
        if let Some(check) = self.system.program.deadlock {
            let note = "No such state is a deadlock.".to_owned();
            steps.push((Step { note, guard: self.system.deadlock(), outcome: Outcome::Fails(check.index()) }, None));
        }
        steps
    }

    /// The invariant has to hold afterwards of the threads in view, the actor and those that it starts.
    fn heads(&mut self, each: &Move) -> Vec<Head> {
        let mut heads = vec![Head { instance: self.instance(&[], &each.updates), is_update: true }];
        let observers: Vec<Named> = self.observers().iter().map(|thread| self.anywhere(*thread)).collect();
        let observers: Vec<&Named> = observers.iter().collect();
        heads.extend(
            (1..=observers.len())
                .map(|size| Head { instance: self.instance(&observers[..size], &each.updates), is_update: true }),
        );
        let arrivals = each.started.iter().chain([&each.own]).filter(|(place, _)| self.system.is_in_view(*place));
        let arrived: Vec<Named> = arrivals.map(|arrival| self.named(arrival)).collect();
        for (at, thread) in arrived.iter().enumerate() {
            let partners = arrived[..at].iter().chain(observers.first().copied()).filter(|_| self.level.pairs);
            let views = partners.flat_map(|other| [vec![thread, other], vec![other, thread]]).chain([vec![thread]]);
            heads.extend(views.map(|view| Head { instance: self.instance(&view, &each.updates), is_update: false }));
        }
        heads
    }

    /// The relation for so many threads, of these threads, after the updates.
    fn instance(&self, threads: &[&Named], updates: &BTreeMap<VarId, Linear>) -> Instance {
        let mut arguments: Vec<(VarId, Linear)> = updates.iter().map(|(var, value)| (*var, value.clone())).collect();
        for (formal, Named { place, locals }) in [Thread::First, Thread::Second].into_iter().zip(threads) {
            arguments.push((self.system.var(Variable::Place(formal)), place.clone()));
            arguments.extend(locals.iter().filter_map(|(variable, value)| {
                let Variable::Local(_, role, local) = *variable else { return None };
                Some((self.system.var(Variable::Local(formal, role, local)), value.clone()))
            }));
        }
        Instance::new(threads.len(), arguments)
    }

    /// A thread that may stand at any place.
    fn anywhere(&mut self, thread: Thread) -> Named {
        let locals: BTreeMap<Linear, Variable> = self
            .in_view()
            .into_iter()
            .flat_map(|place| self.at(thread, place).locals)
            .map(|(variable, value)| (value, variable))
            .collect();
        let place = Linear::var(self.system.var(Variable::Place(thread)));
        Named { place, locals: locals.into_iter().map(|(value, variable)| (variable, value)).collect() }
    }

    fn at(&mut self, thread: Thread, place: usize) -> Named {
        let arrival = self.system.standing(thread, place);
        self.named(&arrival)
    }

    fn named(&self, (place, locals): &Arrival) -> Named {
        let role = self.system.places[*place].role;
        let locals = locals.iter().map(|(local, value)| (Variable::Local(Thread::Actor, role, *local), value.clone()));
        Named { place: Linear::constant(Int::from(*place)), locals: locals.collect() }
    }
}
