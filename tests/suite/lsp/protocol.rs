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
