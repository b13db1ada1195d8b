//! The lowering of a whole program: which functions it needs, and the budget that they share.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::checks::Checks;
use super::layout::Layout;
use super::writer::Writer;
use crate::budget::{Budget, Stop};
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::program::{CheckKind, FunctionId, Invariant, Program};
use crate::sema::calls::CallGraph;
use crate::sema::definitions::{self, Definitions};
use crate::sema::hir;
use crate::sema::queries::{self, Db, Project};
use crate::source::{Sources, Span};

/// Why there is no program.
pub enum Halt {
    Refused(Box<Diagnostic>),
    Stopped(Stop),
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Self {
        Halt::Stopped(stop)
    }
}

/// Lowers a project that has no errors.
pub fn lower(
    db: &Db,
    project: Project,
    main: definitions::FunctionId,
    sources: &Sources,
    deadlock: bool,
    budget: &Budget,
) -> Result<Program, Halt> {
    let definitions = queries::definitions(db, project);
    let bodies = queries::function_bodies(db, project);
    let files = || queries::files(db, project).iter().map(|&file| queries::bodies(db, project, file));
    let initials: Vec<_> = files().flat_map(|file| &file.initials).collect();
    let mut meter = Meter { spent: 0, budget };
    let (layout, computed) = Layout::new(definitions, &initials, &mut meter)?;
    let mut lowering = Lowering {
        definitions,
        is_small: small_functions(&bodies, queries::call_graph(db, project)),
        bodies,
        sources,
        layout,
        meter,
        checks: Checks::default(),
        numbers: FxHashMap::default(),
        queue: VecDeque::new(),
    };
    let start = lowering.bodies[main.index()].head;
    let setup = Writer::new(&mut lowering, start).setup(&initials, &computed)?;
    let mut invariants = Vec::new();
    for hir::Invariant { span, condition, message } in files().flat_map(|file| &file.invariants) {
        let check = lowering.checks.at(CheckKind::Invariant, *span, message);
        invariants.push(Invariant { condition: Writer::new(&mut lowering, *span).invariant(condition, check)?, check });
    }
    let main = lowering.function(main);
    let mut functions = Vec::new();
    while let Some(job) = lowering.queue.pop_front() {
        functions.push(Writer::new(&mut lowering, job.span).function(&job)?);
    }
    let Lowering { bodies, layout, mut checks, .. } = lowering;
    let written = bodies.iter().zip(&definitions.functions).filter(|(_, function)| !function.library);
    for (span, message) in written.flat_map(|(body, _)| &body.assertions) {
        checks.list_assertion(*span, message);
    }
    let deadlock = deadlock.then(|| checks.at(CheckKind::Deadlock, start, &None));
    let (sources, slots) = (sources.clone(), layout.slots);
    Ok(checks.finish(Program { sources, slots, functions, setup, main, invariants, checks: Vec::new(), deadlock }))
}

pub struct Lowering<'a> {
    pub definitions: &'a Definitions,
    pub bodies: Vec<&'a hir::Body>,
    /// Whether each function is worth inlining.
    is_small: Vec<bool>,
    pub sources: &'a Sources,
    pub layout: Layout,
    pub meter: Meter<'a>,
    pub checks: Checks,
    numbers: FxHashMap<JobKey, FunctionId>,
    queue: VecDeque<Job<'a>>,
}

/// Code that runs in a frame of its own.
pub struct Job<'a> {
    pub name: String,
    pub span: Span,
    pub body: &'a hir::Body,
    pub block: &'a hir::Block,
    /// The locals that it is given. One with a constant is not passed.
    pub inputs: Vec<(hir::LocalId, Option<Int>)>,
    pub result: &'a definitions::Type,
    /// For code of the library, the user's statement.
    pub user_site: Option<Span>,
}

type JobKey = (Span, Vec<(hir::LocalId, Option<Int>)>, Option<Span>);

impl<'a> Lowering<'a> {
    /// The number of the function that the job will make.
    pub fn request(&mut self, job: Job<'a>) -> FunctionId {
        let next = FunctionId::new(self.numbers.len());
        let number = *self.numbers.entry((job.span, job.inputs.clone(), job.user_site)).or_insert(next);
        if number == next {
            self.queue.push_back(job);
        }
        number
    }

    pub fn function(&mut self, id: definitions::FunctionId) -> FunctionId {
        self.request(self.job(id))
    }

    pub fn job(&self, id: definitions::FunctionId) -> Job<'a> {
        let body = self.bodies[id.index()];
        Job {
            name: self.definitions.full_name(id),
            span: body.head,
            body,
            block: &body.block,
            inputs: (0..body.parameters).map(|at| (hir::LocalId::new(at), None)).collect(),
            result: &self.definitions.functions[id].result,
            user_site: None,
        }
    }

    /// Whether a call that need not be inlined should be.
    pub fn affords_inlining(&self, id: definitions::FunctionId) -> bool {
        self.is_small[id.index()] && self.meter.spent < limit::SIZE.most / 8
    }
}

fn small_functions(bodies: &[&hir::Body], graph: &CallGraph) -> Vec<bool> {
    /// In statements, with those of the calls that are inlined in turn.
    const LARGEST: usize = 1_000;
    let mut sizes: Vec<Option<usize>> = vec![None; bodies.len()];
    for function in graph.callees_first.iter().map(|function| function.index()) {
        let inlined: usize = bodies[function].calls.iter().filter_map(|call| sizes[call.function.index()]).sum();
        sizes[function] =
            Some(bodies[function].size + inlined).filter(|&size| size <= LARGEST && !graph.recursive[function]);
    }
    sizes.iter().map(Option::is_some).collect()
}

/// Counts the size of the program as it grows, and watches the budget.
pub struct Meter<'a> {
    spent: usize,
    budget: &'a Budget,
}

impl Meter<'_> {
    pub fn charge(&mut self, size: usize, span: Span) -> Result<(), Halt> {
        const BETWEEN_LOOKS: usize = 1 << 14;
        let before = self.spent;
        self.spent = before.saturating_add(size);
        if self.spent > limit::SIZE.most {
            return Err(Halt::Refused(limit::SIZE.exceeded(span).into()));
        }
        if before / BETWEEN_LOOKS != self.spent / BETWEEN_LOOKS {
            self.budget.check_memory(0)?;
        }
        Ok(())
    }
}
