//! `rplc fmt`: formats files in place, or says which are not formatted.

use std::fs::{File, Metadata};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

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

/// Writes beside the file and renames, so that the file is always whole. It keeps its encoding, its line endings, its
/// owner and its permissions, and a link to it stays a link. A file that renaming would change is overwritten.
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
    let new = source::encode_like(&saved, new);
    let mut spare = NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    if !can_replace(spare.as_file(), &metadata) {
        return overwrite(&path, &saved, &new, spare);
    }
    spare.as_file().set_permissions(metadata.permissions())?;
    fill(spare.as_file_mut(), &new)?;
    spare.persist(&path)?;
    Ok(())
}

/// Gives the new file the old one's owner and group. False if that is not allowed, or the old one has other names.
#[cfg(unix)]
fn can_replace(new: &File, old: &Metadata) -> bool {
    use std::os::unix::fs::{MetadataExt, fchown};
    old.nlink() == 1 && fchown(new, Some(old.uid()), Some(old.gid())).is_ok()
}

#[cfg(not(unix))]
fn can_replace(_: &File, _: &Metadata) -> bool {
    true
}

/// Writes in place, while `backup` has the old contents. If the write fails they are put back, or else the backup stays.
fn overwrite(path: &Path, old: &[u8], new: &[u8], mut backup: NamedTempFile) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    fill(backup.as_file_mut(), old)?;
    let Err(error) = fill(&mut file, new) else { return Ok(()) };
    if fill(&mut file, old).is_ok() {
        return Err(error);
    }
    let (_, kept) = backup.keep()?;
    Err(io::Error::other(format!("{error}; what it held is in `{}`", kept.display())))
}

/// The file is cut only afterwards, so that it gives up no room on the disk that its old contents may need again.
fn fill(file: &mut File, contents: &[u8]) -> io::Result<()> {
    file.rewind()?;
    file.write_all(contents)?;
    file.set_len(contents.len() as u64)?;
    file.sync_all()
}
