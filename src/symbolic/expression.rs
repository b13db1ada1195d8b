//! Expressions as linear terms and formulas.

use dashu_base::Abs;

use super::path::{Path, variable_of};
use super::{Environment, Executor, Mode, Paths, Precision};
use crate::coverage::Cut;
use crate::int::{self, Int};
use crate::logic::{Formula, Linear};
use crate::program::{CheckId, Expr, Operator, Place, SlotId};

/// The most values of a factor or divisor that are all tried.
const MOST_FACTORS: usize = 256;
/// How far from its least magnitude a factor or divisor with more values is tried.
const WINDOW: i32 = 16;

impl<E: Environment> Executor<'_, E> {
    pub fn condition(&mut self, path: Path, expr: &Expr) -> Paths<Formula> {
        match expr {
            Expr::Not(operand) => Ok(map(self.condition(path, operand)?, |value| !value)),
            Expr::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
                let lefts = self.condition(path, left)?;
                self.each(lefts, |this, path, left| this.connect(path, *operator == Operator::And, left, right))
            }
            Expr::Binary(operator, left, right) if let Some(compare) = comparison(*operator) => {
                Ok(map(self.pair(path, left, right)?, |(left, right)| compare(left, right)))
            }
            _ => Ok(map(self.value(path, expr)?, Formula::positive)),
        }
    }

    pub fn value(&mut self, mut path: Path, expr: &Expr) -> Paths<Linear> {
        match expr {
            Expr::Const(value) => Ok(vec![(path, Linear::constant(value.clone()))]),
            Expr::Read(Place::Local(local)) => {
                let value = path.local(*local);
                Ok(vec![(path, value)])
            }
            Expr::Read(place) => {
                let targets = self.targets(path, place)?.into_iter();
                Ok(targets.filter_map(|(path, targets)| self.load(path, &targets)).collect())
            }
            Expr::Any(domain) => {
                let value = self.choose(&mut path, domain);
                path.chosen.push(value.clone());
                Ok(vec![(path, value)])
            }
            Expr::Binary(
                operator @ (Operator::Add
                | Operator::Subtract
                | Operator::Multiply
                | Operator::BitAnd
                | Operator::Min
                | Operator::Max),
                left,
                right,
            ) => {
                let pairs = self.pair(path, left, right)?;
                self.each(pairs, |this, path, (left, right)| this.arithmetic(path, *operator, left, right))
            }
            Expr::Not(_) | Expr::Binary(..) => {
                let conditions = self.condition(path, expr)?;
                self.each(conditions, |this, path, holds| {
                    this.branch(path, &holds, |_, path, side| Ok(vec![(path, Linear::constant(side))]))
                })
            }
            Expr::Divide { .. } => self.divide(path, expr, false),
            Expr::If(condition, then, otherwise) => {
                let conditions = self.condition(path, condition)?;
                self.each(conditions, |this, path, holds| {
                    this.branch(path, &holds, |this, path, side| this.value(path, if side { then } else { otherwise }))
                })
            }
            Expr::Within { value, low, high, check } => {
                let values = self.stored(path, value)?.into_iter();
                let checked = |(path, value)| {
                    Some((self.require(path, Formula::within(&value, low, high), Some(*check))?, value))
                };
                Ok(values.filter_map(checked).collect())
            }
        }
    }

    /// The values of a list of expressions.
    pub fn values(&mut self, path: Path, exprs: &[Expr]) -> Paths<Vec<Linear>> {
        exprs.iter().try_fold(vec![(path, Vec::new())], |paths, expr| {
            self.each(paths, |this, path, values: Vec<Linear>| {
                Ok(map(this.value(path, expr)?, |value| values.iter().cloned().chain([value]).collect()))
            })
        })
    }

    pub fn slot(&self, path: &Path, slot: SlotId) -> Linear {
        match path.writes.get(&variable_of(slot)) {
            Some(value) => path.guard.resolve(value),
            None => path.guard.resolve(&self.environment.slot(slot)),
        }
    }

    /// A value that is about to be stored. When splitting, `(x + 1) % m` gets a path of its own where it does not
    /// wrap, since there it is a plain increment.
    pub(super) fn stored(&mut self, path: Path, expr: &Expr) -> Paths<Linear> {
        match expr {
            Expr::Divide { remainder: true, .. } => self.divide(path, expr, true),
            _ => self.value(path, expr),
        }
    }

    /// The slots that a shared place may be, each with the condition that it is.
    pub(super) fn targets(&mut self, path: Path, place: &Place) -> Paths<Vec<(SlotId, Formula)>> {
        let (address, candidates) = match place {
            Place::Computed { address, candidates } => (address, candidates),
            Place::Slot(slot) => return Ok(vec![(path, vec![(*slot, Formula::TRUE)])]),
            Place::Local(_) => unreachable!("a local has no slot"),
        };
        let addresses = self.value(path, address)?;
        if self.mode == Mode::Merge {
            let target =
                |address: &Linear, slot: SlotId| (slot, Formula::equal(address.clone(), Linear::constant(slot.0)));
            return Ok(map(addresses, |address| candidates.iter().map(|slot| target(&address, *slot)).collect()));
        }
        let numbers = self.each(addresses, |this, path, address| match address.as_constant() {
            Some(number) => Ok(vec![(path, number.clone())]),
            None => this.cases(&path, &address, candidates.iter().map(|slot| Int::from(slot.0))),
        })?;
        let slot =
            |number: &Int| u32::try_from(number).ok().map(SlotId).filter(|slot| candidates.binary_search(slot).is_ok());
        Ok(numbers
            .into_iter()
            .filter_map(|(path, number)| Some((path, vec![(slot(&number)?, Formula::TRUE)])))
            .collect())
    }

    /// One term for `if condition { then } else { otherwise }`, which is a new choice unless the guard decides.
    pub(super) fn select(
        &self,
        mut path: Path,
        condition: &Formula,
        then: Linear,
        otherwise: Linear,
    ) -> Option<(Path, Linear)> {
        let condition = path.guard.simplify(condition, &self.environment);
        if condition.is_true() || then == otherwise {
            return Some((path, then));
        }
        if condition.is_false() {
            return Some((path, otherwise));
        }
        let result = path.fresh();
        let case = |condition, value| Formula::and([condition, Formula::equal(result.clone(), value)]);
        let definition = Formula::or([case(condition.clone(), then), case(!condition, otherwise)]);
        Some((self.assume(path, &definition)?, result))
    }

    fn load(&self, path: Path, targets: &[(SlotId, Formula)]) -> Option<(Path, Linear)> {
        let first = targets.first().map(|(slot, _)| self.slot(&path, *slot)).unwrap_or_default();
        targets.iter().skip(1).try_fold((path, first), |(path, otherwise), (slot, is_target)| {
            let value = self.slot(&path, *slot);
            self.select(path, is_target, value, otherwise)
        })
    }

    /// The value that `side` gives where the condition holds, and where it does not.
    fn branch(
        &mut self,
        path: Path,
        condition: &Formula,
        mut side: impl FnMut(&mut Self, Path, bool) -> Paths<Linear>,
    ) -> Paths<Linear> {
        if self.mode != Mode::Merge {
            let sides = self.split(path, condition)?;
            return self.each(sides, side);
        }
        let thens = self.provided(condition.clone(), |this| side(this, path, true))?;
        self.each(thens, |this, path, then| {
            let others = this.provided(!condition.clone(), |this| side(this, path, false))?.into_iter();
            Ok(others.filter_map(|(path, otherwise)| this.select(path, condition, then.clone(), otherwise)).collect())
        })
    }

    /// Evaluates an operand that the program evaluates only under a condition.
    fn provided<R>(&mut self, condition: Formula, evaluate: impl FnOnce(&mut Self) -> R) -> R {
        self.enclosing.push(condition);
        let result = evaluate(self);
        self.enclosing.pop();
        result
    }

    /// The path on which the current operand meets a condition. Where it does not, it faults, if it has a check.
    fn require(&mut self, path: Path, condition: Formula, check: Option<CheckId>) -> Option<Path> {
        let condition = Formula::and(self.enclosing.iter().cloned()).implies(condition);
        if let Some(check) = check {
            self.fail_unless(&path, &condition, check, true);
        }
        self.assume(path, &condition)
    }

    fn pair(&mut self, path: Path, left: &Expr, right: &Expr) -> Paths<(Linear, Linear)> {
        let lefts = self.value(path, left)?;
        self.each(lefts, |this, path, left| Ok(map(this.value(path, right)?, |right| (left.clone(), right))))
    }

    /// `left && right` or `left || right`. When splitting, they stay one formula only if the right side is total.
    fn connect(&mut self, path: Path, and: bool, left: Formula, right: &Expr) -> Paths<Formula> {
        let mut total = true;
        right.walk(&mut |part| total &= is_total(part, &path));
        if total || self.mode == Mode::Merge {
            let goes_on = if and { left.clone() } else { !left.clone() };
            let join =
                |right| if and { Formula::and([left.clone(), right]) } else { Formula::or([left.clone(), right]) };
            return Ok(map(self.provided(goes_on, |this| this.condition(path, right))?, join));
        }
        let sides = self.split(path, &left)?;
        self.each(sides, |this, path, side| match side == and {
            true => this.condition(path, right),
            false => Ok(vec![(path, Formula::constant(side))]),
        })
    }

    fn arithmetic(&mut self, path: Path, operator: Operator, left: Linear, right: Linear) -> Paths<Linear> {
        match operator {
            Operator::Add => Ok(vec![(path, left + right)]),
            Operator::Subtract => Ok(vec![(path, left - right)]),
            Operator::Multiply | Operator::BitAnd => {
                let size = |value| {
                    let members = path.guard.range(value, &self.environment).members(MOST_FACTORS);
                    members.map_or(usize::MAX, |all| all.len())
                };
                if operator == Operator::Multiply && self.multiplies && size(&left).min(size(&right)) == usize::MAX {
                    return Ok(vec![(path, left.times(&right))]);
                }
                let swaps =
                    if self.mode == Mode::Merge { left.as_constant().is_none() } else { size(&left) > size(&right) };
                let (factor, other) = if swaps { (right, left) } else { (left, right) };
                self.with_constant(path, &factor, |this, path, factor| match operator {
                    Operator::Multiply => Ok(vec![(path, other.scaled(&factor))]),
                    _ => Ok(Vec::from_iter(this.masked(path, &other, &factor))),
                })
            }
            _ => self.branch(path, &Formula::at_most(left.clone(), right.clone()), |_, path, is_smaller| {
                Ok(vec![(path, if is_smaller == (operator == Operator::Min) { left.clone() } else { right.clone() })])
            }),
        }
    }

    /// `value & mask`, as a difference of two remainders for each run of ones.
    fn masked(&mut self, mut path: Path, value: &Linear, mask: &Int) -> Option<(Path, Linear)> {
        if *mask < Int::ZERO {
            let (path, cleared) = self.masked(path, value, &(-mask - Int::ONE))?;
            return Some((path, value.clone() - cleared));
        }
        let mut sum = Linear::default();
        for (bit, sign) in int::runs_of_ones(mask).into_iter().flat_map(|run| [(run.end, 1), (run.start, -1)]) {
            let (modulus, below) = (Int::ONE << bit, value.clone());
            let rest;
            (path, rest) = match self.mode {
                Mode::Merge => self.name_quotient(path, below, &Linear::constant(modulus), true)?,
                _ => (path, below.remainder(&modulus)),
            };
            sum = sum + rest.scaled(&sign.into());
        }
        Some((path, sum))
    }

    fn divide(&mut self, path: Path, expr: &Expr, split_wrap: bool) -> Paths<Linear> {
        let Expr::Divide { dividend, divisor, remainder, check } = expr else {
            unreachable!("only divisions come here")
        };
        let pairs = self.pair(path, dividend, divisor)?;
        self.each(pairs, |this, path, (dividend, divisor)| {
            let Some(path) = this.require(path, !Formula::zero(divisor.clone()), *check) else { return Ok(Vec::new()) };
            if this.mode == Mode::Merge {
                return Ok(Vec::from_iter(this.name_quotient(path, dividend, &divisor, *remainder)));
            }
            this.with_constant(path, &divisor, |this, path, divisor| match (remainder, divisor.is_zero()) {
                (_, true) => Ok(Vec::new()),
                (false, _) => Ok(vec![(path, dividend.quotient(&divisor))]),
                (true, _) if !split_wrap => Ok(vec![(path, dividend.remainder(&divisor))]),
                (true, _) => {
                    let last = (&divisor).abs() - Int::ONE;
                    let sides = this.split(path, &Formula::within(&dividend, &Int::ZERO, &last))?;
                    Ok(map(sides, |inside| if inside { dividend.clone() } else { dividend.remainder(&divisor) }))
                }
            })
        })
    }

    /// The quotient as a new choice, or the remainder in terms of it. The definition restricts no other unknown, as
    /// the division may stand in an operand that is skipped.
    fn name_quotient(
        &mut self,
        mut path: Path,
        dividend: Linear,
        divisor: &Linear,
        remainder: bool,
    ) -> Option<(Path, Linear)> {
        let (quotient, rest, definition) = match divisor.as_constant().filter(|divisor| !divisor.is_zero()) {
            Some(divisor) => {
                let quotient = if dividend.as_constant().is_some() { dividend.quotient(divisor) } else { path.fresh() };
                let rest = dividend - quotient.scaled(divisor);
                let is_small = Formula::within(&rest, &Int::ZERO, &(divisor.abs() - Int::ONE));
                (quotient, rest, is_small)
            }
            None => {
                self.note_inexact();
                let (quotient, rest) = (path.fresh(), path.fresh());
                let below = |bound: Linear| Formula::less(rest.clone(), bound);
                let is_small =
                    Formula::or([Formula::zero(divisor.clone()), below(divisor.clone()), below(-divisor.clone())]);
                (quotient, rest.clone(), Formula::and([Formula::non_negative(rest), is_small]))
            }
        };
        Some((self.assume(path, &definition)?, if remainder { rest } else { quotient }))
    }

    /// Goes on with each value of a factor or divisor. If it has too many, only some are tried, or the result may be
    /// anything.
    fn with_constant(
        &mut self,
        mut path: Path,
        value: &Linear,
        mut go_on: impl FnMut(&mut Self, Path, Int) -> Paths<Linear>,
    ) -> Paths<Linear> {
        if let Some(constant) = value.as_constant() {
            return go_on(self, path, constant.clone());
        }
        let range = path.guard.range(value, &self.environment);
        let candidates = match range.members(MOST_FACTORS).filter(|_| self.mode != Mode::Merge) {
            Some(all) => all,
            None => {
                self.note_inexact();
                if self.precision() == Precision::Over {
                    let anything = path.fresh();
                    return Ok(vec![(path, anything)]);
                }
                let centre = range.nearest_to_zero();
                let (low, high) = (&centre - WINDOW, &centre + WINDOW);
                if self.lists_blocked {
                    let outside = self.assume(path.clone(), &!Formula::within(value, &low, &high));
                    self.exits.omitted.extend(outside);
                }
                int::inclusive_range(&low, &high).collect()
            }
        };
        let cases = self.cases(&path, value, candidates)?;
        self.each(cases, go_on)
    }

    fn note_inexact(&mut self) {
        self.cut(Cut::Factors(WINDOW));
        self.inexact = true;
    }
}

fn map<A, B>(paths: Vec<(Path, A)>, mut change: impl FnMut(A) -> B) -> Vec<(Path, B)> {
    paths.into_iter().map(|(path, value)| (path, change(value))).collect()
}

/// Whether this part of an expression can neither fault nor leave anything out. It may still split the path.
fn is_total(part: &Expr, path: &Path) -> bool {
    let constant = |expr: &Expr| match expr {
        Expr::Read(Place::Local(local)) => path.locals.get(local).and_then(Linear::as_constant).cloned(),
        Expr::Const(value) => Some(value.clone()),
        _ => None,
    };
    match part {
        Expr::Within { value, low, high, .. } => constant(value).is_some_and(|value| *low <= value && value <= *high),
        Expr::Divide { divisor, .. } => constant(divisor).is_some_and(|divisor| !divisor.is_zero()),
        Expr::Binary(Operator::Multiply | Operator::BitAnd, left, right) => {
            constant(left).or(constant(right)).is_some()
        }
        // An address may be valid only because of the left side.
        Expr::Read(Place::Computed { .. }) => false,
        _ => true,
    }
}

fn comparison(operator: Operator) -> Option<fn(Linear, Linear) -> Formula> {
    Some(match operator {
        Operator::Equal => Formula::equal,
        Operator::NotEqual => |left, right| !Formula::equal(left, right),
        Operator::Less => Formula::less,
        Operator::LessOrEqual => Formula::at_most,
        Operator::Greater => |left, right| Formula::less(right, left),
        Operator::GreaterOrEqual => Formula::at_least,
        _ => return None,
    })
}
