//! Lowers `return` and the waits that take results. A frame gives one integer, so a result with several parts is packed.

use super::fold::{self, binary, connect, constant};
use super::lowering::Halt;
use super::writer::{Writer, read};
use crate::int::Int;
use crate::program::form::{Digit, Packing};
use crate::program::growth::Limit;
use crate::program::{Action, Domain, Expr, GroupId, Join, LocalId, Note};
use crate::sema::definitions::Type;
use crate::sema::hir::{self, Cleanup};
use crate::sema::interval::weight;
use crate::syntax::ast::Operator;

/// A group, the type of its result, and the locals that take that.
pub type Awaited<'t> = (GroupId, &'t Type, Option<hir::LocalId>);

impl Writer<'_, '_> {
    pub fn domains(&self, ty: &Type) -> Vec<Domain> {
        self.program.definitions.parts(ty).iter().map(|part| self.domain(&part.ty)).collect()
    }

    /// There is none for a result that goes as it is.
    pub fn packing(&mut self, ty: &Type) -> Option<Packing> {
        let is_plain = self.program.definitions.is_scalar(ty) && !self.program.layout.is_counted(&self.domain(ty));
        (!is_plain).then(|| Packing::new(self.program.layout.forms.of(self.program.definitions, ty), self.domains(ty)))
    }

    /// Evaluates values that go to another frame, and keeps the objects that they refer to alive on the way.
    pub fn hand_over(&mut self, values: Vec<Expr>, domains: Vec<Domain>) -> Vec<Expr> {
        let mut copy = |(value, domain): (Expr, Domain)| {
            if let Expr::Const(_) = value {
                return value;
            }
            let note = if self.program.layout.is_counted(&domain) { Note::Retains } else { Note::Internal };
            let local = self.temporary("passed", domain);
            self.noting(note, |writer| writer.assign(local, value));
            read(local)
        };
        values.into_iter().zip(domains).map(&mut copy).collect()
    }

    pub fn return_statement(&mut self, parts: &[hir::Expr], cleanups: &[Cleanup]) -> Result<(), Halt> {
        let mut values = parts.iter().map(|part| self.expr(part)).collect::<Result<Vec<_>, _>>()?;
        let result = match (self.instance.returns_to.clone(), self.result) {
            (Some((_, Some(locals))), _) => {
                self.one_step(|writer| {
                    locals.into_iter().zip(values).for_each(|(local, value)| writer.assign(local, value))
                });
                None
            }
            (Some(_), _) | (None, Type::Nothing) => {
                values.retain(|value| fold::can_fault(value) || self.program.asked.races && !fold::is_private(value));
                self.one_step(|writer| values.into_iter().for_each(|value| _ = writer.evaluated(value, Domain::Int)));
                None
            }
            (None, ty) if let Some(packing) = self.packing(ty) => Some(self.pack(values, &packing)?),
            (None, ty) => {
                let value = values.remove(0);
                // `Finish` is a step of its own, comes after the cleanups, and lowers no counts of references.
                let is_late = self.graph.in_step() || !cleanups.is_empty();
                let may_change = cleanups.contains(&Cleanup::Deferred) || self.program.layout.counts_references();
                if (is_late && !fold::is_private(&value)) || (may_change && !matches!(value, Expr::Const(_))) {
                    let result = self.temporary("result", self.domain(ty));
                    self.assign(result, value);
                    Some(read(result))
                } else {
                    Some(value)
                }
            }
        };
        self.clean_up(cleanups)?;
        match &self.instance.returns_to {
            Some((after, _)) => self.jump(*after),
            None => self.end_frame(result),
        }
        Ok(())
    }

    fn pack(&mut self, values: Vec<Expr>, packing: &Packing) -> Result<Expr, Halt> {
        self.charge_digits(packing)?;
        self.graph.begin_step();
        let values = self.hand_over(values, packing.digits.iter().map(|digit| digit.domain.clone()).collect());
        let (mut terms, mut overflows) = (Vec::new(), Vec::new());
        for (value, Digit { domain, weight, low, base }) in values.into_iter().zip(&packing.digits) {
            let digit = binary(Operator::Subtract, value, constant(low.clone()));
            if let (Domain::Int, Some(base)) = (domain, base) {
                overflows.push(binary(Operator::Less, digit.clone(), constant(0)));
                overflows.push(binary(Operator::GreaterOrEqual, digit.clone(), constant(base.clone())));
            }
            terms.push(binary(Operator::Multiply, digit, constant(weight.clone())));
        }
        let fits = self.graph.label();
        self.noting(Note::Internal, |writer| writer.branch(connect(Operator::Or, overflows), fits));
        self.stop_at(Limit::Bits);
        self.jump(fits);
        self.graph.continue_at(fits);
        self.graph.end_step();
        Ok(connect(Operator::Add, terms))
    }

    fn charge_digits(&mut self, packing: &Packing) -> Result<(), Halt> {
        let size = packing.digits.iter().map(|digit| 6 + weight(&digit.weight)).sum();
        let site = self.site;
        // The digit of a reference grows with the pools.
        self.program.meter.aside(|meter| meter.charge(size, site))
    }

    /// Waits for the groups, and then unpacks their results in a step of its own.
    pub fn wait_for(&mut self, awaited: Vec<Awaited<'_>>) -> Result<(), Halt> {
        let (mut joins, mut packed) = (Vec::new(), Vec::new());
        for (group, ty, first) in awaited {
            let targets = first.map(|first| self.declare_parts(first, ty));
            let result = match self.packing(ty) {
                None => targets.map(|targets| targets[0]),
                Some(packing) => {
                    let carrier = self.temporary("packed", packing.domain.clone());
                    packed.push((carrier, packing, targets));
                    Some(carrier)
                }
            };
            joins.push(Join { group, result });
        }
        self.emit(|next| Action::Wait { joins, next });
        let open = self.graph.set_open_steps(0);
        self.one_step(|writer| {
            packed.into_iter().try_for_each(|(carrier, packing, targets)| writer.unpack(carrier, &packing, targets))
        })?;
        self.graph.set_open_steps(open);
        Ok(())
    }

    fn unpack(&mut self, carrier: LocalId, packing: &Packing, targets: Option<Vec<LocalId>>) -> Result<(), Halt> {
        self.charge_digits(packing)?;
        for (at, Digit { domain, weight, low, base }) in packing.digits.iter().enumerate() {
            let is_counted = self.program.layout.is_counted(domain);
            // A reference that is not wanted is taken all the same, so that it is dropped.
            let target = targets
                .as_ref()
                .map(|targets| targets[at])
                .or_else(|| is_counted.then(|| self.temporary("dropped", domain.clone())));
            let Some(target) = target else { continue };
            let shifted = binary(Operator::Divide, read(carrier), constant(weight.clone()));
            let digit = base
                .iter()
                .fold(shifted, |shifted, base: &Int| binary(Operator::Remainder, shifted, constant(base.clone())));
            let value = binary(Operator::Add, digit, constant(low.clone()));
            self.noting(if is_counted { Note::Adopts } else { Note::Internal }, |writer| writer.assign(target, value));
        }
        Ok(())
    }
}
