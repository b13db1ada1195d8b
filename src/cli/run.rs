//! `rplc run`: one random run on the reference semantics.

use std::path::PathBuf;

use super::console::Console;
use super::flags::{LimitFlags, ProgramFlags};
use super::input::Input;
use super::process::{self, Exit};
use crate::budget::{Budget, Stop};
use crate::program::narration::{self, Story};
use crate::program::replay::{self, ReplayError};
use crate::program::semantics::random::{self, Ending};
use crate::program::trace::{Trace, compress};
use crate::program::{CheckKind, Note, Program};
use crate::report::human::{self, Renderer};
use crate::report::{escape, json, wording};
use crate::verify::InternalError;

#[derive(clap::Args)]
pub struct Arguments {
    /// The program, or `-` for standard input
    file: PathBuf,
    /// The same seed gives the same run [default: a random one, which is printed]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Stop after this many steps
    #[arg(long, value_name = "N", default_value = "10000", value_parser = clap::value_parser!(u32).range(..=1_000_000))]
    steps: u32,
    #[command(flatten)]
    program: ProgramFlags,
    /// Show every step
    #[arg(long)]
    full_trace: bool,
    /// The form of the results
    #[arg(long, default_value = "human")]
    format: Format,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Human,
    Json,
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let budget = arguments.limits.budget(&process::interruptible());
    process::supervise("the run", &budget, console, |console, budget, print| work(arguments, console, budget, print))
}

fn work(arguments: Arguments, console: &Console, budget: &Budget, print: &dyn Fn(String)) -> Exit {
    let mut program = match Input::named(&arguments.file).program(&arguments.program.options(), budget, console) {
        Ok(program) => program,
        Err(exit) => return exit,
    };
    if program.checks.iter().any(|check| check.kind.is_about_progress() || check.kind == CheckKind::Race) {
        console.remark("note: one run does not test for races, stuck threads or progress; `rplc verify` does\n");
    }
    let seed = arguments.seed.unwrap_or_else(|| fastrand::u64(..1_000_000));
    let options = random::Options { seed, max_steps: arguments.steps as usize, stops_at: random::Stops::Failure };
    // The rest is for replaying the run and telling it.
    let share = budget.within(arguments.limits.timeout / 2).with_memory_share(50);
    let (trace, places, mut ending, is_outgrown) = loop {
        let random::RandomRun { trace, places, ending, visited } = random::run(&program, options, &share);
        let mut notes = visited.iter().map(|&(function, node)| program.functions[function].nodes[node].note);
        let is_outgrown = notes.any(|note| matches!(note, Note::Limit(_)));
        match is_outgrown.then(|| program.grown(&share)).flatten() {
            Some(grown) => program = grown,
            None => break (trace, places, ending, is_outgrown),
        }
    };
    let stop = share.check().err();
    let trace = compress::compress_at(trace, &places);
    if let (Ending::Stuck, Some(deadlock)) = (ending, program.deadlock)
        && replay::replay(&program, &trace, deadlock, budget).is_ok()
    {
        ending = Ending::Failed(deadlock);
    }
    let story = match tell(&program, trace, ending) {
        Ok(story) => story,
        Err(error) => return console.internal(&InternalError(format!("a random run does not replay: {error}"))),
    };
    let (word, phrase) = match ending {
        Ending::Stuck if is_outgrown => {
            ("unfinished", "stopped by a limit on objects or bits, and no check failed so far")
        }
        _ => describe(ending, stop),
    };
    print(match arguments.format {
        Format::Json => json::run(&program.sources, seed, word, &story),
        Format::Human => {
            let style = human::Options { full_trace: arguments.full_trace, ..console.style() };
            render(&program, &story, ending, style) + &format!("seed {seed}: {phrase}\n")
        }
    });
    if matches!(ending, Ending::Failed(_)) { Exit::Failure } else { Exit::Success }
}

fn tell(program: &Program, trace: Trace, ending: Ending) -> Result<Story, ReplayError> {
    let check = match ending {
        Ending::NoInitialState => return Ok(Story::default()),
        Ending::Failed(check) => Some(check),
        Ending::Finished | Ending::Stuck | Ending::Unfinished => None,
    };
    narration::narrate(program, trace, check, &Budget::unlimited()).map_err(|refused| refused.error)
}

fn render(program: &Program, story: &Story, ending: Ending, style: human::Options) -> String {
    let mut renderer = Renderer::new(&program.sources, style);
    let steps = match ending {
        Ending::NoInitialState => return String::new(),
        Ending::Failed(check) => return renderer.violation(&program.checks[check], story),
        Ending::Stuck => renderer.steps(story) + &renderer.waiting(story),
        Ending::Finished | Ending::Unfinished => renderer.steps(story),
    };
    match &story.state[..] {
        [] => steps,
        state => format!("{steps}  At the end, {}.\n", escape::line(&wording::list(state))),
    }
}

/// The ending as a word for JSON, and as a phrase.
fn describe(ending: Ending, stop: Option<Stop>) -> (&'static str, &'static str) {
    match ending {
        Ending::Finished => ("finished", "the program finished, and no check failed in this run"),
        Ending::Failed(_) => ("violated", "a check failed"),
        Ending::Stuck => ("stuck", "no thread found a step to take, and no check failed in this run"),
        Ending::NoInitialState => ("no-initial-state", "none of the initial values tried satisfies every `where`"),
        Ending::Unfinished if stop == Some(Stop::Memory) => {
            ("unfinished", "stopped by --memory, and no check failed so far")
        }
        Ending::Unfinished => ("unfinished", "stopped by --steps or --timeout, and no check failed so far"),
    }
}
