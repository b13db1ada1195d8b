//! How the Presburger formula and its solving grow with rules, phases and the bit length of constants.
//!
//! `cargo bench --bench formula` prints a Markdown table. Times are of the whole `rplc` process.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

/// Each time is the median of this many runs.
const RUNS: usize = 3;

fn main() {
    let folder = tempfile::tempdir().expect("there is a folder for temporary files");
    let file = folder.path().join("system.gtrs");
    println!("| Rules | Phases | Bits | Variables | Formula (kB) | Emit (ms) | Reachable (ms) | Unreachable (ms) |");
    println!("| ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: |");
    let by_rules = [4, 16, 64, 256, 1024].map(|stages| (stages, 2, 16));
    let by_phases = [1, 4, 8, 16, 32].map(|phases| (16, phases, 16));
    let by_bits = [8, 64, 512, 4096].map(|bits| (16, 2, bits));
    for (stages, phases, bits) in by_rules.into_iter().chain(by_phases).chain(by_bits) {
        let flags = ["--phases", &phases.to_string()].map(str::to_owned);
        let solve = |surplus: i32, wanted: &str| {
            std::fs::write(&file, system(stages, phases, bits, surplus)).expect("the folder is writable");
            let (report, time) =
                rplc(&["reach", "--engine", "presburger", "--timeout", "20", "--format", "json"], &file, &flags);
            let report: serde_json::Value = serde_json::from_str(&report).expect("the report is JSON");
            if report["verdict"] == wanted { milliseconds(time) } else { report["verdict"].to_string() }
        };
        let (unreachable, reachable) = (solve(0, "unreachable"), solve(1, "reachable"));
        let (formula, emit) = rplc(&["emit", "smt2"], &file, &flags);
        let (rules, variables) = (stages + phases + 2, formula.matches("(declare-").count());
        let (size, emit) = (formula.len() as f64 / 1000.0, milliseconds(emit));
        println!("| {rules} | {phases} | {bits} | {variables} | {size:.1} | {emit} | {reachable} | {unreachable} |");
    }
}

/// A task forks 2^bits times, control passes through `phases` states, and every task then goes through `stages` steps
/// and is joined. The target wants `surplus` more leaves than forks, which only 1 allows.
fn system(stages: usize, phases: usize, bits: usize, surplus: i32) -> String {
    let last = phases - 1;
    let mut text = "counters forks, leaves;\nrule fork: p0, t0 -> p0, par(t0, t0) do forks += 1;\n".to_owned();
    for phase in 0..last {
        let _ = writeln!(text, "rule tick: p{phase}, clock -> p{}, clock;", phase + 1);
    }
    for stage in 0..stages {
        let _ = writeln!(text, "rule work: p{last}, t{stage} -> p{last}, t{};", stage + 1);
    }
    let _ = writeln!(text, "rule finish: p{last}, t{stages} -> p{last}, done do leaves += 1;");
    let _ = writeln!(text, "rule join: p{last}, par(done, done) -> p{last}, done;\ninit p0, root(clock, t0);");
    let forks = format!("0b1{}", "0".repeat(bits));
    text + &format!("target p{last}, root(clock, done) where forks == {forks} && leaves == forks + {surplus};\n")
}

/// The standard output, and the median time.
fn rplc(command: &[&str], file: &Path, flags: &[String]) -> (String, Duration) {
    let run = |_| {
        let began = Instant::now();
        let output =
            Command::new(env!("CARGO_BIN_EXE_rplc")).args(command).arg(file).args(flags).output().expect("rplc runs");
        (String::from_utf8_lossy(&output.stdout).into_owned(), began.elapsed())
    };
    let mut runs: Vec<_> = (0..RUNS).map(run).collect();
    runs.sort_by_key(|(_, time)| *time);
    runs.swap_remove(RUNS / 2)
}

fn milliseconds(time: Duration) -> String {
    format!("{:.0}", time.as_secs_f64() * 1000.0)
}
