//! The files that the command line names: files, folders, and `-` for standard input.

use std::io;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::console::Console;
use super::process::Exit;
use crate::budget::{Budget, Unfinished};
use crate::diagnostic::Diagnostic;
use crate::lower::{self, Compilation};
use crate::program::Program;
use crate::sema::Workspace;
use crate::source::{self, Disk, LoadError, Loader, SourceFile, Sources};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    File(PathBuf),
    Stdin,
    /// A folder in which no program was found.
    EmptyFolder(PathBuf),
}

/// The inputs in the order given, each once. A folder means the `.rpl` files below it, sorted, but for hidden ones.
pub fn expand(paths: &[PathBuf]) -> Vec<Input> {
    let mut inputs = indexmap::IndexSet::new();
    for path in paths {
        let input = Input::named(path);
        if input == Input::Stdin || !path.is_dir() {
            inputs.insert(input);
            continue;
        }
        let is_shown =
            |entry: &walkdir::DirEntry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".");
        let entries = WalkDir::new(path).sort_by_file_name().into_iter().filter_entry(is_shown);
        let programs = entries.filter_map(|entry| match entry {
            Ok(entry) => Some(entry.into_path())
                .filter(|path| path.extension().is_some_and(|end| end == "rpl") && !path.is_dir()),
            // Reading it fails again, and is reported then.
            Err(error) => error.path().map(Path::to_owned),
        });
        let found: Vec<Input> = programs.map(Input::File).collect();
        inputs.extend(found.is_empty().then(|| Input::EmptyFolder(path.clone())).into_iter().chain(found));
    }
    inputs.into_iter().collect()
}

impl Input {
    pub fn named(path: &Path) -> Input {
        if path == Path::new("-") { Input::Stdin } else { Input::File(path.to_owned()) }
    }

    /// The path that reports show. Imports are relative to it.
    pub fn path(&self) -> &Path {
        match self {
            Input::File(path) | Input::EmptyFolder(path) => path,
            Input::Stdin => Path::new("<stdin>"),
        }
    }

    pub fn name(&self) -> String {
        self.path().display().to_string()
    }

    /// The decoded text.
    pub fn read(&self, loader: &dyn Loader) -> Result<String, Box<Diagnostic>> {
        let text = match self {
            Input::File(path) => source::load(loader, path),
            Input::Stdin => source::read_limited(io::stdin().lock())
                .map_err(LoadError::from)
                .and_then(|bytes| Ok(source::decode(&bytes)?)),
            Input::EmptyFolder(_) => {
                return Err(
                    Diagnostic::error("E2001", format!("there are no `.rpl` files in `{}`", self.name())).into()
                );
            }
        };
        text.map_err(|error| Diagnostic::unreadable(&self.name(), &error).into())
    }

    /// This input as the only file, with the given text.
    pub fn sources(&self, text: &str) -> Sources {
        Sources { files: vec![SourceFile::new(self.name(), text)] }
    }

    pub fn compile(&self, options: &lower::Options, loader: &dyn Loader, budget: &Budget) -> Compilation {
        self.compile_in(&mut Workspace::default(), options, loader, budget)
    }

    pub fn compile_in(
        &self,
        workspace: &mut Workspace,
        options: &lower::Options,
        loader: &dyn Loader,
        budget: &Budget,
    ) -> Compilation {
        let text = match self.path().extension() {
            Some(extension) if extension == "gtrs" => {
                let message = format!("`{}` is a rewrite system, not a program", self.name());
                Err(Diagnostic::error("E2003", message)
                    .hint("`rplc reach` and `rplc emit` take rewrite systems")
                    .into())
            }
            _ => self.read(loader),
        };
        match text {
            Ok(text) => lower::compile_in(workspace, self.path(), Some(&text), options, loader, budget),
            Err(unreadable) => {
                Compilation { sources: self.sources(""), diagnostics: vec![*unreadable], program: None, stopped: None }
            }
        }
    }

    /// Compiles a program for a command whose output is something else, so errors go to standard error.
    pub fn program(&self, options: &lower::Options, budget: &Budget, console: &Console) -> Result<Program, Exit> {
        program_of(self.compile(options, &Disk, budget), console)
    }
}

/// The program, or the exit code after saying on standard error why there is none.
pub fn program_of(compilation: Compilation, console: &Console) -> Result<Program, Exit> {
    let Compilation { sources, diagnostics, program, stopped, .. } = compilation;
    program.ok_or_else(|| {
        console.complain(&sources, &diagnostics);
        stopped.map_or(Exit::Error, |stop| console.unfinished("compilation", Unfinished::Overdue(stop)))
    })
}
