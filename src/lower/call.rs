//! Lowers calls, by inlining them where it can, and the starts of threads.

use super::fold;
use super::lowering::{Halt, Job};
use super::writer::{Binding, Instance, Writer, read};
use crate::diagnostic::limit;
use crate::program::{Action, Domain, Expr, FunctionId, Group, GroupId, LocalId};
use crate::sema::definitions::{self, Type};
use crate::sema::hir::{self, Thread};

impl<'a> Writer<'a, '_> {
    pub fn bindings(&mut self, exprs: &[hir::Expr]) -> Result<Vec<Binding>, Halt> {
        exprs.iter().map(|expr| self.binding(expr)).collect()
    }

    pub fn call(&mut self, call: &hir::Call, result: Option<hir::LocalId>) -> Result<(), Halt> {
        let (arguments, callee) = (self.bindings(&call.arguments)?, &self.program.definitions.functions[call.function]);
        let must_inline = self.graph.in_step() || callee.library;
        if must_inline || (self.depth < limit::NESTING.most && self.program.affords_inlining(call.function)) {
            let result = result.map(|first| self.declare_parts(first, &callee.result));
            return self.inline(call.function, arguments, result);
        }
        let job = Job { in_daemon: self.in_daemon, ..self.program.job(call.function) };
        let (domains, group) = (self.input_domains(&job), self.new_group(Group::Call));
        let function = self.program.request(job);
        self.launch(function, arguments.into_iter().map(|argument| argument.value).collect(), domains, group);
        self.wait_for(vec![(group, &callee.result, result)])
    }

    pub fn inline(
        &mut self,
        function: definitions::FunctionId,
        arguments: Vec<Binding>,
        result: Option<Vec<LocalId>>,
    ) -> Result<(), Halt> {
        let (callee, body) = (&self.program.definitions.functions[function], self.program.bodies[function.index()]);
        let (site, after, construct) = (self.site, self.graph.label(), self.call_construct(function));
        let returns_to = Some((after, result));
        let (is_library, region) = (callee.library, self.graph.context.region);
        let instance = Instance { body: Some(body), returns_to, is_library, region, ..Instance::default() };
        let caller = std::mem::replace(&mut self.instance, instance);
        // The parts of one parameter are all in the frame, or none is.
        let first_part = |at: usize| body.locals[at].whole.as_ref().map_or(at, |(first, _)| first.index());
        let mut is_copied = vec![false; arguments.len()];
        for (at, argument) in arguments.iter().enumerate() {
            is_copied[first_part(at)] |= body.locals[at].assigned || !can_stand_in(&argument.value);
        }
        self.one_step(|writer| {
            for (at, argument) in arguments.into_iter().enumerate() {
                if is_copied[first_part(at)] {
                    let local = writer.declare(hir::LocalId::new(at), argument.objects);
                    writer.assign(local, argument.value);
                } else {
                    writer.bind(hir::LocalId::new(at), argument);
                }
            }
        });
        self.inside(construct, |writer| {
            writer.accessing(writer.accesses_in(body), |writer| writer.block(&body.block))
        })?;
        self.jump(after);
        self.graph.continue_at(after);
        (self.instance, self.site) = (caller, site);
        Ok(())
    }

    /// The value, or a temporary that it is evaluated into unless that could as well be done later.
    pub fn evaluated(&mut self, value: Expr, domain: Domain) -> Expr {
        if can_stand_in(&value) {
            return value;
        }
        let local = self.temporary("value", domain);
        self.assign(local, value);
        read(local)
    }

    pub fn start(&mut self, source: hir::Group, thread: &'a Thread) -> Result<(), Halt> {
        let (mut job, arguments, domains) = self.thread(thread)?;
        match source {
            hir::Group::Fork(handle) => {
                self.instance.results.insert(handle, job.result);
                self.instance.regions.insert(source, self.graph.context.region);
            }
            hir::Group::Scope(_) if self.packing(job.result).is_some() => job.result = &Type::Nothing,
            hir::Group::Scope(_) => {}
        }
        let (function, group) = (self.program.request(job), self.group(source));
        self.has_started_threads = true;
        self.launch(function, arguments, domains, group);
        Ok(())
    }

    pub fn launch(&mut self, function: FunctionId, mut arguments: Vec<Expr>, domains: Vec<Domain>, group: GroupId) {
        if domains.iter().any(|domain| self.program.layout.is_counted(domain)) {
            arguments = self.one_step(|writer| writer.hand_over(arguments, domains));
        }
        self.emit(|next| Action::Start { function, arguments, group, next });
    }

    /// The code that a thread runs, with the arguments that it is passed and their domains.
    pub fn thread(&mut self, thread: &'a Thread) -> Result<(Job<'a>, Vec<Expr>, Vec<Domain>), Halt> {
        let (mut job, arguments) = match thread {
            Thread::Call(call) => {
                let mut job = self.program.job(call.function);
                job.user_site = self.program.definitions.functions[call.function].library.then_some(self.site);
                (job, call.arguments.iter().map(|argument| self.expr(argument)).collect::<Result<Vec<_>, _>>()?)
            }
            Thread::Block { copies, body: block } => {
                let name =
                    format!("block at line {}", self.program.sources.files[self.site.file].line(self.site.start));
                let body = self.instance.body.expect("only functions start threads");
                let inputs = copies.iter().map(|&local| (local, None)).collect();
                let job =
                    Job { inputs, title: self.title(block), ..Job::new(name, self.site, body, block, &Type::Nothing) };
                (job, copies.iter().map(|&local| self.expr(&hir::Expr::Local(local))).collect::<Result<Vec<_>, _>>()?)
            }
        };
        job.in_daemon = self.in_daemon;
        // Code that serves this statement alone can be written for its constants.
        let is_special = job.user_site.is_some() || matches!(thread, Thread::Block { .. });
        let mut passed = Vec::new();
        for ((local, constant), argument) in job.inputs.iter_mut().zip(arguments) {
            match argument {
                Expr::Const(value) if is_special && job.body.locals[*local].whole.is_none() => *constant = Some(value),
                _ => passed.push(argument),
            }
        }
        let domains = self.input_domains(&job);
        Ok((job, passed, domains))
    }

    fn input_domains(&self, job: &Job<'_>) -> Vec<Domain> {
        let passed = job.inputs.iter().filter(|(_, constant)| constant.is_none());
        passed.map(|(local, _)| self.domain(&job.body.locals[*local].ty)).collect()
    }
}

/// Whether an argument may be evaluated wherever its parameter is read. The caller's locals cannot change meanwhile.
fn can_stand_in(argument: &Expr) -> bool {
    const LARGEST: usize = 12;
    !matches!(argument, Expr::Any(_)) && fold::is_private(argument) && fold::count(argument, |_| true) <= LARGEST
}
