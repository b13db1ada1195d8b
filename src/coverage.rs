//! Sets of runs that were searched in full: what a `bounded` verdict claims.
//!
//! A [`Coverage`] is one claim with all of its conditions. Claims are never merged, since a bound without the
//! conditions under which it was reached is untrue.

use std::fmt;

use crate::int::{Int, grouped};

/// No failure in any of the `runs` that also meets every one of the `cuts`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coverage {
    pub runs: Runs,
    pub cuts: Vec<Cut>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runs {
    /// Those of at most so many steps. Searching them took so many states.
    Steps { steps: u64, states: u64 },
    /// Those that fit so many phases.
    Phases(u32),
    /// Those of any length, with at most so many changes of control and so many reversals of each counter. A search
    /// that stores states says how many it took.
    AnyLength { switches: Option<u32>, reversals: Option<u32>, states: Option<u64> },
}

/// A condition on runs, outside which a method has not looked. It displays as a phrase that can follow "runs in which".
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cut {
    /// `*` on `int` gives a value of at most this magnitude.
    Window(Int),
    /// `*` on a large range gives a value this near to 0 or to an end.
    RangeWindow(Int),
    /// Each step takes one of its first so many paths.
    Paths(usize),
    /// No product has more bits than this.
    ProductBits(usize),
    /// A factor, divisor or mask that is not constant is this near to its least magnitude.
    Factors(i32),
    /// At most so many frames of a function hold an integer local with many values.
    Registers {
        function: String,
        frames: u8,
    },
    /// A deadlock's threads wait on conditions that the method could decide.
    PlainWaits,
    Switches(u32),
    Reversals(u32),
    /// At most so many steps choose a value, or assign to a counter other than by adding a constant.
    Assignments(u32),
    /// Each sum of counters that a guard compares reverses at most so often.
    CombinedReversals(u32),
    /// The bounds on counters apply to the locals that have many values as well.
    LocalsAsCounters,
    /// At most so many objects that `new` made are in use at once, of each struct.
    Objects(u32),
    /// In a result with several `int`s that goes from one frame to another, all but the last fit in so many bits.
    ResultBits(usize),
}

impl Runs {
    pub const ALL: Runs = Runs::AnyLength { switches: None, reversals: None, states: None };
}

impl Coverage {
    /// The same runs, under further conditions.
    pub fn and(mut self, cuts: impl IntoIterator<Item = Cut>) -> Coverage {
        for cut in cuts {
            if !self.cuts.contains(&cut) {
                self.cuts.push(cut);
            }
        }
        self
    }

    /// A claim that follows from each of the two, if one can be stated: what holds of two targets together.
    pub fn common(&self, other: &Coverage) -> Option<Coverage> {
        let (own, others) = (self.as_condition(), other.as_condition());
        let runs = match (self.runs, other.runs) {
            (Runs::Phases(one), Runs::Phases(other)) => Runs::Phases(one.min(other)),
            (Runs::Steps { steps, states }, Runs::Steps { steps: other, states: more }) => {
                Runs::Steps { steps: steps.min(other), states: states.max(more) }
            }
            (one, other) if one == other => one,
            (runs, _) if others.is_some() => return Some(self.with(runs, other).and(others.into_iter().flatten())),
            (_, runs) if own.is_some() => return Some(self.with(runs, other).and(own.into_iter().flatten())),
            _ => return None,
        };
        Some(self.with(runs, other))
    }

    fn with(&self, runs: Runs, other: &Coverage) -> Coverage {
        Coverage { runs, cuts: self.cuts.clone() }.and(other.cuts.iter().cloned())
    }

    /// The bound as cuts, if it does not limit the length of runs.
    fn as_condition(&self) -> Option<Vec<Cut>> {
        match self.runs {
            Runs::AnyLength { switches, reversals, .. } => {
                Some(switches.map(Cut::Switches).into_iter().chain(reversals.map(Cut::Reversals)).collect())
            }
            Runs::Steps { .. } | Runs::Phases(_) => None,
        }
    }
}

impl From<Runs> for Coverage {
    fn from(runs: Runs) -> Coverage {
        Coverage { runs, cuts: Vec::new() }
    }
}

impl fmt::Display for Cut {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |number: u32, noun: &str| format!("{number} {noun}{}", if number == 1 { "" } else { "s" });
        match self {
            Cut::Window(most) => write!(out, "each `*` on `int` is from -{0} to {0}", grouped(most)),
            Cut::RangeWindow(most) => write!(out, "`*` on a large range is within {} of 0 or of an end", grouped(most)),
            Cut::Paths(most) => write!(out, "each step takes one of its first {} paths", grouped(&(*most).into())),
            Cut::ProductBits(most) => write!(out, "no product has more than {} bits", grouped(&(*most).into())),
            Cut::Factors(most) => write!(out, "a variable factor, divisor or mask is within {most} of its least magnitude"),
            Cut::Registers { function, frames } => {
                let calls = count((*frames).into(), "call");
                write!(out, "at most {calls} of `{function}` at a time can hold an integer local with many values")
            }
            Cut::PlainWaits => out.write_str(
                "no thread of a deadlock waits on a condition that depends on a `*`, or on a value that was left out",
            ),
            Cut::Switches(most) => write!(out, "the finite state changes at most {}", count(*most, "time")),
            Cut::Reversals(most) => write!(out, "each counter reverses at most {}", count(*most, "time")),
            Cut::Assignments(most) => {
                write!(
                    out,
                    "at most {most} steps choose a value, or assign to a counter other than by adding a constant"
                )
            }
            Cut::CombinedReversals(most) => {
                write!(
                    out,
                    "each combination of counters that is compared, or stored in a smaller type, reverses at most {most} times"
                )
            }
            Cut::Objects(most) => {
                write!(
                    out,
                    "at most {} objects of each struct that `new` makes are in use at once",
                    grouped(&(*most).into())
                )
            }
            Cut::ResultBits(most) => write!(out, "the `int`s of a returned tuple, array or payload fit in {most} bits"),
            Cut::LocalsAsCounters => out.write_str(
                "each local with many values counts as one counter, which starts at 0 and which all threads and calls share",
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_two_targets_share_keeps_the_conditions_of_both() {
        let shallow = Coverage::from(Runs::Phases(2)).and([Cut::Factors(16)]);
        let deep = Coverage::from(Runs::Phases(9)).and([Cut::PlainWaits]);
        let both = Coverage::from(Runs::Phases(2)).and([Cut::PlainWaits, Cut::Factors(16)]);
        assert_eq!(deep.common(&shallow), Some(both));

        let complete = Coverage::from(Runs::AnyLength { switches: Some(1), reversals: Some(0), states: None })
            .and([Cut::Assignments(1)]);
        let common = complete.common(&Runs::Phases(4).into()).unwrap();
        assert_eq!(common.runs, Runs::Phases(4));
        assert_eq!(common.cuts, [Cut::Assignments(1), Cut::Switches(1), Cut::Reversals(0)]);
        assert_eq!(deep.common(&Runs::Steps { steps: 3, states: 9 }.into()), None);
    }
}
