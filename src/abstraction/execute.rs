//! Symbolic execution of one source step.

use super::Limit;
use super::change::{Actor, SourceStep};
use super::evaluate::{Evaluator, Path, Ways};
use super::variables::variable_of;
use crate::logic::Linear;
use crate::program::{Action, Expr, Function, NodeId, Place};

impl Path {
    pub fn begin_step(&mut self) {
        self.change.steps.push(SourceStep { actor: Actor::Own, choices: Vec::new(), starts: None });
    }
}

impl Evaluator<'_> {
    /// Runs the step that begins at `node`, to the next node that is not fused or that finishes the function.
    /// The paths that end at a false `assume` go to `halted`, if it is given.
    pub fn step(
        &mut self,
        function: &Function,
        node: NodeId,
        path: Path,
        mut halted: Option<&mut Vec<Path>>,
    ) -> Ways<NodeId> {
        let (mut pending, mut ends) = (vec![(path, node)], Vec::new());
        let mut first = true;
        while let Some((path, node)) = pending.pop() {
            let action = &function.nodes[node].action;
            if !std::mem::take(&mut first) && !function.nodes[node].fused || matches!(action, Action::Finish { .. }) {
                ends.push((path, node));
                continue;
            }
            self.budget.check()?;
            pending.extend(self.act(action, path, halted.as_deref_mut())?.into_iter().rev());
        }
        Ok(ends)
    }

    /// The values of a list of expressions.
    pub fn arguments(&mut self, path: Path, arguments: &[Expr]) -> Ways<Vec<Linear>> {
        arguments.iter().try_fold(vec![(path, Vec::new())], |ways, argument| {
            self.each(ways, |this, path, values: Vec<Linear>| {
                let extended = |(path, value)| (path, values.iter().cloned().chain([value]).collect());
                Ok(this.number(path, argument)?.into_iter().map(extended).collect())
            })
        })
    }

    fn act(&mut self, action: &Action, path: Path, mut halted: Option<&mut Vec<Path>>) -> Ways<NodeId> {
        match action {
            Action::Skip { next } => Ok(vec![(path, *next)]),
            Action::Assign { place, value, next } => {
                Ok(self.assign(path, place, value)?.into_iter().map(|path| (path, *next)).collect())
            }
            Action::Branch { condition, then, otherwise } => {
                let truths = self.truth(path, condition)?;
                let sides = self.each(truths, |this, path, truth| this.split(path, &truth))?;
                Ok(sides.into_iter().map(|(path, side)| (path, if side { *then } else { *otherwise })).collect())
            }
            Action::Choose { branches } => {
                let take = |(position, branch): (usize, &NodeId)| {
                    self.count_path()?;
                    let mut path = path.clone();
                    path.change
                        .steps
                        .last_mut()
                        .into_iter()
                        .for_each(|step| step.choices.push(Linear::constant(position)));
                    Ok((path, *branch))
                };
                branches.iter().enumerate().map(take).collect()
            }
            Action::Assert { condition, check, next } => {
                // The run goes on whatever the outcome, so the path need not keep the splits of the condition.
                let (before, failures) = (path.clone(), self.failures.len());
                let truths = self.truth(path, condition)?;
                let whole = !truths.is_empty() && self.failures.len() == failures;
                truths.iter().for_each(|(path, truth)| self.observe(path, truth, *check, false));
                Ok(if whole && !self.blurred {
                    vec![(before, *next)]
                } else {
                    truths.into_iter().map(|(path, _)| (path, *next)).collect()
                })
            }
            Action::Await { condition, next } | Action::Assume { condition, next } => {
                let mut ways = Vec::new();
                for (path, truth) in self.truth(path, condition)? {
                    if let (Some(halted), Action::Assume { .. }) = (&mut halted, action) {
                        halted.extend(self.assume(path.clone(), &!truth.clone()));
                    }
                    ways.extend(self.assume(path, &truth).map(|path| (path, *next)));
                }
                Ok(ways)
            }
            Action::Start { .. } | Action::Wait { .. } | Action::Finish { .. } => {
                unreachable!("these are steps on their own")
            }
        }
    }

    fn assign(&mut self, path: Path, place: &Place, value: &Expr) -> Result<Vec<Path>, Limit> {
        let mut paths = Vec::new();
        if let Place::Local(local) = place {
            for (mut path, value) in self.stored(path, value)? {
                path.locals.insert(*local, value);
                paths.push(path);
            }
            return Ok(paths);
        }
        for (path, slot) in self.slot(path, place)? {
            for (mut path, value) in self.stored(path, value)? {
                path.change.writes.insert(variable_of(slot), value);
                paths.push(path);
            }
        }
        Ok(paths)
    }
}
