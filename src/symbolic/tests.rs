//! Both modes against the reference semantics, for all small values of the slots and choices.

use std::collections::BTreeSet;

use super::{Environment, Executor, Interval, Mode, Path, Precision, variable_of};
use crate::budget::Budget;
use crate::int::Int;
use crate::logic::{Linear, Unknown, VarId};
use crate::lower::compile_for_tests;
use crate::program::semantics::paths;
use crate::program::semantics::{End, State, Stepper};
use crate::program::{Program, SlotId};

/// Slot `n` holds `2 * variable n - 1`, to show that terms need not be plain variables.
struct Odd;

impl Environment for Odd {
    fn slot(&self, slot: SlotId) -> Linear {
        Linear::var(variable_of(slot)).scaled(&2.into()) - Linear::constant(1)
    }

    fn bounds(&self, _: VarId) -> Interval {
        Interval::default()
    }
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Slots(Vec<Int>),
    Fails(usize),
    Waits,
    Halts,
}

fn tuples(length: usize, values: std::ops::RangeInclusive<i32>) -> Vec<Vec<Int>> {
    let extend = |tuple: Vec<Int>| values.clone().map(move |value| [&tuple[..], &[value.into()]].concat());
    (0..length).fold(vec![Vec::new()], |all, _| all.into_iter().flat_map(extend).collect())
}

fn concrete(program: &Program, slots: Vec<Int>) -> BTreeSet<Outcome> {
    let state: State = State { slots, ..State::before_setup(program) };
    let (stepper, mut outcomes) = (Stepper::exact(program, &state.slots), BTreeSet::new());
    for (_, attempt) in paths(0, &mut false, |choices| stepper.step(&state.frames[&Int::ZERO], choices)) {
        outcomes.extend(attempt.failed.iter().map(|check| Outcome::Fails(check.index())));
        let mut after = state.clone();
        after.write(&attempt);
        outcomes.extend(match attempt.end {
            End::Moved => Some(Outcome::Slots(after.slots)),
            End::Waits => Some(Outcome::Waits),
            End::Assumes => Some(Outcome::Halts),
            _ => None,
        });
    }
    outcomes
}

/// Compares what the first step of `main` can do, and gives its number of paths in each mode.
fn check(source: &str) -> [usize; 2] {
    let (program, budget) = (compile_for_tests(source, false), Budget::unlimited());
    let (main, slots) = (&program.functions[program.main], || (0..program.slots.len()).map(SlotId::new));
    [Mode::Split(Precision::Under), Mode::Merge].map(|mode| {
        let mut executor = Executor::new(Odd, mode, &budget);
        executor.lists_blocked = true;
        let ends = executor.step(main, main.entry, Path::default()).unwrap();
        let exits = executor.take_exits();
        for variables in tuples(program.slots.len(), -1..=2) {
            let mut outcomes = BTreeSet::new();
            let mut add = |path: &Path, outcome: &dyn Fn(Vec<Int>) -> Outcome| {
                let guard = path.guard.formula();
                for choices in tuples(path.choices as usize, -4..=4) {
                    let value = |unknown| match unknown {
                        Unknown::Var(var) => variables[var.index()].clone(),
                        Unknown::Choice(choice) => choices[choice as usize].clone(),
                    };
                    if guard.holds(&value) {
                        outcomes
                            .insert(outcome(slots().map(|slot| executor.slot(path, slot).evaluate(&value)).collect()));
                    }
                }
            };
            ends.iter().for_each(|(path, _)| add(path, &Outcome::Slots));
            exits.failures.iter().for_each(|failure| add(&failure.path, &|_| Outcome::Fails(failure.check.index())));
            exits.waiting.iter().for_each(|path| add(path, &|_| Outcome::Waits));
            exits.halted.iter().for_each(|path| add(path, &|_| Outcome::Halts));
            let before = variables.iter().map(|value| value * 2 - Int::ONE).collect();
            assert_eq!(outcomes, concrete(&program, before), "{mode:?} at {variables:?}");
        }
        ends.len()
    })
}

#[test]
fn cases_are_split_or_merged() {
    assert_eq!(check("shared x: int; fn main() { atomic { await x > 0; x = max(x - 2, 0); } }"), [2, 1]);
    assert_eq!(check("shared x: int; fn main() { atomic { assume x != 1; x = (x + 1) % 3; } }"), [2, 1]);
}

#[test]
fn an_operand_that_is_skipped_does_not_fault() {
    check("shared i: int; shared a: [int; 2]; fn main() { atomic { assert i > 1 || a[i] > 0; } }");
    check("shared i: int; shared a: [int; 2]; fn main() { atomic { i = if i < 0 { 2 } else { a[i] }; } }");
}

#[test]
fn a_store_reaches_only_the_chosen_element() {
    assert_eq!(check("shared a: [int; 2]; fn main() { atomic { let i: 0..2 = *; a[i] = 2; } }"), [2, 1]);
}

#[test]
fn a_mask_in_a_local_keeps_its_bits() {
    check("shared x: int; fn main() { atomic { let mask = 0; mask = 6; x &= mask; } }");
    check("shared x: int; fn main() { atomic { let mask = 0; mask = -3; x ^= mask; } }");
}
