//! The two ends of a run: the initial values that the set-up allows, and the values that break an invariant.

use rustc_hash::FxHashMap;

use super::Limit;
use super::evaluate::{Evaluator, Path};
use super::variables::variable_of;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::program::{CheckId, Program, SlotId};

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
pub fn starts(program: &Program, evaluator: &mut Evaluator<'_>) -> Result<Vec<Start>, Limit> {
    let mut path = Path::default();
    let slots = program.slots.iter().enumerate();
    path.change.writes =
        slots.map(|(at, slot)| (variable_of(SlotId::new(at)), Linear::constant(slot.initial.clone()))).collect();
    path.begin_step();
    evaluator.paths = 0;
    let ends =
        evaluator.step(&program.setup, program.setup.entry, path, None)?.into_iter().map(|(path, _)| (None, path));
    let failures = std::mem::take(&mut evaluator.failures).into_iter().map(|(check, path, _)| (Some(check), path));
    Ok(ends.chain(failures).map(|(fails, path)| start(fails, path, evaluator)).collect())
}

fn start(fails: Option<CheckId>, path: Path, evaluator: &Evaluator<'_>) -> Start {
    let change = path.change;
    // A choice that a variable receives is called by that variable's name. Only the others are quantified.
    let mut names: FxHashMap<Linear, Linear> = FxHashMap::default();
    for (var, value) in &change.writes {
        names.entry(value.clone()).or_insert_with(|| Linear::var(*var));
    }
    let mut choices = 0;
    let mut quantify = || {
        choices += 1;
        Linear::unknown(Unknown::Choice(choices - 1))
    };
    let name = |choice| names.remove(&Linear::unknown(Unknown::Choice(choice))).unwrap_or_else(&mut quantify);
    let renamed: Vec<Linear> = (0..change.choices).map(name).collect();
    let rename =
        |unknown| if let Unknown::Choice(choice) = unknown { Some(renamed[choice as usize].clone()) } else { None };
    let values = evaluator.variables.initial.iter().enumerate().map(|(at, initial)| {
        let value = change
            .writes
            .get(&VarId::new(at))
            .map_or(Linear::constant(initial.clone()), |value| value.substitute(&rename));
        Formula::equal(Linear::var(VarId::new(at)), value)
    });
    let formula = Formula::and(values.chain([change.guard.formula().substitute(&rename)]));
    let chosen = change.steps.iter().flat_map(|step| &step.choices).map(|value| value.substitute(&rename)).collect();
    Start { fails, formula, choices, chosen }
}

/// For each invariant, the condition under which it fails, and how many integers that quantifies.
pub fn broken_invariants(
    program: &Program,
    evaluator: &mut Evaluator<'_>,
) -> Result<Vec<(CheckId, Formula, u32)>, Limit> {
    let mut broken = Vec::new();
    for invariant in &program.invariants {
        evaluator.paths = 0;
        for (path, truth) in evaluator.truth(Path::default(), &invariant.condition)? {
            evaluator.observe(&path, &truth, invariant.check, false);
        }
        let changes: Vec<_> =
            std::mem::take(&mut evaluator.failures).into_iter().map(|(_, path, _)| path.change).collect();
        let choices = changes.iter().map(|change| change.choices).max().unwrap_or(0);
        broken.push((invariant.check, Formula::or(changes.iter().map(|change| change.guard.formula())), choices));
    }
    Ok(broken)
}
