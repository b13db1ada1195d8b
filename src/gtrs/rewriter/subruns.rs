//! The variables over a subrun, without running it.
//!
//! If every firing adds constants, then each linear term gains a constant, and strays from its first value by no more
//! than two others. A guard that holds for all values in between holds at every firing. So in a fork tree whose 2^40
//! leaves each add 1 to `n` while `n < limit`, one comparison covers them all.

use std::collections::BTreeSet;

use indexmap::IndexSet;

use crate::gtrs::run::Item;
use crate::gtrs::store::Store;
use crate::gtrs::{Rule, RuleId, StateId, System};
use crate::int::Int;
use crate::logic::{Formula, Linear, Term, Unknown, VarId};

pub struct Summaries<'a> {
    system: &'a System,
    /// Each variable that a subrun updates, and each term that one compares, without its constant.
    terms: IndexSet<Linear>,
    /// `None` for a subrun that chooses, or whose control states do not fit together.
    list: Vec<Option<Summary>>,
}

struct Summary {
    from: StateId,
    to: StateId,
    switches: Int,
    rules: BTreeSet<RuleId>,
    /// For each term.
    movements: Vec<Movement>,
}

/// Relative to the first value.
#[derive(Clone, Default)]
struct Movement {
    last: Int,
    least: Int,
    most: Int,
    rises: bool,
    falls: bool,
}

impl<'a> Summaries<'a> {
    /// The subruns name only rules of the system and earlier subruns.
    pub fn new(system: &'a System, subruns: &[Vec<Item>]) -> Self {
        let mut summaries = Summaries { system, terms: IndexSet::new(), list: Vec::new() };
        for rule in subruns.iter().flatten().flat_map(Item::firings).map(|firing| &system.rules[firing.rule]) {
            summaries.terms.extend(rule.updates.iter().map(|(var, _)| Linear::var(*var)));
            condition(rule).visit_atoms(&mut |_, term| _ = summaries.terms.insert(term.without_constant()));
        }
        summaries.terms.retain(|term| term.terms().iter().all(|(part, _)| matches!(part, Term::Unknown(_))));
        for body in subruns {
            let summary = summaries.of_body(body);
            summaries.list.push(summary);
        }
        summaries
    }

    /// Takes the store through the subrun and gives the changes of control, if the summary shows that it can be run.
    pub fn apply(&self, number: usize, store: &mut Store) -> Option<Int> {
        let summary = self.list[number].as_ref().filter(|summary| summary.from == store.state)?;
        // Nodes age with each change of control, so equal trees would not fare alike.
        (self.system.lifespan.is_none() || summary.switches.is_zero()).then_some(())?;
        let mut gains = Vec::new();
        for (term, movement) in self.terms.iter().zip(&summary.movements) {
            let Some((var, _)) = term.as_single().filter(|(_, factor)| factor.is_one()) else { continue };
            let (variable, value) = (&self.system.variables[var.index()], &store.values[var.index()]);
            let ways = [(movement.rises, std::cmp::Ordering::Greater), (movement.falls, std::cmp::Ordering::Less)];
            let turns = variable.range.is_none() && ways.iter().any(|&(goes, way)| goes && store.would_turn(var, way));
            let fits = [&movement.least, &movement.most].iter().all(|&offset| variable.admits(&(value + offset)));
            (fits && !turns).then_some(())?;
            gains.push((var, &movement.last));
        }
        let mut conditions = summary.rules.iter().map(|rule| condition(&self.system.rules[*rule]));
        conditions.all(|condition| self.always_holds(&condition, summary, store)).then_some(())?;
        gains.into_iter().for_each(|(var, gain)| store.values[var.index()] += gain);
        store.state = summary.to;
        Some(summary.switches.clone())
    }

    fn of_body(&self, body: &[Item]) -> Option<Summary> {
        let mut whole: Option<Summary> = None;
        for item in body {
            let single;
            let part = match item {
                Item::Fire(firing) => {
                    single = self.of_rule(firing.rule)?;
                    &single
                }
                Item::Subrun { number, .. } => self.list[*number].as_ref()?,
                Item::Repeat(_) => return None,
            };
            let whole = whole.get_or_insert_with(|| Summary {
                from: part.from,
                to: part.from,
                switches: Int::ZERO,
                rules: BTreeSet::new(),
                movements: vec![Movement::default(); self.terms.len()],
            });
            (std::mem::replace(&mut whole.to, part.to) == part.from).then_some(())?;
            whole.switches += &part.switches;
            whole.rules.extend(&part.rules);
            whole.movements.iter_mut().zip(&part.movements).for_each(|(own, next)| own.extend(next));
        }
        whole
    }

    fn of_rule(&self, id: RuleId) -> Option<Summary> {
        let rule = Some(&self.system.rules[id]).filter(|rule| rule.choices == 0)?;
        let gains = || rule.updates.iter().filter_map(|(var, value)| Some((*var, gain(*var, value)?)));
        let is_control =
            |(var, gain): (VarId, Int)| self.system.variables[var.index()].range.is_some() && !gain.is_zero();
        let movement = |term: &Linear| {
            let last: Int = gains().map(|(var, gain)| term.factor(var) * gain).sum();
            let (least, most) = (last.clone().min(Int::ZERO), last.clone().max(Int::ZERO));
            Movement { rises: last > Int::ZERO, falls: last < Int::ZERO, last, least, most }
        };
        Some(Summary {
            from: rule.from,
            to: rule.to,
            switches: (rule.from != rule.to || gains().any(is_control)).into(),
            rules: [id].into(),
            movements: self.terms.iter().map(movement).collect(),
        })
    }

    fn always_holds(&self, formula: &Formula, summary: &Summary, store: &Store) -> bool {
        let range = |term: &Linear| self.range(term, summary, store);
        match formula {
            Formula::And(parts) => parts.iter().all(|part| self.always_holds(part, summary, store)),
            Formula::Or(parts) => parts.iter().any(|part| self.always_holds(part, summary, store)),
            Formula::NonNegative(term) => range(term).is_some_and(|(low, _)| low >= Int::ZERO),
            Formula::Zero(term) => range(term).is_some_and(|(low, high)| low.is_zero() && high.is_zero()),
            Formula::NonZero(term) => range(term).is_some_and(|(low, high)| low > Int::ZERO || high < Int::ZERO),
        }
    }

    /// A term with a quotient has one only if its variables stand still.
    fn range(&self, term: &Linear, summary: &Summary, store: &Store) -> Option<(Int, Int)> {
        let movement = |term: &Linear| Some(&summary.movements[self.terms.get_index_of(term)?]);
        let first = term.evaluate(&|unknown| match unknown {
            Unknown::Var(var) => store.values[var.index()].clone(),
            Unknown::Choice(_) => unreachable!("a rule that chooses has no summary"),
        });
        if let Some(movement) = movement(&term.without_constant()) {
            return Some((&first + &movement.least, first + &movement.most));
        }
        let mut moves = false;
        term.visit_unknowns(&mut |unknown| {
            moves |= movement(&Linear::unknown(unknown)).is_some_and(|own| own.rises || own.falls)
        });
        (!moves).then(|| (first.clone(), first))
    }
}

impl Movement {
    fn extend(&mut self, next: &Movement) {
        self.least = (&self.last + &next.least).min(self.least.clone());
        self.most = (&self.last + &next.most).max(self.most.clone());
        self.last += &next.last;
        (self.rises, self.falls) = (self.rises || next.rises, self.falls || next.falls);
    }
}

fn gain(var: VarId, value: &Linear) -> Option<Int> {
    (value.clone() - Linear::var(var)).as_constant().cloned()
}

/// The guard, and that each update which adds no constant changes nothing.
fn condition(rule: &Rule) -> Formula {
    let assignments = rule.updates.iter().filter(|(var, value)| gain(*var, value).is_none());
    let are_idle = assignments.map(|(var, value)| Formula::equal(Linear::var(*var), value.clone()));
    Formula::and(are_idle.chain([rule.guard.clone()]))
}
