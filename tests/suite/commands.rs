//! The small commands: `run`, `explain`, `completions` and `--version`.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use crate::support::{Folder, repository, rplc, run};

#[test]
fn the_version_names_z3() {
    let version = run(&mut rplc(["--version"])).stdout;
    let z3 = version.strip_prefix(concat!("rplc ", env!("CARGO_PKG_VERSION"), " (Z3 ")).unwrap();
    let numbers: Vec<u32> = z3.split(['.', ')', ' ']).take(3).map(|number| number.parse().unwrap()).collect();
    assert!(numbers >= vec![4, 13, 3], "{version}");
}

#[test]
fn a_seed_fixes_a_run_and_seeds_differ() {
    let folder = Folder::new();
    folder.write(
        "a.rpl",
        "shared x: int = 0; fn add() { let t = x; x = t + 1; }
        fn main() { par { add(); } and { add(); } assert x == 2; }",
    );
    let with_seed = |seed: u32| folder.rplc(["run", "a.rpl", "--format", "json", "--seed", &seed.to_string()]);
    assert_eq!(with_seed(7).stdout, with_seed(7).stdout);
    let endings: BTreeSet<_> =
        (0..30).map(with_seed).map(|ran| (ran.code, ran.json()["trace"]["state"]["x"].as_i64())).collect();
    assert_eq!(endings, BTreeSet::from([(0, Some(2)), (1, Some(1))]));
}

#[test]
fn a_run_says_how_it_ended() {
    let folder = Folder::new();
    for (program, flag, ending, code) in [
        ("fn main() { loop { } }", "--steps=50", "unfinished", 0),
        ("fn main() { await false; }", "--steps=50", "stuck", 0),
        ("fn main() { await false; }", "--deadlock", "violated", 1),
        ("fn main() { assume false; }", "--deadlock", "stuck", 0),
        ("shared n: int = * where n > 1000; fn main() { assert n > 1000; }", "--steps=50", "finished", 0),
        ("shared cells: [[bool; 200]; 200] = *; fn main() { }", "--steps=50", "finished", 0),
        ("shared n: int = * where n != n; fn main() { }", "--steps=50", "no-initial-state", 0),
        ("shared n: int = 5; shared m: 0..3 = n; fn main() { }", "--steps=50", "violated", 1),
        ("shared n: int = 0; invariant n < 2; fn main() { n = 2; n = 0; }", "--steps=50", "violated", 1),
    ] {
        folder.write("a.rpl", program);
        let ran = folder.rplc(["run", "a.rpl", "--seed=1", "--format=json", flag]);
        assert_eq!((ran.json()["ending"].as_str(), ran.code), (Some(ending), code), "{program}");
        assert_eq!(folder.rplc(["run", "a.rpl", "--seed=1", flag]).code, code);
    }
}

#[test]
fn every_listed_code_is_explained_with_both_examples() {
    let list = run(&mut rplc(["explain"])).stdout;
    assert!(list.lines().count() > 20);
    for code in list.lines().filter_map(|line| line.split(' ').next()) {
        let page = run(&mut rplc(["explain", &code.to_lowercase()])).stdout;
        assert!(page.starts_with(code) && page.contains("\nWrong:\n") && page.contains("\nRight:\n"), "{page}");
    }
    assert_eq!(run(&mut rplc(["explain", "E9999"])).code, 2);
}

#[test]
fn the_examples_of_usage_errors_do_as_they_say() {
    let catalogue = std::fs::read_to_string(repository("src/diagnostic/codes/usage.md")).unwrap();
    let binaries = Path::new(env!("CARGO_BIN_EXE_rplc")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    for entry in catalogue.split("\n## ").skip(1) {
        let example = |mark: &str| {
            let script = entry.split_once(mark).unwrap().1.split_once("```").unwrap().0;
            run(Command::new("sh").args(["-c", script]).env("PATH", &path).current_dir(Folder::new().path()))
        };
        let wrong = example("```sh wrong");
        assert!(wrong.code == 2 && (wrong.stdout + &wrong.stderr).contains(&entry[..5]), "{entry}");
        assert_eq!(example("```sh right").code, 0, "{entry}");
    }
}

#[test]
fn completions_offer_the_flags() {
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        assert!(run(&mut rplc(["completions", shell])).stdout.contains("accept-bounded"), "{shell}");
    }
}
