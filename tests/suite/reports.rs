//! Saved reports: JSON through `rplc replay`, SARIF and the web page.

use serde_json::{Value, json};

use crate::support::{Folder, Ran, repository};

/// A folder with a program, and the report that version 1 of the format gave for it.
fn saved() -> (Folder, Value) {
    let folder = Folder::new();
    let read = |name| std::fs::read_to_string(repository("tests/fixtures").join(name)).unwrap();
    folder.write("sessions.rpl", read("sessions.rpl"));
    (folder, read("sessions.v1.json").parse().unwrap())
}

fn replay(folder: &Folder, report: impl AsRef<[u8]>) -> Ran {
    folder.write("report.json", report);
    folder.rplc(["replay", "sessions.rpl", "report.json"])
}

#[test]
fn a_version_1_report_replays_however_it_was_saved() {
    let (folder, report) = saved();
    let pretty = format!("{report:#}").replace('\n', "\r\n");
    let utf16 = format!("\u{feff}{report}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let other = json!({"version": 1, "file": "other.rpl", "checks": []});
    for bytes in
        [report.to_string().into_bytes(), pretty.into_bytes(), utf16, format!("{other}\n{report}\n").into_bytes()]
    {
        let ran = replay(&folder, bytes);
        assert!(ran.code == 0 && ran.stdout.starts_with("confirmed:"), "{ran:?}");
    }
}

/// Each line holds a program, and what release 0.1.0 reported of it.
#[test]
fn the_reports_of_the_first_release_replay() {
    let folder = Folder::new();
    for line in std::fs::read_to_string(repository("tests/fixtures/released.v1.jsonl")).unwrap().lines() {
        let saved: Value = line.parse().unwrap();
        let name = saved["report"]["file"].as_str().unwrap();
        folder.write(name, saved["source"].as_str().unwrap());
        folder.write("report.json", saved["report"].to_string());
        let ran = folder.rplc(["replay", name, "report.json"]);
        assert!(ran.code == 0 && ran.stdout.starts_with("confirmed:"), "{name}: {ran:?}");
    }
}

#[test]
fn a_tampered_report_is_refused_with_the_step_at_fault() {
    let (folder, report) = saved();
    let cases: Vec<(&str, Value, &str)> = vec![
        ("/length", json!(3), "for the length the report has 3"),
        ("/steps", json!([]), "the end of the trace: the check does not fail"),
        ("/state/open", json!(7), "the final state: for `open` the report has 7"),
        ("/initial/choices/0", json!(1), "the initial state: it is blocked"),
        ("/initial/values/open", json!(1), "the initial state: for `open`"),
        ("/steps/0/repeat", json!(999_999_999_998u64), "step 1: for `open` the report has 999999999999"),
        ("/steps/0/repeat", json!(0), "step 1: it is neither"),
        ("/steps/0/steps/0/choices/0", json!(2), "step 1.1, round 1: a choice is not"),
        ("/steps/0/steps/1/child_stride", json!(0), "step 1.2, round 2: the number of the new frame is in use"),
        ("/steps/0/steps/2/stride", json!(2), "step 1: a stride is"),
        ("/steps/0/steps/2/changes/open", json!(2), "step 1.3: for `open`"),
        ("/steps/1/choices/0", json!(1), "step 3: "),
        ("/steps/2/child", json!(12_345), "step 3: the number of the new frame is in use"),
        ("/steps/3/frame", json!("1000000000001"), "step 4: no live frame"),
        ("/steps/3/line", json!(1), "step 4: for the line"),
        ("/steps/3/changes", json!({}), "step 4: for `open` the report has nothing"),
    ];
    for (pointer, value, reason) in cases {
        let mut tampered = report.clone();
        *tampered["checks"][0]["trace"].pointer_mut(pointer).expect(pointer) = value;
        let ran = replay(&folder, tampered.to_string());
        assert!(
            ran.code == 1 && ran.stdout.starts_with("refused:") && ran.stdout.contains(reason),
            "{pointer}: {ran:?}"
        );
    }
}

#[test]
fn a_report_does_not_fit_a_changed_program() {
    let (folder, report) = saved();
    let text = std::fs::read_to_string(folder.path().join("sessions.rpl")).unwrap();
    folder.write("sessions.rpl", format!("\n{text}"));
    assert!(replay(&folder, report.to_string()).stdout.contains("no such check"));
    folder.write("sessions.rpl", text.replace("open < LIMIT", "open >= 0"));
    assert!(replay(&folder, report.to_string()).stdout.contains("refused:"));
}

#[test]
fn what_is_no_report_is_an_error() {
    let (folder, report) = saved();
    let text = report.to_string();
    let deep = format!(
        "{{\"version\": 1, \"file\": \"\", \"checks\": [{{\"trace\": {{\"state\": {{\"x\": {}",
        "[".repeat(100_000)
    );
    for bad in [
        "",
        "violated",
        "[]",
        "{}",
        &text[..text.len() / 2],
        &text.replace("\"version\":1", "\"version\":2"),
        &deep,
        "\0\0",
    ] {
        let ran = replay(&folder, bad);
        assert!(ran.code == 2 && ran.stderr.contains("report.json"), "{ran:?}");
    }
}

#[test]
fn sarif_has_rules_relative_uris_and_one_short_flow() {
    let folder = Folder::new();
    let steps: String = (0..1500).map(|value| format!("    x += {};\n", value * value)).collect();
    let long = folder
        .write("my models/long.rpl", format!("shared x: int;\nfn main() {{\n{steps}    assert x < 0, \"[a](1)\";\n}}"));
    folder.write("typo.rpl", "fn main() { y = 1; }");
    let ran = folder.rplc([
        "verify",
        long.canonicalize().unwrap().to_str().unwrap(),
        "typo.rpl",
        "--format=sarif",
        "--engine=explicit",
    ]);
    let log: Value = ran.stdout.parse().unwrap();
    assert_eq!((ran.code, &log["version"]), (2, &json!("2.1.0")));
    let [violation, error] = &log["runs"][0]["results"].as_array().unwrap()[..] else { panic!("{log}") };
    for result in [violation, error] {
        let rule = &log["runs"][0]["tool"]["driver"]["rules"][result["ruleIndex"].as_u64().unwrap() as usize];
        assert_eq!((&rule["id"], &result["level"]), (&result["ruleId"], &json!("error")));
        assert!(rule["help"]["text"].as_str().unwrap().len() > 40);
    }
    let place = &violation["locations"][0]["physicalLocation"];
    assert_eq!(place["artifactLocation"]["uri"], "my%20models/long.rpl");
    assert_eq!((&place["region"]["startLine"], &place["region"]["startColumn"]), (&json!(1503), &json!(5)));
    assert!(violation["message"]["text"].as_str().unwrap().contains("\\[a\\](1)"));
    let [flow] = &violation["codeFlows"][0]["threadFlows"].as_array().unwrap()[..] else { panic!("{violation}") };
    let locations = flow["locations"].as_array().unwrap();
    assert!(locations.len() < 1000);
    assert_eq!(&locations.last().unwrap()["location"]["physicalLocation"], place);
}

/// report-page/page.test.js drives the page in a browser.
#[test]
fn the_page_holds_users_text_only_as_data() {
    let folder = Folder::new();
    let text = "fn main() { assert false, \"</script><img src=x> /* script */ \\\"data\\\"\"; }\n";
    folder.write("a.rpl", text);
    assert_eq!(folder.rplc(["verify", "a.rpl", "--report", "a.html"]).code, 1);
    let page = std::fs::read_to_string(folder.path().join("a.html")).unwrap();
    assert!(!page.contains("<img"));
    let data = page.split_once("type=\"application/json\">").unwrap().1.split_once("</script>").unwrap().0;
    let reports: Value = data.parse().unwrap();
    assert_eq!(reports[0]["sources"][0]["text"], text);
    assert_eq!(reports[0]["findings"][0]["run"]["rows"][0]["effect"], "an assertion fails");
}

#[test]
fn a_trace_with_nested_repeats_and_subruns_goes_through_every_format() {
    let folder = Folder::new();
    let tree = "shared leaves: int;
        fn split(depth: int) {
            if depth == 0 { for i in 0..1_000 { for _ in 0..i { leaves += 1; } } return; }
            par { split(depth - 1); } and { split(depth - 1); }
        }
        fn main() { for _ in 0..1_000 { split(40); } assert leaves < 1 << 60; }";
    folder.write("sessions.rpl", tree);
    let verify = |flags: &[&str]| folder.rplc([&["verify", "sessions.rpl", "--timeout", "100"], flags].concat());
    let text = verify(&["--report", "page.html"]).stdout;
    assert!(text.lines().count() < 56 && text.contains("│ ┌ repeat") && text.contains("where subrun 41 is"), "{text}");
    assert!(std::fs::read_to_string(folder.path().join("page.html")).unwrap().contains("subrun 40"));
    assert!(verify(&["--format", "sarif"]).stdout.contains("where subrun 41 is"));

    let report = verify(&["--format", "json"]).json();
    assert!(replay(&folder, report.to_string()).stdout.starts_with("confirmed:"));
    let uses = |subrun: usize| {
        let steps = report["checks"][0]["trace"]["subruns"][subrun]["steps"].as_array().unwrap();
        format!("/subruns/{subrun}/steps/{}", steps.iter().rposition(|step| step.get("subrun").is_some()).unwrap())
    };
    for (pointer, value, reason) in [
        (uses(20) + "/subrun", json!(21), "not defined before it"),
        (uses(20) + "/subrun", json!(19), "subrun "),
        (uses(20) + "/frame", json!(77), "no live frame"),
        (uses(20) + "/changes/leaves", json!(1), "for `leaves` the report has 1"),
        ("/subruns/0/steps".to_owned(), json!([]), ""),
    ] {
        let mut tampered = report.clone();
        *tampered["checks"][0]["trace"].pointer_mut(&pointer).expect(&pointer) = value;
        let ran = replay(&folder, tampered.to_string());
        assert!(
            ran.code == 1 && ran.stdout.starts_with("refused:") && ran.stdout.contains(reason),
            "{pointer}: {ran:?}"
        );
    }
}
