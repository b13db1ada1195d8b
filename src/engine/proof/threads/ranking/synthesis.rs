//! Finds a linear ranking function from examples: one solver guesses factors that fit the moves seen so far, and the
//! other looks for a move that they do not fit.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dashu_base::Abs;
use indexmap::IndexSet;

use super::lemmas::Lemmas;
use super::tail::{Descent, Suspect, Tail};
use crate::engine::proof::threads::roles::Ghost;
use crate::engine::proof::threads::system::{System, Thread, Variable};
use crate::engine::proof::threads::wording;
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::smt::{Model, Solver, Undecided};

const MOST_GUESSES: usize = 80;
const LONGEST_GUESS: Duration = Duration::from_millis(300);

/// The form of a function. Each place has a constant of its own.
#[derive(Clone, Copy)]
pub struct Template {
    /// Whether each place also has factors of its own.
    is_by_place: bool,
    largest_factor: i8,
    most_terms: Option<u8>,
}

/// The simplest are found from the fewest examples.
pub const TEMPLATES: [Template; 3] = [
    Template { is_by_place: false, largest_factor: 1, most_terms: Some(2) },
    Template { is_by_place: false, largest_factor: 2, most_terms: None },
    Template { is_by_place: true, largest_factor: 1, most_terms: None },
];

pub enum Question {
    /// A function of the frame that goes round, and of the shared variables.
    Cycle(Vec<Descent>),
    /// A function of the shared variables alone, whoever moves.
    AllMoves(Vec<Descent>),
}

pub struct Ranking {
    /// The steps that lower it while it is bounded.
    pub lowered: Vec<Descent>,
    pub sentence: Option<String>,
}

/// An unknown of the search.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Parameter {
    /// At one place or at all, of a variable or of 1.
    Factor(Option<usize>, Option<VarId>),
    /// 1 if the step lowers the function, and else 0.
    Lowers(Descent),
}

/// A sum of products of a parameter and a term of the program.
type Function = Vec<(VarId, Linear)>;

/// That a move does not raise the function.
struct Condition {
    from: usize,
    premise: Formula,
    before: Function,
    after: Function,
    lowers: Option<(Descent, VarId)>,
}

struct Search<'a> {
    system: &'a System<'a>,
    template: Template,
    is_shared_only: bool,
    /// The variables that a function may mention.
    relevant: BTreeSet<VarId>,
    parameters: IndexSet<Parameter>,
    /// Far beyond every number of the program. To be bounded is to be above minus this.
    far: Int,
}

pub fn find(
    tail: &Tail<'_>,
    question: &Question,
    template: Template,
    lemmas: &mut Lemmas<'_>,
    mines: bool,
) -> Result<Option<Ranking>, Undecided> {
    let (system, Question::Cycle(steps) | Question::AllMoves(steps)) = (tail.system, question);
    let is_shared_only = matches!(question, Question::AllMoves(_));
    let (relevant, far) = (relevant(tail, steps), largest_number(system) << 24);
    let mut search = Search { system, template, is_shared_only, relevant, parameters: IndexSet::new(), far };
    let mut conditions = search.conditions(tail, steps);
    let mut guesser = Solver::new(lemmas.session);
    guesser.limit_each_to(LONGEST_GUESS);
    guesser.add(&search.limits());
    'guesses: for _ in 0..if steps.is_empty() { 0 } else { MOST_GUESSES } {
        let Ok(Some(guess)) = guesser.solve() else { break };
        for at in 0..conditions.len() {
            for (_, failure) in search.failures(&conditions[at], &guess) {
                if let Some(example) = lemmas.example(&failure, mines)? {
                    let gross = if mines {
                        None
                    } else {
                        lemmas.example(&search.gross_failure(&conditions[at], &guess), false)?
                    };
                    gross
                        .iter()
                        .chain([&example])
                        .for_each(|example| guesser.add(&search.fits(&conditions[at], example)));
                    conditions[..=at].rotate_right(1);
                    continue 'guesses;
                }
            }
        }
        let mut lowered = Vec::new();
        for condition in &conditions {
            for (claim, failure) in search.failures(condition, &guess) {
                lemmas.record(format!("{} {claim}.", wording::step(system, condition.from)), failure);
            }
            lowered.extend(condition.lowers.filter(|(_, lowers)| guess.value(*lowers).is_one()).map(|(step, _)| step));
        }
        let sentence = search.sentence(lowered[0], &guess);
        return Ok(Some(Ranking { lowered, sentence }));
    }
    Ok(None)
}

impl Search<'_> {
    fn parameter(&mut self, parameter: Parameter) -> VarId {
        VarId::new(self.parameters.insert_full(parameter).0)
    }

    /// The variables of a frame's locals at a place, but for the ghosts that its children write.
    fn locals(&self, place: usize) -> Vec<VarId> {
        let (system, number) = (self.system, self.system.places[place].role);
        let (role, thread) =
            (&system.roles[number], if system.is_single(place) { Thread::Single } else { Thread::Actor });
        let is_own = |local: &crate::program::LocalId| {
            local
                .index()
                .checked_sub(role.function.locals.len())
                .is_none_or(|at| matches!(role.ghosts[at], Ghost::Unjoined(_)))
        };
        let held = role.holds(system.places[place].node).into_iter().filter(is_own);
        held.map(|local| system.var(Variable::Local(thread, number, local)))
            .filter(|var| self.relevant.contains(var))
            .collect()
    }

    /// The function at a place, given the value of each variable that has a new one. Without `has_locals`, only the part
    /// that other threads can change.
    fn function(&mut self, place: usize, values: &BTreeMap<VarId, Linear>, has_locals: bool) -> Function {
        let is_shared = |var: &&VarId| {
            matches!(self.system.variables[var.index()], Variable::Slot(_) | Variable::Local(Thread::First, ..))
        };
        let mut variables: Vec<VarId> = self.relevant.iter().filter(is_shared).copied().collect();
        let (own, mut function) = (Some(place).filter(|_| !self.is_shared_only), Function::new());
        if own.is_some() && has_locals {
            variables.extend(self.locals(place));
            function.push((self.parameter(Parameter::Factor(own, None)), Linear::constant(1)));
        }
        for var in variables {
            let factor = self.parameter(Parameter::Factor(own.filter(|_| self.template.is_by_place), Some(var)));
            function.push((factor, values.get(&var).cloned().unwrap_or_else(|| Linear::var(var))));
        }
        function
    }

    fn conditions(&mut self, tail: &Tail<'_>, steps: &[Descent]) -> Vec<Condition> {
        let (system, unchanged, mut conditions) = (self.system, BTreeMap::new(), Vec::new());
        for &step in steps {
            let (made, to) = (&system.moves[step.by], step.ends(system).1);
            let (before, after) =
                (self.function(made.from, &unchanged, true), self.function(to, &step.values(system), true));
            let lowers = Some((step, self.parameter(Parameter::Lowers(step))));
            conditions.push(Condition { from: made.from, premise: tail.makes(step.by), before, after, lowers });
        }
        let mut places: BTreeSet<usize> =
            steps.iter().map(|step| step.ends(system).0).filter(|_| !self.is_shared_only).collect();
        // A role with one frame has no other that could get in the way, unless the line passes on to a new one.
        let roles: BTreeSet<usize> = places.iter().map(|place| system.places[*place].role).collect();
        let is_alone = |role: usize| system.roles[role].is_single && roles == [role].into();
        while places.len() > 1 && !self.template.is_by_place {
            places.pop_last();
        }
        for &by in tail.moves.iter().filter(|by| !is_alone(system.places[system.moves[**by].from].role)) {
            let made = &system.moves[by];
            for &place in &places {
                let (before, after) =
                    (self.function(place, &unchanged, false), self.function(place, &made.updates, false));
                if before != after {
                    conditions.push(Condition {
                        from: made.from,
                        premise: tail.makes(by),
                        before,
                        after,
                        lowers: None,
                    });
                }
            }
        }
        conditions
    }

    fn limits(&self) -> Formula {
        let (mut limits, mut lowers, mut sizes) = (Vec::new(), Vec::new(), Vec::new());
        for (at, parameter) in self.parameters.iter().enumerate() {
            let unknown = Linear::var(VarId::new(at));
            let most = match parameter {
                Parameter::Factor(_, None) => &self.far >> 16,
                Parameter::Factor(..) => {
                    let size = Linear::var(VarId::new(self.parameters.len() + at));
                    limits.extend(
                        [unknown.clone(), -unknown.clone()].map(|signed| Formula::at_least(size.clone(), signed)),
                    );
                    sizes.push(size);
                    self.template.largest_factor.into()
                }
                Parameter::Lowers(_) => {
                    limits.push(Formula::non_negative(unknown.clone()));
                    lowers.push(unknown.clone());
                    Int::ONE
                }
            };
            limits.push(Formula::within(&unknown, &-&most, &most));
        }
        limits
            .extend(self.template.most_terms.map(|most| Formula::at_most(Linear::sum(sizes), Linear::constant(most))));
        Formula::and(limits.into_iter().chain([Formula::positive(Linear::sum(lowers))]))
    }

    /// The ways in which a guess could fail a condition, each with what it means that it does not.
    fn failures(&self, condition: &Condition, guess: &Model) -> Vec<(&'static str, Formula)> {
        let (before, after) = (with_factors(&condition.before, guess), with_factors(&condition.after, guess));
        let given = |failure: Formula| Formula::and([condition.premise.clone(), failure]);
        match condition.lowers.filter(|(_, lowers)| guess.value(*lowers).is_one()) {
            None => vec![("does not raise the ranking function", given(Formula::less(before, after)))],
            Some(_) => vec![
                ("lowers the ranking function", given(Formula::at_most(before.clone(), after))),
                ("finds the ranking function bounded", given(Formula::less(before, Linear::constant(-&self.far)))),
            ],
        }
    }

    /// A failure that no other constants could mend. Without it, each guess might move a constant by just 1.
    fn gross_failure(&self, condition: &Condition, guess: &Model) -> Formula {
        let (before, far) = (with_factors(&condition.before, guess), Linear::constant(self.far.clone()));
        let rises = Formula::at_least(with_factors(&condition.after, guess) - before.clone(), far.clone());
        let lowers = condition.lowers.filter(|(_, lowers)| guess.value(*lowers).is_one());
        let sinks = lowers.map(|_| Formula::less(before + far.clone(), -far));
        Formula::and([condition.premise.clone(), Formula::or(sinks.into_iter().chain([rises]))])
    }

    /// That the parameters meet a condition in an example.
    fn fits(&self, condition: &Condition, example: &Model) -> Formula {
        let value = |function: &Function| {
            Linear::sum(function.iter().map(|(factor, term)| Linear::var(*factor).scaled(&example.evaluate(term))))
        };
        let lowers = condition.lowers.map(|(_, lowers)| Linear::var(lowers)).unwrap_or_default();
        let is_bounded = Formula::at_least(value(&condition.before), Linear::constant(-&self.far));
        let falls = Formula::at_least(value(&condition.before) - value(&condition.after), lowers.clone());
        Formula::and([falls, Formula::positive(lowers).implies(is_bounded)])
    }

    /// There is none for a function that is constant at the step, or only counts the frames that are yet to be joined.
    fn sentence(&mut self, step: Descent, guess: &Model) -> Option<String> {
        let (system, from) = (self.system, step.ends(self.system).0);
        let function = with_factors(&self.function(from, &BTreeMap::new(), true), guess).without_constant();
        let mut names_a_variable = false;
        function.visit_unknowns(&mut |unknown| {
            names_a_variable |= !matches!(system.variable(unknown), Some(Variable::Local(_, role, local))
                if local.index() >= system.roles[role].function.locals.len())
        });
        names_a_variable.then_some(())?;
        let name =
            |unknown| system.variable(unknown).map(|variable| wording::name(system, variable)).unwrap_or_default();
        let (role, lines) = (wording::role(system, &[from].into()), wording::lines(system, &[from].into()));
        Some(format!("{} falls each time that {role} comes round {lines}, and is bounded", function.text(&name)))
    }
}

fn with_factors(function: &Function, guess: &Model) -> Linear {
    Linear::sum(function.iter().map(|(factor, term)| term.scaled(&guess.value(*factor))))
}

/// The variables that the steps test or that the suspect waits on, and those that flow into them.
fn relevant(tail: &Tail<'_>, steps: &[Descent]) -> BTreeSet<VarId> {
    let (system, mut found) = (tail.system, BTreeSet::new());
    let add = |found: &mut BTreeSet<VarId>, unknown| {
        found.extend(if let Unknown::Var(var) = unknown { Some(var) } else { None })
    };
    if let Suspect::RestsAt(place) = tail.suspect {
        let waits = system.waits.iter().filter(|(at, _)| *at == place);
        waits.for_each(|(_, waits)| {
            system.recast(waits, Thread::First).visit_unknowns(&mut |unknown| add(&mut found, unknown))
        });
    }
    steps.iter().for_each(|step| system.moves[step.by].guard.visit_unknowns(&mut |unknown| add(&mut found, unknown)));
    let mut known = 0;
    while std::mem::replace(&mut known, found.len()) < found.len() {
        for step in steps {
            for (var, value) in step.values(system) {
                if found.contains(&var) {
                    value.visit_unknowns(&mut |unknown| add(&mut found, unknown));
                }
            }
        }
    }
    found
}

fn largest_number(system: &System<'_>) -> Int {
    let slots = system.program.slots.iter();
    let mut numbers: Vec<Int> = slots
        .flat_map(|slot| slot.domain.bounds().map(<[Int; 2]>::from).into_iter().flatten().chain([slot.initial.clone()]))
        .collect();
    for made in &system.moves {
        made.guard.visit_atoms(&mut |_, term| numbers.push(term.constant.clone()));
        let locals = made.started.iter().chain([&made.own]).flat_map(|(_, locals)| locals).map(|(_, value)| value);
        numbers.extend(made.updates.values().chain(locals).map(|value| value.constant.clone()));
    }
    numbers.into_iter().map(Abs::abs).max().unwrap_or_default() + Int::ONE
}
