//! Suggests the name that was probably meant, for messages about one that is unknown.

use smallvec::SmallVec;

/// The candidate that `name` is most likely a misspelling of, as a hint.
pub(crate) fn did_you_mean<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let letters = |text: &str| text.chars().flat_map(char::to_lowercase).take(64).collect::<Vec<_>>();
    let wanted = letters(name);
    let scored = candidates.into_iter().filter(|c| *c != name).map(|c| (distance(&wanted, &letters(c)), c));
    let (_, nearest) = scored.filter(|(edits, _)| *edits <= wanted.len().div_ceil(3) && *edits < wanted.len()).min()?;
    Some(format!("did you mean `{nearest}`?"))
}

/// The edit distance, where swapping two neighbours is one edit.
fn distance(a: &[char], b: &[char]) -> usize {
    let mut rows = vec![(0..=b.len()).collect::<Vec<_>>()];
    for i in 1..=a.len() {
        let mut row = vec![i];
        for j in 1..=b.len() {
            let above = &rows[i - 1];
            let mut best = (above[j - 1] + usize::from(a[i - 1] != b[j - 1])).min(above[j].min(row[j - 1]) + 1);
            if i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1] {
                best = best.min(rows[i - 2][j - 2] + 1);
            }
            row.push(best);
        }
        rows.push(row);
    }
    rows[a.len()][b.len()]
}

/// From this length, a name with one wrong letter is more likely a slip than another word, as `date` is beside `data`.
const LONG_ENOUGH_TO_MISTYPE: usize = 5;
/// The same for one letter that is missing, added or out of place, and for two.
const LONG_ENOUGH_TO_SLIP: [usize; 2] = [4, 8];
const LONGEST_COMPARED: usize = 64;

/// Whether two different names are so alike that one is probably a slip for the other.
///
/// This is far stricter than [`did_you_mean`], since it is the only evidence that anything is wrong. `get_user` and
/// `set_user` are two names, and so are `line1` and `line2`.
pub(crate) fn is_near_miss(a: &str, b: &str) -> bool {
    // Most names fail here, which matters since a running engine asks this of its inputs.
    let first = |name: &str| name.bytes().find(|byte| !is_separator(*byte)).map(|byte| byte.to_ascii_lowercase());
    if first(a) != first(b) || a == b || a.len().max(b.len()) > LONGEST_COMPARED {
        return false;
    }
    let letters = |name: &str| -> SmallVec<[u8; LONGEST_COMPARED]> {
        name.bytes().filter(|byte| !is_separator(*byte)).map(|byte| byte.to_ascii_lowercase()).collect()
    };
    let digits = |name: &str| name.bytes().filter(u8::is_ascii_digit).collect::<SmallVec<[u8; 8]>>();
    let [own, other] = [a, b].map(letters);
    let length = own.len().max(other.len());
    let slips = LONG_ENOUGH_TO_SLIP.iter().filter(|least| length >= **least).count();
    let is_alike =
        is_within_slips(&own, &other, slips) || length >= LONG_ENOUGH_TO_MISTYPE && has_one_wrong_letter(a, b);
    is_alike && digits(a) == digits(b)
}

fn is_separator(byte: u8) -> bool {
    matches!(byte, b'_' | b'-' | b' ' | b'.')
}

/// Whether `a` becomes `b` by at most so many letters dropped, added or swapped with a neighbour.
fn is_within_slips(a: &[u8], b: &[u8], slips: usize) -> bool {
    let shared = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let [a, b] = [a, b].map(|name| &name[shared..]);
    if a.is_empty() || b.is_empty() {
        // Two letters more at the end make another word, as in `approve` and `approvers`.
        return a.len() + b.len() <= slips.min(1);
    }
    let Some(fewer) = slips.checked_sub(1) else { return false };
    let is_swapped = a.len() > 1 && b.len() > 1 && a[0] == b[1] && a[1] == b[0];
    // Dropping from both would be to replace a letter.
    is_swapped && is_within_slips(&a[2..], &b[2..], fewer)
        || a.len() > b.len() && is_within_slips(&a[1..], b, fewer)
        || b.len() > a.len() && is_within_slips(a, &b[1..], fewer)
}

/// One that starts a word does not count, as in `user_get` and `user_set`.
fn has_one_wrong_letter(a: &str, b: &str) -> bool {
    let [a, b] = [a, b].map(str::as_bytes);
    let mut wrong = a.iter().zip(b).enumerate().filter(|(_, (a, b))| !a.eq_ignore_ascii_case(b)).map(|(at, _)| at);
    let starts_word = |at: usize| at == 0 || is_separator(a[at - 1]) || a[at].is_ascii_uppercase();
    a.len() == b.len() && wrong.next().is_some_and(|at| !starts_word(at)) && wrong.next().is_none()
}

#[cfg(test)]
mod tests {
    use super::is_near_miss;

    #[test]
    fn a_slip_is_a_near_miss_and_another_word_is_not() {
        let slips = "get_inbx get_inbox, gt_inbx get_inbox, getInbox get_inbox, get-inbox get_inbox, PAY pay, \
                     cabbin cabin, cabon cabin, form from, url urls, send_mail send_email, raed_file read_file";
        let words = "pay pay, get_user set_user, user_get user_set, userGet userSet, cc bcc, date data, line1 line2, \
                     line line2, min_price max_price, lock_door unlock_door, id ids, approve approvers, é è";
        for (pairs, is_near) in [(slips, true), (words, false)] {
            for (a, b) in pairs.split(", ").map(|pair| pair.split_once(' ').unwrap()) {
                assert_eq!([is_near_miss(a, b), is_near_miss(b, a)], [is_near; 2], "{a} and {b}");
            }
        }
    }
}
