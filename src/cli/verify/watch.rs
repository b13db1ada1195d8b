//! `verify --watch`: verifies again whenever a file that was read, or the contents of a folder, change.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::{Arguments, verify_all};
use crate::budget::Budget;
use crate::cli::console::Console;
use crate::cli::flags::Format;
use crate::cli::input::{self, Input};
use crate::cli::process::Exit;
use crate::source::{Disk, Watched};

const POLL: Duration = Duration::from_millis(100);

/// Gives the exit code of the last round.
pub fn run(arguments: &Arguments, console: &Console, interrupt: &Budget) -> Exit {
    if input::expand(&arguments.paths).contains(&Input::Stdin) {
        return console.error("--watch needs files; it cannot watch standard input");
    }
    loop {
        let inputs = input::expand(&arguments.paths);
        let files = Arc::new(Watched::new(Disk));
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
