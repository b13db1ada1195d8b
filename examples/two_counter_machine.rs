//! Runs a two-counter machine as a senescent rewrite system: `cargo run --example two_counter_machine`.

use rplc::two_counter::Counter::{First, Second};
use rplc::two_counter::Operation::{Decrement, IfZero, Increment};
use rplc::two_counter::{Instruction, to_system};
use rplc::{Answer, Options};

fn main() -> Result<(), rplc::Error> {
    // Counts to 2, moves that to the second counter, and counts down again.
    let machine = [
        (0, Increment(First), 1),
        (1, Increment(First), 2),
        (2, Decrement(First), 3),
        (3, Increment(Second), 2),
        (2, IfZero(First), 4),
        (4, Decrement(Second), 4),
        (4, IfZero(Second), 5),
    ]
    .map(|(from, operation, to)| Instruction { from, operation, to });

    let system = to_system(&machine, 0, 5)?;
    println!("{system}");
    match system.reach(&Options::default())? {
        Answer::Reachable(witness) => println!("The machine halts.\n{witness}"),
        Answer::Unreachable => println!("The machine does not halt."),
        Answer::Bounded(why) | Answer::Unknown(why) => println!("Undecided: {why}."),
    }
    Ok(())
}
