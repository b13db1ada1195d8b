//! Times `rplc verify` beside SPIN, and against the size of a deep bug's constant. Prints the Markdown tables of
//! `docs/performance.md`.
//!
//! `cargo bench --bench spin` runs everything; `-- default`, `-- larger` or `-- deep` runs one table.

mod measure;

use std::path::{Path, PathBuf};
use std::process::Command;

use measure::{Cost, measure, median};

/// A problem, its flags, whether it has an error, and its constants at the larger size.
const PROBLEMS: [(&str, &[&str], bool, &[&str]); 8] = [
    ("bakery", &[], false, &["N=4", "LAST=2"]),
    ("bank_transfer", &["--deadlock"], false, &["N=8"]),
    ("filter_lock", &[], false, &["N=4"]),
    ("philosophers", &["--deadlock"], true, &[]),
    ("philosophers_waiter", &["--deadlock"], false, &["N=7"]),
    ("readers_writers", &["--deadlock"], false, &["N=6"]),
    ("szymanski", &[], false, &["N=4"]),
    ("work_stealing_deque", &[], false, &["N=6"]),
];

/// A program with a deep bug, and the constant that sets its depth.
const DEEP_BUGS: [(&str, &str); 3] =
    [("directory_walk", "MAX_OPEN"), ("refcount_wrap", "WRAP"), ("queue_off_by_one_locked", "SLOTS")];
const POWERS_OF_TEN: [u32; 5] = [1, 3, 6, 9, 12];

fn main() {
    let tables: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if let Some(unknown) = tables.iter().find(|table| !["default", "larger", "deep"].contains(&table.as_str())) {
        eprintln!("there is no table `{unknown}`; choose from `default`, `larger` and `deep`");
        std::process::exit(2);
    }
    let wanted = |table: &str| tables.is_empty() || tables.iter().any(|wanted| wanted == table);
    if wanted("default") {
        beside_spin("Default sizes", false);
    }
    if wanted("larger") {
        beside_spin("Larger sizes", true);
    }
    if wanted("deep") {
        deep_bugs();
    }
}

fn beside_spin(title: &str, larger: bool) {
    println!("### {title}\n");
    println!(
        "| Problem | SPIN build | SPIN search | rplc | Ratio | Ratio to search alone | `pan` memory | rplc memory |"
    );
    println!("| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |");
    let mut ratios = Vec::new();
    for (name, flags, has_error, constants) in PROBLEMS {
        if larger && constants.is_empty() {
            continue;
        }
        let constants = if larger { constants } else { &[] };
        let (build, search) = spin(name, constants, has_error);
        let ours = rplc(&format!("classic/{name}"), flags, constants, has_error).expect("rplc gives SPIN's verdict");
        let ratio = [(build.seconds + search.seconds) / ours.seconds, search.seconds / ours.seconds];
        println!(
            "| `{}` | {:.2} s | {:.2} s | {:.3} s | {:.1}× | {:.1}× | {:.0} MB | {:.0} MB |",
            [&[name], constants].concat().join(" "),
            build.seconds,
            search.seconds,
            ours.seconds,
            ratio[0],
            ratio[1],
            search.megabytes,
            ours.megabytes
        );
        ratios.push(ratio);
    }
    let mean = |column: usize| (ratios.iter().map(|ratio| ratio[column].ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!("| Geometric mean | | | | **{:.1}×** | {:.1}× | | |\n", mean(0), mean(1));
}

fn deep_bugs() {
    println!("## The size of a bug\n");
    println!("| Program |{}", POWERS_OF_TEN.map(|power| format!(" 10^{power} |")).concat());
    println!("| --- |{}", " ---: |".repeat(POWERS_OF_TEN.len()));
    for (name, constant) in DEEP_BUGS {
        let cell = |power| {
            let constant = format!("{constant}={}", 10u64.pow(power));
            match rplc(&format!("deep/{name}"), &["--fail-fast"], &[&constant], true) {
                Some(cost) => format!(" {:.3} s, {:.0} MB |", cost.seconds, cost.megabytes),
                None => " not found |".to_owned(),
            }
        };
        println!("| `{name}` |{}", POWERS_OF_TEN.map(cell).concat());
    }
}

/// The costs of generating and compiling the verifier, and of running it.
fn spin(name: &str, constants: &[&str], has_error: bool) -> (Cost, Cost) {
    let folder = tempfile::tempdir().expect("a temporary folder can be made");
    let run = |command: &mut Command| {
        let run = measure(command.current_dir(&folder));
        assert_eq!(run.exit_code, Some(0), "{command:?} failed: {}", run.output);
        run
    };
    let model = in_project(&format!("benches/spin/models/{name}.pml"));
    let defines: Vec<_> = constants.iter().map(|constant| format!("-D{constant}")).collect();
    let build = median(|| {
        let generate = run(Command::new("spin").args(&defines).arg("-a").arg(&model)).cost;
        let compile = run(Command::new("gcc").args(["-O2", "-w", "-DSAFETY", "-o", "pan", "pan.c"])).cost;
        Some(Cost { seconds: generate.seconds + compile.seconds, ..compile })
    });
    let search = median(|| {
        let search = run(Command::new(folder.path().join("pan")).args(["-m2000000", "-w24"]));
        let verdict = if has_error { "errors: 1" } else { "errors: 0" };
        (search.output.contains(verdict) && !search.output.contains("depth too small")).then_some(search.cost)
    });
    build.zip(search).unwrap_or_else(|| panic!("SPIN did not give the expected verdict on {name}"))
}

/// `None` unless every run gives the expected verdict.
fn rplc(program: &str, flags: &[&str], constants: &[&str], has_error: bool) -> Option<Cost> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rplc"));
    command.arg("verify").arg(in_project(&format!("tests/corpus/{program}.rpl"))).args(flags);
    command.args(constants.iter().flat_map(|constant| ["-D", constant]));
    median(|| {
        let run = measure(&mut command);
        (run.exit_code == Some(has_error.into())).then_some(run.cost)
    })
}

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
