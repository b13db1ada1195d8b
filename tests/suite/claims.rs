//! What a check that stays open claims, in each format, and why its work ended.

use serde_json::{Value, json};

use crate::support::{Folder, repository, rplc, run};

const TOGGLE: &str = "shared on: bool; shared n: int; fn main() { loop { on = !on; n += 1; assert n > 0; } }";

fn open_check(source: &str, flags: &[&str]) -> Value {
    let folder = Folder::new();
    folder.write("a.rpl", source);
    let ran = folder.rplc(["verify", "a.rpl", "--format", "json"].iter().chain(flags));
    ran.json()["checks"].as_array().unwrap().last().unwrap().clone()
}

#[test]
fn no_claim_loses_its_cuts_in_any_format() {
    for (command, name, cut) in [("verify", "rpl", "among the runs in which"), ("reach", "gtrs", "at most 0 times")] {
        let file = repository(&format!("tests/corpus/claims/cut_dropped_from_steps.{name}"));
        let switches = if name == "gtrs" { &["--switches", "0"][..] } else { &[] };
        let report = |format| run(rplc([command, "--timeout", "2", "--format", format]).args(switches).arg(&file));
        let json = report("json").json();
        let open = if name == "gtrs" { &json } else { &json["checks"][0] };
        let claims = open["coverage"].as_array().unwrap();
        assert!(claims.iter().any(|claim| claim["method"] == "breadth-first" && claim["steps"].is_number()), "{open}");
        for claim in claims {
            let cuts = claim["cuts"].as_array().unwrap();
            assert!(
                !cuts.is_empty() && cuts.iter().all(|cut| open["bounds"]["cuts"].as_array().unwrap().contains(cut))
            );
        }
        for text in [report("human").stdout, report("sarif").stdout] {
            assert!(
                text.contains("steps") && text.split("any run of up to").skip(1).all(|claim| claim.contains(cut)),
                "{text}"
            );
        }
    }
}

#[test]
fn an_open_check_says_why_its_work_ended() {
    let ended = |source, flags| open_check(source, flags)["ended"].clone();
    assert_eq!(ended(TOGGLE, &["--engine", "explicit", "--timeout", "0.5"]), "time");
    assert_eq!(ended(TOGGLE, &["--engine", "explicit", "--memory", "40", "--timeout", "600"]), "memory");
    assert_eq!(
        ended("fn main() { let x = 3; loop { x = x * x; assert x > 0; } }", &["--engine", "explicit"]),
        "gave-up"
    );

    let bounded = open_check(TOGGLE, &["--engine", "presburger", "--phases", "2"]);
    assert_eq!((&bounded["ended"], &bounded["bounds"]), (&json!("bound"), &json!({"phases": 2})));
    assert_eq!(bounded["coverage"], json!([{"method": "unfolding", "phases": 2, "cuts": []}]));

    let stopped = open_check(&TOGGLE.replace("loop {", "assert on; loop {"), &["--engine", "explicit", "--fail-fast"]);
    assert_eq!(
        (&stopped["verdict"], &stopped["ended"], &stopped["coverage"]),
        (&json!("unknown"), &json!("interrupt"), &json!([]))
    );
}

#[test]
fn a_verdict_names_its_engine_and_its_method() {
    let proved = open_check("shared on: bool; fn main() { on = true; assert on; }", &["--engine", "explicit"]);
    assert_eq!((&proved["engine"], &proved["method"]), (&json!("explicit"), &json!("breadth-first")));
}
