//! A race: the last two steps of the trace are not taken. Both can be, and their accesses conflict.

use super::{Access, Evidence, Judged, refusal};
use crate::budget::Budget;
use crate::program::replay::{Position, Problem, ReplayError, Watcher, play, validate};
use crate::program::semantics::{End, Stepper, Touch};
use crate::program::trace::{Item, Trace};
use crate::program::{CheckId, Program};

pub fn follow(program: &Program, trace: &Trace, check: CheckId, budget: &Budget, watcher: &mut dyn Watcher) -> Judged {
    let [before @ .., Item::Step(one), Item::Step(other)] = &trace.items[..] else {
        return Err(refusal(Problem::NoConflict));
    };
    let state = play(program, &Trace { items: before.to_vec(), ..trace.clone() }, None, budget, watcher)?;
    let mut accesses = Vec::new();
    for (at, step) in (before.len()..).zip([one, other]) {
        let (position, number) = (Position::Item(at), &step.frame.base);
        let invalid = |problem| ReplayError::Invalid(position.clone(), problem);
        let frame = state.frames.member(number).ok_or_else(|| invalid(Problem::NoSuchFrame))?;
        let attempt = Stepper::exact(program, &state.slots).step(&frame, &step.choices);
        validate(&attempt, step.choices.len()).map_err(invalid)?;
        if frame.stopped || attempt.end == End::Fault {
            return Err(invalid(Problem::FrameHasStopped));
        }
        let access = |&Touch { node, slot, writes }: &Touch| {
            let is_plain = program.functions[frame.function].nodes[node].is_plain_access(slot, writes)?;
            program.properties.watcher(slot).filter(|watched| watched.check == check)?;
            Some(Access { frame: number.clone(), node, slot, writes, is_plain })
        };
        // A step that reads and writes is told as writing.
        let mut own: Vec<Access> = attempt.touches.iter().filter_map(access).collect();
        own.sort_by_key(|access| !access.writes);
        accesses.push(own);
        watcher.stepping(&position, number, &attempt, &state);
        watcher.stepped(&state);
    }
    let conflict = |(one, other): &(&Access, &Access)| {
        one.frame != other.frame
            && one.slot == other.slot
            && (one.writes || other.writes)
            && (one.is_plain || other.is_plain)
    };
    let mut pairs = accesses[0].iter().flat_map(|one| accesses[1].iter().map(move |other| (one, other)));
    match pairs.find(conflict).filter(|_| !program.properties.is_in_handover(&state.slots)) {
        Some((one, other)) => Ok((state, Evidence::Race([one.clone(), other.clone()]))),
        None => Err(refusal(Problem::NoConflict)),
    }
}
