//! Words a solution of the clauses in the program's own names.

use super::layout::Region;
use super::rules::{Relation, Rules};
use crate::logic::{Formula, Unknown};
use crate::program::SlotId;

/// One sentence for each relation of which the solution says something.
pub fn describe(rules: &Rules, solution: &[Formula]) -> Vec<String> {
    let informative =
        rules.relations.keys().zip(solution).filter(|(_, meaning)| !meaning.is_true() && !meaning.is_false());
    informative.filter_map(|(relation, meaning)| sentence(rules, *relation, meaning)).collect()
}

fn sentence(rules: &Rules, relation: Relation, meaning: &Formula) -> Option<String> {
    let slot = |slot: &SlotId| rules.program.slots[*slot].name.clone();
    // An input that may have changed since is called `old(x)`.
    let inputs = |region: &Region, parameters_vary: bool, slots_vary: bool| -> Vec<String> {
        let name = |name: String, varies| if varies { format!("old({name})") } else { name };
        let parameters = region.function.locals[..region.function.parameters].iter();
        let given = region.given.iter().map(|given| name(slot(given), slots_vary && region.varying.contains(given)));
        parameters.map(|parameter| name(parameter.name.clone(), parameters_vary)).chain(given).collect()
    };
    let (opening, names) = match relation {
        Relation::At(region, node) => {
            let region = &rules.regions[region];
            let mut names = inputs(region, true, true);
            let live = region.cuts[node.index()].iter().flatten();
            names.extend(live.map(|&local| region.function.locals[local].name.clone()));
            names.extend(region.varying.iter().map(slot));
            (format!("at line {},", rules.program.sources.start(region.function.nodes[node].span).line), names)
        }
        Relation::Returns(function) => {
            let region = &rules.regions[function.index()];
            let mut names = inputs(region, false, true);
            names.extend(region.varying.iter().map(slot).chain(["result".to_owned()]));
            (format!("when `{}` returns,", region.function.name), names)
        }
        Relation::Fails(function) => {
            let region = &rules.regions[function?.index()];
            (format!("a call of `{}` can fail the check only if", region.function.name), inputs(region, false, false))
        }
    };
    let name = |unknown| match unknown {
        Unknown::Var(var) => names[var.index()].clone(),
        Unknown::Choice(_) => unreachable!("a solution speaks only of a relation's arguments"),
    };
    Some(format!("{opening} {}", meaning.text(&name)))
}
