//! What the facts of a view may look like: the cases, their atoms, and the features of their equations.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use dashu_base::Abs;
use indexmap::IndexSet;
use petgraph::unionfind::UnionFind;

use super::Level;
use super::clauses::{ONE, SHARED, TWO};
use super::system::{Move, Place, Source, System, Thread, Variable};
use crate::engine::proof::induction::{Case, Fact, comparisons};
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Term, Unknown, VarId};
use crate::program::{CheckId, Domain};
use crate::source::Span;

/// The most variables that are all compared with each other, and all multiplied.
const MOST_RELATIVES: usize = 14;
const MOST_FACTORS: usize = 12;
/// The most variables of which the sum of each two is compared with each third.
const MOST_SUMMANDS: usize = 7;
const MOST_MODULI: usize = 3;
const MOST_VALUES: usize = 12;
const MOST_ATOMS: usize = 1_000;
/// The most pairs of places of single threads that get facts of their own.
const MOST_SINGLE_PAIRS: usize = 400;

/// The threads that a case is about, none, one or two: for each, the places at which it may stand. The first place has
/// the locals that all of them have.
pub type Subject = Vec<Vec<usize>>;

/// The case for all states comes first. Places that are alike also get cases together, since a fact that holds at
/// several is seldom an accident, and needs to be found only once.
pub fn cases(system: &System<'_>, level: Level) -> Vec<(Case, Subject)> {
    let vocabulary = Vocabulary::new(system, level);
    let (features, atoms) = (vocabulary.features(&[]), vocabulary.atoms(&[]));
    let places = || 0..system.places.len();
    let alone = || places().map(|place| vec![vec![place]]);
    let pairs = || {
        places()
            .flat_map(|second| (0..=second).map(move |first| vec![vec![first], vec![second]]))
            .filter(|_| level.pairs)
    };

    let singles = alone().filter(|subject| system.is_single(subject[0][0]));
    let are_singles = |pair: &Subject| {
        let (one, other) = (pair[0][0], pair[1][0]);
        system.is_single(one) && system.is_single(other) && system.places[one].role != system.places[other].role
    };
    let together = statements(system).filter(|places| places.len() > 1).map(|places| vec![places]);
    let shared = [Vec::new()]
        .into_iter()
        .chain(together)
        .chain(singles)
        .chain(pairs().filter(are_singles).take(MOST_SINGLE_PAIRS));
    let shared = shared.map(|subject| {
        let guard = Formula::and(subject.iter().map(|places| occupied(system, places)));
        (Case { relation: SHARED, guard, features: features.clone(), atoms: atoms.clone() }, subject)
    });

    let pools = pools(system);
    let pairs_of_pools = pools.iter().flat_map(|one| pools.iter().map(move |other| vec![one.clone(), other.clone()]));
    let pooled = pools
        .iter()
        .map(|pool| vec![pool.clone()])
        .chain(pairs_of_pools.filter(|pair| level.pairs && pair[0].iter().min() <= pair[1].iter().max()));
    let pooled = pooled.filter(|subject| subject.iter().any(|places| places.len() > 1));
    let in_view = pooled
        .chain(alone())
        .chain(pairs())
        .filter(|subject| subject.iter().all(|places| system.is_in_view(places[0])));
    let in_view = in_view.map(|subject| {
        let stands = |(thread, places): (Thread, &Vec<usize>)| {
            Formula::or(places.iter().map(|place| system.stands(thread, *place)))
        };
        let guard = Formula::and([Thread::First, Thread::Second].into_iter().zip(&subject).map(stands));
        let (relation, firsts) =
            (if subject.len() == 1 { ONE } else { TWO }, Vec::from_iter(subject.iter().map(|places| places[0])));
        (Case { relation, guard, features: vocabulary.features(&firsts), atoms: vocabulary.atoms(&firsts) }, subject)
    });
    shared.chain(in_view).collect()
}

/// For each set of locals that is held at some place, the places at which they all are.
fn pools(system: &System<'_>) -> Vec<Vec<usize>> {
    let held: Vec<_> =
        (0..system.places.len()).map(|place| (system.places[place].role, system.held_apart(place))).collect();
    let leads = |place: &usize| !held[*place].1.is_empty() && !held[..*place].contains(&held[*place]);
    let pool = |first: usize| {
        let (role, locals) = &held[first];
        let joins = |other: &usize| {
            *other != first && held[*other].0 == *role && locals.iter().all(|local| held[*other].1.contains(local))
        };
        [first].into_iter().chain((0..held.len()).filter(joins)).collect()
    };
    (0..held.len()).filter(leads).map(pool).collect()
}

/// For each step of the source, its places in the roles that run it.
fn statements(system: &System<'_>) -> impl Iterator<Item = Vec<usize>> {
    let mut statements: BTreeMap<(Span, usize), Vec<usize>> = BTreeMap::new();
    for (place, Place { role, node }) in system.places.iter().enumerate() {
        let (Some(node), nodes) = (*node, &system.roles[*role].function.nodes) else { continue };
        // The steps of a library call all have the span of the call.
        let earlier = nodes[..node.index()].iter().filter(|other| other.span == nodes[node].span).count();
        statements.entry((nodes[node].span, earlier)).or_default().push(place);
    }
    statements.into_values()
}

/// How many threads have made a move, if each can make it only once.
fn tally(system: &System<'_>, made: &Move) -> Option<Linear> {
    let (mut later, mut at) = (IndexSet::from([made.own.0]), 0);
    while let Some(&place) = later.get_index(at) {
        later.extend(system.moves.iter().filter(|each| each.from == place).map(|each| each.own.0));
        at += 1;
    }
    (!later.contains(&made.from)).then(|| Linear::sum(later.into_iter().map(|place| system.count(place))))
}

fn occupied(system: &System<'_>, places: &[usize]) -> Formula {
    Formula::positive(Linear::sum(places.iter().map(|place| system.count(*place))))
}

/// A fact about the threads at a place, given over the actor's locals.
fn at_place(system: &System<'_>, place: usize, body: &Formula) -> Fact {
    let relation = if system.is_single(place) { SHARED } else { ONE };
    Fact {
        relation,
        case: None,
        condition: system.stands(Thread::First, place),
        body: system.recast(body, Thread::First),
    }
}

/// That locals lie within their types. Unlike those of slots, these ranges are not taken on trust.
pub fn guesses(system: &System<'_>) -> Vec<Fact> {
    let mut guesses = Vec::new();
    for place in 0..system.places.len() {
        let role = system.places[place].role;
        let apart =
            system.held_apart(place).into_iter().map(|local| system.var(Variable::Local(Thread::Actor, role, local)));
        for var in apart.chain(system.held_by_single(place)) {
            let range = domain(system, var).bounds().map(|(low, high)| Formula::within(&Linear::var(var), &low, &high));
            guesses.extend(range.map(|range| at_place(system, place, &range)));
        }
    }
    guesses
}

/// That the check does not fail, as far as that can be said without choices and joins.
pub fn wishes(system: &System<'_>, check: CheckId) -> Vec<Fact> {
    let failures =
        system.failures.iter().filter(|failure| failure.check == check && unknowns(&failure.guard).is_some());
    let wish = |failure: &super::system::Failure| match failure.source {
        Source::Invariant => Some(Fact::always(SHARED, !failure.guard.clone())),
        Source::Move(place, None) => Some(at_place(system, place, &!failure.guard.clone())),
        Source::SetUp | Source::Move(..) => None,
    };
    failures.filter_map(wish).collect()
}

/// What can be said of the shared state and of the actor's locals.
struct Vocabulary<'a> {
    system: &'a System<'a>,
    level: Level,
    /// The slots that can vary, and the locals of single threads.
    shared: Vec<VarId>,
    atoms: IndexSet<Formula>,
    /// Variables between which values flow, or that are compared.
    related: UnionFind<usize>,
    moduli: BTreeSet<Int>,
    /// Each shared number with how many threads are past a step that writes it.
    tallies: IndexSet<(VarId, Linear)>,
}

impl<'a> Vocabulary<'a> {
    fn new(system: &'a System<'a>, level: Level) -> Self {
        let slots = (0..system.program.slots.len()).filter(|slot| !system.is_constant[*slot]).map(VarId::new);
        let shared: BTreeSet<VarId> =
            slots.chain((0..system.places.len()).flat_map(|place| system.held_by_single(place))).collect();
        let (shared, related) = (shared.into_iter().collect(), UnionFind::new(system.variables.len()));
        let mut this = Vocabulary {
            system,
            level,
            shared,
            atoms: IndexSet::new(),
            related,
            moduli: BTreeSet::new(),
            tallies: IndexSet::new(),
        };
        // Whatever the user asserts is a candidate, whole and in parts, so that one assertion can serve another.
        let failures =
            || system.failures.iter().filter(|failure| failure.source != Source::SetUp).map(|failure| &failure.guard);
        for condition in system.conditions.iter().chain(failures()) {
            let is_compound = matches!(condition, Formula::And(parts) | Formula::Or(parts) if !parts.is_empty());
            this.atoms.extend(is_compound.then(|| condition.clone()));
            this.add(condition);
        }
        for each in &system.moves {
            this.add(&each.guard);
            let written =
                each.updates.keys().copied().filter(|var| this.is_number(*var) && !system.is_single(each.from));
            let tallies: Vec<_> = written.filter_map(|var| Some((var, tally(system, each)?))).collect();
            this.tallies.extend(tallies);
            this.add_assignments(
                &each.updates.iter().map(|(var, value)| (*var, value)).collect::<Vec<_>>(),
                &each.guard,
            );
            for (place, locals) in each.started.iter().chain([&each.own]) {
                let var = |local| system.var(Variable::Local(Thread::Actor, system.places[*place].role, local));
                this.add_assignments(
                    &locals.iter().map(|(local, value)| (var(*local), value)).collect::<Vec<_>>(),
                    &each.guard,
                );
            }
        }
        for (guard, slots) in &system.starts {
            // The set-up's choices are known by the slots that receive them.
            let receiver = |unknown| {
                slots.iter().find(|(_, value)| **value == Linear::unknown(unknown)).map(|(var, _)| Linear::var(*var))
            };
            let values = slots
                .iter()
                .filter(|(var, _)| !system.is_constant[var.index()])
                .map(|(var, value)| Formula::equal(Linear::var(*var), value.clone()));
            let is_choice = |unknown| matches!(unknown, Unknown::Choice(_));
            values.chain([guard.clone()]).for_each(|part| {
                this.add(&part.substitute(&|unknown| receiver(unknown).filter(|_| is_choice(unknown))))
            });
        }
        this
    }

    fn add(&mut self, formula: &Formula) {
        formula.visit_atoms(&mut |_, expression| self.relate(expression));
        self.atoms.extend(comparisons(formula, |_| true));
    }

    fn relate(&mut self, expression: &Linear) {
        let mut first = None;
        expression.visit_unknowns(&mut |unknown| {
            if let Unknown::Var(var) = unknown
                && self.is_number(var)
            {
                self.related.union(*first.get_or_insert(var.index()), var.index());
            }
        });
        for (term, factor) in expression.terms() {
            match term {
                Term::Quotient(_, divisor) => _ = self.moduli.insert(divisor.clone()),
                _ => self
                    .moduli
                    .extend(Some(factor.clone().abs()).filter(|factor| self.level.products && *factor > Int::ONE)),
            }
        }
    }

    /// What is assigned is compared with its new value, and each comparison of the guard as the updates leave it.
    fn add_assignments(&mut self, updates: &[(VarId, &Linear)], guard: &Formula) {
        let is_counting =
            |var: VarId| matches!(self.system.variables[var.index()], Variable::Count(_) | Variable::Sum(..));
        let updates: Vec<_> =
            updates.iter().filter(|(var, value)| !is_counting(*var) && **value != Linear::var(*var)).collect();
        for (var, value) in &updates {
            let change = (*value).clone() - Linear::var(*var);
            self.relate(&if value.factor(*var).is_zero() { change.clone() } else { (*value).clone() });
            if value.factor(*var).is_zero() && self.is_number(*var) {
                self.add(&Formula::zero(change));
            } else if let Some(step) = change.as_constant().filter(|_| self.level.products) {
                self.moduli.extend(Some(step.clone().abs()).filter(|step| *step > Int::ONE));
            }
        }
        let after =
            |unknown| updates.iter().find(|(var, _)| Unknown::Var(*var) == unknown).map(|(_, value)| (*value).clone());
        guard.visit_atoms(&mut |atom, expression| {
            let shift = expression.substitute(&after) - expression.clone();
            if let Some(shift) =
                shift.as_constant().filter(|shift| !shift.is_zero() && matches!(atom, Formula::NonNegative(_)))
            {
                self.add(&Formula::equal(expression.clone(), Linear::constant(shift.clone())));
            }
        });
    }

    /// The locals of the threads at the places, each in terms of the actor's and as its own.
    fn locals(&self, subject: &[usize]) -> Vec<Vec<(VarId, VarId)>> {
        let of = |(thread, place): (Thread, &usize)| {
            let var = |thread, local| self.system.var(Variable::Local(thread, self.system.places[*place].role, local));
            self.system
                .held_apart(*place)
                .into_iter()
                .map(|local| (var(Thread::Actor, local), var(thread, local)))
                .collect()
        };
        [Thread::First, Thread::Second].into_iter().zip(subject).map(of).collect()
    }

    fn in_scope(&self, subject: &[usize]) -> Vec<(VarId, VarId)> {
        self.locals(subject).concat().into_iter().chain(self.shared.iter().map(|var| (*var, *var))).collect()
    }

    fn atoms(&self, subject: &[usize]) -> Rc<[Formula]> {
        let mut atoms = IndexSet::new();
        for (thread, locals) in
            [Thread::First, Thread::Second].into_iter().zip(self.locals(subject)).chain([(Thread::First, Vec::new())])
        {
            let is_known =
                |var: &VarId| self.shared.binary_search(var).is_ok() || locals.iter().any(|(own, _)| own == var);
            let fits = |atom: &&Formula| unknowns(atom).is_some_and(|vars| vars.iter().all(is_known));
            atoms.extend(self.atoms.iter().filter(fits).map(|atom| self.system.recast(atom, thread)));
        }
        let scope = self.in_scope(subject);
        let mut compare =
            |left: Linear, right: Linear| atoms.extend(comparisons(&Formula::equal(left, right), |_| true));
        let numbers: Vec<&(VarId, VarId)> = scope.iter().filter(|(var, _)| self.is_number(*var)).collect();
        for (at, (kind, var)) in numbers.iter().enumerate() {
            let is_relative = |(other, _): &&&(VarId, VarId)| {
                numbers.len() <= MOST_RELATIVES / 2 || self.related.equiv(kind.index(), other.index())
            };
            let relatives = numbers[at + 1..].iter().filter(is_relative).take(MOST_RELATIVES);
            relatives.for_each(|(_, other)| compare(Linear::var(*var), Linear::var(*other)));
        }
        for (counter, tally) in self.tallies.iter().filter(|_| subject.len() < 2) {
            let relatives = numbers.iter().filter(|(kind, _)| self.related.equiv(kind.index(), counter.index()));
            relatives.take(MOST_RELATIVES).for_each(|(_, var)| compare(Linear::var(*var), tally.clone()));
        }
        for (at, (_, one)) in
            numbers.iter().enumerate().filter(|_| self.level.products && numbers.len() <= MOST_SUMMANDS)
        {
            for (_, other) in &numbers[..at] {
                let thirds = numbers.iter().filter(|(_, third)| third != one && third != other);
                thirds.for_each(|(_, third)| compare(Linear::var(*one) + Linear::var(*other), Linear::var(*third)));
            }
        }
        for (kind, var) in &scope {
            let values = match domain(self.system, *kind).bounds() {
                Some((low, high)) if &high - &low < Int::from(MOST_VALUES) => {
                    int::inclusive_range(&low, &high).collect()
                }
                _ => vec![Int::ZERO],
            };
            values.into_iter().for_each(|value| compare(Linear::var(*var), Linear::constant(value)));
        }
        self.remainders(&scope).for_each(|remainder| compare(remainder, Linear::default()));
        for place in (0..self.system.places.len()).filter(|_| subject.len() < 2) {
            let least = 1..=if self.system.is_single(place) { 1 } else { 2 };
            atoms.extend(least.map(|least| Formula::at_least(self.system.count(place), Linear::constant(least))));
        }
        // Several roles may run one statement, and then it seldom matters which of them does.
        atoms
            .extend(statements(self.system).filter(|_| subject.len() < 2).map(|places| occupied(self.system, &places)));
        for role in (0..self.system.roles.len()).filter(|_| subject.len() < 2) {
            atoms.insert(Formula::positive(self.system.running([role])));
        }
        let sums = self
            .counting()
            .filter(|var| subject.len() < 2 && matches!(self.system.variables[var.index()], Variable::Sum(..)));
        atoms.extend(sums.flat_map(|sum| comparisons(&Formula::zero(Linear::var(sum)), |_| true)));
        atoms.into_iter().take(MOST_ATOMS).collect()
    }

    fn features(&self, subject: &[usize]) -> Rc<[Linear]> {
        let scope = self.in_scope(subject);
        let mut features: Vec<Linear> =
            scope.iter().map(|(_, var)| Linear::var(*var)).chain(self.remainders(&scope)).collect();
        if self.level.products && scope.len() <= MOST_FACTORS {
            let is_flag = |at: usize| at >= scope.len() || domain(self.system, scope[at].0) == &Domain::Bool;
            // A remainder is only multiplied with a flag, and no flag with a number.
            let fits = |(first, second): &(usize, usize)| {
                is_flag(*first) == is_flag(*second) && *first < scope.len() && (first != second || !is_flag(*first))
            };
            let pairs =
                (0..features.len()).flat_map(|second| (0..=second).map(move |first| (first, second))).filter(fits);
            let products: Vec<Linear> = pairs.map(|(first, second)| features[first].times(&features[second])).collect();
            features.extend(products);
        }
        features.into_iter().chain(self.counting().filter(|_| subject.len() < 2).map(Linear::var)).collect()
    }

    fn remainders(&self, scope: &[(VarId, VarId)]) -> impl Iterator<Item = Linear> {
        let numbers = scope.iter().filter(|(kind, _)| self.is_number(*kind));
        numbers.flat_map(|(_, var)| {
            self.moduli.iter().take(MOST_MODULI).map(|modulus| Linear::var(*var).remainder(modulus))
        })
    }

    fn counting(&self) -> impl Iterator<Item = VarId> {
        (0..self.system.arity).map(VarId::new).filter(|var| match self.system.variables[var.index()] {
            Variable::Count(_) => true,
            Variable::Sum(..) => self.level.sums,
            _ => false,
        })
    }

    fn is_number(&self, var: VarId) -> bool {
        let is_value = matches!(self.system.variables[var.index()], Variable::Slot(_) | Variable::Local(..));
        is_value && matches!(domain(self.system, var), Domain::Int | Domain::Range(..))
    }
}

pub fn domain<'a>(system: &System<'a>, var: VarId) -> &'a Domain {
    match system.variables[var.index()] {
        Variable::Slot(slot) => &system.program.slots[slot].domain,
        Variable::Local(_, role, local) => {
            system.roles[role].function.locals.get(local.index()).map_or(&Domain::Int, |local| &local.domain)
        }
        _ => &Domain::Int,
    }
}

/// The variables of a formula that makes no choices.
fn unknowns(formula: &Formula) -> Option<Vec<VarId>> {
    let mut found = Vec::new();
    formula.visit_unknowns(&mut |unknown| found.push(if let Unknown::Var(var) = unknown { Some(var) } else { None }));
    found.into_iter().collect()
}
