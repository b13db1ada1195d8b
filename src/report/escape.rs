//! Keeps users' text from acting on whatever shows it.

use std::fmt::Write;

use serde_json::Value;

/// Whether a terminal or an editor would act on the character, or reorder the text around it.
pub fn is_active(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{206f}')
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

/// Like [`line`], and as Markdown that shows just that text. It must not begin a line.
pub fn markdown(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in line(text).chars() {
        safe.extend("\\`*_[]<&~$".contains(character).then_some('\\'));
        safe.push(character);
    }
    safe
}

/// Writes the active characters of every string as escapes, but for line breaks and tabs. For data that a page or an
/// editor will show.
pub fn strings(value: &mut Value) {
    match value {
        Value::String(text) if text.contains(is_active) => {
            *text = text.split('\t').map(lines).collect::<Vec<_>>().join("\t");
        }
        Value::Array(items) => items.iter_mut().for_each(strings),
        Value::Object(fields) => fields.values_mut().for_each(strings),
        _ => {}
    }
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
        assert_eq!(markdown("![a](b) <i>\u{200f}"), r"!\[a\](b) \<i>\\u{200f}");
        let mut data = serde_json::json!([{"text": "\ta\u{61c}\nב"}, 1]);
        strings(&mut data);
        assert_eq!(data, serde_json::json!([{"text": "\ta\\u{61c}\nב"}, 1]));
    }
}
