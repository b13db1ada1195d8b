//! An index of the arms of a wide `either`, by the values that their guards demand.
//!
//! A transition table is thousands of arms such as `await s == 3 && l == 7; …`. A decision tree over `s` and `l` leads
//! to the few that can pass, and reads nothing else. The others would only wait, so leaving them out changes nothing.

use rustc_hash::FxHashMap;

use super::window::conjuncts;
use crate::int::Int;
use crate::program::{Action, Expr, Function, LocalId, NodeId, Operator, Place, SlotId};

/// Fewer arms are simply tried.
const FEWEST_ARMS: usize = 16;
const FEWEST_VALUES: usize = 4;

/// The indexes of one function, by the node of the choice.
pub type Indexes = FxHashMap<NodeId, Arms>;

#[derive(Clone)]
pub enum Arms {
    List(Vec<usize>),
    /// The arms that demand each value of a place, and those that demand none.
    Test(Place, FxHashMap<Int, Arms>, Box<Arms>),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Variable {
    Slot(SlotId),
    Local(LocalId),
}

/// An arm's position, and what its guard demands that has not been tested yet.
type Arm<'a> = (usize, Vec<(Variable, &'a Int)>);

pub fn indexes(function: &Function) -> Indexes {
    let index = |(at, node): (usize, &crate::program::Node)| {
        let Action::Choose { branches } = &node.action else { return None };
        let arms =
            (branches.len() >= FEWEST_ARMS).then(|| branches.iter().map(|arm| demands(function, *arm)).enumerate());
        Some((NodeId::new(at), Arms::new(arms?.collect(), FEWEST_VALUES)))
            .filter(|(_, arms)| matches!(arms, Arms::Test(..)))
    };
    function.nodes.iter().enumerate().filter_map(index).collect()
}

impl Arms {
    /// Tests the variable that most arms speak of, if at least half of them do, and with enough different values.
    fn new(mut arms: Vec<Arm<'_>>, fewest_values: usize) -> Arms {
        let mut demanded: FxHashMap<Variable, Vec<&Int>> = FxHashMap::default();
        arms.iter()
            .flat_map(|(_, demands)| demands)
            .for_each(|(var, value)| demanded.entry(*var).or_default().push(value));
        let scores = demanded.into_iter().filter(|(_, values)| 2 * values.len() >= arms.len()).map(|(var, values)| {
            (values.len(), values.into_iter().collect::<std::collections::BTreeSet<_>>().len(), var)
        });
        let Some((.., tested)) = scores.filter(|(_, values, _)| *values >= fewest_values).max() else {
            return Arms::List(arms.into_iter().map(|(position, _)| position).collect());
        };
        let (mut cases, mut others) = (FxHashMap::<Int, Vec<Arm<'_>>>::default(), Vec::new());
        for (position, mut demands) in arms.drain(..) {
            match demands.extract_if(.., |(var, _)| *var == tested).last() {
                Some((_, value)) => cases.entry(value.clone()).or_default().push((position, demands)),
                None => others.push((position, demands)),
            }
        }
        let place = match tested {
            Variable::Slot(slot) => Place::Slot(slot),
            Variable::Local(local) => Place::Local(local),
        };
        let cases = cases.into_iter().map(|(value, arms)| (value, Arms::new(arms, 2))).collect();
        Arms::Test(place, cases, Box::new(Arms::new(others, 2)))
    }

    /// The positions of the arms that may pass, in order.
    pub fn candidates<E>(&self, mut read: impl FnMut(&Place) -> Result<Int, E>) -> Result<Vec<usize>, E> {
        let (mut found, mut pending) = (Vec::new(), vec![self]);
        while let Some(arms) = pending.pop() {
            match arms {
                Arms::List(positions) => found.extend(positions),
                Arms::Test(place, cases, others) => {
                    pending.extend(cases.get(&read(place)?).into_iter().chain([&**others]))
                }
            }
        }
        found.sort_unstable();
        Ok(found)
    }
}

/// The conjuncts of the `await` with which an arm begins, if that is part of the choice's own step and cannot fault.
pub fn guard(function: &Function, mut arm: NodeId) -> Vec<&Expr> {
    while function.nodes[arm].fused {
        match &function.nodes[arm].action {
            Action::Skip { next } => arm = *next,
            action @ Action::Await { condition, .. } if action.checks().is_empty() => return conjuncts(condition),
            _ => break,
        }
    }
    Vec::new()
}

fn demands(function: &Function, arm: NodeId) -> Vec<(Variable, &Int)> {
    let demand = |conjunct| {
        let &Expr::Binary(Operator::Equal, ref left, ref right) = conjunct else { return None };
        match (&**left, &**right) {
            (Expr::Read(place), Expr::Const(value)) | (Expr::Const(value), Expr::Read(place)) => match place {
                Place::Slot(slot) => Some((Variable::Slot(*slot), value)),
                Place::Local(local) => Some((Variable::Local(*local), value)),
                Place::Computed { .. } => None,
            },
            _ => None,
        }
    };
    guard(function, arm).into_iter().filter_map(demand).collect()
}
