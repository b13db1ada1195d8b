//! Hover, navigation, completion and editing, all in a file with syntax errors, CRLF and a character outside the BMP.

use super::*;

const LINES: &str = "use std::sync;
use \"lib.rpl\";
enum Mode { Idle, Busy }
struct Pool { free: int, guard: Mutex }
impl Pool {
    /// Takes some.
    fn take(self, count: int, mode: Mode) { self.free -= count; }
}
shared pools: [Pool; N];
fn main() {
    let amount = 2;
    /* 😀 */ pools[0].take(amount, Mode::Idle);
    pools[1].guard.lock();
    pools[amount].guard.;
    pools[0].take(min(1, 2), Mode::;
    amount++;
    help();
}
";

const LIBRARY: &str = "/// The number of pools.\nconst N = 3;\nfn help() { let amount = N; }\n";

struct Opened {
    editor: Editor,
    uri: String,
}

impl Opened {
    fn new() -> Opened {
        let mut editor = Editor::without_verification();
        editor.folder.write("lib.rpl", LIBRARY);
        let uri = editor.open("main.rpl", &LINES.replace('\n', "\r\n"));
        Opened { editor, uri }
    }

    fn at(&mut self, method: &str, needle: &str) -> Value {
        self.editor.ask(method, &self.uri, json!({ "position": position(LINES, needle) }))
    }

    fn rename(&mut self, needle: &str, name: &str) -> Value {
        let params =
            json!({ "textDocument": { "uri": self.uri }, "position": position(LINES, needle), "newName": name });
        self.editor.client.request("textDocument/rename", params)
    }

    fn completions(&mut self, needle: &str) -> Vec<String> {
        let items = self.at("completion", needle);
        let mut labels: Vec<String> =
            each(&items, "/label").iter().map(|label| label.as_str().unwrap().to_owned()).collect();
        labels.sort();
        labels
    }
}

#[test]
fn hover_shows_declarations_and_their_comments() {
    let mut opened = Opened::new();
    for (needle, code, comment) in [
        ("].$take(amount", "fn take(self, count: int, mode: Mode)", "\n\nTakes some."),
        ("$N]", "const N = 3", "\n\nThe number of pools."),
        ("$lock()", "fn lock(self)", "\n\nWaits until the mutex is free, and takes it."),
        ("(amo$unt,", "let amount: int", ""),
        ("$guard.;", "guard: Mutex", ""),
    ] {
        assert_eq!(opened.at("hover", needle)["contents"]["value"], format!("```rpl\n{code}\n```{comment}"));
    }
    assert_eq!(opened.at("hover", "(amo$unt,")["range"]["start"], json!({ "line": 11, "character": 27 }));
}

#[test]
fn definitions_are_found_in_imports_and_in_the_library() {
    let mut opened = Opened::new();
    assert_eq!(opened.at("definition", "$Idle);")["range"]["start"], position(LINES, "Idle,"));
    let imported = opened.at("definition", "help");
    assert_eq!(
        (&imported["uri"], &imported["range"]["start"]),
        (&json!(opened.editor.uri("lib.rpl")), &position(LIBRARY, "help"))
    );
    assert_eq!(opened.at("definition", "lib.rpl")["uri"], imported["uri"]);

    let lock = opened.at("definition", "lock()");
    let uri = lock["uri"].as_str().unwrap();
    let module = std::fs::read_to_string(uri.strip_prefix("file://").unwrap()).unwrap();
    assert_eq!(lock["range"]["start"], position(&module, "fn $lock("));
    opened.editor.client.open(uri, &module);
    assert_eq!(opened.editor.client.diagnostics(uri, 1), json!([]));
    let field = opened.editor.ask("definition", uri, json!({ "position": position(&module, "self.$locked") }));
    assert_eq!(field["range"]["start"], position(&module, "locked: bool"));
}

#[test]
fn references_and_renaming_reach_broken_statements_and_other_files() {
    let mut opened = Opened::new();
    let mentions = ["amount = 2", "amount, Mode", "amount].guard", "amount++"].map(|needle| position(LINES, needle));
    assert_eq!(each(&opened.at("references", "amount = 2"), "/range/start"), mentions.each_ref());
    assert_eq!(each(&opened.at("documentHighlight", "amount++"), "/range/start"), mentions.each_ref());
    assert_eq!(opened.at("prepareRename", "amo$unt++")["start"], mentions[3]);

    let changes = &opened.rename("N]", "POOLS")["result"]["changes"];
    assert_eq!(each(&changes[&opened.uri], "/range/start"), [&position(LINES, "N]")]);
    assert_eq!(
        each(&changes[opened.editor.uri("lib.rpl")], "/range/start"),
        ["N =", "N;"].map(|it| position(LIBRARY, it)).each_ref()
    );
    for (needle, name) in [
        ("lock()", "grab"),
        ("amount++", "pools"),
        ("amount++", "while"),
        ("N]", "count"),
        ("free", "guard"),
        ("main", "start"),
    ] {
        assert_eq!(opened.rename(needle, name)["error"]["code"], -32803, "{needle} to {name}");
    }
}

#[test]
fn completion_offers_what_fits() {
    let mut opened = Opened::new();
    assert_eq!(opened.completions("guard.$;"), ["lock", "try_lock", "unlock"]);
    assert_eq!(opened.completions("pools[1].gu$ard"), ["free", "guard", "take"]);
    assert_eq!(opened.completions("Mode::$;"), ["Busy", "Idle"]);
    assert_eq!(opened.completions("std::$sync"), ["atomic", "channel", "collections", "rc", "sync"]);
    assert_eq!(opened.completions("/* $😀"), [""; 0]);
    let plain = opened.completions("he$lp");
    let offers = |name: &str| plain.iter().any(|label| label == name);
    assert_eq!(
        ["amount", "help", "pools", "Mutex", "forall", "min", "count"].map(offers),
        [true, true, true, true, true, true, false]
    );
}

#[test]
fn the_words_of_properties_are_completed_and_explained() {
    let mut editor = Editor::without_verification();
    let text =
        "check races, st\nconst A = 1;\nfairness weak;\nshared b: bool;\nwhenever b eventually !b;\nreachable b;\n";
    let uri = editor.open("a.rpl", text);
    let mut ask = |method, needle| editor.ask(method, &uri, json!({ "position": position(text, needle) }));
    assert_eq!(each(&ask("completion", "races, st$"), "/label"), ["deadlock", "races", "stuck", "termination"]);
    assert_eq!(each(&ask("completion", "fairness $"), "/label"), ["weak", "strong"]);
    let offered = ask("completion", "sha$red");
    for word in ["check", "fairness", "whenever", "eventually", "reachable"] {
        assert!(each(&offered, "/label").contains(&&json!(word)), "{word}");
        assert!(ask("hover", word)["contents"]["value"].as_str().is_some_and(|text| text.ends_with('.')), "{word}");
    }
}

#[test]
fn signature_help_follows_the_argument() {
    let mut opened = Opened::new();
    let help = opened.at("signatureHelp", "2), $Mode::;");
    assert_eq!(
        [&help["signatures"][0]["label"], &help["activeParameter"]],
        [&json!("fn take(self, count: int, mode: Mode)"), &json!(1)]
    );
    assert_eq!(opened.at("signatureHelp", "min($1")["activeParameter"], 0);
    assert_eq!(opened.at("signatureHelp", "amount++"), Value::Null);
}

#[test]
fn symbols_and_semantic_tokens_describe_the_file() {
    let Opened { mut editor, uri } = Opened::new();
    let symbols = editor.ask("documentSymbol", &uri, json!({}));
    assert_eq!(each(&symbols, "/name"), ["Mode", "Pool", "impl Pool", "pools", "main"]);
    assert_eq!(each(&symbols[1]["children"], "/detail"), ["free: int", "guard: Mutex"]);

    let uri = editor.open("b.rpl", "/* 😀\n*/ shared match: int;");
    let (keyword, comment, ty, variable, declared_shared) = (0, 3, 4, 9, 5);
    let tokens = [
        [0, 0, 5, comment, 0],
        [1, 0, 2, comment, 0],
        [0, 3, 6, keyword, 0],
        [0, 7, 5, variable, declared_shared],
        [0, 7, 3, ty, 0],
    ];
    assert_eq!(editor.ask("semanticTokens/full", &uri, json!({}))["data"], json!(tokens.concat()));
}

#[test]
fn quick_fixes_and_formatting_give_edits() {
    let Opened { mut editor, uri } = Opened::new();
    let cursor = position(LINES, "amount++");
    let actions = editor.ask("codeAction", &uri, json!({ "range": { "start": cursor, "end": cursor } }));
    let edit =
        json!({ "range": { "start": position(LINES, "++"), "end": position(LINES, "++$;") }, "newText": " += 1" });
    assert_eq!(actions[0]["edit"]["changes"][&uri], json!([edit]));
    assert_eq!(editor.ask("formatting", &uri, json!({})), json!([]));

    let text = "fn f() {\r\nf( );\r\n}\r\n";
    let uri = editor.open("b.rpl", text);
    let edit =
        json!({ "range": { "start": position(text, "f( )"), "end": position(text, "}") }, "newText": "    f();\r\n" });
    assert_eq!(editor.ask("formatting", &uri, json!({})), json!([edit]));
}

#[test]
fn no_request_fails_anywhere_in_any_half_typed_file() {
    let mut editor = Editor::without_verification();
    let uri = editor.open("a.rpl", "");
    for (version, (cut, _)) in LINES.char_indices().enumerate().step_by(3) {
        let text = &LINES[..cut];
        editor.client.change(&uri, version + 2, json!({ "text": text }));
        for method in ["hover", "completion", "signatureHelp", "references", "documentSymbol", "semanticTokens/full"] {
            editor.ask(method, &uri, json!({ "position": position(text, &format!("{text}$")) }));
        }
    }
}
