//! `rplc reach`: its reports, its flags and its input.

use serde_json::json;

use crate::support::{Folder, Ran, repository, rplc, run};

const STACK: &str = "counters depth; reversals 1;
rule push: up, top -> up, frame(top) do depth += 1;
rule turn: up, top when depth == 40 -> down, top;
rule pop: down, frame(top) when depth > 10 -> down, top do depth -= 1;
init up, main(top);
target down, _ where depth == 10;
";

fn reach(text: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
    let folder = Folder::new();
    folder.write("a.gtrs", text);
    folder.rplc([&["reach", "a.gtrs"], flags].concat())
}

#[test]
fn a_witness_shows_the_tree_the_rules_and_the_counters() {
    let ran = reach(STACK, &["--engine", "explicit"]);
    assert_eq!(ran.code, 1);
    insta::assert_snapshot!(ran.stdout, @r"
    a.gtrs: reachable
      A run of 71 steps:
        from up, main(top), with depth = 0
        ┌ repeat 40 ×, with * at 0, moving down by 0
        │ push at * -> up, frame(top)
        └ then depth = 40
        turn at (0)^41 -> down, top
        ┌ repeat 30 ×, with * at (0)^40, moving up by 0
        │ pop at * -> down, top
        └ then depth = 10
        to down, main([frame(□)]^10(top)), with depth = 10
    ");
}

#[test]
fn json_has_the_run_and_writes_large_numbers_as_text() {
    let report = reach(STACK, &["--engine", "explicit", "--format", "json"]).json();
    assert_eq!((&report["verdict"], &report["trace"]["state"]), (&json!("reachable"), &json!({"depth": 10})));
    let turn = json!({
        "rule": "turn", "index": 1, "position": [{"path": [0], "times": 41}], "written": "top", "control": "down", "changes": {},
    });
    assert_eq!(report["trace"]["steps"][1], turn);
    let huge = STACK.replace("40", "100_000_000_000_000_000_000");
    assert_eq!(reach(huge, &["--format", "json"]).json()["trace"]["length"], "199999999999999999991");
}

#[test]
fn a_long_witness_is_folded_unless_asked_for() {
    let rules: String = (0..100).map(|n| format!("rule r{n}: p, a{n} -> p, a{};\n", n + 1)).collect();
    let text = rules + "init p, a0; target p, a100;";
    let folded = reach(&text, &[]).stdout;
    assert!(folded.contains("… 70 steps …") && folded.contains("--full-trace") && !folded.contains("r50"), "{folded}");
    assert!(reach(&text, &["--full-trace"]).stdout.contains("r50 at root -> p, a51"));
}

#[test]
fn bounds_are_obeyed_and_stated() {
    assert_eq!(reach(STACK, &["--reversals", "0"]).stdout, "a.gtrs: unreachable\n");
    let cycle =
        "counters n; rule r: p, a -> q, a do n += 1; rule r: q, a -> p, a; init p, a; target q, a where n == 3;";
    let short = reach(cycle, &["--switches", "4", "--format", "json"]);
    assert_eq!(
        (short.code, &short.json()["verdict"], &short.json()["bounds"]["switches"]),
        (3, &json!("bounded"), &json!(4))
    );
    assert_eq!(reach(cycle, &["--switches", "4", "--accept-bounded"]).code, 0);
    assert_eq!(reach(cycle, &["--switches", "5"]).code, 1);
}

#[test]
fn errors_have_their_place_in_every_format() {
    let text = "counters forks;\ninit p, a;\ntarget p, a where fork > 0;\n";
    let human = reach(text, &[]);
    assert!(
        human.code == 2 && human.stdout.contains("a.gtrs:3:19") && human.stdout.contains("did you mean `forks`?"),
        "{human:?}"
    );
    let report = reach(text, &["--format", "json"]).json();
    assert_eq!((&report["verdict"], &report["diagnostics"][0]["line"]), (&json!("error"), &json!(3)));
    assert_eq!(reach(text, &["--format", "sarif"]).json()["runs"][0]["results"][0]["ruleId"], "E1006");
    assert_eq!(reach(STACK, &["--format", "sarif"]).json()["runs"][0]["results"][0]["ruleId"], "reachability");
}

#[test]
fn files_are_read_however_they_were_saved() {
    let clean = reach(STACK, &["--engine", "explicit"]).stdout;
    let utf16: Vec<u8> = format!("\u{feff}{STACK}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = [b"// caf\xe9\r", STACK.replace('\n', "\r").as_bytes()].concat();
    for saved in [utf16, latin1, format!("\u{feff}{}", STACK.replace('\n', "\r\n")).into_bytes()] {
        assert_eq!(reach(saved, &["--engine", "explicit"]).stdout, clean);
    }
    assert_eq!(
        [reach("", &[]).code, reach([0, 159, 0, 0, 1], &[]).code, Folder::new().rplc(["reach", "absent.gtrs"]).code],
        [2; 3]
    );
}

#[test]
fn a_program_is_sent_to_the_right_command() {
    let folder = Folder::new();
    folder.write("a.rpl", "fn main() {}");
    let ran = folder.rplc(["reach", "a.rpl"]);
    assert!(ran.code == 2 && ran.stdout.contains("rplc verify"), "{ran:?}");
}

#[test]
fn the_system_in_the_docs_is_reachable_from_standard_input() {
    let page = std::fs::read_to_string(repository("docs/gtrs.md")).unwrap();
    let folder = Folder::new();
    let system = folder.write("forks.gtrs", page.split("```gtrs\n").nth(1).unwrap().split("```").next().unwrap());
    let ran = run(rplc(["reach", "-", "--format", "json"]).stdin(std::fs::File::open(system).unwrap()));
    assert_eq!(ran.json()["trace"]["length"], 2_000_002);
    assert!(page.contains("A run of 2,000,002 steps"));
}

#[test]
fn a_derivation_that_doubles_is_written_with_subruns() {
    let levels = |rule: &dyn Fn(u32, u32) -> String| (1..=40).map(|at| rule(at, at - 1)).collect::<String>();
    let tree = levels(&|at, below| format!("rule split: p, t{at} -> p, par(t{below}, t{below});"))
        + "counters n; init p, t40; target p, done where n == 1_099_511_627_776;
           rule leaf: p, t0 when n < 1_099_511_627_776 -> p, done do n += 1; rule join: p, par(done, done) -> p, done;";
    let calls = levels(&|at, below| {
        format!("rule first: p, t{at} -> p, once{at}(t{below}); rule second: q, once{at}(done) -> p, twice(t{below});")
    }) + "counters n; init p, t40; target q, done;
          rule leaf: p, t0 -> q, done do n += 1; rule back: q, twice(done) -> q, done;";
    for system in [tree, calls] {
        let trace = &reach(&system, &["--engine", "presburger", "--format", "json"]).json()["trace"];
        assert_eq!(trace["state"]["n"], 1u64 << 40, "{trace}");
        assert!(trace["subruns"].as_array().unwrap().len() < 90);
        let text = reach(&system, &["--engine", "presburger"]).stdout;
        assert!(text.contains("│ subrun 0 at *.0") && text.lines().count() < 45, "{text}");
    }
}
