//! `verify --watch`: verifies again whenever a file that was read, or the contents of a folder, change.
//!
//! The few files of a model are polled. That works alike on every file system, and with editors that save by renaming.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, SystemTime};

use super::{Arguments, verify_all};
use crate::budget::Budget;
use crate::cli::console::Console;
use crate::cli::flags::Format;
use crate::cli::input::{self, Input};
use crate::cli::process::Exit;
use crate::source::{Disk, Loader};

const POLL: Duration = Duration::from_millis(100);

/// Gives the exit code of the last round.
pub fn run(arguments: &Arguments, console: &Console, interrupt: &Budget) -> Exit {
    if input::expand(&arguments.paths).contains(&Input::Stdin) {
        return console.error("--watch needs files; it cannot watch standard input");
    }
    loop {
        let inputs = input::expand(&arguments.paths);
        let files = Arc::new(Watched::default());
        let round = interrupt.child();
        if arguments.output.format == Format::Human {
            console.clear_screen();
        }
        let exit = thread::scope(|scope| {
            // A change ends the round at once: its results would be about text that is gone.
            scope.spawn(|| {
                while round.check().is_ok() && !files.have_changed() && input::expand(&arguments.paths) == inputs {
                    thread::sleep(POLL);
                }
                round.cancel();
            });
            let exit = verify_all(arguments, &inputs, files.clone(), console, &round);
            if console.is_closed() {
                interrupt.cancel();
            } else if round.check().is_ok() {
                console.remark("watching for changes; Ctrl-C ends\n");
            }
            exit
        });
        if interrupt.check().is_err() {
            return exit;
        }
        // An editor may still be writing.
        thread::sleep(POLL);
    }
}

/// When a file was last written and how long it is, if it exists.
type Stamp = Option<(SystemTime, u64)>;

/// The file system, with a note of how each file stood just before it was first read.
#[derive(Default)]
struct Watched(Mutex<HashMap<PathBuf, Stamp>>);

impl Watched {
    fn have_changed(&self) -> bool {
        self.stamps().iter().any(|(path, before)| stamp(path) != *before)
    }

    fn stamps(&self) -> MutexGuard<'_, HashMap<PathBuf, Stamp>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Loader for Watched {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.stamps().entry(path.to_owned()).or_insert_with(|| stamp(path));
        Disk.read(path)
    }

    fn identity(&self, path: &Path) -> PathBuf {
        Disk.identity(path)
    }
}

fn stamp(path: &Path) -> Stamp {
    let metadata = path.metadata().ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}
