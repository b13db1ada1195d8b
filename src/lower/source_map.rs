//! Fills in the [source map](crate::program::source_map), and gives the threads that run blocks their titles.

use indexmap::IndexSet;

use super::fold::{binary, connect, constant};
use super::lowering::Halt;
use super::writer::Writer;
use crate::int::Int;
use crate::program::source_map::{Conjunct, Construct, ConstructId, ConstructKind};
use crate::program::{Expr, NodeId};
use crate::sema::definitions::FunctionId;
use crate::sema::hir::{self, Kind};
use crate::syntax::ast::Operator;

/// A block is not named for several functions if their names together are longer than this.
const LONGEST_TITLE: usize = 16;

impl Writer<'_, '_> {
    /// Places the nodes that `write` adds in a construct at the current statement.
    pub fn inside<T>(&mut self, kind: Option<ConstructKind>, write: impl FnOnce(&mut Self) -> T) -> T {
        let (outer, constructs) = (self.graph.context.construct, &mut self.program.source_map.constructs);
        if let Some(kind) = kind {
            self.graph.context.construct = Some(ConstructId::new(constructs.len()));
            constructs.push(Construct { kind, span: self.site, outer });
        }
        let result = write(self);
        self.graph.context.construct = outer;
        result
    }

    /// Emits the test of an arm of `match`, which goes to `next` if it fails. `previous` is the last test that was emitted.
    pub fn test_arm(&mut self, arm: &hir::Guarded, condition: Expr, next: NodeId, previous: &mut Option<usize>) {
        let constructs = &mut self.program.source_map.constructs;
        let construct = match (&condition, arm.pattern) {
            (Expr::Const(holds), _) => {
                let earlier = previous.take_if(|_| !holds.is_zero()).map(|at| &mut constructs[at].kind);
                if let Some(ConstructKind::Arm { otherwise, .. }) = earlier {
                    *otherwise = arm.pattern;
                }
                None
            }
            (_, pattern) => {
                *previous = pattern.map(|_| constructs.len());
                pattern.map(|then| ConstructKind::Arm { then, otherwise: None })
            }
        };
        self.inside(construct, |writer| writer.branch(condition, next));
    }

    /// What an inlined call from the current function is, unless it is the library's own business.
    pub fn call_construct(&self, id: FunctionId) -> Option<ConstructKind> {
        let (callee, body) = (&self.program.definitions.functions[id], self.program.bodies[id.index()]);
        if !callee.library {
            let is_one_step = matches!(&body.block.statements[..], [hir::Statement { kind: Kind::Atomic(_), .. }]);
            return Some(ConstructKind::Call { function: self.program.definitions.full_name(id), is_one_step });
        }
        let owner = callee.receiver.as_ref().map(|owner| self.program.definitions.show(owner)).unwrap_or_default();
        let is_signal = owner.ends_with("Condvar")
            || owner.starts_with("Atomic") && ["wait", "wake_one", "wake_all"].contains(&&*callee.name);
        match self.instance.is_library {
            true => (owner == "Condvar" && callee.name == "wait").then_some(ConstructKind::LightSleep),
            false => Some(ConstructKind::Library { is_signal }),
        }
    }

    /// Lowers a condition as [`Writer::expr`] does, and says what its conjuncts are in the source, if that is known.
    pub fn condition(&mut self, expr: &hir::Expr, written: &[hir::Conjunct]) -> Result<(Expr, Vec<Conjunct>), Halt> {
        if written.is_empty() {
            return Ok((self.expr(expr)?, Vec::new()));
        }
        let mut found = Vec::new();
        let condition = self.conjunction(expr, written, &mut Vec::new(), &mut found)?;
        // A conjunct that is plainly false takes the place of the others.
        if condition == constant(false) || condition.conjuncts().len() != found.len() {
            found.clear();
        }
        Ok((condition, found))
    }

    fn conjunction(
        &mut self,
        expr: &hir::Expr,
        written: &[hir::Conjunct],
        values: &mut Vec<Int>,
        found: &mut Vec<Conjunct>,
    ) -> Result<Expr, Halt> {
        let lowered = match expr {
            hir::Expr::Binary { operator: Operator::And, left, right, .. } => {
                let (before, after) = written.split_at(left.count_conjuncts());
                let left = self.conjunction(left, before, values, found)?;
                binary(Operator::And, left, self.conjunction(right, after, values, found)?)
            }
            hir::Expr::Quantifier { all: true, variable, bounds, body } => {
                let instances = self.instances(*variable, bounds, |writer, value| {
                    values.push(value);
                    let instance = writer.conjunction(body, written, values, found);
                    values.pop();
                    instance
                })?;
                connect(Operator::And, instances)
            }
            _ => {
                let (lowered, hir::Conjunct { span, variables }) = (self.expr(expr)?, &written[0]);
                let instance = variables.iter().copied().zip(values.iter().cloned()).collect();
                let count = if lowered == constant(true) { 0 } else { lowered.conjuncts().len() };
                found.resize(found.len() + count, Conjunct { span: *span, instance });
                return Ok(lowered);
            }
        };
        self.charge(1)?;
        Ok(lowered)
    }

    /// `client` or `lock+unlock` for the functions that the block calls; or else `spawn@12` for the statement that starts it.
    pub fn title(&self, block: &hir::Block) -> String {
        let (mut pending, mut calls) = (vec![&block.statements], Vec::new());
        while let Some(statements) = pending.pop() {
            for hir::Statement { kind, span, .. } in statements {
                match kind {
                    Kind::Call(call, _) => calls.push((*span, call.function)),
                    Kind::While(guarded) => pending.push(&guarded.calls),
                    Kind::If(arms, _) => pending.extend(arms.iter().map(|arm| &arm.calls)),
                    _ => {}
                }
                pending.extend(kind.blocks().into_iter().map(|block| &block.statements));
            }
        }
        calls.sort_by_key(|(span, _)| *span);
        let definitions = self.program.definitions;
        let called: IndexSet<FunctionId> =
            calls.into_iter().map(|(_, id)| id).filter(|id| !definitions.functions[*id].library).collect();
        let joined = called.iter().map(|id| &*definitions.functions[*id].name).collect::<Vec<_>>().join("+");
        match called.len() {
            1 => return definitions.full_name(called[0]),
            2.. if joined.len() <= LONGEST_TITLE => return joined,
            _ => {}
        }
        let text = self.program.sources.text(self.site);
        let keyword = ["spawn", "detach", "daemon"].into_iter().find(|keyword| text.starts_with(keyword));
        format!("{}@{}", keyword.unwrap_or("par"), self.program.sources.start(self.site).line)
    }
}
