//! A guess at how many states a model has. It only steers the scheduler, so no verdict rests on it.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use crate::gtrs::{System, TreeSet};
use crate::int::Int;
use crate::program::form::Variable;
use crate::program::{Action, Domain, Expr, Function, Group, Node, NodeId, Note, Operator, Program};

/// Among more threads, even a shallow bug is too deep for breadth-first search.
const MOST_FEW_THREADS: u16 = 15;
/// Beyond these, a solver may well be quicker than any search.
const MOST_THREADS: u16 = 32;
const MOST_ROUNDS: u16 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// All that is shared has a finite type, and nothing plainly starts frames without end.
    Finite,
    /// Integers may or may not grow without end.
    Unknown,
    /// Threads or calls pile up without end.
    Infinite,
}

/// The method that is far more likely than the solvers to settle a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Favourite {
    Search,
    Swarm,
}

pub fn of_program(program: &Program) -> Size {
    // The compiler's own integers count threads and references.
    let has_int = |variable: &Variable| {
        program.slots[variable.first.index()..][..variable.size].iter().any(|slot| slot.domain == Domain::Int)
    };
    if starts_without_end(program) {
        Size::Infinite
    } else if program.variables.iter().any(has_int) {
        Size::Unknown
    } else {
        Size::Finite
    }
}

/// Wide types do not count against the search, which sees for itself whether their values stay few.
pub fn favourite(program: &Program) -> Option<Favourite> {
    let spawning = || program.functions.iter().filter(|function| spawns(function));
    let starts_more_than = |most| spawning().any(|function| counts_beyond(function, most));
    let is_hopeless = match of_program(program) {
        Size::Finite => false,
        // A model without threads is most often a net, whose many counters all grow slowly.
        Size::Unknown => spawning().next().is_none(),
        Size::Infinite => true,
    };
    if is_hopeless
        || starts_more_than(MOST_THREADS)
        || program.functions.iter().any(|it| counts_beyond(it, MOST_ROUNDS))
    {
        return None;
    }
    Some(if starts_more_than(MOST_FEW_THREADS) { Favourite::Swarm } else { Favourite::Search })
}

fn spawns(function: &Function) -> bool {
    let spawns =
        |node: &Node| matches!(node.action, Action::Start { group, .. } if function.groups[group] != Group::Call);
    function.nodes.iter().any(spawns)
}

/// Whether the bound of a loop, or an argument that may be the depth of a recursion, is larger than this.
fn counts_beyond(function: &Function, most: u16) -> bool {
    let is_beyond = |expr: &Expr, most: u16| matches!(expr, Expr::Const(value) if *value > Int::from(most));
    function.nodes.iter().filter(|node| node.note != Note::Internal).any(|node| match &node.action {
        Action::Branch { condition: Expr::Binary(operator, _, bound), .. } => {
            !matches!(operator, Operator::Equal | Operator::NotEqual) && is_beyond(bound, most)
        }
        Action::Start { arguments, .. } => arguments.iter().any(|argument| is_beyond(argument, MOST_ROUNDS)),
        _ => false,
    })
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
        assert_eq!(size("par for _ in 0..9 { b = !b; }"), Size::Finite);
        assert_eq!(size("par for i in 0..900 { b = i == 7; }"), Size::Finite);
        assert_eq!(size("if n > 0 { f(n - 1); b = !b; }"), Size::Finite);
        assert_eq!(size("loop { scope { spawn { b = !b; } } }"), Size::Finite);
    }

    #[test]
    fn the_favourite_goes_by_threads_and_rounds_and_not_by_types() {
        let of = |body: &str| favourite(&compile_for_tests(&format!("shared w: u32; fn main() {{ {body} }}"), false));
        assert_eq!(of("par for _ in 0..9 { for _ in 0..100 { w ^= 4096; } }"), Some(Favourite::Search));
        assert_eq!(of("par for _ in 0..20 { w += 1; }"), Some(Favourite::Swarm));
        assert_eq!(of("par for _ in 0..900 { w += 1; }"), None);
        assert_eq!(of("for _ in 0..900 { w += 1; }"), None);
        assert_eq!(of("while * { spawn { w += 1; } }"), None);
    }
}
