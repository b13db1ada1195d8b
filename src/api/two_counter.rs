//! Hague and Lin's reduction from two-counter machines, which shows that senescent systems with reversal-bounded
//! counters are undecidable.
//!
//! A counter's value is the number of its *unit* leaves that are young enough to be rewritten. A zero test does not
//! look at them: it lets them all grow old. If there were any, the run has cheated, and has made more units than it
//! can ever take away. Reversal-bounded counters tally both, and are compared at the end.
//!
//! ```
//! use rplc::two_counter::{Counter, Instruction, Operation, to_system};
//! use rplc::{Answer, Options};
//!
//! let cheat = [
//!     Instruction { from: 0, operation: Operation::Increment(Counter::First), to: 1 },
//!     Instruction { from: 1, operation: Operation::IfZero(Counter::First), to: 2 },
//! ];
//! assert!(matches!(to_system(&cheat, 0, 2)?.reach(&Options::default())?, Answer::Unreachable));
//! # Ok::<(), rplc::Error>(())
//! ```

use std::collections::BTreeSet;

use super::{Builder, Error, Rule, System, Trees};

/// One of a machine's two counters, which hold natural numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counter {
    /// Counter 0.
    First,
    /// Counter 1.
    Second,
}

/// What an instruction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Adds 1.
    Increment(Counter),
    /// Takes 1 away; possible only above 0.
    Decrement(Counter),
    /// Does nothing; possible only at 0.
    IfZero(Counter),
}

/// A move between two numbered states. Any number of them may leave a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instruction {
    /// The state before.
    pub from: u32,
    /// What happens to the counters.
    pub operation: Operation,
    /// The state after.
    pub to: u32,
}

/// A system with lifespan 1 and one reversal, which reaches its target exactly if the machine can go from `start` to
/// `halt` with both counters 0 at both ends.
///
/// # Errors
///
/// [`Error::Invalid`] if the system would be larger than a `.gtrs` file may be.
pub fn to_system(machine: &[Instruction], start: u32, halt: u32) -> Result<System, Error> {
    let mut builder = Builder::new();
    builder.lifespan(1).reversals(Some(1));
    let state = |number: u32| format!("m{number}");
    let idle = |name: &str, from: &str, to: &str| Rule::new(name, (from, "source"), (to, "source"));
    // Each state, with the counter whose units are left to grow old in it.
    let mut states = BTreeSet::from([(state(start), None)]);

    for &Instruction { from, operation, to } in machine {
        let (from, to) = (state(from), state(to));
        let (Operation::Increment(counter) | Operation::Decrement(counter) | Operation::IfZero(counter)) = operation;
        let (counter, unit) = (counter as usize, UNITS[counter as usize]);
        builder.rule(match operation {
            Operation::Increment(_) => {
                Rule::new("increment", (&from, "source"), (&to, Trees::node("pair", [unit, "source"])))
                    .update(&format!("made{counter} += 1"))
            }
            Operation::Decrement(_) => {
                Rule::new("decrement", (&from, unit), (&to, "spent")).update(&format!("taken{counter} += 1"))
            }
            Operation::IfZero(_) => idle("test", &from, &format!("{to}_test{counter}")),
        });
        if let Operation::IfZero(_) = operation {
            states.insert((format!("{to}_test{counter}"), Some((unit, to.clone()))));
        }
        states.insert((to, None));
    }
    for (state, test) in &states {
        for leaf in ["source", UNITS[0], UNITS[1]] {
            if test.as_ref().is_none_or(|(ageing, _)| *ageing != leaf) {
                builder.rule(Rule::new("refresh", (state, leaf), (state, leaf)));
            }
        }
        if let Some((_, next)) = test {
            builder.rule(idle("pass", state, next));
        }
    }

    builder.rule(idle("finish", &state(halt), "compare"));
    for counter in 0..2 {
        let (made, taken) = (format!("made{counter}"), format!("taken{counter}"));
        // The guard is not needed for the reduction, but lets the search of a stuck machine end.
        let pair_off = idle("pair_off", "compare", "compare").when(&format!("{made} > 0"));
        builder
            .counter(&made)
            .counter(&taken)
            .rule(pair_off.update(&format!("{made} -= 1")).update(&format!("{taken} -= 1")));
    }
    builder.rule(idle("accept", "compare", "halt").when("made0 == 0 && taken0 == 0 && made1 == 0 && taken1 == 0"));
    builder.init(&state(start), "source", None).target(Some("halt"), Trees::any(), None).build()
}

const UNITS: [&str; 2] = ["unit0", "unit1"];

#[cfg(test)]
mod tests {
    use super::Counter::{First, Second};
    use super::Operation::{Decrement, IfZero, Increment};
    use super::*;
    use crate::{Answer, Options};

    /// Runs the machine itself, which must have finitely many configurations.
    fn halts(machine: &[Instruction], halt: u32) -> bool {
        let mut seen = BTreeSet::new();
        let mut pending = vec![(0, [0, 0])];
        while let Some((state, values)) = pending.pop() {
            if !seen.insert((state, values)) {
                continue;
            }
            for instruction in machine.iter().filter(|instruction| instruction.from == state) {
                let mut next = values;
                match instruction.operation {
                    Increment(counter) => next[counter as usize] += 1,
                    Decrement(counter) if values[counter as usize] > 0 => next[counter as usize] -= 1,
                    IfZero(counter) if values[counter as usize] == 0 => {}
                    _ => continue,
                }
                pending.push((instruction.to, next));
            }
        }
        seen.contains(&(halt, [0, 0]))
    }

    /// Checks the reduction against the machine, and says whether it halts.
    fn agreed(instructions: &[(u32, Operation, u32)], halt: u32) -> bool {
        let machine: Vec<_> =
            instructions.iter().map(|&(from, operation, to)| Instruction { from, operation, to }).collect();
        match (to_system(&machine, 0, halt).unwrap().reach(&Options::default()).unwrap(), halts(&machine, halt)) {
            (Answer::Reachable(_), true) => true,
            (Answer::Unreachable, false) => false,
            (answer, halts) => panic!("{instructions:?} halts: {halts}, but the system is {answer:?}"),
        }
    }

    #[test]
    fn a_loop_that_moves_a_counter_must_move_all_of_it() {
        let mut machine = vec![
            (0, Increment(First), 1),
            (1, Increment(First), 2),
            (2, Decrement(First), 3),
            (3, Increment(Second), 2),
            (2, IfZero(First), 4),
            (4, Decrement(Second), 5),
            (5, IfZero(Second), 6),
        ];
        assert!(!agreed(&machine, 6));
        machine.push((5, Decrement(Second), 5));
        assert!(agreed(&machine, 6));
    }

    #[test]
    fn random_machines_halt_exactly_when_their_systems_reach() {
        let halting = (0..60).filter(|&seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            let instruction = |index: u32| {
                let operation = random.choice([Increment, Decrement, Decrement, IfZero]).unwrap();
                (index / 2, operation(random.choice([First, First, Second]).unwrap()), index / 2 + 1)
            };
            agreed(&(0..8).map(instruction).collect::<Vec<_>>(), 4)
        });
        assert!((5..55).contains(&halting.count()));
    }
}
