//! `rplc emit`: what a program or a rewrite system becomes on the way to the solver.

use std::fmt::Display;
use std::path::PathBuf;

use clap::{ValueEnum, value_parser};

use super::console::Console;
use super::flags::{LimitFlags, ProgramFlags};
use super::input::Input;
use super::process::{self, Exit};
use super::reach;
use crate::abstraction::{self, Abstraction, Refusal};
use crate::budget::Budget;
use crate::engine::presburger;
use crate::gtrs::{self, System, weak};
use crate::lower;
use crate::program::Program;
use crate::program::instrument::RaceProbes;
use crate::promela;
use crate::report::{dot, escape, wording};
use crate::source::Disk;
use crate::verify::InternalError;

/// How far cyclic control is unfolded when no flag says.
const DEFAULT_SWITCHES: u32 = 7;
/// How many frames of one function may each get variables for their integer locals.
const MOST_BANKS: u8 = 4;
/// The checks that are not questions of reachability.
const PROGRESS: &str = "stuck threads, termination or liveness, so finding none in it says nothing about them";

#[derive(clap::Args)]
pub struct Arguments {
    form: Form,
    /// An `.rpl` or `.gtrs` file, or `-` for standard input
    file: PathBuf,
    #[command(flatten)]
    program: ProgramFlags,
    /// Unfold to this many phases
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    phases: Option<u32>,
    /// Unfold up to this many changes of control
    #[arg(long, value_name = "K")]
    switches: Option<u32>,
    /// Let each counter reverse at most this often
    #[arg(long, value_name = "R")]
    reversals: Option<u32>,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Form {
    /// The rewrite system, for `rplc reach`
    Gtrs,
    /// The system with its control unfolded to a DAG with self-loops
    Weak,
    /// A QF_LIA formula that is satisfiable if a target is reachable
    Smt2,
    /// For Graphviz: control flow or control states; with --switches or --phases, the unfolded control
    Dot,
    /// For SPIN: a model of a finite-state program
    Promela,
}

enum Subject {
    Program(Box<Program>),
    System(System),
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let budget = arguments.limits.budget(&Budget::unlimited());
    process::supervise("the translation", &budget, console, |console, budget, print| {
        let text = Emitter { arguments, console, budget: budget.clone(), caveats: Vec::new() }.text();
        text.map(print).err().unwrap_or(Exit::Success)
    })
}

struct Emitter<'a> {
    arguments: Arguments,
    console: &'a Console,
    budget: Budget,
    /// What the output has lost, for the comments at its top.
    caveats: Vec<String>,
}

impl Emitter<'_> {
    fn text(&mut self) -> Result<String, Exit> {
        let Arguments { form, phases, switches, .. } = self.arguments;
        let text = match (form, self.read()?) {
            (Form::Dot, Subject::Program(program)) if self.switches().is_none() => dot::control_flow(&program),
            (Form::Dot, Subject::System(system)) if self.switches().is_none() => dot::control_graph(&system),
            (Form::Dot, subject) => dot::control_graph(&self.weak_system(subject)?),
            (Form::Promela, Subject::Program(program)) => promela::emit(&program).map_err(|refusal| {
                self.console.complain(&program.sources, &[*refusal]);
                Exit::Error
            })?,
            (Form::Promela, Subject::System(_)) => {
                return Err(
                    self.refuse("a rewrite system has no Promela model; `emit promela` takes an `.rpl` program")
                );
            }
            (Form::Weak, subject) => gtrs::print(&self.weak_system(subject)?),
            (Form::Gtrs, subject) => gtrs::print(&self.system(subject)?),
            (Form::Smt2, subject) => {
                let system = self.system(subject)?;
                if system.lifespan.is_some() {
                    return Err(
                        self.refuse("a system with a `lifespan` has no formula; `rplc reach` searches its runs")
                    );
                }
                presburger::smt_lib(&system, phases, switches, &self.budget).map_err(|why| self.refuse(why))?
            }
        };
        let marker = if form == Form::Smt2 { ";" } else { "//" };
        let comments = self.caveats.iter().map(|caveat| format!("{marker} {}.\n", escape::line(caveat)));
        Ok(comments.chain([text]).collect())
    }

    fn read(&self) -> Result<Subject, Exit> {
        let input = Input::named(&self.arguments.file);
        let text = input.read(&Disk);
        match text {
            Ok(text) if is_program(&input, &text) => {
                let options = self.arguments.program.options();
                let compilation = lower::compile(input.path(), Some(&text), &options, &Disk, &self.budget);
                super::input::program_of(compilation, self.console).map(Box::new).map(Subject::Program)
            }
            _ => {
                let (sources, parsed) = reach::parse(&input, text);
                self.console.complain(&sources, &parsed.diagnostics);
                parsed.system.map(Subject::System).ok_or(Exit::Error)
            }
        }
    }

    fn system(&mut self, subject: Subject) -> Result<System, Exit> {
        let Arguments { switches, reversals, .. } = self.arguments;
        let system = match subject {
            Subject::System(system) => system,
            Subject::Program(program) => {
                let is_papers_question = switches.or(reversals).is_some();
                let options = if is_papers_question { abstraction::Options::paper() } else { Default::default() };
                let program = RaceProbes::new(&program).map_or(*program, |races| races.program);
                let mut compiled = compile(&program, options, &self.budget).map_err(|refusal| {
                    let place = refusal.span.map(|span| wording::place(&program.sources, span) + ": ");
                    self.refuse(format!("{}{refusal}", place.unwrap_or_default()))
                })?;
                compiled.cuts.extend(program.limits().into_iter().map(|limit| limit.cut()));
                for cut in &compiled.cuts {
                    self.console.remark(&format!(
                        "note: the output has only runs in which {}, so finding no target in it proves nothing\n",
                        escape::line(&cut.to_string())
                    ));
                }
                self.caveats.extend(compiled.cuts.iter().map(|cut| format!("Only runs in which {cut}")));
                if program.checks_progress() {
                    self.console.remark(&format!("note: the output has no target for {PROGRESS}\n"));
                    self.caveats.push(format!("No target for {PROGRESS}"));
                    let mut checks = program.checks.iter();
                    compiled.system.targets.retain(|_| checks.next().is_some_and(|it| !it.kind.is_about_progress()));
                }
                compiled.system
            }
        };
        Ok(System { reversals: reversals.or(system.reversals), ..system })
    }

    fn weak_system(&mut self, subject: Subject) -> Result<System, Exit> {
        let system = self.system(subject)?;
        if self.switches().is_none() && weak::is_weak(&system) {
            return Ok(system);
        }
        let switches = self.switches().unwrap_or(DEFAULT_SWITCHES);
        let unfolded = weak::unfold(&system, switches, &self.budget).map_err(|why| self.refuse(why))?;
        if !weak::is_weak(&unfolded) {
            return Err(self.console.internal(&InternalError("the unfolded control has a cycle".to_owned())));
        }
        self.caveats.push(format!("Only runs in which control changes at most {}", wording::count(switches, "time")));
        Ok(unfolded)
    }

    /// The tighter of the two flags. Control changes at most once between two phases.
    fn switches(&self) -> Option<u32> {
        self.arguments.switches.into_iter().chain(self.arguments.phases.map(|phases| phases - 1)).min()
    }

    fn refuse(&self, why: impl Display) -> Exit {
        let exit = self.console.error(&why.to_string());
        if self.budget.check().is_err() { Exit::Undecided } else { exit }
    }
}

/// The smallest system that has all of the program's runs, or else the one that has the most.
fn compile(program: &Program, options: abstraction::Options, budget: &Budget) -> Result<Abstraction, Refusal> {
    let mut best = abstraction::compile(program, &options, budget)?;
    for banks in options.banks + 1..=MOST_BANKS {
        if best.cuts.is_empty() {
            break;
        }
        let Ok(wider) = abstraction::compile(program, &abstraction::Options { banks, ..options }, budget) else {
            break;
        };
        best = wider;
    }
    Ok(best)
}

/// Goes by the extension. Without one of ours, a program is told by its functions.
fn is_program(input: &Input, text: &str) -> bool {
    match input.path().extension().and_then(|extension| extension.to_str()) {
        Some("rpl") => true,
        Some("gtrs") => false,
        _ => text.split_whitespace().any(|word| word == "fn" || word == "use") && gtrs::parse(text).system.is_none(),
    }
}
