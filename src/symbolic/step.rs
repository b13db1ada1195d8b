//! Actions and whole steps. Starting, waiting for and finishing frames is the caller's business.

use super::path::{Path, variable_of};
use super::{Environment, Executor, Limit, Paths};
use crate::logic::Linear;
use crate::program::{Action, Expr, Function, Invariant, NodeId, Place};

impl<E: Environment> Executor<'_, E> {
    /// Runs the step that begins at `node`, to the next node that is not fused or that finishes the function.
    pub fn step(&mut self, function: &Function, node: NodeId, path: Path) -> Paths<NodeId> {
        let (mut pending, mut ends) = (vec![(path, node)], Vec::new());
        let mut first = true;
        while let Some((path, node)) = pending.pop() {
            let action = &function.nodes[node].action;
            if !std::mem::take(&mut first) && !function.nodes[node].fused || matches!(action, Action::Finish { .. }) {
                ends.push((path, node));
                continue;
            }
            self.budget.check()?;
            pending.extend(self.act(action, path)?.into_iter().rev());
        }
        Ok(ends)
    }

    /// Runs one action other than `Start`, `Wait` and `Finish`, and gives the nodes that follow.
    pub fn act(&mut self, action: &Action, path: Path) -> Paths<NodeId> {
        match action {
            Action::Skip { next } => Ok(vec![(path, *next)]),
            Action::Assign { place, value, next } => {
                Ok(self.assign(path, place, value)?.into_iter().map(|path| (path, *next)).collect())
            }
            Action::Branch { condition, then, otherwise } => {
                let conditions = self.condition(path, condition)?;
                let sides = self.each(conditions, |this, path, holds| this.split(path, &holds))?;
                Ok(sides.into_iter().map(|(path, side)| (path, if side { *then } else { *otherwise })).collect())
            }
            Action::Choose { branches } => {
                let take = |(position, branch): (usize, &NodeId)| {
                    self.count_path()?;
                    let mut path = path.clone();
                    path.chosen.push(Linear::constant(position));
                    Ok((path, *branch))
                };
                branches.iter().enumerate().map(take).collect()
            }
            Action::Assert { condition, check, next } => {
                // The run goes on whatever the outcome, so the path need not keep the splits of the condition.
                let (before, failures) = (path.clone(), self.exits.failures.len());
                let conditions = self.condition(path, condition)?;
                let is_total = !conditions.is_empty() && self.exits.failures.len() == failures && !self.inexact;
                conditions.iter().for_each(|(path, holds)| self.fail_unless(path, holds, *check, false));
                Ok(match is_total {
                    true => vec![(before, *next)],
                    false => conditions.into_iter().map(|(path, _)| (path, *next)).collect(),
                })
            }
            Action::Await { condition, next } | Action::Assume { condition, next } => {
                let mut paths = Vec::new();
                for (path, holds) in self.condition(path, condition)? {
                    if self.lists_blocked {
                        let blocked = self.assume(path.clone(), &!holds.clone());
                        match action {
                            Action::Await { .. } => self.exits.waiting.extend(blocked),
                            _ => self.exits.halted.extend(blocked),
                        }
                    }
                    paths.extend(self.assume(path, &holds).map(|path| (path, *next)));
                }
                Ok(paths)
            }
            Action::Start { .. } | Action::Wait { .. } | Action::Finish { .. } => {
                unreachable!("these are steps on their own")
            }
        }
    }

    /// Adds the ways in which an invariant is false or faults, at the end of a path, to the failures.
    pub fn check_invariant(&mut self, path: Path, invariant: &Invariant) -> Result<(), Limit> {
        for (path, holds) in self.condition(path, &invariant.condition)? {
            self.fail_unless(&path, &holds, invariant.check, false);
        }
        Ok(())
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
        for (path, targets) in self.targets(path, place)? {
            for (path, value) in self.stored(path, value)? {
                paths.extend(targets.iter().try_fold(path, |path, (slot, is_target)| {
                    let old = self.slot(&path, *slot);
                    let (mut path, new) = self.select(path, is_target, value.clone(), old)?;
                    path.writes.insert(variable_of(*slot), new);
                    Some(path)
                }));
            }
        }
        Ok(paths)
    }
}
