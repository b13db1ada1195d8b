//! Keeps users' text from acting on whatever shows it.

use std::fmt::Write;

/// Whether a terminal or an editor would act on the character, or reorder the text around it.
pub fn is_active(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The text on one line, with active characters written as escapes.
pub fn line(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if is_active(character) {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// Like [`line`], but line breaks stay.
pub fn lines(text: &str) -> String {
    text.split('\n').map(line).collect::<Vec<_>>().join("\n")
}

/// JSON text of the same meaning, in which the characters that `escapes` picks are written as `\uXXXX`. They must
/// be in the Basic Multilingual Plane, and have no part in JSON's own syntax.
pub fn json(text: &str, escapes: impl Fn(char) -> bool) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character > ' ' && escapes(character) {
            let _ = write!(safe, "\\u{:04x}", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_and_reordering_are_disarmed() {
        assert_eq!(line("a\x1b[2J\u{9b}\u{202e}\né"), "a\\u{1b}[2J\\u{9b}\\u{202e}\\né");
        assert_eq!(lines("a\x07\nb"), "a\\u{7}\nb");
        assert_eq!(json("[\n\"\u{9b}é\"]", is_active), "[\n\"\\u009bé\"]");
    }
}
