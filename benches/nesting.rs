//! That the time to find a bug does not grow with the rounds of nested loops, or with the depth of a fork tree.
//!
//! `cargo bench --bench nesting` prints a Markdown table. Times are of the whole `rplc` process.

use std::process::Command;
use std::time::{Duration, Instant};

/// Each time is the median of this many runs.
const RUNS: usize = 9;

const LOOPS: &str = "const SIZE = 1; shared items: int;
fn main() {
    for _ in 0..SIZE {
        for _ in 0..SIZE { items += 1; }
    }
    assert items < SIZE * SIZE;
}";

const TREE: &str = "const SIZE = 1; shared leaves: int;
fn split(depth: int) {
    if depth == 0 { leaves += 1; return; }
    par { split(depth - 1); } and { split(depth - 1); }
}
fn main() {
    split(SIZE);
    assert leaves < 1 << SIZE;
}";

fn main() {
    println!("| Program | Size | Time (ms) | Against the small size | Lines of the trace | Steps |");
    println!("| --- | ---: | ---: | ---: | ---: | ---: |");
    for (name, source, sizes) in [("Two nested loops", LOOPS, [1_000, 1_000_000_000]), ("Fork tree", TREE, [10, 60])] {
        let measured = sizes.map(|size| verify(source, size));
        for (size, (report, time)) in sizes.iter().zip(&measured) {
            let mut trace = report.lines().skip_while(|line| !line.starts_with("  A run of "));
            let steps = trace.next().and_then(|line| line.split_whitespace().nth(3)).expect("the check is violated");
            let lines = trace.take_while(|line| line.starts_with("    ")).count();
            let (time, ratio) = (time.as_secs_f64() * 1000.0, time.div_duration_f64(measured[0].1));
            println!("| {name} | {size} | {time:.0} | {ratio:.2} | {lines} | {steps} |");
        }
    }
}

/// The standard output, and the median time.
fn verify(source: &str, size: u64) -> (String, Duration) {
    let folder = tempfile::tempdir().expect("there is a folder for temporary files");
    let file = folder.path().join("program.rpl");
    std::fs::write(&file, source).expect("the folder is writable");
    let run = |_| {
        let (began, mut command) = (Instant::now(), Command::new(env!("CARGO_BIN_EXE_rplc")));
        let output =
            command.arg("verify").arg(&file).args(["-D", &format!("SIZE={size}")]).output().expect("rplc runs");
        (String::from_utf8_lossy(&output.stdout).into_owned(), began.elapsed())
    };
    let mut runs: Vec<_> = (0..RUNS).map(run).collect();
    runs.sort_by_key(|(_, time)| *time);
    runs.swap_remove(RUNS / 2)
}
