//! Weights that rule out one marking of a large net, from a linear program that is first made small.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::{Marking, Petri, amount};
use crate::logic::{Formula, Linear, VarId};
use crate::smt::{Session, Solver, Undecided};

/// A place is not eliminated if that means trying more pairs of rows, or gives a larger factor.
const MOST_PAIRS: usize = 4_000;
const LARGEST_FACTOR: i64 = 1 << 20;

/// Weights for the places that no transition raises, and under which the marking outweighs every initial one.
///
/// Each transition is a row that must not be positive. Fourier–Motzkin elimination takes a place out by adding each
/// row that fills it to each that drains it, which is to merge chains of transitions. It is used wherever it leaves no
/// more rows, and takes a typical net of 12,000 transitions to 300. The solver weighs the places that are left. Each of
/// the others then gets the least weight that its own rows allow.
pub fn excluding(petri: &Petri, marking: &Marking, session: &Session) -> Result<Option<Vec<i64>>, Undecided> {
    let is_kept = |place: usize| amount(marking, place) > 0 || petri.places[place].most != Some(0);
    let mut rows = Rows { occurrences: vec![BTreeSet::new(); petri.places.len()], ..Rows::default() };
    for transition in &petri.transitions {
        // A place that may start with any amount can have no weight.
        rows.add(transition.changes.iter().copied().filter(|(place, _)| petri.places[*place].most.is_some()).collect());
    }
    let mut eliminated = Vec::new();
    let mut pending: BTreeSet<(usize, usize)> =
        (0..petri.places.len()).map(|at| (rows.occurrences[at].len(), at)).collect();
    while let Some((_, place)) = pending.pop_first() {
        session.budget.check().map_err(|_| Undecided)?;
        if let Some(own) = (!is_kept(place)).then(|| rows.eliminate(place)).flatten() {
            pending.extend(own.iter().flatten().map(|(other, _)| (rows.occurrences[*other].len(), *other)));
            eliminated.push((place, own));
        }
    }
    let (mut solver, weight) = (Solver::new(session), |place: usize| Linear::var(VarId::new(place)));
    let weigh = |row: &Marking| Linear::sum(row.iter().map(|(place, factor)| weight(*place).scaled(&(*factor).into())));
    let left = (0..petri.places.len()).filter(|place| is_kept(*place) || !rows.occurrences[*place].is_empty());
    for place in left {
        solver.add(&if petri.places[place].most.is_some() { Formula::non_negative } else { Formula::zero }(weight(
            place,
        )));
    }
    rows.list.iter().flatten().for_each(|row| solver.add(&Formula::non_negative(-weigh(row))));
    let initial = petri.places.iter().enumerate().filter_map(|(at, place)| Some((at, place.most?))).collect();
    let Some(model) = solver.solve_with(&Formula::less(weigh(&initial), weigh(marking)))? else { return Ok(None) };
    let small = |place| i32::try_from(&model.value(VarId::new(place))).ok().map(i64::from);
    let Some(mut weights) = (0..petri.places.len()).map(small).collect::<Option<Vec<i64>>>() else { return Ok(None) };
    for (place, own) in eliminated.iter().rev() {
        let others = |row: &Marking| -> i128 {
            let others = row.iter().filter(|(other, _)| other != place);
            others.map(|(other, factor)| i128::from(weights[*other]) * i128::from(*factor)).sum()
        };
        let least = own.iter().filter(|row| amount(row, *place) < 0).map(others).fold(0, i128::max);
        let Ok(least) = i32::try_from(least) else { return Ok(None) };
        weights[*place] = least.into();
    }
    Ok(Some(weights))
}

#[derive(Default)]
struct Rows {
    list: Vec<Option<Marking>>,
    known: FxHashSet<Marking>,
    /// For each place, the rows that it stands in.
    occurrences: Vec<BTreeSet<usize>>,
}

impl Rows {
    /// Weights are not negative, so a row without a positive factor says nothing.
    fn is_new(&self, row: &Marking) -> bool {
        row.iter().any(|(_, factor)| *factor > 0) && !self.known.contains(row)
    }

    fn add(&mut self, row: Marking) {
        if self.is_new(&row) {
            row.iter().for_each(|(place, _)| _ = self.occurrences[*place].insert(self.list.len()));
            self.known.insert(row.clone());
            self.list.push(Some(row));
        }
    }

    /// Gives the rows that the place stood in, if it is worth taking out.
    fn eliminate(&mut self, place: usize) -> Option<Vec<Marking>> {
        let own: Vec<&Marking> = self.occurrences[place].iter().flat_map(|at| &self.list[*at]).collect();
        // With other factors, the least weight might be no integer.
        (!own.is_empty() && own.iter().all(|row| amount(row, place).abs() == 1)).then_some(())?;
        let (filling, mut draining): (Vec<&Marking>, Vec<_>) = own.iter().partition(|row| amount(row, place) > 0);
        let never_negative = vec![(place, -1)];
        if !draining.iter().any(|row| row.iter().all(|(other, factor)| *other == place || *factor > 0)) {
            draining.push(&never_negative);
        }
        (filling.len() * draining.len() <= MOST_PAIRS.max(own.len())).then_some(())?;
        let mut sums = BTreeSet::new();
        for (one, other) in filling.iter().flat_map(|one| draining.iter().map(move |other| (one, other))) {
            let row = sum(one, other)?;
            sums.extend(self.is_new(&row).then_some(row));
            (sums.len() <= own.len()).then_some(())?;
        }
        let mut own = Vec::new();
        for at in self.occurrences[place].clone() {
            let row = self.list[at].take()?;
            row.iter().for_each(|(other, _)| _ = self.occurrences[*other].remove(&at));
            self.known.remove(&row);
            own.push(row);
        }
        sums.into_iter().for_each(|row| self.add(row));
        Some(own)
    }
}

fn sum(one: &Marking, other: &Marking) -> Option<Marking> {
    let mut all = [&one[..], &other[..]].concat();
    all.sort_unstable();
    let sums =
        all.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|(_, factor)| factor).sum::<i64>()));
    let row: Marking = sums.filter(|(_, factor)| *factor != 0).collect();
    row.iter().all(|(_, factor)| factor.abs() <= LARGEST_FACTOR).then_some(row)
}

#[cfg(test)]
mod tests {
    use super::super::{Place, Transition};
    use super::*;
    use crate::budget::Budget;
    use crate::gtrs::RuleId;

    /// Threads come from place 0, take the lock from place 1, and walk through places 2 to 99 before they give it back.
    fn lock(leak: bool) -> Petri {
        let place = |at: usize| Place {
            quantity: Linear::var(VarId::new(at)),
            least: i64::from(at < 2),
            most: (at > 0).then_some(i64::from(at == 1)),
            live: true,
        };
        let walk = (2..98).flat_map(|at| [vec![(at, -1), (at + 1, 1)], vec![(at, -1), (at + 2, 1)]]);
        let ends = [vec![(0, -1), (1, -1), (2, 1)], vec![(0, 1), (1, 1), (99, -1)]];
        let changes = walk.chain(ends).chain(leak.then(|| vec![(1, 1), (40, -1), (41, 1)]));
        let transitions = changes.map(|changes| Transition { rule: RuleId(0), needs: Vec::new(), changes }).collect();
        Petri { places: (0..100).map(place).collect(), transitions, sides: Vec::new() }
    }

    #[test]
    fn the_weights_of_eliminated_places_are_raised_by_no_transition() {
        let weights =
            |petri: &Petri| crate::smt::session(&Budget::unlimited(), |it| excluding(petri, &vec![(70, 2)], it));
        let (petri, found) = (lock(false), weights(&lock(false)).ok().flatten().unwrap());
        let gain =
            |transition: &Transition| transition.changes.iter().map(|(at, delta)| found[*at] * delta).sum::<i64>();
        assert!(petri.transitions.iter().all(|transition| gain(transition) <= 0));
        assert!(found[0] == 0 && 2 * found[70] > found[1]);
        assert!(matches!(weights(&lock(true)), Ok(None)));
    }
}
