//! `rplc verify`: many files, several at a time, printed in their order and as their results are found.

mod job;
mod sweep;
mod watch;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::Receiver;

use super::console::Console;
use super::flags::{Format, LimitFlags, OutputFlags, ProgramFlags, SearchFlags};
use super::input::{self, Input};
use super::process::{self, Exit};
use super::results::Results;
use crate::budget::Budget;
use crate::report::{Status, html, human, wording};
use crate::source::{Disk, Loader};
use job::{Job, News};
use sweep::Sweep;

#[derive(clap::Args)]
pub struct Arguments {
    /// Files, folders of `.rpl` files, or `-` for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    program: ProgramFlags,
    /// Stop a file at its first violation; its open checks are `unknown`
    #[arg(long)]
    fail_fast: bool,
    /// Exit with 2 in place of 0 if there is a warning
    #[arg(long)]
    deny_warnings: bool,
    /// Verify this many files at a time
    #[arg(long, short, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u16).range(1..=256))]
    jobs: u16,
    /// Verify again whenever a file changes, until Ctrl-C
    #[arg(long)]
    watch: bool,
    /// Also write the results as one self-contained web page
    #[arg(long, value_name = "FILE.html", help_heading = "Output", value_parser = page_path)]
    report: Option<PathBuf>,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    search: SearchFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let interrupt = process::interruptible();
    if arguments.watch {
        return watch::run(&arguments, console, &interrupt);
    }
    verify_all(&arguments, &input::expand(&arguments.paths), Arc::new(Disk), console, &interrupt)
}

fn verify_all(
    arguments: &Arguments,
    inputs: &[Input],
    loader: Arc<dyn Loader + Send + Sync>,
    console: &Console,
    interrupt: &Budget,
) -> Exit {
    let began = Instant::now();
    let style = arguments.output.style(console);
    let certificates = match arguments.output.certificates() {
        Ok(certificates) => certificates.map(Arc::new),
        Err(why) => return console.error(&why),
    };
    let mut sweep = match Sweep::new(&arguments.program.defines, inputs) {
        Ok(sweep) => sweep,
        Err(message) => return console.error(&message),
    };
    // The files that run at a time share the cores.
    let options = crate::verify::Options {
        fail_fast: arguments.fail_fast,
        awaits_warnings: arguments.deny_warnings,
        wishes: arguments.output.wishes(),
        ..arguments.search.options()
    };
    let jobs = usize::from(arguments.jobs).min(options.threads.unwrap_or(usize::MAX)).min(inputs.len()).max(1);
    let job = |defines| Job {
        certificates: certificates.clone(),
        compile: crate::lower::Options { defines, ..arguments.program.options() },
        named: arguments.paths.clone(),
        verify: crate::verify::Options { threads: options.threads.map(|threads| threads / jobs), ..options.clone() },
        limits: arguments.limits,
        style: (arguments.output.format == Format::Human).then_some(style),
        loader: loader.clone(),
        interrupt: interrupt.clone(),
    };
    let mut results = Results::new(console, arguments.output.format);
    let mut page = arguments.report.as_ref().map(|path| (path, html::Page::default()));
    let mut exit = Exit::Success;
    let mut plain = sweep.is_none().then(|| arguments.program.defines.clone());
    while let Some(defines) = plain.take().or_else(|| {
        let (defines, heading) = sweep.as_mut()?.advance()?;
        results.tell(&format!("{heading}\n"));
        Some(defines)
    }) {
        for file in start(job(defines), inputs, jobs) {
            // A job that ends without its last word has panicked, and has said so.
            let mut ended = Exit::Internal;
            for news in file {
                match news {
                    News::Text(text) => results.tell(&text),
                    News::Progress(text) => console.progress(&text),
                    News::Fault(fault) => ended = console.internal(&fault),
                    News::Done(library) if library.is_library() => {
                        results.add_library(&library.report);
                        ended = Exit::Success;
                    }
                    News::Done(finished) => {
                        results.add(&finished.report);
                        sweep.iter_mut().for_each(|sweep| sweep.add(&finished));
                        if let Some((_, page)) = &mut page {
                            page.add(&finished.report, finished.program.as_deref());
                        }
                        ended = Exit::Success;
                    }
                }
            }
            exit = exit.max(ended);
        }
        if results.worst() >= Status::Violated || exit != Exit::Success || interrupt.check().is_err() {
            break;
        }
    }
    // Work that was called off has not covered what was asked, nor found all its warnings.
    let is_interrupted = interrupt.check().is_err();
    if is_interrupted && (arguments.deny_warnings || sweep.as_mut().is_some_and(|sweep| sweep.advance().is_some())) {
        console.remark("interrupted\n");
        exit = exit.max(Exit::Undecided);
    }
    if results.statuses().is_empty() && exit == Exit::Success {
        exit = console.error("nothing was verified: no file has a `fn main()`");
    } else if let Some(sweep) = sweep {
        results.tell(&format!("\n{}", sweep.table()));
    } else if inputs.len() > 1 && exit == Exit::Success {
        let subject = wording::count(results.statuses().len(), "file");
        let summary = human::summary(style, &subject, results.worst(), results.statuses().iter().copied());
        results.tell(&format!("\n{summary} in {:.2} s\n", began.elapsed().as_secs_f64()));
    }
    exit = certificates.map_or(exit, |certificates| exit.max(certificates.finish(console)));
    if let Some((path, page)) = page
        && let Err(error) = write_whole(path, &page.finish())
    {
        exit = exit.max(console.error(&format!("cannot write `{}`: {}", path.display(), error.kind())));
    }
    let is_denied = arguments.deny_warnings && results.has_warnings();
    exit.max(Exit::of(results.finish(), arguments.search.accept_bounded && !is_interrupted)).denying(is_denied, console)
}

/// Refuses at once what would fail after the work, or overwrite a program, as `--report *.rpl` would.
fn page_path(text: &str) -> Result<PathBuf, &'static str> {
    let path = PathBuf::from(text);
    if !path.extension().is_some_and(|end| end.eq_ignore_ascii_case("html") || end.eq_ignore_ascii_case("htm")) {
        return Err("the name must end in .html");
    }
    if folder_of(&path).is_dir() { Ok(path) } else { Err("its folder does not exist") }
}

/// A browser that reloads meanwhile sees the old page or the new one.
fn write_whole(path: &Path, text: &str) -> io::Result<()> {
    let create = |temporary: &Path| std::fs::File::create_new(temporary);
    let mut file = tempfile::Builder::new().make_in(folder_of(path), create)?;
    file.write_all(text.as_bytes())?;
    file.persist(path)?;
    Ok(())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Sets threads to work through the inputs in order, and gives the news of each.
fn start(job: Job, inputs: &[Input], threads: usize) -> Vec<Receiver<News>> {
    let (enqueue, queue) = crossbeam_channel::unbounded();
    let mut files = Vec::new();
    for input in inputs {
        let (sender, receiver) = crossbeam_channel::unbounded();
        enqueue.send((input.clone(), sender)).expect("the queue is open");
        files.push(receiver);
    }
    let job = Arc::new(job);
    for _ in 0..threads.min(inputs.len()) {
        let (job, queue) = (job.clone(), queue.clone());
        // These threads only pass news on, so a small stack will do.
        std::thread::spawn(move || queue.try_iter().for_each(|(input, news)| job::run(&job, input, &news)));
    }
    files
}
