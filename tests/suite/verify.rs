//! `rplc verify` and `rplc check` as commands: flags, exit codes, files, signals and what a terminal shows.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Folder, Ran, rplc, run};

const SAFE: &str = "shared x: 0..=1 = 0;\nfn main() { x = 1; assert x == 1; }\n";
const BUG: &str = "fn main() { assert 1 > 2, \"no\"; }\n";
const TYPO: &str = "fn main() { asert true; }\n";
/// One check fails at once. The explicit search never ends on the other.
const ENDLESS: &str = "shared n: int = 0;
fn main() {
    assert n == 1;
    loop { n += 2; assert n != 7; }
}
";

fn verify(text: &str, flags: &[&str]) -> Ran {
    let folder = Folder::new();
    folder.write("a.rpl", text);
    folder.rplc(["verify", "a.rpl"].iter().chain(flags))
}

fn verdicts(report: &Value) -> Vec<&str> {
    report["checks"].as_array().unwrap().iter().map(|check| check["verdict"].as_str().unwrap()).collect()
}

/// What the terminal shows, without the times.
fn screen(ran: &Ran) -> String {
    let untimed =
        |line: &str| line.rsplit_once(" in ").filter(|_| line.ends_with(" s")).map_or(line, |parts| parts.0).to_owned();
    ran.stdout.lines().map(|line| untimed(line) + "\n").collect()
}

fn start(folder: &Folder, arguments: &[&str]) -> Child {
    let mut command = rplc(arguments);
    command
        .current_dir(folder.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

fn read_until(reader: &mut impl BufRead, wanted: &str) {
    assert!(reader.lines().any(|line| line.unwrap().contains(wanted)), "the output ended before `{wanted}`");
}

fn press_ctrl_c(child: &Child) {
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
}

#[test]
fn the_exit_code_is_the_worst_verdict_over_files() {
    let folder = Folder::new();
    for (name, text) in [("safe.rpl", SAFE), ("bug.rpl", BUG), ("typo.rpl", TYPO)] {
        folder.write(name, text);
    }
    assert_eq!(folder.rplc(["verify", "safe.rpl"]).code, 0);
    assert_eq!(folder.rplc(["verify", "bug.rpl", "safe.rpl"]).code, 1);
    let all = folder.rplc(["verify", "typo.rpl", "bug.rpl", "safe.rpl"]);
    assert_eq!(all.code, 2);
    assert!(screen(&all).ends_with("3 files: error (1 error, 1 violated, 1 proved)\n"), "{all:?}");
}

#[test]
fn jobs_keep_the_order_of_the_files() {
    let folder = Folder::new();
    folder.write("models/a_slow.rpl", ENDLESS);
    folder.write("models/b/nested.rpl", SAFE);
    folder.write("models/c.rpl", BUG);
    folder.write("models/.hidden/d.rpl", TYPO);
    folder.write("models/notes.txt", TYPO);
    let ran = folder.rplc("verify models models/c.rpl --jobs 3 --engine explicit --timeout 1 --format json".split(' '));
    let files: Vec<Value> = ran.stdout.lines().map(|line| line.parse::<Value>().unwrap()["file"].take()).collect();
    assert_eq!(files, ["models/a_slow.rpl", "models/b/nested.rpl", "models/c.rpl"]);
}

#[test]
fn bounded_says_what_was_covered_and_can_be_accepted() {
    let program = "fn main() { let n: int = *; assert n != 123_456 * 1_000_003 + n / 2; }";
    let ran = verify(program, &["--engine", "explicit"]);
    assert_eq!(ran.code, 3, "{ran:?}");
    assert!(
        ran.stdout.contains("in which each `*` on `int` is from -") && ran.stdout.contains("Nothing more is claimed: ")
    );
    let accepted = verify(program, &["--engine", "explicit", "--accept-bounded", "--format", "json"]);
    assert_eq!((accepted.code, &accepted.json()["verdict"]), (0, &json!("bounded")));
    assert!(accepted.json()["checks"][0]["bounds"]["window"].is_number());
}

#[test]
fn fail_fast_leaves_open_checks_unknown() {
    let ran = verify(ENDLESS, &["--engine", "explicit", "--fail-fast", "--format", "json"]);
    assert_eq!((ran.code, verdicts(&ran.json())), (1, vec!["violated", "unknown"]));
}

#[test]
fn memory_ends_a_search_with_a_verdict() {
    let ran =
        verify(&ENDLESS.replace("n == 1", "n == 0"), &["--engine", "explicit", "--memory", "1", "--timeout", "600"]);
    assert_eq!(ran.code, 3, "{ran:?}");
}

#[cfg(target_os = "linux")]
#[test]
fn a_cap_of_one_gigabyte_on_addresses_is_enough() {
    let folder = Folder::new();
    let files = ["a.rpl", "b.rpl", "c.rpl", "d.rpl"].map(|name| folder.write(name, ENDLESS));
    let capped = ["-c", "ulimit -v 1000000 && exec \"$@\"", "sh", env!("CARGO_BIN_EXE_rplc"), "verify"];
    let ran = run(Command::new("sh").args(capped).args(files));
    assert!(ran.code == 1 && ran.stdout.contains("4 files: violated (4 violated)"), "{ran:?}");
}

#[test]
fn results_appear_as_they_are_found_and_ctrl_c_reports_the_rest() {
    let folder = Folder::new();
    folder.write("a.rpl", ENDLESS);
    let mut child = start(&folder, &["verify", "a.rpl", "--engine", "explicit", "--timeout", "600"]);
    let mut output = BufReader::new(child.stdout.take().unwrap());
    read_until(&mut output, "violated: an assertion fails");
    press_ctrl_c(&child);
    read_until(&mut output, "a.rpl: violated (1 violated, 1 ");
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn ctrl_c_is_not_accepted_as_bounded() {
    let folder = Folder::new();
    folder.write("a.rpl", ENDLESS.replace("assert n == 1;", "reachable n == 0;"));
    let mut child =
        start(&folder, &["verify", "a.rpl", "--engine", "explicit", "--timeout", "600", "--accept-bounded"]);
    let mut output = BufReader::new(child.stdout.take().unwrap());
    read_until(&mut output, "reached: goal");
    // By then the search has covered something, unless the machine is very busy.
    std::thread::sleep(std::time::Duration::from_millis(300));
    press_ctrl_c(&child);
    read_until(&mut output, "1 proved), interrupted");
    assert_eq!(child.wait().unwrap().code(), Some(3));
}

#[test]
fn deny_warnings_turns_only_a_success_into_an_error() {
    let vacuous = "shared x: 0..4 = * where x > 5; invariant x == 42; fn main() { }";
    assert_eq!((verify(vacuous, &[]).code, verify(SAFE, &["--deny-warnings"]).code), (0, 0));
    let denied = verify(vacuous, &["--deny-warnings", "--format", "json"]);
    assert!(denied.code == 2 && denied.json()["verdict"] == "proved" && denied.stderr.contains("--deny-warnings"));
    assert_eq!(verify(&format!("const UNUSED = 1; {BUG}"), &["--deny-warnings"]).code, 1);
    let folder = Folder::new();
    folder.write("a.rpl", format!("const UNUSED = 1; {SAFE}"));
    assert_eq!(
        [&["check", "a.rpl"][..], &["check", "a.rpl", "--deny-warnings"]].map(|it| folder.rplc(it).code),
        [0, 2]
    );
}

#[test]
fn ctrl_c_is_not_swallowed_by_a_running_solver() {
    let folder = Folder::new();
    folder.write("a.rpl", include_str!("../corpus/unbounded/ticket_lock.rpl"));
    let mut child = start(&folder, &["verify", "a.rpl", "--timeout", "60"]);
    let mut output = BufReader::new(child.stdout.take().unwrap());
    read_until(&mut output, "proved: invariant");
    // By now Z3 is deep in a query about the other check. A lost signal would let the time-out end the run.
    std::thread::sleep(std::time::Duration::from_secs(1));
    press_ctrl_c(&child);
    let summary = output.lines().last().unwrap().unwrap();
    assert!(summary.starts_with("a.rpl: bounded") && !summary.contains(" in 60."), "{summary}");
    assert_eq!(child.wait().unwrap().code(), Some(3));
}

#[test]
fn watch_follows_edits_to_imports_and_new_files() {
    let folder = Folder::new();
    folder.write("limit.rpl", "const LIMIT = 1;");
    folder.write("models/a.rpl", "use \"../limit.rpl\"; fn main() { assert LIMIT > 10; }");
    let mut child = start(&folder, &["verify", "models", "--watch"]);
    let mut output = BufReader::new(child.stdout.take().unwrap());
    read_until(&mut output, "a.rpl: violated");
    folder.write("limit.rpl", "const LIMIT = 100;");
    read_until(&mut output, "a.rpl: proved");
    folder.write("models/b.rpl", SAFE);
    read_until(&mut output, "2 files: proved");
    press_ctrl_c(&child);
    assert_eq!(child.wait().unwrap().code(), Some(0));
    assert_eq!(folder.rplc(["verify", "-", "--watch"]).code, 2);
}

#[test]
fn standard_input_is_a_file_and_a_closed_pipe_keeps_the_exit_code() {
    let folder = Folder::new();
    let mut child = start(&folder, &["verify", "-"]);
    drop(child.stdout.take());
    child.stdin.take().unwrap().write_all(BUG.as_bytes()).unwrap();
    let mut complaints = String::new();
    child.stderr.take().unwrap().read_to_string(&mut complaints).unwrap();
    assert_eq!((child.wait().unwrap().code(), complaints.as_str()), (Some(1), ""));
}

#[cfg(target_os = "linux")]
#[test]
fn results_that_cannot_be_written_are_an_error() {
    let folder = Folder::new();
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let ran = run(rplc(["verify"]).arg(folder.write("a.rpl", SAFE)).stdout(full));
    assert_eq!(ran.code, 2);
    assert!(ran.stderr.contains("cannot write the results"), "{ran:?}");
}

#[test]
fn unusable_inputs_get_a_message_in_every_format() {
    let folder = Folder::new();
    folder.write("empty.rpl", "");
    folder.write("binary.rpl", b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0");
    folder.write("bare/notes.txt", "");
    let cases =
        [("missing.rpl", "no such file"), ("empty.rpl", "main"), ("binary.rpl", "binary"), ("bare", "no `.rpl` files")];
    for (path, phrase) in cases {
        for format in ["human", "json", "sarif"] {
            let ran = folder.rplc(["verify", path, "--format", format]);
            assert!(ran.code == 2 && ran.stdout.contains(phrase), "{ran:?}");
        }
        let ran = folder.rplc(["run", path]);
        assert!(ran.code == 2 && ran.stderr.contains(if path == "bare" { "folder" } else { phrase }), "{ran:?}");
    }
    assert_eq!(folder.rplc(["check", "empty.rpl"]).stdout, "checked 1 file: no errors\n");
}

#[test]
fn bad_flags_are_usage_errors() {
    let bad = [
        "--timeout=0",
        "--timeout=nan",
        "--timeout=-1",
        "-DN",
        "-DN=1",
        "--jobs=0",
        "--memory=0",
        "--report=a.rpl",
        "--report=no/a.html",
    ];
    for flag in bad {
        assert_eq!(verify(SAFE, &[flag]).code, 2, "{flag}");
    }
    assert_eq!(verify(SAFE, &["--timeout=1e18", "--memory=18446744073709551615"]).code, 0);
}

#[test]
fn json_follows_the_contract() {
    let program = "enum Mode { Idle, Busy }
const BIG = 1;
shared mode: Mode;
shared flag: [bool; 2];
shared big: int = 0;
fn main() {
    mode = Mode::Busy; flag[0] = true; big = BIG;
    /* é */ assert big < 5, \"too big\";
}";
    for (big, written) in
        [("9007199254740991", json!(9007199254740991u64)), ("9007199254740992", json!("9007199254740992"))]
    {
        let report = verify(program, &["--format", "json", "-D", &format!("BIG={big}")]).json();
        assert_eq!(
            (&report["version"], &report["file"], &report["verdict"]),
            (&json!(1), &json!("a.rpl"), &json!("violated"))
        );
        let check = &report["checks"][0];
        let fields = ["kind", "file", "line", "column", "message"].map(|name| check[name].clone());
        assert_eq!(json!(fields), json!(["assertion", "a.rpl", 8, 13, "too big"]));
        assert_eq!(check["trace"]["state"], json!({"mode": "Busy", "flag[0]": true, "flag[1]": false, "big": written}));
    }
}

#[test]
fn no_escape_sequence_of_the_users_gets_through() {
    let folder = Folder::new();
    let (name, active) = ("a\x1b[31m.rpl", ['\x1b', '\x07', '\u{9b}', '\u{202e}', '\u{200f}', '\u{61c}']);
    folder.write(
        name,
        "fn main() { /* \x1b[2J \u{202e} */ assert false, \"\x1b]0;title\x07 \u{9b}31m\u{200f}\u{61c}\"; }\n",
    );
    for flags in [
        &["verify"][..],
        &["verify", "--format=json"],
        &["verify", "--format=sarif"],
        &["run"],
        &["check", "-DX\x1b=1"],
    ] {
        let ran = folder.rplc(flags.iter().chain([&name]));
        let printed = ran.stdout + &ran.stderr;
        assert!(!printed.is_empty() && !printed.contains(active), "{printed:?}");
    }
    folder.rplc(["verify", name, "--report", "page.html"]);
    let page = std::fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(!page.contains(active) && !page.contains(r"\u202e") && page.contains(r"\\u{202e}"));
}

#[test]
fn a_library_in_a_folder_is_checked_and_not_verified() {
    let folder = Folder::new();
    folder.write("models/lib/one.rpl", "const ONE = 1;");
    folder.write("models/m.rpl", "use \"lib/one.rpl\"; const N = 2; fn main() { assert N == ONE; }");
    let ran = folder.rplc(["verify", "models", "-DN=1"]);
    assert!(
        ran.code == 0 && ran.stdout.contains("one.rpl: checked") && ran.stdout.contains("1 file: proved"),
        "{ran:?}"
    );
    assert_eq!(folder.rplc(["verify", "models", "--format=json"]).json()["file"], "models/m.rpl");
    for (path, why) in [("models/lib/one.rpl", "E0017"), ("models/lib", "nothing was verified")] {
        let ran = folder.rplc(["verify", path]);
        assert!(ran.code == 2 && (ran.stdout + &ran.stderr).contains(why), "{path}");
    }
    folder.write("models/lib/two.rpl", "const TWO = THREE;");
    assert_eq!(folder.rplc(["verify", "models", "-DN=1"]).code, 2);
}

#[test]
fn colour_is_for_terminals_or_on_request() {
    assert!(!verify(BUG, &[]).stdout.contains('\x1b'));
    assert!(verify(BUG, &["--color", "always"]).stdout.contains("\x1b[31mviolated:"));
}

#[test]
fn explain_says_why_a_check_holds() {
    assert!(!verify(SAFE, &[]).stdout.contains("\n  by "));
    assert!(verify(SAFE, &["--explain"]).stdout.contains("proved: assertion at a.rpl:2:20\n  by "));
}

#[test]
fn a_long_trace_is_folded_unless_asked_for() {
    let steps: String = (0..200).map(|value| format!("    x += {};\n", value * value)).collect();
    let program = format!("shared x: int = -1;\nfn main() {{\n{steps}    assert x < 0;\n}}\n");
    let folded = verify(&program, &["--engine", "explicit"]).stdout;
    assert!(
        folded.lines().count() < 55 && folded.contains("x = 2,646,699") && folded.contains("--full-trace"),
        "{folded}"
    );
    let full = verify(&program, &["--engine", "explicit", "--full-trace"]).stdout;
    assert_eq!(full.lines().filter(|line| line.starts_with("    main")).count(), 201);
}

#[test]
fn what_the_terminal_shows() {
    let race = "enum Door { Shut, Open }
shared door: Door;
shared guests: int = * where guests == 2;
fn enter(party: int) {
    if door == Door::Open {
        let seen = guests;
        guests = seen + party;
    }
}
fn main() {
    door = Door::Open;
    let late = fork enter(3);
    join late;
    assert guests < 5, \"the room is too full\";
}
";
    let index = "shared cells: [bool; 3];\nfn main() {\n    for i in 2..=3 {\n        cells[i] = true;\n    }\n}\n";
    let deadlock =
        "shared turn: 0..3 = 0;\nfn main() {\n    spawn {\n        await turn == 1;\n    }\n    await turn == 2;\n}\n";
    let repeat = "shared n: int = 0;\ninvariant n < 3000;\nfn main() {\n    loop {\n        n += 3;\n    }\n}\n";
    let flags = ["--engine", "explicit", "--fail-fast"];
    insta::assert_snapshot!("race", screen(&verify(race, &flags)));
    insta::assert_snapshot!("index", screen(&verify(index, &flags)));
    insta::assert_snapshot!("deadlock", screen(&verify(deadlock, &["--engine", "explicit", "--deadlock"])));
    insta::assert_snapshot!("repeat", screen(&verify(repeat, &flags)));
    insta::assert_snapshot!("error", screen(&verify("shared count: int;\nfn main() {\n\tcoutn += 1;\n", &[])));
}

#[test]
fn a_range_of_sizes_is_verified_up_to_the_first_violation() {
    let program = "const N = 1; shared n: 0..9; fn main() { par for _ in 0..N { n += 1; } assert n < 4; }";
    let ran = verify(program, &["-D", "N=2..=6", "--engine", "explicit", "--threads", "1"]);
    let table = ran.stdout.lines().skip_while(|line| !line.starts_with("N  verdict"));
    let rows: Vec<Vec<_>> = table.skip(1).map(|row| row.split_whitespace().collect()).collect();
    let verdicts: Vec<_> = rows.iter().map(|row| (row[0], row[1])).collect();
    assert_eq!((ran.code, verdicts), (1, vec![("2", "proved"), ("3", "proved"), ("4", "violated")]));
    assert!(rows[0][2].parse::<u32>().is_ok_and(|states| states > 0), "{rows:?}");

    let ran = verify(program, &["-D", "N=2..4", "--format", "json"]);
    assert_eq!((ran.code, ran.stdout.lines().count()), (0, 2));
    let folder = Folder::new();
    folder.write("a.rpl", program);
    folder.write("sizes.json", folder.rplc(["verify", "a.rpl", "-D", "N=2..=6", "--format", "json"]).stdout);
    let replayed = folder.rplc(["replay", "a.rpl", "sizes.json"]);
    assert!(replayed.code == 0 && replayed.stdout.starts_with("confirmed:"), "{}", replayed.stdout);
    for bad in [&["-D", "N=3..3"][..], &["-D", "N=1..x"], &["-D", "N=1..3", "-D", "M=1..3"], &["--threads", "0"]] {
        assert_eq!(verify(program, bad).code, 2, "{bad:?}");
    }
}
