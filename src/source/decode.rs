//! Turns the bytes of a file, however it was saved, into text whose lines end in `\n`.

use std::fmt;

/// The largest file that is read.
pub const MAX_FILE_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecodeError {
    TooLarge,
    Binary,
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            DecodeError::TooLarge => write!(f, "it is over the file size limit of {} MiB", MAX_FILE_BYTES >> 20),
            DecodeError::Binary => write!(f, "it is a binary file, not text"),
        }
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Bytes that are not UTF-8 are read as Latin-1.
pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(DecodeError::TooLarge);
    }
    let text = match utf16_order(bytes) {
        Some(order) => decode_utf16(bytes, order)?,
        None => decode_utf8(bytes),
    };
    let controls = text.bytes().filter(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()).count();
    if text.contains('\0') || (controls > 8 && controls > text.len() / 16) {
        return Err(DecodeError::Binary);
    }
    Ok(normalize(&text))
}

/// Drops a byte-order mark, and ends every line in `\n`.
pub fn normalize(text: &str) -> String {
    text.strip_prefix('\u{feff}').unwrap_or(text).replace("\r\n", "\n").replace('\r', "\n")
}

/// Saves `text` the way that `original` was saved. It differs from the decoded original only in ASCII characters.
pub fn encode_like(original: &[u8], text: &str) -> Vec<u8> {
    let order = utf16_order(original);
    let decoded = order.and_then(|order| decode_utf16(original, order).ok()).unwrap_or_else(|| decode_utf8(original));
    let mark = if decoded.starts_with('\u{feff}') { "\u{feff}" } else { "" };
    let text = mark.to_owned() + &text.replace('\n', line_ending(&decoded));
    if let Some(order) = order {
        return text.encode_utf16().flat_map(|unit| order(unit.to_be_bytes()).to_be_bytes()).collect();
    }
    // The other characters keep their bytes, so a comment in any code page survives.
    let mut others = original.utf8_chunks().flat_map(|chunk| {
        let valid = chunk.valid().matches(|letter: char| !letter.is_ascii()).map(str::as_bytes);
        valid.chain(chunk.invalid().chunks(1))
    });
    let mut bytes = Vec::with_capacity(text.len());
    for letter in text.matches(|_| true) {
        bytes.extend(if letter.is_ascii() { None } else { others.next() }.unwrap_or(letter.as_bytes()));
    }
    bytes
}

/// How the first line ends.
pub fn line_ending(text: &str) -> &'static str {
    match text.find(['\r', '\n']).map(|at| &text.as_bytes()[at..]) {
        Some([b'\r', b'\n', ..]) => "\r\n",
        Some([b'\r', ..]) => "\r",
        _ => "\n",
    }
}

/// Without a mark, UTF-16 shows in the zero half of its first character, which in a program is nearly always ASCII.
fn utf16_order(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    let mostly_zero = |half: usize| bytes.iter().skip(half).step_by(2).filter(|&&b| b == 0).count() * 4 > bytes.len();
    match bytes {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        [1..=127, 0, ..] if mostly_zero(1) => Some(u16::from_le_bytes),
        [0, 1..=127, ..] if mostly_zero(0) => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn decode_utf16(bytes: &[u8], order: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let (pairs, []) = bytes.as_chunks() else { return Err(DecodeError::Binary) };
    char::decode_utf16(pairs.iter().copied().map(order)).map(|unit| unit.map_err(|_| DecodeError::Binary)).collect()
}

fn decode_utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|&byte| match byte {
            // Windows keeps its quotes and dashes where Latin-1 has control characters.
            0x85 => '…',
            0x91 => '‘',
            0x92 => '’',
            0x93 => '“',
            0x94 => '”',
            0x96 => '–',
            0x97 => '—',

            _ => char::from(byte),
        }));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "// café\nfn main() { }\n";

    #[test]
    fn every_way_of_saving_gives_the_same_text_and_can_be_restored() {
        let marked = format!("\u{feff}{CLEAN}");
        let mut saved = vec![marked.clone().into_bytes(), CLEAN.chars().map(|c| c as u8).collect()];
        saved.extend(["\r\n", "\r"].map(|end| CLEAN.replace('\n', end).into_bytes()));
        for text in [CLEAN, &marked] {
            saved.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            saved.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        for bytes in saved {
            assert_eq!(decode(&bytes).as_deref(), Ok(CLEAN), "{bytes:?}");
            assert_eq!(encode_like(&bytes, CLEAN), bytes);
        }
    }

    #[test]
    fn binary_and_huge_files_are_refused() {
        assert_eq!(decode(b"\x7fELF\x02\x01\x01\0\0\0"), Err(DecodeError::Binary));
        assert_eq!(decode(b"\xff\xfea"), Err(DecodeError::Binary));
        assert_eq!(decode(&vec![b' '; MAX_FILE_BYTES + 1]), Err(DecodeError::TooLarge));
    }
}
