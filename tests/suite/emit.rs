//! `rplc emit`: what it writes means the same to `rplc reach`, to other solvers and to Graphviz.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Folder, repository, rplc, run, tool};

/// A lock, a counter, recursion and threads. The assertion fails once `LIMIT` is at most 3.
const POOL: &str = r#"use std::sync;
const LIMIT = 3;
shared open: int = 0;
shared guard: Mutex;
fn work(depth: 0..3) {
    guard.lock();
    open += 1;
    guard.unlock();
    assert open < LIMIT, "a \"full\" pool \\ \n]; }";
    if depth > 0 { let child = fork work(depth - 1); join child; }
}
fn main() { work(2); }
"#;

/// Writes the output to a file in the folder.
fn emit(folder: &Folder, form: &str, file: &Path, flags: &[&str]) -> PathBuf {
    let ran = run(rplc(["emit", form]).arg(file).args(flags));
    assert_eq!(ran.code, 0, "{}: {ran:?}", file.display());
    folder.write(&format!("emitted.{}", if form == "weak" { "gtrs" } else { form }), ran.stdout)
}

fn reach(file: &Path) -> i32 {
    let ran = run(rplc(["reach", "-"]).stdin(std::fs::File::open(file).unwrap()));
    assert!(!ran.stdout.contains("warning"), "{ran:?}");
    ran.code
}

fn corpus(folder: &str) -> Vec<(PathBuf, String)> {
    let mut paths: Vec<_> =
        repository("tests/corpus").join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.into_iter().filter_map(|path| Some((path.clone(), std::fs::read_to_string(path).ok()?))).collect()
}

fn flags(text: &str) -> Vec<&str> {
    text.lines().filter_map(|line| line.strip_prefix("// args:")).flat_map(str::split_whitespace).collect()
}

#[test]
fn a_race_is_a_target_and_a_check_about_progress_is_said_to_have_none() {
    let folder = Folder::new();
    for (add, code) in [("x += 1;", 1), ("atomic { x += 1; }", 0)] {
        let file = folder.write("race.rpl", format!("shared x: int; fn main() {{ par {{ {add} }} and {{ {add} }} }}"));
        assert_eq!(reach(&emit(&folder, "gtrs", &file, &["--races"])), code, "{add}");
    }
    let file = folder.write("spin.rpl", "check termination; shared go: bool; fn main() { while !go { } }");
    let ran = run(rplc(["emit", "gtrs"]).arg(&file));
    assert!(ran.stdout.starts_with("// No target for") && !ran.stdout.contains("target termination"), "{ran:?}");
    assert!(ran.stderr.contains("no target for stuck threads, termination or liveness"), "{ran:?}");
    assert!(run(rplc(["run", "--steps", "5"]).arg(&file)).stderr.contains("one run does not test"));
}

#[test]
fn an_emitted_system_is_reachable_exactly_if_the_program_is_violated() {
    let folder = Folder::new();
    let pool = folder.write("pool.rpl", POOL);
    for (limit, code) in [("LIMIT=3", 1), ("LIMIT=4", 0)] {
        assert_eq!(folder.rplc(["verify", "pool.rpl", "-D", limit]).code, code);
        let system = emit(&folder, "gtrs", &pool, &["-D", limit]);
        assert!(std::fs::read_to_string(&system).unwrap().contains("pool.rpl:9"));
        assert_eq!(reach(&system), code);
    }
}

#[test]
fn emitted_systems_agree_with_the_marks_of_the_corpus() {
    let folder = Folder::new();
    let mut compared = 0;
    for (path, text) in corpus("semantics").into_iter().filter(|(_, text)| text.contains("//~")).step_by(3) {
        let system = emit(&folder, "gtrs", &path, &flags(&text));
        if !std::fs::read_to_string(&system).unwrap().starts_with("// Only runs") {
            assert_eq!(reach(&system), i32::from(text.contains("//~ violated")), "{}", path.display());
            compared += 1;
        }
    }
    assert!(compared >= 15, "{compared}");
}

#[test]
fn threads_get_room_for_their_locals_and_lost_runs_are_owned_up_to() {
    let folder = Folder::new();
    let race = |threads: &str| {
        let body = "{ let seen = x; x = seen + step; }";
        let text =
            format!("shared x: int; shared step: int = * where step > 0; fn main() {{ {threads} assert x != step; }}");
        folder.write("race.rpl", text.replace("BODY", body))
    };
    assert_eq!(reach(&emit(&folder, "gtrs", &race("par for _ in 0..2 BODY"), &[])), 1);
    let ran = run(rplc(["emit", "gtrs"]).arg(race("scope { while * { spawn BODY } }")));
    assert!(ran.stdout.starts_with("// Only runs in which") && ran.stderr.contains("proves nothing"), "{ran:?}");
}

#[test]
fn the_unfolding_has_the_runs_within_its_switches() {
    let folder = Folder::new();
    let cyclic = repository("tests/corpus/gtrs/cyclic_control_within_switches.gtrs");
    assert_eq!(reach(&emit(&folder, "weak", &cyclic, &["--switches", "4"])), 0);
    assert_eq!(reach(&emit(&folder, "weak", &cyclic, &["--phases", "6"])), 1);
    let pool = folder.write("pool.rpl", POOL);
    assert_eq!(reach(&emit(&folder, "weak", &pool, &["--switches", "1"])), 0);
    assert_eq!(reach(&emit(&folder, "weak", &pool, &["--switches", "8"])), 1);
}

#[test]
fn other_solvers_give_the_expected_answers() {
    let folder = Folder::new();
    let decidable =
        corpus("gtrs").into_iter().filter(|(_, text)| !text.contains("lifespan") && !text.contains("expect: error"));
    let mut cases: Vec<_> = decidable.map(|(path, text)| (path, text.contains("expect: reachable"), text)).collect();
    cases.push((folder.write("pool.rpl", POOL), true, "// args: -D LIMIT=1".to_owned()));
    let solvers: Vec<_> = ["z3", "cvc5"].into_iter().filter_map(tool).collect();
    for (path, is_reachable, text) in &cases {
        // Every run that is to be found fits these phases, and cvc5 is slow with more.
        let phases: &[&str] = if *is_reachable { &["--phases", "6"] } else { &[] };
        let formula = emit(&folder, "smt2", path, &[&flags(text), phases].concat());
        for solver in &solvers {
            let answer = run(Command::new(solver).arg(&formula));
            let expected = if *is_reachable { "sat\n" } else { "unsat\n" };
            assert_eq!(
                (&*answer.stdout, &*answer.stderr),
                (expected, ""),
                "{} on {}",
                solver.display(),
                path.display()
            );
        }
    }
}

#[test]
fn graphviz_draws_the_pictures_with_users_text_intact() {
    let Some(dot) = tool("dot") else { return };
    let folder = Folder::new();
    let draw = |file: &Path, flags: &[&str]| {
        let drawn = run(Command::new(&dot).arg("-Tsvg").arg(emit(&folder, "dot", file, flags)));
        assert_eq!((drawn.code, &*drawn.stderr), (0, ""));
        drawn.stdout
    };
    let pool = folder.write("pool.rpl", POOL);
    assert!(draw(&pool, &[]).contains(r"9: assert open &lt; LIMIT, &quot;a \&quot;full\&quot; pool \\ \n]; }&quot;"));
    assert!(draw(&pool, &["--switches", "2"]).contains("_2</text>"));
    assert!(draw(&repository("examples/pushdown.gtrs"), &[]).contains(">array, object</text>"));
}

#[test]
fn what_cannot_be_emitted_is_refused_on_standard_error() {
    let folder = Folder::new();
    folder.write("bad.rpl", "fn main() { x = 1; }");
    folder.write("bad.gtrs", "init p, a;");
    folder.write("old.gtrs", "lifespan 1; init p, a; target p, a;");
    for (form, file, reason) in
        [("gtrs", "bad.rpl", "`x`"), ("weak", "bad.gtrs", "E1009"), ("smt2", "old.gtrs", "lifespan")]
    {
        let ran = folder.rplc(["emit", form, file]);
        assert!(ran.code == 2 && ran.stdout.is_empty() && ran.stderr.contains(reason), "{ran:?}");
    }
}

#[test]
fn promela_is_written_for_finite_programs_and_refused_for_others() {
    let folder = Folder::new();
    let model = emit(&folder, "promela", &repository("tests/corpus/classic/philosophers.rpl"), &["--deadlock"]);
    assert!(std::fs::read_to_string(model).unwrap().contains("An invalid end state is a deadlock."));

    let recursive = run(rplc(["emit", "promela"]).arg(folder.write("pool.rpl", POOL)));
    assert_eq!((recursive.code, recursive.stdout.as_str()), (2, ""));
    assert!(recursive.stderr.contains("the recursion through `work`"), "{recursive:?}");

    let system = run(rplc(["emit", "promela"]).arg(repository("examples/pushdown.gtrs")));
    assert!(system.code == 2 && system.stderr.contains("takes an `.rpl` program"), "{system:?}");
}
