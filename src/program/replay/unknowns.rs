//! Runs a step with its choices left unknown, to show that it waits whatever they are.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use dashu_base::{Abs, Signed};

use super::table::Family;
use super::{Fuel, ReplayError};
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Term, Unknown, VarId};
use crate::program::Program;
use crate::program::semantics::{Arithmetic, Choice, End, Stepper};

/// An unknown with at most this many values is tried value by value where one number is needed.
const FEW_VALUES: u8 = 64;
/// How many inequalities may be looked at for one family of frames, and how many on one path.
const EFFORT: usize = 4_000_000;
const EFFORT_PER_PATH: usize = 400_000;

/// Whether it can be shown that every path through the step of every frame in the family waits.
///
/// The reference semantics runs on linear terms, with an unknown for each choice and one for the frame's number. A
/// comparison that is not constant is tried with each outcome that the earlier ones leave possible, one run for each.
/// An outcome is dropped only if Fourier-Motzkin elimination refutes it, so every real path is among those followed.
/// In `await a < b && b < a`, the second comparison can only come out false.
pub fn all_wait(program: &Program, slots: &[Int], family: &Family, fuel: &mut Fuel<'_>) -> Result<bool, ReplayError> {
    let slots: Vec<Linear> = slots.iter().cloned().map(Linear::from).collect();
    let (mut pending, mut effort) = (vec![Vec::new()], 0);
    while let Some(decisions) = pending.pop() {
        fuel.budget.check().map_err(ReplayError::Stopped)?;
        let unknowns = Unknowns { decisions: RefCell::new(decisions), ..Unknowns::default() };
        let number = unknowns.fresh(Some((family.first.clone(), family.last.clone())));
        let frame = family.frame.map(|value| number.scaled(&value.slope) + value.base.clone().into());
        let stepper = Stepper { program, arithmetic: &unknowns, slots: &slots, goal: None };
        let end = stepper.ask(Some(&frame), &mut |_, Choice(bounds)| Some(unknowns.fresh(bounds.clone()))).end;
        effort += unknowns.effort.get();
        if unknowns.is_exhausted() || effort > EFFORT || end != End::Waits && !unknowns.is_impossible.get() {
            return Ok(false);
        }
        pending.extend(unknowns.alternatives.take());
    }
    Ok(true)
}

/// Arithmetic on linear terms, along one path.
#[derive(Default)]
struct Unknowns {
    /// The least and the greatest value of each unknown, if it was given any.
    bounds: RefCell<Vec<Option<(Int, Int)>>>,
    /// Terms that are not negative on this path.
    constraints: RefCell<Vec<Linear>>,
    quotients: RefCell<BTreeMap<(Linear, Int), Linear>>,
    /// The case taken at each point that has several. The path follows these as far as they go, and then adds to them.
    decisions: RefCell<Vec<usize>>,
    decided: Cell<usize>,
    /// The decisions that lead to the cases that were passed over.
    alternatives: RefCell<Vec<Vec<usize>>>,
    is_impossible: Cell<bool>,
    effort: Cell<usize>,
}

impl Unknowns {
    fn fresh(&self, bounds: Option<(Int, Int)>) -> Linear {
        let value = Linear::var(VarId::new(self.bounds.borrow().len()));
        if let Some((low, high)) = &bounds {
            self.constraints.borrow_mut().extend(between(&value, low, high));
        }
        self.bounds.borrow_mut().push(bounds);
        value
    }

    fn is_exhausted(&self) -> bool {
        self.effort.get() > EFFORT_PER_PATH
    }

    /// Takes one of some cases, each a list of terms that are not negative, which together leave nothing out. `None`
    /// once the path is of no more interest.
    fn decide(&self, cases: &[Vec<Linear>]) -> Option<usize> {
        self.effort.set(self.effort.get() + 1);
        if self.is_impossible.get() || self.is_exhausted() {
            return None;
        }
        let mut decisions = self.decisions.borrow_mut();
        if self.decided.get() == decisions.len() {
            let mut possible: Vec<usize> = (0..cases.len()).filter(|&case| !self.refutes(&cases[case])).collect();
            self.is_impossible.set(possible.is_empty());
            let taken = possible.pop().filter(|_| !self.is_exhausted())?;
            self.alternatives.borrow_mut().extend(possible.into_iter().map(|case| [&decisions[..], &[case]].concat()));
            decisions.push(taken);
        }
        let case = decisions[self.decided.replace(self.decided.get() + 1)];
        self.constraints.borrow_mut().extend(cases[case].iter().cloned());
        Some(case)
    }

    /// Whether the constraints and these further ones are seen to have no solution in integers.
    fn refutes(&self, further: &[Linear]) -> bool {
        let mut terms: Vec<Linear> = self.constraints.borrow().iter().chain(further).cloned().collect();
        loop {
            // Dividing by the common factor rounds the constant down, which keeps just the integer solutions.
            let mut kept = BTreeSet::new();
            for term in terms {
                match Formula::non_negative(term) {
                    Formula::NonNegative(term) => _ = kept.insert(term),
                    constant if constant.is_false() => return true,
                    _ => {}
                }
            }
            let mut signs: BTreeMap<VarId, [usize; 2]> = BTreeMap::new();
            for (var, factor) in kept.iter().flat_map(variables) {
                signs.entry(var).or_default()[usize::from(factor.is_negative())] += 1;
            }
            let Some((pairs, var)) = signs.iter().map(|(var, [low, high])| (low * high, *var)).min() else {
                return false;
            };
            self.effort.set(self.effort.get() + kept.len() + pairs);
            if self.is_exhausted() {
                return false;
            }
            let with_sign = |sign: Ordering| kept.iter().filter(move |term| term.factor(var).cmp(&Int::ZERO) == sign);
            terms = with_sign(Ordering::Equal).cloned().collect();
            let highs: Vec<&Linear> = with_sign(Ordering::Less).collect();
            for low in with_sign(Ordering::Greater) {
                terms.extend(highs.iter().map(|high| low.scaled(&-high.factor(var)) + high.scaled(&low.factor(var))));
            }
        }
    }
}

impl Arithmetic for Unknowns {
    type Value = Linear;

    fn add(&self, left: &Linear, right: &Linear) -> Linear {
        left.clone() + right.clone()
    }

    fn subtract(&self, left: &Linear, right: &Linear) -> Linear {
        left.clone() - right.clone()
    }

    /// A product of two terms with many values may be anything.
    fn multiply(&self, left: &Linear, right: &Linear) -> Linear {
        let (left, right) = if left.as_constant().is_some() { (right, left) } else { (left, right) };
        let scaled = |term: &Linear, factor: &Linear| Some(term.scaled(&self.pin(factor)?));
        scaled(left, right).or_else(|| scaled(right, left)).unwrap_or_else(|| self.fresh(None))
    }

    fn divide(&self, dividend: &Linear, divisor: &Int) -> (Linear, Linear) {
        let name = || {
            let quotient = self.fresh(None);
            let rest = dividend.clone() - quotient.scaled(divisor);
            self.constraints.borrow_mut().extend(between(&rest, &Int::ZERO, &(divisor.abs() - Int::ONE)));
            quotient
        };
        let quotient = match dividend.quotient(divisor) {
            exact if !exact.has_quotient() => exact,
            _ => self.quotients.borrow_mut().entry((dividend.clone(), divisor.clone())).or_insert_with(name).clone(),
        };
        let rest = dividend.clone() - quotient.scaled(divisor);
        (quotient, rest)
    }

    fn compare(&self, left: &Linear, right: &Linear) -> Ordering {
        let (above, one) = (self.subtract(left, right), Linear::constant(1));
        if let Some(above) = above.as_constant() {
            return above.cmp(&Int::ZERO);
        }
        let cases = [vec![-above.clone() - one.clone()], vec![above.clone(), -above.clone()], vec![above - one]];
        self.decide(&cases).unwrap_or(0).cmp(&1)
    }

    fn is_at_most(&self, left: &Linear, right: &Linear) -> bool {
        let room = self.subtract(right, left);
        match room.as_constant() {
            Some(room) => !room.is_negative(),
            None => self.decide(&[vec![room.clone()], vec![-room - Linear::constant(1)]]) == Some(0),
        }
    }

    fn pin(&self, value: &Linear) -> Option<Int> {
        let few = |(var, _): (VarId, &Int)| {
            let bounds = self.bounds.borrow()[var.index()].clone();
            Some((var, bounds.filter(|(low, high)| high - low < Int::from(FEW_VALUES))?))
        };
        let mut pinned = value.constant.clone();
        for (var, (low, high)) in variables(value).map(few).collect::<Option<Vec<_>>>()? {
            let equals = |each: Int| between(&Linear::var(var), &each, &each).to_vec();
            let cases: Vec<_> = int::inclusive_range(&low, &high).map(equals).collect();
            pinned += value.factor(var) * (low + Int::from(self.decide(&cases)?));
        }
        Some(pinned)
    }
}

/// The two terms that are not negative when the value lies in `low..=high`.
fn between(value: &Linear, low: &Int, high: &Int) -> [Linear; 2] {
    [value.clone() - low.clone().into(), Linear::from(high.clone()) - value.clone()]
}

fn variables(value: &Linear) -> impl Iterator<Item = (VarId, &Int)> {
    value.terms().iter().map(|(term, factor)| match term {
        Term::Unknown(Unknown::Var(var)) => (*var, factor),
        _ => unreachable!("every unknown and every quotient is a variable"),
    })
}
