//! `--certificate`: writes each proof that has one to a file of its own.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::console::Console;
use super::process::Exit;
use crate::engine::Certificate;
use crate::verify::Verdict;

const HEADER: &str = "; A certificate by rplc. Every (check-sat) below must answer unsat, as under `z3 FILE` or `cvc5 --incremental FILE`.";

pub struct Certificates {
    folder: PathBuf,
    /// The names that are taken, and the first write that failed.
    written: Mutex<(HashSet<String>, Option<String>)>,
}

impl Certificates {
    /// Makes the folder, so that a wrong path is refused before the work.
    pub fn new(folder: &Path) -> Result<Certificates, String> {
        std::fs::create_dir_all(folder)
            .map_err(|error| format!("cannot make `{}`: {}", folder.display(), error.kind()))?;
        Ok(Certificates { folder: folder.to_owned(), written: Mutex::default() })
    }

    /// Writes the verdict's certificate, if it is a proof, under the input's name and a suffix. `subject` says what
    /// it proves.
    pub fn write<Witness>(&self, verdict: &mut Verdict<Witness>, input: &str, suffix: &str, subject: &str) {
        let Verdict::Proved(_, proof) = verdict else { return };
        let Some(Certificate::Commands(commands)) = proof.certificate.replace(Certificate::Unavailable) else { return };
        let stem = Path::new(input).file_stem().unwrap_or_default().to_string_lossy();
        let stem = stem.replace(|letter: char| !letter.is_alphanumeric() && !"-_.".contains(letter), "") + suffix;
        let (taken, failure) = &mut *self.written.lock().unwrap_or_else(PoisonError::into_inner);
        let mut names =
            (1..).map(|number| if number == 1 { format!("{stem}.smt2") } else { format!("{stem}-{number}.smt2") });
        let path = self.folder.join(names.find(|name| taken.insert(name.clone())).unwrap_or_default());
        let subject = subject.replace(|letter: char| !matches!(letter, ' '..='~'), "?");
        match std::fs::write(&path, format!("{HEADER}\n; It proves {subject}.\n(set-logic ALL)\n{commands}")) {
            Ok(()) => proof.certificate = Some(Certificate::File(path.display().to_string())),
            Err(error) => _ = failure.get_or_insert(format!("cannot write `{}`: {}", path.display(), error.kind())),
        }
    }

    /// Says so if one could not be written.
    pub fn finish(&self, console: &Console) -> Exit {
        let (_, failure) = &*self.written.lock().unwrap_or_else(PoisonError::into_inner);
        failure.as_ref().map_or(Exit::Success, |failure| console.error(failure))
    }
}
