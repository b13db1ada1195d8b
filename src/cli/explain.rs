//! `rplc explain`: what a diagnostic's code means.

use super::console::Console;
use super::process::Exit;
use crate::diagnostic::catalogue::{self, Explanation};

#[derive(clap::Args)]
pub struct Arguments {
    /// A code such as E0101; without one, all codes are listed
    code: Option<String>,
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let Some(code) = arguments.code else {
        console.print(&catalogue::all().map(|entry| format!("{}  {}\n", entry.code, entry.title)).collect::<String>());
        return Exit::Success;
    };
    match catalogue::find(code.trim_matches(['[', ']'])) {
        Some(explanation) => {
            console.print(&page(&explanation));
            Exit::Success
        }
        None => console.error(&format!("there is no code `{code}`; `rplc explain` lists them all")),
    }
}

/// The entry with its fenced examples labelled and indented.
fn page(explanation: &Explanation) -> String {
    let mut page = format!("{}: {}\n\n", explanation.code, explanation.title);
    let mut in_example = false;
    for line in explanation.text.lines() {
        match line.strip_prefix("```") {
            Some(fence) => {
                in_example = !in_example;
                if fence.contains("wrong") {
                    page.push_str("Wrong:\n");
                } else if fence.contains("right") {
                    page.push_str("Right:\n");
                }
            }
            None => page.extend([if in_example && !line.is_empty() { "    " } else { "" }, line, "\n"]),
        }
    }
    page
}
