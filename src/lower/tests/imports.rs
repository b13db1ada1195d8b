//! Programs of several files, and what an edit makes the queries do again.

use super::*;
use crate::source::Disk;

fn folder(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("lib")).unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

#[test]
fn a_file_is_loaded_once_and_initialised_before_its_importer() {
    let folder = folder(&[
        (
            "main.rpl",
            "use \"lib/a.rpl\"; use \"./lib/../lib/a.rpl\"; shared late: int = early; fn main() { help(late); }",
        ),
        ("lib/a.rpl", "use \"../main.rpl\"; use \"b.rpl\"; fn help(n: int) { }"),
        ("lib/b.rpl", "shared early: int = 3; fn other() { let late = 1; }"),
    ]);
    let compilation = compile(&folder.path().join("main.rpl"), None, &Options::default(), &Disk, &Budget::unlimited());
    assert_eq!(compilation.diagnostics, []);
    assert_eq!(compilation.sources.files.len(), 3);
    let names: Vec<_> = compilation.program.unwrap().slots.into_iter().map(|slot| slot.name).collect();
    assert_eq!(names, ["early", "late"]);
}

#[test]
fn an_edit_checks_other_files_again_only_if_an_item_changes() {
    let folder = folder(&[("lib/a.rpl", "use std::sync; fn help() { }")]);
    let (mut workspace, log) = Workspace::logging();
    let mut runs = |text: &str| {
        let root = workspace.set_text(&folder.path().join("main.rpl"), text, &Disk);
        let project = workspace.project(root, &Disk, &Budget::unlimited());
        assert!(!queries::diagnostics(workspace.db(), project).iter().any(Diagnostic::is_error));
        let executed: Vec<String> = log.try_iter().collect();
        ["parse(", "bodies("].map(|query| executed.iter().filter(|name| name.starts_with(query)).count())
    };
    assert_eq!(runs("use \"lib/a.rpl\"; fn main() { }"), [3, 3]);
    assert_eq!(runs("use \"lib/a.rpl\"; fn main() { }"), [0, 0]);
    assert_eq!(runs("// moved\nuse \"lib/a.rpl\"; fn main() { help(); }"), [1, 1]);
    assert_eq!(runs("use \"lib/a.rpl\"; const N = 1; fn main() { help(); }"), [1, 3]);
}
