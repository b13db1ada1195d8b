//! What RPL and the text of rewrite systems write alike: nested comments and integers.

use crate::int::Int;

/// The length of a comment after its `/*`, up to and with its `*/`. There is none if it never ends.
pub fn comment_length(rest: &str) -> Option<usize> {
    let (mut depth, mut at) = (1_usize, 0);
    while depth > 0 {
        match rest.as_bytes()[at..] {
            [] => return None,
            [b'/', b'*', ..] => (depth, at) = (depth + 1, at + 2),
            [b'*', b'/', ..] => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
    Some(at)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadInteger {
    Malformed,
    TooLong,
}

/// Reads `1_000`, `0xFF` or `0b101`, without a sign.
pub fn integer(written: &str, most_digits: usize) -> Result<Int, BadInteger> {
    let (radix, digits) = match written.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (10, written),
    };
    let digits = digits.replace('_', "");
    if digits.len() > most_digits {
        return Err(BadInteger::TooLong);
    }
    let value = Int::from_str_radix(&digits, radix).ok();
    value.filter(|_| !digits.starts_with(['+', '-'])).ok_or(BadInteger::Malformed)
}
