//! `rplc check`: syntax, names and types.

use std::mem::ManuallyDrop;
use std::path::PathBuf;

use super::console::Console;
use super::flags::{self, Format};
use super::input;
use super::process::Exit;
use super::results::Results;
use crate::budget::Budget;
use crate::lower::{self, Goal};
use crate::report::human::Renderer;
use crate::report::{FileReport, Status, wording};
use crate::sema::Workspace;
use crate::source::Disk;

#[derive(clap::Args)]
pub struct Arguments {
    /// Files, folders of `.rpl` files, or `-` for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Override a `const`
    #[arg(short = 'D', long = "define", value_name = "NAME=VALUE", value_parser = flags::define)]
    defines: Vec<(String, String)>,
    /// Exit with 2 in place of 0 if there is a warning
    #[arg(long)]
    deny_warnings: bool,
    /// The form of the results
    #[arg(long, default_value = "human")]
    format: Format,
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let options = lower::Options { goal: Goal::Check, defines: arguments.defines, asked: lower::Asked::default() };
    let mut results = Results::new(console, arguments.format);
    let (mut errors, mut warnings) = (0usize, 0usize);
    // The last one goes with the process, which is far quicker than freeing it.
    let mut workspace = ManuallyDrop::new(Workspace::default());
    for input in input::expand(&arguments.paths) {
        *workspace = Workspace::default();
        let lower::Compilation { sources, diagnostics, .. } =
            input.compile_in(&mut workspace, &options, &Disk, &Budget::unlimited());
        errors += diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).count();
        warnings += diagnostics.iter().filter(|diagnostic| !diagnostic.is_error()).count();
        results.tell(&Renderer::new(&sources, console.style()).diagnostics(&diagnostics));
        results.add(&FileReport { sources, diagnostics, defines: options.defines.clone(), ..FileReport::default() });
    }
    let outcome = match errors {
        0 => console.style().paint(Status::Proved, "no errors"),
        _ => console.style().paint(Status::Error, &wording::count(errors, "error")),
    };
    let warnings = if warnings > 0 { format!(", {}", wording::count(warnings, "warning")) } else { String::new() };
    results.tell(&format!("checked {}: {outcome}{warnings}\n", wording::count(results.statuses().len(), "file")));
    let is_denied = arguments.deny_warnings && results.has_warnings();
    Exit::of(results.finish(), false).denying(is_denied, console)
}
