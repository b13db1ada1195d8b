//! Tests of the whole front end, from text to diagnostics and graphs. What programs mean is tested by the corpus.

mod errors;
mod fuzz;
mod imports;
mod limits;
mod steps;
mod threads;

use super::*;

fn compile_text(text: &str, options: &Options) -> Compilation {
    compile(Path::new("test.rpl"), Some(text), options, &source::Disk, &Budget::unlimited())
}

/// The errors of a file that need not have a `main`.
fn errors(text: &str) -> Vec<Diagnostic> {
    let mut diagnostics = compile_text(text, &Options { goal: Goal::Check, ..Options::default() }).diagnostics;
    diagnostics.retain(Diagnostic::is_error);
    diagnostics
}

/// Requires exactly the errors that the lines name after `//~`.
#[track_caller]
fn check(text: &str) {
    let file = SourceFile::new("", text);
    let errors = errors(text);
    let found: Vec<_> = errors.iter().map(|error| (file.line(error.labels[0].span.start), error.code)).collect();
    let marks = text.lines().zip(1..).filter_map(|(line, number)| Some((number, line.split_once("//~")?.1)));
    let marked: Vec<_> =
        marks.flat_map(|(line, codes)| codes.split_whitespace().map(move |code| (line, code))).collect();
    assert_eq!(found, marked, "{text}\n{errors:#?}");
    assert!(errors.iter().all(|error| error.hint.is_some()), "{errors:#?}");
}

/// Runs with the stack that the command line gives the compiler.
fn with_big_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(64 << 20).spawn(test).unwrap().join().unwrap();
}
