//! Card numbers and IBANs, by their checksums.

use crate::{Secret, run};

/// The sizes of the groups in which cards are written, longest first.
const GROUPINGS: [&[usize]; 6] =
    [&[4, 4, 4, 4, 3], &[4, 4, 4, 4], &[4, 6, 5], &[4, 4, 4, 3], &[4, 6, 4], &[4, 4, 4, 2]];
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
    let separator =
        [" ", "-", "\u{a0}"].map(str::as_bytes).into_iter().find(|separator| bytes[4..].starts_with(separator))?;
    let mut rest = &bytes[4..];
    for size in &sizes[1..] {
        let (digits, after) = rest.strip_prefix(separator)?.split_at_checked(*size)?;
        rest = digits.iter().all(u8::is_ascii_digit).then_some(after)?;
    }
    Some(bytes.len() - rest.len())
}

fn is_card(bytes: &[u8], length: usize) -> bool {
    let goes_on = match bytes[length..] {
        [b'.' | b'-', next, ..] => next.is_ascii_digit(),
        [next, ..] => next.is_ascii_alphanumeric(),
        [] => false,
    };
    let digits: Vec<u32> = bytes[..length].iter().filter_map(|byte| char::from(*byte).to_digit(10)).collect();
    let is_issued = match digits[..4].iter().fold(0, |number, digit| number * 10 + digit) {
        // American Express, and Diners Club.
        3400..=3499 | 3700..=3799 => digits.len() == 15,
        3000..=3059 | 3600..=3699 | 3800..=3999 => matches!(digits.len(), 14 | 16),
        // Mir, and Mastercard.
        2200..=2204 | 2221..=2720 | 5100..=5599 => digits.len() == 16,
        // JCB, Visa, Maestro, Discover and UnionPay.
        3528..=3589 | 4000..=4999 | 5018 | 5020 | 5038 | 6304 | 6759..=6763 | 6011 | 6440..=6599 | 6200..=6299 => {
            matches!(digits.len(), 16 | 19)
        }
        _ => false,
    };
    let luhn = digits
        .iter()
        .rev()
        .enumerate()
        .map(|(place, digit)| if place % 2 == 0 { *digit } else { digit * 2 % 10 + digit / 5 });
    !goes_on && is_issued && luhn.sum::<u32>() % 10 == 0
}

/// The IBAN that starts with the word at `at`, written whole or in groups.
pub fn iban(bytes: &[u8], at: usize) -> Option<Secret> {
    let [_, b'a'..=b'z' | b'A'..=b'Z', b'0'..=b'9', b'0'..=b'9', ..] = bytes[at..] else { return None };
    let mut compact = String::new();
    let mut end = at;
    loop {
        let group = &bytes[end..end + run(&bytes[end..], |byte| byte.is_ascii_alphanumeric())];
        if group.is_empty() || compact.len() + group.len() > MAX_IBAN_BYTES {
            return None;
        }
        compact.extend(group.iter().map(|byte| char::from(byte.to_ascii_uppercase())));
        end += group.len();
        if compact.len() >= 15 && compact.parse::<iban::Iban>().is_ok() {
            return Some(("iban", at..end));
        }
        end += [" ", "-", "\u{a0}"].iter().find(|separator| bytes[end..].starts_with(separator.as_bytes()))?.len();
    }
}
