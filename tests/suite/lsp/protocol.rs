//! The life of the server, and diagnostics as documents change.

use std::io::Write;

use super::*;

#[test]
fn an_error_comes_and_goes_with_edits() {
    let mut editor = Editor::without_verification();
    let text = "shared x: int;\r\nfn main() {\r\n    /* 😀 */ x = 1;\r\n}\r\n";
    let uri = editor.open("a.rpl", text);
    assert_eq!(editor.client.diagnostics(&uri, 1), json!([]));

    let one = json!({ "start": position(text, "1;"), "end": position(text, "1$;") });
    let broken = editor.client.change(&uri, 2, json!({ "range": one, "text": "true" }));
    let range = json!({ "start": { "line": 2, "character": 17 }, "end": { "line": 2, "character": 21 } });
    assert_eq!((each(&broken, "/code"), each(&broken, "/range")), (vec![&json!("E0020")], vec![&range]));

    assert_eq!(editor.client.change(&uri, 3, json!({ "range": range, "text": "1;\r\nx = 2" })), json!([]));
}

#[test]
fn unsaved_text_is_seen_across_imports() {
    let mut editor = Editor::without_verification();
    editor.folder.write("lib.rpl", "fn help() { missing(); }");
    let main = editor.open("main.rpl", "use \"lib.rpl\";\nconst N = 1;\nfn main() { help(); assert N > 0; }");
    let library = editor.uri("lib.rpl");
    let codes_of = |editor: &mut Editor, uri: &str| {
        let published = editor.client.notification("textDocument/publishDiagnostics", |params| params["uri"] == uri);
        json!(each(&published["diagnostics"], "/code"))
    };
    assert_eq!([&main, &library].map(|uri| codes_of(&mut editor, uri)), [json!([]), json!(["E0010"])]);

    editor.open("lib.rpl", "fn help(n: 0..N) { }");
    assert_eq!([&main, &library].map(|uri| codes_of(&mut editor, uri)), [json!(["E0021"]), json!([])]);

    editor.client.notify("textDocument/didClose", json!({ "textDocument": { "uri": library } }));
    assert_eq!([&main, &library].map(|uri| codes_of(&mut editor, uri)), [json!([]), json!(["E0010"])]);

    editor.client.notify("textDocument/didClose", json!({ "textDocument": { "uri": main } }));
    assert_eq!(codes_of(&mut editor, &library), json!([]));
}

#[test]
fn rewrite_systems_and_nameless_buffers_get_diagnostics() {
    let mut editor = Editor::new(json!({}));
    let uri = editor.open("a.gtrs", "\nrule rule rule");
    let diagnostics = editor.client.diagnostics(&uri, 1);
    assert!(
        diagnostics[0]["code"].as_str().unwrap().starts_with("E1") && diagnostics[0]["range"]["start"]["line"] == 1,
        "{diagnostics}"
    );
    assert_eq!(editor.ask("hover", &uri, json!({ "position": position("", "") })), Value::Null);

    editor.client.open("untitled:Untitled-1", "fn main() { assert false; }");
    let status = editor.client.status(1, "done");
    assert_eq!([&status["verdict"], &status["checks"][0]["location"]["uri"]], ["violated", "untitled:Untitled-1"]);
}

#[test]
fn malformed_messages_are_refused_and_the_server_goes_on() {
    let folder = Folder::new();
    let mut client = Client::start(folder.path());
    assert_eq!(client.request("textDocument/hover", json!({}))["error"]["code"], -32002);
    client.initialize(json!({}));

    client.send("{ not json");
    assert!(client.message(|message| message["error"]["code"] == -32700)["id"].is_null());
    client.input.as_mut().unwrap().write_all(b"noise\r\n\r\nContent-Length: many\r\n\r\n").unwrap();
    client.notify("textDocument/didOpen", json!({ "textDocument": 7 }));
    client.notify(
        "textDocument/didChange",
        json!({ "textDocument": { "uri": "file:///none.rpl", "version": 2 }, "contentChanges": [] }),
    );
    assert_eq!(client.request("textDocument/hover", json!({ "position": "here" }))["error"]["code"], -32602);
    assert_eq!(client.request("no/such/method", json!({}))["error"]["code"], -32601);
    client.notify("workspace/didChangeConfiguration", json!({ "settings": { "rplc": { "timeout": "soon" } } }));
    client.notification("window/showMessage", |shown| shown["message"].as_str().unwrap().contains("settings"));

    client.open("untitled:a", "fn f() { }");
    let far = json!({ "line": 99, "character": 99 });
    let backwards = json!({ "range": { "start": far, "end": position("", "") }, "text": " x" });
    assert_eq!(each(&client.change("untitled:a", 2, backwards), "/code"), ["E0004"]);
}

#[test]
fn the_exit_code_says_whether_there_was_a_shutdown() {
    for (shuts_down, code) in [(true, 0), (false, 1)] {
        let mut editor = Editor::new(json!({}));
        if shuts_down {
            assert_eq!(editor.client.request("shutdown", Value::Null).get("result"), Some(&Value::Null));
            assert_eq!(editor.client.request("textDocument/hover", json!({}))["error"]["code"], -32600);
        }
        editor.client.notify("exit", Value::Null);
        assert_eq!(editor.client.process.wait().unwrap().code(), Some(code));
    }
}

#[test]
fn a_client_gets_only_the_forms_that_it_asks_for() {
    let mut editor = Editor::with_capabilities(json!({}), json!({ "timeout": 100 }));
    let text = "struct Pool { free: int }\n/// Helps.\nfn help(n: int) { }\nfn main() { help(1); n++; }";
    let uri = editor.open("a.rpl", text);
    let at = |needle| json!({ "position": position(text, needle) });
    let hover = editor.ask("hover", &uri, at("help(1"));
    assert_eq!(hover["contents"], json!({ "kind": "plaintext", "value": "fn help(n: int)\n\nHelps." }));
    assert_eq!(editor.ask("signatureHelp", &uri, at("help($1"))["signatures"][0]["documentation"]["kind"], "plaintext");
    let items = editor.ask("completion", &uri, at("he$lp(1"));
    assert!(
        each(&items, "/kind").iter().all(|kind| kind.as_u64().unwrap() <= 18)
            && !items.to_string().contains("markdown")
    );

    let symbols = editor.ask("documentSymbol", &uri, json!({}));
    assert_eq!(each(&symbols, "/name"), ["Pool", "free", "help", "main"]);
    let (pool, free) = (&symbols[0], &symbols[1]);
    assert_eq!(
        [&pool["kind"], &free["containerName"], &free["location"]["uri"]],
        [&json!(5), &json!("Pool"), &json!(uri)]
    );
    assert_eq!(editor.ask("codeAction", &uri, json!({ "range": whole_file() })), Value::Null);

    editor.client.change(&uri, 2, json!({ "text": "fn main() { }" }));
    editor.client.status(2, "done");
    assert!(editor.client.unread.iter().all(|message| message["id"].is_null() && message["method"] != "$/progress"));
}

#[test]
fn a_client_that_can_watch_files_is_asked_to() {
    let capabilities = json!({ "workspace": { "didChangeWatchedFiles": { "dynamicRegistration": true } } });
    let mut editor = Editor::with_capabilities(capabilities, json!({}));
    let asked = editor.client.notification("client/registerCapability", |_| true);
    assert_eq!(asked["registrations"][0]["registerOptions"]["watchers"], json!([{ "globPattern": "**/*.rpl" }]));
}
