//! Where a frame's locals are kept between rules.
//!
//! A local with few values has them spelt out in the label. Any other lives in a *register*, which is a variable of
//! the system. A role with many frames has a few *banks* of registers, which its frames take turns to use.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Limit;
use super::analysis::Analysis;
use super::labels::{Store, Value};
use super::roles::{RoleId, Roles};
use super::variables::{Executor, Purpose, SMALL_RANGE};
use crate::coverage::Cut;
use crate::logic::{Formula, Linear};
use crate::program::{Domain, Function, LocalId};
use crate::symbolic::{Interval, Path, Precision};

/// A local with its value, and whether that is to be spelt out.
type LiveLocal = (LocalId, Linear, bool);

/// Register allocation: decides for each live local whether its value goes into the label or into a register.
pub struct Allocator<'a> {
    pub banks: u8,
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
    /// The values of the locals, for a path that has not written their registers.
    pub fn load(&self, function: &Function, path: &mut Path, executor: &Executor<'_>) -> BTreeMap<LocalId, Linear> {
        let value = |(local, value): &(LocalId, Value)| match value {
            Value::Known(value) => (*local, value.clone()),
            Value::Held(var) => (*local, Linear::var(*var)),
            Value::Unknown => (*local, executor.choose(path, describe(function, *local).1)),
        };
        self.values.iter().map(value).collect()
    }
}

/// Gives a frame's bank back.
pub fn release(role: RoleId, bank: Option<u8>, path: &mut Path, executor: &Executor<'_>) {
    if let Some(owner) = bank.and_then(|bank| executor.environment.find(Purpose::Owner(role, bank))) {
        path.writes.insert(owner, Linear::default());
    }
}

/// The locals of one frame at the end of a rule.
pub struct Frame<'a> {
    pub role: RoleId,
    pub locals: &'a BTreeMap<LocalId, Linear>,
    pub live: &'a BTreeSet<LocalId>,
    /// The bank that it has used so far.
    pub bank: Option<u8>,
}

impl Allocator<'_> {
    /// The ways to keep a frame's live locals in a label.
    pub fn store(
        &mut self,
        path: Path,
        frame: &Frame<'_>,
        roles: &Roles<'_>,
        analysis: &Analysis,
        executor: &mut Executor<'_>,
    ) -> Result<Vec<(Path, Store)>, Limit> {
        let (role, function) = (frame.role, roles.function(frame.role));
        let mut paths: Vec<(Path, Vec<LiveLocal>)> = vec![(path, Vec::new())];
        for &local in frame.live {
            let value = frame.locals.get(&local).cloned().unwrap_or_default();
            paths = executor.each(paths, |executor, path, kept| {
                let value = path.guard.resolve(&value);
                let domain = Interval::new(describe(function, local).1.bounds());
                let few = path.guard.range(&value, &executor.environment).meet(domain).members(SMALL_RANGE);
                let spelt = !self.promoted.contains(&(role, local));
                let cases = match few.filter(|_| spelt && value.as_constant().is_none()) {
                    Some(few) => executor
                        .cases(&path, &value, few)?
                        .into_iter()
                        .map(|(path, each)| (path, Linear::constant(each)))
                        .collect(),
                    None => vec![(path, value)],
                };
                let keep = |(path, value): (Path, Linear)| {
                    let spelt = spelt && executor.environment.is_stable(&value);
                    (path, kept.iter().cloned().chain([(local, value, spelt)]).collect())
                };
                Ok(cases.into_iter().map(keep).collect())
            })?;
        }
        for (local, value, _) in paths.iter().flat_map(|(_, kept)| kept).filter(|(.., spelt)| *spelt) {
            let seen = self.seen.entry((role, *local)).or_default();
            seen.insert(value.clone());
            if seen.len() > most_values(roles, role, analysis.selective.contains(local)) {
                return Err(Limit::Values(role, *local));
            }
        }
        Ok(paths.into_iter().flat_map(|(path, kept)| self.place(path, &kept, frame, roles, executor)).collect())
    }

    fn place(
        &self,
        mut path: Path,
        kept: &[LiveLocal],
        frame: &Frame<'_>,
        roles: &Roles<'_>,
        executor: &mut Executor<'_>,
    ) -> Vec<(Path, Store)> {
        let (role, function) = (frame.role, roles.function(frame.role));
        let banks = if kept.iter().all(|(.., spelt)| *spelt) {
            release(role, frame.bank, &mut path, executor);
            vec![(path, None)]
        } else if roles.get(role).is_single() || frame.bank.is_some() {
            vec![(path, frame.bank.or(Some(0)))]
        } else {
            self.take_bank(path, role, function, executor)
        };
        let fill = |(mut path, bank): (Path, Option<u8>)| {
            let place = |(local, value, spelt): &(LocalId, Linear, bool)| match bank {
                _ if *spelt => (*local, Value::Known(value.clone())),
                None => (*local, Value::Unknown),
                Some(bank) => {
                    let name =
                        || format!("{}.{}{}", function.name, describe(function, *local).0, "'".repeat(bank.into()));
                    let register = executor.environment.get(Purpose::Register(role, bank, *local), &Domain::Int, name);
                    path.writes.insert(register, value.clone());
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
        executor: &mut Executor<'_>,
    ) -> Vec<(Path, Option<u8>)> {
        let (banks, name) = (self.banks, &function.name);
        executor.cut(Cut::Registers { function: name.clone(), frames: banks });
        if executor.precision() == Precision::Over {
            return vec![(path, None)];
        }
        let take = |bank: u8| {
            let owner =
                executor.environment.get(Purpose::Owner(role, bank), &Domain::Bool, || format!("{name}.bank{bank}"));
            let mut path = executor.assume(path.clone(), &Formula::zero(path.read(owner)))?;
            path.writes.insert(owner, Linear::constant(1));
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
