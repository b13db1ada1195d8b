//! `rplc completions`: a completion script.

use clap_complete::Shell;

use super::console::Console;
use super::process::Exit;

#[derive(clap::Args)]
pub struct Arguments {
    shell: Shell,
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut super::command(), "rplc", &mut script);
    console.print(&String::from_utf8_lossy(&script));
    Exit::Success
}
