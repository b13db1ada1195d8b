//! Resolves the names and checks the types of one file's code, and translates it to [`hir`].

mod call;
mod expr;
mod initial;
mod names;
mod operator;
mod pattern;
mod place;
mod statement;
mod thread;
mod types;

use std::cell::OnceCell;

use indexmap::IndexSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::declare::Unit;
use super::definitions::{Definitions, FunctionId, Item, Origin, SharedId, Type};
use super::findings::{Findings, Role, duplicate};
use super::hir::{self, LocalId};
use super::interval::Interval;
use super::nesting;
use crate::diagnostic::Diagnostic;
use crate::int::Int;
use crate::source::{FileId, Span};
use crate::syntax::ast::{self, ExprKind, ItemKind, Name, StatementKind};

/// The checked code of one file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bodies {
    pub functions: Vec<(FunctionId, hir::Body)>,
    pub initials: Vec<(SharedId, hir::SharedInitial)>,
    pub invariants: Vec<hir::Invariant>,
    pub findings: Findings,
}

pub fn check_file(unit: Unit<'_>, definitions: &Definitions) -> Bodies {
    let mut findings = Findings::default();
    let mut bodies = Bodies::default();
    let mut checker = Checker::new(unit, definitions, &mut findings);
    for (origin, item) in unit.items() {
        checker.state = State::default();
        match (&item.kind, definitions.declared_at.get(&origin)) {
            (ItemKind::Shared { name, ty, initial, filter }, Some(&Item::Shared(id))) => {
                let (initial, filter) = checker.shared(id, name, ty, *initial, *filter);
                bodies.initials.push((id, hir::SharedInitial { span: item.span, initial, filter }));
            }
            (ItemKind::Invariant { condition, message }, _) => {
                let condition = checker.without_calls("in an invariant", |checker| checker.condition(*condition));
                bodies.invariants.push(hir::Invariant { span: item.span, condition, message: message.clone() });
            }
            _ => {}
        }
        for (method, function) in item.kind.functions().iter().enumerate() {
            if let Item::Function(id) = definitions.declared_at[&Origin { method, ..origin }] {
                bodies.functions.push((id, checker.function(id, function, item.damaged)));
            }
        }
    }
    Bodies { findings, ..bodies }
}

pub struct Checker<'a> {
    unit: Unit<'a>,
    definitions: &'a Definitions,
    findings: &'a mut Findings,
    /// The files whose items this file's locals must not shadow.
    seen_files: OnceCell<FxHashSet<FileId>>,
    /// The room that long numbers take, in the units of the limit on a program's size.
    bulk: usize,
    state: State<'a>,
}

/// What is known inside one item.
#[derive(Default)]
struct State<'a> {
    variables: Vec<Variable>,
    /// For each name, the locals in sight that have it, the innermost last.
    in_sight: FxHashMap<String, Vec<LocalId>>,
    /// The locals in sight, in the order of their declaration.
    declared: Vec<LocalId>,
    /// The names that some statement of the function assigns.
    assigned_names: FxHashSet<&'a str>,
    /// The innermost block.
    block: Span,
    /// The statement being checked, and the checked statements of its block so far.
    site: Span,
    output: Vec<hir::Statement>,
    reach: Reach,
    /// Where we are, if a call may not stand there; likewise a `join`.
    no_calls: Option<&'static str>,
    no_joins: Option<&'static str>,
    thread: ThreadState,
    /// For each block that runs as a thread and holds this place, the outer locals that it reads.
    copies: Vec<IndexSet<LocalId>>,
    result: Type,
    calls: Vec<hir::CallSite>,
    obstacle: Option<(Span, &'static str)>,
    assertions: Vec<(Span, Option<String>)>,
    /// Whether a `fork` or `join` was dropped after an error, so that threads might only seem to cross.
    threads_unclear: bool,
}

/// What starts afresh in a block that runs as a thread.
#[derive(Clone, Copy, Default)]
struct ThreadState {
    scope: u32,
    in_loop: bool,
    atomic: Option<Span>,
}

/// The shared variables that an expression may read.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Reach {
    #[default]
    All,
    /// Those numbered below this.
    Before(usize),
    /// None, since the value must be a constant.
    Nothing,
}

struct Variable {
    name: Option<Name>,
    ty: Type,
    role: Role,
    bounds: Interval,
    block: Span,
    /// How many thread blocks hold its declaration.
    thread: usize,
    assigned: bool,
    /// For the variable of a quantifier, which is a constant in each copy of the body.
    quantified: bool,
    joined: Option<Span>,
}

/// A checked expression.
struct Value {
    expr: hir::Expr,
    /// `int` for every integer.
    ty: Type,
    bounds: Interval,
    reads_shared_int: bool,
}

impl Value {
    fn new(expr: hir::Expr, declared: &Type) -> Self {
        let ty = if declared.is_integer() { Type::Int } else { declared.clone() };
        Value { expr, ty, bounds: Interval::of(declared), reads_shared_int: false }
    }

    fn constant(value: Int, ty: &Type) -> Self {
        Value { bounds: Interval::exactly(&value), ..Value::new(hir::Expr::Const(value), ty) }
    }

    fn error() -> Self {
        Value::new(hir::Expr::Const(Int::ZERO), &Type::Error)
    }

    fn is_error(&self) -> bool {
        self.ty == Type::Error
    }
}

impl<'a> Checker<'a> {
    pub fn new(unit: Unit<'a>, definitions: &'a Definitions, findings: &'a mut Findings) -> Self {
        Checker { unit, definitions, findings, seen_files: OnceCell::new(), bulk: 0, state: State::default() }
    }

    fn function(&mut self, id: FunctionId, function: &'a ast::Function, damaged: bool) -> hir::Body {
        let (ast, declared) = (self.unit.ast, &self.definitions.functions[id]);
        let statements = ast.statements_in(function.span());
        let targets = statements.iter().filter_map(|statement| match statement.kind {
            StatementKind::Assign { target, .. } => Some(&ast.bare(target).kind),
            _ => None,
        });
        self.state = State {
            assigned_names: targets
                .filter_map(|kind| if let ExprKind::Name(name) = kind { Some(&**name) } else { None })
                .collect(),
            block: function.body.span,
            thread: ThreadState { scope: function.body.span.start, ..ThreadState::default() },
            result: declared.result.clone(),
            ..State::default()
        };
        self.parameters(id, function);
        let parameters = self.state.variables.len();
        let mut block = self.block(&function.body);

        let state = std::mem::take(&mut self.state);
        let nested = nesting::arrange(&mut block, function.head);
        if !damaged && !state.threads_unclear {
            nested.errors.into_iter().for_each(|error| self.findings.report(error));
        }
        if nested.reaches_end && !damaged && !matches!(declared.result, Type::Nothing | Type::Error) {
            self.findings.report(
                Diagnostic::error("E0030", format!("`{}` can end without a result", declared.name))
                    .label(function.head, format!("it promises `{}`", self.definitions.show(&declared.result)))
                    .label(block.end, "a path gets here without `return`")
                    .hint("end every path in `return value;`; only a `loop` without `break` counts as never ending"),
            );
        }
        let local = |variable: Variable| hir::Local {
            name: variable.name.map(|name| name.text).filter(|name| name != "_"),
            ty: variable.ty,
            assigned: variable.assigned,
        };
        hir::Body {
            head: function.head,
            locals: state.variables.into_iter().map(local).collect(),
            parameters,
            block,
            calls: state.calls,
            obstacle: state.obstacle,
            assertions: state.assertions,
            size: statements.len(),
        }
    }

    fn parameters(&mut self, id: FunctionId, function: &ast::Function) {
        let declared = &self.definitions.functions[id];
        let written = function.signature.as_ref().ok().and_then(|signature| signature.receiver);
        if declared.receiver.is_some() || written.is_some() {
            // A `self` that is missing or out of place has been reported with the signature.
            let span = written.unwrap_or(Span { end: function.head.start, ..function.head });
            self.declare(
                &Name { text: "self".into(), span },
                declared.receiver.clone().unwrap_or_default(),
                Role::Receiver,
            );
        }
        let signature = match &function.signature {
            Ok(signature) => signature,
            Err(broken) => return self.declare_doubtful(broken),
        };
        for ((name, _), (_, ty)) in signature.parameters.iter().zip(declared.parameters.iter().flatten()) {
            if let Some(first) = self.local_named(&name.text).and_then(|local| self.variable(local).name.as_ref()) {
                self.findings.report(duplicate(name, first.span));
            }
            self.declare(name, ty.clone(), Role::Parameter);
        }
    }

    fn span(&self, id: ast::ExprId) -> Span {
        self.unit.ast.exprs[id].span
    }

    /// The text of a span, if it is short enough for a message.
    fn quote(&self, span: Span) -> &'a str {
        Some(&self.unit.text[span.range()]).filter(|text| text.len() <= 60 && !text.contains('\n')).unwrap_or("…")
    }

    fn emit(&mut self, kind: hir::Kind) {
        self.state.output.push(hir::Statement { kind, span: self.state.site });
    }

    fn fail(&mut self, error: Diagnostic) -> Value {
        self.findings.report(error);
        Value::error()
    }
}
