//! Termination and liveness: the run ends, or repeats for ever and is fair, and what is owed never happens.

use std::collections::BTreeSet;

use super::bounds::{Bounds, EveryRound, Line};
use super::endless::{self, Round};
use super::{Evidence, Judged, Rest, refusal};
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::program::instrument::{monitored, without_faint_variables};
use crate::program::properties::{Fairness, Owed, RegionId};
use crate::program::replay::{
    FUEL, Family, Fuel, OPENING_ROUNDS, Problem, ReplayError, Table, Watcher, deadlock, play,
};
use crate::program::semantics::{Choice, End, Frame, State, Stepper};
use crate::program::trace::Trace;
use crate::program::{Action, CheckId, Node, NodeId, Note, Program, SlotId, flow};

/// A choice among more values is tried as one interval.
const MOST_VALUES: u32 = 4_096;

pub fn follow(source: &Program, trace: &Trace, check: CheckId, budget: &Budget, watcher: &mut dyn Watcher) -> Judged {
    let end = play(source, &trace.unrolled(OPENING_ROUNDS), None, budget, watcher)?;
    if end.frames.families().any(|family| family.frame.stopped) {
        return Err(refusal(Problem::Faulted));
    }
    let (sliced, _) = without_faint_variables(source);
    let (program, flag) = &monitored(&sliced, check).map_or((sliced, None), |(program, flag)| (program, Some(flag)));
    let after = |rounds| play(program, &trace.unrolled(rounds), None, budget, &mut ());
    let now = after(OPENING_ROUNDS)?;
    let mut judge = Judge { program, check, flag: *flag, fuel: Fuel { budget, left: FUEL, until_poll: 0 } };
    if trace.forever.is_empty() {
        return judge.ended(&now).map(|()| (end, Evidence::Ended));
    }
    let earlier = after(OPENING_ROUNDS - 1)?;
    let round = endless::any_round(program, &trace.forever, [&earlier, &now], &OPENING_ROUNDS.into(), budget)?;
    judge.endless(&round, &now).map(|evidence| (end, evidence))
}

struct Judge<'a> {
    program: &'a Program,
    check: CheckId,
    /// True while a response is owed.
    flag: Option<SlotId>,
    fuel: Fuel<'a>,
}

/// What is certain of a frame's next step, in every round.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Waits,
    /// It is not at an `assume`.
    MayMove,
    Unknown,
}

impl Judge<'_> {
    fn ended(&mut self, state: &State<Table>) -> Result<(), ReplayError> {
        let is_over = state.frames.member(&Int::ZERO).is_none_or(|main| self.node(&main).note == Note::Exit);
        if !is_over && deadlock::objection(self.program, state, &mut self.fuel)?.is_some() {
            return Err(refusal(Problem::GoesOn));
        }
        let fails = match self.program.properties.owed(self.check) {
            Some(Owed::Termination) => !is_over,
            Some(Owed::Exit) => {
                !is_over && state.frames.families().any(|family| self.block_around(&family.frame).is_some())
            }
            _ => self.flag.is_some_and(|flag| state.slots[flag.index()].is_one()),
        };
        if fails { Ok(()) } else { Err(refusal(Problem::CheckHolds)) }
    }

    fn endless(&mut self, round: &Round, now: &State<Table>) -> Result<Evidence, ReplayError> {
        let points = self.points_of_the_source(round)?;
        let movers: BTreeSet<&Line> = round.steps.iter().map(|(lane, _)| lane).collect();
        for (lane, attempt) in &round.steps {
            let node = &self.program.functions[attempt.frame.function].nodes[attempt.path[0]];
            if attempt.end == End::Fault {
                return Err(refusal(Problem::Faulted));
            } else if node.note == Note::Retests && node.region.is_some_and(|region| self.stays(round, lane, region)) {
                return Err(refusal(Problem::EndlessChoice));
            }
        }

        let cast = &round.states[0].frames.frames;
        let fixed =
            || cast.iter().filter(|(lane, _)| lane.slope.is_zero()).filter_map(|(lane, it)| Some((lane, it.as_ref()?)));
        let mut resting = Vec::new();
        for (lane, _) in fixed().filter(|(lane, _)| !movers.contains(lane)) {
            let frame_at =
                |at: usize| round.states[at].frames.frames[lane].clone().expect("only its own step ends a frame");
            resting.push(self.rests(&lane.base, round, &points, frame_at)?);
        }
        let mut bystanders = bystanders(now, round);
        let shown = bystanders.len();
        bystanders.extend(round.left_behind.iter().map(|(lane, frame)| (lane.base.clone(), frame.clone())));
        for (at, (number, frame)) in bystanders.iter().enumerate() {
            let rest = self.rests(number, round, &points, |_| frame.clone())?;
            resting.extend((at < shown).then_some(rest));
        }

        let stays = |(lane, frame): &(&Line, &Frame<Bounds>)| {
            self.block_around(frame).is_some_and(|block| self.stays(round, lane, block))
        };
        let inside = (fixed().find(stays).map(|(lane, _)| &lane.base)).or_else(|| {
            bystanders.iter().find(|(_, frame)| self.block_around(frame).is_some()).map(|(number, _)| number)
        });
        let is_owed = |state: &State<_>, flag: SlotId| state.slots[flag.index()] == Bounds::from(Int::ONE);
        let fails = match self.program.properties.owed(self.check) {
            // The frame of `main` either takes part, or has had to rest.
            Some(Owed::Termination) => true,
            Some(Owed::Exit) => inside.is_some(),
            _ => self.flag.is_some_and(|flag| round.states.iter().all(|state| is_owed(state, flag))),
        };
        if fails {
            Ok(Evidence::Endless { resting, inside: inside.cloned() })
        } else {
            Err(refusal(Problem::CheckHolds))
        }
    }

    /// The steps before which no handover is under way. Within one, other steps may only be private.
    fn points_of_the_source(&self, round: &Round) -> Result<Vec<usize>, ReplayError> {
        let mut points = Vec::new();
        for (at, (state, (_, attempt))) in round.states.iter().zip(&round.steps).enumerate() {
            let is_busy = |slot: &&SlotId| state.slots[slot.index()] != Bounds::from(Int::ZERO);
            let busy: Vec<&SlotId> = self.program.properties.handovers.iter().filter(is_busy).collect();
            if busy.is_empty() {
                points.push(at);
            } else if !attempt.writes.is_empty() && !busy.iter().any(|slot| attempt.writes.contains_key(slot)) {
                return Err(refusal(Problem::HalfDone));
            }
        }
        if points.is_empty() { Err(refusal(Problem::HalfDone)) } else { Ok(points) }
    }

    /// Whether it is fair that a frame never moves, given what it is before each step.
    fn rests(
        &mut self,
        number: &Int,
        round: &Round,
        points: &[usize],
        frame_at: impl Fn(usize) -> Frame<Bounds>,
    ) -> Result<Rest, ReplayError> {
        let mut standings = Vec::new();
        for &at in points {
            standings.push(self.standing(&frame_at(at), &round.states[at].slots)?);
        }
        let is_passed_over = standings.contains(&Standing::MayMove);
        let is_strong = self.program.properties.fairness == Fairness::Strong;
        if standings.contains(&Standing::Unknown)
            || !standings.contains(&Standing::Waits)
            || is_strong && is_passed_over
        {
            return Err(refusal(Problem::Unfair(number.clone())));
        }
        Ok(Rest { frame: number.clone(), is_passed_over })
    }

    fn standing(&mut self, frame: &Frame<Bounds>, slots: &[Bounds]) -> Result<Standing, ReplayError> {
        let (arithmetic, function) = (EveryRound::default(), &self.program.functions[frame.function]);
        let stepper = Stepper { program: self.program, arithmetic: &arithmetic, slots, goal: None };
        let (mut prefixes, mut all_wait) = (vec![Vec::new()], true);
        while let Some(prefix) = prefixes.pop() {
            self.fuel.burn(1)?;
            let (end, is_guess) = (stepper.step(frame, &prefix).end, arithmetic.take_doubt());
            let values: Vec<Bounds> = match end {
                End::Waits if !is_guess => continue,
                End::Needs(Choice(None)) if !is_guess => vec![Bounds::ANY],
                End::Needs(Choice(Some((low, high)))) if !is_guess => match &high - &low < MOST_VALUES.into() {
                    true => int::inclusive_range(&low, &high).map(Bounds::from).collect(),
                    false => vec![Bounds::between(&low, &high)],
                },
                _ if end.happens() && !is_guess => return Ok(Standing::MayMove),
                _ => {
                    all_wait = false;
                    continue;
                }
            };
            prefixes.extend(values.into_iter().map(|value| [&prefix[..], &[value]].concat()));
        }
        let assumes = |node: &NodeId| matches!(function.nodes[*node].action, Action::Assume { .. });
        Ok(match all_wait {
            true => Standing::Waits,
            false if flow::step_nodes(function, frame.node).iter().any(assumes) => Standing::Unknown,
            false => Standing::MayMove,
        })
    }

    /// Whether one frame is in the region throughout.
    fn stays(&self, round: &Round, lane: &Line, region: RegionId) -> bool {
        let is_inside =
            |frame: &Frame<Bounds>| self.program.properties.regions_of(self.node(frame)).any(|it| it == region);
        lane.slope.is_zero()
            && round.states.iter().all(|state| state.frames.frames[lane].as_ref().is_some_and(is_inside))
    }

    /// The outermost of the check's blocks that the frame is in.
    fn block_around<V>(&self, frame: &Frame<V>) -> Option<RegionId> {
        let properties = &self.program.properties;
        properties
            .regions_of(self.node(frame))
            .filter(|region| properties.regions[*region].check == Some(self.check))
            .last()
    }

    fn node<V>(&self, frame: &Frame<V>) -> &Node {
        &self.program.functions[frame.function].nodes[frame.node]
    }
}

/// The frames that take no part in the rounds: of each stretch, the first number and bounds that hold of all.
fn bystanders(now: &State<Table>, round: &Round) -> Vec<(Int, Frame<Bounds>)> {
    let cast: BTreeSet<&Int> = round.states[0].frames.frames.keys().map(|lane| &lane.base).collect();
    let stretch = |family: &Family, first: Int, last: Int| {
        let (lowest, highest) = (family.member(&first), family.member(&last));
        let mut others = highest.values();
        (first, lowest.map(|value| Bounds::between(value, others.next().unwrap_or(value))))
    };
    let mut stretches = Vec::new();
    for family in now.frames.families() {
        let (mut first, beyond) = (family.first.clone(), &family.last + Int::ONE);
        for gap in cast.range::<Int, _>(&family.first..&beyond).copied().chain([&beyond]) {
            stretches.extend((first < *gap).then(|| stretch(family, first.clone(), gap - Int::ONE)));
            first = gap + Int::ONE;
        }
    }
    stretches
}
