//! A guess at how many states a model has. It only steers the scheduler, so no verdict rests on it.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use crate::gtrs::{System, TreeSet};
use crate::int::Int;
use crate::program::form::Variable;
use crate::program::{Action, Domain, Expr, NodeId, Note, Program};

/// Beyond this, a solver may well be quicker than the search.
const MOST_SMALL_VALUES: u8 = 32;
const MOST_FEW_THREADS: u8 = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// Finite, and with only small types: a model for the search of states.
    Small,
    /// The same but for shared `int`s, which may well stay small, as those of a semaphore do.
    PerhapsSmall,
    /// All that is shared has a finite type, and nothing plainly starts frames without end.
    Finite,
    /// Integers may or may not grow without end.
    Unknown,
    /// Threads or calls pile up without end.
    Infinite,
}

pub fn of_program(program: &Program) -> Size {
    // The compiler's own integers count threads and references.
    let has_int = |variable: &Variable| {
        program.slots[variable.first.index()..][..variable.size].iter().any(|slot| slot.domain == Domain::Int)
    };
    if starts_without_end(program) {
        Size::Infinite
    } else if program.variables.iter().any(has_int) {
        // A model without threads is most often a net, whose many counters all grow slowly.
        let has_threads = program
            .functions
            .iter()
            .flat_map(|function| &function.nodes)
            .any(|node| matches!(node.action, Action::Start { .. }));
        if has_threads && !counts_beyond(program, MOST_SMALL_VALUES) { Size::PerhapsSmall } else { Size::Unknown }
    } else if counts_beyond(program, MOST_SMALL_VALUES) {
        Size::Finite
    } else {
        Size::Small
    }
}

/// Whether the program may have so many threads that a bug lies too deep for breadth-first search.
pub fn is_crowded(program: &Program) -> bool {
    counts_beyond(program, MOST_FEW_THREADS)
}

/// Whether a type or a loop counts further than this.
fn counts_beyond(program: &Program, most: u8) -> bool {
    let is_large = |value: &Int| *value > most.into();
    let locals = program.functions.iter().flat_map(|function| &function.locals).map(|local| &local.domain);
    let mut domains = program.slots.iter().map(|slot| &slot.domain).chain(locals);
    let mut found = domains.any(|domain| matches!(domain, Domain::Range(low, high) if is_large(&(high - low))));
    for node in program.functions.iter().flat_map(|function| &function.nodes) {
        if let Action::Branch { condition: Expr::Binary(_, _, bound), .. } = &node.action {
            found |= matches!(&**bound, Expr::Const(bound) if is_large(bound));
        }
    }
    found
}

pub fn of_system(system: &System) -> Size {
    let mut written = system.rules.iter().map(|rule| &rule.right).chain(system.initial.iter().map(|set| &set.trees));
    if written.any(|trees| nodes(trees).is_none()) || system.rules.iter().any(|rule| doubles(&rule.left, &rule.right)) {
        Size::Infinite
    } else if system.variables.iter().any(|variable| variable.range.is_none()) {
        Size::Unknown
    } else {
        Size::Finite
    }
}

/// Whether a loop or a recursion starts frames, never waits for them, and has no condition to end it.
fn starts_without_end(program: &Program) -> bool {
    let (mut firsts, mut actions, mut dispatches) = (Vec::new(), Vec::new(), Vec::new());
    for (owner, function) in program.functions.iter().enumerate() {
        firsts.push(actions.len() as u32);
        actions.extend(function.nodes.iter().map(|node| (owner, &node.action)));
        dispatches.extend(function.nodes.iter().map(|node| node.note == Note::Dispatches));
    }
    let successors = |at: usize| -> Vec<u32> {
        let (owner, action) = actions[at];
        let own = |next: NodeId| firsts[owner] + next.0;
        match action {
            Action::Wait { .. } => Vec::new(),
            // The dispatcher starts only what it is asked to.
            _ if dispatches[at] => Vec::new(),
            Action::Start { function, next, .. } => {
                vec![own(*next), firsts[function.index()] + program.functions[*function].entry.0]
            }
            _ => action.successors().into_iter().map(own).collect(),
        }
    };
    let edges = (0..actions.len()).flat_map(|at| successors(at).into_iter().map(move |next| (at as u32, next)));
    kosaraju_scc(&DiGraph::<(), ()>::from_edges(edges)).into_iter().any(|cycle| {
        let mut cycle: Vec<usize> = cycle.into_iter().map(|node| node.index()).collect();
        cycle.sort_unstable();
        let inside = |at: usize| successors(at).into_iter().map(|next| cycle.binary_search(&(next as usize)).is_ok());
        let starts = |&at: &usize| matches!(actions[at].1, Action::Start { .. }) && inside(at).any(|inside| inside);
        let ends = |&at: &usize| matches!(actions[at].1, Action::Branch { .. }) && !inside(at).all(|inside| inside);
        cycle.iter().any(starts) && !cycle.iter().any(ends)
    })
}

/// The size of a set's only tree.
fn nodes(trees: &TreeSet) -> Option<usize> {
    let TreeSet::Node(_, children) = trees else { return None };
    children.iter().map(nodes).sum::<Option<usize>>().map(|below| below + 1)
}

/// Whether a rule writes what it read, and more.
fn doubles(left: &TreeSet, right: &TreeSet) -> bool {
    matches!(right, TreeSet::Node(_, children) if children.iter().any(|child| child == left || doubles(left, child)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lower::compile_for_tests;

    #[test]
    fn only_starts_without_a_condition_or_a_wait_look_infinite() {
        let size = |body: &str| {
            let source = format!("shared b: bool; fn f(n: int) {{ {body} }} fn main() {{ f(3); }}");
            of_program(&compile_for_tests(&source, false))
        };
        assert_eq!(size("while * { if b { b = false; } spawn { b = true; } }"), Size::Infinite);
        assert_eq!(size("if * { f(n); b = !b; }"), Size::Infinite);
        assert_eq!(size("par for _ in 0..9 { b = !b; }"), Size::Small);
        assert_eq!(size("par for i in 0..900 { b = i == 7; }"), Size::Finite);
        assert_eq!(size("if n > 0 { f(n - 1); b = !b; }"), Size::Small);
        assert_eq!(size("loop { scope { spawn { b = !b; } } }"), Size::Small);
    }
}
