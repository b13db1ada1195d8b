//! Statements that start and join threads, and what `atomic` may not hold.

use indexmap::IndexSet;

use super::names::Wanted;
use super::{Checker, ThreadState, Value};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::Type;
use crate::sema::findings::Role;
use crate::sema::hir::{Block, Call, Group, Kind, LocalId, Thread};
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, Launch, Name};

impl Checker<'_> {
    /// Notes something that cannot be part of one step.
    pub(super) fn not_atomic(&mut self, span: Span, what: &'static str) {
        let Some(atomic) = self.state.thread.atomic else {
            self.state.obstacle.get_or_insert((span, what));
            return;
        };
        let hint = match what {
            "`while`" | "`loop`" => "use `for` with constant bounds, or `await` to wait, or move the loop out",
            "a `for` whose bounds are not constant" => "loop over constant bounds, and skip rounds with `if`",
            _ => "move it out of the block",
        };
        self.findings.report(
            Diagnostic::error("E0032", format!("`atomic` cannot hold {what}"))
                .label(span, "this takes more than one step")
                .label(atomic, "this block is one step")
                .hint(hint),
        );
    }

    /// Notes a statement that starts threads or waits for them.
    pub(super) fn starts_thread(&mut self, span: Span, what: &'static str) {
        let Some(defer) = self.state.thread.defer else { return self.not_atomic(span, what) };
        self.findings.report(
            Diagnostic::error("E0037", format!("a deferred block cannot hold {what}"))
                .label(span, "it neither starts nor joins threads")
                .label(defer, "deferred here")
                .hint("start the thread before the block ends, and let it wait for what the deferred block does"),
        );
    }

    /// The call that a `fork` or `spawn` starts.
    fn started_call(&mut self, call: ExprId, what: &'static str) -> Option<Call> {
        self.starts_thread(self.state.site, what);
        let atomic = self.state.thread.atomic.take();
        let call = self.call(call);
        self.state.thread.atomic = atomic;
        call
    }

    pub(super) fn fork(&mut self, name: &Name, written: Option<&ast::Type>, call: ExprId) {
        if let Some(written) = written {
            let annotation = Span { start: name.span.end, ..written.span };
            let error = Diagnostic::error("E0033", "a handle has no written type").label(written.span, "remove this");
            self.findings.report(error.hint("write `let h = fork work();`").fix("Remove the type", annotation, ""));
        }
        let call = self.started_call(call, "`fork`");
        let result = call.as_ref().map_or(Type::Error, |call| self.definitions.functions[call.function].result.clone());
        let handle = self.declare(name, result, Role::Handle);
        self.state.threads_unclear |= call.is_none() || self.variable(handle).role != Role::Handle;
        if let Some(call) = call {
            self.emit(Kind::Start(Group::Fork(handle), Thread::Call(call)));
        }
    }

    pub(super) fn misplaced_fork(&mut self, call: ExprId, span: Span) -> Value {
        if self.state.no_calls.is_none() {
            self.call(call);
        }
        self.fail(
            Diagnostic::error("E0033", "`fork` stands only as the whole value of a `let`")
                .label(span, "its handle needs a name")
                .hint("write `let h = fork work();`, and later `join h`"),
        )
    }

    /// The handle that a `join` names, if it may be joined here.
    pub(super) fn joined(&mut self, name: &Name, span: Span) -> Option<LocalId> {
        let handle = self.joinable(name, span);
        match handle {
            Some(handle) => self.variable_mut(handle).joined = Some(span),
            None => self.state.threads_unclear = true,
        }
        handle
    }

    fn joinable(&mut self, name: &Name, span: Span) -> Option<LocalId> {
        let hint = "a handle is made by `let h = fork work();`";
        let Some(local) = self.mention_local(&name.text, name.span) else {
            let item = self.item(&name.text, name.span, Wanted::Value)?;
            self.wrong_kind(name.span, item, "a handle", hint);
            return None;
        };
        let (handle, text) = (self.variable(local), &name.text);
        let error = |message: String, label: &str| Diagnostic::error("E0033", message).label(span, label);
        let error = if handle.role != Role::Handle {
            if handle.ty == Type::Error {
                return None;
            }
            error(format!("`{text}` is not a handle"), "an ordinary local").hint(hint)
        } else if handle.block != self.state.block {
            error(format!("`{text}` is joined outside the block that declared it"), "in a nested block")
                .label(self.declaration(local), "declared here")
                .hint("join it in a statement of its own block, and use the result here")
        } else if let Some(place) = self.state.no_joins {
            error(format!("`join` cannot stand {place}"), "not here")
                .hint(format!("write `let result = join {text};` before"))
        } else if let Some(first) = handle.joined {
            error(format!("`{text}` is joined twice"), "joined again here")
                .label(first, "first joined here")
                .hint(format!("keep the result: `let result = join {text};`"))
        } else {
            return Some(local);
        };
        self.findings.report(error);
        None
    }

    pub(super) fn spawn_call(&mut self, launch: Launch, call: ExprId) {
        if let Some(call) = self.started_call(call, keyword(launch)) {
            self.launch(launch, Thread::Call(call));
        }
    }

    fn launch(&mut self, launch: Launch, thread: Thread) {
        self.emit(match launch {
            Launch::Spawn => Kind::Start(Group::Scope(self.state.thread.scope), thread),
            Launch::Detach | Launch::Daemon => Kind::Detach(launch, thread),
        });
    }

    /// Starts a block as a thread.
    pub(super) fn spawn_block(&mut self, launch: Launch, block: &ast::Block, span: Span) {
        let inner = ThreadState { scope: block.span.start, ..ThreadState::default() };
        let outer = std::mem::replace(&mut self.state.thread, inner);
        self.state.copies.push(IndexSet::new());
        let body = self.block(block);
        let copies = self.state.copies.pop().into_iter().flatten().collect();
        (self.state.thread, self.state.site) = (outer, span);
        self.launch(launch, Thread::Block { copies, body });
    }

    /// Emits a scope, known by its keyword, around the block that `check` gives.
    pub(super) fn scope(&mut self, keyword: Span, check: impl FnOnce(&mut Self) -> Block) {
        let outer = std::mem::replace(&mut self.state.thread.scope, keyword.start);
        let block = check(self);
        (self.state.thread.scope, self.state.site) = (outer, keyword);
        self.emit(Kind::Scope(keyword.start, block));
    }
}

pub fn keyword(launch: Launch) -> &'static str {
    match launch {
        Launch::Spawn => "`spawn`",
        Launch::Detach => "`detach`",
        Launch::Daemon => "`daemon`",
    }
}
