//! Source text on one short line.

use crate::source::{Sources, Span};

/// In characters.
pub const LONGEST: usize = 52;
/// No more of the source than this is looked at.
const LONGEST_SCAN: usize = 4096;

/// A condition comes with its keyword, an opening brace or `atomic` with its block, and an assertion without its message.
pub fn of(sources: &Sources, span: Span) -> String {
    let (before, after) = sources.files[span.file].text.split_at(span.start as usize);
    let (keyword, code) = match sources.text(span) {
        "{" => (before.split_whitespace().next_back(), block(after)),
        "atomic" => (None, block(after)),
        code => (["if", "while"].into_iter().find(|keyword| before.trim_end_matches(' ').ends_with(keyword)), code),
    };
    let code = without_prose(code);
    let words = code.split_whitespace();
    let mut characters = keyword.into_iter().chain(words).flat_map(|word| " ".chars().chain(word.chars())).skip(1);
    let mut text: String = characters.by_ref().take(LONGEST).collect();
    if characters.next().is_some() {
        text.pop();
        text.push('…');
    }
    text
}

/// The start of the code, without messages and comments.
fn without_prose(code: &str) -> String {
    let (mut kept, mut characters) = (String::new(), code.chars().take(LONGEST_SCAN).peekable());
    while let Some(character) = characters.next() {
        match character {
            '"' => {
                kept.truncate(kept.trim_end().trim_end_matches(',').len());
                while let Some(inside) = characters.next().filter(|inside| *inside != '"') {
                    characters.next_if(|_| inside == '\\');
                }
            }
            '/' if characters.peek() == Some(&'/') => while characters.next_if(|next| *next != '\n').is_some() {},
            _ => kept.push(character),
        }
    }
    kept
}

/// The text up to the end of the first block in it, or as much of that as could be shown.
fn block(text: &str) -> &str {
    let (mut depth, mut scanned) = (0, 0);
    let ends = |character| {
        depth += i32::from(character == '{') - i32::from(character == '}');
        scanned += 1;
        (depth == 0 && character == '}') || scanned > LONGEST_SCAN
    };
    text.match_indices(ends).next().map_or(text, |(at, last)| &text[..at + last.len()])
}
