//! A program without threads as Horn clauses: one for each path between two nodes that have relations.
//!
//! With one thread, a step that waits or faults ends the run, so steps need not be undone and `atomic` matters only
//! for when invariants are evaluated.

use indexmap::{IndexMap, IndexSet};

use super::layout::Region;
use super::path::{Evaluator, Path, Piece};
use crate::budget::{Budget, Stop};
use crate::logic::{Formula, Linear};
use crate::program::{Action, CheckId, FunctionId, Join, NodeId, Program, SlotId};
use crate::smt::horn::{Atom, Clause, RelationId};

/// Each takes its region's inputs first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    /// A run from the region's entry gets here, with these live locals and varying slots.
    At(usize, NodeId),
    /// A call returns, with these varying slots and this result.
    Returns(FunctionId),
    /// A call, or for `None` the program, can fail the check in question.
    Fails(Option<FunctionId>),
}

pub const GOAL: RelationId = RelationId(0);

pub struct Rule {
    pub clause: Clause,
    /// The check that the path fails at its end. The rule is left out of the questions about other checks.
    pub fails: Option<CheckId>,
    pub pieces: Vec<Piece>,
}

pub struct Rules<'a> {
    pub program: &'a Program,
    pub regions: Vec<Region<'a>>,
    /// With their arities. The goal comes first.
    pub relations: IndexMap<Relation, usize>,
    pub rules: Vec<Rule>,
    /// The regions to enter, and the nodes to go on from, in the order in which they were found.
    starts: IndexSet<(usize, Option<NodeId>)>,
}

impl<'a> Rules<'a> {
    pub fn new(program: &'a Program, regions: Vec<Region<'a>>, budget: &Budget) -> Result<Self, Stop> {
        let starts = IndexSet::from([(regions.len() - 1, None)]);
        let relations = IndexMap::from([(Relation::Fails(None), 0)]);
        let mut rules = Rules { program, regions, relations, rules: Vec::new(), starts };
        let mut done = 0;
        while let Some(&(region, cut)) = rules.starts.get_index(done) {
            rules.follow_paths(region, cut, budget)?;
            done += 1;
        }
        Ok(rules)
    }

    fn follow_paths(&mut self, region: usize, cut: Option<NodeId>, budget: &Budget) -> Result<(), Stop> {
        let path = self.first_path(region, cut);
        let mut pending = match cut {
            Some(node) => self.act(region, node, path),
            None => vec![(region, self.regions[region].function.entry, path)],
        };
        while let Some((region, node, mut path)) = pending.pop() {
            budget.check_memory(0)?;
            if path.is_impossible() {
                continue;
            }
            let is_setup = region + 1 == self.regions.len();
            if !self.regions[region].function.nodes[node].fused && !is_setup && std::mem::take(&mut path.unchecked) {
                self.check_invariants(region, &path);
            }
            if self.regions[region].cuts[node.index()].is_some() {
                let head = self.at(region, node, &path);
                self.add(path, head, None);
                self.starts.insert((region, Some(node)));
            } else {
                pending.extend(self.act(region, node, path));
            }
        }
        Ok(())
    }

    fn first_path(&mut self, index: usize, cut: Option<NodeId>) -> Path {
        let region = &self.regions[index];
        let mut path = Path::default();
        path.inputs = (0..region.inputs()).map(|_| path.fresh()).collect();
        let (parameters, given) = path.inputs.split_at(region.function.parameters);
        path.slots = region.given.iter().copied().zip(given.iter().cloned()).collect();
        path.locals = parameters.to_vec();
        path.locals.resize(region.function.locals.len(), Linear::default());
        if let Some(node) = cut {
            for local in region.cuts[node.index()].iter().flatten() {
                path.locals[local.index()] = path.fresh();
            }
            forget(&mut path, &region.varying);
            // A function that writes nothing is not given what the invariants read.
            path.unchecked = region.function.nodes[node].fused && !region.varying.is_empty();
            let premise = self.at(index, node, &path);
            path.premise(premise);
        }
        path
    }

    /// Gives the regions and nodes at which the path goes on.
    fn act(&mut self, region: usize, node: NodeId, mut path: Path) -> Vec<(usize, NodeId, Path)> {
        let (program, function) = (self.program, self.regions[region].function);
        let mut failures = Vec::new();
        let mut evaluator = Evaluator::new(program, &mut path, &mut failures);
        let mut onward_region = region;
        let onward = match &function.nodes[node].action {
            Action::Skip { next } | Action::Wait { next, .. } => vec![(*next, path)],
            Action::Assign { place, value, next } => {
                evaluator.assign(place, value);
                vec![(*next, path)]
            }
            Action::Branch { condition, then, otherwise } => {
                let holds = evaluator.condition(condition);
                vec![(*otherwise, path.clone().assuming(!holds.clone())), (*then, path.assuming(holds))]
            }
            Action::Choose { branches } => {
                let choose = |(position, &branch): (usize, _)| {
                    let mut path = path.clone();
                    path.pieces.push(Piece::Choice(Linear::constant(position)));
                    (branch, path)
                };
                branches.iter().enumerate().map(choose).collect()
            }
            Action::Assert { condition, check, next } => {
                let holds = evaluator.condition(condition);
                failures.push((*check, path.clone().assuming(!holds)));
                vec![(*next, path)]
            }
            action @ (Action::Await { condition, next } | Action::Assume { condition, next }) => {
                let holds = evaluator.condition(condition);
                // One blocked path of an `atomic` is not yet a deadlock; the replay sorts that out.
                let deadlock = program.deadlock.filter(|_| matches!(action, Action::Await { .. }));
                failures.extend(deadlock.map(|check| (check, path.clone().assuming(!holds.clone()))));
                vec![(*next, path.assuming(holds))]
            }
            Action::Start { function: callee, arguments, next, .. } => {
                let arguments = arguments.iter().map(|argument| evaluator.value(argument)).collect();
                let Action::Wait { joins, next } = &function.nodes[*next].action else {
                    unreachable!("a call leads straight to its wait")
                };
                vec![(*next, self.call(region, *callee, arguments, joins, path))]
            }
            Action::Finish { .. } if region + 1 == self.regions.len() => {
                onward_region = region - 1;
                let main = &program.functions[program.main];
                (path.locals, path.unchecked) = (vec![Linear::default(); main.locals.len()], true);
                vec![(main.entry, path)]
            }
            Action::Finish { value } => {
                let result = value.as_ref().map(|value| evaluator.value(value));
                if let Some(id) = self.regions[region].called_as {
                    let result = function.result.as_ref().map(|_| result.unwrap_or_default());
                    let head = self.returns(id, path.inputs.clone(), &path, result);
                    self.add(path, head, None);
                }
                Vec::new()
            }
        };
        failures.into_iter().for_each(|(check, path)| self.fail(region, path, Some(check)));
        onward.into_iter().map(|(node, path)| (onward_region, node, path)).collect()
    }

    fn call(
        &mut self,
        region: usize,
        callee: FunctionId,
        mut inputs: Vec<Linear>,
        joins: &[Join],
        mut path: Path,
    ) -> Path {
        self.starts.insert((callee.index(), None));
        inputs.extend(self.regions[callee.index()].given.iter().map(|&slot| path.slot(self.program, slot)));

        let mut failing = path.clone();
        failing.premise(self.atom(Relation::Fails(Some(callee)), inputs.clone()));
        self.fail(region, failing, None);

        forget(&mut path, &self.regions[callee.index()].varying);
        let result = self.program.functions[callee].result.as_ref().map(|_| path.fresh());
        if let Some(local) = joins.iter().find_map(|join| join.result) {
            path.locals[local.index()] = result.clone().unwrap_or_default();
        }
        let premise = self.returns(callee, inputs, &path, result);
        path.premise(premise);
        path
    }

    fn check_invariants(&mut self, region: usize, path: &Path) {
        for invariant in &self.program.invariants {
            let (mut path, mut failures) = (path.clone(), Vec::new());
            let holds = Evaluator::new(self.program, &mut path, &mut failures).condition(&invariant.condition);
            failures.push((invariant.check, path.assuming(!holds)));
            failures.into_iter().for_each(|(_, path)| self.fail(region, path, Some(invariant.check)));
        }
    }

    fn fail(&mut self, region: usize, path: Path, check: Option<CheckId>) {
        let head = self.atom(Relation::Fails(self.regions[region].called_as), path.inputs.clone());
        self.add(path, head, check);
    }

    fn at(&mut self, region: usize, node: NodeId, path: &Path) -> Atom {
        let live = self.regions[region].cuts[node.index()].iter().flatten();
        let mut arguments = path.inputs.clone();
        arguments.extend(live.map(|local| path.locals[local.index()].clone()));
        arguments.extend(self.regions[region].varying.iter().map(|&slot| path.slot(self.program, slot)));
        self.atom(Relation::At(region, node), arguments)
    }

    fn returns(
        &mut self,
        function: FunctionId,
        mut arguments: Vec<Linear>,
        path: &Path,
        result: Option<Linear>,
    ) -> Atom {
        arguments.extend(self.regions[function.index()].varying.iter().map(|&slot| path.slot(self.program, slot)));
        arguments.extend(result);
        self.atom(Relation::Returns(function), arguments)
    }

    fn atom(&mut self, relation: Relation, arguments: Vec<Linear>) -> Atom {
        Atom { relation: RelationId::new(self.relations.insert_full(relation, arguments.len()).0), arguments }
    }

    fn add(&mut self, path: Path, head: Atom, fails: Option<CheckId>) {
        if !path.is_impossible() {
            let clause = Clause { premises: path.premises, constraint: Formula::and(path.constraints), head };
            self.rules.push(Rule { clause, fails, pieces: path.pieces });
        }
    }

    /// The rules that can take part in a derivation of the check's failure.
    pub fn concerning(&self, check: CheckId) -> Vec<&Rule> {
        let mut rules: Vec<_> =
            self.rules.iter().filter(|rule| rule.fails.is_none_or(|fails| fails == check)).collect();
        let mut derivable = vec![false; self.relations.len()];
        let applies = |rule: &Rule, derivable: &[bool]| {
            rule.clause.premises.iter().all(|premise| derivable[premise.relation.index()])
        };
        while let Some(rule) =
            rules.iter().find(|rule| !derivable[rule.clause.head.relation.index()] && applies(rule, &derivable))
        {
            derivable[rule.clause.head.relation.index()] = true;
        }
        rules.retain(|rule| applies(rule, &derivable));

        let mut useful = vec![false; self.relations.len()];
        let mut pending = vec![GOAL];
        while let Some(relation) = pending.pop() {
            if !std::mem::replace(&mut useful[relation.index()], true) {
                let deriving = rules.iter().filter(|rule| rule.clause.head.relation == relation);
                pending.extend(deriving.flat_map(|rule| &rule.clause.premises).map(|premise| premise.relation));
            }
        }
        rules.retain(|rule| useful[rule.clause.head.relation.index()]);
        rules
    }
}

fn forget(path: &mut Path, slots: &[SlotId]) {
    for &slot in slots {
        let value = path.fresh();
        path.slots.insert(slot, value);
    }
}
