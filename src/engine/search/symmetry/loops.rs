//! Loops within one step, and whether the order in which they count can show.

use std::collections::BTreeSet;

use super::predecessors;
use crate::int::Int;
use crate::program::{Action, Expr, Function, LocalId, NodeId, Operator, Place};

/// `for index in low..high`, within one step.
#[derive(Clone)]
pub struct Loop {
    pub index: LocalId,
    pub low: Int,
    pub high: Int,
    /// The nodes that set, test and increment the index.
    pub control: [NodeId; 3],
    /// The nodes from which a round can still come to the increment.
    pub body: BTreeSet<NodeId>,
    /// Whether a round can leave the loop, as by `break`.
    pub has_exit: bool,
}

/// What the text of a loop says about the order of its rounds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Every order has the same runs.
    Free,
    /// Every order has the same outcomes, but makes its choices in another sequence.
    FreeButForChoices,
    /// It may or may not show, depending on the state.
    Doubtful,
    Fixed,
}

/// A read or a write of some slot of a family.
pub struct Access {
    pub node: NodeId,
    pub family: usize,
    pub writes: bool,
    /// The dimensions whose index is simply a local.
    pub by: Vec<(usize, LocalId)>,
}

impl Loop {
    pub fn all(function: &Function) -> Vec<Loop> {
        let before = predecessors(function);
        (0..function.nodes.len()).filter_map(|test| Loop::at(function, NodeId::new(test), &before)).collect()
    }

    fn at(function: &Function, test: NodeId, before: &[Vec<NodeId>]) -> Option<Loop> {
        let action = |node: NodeId| &function.nodes[node].action;
        let Action::Branch { condition: Expr::Binary(operator, left, right), then, otherwise } = action(test) else {
            return None;
        };
        let (&Expr::Read(Place::Local(index)), Expr::Const(bound)) = (&**left, &**right) else { return None };
        let high = match operator {
            Operator::Less => bound.clone(),
            Operator::LessOrEqual => bound + Int::ONE,
            _ => return None,
        };
        let assigned = |node: NodeId| match action(node) {
            Action::Assign { place: Place::Local(local), value, .. } if *local == index => Some(value),
            _ => None,
        };
        let &[start, step] = &before[test.index()][..] else { return None };
        let Expr::Const(low) = assigned(start)? else { return None };
        let increment = Expr::Binary(Operator::Add, left.clone(), Box::new(Expr::Const(Int::ONE)));
        (*assigned(step)? == increment && function.nodes[test].fused && function.nodes[step].fused).then_some(())?;

        let (mut body, mut pending) = (BTreeSet::new(), before[step.index()].clone());
        while let Some(node) = pending.pop() {
            if node != test && body.insert(node) {
                let is_plain = !matches!(action(node), Action::Start { .. }) && assigned(node).is_none();
                (function.nodes[node].fused && node != function.entry && is_plain).then_some(())?;
                pending.extend(&before[node.index()]);
            }
        }
        let is_inside = |node: &NodeId| *node == step || body.contains(node);
        let has_exit = body.iter().any(|node| !action(*node).successors().iter().all(is_inside));
        let (low, control) = (low.clone(), [start, test, step]);
        (is_inside(then) && !is_inside(otherwise)).then_some(Loop { index, low, high, control, body, has_exit })
    }

    /// The order is free if each round keeps to its own elements and locals, and can stop only in one way.
    pub fn order(&self, function: &Function, live: &[BTreeSet<LocalId>], accesses: &[Access]) -> Order {
        let actions = || self.body.iter().map(|node| &function.nodes[*node].action);
        let (mut checks, mut awaits, mut assumes, mut chooses) = (BTreeSet::new(), false, false, false);
        for action in actions() {
            checks.extend(action.checks());
            awaits |= matches!(action, Action::Await { .. });
            assumes |= matches!(action, Action::Assume { .. });
            chooses |= matches!(action, Action::Choose { .. });
            action.walk(&mut |expr| chooses |= matches!(expr, Expr::Any(_)));
        }
        let inside = || accesses.iter().filter(|access| self.body.contains(&access.node));
        let is_own = |write: &Access| {
            let others = || inside().filter(|other| other.family == write.family);
            write.by.iter().any(|by| by.1 == self.index && others().all(|other| other.by.contains(by)))
        };
        let test = self.control[1];
        let mut carried = actions().flat_map(Action::written_locals).filter(|local| live[test.index()].contains(local));
        let after = function.nodes[test].action.successors()[1];
        let commutes = !self.has_exit
            && checks.len() + usize::from(awaits) + usize::from(assumes) <= 1
            && inside().filter(|access| access.writes).all(is_own)
            && carried.all(|local| only_counts(actions(), local));
        match (commutes, chooses) {
            _ if live[after.index()].contains(&self.index) => Order::Fixed,
            (true, false) => Order::Free,
            (true, true) => Order::FreeButForChoices,
            (false, false) => Order::Doubtful,
            (false, true) => Order::Fixed,
        }
    }
}

/// Whether a single statement mentions the local, and gives it a value that depends on nothing else, as in `n += 1`.
/// Then only the number of rounds that come there matters.
fn only_counts<'a>(actions: impl Iterator<Item = &'a Action>, local: LocalId) -> bool {
    let mut mentions = 0;
    for action in actions {
        let (mut reads_it, mut reads_others) = (false, false);
        action.walk(&mut |expr| match expr {
            Expr::Read(Place::Local(read)) if *read == local => reads_it = true,
            Expr::Read(_) => reads_others = true,
            _ => {}
        });
        let writes_it = action.written_locals().contains(&local);
        mentions += usize::from(writes_it);
        if if writes_it { reads_others } else { reads_it } {
            return false;
        }
    }
    mentions == 1
}
