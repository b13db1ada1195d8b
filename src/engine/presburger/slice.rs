//! Cuts a system down to what can matter to some of its targets.

use std::collections::{BTreeSet, VecDeque};

use super::Problem;
use super::grammar::{PairId, Production, keep_productive};
use crate::engine::effect::{Effect, range_of, state_variable};
use crate::engine::trees::{Language, derivable};
use crate::gtrs::{Rule, RuleId, StateId, System};
use crate::int::Int;
use crate::logic::{Formula, Linear, Unknown, VarId};

/// With fewer silent rules than this, or than a quarter of all, the grammar is left as it is.
const FEWEST_SILENT: usize = 4;

/// A target is reachable in the slice exactly when it is in the system, and every run of the slice is one of the
/// system.
pub struct Slice {
    pub targets: Vec<usize>,
    /// For each pair of the grammar, the productions that remain.
    pub productions: Vec<Vec<Production>>,
    /// The rules that remain, without their updates of variables that nothing reads.
    pub effects: Vec<Option<Effect>>,
    /// Indexed by variable, the control state included.
    pub relevant: Vec<bool>,
    /// For each control state, the fewest changes of state from an initial one, and to a target.
    pub distances: Vec<(u32, u32)>,
    /// The control states that no remaining rule leaves or stays in.
    pub dead_end: Vec<bool>,
    /// The control states, other than initial ones, in which rules only rewrite the tree. These need no phase of their
    /// own, so that marking the threads of a deadlock takes none.
    pub is_final: Vec<bool>,
    /// For each rule, whether it reads and writes nothing, and may fire at any time. None counts unless many do.
    pub is_silent: Vec<bool>,
    /// For each pair of the grammar, whether it derives only silent rules.
    pub is_inert: Vec<bool>,
    /// The expressions whose signs, below 0 or not, decide which rules can fire while the control stays put.
    pub thresholds: BTreeSet<Linear>,
}

impl Slice {
    pub fn new(problem: &Problem<'_>, targets: &[usize]) -> Slice {
        let system = problem.system;
        let ends = |state: Option<StateId>| state.map_or(0..system.states.len(), |s| s.index()..s.index() + 1);
        let edges: Vec<_> = system.rules.iter().map(|rule| (rule.from.index(), rule.to.index())).collect();
        let reversed: Vec<_> = edges.iter().map(|&(from, to)| (to, from)).collect();
        let forward = distances(system.states.len(), &edges, system.initial.iter().flat_map(|set| ends(set.state)));
        let backward =
            distances(system.states.len(), &reversed, targets.iter().flat_map(|&at| ends(system.targets[at].state)));
        let on_route = |rule: RuleId| {
            let (from, to) = edges[rule.index()];
            forward[from] != u32::MAX && backward[to] != u32::MAX && !system.rules[rule].guard.is_false()
        };
        let mut productions = problem.grammar.productions.clone();
        for list in &mut productions {
            list.retain(|production| production.rewrite.is_none_or(|(rule, _)| on_route(rule)));
        }
        keep_productive(&mut productions);

        let roots: Vec<PairId> = problem.roots(targets).map(|(_, _, pair)| pair).collect();
        let mut relevant = initially_relevant(problem, targets);
        loop {
            let kept = useful_productions(problem, &productions, &roots, &relevant);
            let mut used = vec![false; system.rules.len()];
            kept.iter().flatten().filter_map(|each| each.rewrite).for_each(|(rule, _)| used[rule.index()] = true);
            if !grow_relevant(problem, &used, &mut relevant) {
                let effects: Vec<_> = (problem.effects.iter().zip(&used))
                    .map(|(effect, used)| used.then(|| restricted(effect, &relevant)))
                    .collect();
                let mut dead_end = vec![true; system.states.len()];
                edges.iter().zip(&used).filter(|(_, used)| **used).for_each(|((from, _), _)| dead_end[*from] = false);
                let mut is_final: Vec<bool> = forward.iter().map(|&distance| distance > 0).collect();
                for ((from, _), effect) in edges.iter().zip(&effects) {
                    is_final[*from] &=
                        effect.as_ref().is_none_or(|it| it.choices == 0 && it.written().next().is_none());
                }
                let thresholds = thresholds(system, effects.iter().flatten());
                let distances = forward.into_iter().zip(backward).collect();
                let is_silent = silent_rules(system, &effects, &dead_end);
                return Slice {
                    is_inert: inert_pairs(&kept, &is_silent),
                    is_silent,
                    targets: targets.to_vec(),
                    productions: kept,
                    effects,
                    relevant,
                    distances,
                    dead_end,
                    is_final,
                    thresholds,
                };
            }
        }
    }

    pub fn rules(&self) -> impl Iterator<Item = (RuleId, &Effect)> {
        self.effects.iter().enumerate().filter_map(|(at, effect)| Some((RuleId::new(at), effect.as_ref()?)))
    }

    pub fn effect(&self, rule: RuleId) -> &Effect {
        self.effects[rule.index()].as_ref().expect("the slice's productions use only its rules")
    }

    pub fn variables(&self) -> impl Iterator<Item = VarId> {
        (0..self.relevant.len()).filter(|&at| self.relevant[at]).map(VarId::new)
    }
}

/// A rule can be silent only if its state is the one in which every run starts and stays until its last step.
fn silent_rules(system: &System, effects: &[Option<Effect>], dead_end: &[bool]) -> Vec<bool> {
    let mut lasting = (0..dead_end.len()).filter(|state| !dead_end[*state]).map(StateId::new);
    let only = lasting
        .next()
        .filter(|only| lasting.next().is_none() && system.initial.iter().all(|set| set.state == Some(*only)));
    let is_silent = |(rule, effect): (&Rule, &Option<Effect>)| {
        let is_idle = |effect: &Effect| effect.choices == 0 && effect.written().next().is_none();
        Some(rule.from) == only && rule.guard.is_true() && effect.as_ref().is_some_and(is_idle)
    };
    let silent: Vec<bool> = system.rules.iter().zip(effects).map(is_silent).collect();
    let count = silent.iter().filter(|is| **is).count();
    if count >= FEWEST_SILENT && 4 * count >= effects.iter().flatten().count() {
        silent
    } else {
        vec![false; silent.len()]
    }
}

fn inert_pairs(productions: &[Vec<Production>], is_silent: &[bool]) -> Vec<bool> {
    let all = productions.iter().enumerate().flat_map(|(head, list)| list.iter().map(move |each| (head, each)));
    let ways_to_act = all.flat_map(|(head, each)| {
        let own = each.rewrite.filter(|(rule, _)| !is_silent[rule.index()]).map(|_| Vec::new());
        each.body().map(|member| vec![member.index()]).chain(own).map(move |body| (head, body))
    });
    let has_silent = is_silent.contains(&true);
    derivable(productions.len(), &ways_to_act.collect::<Vec<_>>())
        .iter()
        .map(|way| has_silent && way.is_none())
        .collect()
}

/// An assignment to a finite variable is a guard too, since it is no change of control where the value is the old one.
fn thresholds<'a>(system: &System, effects: impl Iterator<Item = &'a Effect>) -> BTreeSet<Linear> {
    let mut found = BTreeSet::new();
    let mut add = |atom: &Formula, expression: &Linear| {
        let mut reads_counter = false;
        expression.visit_unknowns(&mut |unknown| {
            reads_counter |= matches!(unknown, Unknown::Var(var) if range_of(system, var).is_none())
        });
        let below = expression.clone() - Linear::constant(1);
        let sides = if matches!(atom, Formula::NonNegative(_)) { None } else { Some(below) };
        for side in sides.into_iter().chain([expression.clone()]).filter(|_| reads_counter) {
            found.insert(if side.terms()[0].1 < Int::ZERO { Linear::constant(-1) - side } else { side });
        }
    };
    for effect in effects.filter(|effect| effect.choices == 0) {
        effect.guard.visit_atoms(&mut add);
        for (var, value) in effect.sets.iter().filter(|(var, _)| range_of(system, *var).is_some()) {
            Formula::equal(Linear::var(*var), value.clone()).visit_atoms(&mut add);
        }
    }
    found
}

fn distances(states: usize, edges: &[(usize, usize)], sources: impl Iterator<Item = usize>) -> Vec<u32> {
    let mut next = vec![Vec::new(); states];
    edges.iter().for_each(|&(from, to)| next[from].push(to));
    let mut distance = vec![u32::MAX; states];
    let mut queue: VecDeque<(usize, u32)> = sources.map(|state| (state, 0)).collect();
    while let Some((state, steps)) = queue.pop_front() {
        if distance[state] == u32::MAX {
            distance[state] = steps;
            queue.extend(next[state].iter().map(|&to| (to, steps + 1)));
        }
    }
    distance
}

/// What the targets read, and the variables whose updates can forbid a run although nothing reads them.
fn initially_relevant(problem: &Problem<'_>, targets: &[usize]) -> Vec<bool> {
    let system = problem.system;
    let mut relevant = vec![false; system.variables.len() + 1];
    relevant[state_variable(system).index()] = true;
    for &target in targets {
        system.targets[target].formula.visit_unknowns(&mut |unknown| _ = mark(&mut relevant, unknown));
    }
    for effect in &problem.effects {
        for var in effect.written() {
            let range = range_of(system, var);
            let counted = if range.is_some() { problem.switches.is_some() } else { system.reversals.is_some() };
            let value = effect.after(Unknown::Var(var)).unwrap_or_default();
            let harmless = match (&range, value.as_constant()) {
                (Some((low, high)), Some(value)) => low <= value && value <= high,
                (Some(_), None) => false,
                // A witness can repeat a step only if its effect is constant.
                (None, constant) => constant.is_some() || effect.added_to(var).is_some(),
            };
            relevant[var.index()] |= counted || !harmless;
        }
    }
    relevant
}

fn mark(relevant: &mut [bool], unknown: Unknown) -> Option<VarId> {
    let Unknown::Var(var) = unknown else { return None };
    (!std::mem::replace(&mut relevant[var.index()], true)).then_some(var)
}

/// Adds what the used rules read, and what any rule that writes those reads. Says whether anything was added.
fn grow_relevant(problem: &Problem<'_>, used: &[bool], relevant: &mut [bool]) -> bool {
    let mut writers = vec![Vec::new(); relevant.len()];
    for (at, effect) in problem.effects.iter().enumerate() {
        effect.written().for_each(|var| writers[var.index()].push(at));
    }
    let mut seen = used.to_vec();
    let mut pending: Vec<usize> = (0..used.len()).filter(|&at| used[at]).collect();
    let mut grew = false;
    while let Some(at) = pending.pop() {
        let mut read = |unknown| {
            for &writer in mark(relevant, unknown).map_or(&[][..], |var| {
                grew = true;
                &writers[var.index()]
            }) {
                if !std::mem::replace(&mut seen[writer], true) {
                    pending.push(writer);
                }
            }
        };
        let effect = &problem.effects[at];
        effect.guard.visit_unknowns(&mut read);
        effect.sets.iter().for_each(|(_, value)| value.visit_unknowns(&mut read));
    }
    grew
}

/// The productions that the roots can reach. Where any tree will do as the result, a rewrite is kept only if
/// something relevant can come of it; this is what drops a join, and its deadline, when nothing follows.
fn useful_productions(
    problem: &Problem<'_>,
    productions: &[Vec<Production>],
    roots: &[PairId],
    relevant: &[bool],
) -> Vec<Vec<Production>> {
    let acts = |rule: RuleId| problem.effects[rule.index()].written().any(|var| relevant[var.index()]);
    let free = |pair: PairId| problem.grammar.languages(pair).1 == Language::ANY;
    let mut users = vec![Vec::new(); productions.len()];
    let mut pending = Vec::new();
    for (head, list) in productions.iter().enumerate() {
        for production in list {
            // What the children of a rewritten root do, they can also do under a root that stays.
            match production.rewrite {
                Some((rule, _)) if acts(rule) => pending.push(head),
                Some((_, rest)) => users[rest.index()].push(head),
                None => production.children.iter().for_each(|child| users[child.index()].push(head)),
            }
        }
    }
    let mut active = vec![false; productions.len()];
    while let Some(pair) = pending.pop() {
        if !std::mem::replace(&mut active[pair], true) {
            pending.extend(&users[pair]);
        }
    }
    let mut kept = vec![Vec::new(); productions.len()];
    let mut seen = vec![false; productions.len()];
    let mut pending = roots.to_vec();
    while let Some(pair) = pending.pop() {
        if std::mem::replace(&mut seen[pair.index()], true) {
            continue;
        }
        let matters = |production: &&Production| match production.rewrite {
            Some((rule, rest)) => {
                acts(rule) || (rest != pair || !production.children.is_empty()) && (!free(pair) || active[rest.index()])
            }
            None => true,
        };
        kept[pair] = productions[pair.index()].iter().filter(matters).cloned().collect();
        pending.extend(kept[pair].iter().flat_map(Production::body));
    }
    kept
}

fn restricted(effect: &Effect, relevant: &[bool]) -> Effect {
    let mut effect = effect.clone();
    effect.adds.retain(|(var, _)| relevant[var.index()]);
    effect.sets.retain(|(var, _)| relevant[var.index()]);
    effect
}
