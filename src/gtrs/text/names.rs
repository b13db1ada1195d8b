//! Identifiers for the things of a system, whose names may be any text and need not differ.

use rustc_hash::{FxHashMap, FxHashSet};

use super::lexer::is_name;
use crate::gtrs::System;

/// Each list is indexed like the system's. A name that is an identifier is kept by the first thing that has it.
pub struct Names {
    pub symbols: Vec<String>,
    pub states: Vec<String>,
    pub variables: Vec<String>,
    pub automata: Vec<String>,
    /// Enough for any `exists` of the system, and unlike any variable.
    pub choices: Vec<String>,
}

impl Names {
    pub fn of(system: &System) -> Names {
        let sets = system.initial.iter().chain(&system.targets).map(|set| set.choices);
        let most_choices = system.rules.iter().map(|rule| rule.choices).chain(sets).max().unwrap_or(0);
        let variables = system.variables.iter().map(|variable| variable.name.as_str());
        let mut variables = distinct(variables.chain(std::iter::repeat_n("k", most_choices as usize)));
        Names {
            symbols: distinct(system.symbols.iter().map(|symbol| symbol.name.as_str())),
            states: distinct(system.states.iter().map(|state| state.name.as_str())),
            automata: distinct(system.automata.iter().map(|automaton| automaton.name.as_str())),
            choices: variables.split_off(system.variables.len()),
            variables,
        }
    }
}

pub fn distinct<'a>(names: impl Iterator<Item = &'a str> + Clone) -> Vec<String> {
    let reserved: FxHashSet<&str> = names.clone().collect();
    let mut taken = FxHashSet::default();
    let mut last_suffix = FxHashMap::default();
    let unique = |name: &str| {
        let base = identifier(name);
        let mut candidate = base.clone();
        while taken.contains(&candidate) || (candidate != name && reserved.contains(candidate.as_str())) {
            let suffix = last_suffix.entry(base.clone()).or_insert(1_usize);
            *suffix += 1;
            candidate = format!("{base}_{suffix}");
        }
        taken.insert(candidate.clone());
        candidate
    };
    names.map(unique).collect()
}

/// `pool.free[2]` becomes `pool_free_2`.
pub fn identifier(name: &str) -> String {
    if is_name(name) {
        return name.to_owned();
    }
    let continues = |character: char| character.is_ascii_alphanumeric() || is_name(&format!("a{character}"));
    let words: Vec<&str> = name.split(|character| !continues(character)).filter(|word| !word.is_empty()).collect();
    let joined = words.join("_");
    if is_name(&joined) { joined } else { format!("n{joined}") }
}
