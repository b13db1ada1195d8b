//! Labels, the leaves of the tree: a frame's place in its function, and what is known of its live locals.
//!
//! A local with few values has them spelt out in the label. Any other lives in a *register*, which is a variable of
//! the system. A role with many frames has a few *banks* of registers, which its frames take turns to use.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::evaluate::{Evaluator, Path, Ways};
use super::facts::Facts;
use super::guard::Interval;
use super::roles::{RoleId, Roles};
use super::variables::{Purpose, SMALL_RANGE};
use super::{Limit, Precision};
use crate::coverage::Cut;
use crate::id::define_id;
use crate::logic::{Formula, Linear, VarId};
use crate::program::{Domain, Function, GroupId, LocalId, NodeId};

define_id!(LabelId);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Label {
    pub role: RoleId,
    /// `None` once the frame has finished; then its only local is its result.
    pub node: Option<NodeId>,
    pub store: Store,
    /// The groups whose nodes stand above the leaf, innermost last, each with the context of its frame.
    pub open: Vec<(GroupId, Context)>,
    pub context: Context,
}

/// For a frame whose result a rule will join, the number of its role and arguments. It keeps a caller from seeing
/// the results of other calls. Otherwise 0.
pub type Context = u32;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Store {
    pub values: Vec<(LocalId, Value)>,
    pub bank: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    /// A constant, or an expression over slots that never change.
    Known(Linear),
    Held(VarId),
    /// Forgotten, which only [`Precision::Over`] does.
    Unknown,
    /// Forgotten, but known to lie in a range that is kept for all frames at the same node.
    Within(Summary),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Summary {
    holders: VarId,
    least: VarId,
    greatest: VarId,
}

/// The most locals of one frame that get a [`Summary`], as each multiplies the paths by four.
const MOST_SUMMARIES: usize = 2;

/// A local with its value, and whether that is to be spelt out.
type Kept = (LocalId, Linear, bool);

/// Moves locals between paths and labels.
pub struct Keeper<'a> {
    pub banks: u8,
    pub summaries: bool,
    /// The locals that have too many values to spell out.
    pub promoted: &'a FxHashSet<(RoleId, LocalId)>,
    pub seen: FxHashMap<(RoleId, LocalId), FxHashSet<Linear>>,
}

/// The local in which a finished frame keeps its result.
pub fn result_local(function: &Function) -> LocalId {
    LocalId::new(function.locals.len())
}

fn describe(function: &Function, local: LocalId) -> (&str, &Domain) {
    match function.locals.get(local.index()) {
        Some(local) => (&local.name, &local.domain),
        None => ("result", function.result.as_ref().unwrap_or(&Domain::Int)),
    }
}

impl Store {
    pub fn registers(&self) -> impl Iterator<Item = VarId> {
        self.values.iter().filter_map(|(_, value)| if let Value::Held(var) = value { Some(*var) } else { None })
    }

    /// The values of the locals, for a path that has not written their registers.
    pub fn load(&self, function: &Function, path: &mut Path, evaluator: &Evaluator<'_>) -> BTreeMap<LocalId, Linear> {
        let value = |(local, value): &(LocalId, Value)| match value {
            Value::Known(value) => (*local, value.clone()),
            Value::Held(var) => (*local, Linear::var(*var)),
            Value::Unknown => (*local, evaluator.choose(path, describe(function, *local).1)),
            Value::Within(Summary { holders, least, greatest }) => {
                let value = evaluator.choose(path, describe(function, *local).1);
                let [least, greatest] = [least, greatest].map(|end| Linear::var(*end));
                let within =
                    Formula::and([Formula::at_most(least, value.clone()), Formula::at_most(value.clone(), greatest)]);
                let possible = path.change.guard.assume(&within, &evaluator.variables);
                debug_assert!(possible, "nothing else is known of a new choice");
                path.change.add(*holders, -1);
                (*local, value)
            }
        };
        self.values.iter().map(value).collect()
    }
}

/// Gives a frame's bank back.
pub fn release(role: RoleId, bank: Option<u8>, path: &mut Path, evaluator: &Evaluator<'_>) {
    if let Some(owner) = bank.and_then(|bank| evaluator.variables.find(Purpose::Owner(role, bank))) {
        path.change.writes.insert(owner, Linear::default());
    }
}

impl Summary {
    fn of(frame: &Frame<'_>, local: LocalId, function: &Function, evaluator: &mut Evaluator<'_>) -> Summary {
        let purposes = [
            (Purpose::Holders as fn(_, _, _) -> _, "holders"),
            (Purpose::Least, "least"),
            (Purpose::Greatest, "greatest"),
        ];
        let [holders, least, greatest] = purposes.map(|(purpose, word)| {
            let name = || {
                format!(
                    "{word}({}.{})@{}",
                    function.name,
                    describe(function, local).0,
                    frame.node.map_or(0, |node| node.0)
                )
            };
            evaluator.variables.get(purpose(frame.role, frame.node, local), &Domain::Int, name)
        });
        Summary { holders, least, greatest }
    }

    /// Adds one more frame's value to the range.
    fn widen(self, path: Path, value: &Linear, evaluator: &mut Evaluator<'_>) -> Ways<()> {
        let others = Formula::positive(path.change.read(self.holders));
        let mut ways = Vec::new();
        for (mut path, others) in evaluator.split(path, &others)? {
            path.change.add(self.holders, 1);
            if !others {
                path.change.writes.extend([(self.least, value.clone()), (self.greatest, value.clone())]);
                ways.push((path, ()));
                continue;
            }
            let below = Formula::less(value.clone(), path.change.read(self.least));
            let above = Formula::less(path.change.read(self.greatest), value.clone());
            let cases = [
                (below.clone(), Some(self.least)),
                (above.clone(), Some(self.greatest)),
                (Formula::and([!below, !above]), None),
            ];
            for (condition, end) in cases {
                let Some(mut path) = evaluator.assume(path.clone(), &condition) else { continue };
                path.change.writes.extend(end.map(|end| (end, value.clone())));
                ways.push((path, ()));
            }
        }
        Ok(ways)
    }
}

/// The locals of one frame at the end of a rule.
pub struct Frame<'a> {
    pub role: RoleId,
    pub node: Option<NodeId>,
    pub locals: &'a BTreeMap<LocalId, Linear>,
    pub live: &'a BTreeSet<LocalId>,
    /// The bank that it has used so far.
    pub bank: Option<u8>,
}

impl Keeper<'_> {
    /// The ways to keep a frame's live locals in a label.
    pub fn store(
        &mut self,
        path: Path,
        frame: &Frame<'_>,
        roles: &Roles<'_>,
        facts: &Facts,
        evaluator: &mut Evaluator<'_>,
    ) -> Ways<Store> {
        let (role, function) = (frame.role, roles.function(frame.role));
        let mut ways: Vec<(Path, Vec<Kept>)> = vec![(path, Vec::new())];
        for &local in frame.live {
            let value = frame.locals.get(&local).cloned().unwrap_or_default();
            ways = evaluator.each(ways, |evaluator, path, kept| {
                let value = value.substitute(&|unknown| path.change.guard.fixed(unknown));
                let domain = Interval::new(describe(function, local).1.bounds());
                let few = path.change.guard.range(&value, &evaluator.variables).meet(domain).members(SMALL_RANGE);
                let spelt = !self.promoted.contains(&(role, local));
                let cases = match few.filter(|_| spelt && value.as_constant().is_none()) {
                    Some(few) => evaluator
                        .cases(&path, &value, few)?
                        .into_iter()
                        .map(|(path, each)| (path, Linear::constant(each)))
                        .collect(),
                    None => vec![(path, value)],
                };
                let keep = |(path, value): (Path, Linear)| {
                    let spelt = spelt && evaluator.variables.is_stable(&value);
                    (path, kept.iter().cloned().chain([(local, value, spelt)]).collect())
                };
                Ok(cases.into_iter().map(keep).collect())
            })?;
        }
        for (local, value, _) in ways.iter().flat_map(|(_, kept)| kept).filter(|(.., spelt)| *spelt) {
            let seen = self.seen.entry((role, *local)).or_default();
            seen.insert(value.clone());
            if seen.len() > most_values(roles, role, facts.selective.contains(local)) {
                return Err(Limit::Values(role, *local));
            }
        }
        evaluator.each(ways, |evaluator, path, kept| {
            let mut ways = self.place(path, &kept, frame, roles, evaluator);
            let loose = kept.iter().enumerate().filter(|(_, (.., spelt))| self.summaries && !spelt);
            for (at, (local, value, _)) in loose.take(MOST_SUMMARIES) {
                ways = evaluator.each(ways, |evaluator, path, mut store| {
                    if store.values[at].1 != Value::Unknown {
                        return Ok(vec![(path, store)]);
                    }
                    let summary = Summary::of(frame, *local, function, evaluator);
                    store.values[at].1 = Value::Within(summary);
                    Ok(summary
                        .widen(path, value, evaluator)?
                        .into_iter()
                        .map(|(path, ())| (path, store.clone()))
                        .collect())
                })?;
            }
            Ok(ways)
        })
    }

    fn place(
        &self,
        mut path: Path,
        kept: &[Kept],
        frame: &Frame<'_>,
        roles: &Roles<'_>,
        evaluator: &mut Evaluator<'_>,
    ) -> Vec<(Path, Store)> {
        let (role, function) = (frame.role, roles.function(frame.role));
        let banks = if kept.iter().all(|(.., spelt)| *spelt) {
            release(role, frame.bank, &mut path, evaluator);
            vec![(path, None)]
        } else if roles.get(role).is_single() || frame.bank.is_some() {
            vec![(path, frame.bank.or(Some(0)))]
        } else {
            self.take_bank(path, role, function, evaluator)
        };
        let fill = |(mut path, bank): (Path, Option<u8>)| {
            let place = |(local, value, spelt): &(LocalId, Linear, bool)| match bank {
                _ if *spelt => (*local, Value::Known(value.clone())),
                None => (*local, Value::Unknown),
                Some(bank) => {
                    let name =
                        || format!("{}.{}{}", function.name, describe(function, *local).0, "'".repeat(bank.into()));
                    let register = evaluator.variables.get(Purpose::Register(role, bank, *local), &Domain::Int, name);
                    path.change.writes.insert(register, value.clone());
                    (*local, Value::Held(register))
                }
            };
            let values = kept.iter().map(place).collect();
            (path, Store { values, bank })
        };
        banks.into_iter().map(fill).collect()
    }

    fn take_bank(
        &self,
        path: Path,
        role: RoleId,
        function: &Function,
        evaluator: &mut Evaluator<'_>,
    ) -> Vec<(Path, Option<u8>)> {
        let (banks, name) = (self.banks, &function.name);
        evaluator.cuts.insert(Cut::Registers { function: name.clone(), frames: banks });
        if evaluator.precision == Precision::Over {
            return vec![(path, None)];
        }
        let take = |bank: u8| {
            let owner =
                evaluator.variables.get(Purpose::Owner(role, bank), &Domain::Bool, || format!("{name}.bank{bank}"));
            let mut path = evaluator.assume(path.clone(), &Formula::zero(path.change.read(owner)))?;
            path.change.writes.insert(owner, Linear::constant(1));
            Some((path, Some(bank)))
        };
        (0..banks).filter_map(take).collect()
    }
}

/// How many values of a local are spelt out. Registers are exact only for a single frame, so others get more.
fn most_values(roles: &Roles<'_>, role: RoleId, selective: bool) -> usize {
    match roles.get(role).is_single() {
        _ if roles.is_recursive(role) => 600,
        true if !selective => 16,
        _ => 130,
    }
}
