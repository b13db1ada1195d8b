//! Horn clauses, grouped by their premises so that one solver serves many.
//!
//! All relations and clauses share one list of variables. A relation's parameters are those that its facts mention,
//! and an instance names only the ones that it replaces. So a step among thousands of variables costs what it changes.

use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};

#[derive(Clone, Default)]
pub struct Problem {
    /// What the clauses are, and what is trusted in stating them. It heads the certificate.
    pub preface: String,
    /// Names for the certificate. Variables beyond these have none.
    pub variables: Vec<String>,
    /// Relations mention only the variables below this.
    pub arity: usize,
    pub relations: Vec<Relation>,
    pub groups: Vec<Group>,
}

#[derive(Clone)]
pub struct Relation {
    pub name: String,
    /// True of every instance by construction, such as the ranges of types.
    pub given: Vec<Formula>,
}

#[derive(Clone, Default)]
pub struct Group {
    pub note: String,
    pub premises: Vec<Instance>,
    /// What the variables mean, such as that a count includes each thread that is named.
    pub background: Vec<Formula>,
    pub steps: Vec<Step>,
}

/// With the premises and the background of its group, the guard implies the outcome.
#[derive(Clone)]
pub struct Step {
    pub note: String,
    pub guard: Formula,
    pub outcome: Outcome,
}

#[derive(Clone)]
pub enum Outcome {
    Holds(Vec<Head>),
    /// To prove this goal, the step has to be impossible.
    Fails(usize),
}

/// A relation holds of these arguments, if the condition does.
#[derive(Clone)]
pub struct Instance {
    pub relation: usize,
    pub when: Formula,
    /// Sorted. The other parameters stand for themselves.
    pub arguments: Vec<(VarId, Linear)>,
}

#[derive(Clone)]
pub struct Head {
    pub instance: Instance,
    /// Whether it is a premise too, with each parameter standing for itself. Then it keeps the facts that do not
    /// mention its arguments.
    pub is_update: bool,
}

/// A part of a solution: it holds of every instance of the relation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fact {
    pub relation: usize,
    /// The [`Case`](super::Case) that it is about, whose guard `condition` is.
    pub case: Option<usize>,
    pub condition: Formula,
    pub body: Formula,
}

/// A value for each variable that relations may mention.
pub type Point = Vec<Int>;

pub fn lookup(point: &[Int]) -> impl Fn(Unknown) -> Int {
    |unknown| match unknown {
        Unknown::Var(var) => point[var.index()].clone(),
        Unknown::Choice(_) => Int::ZERO,
    }
}

impl Instance {
    pub fn new(relation: usize, arguments: impl IntoIterator<Item = (VarId, Linear)>) -> Instance {
        let mut arguments: Vec<_> = arguments.into_iter().filter(|(var, value)| *value != Linear::var(*var)).collect();
        arguments.sort_by_key(|(var, _)| *var);
        Instance { relation, when: Formula::TRUE, arguments }
    }

    /// What stands for a parameter, unless it stands for itself.
    pub fn argument(&self, unknown: Unknown) -> Option<Linear> {
        let Unknown::Var(var) = unknown else { return None };
        self.arguments.binary_search_by_key(&var, |(var, _)| *var).ok().map(|at| self.arguments[at].1.clone())
    }

    /// What a fact about the relation says of this instance.
    pub fn apply(&self, fact: &Fact) -> Formula {
        match fact.condition.substitute(&|unknown| self.argument(unknown)) {
            never if never.is_false() => Formula::TRUE,
            condition => Formula::and([self.when.clone(), condition])
                .implies(fact.body.substitute(&|unknown| self.argument(unknown))),
        }
    }

    /// The values of the parameters, if the condition holds.
    pub fn point(&self, arity: usize, value: &impl Fn(Unknown) -> Int) -> Option<Point> {
        self.when.holds(value).then_some(())?;
        let mut point: Point = (0..arity).map(|var| value(Unknown::Var(VarId::new(var)))).collect();
        self.arguments
            .iter()
            .filter(|(var, _)| var.index() < arity)
            .for_each(|(var, new)| point[var.index()] = new.evaluate(value));
        Some(point)
    }
}

impl Fact {
    pub fn always(relation: usize, body: Formula) -> Fact {
        Fact { relation, case: None, condition: Formula::TRUE, body }
    }

    pub fn holds(&self, point: &[Int]) -> bool {
        !self.condition.holds(&lookup(point)) || self.body.holds(&lookup(point))
    }
}

impl Problem {
    /// The steps whose outcome is as wanted, as the positions of their groups and their own.
    pub fn steps(&self, wanted: impl Fn(&Outcome) -> bool) -> Vec<(usize, usize)> {
        let all =
            self.groups.iter().enumerate().flat_map(|(at, group)| (0..group.steps.len()).map(move |step| (at, step)));
        all.filter(|(group, step)| wanted(&self.groups[*group].steps[*step].outcome)).collect()
    }

    pub fn failures(&self, goal: usize) -> Vec<(usize, usize)> {
        self.steps(|outcome| matches!(outcome, Outcome::Fails(failed) if *failed == goal))
    }

    pub fn transitions(&self) -> Vec<(usize, usize)> {
        self.steps(|outcome| matches!(outcome, Outcome::Holds(_)))
    }

    pub fn given(&self) -> impl Iterator<Item = Fact> {
        let relations = self.relations.iter().enumerate();
        relations.flat_map(|(at, relation)| relation.given.iter().map(move |body| Fact::always(at, body.clone())))
    }
}
