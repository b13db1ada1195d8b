//! The lowering of a whole program: which functions it needs, and the budget that they share.

use std::collections::VecDeque;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::checks::Checks;
use super::detach::{Mailbox, start_dispatcher};
use super::memory::counting::count_references;
use super::memory::layout::Layout;
use super::survey::Survey;
use super::writer::Writer;
use super::{Goal, Options};
use crate::budget::{Budget, Stop};
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::program::growth::{Growth, Source};
use crate::program::properties::Region;
use crate::program::source_map::SourceMap;
use crate::program::{CheckKind, Function, FunctionId, Program, SlotId};
use crate::sema::calls::CallGraph;
use crate::sema::definitions::{self, Asked, Definitions, Item, StructId};
use crate::sema::findings::Symbol;
use crate::sema::hir;
use crate::sema::queries::{self, Bodies, Db, Project};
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

/// Lowers a project that has no errors. For [`Goal::Check`] there is no program, but every refusal is the same.
pub fn lower(
    db: &Db,
    project: Project,
    main: definitions::FunctionId,
    sources: &Sources,
    &Options { goal, asked, .. }: &Options,
    budget: &Budget,
) -> Result<Option<Program>, Halt> {
    let files: Vec<&Bodies> =
        queries::files(db, project).iter().map(|&file| queries::bodies(db, project, file)).collect();
    let (definitions, graph) = (queries::definitions(db, project), queries::call_graph(db, project));
    let request = Request { main, goal, asked: asked.or(definitions.asked), structs: struct_places(db, project) };
    let keep = || -> Arc<dyn Source> {
        let (definitions, graph, sources) = (definitions.clone(), graph.clone(), sources.clone());
        let files = files.iter().copied().cloned().collect();
        Arc::new(Kept { definitions, files, graph, sources, request: request.clone() })
    };
    lower_checked(
        &Checked { definitions, files: &files, graph, sources, request: &request },
        Growth::FIRST,
        keep,
        budget,
    )
}

/// The name of each of the user's structs, in its declaration.
fn struct_places(db: &Db, project: Project) -> Vec<Option<Span>> {
    let declared = queries::declarations(db, project);
    let in_library =
        |span: &Span| queries::files(db, project).iter().any(|file| file.id(db) == span.file && file.library(db));
    let place = |(id, declaration): (u32, &definitions::Struct)| {
        let item = declaration.generics.template.unwrap_or(Item::Struct(StructId(id)));
        declared.places.get(&Symbol::Item(item)).copied().filter(|span| !in_library(span))
    };
    (0..).zip(&declared.definitions.structs).map(place).collect()
}

#[derive(Clone)]
struct Request {
    main: definitions::FunctionId,
    goal: Goal,
    asked: Asked,
    structs: Vec<Option<Span>>,
}

struct Checked<'a> {
    definitions: &'a Definitions,
    files: &'a [&'a Bodies],
    graph: &'a CallGraph,
    sources: &'a Sources,
    request: &'a Request,
}

/// A copy that outlives the database, for a program whose pools may have to grow.
struct Kept {
    definitions: Definitions,
    files: Vec<Bodies>,
    graph: CallGraph,
    sources: Sources,
    request: Request,
}

impl Source for Kept {
    fn with_pools(self: Arc<Self>, objects: u32, budget: &Budget) -> Option<Program> {
        let Kept { definitions, graph, sources, request, .. } = &*self;
        let files: Vec<&Bodies> = self.files.iter().collect();
        lower_checked(
            &Checked { definitions, files: &files, graph, sources, request },
            objects,
            || self.clone(),
            budget,
        )
        .ok()?
    }
}

/// The pools that grow get so many objects.
fn lower_checked(
    checked: &Checked<'_>,
    objects: u32,
    keep: impl FnOnce() -> Arc<dyn Source>,
    budget: &Budget,
) -> Result<Option<Program>, Halt> {
    let &Checked { definitions, files, graph, sources, request: &Request { main, goal, asked, ref structs } } = checked;
    let mut bodies: Vec<_> = files.iter().flat_map(|file| &file.functions).collect();
    bodies.sort_by_key(|(id, _)| *id);
    let bodies: Vec<&hir::Body> = bodies.into_iter().map(|(_, body)| body).collect();
    let initials: Vec<_> = files.iter().flat_map(|file| &file.initials).collect();
    let (survey, mut meter) = (Survey::new(definitions, &bodies, graph, main), Meter { spent: 0, aside: 0, budget });
    let (layout, computed) = Layout::new(definitions, &initials, &survey, objects, &mut meter)?;
    let items = || files.iter().flat_map(|file| &file.properties);
    let checks_progress = asked.stuck
        || asked.termination
        || items().any(|item| matches!(item.claim, hir::Claim::Eventually(_)))
        || bodies.iter().flat_map(|body| &body.stated).any(|(stated, ..)| *stated == hir::Stated::Eventually);
    let mut lowering = Lowering {
        asked,
        checks_progress,
        regions: Vec::new(),
        source_map: SourceMap::default(),
        is_daemon: Vec::new(),
        definitions,
        is_small: small_functions(&bodies, graph),
        bodies,
        sources,
        survey,
        layout,
        meter,
        checks: Checks::default(),
        numbers: FxHashMap::default(),
        queue: VecDeque::new(),
        mailboxes: IndexMap::new(),
        detached: None,
        turn: None,
    };
    let start = lowering.bodies[main.index()].head;
    let setup = Writer::new(&mut lowering, start).setup(&initials, &computed)?;
    let (invariants, obligations) = lowering.items(items())?;
    let is_outlived = lowering.survey.has_detached_threads || lowering.survey.has_daemons;
    let main = lowering.request(Job { role: if is_outlived { Role::Main } else { Role::Plain }, ..lowering.job(main) });
    // Only counting references charges for finished functions.
    if goal == Goal::Check && !lowering.layout.counts_references() {
        return lowering.dry_run().map(|()| None);
    }
    let functions = lowering.functions(main)?;
    let properties = lowering.properties(obligations, &initials, structs, start);
    let Lowering { layout, mut checks, source_map, .. } = lowering;
    let deadlock = asked.deadlock.then(|| checks.at(CheckKind::Deadlock, start, &None));
    let growth = layout.pools.iter().any(|pool| !pool.is_ample).then(|| Growth { objects, source: keep() });
    let (sources, Layout { slots, variables, .. }) = (sources.clone(), layout);
    Ok((goal != Goal::Check).then(|| {
        checks.finish(Program {
            sources,
            source_map: Arc::new(source_map),
            slots,
            functions,
            setup,
            main,
            invariants,
            checks: Vec::new(),
            deadlock,
            properties,
            variables,
            growth,
        })
    }))
}

pub struct Lowering<'a> {
    pub asked: Asked,
    /// Whether some check is about progress, so that it matters when a thread can move, and which loops have to end.
    pub checks_progress: bool,
    pub regions: Vec<Region>,
    pub source_map: SourceMap,
    /// For each function that has been lowered.
    pub is_daemon: Vec<bool>,
    pub definitions: &'a Definitions,
    pub bodies: Vec<&'a hir::Body>,
    /// Whether each function is worth inlining.
    is_small: Vec<bool>,
    pub sources: &'a Sources,
    pub survey: Survey,
    pub layout: Layout,
    pub meter: Meter<'a>,
    pub checks: Checks,
    numbers: FxHashMap<JobKey, FunctionId>,
    queue: VecDeque<Job<'a>>,
    /// By the function that is started, and the statement.
    pub mailboxes: IndexMap<(FunctionId, Span), Mailbox>,
    /// The number of detached threads, and whether a contested channel has a meeting under way.
    pub detached: Option<SlotId>,
    pub turn: Option<SlotId>,
}

/// Code that runs in a frame of its own.
pub struct Job<'a> {
    pub name: String,
    pub title: String,
    pub span: Span,
    pub body: &'a hir::Body,
    pub block: &'a hir::Block,
    /// The locals that it is given. One with a constant is not passed.
    pub inputs: Vec<(hir::LocalId, Option<Int>)>,
    pub result: &'a definitions::Type,
    /// For code of the library, the user's statement.
    pub user_site: Option<Span>,
    pub role: Role,
    /// Whether the threads that it detaches are daemons.
    pub in_daemon: bool,
}

/// What a frame does at its end.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    Plain,
    /// The first frame of a program with detached threads or daemons.
    Main,
    Detached,
}

impl<'a> Job<'a> {
    pub fn new(
        name: String,
        span: Span,
        body: &'a hir::Body,
        block: &'a hir::Block,
        result: &'a definitions::Type,
    ) -> Self {
        Job {
            title: name.clone(),
            name,
            span,
            body,
            block,
            inputs: Vec::new(),
            result,
            user_site: None,
            role: Role::Plain,
            in_daemon: false,
        }
    }
}

#[derive(PartialEq, Eq, Hash)]
struct JobKey {
    /// The instances of a generic method differ only in this.
    block: *const hir::Block,
    inputs: Vec<(hir::LocalId, Option<Int>)>,
    result: definitions::Type,
    user_site: Option<Span>,
    role: Role,
    in_daemon: bool,
}

impl<'a> Lowering<'a> {
    /// Lowers the jobs, and those that they request.
    fn functions(&mut self, main: FunctionId) -> Result<Vec<Function>, Halt> {
        let mut functions = Vec::new();
        while let Some(job) = self.queue.pop_front() {
            functions.push(Writer::new(self, job.span).function(&job)?);
            self.is_daemon.push(job.in_daemon);
        }
        if !self.mailboxes.is_empty() {
            let dispatcher = FunctionId::new(functions.len());
            functions.push(Writer::new(self, functions[main].span).dispatcher());
            self.is_daemon.push(true);
            start_dispatcher(&mut functions[main], dispatcher);
        }
        for function in functions.iter_mut().filter(|_| self.layout.counts_references()) {
            const NODE: usize = 8;
            let before = function.nodes.len();
            count_references(function, &self.layout, limit::SIZE.most / NODE);
            self.meter.charge(NODE * (function.nodes.len() - before), function.span)?;
        }
        Ok(functions)
    }

    /// Writes the jobs only to meet their refusals, and keeps nothing.
    fn dry_run(&mut self) -> Result<(), Halt> {
        while let Some(job) = self.queue.pop_front() {
            Writer::new(self, job.span).body(&job)?;
        }
        Ok(())
    }

    /// The number of the function that the job will make.
    pub fn request(&mut self, job: Job<'a>) -> FunctionId {
        let next = FunctionId::new(self.numbers.len());
        let Job { block, user_site, role, in_daemon, .. } = job;
        let key = JobKey { block, inputs: job.inputs.clone(), result: job.result.clone(), user_site, role, in_daemon };
        let number = *self.numbers.entry(key).or_insert(next);
        if number == next {
            self.queue.push_back(job);
        }
        number
    }

    pub fn job(&self, id: definitions::FunctionId) -> Job<'a> {
        let body = self.bodies[id.index()];
        let (name, result) = (self.definitions.full_name(id), &self.definitions.functions[id].result);
        let inputs = (0..body.parameters).map(|at| (hir::LocalId::new(at), None)).collect();
        Job { inputs, ..Job::new(name, body.head, body, &body.block, result) }
    }

    /// Whether a call that need not be inlined should be.
    pub fn affords_inlining(&self, id: definitions::FunctionId) -> bool {
        self.is_small[id.index()] && self.meter.spent - self.meter.aside < limit::SIZE.most / 8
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
    pub spent: usize,
    /// How much of that depends on the size of the pools, which must not decide what is inlined.
    aside: usize,
    budget: &'a Budget,
}

impl Meter<'_> {
    pub fn aside(&mut self, charge: impl FnOnce(&mut Self) -> Result<(), Halt>) -> Result<(), Halt> {
        let before = self.spent;
        charge(self)?;
        self.set_aside(before);
        Ok(())
    }

    /// Sets aside all that has been charged since so much was spent.
    pub fn set_aside(&mut self, since: usize) {
        self.aside += self.spent - since;
    }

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
