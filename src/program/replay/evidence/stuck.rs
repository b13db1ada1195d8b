//! A stuck thread: every state that can follow the trace is visited, and in none does the thread get anywhere.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::{Evidence, Judged, refusal};
use crate::budget::Budget;
use crate::int::{self, Int};
use crate::program::flow::live_locals;
use crate::program::instrument::without_faint_variables;
use crate::program::properties::Stuck;
use crate::program::replay::{Family, Problem, ReplayError, Table, Watcher, play};
use crate::program::semantics::{End, Exact, Frame, State, Stepper, paths};
use crate::program::trace::Trace;
use crate::program::{Group, LocalId, Note, Program, SlotId};

/// The most frames that are taken one by one, and the most steps that are tried in all.
const MOST_FRAMES: usize = 100_000;
const MOST_STEPS: usize = 1 << 25;

pub fn follow(program: &Program, trace: &Trace, budget: &Budget, watcher: &mut dyn Watcher) -> Judged {
    let end = play(program, trace, None, budget, watcher)?;
    let stuck = program.properties.stuck.as_ref().expect("the check is the program's");
    let first = whole_state(&end).ok_or(ReplayError::TooHard)?;
    if may_wake(program, &first) {
        return Err(refusal(Problem::NotStuck));
    }
    let (program, tallies) = &without_faint_variables(program);
    let live = program.functions.iter().map(live_locals).collect();
    let is_suspect = |(_, frame): &(&Int, &Frame)| !stuck.exempts(frame.function) && !is_call(program, &first, frame);
    let suspects = first.frames.iter().filter(is_suspect).map(|(number, _)| number.clone()).collect();
    let mut future = Future { program, stuck, tallies, live, suspects, states: IndexSet::default(), steps: 0 };
    future.states.insert(first);
    let mut visited = 0;
    while let Some(state) = future.states.get_index(visited).cloned().filter(|_| !future.suspects.is_empty()) {
        budget.check_memory(0).map_err(ReplayError::Stopped)?;
        future.visit(&state)?;
        visited += 1;
    }
    let first = &future.states[0];
    let innermost = first.frames.iter().filter(|(_, frame)| !has_called(program, frame)).map(|(number, _)| number);
    let frames: Vec<Int> =
        innermost.filter(|number| future.suspects.contains(thread_of(program, first, number))).cloned().collect();
    if frames.is_empty() { Err(refusal(Problem::NotStuck)) } else { Ok((end, Evidence::Stuck { frames })) }
}

/// The state with each frame on its own, unless they are too many.
pub fn whole_state(state: &State<Table>) -> Option<State> {
    (state.frames.families().map(Family::size).sum::<Int>() <= MOST_FRAMES.into()).then_some(())?;
    let members = |family: &Family| {
        let numbers = int::inclusive_range(&family.first, &family.last);
        numbers.map(|number| (number.clone(), family.member(&number))).collect::<BTreeMap<_, _>>()
    };
    Some(State { slots: state.slots.clone(), frames: state.frames.families().flat_map(members).collect() })
}

struct Future<'a> {
    program: &'a Program,
    stuck: &'a Stuck,
    /// The slots that every write changes, though this program stores 0 in them.
    tallies: &'a BTreeSet<SlotId>,
    live: Vec<Vec<BTreeSet<LocalId>>>,
    /// The first frames of the threads that have got nowhere so far. Such a frame has not finished, so its number is
    /// still its own.
    suspects: BTreeSet<Int>,
    states: IndexSet<State, FxBuildHasher>,
    steps: usize,
}

impl Future<'_> {
    fn visit(&mut self, state: &State) -> Result<(), ReplayError> {
        let (program, excused) = (self.program, Err(refusal(Problem::Excused)));
        let stepper = Stepper::exact(program, &state.slots);
        let unused = (0..).map(|number: usize| Int::from(number)).find(|number| !state.frames.contains_key(number));
        for (number, frame) in &state.frames {
            let (function, mut is_cut) = (&program.functions[frame.function], false);
            let ways = paths(0, &mut is_cut, |choices| stepper.step(frame, choices));
            self.steps += ways.len();
            if is_cut || self.steps > MOST_STEPS {
                return Err(ReplayError::TooHard);
            }
            let (is_over, ends) =
                (function.nodes[frame.node].note == Note::Exit, || ways.iter().map(|(_, it)| &it.end));
            let is_at_assume = !is_over && !ends().any(End::happens) && ends().any(|end| *end == End::Assumes);
            let is_outgrown = ways.iter().any(|(_, it)| matches!(function.nodes[it.frame.node].note, Note::Limit(_)));
            if frame.stopped || is_at_assume || is_outgrown || ends().any(|end| *end == End::Fault) {
                return excused;
            }
            let mut gets_on = awaits_threads(program, frame);
            for (_, attempt) in ways.into_iter().filter(|(_, attempt)| attempt.end.happens()) {
                let before = |slot: SlotId| state.slots[slot.index()].clone();
                let after = |slot: SlotId| attempt.writes.get(&slot).cloned().unwrap_or_else(|| before(slot));
                let changes = |slot: &SlotId| self.tallies.contains(slot) || self.stuck.is_change(*slot, before, after);
                gets_on |= attempt.writes.keys().any(changes)
                    || match attempt.end {
                        End::Started(group, _) => function.groups[group] != Group::Call,
                        End::Finished(_) => !is_call(program, state, frame),
                        _ => false,
                    };
                let mut next = state.clone();
                next.commit(&Exact, number, attempt, unused.as_ref());
                if let Some(Frame { function, node, locals, .. }) = next.frames.get_mut(number) {
                    let is_dead = |at: usize| !self.live[function.index()][node.index()].contains(&LocalId::new(at));
                    locals
                        .iter_mut()
                        .enumerate()
                        .filter(|(at, _)| is_dead(*at))
                        .for_each(|(_, value)| *value = Int::ZERO);
                }
                self.steps += next.frames.len();
                if !may_wake(program, &next) {
                    self.states.insert(next);
                }
            }
            if gets_on {
                self.suspects.remove(thread_of(program, state, number));
            }
        }
        Ok(())
    }
}

fn awaits_threads(program: &Program, frame: &Frame) -> bool {
    let function = &program.functions[frame.function];
    function.nodes[frame.node].awaits_threads(function, |group| !frame.groups[group.index()].pending.is_zero())
}

fn may_wake(program: &Program, state: &State) -> bool {
    state.frames.values().any(|frame| program.may_wake(&program.functions[frame.function].nodes[frame.node]))
}

fn is_call(program: &Program, state: &State, frame: &Frame) -> bool {
    let kind = |(parent, group): &(Int, _)| program.functions[state.frames[parent].function].groups[*group];
    frame.parent.as_ref().map(kind) == Some(Group::Call)
}

fn has_called(program: &Program, frame: &Frame) -> bool {
    let mut groups = program.functions[frame.function].groups.iter().zip(&frame.groups);
    groups.any(|(kind, children)| *kind == Group::Call && !children.pending.is_zero())
}

fn thread_of<'a>(program: &Program, state: &'a State, mut number: &'a Int) -> &'a Int {
    while let Some((parent, _)) =
        state.frames[number].parent.as_ref().filter(|_| is_call(program, state, &state.frames[number]))
    {
        number = parent;
    }
    number
}
