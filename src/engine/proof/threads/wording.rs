//! Puts the facts of a view, and what stands in the way of one, into the program's own names.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::cases::{Subject, domain};
use super::clauses::{ONE, Origins, SHARED};
use super::roles::Ghost;
use super::system::{System, Thread, Variable};
use crate::engine::proof::induction::{Fact, Obstacle, Outcome};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::program::{Domain, LocalId};
use crate::smt::Model;
use crate::symbolic;

/// The method, as a phrase that can follow "proved by", and a sentence for each fact.
pub fn proof(system: &System<'_>, subjects: &[Subject], facts: &[Fact]) -> (String, Vec<String>) {
    // The facts that say the same of several places share a sentence. Guesses only restate types.
    let mut sentences: IndexMap<_, Vec<Vec<usize>>> = IndexMap::new();
    for (fact, subject) in facts.iter().filter_map(|fact| Some((fact, &subjects[fact.case?]))) {
        let longer = |known: Vec<Vec<usize>>, places: &Vec<usize>| {
            known.iter().flat_map(|start| places.iter().map(move |place| [start, &[*place][..]].concat())).collect()
        };
        for places in subject.iter().fold(vec![Vec::new()], longer).into_iter().filter(|places| places.is_sorted()) {
            let roles: Vec<usize> = places.iter().map(|place| system.places[*place].role).collect();
            let known = sentences.entry((fact.relation, roles, &fact.body)).or_default();
            known.extend((!known.contains(&places)).then_some(places));
        }
    }
    sentences.sort_by_key(|(relation, roles, _), _| (*relation, roles.len()));
    let method = match sentences.last().map_or(SHARED, |((relation, ..), _)| *relation) {
        SHARED => "an inductive invariant",
        ONE => "an inductive invariant about each thread",
        _ => "an inductive invariant about each thread and each two threads",
    };
    let sentences =
        sentences.iter().flat_map(|((relation, _, body), subjects)| sentence(system, *relation, body, subjects));
    (method.to_owned(), sentences.collect::<indexmap::IndexSet<_>>().into_iter().collect())
}

fn sentence(system: &System<'_>, relation: usize, body: &Formula, subjects: &[Vec<usize>]) -> Vec<String> {
    let text = formula(system, body);
    let places = |side: usize| -> BTreeSet<usize> { subjects.iter().map(|subject| subject[side]).collect() };
    let threads = |places: &BTreeSet<usize>| format!("of {} {}", role(system, places), lines(system, places));
    let single = |places: &BTreeSet<usize>| format!("{} is {}", role(system, places), lines(system, places));
    let pairs = || {
        let mut partners: IndexMap<BTreeSet<usize>, BTreeSet<usize>> = IndexMap::new();
        for first in places(0) {
            let seconds = subjects.iter().filter(|subject| subject[0] == first).map(|subject| subject[1]).collect();
            partners.entry(seconds).or_default().insert(first);
        }
        partners.into_iter().map(|(seconds, firsts)| (firsts, seconds))
    };
    match (relation, subjects[0].len(), body.is_false()) {
        (_, 0, _) => vec![text],
        (SHARED, 1, true) => vec![format!("it never happens that {}", single(&places(0)))],
        (SHARED, 1, false) => vec![format!("while {}: {text}", single(&places(0)))],
        (SHARED, _, true) => pairs()
            .map(|(one, other)| format!("it never happens that {} and {}", single(&one), single(&other)))
            .collect(),
        (SHARED, _, false) => {
            pairs().map(|(one, other)| format!("while {} and {}: {text}", single(&one), single(&other))).collect()
        }
        (ONE, _, true) => vec![format!("there is no thread {}", threads(&places(0)))],
        (ONE, _, false) => vec![format!("every thread {} has {text}", threads(&places(0)))],
        (_, _, never) => {
            let all: BTreeSet<usize> = &places(0) | &places(1);
            let is_all_pairs = subjects.len() == all.len() * (all.len() + 1) / 2;
            let claim = differing(system, body).map_or(text, |name| format!("different `{name}`s"));
            if is_all_pairs && (never || all.len() == 1 || claim.starts_with("different")) {
                let who = format!("two threads {}", threads(&all));
                return vec![if never { format!("there are never {who}") } else { format!("any {who} have {claim}") }];
            }
            let say = |(one, other)| match (never, threads(&one), threads(&other)) {
                (true, one, other) => format!("there is never a thread {one} and another {other}"),
                (false, one, other) => format!("any thread {one} and another {other} have {claim}"),
            };
            pairs().map(say).collect()
        }
    }
}

/// The local of which the formula says that two threads differ in it.
fn differing(system: &System<'_>, body: &Formula) -> Option<String> {
    let mut first = None;
    body.visit_unknowns(&mut |unknown| first = first.or(system.variable(unknown)));
    let Variable::Local(_, role, local) = first? else { return None };
    let [one, other] = [Thread::First, Thread::Second]
        .map(|thread| system.variables.get_index_of(&Variable::Local(thread, role, local)));
    let differs = !Formula::equal(Linear::var(VarId::new(one?)), Linear::var(VarId::new(other?)));
    (*body == differs).then(|| local_name(system, role, local))
}

/// The state that no invariant excluded, and the step from there.
pub fn obstacle(
    system: &System<'_>,
    origins: &Origins,
    Obstacle { step, position, state }: &Obstacle<'_>,
) -> Vec<String> {
    let from = origins.get(position.1).copied().flatten().filter(|_| position.0 == 1);
    let slots = (0..system.program.slots.len()).filter(|slot| !system.is_constant[*slot]).map(VarId::new);
    let mut lines =
        Vec::from_iter(Some(values(system, slots, state)).filter(|text| !text.is_empty() && position.0 == 1));
    let mut mover = None;
    for place in (0..system.places.len()).filter(|place| position.0 == 1 && system.places[*place].node.is_some()) {
        let (mut count, number) = (state.evaluate(&system.count(place)), system.places[place].role);
        let (name, line) = (role(system, &[place].into()), self::lines(system, &[place].into()));
        let with = |values: String| if values.is_empty() { values } else { format!(", with {values}") };
        if system.is_single(place) {
            let locals = with(values(system, system.held_by_single(place).into_iter(), state));
            lines.extend((count > Int::ZERO).then(|| format!("{name} is {line}{locals}")));
            continue;
        }
        for thread in [Thread::Actor, Thread::First, Thread::Second]
            .into_iter()
            .filter(|each| state.satisfies(&system.stands(*each, place)))
        {
            let locals =
                system.held_apart(place).into_iter().map(|local| system.var(Variable::Local(thread, number, local)));
            if count > Int::ZERO {
                count -= Int::ONE;
                mover = mover.or((thread == Thread::Actor).then_some(lines.len()));
                lines.push(format!("a thread of {name} is {line}{}", with(values(system, locals, state))));
            }
        }
        lines.extend((count > Int::ZERO).then(|| match count.is_one() {
            true => format!("another thread of {name} is {line}"),
            false => format!("{count} other threads of {name} are {line}"),
        }));
    }
    mover.into_iter().for_each(|at| lines[at] += ", and moves next");
    let step = match (from, &step.outcome) {
        (Some(from), Outcome::Holds(_)) => {
            format!("{} then leads to a state in which the check can fail.", self::step(system, from))
        }
        (Some(from), Outcome::Fails(_)) => format!("{} then fails the check.", self::step(system, from)),
        (None, _) if position.0 == 0 => "The check can fail from the start.".to_owned(),
        (None, _) => "The check fails there.".to_owned(),
    };
    lines.into_iter().chain([step]).collect()
}

fn values(system: &System<'_>, vars: impl Iterator<Item = VarId>, state: &Model) -> String {
    let show = |var: VarId| {
        let value = match (domain(system, var), state.value(var)) {
            (Domain::Bool, value) => (!value.is_zero()).to_string(),
            (Domain::Enum(names), value) => {
                usize::try_from(&value).ok().and_then(|at| names.get(at).cloned()).unwrap_or(value.to_string())
            }
            (_, value) => value.to_string(),
        };
        format!("{} = {value}", name(system, system.variables[var.index()]).trim_end_matches('\''))
    };
    vars.map(show).collect::<Vec<_>>().join(", ")
}

/// The move from a place, as the subject of a sentence.
pub fn step(system: &System<'_>, from: usize) -> String {
    format!("The step of {} {}", role(system, &[from].into()), lines(system, &[from].into()))
}

/// A flag reads `busy` or `!busy`, and not as a number.
pub fn formula(system: &System<'_>, body: &Formula) -> String {
    let named = |unknown: Unknown| system.variable(unknown).map(|variable| name(system, variable)).unwrap_or_default();
    symbolic::wording::text(body, &named, &|var| Some(domain(system, var)))
}

/// The second thread's locals have a prime.
pub fn name(system: &System<'_>, variable: Variable) -> String {
    match variable {
        Variable::Slot(slot) => system.program.slots[slot].name.clone(),
        Variable::Local(Thread::Single, role, local) if role > 0 => {
            format!("{}.{}", role_name(system, role), local_name(system, role, local))
        }
        Variable::Local(thread, role, local) => {
            local_name(system, role, local) + if thread == Thread::Second { "'" } else { "" }
        }
        Variable::Place(_) => "place".to_owned(),
        Variable::Count(place) => {
            format!("[threads of {} {}]", role(system, &[place].into()), lines(system, &[place].into()))
        }
        Variable::Sum(place, local) => {
            format!(
                "[sum of `{}` {}]",
                local_name(system, system.places[place].role, local),
                lines(system, &[place].into())
            )
        }
    }
}

/// A name for the certificate, which also says whose variable it is.
pub fn plain_name(system: &System<'_>, variable: Variable) -> String {
    let whose = |thread| format!("{thread:?}").split('(').next().unwrap_or_default().to_lowercase();
    match variable {
        Variable::Local(thread, ..) | Variable::Place(thread) if thread != Thread::Single => {
            format!("{} {}", whose(thread), name(system, variable))
        }
        Variable::Count(place) => format!("count {place} {}", name(system, variable).trim_start_matches("[threads of")),
        _ => name(system, variable),
    }
}

fn local_name(system: &System<'_>, role: usize, local: LocalId) -> String {
    let role = &system.roles[role];
    match local.index().checked_sub(role.function.locals.len()).map(|at| role.ghosts[at]) {
        None => role.function.locals[local].name.clone(),
        Some(Ghost::Original(at)) => format!("old({})", role.function.locals[at].name),
        Some(Ghost::Result) => "result".to_owned(),
        Some(Ghost::Unjoined(group)) => format!("child{}.unjoined", group.0 + 1),
        Some(Ghost::Received(group)) => format!("child{}.result", group.0 + 1),
        Some(Ghost::Argument(group, at)) => format!("child{}.argument{}", group.0 + 1, at + 1),
    }
}

/// Roles of one function are numbered.
fn role_name(system: &System<'_>, role: usize) -> String {
    let name = &system.roles[role].function.name;
    let namesakes: Vec<usize> =
        (0..system.roles.len()).filter(|other| system.roles[*other].function.name == *name).collect();
    if namesakes.len() == 1 {
        name.clone()
    } else {
        format!("{name}#{}", 1 + namesakes.partition_point(|other| *other < role))
    }
}

/// The places are of one role.
pub fn role(system: &System<'_>, places: &BTreeSet<usize>) -> String {
    places.first().map(|place| format!("`{}`", role_name(system, system.places[*place].role))).unwrap_or_default()
}

pub fn lines(system: &System<'_>, places: &BTreeSet<usize>) -> String {
    let line = |place: &usize| system.span(*place).map(|span| system.program.sources.start(span).line);
    let lines: BTreeSet<Option<u32>> = places.iter().map(line).collect();
    let numbers: Vec<String> = lines.iter().flatten().map(u32::to_string).collect();
    let at = (!numbers.is_empty())
        .then(|| format!("at line{} {}", if numbers.len() > 1 { "s" } else { "" }, numbers.join(", ")));
    at.into_iter().chain(lines.contains(&None).then(|| "at its end".to_owned())).collect::<Vec<_>>().join(" or ")
}
