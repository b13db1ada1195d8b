//! The solutions of a formula, by trying values.
//!
//! An unknown with few possible values takes them all. The others take theirs from 0 outwards, and share an allowance
//! that pays for each value passed over, so that a growing allowance comes to every solution.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::rc::Rc;

use dashu_base::Signed;

use crate::budget::Stop;
use crate::int::{self, Int};
use crate::logic::{Formula, Linear, Term, Unknown};

/// An unknown with at most this many possible values takes all of them at no cost.
const FEW: usize = 256;

pub type Solution = BTreeMap<Unknown, Int>;

/// Visits assignments to `unknowns`, which include the formula's, until told to break.
/// Returns whether no solution was passed over for want of allowance.
pub fn solutions(
    formula: &Formula,
    unknowns: &[Unknown],
    allowance: usize,
    poll: &mut impl FnMut() -> Result<(), Stop>,
    mut visit: impl FnMut(Solution) -> ControlFlow<()>,
) -> Result<bool, Stop> {
    let mut is_complete = true;
    let mut pending = vec![(Rc::new((formula.clone(), Solution::new())), Solution::new(), allowance)];
    while let Some((before, mut known, allowance)) = pending.pop() {
        poll()?;
        let formula = before.0.substitute(&|unknown| known.get(&unknown).cloned().map(Linear::constant));
        if formula.is_false() {
            continue;
        }
        known.extend(before.1.clone());
        let mut bounds = bounds(&formula);
        let open = unknowns.iter().filter(|unknown| !known.contains_key(unknown));
        let open: Vec<(Unknown, Range)> =
            open.map(|unknown| (*unknown, bounds.remove(unknown).unwrap_or_default())).collect();
        let Some((unknown, range)) = open.iter().min_by_key(|(_, range)| range.size()) else {
            if visit(known).is_break() {
                break;
            }
            continue;
        };
        let here = Rc::new((formula, known));
        let size = range.size();
        if size == 1 {
            let forced = open.iter().filter(|(_, range)| range.size() == 1);
            pending.push((
                here,
                forced.filter_map(|(unknown, range)| Some((*unknown, range.low.clone()?))).collect(),
                allowance,
            ));
            continue;
        }
        let (tried, price) = if size <= FEW { (size, 0) } else { (size.min(allowance + 1), 1) };
        is_complete &= tried == size;
        let values: Vec<Int> = range.outwards().take(tried).collect();
        for (passed, value) in values.into_iter().enumerate().rev() {
            pending.push((here.clone(), Solution::from([(*unknown, value)]), allowance - passed * price));
        }
    }
    Ok(is_complete)
}

/// Both ends are included, and `None` is no end.
#[derive(Clone, Default)]
struct Range {
    low: Option<Int>,
    high: Option<Int>,
}

impl Range {
    /// The number of values, or `usize::MAX` if that is less.
    fn size(&self) -> usize {
        let (Some(low), Some(high)) = (&self.low, &self.high) else { return usize::MAX };
        usize::try_from((high - low + Int::ONE).max(Int::ZERO)).unwrap_or(usize::MAX)
    }

    /// The values by their distance from 0. No more may be asked for than there are.
    fn outwards(&self) -> impl Iterator<Item = Int> {
        let centre = self.low.iter().fold(Int::ZERO, |centre, low| centre.max(low.clone()));
        let centre = self.high.iter().fold(centre, |centre, high| centre.min(high.clone()));
        (1_i64..).map(move |n| &centre + if n % 2 == 0 { n / 2 } else { -(n / 2) }).filter(|value| {
            self.low.as_ref().is_none_or(|low| low <= value) && self.high.as_ref().is_none_or(|high| value <= high)
        })
    }
}

/// Ranges that hold every solution, from the comparisons that have a single unknown.
fn bounds(formula: &Formula) -> BTreeMap<Unknown, Range> {
    match formula {
        Formula::NonZero(_) => BTreeMap::new(),
        Formula::NonNegative(expression) | Formula::Zero(expression) => {
            let [(Term::Unknown(unknown), factor)] = expression.terms() else { return BTreeMap::new() };
            // The Euclidean quotient rounds down for a positive factor and up for a negative one, as is needed.
            let root = -int::quotient(&expression.constant, factor);
            let is_equation = matches!(formula, Formula::Zero(_));
            let low = (is_equation || factor.is_positive()).then(|| root.clone());
            BTreeMap::from([(*unknown, Range { low, high: (is_equation || factor.is_negative()).then_some(root) })])
        }
        Formula::And(parts) => {
            let mut all = BTreeMap::<Unknown, Range>::new();
            for (unknown, range) in parts.iter().flat_map(bounds) {
                let both = all.entry(unknown).or_default();
                both.low = both.low.take().into_iter().chain(range.low).max();
                both.high = both.high.take().into_iter().chain(range.high).min();
            }
            all
        }
        Formula::Or(parts) => {
            let hull = |one: BTreeMap<Unknown, Range>, mut other: BTreeMap<Unknown, Range>| {
                let widen = |(unknown, one): (Unknown, Range)| {
                    let other = other.remove(&unknown)?;
                    let low = one.low.zip(other.low).map(|(a, b)| a.min(b));
                    Some((unknown, Range { low, high: one.high.zip(other.high).map(|(a, b)| a.max(b)) }))
                };
                one.into_iter().filter_map(widen).collect()
            };
            parts.iter().map(bounds).reduce(hull).unwrap_or_default()
        }
    }
}
