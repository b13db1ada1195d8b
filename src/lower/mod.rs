//! Compiles RPL: checks a program, and lowers it to graphs of steps.

mod bits;
mod call;
mod checks;
mod detach;
mod expr;
mod fold;
mod graph;
mod lowering;
mod memory;
mod properties;
mod pure;
mod result;
mod select;
mod source_map;
mod statement;
mod survey;
#[cfg(test)]
mod tests;
mod writer;

use std::path::Path;

pub use crate::sema::definitions::Asked;

use self::lowering::Halt;
use crate::budget::{Budget, Stop};
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::sema::Workspace;
use crate::sema::definitions::{Item, Missing};
use crate::sema::findings::Symbol;
use crate::sema::queries::{self, Db, Project};
use crate::source::{self, Loader, SourceFile, Sources, Span};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    /// Only the diagnostics. A file without `main` is a library, and fine.
    Check,
    #[default]
    Program,
    /// The program if there is a `main`, and else only the diagnostics.
    ProgramOrLibrary,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub goal: Goal,
    /// The name and the text of each `-D`.
    pub defines: Vec<(String, String)>,
    /// Beside what the file asks for.
    pub asked: Asked,
}

#[derive(Debug, Default)]
pub struct Compilation {
    /// File 0 is the one that was named, and is empty if it could not be read.
    pub sources: Sources,
    pub diagnostics: Vec<Diagnostic>,
    /// Present if it was the goal, nothing is wrong and the budget lasted.
    pub program: Option<Program>,
    pub stopped: Option<Stop>,
}

/// Compiles `text`, or else the file at `path`. Imports are relative to `path`.
pub fn compile(
    path: &Path,
    text: Option<&str>,
    options: &Options,
    loader: &dyn Loader,
    budget: &Budget,
) -> Compilation {
    compile_in(&mut Workspace::default(), path, text, options, loader, budget)
}

/// Like [`compile`], in a new workspace that the caller need not free.
pub fn compile_in(
    workspace: &mut Workspace,
    path: &Path,
    text: Option<&str>,
    options: &Options,
    loader: &dyn Loader,
    budget: &Budget,
) -> Compilation {
    let loaded = text.map_or_else(|| source::load(loader, path), |text| Ok(text.to_owned()));
    let root = workspace.set_text(path, loaded.as_deref().unwrap_or(""), loader);
    let project = workspace.project(root, loader, budget);
    workspace.define(project, &options.defines);
    let db = workspace.db();
    let files = workspace.files().map(|file| SourceFile::new(file.name(db), file.text(db).clone())).collect();
    let mut compilation = Compilation { sources: Sources { files }, ..Compilation::default() };
    let outcome = match loaded {
        Ok(_) => analyse(db, project, options, budget, &mut compilation),
        Err(error) => Err(Halt::Refused(Diagnostic::unreadable(root.name(db), &error).into())),
    };
    match outcome {
        Ok(()) => {}
        Err(Halt::Refused(error)) => compilation.diagnostics.push(*error),
        Err(Halt::Stopped(stop)) => compilation.stopped = Some(stop),
    }
    compilation.diagnostics.sort_by_key(Diagnostic::span);
    compilation
}

fn analyse(
    db: &Db,
    project: Project,
    options: &Options,
    budget: &Budget,
    result: &mut Compilation,
) -> Result<(), Halt> {
    budget.check()?;
    for &file in queries::files(db, project) {
        queries::bodies(db, project, file);
        budget.check_memory(0)?;
    }
    result.diagnostics = queries::diagnostics(db, project).clone();
    match options.goal {
        Goal::Check => {}
        // The `-D`s are meant for the programs beside it.
        Goal::ProgramOrLibrary if !queries::definitions(db, project).names.contains_key("main") => {
            result.diagnostics.retain(|diagnostic| !is_unknown_define(diagnostic));
        }
        Goal::Program | Goal::ProgramOrLibrary => result.diagnostics.extend(missing_main(db, project)),
    }
    if let Some(main) = queries::definitions(db, project).main()
        && !result.diagnostics.iter().any(Diagnostic::is_error)
    {
        // Some limits are met only once calls and quantifiers are written out, so a check has to lower too.
        result.program = lowering::lower(db, project, main, &result.sources, options, budget)?;
    }
    Ok(())
}

/// It is the one error about a `-D` that has no constant to point at.
fn is_unknown_define(diagnostic: &Diagnostic) -> bool {
    diagnostic.code == "E0018" && diagnostic.span().is_none()
}

fn missing_main(db: &Db, project: Project) -> Option<Diagnostic> {
    let declared = queries::declarations(db, project);
    let definitions = &declared.definitions;
    let root = queries::unit(db, project.root(db));
    let error = match definitions.names.get("main") {
        Some(None | Some(Item::Function(_))) => return None,
        Some(Some(item)) => Diagnostic::error("E0017", format!("`main` is {}, not a function", item.kind()))
            .label(declared.places[&Symbol::Item(*item)], "rename this"),
        // A file with syntax errors may not be RPL at all, or may have its `main` in the broken part.
        None if root.ast.items.iter().any(|item| item.damaged) || definitions.missing == Missing::Anything => {
            return None;
        }
        None if definitions.doubtful.contains("main") => return None,
        None if root.text.trim().is_empty() => {
            Diagnostic::error("E0017", "the file is empty, so it has no `fn main()`")
                .label(Span::new(root.file, 0..0), "nothing here")
        }
        None => Diagnostic::error("E0017", "there is no `fn main()`").label(Span::new(root.file, 0..0), "in this file"),
    };
    Some(error.hint("a program starts in `fn main() { … }`; a library is checked with `rplc check`"))
}

/// Panics with the errors, if there are any.
#[cfg(test)]
pub fn compile_for_tests(text: &str, deadlock: bool) -> Program {
    let options = Options { asked: Asked { deadlock, ..Asked::default() }, ..Options::default() };
    let compilation = compile(Path::new("test.rpl"), Some(text), &options, &source::Disk, &Budget::unlimited());
    compilation.program.unwrap_or_else(|| panic!("{text}\ndoes not compile: {:#?}", compilation.diagnostics))
}
