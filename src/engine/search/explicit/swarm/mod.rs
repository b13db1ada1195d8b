//! The members of the swarm for a program.

mod best_first;
mod distance;
mod walks;

use fastrand::Rng;

use self::best_first::BestFirst;
use self::walks::Walks;
use super::breadth::Search;
use super::explorer::Explorer;
use super::report::Reporter;
use super::stepping::window::Window;
use crate::budget::{Budget, Stop};
use crate::engine::Board;
use crate::engine::search::swarm::{Deepening, MOST_BYTES, Member, Swarm};
use crate::int::Int;
use crate::program::semantics::random::{self, Ending};
use crate::program::{Expr, Program};

/// The work after which a member first starts afresh.
const FIRST_ALLOWANCE: u64 = 1 << 17;
/// A `*` with more values than this is worth the runs that sample it.
const MANY_VALUES: u8 = 64;

pub fn swarm<'a>(program: &'a Program, budget: &'a Budget, board: &'a dyn Board) -> Swarm<'a> {
    let reporter = || Reporter::for_swarm(program, budget, board);
    let mut members = vec![(walks(reporter()), 4), (capped(reporter()), 3), (best_first(reporter(), Vec::new()), 1)];
    let goals = distance::goals(program);
    members.extend((!goals.is_empty()).then(|| (best_first(reporter(), goals), 1)));
    members.extend(has_wide_choice(program).then(|| (sampled(reporter()), 1)));
    Swarm::new(budget, members)
}

/// Random runs under all kinds of policy.
fn walks(mut reporter: Reporter<'_>) -> Member<'_> {
    let (mut restarts, mut current) = (Restarts::new(1), None);
    Box::new(move || {
        let walks = current.get_or_insert_with(|| Walks::new(restarts.explorer(&reporter), restarts.random.fork()));
        walks.walk(&mut reporter)?;
        if restarts.is_due(&walks.explorer, 0, walks.explorer.mover.window.cuts.by_window()) {
            current = None;
        }
        Ok(true)
    })
}

/// Breadth-first search among at most 1, 2, 3, … threads and calls.
fn capped(mut reporter: Reporter<'_>) -> Member<'_> {
    let (mut deepening, mut current) = (Deepening::new(4 * FIRST_ALLOWANCE), None);
    Box::new(move || {
        let search = current.get_or_insert_with(|| {
            let mut explorer = reporter.explorer(Window::new(reporter.program, 1), true);
            explorer.cap = Some(deepening.cap as u32);
            Search::new(explorer, reporter.wanted())
        });
        let failures = search.advance()?;
        reporter.report(&failures, |failure| search.witness(failure))?;
        let is_spent =
            search.explorer.work > deepening.allowance || search.explorer.bytes(search.states()) > MOST_BYTES;
        if !search.is_exhausted() && !is_spent {
            return Ok(true);
        }
        let has_more = deepening.advance(search.is_exhausted(), search.explorer.refused.map(|size| size as usize));
        current = None;
        Ok(has_more)
    })
}

/// Depth-first search, steered to one of the goals if there are any.
fn best_first<'a>(mut reporter: Reporter<'a>, goals: Vec<distance::Goal<'a>>) -> Member<'a> {
    let (mut restarts, mut current) = (Restarts::new(2), None);
    Box::new(move || {
        let search = current.get_or_insert_with(|| {
            let goal = goals.get(restarts.count % goals.len().max(1)).copied();
            BestFirst::new(restarts.explorer(&reporter), goal, reporter.wanted(), restarts.random.fork())
        });
        let failures = search.advance()?;
        reporter.report(&failures, |failure| search.witness(failure))?;
        if search.is_exhausted() || restarts.is_due(&search.explorer, search.bytes(), true) {
            current = None;
        }
        Ok(true)
    })
}

/// The runs of `rplc run`, which draw each value at random where the other members would list a window of them.
fn sampled(mut reporter: Reporter<'_>) -> Member<'_> {
    let mut seed = 0;
    Box::new(move || {
        seed += 1;
        let options = random::Options {
            seed,
            max_steps: 32 << seed.trailing_zeros().min(8),
            stops_at: random::Stops::FailureOrGoal,
        };
        let run = random::run(reporter.program, options, reporter.budget);
        match (run.ending, reporter.program.deadlock) {
            (Ending::Failed(check), _) => reporter.report_run(check, run.schedule(), false)?,
            (Ending::Stuck, Some(check)) => reporter.report_run(check, run.schedule(), true)?,
            _ => {}
        }
        Ok::<_, Stop>(true)
    })
}

/// Gives a member a fresh start now and then, each time with more work and with other values for `*`.
struct Restarts {
    count: usize,
    random: Rng,
}

impl Restarts {
    fn new(seed: u64) -> Self {
        Restarts { count: 0, random: Rng::with_seed(seed) }
    }

    /// Every other window has only its edges: where more threads or tokens allow more runs, the greatest value stands
    /// in for all below it.
    fn explorer<'a>(&mut self, reporter: &Reporter<'a>) -> Explorer<'a> {
        let (program, round) = (reporter.program, self.count as u32 / 2);
        let window = match self.count % 2 {
            0 => Window::new(program, 1 + round % 3),
            _ => Window::edges(program, 8 << (2 * (round % 4))),
        };
        self.count += 1;
        reporter.explorer(window, true)
    }

    fn is_due(&self, explorer: &Explorer<'_>, stored: usize, would_differ: bool) -> bool {
        let is_spent = explorer.work > FIRST_ALLOWANCE << (self.count / 3).min(8);
        is_spent && would_differ || stored + explorer.own_bytes() > MOST_BYTES
    }
}

fn has_wide_choice(program: &Program) -> bool {
    let mut found = false;
    for node in program.functions.iter().chain([&program.setup]).flat_map(|function| &function.nodes) {
        node.action.walk(&mut |expr| {
            let Expr::Any(domain) = expr else { return };
            found |= domain.bounds().is_none_or(|(low, high)| high - low >= Int::from(MANY_VALUES));
        });
    }
    found
}
