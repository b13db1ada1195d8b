//! Finds the code that gives out the ids, which need not treat them alike.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use crate::program::{Action, Expr, Function, FunctionId, Group, NodeId, Place, Program};

/// Some nodes at the start of some functions. No other node leads back to them, or starts their function.
///
/// In `main` they are those from which it may yet start a thread; or if it starts none, those before its last loop. A
/// function that is started only from there has one if it begins by counting out threads, as a `par for` within a `par`
/// does.
#[derive(Clone, Default)]
pub struct Prologues(Vec<Vec<bool>>);

impl Prologues {
    /// There are none if `main` never leaves its own.
    pub fn of(program: &Program) -> Option<Prologues> {
        let mut starts = vec![Vec::new(); program.functions.len()];
        for (id, function) in (0..).map(FunctionId).zip(&program.functions) {
            for (at, node) in function.nodes.iter().enumerate() {
                if let Action::Start { function: started, .. } = node.action {
                    starts[started.index()].push((id, at));
                }
            }
        }
        let mut all: Vec<Vec<bool>> = program.functions.iter().map(|it| vec![false; it.nodes.len()]).collect();
        if !starts[program.main.index()].is_empty() {
            return Some(Prologues(all));
        }
        let of_main = of_main(&program.functions[program.main]);
        for ((prologue, function), starts) in all.iter_mut().zip(&program.functions).zip(starts) {
            if !starts.is_empty()
                && starts.iter().all(|&(id, at)| id == program.main && of_main[at])
                && let Some(found) = of_starter(function)
            {
                *prologue = found;
            }
        }
        of_main.contains(&false).then_some(())?;
        all[program.main.index()] = of_main;
        Some(Prologues(all))
    }

    pub fn has(&self, function: FunctionId, node: NodeId) -> bool {
        self.0[function.index()][node.index()]
    }
}

fn of_main(main: &Function) -> Vec<bool> {
    let has_threads = (0..main.nodes.len()).any(|at| spawns(main, at));
    let (mut prologue, mut is_endless) = (vec![false; main.nodes.len()], vec![false; main.nodes.len()]);
    for (nodes, exits) in components(main) {
        let is_before =
            nodes.iter().any(|&at| spawns(main, at)) || exits.iter().any(|&at| prologue[at] || is_endless[at]);
        let never_ends = !has_threads && exits.is_empty() && !main.nodes[nodes[0]].action.successors().is_empty();
        nodes.iter().for_each(|&at| (prologue[at], is_endless[at]) = (is_before, never_ends));
    }
    prologue
}

/// No state is permuted while a prologue runs, so this one must not wait for a thread, choose, or read shared state.
fn of_starter(function: &Function) -> Option<Vec<bool>> {
    let mut prologue = vec![false; function.nodes.len()];
    for (nodes, exits) in components(function) {
        let action = |at: &usize| &function.nodes[*at].action;
        let written: Vec<_> = nodes.iter().map(action).flat_map(Action::written_locals).collect();
        let mut counts_out = false;
        for start in nodes.iter().filter(|&&at| spawns(function, at)).map(action) {
            start.walk(&mut |expr| counts_out |= matches!(expr, Expr::Read(Place::Local(it)) if written.contains(it)));
        }
        if counts_out && !exits.is_empty() || exits.iter().any(|&at| prologue[at]) {
            nodes.iter().map(action).all(is_private).then_some(())?;
            nodes.iter().for_each(|&at| prologue[at] = true);
        }
    }
    Some(prologue)
}

fn is_private(action: &Action) -> bool {
    let mut is_private = !matches!(action, Action::Wait { .. } | Action::Choose { .. });
    action.walk(&mut |expr| is_private &= !matches!(expr, Expr::Read(place) if !place.slots().is_empty()));
    is_private
}

fn spawns(function: &Function, at: usize) -> bool {
    matches!(function.nodes[at].action, Action::Start { group, .. } if function.groups[group] != Group::Call)
}

/// The strongly connected components, each with the nodes that it leads to, and after the components of those.
fn components(function: &Function) -> impl Iterator<Item = (Vec<usize>, Vec<usize>)> {
    let successors = |at: usize| function.nodes[at].action.successors().into_iter().map(NodeId::index);
    let mut graph = DiGraph::<(), (), usize>::default();
    function.nodes.iter().for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges((0..function.nodes.len()).flat_map(|at| successors(at).map(move |next| (at, next))));
    kosaraju_scc(&graph).into_iter().map(move |component| {
        let mut nodes: Vec<usize> = component.iter().map(|node| node.index()).collect();
        nodes.sort_unstable();
        let exits = nodes.iter().flat_map(|&at| successors(at)).filter(|next| nodes.binary_search(next).is_err());
        let exits = exits.collect();
        (nodes, exits)
    })
}
