//! A program without threads as Horn clauses: one for each path between two nodes that have relations.
//!
//! With one thread, a step that waits or faults ends the run, so steps need not be undone and `atomic` matters only
//! for when invariants are evaluated.

use indexmap::{IndexMap, IndexSet};

use super::body::{Body, InitialValues, Piece};
use super::layout::Region;
use crate::budget::{Budget, Stop};
use crate::logic::Linear;
use crate::program::{Action, CheckId, FunctionId, Join, LocalId, NodeId, Place, Program, SlotId};
use crate::smt::horn::{Atom, Clause, RelationId};
use crate::symbolic::{Executor, Limit, Mode};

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

#[derive(Clone)]
pub struct Rule {
    pub clause: Clause,
    /// The check that the path fails at its end. The rule is left out of the questions about other checks.
    pub fails: Option<CheckId>,
    pub pieces: Vec<Piece>,
    /// False once the solver has found that its constraint cannot hold.
    pub is_possible: bool,
}

pub struct Rules<'a> {
    pub program: &'a Program,
    pub regions: Vec<Region<'a>>,
    /// With their arities. The goal comes first.
    pub relations: IndexMap<Relation, usize>,
    pub rules: Vec<Rule>,
    executor: Executor<'a, InitialValues<'a>>,
    /// The regions to enter, and the nodes to go on from, in the order in which they were found.
    starts: IndexSet<(usize, Option<NodeId>)>,
}

impl<'a> Rules<'a> {
    pub fn new(program: &'a Program, regions: Vec<Region<'a>>, budget: &'a Budget) -> Result<Self, Stop> {
        let starts = IndexSet::from([(regions.len() - 1, None)]);
        let relations = IndexMap::from([(Relation::Fails(None), 0)]);
        let mut executor = Executor::new(InitialValues(program), Mode::Merge, budget);
        executor.lists_blocked = program.deadlock.is_some();
        let mut rules = Rules { program, regions, relations, rules: Vec::new(), executor, starts };
        let mut done = 0;
        while let Some(&(region, cut)) = rules.starts.get_index(done) {
            rules.follow_paths(region, cut, budget).map_err(|limit| match limit {
                Limit::Stopped(stop) => stop,
                Limit::Paths => unreachable!("merging has no limit on paths"),
            })?;
            done += 1;
        }
        Ok(rules)
    }

    fn follow_paths(&mut self, region: usize, cut: Option<NodeId>, budget: &Budget) -> Result<(), Limit> {
        let body = self.first_body(region, cut);
        let mut pending = match cut {
            Some(node) => self.act(region, node, body)?,
            None => vec![(region, self.regions[region].function.entry, body)],
        };
        while let Some((region, node, mut body)) = pending.pop() {
            budget.check_memory(0)?;
            let is_setup = region + 1 == self.regions.len();
            if !self.regions[region].function.nodes[node].fused && !is_setup && std::mem::take(&mut body.unchecked) {
                self.check_invariants(region, &body)?;
            }
            if self.regions[region].cuts[node.index()].is_some() {
                let head = self.at(region, node, &body);
                self.add(body, head, None);
                self.starts.insert((region, Some(node)));
            } else {
                pending.extend(self.act(region, node, body)?);
            }
        }
        Ok(())
    }

    fn first_body(&mut self, index: usize, cut: Option<NodeId>) -> Body {
        let region = &self.regions[index];
        let mut body = Body::default();
        body.inputs = (0..region.function.parameters).map(|_| body.path.fresh()).collect();
        body.path.locals = (0..).map(LocalId).zip(body.inputs.iter().cloned()).collect();
        body.forget(&region.given);
        body.inputs.extend(self.slots(&body, &region.given));
        if let Some(node) = cut {
            for &local in region.cuts[node.index()].iter().flatten() {
                let value = body.path.fresh();
                body.path.locals.insert(local, value);
            }
            body.forget(&region.varying);
            // A function that writes nothing is not given what the invariants read.
            body.unchecked = region.function.nodes[node].fused && !region.varying.is_empty();
            let premise = self.at(index, node, &body);
            body.premise(premise);
        }
        body
    }

    /// Gives the regions and nodes at which the path goes on, the first last.
    fn act(&mut self, region: usize, node: NodeId, mut body: Body) -> Result<Vec<(usize, NodeId, Body)>, Limit> {
        let (program, function) = (self.program, self.regions[region].function);
        let mut path = std::mem::take(&mut body.path);
        let mut onward = Vec::new();
        match &function.nodes[node].action {
            Action::Wait { next, .. } => onward.push((region, *next, body.continued(path))),
            Action::Start { function: callee, arguments, next, .. } => {
                let Action::Wait { joins, next } = &function.nodes[*next].action else {
                    unreachable!("a call leads straight to its wait")
                };
                for (path, arguments) in self.executor.values(path, arguments)? {
                    onward.push((region, *next, self.call(region, *callee, arguments, joins, body.continued(path))));
                }
            }
            Action::Finish { .. } if region + 1 == self.regions.len() => {
                path.locals.clear();
                let entering = Body { unchecked: true, ..body.continued(path) };
                onward.push((region - 1, program.functions[program.main].entry, entering));
            }
            Action::Finish { value } => {
                for (path, mut values) in self.executor.values(path, value.as_slice())? {
                    let Some(id) = self.regions[region].called_as else { continue };
                    let result = function.result.as_ref().map(|_| values.pop().unwrap_or_default());
                    let body = body.continued(path);
                    let head = self.returns(id, body.inputs.clone(), &body, result);
                    self.add(body, head, None);
                }
            }
            action => {
                body.unchecked |= matches!(action, Action::Assign { place, .. } if !matches!(place, Place::Local(_)));
                let ends = self.executor.act(action, path)?.into_iter().rev();
                onward.extend(ends.map(|(path, next)| (region, next, body.continued(path))));
            }
        }
        self.add_failures(region, &body);
        Ok(onward)
    }

    fn call(
        &mut self,
        region: usize,
        callee: FunctionId,
        mut inputs: Vec<Linear>,
        joins: &[Join],
        mut body: Body,
    ) -> Body {
        self.starts.insert((callee.index(), None));
        inputs.extend(self.slots(&body, &self.regions[callee.index()].given));

        let mut failing = body.clone();
        failing.premise(self.atom(Relation::Fails(Some(callee)), inputs.clone()));
        self.fail(region, failing, None);

        body.forget(&self.regions[callee.index()].varying);
        let result = self.program.functions[callee].result.as_ref().map(|_| body.path.fresh());
        if let Some(local) = joins.iter().find_map(|join| join.result) {
            body.path.locals.insert(local, result.clone().unwrap_or_default());
        }
        let premise = self.returns(callee, inputs, &body, result);
        body.premise(premise);
        body
    }

    fn check_invariants(&mut self, region: usize, body: &Body) -> Result<(), Limit> {
        for invariant in &self.program.invariants {
            self.executor.check_invariant(body.path.clone(), invariant)?;
        }
        self.add_failures(region, body);
        Ok(())
    }

    /// Adds a rule for each way in which the executor has seen a continuation of the body fail.
    fn add_failures(&mut self, region: usize, body: &Body) {
        let exits = self.executor.take_exits();
        for failure in exits.failures {
            self.fail(region, body.continued(failure.path), Some(failure.check));
        }
        // One blocked path of an `atomic` is not yet a deadlock; the replay sorts that out.
        for path in exits.waiting {
            self.fail(region, body.continued(path), self.program.deadlock);
        }
    }

    fn fail(&mut self, region: usize, body: Body, check: Option<CheckId>) {
        let head = self.atom(Relation::Fails(self.regions[region].called_as), body.inputs.clone());
        self.add(body, head, check);
    }

    fn at(&mut self, region: usize, node: NodeId, body: &Body) -> Atom {
        let live = self.regions[region].cuts[node.index()].iter().flatten();
        let mut arguments = body.inputs.clone();
        arguments.extend(live.map(|&local| body.path.local(local)));
        arguments.extend(self.slots(body, &self.regions[region].varying));
        self.atom(Relation::At(region, node), arguments)
    }

    fn returns(
        &mut self,
        function: FunctionId,
        mut arguments: Vec<Linear>,
        body: &Body,
        result: Option<Linear>,
    ) -> Atom {
        arguments.extend(self.slots(body, &self.regions[function.index()].varying));
        arguments.extend(result);
        self.atom(Relation::Returns(function), arguments)
    }

    fn slots(&self, body: &Body, slots: &[SlotId]) -> Vec<Linear> {
        slots.iter().map(|&slot| self.executor.slot(&body.path, slot)).collect()
    }

    fn atom(&mut self, relation: Relation, arguments: Vec<Linear>) -> Atom {
        Atom { relation: RelationId::new(self.relations.insert_full(relation, arguments.len()).0), arguments }
    }

    fn add(&mut self, body: Body, head: Atom, fails: Option<CheckId>) {
        let clause = Clause { premises: body.premises, constraint: body.path.guard.formula(), head };
        self.rules.push(Rule { clause, fails, pieces: body.pieces, is_possible: true });
    }

    pub fn relation(&self, id: RelationId) -> Relation {
        *self.relations.get_index(id.index()).expect("relations are numbered as they are made").0
    }

    /// How many of a relation's first arguments are the inputs of its region.
    pub fn inputs(&self, id: RelationId) -> usize {
        let inputs = |region: &Region<'_>| region.function.parameters + region.given.len();
        match self.relation(id) {
            Relation::At(region, _) => inputs(&self.regions[region]),
            Relation::Returns(function) | Relation::Fails(Some(function)) => inputs(&self.regions[function.index()]),
            Relation::Fails(None) => 0,
        }
    }
}
