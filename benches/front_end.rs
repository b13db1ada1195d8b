//! How `rplc check` scales, and how quickly `rplc lsp` answers edits while it is verifying.
//!
//! `cargo bench --bench front_end` prints Markdown tables. Memory is read from Linux's `/proc`.

#[path = "../tests/suite/lsp/client.rs"]
mod client;

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use client::{Client, ENDLESS};
use serde_json::json;

const EDITS: usize = 5_000;

fn main() {
    let folder = tempfile::tempdir().expect("there is a folder for temporary files");
    println!("| Lines | `rplc check` (ms, median of 11) | Peak memory (MB) |\n| ---: | ---: | ---: |");
    for lines in [500, 5_000, 50_000] {
        let path = folder.path().join("program.rpl");
        std::fs::write(&path, program(lines)).expect("the folder is writable");
        let mut times: Vec<Duration> = (0..11).map(|_| check(&path)).collect();
        println!("| {lines} | {:.1} | {:.0} |", percentile(&mut times, 50), largest_child());
    }
    edits(folder.path());
}

/// A program of about this many lines, with locks, arrays and threads. It is a little denser than the corpus.
fn program(lines: usize) -> String {
    let count = lines / 15;
    let worker = |at: usize| {
        format!(
            "shared slots_{at}: [0..8; 4];

/// Fills the other slots, and hands on to the next worker.
fn worker_{at}(id: 0..4) -> bool {{
    guard.lock();
    for i in 0..4 {{
        if slots_{at}[i] < 7 && i != id {{
            slots_{at}[i] += 1;
        }}
    }}
    guard.unlock();
    let h = fork worker_{}((id + 1) % 4);
    return join h || slots_{at}[id] == 0;
}}

",
            (at + 1) % count
        )
    };
    let workers: String = (0..count).map(worker).collect();
    format!("// A ring of workers.\nuse std::sync;\nshared guard: Mutex;\n{workers}fn main() {{ worker_0(0); }}\n")
}

fn check(path: &Path) -> Duration {
    let start = Instant::now();
    let status = Command::new(env!("CARGO_BIN_EXE_rplc")).arg("check").arg(path).stdout(Stdio::null()).status();
    assert!(status.expect("rplc starts").success());
    start.elapsed()
}

/// The peak memory of the largest child so far, in megabytes.
fn largest_child() -> f64 {
    // SAFETY: `rusage` is plain data, and `getrusage` only writes to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    usage.ru_maxrss as f64 / 1024.0
}

fn edits(folder: &Path) {
    println!("\n| {EDITS} edits of 2,000 lines | Median (ms) | 95th percentile (ms) | MB after 500 | MB after all |");
    println!("| --- | ---: | ---: | ---: | ---: |");
    for (title, is_verifying) in [("Nothing else runs", false), ("Another file is being verified", true)] {
        let mut client = Client::start(folder);
        client.initialize(json!({ "timeout": 3_600, "verifyOn": "save" }));
        let uri = format!("file://{}/edited.rpl", folder.display());
        // An edit ends its own file's verification, so the one that runs throughout is of another file.
        if is_verifying {
            client.open("untitled:endless", &format!("{ENDLESS}fn main() {{ endless(); }}"));
            client.status(1, "verifying");
        }
        client.open(&uri, &program(2_000).replace("fn main", "fn start"));
        let (mut times, mut early) = (Vec::new(), 0.0);
        for edit in 0..EDITS {
            // Each edit breaks or mends a statement, and moves all that follows it.
            let (old, new) = if edit % 2 == 0 { ("guard", "guards") } else { ("guards", "guard") };
            let range =
                json!({ "start": { "line": 7, "character": 4 }, "end": { "line": 7, "character": 4 + old.len() } });
            let start = Instant::now();
            let diagnostics = client.change(&uri, edit + 2, json!({ "range": range, "text": new }));
            times.push(start.elapsed());
            assert_eq!(diagnostics.as_array().map(Vec::len), Some(1 - edit % 2));
            assert!(
                client.unread.drain(..).all(|message| message["params"]["state"] != "done"),
                "the verification ended"
            );
            if edit + 1 == 500 {
                early = resident(&client);
            }
        }
        let (median, slow) = (percentile(&mut times, 50), percentile(&mut times, 95));
        println!("| {title} | {median:.1} | {slow:.1} | {early:.0} | {:.0} |", resident(&client));
    }
}

/// In megabytes.
fn resident(client: &Client) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", client.process.id())).unwrap_or_default();
    let kilobytes = status.split_once("VmRSS:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    kilobytes.unwrap_or(f64::NAN) / 1024.0
}

/// In milliseconds.
fn percentile(times: &mut [Duration], percent: usize) -> f64 {
    times.sort();
    times[times.len() * percent / 100].as_secs_f64() * 1e3
}
