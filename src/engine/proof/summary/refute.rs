//! Turns the facts of Spacer's derivation into a trace: first into the run's choices, then into steps.

use super::body::Piece;
use super::rules::{GOAL, Rule};
use crate::budget::Budget;
use crate::int::Int;
use crate::logic::{Formula, Linear};
use crate::program::replay::replay;
use crate::program::semantics::{Attempt, Choice, End, Exact, State, Stepper, broken_invariants};
use crate::program::trace::compress::compress_at;
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::program::{CheckId, Program};
use crate::smt::horn::{Atom, Fact};
use crate::smt::{Session, Solver};

/// A derivation shares what a run repeats, so a small one can stand for a very long run.
const LONGEST_RUN: usize = 1_000_000;

/// A [`Piece`] with its values filled in.
enum Part {
    Choice(Int),
    /// The run behind an earlier fact.
    Fact(usize),
}

/// The choices of a run that derives the goal by way of the facts.
pub fn choices(session: &Session, rules: &[&Rule], mut facts: Vec<Fact>) -> Option<Vec<Int>> {
    facts.retain(|(relation, _)| *relation != GOAL);
    facts.push((GOAL, Vec::new()));
    let mut solver = Solver::new(session);
    let mut runs = Vec::new();
    for (count, fact) in facts.iter().enumerate() {
        runs.push(rules.iter().find_map(|rule| derive(&mut solver, rule, fact, &facts[..count]))?);
    }

    let mut choices = Vec::new();
    let mut pending: Vec<_> = runs.last()?.iter().rev().collect();
    for _ in 0..LONGEST_RUN {
        match pending.pop() {
            Some(Part::Choice(value)) => choices.push(value.clone()),
            Some(Part::Fact(earlier)) => pending.extend(runs[*earlier].iter().rev()),
            None => return Some(choices),
        }
    }
    None
}

fn derive(solver: &mut Solver, rule: &Rule, fact: &Fact, earlier: &[Fact]) -> Option<Vec<Part>> {
    let clause = &rule.clause;
    let known = clause.premises.iter().map(|premise| Formula::or(earlier.iter().map(|fact| is(premise, fact))));
    let query = Formula::and([is(&clause.head, fact), clause.constraint.clone()].into_iter().chain(known));
    let model = solver.solve_with(&query).ok()??;
    let fill = |piece: &Piece| match piece {
        Piece::Choice(value) => Some(Part::Choice(model.evaluate(value))),
        Piece::Premise(premise) => {
            earlier.iter().position(|fact| model.satisfies(&is(&clause.premises[*premise], fact))).map(Part::Fact)
        }
    };
    rule.pieces.iter().map(fill).collect()
}

fn is(atom: &Atom, (relation, values): &Fact) -> Formula {
    if atom.relation != *relation {
        return Formula::FALSE;
    }
    let pairs = atom.arguments.iter().zip(values);
    Formula::and(pairs.map(|(argument, value)| Formula::equal(argument.clone(), Linear::constant(value.clone()))))
}

/// Runs the program on the choices. `None` if it does not fail the check, since the clauses allow more than it does.
pub fn trace(program: &Program, check: CheckId, choices: Vec<Int>, budget: &Budget) -> Option<Trace> {
    let mut choices = choices.into_iter();
    let mut state: State = State::before_setup(program);
    let (initial, mut attempt) = complete(&mut choices, |chosen| Stepper::exact(program, &state.slots).setup(chosen));
    state.write(&attempt);
    let (mut items, mut places) = (Vec::new(), Vec::new());
    while !attempt.failed.contains(&check) && !broken_invariants(program, &state.slots).any(|broken| broken == check) {
        if !attempt.end.happens() || attempt.end == End::Fault || items.len() > LONGEST_RUN {
            return None;
        }
        budget.check().ok()?;
        // A frame's number is its depth, and only the deepest can move.
        let (number, frame) = state.frames.last_key_value().map(|(number, frame)| (number.clone(), frame))?;
        let chosen;
        (chosen, attempt) = complete(&mut choices, |chosen| Stepper::exact(program, &state.slots).step(frame, chosen));
        if attempt.end == End::Waits && program.deadlock == Some(check) {
            break;
        }
        places.push((frame.function, frame.node));
        let child = matches!(attempt.end, End::Started(..)).then(|| &number + Int::ONE);
        if attempt.end.happens() {
            state.commit(&Exact, &number, attempt.clone(), child.as_ref());
        }
        let (frame, child) = (FrameRef::fixed(number), child.map(FrameRef::fixed));
        items.push(Item::Step(Step { frame, choices: chosen, child }));
    }
    let trace = compress_at(Trace { initial, items, ..Trace::default() }, &places);
    replay(program, &trace, check, budget).is_ok().then_some(trace)
}

/// Gives a step as many choices as it asks for. They can run out only in the step that fails, after the failure.
fn complete(choices: &mut impl Iterator<Item = Int>, attempt: impl Fn(&[Int]) -> Attempt) -> (Vec<Int>, Attempt) {
    let mut chosen = Vec::new();
    loop {
        let tried = attempt(&chosen);
        let End::Needs(Choice(bounds)) = &tried.end else { return (chosen, tried) };
        chosen.push(choices.next().or_else(|| bounds.clone().map(|(low, _)| low)).unwrap_or_default());
    }
}
