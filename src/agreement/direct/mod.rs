//! Sets the whole front end against a direct interpreter, on random programs with values, objects and channels.
//!
//! The engines and the replay all run the lowered program, so their agreement says nothing of the lowering. Here a
//! program is drawn as a tree. One side interprets that tree, with structured values, a heap, and a rendezvous that is
//! one step. The other prints it, compiles the text, and visits every state of the result. Both must see the same
//! values of the shared variables, the same failing statements, and the same deadlock.

mod generate;
mod interpret;
mod tree;

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use self::generate::generate;
use super::generate::Generated;
use super::seeds;
use crate::budget::Budget;
use crate::lower::compile_for_tests;
use crate::program::narration::shared_values;
use crate::program::semantics::State;
use crate::program::semantics::explore::{Successors, initial_states, successors};
use crate::program::{CheckId, Program};

const MOST_STATES: usize = 4_000;

/// All that can be seen of a program from outside.
#[derive(Debug, Default, PartialEq, Eq)]
struct Behaviour {
    /// The shared values that hold no references, in each state.
    valuations: BTreeSet<String>,
    /// The numbers of the statements.
    failures: BTreeSet<usize>,
    deadlocks: bool,
}

#[test]
fn the_lowering_agrees_with_a_direct_interpreter() {
    let (seeds, mut compared) = (seeds(0..150), 0);
    for seed in seeds.clone() {
        let tree = generate(seed);
        let (text, Some(expected)) = (tree.text(), interpret::behaviour(&tree)) else { continue };
        let program = with_room(compile_for_tests(&text, true));
        let Some(found) = behaviour(&program) else { continue };
        assert_eq!(found, expected, "seed {seed}:\n{text}");
        compared += 1;
    }
    eprintln!("{compared} programs were compared");
    assert!(compared > (seeds.end - seeds.start) / 2, "only {compared} programs were small enough");
}

/// The same programs, for setting the engines against each other.
pub fn source(seed: u64) -> Generated {
    Generated { source: generate(seed).text(), deadlock: seed.is_multiple_of(2) }
}

/// With pools that no run of a random program exhausts.
pub fn with_room(mut program: Program) -> Program {
    while program.growth.as_ref().is_some_and(|growth| growth.objects < 16) {
        program = program.grown(&Budget::unlimited()).expect("the pools can grow");
    }
    program
}

fn behaviour(program: &Program) -> Option<Behaviour> {
    let (mut behaviour, mut seen) = (Behaviour::default(), FxHashSet::<State>::default());
    let mut pending: Vec<Successors> = vec![initial_states(program, 0)];
    while let Some(next) = pending.pop() {
        behaviour.deadlocks |= next.deadlock;
        for step in next.moves {
            behaviour.failures.extend(step.failed.iter().map(|check| statement_of(program, *check)));
            let Some(state) = step.state.filter(|state| seen.insert(state.clone())) else { continue };
            let shown = shared_values(program, &state.slots).into_iter().filter(|shared| shared.name.starts_with('v'));
            behaviour.valuations.insert(valuation(shown.map(|shared| shared.value.to_string())));
            pending.push(successors(program, &state, 0));
        }
        if seen.len() > MOST_STATES {
            return None;
        }
    }
    Some(behaviour)
}

/// Without brackets, since a trace shows a shared array element by element.
fn valuation(values: impl Iterator<Item = String>) -> String {
    values.map(|value| value.replace(['[', ']'], "") + ", ").collect()
}

/// Each line ends in a comment with the number of its statement.
fn statement_of(program: &Program, check: CheckId) -> usize {
    let rest = &program.sources.files[0].text[program.checks[check].span.start as usize..];
    rest.lines().next().and_then(|line| line.rsplit("// ").next()?.parse().ok()).expect("a check is in a statement")
}
