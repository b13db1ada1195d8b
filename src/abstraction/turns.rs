//! Macro moves for loops that several frames take in turns, each making room for the other.
//!
//! A rule rewrites one subtree, so it cannot step two frames. Instead a frame *parks* at the head of its loop and
//! raises a flag. While the flag is up, another frame's macro may include whole rounds of the parked frame's loop,
//! which leave that frame as it was.

use dashu_base::{Abs, Gcd};

use super::accelerate::Accelerator;
use super::change::{Actor, Change};
use super::labels::LabelId;
use super::moves::Move;
use super::variables::{Purpose, Variables};
use crate::gtrs;
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown};
use crate::program::Domain;

const MOST_LOOPS: usize = 64;
const MOST_STEPS: usize = 600;
const MOST_MACROS: usize = 24;
/// The most loops in one macro, and the most rounds of each.
const MOST_PARTNERS: usize = 4;
const MOST_ROUNDS: u8 = 64;

pub fn add_turn_taking(accelerator: &mut Accelerator<'_>, is_loop_head: impl Fn(LabelId) -> bool) {
    let mut loops = accelerator.rounds(is_loop_head);
    loops.truncate(MOST_LOOPS);
    // A round that copies a counter cannot repeat within a phase, but a leap can take it.
    let copies = |round: &&Move| {
        let variables = &*accelerator.variables;
        round.change.writes.keys().all(|var| variables.is_counter(*var))
    };
    loops.iter().filter(copies).cloned().collect::<Vec<_>>().into_iter().for_each(|round| _ = accelerator.add(round));
    let mut drafts: Vec<(Move, Vec<usize>)> =
        loops.iter().cloned().enumerate().map(|(at, each)| (each, vec![at])).collect();
    let (mut next, mut added) = (0, 0);
    while let Some((draft, members)) = drafts.get(next).cloned().filter(|_| next < MOST_LOOPS * MOST_PARTNERS) {
        next += 1;
        for (at, partner) in loops.iter().enumerate().filter(|(at, _)| !members.contains(at)) {
            if accelerator.budget.check().is_err() {
                return;
            }
            let Some(change) = take_turns(&draft, partner, accelerator.variables) else { continue };
            let whole = Move { change, ..draft.clone() };
            if members.len() + 1 < MOST_PARTNERS {
                drafts.push((whole.clone(), members.iter().copied().chain([at]).collect()));
            }
            if added < MOST_MACROS && whole.change.is_repeatable(accelerator.variables) {
                added += usize::from(with_parking(whole, accelerator));
            }
        }
    }
}

/// Rounds of `own` and then of `partner`, so that something which `own` uses up is put back.
fn take_turns(own: &Move, partner: &Move, variables: &Variables) -> Option<Change> {
    let (own_rounds, partner_rounds) = balance(&own.change, &partner.change, variables)?;
    let other = if partner.from == own.from { Actor::Own } else { Actor::Parked(partner.from) };
    let rounds =
        [(own.change.clone(), own_rounds), (partner.change.clone().with_actor(Actor::Own, other), partner_rounds)];
    let mut sequence = rounds.iter().flat_map(|(change, count)| std::iter::repeat_n(change, usize::from(*count)));
    let short =
        rounds.iter().map(|(change, count)| change.steps.len() * usize::from(*count)).sum::<usize>() <= MOST_STEPS;
    short.then_some(())?;
    sequence.try_fold(Change::default(), |whole, next| whole.then(next, variables))
}

/// How many rounds of each cancel out, on some quantity that the guard of `own` needs and its update spends.
fn balance(own: &Change, partner: &Change, variables: &Variables) -> Option<(u8, u8)> {
    if own
        .writes
        .iter()
        .any(|(var, value)| !variables.is_counter(*var) && partner.writes.get(var).is_some_and(|other| other != value))
    {
        return Some((1, 1));
    }
    let mut found = None;
    own.guard.formula().visit_atoms(&mut |atom, expression| {
        let [spent, regained] = [own, partner].map(|change| shift(expression, change));
        if !spent.is_zero() && (spent < Int::ZERO || !matches!(atom, Formula::NonNegative(_))) {
            let common = Int::from((&spent).gcd(&regained));
            let rounds =
                |shift: &Int| u8::try_from(&(shift / &common).abs()).ok().filter(|count| *count <= MOST_ROUNDS);
            if &spent * &regained < Int::ZERO {
                found = found.or(rounds(&regained).zip(rounds(&spent)));
            }
        }
    });
    found
}

/// What the increments of a change add to an expression.
fn shift(expression: &Linear, change: &Change) -> Int {
    expression.without_constant().evaluate(&|unknown| match unknown {
        Unknown::Var(var) => {
            change.writes.get(&var).and_then(|value| gtrs::increment(var, value)).cloned().unwrap_or_default()
        }
        Unknown::Choice(_) => Int::ZERO,
    })
}

/// Adds the move, guarded by the flags of the frames whose steps it takes.
fn with_parking(mut whole: Move, accelerator: &mut Accelerator<'_>) -> bool {
    let parked = whole
        .change
        .steps
        .iter()
        .filter_map(|step| if let Actor::Parked(label) = step.actor { Some(label) } else { None });
    for label in parked.collect::<Vec<LabelId>>() {
        let flag = accelerator.variables.get(Purpose::Parked(label), &Domain::Bool, || format!("parked{}", label.0));
        if !whole.change.guard.assume(&Formula::positive(Linear::var(flag)), accelerator.variables) {
            return false;
        }
        if !accelerator.moves.parking.contains(&label) {
            accelerator.moves.parking.push(label);
        }
    }
    accelerator.add(whole)
}
