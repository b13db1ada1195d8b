//! A swarm: many cheap and incomplete searches that share the time (Holzmann, Joshi and Groce).
//!
//! Breadth-first search drowns among twenty threads, though a random run may fail at once. Each member is blind to
//! some bugs, and they are blind to different ones. A swarm only finds failures: it proves and claims nothing.

use std::time::{Duration, Instant};

use crate::budget::{Budget, Stop};
use crate::engine::{Method, Progress, Reason};

/// What a swarm finds, it mostly finds soon. After this much time it counts as stalled.
const PROMISING: Duration = Duration::from_millis(700);
/// The time for shrinking one run.
pub const SHRINKING: Duration = Duration::from_millis(200);
/// A member that stores more than this starts afresh, so that memory goes to the search that can prove something.
pub const MOST_BYTES: usize = 24 << 20;

/// Works for about a millisecond, and says whether it has more to try.
pub type Member<'a> = Box<dyn FnMut() -> Result<bool, Stop> + 'a>;

pub struct Swarm<'a> {
    budget: &'a Budget,
    /// Each with its weight, and its time so far divided by that.
    members: Vec<(Member<'a>, u32, Duration)>,
    spent: Duration,
}

impl<'a> Swarm<'a> {
    pub fn new(budget: &'a Budget, members: impl IntoIterator<Item = (Member<'a>, u32)>) -> Self {
        let members = members.into_iter().map(|(member, weight)| (member, weight, Duration::ZERO)).collect();
        Swarm { budget, members, spent: Duration::ZERO }
    }
}

impl Method for Swarm<'_> {
    fn resume(&mut self, slice: Duration) -> Result<Progress, Reason> {
        let end = self.spent + slice;
        while self.spent <= end {
            self.budget.check()?;
            let Some(at) = (0..self.members.len()).min_by_key(|at| self.members[*at].2) else {
                return Ok(Progress::Done);
            };
            let ((member, weight, spent), began) = (&mut self.members[at], Instant::now());
            let has_more = member()?;
            let time = began.elapsed();
            (*spent, self.spent) = (*spent + time / *weight, self.spent + time);
            if !has_more {
                drop(self.members.remove(at));
            }
        }
        Ok(if self.spent < PROMISING { Progress::Advancing } else { Progress::Stalled })
    }
}

/// Which cap on the number of threads a search gets next, and how much work.
///
/// Caps rise from the smallest, so that a bug among three threads is found before the runs of four are tried. One
/// that is not exhausted in time gives way to the next two, and then has another try with more work.
pub struct Deepening {
    pub cap: usize,
    pub allowance: u64,
    /// Every smaller cap has been exhausted.
    floor: usize,
    interruptions: u8,
}

impl Deepening {
    pub fn new(allowance: u64) -> Self {
        Deepening { cap: 1, allowance, floor: 1, interruptions: 0 }
    }

    /// Moves on from a search that has ended. `refused` is the least size that its cap left out. Says whether
    /// a capped search could still do better than one without a cap.
    pub fn advance(&mut self, is_exhausted: bool, refused: Option<usize>) -> bool {
        if refused.is_none() && (is_exhausted || self.cap == self.floor) {
            return false;
        }
        self.interruptions += u8::from(!is_exhausted);
        match refused.filter(|_| self.interruptions < 3) {
            Some(next) if is_exhausted => (self.cap, self.floor) = (next, next),
            Some(next) => self.cap = next,
            None => (self.cap, self.allowance, self.interruptions) = (self.floor, self.allowance.saturating_mul(4), 0),
        }
        true
    }
}
