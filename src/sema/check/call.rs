//! Calls. One inside an expression becomes a statement of its own, whose result the expression reads.
//! Where that would change its meaning, the call stays in the expression, and has to be pure.

use super::names::Wanted;
use super::parts::Parts;
use super::place::Operand;
use super::{Checker, Reach, Value};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::{FunctionId, Item, Type};
use crate::sema::findings::Symbol;
use crate::sema::hir::{Call, CallSite, Expr, Group, Join, Kind};
use crate::sema::values::Part;
use crate::source::Span;
use crate::syntax::ast::{self, ExprId, ExprKind, Name, Operator};

impl Checker<'_> {
    pub(super) fn without_calls<T>(&mut self, place: &'static str, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.state.no_calls;
        self.state.no_calls = outer.or(Some(place));
        let result = check(self);
        self.state.no_calls = outer;
        result
    }

    /// A call or a `join` whose result is dropped.
    pub(super) fn effect(&mut self, id: ExprId) {
        match &self.unit.ast.exprs[id].kind {
            ExprKind::Join(name) => {
                if let Some(handle) = self.joined(name, self.span(id)) {
                    self.emit(Kind::Wait(vec![Join { group: Group::Fork(handle), result: None }]));
                }
            }
            ExprKind::Call { receiver: None, name, arguments }
                if name.text == "reachable"
                    && arguments.len() == 1
                    && !matches!(self.lookup(&name.text), Some(Some(Item::Function(_)))) =>
            {
                let goal = self.goal(arguments[0], &None);
                self.emit(goal);
            }
            ExprKind::Call { receiver, .. } => {
                let receiver = receiver.map(|receiver| self.operand(receiver));
                let value = match receiver {
                    Some(operand) if matches!(operand.ty(), Type::Option(_)) => self.on_option(operand, id),
                    None if self.built_in(id).is_some() || self.is_literal(id) => self.parts(id, None),
                    _ => {
                        return self
                            .call_on(receiver, id)
                            .into_iter()
                            .for_each(|call| self.emit(Kind::Call(call, None)));
                    }
                };
                let local = self.temporary(value.ty.clone());
                self.in_one_step(|checker| checker.define(local, value));
            }
            _ => {}
        }
    }

    /// A call or a `join` inside an expression.
    pub(super) fn effect_value(&mut self, id: ExprId) -> Parts {
        let ast::Expr { kind, span } = self.unit.ast.bare(id);
        if let Some(operator) = self.built_in(id) {
            return self.extremum(operator, id).into();
        }
        let receiver = if let ExprKind::Call { receiver: Some(receiver), .. } = kind {
            Some(self.operand(*receiver))
        } else {
            None
        };
        let receiver = match receiver {
            Some(operand) if matches!(operand.ty(), Type::Option(_)) => return self.on_option(operand, id),
            other => other,
        };
        let is_join = matches!(kind, ExprKind::Join(_));
        if let Some(place) = self.state.no_calls.filter(|_| is_join || self.state.reach != Reach::All) {
            let (what, hint) = match is_join {
                true => ("`join`", "joins run before the rest of a statement; put it in a `let` first"),
                false => ("a call", "write the expression out in full"),
            };
            self.state.threads_unclear |= is_join;
            let error = Diagnostic::error("E0028", format!("{what} cannot stand {place}"));
            return self.fail(error.label(*span, format!("{what} here")).hint(hint)).into();
        }
        let value = if let ExprKind::Join(name) = kind {
            let Some(handle) = self.joined(name, *span) else { return Parts::error() };
            let ty = self.variable(handle).ty.clone();
            let local = self.temporary(ty.clone());
            self.emit(Kind::Wait(vec![Join { group: Group::Fork(handle), result: Some(local) }]));
            self.locals(local, &ty)
        } else {
            let Some(call) = self.call_on(receiver, id) else { return Parts::error() };
            self.result_of(call)
        };
        if value.ty == Type::Nothing {
            let error = Diagnostic::error("E0020", "this gives no value")
                .label(*span, "the function has no result")
                .hint("make it a statement of its own, or declare the function with `-> int`");
            return self.fail(error).into();
        }
        value
    }

    fn result_of(&mut self, call: Call) -> Parts {
        let ty = &self.definitions.functions[call.function].result;
        if self.state.no_calls.is_none() {
            let local = self.temporary(ty.clone());
            self.emit(Kind::Call(call, Some(local)));
            return self.locals(local, ty);
        }
        let part = |(at, part): (usize, Part)| {
            let arguments = call.arguments.iter().map(|argument| self.copy_expr(argument)).collect();
            let expr = Expr::Pure(Box::new(Call { function: call.function, arguments }), at);
            Value::new(expr, &part.ty)
        };
        Parts {
            ty: ty.clone(),
            scalars: self.definitions.parts(ty).into_iter().enumerate().map(part).collect(),
            shares_faults: true,
        }
    }

    fn on_option(&mut self, option: Operand, id: ExprId) -> Parts {
        const OPERATORS: [&str; 3] = ["is_none", "is_some", "unwrap"];
        let ast::Expr { kind: ExprKind::Call { name, arguments, .. }, span } = self.unit.ast.bare(id) else {
            return Parts::error();
        };
        let option = self.gather(option, *span);
        if !OPERATORS.contains(&&*name.text) {
            let error = Diagnostic::error("E0013", format!("an `Option` has no method `{}`", name.text));
            let hint =
                "it has `is_some()`, `is_none()` and `unwrap()`; take the payload out with that, or with `if let`";
            return self.fail(error.label(name.span, "unknown method").hint(hint)).into();
        }
        if !arguments.is_empty() {
            return self
                .fail(wrong_count(name, 0, arguments.len(), *span).hint(format!("write `{}()`", name.text)))
                .into();
        }
        if option.is_error() { option } else { self.option_operator(option, &name.text, *span) }
    }

    /// `min` and `max` are built in unless an item has the name.
    pub(super) fn built_in(&self, id: ExprId) -> Option<Operator> {
        let ExprKind::Call { receiver: None, name, .. } = &self.unit.ast.bare(id).kind else { return None };
        let operator = match name.text.as_str() {
            "min" => Operator::Min,
            "max" => Operator::Max,
            _ => return None,
        };
        (!matches!(self.lookup(&name.text), Some(None | Some(Item::Function(_))))).then_some(operator)
    }

    fn extremum(&mut self, operator: Operator, id: ExprId) -> Value {
        let ast::Expr { kind: ExprKind::Call { name, arguments, .. }, span } = self.unit.ast.bare(id) else {
            return Value::error();
        };
        if let [left, right] = arguments[..] {
            return self.typed(left, &Type::Int).join(operator, self.typed(right, &Type::Int));
        }
        let error = wrong_count(name, 2, arguments.len(), *span);
        self.fail(error.hint(format!("write `{0}(a, b)`, or `{0}(a, {0}(b, c))`", name.text)))
    }

    /// Checks the receiver and the arguments, after emitting the calls inside them.
    pub(super) fn call(&mut self, id: ExprId) -> Option<Call> {
        let ExprKind::Call { receiver, .. } = &self.unit.ast.bare(id).kind else { return None };
        let receiver = receiver.map(|receiver| self.operand(receiver));
        self.call_on(receiver, id)
    }

    /// The same, for a call whose receiver has been checked.
    pub(super) fn call_on(&mut self, object: Option<Operand>, id: ExprId) -> Option<Call> {
        let ast::Expr { kind: ExprKind::Call { receiver, name, arguments }, span } = self.unit.ast.bare(id) else {
            return None;
        };
        let mut values = Vec::new();
        let function = match object.zip(*receiver) {
            Some((object, receiver)) => self.method(object, receiver, name, &mut values),
            None => self.function_named(name),
        };
        let mut parameters = function.and_then(|function| self.definitions.functions[function].parameters.as_deref());
        if let Some((function, declared)) = function.zip(parameters)
            && declared.len() != arguments.len()
        {
            let hint = format!("it is `{}`", self.definitions.signature(function).0);
            let error = wrong_count(name, declared.len(), arguments.len(), *span).hint(hint);
            self.findings.report_about(error, Symbol::Item(Item::Function(function)));
            parameters = None;
        }
        for (at, &argument) in arguments.iter().enumerate() {
            let ty = parameters.map_or(&Type::Error, |declared| &declared[at].1);
            values.extend(self.observing(false, |checker| checker.stored(argument, ty)).into_exprs());
        }
        let function = function?;
        let (in_atomic, needs_purity) = (self.state.thread.atomic.is_some(), self.state.no_calls);
        self.state.calls.push(CallSite { function, span: *span, in_atomic, needs_purity });
        Some(Call { function, arguments: values })
    }

    fn function_named(&mut self, name: &Name) -> Option<FunctionId> {
        let is_item = self.lookup(&name.text).is_some();
        if let Some(local) = self.local_named(&name.text).filter(|_| !is_item) {
            if self.variable(local).ty != Type::Error {
                let error = Diagnostic::error("E0015", format!("`{}` is a local, not a function", name.text));
                self.findings.report(error.label(name.span, "expected a function").hint("only a `fn` can be called"));
            }
            return None;
        }
        match self.item(&name.text, name.span, Wanted::Function)? {
            Item::Function(id) => Some(id),
            item => {
                self.wrong_kind(name.span, item, "a function", "only a `fn` can be called; an element is `a[i]`");
                None
            }
        }
    }

    fn method(&mut self, object: Operand, receiver: ExprId, name: &Name, values: &mut Vec<Expr>) -> Option<FunctionId> {
        let (Type::Struct(owner) | Type::Reference(owner)) = *object.ty() else {
            self.not_an_object(object.ty(), "methods", receiver);
            return None;
        };
        values.push(self.read(object, self.span(receiver)).expr);
        let (owner, definitions, in_library) = (&self.definitions.structs[owner], self.definitions, self.unit.library);
        let is_open = |function: &FunctionId| in_library || !definitions.functions[*function].is_internal();
        let Some(function) = owner.methods.get(&name.text).copied().filter(is_open) else {
            let methods = owner.methods.iter().filter(|(_, function)| is_open(function));
            self.unknown_member(&owner.name, "method", name, methods.map(|(name, _)| name.as_str()));
            return None;
        };
        self.findings.mentions(name.span, Symbol::Item(Item::Function(function)));
        Some(function)
    }
}

fn wrong_count(name: &Name, expected: usize, found: usize, span: Span) -> Diagnostic {
    let plural = if expected == 1 { "" } else { "s" };
    Diagnostic::error("E0021", format!("`{}` takes {expected} argument{plural}, not {found}", name.text))
        .label(span, format!("{found} given"))
}
