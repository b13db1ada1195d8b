//! Systems as text. Reading it gives the same system, but for its notes and names that are no identifiers.

use std::fmt::Write;

use dashu_base::{Abs, Signed};

use super::names::{self, Names};
use crate::gtrs::{Automaton, ConfigSet, Rule, System, TreeSet};
use crate::logic::{Formula, Linear, Unknown, VarId};

/// Lists are broken into lines of about this many bytes.
const WIDTH: usize = 110;

pub fn print(system: &System) -> String {
    let names = Names::of(system);
    let mut text = String::new();
    let variables: Vec<_> = system.variables.iter().zip(&names.variables).collect();
    for alike in variables.chunk_by(|a, b| a.0.range.is_some() == b.0.range.is_some()) {
        let declared = alike.iter().map(|(variable, name)| match &variable.range {
            Some((low, high)) => (format!("{name}: {low}..={high}"), None),
            None => ((*name).clone(), None),
        });
        list(&mut text, if alike[0].0.range.is_some() { "finite" } else { "counters" }, declared);
    }
    text += &system.reversals.map_or("reversals unlimited;\n".to_owned(), |bound| format!("reversals {bound};\n"));
    text.extend(system.lifespan.map(|lifespan| format!("lifespan {lifespan};\n")));
    list(&mut text, "states", names.states.iter().map(|name| (name.clone(), None)));
    let symbols = system.symbols.iter().zip(&names.symbols);
    list(
        &mut text,
        "alphabet",
        symbols.map(|(symbol, name)| (format!("{name}/{}", symbol.rank), symbol.note.as_deref())),
    );

    for (automaton, name) in system.automata.iter().zip(&names.automata) {
        _ = write!(text, "\nautomaton {name} {{\n{}}}\n", names.automaton(automaton));
    }
    text.push('\n');
    for rule in &system.rules {
        line(&mut text, &format!("rule {};", names.rule(rule)), rule.note.as_deref());
    }
    text.push('\n');
    for (keyword, sets, default) in
        [("init", &system.initial, system.default_start()), ("target", &system.targets, Formula::TRUE)]
    {
        for set in sets {
            line(&mut text, &format!("{keyword} {};", names.set(set, &default)), set.note.as_deref());
        }
        if sets.is_empty() {
            // The format wants one of each, so an empty union is written as an empty set.
            _ = writeln!(text, "{keyword} {}, _ where false;", names.states.first().map_or("none", String::as_str));
        }
    }
    text
}

/// A declaration of any number of things. One with a note ends its line.
fn list<'a>(text: &mut String, keyword: &str, entries: impl Iterator<Item = (String, Option<&'a str>)>) {
    let mut entries = entries.peekable();
    let mut open = keyword.to_owned();
    while let Some((entry, note)) = entries.next() {
        let next = entries.peek();
        _ = write!(open, " {entry}{}", if next.is_some() { ',' } else { ';' });
        if note.is_some() || next.is_none_or(|(entry, note)| note.is_some() || open.len() + entry.len() > WIDTH) {
            line(text, &open, note);
            open = "   ".to_owned();
        }
    }
}

fn line(text: &mut String, code: &str, note: Option<&str>) {
    text.push_str(code);
    text.extend(note.map(|note| format!(" {}", comment(note))));
    text.push('\n');
}

/// Any text as a comment of one line, which is safe on a terminal too.
fn comment(note: &str) -> String {
    let is_unsafe = |character: char| {
        character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    format!("// {}", note.replace(is_unsafe, " "))
}

impl Names {
    /// A rule without its keyword.
    fn rule(&self, rule: &Rule) -> String {
        let mut text = format!(
            "{}: {}, {}",
            names::identifier(&rule.name),
            self.states[rule.from.index()],
            self.trees(&rule.left)
        );
        if rule.choices > 0 || !rule.guard.is_true() {
            _ = write!(text, " when {}", self.condition(rule.choices, &rule.guard));
        }
        _ = write!(text, " -> {}, {}", self.states[rule.to.index()], self.trees(&rule.right));
        for (index, (var, value)) in rule.updates.iter().enumerate() {
            _ = write!(text, "{}{}", if index == 0 { " do " } else { ", " }, self.update(*var, value));
        }
        text
    }

    fn set(&self, set: &ConfigSet, default: &Formula) -> String {
        let start =
            format!("{}, {}", set.state.map_or("_", |state| &self.states[state.index()]), self.trees(&set.trees));
        if set.choices == 0 && set.formula == *default {
            return start;
        }
        format!("{start} where {}", self.condition(set.choices, &set.formula))
    }

    fn automaton(&self, automaton: &Automaton) -> String {
        let states = names::distinct(automaton.states.iter().map(String::as_str));
        let mut text = String::new();
        list(&mut text, "    states", states.iter().map(|name| (name.clone(), None)));
        for transition in &automaton.transitions {
            let children = transition.children.iter().map(|&state| states[state].clone());
            _ = writeln!(
                text,
                "    {} -> {};",
                applied(&self.symbols[transition.symbol.index()], children),
                states[transition.target]
            );
        }
        list(&mut text, "    accept", automaton.accepting.iter().map(|&state| (states[state].clone(), None)));
        text
    }

    fn trees(&self, set: &TreeSet) -> String {
        match set {
            TreeSet::Node(symbol, children) => {
                applied(&self.symbols[symbol.index()], children.iter().map(|child| self.trees(child)))
            }
            TreeSet::Automaton(automaton) => format!("@{}", self.automata[automaton.index()]),
            TreeSet::Any => "_".to_owned(),
        }
    }

    fn update(&self, var: VarId, value: &Linear) -> String {
        let name = &self.variables[var.index()];
        match crate::gtrs::increment(var, value) {
            Some(amount) => format!("{name} {}= {}", if amount.is_negative() { '-' } else { '+' }, amount.abs()),
            None => format!("{name} = {}", value.text(&|unknown| self.unknown(unknown))),
        }
    }

    fn condition(&self, choices: u32, formula: &Formula) -> String {
        let formula = formula.text(&|unknown| self.unknown(unknown));
        match &self.choices[..choices as usize] {
            [] => formula,
            bound => format!("exists {}: {formula}", bound.join(", ")),
        }
    }

    fn unknown(&self, unknown: Unknown) -> String {
        match unknown {
            Unknown::Var(var) => self.variables[var.index()].clone(),
            Unknown::Choice(choice) => self.choices[choice as usize].clone(),
        }
    }
}

pub fn applied(symbol: &str, children: impl Iterator<Item = String>) -> String {
    let children: Vec<String> = children.collect();
    if children.is_empty() { symbol.to_owned() } else { format!("{symbol}({})", children.join(", ")) }
}
