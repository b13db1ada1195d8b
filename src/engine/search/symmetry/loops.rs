//! Loops within one step whose rounds commute, so that the order in which they count does not show.

use std::collections::BTreeSet;

use crate::int::Int;
use crate::program::{Action, Expr, Function, LocalId, NodeId, Operator, Place};

/// `for index in low..high`, within one step, and with no way out but its end.
pub struct Loop {
    pub index: LocalId,
    pub low: Int,
    pub high: Int,
    /// The nodes that set, test and increment the index.
    pub control: [NodeId; 3],
    body: BTreeSet<NodeId>,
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
        let mut before = vec![Vec::new(); function.nodes.len()];
        for (at, node) in (0..).map(NodeId).zip(&function.nodes) {
            node.action.successors().iter().for_each(|next| before[next.index()].push(at));
        }
        (0..function.nodes.len()).filter_map(|test| Loop::at(function, NodeId::new(test), &before)).collect()
    }

    fn at(function: &Function, test: NodeId, before: &[Vec<NodeId>]) -> Option<Loop> {
        let action = |node: NodeId| &function.nodes[node].action;
        let Action::Branch { condition: Expr::Binary(operator, left, right), then, .. } = action(test) else {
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

        let (mut body, mut pending) = (BTreeSet::new(), vec![*then]);
        while let Some(node) = pending.pop() {
            if node != step && body.insert(node) {
                let ends = matches!(action(node), Action::Finish { .. });
                (function.nodes[node].fused && node != test && !ends && assigned(node).is_none()).then_some(())?;
                pending.extend(action(node).successors());
            }
        }
        // A `break` would lead to nodes that can also be reached from outside.
        let is_inside = |node: &NodeId| body.contains(node);
        let is_entered_once =
            |node: &NodeId| before[node.index()].iter().all(|from| is_inside(from) || *from == test && node == then);
        let Action::Branch { otherwise, .. } = action(test) else { return None };
        (body.iter().chain([&step]).all(is_entered_once) && !is_inside(otherwise)).then(|| Loop {
            index,
            low: low.clone(),
            high,
            control: [start, test, step],
            body,
        })
    }

    /// Whether each round keeps to its own elements and locals, chooses nothing, and can stop only in one way.
    pub fn commutes(&self, function: &Function, live: &[BTreeSet<LocalId>], accesses: &[Access]) -> bool {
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
        !chooses
            && checks.len() + usize::from(awaits) + usize::from(assumes) <= 1
            && !live[after.index()].contains(&self.index)
            && inside().filter(|access| access.writes).all(is_own)
            && carried.all(|local| only_counts(actions(), local))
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
