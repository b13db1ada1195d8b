//! Who is to blame for a race, a stuck thread or a run without end, from the evidence that the replay has accepted.

use indexmap::IndexMap;

use super::cause::waiting;
use super::slice::Criterion;
use super::{CallStack, Cause, Deed, Doing, Ending, Passage, Repeat, Story, Thread, Threads, Told, Waiting};
use crate::int::Int;
use crate::program::replay::Table;
use crate::program::replay::evidence::{Access, Evidence, Rest};
use crate::program::semantics::State;
use crate::program::{Note, Program};

pub fn find(
    program: &Program,
    state: &State<Table>,
    story: &Story,
    evidence: Evidence,
    criterion: &mut Criterion,
) -> Cause {
    let (waiting, ending) = match evidence {
        Evidence::Race(accesses) => (accesses.map(|access| accessor(program, state, access)).into(), None),
        Evidence::Stuck { frames } => {
            let mut stuck =
                waiting(program, state, |family| frames.iter().any(|number| family.holds(number)), criterion);
            stuck.iter_mut().for_each(|threads| threads.doing = Doing::Stuck);
            (stuck, Some(Ending::Stuck))
        }
        Evidence::Ended => match state.frames.member(&Int::ZERO) {
            Some(main) if program.functions[main.function].nodes[main.node].note != Note::Exit => {
                (waiting(program, state, |_| true, criterion), Some(Ending::Deadlock))
            }
            _ => (Vec::new(), Some(Ending::Finished)),
        },
        Evidence::Endless { resting, inside } => {
            let round = story.endless().map_or(&[][..], Repeat::first_round);
            let steps: Vec<Told> = round.iter().flat_map(Passage::steps).cloned().collect();
            let mut all = in_the_loop(program, state, &resting, &steps, criterion);
            // The thread that the check is about comes first, and then those that explain the most.
            let subject = inside.filter(|number| state.frames.family(number).is_some());
            let subject = subject.map(|number| Threads::default().of(program, &state.frames, &number));
            all.sort_by_key(|threads| (Some(&threads.first) != subject.as_ref(), threads.doing == Doing::Joins));
            (all, Some(Ending::Endless(program.properties.fairness)))
        }
    };
    Cause { waiting, ending, ..Cause::default() }
}

fn accessor(
    program: &Program,
    state: &State<Table>,
    Access { frame, node, slot, writes, is_plain }: Access,
) -> Waiting {
    let function = state.frames.member(&frame).expect("the frame is about to move").function;
    let name = program.variable_at(slot).map_or(&program.slots[slot].name, |variable| &variable.name).clone();
    Waiting {
        first: Threads::default().of(program, &state.frames, &frame),
        count: Int::ONE,
        span: program.functions[function].nodes[node].span,
        doing: Doing::Accesses { name, writes, is_plain },
        values: Vec::new(),
        last_writer: None,
        stack: CallStack::of(program, &state.frames, &frame, node),
    }
}

fn in_the_loop(
    program: &Program,
    state: &State<Table>,
    resting: &[Rest],
    steps: &[Told],
    criterion: &mut Criterion,
) -> Vec<Waiting> {
    let mut at_rest = |is_passed_over: bool| {
        waiting(
            program,
            state,
            |family| resting.iter().any(|rest| rest.is_passed_over == is_passed_over && family.holds(&rest.frame)),
            criterion,
        )
    };
    let mut all = at_rest(true);
    for starved in &mut all {
        let is_in_the_way =
            |told: &&Told| told.changes.iter().any(|change| starved.values.iter().any(|it| it.name == change.name));
        starved.doing =
            Doing::Starves(first_steps(steps.iter().filter(is_in_the_way)).map(|told| told.thread.clone()).collect());
        starved.values.clear();
    }
    all.extend(at_rest(false));
    let looping = |told: &Told| Waiting {
        first: told.thread.clone(),
        count: Int::ONE,
        span: told.statement,
        doing: Doing::Loops,
        values: Vec::new(),
        last_writer: None,
        stack: CallStack::of_step(program, &state.frames, told),
    };
    let of_deed = |is_wanted: fn(&Deed) -> bool| steps.iter().filter(move |told| is_wanted(&told.deed));
    let written = of_deed(|deed| !matches!(deed, Deed::Hidden | Deed::Bookkeeping));
    all.extend(first_steps(written.chain(of_deed(|deed| *deed == Deed::Bookkeeping))).map(looping));
    all
}

/// Of each thread.
fn first_steps<'a>(steps: impl Iterator<Item = &'a Told>) -> impl Iterator<Item = &'a Told> {
    let mut firsts: IndexMap<&Int, &Told> = IndexMap::new();
    for told @ Told { thread: Thread { number, .. }, .. } in steps {
        firsts.entry(number).or_insert(told);
    }
    firsts.into_values()
}
