//! Times `rplc verify` beside the searches of Rumur and SPIN, on the models in `models`. Prints the first Markdown
//! table of `docs/performance.md`.
//!
//! `cargo bench --bench peers` runs every model; names after `--` choose some.

#[path = "../spin/measure.rs"]
mod measure;

use std::path::{Path, PathBuf};
use std::process::Command;

use measure::{Cost, measure, median};

/// A peer that takes more seconds is stopped, and counts as having taken so many.
const PEER_LIMIT: u32 = 40;
const TIMED_OUT: i32 = 124;

fn main() {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/peers/models");
    let files = folder.read_dir().expect("the models are there").flatten().map(|entry| entry.path());
    let mut models: Vec<_> = files.filter(|path| path.extension().is_some_and(|end| end == "rpl")).collect();
    models.sort();
    if !wanted.is_empty() {
        models = wanted.iter().map(|name| folder.join(format!("{name}.rpl"))).collect();
    }
    if let Some(unknown) = models.iter().find(|model| !model.is_file()) {
        eprintln!("there is no model `{}`", unknown.display());
        std::process::exit(2);
    }
    println!("| Model | Ratio | rplc | Rumur's search | SPIN's search |\n| --- | ---: | ---: | ---: | ---: |");
    let mut logarithms = 0.0;
    for model in &models {
        let costs = [rplc(model), rumur(model.with_extension("m")), spin(model.with_extension("pml"))];
        let ratio = costs[1].seconds.min(costs[2].seconds) / costs[0].seconds;
        let cell = |Cost { seconds, megabytes }| {
            format!(" {}{seconds:.2} s, {megabytes:.0} MB |", if seconds >= PEER_LIMIT.into() { "over " } else { "" })
        };
        println!("| `{}` | {ratio:.1}× |{}", model.file_stem().unwrap_or_default().display(), costs.map(cell).concat());
        logarithms += ratio.ln();
    }
    println!("| Geometric mean | **{:.1}×** | | | |", (logarithms / models.len() as f64).exp());
}

fn rplc(model: &Path) -> Cost {
    let proof = || {
        let run = measure(Command::new(env!("CARGO_BIN_EXE_rplc")).args(["verify", "--timeout", "60"]).arg(model));
        (run.exit_code == Some(0)).then_some(run.cost)
    };
    median(proof).unwrap_or_else(|| panic!("rplc did not prove {}", model.display()))
}

fn rumur(model: PathBuf) -> Cost {
    let generate = "rumur --deadlock-detection off --counterexample-trace off --scalarset-schedules off \
                    --set-capacity 268435456 --output check.c model";
    let compile = "cc -std=c11 -O3 -march=native -mcx16 -fwhole-program -o check check.c -lpthread";
    search(&model, [generate, compile], "./check", "No error found")
}

/// The model's `// pan:` line gives the sizes of the stack and the table.
fn spin(model: PathBuf) -> Cost {
    let text = std::fs::read_to_string(&model).expect("each model is there in Promela");
    let sizes = text.lines().find_map(|line| line.strip_prefix("// pan:")).expect("the model gives its sizes");
    let compile = "cc -O2 -DSAFETY -DNOCLAIM -DNOFAIR -DVECTORSZ=2048 -w -o pan pan.c";
    search(&model, ["spin -a model", compile], &format!("./pan -E -n {sizes}"), "errors: 0")
}

/// Builds a verifier, and gives the cost of running it once.
fn search(model: &Path, builds: [&str; 2], verifier: &str, proof: &str) -> Cost {
    let folder = tempfile::tempdir().expect("a temporary folder can be made");
    std::fs::copy(model, folder.path().join("model")).expect("the model can be copied");
    let run = |line: &str| {
        let words: Vec<_> = line.split_whitespace().collect();
        measure(Command::new(words[0]).args(&words[1..]).current_dir(&folder))
    };
    for build in builds {
        assert_eq!(run(build).exit_code, Some(0), "`{build}` failed on {}", model.display());
    }
    let search = run(&format!("timeout {PEER_LIMIT} {verifier}"));
    let is_whole = !search.output.contains("too small") && !search.output.contains("not completed");
    let is_proved = search.exit_code == Some(0) && search.output.contains(proof) && is_whole;
    assert!(is_proved || search.exit_code == Some(TIMED_OUT), "no proof of {}:\n{}", model.display(), search.output);
    search.cost
}
