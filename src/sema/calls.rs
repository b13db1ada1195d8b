//! What depends on who calls whom: recursion, purity, whether the calls in an `atomic` block can be one step, and
//! which methods of generic instances are used.

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashSet;

use super::definitions::{Definitions, FunctionId};
use super::findings::Findings;
use super::hir::{Block, Body, CallSite, Exit, Expr, Guarded, Kind, Statement, Thread};
use crate::diagnostic::{Diagnostic, limit};
use crate::source::Span;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CallGraph {
    /// Whether each function can lead to itself, by calls or by starting threads.
    pub recursive: Vec<bool>,
    /// Every function, after those that it leads to, unless they lead back.
    pub callees_first: Vec<FunctionId>,
    pub findings: Findings,
}

/// A construct, and where it stands.
type Reason = (Span, &'static str);

impl CallGraph {
    /// `outside` are the calls that stand in no function.
    pub fn new(bodies: &[&Body], outside: &[CallSite], definitions: &Definitions) -> Self {
        let mut edges = DiGraph::<(), ()>::new();
        for _ in bodies {
            edges.add_node(());
        }
        for (caller, body) in bodies.iter().enumerate() {
            edges.extend_with_edges(
                body.calls.iter().map(|call| (NodeIndex::new(caller), NodeIndex::new(call.function.index()))),
            );
        }
        let mut graph = CallGraph { recursive: vec![false; bodies.len()], ..CallGraph::default() };
        for component in petgraph::algo::kosaraju_scc(&edges) {
            for &node in &component {
                graph.recursive[node.index()] = component.len() > 1 || edges.contains_edge(node, node);
                graph.callees_first.push(FunctionId::new(node.index()));
            }
        }
        let obstacles = graph.obstacles(bodies);
        let impurities = graph.impurities(bodies, &obstacles);
        // The instances of a method share its calls.
        let mut reported = FxHashSet::default();
        for call in graph.calls_in_use(bodies, outside, definitions) {
            let name = || definitions.full_name(call.function);
            let error = match (call.needs_purity, impurities[call.function.index()], obstacles[call.function.index()]) {
                (Some(place), Some((span, what)), _) => {
                    Diagnostic::error("E0028", format!("`{}` is not pure, so it cannot be called {place}", name()))
                        .label(call.span, "only a pure function can be part of this step")
                        .label(span, format!("it leads to {what}"))
                        .hint("call it in a `let` first, inside `atomic { … }` if both must be one step")
                }
                (_, _, Some((span, what))) if call.in_atomic => {
                    Diagnostic::error("E0032", format!("`atomic` cannot call `{}`, which leads to {what}", name()))
                        .label(call.span, "called inside `atomic`")
                        .label(span, "this takes more than one step")
                        .hint("call it outside the block; inside, only `for` with constant bounds can repeat")
                }
                _ => continue,
            };
            if reported.insert(call.span) {
                graph.findings.report(error);
            }
        }
        let mut meter =
            Meter { functions: vec![Cost::STEP; bodies.len()], findings: &mut graph.findings, in_atomic: false };
        for function in &graph.callees_first {
            let cost = meter.block(&bodies[function.index()].block);
            if obstacles[function.index()].is_none() {
                meter.functions[function.index()] = Cost { through: cost.paths(), left: 0, ..cost };
            }
        }
        graph
    }

    /// The calls in all functions as they are written, and in the methods of instances that those lead to. Reports the
    /// errors of these methods.
    fn calls_in_use(&mut self, bodies: &[&Body], outside: &[CallSite], definitions: &Definitions) -> Vec<CallSite> {
        let mut is_seen: Vec<bool> = definitions.functions.iter().map(|function| function.template.is_none()).collect();
        let written = bodies.iter().zip(&is_seen).filter(|(_, is_written)| **is_written);
        // Each call, with the one that led to it from written code.
        let mut calls: Vec<(CallSite, Span)> =
            written.flat_map(|(body, _)| &body.calls).chain(outside).map(|call| (*call, call.span)).collect();
        let mut done = 0;
        while let Some(&(call, used_at)) = calls.get(done) {
            done += 1;
            if std::mem::replace(&mut is_seen[call.function.index()], true) {
                continue;
            }
            let (body, name) = (bodies[call.function.index()], definitions.full_name(call.function));
            calls.extend(body.calls.iter().map(|inner| (*inner, used_at)));
            let is_library = definitions.functions[call.function].library;
            for error in body.errors.iter().take(if is_library { 1 } else { usize::MAX }) {
                self.findings.report(match is_library {
                    true => Diagnostic::error(error.code, format!("there is no `{name}`: {}", error.message))
                        .label(used_at, "not with these generic arguments")
                        .hint("docs/library.md says which types each method takes"),
                    false => error.clone().label(used_at, format!("with the arguments of this use, `{name}`")),
                });
            }
        }
        calls.into_iter().map(|(call, _)| call).collect()
    }

    /// For each function, something in it or in its callees that keeps it from being pure.
    fn impurities(&self, bodies: &[&Body], obstacles: &[Option<Reason>]) -> Vec<Option<Reason>> {
        let mut impurities = vec![None; bodies.len()];
        for function in self.callees_first.iter().map(|function| function.index()) {
            let body = bodies[function];
            let inherited = || body.calls.iter().find_map(|call| impurities[call.function.index()]);
            impurities[function] = obstacles[function].or(body.impurity).or_else(inherited);
        }
        impurities
    }

    /// For each function, something in it or in its callees that no `atomic` block may hold.
    fn obstacles(&self, bodies: &[&Body]) -> Vec<Option<Reason>> {
        let mut obstacles = vec![None; bodies.len()];
        for function in self.callees_first.iter().map(|function| function.index()) {
            let body = bodies[function];
            // A call inside the function's own `atomic` is reported there.
            let mut plain_calls = body.calls.iter().filter(|call| !call.in_atomic);
            obstacles[function] = body
                .obstacle
                .or(self.recursive[function].then_some((body.head, "recursion")))
                .or_else(|| plain_calls.find_map(|call| obstacles[call.function.index()]));
        }
        obstacles
    }
}

/// An estimate of what running some code as one step takes. Paths differ by their choices, not by their conditions.
#[derive(Clone, Copy)]
struct Cost {
    /// The paths that get to the end, and those that leave before it.
    through: usize,
    left: usize,
    length: usize,
    depth: usize,
}

impl Cost {
    const STEP: Cost = Cost { through: 1, left: 0, length: 1, depth: 0 };

    fn paths(self) -> usize {
        self.through.saturating_add(self.left)
    }

    fn then(self, next: Cost) -> Cost {
        Cost {
            through: self.through.saturating_mul(next.through),
            left: self.left.saturating_add(self.through.saturating_mul(next.left)),
            length: self.length.saturating_add(next.length),
            depth: self.depth.max(next.depth),
        }
    }

    fn or(self, other: Cost, is_choice: bool) -> Cost {
        let paths = if is_choice { usize::saturating_add } else { usize::max };
        Cost {
            through: paths(self.through, other.through),
            left: paths(self.left, other.left),
            length: self.length.max(other.length),
            depth: self.depth.max(other.depth),
        }
    }

    fn times(self, rounds: usize) -> Cost {
        match rounds {
            0 => Cost { depth: self.depth, ..Cost::STEP },
            1 => self,
            _ if rounds % 2 == 1 => self.then(self.times(rounds - 1)),
            _ => self.then(self).times(rounds / 2),
        }
    }
}

struct Meter<'a> {
    functions: Vec<Cost>,
    findings: &'a mut Findings,
    in_atomic: bool,
}

impl Meter<'_> {
    fn block(&mut self, block: &Block) -> Cost {
        let cost = self.sequence(&block.statements);
        Cost { depth: cost.depth + 1, ..cost }
    }

    fn sequence(&mut self, statements: &[Statement]) -> Cost {
        statements.iter().fold(Cost { length: 0, ..Cost::STEP }, |cost, statement| cost.then(self.statement(statement)))
    }

    fn statement(&mut self, statement: &Statement) -> Cost {
        match &statement.kind {
            Kind::Call(call, _) => self.functions[call.function.index()],
            Kind::Leave(Exit::Break(_) | Exit::Return(_), _) => Cost { through: 0, left: 1, ..Cost::STEP },
            Kind::Step(statements) => self.sequence(statements),
            Kind::Start(_, Thread::Block { body, .. }) | Kind::Detach(_, Thread::Block { body, .. }) => {
                self.block(body)
            }
            Kind::Atomic(body) if !self.in_atomic => self.atomic(body, statement.span),
            Kind::For(_, bounds, body) => {
                // A loop whose bounds are not constant is not allowed in `atomic` anyway.
                let cost = Cost::STEP.then(self.block(body)).times(bounds.most_rounds.unwrap_or(1));
                // Even if every round ends in `break`, the choices after the loop count.
                Cost { through: cost.through.max(1), ..cost }
            }
            Kind::If(arms, otherwise) => arms.iter().rev().fold(self.block(otherwise), |rest, arm| self.arm(arm, rest)),
            kind => {
                let is_choice = matches!(kind, Kind::Either(_));
                let costs = kind.blocks().into_iter().map(|block| self.block(block));
                costs.reduce(|first, second| first.or(second, is_choice)).unwrap_or(Cost::STEP)
            }
        }
    }

    fn arm(&mut self, arm: &Guarded, rest: Cost) -> Cost {
        let branches = self.block(&arm.body).or(rest, matches!(arm.condition, Expr::Any(_)));
        self.sequence(&arm.calls).then(Cost::STEP).then(branches)
    }

    fn atomic(&mut self, body: &Block, span: Span) -> Cost {
        self.in_atomic = true;
        let cost = self.block(body);
        self.in_atomic = false;
        let measures = [
            (cost.length, limit::ATOMIC_LENGTH),
            (cost.paths(), limit::ATOMIC_PATHS),
            (cost.depth, limit::ATOMIC_DEPTH),
        ];
        let Some((_, limit)) = measures.into_iter().find(|(measure, limit)| *measure > limit.most) else { return cost };
        self.findings.report(limit.exceeded(span));
        Cost::STEP
    }
}
