//! Lowers calls, by inlining them where it can, and the starts of threads.

use super::fold;
use super::lowering::{Halt, Job};
use super::writer::{Binding, Instance, Writer};
use crate::diagnostic::limit;
use crate::program::{Action, Expr, Group, Join, LocalId};
use crate::sema::definitions::Type;
use crate::sema::hir::{self, Thread};

impl<'a> Writer<'a, '_> {
    pub fn call(&mut self, call: &hir::Call, result: Option<hir::LocalId>) -> Result<(), Halt> {
        let arguments = call.arguments.iter().map(|argument| self.binding(argument)).collect::<Result<Vec<_>, _>>()?;
        let result = result.map(|local| self.declare(local, None));
        let must_inline = self.graph.in_step() || self.program.definitions.functions[call.function].library;
        if must_inline || (self.depth < limit::NESTING.most && self.program.affords_inlining(call.function)) {
            return self.inline(call, arguments, result);
        }
        let (function, group) = (self.program.function(call.function), self.new_group(Group::Call));
        let arguments = arguments.into_iter().map(|argument| argument.value).collect();
        self.emit(|next| Action::Start { function, arguments, group, next });
        self.emit(|next| Action::Wait { joins: vec![Join { group, result }], next });
        Ok(())
    }

    fn inline(&mut self, call: &hir::Call, arguments: Vec<Binding>, result: Option<LocalId>) -> Result<(), Halt> {
        let (callee, body) =
            (&self.program.definitions.functions[call.function], self.program.bodies[call.function.index()]);
        let (site, after) = (self.site, self.graph.label());
        let instance = Instance {
            body: Some(body),
            result: self.result_domain(&callee.result),
            returns_to: Some((after, result)),
            is_library: callee.library,
            ..Instance::default()
        };
        let caller = std::mem::replace(&mut self.instance, instance);
        self.one_step(|writer| {
            for (at, argument) in arguments.into_iter().enumerate() {
                let parameter = hir::LocalId::new(at);
                if !body.locals[parameter].assigned && can_stand_in(&argument.value) {
                    writer.bind(parameter, argument);
                } else {
                    let local = writer.declare(parameter, argument.objects);
                    writer.assign(local, argument.value);
                }
            }
        });
        self.block(&body.block)?;
        self.jump(after);
        self.graph.continue_at(after);
        (self.instance, self.site) = (caller, site);
        Ok(())
    }

    pub fn start(&mut self, group: hir::Group, thread: &'a Thread) -> Result<(), Halt> {
        let (mut job, mut arguments) = match thread {
            Thread::Call(call) => {
                let mut job = self.program.job(call.function);
                job.user_site = self.program.definitions.functions[call.function].library.then_some(self.site);
                (job, call.arguments.iter().map(|argument| self.expr(argument)).collect::<Result<Vec<_>, _>>()?)
            }
            Thread::Block { copies, body: block } => {
                let job = Job {
                    name: format!("block at line {}", self.program.sources.files[self.site.file].line(self.site.start)),
                    span: self.site,
                    body: self.instance.body.expect("only functions start threads"),
                    block,
                    inputs: copies.iter().map(|&local| (local, None)).collect(),
                    result: &Type::Nothing,
                    user_site: None,
                };
                (job, copies.iter().map(|&local| self.expr(&hir::Expr::Local(local))).collect::<Result<Vec<_>, _>>()?)
            }
        };
        // Code that serves this statement alone can be written for its constants.
        if job.user_site.is_some() || matches!(thread, Thread::Block { .. }) {
            for ((_, constant), argument) in job.inputs.iter_mut().zip(&arguments) {
                if let Expr::Const(value) = argument {
                    *constant = Some(value.clone());
                }
            }
            arguments.retain(|argument| !matches!(argument, Expr::Const(_)));
        }
        let (function, group) = (self.program.request(job), self.group(group));
        self.emit(|next| Action::Start { function, arguments, group, next });
        Ok(())
    }
}

/// Whether an argument may be evaluated wherever its parameter is read. The caller's locals cannot change meanwhile.
fn can_stand_in(argument: &Expr) -> bool {
    const LARGEST: usize = 12;
    !matches!(argument, Expr::Any(_)) && fold::is_private(argument) && fold::count(argument, |_| true) <= LARGEST
}
