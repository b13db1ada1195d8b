//! Times proofs of liveness under weak fairness beside SPIN's search with `-f`, on the models in `models`. Prints that
//! table of `docs/performance.md`.
//!
//! `cargo bench --bench liveness` runs every model; names after `--` choose some.

#[path = "../spin/measure.rs"]
mod measure;

use std::path::Path;
use std::process::Command;

use measure::{Cost, measure, median};

const MODELS: [&str; 3] = ["fast_mutex", "filter_lock", "stabilising_ring"];

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/liveness/models");
    println!("| Model | States | rplc | SPIN's search | Ratio |\n| --- | ---: | ---: | ---: | ---: |");
    for name in MODELS.into_iter().filter(|name| wanted.is_empty() || wanted.iter().any(|other| other == name)) {
        let ((own, states), peer) =
            (rplc(&folder.join(format!("{name}.rpl"))), spin(&folder.join(format!("{name}.pml"))));
        let cell = |Cost { seconds, megabytes }| format!("{seconds:.1} s, {megabytes:.0} MB");
        println!("| `{name}` | {states} | {} | {} | {:.1}× |", cell(own), cell(peer), peer.seconds / own.seconds);
    }
}

/// With the number of states that the proof names.
fn rplc(model: &Path) -> (Cost, String) {
    let mut states = None;
    let proof = || {
        let run = measure(
            Command::new(env!("CARGO_BIN_EXE_rplc")).args(["verify", "--explain", "--timeout", "120"]).arg(model),
        );
        states = run.output.split("searching all ").nth(1).and_then(|rest| rest.split(' ').next()).map(str::to_owned);
        (run.exit_code == Some(0)).then_some(run.cost)
    };
    let cost = median(proof).unwrap_or_else(|| panic!("rplc did not prove {}", model.display()));
    (cost, states.unwrap_or_else(|| "-".to_owned()))
}

/// One run, without the time to build the verifier. The model's `// pan:` line gives the sizes of the stack and the table.
fn spin(model: &Path) -> Cost {
    let (folder, text) =
        (tempfile::tempdir().expect("a folder can be made"), std::fs::read_to_string(model).expect("it is there"));
    std::fs::write(folder.path().join("model"), &text).expect("the model can be copied");
    let run = |line: &str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        let run = measure(Command::new(words[0]).args(&words[1..]).current_dir(&folder));
        assert_eq!(run.exit_code, Some(0), "`{line}` failed on {}", model.display());
        run
    };
    run("spin -a model");
    run("cc -O2 -DNFAIR=3 -w -o pan pan.c");
    let sizes = text.lines().find_map(|line| line.strip_prefix("// pan:")).expect("the model gives its sizes");
    let search = run(&format!("./pan -a -f -n {sizes}"));
    let is_whole = !search.output.contains("too small") && !search.output.contains("not completed");
    assert!(is_whole && search.output.contains("errors: 0"), "no proof of {}:\n{}", model.display(), search.output);
    search.cost
}
