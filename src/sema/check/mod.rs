//! Resolves the names and checks the types of one file's code, and translates it to [`hir`].

mod assign;
mod branch;
mod call;
mod cases;
mod conjuncts;
mod expr;
mod initial;
mod literal;
mod names;
mod object;
mod operator;
mod parts;
mod pattern;
mod place;
mod select;
mod statement;
mod thread;
mod types;

use std::cell::{Cell, OnceCell};

use indexmap::IndexSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::declare::Unit;
use super::definitions::{Arguments, Definitions, FunctionId, Item, Origin, SharedId, Type};
use super::findings::{Findings, Occurrence, Role, Symbol, duplicate};
use super::hir::{self, LocalId};
use super::interval::Interval;
use super::nesting;
use crate::diagnostic::{Diagnostic, limit};
use crate::int::Int;
use crate::source::{FileId, Span};
use crate::syntax::ast::{self, ExprKind, ItemKind, Name, StatementKind};

/// The checked code of one file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bodies {
    pub functions: Vec<(FunctionId, hir::Body)>,
    pub initials: Vec<(SharedId, hir::SharedInitial)>,
    pub properties: Vec<hir::Property>,
    pub calls_in_properties: Vec<hir::CallSite>,
    pub findings: Findings,
}

pub fn check_file(unit: Unit<'_>, definitions: &Definitions) -> Bodies {
    let mut findings = Findings::default();
    let mut bodies = Bodies::default();
    let mut checker = Checker::new(unit, definitions, &mut findings, &[]);
    for (origin, item) in unit.items() {
        (checker.state, checker.arguments) = (State::default(), &[]);
        let property = |claim, condition, message: &Option<String>| hir::Property {
            span: item.span,
            claim,
            condition,
            conjuncts: Vec::new(),
            message: message.clone(),
        };
        match (&item.kind, definitions.declared_at.get(&origin)) {
            (ItemKind::Shared { name, ty, initial, filter }, Some(&Item::Shared(id))) => {
                let (initial, filter) = checker.shared(id, name, ty, *initial, *filter);
                bodies.initials.push((id, hir::SharedInitial { span: item.span, initial, filter }));
            }
            (ItemKind::Invariant { condition, message }, _) => {
                let checked = checker.observed(*condition, "in an invariant");
                let conjuncts = checker.conjuncts(*condition, &checked);
                bodies
                    .properties
                    .push(hir::Property { conjuncts, ..property(hir::Claim::Invariant, checked, message) });
            }
            (ItemKind::Reachable { condition, message }, _) => {
                let condition = checker.observed(*condition, "in a goal");
                bodies.properties.push(property(hir::Claim::Reachable, condition, message));
            }
            (ItemKind::Eventually { trigger, response, message }, _) => {
                let trigger = trigger.map(|trigger| checker.observed(trigger, "in the condition of `whenever`"));
                let response = checker.observed(*response, "in the condition of `eventually`");
                bodies.properties.push(property(hir::Claim::Eventually(trigger), response, message));
            }
            _ => {}
        }
        bodies.calls_in_properties.append(&mut checker.state.calls);
        for (method, function) in item.kind.functions().iter().enumerate() {
            if let Item::Function(id) = definitions.declared_at[&Origin { method, ..origin }] {
                bodies.functions.push((id, checker.function(id, function, item.damaged)));
                for &instance in &definitions.functions[id].instances {
                    bodies.functions.push((instance, checker.instance(instance, function, item.damaged)));
                }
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
    /// The room that long numbers and copies of expressions take, in the units of the limit on a program's size.
    bulk: Cell<usize>,
    is_too_large: bool,
    arguments: &'a Arguments,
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
    observes: bool,
    reach: Reach,
    /// Where we are, if a call may not stand there; likewise a `join`.
    no_calls: Option<&'static str>,
    no_joins: Option<&'static str>,
    thread: ThreadState,
    /// For each block that runs as a thread and holds this place, the outer locals that it reads.
    copies: Vec<IndexSet<LocalId>>,
    result: Type,
    calls: Vec<hir::CallSite>,
    /// How many conjuncts each operand of `&&` has once it is checked, and where those of each `assert` are written.
    conjunct_counts: FxHashMap<ast::ExprId, usize>,
    conjuncts: FxHashMap<Span, Vec<hir::Conjunct>>,
    obstacle: Option<(Span, &'static str)>,
    impurity: Option<(Span, &'static str)>,
    /// The label of the loop that comes next.
    label: Option<Name>,
    stated: Vec<(hir::Stated, Span, Option<String>)>,
    /// Whether a `fork` or `join` was dropped after an error, so that threads might only seem to cross.
    threads_unclear: bool,
}

/// What starts afresh in a block that runs as a thread.
#[derive(Default)]
struct ThreadState {
    scope: u32,
    /// The labels of the loops that a jump may leave, the innermost last.
    loops: Vec<Option<Name>>,
    atomic: Option<Span>,
    defer: Option<Span>,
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

/// One part of a local. The first part stands for the whole, and alone has its name and its type.
struct Variable {
    name: Option<Name>,
    ty: Type,
    part: Type,
    first: LocalId,
    /// For a name that a pattern binds inside an expression, what it stands for.
    alias: Option<Value>,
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

/// A checked expression of one part. Of a value with more, it has only the type.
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
    pub fn new(
        unit: Unit<'a>,
        definitions: &'a Definitions,
        findings: &'a mut Findings,
        arguments: &'a Arguments,
    ) -> Self {
        let (seen_files, bulk, state) = Default::default();
        Checker { unit, definitions, findings, seen_files, bulk, is_too_large: false, arguments, state }
    }

    /// Checks a copy of a generic method, which keeps the errors that the method as written does not have.
    fn instance(&mut self, id: FunctionId, function: &'a ast::Function, damaged: bool) -> hir::Body {
        let (outer, was_too_large) = (std::mem::take(self.findings), self.is_too_large);
        let mut body = self.function(id, function, damaged);
        let inner = std::mem::replace(self.findings, outer);
        let is_new =
            |error: &Diagnostic| self.findings.diagnostics.iter().all(|(known, _)| known.span() != error.span());
        body.errors =
            inner.diagnostics.into_iter().map(|(found, _)| found).filter(Diagnostic::is_error).filter(is_new).collect();
        if self.is_too_large && !was_too_large {
            // Nothing after this is checked, whether or not the method is called.
            self.findings.report(limit::SIZE.exceeded(function.head));
        }
        if !self.unit.library {
            // Only an instance knows what a call on a `T` means.
            let of_instances = |found: &Occurrence| matches!(found.symbol, Symbol::Item(Item::Function(_)));
            self.findings.occurrences.extend(inner.occurrences.into_iter().filter(of_instances));
        }
        body
    }

    fn function(&mut self, id: FunctionId, function: &'a ast::Function, damaged: bool) -> hir::Body {
        let (ast, declared) = (self.unit.ast, &self.definitions.functions[id]);
        let statements = ast.statements_in(function.span());
        let targets = statements.iter().filter_map(|statement| match statement.kind {
            StatementKind::Assign { target, .. } => Some(&assign::root(ast, target).kind),
            _ => None,
        });
        self.arguments = &declared.arguments;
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
        let local = |variable: &Variable| {
            let first = &state.variables[variable.first.index()];
            hir::Local {
                name: first.name.as_ref().map(|name| name.text.clone()).filter(|name| name != "_"),
                ty: variable.part.clone(),
                whole: Some((variable.first, first.ty.clone()))
                    .filter(|_| first.name.is_some() && !self.definitions.is_scalar(&first.ty)),
                assigned: variable.assigned,
            }
        };
        hir::Body {
            head: function.head,
            locals: state.variables.iter().map(local).collect(),
            parameters,
            block,
            calls: state.calls,
            obstacle: state.obstacle,
            impurity: state.impurity,
            errors: Vec::new(),
            stated: state.stated,
            conjuncts: state.conjuncts,
            size: statements.len(),
        }
    }

    fn parameters(&mut self, id: FunctionId, function: &ast::Function) {
        let declared = &self.definitions.functions[id];
        let written = function.signature.as_ref().ok().and_then(|signature| signature.receiver);
        if declared.receiver.is_some() || written.is_some() {
            // A `self` that is missing or out of place has been reported with the signature.
            let span = written.unwrap_or(Span { end: function.head.start, ..function.head });
            let ty =
                if let Some(Type::Struct(owner)) = declared.receiver { Type::Reference(owner) } else { Type::Error };
            self.declare(&Name { text: "self".into(), span }, ty, Role::Receiver);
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

    /// The condition of an item.
    fn observed(&mut self, condition: ast::ExprId, place: &'static str) -> hir::Expr {
        self.without_calls(place, |checker| checker.condition(condition))
    }

    fn span(&self, id: ast::ExprId) -> Span {
        self.unit.ast.exprs[id].span
    }

    /// The text of a span, if it is short enough for a message.
    fn quote(&self, span: Span) -> &'a str {
        Some(&self.unit.text[span.range()]).filter(|text| text.len() <= 60 && !text.contains('\n')).unwrap_or("…")
    }

    fn emit(&mut self, kind: hir::Kind) {
        let observes = self.state.observes && !matches!(kind, hir::Kind::Call(..));
        self.state.output.push(hir::Statement { kind, span: self.state.site, observes });
    }

    /// Says whether what `check` emits [only observes](hir::Statement::observes).
    fn observing<T>(&mut self, observes: bool, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.state.observes, observes);
        let result = check(self);
        self.state.observes = outer;
        result
    }

    /// Emits what `check` emits as one step.
    fn in_one_step<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let (result, mut statements) = self.collect(check);
        if statements.len() > 1 {
            self.emit(hir::Kind::Step(statements));
        } else {
            self.state.output.append(&mut statements);
        }
        result
    }

    /// What `check` gives, and the statements that it emits.
    fn collect<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> (T, Vec<hir::Statement>) {
        let (outer, site) = (std::mem::take(&mut self.state.output), self.state.site);
        let result = check(self);
        self.state.site = site;
        (result, std::mem::replace(&mut self.state.output, outer))
    }

    fn not_pure(&mut self, span: Span, what: &'static str) {
        self.state.impurity.get_or_insert((span, what));
    }

    fn fail(&mut self, error: Diagnostic) -> Value {
        self.findings.report(error);
        Value::error()
    }
}
