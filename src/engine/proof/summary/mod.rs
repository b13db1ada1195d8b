//! Proves programs by function summaries and loop invariants, which Z3's Spacer finds.
//!
//! It takes programs without threads, and those whose threads can be read as calls. Spacer only suggests: a solution
//! is checked clause by clause in a fresh solver, and a derivation is run on the reference semantics.

mod body;
mod facts;
mod layout;
mod pairing;
mod refute;
mod rules;
mod sequential;
mod slice;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::Duration;

pub use sequential::sequential;

use self::pairing::{Pair, Paired};
use self::rules::{GOAL, Rule, Rules};
use super::induction::{self, Fact, Group, Head, Instance, Outcome, Problem, Relation, Step};
use crate::budget::{Budget, Stop};
use crate::engine::{Board, Finding, Method, Progress, Proof, Reason, Wishes};
use crate::logic::{Formula, VarId};
use crate::program::{CheckId, Program};
use crate::smt::horn::{self, Answer, Atom, Style};
use crate::smt::{Session, Solver, session};

/// Each check gets this long at first, and then in turns four times as long, so that a hard one starves no other.
const FIRST_TURN: Duration = Duration::from_millis(600);
/// Each with its first turn.
const STYLES: [(Style, Duration); 2] = [(Style::Global, FIRST_TURN), (Style::Local, Duration::from_millis(200))];

const PREFACE: &str = "\
Function summaries and loop invariants. Each obligation is one path of the program between calls and loop heads.
Trusted: that these paths are the program's; that threads which do not interfere may be read as calls; and that a pair
of two relations, where there is one, has a clause for each pair of theirs.";

/// A summary relates the arguments and the shared variables at a call to the result and those at the return, as
/// `result >= n - 1` does for `fib(n)`. If each path through a function keeps its summary, given those of the calls on
/// the path, then every call does, by induction on its depth. A precondition is the summary of the calls that fail.
pub struct Summaries<'a> {
    rules: Rules<'a>,
    paired: Option<Paired>,
    /// Whether the rules are those of the program itself, so that a derivation may be a run of it.
    refutes: bool,
    wishes: Wishes,
    budget: &'a Budget,
    board: &'a dyn Board,
    tasks: VecDeque<Task>,
}

#[derive(Clone, Copy)]
struct Task {
    check: CheckId,
    style: Style,
    pairs: bool,
    turn: Duration,
}

impl<'a> Summaries<'a> {
    /// Takes what [`sequential`] gives. `None` for a program that is too large.
    pub fn new(
        program: &'a Cow<'a, Program>,
        wishes: Wishes,
        budget: &'a Budget,
        board: &'a dyn Board,
    ) -> Result<Option<Self>, Stop> {
        let Some(regions) = layout::regions(program) else { return Ok(None) };
        let mut rules = Rules::new(program, regions, budget)?;
        session(budget, |session| {
            let mut solver = Solver::new(session);
            rules
                .rules
                .iter_mut()
                .for_each(|rule| rule.is_possible = solver.is_unsat(&rule.clause.constraint) != Ok(true));
        });
        let (paired, checks) = (pairing::paired(&rules), || (0..program.checks.len()).map(CheckId::new));
        let ways = STYLES
            .into_iter()
            .flat_map(|style| [(style, true), (style, false)])
            .filter(|(_, pairs)| !pairs || paired.is_some());
        let tasks = ways
            .flat_map(|((style, turn), pairs)| checks().map(move |check| Task { check, style, pairs, turn }))
            .collect();
        Ok(Some(Summaries {
            rules,
            paired,
            refutes: matches!(program, Cow::Borrowed(_)),
            wishes,
            budget,
            board,
            tasks,
        }))
    }

    fn decide(&self, Task { check, style, pairs, .. }: Task, turn: &Budget) -> Option<Finding> {
        let paired = self.paired.as_ref().filter(|_| pairs);
        let pairs: Vec<&Pair> = paired.iter().flat_map(|paired| &paired.pairs).collect();
        let all = paired.map_or(&self.rules.rules, |paired| &paired.rules).iter();
        let all: Vec<&Rule> = all.filter(|rule| rule.fails.is_none_or(|fails| fails == check)).collect();
        let signatures = facts::signatures(&self.rules, &pairs);
        let (useful, mut solution) = slice::slice(&all, signatures.len());
        if !useful.is_empty() {
            let arities: Vec<usize> = signatures.iter().map(|signature| signature.parameters.len()).collect();
            let clauses: Vec<_> = useful.iter().map(|rule| &rule.clause).collect();
            match session(turn, |session| horn::solve(session, &arities, &clauses, GOAL, style)) {
                Answer::Underivable(found) => clauses
                    .iter()
                    .map(|clause| clause.head.relation.index())
                    .for_each(|at| solution[at] = found[at].clone()),
                Answer::Derivable(facts) if self.refutes && pairs.is_empty() => {
                    let choices = session(self.budget, |session| refute::choices(session, &useful, facts))?;
                    return refute::trace(self.rules.program, check, choices, self.budget).map(Finding::Violated);
                }
                Answer::Derivable(_) | Answer::Unknown => return None,
            }
        }
        let problem = problem(&all, &signatures);
        let (certificate, needed) = session(self.budget, |session| confirm(&problem, &solution, self.wishes, session))?;
        let method = if useful.is_empty() {
            "following every path of the program"
        } else {
            "function summaries and loop invariants"
        };
        let facts = facts::describe(&signatures, &needed);
        Some(Finding::Proved(Proof { method: method.into(), facts, certificate: certificate.map(Into::into) }))
    }
}

impl Method for Summaries<'_> {
    fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
        self.budget.check_memory(0)?;
        self.tasks.retain(|task| self.board.is_open(task.check));
        let Some(task) = self.tasks.pop_front() else { return Ok(Progress::Done) };
        let allowed = self.budget.within(task.turn);
        let Some(finding) = self.decide(task, &allowed) else {
            self.tasks.extend(allowed.check().is_err().then_some(Task { turn: task.turn.saturating_mul(4), ..task }));
            return Ok(if task.turn > FIRST_TURN { Progress::Stalled } else { Progress::Advancing });
        };
        self.board.report(task.check, finding);
        Ok(Progress::Advancing)
    }
}

fn problem(rules: &[&Rule], signatures: &[facts::Signature]) -> Problem {
    let instance =
        |atom: &Atom| Instance::new(atom.relation.index(), (0..).map(VarId).zip(atom.arguments.iter().cloned()));
    let group = |Rule { clause, .. }: &&Rule| {
        let (note, outcome) = match clause.head.relation {
            GOAL => ("This path does not fail the check.".to_owned(), Outcome::Fails(0)),
            head => {
                let note = format!("This path keeps what holds {}.", signatures[head.index()].name);
                (note, Outcome::Holds(vec![Head { instance: instance(&clause.head), is_update: false }]))
            }
        };
        let steps = vec![Step { note, guard: clause.constraint.clone(), outcome }];
        Group { premises: clause.premises.iter().map(instance).collect(), steps, ..Group::default() }
    };
    let relations = signatures.iter().map(|signature| Relation { name: signature.name.clone(), given: Vec::new() });
    Problem {
        preface: PREFACE.into(),
        relations: relations.collect(),
        groups: rules.iter().map(group).collect(),
        ..Problem::default()
    }
}

/// The certificate if one is wished for, and the facts that are needed, if the formulas solve the problem.
fn confirm(
    problem: &Problem,
    solution: &[Formula],
    wishes: Wishes,
    session: &Session,
) -> Option<(Option<String>, Vec<Fact>)> {
    let facts = solution
        .iter()
        .enumerate()
        .flat_map(|(at, meaning)| meaning.conjuncts().iter().map(move |body| Fact::always(at, body.clone())));
    let verified = induction::verify(problem, facts.collect(), &[0], session)
        .ok()
        .filter(|verified| !verified.goals.is_empty())?;
    let certificate = wishes.certificates.then(|| induction::certificate(problem, &verified.facts, 0, session));
    Some((certificate.transpose().ok()?, verified.facts))
}
