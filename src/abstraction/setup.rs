//! The two ends of a run: the initial values that the set-up allows, and the values that break an invariant.

use rustc_hash::FxHashMap;

use super::Limit;
use super::variables::Executor;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::program::{CheckId, Program, SlotId};
use crate::symbolic::{Path, variable_of};

/// One way through the set-up.
pub struct Start {
    /// The check that it fails, instead of starting the program.
    pub fails: Option<CheckId>,
    /// Over the initial values and `choices` further integers.
    pub formula: Formula,
    pub choices: u32,
    /// What the set-up chooses, in the same terms.
    pub chosen: Vec<Linear>,
}

/// To be called last, when all variables exist.
pub fn starts(program: &Program, executor: &mut Executor<'_>) -> Result<Vec<Start>, Limit> {
    let mut path = Path::default();
    let slots = program.slots.iter().enumerate();
    path.writes =
        slots.map(|(at, slot)| (variable_of(SlotId::new(at)), Linear::constant(slot.initial.clone()))).collect();
    executor.paths = 0;
    let ends = executor.step(&program.setup, program.setup.entry, path)?.into_iter().map(|(path, _)| (None, path));
    let failures = executor.take_exits().failures.into_iter().map(|failure| (Some(failure.check), failure.path));
    Ok(ends.chain(failures).map(|(fails, path)| start(fails, path, executor)).collect())
}

fn start(fails: Option<CheckId>, path: Path, executor: &Executor<'_>) -> Start {
    // A choice that a variable receives is called by that variable's name. Only the others are quantified.
    let mut names: FxHashMap<Linear, Linear> = FxHashMap::default();
    for (var, value) in &path.writes {
        names.entry(value.clone()).or_insert_with(|| Linear::var(*var));
    }
    let mut choices = 0;
    let mut quantify = || {
        choices += 1;
        Linear::unknown(Unknown::Choice(choices - 1))
    };
    let name = |choice| names.remove(&Linear::unknown(Unknown::Choice(choice))).unwrap_or_else(&mut quantify);
    let renamed: Vec<Linear> = (0..path.choices).map(name).collect();
    let rename =
        |unknown| if let Unknown::Choice(choice) = unknown { Some(renamed[choice as usize].clone()) } else { None };
    let values = executor.environment.initial.iter().enumerate().map(|(at, initial)| {
        let value = path
            .writes
            .get(&VarId::new(at))
            .map_or(Linear::constant(initial.clone()), |value| value.substitute(&rename));
        Formula::equal(Linear::var(VarId::new(at)), value)
    });
    let formula = Formula::and(values.chain([path.guard.formula().substitute(&rename)]));
    let chosen = path.chosen.iter().map(|value| value.substitute(&rename)).collect();
    Start { fails, formula, choices, chosen }
}

/// For each invariant, the condition under which it fails, and how many integers that quantifies.
pub fn broken_invariants(
    program: &Program,
    executor: &mut Executor<'_>,
) -> Result<Vec<(CheckId, Formula, u32)>, Limit> {
    let mut broken = Vec::new();
    for invariant in &program.invariants {
        executor.paths = 0;
        executor.check_invariant(Path::default(), invariant)?;
        let paths: Vec<_> = executor.take_exits().failures.into_iter().map(|failure| failure.path).collect();
        let choices = paths.iter().map(|path| path.choices).max().unwrap_or(0);
        broken.push((invariant.check, Formula::or(paths.iter().map(|path| path.guard.formula())), choices));
    }
    Ok(broken)
}
