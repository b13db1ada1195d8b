//! Whether every frame waits, a family at a time.
//!
//! The step is first run with its choices unknown. Where that shows nothing they are enumerated, which also finds the
//! frame that does not wait.

use super::affine::{Affine, Horizon};
use super::table::{Family, Table};
use super::{Fuel, Problem, ReplayError, unknowns};
use crate::int::{self, Int};
use crate::program::Program;
use crate::program::semantics::{Choice, End, Frame, State, Stepper};

/// A choice among more values than this is swept with the parameter, if that is free.
const NARROW: u8 = 64;

/// Gives the reason why the state is no deadlock, if there is one.
pub fn objection(program: &Program, state: &State<Table>, fuel: &mut Fuel<'_>) -> Result<Option<Problem>, ReplayError> {
    if state.frames.families().len() == 0 {
        return Ok(Some(Problem::AllFinished));
    }
    let mut paths = Paths { program, slots: state.slots.iter().cloned().map(Affine::from).collect(), fuel };
    for family in state.frames.families() {
        if !family.frame.stopped && unknowns::all_wait(program, &state.slots, family, paths.fuel)? {
            continue;
        }
        if let Some(number) = paths.first_that_does_not_wait(family)? {
            return Ok(Some(Problem::DoesNotWait(number)));
        }
    }
    Ok(None)
}

struct Paths<'a, 'b> {
    program: &'a Program,
    slots: Vec<Affine>,
    fuel: &'a mut Fuel<'b>,
}

impl Paths<'_, '_> {
    fn first_that_does_not_wait(&mut self, family: &Family) -> Result<Option<Int>, ReplayError> {
        if family.frame.stopped {
            return Ok(Some(family.first.clone()));
        }
        self.sweep(&family.first, Int::ONE, Some(family.size()), |paths, number, horizon| {
            // A step never looks at the parent, whose number would only keep the parameter busy.
            let frame = Frame { parent: None, ..family.frame.map(|value| value.along(number)) };
            let is_free = family.first == family.last || frame.values().all(|value| value.slope.is_zero());
            let frame = if is_free { frame.map(|value| value.base.clone().into()) } else { frame };
            paths.all_wait(&frame, Vec::new(), horizon, is_free)
        })
    }

    /// Whether every path that begins with these choices ends at a false `await`, below the horizon.
    fn all_wait(
        &mut self,
        frame: &Frame<Affine>,
        prefix: Vec<Affine>,
        horizon: &Horizon,
        parameter_is_free: bool,
    ) -> Result<bool, ReplayError> {
        let mut prefixes = vec![prefix];
        while let Some(prefix) = prefixes.pop() {
            self.fuel.burn(1)?;
            let stepper = Stepper { program: self.program, arithmetic: horizon, slots: &self.slots, goal: None };
            let bounds = match stepper.step(frame, &prefix).end {
                End::Waits => continue,
                End::Needs(Choice(bounds)) => bounds,
                _ => return Ok(false),
            };
            let extended = |value: Affine| [&prefix[..], &[value]].concat();
            let rays = match bounds {
                Some((low, high)) if !parameter_is_free || &high - &low < Int::from(NARROW) => {
                    for value in int::inclusive_range(&low, &high) {
                        self.fuel.burn(1)?;
                        prefixes.push(extended(value.into()));
                    }
                    continue;
                }
                Some((low, high)) => vec![(low.clone(), Int::ONE, Some(high - low + Int::ONE))],
                None if parameter_is_free => vec![(Int::ZERO, Int::ONE, None), (Int::NEG_ONE, Int::NEG_ONE, None)],
                None => return Err(ReplayError::TooHard),
            };
            for (start, direction, count) in rays {
                let exception = self.sweep(&start, direction, count, |paths, value, horizon| {
                    paths.all_wait(frame, extended(value.clone()), horizon, false)
                })?;
                if exception.is_some() {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// The first of `count` values, or of endlessly many, for which `holds` is false. Each call of `holds` answers
    /// for a stretch of them.
    fn sweep(
        &mut self,
        start: &Int,
        direction: Int,
        mut count: Option<Int>,
        holds: impl Fn(&mut Self, &Affine, &Horizon) -> Result<bool, ReplayError>,
    ) -> Result<Option<Int>, ReplayError> {
        let mut value = Affine { base: start.clone(), slope: direction };
        while count.as_ref().is_none_or(|count| !count.is_zero()) {
            let horizon = Horizon::new(count.clone());
            if !holds(self, &value, &horizon)? {
                return Ok(Some(value.base));
            }
            let Some(stretch) = horizon.limit() else { break };
            value.base = value.at(&stretch);
            count = count.map(|count| count - stretch);
        }
        Ok(None)
    }
}
