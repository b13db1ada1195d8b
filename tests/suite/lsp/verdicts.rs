//! Verification in the background.

use super::client::ENDLESS;
use super::*;

const RACE: &str = "const THREADS = 2;
shared x: int;
fn main() {
    par for _ in 0..THREADS {
        let seen = x;
        x = seen + 1;
    }
    assert x == THREADS, \"no update is lost\";
}
";

fn endless() -> String {
    format!("{ENDLESS}fn main() {{ endless(); }}")
}

fn hints(editor: &mut Editor, uri: &str) -> Value {
    json!(each(&editor.ask("inlayHint", uri, json!({ "range": whole_file() })), "/label"))
}

#[test]
fn a_violation_turns_into_a_proof() {
    let mut editor = Editor::new(json!({ "debounce": 0, "timeout": 100 }));
    let uri = editor.open("a.rpl", RACE);
    assert_eq!(editor.client.status(1, "done")["summary"], "1 violated");
    let published =
        editor.client.notification("textDocument/publishDiagnostics", |params| params["diagnostics"] != json!([]));
    let error = &published["diagnostics"][0];
    assert_eq!((&error["severity"], &error["range"]["start"]), (&json!(1), &position(RACE, "assert")));
    assert!(error["message"].as_str().unwrap().contains("no update is lost"), "{error}");
    let steps = each(&error["relatedInformation"], "/location/range/start");
    assert_eq!(steps.iter().filter(|step| ***step == position(RACE, "x = seen")).count(), 2, "{error:#}");
    assert_eq!(hints(&mut editor, &uri), json!(["✗ violated"]));

    let fixed = RACE.replace("x = seen + 1", "x += 1");
    assert_eq!(editor.client.change(&uri, 2, json!({ "text": fixed })), json!([]));
    assert_eq!(editor.client.status(2, "done")["verdict"], "proved");
    assert_eq!(hints(&mut editor, &uri), json!(["✓ proved"]));
    assert_eq!(editor.ask("codeLens", &uri, json!({}))[0]["command"]["title"], "1 proved");
    let hover = editor.ask("hover", &uri, json!({ "position": position(&fixed, "assert") }));
    assert!(hover["contents"]["value"].as_str().unwrap().contains("✓ proved"), "{hover}");
    editor.client.message(|message| message["method"] == "workspace/inlayHint/refresh");
}

#[test]
fn an_edit_ends_a_long_solve_and_drops_its_results() {
    let mut editor = Editor::new(json!({ "debounce": 0, "timeout": 100_000 }));
    let uri = editor.open("a.rpl", &endless());
    let token = editor.answer_create(json!({ "result": null }));
    editor.client.notification("rplc/status", |status| status["summary"] == "1 pending");

    assert_eq!(each(&editor.client.change(&uri, 2, json!({ "text": "fn main() { x; }" })), "/severity"), [1]);
    editor
        .client
        .notification("$/progress", |progress| progress["token"] == token && progress["value"]["kind"] == "end");
    assert_eq!(hints(&mut editor, &uri), json!([]));
    assert!(editor.client.unread.iter().all(|message| message["params"]["state"] != "done"));

    editor.client.change(&uri, 3, json!({ "text": "fn main() { assert true; }" }));
    assert_eq!(editor.client.status(3, "done")["verdict"], "proved");
}

#[test]
fn a_solve_does_not_outlive_the_editor() {
    let mut editor = Editor::new(json!({ "timeout": 100_000 }));
    editor.open("a.rpl", &endless());
    editor.client.status(1, "verifying");
    editor.client.input = None;
    assert_eq!(editor.client.process.wait().unwrap().code(), Some(1));
}

#[test]
fn an_open_check_is_never_shown_as_proved() {
    let mut editor = Editor::new(json!({ "timeout": 100_000 }));
    let uri = editor.open("a.rpl", &endless());
    let token = editor.answer_create(json!({ "result": null }));
    editor.client.notification("$/progress", |progress| progress["value"]["message"] == "1 pending");
    editor.client.notify("window/workDoneProgress/cancel", json!({ "token": token }));
    editor.client.status(1, "done");
    let hint = hints(&mut editor, &uri)[0].to_string();
    assert!(hint.contains("≈ bounded: no failure in") || hint.contains("? unknown: "), "{hint}");
    editor.client.notification("textDocument/publishDiagnostics", |params| params["diagnostics"][0]["severity"] == 3);
}

#[test]
fn settings_choose_what_is_verified_and_when() {
    let constants = json!({ "THREADS": 1, "OF_ANOTHER_FILE": true });
    let mut editor = Editor::new(
        json!({ "verifyOn": "save", "constants": constants, "deadlock": true, "debounce": 0, "timeout": 100 }),
    );
    let uri = editor.open("a.rpl", RACE);
    let status = editor.client.status(1, "done");
    assert_eq!(status["summary"], "2 proved");
    assert_eq!(each(&status["checks"], "/kind"), ["deadlock", "assertion"]);

    editor.client.change(&uri, 2, json!({ "text": RACE.replace("+ 1", "+ 2") }));
    editor.client.status(2, "idle");
    assert_eq!(editor.ask("codeLens", &uri, json!({}))[0]["command"]["title"], "Verify");
    editor.client.notify("textDocument/didSave", json!({ "textDocument": { "uri": uri } }));
    assert_eq!(editor.client.status(2, "done")["summary"], "1 violated, 1 proved");

    editor
        .client
        .notify("workspace/didChangeConfiguration", json!({ "settings": { "verifyOn": "never", "timeout": 100 } }));
    editor.client.request("workspace/executeCommand", json!({ "command": "rplc.verify", "arguments": [uri] }));
    assert_eq!(editor.client.status(2, "done")["summary"], "1 violated");
}

#[test]
fn an_edit_to_an_import_verifies_its_importer_again() {
    let mut editor = Editor::new(json!({ "debounce": 0, "timeout": 100 }));
    let library = editor.open("lib.rpl", "fn help() { assert true; }");
    editor.open("main.rpl", "use \"lib.rpl\"; fn main() { help(); }");
    assert_eq!(editor.client.status(1, "done")["verdict"], "proved");
    editor.client.change(&library, 2, json!({ "text": "fn help() { assert false; }" }));
    assert_eq!(editor.client.status(1, "done")["verdict"], "violated");
    assert_eq!(hints(&mut editor, &library), json!(["✗ violated"]));
}

#[test]
fn an_import_that_appears_or_changes_on_the_disk_is_verified_though_the_editor_says_nothing() {
    let mut editor = Editor::new(json!({ "verifyOn": "save", "timeout": 100 }));
    editor.open("main.rpl", "use \"lib.rpl\"; fn main() { assert N == 1; }");
    editor.client.status(1, "error");
    editor.folder.write("lib.rpl", "const N = 1;");
    assert_eq!(editor.client.status(1, "done")["verdict"], "proved");
    editor.folder.write("lib.rpl", "const N = 22;");
    assert_eq!(editor.client.status(1, "done")["verdict"], "violated");
}

#[test]
fn an_edit_that_changes_nothing_keeps_the_status() {
    let mut editor = Editor::new(json!({ "timeout": 100 }));
    let uri = editor.open("a.rpl", RACE);
    editor.client.status(1, "done");
    editor.client.change(&uri, 2, json!({ "text": RACE }));
    assert_eq!(editor.client.status(2, "done")["summary"], "1 violated");
}

#[test]
fn foreign_settings_change_nothing_and_misspelt_ones_are_reported() {
    let mut editor = Editor::new(json!({ "deadlock": true, "timeout": 100, "path": "rplc" }));
    for settings in [
        json!({ "python": { "timeout": 1 }, "tabSize": 4 }),
        json!({ "deadlok": false }),
        json!({ "rplc": { "deadlock": true, "timeout": 100, "colour": true } }),
        json!({ "python": {}, "rplc": { "verify_on": "never" } }),
    ] {
        editor.client.notify("workspace/didChangeConfiguration", json!({ "settings": settings }));
    }
    editor.open("a.rpl", "fn main() { await false; }");
    assert_eq!(editor.client.status(1, "done")["verdict"], "violated");
    let shown = editor.client.unread.iter().filter(|message| message["method"] == "window/showMessage");
    assert_eq!(
        shown.map(|message| &message["params"]["message"]).collect::<Vec<_>>(),
        [
            "rplc: there is no setting `deadlok`; did you mean `deadlock`?",
            "rplc: there is no setting `colour`",
            "rplc: there is no setting `verify_on`; did you mean `verifyOn`?",
        ]
    );
}

#[test]
fn progress_waits_for_its_token_and_never_uses_one_that_is_refused() {
    let mut editor = Editor::new(json!({ "debounce": 0, "timeout": 100 }));
    let uri = editor.open("a.rpl", "fn main() { }");
    editor.client.status(1, "done");
    editor.answer_create(json!({ "error": { "code": -32603, "message": "no" } }));
    editor.client.change(&uri, 2, json!({ "text": RACE }));
    editor.client.status(2, "done");
    assert!(editor.client.unread.iter().all(|message| message["method"] != "$/progress"));

    let token = editor.answer_create(json!({ "result": null }));
    for kind in ["begin", "end"] {
        let progress = editor.client.notification("$/progress", |_| true);
        assert_eq!((&progress["token"], &progress["value"]["kind"]), (&token, &json!(kind)));
    }
}

#[test]
fn a_message_stays_text() {
    let mut editor = Editor::new(json!({ "timeout": 100 }));
    let text = "fn main() { assert false, \"![a](b) <i> \u{202e}\u{200f}\"; }";
    let uri = editor.open("a.rpl", text);
    let status = editor.client.status(1, "done");
    let hover = editor.ask("hover", &uri, json!({ "position": position(text, "assert") }));
    assert!(hover["contents"]["value"].as_str().unwrap().contains(r"!\[a\](b) \<i> \\u{202e}"), "{hover}");
    let hints = editor.ask("inlayHint", &uri, json!({ "range": whole_file() }));
    let all = json!([status, hover, hints, editor.client.unread]).to_string();
    assert!(!all.contains(['\u{202e}', '\u{200f}']), "{all}");
}

#[test]
fn a_verification_that_runs_out_of_memory_names_the_setting_and_leaves_the_server_well() {
    let mut editor = Editor::new(json!({ "debounce": 0, "timeout": 100, "memory": 85 }));
    let uri = editor.open("a.rpl", "shared x: int; fn main() { assert forall i in 0..390_000: x != i + 1; }");
    // The limit is met in the compiler or in the engines, by the machine.
    let told = editor
        .client
        .message(|message| message["method"] == "window/showMessage" || message["params"]["state"] == "done");
    assert!(told.to_string().contains("`memory` setting") && told["params"]["verdict"] != "proved", "{told}");

    editor.client.change(&uri, 2, json!({ "text": RACE }));
    assert_eq!(editor.client.status(2, "done")["verdict"], "violated");
}
