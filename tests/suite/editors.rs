//! Real editors, headless, with the set-up in editors/. Each opens a program with a type error, mends it, and is
//! then shown a violated assertion.

use std::process::Command;

use crate::support::{Folder, repository, run, tool};

const PROGRAM: &str = "shared x: int = 0;

fn main() {
    /* 😀 */ x += true;
    assert x == 0;
}
";

/// What the session printed, without the errors' wording.
fn session(editor: &mut Command) -> Vec<String> {
    let folder = Folder::new();
    folder.write("program.rpl", PROGRAM);
    folder.write("system.gtrs", "init p, a;\ntarget p, a(b);\n");
    // Neither reads nor writes the user's own configuration.
    for variable in ["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"] {
        editor.env(variable, folder.path());
    }
    let ran = run(editor.env("RPLC", env!("CARGO_BIN_EXE_rplc")).current_dir(folder.path()));
    assert!(ran.code == 0 && ran.stdout.contains("violated"), "{ran:?}");
    let lines = ran.stdout.lines().filter(|line| !line.starts_with("help:"));
    lines.filter_map(|line| line.split(':').next()).map(str::to_owned).collect()
}

#[test]
fn neovim_shows_errors_and_a_counterexample_on_their_lines() {
    let Some(nvim) = tool("nvim") else { return };
    let mut command = Command::new(nvim);
    command.env("PLUGIN", repository("editors/nvim")).args(["--headless", "--clean", "-n"]);
    command.args(["--cmd", "lua vim.opt.runtimepath:prepend(vim.env.PLUGIN)"]);
    command.args(["-c", "lua dofile(vim.env.PLUGIN .. '/test/session.lua')"]);
    let expected = [
        "highlighted",
        "indented",
        "error on line 4",
        "error on line 5",
        "the counterexample ends on line 5",
        "error on line 2",
    ];
    assert_eq!(session(&mut command), expected);
}

/// Helix is not run. Its release 23.10 refuses a language that lacks one of these keys.
#[test]
fn each_language_for_helix_has_the_keys_that_it_requires() {
    let text = std::fs::read_to_string(repository("editors/helix/languages.toml")).unwrap();
    let has_keys =
        |table: &str| ["name", "scope", "file-types", "roots"].iter().all(|key| table.contains(&format!("\n{key} = ")));
    assert_eq!(text.split("[[language]]").skip(1).map(has_keys).collect::<Vec<_>>(), [true; 2]);
}

#[test]
fn emacs_with_eglot_shows_errors_on_their_lines() {
    let Some(emacs) = tool("emacs") else { return };
    let mut command = Command::new(emacs);
    command
        .args(["--batch", "-L"])
        .arg(repository("editors/emacs"))
        .arg("-l")
        .arg(repository("editors/emacs/test/session.el"));
    assert_eq!(session(&mut command), ["highlighted", "error on line 4", "error on line 5", "error on line 2"]);
}
