//! The thread that a frame belongs to: a call runs on the thread of its caller.

use rustc_hash::FxHashMap;

use crate::int::Int;
use crate::program::replay::Table;
use crate::program::semantics::Frame;
use crate::program::{Group, Program};

/// A thread is known by its first frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Thread {
    pub number: Int,
    /// The [title](crate::program::Function::title) of the function that it began in.
    pub function: String,
    pub is_main: bool,
}

/// Finds threads, and remembers them so that deep recursion is not climbed at every step.
#[derive(Default)]
pub struct Threads {
    known: FxHashMap<Int, Thread>,
}

impl Threads {
    /// The thread of a live frame.
    pub fn of(&mut self, program: &Program, frames: &Table, number: &Int) -> Thread {
        let mut at = number.clone();
        // Where the climb entered each family.
        let mut entered: FxHashMap<&Int, Int> = FxHashMap::default();
        let thread = loop {
            if let Some(thread) = self.known.get(&at) {
                break thread.clone();
            }
            let family = frames.family(&at).expect("callers outlive their calls");
            // To come back to a family is to be in a recursion that runs through all of it.
            if let Some(before) = entered.insert(&family.first, at.clone()) {
                at = if at < before { &family.first } else { &family.last }.clone();
            }
            let frame = family.member(&at);
            match Threads::caller(program, frames, &frame) {
                Some(caller) => at = caller.clone(),
                None => {
                    let function = program.functions[frame.function].title.clone();
                    break Thread { number: at, function, is_main: frame.parent.is_none() };
                }
            }
        };
        self.known.insert(number.clone(), thread.clone());
        thread
    }

    /// The frame that called this one, unless it is the first of its thread.
    pub fn caller<'a>(program: &Program, frames: &Table, frame: &'a Frame) -> Option<&'a Int> {
        let (parent, group) = frame.parent.as_ref()?;
        let function = frames.family(parent)?.frame.function;
        (program.functions[function].groups[*group] == Group::Call).then_some(parent)
    }

    /// The frame has finished, and its number may be used again.
    pub fn forget(&mut self, number: &Int) {
        self.known.remove(number);
    }
}
