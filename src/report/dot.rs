//! Pictures for Graphviz.

use std::fmt::Write;

use indexmap::{IndexMap, IndexSet};

use super::{escape, wording};
use crate::gtrs::System;
use crate::program::{Action, Function, Group, Program};

/// A statement is cut after this many characters.
const LONGEST_LABEL: usize = 60;

/// Each function as a cluster of its nodes. Dotted edges stay within a step, and dashed ones start a frame.
pub fn control_flow(program: &Program) -> String {
    let mut text = "digraph control_flow {\n    node [shape=box, fontname=monospace];\n".to_owned();
    let mut starts = String::new();
    for (number, function) in program.functions.iter().enumerate() {
        let _ = writeln!(text, "    subgraph cluster_{number} {{\n        label={};", quoted(&function.name));
        let _ =
            writeln!(text, "        f{number} [shape=point];\n        f{number} -> f{number}_{};", function.entry.0);
        for (at, node) in function.nodes.iter().enumerate() {
            let statement: String =
                program.sources.text(node.span).chars().take(LONGEST_LABEL).take_while(|c| *c != '\n').collect();
            let (verb, shape) = look(&node.action, function);
            let label = format!("{}: {verb}{statement}", program.sources.start(node.span).line);
            let _ = writeln!(text, "        f{number}_{at} [label={}{shape}];", quoted(&label));
            for (branch, next) in node.action.successors().into_iter().enumerate() {
                let label = if matches!(node.action, Action::Branch { .. }) { ["yes", "no"][branch] } else { "" };
                let style = if function.nodes[next].fused { "dotted" } else { "solid" };
                let _ = writeln!(
                    text,
                    "        f{number}_{at} -> f{number}_{} [label=\"{label}\", style={style}];",
                    next.0
                );
            }
            if let Action::Start { function: started, .. } = node.action {
                let _ = writeln!(starts, "    f{number}_{at} -> f{} [style=dashed];", started.0);
            }
        }
        text.push_str("    }\n");
    }
    text + &starts + "}\n"
}

/// The control states, with an edge for the rules between each two. Targets have a double border.
pub fn control_graph(system: &System) -> String {
    let mut text = "digraph control {\n    rankdir=LR;\n".to_owned();
    let targets: IndexSet<_> = system.targets.iter().map(|set| set.state.map(|state| state.index())).collect();
    for (number, state) in system.states.iter().enumerate() {
        let borders = 1 + u8::from(targets.contains(&None) || targets.contains(&Some(number)));
        let _ = writeln!(text, "    s{number} [label={}, peripheries={borders}];", quoted(&state.name));
    }
    text.push_str("    start [shape=point];\n");
    for state in system.initial.iter().filter_map(|set| set.state).collect::<IndexSet<_>>() {
        let _ = writeln!(text, "    start -> s{};", state.0);
    }
    let mut edges = IndexMap::<_, IndexSet<&str>>::new();
    for rule in &system.rules {
        edges.entry((rule.from.0, rule.to.0)).or_default().insert(&rule.name);
    }
    for ((from, to), names) in edges {
        let _ = writeln!(text, "    s{from} -> s{to} [label={}];", quoted(&wording::list(&Vec::from_iter(names))));
    }
    text + "}\n"
}

/// A word for the nodes that share their statement with others, and the node's attributes.
fn look(action: &Action, function: &Function) -> (&'static str, &'static str) {
    match action {
        Action::Branch { .. } | Action::Choose { .. } => ("", ", shape=hexagon"),
        Action::Assert { .. } => ("", ", color=red"),
        Action::Start { group, .. } if function.groups[*group] == Group::Call => ("[call] ", ""),
        Action::Start { .. } => ("[start] ", ""),
        Action::Wait { .. } => ("[wait] ", ""),
        Action::Finish { .. } => ("[finish] ", ", style=rounded"),
        Action::Skip { .. } | Action::Assign { .. } | Action::Await { .. } | Action::Assume { .. } => ("", ""),
    }
}

/// A string that Graphviz shows as it is: it would act on backslashes and on HTML entities.
fn quoted(text: &str) -> String {
    format!("\"{}\"", escape::line(text).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn users_text_cannot_leave_its_string() {
        assert_eq!(super::quoted("\\\"]; \\N &lt;\n"), r#""\\\"]; \\N &amp;lt;\\n""#);
    }
}
