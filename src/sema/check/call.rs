//! Calls. One inside an expression becomes a statement of its own, whose result the expression reads.

use super::names::Wanted;
use super::place::Operand;
use super::{Checker, Value};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::{FunctionId, Item, Type};
use crate::sema::findings::Symbol;
use crate::sema::hir::{Call, CallSite, Expr, Group, Join, Kind};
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
            _ if self.built_in(id).is_some() => {
                let (value, local) = (self.effect_value(id), self.temporary(Type::Int));
                self.emit(Kind::Let(local, value.expr));
            }
            _ => {
                if let Some(call) = self.call(id) {
                    self.emit(Kind::Call(call, None));
                }
            }
        }
    }

    /// A call or a `join` inside an expression.
    pub(super) fn effect_value(&mut self, id: ExprId) -> Value {
        let ast::Expr { kind, span } = self.unit.ast.bare(id);
        if let Some(operator) = self.built_in(id) {
            return self.extremum(operator, id);
        }
        if let Some(place) = self.state.no_calls {
            let what = if matches!(kind, ExprKind::Join(_)) { "`join`" } else { "a call" };
            let hint = match place {
                "in the condition of `await`" | "in `assume`" => {
                    "call it in the same step: `atomic { let ok = ready(); await ok; }`"
                }
                _ if self.state.site == Span::default() => "write the expression out in full",
                _ => "calls run before the rest of a statement; put it in a `let` first, or in a nested `if`",
            };
            self.state.threads_unclear |= matches!(kind, ExprKind::Join(_));
            let error = Diagnostic::error("E0028", format!("{what} cannot stand {place}"));
            return self.fail(error.label(*span, format!("{what} here")).hint(hint));
        }
        let (ty, local) = if let ExprKind::Join(name) = kind {
            let Some(handle) = self.joined(name, *span) else { return Value::error() };
            let ty = self.variable(handle).ty.clone();
            let local = self.temporary(ty.clone());
            self.emit(Kind::Wait(vec![Join { group: Group::Fork(handle), result: Some(local) }]));
            (ty, local)
        } else {
            let Some(call) = self.call(id) else { return Value::error() };
            let ty = self.definitions.functions[call.function].result.clone();
            let local = self.temporary(ty.clone());
            self.emit(Kind::Call(call, Some(local)));
            (ty, local)
        };
        if ty == Type::Nothing {
            return self.fail(
                Diagnostic::error("E0020", "this gives no value")
                    .label(*span, "the function has no result")
                    .hint("make it a statement of its own, or declare the function with `-> int`"),
            );
        }
        Value::new(Expr::Local(local), &ty)
    }

    /// `min` and `max` are built in unless an item has the name.
    pub(super) fn built_in(&self, id: ExprId) -> Option<Operator> {
        let ExprKind::Call { receiver: None, name, .. } = &self.unit.ast.bare(id).kind else { return None };
        let operator = match name.text.as_str() {
            "min" => Operator::Min,
            "max" => Operator::Max,
            _ => return None,
        };
        (!matches!(self.definitions.names.get(&name.text), Some(None | Some(Item::Function(_))))).then_some(operator)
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
        let ast::Expr { kind: ExprKind::Call { receiver, name, arguments }, span } = self.unit.ast.bare(id) else {
            return None;
        };
        let mut values = Vec::new();
        let function = match receiver {
            Some(receiver) => self.method(*receiver, name, &mut values),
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
            values.push(self.stored(argument, parameters.map_or(&Type::Error, |declared| &declared[at].1)).expr);
        }
        let function = function?;
        self.state.calls.push(CallSite { function, span: *span, in_atomic: self.state.thread.atomic.is_some() });
        Some(Call { function, arguments: values })
    }

    fn function_named(&mut self, name: &Name) -> Option<FunctionId> {
        let is_item = self.definitions.names.contains_key(&name.text);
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

    fn method(&mut self, receiver: ExprId, name: &Name, values: &mut Vec<Expr>) -> Option<FunctionId> {
        let operand = self.operand(receiver);
        let (Operand::Place { ty, .. } | Operand::Value(Value { ty, .. })) = &operand;
        let &Type::Struct(owner) = ty else {
            self.has_no(ty, "methods", self.span(receiver), "only an object of a struct has methods");
            return None;
        };
        values.push(self.read(operand, self.span(receiver)).expr);
        let owner = &self.definitions.structs[owner];
        let Some(&function) = owner.methods.get(&name.text) else {
            self.unknown_member(&owner.name, "method", name, owner.methods.keys().map(String::as_str));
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
