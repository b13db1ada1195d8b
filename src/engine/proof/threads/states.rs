//! Conditions on the threads that a clause names: who moves, and that nobody can.

use super::system::{System, Thread, Variable};
use crate::logic::{Formula, Linear, Unknown};
use crate::program::Action;

impl System<'_> {
    /// That the actor stands at the place, and that the thread which it joins is there.
    pub fn leaves(&self, from: usize, joined: Option<usize>) -> Formula {
        let system = self;
        let joined = joined
            .map(|place| Formula::and([system.stands(Thread::Joined, place), Formula::positive(system.count(place))]));
        let alone = system.is_single(from).then(|| self.nobody_moves());
        Formula::and([system.stands(Thread::Actor, from)].into_iter().chain(alone).chain(joined))
    }

    pub fn nobody_moves(&self) -> Formula {
        Formula::equal(Linear::var(self.var(Variable::Place(Thread::Actor))), Linear::constant(-1))
    }

    /// Some thread waits at an `await`, and each of the others does too, or waits for a thread that has not finished.
    pub fn deadlock(&mut self) -> Formula {
        let (mut parts, mut choices) = (vec![self.nobody_moves()], 0);
        for place in 0..self.places.len() {
            self.standing(Thread::Witness(place), place);
            let (system, role) = (&*self, &self.roles[self.places[place].role]);
            let Some(node) = system.places[place].node else { continue };
            let waits = match (&role.function.nodes[node].action, system.waits.iter().find(|(at, _)| *at == place)) {
                (Action::Wait { joins, .. }, _) => {
                    let members: std::collections::BTreeSet<usize> =
                        joins.iter().flat_map(|join| role.members(join.group)).collect();
                    Formula::at_least(system.running(members), system.count(place))
                }
                (_, None) => Formula::FALSE,
                (_, Some((_, blocked))) => {
                    let first = choices;
                    blocked.visit_unknowns(&mut |unknown| {
                        if let Unknown::Choice(at) = unknown {
                            choices = choices.max(first + at + 1)
                        }
                    });
                    let apart = |unknown| {
                        if let Unknown::Choice(at) = unknown {
                            Some(Linear::unknown(Unknown::Choice(first + at)))
                        } else {
                            None
                        }
                    };
                    system.recast(&blocked.substitute(&apart), Thread::Witness(place))
                }
            };
            parts.push(Formula::positive(system.count(place)).implies(waits));
        }
        parts.push(Formula::positive(Linear::sum(self.waits.iter().map(|(place, _)| self.count(*place)))));
        Formula::and(parts)
    }
}
