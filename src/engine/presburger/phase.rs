//! What happens to the variables within one phase, where rules fire any number of times in any order.

use rustc_hash::FxHashMap;

use super::query::Query;
use super::slice::Slice;
use crate::engine::effect::Effect;
use crate::gtrs::RuleId;
use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown, VarId};

/// The value of each variable at some point of a run, in terms of the query's variables.
pub type Values = Vec<Linear>;

/// Gives an expression of the system its meaning at a point of a run.
pub fn at<'a>(values: &'a Values, choices: &'a [Linear]) -> impl Fn(Unknown) -> Option<Linear> + 'a {
    |unknown| match unknown {
        Unknown::Var(var) => Some(values[var.index()].clone()),
        Unknown::Choice(choice) => Some(choices[choice as usize].clone()),
    }
}

pub struct Phase<'a> {
    start: &'a Values,
    firings: Vec<(&'a Effect, &'a Linear)>,
    /// For each variable, the firings that write it.
    writers: FxHashMap<VarId, Vec<usize>>,
    /// In an exact phase an assignment may fire only where it changes nothing. A relaxed one lets it do anything.
    relaxed: bool,
    movements: FxHashMap<Linear, Movement>,
}

/// How the firings of a phase move an expression.
#[derive(Clone)]
pub struct Movement {
    /// The sum of all increases, and of all decreases, both as magnitudes.
    pub up: Linear,
    pub down: Linear,
    /// The number of firings that change it by something other than a constant.
    pub erratic: Linear,
}

impl<'a> Phase<'a> {
    pub fn new(slice: &'a Slice, start: &'a Values, firings: &'a [(RuleId, Linear)], relaxed: bool) -> Self {
        let firings: Vec<_> = firings.iter().map(|(rule, count)| (slice.effect(*rule), count)).collect();
        let mut writers: FxHashMap<VarId, Vec<usize>> = FxHashMap::default();
        for (at, (effect, _)) in firings.iter().enumerate() {
            effect.written().for_each(|var| writers.entry(var).or_default().push(at));
        }
        Phase { start, firings, writers, relaxed, movements: FxHashMap::default() }
    }

    /// Requires the guard of each rule that fires: at the worst values that the phase can pass through, so that
    /// any order is a run; or, if relaxed, at the best, so that no run is lost.
    pub fn require_guards(&mut self, query: &mut Query) {
        for (effect, count) in self.firings.clone() {
            let idle = effect.sets.iter().map(|(var, value)| Formula::equal(Linear::var(*var), value.clone()));
            let guard = Formula::and(idle.filter(|_| !self.relaxed).chain([effect.guard.clone()]));
            let guard = guard.map_atoms(&mut |atom| self.throughout(atom, effect, query));
            for part in guard.conjuncts() {
                query.require(Formula::positive(count.clone()).implies(part.clone()));
            }
        }
    }

    /// The value of a variable after the phase.
    pub fn end(&mut self, var: VarId, query: &mut Query) -> Linear {
        let Movement { up, down, erratic } = self.movement(&Linear::var(var), query);
        let end = self.start[var.index()].clone() + up - down;
        if erratic.terms().is_empty() {
            return query.name(end);
        }
        let free = Linear::var(query.fresh());
        query.require(Formula::or([Formula::positive(erratic), Formula::equal(free.clone(), end)]));
        free
    }

    pub fn movement(&mut self, form: &Linear, query: &mut Query) -> Movement {
        if let Some(known) = self.movements.get(form) {
            return known.clone();
        }
        let mut touching: Vec<usize> = Vec::new();
        form.visit_unknowns(&mut |unknown| {
            if let Unknown::Var(var) = unknown {
                touching.extend(self.writers.get(&var).into_iter().flatten());
            }
        });
        touching.sort_unstable();
        touching.dedup();
        let (mut up, mut down, mut erratic) = (Vec::new(), Vec::new(), Vec::new());
        for (effect, count) in touching.into_iter().map(|at| self.firings[at]) {
            match self.change(form, effect) {
                Some(delta) if delta >= Int::ZERO => up.push(count.scaled(&delta)),
                Some(delta) => down.push(count.scaled(&-delta)),
                None => erratic.push(count.clone()),
            }
        }
        let [up, down, erratic] = [up, down, erratic].map(|parts| query.name(Linear::sum(parts)));
        let movement = Movement { up, down, erratic };
        self.movements.insert(form.clone(), movement.clone());
        movement
    }

    /// What one firing adds to the expression, if that is a constant.
    fn change(&self, form: &Linear, effect: &Effect) -> Option<Int> {
        if self.relaxed { effect.shift(form) } else { effect.increase(form) }
    }

    fn throughout(&mut self, atom: &Formula, own: &Effect, query: &mut Query) -> Formula {
        let (Formula::NonNegative(expression) | Formula::Zero(expression) | Formula::NonZero(expression)) = atom else {
            unreachable!("an atom is a comparison")
        };
        let mut chooses = false;
        expression.visit_unknowns(&mut |unknown| chooses |= matches!(unknown, Unknown::Choice(_)));
        if chooses {
            // Only a relaxed phase holds rules that choose.
            return Formula::TRUE;
        }
        // An expression and its negation share one movement.
        let form = expression.without_constant();
        let flipped = form.terms().first().is_some_and(|(_, factor): &(Term, Int)| *factor < Int::ZERO);
        let Movement { up, down, erratic } = self.movement(&if flipped { -form.clone() } else { form.clone() }, query);
        let (up, down) = if flipped { (down, up) } else { (up, down) };
        let start = expression.substitute(&at(self.start, &[]));
        // The guard is read before the update, so one firing of the rule itself is left out.
        let own = self.change(&form, own).unwrap_or_default();
        let lowest = start.clone() - down - Linear::constant(own.clone().min(Int::ZERO));
        let highest = start + up - Linear::constant(own.max(Int::ZERO));
        let (low, high) = if self.relaxed { (highest, lowest) } else { (lowest, highest) };
        let holds = match atom {
            Formula::NonNegative(_) => Formula::non_negative(low),
            Formula::Zero(_) if low == high => Formula::zero(low),
            Formula::Zero(_) => Formula::and([Formula::non_negative(low), Formula::non_negative(-high)]),
            _ => Formula::or([Formula::positive(low), Formula::positive(-high)]),
        };
        let erratic = Formula::positive(erratic);
        if self.relaxed { Formula::or([erratic, holds]) } else { Formula::and([!erratic, holds]) }
    }
}
