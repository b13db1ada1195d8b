//! Goals, races, stuck threads and liveness, as each form of report tells them.

use serde_json::{Value, json};

use crate::support::{Folder, Ran};

const STARVING: &str = "use std::sync;
shared m: Mutex;
fn rival() { loop { m.lock(); m.unlock(); } }
fn main() {
    daemon rival();
    eventually { m.lock(); }
}";
const RACING: &str = "shared n: int;\nfn main() {\n spawn { n = 1; }\n let seen = n;\n assert seen < 2;\n}";

fn verify(source: &str, flags: &[&str]) -> Ran {
    let folder = Folder::new();
    folder.write("a.rpl", source);
    folder.rplc([&["verify", "a.rpl"], flags].concat())
}

fn check(report: &Value, kind: &str) -> Value {
    report["checks"].as_array().unwrap().iter().find(|check| check["kind"] == kind).unwrap().clone()
}

fn replay(source: &str, report: &Value) -> Ran {
    let folder = Folder::new();
    folder.write("a.rpl", source);
    folder.write("report.json", report.to_string());
    folder.rplc(["replay", "a.rpl", "report.json"])
}

#[test]
fn the_terminal_says_who_starves_and_who_overtakes() {
    let ran = verify(STARVING, &[]);
    for part in ["main starves here, overtaken by #1 rival", "weakly fair", "┌ repeat forever"] {
        assert!(ran.code == 1 && ran.stdout.contains(part), "{part}: {ran:?}");
    }
    assert_eq!(verify(STARVING, &["--fairness", "strong"]).code, 0);
    assert_eq!(verify(&format!("fairness strong;\n{STARVING}"), &["--fairness", "weak"]).code, 1);
}

#[test]
fn a_looping_thread_gets_no_call_stack_that_only_repeats_its_name() {
    let ran = verify("fn spin() { loop { } } fn main() { par { spin(); } and { } }", &["--termination"]);
    assert!(ran.stdout.contains("#1 spin goes round") && !ran.stdout.contains("Call stack"), "{ran:?}");
}

#[test]
fn a_saved_lasso_replays_only_under_the_fairness_that_allows_it() {
    let mut report = verify(STARVING, &["--format", "json"]).json();
    let last = check(&report, "liveness")["trace"]["steps"].as_array().unwrap().last().unwrap().clone();
    assert_eq!((&report["fairness"], &last["forever"], &last["repeat"]), (&json!("weak"), &json!(true), &Value::Null));
    assert_eq!(replay(STARVING, &report).code, 0);
    report["fairness"] = json!("strong");
    let refused = replay(STARVING, &report);
    assert!(refused.code == 1 && refused.stdout.contains("frame 0 never moves"), "{refused:?}");
}

#[test]
fn every_form_has_both_accesses_of_a_race() {
    assert_eq!(verify(RACING, &[]).code, 0);
    let report = verify(RACING, &["--races", "--format", "json"]).json();
    let mut lines: Vec<u64> =
        check(&report, "race")["accesses"].as_array().unwrap().iter().filter_map(|it| it["line"].as_u64()).collect();
    lines.sort_unstable();
    assert_eq!(lines, [3, 4]);
    assert_eq!(replay(RACING, &report).code, 0);

    let folder = Folder::new();
    folder.write("a.rpl", RACING);
    let terminal = folder.rplc(["verify", "a.rpl", "--races", "--report", "page.html"]).stdout;
    let page = std::fs::read_to_string(folder.path().join("page.html")).unwrap();
    let sarif = verify(RACING, &["--races", "--format", "sarif"]).json()["runs"][0]["results"][0]["relatedLocations"]
        .to_string();
    for text in [terminal, page, sarif] {
        assert!(text.contains("main is about to read `n`") && text.contains("is about to write `n`"), "{text}");
    }
}

#[test]
fn a_goal_has_a_trace_if_it_holds_and_a_proof_if_it_does_not() {
    let source = "shared n: 0..3;\nreachable n == 1;\nreachable n == 2;\nfn main() { n = 1; }";
    let report = verify(source, &["--format", "json"]).json();
    let shape = |at: usize| {
        (
            report["checks"][at]["verdict"].clone(),
            ["trace", "proof"].map(|field| report["checks"][at][field].is_object()),
        )
    };
    assert_eq!([shape(0), shape(1)], [(json!("proved"), [true, false]), (json!("violated"), [false, true])]);
    assert!(replay(source, &report).stdout.starts_with("confirmed: the run that reaches the goal at a.rpl:2:1"));
    let ran = verify(source, &[]);
    assert!(
        ran.code == 1
            && ran.stdout.contains("reached: goal at a.rpl:2:1")
            && ran.stdout.contains("never reached: goal at a.rpl:3:1")
    );
    let results = verify(source, &["--format", "sarif"]).json()["runs"][0]["results"].clone();
    assert_eq!((results.as_array().unwrap().len(), &results[0]["level"]), (1, &json!("error")));
}

#[test]
fn a_goal_that_is_reached_stops_neither_fail_fast_nor_a_run() {
    let folder = Folder::new();
    folder
        .write("a.rpl", "shared n: 0..99;\nfn main() { reachable n == 0; for _ in 0..50 { n += 1; } assert n == 50; }");
    assert_eq!(folder.rplc(["verify", "a.rpl", "--fail-fast"]).code, 0);
    assert_eq!(folder.rplc(["run", "a.rpl", "--format", "json"]).json()["ending"], "finished");
}

#[test]
fn checks_that_hold_because_no_run_is_fair_say_so() {
    let ran = verify("shared n: 0..1;\neventually n == 5;\nfn main() { assume n > 0; }", &["--termination"]);
    assert!(ran.code == 0 && ran.stdout.matches("only because no run is fair").count() == 2, "{ran:?}");
    assert!(!verify("fn main() { }", &["--termination"]).stdout.contains("warning"));
}

#[test]
fn a_check_about_progress_gets_no_claim_from_pools_that_are_too_small() {
    let source = "struct Entry { next: Option<&Entry> } shared log: Option<&Entry>; shared go: bool;
        fn main() { daemon { loop { let entry = new Entry { next: log }; log = Some(entry); } } await go; }";
    let report = verify(source, &["--stuck", "--timeout", "2", "--format", "json"]).json();
    assert_eq!(check(&report, "stuck")["verdict"], "unknown");
}

#[test]
fn no_engine_for_safety_proves_a_check_about_progress() {
    for engine in ["presburger", "prover"] {
        let ran =
            verify("fn main() { loop { } }", &["--termination", "--stuck", "--engine", engine, "--format", "json"]);
        assert_eq!(["termination", "stuck"].map(|kind| check(&ran.json(), kind)["verdict"].clone()), ["unknown"; 2]);
    }
}
