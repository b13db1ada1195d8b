//! Splits each step into guarded commands, one for each path through it.
//!
//! A guard speaks of the state before the step: what the path has assigned so far is substituted into each
//! condition. So a command either runs to its end or does not start, and nothing ever needs undoing.

use std::collections::{BTreeMap, BTreeSet};

use super::{Refusal, refusal};
use crate::int::{self, Int};
use crate::program::{Action, CheckId, Domain, Expr, Function, FunctionId, GroupId, NodeId, Operator, Place, Program};
use crate::source::Span;

const MOST_PATHS: usize = 4096;
const LARGEST_EXPRESSION: usize = 2000;
/// Splitting copies paths, so a step's cost is the sum of their lengths at each node.
const MOST_WORK: usize = 2_000_000;

pub struct Command {
    /// To be evaluated in order, since each may protect the next from a fault.
    pub guard: Vec<Expr>,
    pub assignments: Vec<(Place, Expr)>,
    pub ending: Ending,
}

pub enum Ending {
    Goes(NodeId),
    Starts {
        function: FunctionId,
        arguments: Vec<Expr>,
        group: GroupId,
        next: NodeId,
    },
    Finishes(Option<Expr>),
    /// The check fails. The command changes nothing; if the step goes on, another command takes it.
    Fails(CheckId),
    /// A fault or a false `assume`: the step cannot happen, but the thread is not deadlocked.
    Excused,
    /// A false `await`.
    Waits,
}

pub struct Steps {
    /// For each function and then the set-up, the steps by their first nodes. A `Wait` has no commands.
    pub functions: Vec<BTreeMap<NodeId, Vec<Command>>>,
    /// The ways in which each invariant fails.
    pub invariants: Vec<Command>,
}

impl Steps {
    /// The function, and all that its steps lead to starting.
    pub fn started_from(&self, first: FunctionId) -> BTreeSet<FunctionId> {
        let (mut found, mut pending) = (BTreeSet::from([first]), vec![first]);
        while let Some(starter) = pending.pop() {
            for command in self.functions[starter.index()].values().flatten() {
                if let Ending::Starts { function, .. } = command.ending
                    && found.insert(function)
                {
                    pending.push(function);
                }
            }
        }
        found
    }
}

pub fn of_program(program: &Program) -> Result<Steps, Refusal> {
    let functions = program.functions.iter().chain([&program.setup]).map(steps).collect::<Result<_, _>>()?;
    let mut invariants = Vec::new();
    for invariant in &program.invariants {
        let mut splitter = Splitter { commands: Vec::new(), span: program.checks[invariant.check].span };
        let mut path = Path::default();
        let holds = splitter.evaluate(&invariant.condition, &mut path)?;
        splitter.stop(&path, not(holds), Ending::Fails(invariant.check));
        invariants.extend(splitter.commands.into_iter().filter(|command| matches!(command.ending, Ending::Fails(_))));
    }
    Ok(Steps { functions, invariants })
}

fn steps(function: &Function) -> Result<BTreeMap<NodeId, Vec<Command>>, Refusal> {
    let mut steps = BTreeMap::new();
    let mut pending = vec![function.entry];
    while let Some(node) = pending.pop() {
        if steps.contains_key(&node) {
            continue;
        }
        let mut splitter = Splitter { commands: Vec::new(), span: function.nodes[node].span };
        match function.nodes[node].action {
            Action::Wait { next, .. } => pending.push(next),
            _ => splitter.split(function, node)?,
        }
        pending.extend(splitter.commands.iter().filter_map(|command| match command.ending {
            Ending::Goes(next) | Ending::Starts { next, .. } => Some(next),
            _ => None,
        }));
        steps.insert(node, splitter.commands);
    }
    Ok(steps)
}

#[derive(Clone, Default)]
struct Path {
    guard: Vec<Expr>,
    assignments: Vec<(Place, Expr)>,
    /// The assignments again, in terms of the state before the step.
    substituted: Vec<(Place, Expr)>,
}

impl Path {
    fn assuming(mut self, condition: Expr) -> Path {
        if !matches!(&condition, Expr::Const(truth) if !truth.is_zero()) {
            self.guard.push(condition);
        }
        self
    }

    fn is_possible(&self) -> bool {
        !self.guard.iter().any(|condition| matches!(condition, Expr::Const(_)))
    }

    fn read(&self, place: Place) -> Expr {
        let before = Expr::Read(place.clone());
        self.substituted.iter().fold(before, |value, (written, new)| match (address(written), address(&place)) {
            _ if *written == place => new.clone(),
            (Some(left), Some(right)) if written.slots().iter().any(|slot| place.slots().contains(slot)) => {
                choice(binary(Operator::Equal, left, right), new.clone(), value)
            }
            _ => value,
        })
    }
}

struct Splitter {
    commands: Vec<Command>,
    span: Span,
}

impl Splitter {
    fn split(&mut self, function: &Function, first: NodeId) -> Result<(), Refusal> {
        let mut pending = self.act(function, first, Path::default())?;
        let mut work = 0;
        while let Some((node, path)) = pending.pop() {
            work += 1 + path.guard.len() + path.assignments.len();
            if work > MOST_WORK {
                return Err(refusal("a step of so many statements", self.span, "split it into several steps"));
            }
            if pending.len() + self.commands.len() > MOST_PATHS {
                return Err(self.too_many_paths());
            }
            if !path.is_possible() {
                continue;
            }
            if function.nodes[node].fused {
                pending.extend(self.act(function, node, path)?);
            } else {
                self.finish(path, Ending::Goes(node));
            }
        }
        Ok(())
    }

    /// Gives the paths that go on, the first one last.
    fn act(&mut self, function: &Function, node: NodeId, mut path: Path) -> Result<Vec<(NodeId, Path)>, Refusal> {
        let span = function.nodes[node].span;
        let mut onward = Vec::new();
        match &function.nodes[node].action {
            Action::Skip { next } | Action::Wait { next, .. } => onward.push((*next, path)),
            Action::Assign { place, value, next } => {
                let target = self.locate(place, &mut path, &mut Vec::new());
                for (mut values, mut path) in self.choices(std::slice::from_ref(value), &path, span)? {
                    let value = values.remove(0);
                    let substituted = self.evaluate(&value, &mut path)?;
                    path.substituted.push((target.clone(), substituted));
                    path.assignments.push((place.clone(), value));
                    onward.push((*next, path));
                }
            }
            Action::Branch { condition, then, otherwise } => {
                let holds = self.evaluate(condition, &mut path)?;
                onward.extend([(*then, path.clone().assuming(holds.clone())), (*otherwise, path.assuming(not(holds)))]);
            }
            Action::Choose { branches } => onward.extend(branches.iter().map(|&branch| (branch, path.clone()))),
            action @ (Action::Assert { condition, next, .. }
            | Action::Await { condition, next }
            | Action::Assume { condition, next }) => {
                let holds = self.evaluate(condition, &mut path)?;
                let (ending, goes_on_anyway) = match action {
                    Action::Assert { check, .. } => (Ending::Fails(*check), true),
                    Action::Await { .. } => (Ending::Waits, false),
                    _ => (Ending::Excused, false),
                };
                self.stop(&path, not(holds.clone()), ending);
                onward.push((*next, if goes_on_anyway { path } else { path.assuming(holds) }));
            }
            Action::Start { function, arguments, group, next } => {
                for (arguments, mut path) in self.choices(arguments, &path, span)? {
                    arguments.iter().try_for_each(|argument| self.evaluate(argument, &mut path).map(drop))?;
                    self.finish(path, Ending::Starts { function: *function, arguments, group: *group, next: *next });
                }
            }
            Action::Finish { value } => {
                for (mut values, mut path) in self.choices(value.as_slice(), &path, span)? {
                    values.iter().try_for_each(|value| self.evaluate(value, &mut path).map(drop))?;
                    self.finish(path, Ending::Finishes(values.pop()));
                }
            }
        }
        onward.reverse();
        Ok(onward)
    }

    /// Every way of putting constants for the `*`s among the values, each with a copy of the path.
    fn choices(&self, values: &[Expr], path: &Path, span: Span) -> Result<Vec<(Vec<Expr>, Path)>, Refusal> {
        let mut lists = vec![Vec::new()];
        for value in values {
            let options: Vec<_> = match value {
                Expr::Any(domain) => {
                    let (low, high) = finite_bounds(domain, span)?;
                    int::inclusive_range(&low, &high).take(MOST_PATHS + 1).map(Expr::Const).collect()
                }
                _ => vec![value.clone()],
            };
            if lists.len() * options.len() > MOST_PATHS {
                return Err(self.too_many_paths());
            }
            let extend = |list: &Vec<Expr>| -> Vec<Vec<Expr>> {
                options.iter().map(|option| [list, std::slice::from_ref(option)].concat()).collect()
            };
            lists = lists.iter().flat_map(extend).collect();
        }
        Ok(lists.into_iter().map(|list| (list, path.clone())).collect())
    }

    /// The value in terms of the state before the step. Faults become commands, and the path goes on without them.
    fn evaluate(&mut self, expr: &Expr, path: &mut Path) -> Result<Expr, Refusal> {
        let value = self.value(expr, path, &mut Vec::new());
        let mut size = 0;
        value.walk(&mut |_| size += 1);
        if size > LARGEST_EXPRESSION {
            let construct = format!("a step that computes a value from more than {LARGEST_EXPRESSION} terms");
            return Err(refusal(&construct, self.span, "split it into several steps"));
        }
        Ok(value)
    }

    /// `reached` holds the conditions under which short-circuiting gets this far.
    fn value(&mut self, expr: &Expr, path: &mut Path, reached: &mut Vec<Expr>) -> Expr {
        match expr {
            Expr::Const(_) | Expr::Any(_) => expr.clone(),
            Expr::Read(place) => {
                let place = self.locate(place, path, reached);
                path.read(place)
            }
            Expr::Not(part) => not(self.value(part, path, reached)),
            Expr::Binary(operator, left, right) => {
                let left = self.value(left, path, reached);
                let right = match operator {
                    Operator::And => self.value_if(left.clone(), right, path, reached),
                    Operator::Or => self.value_if(not(left.clone()), right, path, reached),
                    _ => self.value(right, path, reached),
                };
                binary(*operator, left, right)
            }
            Expr::Divide { dividend, divisor, remainder, check } => {
                let (dividend, divisor) = (self.value(dividend, path, reached), self.value(divisor, path, reached));
                let is_zero = binary(Operator::Equal, divisor.clone(), Expr::Const(Int::ZERO));
                check.iter().for_each(|&check| self.fault(is_zero.clone(), check, path, reached));
                match (dividend, divisor) {
                    // The value is never used, but a C compiler would object to the division.
                    (_, Expr::Const(divisor)) if divisor.is_zero() => Expr::Const(divisor),
                    (Expr::Const(dividend), Expr::Const(divisor)) => {
                        Expr::Const(if *remainder { int::remainder } else { int::quotient }(&dividend, &divisor))
                    }
                    (dividend, divisor) => {
                        let (dividend, divisor) = (Box::new(dividend), Box::new(divisor));
                        Expr::Divide { dividend, divisor, remainder: *remainder, check: None }
                    }
                }
            }
            Expr::If(condition, then, otherwise) => {
                let condition = self.value(condition, path, reached);
                let then = self.value_if(condition.clone(), then, path, reached);
                let otherwise = self.value_if(not(condition.clone()), otherwise, path, reached);
                choice(condition, then, otherwise)
            }
            Expr::Within { value, low, high, check } => {
                let value = self.value(value, path, reached);
                let beyond = |operator, bound: &Int| binary(operator, value.clone(), Expr::Const(bound.clone()));
                let outside = binary(Operator::Or, beyond(Operator::Less, low), beyond(Operator::Greater, high));
                self.fault(outside, *check, path, reached);
                value
            }
        }
    }

    fn value_if(&mut self, condition: Expr, expr: &Expr, path: &mut Path, reached: &mut Vec<Expr>) -> Expr {
        reached.push(condition);
        let value = self.value(expr, path, reached);
        reached.pop();
        value
    }

    fn locate(&mut self, place: &Place, path: &mut Path, reached: &mut Vec<Expr>) -> Place {
        let Place::Computed { address, candidates } = place else { return place.clone() };
        match self.value(address, path, reached) {
            // A constant that is no candidate has faulted, and then any slot will do.
            Expr::Const(number) => {
                Place::Slot(*candidates.iter().find(|slot| number == slot.0.into()).unwrap_or(&candidates[0]))
            }
            address => Place::Computed { address: Box::new(address), candidates: candidates.clone() },
        }
    }

    fn fault(&mut self, condition: Expr, check: CheckId, path: &mut Path, reached: &[Expr]) {
        let faults = reached.iter().rev().fold(condition, |rest, first| binary(Operator::And, first.clone(), rest));
        self.stop(path, faults.clone(), Ending::Fails(check));
        self.stop(path, faults.clone(), Ending::Excused);
        *path = std::mem::take(path).assuming(not(faults));
    }

    fn stop(&mut self, path: &Path, condition: Expr, ending: Ending) {
        let path = Path { guard: path.guard.clone(), ..Path::default() };
        self.finish(path.assuming(condition), ending);
    }

    fn finish(&mut self, path: Path, ending: Ending) {
        if path.is_possible() {
            self.commands.push(Command { guard: path.guard, assignments: path.assignments, ending });
        }
    }

    fn too_many_paths(&self) -> Refusal {
        let construct = format!("a step with more than {MOST_PATHS} paths");
        refusal(&construct, self.span, "use smaller ranges for `*`, or fewer branches in one `atomic`")
    }
}

fn finite_bounds(domain: &Domain, span: Span) -> Result<(Int, Int), Refusal> {
    domain.bounds().ok_or_else(|| refusal("`*` on `int`", span, "choose from a range type, such as `0..=8`"))
}

fn address(place: &Place) -> Option<Expr> {
    match place {
        Place::Local(_) => None,
        Place::Slot(slot) => Some(Expr::Const(slot.0.into())),
        Place::Computed { address, .. } => Some((**address).clone()),
    }
}

// These fold constants, which is what ends a `for` inside `atomic`.

fn binary(operator: Operator, left: Expr, right: Expr) -> Expr {
    match (operator, left, right) {
        (_, Expr::Const(left), Expr::Const(right)) => Expr::Const(operator.apply(left, right)),
        (Operator::And | Operator::Or, Expr::Const(known), other)
        | (Operator::And | Operator::Or, other, Expr::Const(known)) => {
            if known.is_zero() == (operator == Operator::And) { Expr::Const(known) } else { other }
        }
        (_, left, right) => Expr::Binary(operator, Box::new(left), Box::new(right)),
    }
}

fn not(condition: Expr) -> Expr {
    match condition {
        Expr::Const(truth) => Expr::Const(truth.is_zero().into()),
        Expr::Not(part) => *part,
        _ => Expr::Not(Box::new(condition)),
    }
}

fn choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    match condition {
        Expr::Const(truth) => {
            if truth.is_zero() {
                otherwise
            } else {
                then
            }
        }
        _ => Expr::If(Box::new(condition), Box::new(then), Box::new(otherwise)),
    }
}
