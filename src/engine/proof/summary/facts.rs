//! Words a solution of the clauses in the program's own names.

use super::layout::Region;
use super::pairing::Pair;
use super::rules::{Relation, Rules};
use crate::engine::proof::induction::Fact;
use crate::logic::{Formula, Unknown};
use crate::program::{Domain, Local, SlotId};
use crate::symbolic::wording;

pub struct Signature {
    /// When the relation holds, such as "at line 7".
    pub name: String,
    /// Each with its name.
    pub parameters: Vec<(String, Domain)>,
}

/// One for each relation of the rules, and then for each pair, in which the right's own parameters have a prime.
pub fn signatures(rules: &Rules, pairs: &[&Pair]) -> Vec<Signature> {
    let mut all: Vec<Signature> = rules.relations.keys().map(|relation| signature(rules, *relation)).collect();
    for pair in pairs {
        let (left, right) = (&all[pair.left.index()], &all[pair.right.index()]);
        let primed = right.parameters.iter().map(|(name, domain)| (format!("{name}'"), domain.clone())).collect();
        let name = format!("{}, and in a second call {}", left.name, right.name);
        all.push(Signature { name, parameters: pair.arguments(left.parameters.clone(), primed) });
    }
    all
}

/// One sentence for each relation of which the facts say something.
pub fn describe(signatures: &[Signature], facts: &[Fact]) -> Vec<String> {
    let sentence = |(at, Signature { name, parameters }): (usize, &Signature)| {
        let meaning = Formula::and(facts.iter().filter(|fact| fact.relation == at).map(|fact| fact.body.clone()));
        let parameter = |unknown| match unknown {
            Unknown::Var(var) => parameters[var.index()].0.clone(),
            Unknown::Choice(_) => unreachable!("a solution speaks only of a relation's arguments"),
        };
        (!meaning.is_true() && !meaning.is_false()).then(|| {
            format!("{name}, {}", wording::text(&meaning, &parameter, &|var| Some(&parameters[var.index()].1)))
        })
    };
    signatures.iter().enumerate().filter_map(sentence).collect()
}

fn signature(rules: &Rules, relation: Relation) -> Signature {
    let slot = |slot: &SlotId| (rules.program.slots[*slot].name.clone(), rules.program.slots[*slot].domain.clone());
    let local = |local: &Local| (local.name.clone(), local.domain.clone());
    // An input that may have changed since is called `old(x)`.
    let inputs = |region: &Region, parameters_vary: bool, slots_vary: bool| -> Vec<(String, Domain)> {
        let name =
            |(name, domain): (String, Domain), varies| (if varies { format!("old({name})") } else { name }, domain);
        let parameters = region.function.locals[..region.function.parameters].iter();
        let given = region.given.iter().map(|given| name(slot(given), slots_vary && region.varying.contains(given)));
        parameters.map(|parameter| name(local(parameter), parameters_vary)).chain(given).collect()
    };
    let (name, parameters) = match relation {
        Relation::At(region, node) => {
            let region = &rules.regions[region];
            let mut names = inputs(region, true, true);
            let live = region.cuts[node.index()].iter().flatten();
            names.extend(live.map(|&id| local(&region.function.locals[id])));
            names.extend(region.varying.iter().map(slot));
            (format!("at line {}", rules.program.sources.start(region.function.nodes[node].span).line), names)
        }
        Relation::Returns(function) => {
            let region = &rules.regions[function.index()];
            let mut names = inputs(region, false, true);
            names.extend(
                region
                    .varying
                    .iter()
                    .map(slot)
                    .chain(region.function.result.iter().map(|domain| ("result".to_owned(), domain.clone()))),
            );
            (format!("when `{}` returns", region.function.name), names)
        }
        Relation::Fails(Some(function)) => {
            let region = &rules.regions[function.index()];
            (format!("if a call of `{}` can fail the check", region.function.name), inputs(region, false, false))
        }
        Relation::Fails(None) => ("if the program can fail the check".to_owned(), Vec::new()),
    };
    Signature { name, parameters }
}
