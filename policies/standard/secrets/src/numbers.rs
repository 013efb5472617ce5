//! Card numbers and IBANs, by their checksums.

use crate::{Secret, run};

/// The sizes of the groups in which cards are written, longest first.
const GROUPINGS: [&[usize]; 6] =
    [&[4, 4, 4, 4, 3], &[4, 4, 4, 4], &[4, 6, 5], &[4, 4, 4, 3], &[4, 6, 4], &[4, 4, 4, 2]];
const MIN_IBAN_BYTES: usize = 15;
const MAX_IBAN_BYTES: usize = 34;

/// The card number that starts with the word at `at`.
pub fn card(bytes: &[u8], at: usize) -> Option<Secret> {
    // Not the tail of a decimal or of a longer id.
    if !matches!(bytes[at], b'2'..=b'6') || matches!(bytes[..at], [.., b'0'..=b'9', b'.' | b'-']) {
        return None;
    }
    let rest = &bytes[at..];
    let length = match run(rest, |byte| byte.is_ascii_digit()) {
        // Longer numbers are far more often ids than cards.
        length @ 14..=16 => Some(length).filter(|length| is_card(rest, *length)),
        4 => GROUPINGS.iter().filter_map(|sizes| grouped(rest, sizes)).find(|length| is_card(rest, *length)),
        _ => None,
    }?;
    Some(("card", at..at + length))
}

/// The length of these groups of digits, with the same separator between them.
fn grouped(bytes: &[u8], sizes: &[usize]) -> Option<usize> {
    let mut end = 4;
    for size in &sizes[1..] {
        let start = end + separator(&bytes[end..]).filter(|_| bytes[end] == bytes[4])?;
        end = start + size;
        if run(&bytes[start..], |byte| byte.is_ascii_digit()) != *size {
            return None;
        }
    }
    Some(end)
}

fn is_card(bytes: &[u8], length: usize) -> bool {
    let goes_on = match bytes[length..] {
        [b'.' | b'-', next, ..] => next.is_ascii_digit(),
        [next, ..] => next.is_ascii_alphanumeric(),
        [] => false,
    };
    let mut digits = 0;
    let mut luhn = 0;
    for digit in bytes[..length].iter().rev().filter(|byte| byte.is_ascii_digit()).map(|byte| u32::from(byte - b'0')) {
        luhn += if digits % 2 == 0 { digit } else { digit * 2 % 10 + digit / 5 };
        digits += 1;
    }
    let is_issued = match bytes[..4].iter().fold(0, |number, byte| append(number, *byte)) {
        // American Express, and Diners Club.
        3400..=3499 | 3700..=3799 => digits == 15,
        3000..=3059 | 3600..=3699 | 3800..=3999 => matches!(digits, 14 | 16),
        // Mir, and Mastercard.
        2200..=2204 | 2221..=2720 | 5100..=5599 => digits == 16,
        // JCB, Visa, Maestro, Discover and UnionPay.
        3528..=3589 | 4000..=4999 | 5018 | 5020 | 5038 | 6304 | 6759..=6763 | 6011 | 6440..=6599 | 6200..=6299 => {
            matches!(digits, 16 | 19)
        }
        _ => false,
    };
    !goes_on && is_issued && luhn.is_multiple_of(10)
}

/// The IBAN that starts with the word at `at`, written whole or in groups.
pub fn iban(bytes: &[u8], at: usize) -> Option<Secret> {
    let [_, b'a'..=b'z' | b'A'..=b'Z', b'0'..=b'9', b'0'..=b'9', ..] = bytes[at..] else { return None };
    // A dump in hexadecimal has such a word every few bytes, so the checksum is kept up and comes before the full check.
    let head = bytes[at..at + 4].iter().fold(0, |number, byte| append(number, *byte));
    let mut remainder = 0;
    let mut length = 4;
    let mut end = at + 4;
    loop {
        while let Some(byte) = bytes.get(end).filter(|byte| byte.is_ascii_alphanumeric()) {
            remainder = append(remainder, *byte) % 97;
            length += 1;
            end += 1;
            if length > MAX_IBAN_BYTES {
                return None;
            }
        }
        if length >= MIN_IBAN_BYTES && (remainder * 1_000_000 + head) % 97 == 1 {
            let letters = bytes[at..end].iter().filter(|byte| byte.is_ascii_alphanumeric());
            let compact: String = letters.map(|byte| char::from(byte.to_ascii_uppercase())).collect();
            if compact.parse::<iban::Iban>().is_ok() {
                return Some(("iban", at..end));
            }
        }
        end += separator(&bytes[end..])?;
        bytes.get(end).filter(|byte| byte.is_ascii_alphanumeric())?;
    }
}

/// Writes a digit after a number, or a letter as 10 to 35.
fn append(number: u32, byte: u8) -> u32 {
    if byte.is_ascii_digit() {
        number * 10 + u32::from(byte - b'0')
    } else {
        number * 100 + u32::from(byte.to_ascii_uppercase() - b'A') + 10
    }
}

/// The length of a space, a dash or a no-break space at the start.
fn separator(bytes: &[u8]) -> Option<usize> {
    match bytes {
        [b' ' | b'-', ..] => Some(1),
        [0xc2, 0xa0, ..] => Some(2),
        _ => None,
    }
}
