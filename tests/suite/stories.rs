//! What a counterexample or a verdict tells its reader, and that each format tells it.

use serde_json::{Value, json};

use crate::support::{Folder, Ran};

fn verify(text: &str, flags: &[&str]) -> Ran {
    let folder = Folder::new();
    folder.write("a.rpl", text);
    folder.rplc(["verify", "a.rpl", "--timeout", "100"].iter().chain(flags))
}

/// The lines of the terminal, with single spaces.
fn screen(text: &str, flags: &[&str]) -> String {
    verify(text, flags)
        .stdout
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n")
        .collect()
}

#[track_caller]
fn assert_tells(screen: &str, present: &[&str], absent: &[&str]) {
    present.iter().for_each(|phrase| assert!(screen.contains(phrase), "no `{phrase}` in\n{screen}"));
    absent.iter().for_each(|phrase| assert!(!screen.contains(phrase), "`{phrase}` in\n{screen}"));
}

/// The first violated check in JSON, and the text of the SARIF log and of the page.
fn other_formats(text: &str, flags: &[&str]) -> (Value, [String; 2]) {
    let folder = Folder::new();
    folder.write("a.rpl", text);
    let run = |more: &[&str]| folder.rplc(["verify", "a.rpl"].iter().chain(flags).chain(more));
    let report = run(&["--format", "json", "--report", "a.html"]).json();
    let check = report["checks"].as_array().unwrap().iter().find(|check| check["verdict"] == "violated").unwrap();
    (
        check.clone(),
        [run(&["--format", "sarif"]).stdout, std::fs::read_to_string(folder.path().join("a.html")).unwrap()],
    )
}

fn steps_with<'a>(check: &'a Value, field: &'a str) -> Vec<&'a Value> {
    check["trace"]["steps"].as_array().unwrap().iter().filter_map(|step| step.get(field)).collect()
}

#[test]
fn the_failing_conjunct_or_instance_is_named_with_its_values() {
    let mutex = "shared cs: [bool; 10];
invariant forall i in 0..10: forall j in i + 1..10: !(cs[i] && cs[j]);
fn main() { cs[8] = true; cs[9] = true; }";
    let words = "false for i = 8, j = 9 when cs[8] = true, cs[9] = true";
    assert_tells(&screen(mutex, &[]), &["a.rpl:2:53", &format!("{words}\n")], &["cs[0]"]);
    for form in [
        mutex.replace("forall i", "!cs[9] || forall i"),
        mutex.replace("forall i", "!exists i").replace("forall j", "exists j").replace("!(", "("),
    ] {
        assert_tells(&screen(&form, &[]), &["cs[8] = true", "cs[9] = true"], &["cs[0]"]);
    }
    let (check, others) = other_formats(mutex, &[]);
    let conjunct =
        json!({"file": "a.rpl", "line": 2, "column": 53, "text": "!(cs[i] && cs[j])", "instance": {"i": 8, "j": 9}});
    assert_eq!((&check["conjunct"], &check["column"]), (&conjunct, &json!(1)));
    others.iter().for_each(|text| assert_tells(text, &["is false for i = 8, j = 9"], &[]));

    // Conjuncts that fold away, or that are several comparisons, do not shift the blame.
    let mixed = "const ON = true; shared pair: (int, int); shared a: int; shared b: int = 3;
fn test(n: int) { assert ON && n < 5 && pair == (0, 0) && (a == 0 && b == n) && a < 9; }
fn main() { test(2); }";
    assert_eq!(other_formats(mixed, &[]).0["reason"], "`b == n` is false when b = 3");
    assert_eq!(other_formats("shared a: int; fn main() { assert a > 0 || a < 0; }", &[]).0["conjunct"], Value::Null);
}

#[test]
fn each_waiting_or_failing_thread_has_its_call_stack() {
    let relock = "shared held: bool;
fn lock() { atomic { await !held; held = true; } }
fn work() {
    lock();
    lock();
}
fn main() { spawn work(); }";
    let stack = "Call stack of #1 work:\nin lock, called at line 5: lock();\nA run";
    assert_tells(
        &screen(relock, &["--deadlock"]),
        &[stack, "held = true, which it set itself", "4 lock(); held = true"],
        &[],
    );
    let (check, others) = other_formats(relock, &["--deadlock"]);
    assert_eq!(
        check["waiting"][1]["calls"],
        json!([{"function": "lock", "times": 1, "file": "a.rpl", "line": 5, "column": 5}])
    );
    others.iter().for_each(|text| assert_tells(text, &["in lock, called here by #1 work"], &[]));

    let deep = "shared depth: int;
fn test() { assert depth < 1_000_000_000; }
fn descend() { depth += 1; test(); descend(); }
fn main() { descend(); }";
    let stack = "in test, called at line 3: test();\nin descend, 999,999,999 calls deep, called at line 3: descend();\n\
                 in descend, called at line 4: descend();\n";
    assert_tells(&screen(deep, &[]), &[stack], &["further"]);
}

#[test]
fn an_atomic_step_is_told_as_its_call_or_block_by_a_thread_named_for_what_it_runs() {
    let source = "shared top: int; shared wins: int;
fn swing(old: int) -> bool { atomic { if top != old { return false; } top = 1 - old; return true; } }
fn client() { if swing(0) { atomic { if wins < 9 { wins += 1; } } } }
fn main() {
    par { client(); } and { await wins == 1; top = 0; client(); top = 5; }
    spawn { wins += 1; }
    assert wins < 3;
}";
    let rows = [
        "#1 client 3 if swing(0) true, top = 1 (was 0)",
        "3 atomic { if wins < 9 { wins += 1; } } wins = 1",
        "#3 spawn@6 6 wins += 1;",
    ];
    assert_tells(&screen(source, &["--engine", "explicit"]), &rows, &["block", "top != old"]);
}

#[test]
fn a_match_says_which_arm_it_took() {
    let source = "enum Job { Read, Write(int), Stop } shared job: Job; shared n: int;
fn run() { match job { Job::Read => { n += 1; } Job::Write(by) => { n += by; } _ => { n += 100; } } }
fn main() { run(); job = Job::Write(10); run(); job = Job::Stop; run(); assert n < 111; }";
    let arms = ["takes the arm Job::Read,", "takes the arm Job::Write(by), by = 10", "takes the arm _,"];
    assert_tells(&screen(source, &[]), &arms, &[]);
    assert_eq!(json!(steps_with(&other_formats(source, &[]).0, "arm")), json!(["Job::Read", "Job::Write(by)", "_"]));
}

#[test]
fn a_notification_says_whom_it_woke() {
    let source = "use std::sync; shared m: Mutex; shared cv: Condvar; shared asleep: int; shared woken: int;
fn sleeper(me: int) { m.lock(); asleep += 1; cv.wait(m); woken = me; m.unlock(); }
fn main() {
    cv.notify_all();
    spawn sleeper(1);
    spawn sleeper(2);
    await asleep == 2;
    m.lock(); cv.notify_one(); m.unlock();
    await woken > 0;
    assert woken == 1;
}";
    let flags = ["--engine", "explicit", "--fail-fast"];
    let rows = ["cv.notify_one(); wakes #2 sleeper", "#2 sleeper 2 cv.wait(m); is woken by main", "cv.wait(m); sleeps"];
    assert_tells(&screen(source, &flags), &rows, &["cv.signals"]);
    assert_tells(&screen(source, &[&flags[..], &["--full-trace"]].concat()), &["cv.notify_all(); wakes nobody"], &[]);
    let (check, others) = other_formats(source, &flags);
    assert_eq!(json!(steps_with(&check, "wakes")), json!([[], [2]]));
    others.iter().for_each(|text| assert_tells(text, &["wakes #2 sleeper"], &[]));
}

#[test]
fn only_the_steps_that_the_failure_depends_on_are_shown() {
    let one_of_eight = "shared hits: [bool; 8]; fn main() { par for i in 0..8 { hits[i] = true; } assert !hits[7]; }";
    assert_tells(&screen(one_of_eight, &[]), &["starts #8 par@1 with i = 7", "--full-trace"], &["#1", "#7", "repeat"]);
    assert_tells(&screen(one_of_eight, &["--full-trace"]), &["hits[0] = true", "hits[6] = true"], &["--full-trace"]);

    // The culprit stands in the middle of a long run. A lost write and a skipped one are part of the story.
    let noise: String = (0..60).map(|value| format!("noise += {};\n", value * value)).collect();
    let long = format!(
        "shared noise: int; shared x: int; shared fix: bool;
         fn main() {{ {noise} scope {{ spawn {{ x = 1; }} }} x = 2; if fix {{ x = 1; }} {noise} assert x == 1; }}"
    );
    let rows = ["x = 1; x = 1", "x = 2; x = 2", "if fix false, sees fix = false"];
    assert_tells(&screen(&long, &["--engine", "explicit"]), &rows, &["noise +="]);
    assert_eq!(steps_with(&other_formats(&long, &["--engine", "explicit"]).0, "incidental").len(), 2 * 60 + 2);
}

#[test]
fn the_free_that_lets_an_object_be_reused_is_shown() {
    let reuse = "struct N { v: u8 } fn main() { let old = new N; free old; let young = new N; assert old != young; }";
    assert_tells(&screen(reuse, &[]), &["free old; N#1 = freed", "young = N#1"], &[]);
}

#[test]
fn repeats_and_endless_loops_are_sliced_too() {
    let nested = "shared total: int; shared noise: int;
fn main() { for i in 0..100_000 { noise += 2; for _ in 0..i { total += 1; } } assert total < 1_000_000_000; }";
    assert_tells(&screen(nested, &[]), &["│ ┌ repeat", "total += 1"], &["main 2 noise += 2;"]);
    let spin = "shared noise: int; shared go: bool; shared ready: bool;
fn main() { noise = 5; ready = true; if !ready { go = true; } while !go { } }";
    let rows = ["ready = true; ready = true", "if !ready false", "┌ repeat forever\n│ main 2 while !go true"];
    assert_tells(&screen(spin, &["--termination"]), &rows, &["noise = 5; noise"]);
}

#[test]
fn a_row_of_a_repeat_is_true_of_every_round() {
    let source = "shared sum: int; shared last: int;
fn main() { for i in 0..1_000 { last = 7; spawn { sum += 1 + 0 * i; } } await sum == 0; assert last < 0; }";
    let rows = ["repeat 1,000 ×, for k = 0, 1, …", "starts #1+k spawn@2 with i = 0 … 999", "last = 7; last = 7"];
    assert_tells(&screen(source, &["--engine", "explicit", "--full-trace"]), &rows, &["+i"]);
}

#[test]
fn a_long_story_is_joined_before_anything_is_cut() {
    let turns: String = (0..12).map(|turn| format!("serve({});\n", turn * turn)).collect();
    let source = format!(
        "use std::sync; shared m: Mutex; shared a: int; shared b: int;
         fn serve(n: int) {{ m.lock(); a += n; b += a; m.unlock(); }}
         fn main() {{ {turns} assert b < 0; }}"
    );
    let told = screen(&source, &["--engine", "explicit"]);
    assert_tells(
        &told,
        &["serve: m.lock(); ⋯ m.unlock(); a = 1, b = 1\n", "a = 506", "--full-trace"],
        &["lines folded"],
    );
    assert!(told.lines().count() < 55, "{told}");
}

#[test]
fn threads_are_numbered_as_they_start() {
    let told = screen(include_str!("../../examples/refcount.rpl"), &["--engine", "presburger"]);
    let number = |rest: &str| rest.split([' ', '+']).next().unwrap().parse::<u64>().unwrap();
    let started: Vec<u64> = told.split("starts #").skip(1).map(number).collect();
    assert!(started[0] == 1 && started.is_sorted() && started.last() == Some(&(1 << 32)), "{told}");
}

#[test]
fn a_proof_says_what_it_leaves_unchecked_and_what_its_message_means() {
    let inversion = "use std::sync; shared a: Mutex; shared b: Mutex;
fn main() { spawn { a.lock(); b.lock(); b.unlock(); a.unlock(); } b.lock(); a.lock(); a.unlock(); b.unlock(); }";
    assert_tells(&screen(inversion, &[]), &["note: deadlock was not checked; ask with --deadlock"], &[]);
    let report = verify(inversion, &["--format", "json", "--deny-warnings"]);
    assert_eq!((report.code, &report.json()["unchecked"]), (0, &json!(["deadlock"])));
    assert_tells(&screen(inversion, &["--stuck"]), &[], &["note:"]);
    let no_waits = "shared freed: bool; fn main() { detach { assert !freed, \"use after free\"; } }";
    assert_tells(
        &screen(no_waits, &[]),
        &["proved: assertion at a.rpl:1:42 never fails with \"use after free\""],
        &["note:"],
    );
}

#[test]
fn explanations_and_bounds_are_in_the_programs_terms() {
    let jargon = ["phase ", "phases,", "frame", "control", "Parikh", "finite state", "freed != 1", "freed == 0"];
    let fixed = screen(include_str!("../../examples/refcount_fixed.rpl"), &["--explain", "--engine", "prover"]);
    assert_tells(&fixed, &["by an inductive invariant"], &jargon);
    let counting = "shared n: int; fn main() { while * { spawn { n += 1; } } assert n >= 0; }";
    assert_tells(&screen(counting, &["--explain", "--engine", "presburger"]), &["by one formula"], &jargon);
    let toggle = "shared on: bool; shared n: int; fn main() { loop { on = !on; n += 1; assert n > 0; } }";
    let bounded = ["in which all steps but 2 only start threads", "(--phases 3)", "the bounds that were asked for"];
    assert_tells(&screen(toggle, &["--engine", "presburger", "--phases", "3"]), &bounded, &jargon);
}
