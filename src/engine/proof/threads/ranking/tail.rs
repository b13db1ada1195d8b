//! What is known of the *tail* of a supposed counterexample: the run from some point on, which may be put as late as needed.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::lemmas::Lemmas;
use super::synthesis::{self, Question};
use crate::engine::proof::threads::system::{Arrival, Move, System, Thread, Variable};
use crate::engine::proof::threads::wording;
use crate::logic::{Formula, Linear, Unknown, VarId};
use crate::program::properties::RegionId;
use crate::program::{Action, CheckId, Note};
use crate::smt::Undecided;
use crate::symbolic::variable_of;

/// The frame that never leaves an `eventually` block. Either it stops moving or it does not.
#[derive(Clone, Copy)]
pub enum Suspect {
    Nobody,
    /// Unless its role has only one frame, it is [`Thread::First`].
    RestsAt(usize),
    /// In this role and region.
    LoopsIn(usize, RegionId),
}

/// One step of a line of descent: a move, and the frame that it leaves there or the one that it starts.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Descent {
    pub by: usize,
    /// A position among the frames that the move starts.
    pub started: Option<usize>,
}

pub struct Tail<'a> {
    pub system: &'a System<'a>,
    /// Holds after each move too.
    is_owed: &'a Formula,
    deadlock: &'a Formula,
    pub suspect: Suspect,
    is_strong: bool,
    /// What holds in all its states.
    pub facts: Vec<Formula>,
    /// The moves that it may have, and the steps that one line of descent may take in it infinitely often.
    pub moves: BTreeSet<usize>,
    descents: BTreeSet<Descent>,
    /// The places, each with one of the threads there, about which fairness has said all that it can.
    settled: BTreeSet<(usize, usize)>,
    /// For `--explain`.
    pub reasons: Vec<String>,
}

impl Suspect {
    pub fn in_blocks(system: &System<'_>, check: CheckId) -> Vec<Suspect> {
        let (mut suspects, mut blocks) = (Vec::new(), BTreeSet::new());
        for place in 0..system.places.len() {
            let own =
                system.regions(place).filter(|region| system.program.properties.regions[*region].check == Some(check));
            if let Some(outermost) = own.last() {
                suspects.push(Suspect::RestsAt(place));
                blocks.insert((system.places[place].role, outermost));
            }
        }
        suspects.extend(blocks.into_iter().map(|(role, region)| Suspect::LoopsIn(role, region)));
        suspects
    }
}

impl Descent {
    pub fn arrival<'s>(self, system: &'s System<'_>) -> &'s Arrival {
        let made = &system.moves[self.by];
        self.started.map_or(&made.own, |at| &made.started[at])
    }

    /// The new values of the shared variables, and of the locals of the frame that arrives.
    pub fn values(self, system: &System<'_>) -> BTreeMap<VarId, Linear> {
        let (place, locals) = self.arrival(system);
        let variable = |local| system.var(Variable::Local(Thread::Actor, system.places[*place].role, local));
        let locals = locals.iter().map(|(local, value)| (variable(*local), value.clone()));
        system.moves[self.by].updates.clone().into_iter().chain(locals).collect()
    }

    pub fn ends(self, system: &System<'_>) -> (usize, usize) {
        (system.moves[self.by].from, self.arrival(system).0)
    }
}

impl<'a> Tail<'a> {
    pub fn new(
        system: &'a System<'a>,
        is_owed: &'a Formula,
        goes_on: Formula,
        deadlock: &'a Formula,
        suspect: Suspect,
        is_strong: bool,
    ) -> Self {
        let (mut facts, mut moves) = (vec![is_owed.clone(), goes_on], BTreeSet::from_iter(0..system.moves.len()));
        let role_of = |by: &usize| system.places[system.moves[*by].from].role;
        match suspect {
            Suspect::Nobody => {}
            Suspect::RestsAt(place) => {
                facts.extend([system.stands(Thread::First, place), Formula::positive(system.count(place))]);
                moves.retain(|by| !system.is_single(place) || role_of(by) != system.places[place].role);
            }
            Suspect::LoopsIn(role, region) => {
                let is_inside =
                    |place: usize| system.places[place].role == role && system.regions(place).any(|it| it == region);
                let counts =
                    (0..system.places.len()).filter(|place| is_inside(*place)).map(|place| system.count(place));
                facts.push(Formula::positive(Linear::sum(counts)));
                let stays = |made: &Move| is_inside(made.from) && is_inside(made.own.0);
                moves.retain(|by| !system.roles[role].is_single || role_of(by) != role || stays(&system.moves[*by]));
            }
        }
        let descents = |by: &usize| {
            let (by, started) = (*by, (0..system.moves[*by].started.len()).map(Some));
            started.chain([None]).map(move |started| Descent { by, started })
        };
        let (descents, settled, reasons) = (moves.iter().flat_map(descents).collect(), BTreeSet::new(), Vec::new());
        Tail { system, is_owed, deadlock, suspect, is_strong, facts, moves, descents, settled, reasons }
    }

    /// Says whether it has been shown that there is no such tail.
    pub fn refute(&mut self, lemmas: &mut Lemmas<'_>) -> Result<bool, Undecided> {
        let mut mines = false;
        loop {
            self.narrow();
            if !self.has_room_for_the_suspect() {
                return Ok(true);
            }
            self.add_what_fairness_says(lemmas, mines)?;
            // A run with finitely many moves ends in a deadlock.
            let end = if self.moves.is_empty() { self.deadlock.clone() } else { self.system.nobody_moves() };
            let note = "No state is left for the end of the run.".to_owned();
            if lemmas.rule_out(note, self.given(end), mines && self.moves.is_empty())? {
                return Ok(true);
            }
            let has_gained = self.drop_impossible_moves(lemmas, false)?
                || self.cut_dead_turns(lemmas)?
                || self.rank(lemmas, mines)?
                || mines && self.drop_impossible_moves(lemmas, true)?;
            if !has_gained && mines {
                return Ok(false);
            }
            mines = !has_gained;
        }
    }

    /// That the condition holds in a state of the tail.
    fn given(&self, condition: Formula) -> Formula {
        Formula::and(self.facts.iter().cloned().chain([condition]))
    }

    /// That the actor makes the move in the tail.
    pub fn makes(&self, by: usize) -> Formula {
        let made = &self.system.moves[by];
        self.given(Formula::and([
            self.system.leaves(made.from, made.joined),
            made.guard.clone(),
            after(made, self.is_owed),
        ]))
    }

    /// Keeps the steps that lie on a cycle, and the moves that a cycle leads to.
    fn narrow(&mut self) {
        let system = self.system;
        loop {
            self.descents.retain(|descent| self.moves.contains(&descent.by));
            self.descents = self.cycles().into_iter().flatten().collect();
            let mut fed: BTreeSet<usize> = self.descents.iter().map(|descent| descent.ends(system).0).collect();
            let mut known = 0;
            while std::mem::replace(&mut known, fed.len()) < fed.len() {
                for made in self.moves.iter().map(|by| &system.moves[*by]) {
                    if fed.contains(&made.from) {
                        fed.extend(made.started.iter().chain([&made.own]).map(|(place, _)| *place));
                    }
                }
            }
            self.moves.retain(|by| fed.contains(&system.moves[*by].from));
            if !(self.cut_tests() || self.drop_one_way_moves()) {
                return;
            }
        }
    }

    /// A line of descent that in the end does not enter a `while *` is in one execution of it, and so tests it finitely
    /// often. Says whether that has cut a step.
    fn cut_tests(&mut self) -> bool {
        let (system, size) = (self.system, self.descents.len());
        for cycle in self.cycles() {
            let node = |descent: &Descent| system.node(descent.ends(system).0);
            let is_entered = |region| cycle.iter().filter_map(node).any(|node| node.note == Note::Enters(region));
            let is_finite = |test: &&Descent| {
                node(test).is_some_and(|it| it.note == Note::Retests && !it.region.is_some_and(is_entered))
            };
            cycle.iter().filter(is_finite).for_each(|test| _ = self.descents.remove(test));
        }
        self.descents.len() < size
    }

    /// Each frame makes a move at most once if it cannot come back to it. So the move occurs finitely often unless more
    /// frames keep arriving at the places that lead to it. Says whether that has dropped one.
    fn drop_one_way_moves(&mut self) -> bool {
        let moves = || self.moves.iter().map(|by| (*by, &self.system.moves[*by]));
        let arrivals = |made: &Move, places: &BTreeSet<usize>| {
            made.started.iter().chain([&made.own]).filter(|(end, _)| places.contains(end)).count()
        };
        let mut finite = Vec::new();
        for from in moves().map(|(_, made)| made.from).collect::<BTreeSet<_>>() {
            let (mut before, mut known) = (BTreeSet::from([from]), 0);
            while std::mem::replace(&mut known, before.len()) < before.len() {
                let leading: Vec<usize> =
                    moves().filter(|(_, made)| arrivals(made, &before) > 0).map(|(_, made)| made.from).collect();
                before.extend(leading);
            }
            if moves().all(|(_, made)| arrivals(made, &before) <= 1) {
                finite.extend(
                    moves().filter(|(_, made)| made.from == from && arrivals(made, &before) == 0).map(|(by, _)| by),
                );
            }
        }
        finite.iter().for_each(|by| _ = self.moves.remove(by));
        !finite.is_empty()
    }

    /// Cuts the steps that cannot follow any step of their cycle, as a compare-and-swap cannot fail right after its load
    /// once nobody writes. Says whether there were any.
    fn cut_dead_turns(&mut self, lemmas: &mut Lemmas<'_>) -> Result<bool, Undecided> {
        let (system, size) = (self.system, self.descents.len());
        let is_steady = |unknown| match (unknown, system.variable(unknown)) {
            (Unknown::Var(var), Some(Variable::Slot(_))) => {
                self.moves.iter().all(|by| !system.moves[*by].updates.contains_key(&var))
            }
            (_, Some(Variable::Local(Thread::Actor | Thread::Single, role, local))) => {
                local.index() < system.roles[role].function.locals.len()
            }
            _ => false,
        };
        let mut dead = Vec::new();
        for cycle in self.cycles() {
            'steps: for step in &cycle {
                let (made, mut turns) = (&system.moves[step.by], Vec::new());
                let mut parts = made.guard.conjuncts().to_vec();
                parts.retain(|part| {
                    let mut keeps = true;
                    part.visit_unknowns(&mut |unknown| keeps &= is_steady(unknown));
                    keeps
                });
                for before in cycle.iter().filter(|before| before.ends(system).1 == made.from) {
                    let values = before.values(system);
                    let value =
                        |unknown| if let Unknown::Var(var) = unknown { values.get(&var).cloned() } else { None };
                    turns.push(Formula::and([self.makes(before.by), Formula::and(parts.clone()).substitute(&value)]));
                    if parts.is_empty() || lemmas.example(&turns[turns.len() - 1], false)?.is_some() {
                        continue 'steps;
                    }
                }
                let note = format!("{} cannot go this way after the step before it.", wording::step(system, made.from));
                turns.into_iter().for_each(|turn| lemmas.record(note.clone(), turn));
                dead.push(*step);
            }
        }
        dead.iter().for_each(|step| _ = self.descents.remove(step));
        Ok(self.descents.len() < size)
    }

    /// The steps within each strongly connected set of places.
    fn cycles(&self) -> Vec<Vec<Descent>> {
        let ends = |descent: &Descent| descent.ends(self.system);
        let graph = DiGraph::<(), (), usize>::from_edges(self.descents.iter().map(ends));
        let within = |places: Vec<petgraph::graph::NodeIndex<usize>>| {
            let is_inner = |descent: &&Descent| {
                <[usize; 2]>::from(ends(descent)).iter().all(|end| places.contains(&(*end).into()))
            };
            Some(self.descents.iter().filter(is_inner).copied().collect::<Vec<_>>()).filter(|steps| !steps.is_empty())
        };
        kosaraju_scc(&graph).into_iter().rev().filter_map(within).collect()
    }

    fn has_room_for_the_suspect(&self) -> bool {
        let Suspect::LoopsIn(role, region) = self.suspect else { return true };
        let system = self.system;
        let is_inside =
            |place: usize| system.places[place].role == role && system.regions(place).any(|it| it == region);
        let own = self.descents.iter().filter(|descent| descent.started.is_none()).map(|descent| descent.ends(system));
        let graph = DiGraph::<(), (), usize>::from_edges(own.filter(|(from, to)| is_inside(*from) && is_inside(*to)));
        petgraph::algo::is_cyclic_directed(&graph)
    }

    /// A frame that never moves again has to wait infinitely often. If nothing makes it wait again once it can move, it
    /// always does.
    fn add_what_fairness_says(&mut self, lemmas: &mut Lemmas<'_>, mines: bool) -> Result<(), Undecided> {
        let system = self.system;
        for place in (0..system.places.len()).filter(|place| system.places[*place].node.is_some()) {
            let is_left = self.moves.iter().any(|by| system.moves[*by].from == place);
            let holds_suspect = matches!(self.suspect, Suspect::RestsAt(own) if own == place);
            let has_company = holds_suspect && !is_left && !system.is_single(place);
            let threads = [
                (Thread::First, 1, holds_suspect),
                (Thread::Second, 2, has_company),
                (Thread::Witness(place), 1, !is_left),
            ];
            for (key, (thread, least, _)) in threads.into_iter().enumerate().filter(|(_, (.., rests))| *rests) {
                if !self.settled.contains(&(place, key))
                    && let Some(waits) = self.always_waits(thread, place, lemmas, mines)?
                {
                    let is_there = if thread == Thread::Second { system.stands(thread, place) } else { Formula::TRUE };
                    let are_enough = Formula::at_least(system.count(place), Linear::constant(least));
                    self.facts.push(are_enough.implies(Formula::and([is_there, waits])));
                    self.settled.insert((place, key));
                }
            }
        }
        Ok(())
    }

    /// What holds throughout the tail of a thread that rests at the place, if that can be told.
    fn always_waits(
        &self,
        thread: Thread,
        place: usize,
        lemmas: &mut Lemmas<'_>,
        mines: bool,
    ) -> Result<Option<Formula>, Undecided> {
        let (system, role) = (self.system, &self.system.roles[self.system.places[place].role]);
        if let Some(Action::Wait { joins, .. }) = system.node(place).map(|node| &node.action) {
            let members: BTreeSet<usize> = joins.iter().flat_map(|join| role.members(join.group)).collect();
            return Ok(Some(Formula::positive(system.running(members))));
        }
        let Some((_, waits)) = system.waits.iter().find(|(at, _)| *at == place) else {
            return Ok(Some(Formula::FALSE));
        };
        let (waits, mut chooses) = (system.recast(waits, thread), false);
        waits.visit_unknowns(&mut |unknown| chooses |= matches!(unknown, Unknown::Choice(_)));
        if chooses {
            return Ok(None);
        }
        let moves = || self.moves.iter().map(|by| (*by, &system.moves[*by]));
        let is_filled = moves().any(|(_, made)| made.started.iter().chain([&made.own]).any(|(end, _)| *end == place));
        if self.is_strong && (thread == Thread::First || !is_filled) {
            let is_busy = |slot: &_| !Formula::zero(Linear::var(variable_of(*slot)));
            return Ok(Some(Formula::or(system.program.properties.handovers.iter().map(is_busy).chain([waits]))));
        }
        let mut relapses = Vec::new();
        for (by, made) in moves().filter(|(_, made)| after(made, &waits) != waits) {
            let is_there = Formula::positive(system.count(place));
            let relapse = Formula::and([self.makes(by), is_there, !waits.clone(), after(made, &waits)]);
            if lemmas.example(&relapse, mines)?.is_some() {
                return Ok(None);
            }
            relapses.push((made.from, relapse));
        }
        for (from, relapse) in relapses {
            let lines = wording::lines(system, &[place].into());
            lemmas.record(format!("{} makes no thread {lines} wait again.", wording::step(system, from)), relapse);
        }
        Ok(Some(waits))
    }

    /// Says whether there were any.
    fn drop_impossible_moves(&mut self, lemmas: &mut Lemmas<'_>, mines: bool) -> Result<bool, Undecided> {
        let size = self.moves.len();
        for by in self.moves.clone() {
            let note =
                format!("{} does not go this way in the end.", wording::step(self.system, self.system.moves[by].from));
            if lemmas.rule_out(note, self.makes(by), mines)? {
                self.moves.remove(&by);
                if mines {
                    break;
                }
            }
        }
        Ok(self.moves.len() < size)
    }

    /// Cuts steps from a cycle, or else drops moves altogether. Says whether it could.
    fn rank(&mut self, lemmas: &mut Lemmas<'_>, mines: bool) -> Result<bool, Undecided> {
        let everything = self.moves.iter().map(|by| Descent { by: *by, started: None }).collect();
        let questions = self.cycles().into_iter().map(Question::Cycle).chain([Question::AllMoves(everything)]);
        let questions: Vec<Question> = questions.collect();
        for template in synthesis::TEMPLATES {
            for question in &questions {
                let Some(ranking) = synthesis::find(self, question, template, lemmas, mines)? else { continue };
                for descent in ranking.lowered {
                    self.descents.remove(&descent);
                    self.moves.retain(|by| *by != descent.by || matches!(question, Question::Cycle(_)));
                }
                self.reasons.extend(ranking.sentence);
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// What a condition on shared variables says of the state after a move.
fn after(made: &Move, condition: &Formula) -> Formula {
    condition
        .substitute(&|unknown| if let Unknown::Var(var) = unknown { made.updates.get(&var).cloned() } else { None })
}
