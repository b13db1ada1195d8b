//! Programs with ghost state, which turn a question into one that the engines can already answer.

mod faint;
mod landmarks;
mod monitor;
mod races;

pub use faint::without_faint_variables;
pub use landmarks::{with_landmarks, with_sleeping_daemons};
pub use monitor::{marked, monitored};
pub use races::{RACE_MARK, RaceProbes};

use super::{Action, Domain, Expr, Function, Local, LocalId, Node, NodeId, Place, Program, Slot, SlotId};
use crate::int::Int;

fn add_slot(program: &mut Program, name: String, domain: Domain) -> SlotId {
    program.slots.push(Slot { name, domain, initial: Int::ZERO });
    SlotId::new(program.slots.len() - 1)
}

fn read(slot: SlotId) -> Expr {
    Expr::Read(Place::Slot(slot))
}

/// Adds nodes to the step of another node, from the last to the first, each in front of a given successor.
struct Ghosts<'a> {
    function: &'a mut Function,
    beside: NodeId,
}

impl Ghosts<'_> {
    fn add(&mut self, action: Action) -> NodeId {
        let Node { span, region, .. } = self.function.nodes[self.beside];
        self.function.nodes.push(Node { region, ..Node::internal(action, span) });
        NodeId::new(self.function.nodes.len() - 1)
    }

    fn assign(&mut self, place: Place, value: Expr, next: NodeId) -> NodeId {
        self.add(Action::Assign { place, value, next })
    }

    fn branch(&mut self, condition: Expr, then: NodeId, otherwise: NodeId) -> NodeId {
        if condition.is_true() { then } else { self.add(Action::Branch { condition, then, otherwise }) }
    }

    fn wait(&mut self, condition: Expr, next: NodeId) -> NodeId {
        if condition.is_true() { next } else { self.add(Action::Await { condition, next }) }
    }

    fn local(&mut self, domain: Domain) -> LocalId {
        self.function.locals.push(Local { name: "ghost".to_owned(), domain, hidden: true, whole: None });
        LocalId::new(self.function.locals.len() - 1)
    }

    /// Copies the node to a new place, so that its own can take an action that leads there.
    fn make_room(&mut self) -> NodeId {
        let node = self.function.nodes[self.beside].clone();
        self.function.nodes.push(Node { fused: !node.action.stands_alone(), ..node });
        NodeId::new(self.function.nodes.len() - 1)
    }
}
