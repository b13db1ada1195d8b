//! Symbolic evaluation of expressions. A path splits only where the result would not be linear.

use std::collections::{BTreeMap, BTreeSet};

use super::change::Change;
use super::guard::Interval;
use super::variables::{Variables, variable_of};
use super::{Limit, Precision};
use crate::budget::Budget;
use crate::coverage::Cut;
use crate::int::{self, Int};
use crate::logic::{Formula, Linear};
use crate::program::{CheckId, Domain, Expr, LocalId, Operator, Place, SlotId};

/// The most paths that one step may have.
pub const MOST_PATHS: usize = 50_000;
/// The most values of a factor or divisor that are all tried.
const MOST_FACTORS: usize = 256;
/// How far from its least magnitude a factor or divisor with more values is tried.
const WINDOW: i32 = 16;

#[derive(Clone, Debug, Default)]
pub struct Path {
    pub change: Change,
    pub locals: BTreeMap<LocalId, Linear>,
}

/// One result for each way through.
pub type Ways<T> = Result<Vec<(Path, T)>, Limit>;

pub struct Evaluator<'a> {
    pub variables: Variables,
    pub precision: Precision,
    pub budget: &'a Budget,
    /// The paths that fail a check, with whether that stops the frame. The caller collects them.
    pub failures: Vec<(CheckId, Path, bool)>,
    /// What has been left out or blurred.
    pub cuts: BTreeSet<Cut>,
    /// How many paths the current step has had.
    pub paths: usize,
    /// Whether the current step has met a value that is left out or forgotten.
    pub blurred: bool,
}

impl Evaluator<'_> {
    /// The path with one more condition, unless that is seen to be impossible.
    pub fn assume(&self, mut path: Path, condition: &Formula) -> Option<Path> {
        path.change.guard.assume(condition, &self.variables).then_some(path)
    }

    /// The paths on which the condition holds, and on which it does not.
    pub fn split(&mut self, path: Path, condition: &Formula) -> Ways<bool> {
        let condition = path.change.guard.simplify(condition, &self.variables);
        if condition.is_true() || condition.is_false() {
            return Ok(vec![(path, condition.is_true())]);
        }
        self.count_path()?;
        let sides = [(self.assume(path.clone(), &condition), true), (self.assume(path, &!condition), false)];
        Ok(sides.into_iter().filter_map(|(path, side)| Some((path?, side))).collect())
    }

    /// One path for each of the candidates that the value may equal.
    pub fn cases(&mut self, path: &Path, value: &Linear, candidates: impl IntoIterator<Item = Int>) -> Ways<Int> {
        let mut ways = Vec::new();
        for candidate in candidates {
            let equal = Formula::equal(value.clone(), Linear::constant(candidate.clone()));
            if let Some(path) = self.assume(path.clone(), &equal) {
                self.count_path()?;
                ways.push((path, candidate));
            }
        }
        Ok(ways)
    }

    pub fn count_path(&mut self) -> Result<(), Limit> {
        self.paths += 1;
        if self.paths.is_multiple_of(256) {
            self.budget.check_memory(0)?;
        }
        if self.paths > MOST_PATHS { Err(Limit::Paths) } else { Ok(()) }
    }

    /// A new choice from a domain.
    pub fn choose(&self, path: &mut Path, domain: &Domain) -> Linear {
        let value = path.change.choose();
        if let Some((low, high)) = domain.bounds() {
            let possible = path.change.guard.assume(&Formula::within(&value, &low, &high), &self.variables);
            debug_assert!(possible, "no domain is empty");
        }
        value
    }

    pub fn truth(&mut self, path: Path, expr: &Expr) -> Ways<Formula> {
        match expr {
            Expr::Not(operand) => {
                Ok(self.truth(path, operand)?.into_iter().map(|(path, value)| (path, !value)).collect())
            }
            Expr::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
                let lefts = self.truth(path, left)?;
                self.each(lefts, |this, path, left| this.connect(path, *operator == Operator::And, left, right))
            }
            Expr::Binary(operator, left, right)
                if compare(*operator, Linear::default(), Linear::default()).is_some() =>
            {
                let compared = |(path, (left, right))| Some((path, compare(*operator, left, right)?));
                Ok(self.pair(path, left, right)?.into_iter().filter_map(compared).collect())
            }
            _ => {
                Ok(self.number(path, expr)?.into_iter().map(|(path, value)| (path, Formula::positive(value))).collect())
            }
        }
    }

    pub fn number(&mut self, mut path: Path, expr: &Expr) -> Ways<Linear> {
        match expr {
            Expr::Const(value) => Ok(vec![(path, Linear::constant(value.clone()))]),
            Expr::Read(Place::Local(local)) => {
                let value = path.locals.get(local).cloned().unwrap_or_default();
                let value = value.substitute(&|unknown| path.change.guard.fixed(unknown));
                Ok(vec![(path, value)])
            }
            Expr::Read(place) => {
                let slots = self.slot(path, place)?.into_iter();
                Ok(slots
                    .map(|(path, slot)| (self.read(&path, slot), path))
                    .map(|(value, path)| (path, value))
                    .collect())
            }
            Expr::Any(domain) => {
                let value = self.choose(&mut path, domain);
                path.change.steps.last_mut().into_iter().for_each(|step| step.choices.push(value.clone()));
                Ok(vec![(path, value)])
            }
            Expr::Binary(
                operator @ (Operator::Add | Operator::Subtract | Operator::Multiply | Operator::Min | Operator::Max),
                left,
                right,
            ) => {
                let pairs = self.pair(path, left, right)?;
                self.each(pairs, |this, path, (left, right)| this.arithmetic(path, *operator, left, right))
            }
            Expr::Not(_) | Expr::Binary(..) => {
                let truths = self.truth(path, expr)?;
                let sides = self.each(truths, |this, path, truth| this.split(path, &truth))?;
                Ok(sides.into_iter().map(|(path, side)| (path, Linear::constant(side))).collect())
            }
            Expr::Divide { .. } => self.divide(path, expr, false),
            Expr::If(condition, then, otherwise) => {
                let truths = self.truth(path, condition)?;
                let sides = self.each(truths, |this, path, truth| this.split(path, &truth))?;
                self.each(sides, |this, path, side| this.number(path, if side { then } else { otherwise }))
            }
            Expr::Within { value, low, high, check } => {
                let values = self.stored(path, value)?;
                self.each(values, |this, path, value| {
                    Ok(this
                        .demand(path, &Formula::within(&value, low, high), *check)
                        .map(|path| (path, value))
                        .into_iter()
                        .collect())
                })
            }
        }
    }

    /// A value that is about to be stored. `(x + 1) % m` gets a path of its own where it does not wrap, since there
    /// it is a plain increment.
    pub fn stored(&mut self, path: Path, expr: &Expr) -> Ways<Linear> {
        match expr {
            Expr::Divide { remainder: true, .. } => self.divide(path, expr, true),
            _ => self.number(path, expr),
        }
    }

    /// The slot that a shared place is.
    pub fn slot(&mut self, path: Path, place: &Place) -> Ways<SlotId> {
        let (address, candidates) = match place {
            Place::Computed { address, candidates } => (address, candidates),
            Place::Slot(slot) => return Ok(vec![(path, *slot)]),
            Place::Local(_) => unreachable!("a local has no slot"),
        };
        let addresses = self.number(path, address)?;
        let numbers = self.each(addresses, |this, path, address| match address.as_constant() {
            Some(number) => Ok(vec![(path, number.clone())]),
            None => this.cases(&path, &address, candidates.iter().map(|slot| Int::from(slot.0))),
        })?;
        let slot =
            |number: &Int| u32::try_from(number).ok().map(SlotId).filter(|slot| candidates.binary_search(slot).is_ok());
        Ok(numbers.into_iter().filter_map(|(path, number)| Some((path, slot(&number)?))).collect())
    }

    /// Continues each way, and gathers the results.
    pub fn each<A, B>(
        &mut self,
        ways: Vec<(Path, A)>,
        mut go_on: impl FnMut(&mut Self, Path, A) -> Ways<B>,
    ) -> Ways<B> {
        let mut results = Vec::new();
        for (path, value) in ways {
            results.extend(go_on(self, path, value)?);
        }
        Ok(results)
    }

    /// Records the path as failing a check where the condition is false.
    pub fn observe(&mut self, path: &Path, condition: &Formula, check: CheckId, stops: bool) {
        let failure = path.change.guard.simplify(&!condition.clone(), &self.variables);
        if !failure.is_false() {
            self.failures.extend(self.assume(path.clone(), &failure).map(|path| (check, path, stops)));
        }
    }

    /// The path on which the condition holds. Where it does not, there is a fault.
    fn demand(&mut self, path: Path, condition: &Formula, check: CheckId) -> Option<Path> {
        self.observe(&path, condition, check, true);
        self.assume(path, condition)
    }

    fn read(&self, path: &Path, slot: SlotId) -> Linear {
        if self.variables.is_constant(slot) {
            return Linear::constant(self.variables.initial[slot.index()].clone());
        }
        path.change.read(variable_of(slot))
    }

    fn pair(&mut self, path: Path, left: &Expr, right: &Expr) -> Ways<(Linear, Linear)> {
        let lefts = self.number(path, left)?;
        self.each(lefts, |this, path, left| {
            Ok(this.number(path, right)?.into_iter().map(|(path, right)| (path, (left.clone(), right))).collect())
        })
    }

    /// `left && right` or `left || right`, which stay one formula unless the right side splits or faults.
    fn connect(&mut self, path: Path, and: bool, left: Formula, right: &Expr) -> Ways<Formula> {
        let mut plain = true;
        right.walk(&mut |part| plain &= stays_whole(part, &path));
        if plain {
            let join =
                |right| if and { Formula::and([left.clone(), right]) } else { Formula::or([left.clone(), right]) };
            return Ok(self.truth(path, right)?.into_iter().map(|(path, right)| (path, join(right))).collect());
        }
        let sides = self.split(path, &left)?;
        self.each(
            sides,
            |this, path, side| {
                if side == and { this.truth(path, right) } else { Ok(vec![(path, Formula::constant(side))]) }
            },
        )
    }

    fn arithmetic(&mut self, path: Path, operator: Operator, left: Linear, right: Linear) -> Ways<Linear> {
        match operator {
            Operator::Add => Ok(vec![(path, left + right)]),
            Operator::Subtract => Ok(vec![(path, left - right)]),
            Operator::Multiply => {
                let size = |value| {
                    path.change
                        .guard
                        .range(value, &self.variables)
                        .members(MOST_FACTORS)
                        .map_or(usize::MAX, |all| all.len())
                };
                let (factor, other) = if size(&left) <= size(&right) { (left, right) } else { (right, left) };
                self.with_constant(path, &factor, |_, path, factor| Ok(vec![(path, other.scaled(&factor))]))
            }
            _ => {
                let sides = self.split(path, &Formula::at_most(left.clone(), right.clone()))?;
                let pick =
                    |smaller: bool| if smaller == (operator == Operator::Min) { left.clone() } else { right.clone() };
                Ok(sides.into_iter().map(|(path, smaller)| (path, pick(smaller))).collect())
            }
        }
    }

    fn divide(&mut self, path: Path, expr: &Expr, split_wrap: bool) -> Ways<Linear> {
        let Expr::Divide { dividend, divisor, remainder, check } = expr else {
            unreachable!("only divisions come here")
        };
        let pairs = self.pair(path, dividend, divisor)?;
        self.each(pairs, |this, path, (dividend, divisor)| {
            let non_zero = !Formula::zero(divisor.clone());
            let path = match check {
                Some(check) => this.demand(path, &non_zero, *check),
                None => this.assume(path, &non_zero),
            };
            let Some(path) = path else { return Ok(Vec::new()) };
            this.with_constant(path, &divisor, |this, path, divisor| match (remainder, divisor.is_zero()) {
                (_, true) => Ok(Vec::new()),
                (false, _) => Ok(vec![(path, dividend.quotient(&divisor))]),
                (true, _) if !split_wrap => Ok(vec![(path, dividend.remainder(&divisor))]),
                (true, _) => {
                    let last = divisor.clone().max(-&divisor) - Int::ONE;
                    let sides = this.split(path, &Formula::within(&dividend, &Int::ZERO, &last))?;
                    let value = |inside| if inside { dividend.clone() } else { dividend.remainder(&divisor) };
                    Ok(sides.into_iter().map(|(path, inside)| (path, value(inside))).collect())
                }
            })
        })
    }

    /// Goes on with each value of a factor or divisor. If it has too many, only some are tried, or the result may be
    /// anything.
    fn with_constant(
        &mut self,
        mut path: Path,
        value: &Linear,
        go_on: impl FnMut(&mut Self, Path, Int) -> Ways<Linear>,
    ) -> Ways<Linear> {
        if let Some(constant) = value.as_constant() {
            return self.each(vec![(path, constant.clone())], go_on);
        }
        let range: Interval = path.change.guard.range(value, &self.variables);
        let candidates = match range.members(MOST_FACTORS) {
            Some(all) => all,
            None => {
                self.cuts.insert(Cut::Factors(WINDOW));
                self.blurred = true;
                if self.precision == Precision::Over {
                    let anything = path.change.choose();
                    return Ok(vec![(path, anything)]);
                }
                let centre = range.nearest_to_zero();
                int::inclusive_range(&(&centre - WINDOW), &(&centre + WINDOW)).collect()
            }
        };
        let cases = self.cases(&path, value, candidates)?;
        self.each(cases, go_on)
    }
}

/// Whether this part of an expression can neither fault nor leave anything out. It may still split the path.
fn stays_whole(part: &Expr, path: &Path) -> bool {
    let constant = |expr: &Expr| match expr {
        Expr::Read(Place::Local(local)) => path.locals.get(local).and_then(Linear::as_constant).cloned(),
        Expr::Const(value) => Some(value.clone()),
        _ => None,
    };
    match part {
        Expr::Within { value, low, high, .. } => constant(value).is_some_and(|value| *low <= value && value <= *high),
        Expr::Divide { divisor, .. } => constant(divisor).is_some_and(|divisor| !divisor.is_zero()),
        Expr::Binary(Operator::Multiply, left, right) => constant(left).or(constant(right)).is_some(),
        // An address may be valid only because of the left side.
        Expr::Read(Place::Computed { .. }) => false,
        _ => true,
    }
}

fn compare(operator: Operator, left: Linear, right: Linear) -> Option<Formula> {
    Some(match operator {
        Operator::Equal => Formula::equal(left, right),
        Operator::NotEqual => !Formula::equal(left, right),
        Operator::Less => Formula::less(left, right),
        Operator::LessOrEqual => Formula::at_most(left, right),
        Operator::Greater => Formula::less(right, left),
        Operator::GreaterOrEqual => Formula::at_least(left, right),
        _ => return None,
    })
}
