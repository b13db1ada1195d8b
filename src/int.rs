//! Integers of any size, with the division that RPL and SMT-LIB share.

use std::ops::Range;

use dashu_base::{BitTest, DivEuclid, RemEuclid};

/// An exact integer. Values up to 128 bits need no allocation.
pub type Int = dashu_int::IBig;

/// The Euclidean quotient. The divisor is not 0.
pub fn quotient(dividend: &Int, divisor: &Int) -> Int {
    dividend.div_euclid(divisor)
}

/// The Euclidean remainder, which is never negative. The divisor is not 0.
pub fn remainder(dividend: &Int, divisor: &Int) -> Int {
    Int::from(dividend.rem_euclid(divisor))
}

/// The integers from `low` to `high`, both included.
pub fn inclusive_range(low: &Int, high: &Int) -> impl Iterator<Item = Int> + use<> {
    let high = high.clone();
    std::iter::successors(Some(low.clone()), |value| Some(value + Int::ONE)).take_while(move |value| *value <= high)
}

/// The positions of each run of set bits, from the lowest. The mask is not negative.
pub fn runs_of_ones(mask: &Int) -> Vec<Range<usize>> {
    let ones: Vec<usize> = (0..mask.bit_len()).filter(|bit| mask.bit(*bit)).collect();
    ones.chunk_by(|bit, next| bit + 1 == *next).map(|run| run[0]..run[0] + run.len()).collect()
}

/// Writes a number with commas between thousands, for people.
pub fn grouped(value: &Int) -> String {
    let plain = value.to_string();
    let (sign, digits) = plain.split_at(usize::from(plain.starts_with('-')));
    let mut text = sign.to_owned();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at) % 3 == 0 {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// `==` compares digits with `memcmp`, which on some processors is many times slower for 0, since that has none.
#[inline]
pub fn are_equal(left: &Int, right: &Int) -> bool {
    left.cmp(right).is_eq()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn division_is_euclidean() {
        for (a, b, q, r) in [(-7, 2, -4, 1), (-7, -2, 4, 1), (7, -2, -3, 1), (7, 2, 3, 1)] {
            assert_eq!((quotient(&a.into(), &b.into()), remainder(&a.into(), &b.into())), (q.into(), r.into()));
        }
    }

    #[test]
    fn thousands_are_grouped() {
        assert_eq!(grouped(&(-1_234_567).into()), "-1,234,567");
        assert_eq!(grouped(&123.into()), "123");
    }
}
