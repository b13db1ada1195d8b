//! Which slots a thread may touch in its next step, and in the rest of its life.

use std::ops::{BitOr, BitOrAssign};

use rustc_hash::FxHashMap;

use crate::int::{Int, are_equal};
use crate::program::{Action, Expr, Function, NodeId, Operator, Place, SlotId};

/// In a larger function, a few outlooks would use up the whole allowance.
const MOST_NODES: usize = 2_000;

/// Two sets of slots, each folded into 64 bits. Slots that share a bit only look more dependent than they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    pub reads: u64,
    pub writes: u64,
}

impl Footprint {
    pub fn of_condition(condition: &Expr) -> Self {
        let mut scan = Scan::default();
        scan.value(condition);
        scan.footprint
    }

    /// Whether the order of the two can matter.
    #[inline]
    fn conflicts_with(self, other: Footprint) -> bool {
        self.reads & other.writes | self.writes & (other.reads | other.writes) != 0
    }

    #[inline]
    fn common(self, other: Footprint) -> Self {
        Footprint { reads: self.reads & other.reads, writes: self.writes & other.writes }
    }

    #[inline]
    fn without(self, other: Footprint) -> Self {
        Footprint { reads: self.reads & !other.reads, writes: self.writes & !other.writes }
    }
}

impl BitOr for Footprint {
    type Output = Footprint;

    #[inline]
    fn bitor(self, other: Footprint) -> Footprint {
        Footprint { reads: self.reads | other.reads, writes: self.writes | other.writes }
    }
}

impl BitOrAssign for Footprint {
    #[inline]
    fn bitor_assign(&mut self, other: Footprint) {
        *self = *self | other;
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Outlook {
    pub step: Footprint,
    /// Includes the step, and all frames that will be started.
    pub future: Footprint,
}

/// What at least one of some threads may still touch, and what at least two may.
#[derive(Clone, Copy, Default)]
pub struct Futures {
    once: Footprint,
    twice: Footprint,
}

impl Futures {
    #[inline]
    pub fn add(&mut self, future: Footprint, threads: u32) {
        self.twice |= if threads > 1 { future } else { self.once.common(future) };
        self.once |= future;
    }

    /// Whether the next step of one of the threads commutes with all that the others may do.
    #[inline]
    pub fn allow(self, own: Outlook) -> bool {
        !own.step.conflicts_with(self.twice | self.once.without(own.future))
    }
}

#[derive(Clone)]
pub struct Outlooks {
    /// By function and node, whatever the locals hold.
    general: Vec<Vec<Outlook>>,
    /// The future of each function from its entry.
    whole: Vec<Footprint>,
    /// How many more locals may be copied to make outlooks exact. Programs with many local states run out.
    allowance: usize,
}

impl Outlooks {
    pub fn new(functions: &[&Function], allowance: usize) -> Self {
        let mut general: Vec<Vec<Outlook>> = Vec::new();
        let mut before: Vec<Vec<Vec<(usize, usize)>>> =
            functions.iter().map(|function| vec![Vec::new(); function.nodes.len()]).collect();
        let mut pending = Vec::new();
        for (owner, function) in functions.iter().enumerate() {
            let own = function.nodes.iter().enumerate().map(|(at, node)| {
                let mut scan = Scan::default();
                scan.action(&node.action);
                node.action.successors().iter().for_each(|next| before[owner][next.index()].push((owner, at)));
                if let Action::Start { function: started, .. } = &node.action {
                    before[started.index()][functions[started.index()].entry.index()].push((owner, at));
                }
                pending.push((owner, at));
                Outlook { step: scan.footprint, future: scan.footprint }
            });
            general.push(own.collect());
        }
        while let Some((owner, at)) = pending.pop() {
            let later = general[owner][at];
            let continued = if functions[owner].nodes[at].fused { later.step } else { Footprint::default() };
            for &(owner, at) in &before[owner][at] {
                let earlier = &mut general[owner][at];
                let wider = Outlook { step: earlier.step | continued, future: earlier.future | later.future };
                if (wider.step, wider.future) != (earlier.step, earlier.future) {
                    *earlier = wider;
                    pending.push((owner, at));
                }
            }
        }
        let whole = functions.iter().zip(&general).map(|(function, nodes)| nodes[function.entry.index()].future);
        Outlooks { whole: whole.collect(), general, allowance }
    }

    pub fn general(&self, function: usize, node: NodeId) -> Outlook {
        self.general[function][node.index()]
    }

    /// Narrows an outlook by propagating the values of the locals: `flag[me]` is one slot once `me` is known.
    pub fn given_locals(&mut self, function: &Function, node: NodeId, locals: &[Int]) -> Option<Outlook> {
        (function.nodes.len() <= MOST_NODES).then_some(())?;
        let future = self.propagate(function, node, locals, true)?;
        Some(Outlook { step: self.propagate(function, node, locals, false)?, future })
    }

    fn propagate(
        &mut self,
        function: &Function,
        start: NodeId,
        locals: &[Int],
        beyond_step: bool,
    ) -> Option<Footprint> {
        self.allowance.checked_sub(1)?;
        let mut known = FxHashMap::from_iter([(start, locals.iter().cloned().map(Some).collect::<Vec<_>>())]);
        let mut pending = vec![start];
        let mut footprint = Footprint::default();
        while let Some(node) = pending.pop() {
            self.allowance = self.allowance.saturating_sub(locals.len() + 16);
            self.allowance.checked_sub(1)?;
            let action = &function.nodes[node].action;
            let mut scan = Scan { locals: known[&node].clone(), footprint };
            let successors = scan.action(action);
            footprint = scan.footprint;
            if beyond_step && let Action::Start { function: started, .. } = action {
                footprint |= self.whole[started.index()];
            }
            for next in successors.into_iter().filter(|&next| beyond_step || function.nodes[next].fused) {
                let mut changed = !known.contains_key(&next);
                let there = known.entry(next).or_insert_with(|| scan.locals.clone());
                for (there, here) in there.iter_mut().zip(&scan.locals) {
                    if there.as_ref().is_some_and(|there| !here.as_ref().is_some_and(|here| are_equal(there, here))) {
                        (*there, changed) = (None, true);
                    }
                }
                if changed {
                    pending.push(next);
                }
            }
        }
        Some(footprint)
    }
}

/// Evaluates as far as the known locals allow, and notes the slots on the way.
#[derive(Default)]
struct Scan {
    /// Empty when nothing is known.
    locals: Vec<Option<Int>>,
    footprint: Footprint,
}

impl Scan {
    /// Gives the nodes that may come next.
    fn action(&mut self, action: &Action) -> Vec<NodeId> {
        match action {
            Action::Assign { place, value, .. } => {
                self.footprint.writes |= self.slots(place);
                let value = self.value(value);
                if let Place::Local(local) = place
                    && let Some(known) = self.locals.get_mut(local.index())
                {
                    *known = value;
                }
            }
            Action::Branch { condition, then, otherwise } => {
                if let Some(value) = self.value(condition) {
                    return vec![if value.is_zero() { *otherwise } else { *then }];
                }
            }
            Action::Assert { condition: expr, .. }
            | Action::Await { condition: expr, .. }
            | Action::Assume { condition: expr, .. }
            | Action::Finish { value: Some(expr) } => drop(self.value(expr)),
            Action::Start { arguments, .. } => arguments.iter().for_each(|argument| drop(self.value(argument))),
            Action::Wait { joins, .. } => {
                for local in joins.iter().filter_map(|join| join.result) {
                    self.locals.get_mut(local.index()).map(Option::take);
                }
            }
            Action::Skip { .. } | Action::Choose { .. } | Action::Finish { value: None } => {}
        }
        action.successors()
    }

    fn slots(&mut self, place: &Place) -> u64 {
        let bit = |slot: SlotId| 1 << (slot.0 % u64::BITS);
        match place {
            Place::Local(_) => 0,
            Place::Slot(slot) => bit(*slot),
            Place::Computed { address, candidates } => match self.value(address).map(u32::try_from) {
                Some(Ok(address)) => bit(SlotId(address)),
                _ if candidates.len() > 256 => u64::MAX,
                _ => candidates.iter().fold(0, |bits, &slot| bits | bit(slot)),
            },
        }
    }

    fn value(&mut self, expr: &Expr) -> Option<Int> {
        match expr {
            Expr::Const(value) => Some(value.clone()),
            Expr::Read(Place::Local(local)) => self.locals.get(local.index())?.clone(),
            Expr::Read(place) => {
                self.footprint.reads |= self.slots(place);
                None
            }
            Expr::Any(_) => None,
            Expr::Not(part) => Some(self.value(part)?.is_zero().into()),
            Expr::Binary(operator, left, right) => {
                let left = self.value(left);
                match (operator, left.as_ref().map(Int::is_zero)) {
                    (Operator::And, Some(true)) | (Operator::Or, Some(false)) => left,
                    // Addresses are small, and repeated products would not be.
                    _ => self.value(right).and_then(|right| {
                        Some(operator.apply(left?, right)).filter(|value| i64::try_from(value).is_ok())
                    }),
                }
            }
            Expr::Divide { dividend, divisor, remainder, .. } => {
                let (dividend, divisor) = (self.value(dividend), self.value(divisor));
                let divide = if *remainder { crate::int::remainder } else { crate::int::quotient };
                Some(divide(&dividend?, &divisor.filter(|divisor| !divisor.is_zero())?))
            }
            Expr::If(condition, then, otherwise) => match self.value(condition) {
                Some(value) => self.value(if value.is_zero() { otherwise } else { then }),
                None => {
                    let sides = [self.value(then), self.value(otherwise)];
                    if sides[0] == sides[1] { sides[0].clone() } else { None }
                }
            },
            Expr::Within { value, .. } => self.value(value),
        }
    }
}
