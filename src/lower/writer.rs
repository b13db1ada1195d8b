//! The state of lowering one function, with the calls that are inlined into it.

use rustc_hash::FxHashMap;

use super::fold;
use super::graph::{Accesses, Context, Graph};
use super::lowering::{Halt, Job, Lowering, Role};
use super::memory::layout::{Computed, SlotSet};
use super::memory::placer::Start;
use crate::program::properties::RegionId;
use crate::program::{
    Action, CheckId, CheckKind, Domain, Expr, Function, Group, GroupId, Local, LocalId, NodeId, Note, Place, SlotId,
};
use crate::sema::definitions::{SharedId, Type};
use crate::sema::{hir, library};
use crate::source::Span;

pub struct Writer<'a, 'l> {
    pub program: &'l mut Lowering<'a>,
    pub graph: Graph,
    locals: Vec<Local>,
    groups: Vec<Group>,
    pub instance: Instance<'a>,
    /// The user's statement that is being lowered.
    pub site: Span,
    /// How many blocks hold it, counted through inlined calls.
    pub depth: usize,
    /// In an item, the one check that every fault fails.
    only_check: Option<CheckId>,
    /// Those of the job.
    pub result: &'a Type,
    pub role: Role,
    pub in_daemon: bool,
    /// How many loops hold the statement, counted through inlined calls.
    pub loops: usize,
    /// Whether the code so far forks or spawns.
    pub has_started_threads: bool,
    /// In `main`, the group that it never waits for.
    pub outermost: Option<GroupId>,
}

/// One copy of a source function.
#[derive(Default)]
pub struct Instance<'a> {
    pub body: Option<&'a hir::Body>,
    pub bindings: FxHashMap<hir::LocalId, Binding>,
    /// The locals that have places in the frame.
    pub places: FxHashMap<hir::LocalId, LocalId>,
    pub groups: FxHashMap<hir::Group, GroupId>,
    /// For each handle, the type of its thread's result.
    pub results: FxHashMap<hir::LocalId, &'a Type>,
    /// The blocks that have been put off, the latest last, each with the number of steps that were open then.
    pub deferred: Vec<(&'a hir::Block, usize, Context)>,
    /// The region around the whole copy, and those around its scopes and forks.
    pub region: Option<RegionId>,
    pub regions: FxHashMap<hir::Group, Option<RegionId>>,
    /// Where `continue` and `break` go, the innermost loop last.
    pub loops: Vec<(NodeId, NodeId)>,
    /// For an inlined call: where `return` goes, and the locals that take the result if the caller wants it.
    pub returns_to: Option<(NodeId, Option<Vec<LocalId>>)>,
    pub is_library: bool,
}

/// What a source local stands for: a local of the frame, a constant, or a small expression over the caller's locals.
#[derive(Clone)]
pub struct Binding {
    pub value: Expr,
    /// For a reference that never changes, the objects that it may refer to.
    pub objects: Option<SlotSet>,
}

impl From<Expr> for Binding {
    fn from(value: Expr) -> Self {
        Binding { value, objects: None }
    }
}

pub fn read(local: LocalId) -> Expr {
    Expr::Read(Place::Local(local))
}

impl<'a, 'l> Writer<'a, 'l> {
    pub fn new(program: &'l mut Lowering<'a>, site: Span) -> Self {
        Writer {
            program,
            graph: Graph::new(),
            locals: Vec::new(),
            groups: Vec::new(),
            instance: Instance::default(),
            site,
            depth: 0,
            only_check: None,
            result: &Type::Nothing,
            role: Role::Plain,
            in_daemon: false,
            loops: 0,
            has_started_threads: false,
            outermost: None,
        }
    }

    pub fn function(mut self, job: &Job<'a>) -> Result<Function, Halt> {
        let packing = self.packing(job.result);
        let plain = || (*job.result != Type::Nothing).then(|| self.domain(job.result));
        let result = packing.as_ref().map(|packing| packing.domain.clone()).or_else(plain);
        let parameters = self.body(job)?;
        Ok(Function {
            title: job.title.clone(),
            parameters,
            result,
            packing,
            ..self.finish(&job.name, job.user_site.unwrap_or(job.span))
        })
    }

    /// Writes the job's code, and gives the number of its parameters.
    pub fn body(&mut self, job: &Job<'a>) -> Result<usize, Halt> {
        (self.result, self.role, self.in_daemon) = (job.result, job.role, job.in_daemon);
        self.instance = Instance { body: Some(job.body), is_library: job.user_site.is_some(), ..Instance::default() };
        self.site = job.user_site.unwrap_or(job.span);
        self.graph.context.accesses = self.accesses_in(job.body);
        for (local, constant) in &job.inputs {
            match constant {
                Some(constant) => self.bind(*local, fold::constant(constant.clone()).into()),
                None => _ = self.declare(*local, None),
            }
        }
        let parameters = self.locals.len();
        self.block(job.block)?;
        self.stand_at(job.block.end);
        self.end_frame(None);
        Ok(parameters)
    }

    pub fn setup(
        mut self,
        initials: &[&(SharedId, hir::SharedInitial)],
        computed: &[Computed<'_>],
    ) -> Result<Function, Halt> {
        let start = self.site;
        self.graph.begin_step();
        self.emit(|next| Action::Skip { next });
        let mut computed = computed.iter().peekable();
        for (variable, initial) in initials {
            self.site = initial.span;
            while let Some(Computed { slot, start, .. }) = computed.next_if(|next| next.variable == *variable) {
                let (value, guards) = match start {
                    Start::Known(value) => (fold::constant(value.clone()), &[][..]),
                    Start::Value(value) => (self.expr(value)?, &[][..]),
                    Start::Any(guards) => (Expr::Any(self.program.layout.slots[*slot].domain.clone()), &guards[..]),
                };
                let tags = guards.iter().map(|&(tag, variant)| (Place::Slot(SlotId::new(tag)), variant));
                self.store_if(tags, Place::Slot(*slot), value);
            }
            if let Some((span, filter)) = &initial.filter {
                let condition = self.expr(filter)?;
                self.graph.emit(*span, |next| Action::Assume { condition, next });
            }
        }
        self.graph.emit(start, |_| Action::Finish { value: None });
        let mut setup = self.finish("setup", start);
        setup.nodes.iter_mut().skip(1).for_each(|node| node.fused = true);
        Ok(setup)
    }

    /// The condition of an item.
    pub fn observed(mut self, condition: &hir::Expr, check: CheckId) -> Result<Expr, Halt> {
        self.only_check = Some(check);
        self.expr(condition)
    }

    /// That of an invariant, whose conjuncts go into the source map.
    pub fn invariant(mut self, item: &hir::Property, check: CheckId) -> Result<Expr, Halt> {
        self.only_check = Some(check);
        let (condition, conjuncts) = self.condition(&item.condition, &item.conjuncts)?;
        self.program.source_map.invariants.insert(item.span, conjuncts);
        Ok(condition)
    }

    pub fn finish(self, name: &str, span: Span) -> Function {
        let Writer { locals, groups, graph, .. } = self;
        Function {
            name: name.to_owned(),
            title: name.to_owned(),
            span,
            parameters: 0,
            locals,
            result: None,
            packing: None,
            groups,
            nodes: graph.finish(),
            entry: NodeId(0),
        }
    }

    /// Moves on to a statement, unless it is the library's.
    pub fn stand_at(&mut self, span: Span) {
        if !self.instance.is_library {
            self.site = span;
        }
    }

    pub fn charge(&mut self, size: usize) -> Result<(), Halt> {
        self.program.meter.charge(size, self.site)
    }

    pub fn emit(&mut self, action: impl FnOnce(NodeId) -> Action) {
        self.graph.emit(self.site, action);
    }

    pub fn assign(&mut self, local: LocalId, value: Expr) {
        self.store(Place::Local(local), value);
    }

    pub fn store(&mut self, place: Place, value: Expr) {
        self.emit(|next| Action::Assign { place, value, next });
    }

    pub fn wait_until(&mut self, condition: Expr) {
        if condition != fold::constant(true) {
            self.emit(|next| Action::Await { condition, next });
        }
    }

    /// Gives a note to the nodes that `write` adds.
    pub fn noting<T>(&mut self, note: Note, write: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.graph.note, note);
        let result = write(self);
        self.graph.note = outer;
        result
    }

    /// Says how the nodes that `write` adds access shared state.
    pub fn accessing<T>(&mut self, accesses: Accesses, write: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.graph.context.accesses, accesses);
        let result = write(self);
        self.graph.context.accesses = outer;
        result
    }

    /// The methods of the library are atomic, but for those of the collections.
    pub fn accesses_in(&self, callee: &hir::Body) -> Accesses {
        let module = &self.program.sources.files[callee.head.file].name;
        let is_atomic = library::text(module).is_some() && module != "std::collections";
        if is_atomic { Accesses::Atomic } else { self.graph.context.accesses }
    }

    /// The accesses within an `atomic` block. One of the library only makes a step.
    pub fn accesses_in_atomic(&self) -> Accesses {
        if self.instance.is_library { self.graph.context.accesses } else { Accesses::Atomic }
    }

    pub fn jump(&mut self, target: NodeId) {
        self.graph.jump(target, self.site);
    }

    pub fn check(&mut self, kind: CheckKind, message: &Option<String>) -> CheckId {
        self.only_check.unwrap_or_else(|| self.program.checks.at(kind, self.site, message))
    }

    pub fn domain(&self, ty: &Type) -> Domain {
        self.program.layout.domain(ty, self.program.definitions)
    }

    pub fn source_local(&self, local: hir::LocalId) -> &'a hir::Local {
        &self.instance.body.expect("only functions have variables").locals[local]
    }

    pub fn bind(&mut self, local: hir::LocalId, binding: Binding) {
        self.instance.bindings.insert(local, binding);
    }

    /// Gives a source local a place in the frame, unless it has one. The parts of a variable get theirs side by side.
    pub fn declare(&mut self, local: hir::LocalId, objects: Option<SlotSet>) -> LocalId {
        let source = self.source_local(local);
        if !self.instance.places.contains_key(&local) {
            let definitions = self.program.definitions;
            let (first, size) = source.whole.as_ref().map_or((local, 1), |(first, ty)| (*first, definitions.size(ty)));
            let form = source.whole.as_ref().map(|(_, ty)| self.program.layout.forms.of(definitions, ty));
            let whole = form.map(|form| (LocalId::new(self.locals.len()), form));
            for part in (first.index()..first.index() + size).map(hir::LocalId::new) {
                let id =
                    self.temporary(source.name.as_deref().unwrap_or("_"), self.domain(&self.source_local(part).ty));
                (self.locals[id].hidden, self.locals[id].whole) =
                    (source.name.is_none() || self.instance.is_library, whole.clone());
                self.instance.places.insert(part, id);
            }
        }
        let id = self.instance.places[&local];
        self.bind(local, Binding { value: read(id), objects: objects.filter(|_| !source.assigned) });
        id
    }

    /// Declares the locals that hold a value of the type.
    pub fn declare_parts(&mut self, first: hir::LocalId, ty: &Type) -> Vec<LocalId> {
        let parts = first.index()..first.index() + self.program.definitions.size(ty);
        parts.map(|part| self.declare(hir::LocalId::new(part), None)).collect()
    }

    pub fn temporary(&mut self, name: &str, domain: Domain) -> LocalId {
        self.locals.push(Local { name: name.to_owned(), domain, hidden: true, whole: None });
        LocalId::new(self.locals.len() - 1)
    }

    pub fn new_group(&mut self, kind: Group) -> GroupId {
        self.groups.push(kind);
        GroupId::new(self.groups.len() - 1)
    }

    pub fn group(&mut self, source: hir::Group) -> GroupId {
        if let Some(&group) = self.instance.groups.get(&source) {
            return group;
        }
        let group = self.new_group(if let hir::Group::Fork(_) = source { Group::Fork } else { Group::Scope });
        self.instance.groups.insert(source, group);
        group
    }
}
