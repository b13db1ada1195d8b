//! `select`.

use super::Checker;
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::{Item, StructId, Type};
use crate::sema::findings::Role;
use crate::sema::hir::{CallSite, Communication, Fallback, Kind, Select};
use crate::source::Span;
use crate::syntax::ast::{ExprKind, SelectArm};

impl Checker<'_> {
    pub(super) fn select(&mut self, written: &[SelectArm], head: Span) -> Kind {
        self.not_atomic(head, if self.unit.library { "a send or a receive of a `Chan`" } else { "`select`" });
        let mut select = Select { arms: Vec::new(), fallback: None };
        for arm in written {
            let span = self.span(arm.operation);
            let is_timeout = match &self.unit.ast.exprs[arm.operation].kind {
                ExprKind::Name(word) if arm.binding.is_none() && matches!(&**word, "timeout" | "default") => {
                    word == "timeout"
                }
                _ => {
                    select.arms.extend(self.communication(arm));
                    continue;
                }
            };
            let fallback = Fallback { span, is_timeout, body: self.block(&arm.body) };
            if let Some(first) = select.fallback.replace(fallback) {
                self.findings.report(
                    Diagnostic::error("E0039", "a `select` has at most one `default` or `timeout`")
                        .label(span, "the second")
                        .label(first.span, "the first")
                        .hint("keep `default` never to wait, or `timeout` to wait and give up at any moment"),
                );
            }
        }
        Kind::Select(Box::new(select))
    }

    fn communication(&mut self, arm: &SelectArm) -> Option<Communication> {
        let span = self.span(arm.operation);
        let (mut call, mut is_wrong) = (None, true);
        if let ExprKind::Call { receiver: Some(receiver), name, .. } = &self.unit.ast.exprs[arm.operation].kind {
            let channel = self.operand(*receiver);
            is_wrong = *channel.ty() != Type::Error;
            let is_offered = name.text == "recv" || (name.text == "send" && arm.binding.is_none());
            let owner = self.as_channel(channel.ty()).filter(|_| is_offered);
            if owner.is_some() || !is_wrong {
                let known = self.state.calls.len();
                (call, is_wrong) = (self.call_on(Some(channel), arm.operation).zip(owner), false);
                // The arm is no call itself.
                self.state
                    .calls
                    .truncate(known.max(self.state.calls.len().saturating_sub(usize::from(call.is_some()))));
            }
        }
        if is_wrong {
            self.findings.report(
                Diagnostic::error("E0039", "this is not an arm of `select`")
                    .label(span, "expected a send or a receive of a `Chan`")
                    .hint("write `x = c.recv() =>`, `c.recv() =>`, `c.send(v) =>`, `timeout =>` or `default =>`"),
            );
        }
        let result = call.as_ref().map(|(call, _)| &self.definitions.functions[call.function].result);
        let (received, body) = self.scoped(span.to(arm.body.span), |checker| {
            let ty = result.cloned().unwrap_or_default();
            (arm.binding.as_ref().map(|name| checker.declare(name, ty, Role::Variable)), checker.block(&arm.body))
        });
        let (mut call, owner) = call?;
        let methods = self.definitions.structs[owner].methods.values();
        let protocol = methods.filter(|method| self.definitions.functions[**method].is_internal());
        self.state.calls.extend(protocol.map(|&function| CallSite {
            function,
            span,
            in_atomic: false,
            needs_purity: None,
        }));
        let channel = call.arguments.remove(0);
        Some(Communication {
            span,
            channel,
            owner,
            sent: Some(call.arguments).filter(|parts| !parts.is_empty()),
            received,
            body,
        })
    }

    fn as_channel(&self, ty: &Type) -> Option<StructId> {
        let (Type::Struct(id) | Type::Reference(id)) = *ty else { return None };
        (self.definitions.library_names.get("Chan") == Some(&self.definitions.written(Item::Struct(id)))).then_some(id)
    }
}
