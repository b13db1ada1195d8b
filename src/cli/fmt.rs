//! `rplc fmt`: formats files in place, or says which are not formatted.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::console::Console;
use super::input::{self, Input};
use super::process::Exit;
use crate::diagnostic::Diagnostic;
use crate::report::escape;
use crate::source::{self, Disk, Loader};
use crate::syntax;

#[derive(clap::Args)]
pub struct Arguments {
    /// Files, folders of `.rpl` files, or `-` to format standard input to standard output
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Change nothing; list the files that would change, and exit with 1 if there are any
    #[arg(long)]
    check: bool,
}

pub fn run(arguments: Arguments, console: &Console) -> Exit {
    let exits = input::expand(&arguments.paths).into_iter().map(|input| format(&input, arguments.check, console));
    exits.max().unwrap_or(Exit::Success)
}

fn format(input: &Input, check: bool, console: &Console) -> Exit {
    let refuse = |text: &str, errors: &[Diagnostic]| {
        console.complain(&input.sources(text), errors);
        Exit::Error
    };
    let text = match input.read(&Disk) {
        Ok(text) => text,
        Err(error) => return refuse("", &[*error]),
    };
    let formatted = match syntax::format(&text) {
        Ok(formatted) => formatted,
        Err(errors) => return refuse(&text, &errors),
    };
    match input {
        _ if check && formatted != text => {
            let same = text.bytes().zip(formatted.bytes()).take_while(|(old, new)| old == new);
            let line = 1 + same.filter(|(byte, _)| *byte == b'\n').count();
            console.print(&format!("{}:{line}: not formatted\n", escape::line(&input.name())));
            return Exit::Failure;
        }
        Input::File(path) if formatted != text => {
            if let Err(error) = replace(path, &text, &formatted) {
                return console.error(&format!("cannot write `{}`: {error}", input.name()));
            }
        }
        Input::Stdin if !check => console.print(&formatted),
        _ => {}
    }
    Exit::Success
}

/// Writes beside the file and renames, so that the file is always whole. It keeps its encoding, its line endings and
/// its permissions, and a link to it stays a link.
fn replace(path: &Path, old: &str, new: &str) -> io::Result<()> {
    let path = path.canonicalize()?;
    let metadata = path.metadata()?;
    if metadata.permissions().readonly() || !metadata.is_file() {
        return Err(io::Error::other("it is read-only, or not a regular file"));
    }
    let saved = Disk.read(&path)?;
    if source::decode(&saved).as_deref() != Ok(old) {
        return Err(io::Error::other("it changed while it was being formatted"));
    }
    let mut fresh = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    fresh.write_all(&source::encode_like(&saved, new))?;
    fresh.as_file().set_permissions(metadata.permissions())?;
    fresh.as_file().sync_all()?;
    fresh.persist(&path)?;
    Ok(())
}
