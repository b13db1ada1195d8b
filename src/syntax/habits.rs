//! Recognises what is written in Rust, C, Go, Python or Promela, and shows the RPL for it.

use super::token::Token;
use super::wording::Mistake;
use crate::diagnostic::Diagnostic;
use crate::source::Span;

pub fn recognise(mistake: &Mistake<'_>) -> Option<Diagnostic> {
    let habit = foreign_start(mistake)
        .or_else(|| declaration(mistake))
        .or_else(|| operator(mistake))
        .or_else(|| statement(mistake))?;
    let error = Diagnostic::error("E0005", habit.message).label(habit.span, "not RPL").hint(habit.hint);
    Some(match habit.replacement {
        Some(text) if text.is_empty() => error.fix("Remove it", habit.span, text),
        Some(text) => error.fix(format!("Write `{}`", text.trim()), habit.span, text),
        None => error,
    })
}

struct Habit {
    span: Span,
    message: String,
    hint: String,
    replacement: Option<String>,
}

impl Habit {
    fn new(span: Span, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Habit { span, message: message.into(), hint: hint.into(), replacement: None }
    }

    fn write(self, replacement: impl Into<String>) -> Self {
        Habit { replacement: Some(replacement.into()), ..self }
    }
}

/// A statement or item that starts with another language's keyword.
fn foreign_start(mistake: &Mistake<'_>) -> Option<Habit> {
    let word = mistake.word(0);
    if mistake.at > 2 && !matches!(word, "switch" | "elif" | "elsif" | "sync" | "synchronized") {
        return None;
    }
    let top_level = mistake.expects("shared");
    let (hint, replacement) = match word {
        "go" => ("start a thread with `spawn work();`", Some("spawn")),
        "run" => ("start a process with `spawn work();`", Some("spawn")),
        "func" | "function" | "def" | "inline" => ("declare a function with `fn name(a: int) { … }`", Some("fn")),
        "void" => ("declare a function with `fn name(a: int) { … }`", Some("fn")),
        "proctype" | "active" => ("declare `fn name() { … }`, and start it from `main` with `spawn name();`", None),
        "init" if top_level => ("a program starts in `fn main() { … }`", Some("fn main()")),
        "var" | "val" | "auto" | "static" | "volatile" | "global" | "let" if top_level => {
            ("outside functions, variables are declared `shared x: int = 0;`", Some("shared"))
        }
        "var" | "val" | "auto" => ("declare a local with `let x = 0;`", Some("let")),
        "do" if mistake.token(1) == Some(Token::OpenBrace) => ("write `loop { …; if !condition { break; } }`", None),
        "do" | "od" => ("write `loop { either { await guard; … } or { … } }`", None),
        "switch" => ("write `match value { State::Idle => { … } _ => { … } }`, or a chain of `else if`", None),
        "fence" | "atomic_thread_fence" => ("every step is sequentially consistent; leave it out", None),
        "elif" | "elsif" | "elseif" => ("write `else if`", Some("else if")),
        "d_step" => ("write `atomic { … }`", Some("atomic")),
        "synchronized" | "sync" => ("take a `Mutex` of `std::sync`, or write `atomic { … }`", None),
        "skip" | "pass" => ("a block may be empty: `{ }`", None),
        "goto" => ("label a loop, `'retry: loop { … }`, and write `continue 'retry;` or `break 'retry;`", None),
        "delete" => ("write `free node;`", Some("free")),
        "pub" | "public" | "private" | "export" => ("every item is visible to the whole program", Some("")),
        "async" => ("any function can run as a thread: `spawn work();`", Some("")),
        "import" | "mod" | "package" | "include" => ("write `use std::sync;` or `use \"file.rpl\";`", None),
        "mtype" => ("write `enum State { Idle, Busy }`", None),
        "typedef" | "class" => ("write `struct Pool { free: int }` or `type Id = 0..4;`", None),
        "chan" => ("write `use std::channel;` and `shared c: Chan<u8, 1>;`", None),
        "ltl" | "never" => ("write `invariant c;`, `eventually c;` or `whenever p eventually q;`", None),
        _ => return None,
    };
    let message = match word {
        "let" => "`let` declares a local, and stands only in a function".to_owned(),
        "do" | "od" if mistake.token(1) != Some(Token::OpenBrace) => "RPL has no `do … od`".to_owned(),
        _ => format!("RPL has no `{word}`"),
    };
    Some(Habit { replacement: replacement.map(str::to_owned), ..Habit::new(mistake.span(0), message, hint) })
}

fn declaration(mistake: &Mistake<'_>) -> Option<Habit> {
    let at = mistake.at;
    let (previous, found) = (mistake.word(at.wrapping_sub(1)), mistake.word(at));
    let span = mistake.span(at);
    let is_name = |index| mistake.token(index) == Some(Token::Name);
    Some(match (mistake.word(0), previous, found) {
        (_, "mut", _) if mistake.word(at.wrapping_sub(2)) == "&" => {
            let span = Span { end: span.start, ..mistake.span(at - 1) };
            Habit::new(span, "RPL has no `mut`", "every reference can write: write `&Node`").write("")
        }
        ("let" | "shared" | "fn" | "for", "mut", _) if mistake.token(at) != Some(Token::Colon) => {
            let span = Span { end: span.start, ..mistake.span(at - 1) };
            Habit::new(span, "RPL has no `mut`", "every variable can be assigned: write `let x = 0;`").write("")
        }
        (_, "&", "int" | "bool" | "[" | "(") if matches!(mistake.word(at.wrapping_sub(2)), ":" | "<" | "->") => {
            Habit::new(span, "only an object has a reference", "wrap the value: `struct Cell { value: int }`, `&Cell`")
        }
        ("fn", _, "<") if at == 2 => {
            Habit::new(span, "a function has no generic parameters", "make it a method of a generic struct")
        }
        ("impl", _, "<") if at == 1 => {
            Habit::new(span, "the parameters of an `impl` follow its name", "write `impl Ring<T, N> { … }`")
        }
        ("fn", "(", "&") => {
            let last = at + usize::from(mistake.word(at + 1) == "mut");
            let span = Span { end: mistake.span(last + 1).start, ..span };
            Habit::new(span, "`self` takes no `&`", "`self` is a reference already").write("")
        }
        ("#", _, _) if at == 0 => {
            let hint = match mistake.word(1) {
                "define" => "write `const N = 4;`",
                "include" => "write `use \"file.rpl\";`",
                _ => "comments start with `//`",
            };
            Habit::new(span, "RPL has no `#` directives, attributes or comments", hint)
        }
        (ty @ ("int" | "bool" | "byte" | "bit" | "short" | "long" | "unsigned"), _, _) if at <= 1 && is_name(1) => {
            let (name, ty) = (mistake.word(1), if matches!(ty, "bool" | "bit") { "bool" } else { "int" });
            let habit = |hint: String| Habit::new(mistake.span(0).to(mistake.span(1)), "a type follows the name", hint);
            if mistake.word(2) == "(" {
                return Some(habit(format!("write `fn {name}(a: int) -> {ty} {{ … }}`")));
            }
            let written = format!("{} {name}: {ty}", if mistake.expects("shared") { "shared" } else { "let" });
            habit(format!("write `{written} = …;`")).write(written)
        }
        ("shared" | "const" | "let" | "fn" | "struct", _, "int" | "bool")
            if is_name(at + 1) && mistake.expects("name") =>
        {
            let written = format!("{}: {found}", mistake.word(at + 1));
            Habit::new(span.to(mistake.span(at + 1)), "a type follows the name", format!("write `{written}`"))
                .write(written)
        }
        ("shared", _, "=" | ";") if at == 2 => {
            let ty = if matches!(mistake.word(3), "true" | "false") { "bool" } else { "int" };
            let hint = format!("write `shared {previous}: {ty} = …;`");
            Habit::new(mistake.span(1), "a shared variable needs a type", hint).write(format!("{previous}: {ty}"))
        }
        ("const", _, ":") if at == 2 => {
            let habit = Habit::new(span, "a constant has no written type", format!("write `const {previous} = …;`"));
            if mistake.word(4) == "=" { Habit { span: span.to(mistake.span(3)), ..habit }.write("") } else { habit }
        }
        ("let", _, ";") if mistake.expects("=") => {
            Habit::new(span, "a local needs a value", "write `let x = 0;`, or `let x: int = *;` for any value")
        }
        (";", _, _) if at == 0 => Habit::new(span, "no `;` follows an item that ends in `}`", "remove it").write(""),
        ("struct" | "enum", _, ";") if mistake.expects(",") => {
            Habit::new(span, "fields and variants are separated by `,`", "write `,`").write(",")
        }
        ("fn", ")", ":") => Habit::new(span, "a result type follows `->`", "write `fn f() -> int`").write(" ->"),
        ("use", "::", "{" | "*") => {
            Habit::new(span, "`use` brings in a whole module", "write one `use std::sync;` for each module")
        }
        (word, _, _) if at == 0 && mistake.token(0)?.starts_item() && mistake.expects("return") => {
            Habit::new(span, format!("`{word}` cannot stand inside a function"), "move it to the top level of the file")
        }
        _ => return None,
    })
}

fn operator(mistake: &Mistake<'_>) -> Option<Habit> {
    let at = mistake.at;
    let span = mistake.span(at);
    // The two characters that start at a token, if the next token touches it.
    let pair = |index: usize| {
        let touches = mistake.tokens.get(index + 1)?.span.start == mistake.span(index).end;
        let span = mistake.span(index).to(mistake.span(index + 1));
        touches.then(|| (&mistake.text[span.range()], span, index))
    };
    for (signs, span, index) in [Some(at), at.checked_sub(1), at.checked_sub(2)].into_iter().flatten().filter_map(pair)
    {
        let missing = format!("RPL has no `{signs}`");
        return Some(match signs {
            "++" | "--" => {
                let update = format!("{}= 1", &signs[..1]);
                let habit = Habit::new(span, missing, format!("write `x {update};`, as a statement of its own"));
                let whole = index == at && at > 0 && mistake.expects("+=");
                if whole { habit.write(format!(" {update}")) } else { habit }
            }
            ":=" if index == 1 && mistake.token(0) == Some(Token::Name) => {
                let hint = "declare a local with `let x = 0;`, and assign with `x = 0;`";
                Habit::new(mistake.span(0).to(span), missing, hint).write(format!("let {} =", mistake.word(0)))
            }
            "===" | "!==" | "<>" => {
                let written = if signs == "===" { "==" } else { "!=" };
                Habit::new(span, missing, format!("write `{written}`")).write(written)
            }
            "<-" if index == at => Habit::new(span, missing, "a `Chan` has the methods `send(value)` and `recv()`"),
            _ => continue,
        });
    }
    let after_operand = mistake.expects("==");
    let written = |sign: &str, hint: &str| {
        Habit::new(span, format!("`{}` is not an operator", mistake.word(at)), format!("{hint} `{sign}`")).write(sign)
    };
    Some(match mistake.word(at) {
        "=" if after_operand => {
            Habit::new(span, "an assignment is a statement, not an expression", "to compare, write `==`").write("==")
        }
        "==" if mistake.expects("+=") => {
            Habit::new(span, "a comparison is not a statement", "assign with `=`, or wait for it with `await a == b;`")
        }
        "and" if after_operand => written("&&", "for conjunction, write"),
        "or" if after_operand => written("||", "for disjunction, write"),
        "~" => Habit::new(span, "`~` is not an operator", "for the complement of an integer, write `!`").write("!"),
        "|" | "||" if mistake.expects("integer") && mistake.expects("!") => Habit::new(
            span,
            "RPL has no closures",
            "write `spawn { … }` for a thread; otherwise pass an enum, and `match` on it",
        ),
        "->" if after_operand && mistake.word(0) != "fn" => written("=>", "for a field, write `.`; for implication,"),
        "->" if mistake.expects(".") => written(".", "for a field or a method, write"),
        "?" if after_operand => Habit::new(span, "RPL has no `? :`", "write `if condition { a } else { b }`"),
        "new" if mistake.token(at) == Some(Token::New) => {
            Habit::new(span, "`new` stands only as the whole value of a `let`", "write `let node = new Node;` first")
        }
        word if word.starts_with('\'') && mistake.expects("integer") => {
            Habit::new(span, "RPL has no characters or single quotes", "write a message in `\"…\"`")
        }
        "as" if after_operand => Habit::new(span, "`as` takes the name of a machine integer", "write `x as u8`"),
        _ if mistake.word(at.wrapping_sub(1)) == "not" => {
            Habit::new(mistake.span(at - 1), "`not` is not an operator", "for negation, write `!`").write("!")
        }
        _ => return None,
    })
}

fn statement(mistake: &Mistake<'_>) -> Option<Habit> {
    let at = mistake.at;
    let span = mistake.span(at);
    let (first, previous, found) = (mistake.word(0), mistake.word(at.wrapping_sub(1)), mistake.word(at));
    let ends_block = mistake.tokens.last().is_some_and(|last| last.token == Token::CloseBrace)
        && mistake.tokens.iter().all(|lexeme| !matches!(lexeme.token, Token::Semicolon | Token::OpenBrace));
    let is_value = matches!(
        mistake.token(0)?,
        Token::Name | Token::Receiver | Token::Integer | Token::True | Token::False | Token::Minus | Token::Not
    ) && (mistake.expects("+=") || mistake.expects("return"));
    Some(match (first, previous, found) {
        ("for", _, _) if at <= 2 && found != "{" && matches!(found, "(" | "=" | ":" | "int" | "let") => {
            Habit::new(span, "RPL has no three-part `for`", "write `for i in 0..n { … }`")
        }
        ("for", "for", "{") => Habit::new(mistake.span(0), "`for` needs a range", "write `loop { … }`").write("loop"),
        ("if", "if", "::") => {
            Habit::new(span, "RPL has no `if … fi`", "write `either { await guard; … } or { … }`, or `if` and `else`")
        }
        ("fork", _, _) if at == 0 => {
            let hint = "write `let h = fork work();` to join it later, or `spawn work();`";
            Habit::new(span, "the handle of a `fork` needs a name", hint).write("spawn")
        }
        (_, "fork", "{") => {
            Habit::new(span, "`fork` takes a call", "put the block in a function, or write `spawn { … }`")
        }
        (_, "=", "spawn") => Habit::new(span, "`spawn` gives no handle", "write `let h = fork work();`").write("fork"),
        (_, ".", "join" | "await") => {
            Habit::new(span, format!("`{found}` is not a method"), "wait for a thread with `join handle`")
        }
        (_, "join", "(") => Habit::new(span, "`join` takes a plain name", "write `join handle`"),
        ("assert" | "invariant", _, ",") if mistake.expects(")") && mistake.token(at + 1) == Some(Token::Text) => {
            Habit::new(span, format!("`{first}` is not a call"), format!("write `{first} condition, \"message\";`"))
        }
        (_, _, "!") if at == 1 && mistake.word(2) == "(" => {
            Habit::new(span, "RPL has no macros", "state a check as `assert condition, \"message\";`")
        }
        (_, _, "(" | "::") if mistake.word(at.wrapping_sub(2)) == "::" || (found == "::" && at == 1) => {
            let hint = "make objects with `shared m: Mutex;` or `let m = new Mutex;`, and call methods as `m.lock();`";
            Habit::new(span, "`::` only names a variant of an enum", hint)
        }
        (_, "*", _) if mistake.expects("{") || mistake.expects(";") => Habit::new(
            mistake.span(at - 1),
            "`*` means any value, and stands alone",
            "name the value first: `let choice: bool = *;`. References need no `*`",
        ),
        ("select", _, _) if previous == "case" => {
            Habit::new(span, "RPL has no `case`", "write `select { job = jobs.recv() => { … } default => { … } }`")
        }
        ("match", _, "if") if mistake.expects("=>") => Habit::new(
            span,
            "an arm has no guard",
            "test the condition inside the arm, or add it to the subject: `match (x, ready)`",
        ),
        (_, _, "{") if mistake.word(at.wrapping_sub(2)) == "=" && previous.starts_with(char::is_uppercase) => {
            Habit::new(
                span,
                "an object is not a value",
                format!("write `let name = new {previous} {{ … }};`, or use a tuple"),
            )
        }
        ("match", "=>", _) if mistake.expects("{") => {
            Habit::new(span, "an arm of a `match` statement is a block", "write `State::Idle => { … }`")
        }
        ("if" | "while" | "for" | "else", _, _) if mistake.expects("{") && !mistake.expects("return") => {
            let hint = format!(
                "write `{first} {}{{ … }}`, also around one statement",
                if first == "else" { "" } else { "… " }
            );
            Habit::new(mistake.end_of(at - 1), format!("the body of `{first}` needs braces"), hint)
        }
        _ if mistake.token(at) == Some(Token::Text) && mistake.expects("integer") => {
            Habit::new(span, "a string is not a value", "strings are only the messages of checks; use an `enum`")
        }
        (_, _, ";") if mistake.expects("+=") => {
            Habit::new(span, "a value is not a statement", "assign it with `=`, or call it with `()`")
        }
        _ if is_value && ends_block => {
            let whole = mistake.span(0).to(mistake.span(mistake.tokens.len().checked_sub(2)?));
            let written = format!("return {};", &mistake.text[whole.range()]);
            Habit::new(whole, "a block has no value", "to give a result, write `return value;`").write(written)
        }
        _ => return None,
    })
}
