//! Runs one source step of one frame along all its paths, in exact arithmetic.
//!
//! This is the slow path: the search remembers its results, keyed by the slots that it read.

use dashu_base::BitTest;
use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;

use super::codes::{Code, Codes};
use super::window::{Limits, MOST_PATHS, Options, Window};
use crate::budget::{Budget, Stop};
use crate::int::{Int, quotient, remainder};
use crate::program::{Action, CheckId, Expr, Function, FunctionId, GroupId, NodeId, Operator, Place, SlotId};

/// A step with more paths is not merged into its predecessor.
pub const MOST_LOCAL_PATHS: usize = 12;

/// Shared state, which remembers the order in which its slots were first read.
pub struct Shared<'a> {
    codes: &'a [Code],
    pub reads: IndexSet<SlotId, FxBuildHasher>,
}

impl<'a> Shared<'a> {
    pub fn new(codes: &'a [Code]) -> Self {
        Shared { codes, reads: IndexSet::default() }
    }

    pub fn read(&mut self, slot: SlotId) -> Code {
        self.reads.insert(slot);
        self.codes[slot.index()]
    }
}

/// All that a step can do from one state.
pub struct Paths {
    pub taken: Vec<Path>,
    /// Each check that fails, with the choices of one path that fails it.
    pub failures: Vec<(CheckId, Vec<Int>)>,
    /// Whether every path ends at a false `await`.
    pub blocked: bool,
}

pub struct Path {
    pub locals: Vec<Int>,
    pub writes: IndexMap<SlotId, Int, FxBuildHasher>,
    pub choices: Vec<Int>,
    pub end: End,
}

pub enum End {
    At(NodeId),
    Start { function: FunctionId, arguments: Vec<Int>, group: GroupId, next: NodeId },
    Finish(Option<Int>),
}

/// Why a path does not happen.
enum Halt {
    Awaits,
    /// By an `assume`, a fault or a cut; none of them is a deadlock.
    Excused,
    /// The step was tried without shared state, and needs it.
    NotLocal,
}

/// Enumerates paths by running the step again and again, counting through its choices like an odometer.
pub struct Stepper<'a, 'shared> {
    window: &'a mut Window,
    codes: &'a Codes<'a>,
    shared: Option<&'a mut Shared<'shared>>,
    odometer: Vec<Options>,
    failures: Vec<(CheckId, Vec<Int>)>,
    locals: Vec<Int>,
    writes: IndexMap<SlotId, Int, FxBuildHasher>,
    choices: Vec<Int>,
}

impl<'a, 'shared> Stepper<'a, 'shared> {
    pub fn new(window: &'a mut Window, codes: &'a Codes<'a>, shared: Option<&'a mut Shared<'shared>>) -> Self {
        let (odometer, failures, locals, choices) = Default::default();
        Stepper { window, codes, shared, odometer, failures, locals, writes: IndexMap::default(), choices }
    }

    /// Keeps to the paths whose first choice is this branch.
    pub fn within_branch(mut self, branch: Option<usize>) -> Self {
        self.odometer.extend(branch.map(Options::only));
        self
    }

    /// Without shared state, gives `None` for a step that needs it or has many paths.
    pub fn step(
        mut self,
        function: &Function,
        node: NodeId,
        locals: &[Int],
        budget: &Budget,
    ) -> Result<Option<Paths>, Stop> {
        let mut taken = Vec::new();
        let mut blocked = true;
        for tried in 1.. {
            self.locals.clear();
            self.locals.extend_from_slice(locals);
            self.writes.clear();
            self.choices.clear();
            let result = self.run(function, node);
            blocked &= matches!(result, Err(Halt::Awaits));
            match result {
                Ok(end) => {
                    let (locals, choices) = (std::mem::take(&mut self.locals), std::mem::take(&mut self.choices));
                    taken.push(Path { locals, writes: std::mem::take(&mut self.writes), choices, end });
                }
                Err(Halt::NotLocal) => return Ok(None),
                Err(Halt::Awaits | Halt::Excused) => {}
            }
            while self.odometer.last_mut().is_some_and(|options| !options.advance()) {
                self.odometer.pop();
            }
            if self.odometer.is_empty() {
                break;
            }
            if self.shared.is_none() && tried == MOST_LOCAL_PATHS {
                return Ok(None);
            }
            if tried == MOST_PATHS {
                self.window.cuts.paths = true;
                blocked = false;
                break;
            }
            if tried % 64 == 0 {
                // Storing the paths takes as much again.
                budget.check_memory(taken.len() * (size_of::<Path>() + size_of_val(locals)))?;
            }
        }
        Ok(Some(Paths { taken, failures: self.failures, blocked }))
    }

    /// Whether a condition over shared state is false or faults.
    pub fn fails(mut self, condition: &Expr) -> bool {
        matches!(self.holds(condition), Ok(false)) || !self.failures.is_empty()
    }

    fn run(&mut self, function: &Function, mut node: NodeId) -> Result<End, Halt> {
        loop {
            node = match &function.nodes[node].action {
                Action::Skip { next } | Action::Wait { next, .. } => *next,
                Action::Assign { place, value, next } => {
                    self.assign(function, place, value, *next)?;
                    *next
                }
                Action::Branch { condition, then, otherwise } => *if self.holds(condition)? { then } else { otherwise },
                Action::Choose { branches } => {
                    let position = self.choose(|_| Options::positions(branches.len()))?;
                    branches[usize::try_from(position).expect("the options are positions")]
                }
                Action::Assert { condition, check, next } => {
                    if !self.holds(condition)? {
                        self.fail(*check);
                    }
                    *next
                }
                Action::Await { condition, next } => self.holds(condition)?.then_some(*next).ok_or(Halt::Awaits)?,
                Action::Assume { condition, next } => self.holds(condition)?.then_some(*next).ok_or(Halt::Excused)?,
                Action::Start { function, arguments, group, next } => {
                    let arguments = arguments.iter().map(|argument| self.value(argument)).collect::<Result<_, _>>()?;
                    return Ok(End::Start { function: *function, arguments, group: *group, next: *next });
                }
                Action::Finish { value } => {
                    return Ok(End::Finish(value.as_ref().map(|value| self.value(value)).transpose()?));
                }
            };
            if !function.nodes[node].fused {
                return Ok(End::At(node));
            }
        }
    }

    fn assign(&mut self, function: &Function, place: &Place, value: &Expr, next: NodeId) -> Result<(), Halt> {
        let evaluate = |stepper: &mut Self| match value {
            Expr::Any(domain) => {
                stepper.choose(|window| window.options(domain, Limits::assumed(function, place, next)))
            }
            _ => stepper.value(value),
        };
        if let Place::Local(local) = place {
            self.locals[local.index()] = evaluate(self)?;
        } else {
            let slot = self.slot(place)?;
            let value = evaluate(self)?;
            self.writes.insert(slot, value);
        }
        Ok(())
    }

    fn slot(&mut self, place: &Place) -> Result<SlotId, Halt> {
        match place {
            _ if self.shared.is_none() => Err(Halt::NotLocal),
            Place::Slot(slot) => Ok(*slot),
            Place::Computed { address, .. } => {
                Ok(SlotId(self.value(address)?.try_into().expect("an address that does not fault is a slot")))
            }
            Place::Local(_) => unreachable!("callers handle locals"),
        }
    }

    fn holds(&mut self, condition: &Expr) -> Result<bool, Halt> {
        Ok(!self.value(condition)?.is_zero())
    }

    fn value(&mut self, expr: &Expr) -> Result<Int, Halt> {
        Ok(match expr {
            Expr::Const(value) => value.clone(),
            Expr::Read(Place::Local(local)) => self.locals[local.index()].clone(),
            Expr::Read(place) => {
                let slot = self.slot(place)?;
                match (self.writes.get(&slot), &mut self.shared) {
                    (Some(written), _) => written.clone(),
                    (None, Some(shared)) => self.codes.decode_slot(slot, shared.read(slot)),
                    (None, None) => return Err(Halt::NotLocal),
                }
            }
            Expr::Any(domain) => self.choose(|window| window.options(domain, Limits::default()))?,
            Expr::Not(part) => (!self.holds(part)?).into(),
            Expr::Binary(Operator::And, left, right) => (self.holds(left)? && self.holds(right)?).into(),
            Expr::Binary(Operator::Or, left, right) => (self.holds(left)? || self.holds(right)?).into(),
            Expr::Binary(operator, left, right) => {
                let result = operator.apply(self.value(left)?, self.value(right)?);
                if *operator == Operator::Multiply && result.bit_len() > self.window.most_bits {
                    self.window.cuts.products = true;
                    return Err(Halt::Excused);
                }
                result
            }
            Expr::Divide { dividend, divisor, remainder: wants_remainder, check } => {
                let (dividend, divisor) = (self.value(dividend)?, self.value(divisor)?);
                if divisor.is_zero() {
                    self.fail(check.expect("a divisor that can be 0 has a check"));
                    return Err(Halt::Excused);
                }
                if *wants_remainder { remainder(&dividend, &divisor) } else { quotient(&dividend, &divisor) }
            }
            Expr::If(condition, then, otherwise) => {
                let side = if self.holds(condition)? { then } else { otherwise };
                self.value(side)?
            }
            Expr::Within { value, low, high, check } => {
                let value = self.value(value)?;
                if value < *low || value > *high {
                    self.fail(*check);
                    return Err(Halt::Excused);
                }
                value
            }
        })
    }

    fn choose(&mut self, options: impl FnOnce(&mut Window) -> Options) -> Result<Int, Halt> {
        if self.odometer.len() == self.choices.len() {
            self.odometer.push(options(self.window));
        }
        let value = self.odometer[self.choices.len()].current().ok_or(Halt::Excused)?;
        self.choices.push(value.clone());
        Ok(value.clone())
    }

    fn fail(&mut self, check: CheckId) {
        if self.failures.iter().all(|(failed, _)| *failed != check) {
            self.failures.push((check, self.choices.clone()));
        }
    }
}
