//! What `Chan` and `new` cost: each model beside an encoding of it in plain variables.
//!
//! `cargo bench --bench data` prints a Markdown table.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

const MODELS: [&str; 4] = ["buffered", "rendezvous", "stack", "recycled"];

fn main() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/data");
    println!("| Model | With `Chan` or `new` | Encoded | Ratio |\n| --- | ---: | ---: | ---: |");
    for model in MODELS {
        let [own, encoded] = ["", "_encoded"].map(|suffix| seconds(&folder.join(format!("{model}{suffix}.rpl"))));
        println!("| `{model}` | {own:.2} s | {encoded:.2} s | {:.1} |", own / encoded);
    }
}

/// The median of three runs, each of which has to prove every check.
fn seconds(path: &Path) -> f64 {
    let run = |_| {
        let start = Instant::now();
        let status = Command::new(env!("CARGO_BIN_EXE_rplc")).arg("verify").arg(path).stdout(Stdio::null()).status();
        assert!(status.expect("rplc starts").success(), "{} is not proved", path.display());
        start.elapsed().as_secs_f64()
    };
    let mut times = [0, 1, 2].map(run);
    times.sort_by(f64::total_cmp);
    times[1]
}
