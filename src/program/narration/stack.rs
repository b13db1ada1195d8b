//! The calls that a thread is in the middle of, whether or not they were inlined.

use super::Told;
use dashu_base::Abs;

use super::Threads;
use crate::int::Int;
use crate::program::replay::{Family, Table};
use crate::program::source_map::{ConstructId, ConstructKind};
use crate::program::{Action, Function, Group, Node, NodeId, Program};
use crate::source::Span;

/// A stack is cut after so many different calls.
const MOST_CALLS: usize = 12;

/// From the innermost call outwards. Calls of the library are not listed, since its steps stand at the user's statement.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct CallStack {
    pub calls: Vec<Call>,
    /// Whether there are more calls beyond these.
    pub is_cut: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    pub function: String,
    /// The statement that makes the call.
    pub span: Span,
    /// How often a recursion has made it, one inside the other.
    pub times: Int,
}

impl CallStack {
    /// That of a live frame, as it is at a node of the step that the frame takes next.
    pub fn of(program: &Program, frames: &Table, number: &Int, node: NodeId) -> CallStack {
        let (mut stack, mut number, mut node) = (CallStack::default(), number.clone(), Some(node));
        for _ in 0..frames.families().len() + MOST_CALLS {
            let family = frames.family(&number).expect("callers outlive their calls");
            let frame = family.member(&number);
            let function = &program.functions[frame.function];
            let at = &function.nodes[node.take().unwrap_or(frame.node)];
            let inlined = inlined_calls(program, at.construct);
            let is_direct = inlined.is_empty();
            inlined.into_iter().for_each(|call| stack.push(call));
            let Some(caller) = Threads::caller(program, frames, &frame).filter(|_| stack.calls.len() <= MOST_CALLS)
            else {
                stack.drop_title(program, function);
                stack.is_cut = stack.calls.len() > MOST_CALLS;
                stack.calls.truncate(MOST_CALLS);
                return stack;
            };
            // A family in which each frame is called by its neighbour is a recursion, and is crossed at once.
            let is_chain = is_recursion(family) && family.holds(caller) && is_direct;
            let end = if *caller < number { &family.first } else { &family.last };
            let (next, times) =
                if is_chain { (end.clone(), (end - &number).abs()) } else { (caller.clone(), Int::ONE) };
            let waiting = frames.member(caller).expect("callers outlive their calls");
            let span = program.functions[waiting.function].nodes[waiting.node].span;
            stack.push(Call { function: function.name.clone(), span, times });
            number = next;
        }
        CallStack { is_cut: true, ..stack }
    }

    /// The inlined calls around a step that has been told.
    pub fn of_step(program: &Program, frames: &Table, told: &Told) -> CallStack {
        let mut stack = CallStack { calls: told.calls.iter().rev().cloned().collect(), is_cut: false };
        let root = frames.member(&told.thread.number);
        root.into_iter().for_each(|root| stack.drop_title(program, &program.functions[root.function]));
        stack
    }

    fn push(&mut self, call: Call) {
        match self.calls.last_mut() {
            Some(last) if (&last.function, last.span) == (&call.function, call.span) => last.times += call.times,
            _ => self.calls.push(call),
        }
    }

    /// The one call that a block is named for goes without saying.
    fn drop_title(&mut self, program: &Program, root: &Function) {
        let Some(outermost) = self.calls.last().filter(|call| call.function == root.title && root.title != root.name)
        else {
            return;
        };
        let is_other = |node: &Node| match (inlined_calls(program, node.construct).pop(), &node.action) {
            (Some(call), _) => call.span != outermost.span,
            (None, Action::Start { group, .. }) => root.groups[*group] == Group::Call && node.span != outermost.span,
            (None, _) => false,
        };
        if !root.nodes.iter().any(is_other) {
            self.calls.pop();
        }
    }
}

fn is_recursion(family: &Family) -> bool {
    family.frame.parent.as_ref().is_some_and(|(parent, _)| parent.slope.is_one() && (&parent.base).abs().is_one())
}

/// The inlined calls among a construct and those around it, from the inside out.
pub fn inlined_calls(program: &Program, innermost: Option<ConstructId>) -> Vec<Call> {
    let calls = program.source_map.around(innermost).filter_map(|construct| match &construct.kind {
        ConstructKind::Call { function, .. } => {
            Some(Call { function: function.clone(), span: construct.span, times: Int::ONE })
        }
        _ => None,
    });
    calls.collect()
}
