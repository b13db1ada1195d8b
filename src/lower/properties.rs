//! Lowers the items that state properties, and lists the checks that stand at no step.

use super::fold;
use super::lowering::{Halt, Lowering};
use super::writer::Writer;
use crate::program::form::VariableKind;
use crate::program::properties::{Fairness, Obligation, Owed, Properties, Stuck, Visibility, Watched};
use crate::program::{CheckId, CheckKind, Expr, Invariant, SlotId};
use crate::sema::definitions::SharedId;
use crate::sema::hir::{self, Claim, Stated};
use crate::source::Span;

impl Lowering<'_> {
    /// A goal becomes the invariant that it is not reached.
    pub fn items<'i>(
        &mut self,
        items: impl Iterator<Item = &'i hir::Property>,
    ) -> Result<(Vec<Invariant>, Vec<Obligation>), Halt> {
        let (mut invariants, mut obligations) = (Vec::new(), Vec::new());
        for item @ hir::Property { span, claim, condition, message, .. } in items {
            match claim {
                Claim::Invariant => {
                    let check = self.checks.at(CheckKind::Invariant, *span, message);
                    invariants.push(Invariant { condition: Writer::new(self, *span).invariant(item, check)?, check });
                }
                Claim::Reachable => {
                    let check = self.checks.at(CheckKind::Goal, *span, message);
                    invariants.push(Invariant { condition: fold::not(self.or_false(condition, *span, check)?), check });
                }
                Claim::Eventually(trigger) => {
                    let check = self.checks.at(CheckKind::Liveness, *span, message);
                    let trigger = trigger.as_ref().map(|trigger| self.or_false(trigger, *span, check)).transpose()?;
                    let response = self.or_false(condition, *span, check)?;
                    obligations.push(Obligation { check, owed: Owed::Response { trigger, response } });
                }
            }
        }
        Ok((invariants, obligations))
    }

    fn or_false(&mut self, condition: &hir::Expr, span: Span, check: CheckId) -> Result<Expr, Halt> {
        let total = Writer::new(self, span).observed(condition, check)?.or_false();
        self.meter.aside(|meter| meter.charge(fold::count(&total, |_| true), span))?;
        Ok(total)
    }

    /// To be called once all functions have been lowered. `main` is the head of that function.
    pub fn properties(
        &mut self,
        mut obligations: Vec<Obligation>,
        initials: &[&(SharedId, hir::SharedInitial)],
        structs: &[Option<Span>],
        main: Span,
    ) -> Properties {
        let written = self.bodies.iter().zip(&self.definitions.functions).filter(|(_, function)| !function.library);
        for (stated, span, message) in written.flat_map(|(body, _)| &body.stated) {
            let kind = match stated {
                Stated::Assert => CheckKind::Assertion,
                Stated::Reachable => CheckKind::Goal,
                Stated::Eventually => CheckKind::Liveness,
            };
            let check = self.checks.list(kind, *span, message);
            if kind == CheckKind::Liveness && obligations.iter().all(|known| known.check != check) {
                obligations.push(Obligation { check, owed: Owed::Exit });
            }
        }
        if self.asked.termination {
            let check = self.checks.at(CheckKind::Termination, main, &None);
            obligations.push(Obligation { check, owed: Owed::Termination });
        }
        let stuck = self.asked.stuck.then(|| Stuck {
            check: self.checks.at(CheckKind::Stuck, main, &None),
            is_daemon: self.is_daemon.clone(),
            visibility: self.visibility(),
        });
        Properties {
            fairness: if self.asked.is_strong == Some(true) { Fairness::Strong } else { Fairness::Weak },
            watched: if self.asked.races { self.watched(initials, structs) } else { Vec::new() },
            stuck,
            obligations,
            regions: std::mem::take(&mut self.regions),
            handovers: self.handovers(),
        }
    }

    /// A struct of the library is checked where the user makes it.
    fn watched(&mut self, initials: &[&(SharedId, hir::SharedInitial)], structs: &[Option<Span>]) -> Vec<Watched> {
        let items = initials.iter().zip(&self.layout.items).map(|((_, initial), slots)| (initial.span, slots.clone()));
        let pools = (self.layout.pools.iter().zip(self.survey.demands()))
            .map(|(pool, (owner, demand))| (structs[owner.index()].unwrap_or(demand.span), pool.first..pool.end()));
        let watch = |(span, slots): (Span, std::ops::Range<usize>)| Watched {
            slots: slots.start as u32..slots.end as u32,
            check: self.checks.at(CheckKind::Race, span, &None),
        };
        items.chain(pools).map(watch).collect()
    }

    fn handovers(&self) -> Vec<SlotId> {
        let layout = &self.layout;
        let meetings = layout.variables.iter().filter(|variable| variable.kind == VariableKind::Meeting);
        let wakes = |slot: &usize| layout.is_internal[*slot] && layout.slots[*slot].name.ends_with("._woken");
        (meetings.map(|variable| variable.first))
            .chain((0..layout.is_internal.len()).filter(wakes).map(SlotId::new))
            .chain(self.mailboxes.values().map(|mailbox| mailbox.is_full))
            .collect()
    }

    /// A meeting at a channel counts as a change, and so does a request for a thread.
    fn visibility(&self) -> Vec<Visibility> {
        let layout = &self.layout;
        let mut visibility = vec![Visibility::Always; layout.is_internal.len()];
        for pool in &layout.pools {
            for state in (pool.first..pool.end()).step_by(pool.stride) {
                visibility[state..][..pool.stride].fill(Visibility::Field(SlotId::new(state)));
                visibility[state..][..pool.header].fill(Visibility::Never);
                visibility[state] = Visibility::State;
            }
        }
        for (slot, _) in layout.is_internal.iter().enumerate().filter(|(_, is_internal)| **is_internal) {
            visibility[slot] = Visibility::Never;
        }
        visibility.resize(layout.slots.len(), Visibility::Never);
        let meetings = layout.variables.iter().filter(|variable| variable.kind == VariableKind::Meeting);
        for slot in meetings.map(|meeting| meeting.first).chain(self.mailboxes.values().map(|mailbox| mailbox.is_full))
        {
            visibility[slot.index()] = Visibility::Always;
        }
        visibility
    }
}
