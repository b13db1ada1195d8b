//! What the lowering has to know of the whole program before it begins: how many objects it makes, which threads it
//! starts, and which channels meet in one `select`.

use indexmap::IndexMap;
use rustc_hash::FxHashSet;

use crate::sema::calls::CallGraph;
use crate::sema::definitions::{Definitions, FunctionId, StructId};
use crate::sema::hir::{Body, Kind, Statement, Thread};
use crate::source::Span;
use crate::syntax::ast::Launch;

/// A struct of which no more objects are ever made gets a slot for each, and needs no counts of references.
const FEW_OBJECTS: usize = 16;

#[derive(Default)]
pub struct Survey {
    demands: IndexMap<StructId, Demand>,
    freed: FxHashSet<StructId>,
    /// The instances of `Chan` without a buffer that share a `select` with another such channel.
    pub contested: FxHashSet<StructId>,
    /// The instances of `Chan` that a `select` receives from which may go on without parking.
    pub polled: FxHashSet<StructId>,
    pub has_detached_threads: bool,
    pub has_daemons: bool,
    /// Whether there are any others.
    pub has_nested_threads: bool,
    /// How often each function runs, at most.
    runs: Vec<usize>,
}

pub struct Demand {
    /// A number of `new`s that no run exceeds, or the greatest `usize`.
    pub most: usize,
    pub is_freed: bool,
    /// One of them.
    pub span: Span,
}

impl Demand {
    pub fn is_counted(&self) -> bool {
        self.most > FEW_OBJECTS
    }
}

impl Survey {
    pub fn new(definitions: &Definitions, bodies: &[&Body], graph: &CallGraph, main: FunctionId) -> Survey {
        let mut survey = Survey { runs: vec![0; bodies.len()], ..Survey::default() };
        let (mut reached, mut pending) = (FxHashSet::from_iter([main]), vec![main]);
        while let Some(function) = pending.pop() {
            pending.extend(
                bodies[function.index()]
                    .calls
                    .iter()
                    .map(|call| call.function)
                    .filter(|callee| reached.insert(*callee)),
            );
        }
        survey.runs[main.index()] = 1;
        for function in
            graph.callees_first.iter().rev().filter(|function| reached.contains(function)).map(|id| id.index())
        {
            let times = if graph.recursive[function] { usize::MAX } else { survey.runs[function] };
            survey.visit(definitions, &bodies[function].block.statements, times);
        }
        survey.demands.iter_mut().for_each(|(owner, demand)| demand.is_freed = survey.freed.contains(owner));
        survey.demands.sort_by_cached_key(|_, demand| demand.is_counted());
        survey
    }

    /// Those that are counted come last.
    pub fn demands(&self) -> impl Iterator<Item = (StructId, &Demand)> {
        self.demands.iter().map(|(owner, demand)| (*owner, demand))
    }

    fn visit(&mut self, definitions: &Definitions, statements: &[Statement], outer: usize) {
        for Statement { kind, span, .. } in statements {
            let times = match kind {
                Kind::While(_) | Kind::Loop(_) => usize::MAX,
                Kind::For(_, bounds, _) => outer.saturating_mul(bounds.most_rounds.unwrap_or(usize::MAX)),
                _ => outer,
            };
            match kind {
                Kind::Call(call, _) | Kind::Start(_, Thread::Call(call)) | Kind::Detach(_, Thread::Call(call)) => {
                    self.runs[call.function.index()] = self.runs[call.function.index()].saturating_add(times);
                }
                Kind::Start(_, Thread::Block { body, .. }) | Kind::Detach(_, Thread::Block { body, .. }) => {
                    self.visit(definitions, &body.statements, times);
                }
                Kind::If(arms, _) => arms.iter().for_each(|arm| self.visit(definitions, &arm.calls, times)),
                Kind::While(guarded) => self.visit(definitions, &guarded.calls, times),
                Kind::New(_, owner, _) => {
                    let demand = self.demands.entry(*owner).or_insert(Demand { most: 0, is_freed: false, span: *span });
                    demand.most = demand.most.saturating_add(times);
                }
                Kind::Free(_, owner) => _ = self.freed.insert(*owner),
                Kind::Select(select) => {
                    let meeting =
                        select.arms.iter().map(|arm| arm.owner).filter(|owner| !has_buffer(definitions, *owner));
                    self.contested.extend(meeting.clone().nth(1).map(|_| meeting).into_iter().flatten());
                    if select.arms.len() > 1 || select.fallback.as_ref().is_some_and(|own| !own.is_timeout) {
                        self.polled.extend(select.arms.iter().filter(|arm| arm.sent.is_none()).map(|arm| arm.owner));
                    }
                }
                _ => {}
            }
            self.has_nested_threads |= matches!(kind, Kind::Start(..));
            self.has_detached_threads |= matches!(kind, Kind::Detach(Launch::Detach, _));
            self.has_daemons |= matches!(kind, Kind::Detach(Launch::Daemon, _));
            kind.blocks().into_iter().for_each(|block| self.visit(definitions, &block.statements, times));
        }
    }
}

/// For an instance of `Chan`.
pub fn has_buffer(definitions: &Definitions, channel: StructId) -> bool {
    definitions.size(&definitions.structs[channel].fields["items"].ty) > 0
}
