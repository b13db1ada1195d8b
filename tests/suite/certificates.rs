//! `--certificate`, with Z3 and cvc5 as the outside judges.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::{Folder, repository, run, tool};

/// The answers of each solver that is installed.
fn answers(file: &Path) -> Vec<Vec<String>> {
    let solvers = [("z3", &[][..]), ("cvc5", &["--incremental"])].into_iter();
    let judge = |(name, flags)| {
        Some(run(Command::new(tool(name)?).args(flags).arg(file)).stdout.lines().map(String::from).collect())
    };
    solvers.filter_map(judge).collect()
}

fn prove(folder: &Folder, command: &str, file: &str) -> Value {
    let file = repository(&format!("tests/corpus/{file}"));
    let deadlock = std::fs::read_to_string(&file).unwrap().contains("--deadlock").then_some("--deadlock");
    let flags = [
        command,
        file.to_str().unwrap(),
        "--engine",
        "prover",
        "--timeout",
        "120",
        "--format",
        "json",
        "--certificate",
        "proofs",
    ];
    folder.rplc(flags.into_iter().chain(deadlock)).json()
}

#[test]
fn other_solvers_confirm_each_kind_of_certificate() {
    let files = [
        "published/threads/unique_ids.rpl",
        "published/threads/add_then_subtract.rpl",
        "published/relations/produce_consume_chunks.rpl",
        "published/recursion/par_fib_equal.rpl",
        "published/deadlock/scope_counts_its_threads.rpl",
        "properties/unbounded/ackermann_terminates.rpl",
        "properties/unbounded/countdown_shared_by_any_number_of_threads_terminates.rpl",
    ];
    for file in files {
        let folder = Folder::new();
        let report = prove(&folder, "verify", file);
        let checks = report["checks"].as_array().unwrap().iter();
        let paths: Vec<&str> = checks.filter_map(|check| check["proof"]["certificate"].as_str()).collect();
        assert!(report["verdict"] == "proved" && !paths.is_empty(), "{report}");
        for path in paths.into_iter().map(|path| folder.path().join(path)) {
            let obligations = std::fs::read_to_string(&path).unwrap().matches("\n(check-sat)").count();
            answers(&path).into_iter().for_each(|answers| assert_eq!(answers, vec!["unsat"; obligations], "{file}"));
        }
    }
}

#[test]
fn a_certificate_also_shows_that_the_pools_suffice() {
    let obligations = |ticket: &str, number: &str| {
        let (folder, body) = (Folder::new(), format!("let ticket = {ticket}; next += 1; assert {number} < next;"));
        let items = "struct Ticket { number: int } shared next: int;";
        folder.write("a.rpl", format!("{items} fn main() {{ while * {{ {body} }} }}"));
        let flags =
            ["verify", "a.rpl", "--engine", "prover", "--timeout", "120", "--format", "json", "--certificate", "."];
        let report = folder.rplc(flags).json();
        let path = folder.path().join(report["checks"][0]["proof"]["certificate"].as_str().expect("it is certified"));
        let count = std::fs::read_to_string(&path).unwrap().matches("\n(check-sat)").count();
        answers(&path).into_iter().for_each(|answers| assert_eq!(answers, vec!["unsat"; count]));
        count
    };
    assert!(obligations("new Ticket { number: next }", "ticket.number") > obligations("next", "ticket"));
}

#[test]
fn a_weakened_invariant_is_refused() {
    let folder = Folder::new();
    let report = prove(&folder, "verify", "unbounded/ticket_lock.rpl");
    let path = folder.path().join(report["checks"][1]["proof"]["certificate"].as_str().unwrap());
    let text = std::fs::read_to_string(&path).unwrap();
    for relation in ["shared", "two_threads"] {
        let (before, definition) = text.split_once(&format!("(define-fun {relation}")).unwrap();
        let weakened = format!("{before}(define-fun {relation}{}", definition.replacen("(and true", "(or true", 1));
        for answers in answers(&folder.write("weak.smt2", weakened)) {
            assert!(answers.iter().any(|answer| answer == "sat"), "{answers:?}");
        }
    }
}

#[test]
fn a_system_has_one_certificate_for_all_its_targets() {
    let folder = Folder::new();
    folder.write(
        "a.gtrs",
        "counters n; reversals unlimited; finite on: 0..=1; init p, a;
         rule up: p, a when on == 0 -> p, b do n += 1, on = 1; rule down: p, b when on == 1 -> p, a do n -= 1, on = 0;
         target p, _ where n == 2; target p, b where n == 0;",
    );
    let ran = folder.rplc(["reach", "a.gtrs", "--engine", "prover", "--certificate", "."]);
    assert!(ran.code == 0 && ran.stdout.contains("certificate: ./a.smt2"), "{ran:?}");
    for answers in answers(&folder.path().join("a.smt2")) {
        assert!(answers.len() >= 8 && answers.iter().all(|answer| answer == "unsat"), "{answers:?}");
    }
}

#[test]
fn a_method_without_certificates_says_so_and_a_bad_folder_is_refused() {
    let folder = Folder::new();
    folder.write("a.rpl", "shared on: bool; fn main() { on = true; assert on; }");
    let verify = |flags: &[&str]| folder.rplc(["verify", "a.rpl", "--engine", "explicit"].iter().chain(flags));
    assert!(verify(&["--certificate", "out"]).stdout.contains("no certificate: there is none for a proof by visiting"));
    let proof = |flags: &[&str]| verify(flags).json()["checks"][0]["proof"].get("certificate").cloned();
    assert_eq!(
        (proof(&["--format", "json", "--certificate", "out"]), proof(&["--format", "json"])),
        (Some(Value::Null), None)
    );
    let refused = verify(&["--certificate", "a.rpl/out"]);
    assert!(refused.code == 2 && refused.stderr.contains("cannot make"), "{refused:?}");
}

#[test]
fn the_tutorial_s_open_check_is_proved_with_its_lemma() {
    let tutorial = std::fs::read_to_string(repository("docs/tutorial.md")).unwrap();
    let program = tutorial.split_once("```rpl open\n").unwrap().1.split_once("```").unwrap().0;
    let folder = Folder::new();
    let verify = |lemma: &str| {
        folder.write("server.rpl", format!("{program}{lemma}"));
        folder.rplc(["verify", "server.rpl", "--explain", "--engine", "prover", "--timeout", "120"])
    };
    let open = verify("");
    assert!(open.code == 3 && open.stdout.contains("then leads to a state in which the check can fail"), "{open:?}");
    assert_eq!(verify("invariant sent <= 1500 * served;").code, 0);
    // A false lemma proves nothing.
    assert!(!verify("invariant sent <= 1499 * served;").stdout.contains("proved: invariant"));
}
