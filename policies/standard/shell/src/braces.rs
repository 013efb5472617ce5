//! Brace expansion, which can spell a program or an option: `{rm,-rf,x}`.

use crate::{Result, scan::Piece};

/// For all the words of a line, counting the pieces that are looked at or made.
const MAX_WORK: usize = 1_000_000;
/// A longer sequence is left as it is written.
const MAX_SEQUENCE: u64 = 256;

#[derive(Default)]
pub struct Braces {
    work: usize,
}

impl Braces {
    /// The words that one expands to, in order.
    pub fn expand(&mut self, word: Vec<Piece>) -> Result<Vec<Vec<Piece>>> {
        let mut done = Vec::new();
        let mut pending = vec![word];
        while let Some(word) = pending.pop() {
            let Some((open, close, members)) = self.first_group(&word)? else {
                done.push(word);
                continue;
            };
            let size = word.iter().map(|piece| match piece {
                Piece::Bare(_) => 1,
                Piece::Quoted(text) | Piece::Expansion { text, .. } => 4 + text.len() / 4,
            });
            self.charge(size.sum::<usize>().saturating_mul(members.len()))?;
            pending.extend(members.iter().rev().map(|member| [&word[..open], member, &word[close + 1..]].concat()));
        }
        Ok(done)
    }

    fn charge(&mut self, work: usize) -> Result<()> {
        self.work = self.work.saturating_add(work);
        if self.work > MAX_WORK { Err("its braces expand to too many words".into()) } else { Ok(()) }
    }

    fn first_group(&mut self, word: &[Piece]) -> Result<Option<Group>> {
        for open in (0..word.len()).filter(|at| word[*at] == Piece::Bare('{')) {
            self.charge(word.len() - open)?;
            if let Some(group) = group(word, open) {
                return Ok(Some(group));
            }
        }
        Ok(None)
    }
}

/// Where its braces are, and its members.
type Group = (usize, usize, Vec<Vec<Piece>>);

fn group(word: &[Piece], open: usize) -> Option<Group> {
    let mut members = Vec::new();
    let mut start = open + 1;
    let mut depth = 0;
    for at in open + 1..word.len() {
        match word[at] {
            Piece::Bare('{') => depth += 1,
            Piece::Bare('}') if depth > 0 => depth -= 1,
            Piece::Bare('}') if members.is_empty() => {
                // Bash looks further for a comma, as in `{a},b}`, unless the word starts with `{}`.
                if let Some(members) = sequence(&word[start..at]) {
                    return Some((open, at, members));
                } else if at == 1 {
                    return None;
                }
            }
            Piece::Bare(mark @ (',' | '}')) if depth == 0 => {
                members.push(word[start..at].to_vec());
                start = at + 1;
                if mark == '}' {
                    return Some((open, at, members));
                }
            }
            _ => {}
        }
    }
    None
}

/// The members of `1..9`, `01..10..2` or `a..z`.
fn sequence(inside: &[Piece]) -> Option<Vec<Vec<Piece>>> {
    let bare = |piece: &Piece| if let Piece::Bare(found) = piece { Some(*found) } else { None };
    let text: String = inside.iter().take(64).map(bare).collect::<Option<_>>()?;
    let (from, rest) = text.split_once("..")?;
    let (to, step) = rest.split_once("..").unwrap_or((rest, "1"));
    let step = step.parse::<i64>().ok()?.unsigned_abs().max(1);
    let is_letters = [from, to].iter().all(|end| matches!(end.as_bytes(), [letter] if letter.is_ascii_alphabetic()));
    let value = |end: &str| if is_letters { Some(i64::from(end.as_bytes()[0])) } else { end.parse().ok() };
    let first = value(from)?;
    let last = value(to)?;
    let steps = first.abs_diff(last) / step;
    if steps >= MAX_SEQUENCE {
        return Some(vec![vec![Piece::Expansion { text: format!("{{{text}}}"), may_split: true }]]);
    }
    let is_padded = [from, to].iter().any(|end| end.len() > 1 && end.trim_start_matches('-').starts_with('0'));
    let width = if is_padded { from.len().max(to.len()) } else { 0 };
    let member = |index: u64| {
        let value = if first <= last {
            first.wrapping_add_unsigned(index * step)
        } else {
            first.wrapping_sub_unsigned(index * step)
        };
        vec![Piece::Quoted(if is_letters { char::from(value as u8).into() } else { format!("{value:0width$}") })]
    };
    Some((0..=steps).map(member).collect())
}
