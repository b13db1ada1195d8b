//! `--memory` and `--timeout` hold in every command, on input that would take far more.

use std::fs::{self, File};
use std::process::Command;
use std::time::Duration;

use crate::support::{Folder, Ran, rplc, run, tool};

/// Runs a command with `--memory`, and asserts that it stays within a fifth of that, where the system tells.
#[track_caller]
fn within(megabytes: usize, folder: &Folder, arguments: &str) -> Ran {
    let outputs = ["stdout", "stderr"].map(|name| folder.path().join(name));
    let mut command = rplc(arguments.split(' '));
    command.args(["--memory", &megabytes.to_string()]).current_dir(folder.path());
    command.stdout(File::create(&outputs[0]).unwrap()).stderr(File::create(&outputs[1]).unwrap());
    let mut child = command.spawn().unwrap();
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let peak = status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
        if let Some(kibibytes) = peak.filter(|kibibytes: &usize| *kibibytes > megabytes * 1024 * 6 / 5) {
            child.kill().unwrap();
            child.wait().unwrap();
            panic!("`rplc {arguments}` took {} MB of {megabytes}", kibibytes / 1024);
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    let [stdout, stderr] = outputs.map(|path| fs::read_to_string(path).unwrap());
    Ran { code: child.wait().unwrap().code().unwrap(), stdout, stderr }
}

#[track_caller]
fn is_undecided(ran: &Ran, why: &str) {
    assert!(ran.code == 3 && (ran.stdout.contains(why) || ran.stderr.contains(why)), "{ran:?}");
}

fn each(count: usize, separator: &str, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect::<Vec<_>>().join(separator)
}

/// One step of 10^10 operations, which the limits on input allow.
const LONG_STEP: &str = "shared x: int; shared b: bool;
    fn main() { atomic { for i in 0..400_000 { b = forall j in 0..10_000: x != j + 1; } } assert b; }";

#[test]
fn guards_with_thousands_of_cases_each_fit() {
    let folder = Folder::new();
    let program = format!(
        "{} shared n: int;
        fn w(me: 0..100) {{ await {}; n += me; }}
        fn main() {{ atomic {{ {} }} par for i in 0..100 {{ w(i); }} assert n != 4950; }}",
        each(12, " ", |at| format!("shared c{at}: int;")),
        each(12, " && ", |at| format!("c{at} != 1")),
        each(12, " ", |at| format!("c{at} = 2;")),
    );
    folder.write("cases.rpl", program);
    let ran = within(100, &folder, "verify cases.rpl --engine prover --timeout 4");
    assert!(matches!(ran.code, 1 | 3), "{ran:?}");
}

#[test]
fn a_wide_grammar_names_the_limit_that_it_meets() {
    let folder = Folder::new();
    let automaton = each(2_500, "\n", |at| format!("a{at} -> q{at}; f(q{at}) -> r;"));
    folder.write(
        "wide.gtrs",
        format!("automaton A {{ {automaton} accept r; }} rule r: p, b -> q, b; init p, @A; target q, @A;"),
    );
    is_undecided(&within(80, &folder, "reach wide.gtrs --engine presburger"), "memory ran out");
    is_undecided(&within(80, &folder, "emit smt2 wide.gtrs"), "memory ran out");
    let ran = within(300, &folder, "emit smt2 wide.gtrs");
    assert!(ran.code == 2 && ran.stderr.contains("over the limit"), "{ran:?}");
}

#[test]
fn an_unfolding_of_any_depth_is_refused_within_the_limits() {
    let folder = Folder::new();
    folder.write(
        "deep.gtrs",
        "counters x; reversals 100000000;
        rule up: p, f(a) -> p, f(a) do x += 1; rule down: p, f(a) -> p, f(a) do x -= 1;
        init p, f(a); target p, _ where x == 5;",
    );
    is_undecided(&within(80, &folder, "emit smt2 deep.gtrs"), "memory ran out");
    folder.write("cycle.gtrs", "rule r: p, a -> q, a; rule s: q, a -> p, a; init p, a; target q, b;");
    for form in ["weak", "dot"] {
        is_undecided(&within(80, &folder, &format!("emit {form} cycle.gtrs --switches 100000000")), "--memory");
    }
}

#[test]
fn a_step_that_takes_hours_does_not_keep_a_command() {
    let folder = Folder::new();
    folder.write("long.rpl", LONG_STEP);
    is_undecided(&within(300, &folder, "run long.rpl --timeout 1"), "time ran out");
    assert_eq!(within(300, &folder, "verify long.rpl --engine explicit --timeout 1").code, 3);
}

#[test]
fn a_file_that_runs_out_of_memory_leaves_it_to_the_next() {
    let folder = Folder::new();
    folder.write("big.rpl", "shared x: int; fn main() { assert forall i in 0..390_000: x != i + 1; }");
    folder.write("small.rpl", "shared x: bool; fn main() { assert !x; }");
    let ran = within(85, &folder, "verify big.rpl small.rpl --engine explicit");
    is_undecided(&ran, "memory ran out");
    assert!(ran.stdout.contains("small.rpl: proved"), "{ran:?}");
}

#[test]
fn reading_counts_against_the_memory() {
    let folder = Folder::new();
    folder.write("small.rpl", "fn main() { }");
    let defines = each(1_000_000, ",", |at| format!(r#""N{at}":"1""#));
    folder.write("report.json", format!(r#"{{"version": 1, "defines": {{{defines}}}}}"#));
    is_undecided(&within(80, &folder, "replay small.rpl report.json"), "memory ran out");
    folder.write("long.gtrs", "rule r: p, f(a, a, a) -> p, f(a, a, a);\n".repeat(100_000) + "init p, a; target q, a;");
    is_undecided(&within(80, &folder, "reach long.gtrs"), "memory ran out");
}

#[test]
#[cfg(target_os = "linux")]
fn a_z3_that_is_not_tested_is_refused() {
    let Some(compiler) = tool("cc") else { return };
    let folder = Folder::new();
    folder.write("old.c", "void Z3_get_version(int *a, int *b, int *c, int *d) { *a = 4; *b = 13; *c = 3; *d = 0; }");
    folder.write("small.rpl", "fn main() { }");
    let built = run(Command::new(compiler).args(["-shared", "-o", "old.so", "old.c"]).current_dir(folder.path()));
    assert_eq!(built.code, 0, "{built:?}");
    let with_old = |command| run(rplc([command, "small.rpl"]).current_dir(folder.path()).env("LD_PRELOAD", "./old.so"));
    let refused = with_old("verify");
    assert!(refused.code == 2 && refused.stderr.contains("was loaded is 4.13.3"), "{refused:?}");
    assert_eq!(with_old("check").code, 0);
}
