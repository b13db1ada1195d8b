//! Takes out of a large program what can never run, before any engine pays for it.

use super::{Action, Expr, Function, NodeId, Operator, Place, Program};
use crate::int::Int;

/// In a smaller program nothing is worth taking out, and a proof reads better with the source's own conditions.
const FEWEST_NODES: usize = 1_000;

/// Conditional constant propagation (Wegman and Zadeck) for the shared slots. Each is taken to keep its initial value
/// until a node that may run assigns it another, and a node may run unless a condition on the way to it is constant.
/// Every run stays within those nodes, by induction on its steps. The conditions that never change then become
/// constants, and the assignments that never run are dropped. The program keeps its nodes, its runs and their traces.
///
/// In a net, this drops each rule that needs a token in a place which no rule can ever fill.
pub fn prune(program: &mut Program) {
    if program.functions.iter().map(|function| function.nodes.len()).sum::<usize>() >= FEWEST_NODES {
        prune_any(program);
    }
}

fn prune_any(program: &mut Program) {
    let (constants, runs) = analyse(program);
    let fold =
        |condition: &mut Expr| constants.value(condition).into_iter().for_each(|it| *condition = Expr::Const(it));
    program.invariants.iter_mut().for_each(|invariant| fold(&mut invariant.condition));
    for (node, runs) in program.functions.iter_mut().zip(runs).flat_map(|(it, runs)| it.nodes.iter_mut().zip(runs)) {
        match &mut node.action {
            Action::Assign { next, .. } if !runs => node.action = Action::Skip { next: *next },
            Action::Branch { condition, .. }
            | Action::Assert { condition, .. }
            | Action::Await { condition, .. }
            | Action::Assume { condition, .. } => fold(condition),
            _ => {}
        }
    }
}

/// The value of each slot that never changes.
struct Constants(Vec<Option<Int>>);

/// Also says for each function, and last for the set-up, which nodes may run.
fn analyse(program: &Program) -> (Constants, Vec<Vec<bool>>) {
    let functions: Vec<&Function> = program.functions.iter().chain([&program.setup]).collect();
    let mut constants = Constants(program.slots.iter().map(|slot| Some(slot.initial.clone())).collect());
    let mut runs: Vec<Vec<bool>> = functions.iter().map(|function| vec![false; function.nodes.len()]).collect();
    // For each slot, the nodes that have to be looked at again if it turns out to change.
    let mut readers: Vec<Vec<(usize, NodeId)>> = vec![Vec::new(); program.slots.len()];
    let entry = |function: usize| (function, functions[function].entry);
    let (mut reached, mut again) = (vec![entry(functions.len() - 1), entry(program.main.index())], Vec::new());
    while let Some((function, node, is_new)) =
        reached.pop().map(|(function, node)| (function, node, true)).or_else(|| again.pop())
    {
        if is_new && std::mem::replace(&mut runs[function][node.index()], true) {
            continue;
        }
        let action = &functions[function].nodes[node].action;
        let mut successors = action.successors();
        let mut relies = |expr: &Expr| {
            let value = constants.value(expr)?;
            expr.walk(&mut |part| match part {
                Expr::Read(Place::Slot(slot)) if is_new => readers[slot.index()].push((function, node)),
                _ => {}
            });
            Some(value)
        };
        match action {
            Action::Await { condition, .. } | Action::Assume { condition, .. } => {
                successors.retain(|_| relies(condition) != Some(Int::ZERO))
            }
            Action::Branch { condition, then, otherwise } if let Some(value) = relies(condition) => {
                successors = vec![if value.is_zero() { *otherwise } else { *then }]
            }
            Action::Assign { place, value, .. } => {
                let value = relies(value);
                for slot in place.slots().iter().map(|slot| slot.index()) {
                    if constants.0[slot].take_if(|initial| value.as_ref() != Some(initial)).is_some() {
                        again.extend(readers[slot].drain(..).map(|(function, node)| (function, node, false)));
                    }
                }
            }
            Action::Start { function, .. } => reached.push(entry(function.index())),
            _ => {}
        }
        reached.extend(successors.into_iter().map(|next| (function, next)));
    }
    (constants, runs)
}

impl Constants {
    /// The value that the expression always has, if it cannot fault and makes no choice.
    fn value(&self, expr: &Expr) -> Option<Int> {
        match expr {
            Expr::Const(value) => Some(value.clone()),
            Expr::Read(Place::Slot(slot)) => self.0[slot.index()].clone(),
            Expr::Not(operand) => Some(self.value(operand)?.is_zero().into()),
            Expr::Binary(operator, left, right) => {
                let decides = |value: &Int| match operator {
                    Operator::And => value.is_zero(),
                    Operator::Or => !value.is_zero(),
                    _ => false,
                };
                match (self.value(left), self.value(right)) {
                    (Some(left), Some(right)) => Some(operator.apply(left, right)),
                    (Some(one), None) if decides(&one) => Some((!one.is_zero()).into()),
                    (None, Some(one)) if decides(&one) && is_harmless(left) => Some((!one.is_zero()).into()),
                    _ => None,
                }
            }
            _ => None,
        }
    }
}

fn is_harmless(expr: &Expr) -> bool {
    let mut is_harmless = true;
    expr.walk(&mut |part| {
        is_harmless &= !matches!(part, Expr::Any(_) | Expr::Within { .. } | Expr::Divide { check: Some(_), .. })
    });
    is_harmless
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::Budget;
    use crate::engine::Finding;
    use crate::engine::recorder::breadth_first;
    use crate::lower::compile_for_tests;

    fn pruned(source: &str) -> Program {
        let mut program = compile_for_tests(source, false);
        prune_any(&mut program);
        program
    }

    #[test]
    fn a_place_is_dead_unless_a_live_rule_fills_it() {
        let net = |first: u8| {
            pruned(&format!(
                "shared a: int = {first}; shared b: int; shared c: int; shared d: int = 1; invariant c < 1;
                fn main() {{ loop {{ atomic {{ either {{ await d >= 1 && b >= 1; c += 1; }}
                    or {{ await c >= 1; b += 1; }} or {{ await a >= 1; b += 1; }} or {{ d += 1; }} }} }} }}"
            ))
        };
        assert_eq!(net(0).invariants[0].condition, Expr::Const(Int::ONE));
        assert!(!matches!(net(1).invariants[0].condition, Expr::Const(_)));
    }

    #[test]
    fn copies_choices_and_faults_are_kept() {
        for source in [
            "shared a: bool; shared b: bool; fn main() { spawn { loop { b = a; } } a = true; assert !b; }",
            "shared a: bool = *; fn main() { if a { assert false; } }",
            "shared no: bool; shared n: 0..2; fn main() { n = *; await 1 / n == 1 && no; }",
            "shared cells: [bool; 2]; fn main() { let at: 0..2 = *; cells[at] = true; assert !cells[1]; }",
        ] {
            let findings = breadth_first(&pruned(source), &Budget::unlimited());
            assert!(findings.iter().any(|finding| matches!(finding, Some(Finding::Violated(_)))), "{source}");
        }
    }
}
