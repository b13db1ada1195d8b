//! Measures a run of a program, by taking its steps again on terms over the variables before each.

use std::cell::RefCell;
use std::cmp::Ordering;

use dashu_base::Abs;

use super::{Measure, Step, Test};
use crate::int::{self, Int};
use crate::logic::{Linear, Unknown, VarId};
use crate::program::flow::live_locals;
use crate::program::semantics::paths;
use crate::program::semantics::{Arithmetic, Attempt, Children, End, Exact, Frame, State, Stepper};
use crate::program::{Action, CheckId, CheckKind, Domain, Expr, Function, Group, Operator, Program};

/// The most values of a shared variable that is finite state, unless switches are counted; and of a local that never
/// ends a phase.
const FINITE_VALUES: u8 = 32;
const FEW_VALUES: u8 = 8;

impl Measure {
    /// A run through these states, which then fails the check: in one more step, or in its last state. Without states
    /// the set-up fails. `*` on `int` has kept to the window.
    pub fn of_program(
        program: &Program,
        states: &[&State],
        check: CheckId,
        window: u32,
        counts_switches: bool,
    ) -> Self {
        let is_finite =
            |domain: &Domain| has_at_most(domain, FINITE_VALUES) || counts_switches && *domain != Domain::Int;
        let finite = program.slots.iter().map(|slot| is_finite(&slot.domain)).collect();
        let mut meter = Meter { program, finite, measure: Measure::default() };
        let find = |state: &State, wanted: &dyn Fn(&Int, &Attempt) -> bool| {
            let mut running = state.frames.iter().filter(|(_, frame)| !frame.stopped);
            let found = running.find_map(|(number, frame)| {
                let all =
                    paths(window, &mut false, |choices| Stepper::exact(program, &state.slots).step(frame, choices));
                let (choices, _) = all.into_iter().find(|(_, attempt)| wanted(number, attempt))?;
                Some((frame.clone(), choices))
            });
            found.expect("the search has taken such a step")
        };
        for pair in states.windows(2) {
            let child = pair[1].frames.keys().find(|number| !pair[0].frames.contains_key(number));
            let (frame, choices) = find(pair[0], &|number, attempt| {
                attempt.end.happens() && matches!(attempt.end, End::Started(..)) == child.is_some() && {
                    let mut next = pair[0].clone();
                    next.commit(&Exact, number, attempt.clone(), child);
                    next == *pair[1]
                }
            });
            meter.step(pair[0], &frame, &choices, None);
        }
        states.iter().for_each(|state| meter.count_frames(state));
        // Unless nothing in the set-up multiplies or divides, its factors are not known.
        let is_linear = |expr: &Expr| !matches!(expr, Expr::Divide { .. } | Expr::Binary(Operator::Multiply, ..));
        let mut known = true;
        program.setup.nodes.iter().for_each(|node| node.action.walk(&mut |expr| known &= is_linear(expr)));
        program.invariants.iter().for_each(|each| each.condition.walk(&mut |expr| known &= is_linear(expr)));
        if !known {
            meter.measure.widest_factor = Int::from(u64::MAX);
        }
        match (states.last(), program.checks[check].kind) {
            (None, _) | (_, CheckKind::Invariant) => {}
            (Some(_), CheckKind::Deadlock) => {
                meter.measure.is_deadlock = true;
                meter.measure.steps.push(Step { ends_phase: true, ..Step::default() });
            }
            (Some(last), _) => {
                let (frame, choices) = find(last, &|_, attempt| attempt.failed.contains(&check));
                meter.step(last, &frame, &choices, Some(check));
            }
        }
        meter.measure.with_reversals(counts_switches)
    }
}

struct Meter<'a> {
    program: &'a Program,
    /// For each slot, whether it is finite state.
    finite: Vec<bool>,
    measure: Measure,
}

impl Meter<'_> {
    fn step(&mut self, state: &State, frame: &Frame, choices: &[Int], goal: Option<CheckId>) {
        let (program, function) = (self.program, &self.program.functions[frame.function]);
        let terms = Terms::default();
        let slots: Vec<Linear> = state.slots.iter().map(|value| terms.variable(value.clone())).collect();
        let variable = |value: &Int| terms.variable(value.clone());
        let children =
            |group: &Children| Children { pending: variable(&group.pending), result: variable(&group.result) };
        let frame = Frame {
            function: frame.function,
            node: frame.node,
            locals: frame.locals.iter().map(variable).collect(),
            parent: None,
            groups: frame.groups.iter().map(children).collect(),
            stopped: false,
        };
        let choices: Vec<Linear> = choices.iter().map(variable).collect();
        let attempt = Stepper { program, arithmetic: &terms, slots: &slots, goal }.step(&frame, &choices);

        let has_wide_locals = self.has_wide_locals(function);
        let mut step = Step { assigns: has_wide_locals, ..Step::default() };
        let mut waits_for_threads = false;
        for action in attempt.path.iter().map(|node| &function.nodes[*node].action) {
            action.walk(&mut |expr| step.assigns |= matches!(expr, Expr::Any(_)));
            if let Action::Wait { joins, .. } = action {
                waits_for_threads |= joins.iter().any(|join| function.groups[join.group] != Group::Call);
            }
        }
        let passed = match &attempt.end {
            End::Started(_, child) => &child.locals[..],
            End::Finished(result) => result.as_slice(),
            _ => &[],
        };
        attempt.frame.locals.iter().chain(passed).for_each(|value| _ = terms.pin(value));
        for (slot, value) in attempt.writes.iter().filter(|_| attempt.end.happens() && attempt.end != End::Fault) {
            let change = value.clone() - slots[slot.index()].clone();
            let delta = terms.value(&change);
            if self.finite[slot.index()] {
                terms.pin(value);
                step.switches |= !delta.is_zero();
            } else {
                step.assigns |= change.as_constant().is_none();
                step.deltas.extend((!delta.is_zero()).then_some((VarId(slot.0), delta)));
            }
        }
        let is_forked = function.result.is_some() && self.is_forked(frame.function.index());
        step.ends_phase = step.switches || step.assigns || waits_for_threads || is_forked || goal.is_some();
        step.tests = terms.tests.take();
        self.measure.steps.push(step);
        self.measure.has_wide_locals |= has_wide_locals;
        self.measure.widest_factor = terms.widest_factor.take().max(self.measure.widest_factor.clone());
    }

    /// Whether the function, or one that it starts, keeps a local with many values from one step to the next. Any of
    /// its steps may then have private ones around it that set such a local.
    fn has_wide_locals(&self, function: &Function) -> bool {
        let has_own = |function: &Function| {
            let live = live_locals(function).into_iter().zip(&function.nodes).filter(|(_, node)| !node.fused);
            let domains = live.flat_map(|(live, _)| live).map(|local| &function.locals[local].domain);
            domains.chain(&function.result).any(|domain| !has_at_most(domain, FEW_VALUES))
        };
        let starts_one = |action: &Action| matches!(action, Action::Start { function, .. } if has_own(&self.program.functions[*function]));
        has_own(function) || function.nodes.iter().any(|node| starts_one(&node.action))
    }

    fn is_forked(&self, callee: usize) -> bool {
        self.program.functions.iter().any(|caller| {
            caller.nodes.iter().any(|node| {
                matches!(node.action, Action::Start { function, group, .. }
                    if function.index() == callee && caller.groups[group] != Group::Call)
            })
        })
    }

    /// A frame that has finished still holds its result, so a function with one counts as having many frames.
    fn count_frames(&mut self, state: &State) {
        let functions: Vec<_> = state.frames.values().map(|frame| &self.program.functions[frame.function]).collect();
        for function in &functions {
            let alive = functions.iter().filter(|other| other.name == function.name).count();
            let most = self.measure.frames.entry(function.name.clone()).or_default();
            *most = if function.result.is_some() { usize::MAX } else { alive.max(*most) };
        }
    }
}

fn has_at_most(domain: &Domain, values: u8) -> bool {
    domain.bounds().is_some_and(|(low, high)| high - low < Int::from(values))
}

/// Arithmetic on terms over variables whose values are known, which notes what the step's path depends on.
#[derive(Default)]
struct Terms {
    values: RefCell<Vec<Int>>,
    tests: RefCell<Vec<(Test, Linear, Int)>>,
    widest_factor: RefCell<Int>,
}

impl Terms {
    fn variable(&self, value: Int) -> Linear {
        self.values.borrow_mut().push(value);
        Linear::var(VarId::new(self.values.borrow().len() - 1))
    }

    fn value(&self, term: &Linear) -> Int {
        term.evaluate(&|unknown| match unknown {
            Unknown::Var(var) => self.values.borrow()[var.index()].clone(),
            Unknown::Choice(_) => unreachable!("choices are variables here"),
        })
    }

    fn test(&self, test: Test, term: Linear) -> Int {
        let value = self.value(&term);
        self.tests.borrow_mut().push((test, term, value.clone()));
        value
    }

    fn factor(&self, value: Int) -> Int {
        self.widest_factor.replace_with(|widest| (&value).abs().max(widest.clone()));
        value
    }
}

impl Arithmetic for Terms {
    type Value = Linear;

    fn add(&self, left: &Linear, right: &Linear) -> Linear {
        left.clone() + right.clone()
    }

    fn subtract(&self, left: &Linear, right: &Linear) -> Linear {
        left.clone() - right.clone()
    }

    fn multiply(&self, left: &Linear, right: &Linear) -> Linear {
        let scaled = |term: &Linear, factor: &Linear| Some(term.scaled(factor.as_constant()?));
        scaled(left, right).or_else(|| scaled(right, left)).unwrap_or_else(|| {
            let [left, right] = [left, right].map(|term| self.factor(self.test(Test::Value, term.clone())));
            self.variable(left * right)
        })
    }

    fn divide(&self, dividend: &Linear, divisor: &Int) -> (Linear, Linear) {
        let (dividend, divisor) = (self.test(Test::Value, dividend.clone()), self.factor(divisor.clone()));
        (self.variable(int::quotient(&dividend, &divisor)), self.variable(int::remainder(&dividend, &divisor)))
    }

    fn compare(&self, left: &Linear, right: &Linear) -> Ordering {
        self.test(Test::Sign, self.subtract(left, right)).cmp(&Int::ZERO)
    }

    fn is_at_most(&self, left: &Linear, right: &Linear) -> bool {
        self.test(Test::IsNegative, self.subtract(right, left)) >= Int::ZERO
    }

    fn pin(&self, value: &Linear) -> Option<Int> {
        Some(self.test(Test::Value, value.clone()))
    }
}
