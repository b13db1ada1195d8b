//! The command line. Each subcommand is a file with its `Arguments` and a `run` that gives an [`Exit`].

mod certificates;
mod check;
mod completions;
mod console;
mod emit;
mod explain;
mod flags;
mod fmt;
mod input;
mod lsp;
mod process;
mod reach;
mod replay;
mod results;
mod run;
mod verify;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

pub use crate::budget::Allocator;
use console::{ColorWhen, Console};
use process::Exit;

/// A verifier for recursive-parallel programs: any number of threads, any depth, any values.
#[derive(Parser)]
#[command(name = "rplc", after_help = EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// When to use colour
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto", display_order = 100)]
    color: ColorWhen,
}

const EXIT_CODES: &str =
    "Exit codes: 0 proved, 1 violated, 2 bad usage or input, 3 bounded or unknown, 4 an internal fault.";

#[derive(Subcommand)]
enum Command {
    /// Prove the checks of programs, or find runs that fail them
    Verify(verify::Arguments),
    /// Check syntax, names and types only
    Check(check::Arguments),
    /// Decide whether a rewrite system can reach a target
    Reach(reach::Arguments),
    /// Print what a program or a rewrite system becomes
    Emit(emit::Arguments),
    /// Make one random run of a program
    Run(run::Arguments),
    /// Check the counterexamples of a JSON report against a program, without the solver
    Replay(replay::Arguments),
    /// Format programs in place
    Fmt(fmt::Arguments),
    /// Explain an error or warning code, or list them all
    Explain(explain::Arguments),
    /// Print a completion script for a shell
    Completions(completions::Arguments),
    /// Serve an editor over the Language Server Protocol
    Lsp(lsp::Arguments),
}

/// Runs the command that the process was started with, and ends the process.
pub fn main() -> ! {
    process::report_panics();
    process::fit_address_space();
    let cli = Cli::from_arg_matches(&command().get_matches()).unwrap_or_else(|error| error.exit());
    if let Command::Check(_) = cli.command {
        process::grow_heaps_at_once();
    }
    let finished = process::spawn(move || {
        let console = Console::new(cli.color);
        dispatch(cli.command, &console).max(console.finish())
    });
    process::leave(finished.join().unwrap_or(Exit::Internal))
}

fn command() -> clap::Command {
    let version = format!("{} (Z3 {})", env!("CARGO_PKG_VERSION"), crate::smt::version());
    Cli::command().version(&*version.leak())
}

fn dispatch(command: Command, console: &Console) -> Exit {
    if matches!(command, Command::Verify(_) | Command::Reach(_))
        && let Err(why) = crate::smt::check_version()
    {
        return console.error(&why);
    }
    match command {
        Command::Verify(arguments) => verify::run(arguments, console),
        Command::Check(arguments) => check::run(arguments, console),
        Command::Reach(arguments) => reach::run(arguments, console),
        Command::Emit(arguments) => emit::run(arguments, console),
        Command::Run(arguments) => run::run(arguments, console),
        Command::Replay(arguments) => replay::run(arguments, console),
        Command::Fmt(arguments) => fmt::run(arguments, console),
        Command::Lsp(_) => lsp::run(),
        Command::Explain(arguments) => explain::run(arguments, console),
        Command::Completions(arguments) => completions::run(arguments, console),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_flags_are_consistent() {
        super::command().debug_assert();
    }
}
