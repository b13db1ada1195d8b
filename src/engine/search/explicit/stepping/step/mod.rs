//! Runs one source step of one frame along all its paths, in exact arithmetic.
//!
//! This is the slow path: the search remembers its results, keyed by the slots that it read.

mod rounds;

use dashu_base::BitTest;
use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;

use super::arms::Indexes;
use super::fan::Branch;
use super::window::{Limits, MOST_PATHS, Options, Window};
use crate::budget::{Budget, Stop};
use crate::engine::search::explicit::tables::codes::{Code, Codes};
use crate::engine::search::symmetry::Loop;
use crate::int::{Int, quotient, remainder};
use crate::program::{Action, CheckId, Expr, Function, FunctionId, GroupId, LocalId, NodeId, Operator, Place, SlotId};

/// A step with more paths is not merged into its predecessor.
pub const MOST_LOCAL_PATHS: usize = 12;

pub type Reads = IndexSet<SlotId, FxBuildHasher>;

/// A function, with what the search knows about it.
#[derive(Clone, Copy)]
pub struct Listing<'a> {
    pub function: &'a Function,
    pub indexes: &'a Indexes,
    /// By node.
    pub live: &'a [Vec<LocalId>],
    /// The loops whose [`rounds`] must commute, each with the check that fails otherwise.
    pub doubtful: &'a [(&'a Loop, CheckId)],
}

/// Shared state, which remembers the order in which its slots were first read.
pub struct Shared<'a> {
    codes: &'a [Code],
    pub reads: Reads,
    /// Whether a value that only goes from one slot to another is left unread, and noted as a copy.
    notes_copies: bool,
}

impl<'a> Shared<'a> {
    pub fn new(codes: &'a [Code]) -> Self {
        Shared { codes, reads: IndexSet::default(), notes_copies: false }
    }

    /// Shifting a queue is then one case for the cache, whatever the queue holds.
    pub fn noting_copies(self) -> Self {
        Shared { notes_copies: true, ..self }
    }

    pub fn read(&mut self, slot: SlotId) -> Code {
        self.reads.insert(slot);
        self.codes[slot.index()]
    }
}

/// The values that a path has chosen, each with the node that chose it.
pub type Choices = Vec<(NodeId, Int)>;

/// All that a step can do from one state.
pub struct Paths {
    pub taken: Vec<Path>,
    /// Each check that fails, with the choices of one path that fails it.
    pub failures: Vec<(CheckId, Choices)>,
    pub blocked: Blocked,
}

/// Whether every path of a step ends at a false `await`. As wide as its neighbours in the cache, which copies faster.
#[repr(u32)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Blocked {
    #[default]
    No,
    /// Those that were tried do, but a cut left others out.
    Perhaps,
    Yes,
}

pub struct Path {
    pub locals: Vec<Int>,
    pub writes: IndexMap<SlotId, Int, FxBuildHasher>,
    /// The other slots that it writes, each with the slot whose value from before the step it gets.
    pub copies: IndexMap<SlotId, SlotId, FxBuildHasher>,
    pub choices: Choices,
    pub end: End,
}

pub enum End {
    At(NodeId),
    Start { function: FunctionId, arguments: Vec<Int>, group: GroupId, next: NodeId },
    Finish(Option<Int>),
}

/// Why a path does not happen.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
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
    /// The only branch that is followed.
    fixed: Option<&'a Branch>,
    odometer: Vec<Options>,
    blocked: Blocked,
    failures: Vec<(CheckId, Choices)>,
    locals: Vec<Int>,
    writes: IndexMap<SlotId, Int, FxBuildHasher>,
    copies: IndexMap<SlotId, SlotId, FxBuildHasher>,
    choices: Choices,
    node: NodeId,
    /// While a round of a loop is only tried, the slots that it has read or written.
    touched: Option<Vec<SlotId>>,
    /// How many rounds the path has tried.
    tried_rounds: usize,
}

impl<'a, 'shared> Stepper<'a, 'shared> {
    pub fn new(window: &'a mut Window, codes: &'a Codes<'a>, shared: Option<&'a mut Shared<'shared>>) -> Self {
        let (odometer, failures, locals, copies, choices) = Default::default();
        let (fixed, blocked, writes) = (None, Blocked::Yes, IndexMap::default());
        Stepper {
            window,
            codes,
            shared,
            fixed,
            odometer,
            blocked,
            failures,
            locals,
            writes,
            copies,
            choices,
            node: NodeId(0),
            touched: None,
            tried_rounds: 0,
        }
    }

    /// Keeps to the paths of one branch.
    pub fn within_branch(self, fixed: Option<&'a Branch>) -> Self {
        Stepper { fixed, ..self }
    }

    /// Without shared state, gives `None` for a step that needs it or has many paths.
    pub fn step(
        mut self,
        listing: Listing,
        node: NodeId,
        locals: &[Int],
        budget: &Budget,
    ) -> Result<Option<Paths>, Stop> {
        let mut taken = Vec::new();
        for tried in 1.. {
            self.locals.clear();
            self.locals.extend_from_slice(locals);
            self.writes.clear();
            self.copies.clear();
            self.choices.clear();
            self.tried_rounds = 0;
            let result = self.run(listing, node, None);
            if !matches!(result, Err(Halt::Awaits)) {
                self.blocked = Blocked::No;
            }
            match result {
                Ok(end) => {
                    let (locals, choices) = (std::mem::take(&mut self.locals), std::mem::take(&mut self.choices));
                    let (writes, copies) = (std::mem::take(&mut self.writes), std::mem::take(&mut self.copies));
                    taken.push(Path { locals, writes, copies, choices, end });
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
                self.blocked = self.blocked.min(Blocked::Perhaps);
                break;
            }
            if tried % 64 == 0 {
                // Storing the paths takes as much again.
                budget.check_memory(taken.len() * (size_of::<Path>() + size_of_val(locals)))?;
            }
        }
        Ok(Some(Paths { taken, failures: self.failures, blocked: self.blocked }))
    }

    /// Whether a condition over shared state is false or faults.
    pub fn fails(mut self, condition: &Expr) -> bool {
        matches!(self.holds(condition), Ok(false)) || !self.failures.is_empty()
    }

    /// Goes on to the end of the step, or out of the body of a loop.
    fn run(&mut self, listing: Listing, mut node: NodeId, within: Option<&Loop>) -> Result<End, Halt> {
        let Listing { function, indexes, .. } = listing;
        loop {
            self.node = node;
            node = match &function.nodes[node].action {
                Action::Skip { next } | Action::Wait { next, .. } => *next,
                Action::Assign { place, value, next } => {
                    if let Some((each, check)) = listing.doubtful.iter().find(|(each, _)| each.control[0] == node)
                        && !self.rounds_commute(listing, each)?
                    {
                        self.fail(*check);
                    }
                    self.assign(function, place, value, *next)?;
                    *next
                }
                Action::Branch { condition, then, otherwise } => *if self.holds(condition)? { then } else { otherwise },
                Action::Choose { branches } => {
                    let position = self.choose(|stepper| stepper.branches(indexes, node, branches.len()))?;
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
            if !function.nodes[node].fused || within.is_some_and(|each| !each.body.contains(&node)) {
                return Ok(End::At(node));
            }
        }
    }

    fn assign(&mut self, function: &Function, place: &Place, value: &Expr, next: NodeId) -> Result<(), Halt> {
        let evaluate = |stepper: &mut Self| match value {
            Expr::Any(domain) => {
                stepper.choose(|stepper| Ok(stepper.window.options(domain, Limits::assumed(function, place, next))))
            }
            _ => stepper.value(value),
        };
        if let Place::Local(local) = place {
            self.locals[local.index()] = evaluate(self)?;
        } else {
            let slot = self.slot(place)?;
            let value = match value {
                Expr::Read(from @ (Place::Slot(_) | Place::Computed { .. })) => {
                    let from = self.slot(from)?;
                    let notes_copies = self.shared.as_ref().is_some_and(|shared| shared.notes_copies);
                    if notes_copies && !self.writes.contains_key(&from) && self.codes.are_alike(from, slot) {
                        self.writes.swap_remove(&slot);
                        self.copies.insert(slot, self.source(from));
                        return Ok(());
                    }
                    self.read_slot(from)?
                }
                _ => evaluate(self)?,
            };
            self.copies.swap_remove(&slot);
            self.writes.insert(slot, value);
        }
        Ok(())
    }

    fn slot(&mut self, place: &Place) -> Result<SlotId, Halt> {
        let slot = match place {
            _ if self.shared.is_none() => return Err(Halt::NotLocal),
            Place::Slot(slot) => *slot,
            Place::Computed { address, .. } => {
                SlotId(self.value(address)?.try_into().expect("an address that does not fault is a slot"))
            }
            Place::Local(_) => unreachable!("callers handle locals"),
        };
        self.touched.iter_mut().for_each(|touched| touched.push(slot));
        Ok(slot)
    }

    fn read(&mut self, place: &Place) -> Result<Int, Halt> {
        if let Place::Local(local) = place {
            return Ok(self.locals[local.index()].clone());
        }
        self.slot(place).and_then(|slot| self.read_slot(slot))
    }

    fn source(&self, slot: SlotId) -> SlotId {
        self.copies.get(&slot).copied().unwrap_or(slot)
    }

    fn read_slot(&mut self, slot: SlotId) -> Result<Int, Halt> {
        let source = self.source(slot);
        match (self.writes.get(&slot), &mut self.shared) {
            (Some(written), _) => Ok(written.clone()),
            (None, Some(shared)) => Ok(self.codes.decode_slot(source, shared.read(source))),
            (None, None) => Err(Halt::NotLocal),
        }
    }

    /// The branches of a choice that are worth trying.
    fn branches(&mut self, indexes: &Indexes, choice: NodeId, count: usize) -> Result<Options, Halt> {
        match (self.fixed, indexes.get(&choice)) {
            (Some(&Branch::Arm(fixed, branch)), _) if fixed == choice => Ok(Options::among([branch])),
            (_, None) => Ok(Options::positions(count)),
            (_, Some(arms)) => match arms.candidates(|place| self.read(place))? {
                none if none.is_empty() => Err(Halt::Awaits),
                candidates => Ok(Options::among(candidates)),
            },
        }
    }

    fn holds(&mut self, condition: &Expr) -> Result<bool, Halt> {
        Ok(!self.value(condition)?.is_zero())
    }

    fn value(&mut self, expr: &Expr) -> Result<Int, Halt> {
        Ok(match expr {
            Expr::Const(value) => value.clone(),
            Expr::Read(place) => self.read(place)?,
            Expr::Any(domain) => self.choose(|stepper| Ok(stepper.window.options(domain, Limits::default())))?,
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

    fn choose(&mut self, options: impl FnOnce(&mut Self) -> Result<Options, Halt>) -> Result<Int, Halt> {
        if self.odometer.len() == self.choices.len() {
            let options = match self.fixed {
                Some(Branch::Prefix(prefix)) if self.choices.len() < prefix.len() => {
                    Options::only(prefix[self.choices.len()].clone())
                }
                _ => options(self)?,
            };
            self.blocked = self.blocked.min(options.left_out);
            self.odometer.push(options);
        }
        let value = self.odometer[self.choices.len()].current().ok_or(Halt::Excused)?;
        self.choices.push((self.node, value.clone()));
        Ok(value.clone())
    }

    fn fail(&mut self, check: CheckId) {
        if self.failures.iter().all(|(failed, _)| *failed != check) {
            self.failures.push((check, self.choices.clone()));
        }
    }
}
