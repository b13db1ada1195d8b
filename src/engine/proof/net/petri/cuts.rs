//! Rules markings out by weights that no transition raises, and by traps.
//!
//! Such weights exist exactly when the state equation has no rational solution that covers the marking and fills
//! the traps. Once found, they rule out many more markings without the solver.

use super::{Marking, Petri, amount, weights};
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};
use crate::smt::{Session, Solver, Undecided};

/// The most traps that are looked for.
const MOST_TRAPS: usize = 200;
/// In a net with more transitions, weights alone are tried first, for so many goals one at a time.
const MANY_TRANSITIONS: usize = 300;
const MOST_SINGLE_GOALS: usize = 16;

pub struct Cuts<'a> {
    petri: &'a Petri,
    /// Its variables are the weight of each place, then a multiplier for each trap, then what remains of each weight.
    solver: Solver<'a>,
    traps: Vec<Vec<usize>>,
    /// Weights, and the most that a reachable marking can weigh.
    known: Vec<(Vec<i64>, i128)>,
    /// The invariants behind the cuts.
    pub facts: Vec<Formula>,
}

impl<'a> Cuts<'a> {
    /// Prepares to cut, with the traps that help against these markings.
    pub fn new(petri: &'a Petri, goals: &[Marking], session: &'a Session) -> Result<Self, Undecided> {
        let (traps, known, facts) = Default::default();
        let mut cuts = Cuts { petri, solver: Solver::new(session), traps, known, facts };
        if petri.transitions.len() > MANY_TRANSITIONS && cuts.outweigh(goals, session)? {
            // No marking is left to ask about.
            return Ok(cuts);
        }
        cuts.traps = useful_traps(petri, goals, session)?;
        let filled = |trap: &Vec<usize>| {
            Formula::positive(Linear::sum(trap.iter().map(|&at| petri.places[at].quantity.clone())))
        };
        cuts.facts.extend(cuts.traps.iter().map(filled));
        let mut shares = vec![Vec::new(); petri.places.len()];
        for (at, trap) in cuts.traps.iter().enumerate() {
            trap.iter().for_each(|&place| shares[place].push(cuts.multiplier(at)));
            cuts.solver.add(&Formula::non_negative(cuts.multiplier(at)));
        }
        for (at, (place, shares)) in petri.places.iter().zip(shares).enumerate().filter(|(_, (place, _))| place.live) {
            let remainder = cuts.remainder(at);
            cuts.solver.add(&Formula::non_negative(remainder.clone()));
            cuts.solver.add(&Formula::equal(variable(at), remainder + Linear::sum(shares)));
            if place.most.is_none() {
                cuts.solver.add(&Formula::zero(variable(at)));
            }
        }
        for transition in &petri.transitions {
            cuts.solver.add(&Formula::non_negative(-weigh(&transition.changes, variable)));
        }
        Ok(cuts)
    }

    /// Whether weights alone rule out all the goals.
    fn outweigh(&mut self, goals: &[Marking], session: &Session) -> Result<bool, Undecided> {
        for goal in goals {
            if self.excludes(goal) {
                continue;
            }
            let is_worth_it = self.known.len() < MOST_SINGLE_GOALS;
            let found = is_worth_it.then(|| weights::excluding(self.petri, goal, session)).transpose()?;
            let Some(weights) = found.flatten() else { return Ok(false) };
            let places = || self.petri.places.iter().zip(&weights);
            let most: i128 =
                places().map(|(place, weight)| i128::from(place.most.unwrap_or(0)) * i128::from(*weight)).sum();
            let weight = Linear::sum(places().map(|(place, weight)| place.quantity.scaled(&Int::from(*weight))));
            self.facts.push(Formula::at_most(weight, Linear::constant(most)));
            self.known.push((weights, most));
        }
        Ok(goals.iter().all(|goal| self.excludes(goal)))
    }

    /// Whether the cuts found so far rule the marking out.
    pub fn excludes(&self, marking: &Marking) -> bool {
        let weight = |weights: &[i64]| {
            marking.iter().map(|(place, amount)| i128::from(weights[*place]) * i128::from(*amount)).sum::<i128>()
        };
        marking.iter().any(|(place, _)| !self.petri.places[*place].live)
            || self.known.iter().any(|(weights, most)| weight(weights) > *most)
    }

    /// Looks for a new cut that rules the marking out.
    pub fn learn(&mut self, marking: &Marking) -> Result<bool, Undecided> {
        let places = || self.petri.places.iter().enumerate().filter(|(_, place)| place.live);
        let initial = weigh(&places().filter_map(|(at, place)| Some((at, place.most?))).collect(), variable);
        let most = initial.clone() - Linear::sum((0..self.traps.len()).map(|at| self.multiplier(at)));
        let heavy = Formula::less(most.clone(), weigh(marking, |at| self.remainder(at)));
        let Some(model) = self.solver.solve_with(&heavy)? else { return Ok(false) };
        let weights =
            (0..self.petri.places.len()).map(|at| i32::try_from(&model.evaluate(&self.remainder(at))).map(i64::from));
        let (Ok(weights), Ok(most)) = (weights.collect(), i128::try_from(&model.evaluate(&most))) else {
            return Ok(false);
        };
        self.known.push((weights, most));
        let weight = Linear::sum(places().map(|(at, place)| place.quantity.scaled(&model.evaluate(&variable(at)))));
        self.facts.push(Formula::at_most(weight, Linear::constant(model.evaluate(&initial))));
        Ok(true)
    }

    fn multiplier(&self, trap: usize) -> Linear {
        variable(self.petri.places.len() + trap)
    }

    fn remainder(&self, place: usize) -> Linear {
        if self.traps.is_empty() {
            variable(place)
        } else {
            variable(self.petri.places.len() + self.traps.len() + place)
        }
    }
}

fn variable(index: usize) -> Linear {
    Linear::var(VarId::new(index))
}

fn weigh(marking: &Marking, weight: impl Fn(usize) -> Linear) -> Linear {
    Linear::sum(marking.iter().map(|(place, amount)| weight(*place).scaled(&Int::from(*amount))))
}

/// Traps that solutions of the state equation leave empty, although they start filled and can never be emptied.
fn useful_traps(petri: &Petri, goals: &[Marking], session: &Session) -> Result<Vec<Vec<usize>>, Undecided> {
    let mut solver = Solver::new(session);
    let mut gains = vec![Vec::new(); petri.places.len()];
    for (at, transition) in petri.transitions.iter().enumerate() {
        let firings = variable(petri.places.len() + at);
        transition.changes.iter().for_each(|(place, delta)| gains[*place].push(firings.scaled(&Int::from(*delta))));
        solver.add(&Formula::non_negative(firings));
    }
    for (at, (place, gains)) in petri.places.iter().zip(gains).enumerate() {
        let initial = variable(at) - Linear::sum(gains);
        solver.add(&Formula::and([
            Formula::non_negative(variable(at)),
            Formula::at_least(initial.clone(), Linear::constant(place.least)),
        ]));
        solver.add(&place.most.map_or(Formula::TRUE, |most| Formula::at_most(initial, Linear::constant(most))));
    }
    let covers = |goal: &Marking| {
        Formula::and(goal.iter().map(|(place, amount)| Formula::at_least(variable(*place), Linear::constant(*amount))))
    };
    solver.add(&Formula::or(goals.iter().map(covers)));
    let mut traps = Vec::new();
    while let Some(model) = solver.solve()?.filter(|_| traps.len() < MOST_TRAPS) {
        let empty = petri
            .places
            .iter()
            .enumerate()
            .map(|(at, place)| place.live && model.value(VarId::new(at)).is_zero())
            .collect();
        let trap = largest_trap(petri, empty);
        if trap.iter().all(|&place| petri.places[place].least == 0) {
            break;
        }
        solver.add(&Formula::positive(Linear::sum(trap.iter().copied().map(variable))));
        traps.push(trap);
    }
    Ok(traps)
}

/// The largest set of the given places into which every transition that needs one of them puts something.
fn largest_trap(petri: &Petri, mut inside: Vec<bool>) -> Vec<usize> {
    let mut fillers = vec![Vec::new(); inside.len()];
    let mut fills = vec![0; petri.transitions.len()];
    for (at, transition) in petri.transitions.iter().enumerate() {
        let touched = transition.needs.iter().chain(&transition.changes).map(|(place, _)| *place);
        for place in touched
            .filter(|&place| inside[place] && amount(&transition.needs, place) + amount(&transition.changes, place) > 0)
        {
            fillers[place].push(at);
            fills[at] += 1;
        }
    }
    let mut draining: Vec<usize> = (0..fills.len()).filter(|&at| fills[at] == 0).collect();
    while let Some(at) = draining.pop() {
        for (place, _) in &petri.transitions[at].needs {
            if std::mem::take(&mut inside[*place]) {
                for &filler in &fillers[*place] {
                    fills[filler] -= 1;
                    draining.extend((fills[filler] == 0).then_some(filler));
                }
            }
        }
    }
    (0..inside.len()).filter(|&place| inside[place]).collect()
}
