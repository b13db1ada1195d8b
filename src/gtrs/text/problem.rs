//! What can be wrong with a `.gtrs` file, and the words for it.

use super::{MOST_DIGITS, MOST_NESTING, MOST_RANK, MOST_TERMS};
use crate::diagnostic::{self, Diagnostic};
use crate::source::Span;

/// Later problems are dropped: by then the file is most likely something else altogether.
const MOST_PROBLEMS: usize = 100;

#[derive(Default)]
pub struct Problems {
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
}

pub enum Problem<'a> {
    Character(char),
    Number,
    OpenComment,
    /// `found` is empty at the end of the file. `expected` has the grammar's names of tokens.
    Syntax {
        found: &'a str,
        expected: Vec<&'a str>,
        previous_end: Span,
        on_new_line: bool,
    },
    Limit(Limit),
    Unknown {
        kind: Kind,
        name: &'a str,
        known: Vec<&'a str>,
    },
    /// `what` is a phrase such as "`x` is declared".
    Twice {
        what: String,
        first: Span,
    },
    Rank {
        symbol: &'a str,
        rank: usize,
        first_rank: usize,
        first: Span,
    },
    Missing(&'static str),
    ExpectedNumber,
    ExpectedCondition,
    ChainedComparison,
    Product,
    Divisor,
    NotConstant,
    EmptyRange,
    Unused {
        kind: Kind,
        name: &'a str,
        known: Vec<&'a str>,
    },
}

pub enum Limit {
    Nesting,
    Digits,
    Terms,
    Rank,
    Bound,
}

#[derive(Clone, Copy)]
pub enum Kind {
    Variable,
    Automaton,
    State,
    Symbol,
}

impl Problems {
    pub fn add(&mut self, span: Span, problem: Problem) {
        let list = if matches!(problem, Problem::Unused { .. }) { &mut self.warnings } else { &mut self.errors };
        if list.len() < MOST_PROBLEMS {
            list.push(problem.describe(span));
        }
    }

    /// Lets callers skip costly preparations.
    pub fn is_full(&self) -> bool {
        self.errors.len().max(self.warnings.len()) >= MOST_PROBLEMS
    }
}

impl Problem<'_> {
    fn describe(self, span: Span) -> Diagnostic {
        let error = |code, message: &str, label: &str| Diagnostic::error(code, message).label(span, label);
        match self {
            Problem::Character(character) => stray(character, span),
            Problem::Number => error("E1002", "malformed number", "not a decimal, hexadecimal or binary integer")
                .hint("write integers as `1_000`, `0xff` or `0b101`; a product needs its sign, as in `2 * k`"),
            Problem::OpenComment => Diagnostic::error("E1003", "this comment is never closed")
                .label(Span { end: span.start + 2, ..span }, "it starts here")
                .hint("comments nest, so every `/*` needs its own `*/`"),
            Problem::Syntax { expected, previous_end, on_new_line: true, .. } if expected.contains(&";") => {
                Diagnostic::error("E1004", "missing `;`")
                    .label(previous_end, "expected `;` after this")
                    .hint("end each declaration with `;`")
                    .fix("Add `;`", Span { start: previous_end.end, ..previous_end }, ";")
            }
            Problem::Syntax { found, expected, .. } => unexpected(found, &expected, span),
            Problem::Limit(limit) => {
                let message = match limit {
                    Limit::Nesting => format!("brackets and divisions may nest at most {MOST_NESTING} deep"),
                    Limit::Digits => format!("a number may have at most {MOST_DIGITS} digits"),
                    Limit::Terms => format!("a file may expand by at most {MOST_TERMS} terms"),
                    Limit::Rank => format!("a symbol may have at most {MOST_RANK} children"),
                    Limit::Bound => format!("this bound may be at most {}", u32::MAX),
                };
                error("E1005", &message, "past the limit").hint("make it smaller, or split it into parts")
            }
            Problem::Unknown { kind, name, known } => {
                let (what, remedy) = match kind {
                    Kind::Automaton => ("automaton", format!("define it: `automaton {name} {{ a -> q; accept q; }}`")),
                    _ => ("counter", format!("declare it: `counters {name};`")),
                };
                suggest(error("E1006", &format!("unknown {what} `{name}`"), "not declared").hint(remedy), name, known)
            }
            Problem::Twice { what, first } => error("E1007", &format!("{what} twice"), "again here")
                .label(first, "first here")
                .hint("keep one of them"),
            Problem::Rank { symbol, rank, first_rank, first } => {
                let children = |rank| if rank == 1 { "1 child".to_owned() } else { format!("{rank} children") };
                error("E1008", &format!("symbol `{symbol}` has two ranks"), &format!("{} here", children(rank)))
                    .label(first, format!("{} here", children(first_rank)))
                    .hint(format!("a symbol has one rank; use another name, such as `{symbol}{rank}`"))
            }
            Problem::Missing(keyword) => {
                error("E1009", &format!("the system has no `{keyword}`"), "the file ends here")
                    .hint(format!("add one, such as `{keyword} p, a;` for the tree `a` in control state `p`"))
            }
            Problem::ExpectedNumber => error("E1010", "expected a number, found a condition", "this is true or false")
                .hint("`!` binds tightly, so negate a comparison as `!(x < 3)`; combine conditions with `&&` and `||`"),
            Problem::ExpectedCondition => error("E1010", "expected a condition, found a number", "this is a number")
                .hint("compare it, as in `x != 0`"),
            Problem::ChainedComparison => {
                error("E1010", "comparisons cannot be chained", "a second comparison").hint("write `0 < x && x < 9`")
            }
            Problem::Product => error("E1011", "this product is not linear", "neither factor is a constant")
                .hint("multiply by constants only, as in `3 * x`"),
            Problem::Divisor => error("E1011", "a divisor must be a constant other than 0", "the divisor")
                .hint("divide by constants only, as in `x / 2` or `x % 8`"),
            Problem::NotConstant => error("E1012", "the ends of a range must be constants", "not a constant")
                .hint("write a range such as `0..=3`"),
            Problem::EmptyRange => error("E1012", "this range is empty", "no value lies in it")
                .hint("`0..2` holds 0 and 1; `0..=2` holds 2 as well"),
            Problem::Unused { kind, name, known } => {
                let (message, declaration) = match kind {
                    Kind::State => (format!("no `init` or rule enters state `{name}`"), "states"),
                    _ => (format!("no `init` or rule writes symbol `{name}`"), "alphabet"),
                };
                let warning = Diagnostic::warning("W1001", message).label(span, "so this can never match");
                suggest(warning.hint(format!("if that is meant, list it under `{declaration}`")), name, known)
            }
        }
    }
}

/// Replaces the hint if the name looks like a misspelling.
fn suggest(diagnostic: Diagnostic, name: &str, known: Vec<&str>) -> Diagnostic {
    match (diagnostic::closest(name, known), diagnostic.span()) {
        (Some(meant), Some(span)) => {
            diagnostic.hint(format!("did you mean `{meant}`?")).fix(format!("Change to `{meant}`"), span, meant)
        }
        _ => diagnostic,
    }
}

fn stray(character: char, span: Span) -> Diagnostic {
    let (name, hint) = match character {
        '\u{a0}' | '\u{202f}' => ("no-break space".to_owned(), "replace it with a plain space"),
        '‘' | '’' | '“' | '”' => (format!("smart quote `{character}`"), "names take no quotes"),
        _ if character.is_ascii_graphic() => (
            format!("character `{character}`"),
            match character {
                '&' | '|' => "conditions are combined with `&&` and `||`",
                '"' => "a name is an identifier, without quotes",
                '#' => "comments start with `//`",
                _ => "remove it",
            },
        ),
        _ => (format!("character U+{:04X}", u32::from(character)), "operators are plain ASCII: `->`, `<=`, `!=`, `-`"),
    };
    Diagnostic::error("E1001", format!("unexpected {name}")).label(span, "not part of the format").hint(hint)
}

fn unexpected(found: &str, expected: &[&str], span: Span) -> Diagnostic {
    let has = |token| expected.contains(&token);
    let starts_declaration = has("rule") && !has("name");
    let mut wanted = Vec::new();
    for &token in expected {
        let phrase = match token {
            _ if starts_declaration => "a declaration".to_owned(),
            "name" | "number" => format!("a {token}"),
            _ if has("name") && token.starts_with(char::is_alphabetic) => "a name".to_owned(),
            "<" | "<=" | "==" | "!=" | ">=" | ">" | "+" | "*" | "%" | "&&" | "||" => "an operator".to_owned(),
            "-" | "/" if has("+") => "an operator".to_owned(),
            _ => format!("`{token}`"),
        };
        if !wanted.contains(&phrase) {
            wanted.push(phrase);
        }
    }
    let last = wanted.pop().unwrap_or_default();
    let wanted = if wanted.is_empty() { last } else { format!("{} or {last}", wanted.join(", ")) };
    let shown = if found.is_empty() { "end of file".to_owned() } else { format!("`{found:.40}`") };
    let hint = match found {
        _ if starts_declaration => {
            "a declaration starts with a word such as `counters`, `automaton`, `rule`, `init` or `target`"
        }
        "=" if has("==") => "compare with `==`",
        "+" | "-" if has("+=") => "change a counter with `x += 1` or `x -= 1`",
        "where" if has("when") => "a rule's guard follows `when`",
        "when" if has("where") => "the formula of `init` and `target` follows `where`",
        "_" => "`_` stands for any tree, or for any state in a `target`",
        _ => {
            "declarations look like `rule name: p, f(a, b) when x > 0 -> q, a do x -= 1;` and `init p, a where x == 0;`"
        }
    };
    let error =
        Diagnostic::error("E1004", format!("unexpected {shown}")).label(span, format!("expected {wanted}")).hint(hint);
    suggest(
        error,
        found,
        expected.iter().copied().filter(|token| token.len() > 2 && !has("name") && *token != "number").collect(),
    )
}
