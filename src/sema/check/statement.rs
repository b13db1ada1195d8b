//! Blocks and statements.

use super::{Checker, Value};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::Type;
use crate::sema::findings::Role;
use crate::sema::hir::{Arm, Block, Exit, Expr, Guarded, Kind, Statement};
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, ExprKind, Name, StatementKind};

impl Checker<'_> {
    pub(super) fn block(&mut self, block: &ast::Block) -> Block {
        let end = Span {
            start: block.span.end - u32::from(self.unit.text[..block.span.end as usize].ends_with('}')),
            ..block.span
        };
        let statements = self.scoped(block.span, |checker| {
            checker.collect(|checker| {
                block.statements.iter().for_each(|&id| checker.statement(&checker.unit.ast.statements[id]))
            })
        });
        Block { statements, end }
    }

    /// The statements that `check` emits.
    fn collect(&mut self, check: impl FnOnce(&mut Self)) -> Vec<Statement> {
        let (outer, site) = (std::mem::take(&mut self.state.output), self.state.site);
        check(self);
        self.state.site = site;
        std::mem::replace(&mut self.state.output, outer)
    }

    fn statement(&mut self, statement: &ast::Statement) {
        let span = statement.span;
        let keyword = |word: &str| Span { end: span.end.min(span.start + word.len() as u32), ..span };
        self.state.site = match &statement.kind {
            StatementKind::If { arms, .. } => arms[0].head,
            StatementKind::While(ast::Guarded { head, .. })
            | StatementKind::For { head, .. }
            | StatementKind::Match { head, .. } => *head,
            StatementKind::Loop(_) => keyword("loop"),
            StatementKind::Either(_) => keyword("either"),
            StatementKind::Par(_) => keyword("par"),
            StatementKind::Atomic(_) => keyword("atomic"),
            StatementKind::Scope(_) => keyword("scope"),
            StatementKind::SpawnBlock(_) => keyword("spawn"),
            _ => span,
        };
        let site = self.state.site;
        let kind = match &statement.kind {
            StatementKind::Let { name, ty, value } => return self.declaration_statement(name, ty.as_ref(), *value),
            StatementKind::Assign { target, operator, value } => return self.assign(*target, *operator, *value),
            StatementKind::Effect(effect) => return self.effect(*effect),
            StatementKind::For { parallel, index, range, body, .. } => {
                return self.for_loop(*parallel, index, *range, body);
            }
            StatementKind::SpawnCall(call) => return self.spawn_call(*call),
            StatementKind::Break => return self.jump(Exit::Break, "break"),
            StatementKind::Continue => return self.jump(Exit::Continue, "continue"),
            StatementKind::Return(value) => return self.return_statement(*value),
            StatementKind::Broken(broken) => return self.declare_doubtful(broken),
            StatementKind::SpawnBlock(block) => {
                self.not_atomic(site, "`spawn`");
                return self.spawn_block(block, site);
            }
            StatementKind::Par(blocks) => return self.par(blocks),
            StatementKind::Scope(block) => {
                self.not_atomic(site, "`scope`");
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
            StatementKind::Match { subject, arms, .. } => {
                let (subject, variants) = self.patterns(*subject, arms.iter().map(|arm| &*arm.0), site);
                let arms =
                    variants.into_iter().zip(arms).map(|(variants, arm)| Arm { variants, body: self.block(&arm.1) });
                Kind::Match(subject.expr, arms.collect())
            }
            StatementKind::Either(blocks) => Kind::Either(blocks.iter().map(|block| self.block(block)).collect()),
            StatementKind::Assert { condition, message } => {
                self.state.assertions.push((span, message.clone()));
                Kind::Assert(self.condition(*condition), message.clone())
            }
            StatementKind::Await(test) => {
                Kind::Await(self.without_calls("in the condition of `await`", |checker| checker.condition(*test)))
            }
            StatementKind::Assume(test) => {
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
        self.state.output.push(Statement { kind, span: site });
    }

    fn declaration_statement(&mut self, name: &Name, written: Option<&ast::Type>, source: ExprId) {
        let kind = &self.unit.ast.bare(source).kind;
        if let ExprKind::Fork(call) = kind {
            return self.fork(name, written, *call);
        }
        let declared = written.map(|ty| self.local_type(ty));
        let value = match &declared {
            Some(ty) => self.stored(source, ty),
            None if *kind == ExprKind::Any => self.fail(
                Diagnostic::error("E0026", "`*` needs a type here")
                    .label(self.span(source), "any value of which type?")
                    .hint(format!("write `let {}: int = *;`, or give it `bool` or a range", name.text))
                    .fix("Add the type `int`", name.span, format!("{}: int", name.text)),
            ),
            None => self.value(source),
        };
        let Value { expr, ty, bounds, .. } = value;
        let local = self.declare(name, declared.unwrap_or(ty), Role::Variable);
        if !self.state.assigned_names.contains(name.text.as_str()) && self.variable(local).ty.is_integer() {
            self.variable_mut(local).bounds = bounds;
        }
        // The result of a call or a join goes straight to the new local.
        let result = match self.state.output.last_mut().map(|last| &mut last.kind) {
            Some(Kind::Call(_, result)) => result.as_mut(),
            Some(Kind::Wait(joins)) => joins[0].result.as_mut(),
            _ => None,
        };
        match result {
            Some(result)
                if matches!(kind, ExprKind::Call { .. } | ExprKind::Join(_)) && expr == Expr::Local(*result) =>
            {
                *result = local
            }
            _ => self.emit(Kind::Let(local, expr)),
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
        let mut condition = Expr::Any(Box::new(Type::Bool));
        (self.state.site, self.state.no_joins) = (guarded.head, no_joins);
        let calls = self.collect(|checker| condition = checker.stored(guarded.condition, &Type::Bool).expr);
        self.state.no_joins = None;
        Guarded { head: guarded.head, calls, condition, body: self.block(&guarded.body) }
    }

    fn in_loop<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.state.thread.in_loop, true);
        let result = check(self);
        self.state.thread.in_loop = outer;
        result
    }

    fn for_loop(&mut self, parallel: bool, index: &Name, range: ast::Range, body: &ast::Block) {
        let head = self.state.site;
        self.state.no_joins = parallel.then_some("in the head of `par for`");
        let (bounds, interval) = self.bounds(range);
        self.state.no_joins = None;
        if parallel {
            self.not_atomic(head, "`par for`");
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
                let round = Block { statements: checker.collect(|checker| checker.spawn_block(body, head)), end: head };
                Block {
                    statements: vec![Statement { kind: Kind::For(index, Box::new(bounds), round), span: head }],
                    end: head,
                }
            });
        });
    }

    fn par(&mut self, blocks: &[ast::Block]) {
        let keyword = self.state.site;
        self.not_atomic(keyword, "`par`");
        self.scope(keyword, |checker| {
            let opening = |block: &ast::Block| Span { end: block.span.start + 1, ..block.span };
            let statements =
                checker.collect(|checker| blocks.iter().for_each(|block| checker.spawn_block(block, opening(block))));
            Block { statements, end: keyword }
        });
    }

    fn jump(&mut self, exit: Exit, word: &str) {
        if self.state.thread.in_loop {
            self.emit(Kind::Leave(exit, Vec::new()));
        } else if self.state.copies.is_empty() {
            let error = Diagnostic::error("E0031", format!("`{word}` stands outside any loop"));
            self.findings
                .report(error.label(self.state.site, "no loop to leave").hint("to leave the function, write `return`"));
        } else {
            self.leaves_thread(word);
        }
    }

    fn leaves_thread(&mut self, word: &str) {
        self.findings.report(
            Diagnostic::error("E0031", format!("`{word}` cannot leave a block that runs as a thread"))
                .label(self.state.site, "inside `spawn { … }` or `par`")
                .hint("skip the rest with `if`, or move the block to a function, which may `return`"),
        );
    }

    fn return_statement(&mut self, value: Option<ExprId>) {
        if !self.state.copies.is_empty() {
            value.map(|value| self.stored(value, &Type::Error));
            return self.leaves_thread("return");
        }
        let result = self.state.result.clone();
        let value = match (value, &result) {
            (None, Type::Nothing | Type::Error) => None,
            (Some(value), Type::Nothing) => {
                let found = self.stored(value, &Type::Error).ty;
                let shown = if found == Type::Error { "int".to_owned() } else { self.definitions.show(&found) };
                let error =
                    Diagnostic::error("E0020", "this function has no result").label(self.span(value), "a value");
                self.findings.report(error.hint(format!("write `return;`, or declare the function with `-> {shown}`")));
                None
            }
            (Some(value), _) => Some(self.stored(value, &result).expr),
            (None, _) => {
                let error = Diagnostic::error(
                    "E0020",
                    format!("this function must return `{}`", self.definitions.show(&result)),
                );
                self.findings.report(error.label(self.state.site, "no value").hint("write `return value;`"));
                None
            }
        };
        self.emit(Kind::Leave(Exit::Return(value), Vec::new()));
    }
}
