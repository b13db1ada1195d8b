//! Folds the periodic stretches of a trace into [`Item::Repeat`]s. The run itself stays the same.

use crate::int::Int;
use crate::program::trace::{FrameRef, Item, Step, Trace};

const LONGEST_BODY: usize = 512;
/// Shorter stretches read better written out.
const FEWEST_ROUNDS: usize = 4;
const FEWEST_STEPS: usize = 24;

/// Folds each stretch whose choices repeat and whose frame numbers stay, rise by one or fall by one in each round.
/// `places` says where in the program each item runs, so that a round repeats the same statements.
pub fn compress_at<Place: PartialEq>(trace: Trace, places: &[Place]) -> Trace {
    let mut items = Vec::new();
    let mut at = 0;
    while at < trace.items.len() {
        let rest = Rest { items: &trace.items[at..], places: &places[at..] };
        match rest.best_repeat() {
            Some((body, rounds)) => {
                at += body.len() * rounds;
                items.push(Item::repeat(rounds, body));
            }
            None => {
                items.push(trace.items[at].clone());
                at += 1;
            }
        }
    }
    Trace { items, ..trace }
}

/// The part of a trace that is still to be folded.
struct Rest<'a, Place> {
    items: &'a [Item],
    places: &'a [Place],
}

impl<Place: PartialEq> Rest<'_, Place> {
    /// The body and the number of rounds that save the most steps at the front.
    fn best_repeat(&self) -> Option<(Vec<Step>, usize)> {
        let mut best = None;
        let (mut best_period, mut best_rounds) = (0, 1);
        for period in 1..=LONGEST_BODY.min(self.items.len() / FEWEST_ROUNDS) {
            // A period that fits inside the best stretch ends where that one does (Fine and Wilf).
            if period + best_period <= best_period * best_rounds {
                continue;
            }
            let Some(body) = self.body(period) else { continue };
            let matching = (period..self.items.len()).take_while(|&at| self.continues(&body, at)).count();
            let rounds = 1 + matching / period;
            let saves_more = period * (rounds - 1) > best_period * (best_rounds - 1);
            if rounds >= FEWEST_ROUNDS && period * rounds >= FEWEST_STEPS && saves_more {
                (best_period, best_rounds) = (period, rounds);
                best = Some((body, rounds));
            }
        }
        best
    }

    /// The first round, with the strides that lead to the second.
    fn body(&self, period: usize) -> Option<Vec<Step>> {
        if self.places[..period] != self.places[period..2 * period] {
            return None;
        }
        let strided = |at: usize| {
            let (first, second) = (self.step(at)?, self.step(at + period)?);
            let child = match (&first.child, &second.child) {
                (Some(first), Some(second)) => Some(stride(first, second)?),
                (None, None) => None,
                _ => return None,
            };
            let frame = stride(&first.frame, &second.frame)?;
            (first.choices == second.choices).then(|| Step { frame, choices: first.choices.clone(), child })
        };
        (0..period).map(strided).collect()
    }

    fn continues(&self, body: &[Step], at: usize) -> bool {
        let (round, position) = (at / body.len(), at % body.len());
        let number = |frame: &FrameRef| &frame.base + Int::from(frame.stride) * round;
        let model = &body[position];
        self.places[at] == self.places[position]
            && self.step(at).is_some_and(|step| {
                step.choices == model.choices
                    && step.frame.base == number(&model.frame)
                    && step.child.as_ref().map(|child| child.base.clone()) == model.child.as_ref().map(number)
            })
    }

    fn step(&self, at: usize) -> Option<&Step> {
        match &self.items[at] {
            Item::Step(step) => Some(step),
            Item::Repeat { .. } | Item::Subrun { .. } => None,
        }
    }
}

fn stride(first: &FrameRef, second: &FrameRef) -> Option<FrameRef> {
    let stride = i8::try_from(&second.base - &first.base).ok().filter(|stride| (-1..=1).contains(stride))?;
    Some(FrameRef { base: first.base.clone(), stride })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn compress(trace: Trace) -> Trace {
        let places = vec![(); trace.items.len()];
        compress_at(trace, &places)
    }

    fn step(frame: usize, choice: usize, child: Option<usize>) -> Item {
        let child = child.map(FrameRef::fixed);
        Item::Step(Step { frame: FrameRef::fixed(frame), choices: vec![choice.into()], child })
    }

    fn unfold(trace: &Trace) -> Vec<Item> {
        let mut items = Vec::new();
        for item in &trace.items {
            let Item::Repeat { count, body, .. } = item else {
                items.push(item.clone());
                continue;
            };
            for round in 0..i64::try_from(count).unwrap() {
                let fix = &mut |frame: &mut FrameRef| *frame = FrameRef::fixed(frame.at(&round.into()));
                items.extend(body.iter().cloned().map(|mut item| {
                    item.change_frames(fix);
                    item
                }));
            }
        }
        items
    }

    #[test]
    fn threads_that_start_in_order_and_end_in_reverse_fold_into_two_repeats() {
        let starts = (1..=1000).flat_map(|child| [step(0, 1, None), step(0, 0, Some(child)), step(child, 0, None)]);
        let items: Vec<_> = starts.chain((1..=1000).rev().map(|child| step(child, 7, None))).collect();
        let folded = compress(Trace { items: items.clone(), ..Trace::default() });
        assert_eq!(folded.items.len(), 2);
        assert_eq!(unfold(&folded), items);
    }

    #[test]
    fn a_round_covers_whole_iterations_when_places_are_known() {
        let places: Vec<_> = (0..300).map(|at| at % 3).collect();
        let folded = compress_at(Trace { items: vec![step(0, 0, None); 300], ..Trace::default() }, &places);
        assert!(
            matches!(&folded.items[..], [Item::Repeat { count, body, .. }] if *count == 100.into() && body.len() == 3)
        );
    }

    #[test]
    fn folding_keeps_the_run() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut items = Vec::new();
            for _ in 0..6 {
                let body: Vec<_> = (0..random.usize(1..5)).map(|_| (random.usize(0..3), random.usize(0..2))).collect();
                for round in 0..random.usize(1..30) {
                    items.extend(body.iter().map(|&(stride, choice)| step(stride * round, choice, None)));
                }
            }
            let once = compress(Trace { items: items.clone(), ..Trace::default() });
            assert_eq!(unfold(&compress(once)), items, "seed {seed}");
        }
    }
}
