//! SPIN as an outside judge of the semantics: on each emitted model it must fail exactly the checks that we do.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use super::emit;
use super::model::check_name;
use crate::agreement::generate::generate;
use crate::agreement::oracle::truth;
use crate::agreement::{properties, seeds};
use crate::budget::Budget;
use crate::engine::Finding;
use crate::engine::recorder::{breadth_first, fair_cycles};
use crate::lower::compile_for_tests;
use crate::program::{CheckId, Program};

#[test]
fn spin_agrees_on_classic_and_tricky_programs() {
    let names = [
        "classic/bank_transfer",
        "classic/peterson_reordered",
        "classic/philosophers",
        "classic/work_stealing_deque",
        "semantics/check_inside_atomic_fails_whatever_follows",
        "semantics/division_is_euclidean",
        "semantics/fault_inside_atomic_undoes_the_block",
        "semantics/stopped_thread_excuses_a_deadlock",
    ];
    for name in names.iter().filter(|_| has_spin()) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/corpus/{name}.rpl"));
        let program = compile_for_tests(&std::fs::read_to_string(path).unwrap(), true);
        let findings = breadth_first(&program, &Budget::unlimited());
        let fails = findings.iter().map(|finding| matches!(finding, Some(Finding::Violated(_))));
        assert_eq!(failed_in_spin(&program, &emit(&program).unwrap()), positions(fails), "{name}");
    }
}

#[test]
fn spin_agrees_on_random_programs() {
    let mut compared = 0;
    for seed in seeds(0..6).filter(|_| has_spin()) {
        let generated = generate(seed);
        let program = compile_for_tests(&generated.source, generated.deadlock);
        let truth = truth(&program);
        if let (true, Ok(model)) = (truth.complete, emit(&program)) {
            let expected = positions(truth.fails_in.iter().map(Option::is_some));
            assert_eq!(failed_in_spin(&program, &model), expected, "seed {seed}\n{}\n{model}", generated.source);
            compared += 1;
        }
    }
    eprintln!("compared {compared} models");
}

#[test]
fn spin_agrees_on_liveness_under_weak_fairness() {
    let corpus = [
        "peterson_is_starvation_free",
        "mutex_starves_a_twin_under_weak_fairness",
        "run_that_stays_at_an_assume_is_not_fair",
    ];
    let corpus = corpus
        .map(|name| Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/corpus/properties/finite/{name}.rpl")));
    // SPIN takes neither recursion, nor strong fairness, nor `while *`.
    let plain = |seed| {
        properties::generate::generate(seed, false)
            .replace("help(0);", "")
            .replace("strong", "weak")
            .replace("while *", "while b")
    };
    let sources = corpus.iter().map(|path| std::fs::read_to_string(path).unwrap()).chain(seeds(0..3).map(plain));
    for source in sources.filter(|_| has_spin()) {
        let program = compile_for_tests(&source, false);
        let model = emit(&program).unwrap();
        let (pan, findings) = (
            Pan::new(&model, &["-DLIVENESS"], &["-DNOREDUCE", "-DNFAIR=16"]),
            fair_cycles(&program, &Budget::unlimited()),
        );
        for check in program.properties.obligations.iter().map(|obligation| obligation.check) {
            let report = pan.run(&["-a", "-f", "-N", &check_name(&program, check)]);
            assert!(report.contains("errors: ") && !report.contains("too "), "{report}");
            let is_violated = matches!(findings[check.index()], Some(Finding::Violated(_)));
            assert_eq!(
                report.contains("acceptance cycle (at"),
                is_violated,
                "{}\n{source}\n{report}\n{model}",
                check_name(&program, check)
            );
        }
    }
}

#[test]
fn spin_finds_the_same_races_and_goals() {
    let source = "check races;\nshared x: 0..3;\nshared y: 0..3;\nreachable x == 2;\nreachable y == 1 && x == 0;
                  fn main() { par for _ in 0..2 { x += 1; atomic { y += 1; } } }";
    let program = compile_for_tests(source, false);
    if has_spin() {
        let lines = failed_in_spin(&program, &emit(&program).unwrap())
            .into_iter()
            .map(|it| program.sources.start(program.checks[it].span).line);
        assert_eq!(lines.collect::<Vec<_>>(), [2, 4]);
    }
}

#[test]
fn threads_that_come_and_go_reuse_their_processes() {
    let source = "shared x: 0..=2; fn churn() { loop { par { x = 1; } and { assert x < 2; } } }
                  fn main() { par { churn(); } and { churn(); } }";
    let program = compile_for_tests(source, true);
    if has_spin() {
        assert_eq!(failed_in_spin(&program, &emit(&program).unwrap()), BTreeSet::new());
    }
}

#[test]
fn a_joined_value_keeps_to_the_limit_that_rules_out_overflow() {
    let source = "fn size() -> 0..=100_000 { return 50_000; }
                  fn main() { let h = fork size(); let n = join h; assert n * n < 1_000_000; }";
    if has_spin() {
        let report = Pan::new(&emit(&compile_for_tests(source, false)).unwrap(), &[], &["-DSAFETY"]).run(&[]);
        assert!(report.contains("assertion violated (int_limit"), "{report}");
    }
}

#[test]
fn a_call_of_main_in_dead_code_is_left_out() {
    let source = "const DEBUG = false; fn again() { main(); } fn main() { if DEBUG { again(); } assert true; }";
    let program = compile_for_tests(source, false);
    if has_spin() {
        assert_eq!(failed_in_spin(&program, &emit(&program).unwrap()), BTreeSet::new());
    }
}

#[test]
fn refusals_name_the_construct_and_its_line() {
    for (source, construct) in [
        ("fn f(n: 0..3) { if n > 0 {\n f(n - 1); } } fn main() { f(2); }", "the recursion through `f`"),
        ("fn main() { while * { for _ in 0..2 {\n spawn { } } } }", "threads that are started in a loop"),
        ("fn main() {\n let n: int = *; assert n > 0; }", "`*` on `int`"),
        ("shared hits: int; fn main() { loop {\n hits += 1; assert hits > 0; } }", "the `int` `hits`"),
        ("shared n: int; fn main() {\n n = 1_000_000_000_000; }", "32 bits"),
        ("shared n: 0..2; fn main() {\n atomic { for _ in 0..3000 { n = 1; } } }", "so many statements"),
        ("shared n: 0..100_000; fn main() {\n n = *; }", "paths"),
    ] {
        let program = compile_for_tests(source, false);
        let refusal = emit(&program).unwrap_err();
        assert!(refusal.message.contains(construct), "{refusal:?}");
        assert_eq!(program.sources.start(refusal.span().unwrap()).line, 2, "{source}");
    }
}

fn positions(flags: impl Iterator<Item = bool>) -> BTreeSet<CheckId> {
    (0..).map(CheckId).zip(flags).filter_map(|(check, flag)| flag.then_some(check)).collect()
}

fn has_spin() -> bool {
    let found = Command::new("spin").arg("-V").output().is_ok();
    assert!(found || std::env::var("RPLC_REQUIRE_TOOLS").as_deref() != Ok("1"), "spin is required but missing");
    if !found {
        eprintln!("skipped: spin is not installed");
    }
    found
}

fn failed_in_spin(program: &Program, model: &str) -> BTreeSet<CheckId> {
    let pan = Pan::new(model, &["-DGOALS"], &["-DSAFETY"]);
    // `-c0` goes on after an error, and prints an assertion unless it was also the last to fail.
    let pan = |ignoring| pan.run(&[ignoring, "-c0"]);
    let (assertions, end_states) = (pan("-E"), pan("-A"));
    for report in [&assertions, &end_states] {
        let is_complete = report.contains("errors: ") && !report.contains("too ") && !report.contains("not completed");
        assert!(is_complete && !report.contains("int_limit") && !report.contains("invalid array"), "{report}\n{model}");
    }
    let words: BTreeSet<_> = assertions.split(|letter: char| !letter.is_alphanumeric() && letter != '_').collect();
    positions((0..program.checks.len()).map(CheckId::new).map(|check| match program.deadlock == Some(check) {
        true => !end_states.contains("errors: 0"),
        false => words.contains(check_name(program, check).as_str()),
    }))
}

/// A model that has been compiled.
struct Pan(tempfile::TempDir);

impl Pan {
    fn new(model: &str, for_spin: &[&str], for_gcc: &[&str]) -> Pan {
        let pan = Pan(tempfile::tempdir().unwrap());
        std::fs::write(pan.0.path().join("model.pml"), model).unwrap();
        pan.call(Path::new("spin"), &[for_spin, &["-a", "model.pml"]].concat());
        pan.call(Path::new("gcc"), &[for_gcc, &["-w", "-o", "pan", "pan.c"]].concat());
        pan
    }

    fn run(&self, flags: &[&str]) -> String {
        self.call(&self.0.path().join("pan"), &[&["-n", "-w18", "-m100000"], flags].concat())
    }

    fn call(&self, command: &Path, arguments: &[&str]) -> String {
        let output = Command::new(command).args(arguments).current_dir(self.0.path()).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let model = || std::fs::read_to_string(self.0.path().join("model.pml")).unwrap();
        assert!(output.status.success(), "{} failed: {text}\n{}", command.display(), model());
        text
    }
}
