//! Blocks and statements.

use super::parts::{Parts, consecutive};
use super::{Checker, ThreadState};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::Type;
use crate::sema::findings::Role;
use crate::sema::hir::{Block, Exit, Expr, Guarded, Kind, LocalId, Stated, Statement};
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, ExprKind, Launch, Name, Pattern, PatternKind, StatementKind};

impl Checker<'_> {
    pub(super) fn block(&mut self, block: &ast::Block) -> Block {
        let end = Span {
            start: block.span.end - u32::from(self.unit.text[..block.span.end as usize].ends_with('}')),
            ..block.span
        };
        let ((), statements) = self.scoped(block.span, |checker| {
            checker.collect(|checker| {
                block.statements.iter().for_each(|&id| checker.statement(&checker.unit.ast.statements[id]))
            })
        });
        Block { statements, end }
    }

    fn statement(&mut self, statement: &ast::Statement) {
        let span = statement.span;
        let keyword = |word: &str| Span { end: span.end.min(span.start + word.len() as u32), ..span };
        self.state.site = match &statement.kind {
            StatementKind::If { arms, .. } => arms[0].head,
            StatementKind::While(ast::Guarded { head, .. })
            | StatementKind::For { head, .. }
            | StatementKind::Select { head, .. }
            | StatementKind::Match { head, .. } => *head,
            StatementKind::Loop(_) => keyword("loop"),
            StatementKind::Either(_) => keyword("either"),
            StatementKind::Par(_) => keyword("par"),
            StatementKind::Atomic(_) => keyword("atomic"),
            StatementKind::Scope(_) => keyword("scope"),
            StatementKind::SpawnBlock(Launch::Spawn, _) => keyword("spawn"),
            StatementKind::SpawnBlock(..) => keyword("detach"),
            StatementKind::Defer(_) => keyword("defer"),
            StatementKind::Eventually(_) => keyword("eventually"),
            _ => span,
        };
        self.statement_at_site(statement);
        self.mind_bulk(self.state.site);
    }

    fn statement_at_site(&mut self, statement: &ast::Statement) {
        let (span, site) = (statement.span, self.state.site);
        let kind = match &statement.kind {
            StatementKind::Let { pattern, ty, value, otherwise } => {
                return self.let_statement(pattern, ty.as_deref(), *value, otherwise.as_ref());
            }
            StatementKind::Labelled(label, inner) => {
                self.state.label = Some(label.clone());
                self.statement(&self.unit.ast.statements[*inner]);
                self.state.label = None;
                return;
            }
            StatementKind::Free(target) => return self.free(*target),
            StatementKind::Select { arms, .. } => self.select(arms, site),
            StatementKind::Defer(block) => {
                let (scope, atomic) = (self.state.thread.scope, self.state.thread.atomic);
                let inner = ThreadState { scope, atomic, loops: Vec::new(), defer: Some(site) };
                let outer = std::mem::replace(&mut self.state.thread, inner);
                let block = self.block(block);
                self.state.thread = outer;
                Kind::Defer(block)
            }
            StatementKind::Assign { target, operator, value } => return self.assign(*target, *operator, *value),
            StatementKind::Effect(effect) => return self.effect(*effect),
            StatementKind::For { parallel, index, range, body, .. } => {
                return self.for_loop(*parallel, index, *range, body);
            }
            StatementKind::SpawnCall(launch, call) => return self.spawn_call(*launch, *call),
            StatementKind::Break(label) => return self.jump(Exit::Break, "break", label.as_ref()),
            StatementKind::Continue(label) => return self.jump(Exit::Continue, "continue", label.as_ref()),
            StatementKind::Return(value) => return self.return_statement(*value),
            StatementKind::Broken(broken) => return self.declare_doubtful(broken),
            StatementKind::SpawnBlock(launch, block) => {
                self.starts_thread(site, super::thread::keyword(*launch));
                return self.spawn_block(*launch, block, site);
            }
            StatementKind::Par(blocks) => return self.par(blocks),
            StatementKind::Scope(block) => {
                self.starts_thread(site, "`scope`");
                return self.scope(site, |checker| checker.block(block));
            }
            StatementKind::If { arms, otherwise } => self.if_statement(arms, otherwise.as_ref()),
            StatementKind::While(guarded) => {
                // Error recovery turns a `for` with a broken head into a `while`.
                if !matches!(self.unit.ast.exprs[guarded.condition].kind, ExprKind::Broken(_)) {
                    self.not_atomic(site, "`while`");
                }
                Kind::While(Box::new(
                    self.in_loop(|checker| checker.guarded(guarded, Some("in the condition of `while`"))),
                ))
            }
            StatementKind::Loop(body) => {
                self.not_atomic(site, "`loop`");
                Kind::Loop(self.in_loop(|checker| checker.block(body)))
            }
            StatementKind::Match { subject, arms, .. } => self.match_statement(*subject, arms, site),
            StatementKind::Either(blocks) => {
                self.not_pure(site, "`either`");
                Kind::Either(blocks.iter().map(|block| self.block(block)).collect())
            }
            StatementKind::Assert { condition, message } => {
                self.not_pure(site, "`assert`");
                self.state.stated.push((Stated::Assert, span, message.clone()));
                let checked = self.observing(true, |checker| checker.condition(*condition));
                let conjuncts = self.conjuncts(*condition, &checked);
                self.state.conjuncts.insert(span, conjuncts);
                Kind::Assert(checked, message.clone())
            }
            StatementKind::Reachable { condition, message } => self.goal(*condition, message),
            StatementKind::Eventually(block) => {
                self.not_atomic(site, "`eventually`");
                self.state.stated.push((Stated::Eventually, site, None));
                Kind::Eventually(self.block(block))
            }
            StatementKind::Await(test) => {
                self.not_pure(site, "`await`");
                Kind::Await(self.without_calls("in the condition of `await`", |checker| checker.condition(*test)))
            }
            StatementKind::Assume(test) => {
                self.not_pure(site, "`assume`");
                Kind::Assume(self.without_calls("in `assume`", |checker| checker.condition(*test)))
            }
            StatementKind::Atomic(block) => {
                let outer = self.state.thread.atomic.replace(site);
                let block = self.block(block);
                self.state.thread.atomic = outer;
                Kind::Atomic(block)
            }
            StatementKind::Block(block) => Kind::Block(self.block(block)),
        };
        self.state.output.push(Statement::new(kind, site));
    }

    pub(super) fn goal(&mut self, condition: ExprId, message: &Option<String>) -> Kind {
        self.not_pure(self.state.site, "`reachable`");
        self.state.stated.push((Stated::Reachable, self.state.site, message.clone()));
        Kind::Reachable(self.observing(true, |checker| checker.condition(condition)), message.clone())
    }

    fn let_statement(
        &mut self,
        pattern: &Pattern,
        written: Option<&ast::Type>,
        source: ExprId,
        otherwise: Option<&ast::Block>,
    ) {
        let kind = &self.unit.ast.bare(source).kind;
        let name = if let (PatternKind::Name(name), None) = (&pattern.kind, otherwise) { Some(name) } else { None };
        let mut value = match (kind, name, written) {
            (ExprKind::Fork(call), Some(name), _) => return self.fork(name, written, *call),
            (ExprKind::New(ty, fields), Some(name), _) => return self.new_object(name, written, ty, fields),
            (ExprKind::New(..), None, _) => {
                let error = Diagnostic::error("E0038", "the object that `new` makes needs a name");
                self.fail(error.label(pattern.span, "a pattern").hint("write `let node = new Node;`")).into()
            }
            (_, _, Some(written)) => {
                let ty = self.local_type(written);
                let value = self.stored(source, &ty);
                match ty {
                    Type::Error => Parts::error(),
                    _ if value.is_error() => Parts { scalars: self.blank(&ty), ty, shares_faults: true },
                    _ => value,
                }
            }
            (ExprKind::Any, Some(name), None) => {
                let error = Diagnostic::error("E0026", "`*` needs a type here")
                    .label(self.span(source), "any value of which type?")
                    .hint(format!("write `let {}: int = *;`, or give it `bool` or a range", name.text))
                    .fix("Add the type `int`", name.span, format!("{}: int", name.text));
                self.fail(error).into()
            }
            _ => self.parts(source, None),
        };
        let Some(name) = name else { return self.let_pattern(pattern, value, otherwise) };
        if written.is_none() && value.ty.is_integer() {
            value.ty = Type::Int;
        }
        let local = self.declare_value(name, &value);
        // The result of a call or a join goes straight to the new local.
        let result = match self.state.output.last_mut().map(|last| &mut last.kind) {
            Some(Kind::Call(_, result)) => result.as_mut(),
            Some(Kind::Wait(joins)) => joins[0].result.as_mut(),
            _ => None,
        };
        let (variables, definitions) = (&self.state.variables, self.definitions);
        let is_result = |first: &&mut LocalId| {
            let parts = consecutive(**first, definitions.size(&variables[first.index()].ty)).map(Expr::Local);
            value.scalars.iter().map(|scalar| &scalar.expr).eq(&parts.collect::<Vec<_>>())
        };
        match result.filter(|_| matches!(kind, ExprKind::Call { .. } | ExprKind::Join(_))).filter(is_result) {
            Some(result) => *result = local,
            None => self.in_one_step(|checker| checker.define(local, value)),
        }
    }

    fn if_statement(&mut self, arms: &[ast::Guarded], otherwise: Option<&ast::Block>) -> Kind {
        let place = |at: usize| (at > 0).then_some("in the condition of `else if`");
        let mut arms: Vec<Guarded> = arms.iter().enumerate().map(|(at, arm)| self.guarded(arm, place(at))).collect();
        // The first condition runs exactly once, so its calls and joins belong to the enclosing block.
        self.state.output.append(&mut arms[0].calls);
        let nothing = Block { statements: Vec::new(), end: arms[arms.len() - 1].body.end };
        Kind::If(arms, otherwise.map_or(nothing, |block| self.block(block)))
    }

    fn guarded(&mut self, guarded: &ast::Guarded, no_joins: Option<&'static str>) -> Guarded {
        (self.state.site, self.state.no_joins) = (guarded.head, no_joins);
        let check = |checker: &mut Self| {
            let (head, calls) = checker.collect(|checker| match &checker.unit.ast.exprs[guarded.condition].kind {
                ExprKind::Let(pattern, subject) => checker.let_condition(pattern, *subject),
                _ => {
                    let condition = checker.stored(guarded.condition, &Type::Bool).scalars.swap_remove(0);
                    Guarded::new(guarded.head, condition.expr, Block::default())
                }
            });
            checker.state.no_joins = None;
            Guarded { calls, body: checker.block(&guarded.body), ..head }
        };
        // This is no block of its own, since a `join` in the head belongs to the outer one.
        let known = self.state.declared.len();
        let checked = check(self);
        if matches!(self.unit.ast.exprs[guarded.condition].kind, ExprKind::Let(..)) {
            self.end_names(known, guarded.body.span.end);
        }
        checked
    }

    fn in_loop<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        self.state.thread.loops.push(self.state.label.take());
        let result = check(self);
        self.state.thread.loops.pop();
        result
    }

    fn for_loop(&mut self, parallel: bool, index: &Name, range: ast::Range, body: &ast::Block) {
        let head = self.state.site;
        self.state.no_joins = parallel.then_some("in the head of `par for`");
        let (bounds, interval) = self.bounds(range);
        self.state.no_joins = None;
        if parallel {
            self.state.label = None;
            self.starts_thread(head, "`par for`");
        } else if bounds.most_rounds.is_none() {
            self.not_atomic(head, "a `for` whose bounds are not constant");
        }
        self.scoped(head.to(body.span), |checker| {
            let index = checker.declare(index, Type::Int, Role::Index);
            checker.variable_mut(index).bounds = interval;
            if !parallel {
                let body = checker.in_loop(|checker| checker.block(body));
                return checker.emit(Kind::For(index, Box::new(bounds), body));
            }
            checker.scope(head, |checker| {
                let round = Block {
                    statements: checker.collect(|checker| checker.spawn_block(Launch::Spawn, body, head)).1,
                    end: head,
                };
                Block { statements: vec![Statement::new(Kind::For(index, Box::new(bounds), round), head)], end: head }
            });
        });
    }

    fn par(&mut self, blocks: &[ast::Block]) {
        let keyword = self.state.site;
        self.starts_thread(keyword, "`par`");
        self.scope(keyword, |checker| {
            let opening = |block: &ast::Block| Span { end: block.span.start + 1, ..block.span };
            let ((), statements) = checker.collect(|checker| {
                blocks.iter().for_each(|block| checker.spawn_block(Launch::Spawn, block, opening(block)))
            });
            Block { statements, end: keyword }
        });
    }

    fn jump(&mut self, exit: fn(usize) -> Exit, word: &str, label: Option<&Name>) {
        let is_meant =
            |own: &Option<Name>| label.is_none_or(|label| own.as_ref().is_some_and(|own| own.text == label.text));
        let is_enclosed = !self.state.copies.is_empty() || self.state.thread.defer.is_some();
        if let Some(inner) = self.state.thread.loops.iter().rev().position(is_meant) {
            self.emit(Kind::Leave(exit(inner), Vec::new()));
        } else if let Some(label) = label.filter(|_| !is_enclosed) {
            let error = Diagnostic::error("E0031", format!("no loop around this has the label `{}`", label.text));
            self.findings
                .report(error.label(label.span, "unknown label").hint(format!("write `{}: loop {{ … }}`", label.text)));
        } else if !is_enclosed {
            let error = Diagnostic::error("E0031", format!("`{word}` stands outside any loop"));
            self.findings
                .report(error.label(self.state.site, "no loop to leave").hint("to leave the function, write `return`"));
        } else {
            self.leaves_thread(word);
        }
    }

    /// Reports a jump out of a deferred block, or out of one that runs as a thread.
    fn leaves_thread(&mut self, word: &str) {
        if let Some(defer) = self.state.thread.defer {
            let error = Diagnostic::error("E0037", format!("`{word}` cannot leave a deferred block"));
            let error = error.label(self.state.site, "this jumps out").label(defer, "deferred here");
            return self.findings.report(error.hint("skip the rest with `if`"));
        }
        self.findings.report(
            Diagnostic::error("E0031", format!("`{word}` cannot leave a block that runs as a thread"))
                .label(self.state.site, "inside `spawn { … }` or `par`")
                .hint("skip the rest with `if`, or move the block to a function, which may `return`"),
        );
    }

    fn return_statement(&mut self, value: Option<ExprId>) {
        if !self.state.copies.is_empty() || self.state.thread.defer.is_some() {
            value.map(|value| self.stored(value, &Type::Error));
            return self.leaves_thread("return");
        }
        let result = self.state.result.clone();
        let value = match (value, &result) {
            (None, Type::Nothing | Type::Error) => Vec::new(),
            (Some(value), Type::Nothing) => {
                let found = self.stored(value, &Type::Error).ty;
                let shown = if found == Type::Error { "int".to_owned() } else { self.definitions.show(&found) };
                let error =
                    Diagnostic::error("E0020", "this function has no result").label(self.span(value), "a value");
                self.findings.report(error.hint(format!("write `return;`, or declare the function with `-> {shown}`")));
                Vec::new()
            }
            (Some(value), _) => self.stored(value, &result).into_exprs(),
            (None, _) => {
                let error = Diagnostic::error(
                    "E0020",
                    format!("this function must return `{}`", self.definitions.show(&result)),
                );
                self.findings.report(error.label(self.state.site, "no value").hint("write `return value;`"));
                Vec::new()
            }
        };
        self.emit(Kind::Leave(Exit::Return(value), Vec::new()));
    }
}
